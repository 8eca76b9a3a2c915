"""Greedy scores in Euclidean coordinates, by tiled kernels and a float32 screen."""

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.geometry.euclidean import Euclidean
from rayfill.geometry.point_set import PointSet
from rayfill.geometry.tiled import Tiled
from rayfill.kernels.greedy import exact
from rayfill.kernels.simd import LANES
from rayfill.methods.base import Picks
from rayfill.methods.greedy.gain_bounds import Screen
from rayfill.methods.greedy.scorer import Ask, Costs, Scoring, costliest

_WORK_PER_CALL = 2**30  # pairs times dimensions: Ctrl-C is noticed between calls
# One float32 pass costs about as much as scoring this share of the candidates in float64.
_PASS_COST = 1 / 8
_STORED_PASS_COST = 1 / 64


class TiledScoring(Scoring):
    """A level is a squared distance between scaled coordinates."""

    def __init__(self, metric: Euclidean, candidates: PointSet, quadrature: PointSet) -> None:
        self.metric, self.quadrature, self.order = metric, quadrature, metric.order
        self.candidates = metric(candidates.block(0, len(candidates)))

    def scorer(self, costs: Costs, start: int, stop: int, stored: bool) -> "TiledScorer":
        return TiledScorer(self, costs, start, stop, stored)

    def level(self, length: float) -> float:
        return float(self.metric.squares(length))

    def length(self, level: float) -> float:
        return float(self.metric.lengths(level))

    def off_centre(self) -> Floats:
        offsets = self.candidates - self.candidates.mean(axis=0)
        return np.einsum("ij,ij->i", offsets, offsets)

    def pass_is_cheaper(self, scores: int, from_block: bool, ask: Ask) -> bool:
        return scores > (_STORED_PASS_COST if from_block else _PASS_COST) * len(self.candidates)

    def loss_passes(self, first: bool) -> list[tuple[float, float]]:
        # Finding the costliest points takes as long as a pass for a hundred candidates.
        passes = [(1 / 16, 256.0), (1 / 4, 512), (1.0, 32)]
        return [(0.0, 0), *passes] if first else passes


class TiledScorer:
    def __init__(
        self, scoring: TiledScoring, costs: Costs, start: int, stop: int, stored: bool
    ) -> None:
        metric, candidates, quadrature = scoring.metric, scoring.candidates, scoring.quadrature
        self.costs, self.metric, self.candidates = costs, metric, candidates
        self.points = Tiled(
            lambda a, b: metric(quadrature.block(a, b)), start, stop, metric.d, costs.cap
        )
        self.batch = min(max(8, _WORK_PER_CALL // ((stop - start) * (metric.d + 8))), 64)
        if costs.screened:
            self.screen = Screen(candidates, self.points.strips, costs.m, stored)
            self.moved = np.empty(len(self.points.flat), dtype=np.int64)
            self.before = np.empty(len(self.points.flat))
            self.seen = np.empty_like(self.points.nearest)  # what the driver's bounds reflect
        self.tracking = False  # a rebuilt shard does not know what the driver has seen
        self.tried: tuple[int, Tiled] | None = None  # a candidate, and the points if it is picked

    def add(self, picks: Picks) -> None:
        tried, self.tried = self.tried, None
        if tried is not None and picks.candidates.tolist() == [tried[0]]:
            tried[1].pairs, self.points = self.points.pairs, tried[1]
            return
        known = picks.candidates.min() >= 0
        points = self.candidates[picks.candidates] if known else self.metric(picks.points)
        for start in range(0, len(points), self.batch):
            part = points[start : start + self.batch]
            if self.costs.rule == "nearest":
                self.points.update_nearest(part, self.costs.floor)
            else:
                exact.add_relaxed(self.points.strips, self.points.nearest, part, self.costs.m)

    def radius(self) -> float:
        levels = self.points.tile_maxima if self.costs.rule == "nearest" else self.points.flat
        return float(levels[levels.argmax()])  # much quicker than `max` for a short array

    def levels(self) -> Floats:
        return self.points.flat[: self.points.count]

    def total(self, unit: float) -> Floats:
        sums = np.zeros((1, 2, LANES))
        exact.total_cost(self.points.nearest, unit, self.costs.m, sums)
        return exact.fold(sums)

    def gains(self, which: Ints, unit: float) -> Floats:
        result = np.zeros((len(which), 3))
        costs, points = self.costs, self.points
        for start in range(0, len(which), self.batch):
            batch = self.candidates.take(which[start : start + self.batch], axis=0)
            part = result[start : start + self.batch]
            if costs.rule == "nearest":
                state = points.strips, points.boxes, points.nearest, points.tile_maxima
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
        rows = self._start_tracking(unit)
        return self.screen.gains_at_most(rows, self.points.flat[rows], self.costs.floor, unit)

    def _start_tracking(self, unit: float) -> Ints:
        """Track decreases from here on. Returns the points that can still come nearer."""
        self.seen[:], self.tracking = self.points.nearest, True
        rows = np.flatnonzero(self.points.flat > self.costs.floor)
        self.screen.store(rows, self.points.flat[rows], self.costs.floor, unit)
        return rows

    def decreases(self, unit: float) -> tuple[float, Floats]:
        points = self.points
        if not self.tracking:
            self._start_tracking(unit)
        count = exact.collect_changes(
            points.nearest, self.seen, points.changed, self.moved, self.before
        )
        rows, before = self.moved[:count], self.before[:count]
        decreases = self.screen.decreases_at_least(
            rows, before, points.flat[rows], self.costs.floor, unit
        )
        return self.radius(), decreases

    def decreases_if(self, candidate: int, unit: float) -> tuple[float, Floats]:
        points, floor = self.points, self.costs.floor
        if not self.tracking:
            self._start_tracking(unit)
        trial = points.with_point(self.candidates[candidate], floor)
        self.seen[:], self.tried = points.nearest, (candidate, trial)
        count = exact.collect_changes(
            trial.nearest, self.seen, trial.changed, self.moved, self.before
        )
        rows, before = self.moved[:count], self.before[:count]
        levels = before, trial.flat[rows], floor, unit
        return float(trial.tile_maxima.max()), self.screen.decreases_at_least(rows, *levels, False)

    def loss_bounds(self, incumbent: int, unscored: Ints, share: float, unit: float) -> Floats:
        # Use the points that cost most under the incumbent.
        points, rows = self.points, np.arange(self.points.count)
        if not share:
            return self.screen.losses_by_mean(points.count, self.costs.cap, unit)[unscored]
        if share < 1:
            levels = points.distances(self.candidates[incumbent]), points.flat[: len(rows)]
            rows = costliest(np.minimum(*levels), share)
        return self.screen.losses_at_least(
            unscored, rows, points.flat[rows], self.costs.floor, unit
        )

    def pairs(self) -> int:
        return self.points.pairs + (self.screen.pairs if self.costs.screened else 0)
