"""Exact order statistics of many distances, in memory that does not grow with their number.

This is selection by histogram. Each size has a search interval that should contain its quantile. A
pass over the test points counts the distances below the interval, and bins those in it. If those
are few it also lists them, and the list gives the quantile. Otherwise the bin that contains the
quantile is the next interval.

The first intervals come from a pilot sample, so one pass is usually enough. When the list fills up,
the points seen so far serve as a larger pilot, and only the likely bins stay listed. A wrong guess
costs passes, but never changes the answer.
"""

import math
from fractions import Fraction

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.geometry.point_set import PointSet
from rayfill.kernels.quality.prefix_statistics import Histogram, filter_segments, gather_keys
from rayfill.quality.prefixes import Prefixes

_MAX_KEY = int(np.float64(np.inf).view(np.int64))


def quantile_rank(alpha: float, count: int) -> int:
    """⌈αN⌉ for the fraction that `alpha` stands for: in floating point, 0.07 * 100 exceeds 7."""
    return max(1, math.ceil(Fraction(alpha).limit_denominator(10**9) * count))


class QuantileSearch:
    """For each size, an interval of keys in which to look for the `rank`-th smallest of `count`.

    `corners` of the points are corners of the domain, and so not a random sample.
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

    def new_histogram(self, capacity: int, radii: Floats) -> Histogram:
        count = len(self.low)
        shift = np.frexp((self.high - self.low) // self.bins)[1].astype(np.int64)
        return Histogram(
            low=self.low.copy(),
            high=self.high.copy(),
            shift=shift,
            at_or_above=np.zeros(count + 1, dtype=np.int64),
            bins=np.zeros((count, self.bins), dtype=np.int64),
            min_key=np.full(count, _MAX_KEY),
            max_key=np.zeros(count, dtype=np.int64),
            segments=np.empty((capacity, 3), dtype=np.int64),
            segment_count=np.zeros(1, dtype=np.int64),
            radii=radii.copy(),
            cdf_counts=np.zeros((count + 1, len(radii) + 1), dtype=np.int64),
        )

    def shrink_list(
        self, histogram: Histogram, listed_range: Ints, seen: int, incoming: int
    ) -> None:
        """If `incoming` segments would overflow the list, drop those outside the likely bins.

        `seen` points are in the histogram so far. `listed_range` has each size's smallest and
        largest key between which the list is complete.
        """
        found, share = int(histogram.segment_count[0]), self.rank / self.count
        if not found <= len(histogram.segments) < found + incoming:
            return
        margin = _margin(seen, share) + self.corners
        below = seen - np.cumsum(histogram.at_or_above)[:-1]
        totals = below[:, None] + np.cumsum(histogram.bins, axis=1)  # up to each bin's end
        top = (self.high - self.low) >> histogram.shift
        first, last = (
            self.low + (np.minimum((totals < rank).sum(axis=1), top) << histogram.shift)
            for rank in (seen * share - margin, seen * share + margin)
        )
        last += np.minimum((1 << histogram.shift) - 1, self.high - last)
        np.maximum(listed_range[0], first, out=listed_range[0])
        np.minimum(listed_range[1], last, out=listed_range[1])
        found = filter_segments(histogram.segments[:found], *listed_range)
        # A list that stays nearly full would be filtered at every task, so mark it as overflowed.
        histogram.segment_count[0] = (
            found if found <= 0.9 * len(histogram.segments) else len(histogram.segments) + 1
        )

    def narrow(self, histogram: Histogram, listed_range: Ints) -> None:
        """Narrow the intervals after a whole pass. `listed_range` is as in `shrink_list`."""
        # Each quantile's rank among the keys from its interval's low end up.
        ranks = self.rank - self.count + np.cumsum(histogram.at_or_above)[:-1]
        totals = np.cumsum(histogram.bins, axis=1)
        under, over = ranks < 1, ranks > totals[:, -1]
        chosen = np.arange(len(ranks)), np.argmax(totals >= ranks[:, None], axis=1)
        start = self.low + (chosen[1] << histogram.shift)
        low = np.maximum(start, histogram.min_key)
        high = start + np.minimum((1 << histogram.shift) - 1, histogram.max_key - start)
        high[under | over] = -1
        wanted = (low < high) & (listed_range[0] <= low) & (high <= listed_range[1])
        counts = np.where(wanted, histogram.bins[chosen], 0)
        if max(histogram.segment_count[0], counts.sum()) <= len(histogram.segments):
            segments = histogram.segments[: histogram.segment_count[0]]
            keys = _sorted_keys(segments, low, np.where(wanted, high, -1), counts)
            # A size's keys end at its running count, and the last has the rank of its bin's total.
            places = np.cumsum(counts) - 1 - (totals[chosen] - ranks)
            low[wanted] = high[wanted] = keys[places[wanted]]
        low = np.select([under, over], [0, self.high + 1], low)
        high = np.select([under, over], [self.low - 1, _MAX_KEY], high)
        # Quantiles never grow with the size.
        self.low = np.maximum.accumulate(low[::-1])[::-1].copy()
        self.high = np.minimum.accumulate(high)
        self.done = bool((self.low == self.high).all())


def add_histogram(total: Histogram, part: Histogram) -> None:
    """Add counts, in any order. If either list of segments overflowed, so does the total's."""
    for name in "at_or_above", "bins", "cdf_counts":
        getattr(total, name)[...] += getattr(part, name)
    np.minimum(total.min_key, part.min_key, out=total.min_key)
    np.maximum(total.max_key, part.max_key, out=total.max_key)
    start, count = total.segment_count[0], part.segment_count[0]
    if count <= len(part.segments) and start + count <= len(total.segments):
        total.segments[start : start + count] = part.segments[:count]
        total.segment_count[0] += count
    else:
        total.segment_count[0] = len(total.segments) + 1


