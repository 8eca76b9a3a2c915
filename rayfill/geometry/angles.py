"""Distances that depend on the angle between two vectors: cosine, and great-circle."""

import math
from typing import Any

import numpy as np

from rayfill import checks
from rayfill.arrays import Bools, Floats
from rayfill.errors import InputError
from rayfill.geometry.base import Geometry
from rayfill.geometry.euclidean import Euclidean, spread_sample
from rayfill.kernels.geometry import pairs

EARTH_RADIUS = 6371.0088  # the mean, in kilometres


class Cosine(Euclidean):
    """One less the cosine, which is half the squared Euclidean distance between unit vectors."""

    name = "cosine"
    euclidean = False
    triangle_constant = 2.0
    order = 1.0

    def __init__(self, points: Floats, weights: Floats) -> None:
        self._roots, ones = np.sqrt(weights / weights.max()), np.ones(len(weights))
        super().__init__((-ones, ones), 2.0, spread_sample(points))

    def embed(self, points: Floats) -> Floats:
        vectors = np.multiply(points, self._roots, order="C")
        largest = np.abs(vectors).max(axis=1, keepdims=True)
        refuse_zero_rows(largest[:, 0] == 0)
        vectors /= largest  # so that no square overflows
        return np.divide(vectors, np.linalg.norm(vectors, axis=1, keepdims=True), out=vectors)

    def column_stretch(self) -> Floats:
        return self._roots

    def row_scales(self, points: Floats) -> Floats:
        vectors = np.multiply(points, self._roots, order="C")
        refuse_zero_rows(~vectors.any(axis=1))
        exponents = np.frexp(np.abs(vectors).max(axis=1))[1]  # so that no square overflows
        return np.ldexp(
            1 / np.linalg.norm(np.ldexp(vectors, -exponents[:, None]), axis=1), -exponents
        )

    def lengths(self, squares: Any) -> Any:
        return squares * (self.unit**2 / 2)

    def squares(self, lengths: Any) -> Any:
        return lengths * (2 / self.unit**2)

    def rounded_up(self, distances: Floats) -> Floats:
        return rounded_up_cosine(distances)


def rounded_up_cosine(distances: Floats) -> Floats:
    """Allows for the rounding of the unit vectors, which matters for small distances."""
    return distances * (1 + 2e-11) + 2e-15 * np.sqrt(distances) + 1e-22 * (distances > 0)


def refuse_zero_rows(zero: Bools, numbers: Any = None) -> None:
    if len(bad := np.flatnonzero(zero)):
        raise InputError(
            f"All values are 0 in {checks.rows(bad if numbers is None else numbers[bad])}, and a "
            "zero vector has no cosine distance; drop such rows or use another distance."
        )


class GreatCircle(Geometry):
    """Kilometres on a round Earth, between points of two angles in degrees.

    `latitude` says which of the two is the latitude.
    """

    name = "great-circle"
    seconds = 1e-8
    point_bytes = 24
    diameter = math.pi * EARTH_RADIUS

    def __init__(self, latitude: int = 0) -> None:
        self.latitude = latitude

    def prepare(self, points: Floats) -> Floats:
        """Unit vectors."""
        north, east = points[:, self.latitude], points[:, 1 - self.latitude]
        for name, angles, limit in (("latitude", north, 90), ("longitude", east, 360)):
            if len(bad := np.flatnonzero(np.abs(angles) > limit)):
                raise InputError(
                    f"The {name} is {angles[bad[0]]:g} in {checks.rows(bad)}, but it must be in "
                    f"degrees from -{limit} to {limit}. Latitude comes first, unless the columns' "
                    "names say otherwise."
                )
        north, east = np.radians(north), np.radians(east)
        ring = np.cos(north)
        return np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])

    def between(self, a: Floats, b: Floats) -> Floats:
        halves = np.empty((len(a), len(b)))
        pairs.squares(a / 2, b / 2, halves)
        # Near the antipode the sine hardly changes, so measure from there.
        far = np.nonzero(halves > 0.999)
        np.sqrt(np.minimum(halves, 1, out=halves), out=halves)
        np.arcsin(halves, out=halves)
        halves[far] = np.arccos(np.linalg.norm(a[far[0]] + b[far[1]], axis=1) / 2)
        return np.multiply(halves, 2 * EARTH_RADIUS, out=halves)

    def rounded_up(self, distances: Floats) -> Floats:
        # Rounding moves a point on the globe by some nanometres.
        return distances * (1 + 1e-11) + 1e-10 * (distances > 0)
