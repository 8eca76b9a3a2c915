"""Polygons, in a plane or on the globe."""
