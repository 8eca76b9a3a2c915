"""Blocks of quadrature points, each with one hyperparameter sample, and their shard.

The criterion is an average over samples and over the domain. Each sample gets its own quadrature
points. That estimates the average as well as using all points for all samples, and costs far less.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.geometry.point_set import PointSet
from rayfill.methods.base import DesignShard, Picks
from rayfill.methods.kriging.process import Process
from rayfill.surrogate.prior import Prior

FIXED_POINT = 2**60  # shares are sent as multiples of 1 / this, whose sum is the same in any order
_MIN_BLOCK, _MAX_BLOCK = 64, 1024  # points in a block


class HyperparameterSample(NamedTuple):
    """A process, the noise of each distinct given point, and each quadrature point's weight."""

    prior: Prior
    noise: Floats
    weight: Callable[[Floats], Floats] | None = None


def block_count(samples: int, points: int) -> int:
    return samples * -(-points // (samples * _MAX_BLOCK))


def block_rows(block: int, blocks: int, points: int) -> Ints:
    """An equal share of the points. If those are few, blocks overlap."""
    start, stop = points * block // blocks, points * (block + 1) // blocks
    return np.arange(start, max(stop, start + min(points, _MIN_BLOCK))) % points


@dataclass(frozen=True, eq=False)
class Blocks:
    """The recipe of a job's shards. Block b has sample b modulo their number."""

    samples: list[HyperparameterSample]
    coordinates: Callable[[Floats], Floats]  # those that the priors take
    quadrature: PointSet
    candidates: Floats
    given: Floats
    picks: int  # the most that there will be
    success: Floats | None = None  # the chance that a run works, at each quadrature point

    @property
    def count(self) -> int:
        return block_count(len(self.samples), len(self.quadrature))

    def process(self, block: int, stored: bool) -> Process:
        prior, noise, weight = self.samples[block % len(self.samples)]
        rows = block_rows(block, self.count, len(self.quadrature))
        points = self.quadrature.block(rows.min(), rows.max() + 1)[rows - rows.min()]
        points = self.coordinates(points)
        weights = np.ones(len(points)) if weight is None else weight(points)
        if self.success is not None:  # where no run works, there is nothing to predict
            weights = weights * self.success[rows]
        points, weights = points[weights > 0], weights[weights > 0]
        return Process(
            prior, self.candidates, self.given, noise, points, weights, self.picks, stored
        )

    def __call__(self, start: int, stop: int, stored: bool) -> "BlockShard":
        processes = {block: self.process(block, stored) for block in range(start, stop)}
        return BlockShard(processes, self.count)


class BlockShard(DesignShard):
    def __init__(self, processes: dict[int, Process], blocks: int) -> None:
        self.processes, self.blocks = processes, blocks

    def add(self, picks: Picks) -> None:
        for process in self.processes.values():
            process.advance(picks.candidates.tolist())

    def remaining(self) -> Floats:
        """For each block, its weighted sum of variances, and of weights; 0 for other shards'."""
        sums = np.zeros((2, self.blocks))
        for block, process in self.processes.items():
            sums[:, block] = process.remaining(), process.weights.sum()
        return sums

    def shares(self, totals: Floats) -> Ints:
        """Each candidate's gain as a share of its sample's total, averaged over the samples."""
        parts = (
            process.gains() / totals[block % len(totals)] * (FIXED_POINT / len(totals))
            for block, process in self.processes.items()
        )
        return np.sum([part.astype(np.int64) for part in parts], axis=0)

    def pairs(self) -> int:
        return sum(process.pairs for process in self.processes.values())
