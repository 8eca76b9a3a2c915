"""Exact order statistics of many distances, in memory that does not grow with their number.

Each size has a window that should hold its quantile. A pass over the test points counts the
distances under the window, bins those in it and, if they are few, lists them. A list gives the
quantile; otherwise the right bin is the next window. The first windows come from a pilot sample,
so one pass is usually enough. A wrong guess costs passes and never changes the answer.
"""

import math
from fractions import Fraction

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.nearest import approach
from rayfill.kernels.trajectory import Tally
from rayfill.quality.prefixes import Prefixes, as_columns

MAX_SPELLS = 2**21
_TOP = int(np.float64(np.inf).view(np.int64))


def quantile_rank(alpha: float, count: int) -> int:
    """⌈αN⌉ for the fraction that `alpha` stands for: in floating point, 0.07 * 100 exceeds 7."""
    return max(1, math.ceil(Fraction(alpha).limit_denominator(10**9) * count))


class Windows:
    """Per size, a range of keys in which to look for the `rank`-th smallest of `count`."""

    def __init__(self, prefixes: Prefixes, pilot: Floats, rank: int, count: int) -> None:
        self.rank, self.count = rank, count
        self.bins = int(np.clip(2**18 // len(prefixes.sizes), 16, 256))
        self.low, self.high = _guess(prefixes, pilot, rank / count)
        self.done = False

    @property
    def squares(self) -> Floats:
        """The quantiles, once `done`."""
        return self.low.view(np.float64)

    def new_tally(self, room: int, radii: Floats) -> Tally:
        count = len(self.low)
        shift = np.frexp((self.high - self.low) // self.bins)[1].astype(np.int64)
        return Tally(
            low=self.low.copy(),
            high=self.high.copy(),
            shift=shift,
            reached=np.zeros(count + 1, dtype=np.int64),
            bins=np.zeros((count, self.bins), dtype=np.int64),
            least=np.full(count, _TOP),
            most=np.zeros(count, dtype=np.int64),
            spells=np.empty((room, 3), dtype=np.int64),
            found=np.zeros(1, dtype=np.int64),
            radii=radii.copy(),
            within=np.zeros((count + 1, len(radii) + 1), dtype=np.int64),
        )

    def narrow(self, tally: Tally) -> None:
        """Take in the tally of a whole pass."""
        ranks = self.rank - self.count + np.cumsum(tally.reached)[:-1]  # within the windows
        totals = np.cumsum(tally.bins, axis=1)
        under, over = ranks < 1, ranks > totals[:, -1]
        inside = ~under & ~over
        start = self.low + (np.argmax(totals >= ranks[:, None], axis=1) << tally.shift)
        low = np.maximum(start, tally.least)
        high = start + np.minimum((1 << tally.shift) - 1, tally.most - start)
        if tally.found[0] <= len(tally.spells):
            wanted = inside & (low < high)
            keys = _select(tally.spells[: tally.found[0]], ranks, wanted)
            low[wanted] = high[wanted] = keys[wanted]
        low = np.select([under, over], [0, self.high + 1], low)
        high = np.select([under, over], [self.low - 1, _TOP], high)
        # Quantiles never grow with the size.
        self.low = np.maximum.accumulate(low[::-1])[::-1].copy()
        self.high = np.minimum.accumulate(high)
        self.done = bool((self.low == self.high).all())


def add_tally(total: Tally, part: Tally) -> None:
    """Add counts, in any order. If either list of spells overflows, so does the total's."""
    for name in "reached", "bins", "within":
        getattr(total, name)[...] += getattr(part, name)
    np.minimum(total.least, part.least, out=total.least)
    np.maximum(total.most, part.most, out=total.most)
    start, count = total.found[0], part.found[0]
    if count <= len(part.spells) and start + count <= len(total.spells):
        total.spells[start : start + count] = part.spells[:count]
        total.found[0] += count
    else:
        total.found[0] = len(total.spells) + 1


def _guess(prefixes: Prefixes, pilot: Floats, share: float) -> tuple[Ints, Ints]:
    """Windows that reach four standard errors either side of the pilot's quantiles."""
    count, sizes = len(pilot), prefixes.sizes
    margin = 4 * math.sqrt(count * share * (1 - share)) + 4
    first, last = math.floor(count * share - margin), math.ceil(count * share + margin)
    low, high = np.zeros(len(sizes), dtype=np.int64), np.full(len(sizes), _TOP)
    columns, nearest, scratch = as_columns(pilot), np.full(count, np.inf), np.empty(count)
    for s, added in enumerate(np.split(prefixes.design, sizes[:-1])):
        approach(columns, added, scratch, nearest)
        keys = nearest.view(np.int64)
        if first >= 0:
            keys = np.partition(keys, first)[first:]
            low[s] = keys[0]
        if last < count:
            high[s] = np.partition(keys, last - max(first, 0))[last - max(first, 0)]
    return low, high


def _select(spells: Ints, ranks: Ints, wanted: np.ndarray) -> Ints:
    """For each size wanted, the key of its rank among the spells that span it."""
    spells = spells[np.argsort(spells[:, 1])]
    started = np.searchsorted(spells[:, 1], np.arange(len(ranks)), side="right")
    result = np.zeros(len(ranks), dtype=np.int64)
    keys, ends, taken = spells[:0, 0], spells[:0, 2], 0
    for s in np.flatnonzero(wanted):
        new, taken = spells[taken : started[s]], started[s]
        keys, ends = np.concatenate([keys, new[:, 0]]), np.concatenate([ends, new[:, 2]])
        alive = ends > s
        keys, ends = keys[alive], ends[alive]
        result[s] = np.partition(keys, ranks[s] - 1)[ranks[s] - 1]
    return result
