"""For each row of a table, the strips of candidates that may be nearer to it than the design is.

One pass finds them, and they only grow fewer. Every later sum, in float32 or float64, visits only
those. Similar candidates share a strip, so a row in a cluster that has a pick keeps little more
than that cluster's strips, however tight it is and however many columns there are.

Why no bit is cleared wrongly: in the terms of `gain_bounds`, with ρ = (d + 8) U and t at most 1/2,
the kernel's biased u is at most (1 + 5 t + 4 ρ) times the true one, plus 5 t. With dot products,
add 4 ρ / R² times the two squared norms, each of which is below 1. `_near_below` exceeds all that.
"""

import math
from collections.abc import Iterator

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.geometry.row_major import HeldRows, RowMajor
from rayfill.kernels.geometry.rows import round_offsets
from rayfill.kernels.greedy import float32_sums, near_masks
from rayfill.kernels.greedy.pruning import GROUP
from rayfill.kernels.simd import HALF
from rayfill.methods.greedy.gain_bounds import Bias, U
from rayfill.methods.greedy.neighbour_lists import BATCH

_MOST_PIVOTS, _PIVOT_ROUNDS = 2048, 4
_ROUNDED_VALUES = 2**20
_EXACT_COST = 12  # of a pair in float64, in pairs of a pass


def mask_layout(candidates: int, d: int) -> tuple[int, int]:
    """The words of a point, and the strips to a bit. They take at most half a float32 row."""
    words = -(-candidates // (64 * HALF))
    span = -(-words // max(d // 4, 8))
    return -(-words // span), span


def similar_together(points: Floats, most: int) -> Ints:
    """An order by the nearest of at `most` so many pivots, which are chained by their distances.

    A k-d tree would cut every cluster, since no one of many axes tells clusters apart.
    """
    x = points - points.mean(axis=0)
    x = (x / (np.abs(x).max() or 1.0)).astype(np.float32)
    norms, rng = np.einsum("ij,ij->i", x, x), np.random.default_rng(0)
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


class _Rounding(Bias):
    """Rounds the points as they are needed, so that no second copy is held."""

    def __init__(
        self, geometry: RowMajor, points: HeldRows, candidates: HeldRows, order: Ints, m: float
    ) -> None:
        self._points, self._stretch = points, geometry.stretch.copy()
        self._origin = candidates[:1].dense()[0]
        limits = points.moments(self._origin)[:2] * self._stretch
        super().__init__((candidates.dense() - self._origin) * self._stretch, order, limits, m)
        self.batch = min(self.batch, max(_ROUNDED_VALUES // self.d // 256, 1) * 256)

    def _rounded(self, rows: Ints) -> tuple[Singles, Ints]:
        held, out = self._points, np.empty((len(rows), self.d), np.float32)
        moves = self._origin, self._stretch, self.centre, self.scale
        round_offsets(held.values, held.scales, rows, *moves, out)
        return out, np.arange(len(rows))

    def _near_below(self, squares: Floats, terms: float32_sums.Terms) -> Floats:
        t, rounding = abs(terms.shift), (self.d + 8) * U
        slack = 8 * t + (16 * rounding * terms.scale if terms.norms else 0.0)
        return np.minimum(squares / terms.unit * (1 + 8 * (t + rounding)) + slack, 1e38)


class NearMasks(_Rounding):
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
        super().__init__(geometry, points, candidates, order, m * geometry.metric.order)
        self._squares, self._floor = geometry.metric.squares, geometry.metric.squares(floor)
        self._words, self._span = mask_layout(self.count, self.d)
        self._bits = np.empty(self.count, np.int64)
        self._bits[order] = np.arange(self.count) // (HALF * self._span)
        self._near: Ints | None = None
        self._homes = np.zeros(len(points), np.int16)
        self._found = np.empty(len(points) + 1, np.int64)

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

    def pass_pairs(self, nearest: Floats) -> float:
        """What a pass would cost, as exact scores that each read every point."""
        return 2 * len(nearest) * self.count / _EXACT_COST

    def gains_at_most(self, rows: Ints, nearest: Floats, unit: float) -> Floats:
        squares, unit = self._squares(nearest), self._squares(unit)
        if not self._is_unresolvable(unit):
            return self._sums(rows, squares, None, squares, self._gain_terms(self._floor, unit))
        if self._near is None and math.sqrt(unit) * self.scale < 1:  # the masks still help
            coarse = self._gain_terms(self._floor, (4 * self.error / self.scale) ** 2)
            self._sums(rows, squares, None, squares, coarse)
        return np.full(self.count, np.inf)

    def start(self, rows: Ints, nearest: Floats, unit: float) -> None:
        """A shard that was rebuilt is not asked for the pass that makes its masks."""
        if self._near is None:
            self.gains_at_most(rows, nearest, unit)

    def decreases_at_least(
        self, rows: Ints, before: Floats, after: Floats, unit: float, certain: bool = True
    ) -> Floats:
        before, after, unit = self._squares(before), self._squares(after), self._squares(unit)
        if self._near is None or self._is_unresolvable(unit):
            return np.zeros(self.count)
        terms = self._decrease_terms(self._floor, unit)
        return self._sums(rows, before, after, after if certain else before, terms)

    def losses(self, which: Ints, rows: Ints, nearest: Floats, unit: float) -> Floats:
        squares = self._squares(nearest), self._floor, self._squares(unit)
        return self.losses_at_least(which, rows, *squares)

    def _sums(
        self,
        rows: Ints,
        before: Floats,
        after: Floats | None,
        kept: Floats,
        terms: float32_sums.Terms,
    ) -> Floats:
        """Also clears the bits of the strips that are beyond `kept`."""
        sums, is_first = np.zeros(self.count), self._near is None
        if self._near is None:
            self._near = self._first_masks(rows, before, terms)
        # Rows with one home need much the same strips, which fills the kernel's vectors.
        order = np.argsort(self._homes[rows], kind="stable")
        for start in range(0, len(rows), self.batch):
            part = order[start : start + self.batch]
            points, places = self._rounded(some := rows[part])
            masks = np.empty((-(-len(places) // GROUP), len(self.strips)), np.int64)
            near_masks.read_masks(self._near, some, self._span, masks)
            levels = before[part], np.zeros(len(places)) if after is None else after[part]
            found = np.zeros((len(places), self._words * self._span), np.int64)
            marks = self._near_below(kept[part], terms), found
            pairs = float32_sums.add_terms(
                self.strips, self.order, points, places, *levels, masks, terms, sums, *marks
            )
            self.pairs += len(places) * len(self.order) if is_first else pairs
            near_masks.write_masks(found, some, self._span, self._near)
        return sums

    def _first_masks(self, rows: Ints, nearest: Floats, terms: float32_sums.Terms) -> Ints:
        """By the pruning test alone, which also finds each row's home: a strip very near it."""
        near = np.zeros((self._words, len(self._points)), np.int64)
        for start in range(0, len(rows), self.batch):
            part = slice(start, start + self.batch)
            points, places = self._rounded(rows[part])
            homes = np.zeros(len(places), np.int32)
            masks = self.pruner.masks(points, places, nearest[part], terms, homes)
            near_masks.add_masks(masks, rows[part], self._span, near)
            self._homes[rows[part]] = homes
        return near
