"""Particles: quadrature points that track the deepest holes of a moving design.

A design that is fitted to fixed quadrature points overfits, and leaves its holes between them. So
particles do gradient ascent on their distance to the design, and new ones are added regularly.
"""

from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.domains.sobol import Stream
from rayfill.kernels.refine.descent_updates import linear_combination
from rayfill.kernels.refine.soft_radii import soft_radii
from rayfill.kernels.simd import LANES
from rayfill.methods.refine.moves import Moves

_STEP_SIZE = 2.0  # in units of radius / exponent, the width of a smoothed ridge
_MOMENTUM = 0.7
_ASCENT_STEPS = 5  # of a new particle at each exponent


class Iterate(NamedTuple):
    """One iteration's design and objective, in float32 once unpacked. See `soft_radii`."""

    design: Any
    inverse: Any
    weights: Any
    squarings: int
    renew: bool  # whether to add new particles first
    parity: int = -1  # of the rows to try swapping with the next; -1 for none

    def packed(self) -> Any:
        """As one row of float32, which is how it is sent to shards."""
        parts = self[3:], self.inverse, self.weights, self.design.reshape(-1)
        return np.concatenate(parts, dtype=np.float32)[None]

    @classmethod
    def unpacked(cls, row: Floats, d: int) -> "Iterate":
        n = (len(row) - 3) // (d + 2)
        inverse, weights, design = row[3 : 3 + n], row[3 + n : 3 + 2 * n], row[3 + 2 * n :]
        return cls(design.reshape(n, d), inverse, weights, int(row[0]), bool(row[1]), int(row[2]))


def swapped(rows: Floats, firsts: Ints) -> Floats:
    """With each of the rows `firsts` and the next exchanged."""
    order = np.arange(len(rows))
    order[firsts], order[firsts + 1] = firsts + 1, firsts
    return rows.take(order, axis=0)


class Sums(NamedTuple):
    max_squares: Floats  # the largest squared distance to each prefix
    costs: Floats  # each prefix's total cost
    direction: Floats  # minus the gradient in the design
    swapped_costs: Floats  # `costs`, if the iterate's swaps were made


class ParticleBlock:
    """One block of particles. Its state follows from its number and the iterates it has seen."""

    def __init__(self, moves: Moves, stream: Stream, number: int, size: int) -> None:
        self.moves, self.stream, self.size = moves, stream, size
        self.drawn = number << 24  # the next row of the stream
        self.random = np.random.Generator(np.random.PCG64(stream.seeds(1, number)))
        self.points = self.velocity = np.empty((0, len(moves.half_widths)))

    def follow(self, iterate: Iterate) -> Sums:
        if iterate.renew:
            self._resample(iterate)
        ascent, _, sums = _measure(self.points, iterate, direction=True)
        if iterate.parity >= 0:  # a swap changes one prefix alone, so all can be tried at once
            firsts = np.arange(iterate.parity, len(iterate.design) - 1, 2)
            other = iterate._replace(design=swapped(iterate.design, firsts))
            sums = sums._replace(
                swapped_costs=_measure(self.points, other, direction=False)[2].costs
            )
        self.points, self.velocity = self._step(self.points, self.velocity, ascent, iterate)
        return sums

    def _step(
        self, points: Floats, velocity: Floats, ascent: Floats, iterate: Iterate
    ) -> tuple[Floats, Floats]:
        step = linear_combination(
            _MOMENTUM, velocity, _STEP_SIZE / 2 ** (iterate.squarings + 1), ascent
        )
        moved = self.moves.moved(points, step, strict=False)
        return moved, linear_combination(1.0, moved, -1.0, points)

    def _resample(self, iterate: Iterate) -> None:
        """Run the ascent on new points, then keep the deepest distinct ones of old and new."""
        moves, radius = self.moves, float(iterate.inverse.max()) ** -0.5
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
        for squarings in range(2, iterate.squarings + 1):
            coarse = iterate._replace(squarings=squarings, weights=np.ones_like(iterate.weights))
            velocity /= 2
            for _ in range(_ASCENT_STEPS):
                ascent = _measure(fresh, coarse, direction=False)[0]
                fresh, velocity = self._step(fresh, velocity, ascent, coarse)
        points, velocity = np.vstack([self.points, fresh]), np.vstack([self.velocity, velocity])
        order = np.argsort(-_measure(points, iterate, direction=False)[1], kind="stable")
        cells = np.rint(points[order] * (16 / radius)).astype(np.int64)
        hashes = cells @ self.random.integers(2**62, size=cells.shape[1])
        keep = order[np.sort(np.unique(hashes, return_index=True)[1])][: self.size]
        keep = np.resize(keep, len(keep) + -len(keep) % LANES)
        self.points, self.velocity = points[keep], velocity[keep]


def _measure(points: Floats, iterate: Iterate, direction: bool) -> tuple[Floats, Singles, Sums]:
    """Each point's ascent and depth, and the sums over all."""
    n, d = iterate.design.shape
    ascent, depth = np.empty_like(points), np.empty(len(points), dtype=np.float32)
    sums = np.empty(2 * n + n * d * direction)
    soft_radii(points, *iterate[:4], ascent, depth, sums)
    costs = sums[n : 2 * n]
    return ascent, depth, Sums(sums[:n], costs, sums[2 * n :].reshape(-1, d), costs)


class ParticleShard:
    """Some blocks of particles. Each block's sums are sent apart, so sharding changes no digit."""

    def __init__(
        self, moves: Moves, stream: Stream, size: int, start: int, stop: int, stored: bool
    ) -> None:
        self.d = len(moves.half_widths)
        self.blocks = [ParticleBlock(moves, stream, number, size) for number in range(start, stop)]
        self.start = start

    def accept(self, points: Floats) -> None:
        for row in points:
            iterate = Iterate.unpacked(row, self.d)
            self.latest = [block.follow(iterate) for block in self.blocks]

    def sums(self) -> dict[int, Sums]:
        return dict(enumerate(self.latest, self.start))
