"""Euclidean distance in a domain's metric coordinates."""

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from rayfill.arrays import Floats
from rayfill.geometry.base import Geometry, power_above
from rayfill.geometry.dot_products import DotProducts, Vectors, exact_squares

ONE_HOT = math.sqrt(0.5)  # the one-hot coordinate of a label; it puts any two labels at distance 1
SAMPLE = 128  # points from which `DotProducts` estimates the centre and the clustering


def embed_labels(positions: Floats, zeros: Floats) -> None:
    """Fill in the coordinates of categories, in `zeros` with one column per level."""
    levels = zeros.shape[1]
    known = np.flatnonzero(positions < levels)
    zeros[known, positions[known].astype(np.int64)] = ONE_HOT
    # Any other label goes to a point on the diagonal that is at distance 1 from every level.
    zeros[positions >= levels] = (ONE_HOT - math.sqrt((1 + levels) / 2)) / levels


def spread_sample(points: Floats) -> Floats:
    return points[:: -(-len(points) // SAMPLE)]


class Euclidean(Geometry):
    """Measures in the coordinates that `embed` gives, which lie in `box`.

    Called on points, it gives *scaled coordinates*: metric ones less `origin`, over `unit`. Kernels
    take those, because their squares neither overflow nor underflow. `sample` is some typical
    points, and affects only speed.
    """

    name = "euclidean"
    euclidean = True
    order = 0.5  # a distance is proportional to this power of a scaled square
    origin: Floats | None = None

    def __init__(
        self, box: tuple[Floats, Floats], diameter: float, sample: Floats | None = None
    ) -> None:
        self.box, self.diameter, self.unit = box, diameter, power_above(diameter)
        self._sample = sample

    def rescaled(self, unit: float, origin: Floats | None = None) -> Self:
        """The same geometry with other scaled coordinates."""
        other = copy.copy(self)
        other.unit, other.origin = unit, origin
        vars(other).pop("_products", None)
        return other

    def embed(self, points: Floats) -> Floats:
        return points

    @property
    def d(self) -> int:
        """The number of coordinates."""
        return len(self.box[0])

    @property
    def scale(self) -> float:
        return 1 / self.unit

    @property
    def scaled_box(self) -> tuple[Floats, Floats]:
        return self.scaled(self.box[0]), self.scaled(self.box[1])

    def __call__(self, points: Floats) -> Floats:
        return self.scaled(self.embed(points))

    def scaled(self, coordinates: Floats) -> Floats:
        """Scaled coordinates, from metric ones."""
        moved = coordinates if self.origin is None else coordinates - self.origin
        return np.divide(moved, self.unit, order="C")

    def points(self, scaled: Floats) -> Floats:
        """The inverse of a call, with discrete factors at their nearest level."""
        coordinates = scaled * self.unit
        return self.unembed(coordinates if self.origin is None else coordinates + self.origin)

    def lengths(self, squares: Any) -> Any:
        """Distances in the domain's own units, from squared ones between scaled coordinates."""
        return np.sqrt(squares) * self.unit

    def squares(self, lengths: Any) -> Any:
        """The inverse of `lengths`."""
        return (lengths / self.unit) ** 2

    def column_stretch(self) -> Floats | None:
        """If the coordinates are the columns times these, apart from a shift and `row_scales`."""
        return None

    def row_scales(self, points: Floats) -> Floats:
        return np.ones(len(points))

    def typical_points(self) -> Floats:
        return np.array(self.box) if self._sample is None else self._sample

    @cached_property
    def _products(self) -> DotProducts:
        return DotProducts(self(self.typical_points()))

    @cached_property
    def seconds(self) -> float:  # type: ignore[override]
        return self._products.seconds

    @cached_property
    def point_bytes(self) -> float:  # type: ignore[override]
        return self._products.point_bytes

    def seconds_per_row(self, count: int) -> float:
        return count * self.seconds + self._products.read_seconds

    def prepare(self, points: Floats) -> Vectors:
        exact, step = np.empty((len(points), self.d)), max(2**16 // max(self.d, 1), 32)
        for start in range(0, len(points), step):
            exact[start : start + step] = self(points[start : start + step])
        return self._products.vectors(exact)

    def between(self, a: Vectors, b: Vectors) -> Floats:
        return self.lengths(exact_squares(a.exact, b.exact))

    def within(self, a: Vectors, b: Vectors, cutoff: Floats, /) -> Floats:
        if not self._products.useful:
            return self.between(a, b)
        with np.errstate(over="ignore"):
            limits = self.squares(cutoff) * (1 + 1e-12)
        root, factor = self.order != 1, float(self.lengths(1.0))
        return self._products.distances(a, b, limits, root, factor)
