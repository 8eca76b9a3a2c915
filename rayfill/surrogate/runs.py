"""The results of one output, with replicates pooled and in an order of their own."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rayfill.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Runs:
    """Distinct encoded points. Their means are scaled to the unit interval, by `low` and `span`."""

    points: Floats
    means: Floats
    counts: Floats
    scatter: Floats  # the sum of squares about each mean
    low: float
    span: float
    of_rows: Ints  # which of them each of the user's rows is

    @classmethod
    def of(cls, points: Floats, values: Floats) -> Self:
        """The order of the rows changes no digit."""
        distinct, of_rows = np.unique(points, axis=0, return_inverse=True)
        order = np.lexsort((values, of_rows))
        group, unit = of_rows[order], float(np.abs(values).max()) or 1.0
        values, counts = values[order] / unit, np.bincount(of_rows).astype(np.float64)
        first = values[group.searchsorted(np.arange(len(distinct)))]
        means = first + np.bincount(group, values - first[group]) / counts
        low, span = means.min(), np.ptp(means) or np.ptp(values) or 1.0
        scatter = np.bincount(group, ((values - means[group]) / span) ** 2).astype(np.float64)
        if not scatter.any():  # a simulator that was run again has told nothing new
            counts[:] = 1
        return cls(
            distinct, (means - low) / span, counts, scatter, low * unit, span * unit, of_rows
        )

    def __len__(self) -> int:
        return len(self.means)

    def subset(self, rows: Ints | Bools) -> Self:
        arrays = ("points", "means", "counts", "scatter")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def mean_square(self, predictions: Floats | float) -> float:
        """The mean squared error of every replicate, in units of `span`."""
        squares = self.counts @ (self.means - predictions) ** 2 + self.scatter.sum()
        return float(squares / self.counts.sum())

    @property
    def variance(self) -> float:
        return self.mean_square(float(self.counts @ self.means / self.counts.sum()))

    @property
    def pure_error(self) -> float:
        """The variance among replicates; 0 if there are none."""
        return float(self.scatter.sum() / max(self.counts.sum() - len(self), 1))
