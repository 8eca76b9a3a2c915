"""Kernels of polygons and polytopes."""
