"""Sets given by linear conditions: their extent, vertices and even points."""
