"""Quadrature points that climb to the deepest holes of a moving design, and follow them.

A design fitted to fixed quadrature points learns to leave its holes between them. Witnesses
cannot be fooled so: they move too, and fresh ones keep arriving.
"""

from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.domains.sobol import Stream
from rayfill.kernels.refine.descent_updates import combined
from rayfill.kernels.refine.witness import soft_radii
from rayfill.kernels.simd import LANES
from rayfill.methods.refine.moves import Moves

_STRIDE = 2.0  # of radius / exponent, which is the width of a smoothed ridge
_MOMENTUM = 0.7
_CLIMB = 5  # steps of a fresh witness at each exponent


class Trial(NamedTuple):
    """One iteration's design and objective, in float32 once unpacked. See `soft_radii`."""

    design: Any
    inverse: Any
    weights: Any
    squarings: int
    renew: bool  # whether to bring in fresh witnesses first
    parity: int = -1  # of the rows to try swapping with the next; -1 for none

    def packed(self) -> Any:
        """As one row of float32, which is how shards are told of it."""
        parts = self[3:], self.inverse, self.weights, self.design.reshape(-1)
        return np.concatenate(parts, dtype=np.float32)[None]

    @classmethod
    def unpacked(cls, row: Floats, d: int) -> "Trial":
        n = (len(row) - 3) // (d + 2)
        inverse, weights, design = row[3 : 3 + n], row[3 + n : 3 + 2 * n], row[3 + 2 * n :]
        return cls(design.reshape(n, d), inverse, weights, int(row[0]), bool(row[1]), int(row[2]))


def swapped(rows: Floats, firsts: Ints) -> Floats:
    """With each of the rows `firsts` and the next exchanged."""
    order = np.arange(len(rows))
    order[firsts], order[firsts + 1] = firsts + 1, firsts
    return rows.take(order, axis=0)


class Sums(NamedTuple):
    reach: Floats  # the largest squared distance to each prefix
    mass: Floats  # each prefix's total cost
    pull: Floats  # minus the gradient in the design
    rival: Floats  # `mass`, if the trial's swaps were made


class Swarm:
    """One block of witnesses. Its state follows from its number and the trials it has seen."""

    def __init__(self, moves: Moves, stream: Stream, number: int, size: int) -> None:
        self.moves, self.stream, self.size = moves, stream, size
        self.drawn = number << 24  # the next row of the stream
        self.random = np.random.Generator(np.random.PCG64(stream.seeds(1, number)))
        self.points = self.velocity = np.empty((0, len(moves.half)))

    def follow(self, trial: Trial) -> Sums:
        if trial.renew:
            self._renew(trial)
        ascent, _, sums = _measure(self.points, trial, pull=True)
        if trial.parity >= 0:  # a swap changes one prefix alone, so all can be tried at once
            firsts = np.arange(trial.parity, len(trial.design) - 1, 2)
            other = trial._replace(design=swapped(trial.design, firsts))
            sums = sums._replace(rival=_measure(self.points, other, pull=False)[2].mass)
        self.points, self.velocity = self._step(self.points, self.velocity, ascent, trial)
        return sums

    def _step(
        self, points: Floats, velocity: Floats, ascent: Floats, trial: Trial
    ) -> tuple[Floats, Floats]:
        step = combined(_MOMENTUM, velocity, _STRIDE / 2 ** (trial.squarings + 1), ascent)
        moved = self.moves.moved(points, step, strict=False)
        return moved, combined(1.0, moved, -1.0, points)

    def _renew(self, trial: Trial) -> None:
        """Let fresh points climb, then keep the deepest distinct ones of old and new."""
        moves, radius = self.moves, float(trial.inverse.max()) ** -0.5
        fresh = moves.metric(moves.domain.sample(self.drawn, self.drawn + self.size, self.stream))
        self.drawn += self.size
        if len(self.points):  # a deep hole has deep neighbours
            parents = self.points[self.random.integers(len(self.points), size=self.size // 2)]
            noise = self.random.normal(size=parents.shape) * radius / 2 / parents.shape[1] ** 0.5
            fresh[: len(parents)] = moves.moved(parents, noise, strict=False)
        else:
            corners = moves.metric(moves.domain.corners(self.stream))
            corners = self.random.permutation(corners)[: self.size // 2]
            fresh[: len(corners)] = corners
        velocity = np.zeros_like(fresh)
        for squarings in range(2, trial.squarings + 1):
            blunt = trial._replace(squarings=squarings, weights=np.ones_like(trial.weights))
            velocity /= 2
            for _ in range(_CLIMB):
                ascent = _measure(fresh, blunt, pull=False)[0]
                fresh, velocity = self._step(fresh, velocity, ascent, blunt)
        points, velocity = np.vstack([self.points, fresh]), np.vstack([self.velocity, velocity])
        order = np.argsort(-_measure(points, trial, pull=False)[1], kind="stable")
        cells = np.rint(points[order] * (16 / radius)).astype(np.int64)
        hashes = cells @ self.random.integers(2**62, size=cells.shape[1])
        keep = order[np.sort(np.unique(hashes, return_index=True)[1])][: self.size]
        keep = np.resize(keep, len(keep) + -len(keep) % LANES)
        self.points, self.velocity = points[keep], velocity[keep]


def _measure(points: Floats, trial: Trial, pull: bool) -> tuple[Floats, Singles, Sums]:
    """Each point's ascent and depth, and the sums over all."""
    n, d = trial.design.shape
    ascent, depth = np.empty_like(points), np.empty(len(points), dtype=np.float32)
    sums = np.empty(2 * n + n * d * pull)
    soft_radii(points, *trial[:4], ascent, depth, sums)
    mass = sums[n : 2 * n]
    return ascent, depth, Sums(sums[:n], mass, sums[2 * n :].reshape(-1, d), mass)


class WitnessShard:
    """Some of the swarms. Sums stay apart by swarm, so the sharding cannot change a digit."""

    def __init__(
        self, moves: Moves, stream: Stream, size: int, start: int, stop: int, stored: bool
    ) -> None:
        self.d = len(moves.half)
        self.swarms = [Swarm(moves, stream, number, size) for number in range(start, stop)]
        self.start = start

    def accept(self, points: Floats) -> None:
        for row in points:
            trial = Trial.unpacked(row, self.d)
            self.latest = [swarm.follow(trial) for swarm in self.swarms]

    def sums(self) -> dict[int, Sums]:
        return dict(enumerate(self.latest, self.start))
