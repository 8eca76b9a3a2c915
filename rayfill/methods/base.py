"""The interface of a design method: its problem, its steps and its shards."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import Coordinates, Domain
from rayfill.domains.candidates import (
    CandidateRequest,
    Candidates,
    Quota,
    candidates_of,
    quadrature_count,
)
from rayfill.domains.point_sets import covering_set
from rayfill.domains.sobol import Stream
from rayfill.geometry.base import Geometry
from rayfill.geometry.nearest import TIE
from rayfill.geometry.point_set import PointSet
from rayfill.work import Build, Demand, Engine, Layout, Shards, Split

if TYPE_CHECKING:
    from rayfill.surrogate.responses import Responses

MAX_Q = 10_000


@dataclass(frozen=True, eq=False)
class Problem:
    """A design to build: `n` points after the `given` ones."""

    domain: Domain
    n: int
    given: Floats
    candidates: PointSet
    quadrature: PointSet
    seed: int
    quota: Quota | None = None  # of a table's groups, or a space's branches
    responses: "Responses | None" = None  # of the given points

    @cached_property
    def geometry(self) -> Geometry:
        return self.domain.geometry

    @cached_property
    def metric(self) -> Coordinates:
        """Called on points, gives the scaled coordinates that Euclidean kernels take."""
        return Coordinates(self.domain)

    def allowed(self, picks: Sequence[int]) -> Bools:
        """Which candidates may be picked after the candidates `picks`.

        A method that picks from candidates must ask before each pick. Without a `quota`,
        all are allowed, even those picked before.
        """
        if self.quota is None:
            return np.ones(len(self.candidates), dtype=bool)
        return self.quota.allowed(picks)


class Step(NamedTuple):
    """A pick, and what the method recorded as it made it."""

    candidate: int  # its position among the candidates, or -1 if it is none of them
    point: Floats
    traces: tuple[float, ...] = ()


Steps = Generator[Step, None, None]


class Picks(NamedTuple):
    """Points of a design as they travel to shards, each with its `Step.candidate`."""

    candidates: Ints
    points: Floats  # in the user's units

    @classmethod
    def of(cls, steps: Sequence[Step], given: Floats | None = None) -> "Picks":
        """The `given` points, which are no candidates, and then the steps."""
        points = np.vstack([*([] if given is None else [given]), *(s.point for s in steps)])
        candidates = [-1] * (len(points) - len(steps)) + [step.candidate for step in steps]
        return cls(np.array(candidates, dtype=np.int64), points)

    @classmethod
    def from_rows(cls, rows: Floats) -> "Picks":
        return cls(rows[:, 0].astype(np.int64), rows[:, 1:].copy())

    def rows(self) -> Floats:
        """For `Shards.place`."""
        return np.concatenate([self.candidates[:, None], self.points], axis=1)


class DesignShard(ABC):
    """A `Shard` whose state follows from the picks. `Shards.ask` calls its other methods."""

    def accept(self, points: Floats) -> None:
        self.add(Picks.from_rows(points))

    @abstractmethod
    def add(self, picks: Picks) -> None: ...

    @abstractmethod
    def pairs(self) -> int:
        """How many distances it has computed or read."""


class Host(ExitStack):
    """Starts the shards of one job, and stops them on exit."""

    def __init__(self, engine: Engine, layout: Layout, rows: int) -> None:
        super().__init__()
        self._engine, self._layout, self._rows = engine, layout, rows
        self.stored, self.block_bytes = layout.stored, layout.block_bytes
        self.latency = layout.latency
        self.started: list[Shards] = []

    def start(self, build: Build, *, movable: bool = False) -> Shards:
        """Start shards, in place of any earlier ones.

        If `movable`, rows may go from slow shards to fast ones between questions. That suits a
        method whose answers do not depend on the split, and whose shards are cheap to rebuild.
        """
        self.close()
        layout = self._layout
        edges = tuple(self._rows * i // layout.shards for i in range(layout.shards + 1))
        split = Split(build, edges, layout.stored, movable)
        self.started.append(self.enter_context(self._engine.host(split, layout)))
        return self.started[-1]


@dataclass(frozen=True)
class Method(ABC):
    """A way to order points. Its fields are its settings.

    Examples
    --------
    >>> import rayfill as rf
    >>> methods: list[rf.Method] = [rf.Covering(q=5), rf.Sobol()]
    """

    name: ClassVar[str]
    traces: ClassVar[tuple[str, ...]] = ()
    reads: ClassVar[tuple[str, ...]] = ("candidates", "quadrature")
    disjoint: ClassVar[bool] = False  # whether default candidates avoid the quadrature points
    learns: ClassVar[bool] = False  # whether it uses responses
    any_distance: ClassVar[bool] = False  # whether it can take a domain that has its own `distance`

    def resolved(self, domain: Domain, size: int) -> Self:
        """This method with every default filled in, for a design of `size` points."""
        return self

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, **asdict(self)}

    def auto_spread(self, domain: Domain) -> float:
        """The share of each factor's range that its candidates span for the smallest holes."""
        return 1.0

    def candidate_set(self, domain: Domain, wanted: CandidateRequest) -> Candidates:
        """The points that it picks from. By default the domain's own choice."""
        return candidates_of(domain, wanted)

    def quadrature_set(
        self, domain: Domain, wanted: CandidateRequest, count: int | None, candidates: int
    ) -> PointSet:
        """The points that stand for the domain: `count` of them, or enough for its candidates."""
        return covering_set(
            domain, count or quadrature_count(domain, candidates), Stream(wanted.seed)
        )

    def attrs(self) -> dict[str, float]:
        """What a reader needs to make sense of the traces."""
        return {}

    @abstractmethod
    def demand(self, problem: Problem) -> Demand:
        """What the job needs. Allocates nothing large."""

    @abstractmethod
    def steps(self, problem: Problem, done: list[Step], host: Host) -> Steps:
        """The points that follow `done`. The caller takes as many as it needs."""


def first_best(scores: Floats) -> int:
    """The lowest index whose score ties with the largest."""
    best = scores.max()
    return int(np.argmax(scores >= best - TIE * abs(best)))


def distinct_rows(points: Floats, given: Floats) -> Ints:
    """The rows that copy neither an earlier row nor a given point."""
    both = np.vstack([given, points]) + 0.0  # -0.0 becomes 0.0
    bits = both.view(np.uint64)
    weights = np.random.PCG64(0).random_raw(both.shape[1]) | np.uint64(1)
    hashes = (bits ^ (bits >> np.uint64(29))) @ weights
    ordered = np.sort(hashes)
    suspects = np.flatnonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]]))
    keep = np.ones(len(both), dtype=bool)
    if len(suspects):
        keep[suspects] = False
        keep[suspects[np.unique(both[suspects], axis=0, return_index=True)[1]]] = True
    return np.flatnonzero(keep[len(given) :])
