"""For each row of a table, the strips of candidates that may be nearer to it than the design is.

One pass finds them, and they only grow fewer. Every later sum, in float32 or float64, visits only
those. Similar candidates share a strip, so a row in a cluster that has a pick keeps little more
than that cluster's strips, however tight it is and however many columns there are.

While the radius is large, sums take the rows rounded to 16-bit integers, whose products are exact
and twice as quick. That only adds to the error e of `gain_bounds`.

Why no bit is cleared wrongly: in the terms of `gain_bounds`, with ρ = (d + 8) U and t at most 1/2,
the kernel's biased u is at most (1 + 5 t + 4 ρ) times the true one, plus 5 t. With dot products,
add 4 ρ / R² times the two squared norms, each of which is below 1. `_near_below` exceeds all that.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.geometry.row_major import HeldRows, RowMajor
from rayfill.kernels.greedy import float32_sums, near_masks
from rayfill.kernels.greedy.pruning import full_masks
from rayfill.kernels.simd import HALF, PER_WORD
from rayfill.methods.greedy.gain_bounds import Bias, U, to_strips
from rayfill.methods.greedy.neighbour_lists import BATCH
from rayfill.surrogate.blas import one_blas_thread

_MOST_PIVOTS, _PIVOT_ROUNDS = 2048, 4
_PROJECTED = 96  # random directions, which are enough to tell clusters apart
_ROUNDED_VALUES = 2**20
_HOMES, _PER_HOME = 256, 32
_SHORT, _SHORT_NORM = 32_767, 46_000  # no dot product of rows so long leaves int32
_SHORTS_FROM = 24  # coordinates; with fewer, the products are not most of the work
_SHORT_ERROR = 0.01  # the most, of a cost at the radius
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


class NearMasks(Bias):
    """The counterpart of `NeighbourLists` in Euclidean coordinates. Levels are distances.

    Points are rounded as they are needed, so no second copy of them is held.
    """

    def __init__(
        self,
        geometry: RowMajor,
        points: HeldRows,
        candidates: HeldRows,
        order: Ints,
        m: float,
        floor: float,
    ) -> None:
        self._points, self._candidates = points, candidates
        self._frame = origin, stretch = candidates[:1].dense()[0], geometry.stretch.copy()
        ends = np.vstack([rows.moments(origin)[:2] for rows in (points, candidates)]) * stretch
        super().__init__(
            order, np.array([ends.min(axis=0), ends.max(axis=0)]), m * geometry.metric.order
        )
        self.batch = min(self.batch, max(_ROUNDED_VALUES // self.d // 256, 1) * 256)
        self._squares, self._floor = geometry.metric.squares, geometry.metric.squares(floor)
        self._words, self._span = mask_layout(self.count, self.d)
        self._bits = np.empty(self.count, np.int64)
        self._bits[order] = np.arange(self.count) // (HALF * self._span)
        self._near: Ints | None = None
        self._foreseen: tuple[Ints, Ints] | None = None  # points, and their words if they move
        self._found = np.empty(len(points) + 1, np.int64)
        self._homes, norm = self._homes_and_norm()
        largest = float(np.abs(ends - self.centre).max()) * self.scale
        self._step = 1.001 * max(norm / (_SHORT_NORM - math.sqrt(self.d)), largest / _SHORT, 1e-9)

    def _rounded_candidates(self, which: Ints) -> Singles:
        return self._candidates[which].rounded(*self._frame, self.centre, self.scale)

    def _rounded(self, rows: Ints) -> tuple[Singles, Ints]:
        return self._points[rows].rounded(*self._frame, self.centre, self.scale), np.arange(
            len(rows)
        )

    def _homes_and_norm(self) -> tuple[np.ndarray, float]:
        """Each point's nearest among a few candidates; and the largest norm of any of either."""
        few = self._rounded_candidates(self.order[:: max(_PER_HOME, len(self.order) // _HOMES + 1)])
        halves, few = np.einsum("ij,ij->i", few, few) / 2, np.ascontiguousarray(few.T)
        homes, square = np.empty(len(self._points), np.uint8), self.strips[:, -1].max()
        with one_blas_thread():  # every shard has a thread already
            for start in range(0, len(homes), 1024):
                points = self._rounded(np.arange(start, min(start + 1024, len(homes))))[0]
                homes[start : start + 1024] = (points @ few - halves).argmax(axis=1)
                square = max(square, np.einsum("ij,ij->i", points, points).max())
        return homes, math.sqrt(square)

    def _packed(self, points: Singles) -> Singles:
        """As `add_terms` takes rows with a step."""
        packed, norms = (
            np.zeros((len(points), -(-self.d // 2) + 1), np.float32),
            np.empty(len(points), np.float32),
        )
        near_masks.pack_rows(points, self._step, packed.view(np.int16), norms)
        packed[:, -1] = norms
        return packed

    @cached_property
    def _packed_strips(self) -> Singles:
        packed = self._packed(self._rounded_candidates(self.order))
        return to_strips(packed[:, :-1], packed[:, -1])

    def _grid(self, unit: float) -> float:
        """The error of 16-bit integers, if they are fine enough for this radius; or else 0."""
        error = math.sqrt(self.d) * self._step  # half a step on each axis, for both points
        is_fine = 2 * self.m * error < _SHORT_ERROR * math.sqrt(unit) * self.scale
        return error if is_fine and self.m >= 1 and self.d >= _SHORTS_FROM else 0.0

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
        return 2 * len(nearest) * self.count * _PASS_SHARE

    def gains_at_most(self, rows: Ints, nearest: Floats, unit: float) -> Floats:
        squares, unit = self._squares(nearest), self._squares(unit)
        if not self._is_unresolvable(unit):
            return self._sums(rows, squares, 0 * squares, squares, self._gain_terms, unit)
        if self._near is None and math.sqrt(unit) * self.scale < 1:  # the masks still help
            coarse = (4 * self.error / self.scale) ** 2
            self._sums(rows, squares, 0 * squares, squares, self._gain_terms, coarse)
        return np.full(self.count, np.inf)

    def finer_gains(self, which: Ints, nearest: Floats, unit: float) -> Floats:
        """As `gains_at_most`, for some candidates and in float32. `nearest` is of every point."""
        if self._near is None or self._is_unresolvable(unit := self._squares(unit)):
            return np.full(len(which), np.inf)
        bits, is_near = np.unique(self._bits[which]), np.zeros(len(nearest), dtype=bool)
        for word in np.unique(bits // 64).tolist():
            is_near |= (
                self._near[word] & np.bitwise_or.reduce(1 << bits[bits // 64 == word] % 64) != 0
            )
        wanted = np.isin(np.arange(len(self.strips)) // self._span, bits)
        terms, sums = self._gain_terms(self._floor, unit), np.zeros(self.count)
        for some in self._batches(np.flatnonzero(is_near)):
            masks, squares = full_masks(len(some), len(wanted)), self._squares(nearest[some])
            near_masks.read_masks(self._near, some, self._span, masks)
            masks[:, ~wanted] = 0
            self.pairs += float32_sums.add_terms(
                self.strips,
                self.order,
                *self._rounded(some),
                squares,
                0 * squares,
                masks,
                terms,
                sums,
            )
        return sums[which]

    def _batches(self, rows: Ints) -> Iterator[Ints]:
        """Rows with one home need much the same strips, which fills the kernel's vectors."""
        rows = rows[np.argsort(self._homes[rows], kind="stable")]
        return (rows[start : start + self.batch] for start in range(0, len(rows), self.batch))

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
        if self._near is None or self._is_unresolvable(unit):
            return np.zeros(self.count)
        aside = None if certain else np.empty((self._words, len(rows)), np.int64)
        self._foreseen = None if aside is None else (rows, aside)
        return self._sums(rows, before, after, after, self._decrease_terms, unit, aside)

    def settle(self) -> None:
        """The points of the last `decreases_at_least` have moved as it supposed."""
        if self._foreseen is not None and self._near is not None:
            (rows, words), self._foreseen = self._foreseen, None
            self._near[:, rows] = words

    def losses(self, which: Ints, rows: Ints, nearest: Floats, unit: float) -> Floats:
        squares = self._squares(nearest), self._floor, self._squares(unit)
        return self.losses_at_least(which, rows, *squares)

    def _sums(
        self,
        rows: Ints,
        before: Floats,
        after: Floats,
        kept: Floats,
        kind: Callable[[float, float, float], float32_sums.Terms],
        unit: float,
        aside: Ints | None = None,
    ) -> Floats:
        """Also clears the bits of strips beyond `kept`, or puts the result `aside`."""
        terms = kind(self._floor, unit, grid := self._grid(unit))
        strips, step = (self._packed_strips, self._step) if grid else (self.strips, None)
        sums, near = np.zeros(self.count), self._near
        if near is None:
            near = np.zeros((self._words, len(self._points)), np.int64)
        for some in self._batches(rows):
            part, (points, places) = rows.searchsorted(some), self._rounded(some)
            masks = full_masks(len(some), len(strips))
            if self._near is not None:
                near_masks.read_masks(near, some, self._span, masks)
            elif not grid or PER_WORD > 2:  # only bytes are quicker than 16 bits
                masks = self.pruner.masks(points, places, before[part], terms)
            points = self._packed(points) if grid else points
            found = np.zeros((len(some), self._words * self._span), np.int64)
            levels, marks = (
                (before[part], after[part]),
                (self._near_below(kept[part], terms), found),
            )
            pairs = float32_sums.add_terms(
                strips, self.order, points, places, *levels, masks, terms, sums, *marks, step
            )
            self.pairs += len(some) * len(self.order) if self._near is None else pairs
            where, words = (some, near) if aside is None else (part, aside)
            near_masks.write_masks(found, where, self._span, words)
        self._near = near
        return sums

    def _near_below(self, squares: Floats, terms: float32_sums.Terms) -> Floats:
        t, rounding = abs(terms.shift), (self.d + 8) * U
        slack = 8 * t + (16 * rounding * terms.scale if terms.norms else 0.0)
        return np.minimum(squares / terms.unit * (1 + 8 * (t + rounding)) + slack, 1e38)
