"""The interface that every method and quality measure uses to see a domain.

A domain has two coordinate systems. *Points* are in the user's units, one column per factor, a
category being its position in the list. `embed` takes them to *metric coordinates*, in which
distance is Euclidean. For shapes the two are the same. A domain that is measured in another way
sets `distance`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.point_sets import (
    CANDIDATES,
    Candidates,
    Listed,
    PointSet,
    Sampled,
    Wanted,
    default_count,
)
from rayfill.domains.sobol import Stream
from rayfill.domains.solid import Solid

if TYPE_CHECKING:
    import pandas as pd

    from rayfill.domains.distance import Distance

MAX_DIM = 2_000  # metric coordinates
MAX_CORNERS = 1_024
SLACK = 1e-9  # of the domain's extent: rounding does not put a point outside

Label = str | int | float | bool


@dataclass(frozen=True)
class Factor:
    """One column of a design."""

    name: str
    kind: Literal["real", "integer", "category"] = "real"
    labels: tuple[Label, ...] = ()  # of a category, ordered or not
    conditional: bool = False  # whether some points lack it, and have NaN there


def numbered_factors(d: int) -> tuple[Factor, ...]:
    return tuple(Factor(f"x{i + 1}") for i in range(d))


class Domain(ABC):
    """A compact set to be covered. Domains are immutable and can be pickled.

    Examples
    --------
    >>> import rayfill as rf
    >>> domain: rf.Domain = rf.Simplex(3)
    """

    factors: tuple[Factor, ...]
    box: tuple[Floats, Floats]  # lower and upper bounds, in metric coordinates
    # A central point of the domain. An annulus, for one, has none.
    middle: Floats | None = None
    # The number of distinct points, if finite and known.
    size: int | None = None
    # Log of the volume in `intrinsic_dim` dimensions, or of a lower bound: proofs rest on it.
    log_volume: float | None = None
    solid: Solid | None = None
    # Whether it stands for a population, to which a design's points need not belong.
    is_sample: bool = False
    test_count: int = 2**18  # how many points `evaluate` measures by default
    distance: "Distance | None" = None  # unless it is Euclidean in the metric coordinates

    @property
    def d(self) -> int:
        """The number of factors."""
        return len(self.factors)

    @property
    def intrinsic_dim(self) -> int:
        """The dimension of the set itself: `d` less equalities and constant factors."""
        return self.d

    @property
    def diameter(self) -> float:
        """The largest distance between two points, or an upper bound on it."""
        return float(np.hypot.reduce(self.box[1] - self.box[0], initial=0.0))

    @property
    def axis_factors(self) -> Ints | None:
        """The factor that each metric coordinate belongs to. None if coordinates mix factors."""
        return np.arange(self.d) if len(self.box[0]) == self.d else None

    def embed(self, points: Floats) -> Floats:
        """Metric coordinates of points, which may lie outside the domain."""
        return points

    def unembed(self, coordinates: Floats) -> Floats:
        """The inverse of `embed`, with discrete factors at their nearest level."""
        return coordinates

    def boundary_distance(self, points: Floats) -> Floats | None:
        """Metric distance from each point to the boundary, if that is known."""
        return None

    def shrink(self, points: Floats, spread: float) -> Floats:
        """Points drawn towards the middle, to `spread` of their offset, within the domain.

        Discrete factors stay as they are. So does everything if the domain is not convex.
        """
        return points

    def members(self, count: int, stream: Stream) -> Floats:
        """`count` distinct points of a domain with a `size`, or all if it has no more."""
        raise NotImplementedError

    def member_set(self, count: int, stream: Stream) -> PointSet:
        """`members`, which a domain may hold more compactly than as an array."""
        return Listed(self.members(count, stream))

    def candidates(self, wanted: Wanted) -> Candidates:
        """Well-spread points that include the middle, or all of a smaller domain."""
        none = np.empty((0, self.d))
        if "candidates" not in wanted.reads:
            return Candidates(Listed(none))
        if wanted.points is not None:
            return Candidates(Listed(wanted.points))
        count = wanted.count or default_count(wanted.n)
        if self.size is not None:
            return Candidates(self.member_set(count, Stream(wanted.seed)), count=count)
        stream = Stream(wanted.seed, "disjoint" if wanted.disjoint else "design")
        points = Sampled(self, count, stream, none, wanted.spread, not wanted.disjoint)
        return Candidates(points, count=count)

    def quadrature_count(self, candidates: int) -> int:
        """How many points should stand for the domain, beside so many candidates."""
        return 2 * max(candidates, CANDIDATES // 4)

    def count_left(self, done: Floats) -> int | None:
        """How many more points a design can have after those `done`, if that is known."""
        return None

    def random_rows(self, done: Floats, count: int, seed: int) -> Floats | None:
        """Up to `count` rows at random that are not `done`; None unless it is made of rows."""
        return None

    def whole_rows(self, index: Ints) -> "pd.DataFrame | None":
        """The user's rows with all their columns, if it has those."""
        return None

    def index_of(self, points: Floats) -> Ints:
        """What a design's `index` shows for points that the user gave: their rows, or -1."""
        return np.full(len(points), -1)

    def active(self, points: Floats) -> Bools:
        """For each point and factor, whether the point should have a value there."""
        return np.ones(points.shape, dtype=bool)

    def with_labels(self, factors: tuple[Factor, ...]) -> Self:
        """This domain, able to `embed` the labels that earlier runs have added to its factors."""
        return self

    def as_stored(self, description: dict[str, Any]) -> "Domain":
        """This domain, with what its arguments leave open read as in a store's description."""
        return self

    def as_reported(self) -> "Domain":
        """This domain as `evaluate` takes it: with a `distance`, if that brings its proof."""
        return self

    @abstractmethod
    def contains(self, points: Floats) -> Bools:
        """Whether each point is in the domain, give or take `SLACK`."""

    def settled(self, points: Floats) -> tuple[Floats, Bools]:
        """Points put on the equalities that they nearly meet, and which then meet every condition.

        Unlike `contains`, this asks that they do so as exactly as samples do.
        """
        return points, self.contains(points)

    def breaches(self, points: Floats, play: Floats) -> Iterator[tuple[str, Floats]]:
        """Each condition in the user's words, and by how much each point misses it.

        That is 0 if moving each value by its `play` might meet it, and infinite if it is not known.
        """
        near = self.contains(points)
        offsets = 2 * Stream(0).unit(0, 512, self.d) - 1
        for offset in np.vstack([np.sign(offsets[:64]), offsets]):
            if near.all() or not play.any():
                break
            near[~near] = self.contains(points[~near] + play[~near] * offset)
        yield "its conditions", np.where(near, 0.0, np.inf)

    @abstractmethod
    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        """Rows `start:stop` of an endless, evenly spread sequence of points.

        A row depends on its number and the stream alone, not on how the range is cut, and the
        cost does not grow with `start`.
        """

    @abstractmethod
    def corners(self, stream: Stream) -> Floats:
        """Extreme points: all of them, or a sample of `MAX_CORNERS`."""

    @property
    def draws(self) -> int:
        """The dimension of the cube that `from_unit` maps from."""
        return self.d

    @abstractmethod
    def from_unit(self, unit: Floats) -> Floats:
        """Points for the rows of a sequence in the unit cube, less any that fall outside."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Plain data that identifies the domain: its "type" and its constructor's arguments."""
