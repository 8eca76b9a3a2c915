"""How distances between a domain's points are measured.

*Points* are in the user's units, one column per factor. Most domains are `Euclidean` in the
*metric coordinates* that `embed` gives, which the fastest kernels and the proofs rely on. Any other
geometry needs only `between`.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, Protocol

from rayfill.arrays import Floats, Ints
from rayfill.geometry.point_set import PointSet

BLOCK_PAIRS = 2**18  # distances computed at once, unless there is memory to spare


def power_above(length: float) -> float:
    """The first power of two above `length`. Dividing by it loses no digit."""
    return math.ldexp(1.0, math.frexp(length)[1])


class Prepared(Protocol):
    """Points in the form that a geometry measures. An array of them will do."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: Any, /) -> Any:
        """Some of them, by a slice or an array of positions."""


class Geometry(ABC):
    """Measures between blocks of points, in the domain's own units.

    The distance of a pair must not depend on the blocks that it is in. It is infinite between
    points that no path joins, and otherwise at most the domain's `diameter`.
    """

    name: str
    diameter: float  # an upper bound on any distance, for a domain that has no better one
    euclidean = False  # whether it is the Euclidean distance between metric coordinates
    # The factor that each metric coordinate belongs to. None if coordinates mix the factors.
    axis_factors: Ints | None = None
    # The constant K of the relaxed triangle inequality d(a, c) <= K (d(a, b) + d(b, c)). Lower
    # bounds on the optimal radius need it. NaN if none is known.
    triangle_constant = 1.0
    seconds = 2e-8  # estimated, for one pair on one core
    point_bytes: float | None = None  # of a prepared point, if that differs from a plain one
    test_count = 2**18  # how many points `evaluate` measures by default

    def embed(self, points: Floats) -> Floats:
        """Metric coordinates of points. Refuses points that have no distance."""
        self.prepare(points)
        return points

    def unembed(self, coordinates: Floats) -> Floats:
        """The inverse of `embed`, with discrete factors at their nearest level."""
        return coordinates

    def prepare(self, points: Floats) -> Prepared:
        """Precompute what depends on one point alone. Refuses points that have no distance."""
        return points

    def prepare_set(self, points: PointSet) -> Prepared:
        """As `prepare`. A geometry of sparse or packed rows never makes them dense."""
        return self.prepare(points.block(0, len(points)))

    @abstractmethod
    def between(self, a: Any, b: Any) -> Floats:
        """A new C-ordered array, with a row for each prepared point of `a`."""

    def within(self, a: Any, b: Any, cutoff: Floats, /) -> Floats:
        """As `between`, except that a distance beyond its row's `cutoff` may be overstated."""
        return self.between(a, b)

    def rms_lower_bound(self, a: Any, b: Any, cap: float) -> Floats | None:
        """For each of `b`, a quick lower bound on the root mean square of its distances to `a`.

        No distance counts as more than `cap`. None if there is no quick way.
        """
        return None

    def rounded_up(self, distances: Floats) -> Floats:
        """No less than the true values of these computed distances."""
        return distances * (1 + 1e-11)

    def seconds_per_row(self, count: int) -> float:
        """Estimated, for one row of a block with `count` columns, including reading the point."""
        return count * self.seconds + 5e-11 * (self.point_bytes or 0)
