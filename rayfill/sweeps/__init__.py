"""Studies: their files, runs, schedule and store, and the best of their runs."""
