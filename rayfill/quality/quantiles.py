"""Exact order statistics of many distances, in memory that does not grow with their number.

Each size has a window that should hold its quantile. A pass over the test points counts the
distances under the window, bins those in it and, if they are few, lists them. A list gives the
quantile; otherwise the right bin is the next window. The first windows come from a pilot sample,
so one pass is usually enough. When the list fills up, the points seen so far serve as a larger
pilot, and it is thinned to the likely bins. A wrong guess costs passes, and never changes the
answer.
"""

import math
from fractions import Fraction

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.geometry.point_set import PointSet
from rayfill.kernels.quality.trajectory import Tally, gather_keys, thin_spells
from rayfill.quality.prefixes import Prefixes

MAX_SPELLS = 2**21
_TOP = int(np.float64(np.inf).view(np.int64))


def quantile_rank(alpha: float, count: int) -> int:
    """⌈αN⌉ for the fraction that `alpha` stands for: in floating point, 0.07 * 100 exceeds 7."""
    return max(1, math.ceil(Fraction(alpha).limit_denominator(10**9) * count))


class Windows:
    """Per size, a range of keys in which to look for the `rank`-th smallest of `count`.

    Of those, the `corners` are no fair sample.
    """

    def __init__(self, low: Ints, high: Ints, rank: int, count: int, corners: int) -> None:
        self.rank, self.count, self.corners = rank, count, corners
        self.bins = int(np.clip(2**18 // len(low), 16, 256))
        self.low, self.high = low, high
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

    def make_room(self, tally: Tally, listed: Ints, seen: int, room: int) -> None:
        """Thin the list of a tally of `seen` points, if it lacks room for so many more spells.

        `listed` has each size's least and largest key between which the list is whole.
        """
        found, share = int(tally.found[0]), self.rank / self.count
        if not found <= len(tally.spells) < found + room:
            return
        margin = _margin(seen, share) + self.corners
        # For each size and bin, the points up to the bin's end.
        totals = (seen - np.cumsum(tally.reached)[:-1])[:, None] + np.cumsum(tally.bins, axis=1)
        top = (self.high - self.low) >> tally.shift
        first, last = (
            self.low + (np.minimum((totals < rank).sum(axis=1), top) << tally.shift)
            for rank in (seen * share - margin, seen * share + margin)
        )
        last += np.minimum((1 << tally.shift) - 1, self.high - last)
        np.maximum(listed[0], first, out=listed[0])
        np.minimum(listed[1], last, out=listed[1])
        found = thin_spells(tally.spells[:found], *listed)
        # A list that stays nearly full would be thinned again and again, so it is given up.
        tally.found[0] = found if found <= 0.9 * len(tally.spells) else len(tally.spells) + 1

    def narrow(self, tally: Tally, listed: Ints) -> None:
        """Take in the tally of a whole pass. `listed` is as in `make_room`."""
        ranks = self.rank - self.count + np.cumsum(tally.reached)[:-1]  # within the windows
        totals = np.cumsum(tally.bins, axis=1)
        under, over = ranks < 1, ranks > totals[:, -1]
        chosen = np.arange(len(ranks)), np.argmax(totals >= ranks[:, None], axis=1)
        start = self.low + (chosen[1] << tally.shift)
        low = np.maximum(start, tally.least)
        high = start + np.minimum((1 << tally.shift) - 1, tally.most - start)
        high[under | over] = -1
        wanted = (low < high) & (listed[0] <= low) & (high <= listed[1])
        counts = np.where(wanted, tally.bins[chosen], 0)
        if tally.found[0] <= len(tally.spells) and counts.sum() <= MAX_SPELLS:
            spells = tally.spells[: tally.found[0]]
            keys = _sorted_keys(spells, low, np.where(wanted, high, -1), counts)
            # A size's keys end at its running count, and the last has the rank of its bin's total.
            places = np.cumsum(counts) - 1 - (totals[chosen] - ranks)
            low[wanted] = high[wanted] = keys[places[wanted]]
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


def _margin(count: float, share: float) -> float:
    """Four standard errors of how many of `count` points are in a share, and some to spare."""
    return 4 * math.sqrt(count * share * (1 - share)) + 4


def guess(prefixes: Prefixes, pilot: PointSet, share: float) -> tuple[Ints, Ints]:
    """Windows that reach a margin either side of the pilot's quantiles."""
    count, sizes = len(pilot), prefixes.sizes
    margin = _margin(count, share)
    first, last = math.floor(count * share - margin), math.ceil(count * share + margin)
    # Look at sizes about 5% apart, or closer if the windows are narrower. Those between take the
    # wider ends of their neighbours.
    density = 20 * max(math.sqrt(count) / 64, 1)
    looked = sizes[np.unique(np.floor(density * np.log(sizes)), return_index=True)[1]]
    looked = np.union1d(looked, sizes[-1])
    low, high = np.zeros(len(looked), dtype=np.int64), np.full(len(looked), _TOP)
    for s, nearest in enumerate(prefixes.squares_at(pilot, looked)):
        keys = nearest.view(np.int64)
        if first >= 0:
            keys = np.partition(keys, first)[first:]
            low[s] = keys[0]
        if last < count:
            high[s] = np.partition(keys, last - max(first, 0))[last - max(first, 0)]
    return low[np.searchsorted(looked, sizes)], high[np.searchsorted(looked, sizes, "right") - 1]


def _sorted_keys(spells: Ints, low: Ints, high: Ints, counts: Ints) -> Ints:
    """The `counts` keys from `low` to `high`, in order of size and then of key."""
    keys = np.empty(counts.sum(), dtype=np.int64)
    gather_keys(spells, low, high, np.cumsum(counts) - counts, keys)
    return keys[np.lexsort((keys, np.repeat(np.arange(len(counts)), counts)))]
