"""Lazy greedy selection over shards of quadrature points, and the criteria that use it."""
