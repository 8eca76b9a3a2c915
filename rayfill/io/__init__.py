"""Files: Zarr stores, tables, space files and study files."""
