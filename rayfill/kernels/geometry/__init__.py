"""Kernels of distances between blocks of rows."""
