"""Move all points together to lower the covering radii of a range of prefixes.

The objective is the mean over sizes of the log quantization error on the witnesses. Its exponent
doubles at each stage, so it tends to the mean log covering radius. Neighbours in the order
change places whenever that lowers it: otherwise holes would stay tied to the next one filled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add, or_
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.sobol import Stream
from rayfill.kernels.refine.descent_updates import steer
from rayfill.methods.base import Host, distinct_rows
from rayfill.methods.refine.moves import Moves
from rayfill.methods.refine.witnesses import Trial, WitnessShard, swapped
from rayfill.work import Demand

_RATE = 1.5  # of radius / exponent: any faster, and the witnesses fall behind
_RENEW_EVERY, _SWAP_EVERY = 50, 3
_PYTHON_SECONDS = 2.2e-4  # estimated, for a step of one swarm
# A size weighs more and more as its radius nears a limit: by e for each `_SOFT` past `_KNEE`.
_KNEE, _SOFT = 0.995, 0.012
# The most it then weighs, beside the input's radius and the baseline's. The second comes first.
_ABOVE_INPUT, _ABOVE_BASELINE = 6, 200
SLACK = 1.01  # a size may pass the input's radius by this much at no cost


@dataclass(frozen=True)
class Schedule:
    """The work of one descent."""

    swarms: int
    size: int  # witnesses in each, a multiple of 32
    stages: range  # the exponent is 2 ** (stage + 1)
    steps: int  # in each stage
    heat: float = 0.0  # the first stage begins with noise of this many steps, which dies away
    hot_steps: int = 0  # that it takes beyond the others

    def length(self, stage: int) -> int:
        return self.steps + (self.hot_steps if stage == self.stages[0] else 0)

    def _summing(self, n: int, d: int) -> float:
        """Estimated seconds for a step of one swarm."""
        return self.size * (n * (d + 15) * 1.7e-10 + d * 2.5e-8)

    def useful_threads(self, n: int, moves: Moves) -> int:
        """Threads share the interpreter, and more than so many would only queue for it."""
        return 1 + int(self._summing(n, len(moves.half)) / (1.5 * _PYTHON_SECONDS))

    def demand(self, n: int, moves: Moves) -> Demand:
        steps, d = sum(map(self.length, self.stages)), len(moves.half)
        each = _PYTHON_SECONDS + self._summing(n, d) + 2 * moves.seconds(self.size)
        return Demand(
            rows=self.swarms,
            row_bytes=160 * self.size * d,
            fixed_bytes=(256 + 4 * steps) * n * (d + 2),  # a rebuilt shard is sent every trial
            seconds=steps * (self.swarms * each + 2 * moves.seconds(n)),
            rounds=steps,
        )


class Outcome(NamedTuple):
    design: Floats
    score: float  # about the mean ratio to the input's radii, as the witnesses see it


@dataclass(frozen=True, eq=False)
class Descent:
    """Designs and radii are in the coordinates of `moves`."""

    moves: Moves
    given: int  # so many points stay
    radii: Floats  # of the input's prefixes; NaN for sizes that do not count
    baseline: Floats  # the same for Sobol' points

    @cached_property
    def _limits(self) -> Floats:
        return np.array([self.radii, self.baseline])

    @cached_property
    def least(self) -> int:
        """The smallest size that counts."""
        return int(np.argmax(~np.isnan(self.radii))) + 1

    def run(
        self,
        design: Floats,
        schedule: Schedule,
        stream: Stream,
        host: Host,
        step: Callable[[], object],
    ) -> Outcome:
        """`step` is called after each stage."""
        shards = host.start(partial(WitnessShard, self.moves, stream, schedule.size))
        design, counted = design.copy(), ~np.isnan(self.radii)
        power, velocity = np.zeros(len(design)), np.zeros_like(design)
        squares, mass = np.where(counted, self.radii**2, 1.0), np.ones(len(design))
        random, free = np.random.default_rng(stream.seeds(3)), slice(self.given, None)
        for stage in schedule.stages:
            heat, steps = (
                schedule.heat if stage == schedule.stages[0] else 0,
                schedule.length(stage),
            )
            for k in range(steps):
                care = np.where(counted, self._care(squares), 0.0)
                firsts = self._swaps(k)
                care /= care.max()
                weights, parity = care / mass, int(firsts[0] % 2) if len(firsts) else -1
                trial = Trial(
                    design, counted / squares, weights, stage, k % _RENEW_EVERY == 0, parity
                )
                shards.place(trial.packed())
                sums = shards.ask("sums", merge=or_)
                reach, *parts = zip(*(sums[i] for i in range(schedule.swarms)), strict=True)
                total, pull, rival = (reduce(add, part) for part in parts)
                # Each size's radius and total cost normalise the next iteration.
                old, squares = squares, np.where(counted, reduce(np.maximum, reach), 1.0)
                drift = np.minimum(np.maximum(2**stage * np.log(squares / old), -13), 13)
                mass = np.maximum(total * np.exp(-drift), 0.05)
                if k < 2:  # until then the normalisers are those of the last stage
                    continue
                rate = _RATE * np.sqrt(squares[-1]) / 2 ** (stage + 1)
                rate *= 1 - k / steps if stage == schedule.stages[-1] else 1
                steer(pull, 1 / care.sum(), power, velocity)
                move = velocity
                if heat:
                    spread = heat * (1 - k / steps) / design.shape[1] ** 0.5
                    move = move + random.normal(scale=spread, size=move.shape)
                design[free] = self.moves.moved(design[free], rate * move[free], strict=True)
                if len(firsts := firsts[rival[firsts] < total[firsts]]):
                    design = swapped(design, firsts)
                    power, velocity = swapped(power, firsts), swapped(velocity, firsts)
            step()
        return Outcome(design, self.score(design, squares))

    def _swaps(self, k: int) -> Ints:
        """The rows that may change places with the next at step k.

        The witnesses must know the holes of the prefix before, so it has to count.
        """
        turn, wait = divmod(k, _SWAP_EVERY)
        return np.arange(self.least + turn % 2, 0 if wait else len(self.radii) - 1, 2)

    def _care(self, squares: Floats) -> Floats:
        """The weight of each size."""
        excess = (np.sqrt(squares) / self._limits - _KNEE) / _SOFT
        above_input, above_baseline = np.exp(np.minimum(excess, 10))
        return (
            1
            + np.minimum(above_input, _ABOVE_INPUT)
            + np.minimum(4 * above_baseline, _ABOVE_BASELINE)
        )

    def score(self, design: Floats, squares: Floats) -> float:
        """For a design with these squared radii. See `Outcome`."""
        points = self.moves.metric.points(design)
        if (
            len(distinct_rows(points[self.given :], points[: self.given]))
            < len(design) - self.given
        ):
            return np.inf
        ratios, beside = np.sqrt(squares) / self._limits
        penalty = _ABOVE_INPUT * (ratios - SLACK).clip(0) + _ABOVE_BASELINE * (beside - 1).clip(0)
        return float(np.nanmean(ratios + penalty))
