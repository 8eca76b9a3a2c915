"""The points that a design may pick from, and the rows that the picks become."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population, member_set
from rayfill.domains.point_sets import Sampled
from rayfill.domains.sobol import Stream
from rayfill.geometry.point_set import Listed, PointSet

CANDIDATES = 8192  # as in the paper


@dataclass(frozen=True, eq=False)
class CandidateRequest:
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


class Quota(Protocol):
    """Limits each pick, so that every prefix of a design gives each stratum its share."""

    def allowed(self, picks: Sequence[int]) -> Bools:
        """Which candidates may be picked after the candidates `picks`."""


class RowOrder:
    """How picks become the rows of a design. Here each pick is a row, indexed by its candidate.

    A table indexes its rows by their numbers, and adds copies of rows, for which no pick is made.
    """

    def picks_needed(self, n: int) -> int:
        """The most picks that `n` rows take."""
        return n

    def index_of(self, candidate: int) -> int:
        """The index of a row that stands for this candidate."""
        return candidate

    def index_at(self, position: int, picks: Sequence[int]) -> int | None:
        """The index of the row at this position, or None if that needs another pick."""
        return self.index_of(picks[position]) if position < len(picks) else None

    def picks_in(self, indices: Sequence[int]) -> dict[int, int]:
        """For the rows of a design: the candidate at each position that holds a pick."""
        return dict(enumerate(indices))

    def point(self, index: int) -> Floats:
        """The point of a row that is a copy."""
        raise NotImplementedError("Only a table has copies.")


@dataclass(frozen=True, eq=False)
class Candidates:
    points: PointSet
    order: RowOrder = field(default_factory=RowOrder)
    quota: Quota | None = None
    # The resolved `CandidateRequest.count`: asking for it gives these candidates again. A table
    # may offer fewer. None if the points are the user's own, or the method reads none.
    count: int | None = None


@runtime_checkable
class OwnCandidates(Protocol):
    """A domain for which `even_candidates` will not do."""

    def candidates(self, wanted: CandidateRequest) -> Candidates: ...


def candidates_of(domain: Domain, wanted: CandidateRequest) -> Candidates:
    if isinstance(domain, OwnCandidates):
        return domain.candidates(wanted)
    return even_candidates(domain, wanted)


def even_candidates(domain: Domain, wanted: CandidateRequest) -> Candidates:
    """Well-spread points that include the middle, or all of a smaller domain."""
    none = np.empty((0, domain.d))
    if "candidates" not in wanted.reads:
        return Candidates(Listed(none))
    if wanted.points is not None:
        return Candidates(Listed(wanted.points))
    count = wanted.count or default_count(wanted.n)
    if domain.size is not None:
        return Candidates(member_set(domain, count, Stream(wanted.seed)), count=count)
    stream = Stream(wanted.seed, "disjoint" if wanted.disjoint else "design")
    points = Sampled(domain, count, stream, none, wanted.spread, not wanted.disjoint)
    return Candidates(points, count=count)


def default_count(n: int) -> int:
    """How many candidates to offer for `n` picks."""
    return max(CANDIDATES, 1 << (8 * n - 1).bit_length())


def quadrature_count(domain: Domain, candidates: int) -> int:
    """How many points should stand for the domain, beside so many candidates."""
    return domain.size if isinstance(domain, Population) else 2 * max(candidates, CANDIDATES // 4)
