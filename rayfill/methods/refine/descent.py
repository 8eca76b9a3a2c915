"""Move all points together to lower the covering radii of a range of prefixes.

The objective is the mean over sizes of the log quantization error on the witnesses. Its exponent
doubles at each stage, so it tends to the mean log covering radius.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import or_
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.sobol import Stream
from rayfill.methods.base import Host, distinct_rows
from rayfill.methods.refine.moves import Moves
from rayfill.methods.refine.witnesses import Trial, WitnessShard
from rayfill.work import Demand

_RATE = 1.5  # of radius / exponent: any faster, and the witnesses fall behind
_RENEW_EVERY = 40
# A size weighs more and more as its radius nears the input's: by e for each `_SOFT` past `_KNEE`.
_KNEE, _SOFT = 0.995, 0.012


@dataclass(frozen=True)
class Effort:
    swarms: int
    size: int  # witnesses in each, a multiple of 32
    stages: range  # the exponent is 2 ** (stage + 1)
    steps: int  # in each stage

    def demand(self, n: int, d: int) -> Demand:
        steps = len(self.stages) * self.steps
        each = 3e-4 + self.size * (n * (d + 15) * 1.5e-10 + d * 2.5e-8)
        return Demand(
            rows=self.swarms,
            row_bytes=160 * self.size * d,
            fixed_bytes=(256 + 4 * steps) * n * (d + 2),  # a rebuilt shard is sent every trial
            seconds=steps * self.swarms * each,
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

    def run(
        self, design: Floats, effort: Effort, stream: Stream, host: Host, step: Callable[[], object]
    ) -> Outcome:
        """`step` is called after each stage."""
        shards = host.start(partial(WitnessShard, self.moves, stream, effort.size))
        design, counted, stepper = design.copy(), ~np.isnan(self.radii), _Stepper(design)
        squares, mass = np.where(counted, self.radii**2, 1.0), np.ones(len(design))
        for stage in effort.stages:
            for k in range(effort.steps):
                care = np.where(counted, 1 + np.exp(self._excess(squares).clip(max=3)), 0.0)
                renew = k % _RENEW_EVERY == 0
                trial = Trial(design, counted / squares, care / care.max() / mass, stage, renew)
                shards.place(trial.packed())
                sums = shards.ask("sums", merge=or_)
                reach, masses, pulls = zip(*(sums[i] for i in range(effort.swarms)), strict=True)
                # Each size's radius and total cost normalise the next iteration.
                old, squares = squares, np.where(counted, np.max(reach, axis=0), 1.0)
                drift = (2**stage * np.log(squares / old)).clip(-13, 13)
                mass = np.maximum(np.sum(masses, axis=0) * np.exp(-drift), 0.05)
                if k < 2:  # until then the normalisers are those of the last stage
                    continue
                rate = _RATE * np.sqrt(squares[-1]) / 2 ** (stage + 1)
                rate *= 1 - k / effort.steps if stage == effort.stages[-1] else 1
                move = rate * stepper.direction(np.sum(pulls, axis=0) * care.max() / care.sum())
                free = slice(self.given, None)
                design[free] = self.moves.moved(design[free], move[free], strict=True)
            step()
        return Outcome(design, self._score(design, squares))

    def _excess(self, squares: Floats) -> Floats:
        return (np.sqrt(squares) / self.radii - _KNEE) / _SOFT

    def _score(self, design: Floats, squares: Floats) -> float:
        points = self.moves.metric.points(design)
        if (
            len(distinct_rows(points[self.given :], points[: self.given]))
            < len(design) - self.given
        ):
            return np.inf
        ratios = np.sqrt(squares) / self.radii
        return float(np.nanmean(ratios) + max(np.nanmax(ratios) - 1.01, 0))


class _Stepper:
    """Adam, with one step size per point, so that a move keeps the gradient's direction."""

    def __init__(self, design: Floats) -> None:
        self.velocity, self.power = np.zeros_like(design), np.zeros(len(design))

    def direction(self, pull: Floats) -> Floats:
        strength = np.einsum("ij,ij->i", pull, pull)
        self.power = np.maximum(0.95 * self.power + 0.05 * strength, strength / 4)
        scale = np.sqrt(self.power + 0.005 * self.power.mean() + 1e-300)
        self.velocity = 0.7 * self.velocity + 0.3 * pull / scale[:, None]
        return self.velocity
