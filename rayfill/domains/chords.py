"""Distances that grow with a straight line between coordinates: Euclidean, cosine, great-circle.

In many dimensions, dot products about the centre find most pairs. Their error is bounded in one of
two ways, and pairs for which it is too much are computed from their offsets in float64.

- Points rounded to 16-bit integers have exact products. Rounding moves two points by e and f, so a
  squared distance s is off by at most t s + 2 (1 + 1 / t) (e^2 + f^2), for any t > 0.
- A float64 matrix product, added in any order, is off by less than (d + 8) 2^-52 times the two
  squared norms. It is slower, but serves where many pairs are much nearer than the centre is.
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
from rayfill.kernels.geometry import pairs
from rayfill.kernels.geometry.short_products import PADDING, round_rows, short_products
from rayfill.kernels.tiles import aligned

EARTH_RADIUS = 6371.0088  # the mean, in kilometres
SAMPLE = 128  # points that show where the centre is, and how tight the clusters are
_PRODUCTS_FROM = 12  # dimensions
_SHORT, _LONG = 2.0**-9, 2.0**-24  # the relative error allowed in a rough square, by each way
_DOUBTFUL = 0.05  # the share of pairs computed afresh at which integers stop paying


@dataclass(frozen=True, eq=False)
class Vectors:
    """Scaled coordinates, the same about the centre for products, and `settle`'s terms."""

    exact: Floats
    centred: Any
    terms: Floats

    def __len__(self) -> int:
        return len(self.exact)

    def __getitem__(self, rows: Any) -> "Vectors":
        terms = np.ascontiguousarray(self.terms[:, rows])
        if isinstance(rows, slice):
            return Vectors(self.exact[rows], self.centred[rows], terms)
        centred = aligned((len(rows), self.centred.shape[1]), self.centred.dtype)
        return Vectors(self.exact[rows], self.centred.take(rows, 0, centred, "clip"), terms)


class Chords(Distance):
    """Euclidean distance between what `embed` gives, which spans about `extent`.

    `sample` is some typical points. They affect only speed.
    """

    name = "euclidean"

    def __init__(self, embed: Callable[[Floats], Floats], extent: float, sample: Floats) -> None:
        self._embed, self._unit = embed, power_above(extent)
        scaled = embed(sample) / self._unit
        self._centre, self._d = scaled.mean(axis=0), scaled.shape[1]
        self._products, self._tolerance = self._d >= _PRODUCTS_FROM, _SHORT
        if self._products and self._doubtful(self.prepare(sample)) > _DOUBTFUL:
            self._tolerance = _LONG
        if self._products:
            self.roughness = self._tolerance * (1.0 if self.half_square else 0.501)
        size = 2 if self._tolerance == _SHORT else 8
        self.seconds = 2e-9 + self._d * (6e-12 * size + 1e-9 * self._doubtful(self.prepare(sample)))
        self.point_bytes = (8 + size) * self._d + 96

    @classmethod
    def of(cls, domain: Domain) -> Self:
        """For a domain that is measured in its metric coordinates."""
        return cls(domain.embed, domain.diameter, domain.sample(0, SAMPLE, Stream(0)))

    def seconds_to_meet(self, count: int) -> float:
        return count * self.seconds + (1e-10 if self._tolerance == _SHORT else 4e-10) * self._d

    def _doubtful(self, points: Vectors) -> float:
        """The share of their pairs that products leave to be computed afresh."""
        squares, blurs = self._squares(points, points), points.terms[2]
        return float(
            np.mean((np.add.outer(blurs, blurs) > self._tolerance / 2 * squares) & (squares > 0))
        )

    def prepare(self, points: Floats) -> Vectors:
        exact, terms = np.empty((len(points), self._d)), np.ones((3, len(points)))
        step, (steps, norms, blurs) = max(2**16 // max(self._d, 1), 32), terms
        for start in range(0, len(points), step):
            part = slice(start, start + step)
            np.divide(self._embed(points[part]), self._unit, out=exact[part])
        with np.errstate(over="ignore"):  # then all of a point's pairs are computed afresh
            if self._tolerance == _SHORT:
                centred = aligned((len(points), -(-self._d // PADDING) * PADDING), np.int16)
                round_rows(exact, self._centre.copy(), centred, steps, norms, blurs)
                blurs *= 2.01 * (1 + 2 / _SHORT)
            else:
                centred = exact - self._centre
                norms[:], blurs[:] = np.einsum("ij,ij->i", centred, centred), 0.0
            blurs += (self._d + 8) * 2.0**-52 * norms + 1e-290  # as products may underflow
        return Vectors(exact, centred, terms)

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
            limits = self._chords(reach) * (1 + 1e-12)
            if self._tolerance == _SHORT:
                products, share = np.empty((len(a), len(b)), np.int32), _SHORT / 2
                short_products(a.centred, b.centred, products)
            else:
                products, share = a.centred @ b.centred.T, 0.0
        errors = share, self._tolerance if rough else 0.0
        form = not self.half_square, float(self._lengths(np.ones(1))[0])
        lengths = np.empty(products.shape)
        pairs.settle(a.exact, b.exact, a.terms, b.terms, products, *errors, limits, *form, lengths)
        return lengths

    def typical(self, a: Vectors, b: Vectors, cap: float) -> Floats | None:
        # By Jensen's inequality, as each squared distance is convex in the squared chord.
        mean, own, theirs = a.exact.mean(axis=0)[None], np.empty((len(a), 1)), np.empty((len(b), 1))
        pairs.squares(a.exact, mean, own)
        pairs.squares(b.exact, mean, theirs)
        radius = math.sqrt(own.max())
        if not max(radius, theirs.max()) < 1e100:
            return None
        rounding = (
            (len(a) + self._d) * 2.0**-50 * (float(np.hypot.reduce(mean[0], initial=0)) + radius)
        )
        chords = np.maximum(np.sqrt(theirs[:, 0] + own.mean()) * (1 - 1e-11) - rounding, 0)
        farthest = self._lengths(1.001 * (np.sqrt(theirs[:, 0]) + radius) ** 2 + 1e-290)
        return self._lengths(chords**2) * (np.minimum(cap, farthest) / np.maximum(farthest, 5e-324))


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
