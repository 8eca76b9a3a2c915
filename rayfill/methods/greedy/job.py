"""The shards of a greedy job, and the picks that have been sent to them."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.finite import Population
from rayfill.geometry.euclidean import Euclidean
from rayfill.geometry.nearest import Nearest, nearest_type
from rayfill.methods.base import Host, Picks, Problem, Step, distinct_rows
from rayfill.methods.greedy.pairwise_scorer import PairwiseScoring
from rayfill.methods.greedy.pruning import BOX_AXES
from rayfill.methods.greedy.scorer import Costs, Scoring
from rayfill.methods.greedy.shard import QuadratureShard
from rayfill.methods.greedy.tiled_scorer import TiledScoring

_DEAR_ROUND = 1e-3  # seconds


def is_tiled(problem: Problem) -> bool:
    """Whether the tiled kernels score the covering criterion, rather than a `PairwiseScorer`.

    Tiles are for generated points, which are evenly spread, and for tables that boxes can divide.
    """
    geometry = problem.geometry
    if not isinstance(geometry, Euclidean):
        return False
    return geometry.d <= BOX_AXES or not isinstance(problem.domain, Population)


def with_candidates_in_memory(problem: Problem) -> Problem:
    """The driver needs all the candidates, and should not generate them again for every use."""
    if problem.candidates.in_memory:
        return problem
    return replace(problem, candidates=problem.candidates.take(slice(None)))


def tiled_scoring(problem: Problem) -> TiledScoring:
    assert isinstance(problem.geometry, Euclidean)
    return TiledScoring(problem.geometry, problem.candidates, problem.quadrature)


def covering_scoring(problem: Problem, host: Host) -> Scoring:
    return (
        tiled_scoring(problem) if is_tiled(problem) else PairwiseScoring(problem, host.block_bytes)
    )


class GreedyJob:
    """Starts shards that have the given points and the steps `done`."""

    def __init__(
        self, problem: Problem, scoring: Scoring, done: list[Step], host: Host, costs: Costs | None
    ) -> None:
        self.problem, self.scoring, self.stored = problem, scoring, host.stored
        self.looks_ahead = host.latency > _DEAR_ROUND  # at some cost in sums, to save rounds
        self.picks = [step.candidate for step in done]
        self.shards = host.start(partial(QuadratureShard, scoring, costs), movable=True)
        self.shards.place(Picks.of(done, problem.given).rows())
        self._distinct = self._distinct_candidates()
        self._measured = 0  # how many of the design's points `_nearest` has

    def _distinct_candidates(self) -> Bools:
        """Only the tiled kernels mask copies. Elsewhere a copy gains nothing, and so comes last."""
        problem, scoring = self.problem, self.scoring
        if not (problem.geometry.euclidean and isinstance(scoring, TiledScoring)):
            return np.ones(len(problem.candidates), dtype=bool)
        distinct = np.zeros(len(problem.candidates), dtype=bool)
        distinct[distinct_rows(scoring.candidates, scoring.metric(problem.given))] = True
        return distinct

    def free(self) -> Bools:
        """The candidates that are neither taken nor copies."""
        free = self._distinct.copy()
        free[self.picks] = False
        return free

    def place(self, candidate: int) -> Floats:
        """Add a candidate to the design, and return its point."""
        point = self.problem.candidates.block(candidate, candidate + 1)
        self.picks.append(candidate)
        self.shards.place(Picks(np.array([candidate]), point).rows())
        return point[0]

    @cached_property
    def _nearest(self) -> Nearest:
        geometry = self.problem.geometry
        return nearest_type(geometry, not is_tiled(self.problem))(geometry, self.problem.candidates)

    def distances(self) -> Floats:
        """Of each candidate from the design."""
        fresh, self._measured = self.shards.placed[self._measured :], len(self.shards.placed)
        self._nearest.add(Picks.from_rows(np.array(fresh)).points)
        return np.minimum(self._nearest.distances(), 1e308)
