"""Users' files and data frames, read as columns of numbers and labels, and written back."""
