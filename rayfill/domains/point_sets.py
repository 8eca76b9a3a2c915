"""Candidates, quadrature and test points: a user's array, or a recipe for making blocks."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.sobol import Stream

if TYPE_CHECKING:
    from rayfill.domains.base import Domain
    from rayfill.domains.distance import Distance, Prepared
    from rayfill.domains.tabular.turns import Turns

CANDIDATES = 8192  # as in the paper


def fingerprint(array: Floats) -> dict[str, Any]:
    """Identifies an array in stored settings."""
    digest = hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return {"rows": len(array), "sha256": digest.hexdigest()}


def extent(points: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each column."""
    # NumPy is slow over short rows, so join them in runs first.
    run, d = max(256 // max(points.shape[1], 1), 1), points.shape[1]
    if len(points) < 2 * run or run == 1 or not points.flags.c_contiguous:
        return points.min(axis=0), points.max(axis=0)
    runs, last = (
        points[: len(points) // run * run].reshape(len(points) // run, run, d),
        points[-run:],
    )
    lower, upper = np.minimum(runs.min(axis=0), last), np.maximum(runs.max(axis=0), last)
    return lower.min(axis=0), upper.max(axis=0)


class PointSet(ABC):
    """Points in the user's units, read a block at a time."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def block(self, start: int, stop: int) -> Floats:
        """Rows `start:stop`, which the caller must not change."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Plain data that identifies the set."""

    def prepared(self, distance: "Distance", start: int, stop: int) -> "Prepared":
        """Rows `start:stop`, in the form that `distance` measures."""
        return distance.prepare(self.block(start, stop))


@dataclass(frozen=True, eq=False)
class Listed(PointSet):
    """Points held in an array."""

    points: Floats

    def __len__(self) -> int:
        return len(self.points)

    def block(self, start: int, stop: int) -> Floats:
        return self.points[start:stop]

    def describe(self) -> dict[str, Any]:
        return fingerprint(self.points)


@dataclass(frozen=True, eq=False)
class Sampled(PointSet):
    """The first `count` points of a stream, then `corners`."""

    domain: "Domain"
    count: int
    stream: Stream
    corners: Floats
    spread: float = 1.0
    centred: bool = False

    def __len__(self) -> int:
        return self.count + len(self.corners)

    def block(self, start: int, stop: int) -> Floats:
        corners = self.corners[max(start - self.count, 0) : max(stop - self.count, 0)]
        if start >= self.count:
            return corners
        points = self.domain.sample(start, min(stop, self.count), self.stream)
        if self.spread < 1:
            points = self.domain.shrink(points, self.spread)
        row = min(1, self.count - 1)  # where the unscrambled sequence has the centre
        if self.centred and self.domain.middle is not None and start <= row < stop:
            points[row - start] = self.domain.middle
        return np.vstack([points, corners]) if len(corners) else points

    def describe(self) -> dict[str, Any]:
        return {"count": self.count, "corners": len(self.corners), "spread": self.spread}


def covering_set(domain: "Domain", count: int, stream: Stream) -> PointSet:
    """Quadrature or test points: `count` well-spread points and the corners."""
    if domain.size is not None and (domain.size <= count or domain.distance is not None):
        return domain.member_set(count, stream)
    return Sampled(domain, count, stream, domain.corners(stream))


@dataclass(frozen=True, eq=False)
class Wanted:
    """What a design of `n` points, after the `given` ones, asks of a domain's candidates."""

    n: int
    given: Floats
    seed: int
    count: int | None = None  # None leaves it to the domain
    points: Floats | None = None  # the user's own
    spread: float = 1.0
    reads: tuple[str, ...] = ("candidates", "quadrature")  # the point sets that the method uses
    disjoint: bool = False  # whether they should avoid the quadrature points
    informed: bool = False  # whether the given points have responses to learn from


class Candidates(NamedTuple):
    """The points that a design may pick, and any that follow once those have run out."""

    points: PointSet
    rows: Ints | None = None  # what a design's `index` shows for each; by default its position
    copies: tuple[tuple[int, Floats], ...] = ()  # row and point
    turns: "Turns | None" = None  # if groups take turns; that then places the copies too
    # The resolved `Wanted.count`: asking for it gives these candidates again. A table may offer
    # fewer. None if the points are the user's own, or the method reads none.
    count: int | None = None


def default_count(n: int) -> int:
    """How many candidates to offer for `n` picks."""
    return max(CANDIDATES, 1 << (8 * n - 1).bit_length())
