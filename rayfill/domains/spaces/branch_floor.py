"""A least share of runs for each branch of a space with conditional factors.

A branch with few factors is soon covered, so by distance alone it might get a single run, from
which nothing can be learnt about it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.point_sets import PointSet
from rayfill.domains.rejection import first_rows

_PART = 3  # a branch gets at least a third of an even share, rounded down
_MAX_VALUES = 2**24  # candidates times factors, which are all looked at


@dataclass(frozen=True, eq=False)
class BranchFloor:
    """A branch is the set of runs that have the same factors."""

    branches: Ints  # of each candidate
    new: Bools  # whether it differs from the given points and from earlier candidates
    had: Ints  # the given points in each branch

    @classmethod
    def of(cls, domain: Domain, candidates: PointSet, given: Floats) -> Self | None:
        conditional = any(factor.conditional for factor in domain.factors)
        if not conditional or not 0 < len(candidates) * domain.d <= _MAX_VALUES:
            return None
        points = np.vstack([given, candidates.block(0, len(candidates))])
        branches = np.unique(np.isnan(points), axis=0, return_inverse=True)[1].reshape(-1)
        new = np.isin(np.arange(len(points)), first_rows(points))
        had = np.bincount(branches[: len(given)], minlength=branches.max() + 1)
        return cls(branches[len(given) :], new[len(given) :], had)

    def allowed(self, picks: Sequence[int]) -> Bools:
        """The unused candidates of the branches that are behind, if there are any; else all."""
        counts = self.had + np.bincount(self.branches[list(picks)], minlength=len(self.had))
        behind = counts < (counts.sum() + 1) // (_PART * len(counts))
        wanted = self.new & behind[self.branches]
        wanted[list(picks)] = False
        return wanted if wanted.any() else np.ones(len(wanted), dtype=bool)
