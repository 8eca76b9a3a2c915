"""What the greedy driver needs to know of distance: which shards to start, and in what units."""

import math
from abc import ABC, abstractmethod
from functools import partial
from operator import add

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.chords import Chords
from rayfill.domains.distance import Distance
from rayfill.methods.base import Host, Problem, Step, distinct_rows
from rayfill.methods.greedy.measured_shard import MeasuredShard
from rayfill.methods.greedy.shard import Costs, QuadratureShard
from rayfill.methods.tiled import Tiled
from rayfill.work import Shards

WIDE = (
    160  # metric coordinates of a table, from which blocks of dot products beat the tiled kernels
)
# One float32 pass costs about as much as scoring this share of the candidates in float64.
_PASS_COST = 1 / 8
_STORED_PASS_COST = 1 / 64
_FEW = 16  # candidates that are scored sooner than a pass is started


def covering_distance(problem: Problem) -> Distance | None:
    """What the covering method measures with, unless the tiled kernels do."""
    domain = problem.domain
    wide = domain.is_sample and problem.metric.d >= WIDE
    if domain.distance is None:
        return Chords.of(domain) if wide else None
    return None if domain.distance.half_square and not wide else domain.distance


class Geometry(ABC):
    """Shards hold each distance as a *level*, which is proportional to its power `1 / order`."""

    order: float
    shards: Shards

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def level(self, length: float) -> float: ...

    @abstractmethod
    def length(self, level: float) -> float: ...

    @abstractmethod
    def start(self, host: Host, costs: Costs, done: list[Step]) -> Bools:
        """Start the shards, with the design so far. Returns which candidates are free."""

    @abstractmethod
    def place(self, candidate: int) -> Floats:
        """Add a candidate to the design, and return its point."""

    @abstractmethod
    def off_centre(self) -> Floats:
        """For each candidate, a guess at how bad a first pick it is."""

    @abstractmethod
    def gaps(self) -> Floats:
        """The distance of each candidate from the design, in any unit."""

    @abstractmethod
    def pass_pays(self, scores: int, renewal: bool) -> bool:
        """Whether to bound every gain afresh, rather than score so many candidates."""

    @abstractmethod
    def loss_passes(self) -> list[tuple[float, float]]:
        """Ever costlier ways to bound losses: a share of the points, and the rivals it takes."""

    @abstractmethod
    def loss_bounds(self, leader: int, rivals: Ints, share: float, unit: float) -> Floats:
        """Lower bounds on the rivals' losses."""

    def _untaken(self, done: list[Step]) -> Bools:
        """Under a `Distance`, points may differ and be 0 apart. Gaining nothing, they come last."""
        free = np.ones(len(self.problem.candidates), dtype=bool)
        free[[step.candidate for step in done]] = False
        return free

    def _design(self, done: list[Step]) -> Floats:
        return np.vstack([self.problem.given, *(step.point for step in done)])


