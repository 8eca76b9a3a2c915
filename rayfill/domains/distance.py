"""The one owner of distance. A domain is measured in one of two ways.

As a rule its `embed` gives *metric coordinates*, in which distance is Euclidean. `Metric` then
moves and scales those to about unit size, so that squares neither overflow nor underflow.

A domain that has no such coordinates sets `distance` to a `Distance`, which measures between two
blocks of its points.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain

BLOCK_PAIRS = 2**18  # distances computed at once, unless there is memory to spare
HOT = math.sqrt(0.5)  # the height of a category's own axis, which puts any two at distance 1


def power_above(length: float) -> float:
    """The first power of two above `length`. Dividing by it loses no digit."""
    return math.ldexp(1.0, math.frexp(length)[1])


def embed_labels(positions: Floats, zeros: Floats) -> None:
    """Fill in the coordinates of categories, in `zeros` with one column per level."""
    levels = zeros.shape[1]
    known = np.flatnonzero(positions < levels)
    zeros[known, positions[known].astype(np.int64)] = HOT
    # Any other label goes to a point on the diagonal that is at distance 1 from every level.
    zeros[positions >= levels] = (HOT - math.sqrt((1 + levels) / 2)) / levels


@dataclass(frozen=True, eq=False)
class Metric:
    """Called on points, gives their metric coordinates less `origin`, over `unit`."""

    domain: Domain
    unit: float
    origin: Floats | None = None

    @classmethod
    def exact(cls, domain: Domain, length: float) -> Self:
        """One that scales `length` to about 1, and loses no digit."""
        return cls(domain, power_above(length))

    @property
    def d(self) -> int:
        return len(self.domain.box[0])

    @property
    def scale(self) -> float:
        return 1 / self.unit

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The domain's bounds, in these coordinates."""
        return self.scaled(self.domain.box[0]), self.scaled(self.domain.box[1])

    def __call__(self, points: Floats) -> Floats:
        return self.scaled(self.domain.embed(points))

    def scaled(self, coordinates: Floats) -> Floats:
        """These coordinates, from metric ones."""
        moved = coordinates if self.origin is None else coordinates - self.origin
        return np.divide(moved, self.unit, order="C")

    def points(self, scaled: Floats) -> Floats:
        """The inverse of a call, with discrete factors at their nearest level."""
        coordinates = scaled * self.unit
        return self.domain.unembed(
            coordinates if self.origin is None else coordinates + self.origin
        )

    def lengths(self, squares: Floats) -> Floats:
        """Distances in the domain's own units, from the kernels' squared ones."""
        return np.sqrt(squares) * self.unit


class Prepared(Protocol):
    """Points in the form that a `Distance` measures. An array of them will do."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: Any, /) -> Any:
        """Some of them, by a slice or an array of positions."""


class Distance(ABC):
    """Measures between blocks of a domain's points, in the domain's own units.

    The distance of a pair must not depend on the blocks that it is in. It is infinite between
    points that no path joins, and otherwise at most the domain's `diameter`.
    """

    name: str
    # d(a, c) <= detour * (d(a, b) + d(b, c)), on which proofs rest. NaN if no factor is known.
    detour = 1.0
    # Whether it is half the squared Euclidean distance between the domain's metric coordinates.
    half_square = False
    roughness = 0.0  # the relative error that `within` may make if it is allowed to
    seconds = 2e-8  # that a pair takes on one core, roughly
    point_bytes: float | None = None  # of a prepared point, if not those of the point itself

    def seconds_to_meet(self, count: int) -> float:
        """For each of many points to meet a few others. Wide ones wait for memory."""
        return count * self.seconds + 5e-11 * (self.point_bytes or 0)

    def prepare(self, points: Floats) -> Prepared:
        """Do whatever depends on one point alone. Refuses points that have no distance."""
        return points

    @abstractmethod
    def between(self, a: Any, b: Any) -> Floats:
        """A new C-ordered array, with a row for each prepared point of `a`."""

    def within(self, a: Any, b: Any, reach: Floats, rough: bool = False) -> Floats:
        """As `between`, except that a distance beyond its row's `reach` may be given as more."""
        return self.between(a, b)

    def bring_nearer(self, a: Any, points: Floats, nearest: Floats) -> None:
        """Lower `nearest`, for each of `a`, to its distance from `points`."""
        for first in range(0, len(points), 64):
            some = self.prepare(points[first : first + 64])
            step = BLOCK_PAIRS // len(some)
            for start in range(0, len(nearest), step):
                part = nearest[start : start + step]
                block = self.within(a[start : start + step], some, part)
                np.minimum(part, block.min(axis=1), out=part)

    def typical(self, a: Any, b: Any, cap: float) -> Floats | None:
        """If there is a quick way, a lower bound for each of `b` on the root mean square of its
        distances to `a`, where none counts as more than `cap`."""
        return None

    def rounded_up(self, distances: Floats) -> Floats:
        """No less than the true values of these computed distances."""
        return distances * (1 + 1e-11)

    def bracket(
        self, design: Floats, sizes: Ints, tolerance: float, budget: int
    ) -> tuple[Floats, Floats]:
        """For a domain too large to list: points that may be deep holes of the design's prefixes,
        and a proved upper bound on the covering radius of each, or NaN."""
        return design[:0], np.full(len(sizes), np.nan)
