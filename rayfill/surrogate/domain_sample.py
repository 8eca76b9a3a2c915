"""The points over which a model's answers are averaged, and which factors are independent."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population, members
from rayfill.domains.sobol import Stream

SIZE = 2**14
_SWAPS = 2**11  # of each factor, that must all stay in the domain


@dataclass(frozen=True, eq=False)
class DomainSample:
    """Two independent samples of the domain's law. Any quarter of either is a fair one too."""

    first: Floats
    second: Floats
    independent: Bools  # for each factor, whether it is so of all the others
    whole: bool  # whether `first` is every point of a finite domain, once

    @classmethod
    def of(cls, domain: Domain, seed: int) -> Self:
        stream, rng = Stream(seed, "test"), np.random.default_rng(seed)
        # A branch of a space counts by its condition, not by how many points it has.
        branched = any(factor.conditional for factor in domain.factors)
        whole = domain.size is not None and domain.size <= SIZE and not branched
        if whole or isinstance(domain, Population):
            first = rng.permutation(members(domain, SIZE, stream))
        else:
            first = domain.sample(0, SIZE, stream)
        second = rng.permutation(first)
        independent = _independent(domain, first, rng)
        if independent.all() and not whole and not isinstance(domain, Population):
            # The two halves of one Sobol' sequence are far more even, as pairs, than a shuffle.
            halves = np.hsplit(stream.unit(0, SIZE, 2 * domain.draws), 2)
            pair = [domain.from_unit(np.ascontiguousarray(half)) for half in halves]
            if len(pair[0]) == len(pair[1]) == SIZE:
                first, second = pair
        return cls(first, second, independent, whole)

    def pairs(self) -> tuple[Floats, Floats]:
        """About `SIZE` of them. A small domain gives each point several partners."""
        if not self.whole:
            return self.first, self.second
        count = len(self.first)
        shifts = np.arange(min(count, SIZE // count))
        partners = (np.arange(count) + shifts[:, None]).ravel() % count
        return np.tile(self.first, (len(shifts), 1)), self.second[partners]


def _independent(domain: Domain, points: Floats, rng: np.random.Generator) -> Bools:
    """Where a factor's value can be swapped for any other's, the domain is a product."""
    own, others = (points[rng.integers(len(points), size=_SWAPS)] for _ in range(2))
    swapped = (np.where(np.arange(domain.d) == j, others, own) for j in range(domain.d))
    return np.array([domain.contains(trial).all() for trial in swapped])
