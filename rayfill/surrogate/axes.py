"""A domain in the coordinates that length scales refer to."""

import copy
import math
from typing import Self

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import Coordinates, Domain, Factor
from rayfill.surrogate.outside import Embedding, own_embeddings

_MAX_OFFSET = 100.0  # in ranges; a point farther out tells nothing, and would cost digits


class Axes:
    """Called on points, gives metric coordinates that are centred, with a range of 1 per factor.

    Attributes
    ----------
    groups
        The length scale that each coordinate has, from 0 to `count`. A factor's coordinates share
        one. If the domain's coordinates mix its factors, they all do.
    factors
        The factor of each length scale, or None if they are mixed.
    own
        By factor, the embedding that `for_runs` put in place of the domain's.
    """

    def __init__(self, domain: Domain) -> None:
        self._metric = Coordinates(domain)
        lower, upper = self._metric.scaled_box
        self._varying = np.flatnonzero(upper > lower)
        owners = domain.geometry.axis_factors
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
        self.own: dict[int, Embedding] = {}
        self._kept = np.arange(len(self.groups))  # the domain's coordinates that are in use
        self._stretch = np.ones(len(self.groups))

    def __call__(self, points: Floats) -> Floats:
        offsets = self._offsets(points) / self._stretch
        return np.ascontiguousarray(offsets.clip(-_MAX_OFFSET, _MAX_OFFSET))

    def _offsets(self, points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            offsets = (self._metric(points)[:, self._varying] - self._centre) / self._widths
            own = [embed(points[:, factor]) for factor, embed in self.own.items()]
        return np.hstack([offsets[:, self._kept], *own])

    def for_runs(
        self, domain: Domain, factors: tuple[Factor, ...], runs: Floats, probes: Floats
    ) -> Self:
        """Axes that also tell apart `runs` outside the domain. Runs inside it change nothing.

        `factors` have the labels of the runs, and `probes` are points of the domain.
        """
        wider = copy.copy(self)
        wider.own = own_embeddings(domain, factors, runs, probes, self._offsets)
        # Mixed coordinates keep their one length scale, under a number that no factor has.
        owners = self.groups - 1 if self.factors is None else self.factors[self.groups]
        wider._kept = np.flatnonzero(~np.isin(owners, list(wider.own)))
        added = [np.full(embed(runs[:, j]).shape[1], j) for j, embed in wider.own.items()]
        owners, wider.groups = np.unique(
            np.concatenate([owners[wider._kept], *added]), return_inverse=True
        )
        wider.factors, wider.count = None if self.factors is None else owners, len(owners)
        offsets = np.abs(wider._offsets(runs))
        stretches = [_stretch(offsets[:, wider.groups == g]) for g in range(wider.count)]
        wider._stretch = np.array(stretches)[wider.groups]
        return wider

    def is_apart(self, runs: Floats, probes: Floats) -> Bools:
        """Whether each run differs from all `probes` in a factor that has its `own` embedding."""
        apart = np.zeros(len(runs), dtype=bool)
        for factor, embed in self.own.items():
            found, inside = embed(runs[:, factor]), embed(probes[:, factor])
            apart |= (np.abs(found - found.clip(inside.min(0), inside.max(0))) > 1e-6).any(axis=1)
        return apart


def _stretch(offsets: Floats) -> float:
    """How many times wider than the domain the runs are spread. One wild run does not count.

    The prior of a length scale is relative to this width.
    """
    reach = offsets.max(axis=1)
    far = reach[(reach > 1) & np.isfinite(reach)]
    return 2 * float(np.quantile(far, 0.5, method="lower")) if len(far) > 1 else 1.0
