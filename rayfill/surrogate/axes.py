"""A domain in the coordinates that length scales refer to."""

import math

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.distance import Metric

_FARTHEST = 100.0  # ranges: a given point beyond this tells nothing, and would cost digits


class Axes:
    """Called on points, gives metric coordinates that are centred, with a range of 1 per factor.

    Attributes
    ----------
    groups
        The length scale that each coordinate has, from 0 to `count`. A factor's coordinates share
        one. If the domain's coordinates mix its factors, they all do.
    factors
        The factor of each length scale, or None if they are mixed.
    """

    def __init__(self, domain: Domain) -> None:
        self._metric = Metric.exact(domain, domain.diameter)
        lower, upper = self._metric.box
        self._varying = np.flatnonzero(upper > lower)
        owners = domain.axis_factors
        mixed = owners is None
        owners = np.zeros(len(lower), dtype=np.int64) if owners is None else owners
        factors, self.groups = np.unique(owners[self._varying], return_inverse=True)
        self.factors: Ints | None = None if mixed else factors
        self.count = len(factors)
        widths = np.zeros(self.count)
        np.maximum.at(widths, self.groups, (upper - lower)[self._varying])
        if not mixed:
            widths[np.bincount(self.groups) > 1] *= math.sqrt(2)  # two labels differ on two axes
        self._centre, self._widths = ((lower + upper) / 2)[self._varying], widths[self.groups]

    def __call__(self, points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            offsets = (self._metric(points)[:, self._varying] - self._centre) / self._widths
        return np.ascontiguousarray(offsets.clip(-_FARTHEST, _FARTHEST))
