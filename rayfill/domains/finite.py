"""What only finite domains have, and what only tables do."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.sobol import Stream
from rayfill.geometry.point_set import Listed, PointSet

if TYPE_CHECKING:
    import pandas as pd


class Countable(Protocol):
    """A domain whose `size` is known."""

    def members(self, count: int, stream: Stream) -> Floats:
        """`count` distinct points, or all if it has no more."""


class Population(Domain):
    """A user's rows. They are a sample of a population, to which a design's points need not belong.

    Every row is a quadrature point, and a design's `index` is its row numbers.
    """

    size: int

    @abstractmethod
    def member_set(self, count: int, stream: Stream) -> PointSet:
        """`count` distinct rows, or all if there are no more, held as compactly as the table is."""

    def members(self, count: int, stream: Stream) -> Floats:
        return self.member_set(count, stream).block(0, count)

    @abstractmethod
    def index_of(self, points: Floats) -> Ints:
        """The row of each point, or -1."""

    @abstractmethod
    def count_left(self, done: Floats) -> int:
        """How many more rows a design can have after those `done`."""

    @abstractmethod
    def random_rows(self, done: Floats, count: int, seed: int) -> Floats:
        """Up to `count` rows at random that are not `done`."""

    def whole_rows(self, index: Ints) -> "pd.DataFrame | None":
        """The user's rows with all their columns, if those are at hand."""
        return None


def member_set(domain: Domain, count: int, stream: Stream) -> PointSet:
    """`count` distinct points of a domain with a `size`, or all if it has no more."""
    if isinstance(domain, Population):
        return domain.member_set(count, stream)
    return Listed(cast(Countable, domain).members(count, stream))


def members(domain: Domain, count: int, stream: Stream) -> Floats:
    """`member_set`, as an array."""
    return member_set(domain, count, stream).block(0, count)


def index_of(domain: Domain, points: Floats) -> Ints:
    """What a design's `index` shows for points that the user gave: their rows, or -1."""
    return domain.index_of(points) if isinstance(domain, Population) else np.full(len(points), -1)
