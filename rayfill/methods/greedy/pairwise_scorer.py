"""Greedy scores from blocks of distances, at only the points that a candidate may bring nearer."""

import math
from collections.abc import Iterator
from operator import add
from typing import Any, cast

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.geometry.base import BLOCK_PAIRS, Geometry, Prepared
from rayfill.geometry.euclidean import Euclidean
from rayfill.geometry.nearest import lower_nearest
from rayfill.geometry.row_major import HeldRows, RowMajor
from rayfill.kernels.greedy import exact, near_lists
from rayfill.methods.base import Picks, Problem
from rayfill.methods.greedy.near_masks import NearMasks, similar_together
from rayfill.methods.greedy.neighbour_lists import BATCH, NeighbourLists
from rayfill.methods.greedy.scorer import Ask, Costs, Scoring, costliest
from rayfill.methods.greedy.tangents import loss_changes

_FEW = 16  # so many candidates are scored faster than a pass can start
_CLOSE = 1 / 32  # of the radius: among candidates farther apart, tangents seldom beat float32


def pairwise_geometry(problem: Problem) -> Geometry:
    geometry = problem.geometry
    return (
        RowMajor(geometry, problem.quadrature.single)
        if isinstance(geometry, Euclidean)
        else geometry
    )


class PairwiseScoring(Scoring):
    """A level is the distance itself. Each scorer has `list_bytes` for any neighbour lists."""

    order = 1.0

    def __init__(self, problem: Problem, list_bytes: int) -> None:
        self.geometry, self.quadrature = pairwise_geometry(problem), problem.quadrature
        self.candidates: Any = self.geometry.prepare_set(problem.candidates)
        self.diameter, self.list_bytes = problem.domain.diameter or 1.0, list_bytes
        if isinstance(self.geometry, RowMajor):
            rows = cast(HeldRows, self.candidates), self.geometry.stretch
            self.strip_order = similar_together(*rows, len(self.quadrature) // 16)
            self.finer_from = _FEW // 2

    def scorer(self, costs: Costs, start: int, stop: int, stored: bool) -> "PairwiseScorer":
        geometry, candidates = self.geometry, self.candidates
        points: Any = geometry.prepare_set(self.quadrature.part(start, stop))
        near: NearMasks | NeighbourLists
        if isinstance(geometry, RowMajor):
            candidates = candidates.writable()
            near = NearMasks(geometry, points, candidates, self.strip_order, costs.m, costs.floor)
        else:
            sizes = self.diameter, self.list_bytes
            near = NeighbourLists(geometry, points, candidates, costs.m, costs.floor, *sizes)
        return PairwiseScorer(costs, geometry, points, candidates, near)

    def level(self, length: float) -> float:
        return length

    def length(self, level: float) -> float:
        return level

    def close_to(self, anchor: int, which: Ints, unit: float) -> Ints:
        if not isinstance(self.geometry, RowMajor) or len(which) < _FEW // 2:
            return which[:0]
        apart = self.geometry.between(self.candidates[which], self.candidates[[anchor]])[:, 0]
        close = which[apart < _CLOSE * unit]
        return close if len(close) >= _FEW // 2 else which[:0]

    def off_centre(self) -> Floats:
        if isinstance(self.geometry, RowMajor):
            origin = self.candidates[:1].dense()
            mean = origin + self.candidates.moments(origin[0])[2]
            return self.geometry.squares(self.candidates, mean)[:, 0]
        rms = self.geometry.rms_lower_bound(self.candidates, self.candidates, math.inf)
        return np.zeros(len(self.candidates)) if rms is None else rms

    def pass_is_cheaper(self, scores: int, from_block: bool, ask: Ask) -> bool:
        # An exact score reads every point for only a few candidates, so a pair costs it more.
        return scores > _FEW and 2 * scores * len(self.quadrature) > ask("pass_pairs", merge=add)

    def loss_passes(self, first: bool) -> list[tuple[float, float]]:
        if isinstance(self.geometry, RowMajor):  # later, the masks make exact losses cheap
            shares = [(1 / 16, 256), (1 / 4, 256), (1.0, _FEW // 2)] if first else [(1.0, 256)]
            return [*[(0.0, _FEW)] * 4, *shares]
        return [(0.0, _FEW), (1.0, _FEW)] if first else [(1.0, _FEW)]


class PairwiseScorer:
    def __init__(
        self,
        costs: Costs,
        geometry: Geometry,
        points: Prepared,
        candidates: Prepared,
        near: NearMasks | NeighbourLists,
    ) -> None:
        self.costs, self.geometry, self.near = costs, geometry, near
        self.points, self.candidates = points, candidates
        self.nearest, self.computed = np.full(len(points), costs.cap), 0
        self._tracking = False  # a rebuilt scorer does not know what the driver's bounds reflect
        self._moves: list[tuple[Ints, Floats]] = []  # since they did: points, and their old levels
        self._tried: tuple[int, Ints, Floats] | None = None  # the last `_moved`
        self._foreseen: int | None = None  # the candidate of `decreases_if`, since the last pick

    def _blocks(self, others: Prepared, rows: Ints | None) -> Iterator[tuple[Any, Floats]]:
        """Some of `rows` at a time, or of all the points, with their distances to `others`."""
        count = len(self.nearest) if rows is None else len(rows)
        copies = rows is not None and not isinstance(self.geometry, RowMajor)
        step = BATCH if copies else max(BLOCK_PAIRS // len(others), 1)
        for start in range(0, count, step):
            part = slice(start, start + step) if rows is None else rows[start : start + step]
            block = self.geometry.within(self.points[part], others, self.nearest[part])
            self.computed += block.size
            yield part, block

    def _moved(self, candidate: int) -> tuple[Ints, Floats]:
        """The points that a candidate would bring nearer, and their levels then."""
        if self._tried is None or self._tried[0] != candidate:
            ((_, rows),) = self.near.affected(which := np.array([candidate]))
            blocks = [block[:, 0] for _, block in self._blocks(self.candidates[which], rows)]
            self._note(candidate, rows, np.concatenate([np.empty(0), *blocks]))
        assert self._tried is not None
        return self._tried[1:]

    def _note(self, candidate: int, rows: Ints | None, distances: Floats) -> None:
        levels = np.maximum(distances, self.costs.floor)
        nearer = np.flatnonzero(levels < (self.nearest if rows is None else self.nearest[rows]))
        self._tried = candidate, nearer if rows is None else rows[nearer], levels[nearer]

    def add(self, picks: Picks) -> None:
        which, points = picks
        if which.min() < 0 or len(which) > 1:
            lower_nearest(self.geometry, self.points, points, self.nearest)
            np.maximum(self.nearest, self.costs.floor, out=self.nearest)
            self.computed += len(points) * len(self.nearest)
        else:
            rows, after = self._moved(int(which[0]))
            if self._tracking:
                self._moves.append((rows, self.nearest[rows]))
            if self._foreseen == which[0]:
                self.near.settle()
            self.nearest[rows] = after
        self._tried = self._foreseen = None

    def radius(self) -> float:
        return float(self.nearest.max())

    def levels(self) -> Floats:
        return self.nearest

    def total(self, unit: float) -> Floats:
        sums = np.zeros((1, 2, len(self.nearest)))
        sums[0, 0] = (self.nearest / unit) ** self.costs.m
        return exact.fold(sums)

    def gains(self, which: Ints, unit: float) -> Floats:
        result, costs = np.empty((len(which), 3)), self.costs
        for part, rows in self.near.affected(which):
            sums, firsts = np.zeros((len(part), 3)), [np.empty(0)]
            for some, block in self._blocks(self.candidates[which[part]], rows):
                near_lists.add_gains(block, self.nearest[some], costs.floor, unit, costs.m, sums)
                firsts.append(block[:, 0].copy())
            if not part[0] and self._tried is None:  # the first one scored is the likeliest pick
                self._note(int(which[0]), rows, np.concatenate(firsts))
            result[part] = sums
        return result

    def log_losses(self, which: Ints) -> Floats:
        logs = np.full(len(which), -np.inf)
        for part, rows in self.near.affected(which):
            if rows is not None and len(rows) < len(self.nearest):
                logs[part] = self._log_costs(np.delete(self.nearest, rows)[:, None])
            for some, block in self._blocks(self.candidates[which[part]], rows):
                left = np.minimum(np.maximum(block, self.costs.floor), self.nearest[some, None])
                logs[part] = np.logaddexp(logs[part], self._log_costs(left))
        return logs

    def _log_costs(self, levels: Floats) -> Floats:
        """Of each column. Relative to its largest term, no sum leaves float64's range."""
        unit, m = np.maximum(levels.max(axis=0), 5e-324), self.costs.m
        with np.errstate(divide="ignore"):
            return m * np.log(unit) + np.log(((levels / unit) ** m).sum(axis=0))

    def _start_tracking(self) -> tuple[Ints, Floats]:
        """Returns the points that can still come nearer, and their levels."""
        self._tracking, self._moves = True, []
        rows = np.flatnonzero(self.nearest > self.costs.floor)
        return rows, self.nearest[rows]

    def gain_bounds(self, unit: float) -> Floats:
        return self.near.gains_at_most(*self._start_tracking(), unit)

    def finer_bounds(self, which: Ints, unit: float) -> Floats:
        assert isinstance(self.near, NearMasks)
        return self.near.finer_gains(which, self.nearest, unit)

    def shortfalls(self, anchor: int, which: Ints, unit: float) -> Floats:
        """Lower bounds on how much less than `anchor` these candidates gain."""
        return self._tangents(anchor, which, unit, whole=False)[1]

    def _tangents(self, anchor: int, which: Ints, unit: float, whole: bool) -> tuple[float, Floats]:
        """As `loss_changes`. Only with `whole` does the loss include points that none can reach."""
        assert isinstance(self.near, NearMasks)
        assert isinstance(self.geometry, RowMajor)
        rows, squares = self.near.near_any(np.append(which, anchor)), self.geometry.metric.squares
        self.computed += 2 * len(rows)
        loss, changes = loss_changes(
            self.geometry,
            cast(HeldRows, self.points[rows]),
            squares(self.nearest[rows]),
            cast(HeldRows, self.candidates[np.array([anchor])]),
            cast(HeldRows, self.candidates[which]),
            self.near.m,
            squares(self.costs.floor),
            squares(unit),
            self.near.diagonal,
        )
        if whole:
            loss += ((np.delete(self.nearest, rows) / unit) ** self.costs.m).sum()
        return loss, changes

    def _unreported(self, unit: float) -> tuple[Ints, Floats]:
        if not self._tracking:
            self.near.start(*self._start_tracking(), unit)
        moves, self._moves = self._moves, []
        # Picks before the last go unreported, which leaves the driver's bounds looser.
        return moves[-1] if moves else (np.empty(0, np.int64), np.empty(0))

    def decreases(self, unit: float) -> tuple[float, Floats]:
        rows, before = self._unreported(unit)
        return self.radius(), self.near.decreases_at_least(rows, before, self.nearest[rows], unit)

    def decreases_if(self, candidate: int, unit: float) -> tuple[float, Floats]:
        self._unreported(unit)
        (rows, after), self._foreseen = self._moved(candidate), candidate
        before, self.nearest[rows] = self.nearest[rows], after
        radius, self.nearest[rows] = self.radius(), before
        return radius, self.near.decreases_at_least(rows, before, after, unit, certain=False)

    def loss_bounds(self, incumbent: int, unscored: Ints, share: float, unit: float) -> Floats:
        if share:
            rows = np.arange(len(self.nearest))
            if share < 1:
                left, (moved, after) = self.nearest.copy(), self._moved(incumbent)
                left[moved] = after
                rows = costliest(left, share)
            return self.near.losses(unscored, rows, self.nearest[rows], unit)
        if isinstance(self.near, NearMasks):
            loss, changes = self._tangents(incumbent, unscored, unit, whole=True)
            return (loss * (1 - 2e-11) + changes).clip(0)  # for the rounding of logarithms
        rms = self.geometry.rms_lower_bound(self.points, self.candidates, self.costs.cap)
        if rms is None or self.costs.m < 2:
            return np.zeros(len(unscored))
        with np.errstate(over="ignore"):
            return len(self.nearest) * (rms[unscored] / unit * (1 - 1e-12)) ** self.costs.m

    def pass_pairs(self) -> float:
        """What `gain_bounds` would cost now, in pairs computed."""
        return self.near.pass_pairs(self.nearest)

    def pairs(self) -> int:
        return self.computed + self.near.pairs
