"""Greedy scores in any geometry, from blocks of distances and neighbour lists."""

import math
from collections.abc import Iterator
from operator import add
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.geometry.base import BLOCK_PAIRS, Prepared
from rayfill.geometry.nearest import lower_nearest
from rayfill.kernels.greedy import exact, near_lists
from rayfill.methods.base import Picks, Problem
from rayfill.methods.greedy.neighbour_lists import NeighbourLists
from rayfill.methods.greedy.scorer import Ask, Costs, Scoring

_BATCH = 512  # points or candidates that are copied at once
_FEW = 16  # so many candidates are scored faster than a pass can start


class PairwiseScoring(Scoring):
    """A level is the distance itself. Each scorer has `list_bytes` for its neighbour lists."""

    order = 1.0

    def __init__(self, problem: Problem, list_bytes: int) -> None:
        self.geometry, self.quadrature = problem.geometry, problem.quadrature
        self.candidates = problem.geometry.prepare_set(problem.candidates)
        self.diameter, self.list_bytes = problem.domain.diameter or 1.0, list_bytes

    def scorer(self, costs: Costs, start: int, stop: int, stored: bool) -> "PairwiseScorer":
        return PairwiseScorer(self, costs, start, stop)

    def level(self, length: float) -> float:
        return length

    def length(self, level: float) -> float:
        return level

    def off_centre(self) -> Floats:
        rms = self.geometry.rms_lower_bound(self.candidates, self.candidates, math.inf)
        return np.zeros(len(self.candidates)) if rms is None else rms

    def pass_is_cheaper(self, scores: int, from_block: bool, ask: Ask) -> bool:
        # An exact score reads every point for only a few candidates, so a pair costs it more.
        return scores > _FEW and 2 * scores * len(self.quadrature) > ask("pass_pairs", merge=add)

    def loss_passes(self, first: bool) -> list[tuple[float, float]]:
        return [(0.0, _FEW), (1.0, _FEW)] if first else [(1.0, _FEW)]


class PairwiseScorer:
    def __init__(self, scoring: PairwiseScoring, costs: Costs, start: int, stop: int) -> None:
        self.costs, self.geometry, self.candidates = costs, scoring.geometry, scoring.candidates
        self.points = self.geometry.prepare_set(scoring.quadrature.take(slice(start, stop)))
        self.nearest = np.full(stop - start, costs.cap)
        self.seen: Floats | None = None  # what the driver's bounds reflect, if this scorer knows
        sets, sizes = (self.points, self.candidates), (scoring.diameter, scoring.list_bytes)
        self.lists = NeighbourLists(self.geometry, *sets, costs.m, costs.floor, *sizes)
        self.computed = 0

    def _blocks(self, others: Prepared, rows: Ints | None) -> Iterator[tuple[Any, Floats]]:
        """Some of `rows` at a time, or of all the points, with their distances to `others`."""
        count = len(self.nearest) if rows is None else len(rows)
        step = max(BLOCK_PAIRS // len(others), 1) if rows is None else _BATCH
        for start in range(0, count, step):
            part = slice(start, start + step) if rows is None else rows[start : start + step]
            block = self.geometry.within(self.points[part], others, self.nearest[part])
            self.computed += block.size
            yield part, block

    def _batches(self, which: Ints) -> Iterator[tuple[slice, Prepared]]:
        for start in range(0, len(which), _BATCH):
            yield slice(start, start + _BATCH), self.candidates[which[start : start + _BATCH]]

    def add(self, picks: Picks) -> None:
        which, points = picks
        if which.min() < 0 or len(which) > 1:
            lower_nearest(self.geometry, self.points, points, self.nearest)
            self.computed += len(points) * len(self.nearest)
        else:
            for part, block in self._blocks(
                self.candidates[which], self.lists.affected_points(which)
            ):
                self.nearest[part] = np.minimum(self.nearest[part], block[:, 0])
        np.maximum(self.nearest, self.costs.floor, out=self.nearest)

    def radius(self) -> float:
        return float(self.nearest.max())

    def levels(self) -> Floats:
        return self.nearest

    def total(self, unit: float) -> Floats:
        sums = np.zeros((1, 2, len(self.nearest)))
        sums[0, 0] = (self.nearest / unit) ** self.costs.m
        return exact.fold(sums)

    def gains(self, which: Ints, unit: float) -> Floats:
        sums, costs = np.zeros((len(which), 3)), self.costs
        for part, batch in self._batches(which):
            for rows, block in self._blocks(batch, self.lists.affected_points(which[part])):
                nearest = self.nearest[rows]
                near_lists.add_gains(block, nearest, costs.floor, unit, costs.m, sums[part])
        return sums

    def log_losses(self, which: Ints) -> Floats:
        logs, m = np.full(len(which), -np.inf), self.costs.m
        for part, batch in self._batches(which):
            for rows, block in self._blocks(batch, None):
                left = np.minimum(np.maximum(block, self.costs.floor), self.nearest[rows, None])
                # Relative to its largest term, no sum leaves float64's range.
                unit = np.maximum(left.max(axis=0), 5e-324)
                with np.errstate(divide="ignore"):
                    sums = m * np.log(unit) + np.log(((left / unit) ** m).sum(axis=0))
                logs[part] = np.logaddexp(logs[part], sums)
        return logs

    def _above_floor(self) -> Ints:
        return np.flatnonzero(self.nearest > self.costs.floor)

    def gain_bounds(self, unit: float) -> Floats:
        rows, self.seen = self._above_floor(), self.nearest.copy()
        return self.lists.gains_at_most(rows, self.nearest[rows], unit)

    def decreases(self, unit: float) -> tuple[float, Floats]:
        seen = self.nearest if self.seen is None else self.seen
        rows, self.seen = np.flatnonzero(self.nearest < seen), self.nearest.copy()
        return self.radius(), self.lists.decreases_at_least(
            rows, seen[rows], self.nearest[rows], unit
        )

    def loss_bounds(self, incumbent: int, unscored: Ints, share: float, unit: float) -> Floats:
        if share:
            return self.lists.losses_at_least(unscored, self.nearest, unit)
        rms = self.geometry.rms_lower_bound(self.points, self.candidates, self.costs.cap)
        if rms is None or self.costs.m < 2:
            return np.zeros(len(unscored))
        with np.errstate(over="ignore"):
            return len(self.nearest) * (rms[unscored] / unit * (1 - 1e-12)) ** self.costs.m

    def pass_pairs(self) -> float:
        """What `gain_bounds` would cost now, in pairs computed."""
        return self.lists.pass_pairs(self._above_floor())

    def pairs(self) -> int:
        return self.computed + self.lists.pairs
