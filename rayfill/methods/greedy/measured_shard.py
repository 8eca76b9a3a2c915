"""A block of quadrature points under any `Distance`. It answers as `QuadratureShard` does."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.distance import BLOCK_PAIRS, Distance, Prepared
from rayfill.domains.point_sets import PointSet
from rayfill.kernels.greedy import exact, near_lists
from rayfill.methods.greedy.held_block import HeldBlock
from rayfill.methods.greedy.shard import Costs

_GATHERED = 512  # points that are copied at once, and the most candidates that they meet


class MeasuredShard:
    """Its `costs` and units are of distances, not of their squares.

    A design point comes with one more number: its candidate, or -1.
    """

    def __init__(
        self,
        costs: Costs,
        distance: Distance,
        candidates: Prepared,
        quadrature: PointSet,
        length: float,
        room: int,
        start: int,
        stop: int,
        stored: bool,
    ) -> None:
        self.costs, self.distance, self.candidates = costs, distance, candidates
        self.points = quadrature.prepared(distance, start, stop)
        self.nearest = np.full(stop - start, costs.cap)
        self.seen: Floats | None = None  # what the driver's bounds reflect, if this shard knows
        self.block = HeldBlock(
            distance, self.points, candidates, costs.m, costs.floor, length, room
        )
        self.computed = 0

    def _blocks(self, others: Prepared, rows: Ints | None) -> Iterator[tuple[Any, Floats]]:
        """Some of `rows` at a time, or of all the points, with their distances to `others`."""
        count = len(self.nearest) if rows is None else len(rows)
        step = max(BLOCK_PAIRS // len(others), 1) if rows is None else _GATHERED
        for start in range(0, count, step):
            part = slice(start, start + step) if rows is None else rows[start : start + step]
            block = self.distance.within(self.points[part], others, self.nearest[part])
            self.computed += block.size
            yield part, block

    def _batches(self, which: Ints) -> Iterator[tuple[slice, Prepared]]:
        for start in range(0, len(which), _GATHERED):
            yield slice(start, start + _GATHERED), self.candidates[which[start : start + _GATHERED]]

    def accept(self, points: Floats) -> None:
        which = points[:, -1].astype(np.int64)
        if which.min() < 0 or len(which) > 1:
            self.distance.bring_nearer(self.points, points[:, :-1].copy(), self.nearest)
            self.computed += len(points) * len(self.nearest)
        else:
            for part, block in self._blocks(self.candidates[which], self.block.reached(which)):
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
            for rows, block in self._blocks(batch, self.block.reached(which[part])):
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

    def _costly(self) -> Ints:
        return np.flatnonzero(self.nearest > self.costs.floor)

    def gain_bounds(self, unit: float) -> Floats:
        rows, self.seen = self._costly(), self.nearest.copy()
        return self.block.gains_at_most(rows, self.nearest[rows], unit)

    def drops(self, unit: float) -> tuple[float, Floats]:
        seen = self.nearest if self.seen is None else self.seen
        rows, self.seen = np.flatnonzero(self.nearest < seen), self.nearest.copy()
        return self.radius(), self.block.drops_at_least(rows, seen[rows], self.nearest[rows], unit)

    def loss_bounds(self, which: Ints, share: float, unit: float) -> Floats:
        """Lower bounds on some losses. For the first pick, a share of 0 asks for quick ones."""
        if share:
            return self.block.losses_at_least(which, self.nearest, unit)
        typical = self.distance.typical(self.points, self.candidates, self.costs.cap)
        if typical is None or self.costs.m < 2:
            return np.zeros(len(which))
        with np.errstate(over="ignore"):
            return len(self.nearest) * (typical[which] / unit * (1 - 1e-12)) ** self.costs.m

    def pass_pairs(self) -> float:
        """What `gain_bounds` would cost now, in pairs computed."""
        return self.block.pass_pairs(self._costly())

    def pairs(self) -> int:
        return self.computed + self.block.pairs
