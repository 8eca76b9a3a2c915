"""Blocks of quadrature points, each seen under one prior, and the shard that holds some of them.

The criterion is an average over priors and over the domain. Giving each prior its own quadrature
points estimates it as well as giving all to all, at the cost of one prior.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.point_sets import PointSet
from rayfill.methods.kriging.process import Prior, Process
from rayfill.surrogate.axes import Axes

WHOLE = 2**60  # shares are sent as whole numbers of 1 / WHOLE, which add up alike in any order
_LEAST, _MOST = 64, 1024  # points in a block


class Belief(NamedTuple):
    """A prior, how much each point of the domain counts, and the given runs that have no result."""

    prior: Prior
    weigh: Callable[[Floats], Floats] | None = None
    unknown: frozenset[int] = frozenset()


def block_count(priors: int, points: int) -> int:
    return priors * -(-points // (priors * _MOST))


def block_rows(block: int, blocks: int, points: int) -> Ints:
    """An equal share of the points. If those are few, blocks overlap."""
    start, stop = points * block // blocks, points * (block + 1) // blocks
    return np.arange(start, max(stop, start + min(points, _LEAST))) % points


@dataclass(frozen=True, eq=False)
class Blocks:
    """The recipe of a job's shards. Block b has belief b modulo their number."""

    beliefs: list[Belief]
    axes: Axes
    quadrature: PointSet
    candidates: Floats
    given: Floats
    picks: int  # the most that there will be

    @property
    def count(self) -> int:
        return block_count(len(self.beliefs), len(self.quadrature))

    def process(self, block: int) -> Process:
        prior, weigh, unknown = self.beliefs[block % len(self.beliefs)]
        rows = block_rows(block, self.count, len(self.quadrature))
        points = self.quadrature.block(rows.min(), rows.max() + 1)[rows - rows.min()]
        points = self.axes(points)
        weights = np.ones(len(points)) if weigh is None else weigh(points)
        return Process(prior, self.candidates, self.given, unknown, points, weights, self.picks)

    def __call__(self, start: int, stop: int, stored: bool) -> "BlockShard":
        return BlockShard({block: self.process(block) for block in range(start, stop)}, self.count)


class BlockShard:
    def __init__(self, processes: dict[int, Process], blocks: int) -> None:
        self.processes, self.blocks = processes, blocks

    def accept(self, points: Floats) -> None:
        """Each row holds the number of a candidate."""
        for process in self.processes.values():
            process.advance(points[:, 0].astype(int).tolist())

    def remaining(self) -> Floats:
        """For each block, its weighted sum of variances, and of weights; 0 for other shards'."""
        sums = np.zeros((2, self.blocks))
        for block, process in self.processes.items():
            sums[:, block] = process.remaining(), process.weights.sum()
        return sums

    def shares(self, totals: Floats) -> Ints:
        """Each candidate's gain as a share of its prior's total, averaged over the priors."""
        parts = (
            process.gains() / totals[block % len(totals)] * (WHOLE / len(totals))
            for block, process in self.processes.items()
        )
        return np.sum([part.astype(np.int64) for part in parts], axis=0)

    def pairs(self) -> int:
        return sum(process.pairs for process in self.processes.values())