def _margin(count: float, share: float) -> float:
    """Four standard deviations of a binomial count, plus a little for small counts."""
    return 4 * math.sqrt(count * share * (1 - share)) + 4


def pilot_intervals(prefixes: Prefixes, pilot: PointSet, share: float) -> tuple[Ints, Ints]:
    """Search intervals that extend a margin to either side of the pilot's quantiles."""
    count, sizes = len(pilot), prefixes.sizes
    margin = _margin(count, share)
    first, last = math.floor(count * share - margin), math.ceil(count * share + margin)
    # Use sizes about 5% apart, or closer if the intervals are narrower. A size between two of them
    # takes the outer ends of their intervals.
    density = 20 * max(math.sqrt(count) / 64, 1)
    sampled_sizes = sizes[np.unique(np.floor(density * np.log(sizes)), return_index=True)[1]]
    sampled_sizes = np.union1d(sampled_sizes, sizes[-1])
    low, high = np.zeros(len(sampled_sizes), dtype=np.int64), np.full(len(sampled_sizes), _MAX_KEY)
    for s, nearest in enumerate(prefixes.squares_at(pilot, sampled_sizes)):
        keys = nearest.view(np.int64)
        if first >= 0:
            keys = np.partition(keys, first)[first:]
            low[s] = keys[0]
        if last < count:
            high[s] = np.partition(keys, last - max(first, 0))[last - max(first, 0)]
    return low[np.searchsorted(sampled_sizes, sizes)], high[
        np.searchsorted(sampled_sizes, sizes, "right") - 1
    ]


def _sorted_keys(segments: Ints, low: Ints, high: Ints, counts: Ints) -> Ints:
    """The `counts` keys from `low` to `high`, in order of size and then of key."""
    keys = np.empty(counts.sum(), dtype=np.int64)
    gather_keys(segments, low, high, np.cumsum(counts) - counts, keys)
    return keys[np.lexsort((keys, np.repeat(np.arange(len(counts)), counts)))]
