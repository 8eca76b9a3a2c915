"""Distances and embeddings, behind the one interface `Geometry`."""
