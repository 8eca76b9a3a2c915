"""For each quadrature point, the candidates that are nearer to it than the design is.

As many lists are kept as fit in memory. The other points' distances are recomputed. Lists shorten
as the design grows, which frees memory for more of them.

Why the bounds hold: a listed distance is within a relative `error` of the true one, give or take
`TINY`. It is biased by that much in the safe direction. Everything else is float64, and `rounding`
covers its error. So a bound is loose only by a share of the cost that a candidate *leaves* at each
point. In a tight cluster that is almost nothing.
"""

from collections.abc import Iterator

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.geometry.base import BLOCK_PAIRS, Geometry, Prepared
from rayfill.kernels.greedy import near_lists
from rayfill.kernels.greedy.near_lists import TINY
from rayfill.kernels.simd import LANES

BATCH = 512  # points or candidates that are copied at once
_ENTRY_BYTES = 8
PAIR_BYTES = 24  # of working space, for each pair that is computed at once
_MAX_PAIRS = 2**22
KEEP_ALL_FROM = 2e-8  # seconds for a pair, at which even the first pick's block is worth keeping
_SEARCH_SECONDS = 5e-8  # to look for a candidate in a list


def row_bytes(candidates: int) -> int:
    """The most bytes that a point can use. A quarter of them is working space."""
    return _ENTRY_BYTES * candidates * 4 // 3 + 8


class _Lists:
    """Storage for `size` entries, in the layout of `kernels.greedy.near_lists`."""

    def __init__(self, points: int, size: int) -> None:
        self.spans = np.zeros((points, 2), dtype=np.int64)
        self.stored = np.zeros(points, dtype=bool)
        # Pages that are never written take no memory.
        self.indices = np.zeros(size + LANES, dtype=np.int32)
        self.values = np.zeros(size + LANES, dtype=np.float32)
        self.size, self.used = size, 0

    @property
    def entries(self) -> int:
        return int(np.diff(self.spans).sum())

    def reserve(self, count: int) -> bool:
        if self.used + count > self.size and self.entries + count <= 0.9 * self.size:
            rows = np.flatnonzero(self.stored)
            rows = rows[np.argsort(self.spans[rows, 0], kind="stable")]
            self.used = near_lists.compact(rows, self.spans, self.indices, self.values)
        return self.used + count <= self.size

    def add(self, rows: Ints, block: Floats, cutoff: Floats, scale: float) -> None:
        arrays = self.spans, self.indices, self.values
        self.used = near_lists.list_near(block, cutoff, scale, rows, *arrays, self.used)
        self.stored[rows] = True


