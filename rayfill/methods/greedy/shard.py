"""A block of quadrature points that answers the driver's questions with partial sums."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.distance import Metric
from rayfill.domains.point_sets import PointSet
from rayfill.kernels.greedy import exact
from rayfill.kernels.simd import LANES
from rayfill.methods.greedy.gain_bounds import Screen
from rayfill.methods.tiled import Tiled

_WORK_PER_CALL = 2**30  # pairs times dimensions: Ctrl-C is noticed between calls


@dataclass(frozen=True)
class Costs:
    """How a criterion charges for a point at squared distance s: clip(s, floor, cap) ** m.

    Under "nearest" a point pays for its nearest design point. Under "relaxed" and "slope" the
    reciprocals of all design points' costs add up; "slope" scores by the directional derivative.
    """

    rule: Literal["nearest", "relaxed", "slope"]
    m: float
    floor: float = 0.0
    cap: float = np.inf
    screened: bool = False  # whether float32 passes bound the gains


def add_pairs(a: Floats, b: Floats) -> Floats:
    """Add rows of (high, low, ...) without losing the rounding error of the highs."""
    total = a + b
    part = total - a
    total[:, 1] += ((a - (total - part)) + (b - part))[:, 0]
    return total


class QuadratureShard:
    """Costs are relative to a `unit`, a squared distance that the driver names."""

    def __init__(
        self,
        costs: Costs,
        metric: Metric,
        candidates: Floats,
        quadrature: PointSet,
        start: int,
        stop: int,
        stored: bool,
    ) -> None:
        self.costs, self.candidates = costs, candidates
        self.points = Tiled(
            lambda a, b: metric(quadrature.block(a, b)), start, stop, metric.d, costs.cap
        )
        self.batch = min(max(8, _WORK_PER_CALL // ((stop - start) * (metric.d + 8))), 64)
        if costs.screened:
            self.screen = Screen(candidates, self.points.strips, costs.m, stored)
            self.moved = np.empty(len(self.points.flat), dtype=np.int64)
            self.before = np.empty(len(self.points.flat))
            self.seen = np.empty_like(self.points.nearest)  # what the driver's bounds reflect
        self.watching = False  # a rebuilt shard does not know what the driver has seen

    def accept(self, points: Floats) -> None:
        for start in range(0, len(points), self.batch):
            part = points[start : start + self.batch]
            if self.costs.rule == "nearest":
                self.points.bring_nearer(part, self.costs.floor)
            else:
                exact.soften(self.points.strips, self.points.nearest, part, self.costs.m)

    def radius(self) -> float:
        """The largest squared distance to the design."""
        levels = self.points.peaks if self.costs.rule == "nearest" else self.points.flat
        return float(levels[levels.argmax()])  # much quicker than `max` for a short array

    def levels(self) -> Floats:
        """Each point's squared distance to the design, in no useful order."""
        return self.points.flat[: self.points.count]

    def total(self, unit: float) -> Floats:
        sums = np.zeros((1, 2, LANES))
        exact.total_cost(self.points.nearest, unit, self.costs.m, sums)
        return exact.fold(sums)

    def gains(self, which: Ints, unit: float) -> Floats:
        """For each candidate: its gain as (high, low), and the size of the terms behind it."""
        result = np.zeros((len(which), 3))
        costs, points = self.costs, self.points
        for start in range(0, len(which), self.batch):
            batch = self.candidates.take(which[start : start + self.batch], axis=0)
            part = result[start : start + self.batch]
            if costs.rule == "nearest":
                state = points.strips, points.boxes, points.nearest, points.peaks
                points.pairs += exact.covering_gains(
                    *state, batch, costs.floor, unit, costs.m, part
                )
            else:
                sums, slope = np.zeros((len(batch), 2, LANES)), costs.rule == "slope"
                exact.relaxed_gains(
                    points.strips, points.nearest, batch, unit, costs.m, slope, sums
                )
                part[:, :2], part[:, 2] = exact.fold(sums), 1e-270
                points.pairs += len(batch) * points.count
        return result

    def log_losses(self, which: Ints) -> Floats:
        return self._log_sums(
            which, exact.LOSS if self.costs.rule == "nearest" else exact.SOFT_LOSS
        )

    def log_slopes(self, which: Ints) -> Floats:
        return self._log_sums(which, exact.SLOPE)

    def _log_sums(self, which: Ints, kind: int) -> Floats:
        costs, points, result = self.costs, self.points, np.empty(len(which))
        points.pairs += len(which) * points.count
        for start in range(0, len(which), self.batch):
            batch = self.candidates[which[start : start + self.batch]]
            sums = exact.log_sums(points.strips, points.nearest, batch, costs.floor, costs.m, kind)
            result[start : start + self.batch] = sums
        return result

    def gain_bounds(self, unit: float) -> Floats:
        """Upper bounds on every candidate's gain."""
        rows = self._start_watching(unit)
        return self.screen.gains_at_most(rows, self.points.flat[rows], self.costs.floor, unit)

    def _start_watching(self, unit: float) -> Ints:
        """Count drops from here on. Returns the points that can still come nearer."""
        self.seen[:], self.watching = self.points.nearest, True
        rows = np.flatnonzero(self.points.flat > self.costs.floor)
        self.screen.store(rows, self.points.flat[rows], self.costs.floor, unit)
        return rows

    def drops(self, unit: float) -> tuple[float, Floats]:
        """The radius, and lower bounds on how much every gain fell since the last call.

        A pick brings only the points of its own cell nearer, so this is a small pass. If it is
        lost to a failure, the driver's bounds are looser but still hold.
        """
        points = self.points
        if not self.watching:
            self._start_watching(unit)
        count = exact.take_changes(
            points.nearest, self.seen, points.changed, self.moved, self.before
        )
        rows, before = self.moved[:count], self.before[:count]
        drops = self.screen.drops_at_least(rows, before, points.flat[rows], self.costs.floor, unit)
        return self.radius(), drops

    def loss_bounds(self, leader: int, rivals: Ints, share: float, unit: float) -> Floats:
        """Lower bounds on the rivals' losses, from the `share` of points costliest under `leader`.

        For the first pick, a share of 0 bounds them from the points' mean and variance alone.
        """
        points, rows = self.points, np.arange(self.points.count)
        if not share:
            return self.screen.losses_by_mean(points.count, self.costs.cap, unit)[rivals]
        if skipped := int(len(rows) * (1 - share)):
            left = np.minimum(points.distances(self.candidates[leader]), points.flat[: len(rows)])
            rows = np.sort(np.argpartition(left, skipped)[skipped:])
        return self.screen.losses_at_least(rivals, rows, points.flat[rows], self.costs.floor, unit)

    def pairs(self) -> int:
        """How many distances this shard has computed or read."""
        return self.points.pairs + (self.screen.pairs if self.costs.screened else 0)
