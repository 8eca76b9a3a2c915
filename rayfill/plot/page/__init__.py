"""The report: one HTML page about a design, for a reader who does not know the field."""
