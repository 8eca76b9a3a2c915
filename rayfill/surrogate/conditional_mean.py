"""The mean of an output given one factor, where the other factors cannot be held fixed.

It is a least-squares fit over a sample of the domain: a value for each level of the factor, or a
linear spline if the levels are too many.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rayfill.arrays import Floats

_POINTS_PER_KNOT = 4


@dataclass(frozen=True, eq=False)
class ConditionalMean:
    levels: Floats  # the last is NaN if the factor is inactive in some points
    basis: Floats  # by point and level
    is_spline: bool

    @classmethod
    def of(cls, column: Floats, categorical: bool, most: int) -> Self:
        """With at most `most` levels, unless it is `categorical`."""
        values, codes = np.unique(column, return_inverse=True)
        if categorical or len(values) <= min(most, max(len(column) // 3, 2)):
            return cls(values, np.equal.outer(codes, np.arange(len(values))) * 1.0, False)
        active = ~np.isnan(column)
        count = int(np.clip(active.sum() // _POINTS_PER_KNOT, 3, most))
        knots = np.unique(np.quantile(column[active], np.linspace(0, 1, count), method="nearest"))
        hats = [np.where(active, np.interp(column, knots, row), 0) for row in np.eye(len(knots))]
        if active.all():
            return cls(knots, np.column_stack(hats), True)
        return cls(np.append(knots, np.nan), np.column_stack([*hats, ~active]), True)

    def fit(self, values: Floats) -> tuple[Floats, Floats]:
        """The mean at each level, and the residuals, of values at the sample's first points.

        They are indexed [..., point, component].
        """
        basis = self.basis[: values.shape[-2]]
        means = np.linalg.pinv(basis) @ values
        return means, values - basis @ means

    @property
    def leverages(self) -> Floats:
        """The variance of each level's mean, over that of the residuals."""
        return np.array(np.linalg.pinv(self.basis.T @ self.basis).diagonal(), np.float64)
