"""Greedy minimisation of a quantile of the distance to the design.

The quantile itself is a poor guide to the next point: it is the distance of one quadrature point,
and a small gain does not move it. So each pick is that of `Covering(q=3)`, with `b` and `B` on
either side of the quantile. Both are updated as the design grows.
"""

import math
from dataclasses import dataclass, replace
from operator import add
from typing import Any

import numpy as np

from rayfill import checks
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.candidates import CandidateRequest, Candidates, candidates_of, quadrature_count
from rayfill.domains.constraints import constrained
from rayfill.domains.point_sets import Sampled
from rayfill.errors import InputError
from rayfill.geometry.point_set import PointSet
from rayfill.methods.base import Host, Method, Problem, Step, Steps
from rayfill.methods.cost_model import pairwise_demand, tiled_demand
from rayfill.methods.greedy.driver import Greedy
from rayfill.methods.greedy.job import (
    GreedyJob,
    covering_scoring,
    is_tiled,
    with_candidates_in_memory,
)
from rayfill.methods.greedy.scorer import Costs
from rayfill.work import Demand

# `b` and `B` are the quantiles of alpha to these powers, rounded outwards to a grid. A narrow range
# did worse on cubes: it neglects the points that decide the quantile of a longer design.
_LOW, _HIGH = 40, 1 / 3
_Q = 3
_UPDATE_DIVISOR = 8  # `b` and `B` are updated once the design has grown by an eighth
# Shares of the diameter. Counts on a fixed grid add up over shards, as quantiles do not.
_GRID = np.append(0.0, 2.0 ** (np.arange(-32 * 256, 1) / 256))
_LAYERS = 8


@dataclass(frozen=True, eq=False)
class ShrunkLayers(PointSet):
    """Sampled points in eight layers, each shrunk further towards the middle than the last.

    In many dimensions the best points lie well inside, the more so the shorter the design.
    """

    sampled: Sampled

    def __len__(self) -> int:
        return len(self.sampled)

    def block(self, start: int, stop: int) -> Floats:
        domain, points = self.sampled.domain, self.sampled.block(start, stop).copy()
        innermost = min(1.0, 1.5 / math.sqrt(max(domain.intrinsic_dim, 1)))
        layers = np.arange(start, stop) * _LAYERS // len(self)
        for layer, spread in enumerate(np.linspace(1, innermost, _LAYERS).tolist()):
            if spread < 1 and (rows := layers == layer).any():
                points[rows] = constrained(domain).shrink(points[rows], spread)
        return points

    def describe(self) -> dict[str, Any]:
        return self.sampled.describe() | {"shells": _LAYERS}


@dataclass(frozen=True)
class Quantile(Method):
    """Add the candidate that most shortens the distances near their `alpha`-quantile.

    That quantile is the radius within which the design covers the share `alpha` of the domain.
    The rest, such as the corners of a cube, is given up.

    Parameters
    ----------
    alpha
        The share to cover, between 0 and 1.

    Examples
    --------
    >>> import rayfill as rf
    >>> design = rf.design(rf.Cube(3), 10, method=rf.Quantile(0.9), candidates=512)
    """

    alpha: float = 0.99

    name = "quantile"
    any_distance = True

    def __post_init__(self) -> None:
        alpha = checks.number("alpha", self.alpha, above=0)
        if alpha >= 1:
            raise InputError(
                f"alpha={alpha:g}, but it is a share and must be below 1, such as 0.99; to cover "
                "everything, use the covering method."
            )
        vars(self).update(alpha=alpha)

    def candidate_set(self, domain: Domain, wanted: CandidateRequest) -> Candidates:
        offered = candidates_of(domain, wanted)
        if isinstance(offered.points, Sampled):
            return replace(offered, points=ShrunkLayers(offered.points))
        return offered

    def quadrature_set(
        self, domain: Domain, wanted: CandidateRequest, count: int | None, candidates: int
    ) -> PointSet:
        if count is None and domain.size is None:
            # Only the points beyond `b` count, or cost anything.
            more = np.clip(round(1 / (1 - self.alpha**_LOW)), 1, 8)
            count = int(more) * quadrature_count(domain, candidates)
        points = super().quadrature_set(domain, wanted, count, candidates)
        if isinstance(points, Sampled):  # corners have no share of the domain
            return replace(points, corners=points.corners[:0])
        return points

    def demand(self, problem: Problem) -> Demand:
        size, updates = len(problem.given), 0
        while size < len(problem.given) + problem.n:
            size, updates = _next_update(size), updates + 1
        passes = 1 + 1.2 * updates * (1 - self.alpha**_LOW)
        if is_tiled(problem):
            demand = tiled_demand(problem, passes, screened=True)
        else:
            demand = pairwise_demand(problem, lazy=True)
            demand = replace(demand, seconds=demand.seconds * passes / (2 + math.log(problem.n)))
        # A shard holds its points twice. A stored block would be invalid once `b` and `B` change.
        return replace(demand, row_bytes=2 * demand.row_bytes, block_row_bytes=0)

    def steps(self, problem: Problem, done: list[Step], host: Host) -> Steps:
        problem = with_candidates_in_memory(problem)
        scoring = covering_scoring(problem, host)
        levels = np.array([scoring.level(r) for r in _GRID * (problem.domain.diameter or 1.0)])
        uncapped = Costs("nearest", (_Q + 1) * scoring.order, 0.0, float(levels[-1]), screened=True)
        job, start = GreedyJob(problem, scoring, done, host, costs=None), len(problem.given)
        while True:
            stop, low, high = _next_update(start), 0, -1
            if (left := stop - len(problem.given) - len(job.picks)) > 0:
                if start:
                    within = job.shards.ask("count_within", uncapped, start, levels, merge=add)
                    low, high = self._limits(within)
                costs = replace(uncapped, floor=float(levels[low]), cap=float(levels[high]))
                greedy = Greedy(job, costs, lazy=True)
                for _ in range(left):
                    pick = greedy.pick()
                    yield Step(pick.candidate, pick.point)
            start = stop

    def _limits(self, within: Ints) -> tuple[int, int]:
        """Where `b` and `B` are on the grid, from the number of points within each value."""
        low, high = np.searchsorted(within, within[-1] * self.alpha ** np.array([_LOW, _HIGH]))
        if not high:  # that share is covered exactly, so go on with the rest
            return 0, -1
        return max(int(low) - 1, 0), int(high)


def _next_update(size: int) -> int:
    return size + max(size // _UPDATE_DIVISOR, 1)
