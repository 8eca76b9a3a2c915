"""Lazy greedy steps over shards of quadrature points, and the criteria that take them."""
