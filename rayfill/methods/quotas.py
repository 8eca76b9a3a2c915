"""Quotas that keep a design from neglecting a branch of its space, or an ingredient.

By distance alone, a branch with few factors may get a single run, and one of many ingredients may
get none. Nothing could then be learnt about it. Picks are restricted only while a branch or the
ingredients are below their quota.
"""

from collections.abc import Sequence

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.base import Domain
from rayfill.domains.candidates import Candidates, Quota
from rayfill.domains.rejection import first_rows
from rayfill.domains.spaces.space import Space
from rayfill.work import log

_SHARE_DIVISOR = 3  # a branch gets at least a third of an even share, rounded down
_MAX_VALUES = 2**24  # candidates times factors; every one is read


class BranchQuota:
    """A branch is the runs that have the same factors; ingredients are what `nonzero` counts."""

    def __init__(self, space: Space, candidates: Floats, given: Floats) -> None:
        points, self._given = np.vstack([given, candidates]), len(given)
        self._branches = np.unique(np.isnan(points), axis=0, return_inverse=True)[1].reshape(-1)
        self._uses = space.ingredients_used(points)
        self._distinct = np.isin(np.arange(len(points)), first_rows(points))
        # New ingredients must come in at half the rate at which a typical run uses them.
        self._rate = self._uses.sum(axis=1).mean() / 2

    def allowed(self, picks: Sequence[int]) -> Bools:
        """The unused candidates that help to meet an unmet quota, if there are any; else all."""
        done = np.r_[np.arange(self._given), self._given + np.array(picks, dtype=np.int64)]
        free = self._distinct.copy()
        free[done] = False
        counts = np.bincount(self._branches[done], minlength=self._branches.max() + 1)
        wanted = free & (counts < (len(done) + 1) // (_SHARE_DIVISOR * len(counts)))[self._branches]
        if not wanted.any():
            used = self._uses[done].any(axis=0)
            added = np.where(free, self._uses[:, ~used].sum(axis=1), 0)
            needed = min(int(self._rate * len(done)) - used.sum(), added.max())
            wanted = added >= needed
        return wanted[self._given :]


def quota_for(domain: Domain, offered: Candidates, given: Floats) -> Quota | None:
    """That of a table's groups, or of a space's branches and ingredients, if there are any."""
    if not isinstance(domain, Space) or not (count := len(offered.points)):
        return offered.quota
    if not domain.ingredients and not any(factor.conditional for factor in domain.factors):
        return None
    if count * domain.d > _MAX_VALUES:
        log.warning(
            f"With {count:,} candidates, no quota makes sure that every branch and ingredient gets "
            f"runs. For that, set candidates to at most {_MAX_VALUES // domain.d:,}."
        )
        return None
    return BranchQuota(domain, offered.points.block(0, count), given)
