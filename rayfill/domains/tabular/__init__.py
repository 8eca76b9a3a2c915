"""The finite domain of a table: how its rows are held, measured and offered."""
