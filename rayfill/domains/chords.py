"""Distances that grow with a straight line between coordinates: Euclidean, cosine, great-circle.

In many dimensions a matrix product finds most pairs. With U the rounding error of its type, and N
the sum of two points' squared norms about the centre, it misses their squared distance by less
than (d + 8) U N. Rounding the points accounts for 4 U N of that, and the product, added in any
order, for d U N. Pairs for which that is too much are computed from their offsets in float64.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rayfill import checks
from rayfill.arrays import Floats
from rayfill.domains.base import Domain
from rayfill.domains.distance import Distance, power_above
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError
from rayfill.kernels import pairs

EARTH_RADIUS = 6371.0088  # the mean, in kilometres
SAMPLE = 128  # points that show where the centre is, and how tight the clusters are
_PRODUCTS_FROM = 12  # dimensions
_TOLERANCE = {np.float32: 2.0**-9, np.float64: 2.0**-24}  # of a rough squared distance
_DOUBTFUL = 0.05  # the share of pairs computed afresh at which float32 stops paying


@dataclass(frozen=True, eq=False)
class Vectors:
    """Scaled coordinates; the same about the centre, rounded; and the squared norms of those."""

    exact: Floats
    centred: Any
    norms: Floats

    def __len__(self) -> int:
        return len(self.norms)

    def __getitem__(self, rows: Any) -> "Vectors":
        return Vectors(self.exact[rows], self.centred[rows], self.norms[rows])


class Chords(Distance):
    """Euclidean distance between what `embed` gives, which spans about `extent`.

    `sample` is some typical points. They affect only speed.
    """

    name = "euclidean"

    def __init__(self, embed: Callable[[Floats], Floats], extent: float, sample: Floats) -> None:
        self._embed, self._unit = embed, power_above(extent)
        scaled = embed(sample) / self._unit
        self._centre, self._d = scaled.mean(axis=0), scaled.shape[1]
        self._type: Any = np.float32
        self._products = self._d >= _PRODUCTS_FROM
        if self._products and self._doubtful(self.prepare(sample)) > _DOUBTFUL:
            self._type = np.float64
        size = np.dtype(self._type).itemsize
        self.roughness = _TOLERANCE[self._type] * self._products
        self.seconds = 4e-9 + 5e-12 * size * self._d
        self.point_bytes = (8 + size) * self._d + 8

    @classmethod
    def of(cls, domain: Domain) -> Self:
        """For a domain that is measured in its metric coordinates."""
        return cls(domain.embed, domain.diameter, domain.sample(0, SAMPLE, Stream(0)))

    @property
    def _error(self) -> float:
        return 1.01 * (self._d + 8) * float(np.finfo(self._type).eps) / 2

    def _doubtful(self, points: Vectors) -> float:
        squares = self._squares(points, points)
        slack = self._error * np.add.outer(points.norms, points.norms)
        return float(np.mean((slack > _TOLERANCE[self._type] * squares) & (squares > 0)))

    def prepare(self, points: Floats) -> Vectors:
        exact = np.empty((len(points), self._d))
        centred = np.empty(exact.shape, self._type)
        step = max(2**20 // max(self._d, 1), 1)
        with np.errstate(over="ignore"):  # such a point's pairs are all computed afresh
            for start in range(0, len(points), step):
                part = slice(start, start + step)
                exact[part] = self._embed(points[part]) / self._unit
                centred[part] = exact[part] - self._centre
            norms = np.einsum("ij,ij->i", centred, centred, dtype=np.float64)
        # So are those of a point whose products could underflow.
        return Vectors(exact, centred, np.where(norms < 1e-25, np.inf, norms))

    def _squares(self, a: Vectors, b: Vectors) -> Floats:
        squares = np.empty((len(a), len(b)))
        pairs.squares(a.exact, b.exact, squares)
        return squares

    def _lengths(self, squares: Floats) -> Floats:
        """Distances from scaled squared chords, which it may overwrite."""
        np.sqrt(squares, out=squares)
        return np.multiply(squares, self._unit, out=squares)

    def _chords(self, lengths: Floats) -> Floats:
        """The inverse of `_lengths`."""
        return (lengths / self._unit) ** 2

    def between(self, a: Vectors, b: Vectors) -> Floats:
        return self._lengths(self._squares(a, b))

    def within(self, a: Vectors, b: Vectors, reach: Floats, rough: bool = False) -> Floats:
        if not self._products:
            return self.between(a, b)
        with np.errstate(over="ignore", invalid="ignore"):
            products = a.centred @ b.centred.T
            limits = self._chords(reach) * (1 + 1e-12)
        errors = self._error, self.roughness if rough else 0.0
        form = not self.half_square, float(self._lengths(np.ones(1))[0])
        lengths = np.empty(products.shape)
        pairs.settle(a.exact, b.exact, a.norms, b.norms, products, *errors, limits, *form, lengths)
        return lengths

    def typical(self, a: Vectors, b: Vectors, cap: float) -> Floats | None:
        # By Jensen's inequality, as each squared distance is convex in the squared chord.
        if not (np.isfinite(a.norms).all() and np.isfinite(b.norms).all()):
            return None
        middle = a.centred.mean(axis=0, dtype=np.float64).astype(self._type)
        both = b.norms + a.norms.mean()
        mean = both * (1 - 2 * self._error - len(a) * 2.0**-52) - 2.0 * (b.centred @ middle)
        farthest = 1.001 * (np.sqrt(b.norms) + math.sqrt(a.norms.max())) ** 2
        return self._lengths(np.maximum(mean, 0)) * np.minimum(cap / self._lengths(farthest), 1)


class Cosine(Chords):
    """One less the cosine, between points that `embed` takes to unit vectors."""

    name = "cosine"
    detour = 2.0
    half_square = True

    def _lengths(self, squares: Floats) -> Floats:
        return np.multiply(squares, self._unit**2 / 2, out=squares)

    def _chords(self, lengths: Floats) -> Floats:
        return lengths * (2 / self._unit**2)

    def rounded_up(self, distances: Floats) -> Floats:
        return rounded_up_cosine(distances)


def rounded_up_cosine(distances: Floats) -> Floats:
    """Allows for unit vectors that rounding has moved, which matters beside a short chord."""
    return distances * (1 + 2e-11) + 2e-15 * np.sqrt(distances) + 1e-22 * (distances > 0)


class GreatCircle(Distance):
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
