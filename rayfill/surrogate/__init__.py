"""Gaussian processes fitted to the results of runs."""
