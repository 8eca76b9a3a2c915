"""A table's numeric columns as their ranks, which no outlier can stretch."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rayfill.arrays import Floats, Ints

_SAMPLE = 4096  # rows that show whether a column is stretched
_TAIL = 0.05  # the share of the rows in each tail
_STRETCHED = 0.2  # a column is stretched if all other rows lie in this share of its range


@dataclass(frozen=True, eq=False)
class Ranks:
    """One column's mid-ranks, scaled to [0, 1]. Other values are interpolated between them.

    Beyond the column's range, a whole range counts as 1. So distinct values stay distinct.
    """

    values: Floats
    ranks: Floats

    @classmethod
    def of(cls, column: Floats, tolerance: float) -> Self:
        """Values within `tolerance` of the next are tied."""
        values, counts = np.unique(column, return_counts=True)
        tie = np.cumsum(np.diff(values, prepend=values[0]) > tolerance)
        counts = np.bincount(tie, counts)
        ranks = np.cumsum(counts) - counts / 2
        return cls(values, (ranks[tie] - ranks[0]) / (np.ptp(ranks) or 1.0))

    def __call__(self, column: Floats) -> Floats:
        return _extended(column, self.values, self.ranks)

    def inverse(self, ranks: Floats) -> Floats:
        return _extended(ranks, self.ranks, self.values)


def _extended(x: Floats, known: Floats, images: Floats) -> Floats:
    beyond = (x - x.clip(known[0], known[-1])) / (known[-1] - known[0] or 1.0)
    return np.interp(x, known, images) + beyond * (images[-1] - images[0])


def sampled_rows(count: int) -> Ints:
    if count <= _SAMPLE:
        return np.arange(count)
    return (np.random.PCG64(0).random_raw(_SAMPLE) % count).astype(np.int64)


def stretched_columns(points: Floats, columns: Ints, span: Floats) -> Ints:
    """Those of `columns` whose range is mostly due to a few rows."""
    if len(points) < 1 / _TAIL:
        return columns[:0]
    sample = points[sampled_rows(len(points))][:, columns]
    low, high = np.quantile(sample, [_TAIL, 1 - _TAIL], axis=0, method="nearest")
    return columns[(high > low) & (high - low < _STRETCHED * span[columns])]