class Embedded(Geometry):
    """Metric coordinates, in which a level is a squared Euclidean distance."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.metric = problem.metric
        self.points = problem.candidates.block(0, len(problem.candidates))
        self.candidates = self.metric(self.points)
        self.order = 0.5 if problem.domain.distance is None else 1.0
        self._spacing: Tiled | None = None
        self._spaced = 0  # how many of the design's points that knows of

    def level(self, length: float) -> float:
        if self.problem.domain.distance is None:
            return (length * self.metric.scale) ** 2
        return 2 * length * self.metric.scale**2

    def length(self, level: float) -> float:
        if self.problem.domain.distance is None:
            return math.sqrt(level) * self.metric.unit
        return level * self.metric.unit**2 / 2

    def start(self, host: Host, costs: Costs, done: list[Step]) -> Bools:
        placed = self.metric(self._design(done))
        build = partial(
            QuadratureShard, costs, self.metric, self.candidates, self.problem.quadrature
        )
        self.shards, self._stored = host.start(build, movable=True), host.stored
        self.shards.place(placed)
        if self.problem.domain.distance is not None:
            return self._untaken(done)
        free = np.zeros(len(self.candidates), dtype=bool)
        free[distinct_rows(self.candidates, placed)] = True
        return free

    def place(self, candidate: int) -> Floats:
        self.shards.place(self.candidates[candidate : candidate + 1])
        return self.points[candidate]

    def off_centre(self) -> Floats:
        offsets = self.candidates - self.candidates.mean(axis=0)
        return np.einsum("ij,ij->i", offsets, offsets)

    def gaps(self) -> Floats:
        spacing = self._spacing = self._spacing or Tiled.of(self.candidates)
        spacing.bring_nearer(np.array(self.shards.placed[self._spaced :]))
        self._spaced, count = len(self.shards.placed), len(self.candidates)
        gaps = np.empty(count)
        gaps[spacing.rows[:count]] = spacing.flat[:count] ** self.order
        return gaps

    def pass_pays(self, scores: int, renewal: bool) -> bool:
        cost = _STORED_PASS_COST if self._stored and renewal else _PASS_COST
        return scores > cost * len(self.candidates)

    def loss_passes(self) -> list[tuple[float, float]]:
        # Finding the costliest points takes as long as a pass for a hundred rivals.
        passes = [(1 / 16, 16.0 * _FEW), (1 / 4, 32 * _FEW), (1.0, 2 * _FEW)]
        return passes if self.shards.placed else [(0.0, 0), *passes]

    def loss_bounds(self, leader: int, rivals: Ints, share: float, unit: float) -> Floats:
        return self.shards.ask("loss_bounds", leader, rivals, share, unit, merge=add)


class Measured(Geometry):
    """Any `Distance`, which is its own level."""

    order = 1.0

    def __init__(self, problem: Problem, distance: Distance) -> None:
        super().__init__(problem)
        self.distance = distance
        self.candidates = problem.candidates.prepared(distance, 0, len(problem.candidates))
        self._gaps, self._spaced = np.full(len(self.candidates), np.inf), 0

    def level(self, length: float) -> float:
        return length

    def length(self, level: float) -> float:
        return level

    def start(self, host: Host, costs: Costs, done: list[Step]) -> Bools:
        sets, length = (self.candidates, self.problem.quadrature), self.problem.domain.diameter
        build = partial(MeasuredShard, costs, self.distance, *sets, length or 1.0, host.block_bytes)
        self.shards = host.start(build, movable=True)
        design = self._design(done)
        self.shards.place(np.column_stack([design, np.full(len(design), -1)]))
        return self._untaken(done)

    def place(self, candidate: int) -> Floats:
        point = self.problem.candidates.block(candidate, candidate + 1)
        self.shards.place(np.column_stack([point, [candidate]]))
        return point[0]

    def off_centre(self) -> Floats:
        typical = self.distance.typical(self.candidates, self.candidates, math.inf)
        return np.zeros(len(self.candidates)) if typical is None else typical

    def gaps(self) -> Floats:
        fresh, self._spaced = self.shards.placed[self._spaced :], len(self.shards.placed)
        self.distance.bring_nearer(self.candidates, np.array(fresh)[:, :-1].copy(), self._gaps)
        return np.minimum(self._gaps, 1e308)

    def pass_pays(self, scores: int, renewal: bool) -> bool:
        if scores <= _FEW:
            return False
        # A score reads every point once for a few candidates, which is slower for each pair.
        return 2 * scores * len(self.problem.quadrature) > self.shards.ask("pass_pairs", merge=add)

    def loss_passes(self) -> list[tuple[float, float]]:
        return [(1.0, _FEW)] if self.shards.placed else [(0.0, _FEW), (1.0, _FEW)]

    def loss_bounds(self, leader: int, rivals: Ints, share: float, unit: float) -> Floats:
        return self.shards.ask("loss_bounds", rivals, share, unit, merge=add)
