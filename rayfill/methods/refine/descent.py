"""Gradient descent on all points together, to lower the covering radii of a range of prefixes.

The objective is the mean over sizes of the log quantization error on the particles. Its exponent
doubles at each stage, so it tends to the mean log covering radius.

Points that are adjacent in the order are swapped whenever that lowers the objective. Otherwise each
hole would stay tied to the point that fills it next.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add, or_
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.sobol import Stream
from rayfill.kernels.refine.descent_updates import adam_step
from rayfill.methods.base import Host, distinct_rows
from rayfill.methods.refine.moves import Moves
from rayfill.methods.refine.particles import Iterate, ParticleShard, swapped
from rayfill.work import Demand

_STEP_SIZE = 1.5  # in units of radius / exponent; with larger steps the particles lose the holes
_RENEW_EVERY, _SWAP_EVERY = 50, 3
_PYTHON_SECONDS = 2.2e-4  # estimated, for a step of one block of particles
# A size's weight grows as the ratio of its radius to a limit nears 1. It grows by a factor of e for
# each `_PENALTY_WIDTH` past `_PENALTY_START`.
_PENALTY_START, _PENALTY_WIDTH = 0.995, 0.012
# The largest added weights, for exceeding the input's radius and the baseline's.
_INPUT_PENALTY, _BASELINE_PENALTY = 6, 200
SLACK = 1.01  # a radius may be this many times the input's without a penalty


@dataclass(frozen=True)
class Schedule:
    """The work of one descent."""

    blocks: int  # of particles
    size: int  # particles in each block, a multiple of 32
    stages: range  # the exponent is 2 ** (stage + 1)
    steps: int  # in each stage
    temperature: float = 0.0  # the first stage's initial noise, in steps; it falls linearly to 0
    cooling_steps: int = 0  # extra steps of the first stage

    def length(self, stage: int) -> int:
        return self.steps + (self.cooling_steps if stage == self.stages[0] else 0)

    def _step_seconds(self, n: int, d: int) -> float:
        """Estimated seconds in the kernel for a step of one block."""
        return self.size * (n * (d + 15) * 1.7e-10 + d * 2.5e-8)

    def useful_threads(self, n: int, moves: Moves) -> int:
        """More threads than this would only wait for the GIL."""
        return 1 + int(self._step_seconds(n, len(moves.half_widths)) / (1.5 * _PYTHON_SECONDS))

    def demand(self, n: int, moves: Moves) -> Demand:
        steps, d = sum(map(self.length, self.stages)), len(moves.half_widths)
        each = _PYTHON_SECONDS + self._step_seconds(n, d) + 2 * moves.seconds(self.size)
        return Demand(
            rows=self.blocks,
            row_bytes=160 * self.size * d,
            fixed_bytes=(256 + 4 * steps) * n * (d + 2),  # a rebuilt shard is sent every iterate
            seconds=steps * (self.blocks * each + 2 * moves.seconds(n)),
            rounds=steps,
        )


class ScoredDesign(NamedTuple):
    design: Floats
    score: float  # the mean ratio to the input's radii, plus penalties; lower is better


@dataclass(frozen=True, eq=False)
class Descent:
    """Designs and radii are in the coordinates of `moves`."""

    moves: Moves
    given: int  # the first so many points are fixed
    radii: Floats  # of the input's prefixes; NaN for sizes that do not count
    baseline: Floats  # the same for Sobol' points

    @cached_property
    def _limits(self) -> Floats:
        return np.array([self.radii, self.baseline])

    @cached_property
    def n_min(self) -> int:
        """The smallest size that counts."""
        return int(np.argmax(~np.isnan(self.radii))) + 1

    def run(
        self,
        design: Floats,
        schedule: Schedule,
        stream: Stream,
        host: Host,
        step: Callable[[], object],
    ) -> ScoredDesign:
        """`step` is called after each stage."""
        shards = host.start(partial(ParticleShard, self.moves, stream, schedule.size))
        design, counted = design.copy(), ~np.isnan(self.radii)
        second_moment, velocity = np.zeros(len(design)), np.zeros_like(design)
        squares, costs = np.where(counted, self.radii**2, 1.0), np.ones(len(design))
        random, free = np.random.default_rng(stream.seeds(3)), slice(self.given, None)
        for stage in schedule.stages:
            temperature = schedule.temperature if stage == schedule.stages[0] else 0
            steps = schedule.length(stage)
            for k in range(steps):
                size_weights = np.where(counted, self._size_weights(squares), 0.0)
                firsts = self._swaps(k)
                size_weights /= size_weights.max()
                weights, parity = size_weights / costs, int(firsts[0] % 2) if len(firsts) else -1
                iterate = Iterate(
                    design, counted / squares, weights, stage, k % _RENEW_EVERY == 0, parity
                )
                shards.place(iterate.packed())
                sums = shards.ask("sums", merge=or_)
                max_squares, *parts = zip(*(sums[i] for i in range(schedule.blocks)), strict=True)
                total, direction, swapped_costs = (reduce(add, part) for part in parts)
                # Each size's radius and total cost normalise the next iteration.
                old, squares = squares, np.where(counted, reduce(np.maximum, max_squares), 1.0)
                drift = np.minimum(np.maximum(2**stage * np.log(squares / old), -13), 13)
                costs = np.maximum(total * np.exp(-drift), 0.05)
                if k < 2:  # until then the normalisers are those of the last stage
                    continue
                rate = _STEP_SIZE * np.sqrt(squares[-1]) / 2 ** (stage + 1)
                rate *= 1 - k / steps if stage == schedule.stages[-1] else 1
                adam_step(direction, 1 / size_weights.sum(), second_moment, velocity)
                move = velocity
                if temperature:
                    spread = temperature * (1 - k / steps) / design.shape[1] ** 0.5
                    move = move + random.normal(scale=spread, size=move.shape)
                design[free] = self.moves.moved(design[free], rate * move[free], strict=True)
                if len(firsts := firsts[swapped_costs[firsts] < total[firsts]]):
                    design = swapped(design, firsts)
                    second_moment = swapped(second_moment, firsts)
                    velocity = swapped(velocity, firsts)
            step()
        return ScoredDesign(design, self.score(design, squares))

    def _swaps(self, k: int) -> Ints:
        """The rows that may be swapped with the next at step k.

        The particles must track the holes of the prefix before the row, so that size has to count.
        """
        turn, wait = divmod(k, _SWAP_EVERY)
        return np.arange(self.n_min + turn % 2, 0 if wait else len(self.radii) - 1, 2)

    def _size_weights(self, squares: Floats) -> Floats:
        """The weight of each size."""
        excess = (np.sqrt(squares) / self._limits - _PENALTY_START) / _PENALTY_WIDTH
        above_input, above_baseline = np.exp(np.minimum(excess, 10))
        return (
            1
            + np.minimum(above_input, _INPUT_PENALTY)
            + np.minimum(4 * above_baseline, _BASELINE_PENALTY)
        )

    def score(self, design: Floats, squares: Floats) -> float:
        """For a design with these squared radii. See `ScoredDesign`."""
        points = self.moves.metric.points(design)
        if (
            len(distinct_rows(points[self.given :], points[: self.given]))
            < len(design) - self.given
        ):
            return np.inf
        ratios, to_baseline = np.sqrt(squares) / self._limits
        penalty = _INPUT_PENALTY * (ratios - SLACK).clip(0)
        penalty += _BASELINE_PENALTY * (to_baseline - 1).clip(0)
        return float(np.nanmean(ratios + penalty))
