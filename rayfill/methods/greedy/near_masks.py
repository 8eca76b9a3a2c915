"""For each row of a table, the strips of candidates that may be nearer to it than the design is.

One pass finds them, and they only grow fewer. Every later sum, in float32 or float64, visits only
those. Similar candidates share a strip, so a row in a cluster that has a pick keeps little more
than that cluster's strips, however tight it is and however many columns there are.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.geometry.row_major import HeldRows, RowMajor
from rayfill.kernels.greedy import near_masks
from rayfill.kernels.greedy.pruning import full_masks
from rayfill.kernels.simd import HALF, PER_WORD
from rayfill.methods.greedy.frames import ClusterFrame, Frame
from rayfill.methods.greedy.gain_bounds import ball_around
from rayfill.methods.greedy.neighbour_lists import BATCH
from rayfill.surrogate.blas import one_blas_thread

_MOST_PIVOTS, _PIVOT_ROUNDS = 2048, 4
_PROJECTED = 96  # random directions, which are enough to tell clusters apart
_ROUNDED_VALUES = 2**20
_HOMES, _PER_HOME = 256, 32
_COARSE = 5e-3  # an error, of a cost at the radius, from which clusters get their own frames
_PASS_SHARE = 1 / 3  # of the candidates, from which a pass over all is as quick as `finer_gains`


def mask_layout(candidates: int, d: int) -> tuple[int, int]:
    """The words of a point, and the strips to a bit. They take at most half a float32 row."""
    words = -(-candidates // (64 * HALF))
    span = -(-words // max(d // 4, 8))
    return -(-words // span), span


def similar_together(points: HeldRows, stretch: Floats, most: int) -> Ints:
    """An order by the nearest of at `most` so many pivots, which are chained by their distances.

    A k-d tree would cut every cluster, since no one of many axes tells clusters apart.
    """
    origin, rng = points[:1].dense()[0], np.random.default_rng(0)
    lower, upper, mean = points.moments(origin) * stretch
    x = points.rounded(origin, stretch, mean, 1 / max((upper - lower).max(), 1e-300))
    if len(origin) > 2 * _PROJECTED:
        x = x @ rng.standard_normal((len(origin), _PROJECTED), np.float32)
    norms = np.einsum("ij,ij->i", x, x)
    each = max(min(len(x) // 16, most, _MOST_PIVOTS) // _PIVOT_ROUNDS, 1)
    pivots, owner, least = (
        np.empty(0, np.int64),
        np.zeros(len(x), np.int64),
        np.full(len(x), np.inf),
    )
    for _ in range(_PIVOT_ROUNDS):  # each among the points that are farthest from a pivot so far
        weights = (least / (least.max() or 1.0)) ** 4 if len(pivots) else 1.0
        new = np.argsort(-weights / rng.exponential(size=len(x)))[:each]
        for start in range(0, len(x), 2048):
            part = slice(start, start + 2048)
            squares = norms[new] - 2 * x[part] @ x[new].T
            best = squares.argmin(axis=1)
            found = (squares[np.arange(len(best)), best] + norms[part]).clip(0)
            owner[part] = np.where(found < least[part], len(pivots) + best, owner[part])
            least[part] = np.minimum(found, least[part])
        pivots = np.append(pivots, new)
    apart, place = norms[pivots] - 2 * x[pivots] @ x[pivots].T, np.empty(len(pivots), np.int64)
    last, taken = int(norms[pivots].argmin()), np.zeros(len(pivots), np.float32)
    for step in range(len(pivots)):
        place[last], taken[last] = step, np.inf
        last = int((apart[last] + taken).argmin())
    return np.lexsort((norms, place[owner]))


class NearMasks:
    """The counterpart of `NeighbourLists` in Euclidean coordinates. Levels are distances."""

    def __init__(
        self,
        geometry: RowMajor,
        points: HeldRows,
        candidates: HeldRows,
        order: Ints,
        m: float,
        floor: float,
    ) -> None:
        self._geometry, self._points, self._candidates = geometry, points, candidates
        origin, stretch = candidates[:1].dense()[0], geometry.stretch.copy()
        ends = np.vstack([rows.moments(origin)[:2] for rows in (points, candidates)]) * stretch
        centre, radius = ball_around(ends.min(axis=0), ends.max(axis=0))
        self.m, self.count, self._order = m * geometry.metric.order, len(order), order
        self.diagonal, self._pairs = (2 * radius) ** 2 * (1 + 1e-9), 0  # the first is squared
        self._frame = frame = Frame(
            points, candidates, order, origin, stretch, centre, radius, self.m
        )
        self._batch = min(frame.batch, max(_ROUNDED_VALUES // frame.d // 256, 1) * 256)
        self._squares, self._floor = geometry.metric.squares, geometry.metric.squares(floor)
        self._words, self._span = mask_layout(self.count, frame.d)
        self._bits = np.empty(self.count, np.int64)
        self._bits[order] = np.arange(self.count) // (HALF * self._span)
        self._near: Ints | None = None
        self._foreseen: tuple[Ints, Ints] | None = None  # points, and their words if they move
        self._found = np.empty(len(points) + 1, np.int64)
        self._homes, norm = self._homes_and_norm()
        frame.fit_shorts(norm, float(np.abs(ends - centre).max()) * frame.scale)

    @property
    def pairs(self) -> int:
        return self._pairs + self._frame.pairs

    def _homes_and_norm(self) -> tuple[np.ndarray, float]:
        """Each point's nearest among a few candidates; and the largest norm of any of either."""
        frame = self._frame
        few = frame.rounded_candidates(
            frame.order[:: max(_PER_HOME, len(frame.order) // _HOMES + 1)]
        )
        halves, few = np.einsum("ij,ij->i", few, few) / 2, np.ascontiguousarray(few.T)
        homes, square = np.empty(len(self._points), np.uint8), frame.strips[:, -1].max()
        with one_blas_thread():  # every shard has a thread already
            for start in range(0, len(homes), 1024):
                points = frame.rounded(np.arange(start, min(start + 1024, len(homes))))[0]
                homes[start : start + 1024] = (points @ few - halves).argmax(axis=1)
                square = max(square, np.einsum("ij,ij->i", points, points).max())
        return homes, math.sqrt(square)

    @cached_property
    def _projections(self) -> Floats:
        """Of the points on one direction, along which tight clusters seldom meet."""
        direction = np.random.default_rng(0).standard_normal(self._frame.d)
        origin = self._points[:1].dense()[0]
        return self._geometry.along(self._points, origin, direction / np.linalg.norm(direction))

    def affected(self, which: Ints) -> Iterator[tuple[Ints, Ints | None]]:
        """Positions in `which`, and the points that those may bring nearer; None for all."""
        if self._near is None:
            for start in range(0, len(which), BATCH):
                yield np.arange(start, min(start + BATCH, len(which))), None
            return
        bits = self._bits[which]
        for bit in np.unique(bits).tolist():
            count = near_masks.rows_with(self._near[bit // 64], bit % 64, self._found)
            yield np.flatnonzero(bits == bit), self._found[:count].copy()

    def near_any(self, which: Ints) -> Ints:
        """The points that any of these candidates may bring nearer."""
        if self._near is None:
            return np.arange(len(self._points))
        bits, is_near = np.unique(self._bits[which]), np.zeros(len(self._points), dtype=bool)
        for word in np.unique(bits // 64).tolist():
            mask = np.bitwise_or.reduce(1 << bits[bits // 64 == word] % 64)
            is_near |= self._near[word] & mask != 0
        return np.flatnonzero(is_near)

    def pass_pairs(self, nearest: Floats) -> float:
        """What a pass would cost, as exact scores that each read every point."""
        return 2 * len(nearest) * self.count * _PASS_SHARE

    def gains_at_most(self, rows: Ints, nearest: Floats, unit: float) -> Floats:
        squares, unit, frame = self._squares(nearest), self._squares(unit), self._frame
        levels = squares, 0 * squares, squares
        if self._near is None and frame.is_unresolvable(unit):
            if not math.sqrt(unit) * frame.scale < 1:
                return np.full(self.count, np.inf)
            self._sums(rows, levels, (4 * frame.error / frame.scale) ** 2)  # only for the masks
        return self._sums(rows, levels, unit)

    def finer_gains(self, which: Ints, nearest: Floats, unit: float) -> Floats:
        """As `gains_at_most`, for some candidates and in float32. `nearest` is of every point."""
        if self._near is None:
            return np.full(len(which), np.inf)
        squares = self._squares(nearest[rows := self.near_any(which)])
        wanted = np.isin(np.arange(len(self._frame.strips)) // self._span, self._bits[which])
        levels = squares, 0 * squares, squares
        return self._sums(rows, levels, self._squares(unit), wanted=wanted)[which]

    def start(self, rows: Ints, nearest: Floats, unit: float) -> None:
        """A shard that was rebuilt is not asked for the pass that makes its masks."""
        if self._near is None:
            self.gains_at_most(rows, nearest, unit)

    def decreases_at_least(
        self, rows: Ints, before: Floats, after: Floats, unit: float, certain: bool = True
    ) -> Floats:
        """Unless the points are `certain` to move, their masks stay as they are until `settle`."""
        before, after, unit = self._squares(before), self._squares(after), self._squares(unit)
        self._foreseen = None
        if self._near is None:
            return np.zeros(self.count)
        aside = None if certain else self._near.take(rows, axis=1)
        self._foreseen = None if aside is None else (rows, aside)
        return self._sums(rows, (before, after, after), unit, gains=False, aside=aside)

    def settle(self) -> None:
        """The points of the last `decreases_at_least` have moved as it supposed."""
        if self._foreseen is not None and self._near is not None:
            (rows, words), self._foreseen = self._foreseen, None
            self._near[:, rows] = words

    def losses(self, which: Ints, rows: Ints, nearest: Floats, unit: float) -> Floats:
        squares = self._squares(nearest), self._floor, self._squares(unit)
        return self._frame.losses_at_least(which, rows, *squares)

    def _batches(self, rows: Ints, unit: float, by_cluster: bool) -> Iterator[Ints]:
        """Positions in `rows`. Those with one home need much the same strips."""
        if by_cluster:
            with np.errstate(all="ignore"):
                keys = np.floor(self._projections[rows] / (4 * math.sqrt(unit / self._frame.d)))
        else:
            keys = self._homes[rows]
        order = np.argsort(keys, kind="stable")
        cuts: Any = np.flatnonzero(keys[order[1:]] != keys[order[:-1]]) + 1 if by_cluster else []
        for group in np.split(order, cuts):
            yield from (group[at : at + self._batch] for at in range(0, len(group), self._batch))

    def _cluster_frame(self, rows: Ints, reach: float, strips: Ints) -> tuple[Frame, Ints]:
        """For the candidates of `strips`, which are also returned, within a squared `reach`."""
        places = (HALF * strips[:, None] + np.arange(HALF)).ravel()
        which, origin = self._order[places[places < self.count]], self._points[rows[:1]].dense()
        extent = self._geometry.squares(self._points[rows], origin).max()
        ball = 0 * origin[0], 1.02 * (math.sqrt(extent) + math.sqrt(reach))
        fixed = self._candidates[which], np.arange(len(which)), origin[0], self._geometry.stretch
        return ClusterFrame(self._points, *fixed, *ball, self.m), which

    def _sums(
        self,
        rows: Ints,
        levels: tuple[Floats, Floats, Floats],
        unit: float,
        gains: bool = True,
        wanted: Bools | None = None,
        aside: Ints | None = None,
    ) -> Floats:
        """Bounds on gains or on their decreases, from the `levels` that `Frame.add_terms` takes.

        It clears the bits of strips beyond the last of those, or puts the result `aside`. Given
        `wanted` strips, it sums only for those, in float32, and leaves the masks alone.
        """
        whole, sums, is_first = self._frame, np.zeros(self.count), self._near is None
        near = (
            np.zeros((self._words, len(self._points)), np.int64)
            if self._near is None
            else self._near
        )
        by_cluster = (
            not is_first and whole.m * whole.error > _COARSE * math.sqrt(unit) * whole.scale
        )
        for part in self._batches(rows, unit, by_cluster):
            some, own = rows[part], (levels[0][part], levels[1][part], levels[2][part])
            masks = full_masks(len(some), len(whole.strips))
            if not is_first:
                near_masks.read_masks(near, some, self._span, masks)
            if wanted is not None:
                masks[:, ~wanted] = 0
            frame, strips = whole, None
            which: Ints | slice = slice(None)
            if by_cluster:
                if not len(strips := np.flatnonzero(masks.any(axis=0))):
                    continue
                frame, which = self._cluster_frame(some, float(own[0].max()), strips)
                masks = masks.take(strips, axis=1)
            if frame.is_unresolvable(unit):
                sums[which] += np.inf if gains else 0.0
                continue
            grid, (points, places) = (
                frame.grid(unit) if wanted is None else 0.0,
                frame.rounded(some),
            )
            terms = (frame.gain_terms if gains else frame.decrease_terms)(self._floor, unit, grid)
            if is_first and (not grid or PER_WORD > 2):  # only bytes are quicker than 16 bits
                masks = frame.pruner.masks(points, places, own[0], terms)
            found, added = np.zeros((len(some), self._words * self._span), np.int64), sums[which]
            pairs = frame.add_terms(points, own, masks, terms, grid > 0, added, found)
            sums[which] = added
            self._pairs += len(some) * len(frame.order) if is_first else pairs
            if wanted is None:
                where, words = (some, near) if aside is None else (part, aside)
                found = found if strips is None else _spread(found, strips)
                near_masks.write_masks(found, where, self._span, words)
        self._near = near
        return sums


def _spread(words: Ints, bits: Ints) -> Ints:
    """With each row's bit i moved to `bits[i]`."""
    flags = np.zeros((len(words), 64 * words.shape[1]), np.uint8)
    flags[:, bits] = np.unpackbits(words.view(np.uint8), 1, len(bits), "little")
    return np.packbits(flags, 1, "little").view(np.int64)
