"""Kernels that measure a design and prove its covering radius."""
