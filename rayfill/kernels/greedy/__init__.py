"""Kernels of the greedy and coffee-house methods."""
