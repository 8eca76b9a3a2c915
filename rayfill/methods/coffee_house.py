"""Coffee-house designs: farthest-point traversal of the candidates, which are sharded.

Each shard lists its farthest candidates. The driver picks from this shortlist until an unlisted
candidate could tie, so one round gives many picks.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from rayfill import checks
from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError
from rayfill.geometry.base import Geometry
from rayfill.geometry.nearest import Farthest, Nearest, highest, least_tied, nearest_type
from rayfill.geometry.point_set import Listed, PointSet
from rayfill.methods.base import DesignShard, Host, Method, Picks, Problem, Step, Steps
from rayfill.methods.cost_model import lazy_traversal_demand, tiled_traversal_demand
from rayfill.quality.bounds import volume_bound
from rayfill.work import Demand


@dataclass(frozen=True)
class CoffeeHouse(Method):
    """Start nearest the centre, then add the candidate that is farthest from the design.

    A candidate's distance counts as at most `beta` times its distance to the boundary.

    Parameters
    ----------
    beta
        ``math.inf`` is the classic design, which hugs the boundary. By default `beta_star` for
        the design's size where the distance to the boundary is known, and infinite elsewhere.

    Examples
    --------
    >>> import rayfill as rf
    >>> rf.design(rf.Cube(2), 2, method=rf.CoffeeHouse(float("inf"))).points.values.tolist()
    [[0.5, 0.5], [0.0, 0.0]]
    """

    beta: float | None = None

    name = "coffee-house"
    traces = ("gain",)
    reads = ("candidates",)
    any_distance = True

    def __post_init__(self) -> None:
        if self.beta is not None:
            vars(self).update(beta=checks.number("beta", self.beta, above=0, infinite=True))

    @staticmethod
    def beta_star(n: int, d: int) -> float:
        """The paper's advice: it puts the second point as far from a corner as n balls allow."""
        n, d = checks.whole("n", n), checks.whole("d", d)
        return float(d / (2 * volume_bound(n, d)) - math.sqrt(d))

    @staticmethod
    def beta_shang_apley(d: int) -> float:
        """Shang and Apley's choice, 2 sqrt(2 d)."""
        return 2 * math.sqrt(2 * checks.whole("d", d))

    def resolved(self, domain: Domain, size: int) -> Self:
        known = domain.boundary_distance(domain.corners(Stream(0))[:1]) is not None
        if self.beta is None:
            # In one dimension beta-star is 0 for a single point, which needs no beta.
            star = self.beta_star(max(size, 2), max(domain.intrinsic_dim, 1))
            return replace(self, beta=star if known else math.inf)
        if not known and self.beta < math.inf:
            raise InputError(
                f"beta={self.beta:g}, but the distance to this domain's boundary is not known; "
                "leave beta out or make it infinite."
            )
        return self

    def demand(self, problem: Problem) -> Demand:
        return (lazy_traversal_demand if _is_masked(problem) else tiled_traversal_demand)(problem)

    def steps(self, problem: Problem, done: list[Step], host: Host) -> Steps:
        assert self.beta is not None
        done = list(done)
        # Once only boundary candidates are left, every capped distance is 0. Then drop the cap.
        for beta in dict.fromkeys([self.beta, math.inf]):
            yield from _traverse(problem, beta, done, host)


def _is_masked(problem: Problem) -> bool:
    """Whether the driver must send a mask of allowed candidates, as distances do not show it."""
    return problem.quota is not None or not problem.geometry.euclidean


def _traverse(problem: Problem, beta: float, done: list[Step], host: Host) -> Steps:
    """The steps after those `done`, to which they are added."""
    masked, picks = _is_masked(problem), [step.candidate for step in done]
    kind = nearest_type(problem.geometry, masked)
    recipe = problem.domain, problem.geometry, kind, problem.candidates, beta
    shards = host.start(partial(CandidateShard, *recipe))
    shards.place(Picks.of(done, problem.given).rows())
    while (allowed := _allowed(problem, picks) if masked else None) is None or allowed.any():
        mask, first = None if allowed is None else np.packbits(allowed), not shards.placed
        shortlist = shards.ask("most_central" if first else "farthest", mask, merge=Shortlist.merge)
        if not first and not shortlist.scores.any() and (beta < math.inf or not masked):
            return
        limit = 1 if first or problem.quota is not None else problem.n - len(done)
        steps = _picks_from(problem, kind, shortlist, limit)
        if first:
            steps = [steps[0]._replace(traces=(math.inf,))]
        shards.place(Picks.of(steps).rows())
        done += steps
        picks += [step.candidate for step in steps]
        yield from steps