class NeighbourLists:
    """Bounds on sums over `points` for all `candidates`, using `memory` bytes.

    Distances are listed as shares of `length`, which keeps them within float32's range.
    """

    def __init__(
        self,
        geometry: Geometry,
        points: Prepared,
        candidates: Prepared,
        m: float,
        floor: float,
        length: float,
        memory: int,
    ) -> None:
        self.geometry, self.points, self.candidates = geometry, points, candidates
        self.m, self.floor, self.length = m, floor, length
        # Large blocks make matrix products faster, but lists save more.
        spare = min(memory // 4 // PAIR_BYTES, _MAX_PAIRS - BLOCK_PAIRS)
        self.at_once = BLOCK_PAIRS + spare
        size = min((memory - spare * PAIR_BYTES) // _ENTRY_BYTES, len(points) * len(candidates))
        self.lists = _Lists(len(points), size)
        self.error = 2.0**-22
        self.rounding = 1e-12 + (m + len(points)) * 1e-15
        self.pairs = 0

    def pass_pairs(self, nearest: Floats) -> float:
        """What a pass would cost, in pairs computed."""
        missing = np.count_nonzero(~self.lists.stored[nearest > self.floor])
        return missing * len(self.candidates) + self.lists.entries * 2e-9 / self.geometry.seconds

    def affected(self, which: Ints) -> Iterator[tuple[Ints, Ints | None]]:
        """Positions in `which`, and the points that those may bring nearer; None for all."""
        for start in range(0, len(which), BATCH):
            part = np.arange(start, min(start + BATCH, len(which)))
            yield part, self.affected_points(which[part])

    def start(self, rows: Ints, nearest: Floats, unit: float) -> None:
        """Lists are made as their points move."""

    def settle(self) -> None:
        """Lists are quick to read, so they may wait for their points' next move."""

    def affected_points(self, which: Ints) -> Ints | None:
        """The points that these candidates may bring nearer. None if a full scan is cheaper."""
        if len(which) * _SEARCH_SECONDS > self.geometry.seconds_per_row(len(which)):
            return None
        marks = ~self.lists.stored
        for candidate in which:
            if 4 * np.count_nonzero(marks) > len(marks):
                return None
            near_lists.mark_containing(self.lists.spans, self.lists.indices, candidate, marks)
        return np.flatnonzero(marks)

    def gains_at_most(self, rows: Ints, nearest: Floats, unit: float) -> Floats:
        """Upper bounds on what each candidate saves at the points `rows`."""
        base = (nearest / unit) ** self.m * (1 + self.rounding) + 1e-290  # as a cost may underflow
        sums = self._savings(rows, nearest, nearest, base, base, unit, side=-1)
        return sums * (1 + self.rounding)

    def decreases_at_least(
        self, rows: Ints, before: Floats, after: Floats, unit: float, certain: bool = True
    ) -> Floats:
        """Lower bounds on how much each gain falls as the points `rows` come nearer.

        If they are `certain` to, the lists forget the candidates that are then too far.
        """
        base = (before / unit) ** self.m * (1 - self.rounding) - 1e-290
        width = np.maximum(base - (after / unit) ** self.m, 0)
        kept = after if certain else before
        return self._savings(rows, before, kept, base, width, unit, side=1) * (1 - self.rounding)

    def losses(self, which: Ints, rows: Ints, nearest: Floats, unit: float) -> Floats:
        """Lower bounds on the cost that the candidates `which` leave at the points `rows`."""
        whole = 2 * len(which) > len(self.candidates)
        others = self.candidates if whole else self.candidates[which]
        sums = np.zeros(-(-len(others) // LANES) * LANES)
        for part, block in self._blocks(rows, others, nearest):
            near_lists.add_losses(block, nearest[part], 1 - self.error, unit, self.m, sums)
            if (
                whole
                and self.geometry.seconds > KEEP_ALL_FROM
                and not self.lists.stored[rows[part]].any()
            ):
                self._store(rows[part], block, self._widened(nearest[part]))
        return (sums[which] if whole else sums[: len(which)]) * (1 - self.rounding)

    def _widened(self, nearest: Floats) -> Floats:
        """A listed distance of this much or more is truly no less than `nearest`."""
        return nearest * (1 + 2 * self.error) + 2 * TINY * self.length

    def _blocks(
        self, rows: Ints, others: Prepared, cutoff: Floats
    ) -> Iterator[tuple[slice, Floats]]:
        step = min(max(self.at_once // len(others), 1), 1024)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            block = self.geometry.within(self.points[rows[part]], others, cutoff[part])
            self.pairs += block.size
            yield part, block

    def _store(self, rows: Ints, block: Floats, cutoff: Floats) -> bool:
        if fits := self.lists.reserve(near_lists.count_near(block, cutoff)):
            self.lists.add(rows, block, cutoff, 1 / self.length)
        return fits

    def _savings(
        self,
        rows: Ints,
        before: Floats,
        after: Floats,
        base: Floats,
        width: Floats,
        unit: float,
        side: int,
    ) -> Floats:
        """Sums of clip(base - cost, 0, width), with costs too high if `side` is 1."""
        sums, scale = np.zeros(len(self.candidates)), self.length / unit
        terms = scale * (1 + side * self.error), scale * side * TINY, self.floor / unit, self.m
        kept = self._widened(after) / self.length

        def add(lists: _Lists, points: Ints, at: Ints) -> None:
            arrays = points, lists.spans, lists.indices, lists.values
            self.pairs += near_lists.add_savings(
                *arrays, base[at], width[at], kept[at], *terms, sums
            )

        stored = self.lists.stored[rows]
        add(self.lists, rows[stored], np.flatnonzero(stored))
        missing = np.flatnonzero(~stored)
        for part, block in self._blocks(rows[missing], self.candidates, before[missing]):
            at = missing[part]
            cutoff = self._widened(before[at])
            if self._store(rows[at], block, cutoff):
                add(self.lists, rows[at], at)
            else:
                temporary = _Lists(len(at), block.size)
                temporary.add(np.arange(len(at)), block, cutoff, 1 / self.length)
                add(temporary, np.arange(len(at)), at)
        return sums
