"""Coffee-house designs: each point goes where there is most room. The candidates are sharded."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from rayfill import checks
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.distance import Metric
from rayfill.domains.point_sets import PointSet
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError
from rayfill.kernels.greedy.farthest import farthest_run
from rayfill.kernels.simd import LANES
from rayfill.kernels.tiles import TILE
from rayfill.methods.base import TIE, Host, Method, Problem, Step, Steps, placed_points
from rayfill.methods.cost_model import coffee_house_demand, farthest_first_demand
from rayfill.methods.farthest_first import farthest_first, room_distance
from rayfill.methods.tiled import Tiled
from rayfill.quality.bounds import volume_bound
from rayfill.work import Demand, Shards

_TIED = (1 - TIE) ** 2  # rooms are squared
_SHORTLIST = 2048


@dataclass(frozen=True)
class CoffeeHouse(Method):
    """Start nearest the centre, then add the candidate with most room.

    Room is the distance to the design, or `beta` times the distance to the boundary if less.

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
        if (distance := room_distance(problem)) is not None:
            return farthest_first_demand(problem, distance)
        return coffee_house_demand(problem)

    def steps(self, problem: Problem, done: list[Step], host: Host) -> Steps:
        assert self.beta is not None
        done, distance = list(done), room_distance(problem)
        # Once only candidates on the boundary are left, none has room: go by distance alone.
        for beta in dict.fromkeys([self.beta, math.inf]):
            if distance is None:
                steps = _by_shortlists(problem, beta, list(done), host)
            else:
                steps = farthest_first(problem, distance, beta, list(done), host)
            for step in steps:
                done.append(step)
                yield step


def _by_shortlists(problem: Problem, beta: float, done: list[Step], host: Host) -> Steps:
    shards = host.start(partial(CandidateShard, problem.metric, problem.candidates, beta))
    shards.place(placed_points(problem, done))
    while steps := _next_steps(problem, shards, problem.n - len(done)):
        shards.place(problem.metric(np.array([step.point for step in steps])))
        done += steps
        yield from steps


class Shortlist(NamedTuple):
    """Candidates with most room, and the most that any other has."""

    rows: Ints
    room: Floats
    points: Floats
    outside: float

    def merge(self, other: "Shortlist") -> "Shortlist":
        rows, room, points = (
            np.concatenate(pair) for pair in zip(self[:3], other[:3], strict=True)
        )
        keep, outside = _top(room, _SHORTLIST)
        outside = max(outside, self.outside, other.outside)
        return Shortlist(rows[keep], room[keep], points[keep], outside)


def _top(values: Floats, count: int) -> tuple[Ints, float]:
    """The positions of the `count` largest values, and the largest of the rest."""
    if len(values) <= count:
        return np.arange(len(values)), 0.0
    order = np.argpartition(values, -count - 1)
    return order[-count:], float(values[order[-count - 1]])


class CandidateShard:
    """A block of candidates and the room that each has, squared."""

    def __init__(
        self, metric: Metric, candidates: PointSet, beta: float, start: int, stop: int, stored: bool
    ) -> None:
        self.start, self.points = start, candidates.block(start, stop)
        self.tiled = tiled = Tiled(
            lambda a, b: metric(self.points[a:b]), 0, stop - start, metric.d, np.inf
        )
        self.room = tiled.flat.reshape(-1, TILE)
        if beta < math.inf:
            edge = metric.domain.boundary_distance(self.points)
            assert edge is not None
            with np.errstate(over="ignore"):
                room = (beta * (edge * metric.scale)) ** 2
            tiled.flat[: tiled.count] = room[tiled.rows[: tiled.count]]
            tiled.peaks[:] = self.room.max(axis=1)

    def accept(self, points: Floats) -> None:
        self.tiled.bring_nearer(points)

    def pairs(self) -> int:
        return self.tiled.pairs

    def shortlist(self) -> Shortlist:
        # Only the tiles with the highest peaks are searched.
        tiles, outside = _top(self.tiled.peaks, _SHORTLIST // 4)
        room = self.room[tiles].reshape(-1)
        hopeful = np.flatnonzero(room > outside)
        keep, rest = _top(room[hopeful], _SHORTLIST)
        keep = hopeful[keep]
        rows = self.tiled.rows[tiles[keep // TILE] * TILE + keep % TILE]
        return Shortlist(self.start + rows, room[keep], self.points[rows], max(outside, rest))

    def first_with_room(self, least: float) -> tuple[float, Floats]:
        tiles = np.flatnonzero(self.tiled.peaks >= least)
        return self._first(self.tiled.rows.reshape(-1, TILE)[tiles][self.room[tiles] >= least])

    def least_distance(self, centre: Floats) -> float:
        return float(self.tiled.distances(centre).min())

    def first_within(self, centre: Floats, reach: float) -> tuple[float, Floats]:
        return self._first(self.tiled.rows[np.flatnonzero(self.tiled.distances(centre) <= reach)])

    def _first(self, rows: Ints) -> tuple[float, Floats]:
        """The lowest of some rows, with its point. Infinite if there is none."""
        if not len(rows):
            return math.inf, self.points[0]
        return self.start + int(rows.min()), self.points[rows.min()]


def _lower_row(a: tuple[float, Floats], b: tuple[float, Floats]) -> tuple[float, Floats]:
    return a if a[0] <= b[0] else b


def _next_steps(problem: Problem, shards: Shards, limit: int) -> list[Step]:
    """As many picks as one shortlist settles; none if no candidate has room."""
    metric, domain = problem.metric, problem.domain
    if not shards.placed:
        box_centre = metric.scaled((domain.box[0] + domain.box[1]) / 2)
        centre = box_centre if domain.middle is None else metric(domain.middle[None])[0]
        reach = shards.ask("least_distance", centre, merge=min) * (1 + TIE) ** 2
        row, point = shards.ask("first_within", centre, reach, merge=_lower_row)
        return [Step(row, point, (math.inf,))]
    rows, room, points, outside = shards.ask("shortlist", merge=Shortlist.merge)
    if not (best := room.max(initial=outside)):
        return []
    if best * _TIED <= outside:  # more ties than the list holds
        row, point = shards.ask("first_with_room", best * _TIED, merge=_lower_row)
        return [Step(row, point, (math.sqrt(best) / metric.scale,))]
    order = np.argsort(rows)
    order = np.append(order, np.full(-len(order) % LANES, order[-1]))
    listed, picks, rooms = metric(points[order]), np.empty(limit, dtype=np.int64), np.empty(limit)
    strips = np.ascontiguousarray(listed.reshape(-1, LANES, metric.d).transpose(0, 2, 1))
    count = farthest_run(strips, room[order], listed, outside, _TIED, picks, rooms)
    chosen, gains = order[picks[:count]], np.sqrt(rooms[:count]) / metric.scale
    return [Step(int(rows[i]), points[i], (float(g),)) for i, g in zip(chosen, gains, strict=True)]