def _allowed(problem: Problem, picks: list[int]) -> Bools:
    free = np.ones(len(problem.candidates), dtype=bool)
    free[picks] = False
    return free & problem.allowed(picks)


def _picks_from(
    problem: Problem, kind: type[Nearest], shortlist: "Shortlist", limit: int
) -> list[Step]:
    """As many picks as a shortlist determines. That is always at least one."""
    rows, scores, others, points, _ = shortlist
    in_memory = problem.candidates.in_memory
    positions, gaps = np.flatnonzero(scores >= least_tied(scores.max()))[:1], scores.max()[None]
    if limit > 1:
        listed = problem.candidates.take(rows) if in_memory else Listed(points)
        found = kind.traverse(problem.geometry, listed, Farthest(rows, scores, others), limit)
        if len(found.rows):
            positions, gaps = found.rows, found.distances
    picked = (
        problem.candidates.take(rows[positions]).block(0, len(positions))
        if in_memory
        else points[positions]
    )
    steps = zip(rows[positions].tolist(), picked, gaps.tolist(), strict=True)
    return [Step(candidate, point, (gap,)) for candidate, point, gap in steps]


class Shortlist(NamedTuple):
    """Candidates in order with their scores, and an upper bound on the score of any other."""

    rows: Ints
    scores: Floats
    others: float
    points: Floats  # without columns if the driver holds the candidates itself
    size: int  # the length that `trimmed` aims at

    def merge(self, other: "Shortlist") -> "Shortlist":
        order = np.argsort(rows := np.append(self.rows, other.rows))
        scores = np.append(self.scores, other.scores)
        points = np.vstack([self.points, other.points])
        others = max(self.others, other.others)
        return Shortlist(rows[order], scores[order], others, points[order], self.size).trimmed()

    def trimmed(self) -> "Shortlist":
        """The `size` best, plus any that could win a tie with the best of all shards."""
        rows, scores, others, points, size = self
        if len(rows) <= size:
            return self
        kept = np.zeros(len(rows), dtype=bool)
        kept[highest(scores, size)] = True
        tied = np.flatnonzero(scores >= least_tied(scores.max()))
        # A candidate cannot win a tie if an earlier one is at least as good.
        records = np.maximum.accumulate(scores[tied])
        kept[tied[np.append(True, records[1:] > records[:-1])]] = True
        others = scores.max(where=~kept, initial=others)
        return Shortlist(rows[kept], scores[kept], others, points[kept], size)


class CandidateShard(DesignShard):
    """A block of candidates, and their distances to the design. A `mask` is packed bits for all."""

    def __init__(
        self,
        domain: Domain,
        geometry: Geometry,
        kind: Any,
        candidates: PointSet,
        beta: float,
        start: int,
        stop: int,
        stored: bool,
    ) -> None:
        self.domain, self.start, self.stop = domain, start, stop
        self.points = candidates.take(slice(start, stop))
        self.send_points = not candidates.in_memory
        caps = None
        if beta < math.inf:
            with np.errstate(over="ignore"):
                caps = beta * np.asarray(domain.boundary_distance(self._block()))
        self.nearest: Nearest = kind(geometry, self.points, caps)

    def _block(self) -> Floats:
        return self.points.block(0, len(self.points))

    def add(self, picks: Picks) -> None:
        self.nearest.add(picks.points)

    def pairs(self) -> int:
        return self.nearest.pairs

    def farthest(self, mask: Any) -> Shortlist:
        return self._shortlist(
            *self.nearest.farthest(None if mask is None else self._local_mask(mask))
        )

    def most_central(self, mask: Any) -> Shortlist:
        domain = self.domain
        if domain.middle is not None:
            distances = self.nearest.distances_to(domain.middle)
        else:  # the centre of the box may be outside, where the distance means nothing
            lower, upper = domain.box
            offsets = domain.embed(self._block()) - (lower + upper) / 2
            distances = np.linalg.norm(offsets / (domain.diameter or 1.0), axis=1)
        rows = np.arange(len(distances)) if mask is None else np.flatnonzero(self._local_mask(mask))
        return self._shortlist(rows, -distances[rows], 0.0)

    def _local_mask(self, mask: Any) -> Bools:
        return np.unpackbits(mask)[self.start : self.stop].view(bool)

    def _shortlist(self, rows: Ints, scores: Floats, others: float) -> Shortlist:
        none = np.empty((len(rows), 0))
        best = Shortlist(rows, scores, others, none, self.nearest.shortlist).trimmed()
        points = self._block()[best.rows] if self.send_points else best.points
        return best._replace(rows=self.start + best.rows, points=points)
