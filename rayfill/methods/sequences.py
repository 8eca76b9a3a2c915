"""Prefixes of low-discrepancy sequences: the usual choice, and the baseline to beat."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from rayfill import checks
from rayfill.arrays import Floats
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population, members
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError
from rayfill.methods.base import Host, Method, Problem, Step, Steps
from rayfill.work import Demand

_BLOCK = 1024
_MAX_EMPTY_BLOCKS = 1024  # blocks in a row without a new point


@dataclass(frozen=True)
class _Sequence(Method):
    scramble: bool = False

    reads = ()
    any_distance = True

    def __post_init__(self) -> None:
        vars(self).update(scramble=checks.flag("scramble", self.scramble))

    def resolved(self, domain: Domain, size: int) -> Self:
        if isinstance(domain, Population) and domain.distance is not None:
            raise InputError(
                f"The {self.name} method takes the rows nearest to points in the columns' ranges, "
                f"which it cannot do by {domain.distance.name} distance; use the covering, "
                "quantile or coffee-house method."
            )
        return self

    @abstractmethod
    def _blocks(self, d: int, seed: int) -> Iterator[Floats]:
        """The sequence in the unit cube."""

    def demand(self, problem: Problem) -> Demand:
        return Demand(rows=1, row_bytes=16 * problem.n * problem.domain.d, seconds=5e-6 * problem.n)

    def steps(self, problem: Problem, done: list[Step], host: Host) -> Steps:
        yield from itertools.islice(self._all_steps(problem), len(done), None)

    def _all_steps(self, problem: Problem) -> Steps:
        """The sequence's points, less those outside the domain or already in the design."""
        domain = problem.domain
        # Only a table has candidates here, and then nothing else may be picked.
        listed = problem.candidates.block(0, len(problem.candidates))
        rows = {point.tobytes(): row for row, point in enumerate(listed + 0.0)}
        seen = {point.tobytes() for point in problem.given + 0.0}

        picks: list[int] = []

        def unseen(points: Floats) -> Steps:
            allowed = problem.allowed(picks)
            for point in points + 0.0:
                key = point.tobytes()
                row = rows.get(key, -1)
                if key in seen or (rows and (row < 0 or not allowed[row])):
                    continue
                seen.add(key)
                yield Step(row, point)
                if problem.quota is not None:
                    picks.append(row)
                    allowed = problem.allowed(picks)

        empty_blocks, blocks = 0, self._blocks(domain.draws, problem.seed)
        while empty_blocks < (_MAX_EMPTY_BLOCKS if domain.size is None else 4):
            before = len(seen)
            yield from unseen(domain.from_unit(next(blocks)))
            empty_blocks = empty_blocks + 1 if len(seen) == before else 0
        if domain.size is not None:  # the last few points of a finite domain are hard to hit
            count, before = problem.n + len(problem.given), -1
            while len(seen) > before:  # a row that the quota excludes now may be allowed later
                before = len(seen)
                yield from unseen(listed if rows else members(domain, count, Stream(problem.seed)))
        raise InputError(
            f"n={problem.n}, but the sequence reaches only {len(seen) - len(problem.given)} "
            "distinct points of the domain; lower n or use another method."
        )


@dataclass(frozen=True)
class Sobol(_Sequence):
    """The Sobol' sequence. It starts at a corner unless `scramble`, which follows the seed.

    Examples
    --------
    >>> import rayfill as rf
    >>> rf.design(rf.Cube(2), 3, method=rf.Sobol()).points.values.tolist()
    [[0.0, 0.0], [0.5, 0.5], [0.75, 0.25]]
    """

    name = "sobol"

    def _blocks(self, d: int, seed: int) -> Iterator[Floats]:
        stream = Stream(seed, "disjoint") if self.scramble else Stream(0)
        return (stream.unit(start, start + _BLOCK, d) for start in itertools.count(0, _BLOCK))


@dataclass(frozen=True)
class Halton(_Sequence):
    """The Halton sequence. It starts at a corner unless `scramble`, which follows the seed.

    Examples
    --------
    >>> import rayfill as rf
    >>> rf.design(rf.Cube(1), 4, method=rf.Halton()).points.values.tolist()
    [[0.0], [0.5], [0.25], [0.75]]
    """

    name = "halton"

    def _blocks(self, d: int, seed: int) -> Iterator[Floats]:
        from scipy.stats import qmc

        sequence = qmc.Halton(d, scramble=self.scramble, rng=seed)
        return (np.ascontiguousarray(sequence.random(_BLOCK)) for _ in itertools.count())
