"""The work plan for an effort: phases, each a multi-start search and then a final descent.

The plan depends only on the problem's sizes, never on timings, so results are reproducible. The
effort only sets the number of phases. So a larger effort sees every design that a smaller one does.
"""

import math
from dataclasses import dataclass, replace

from rayfill.methods.refine.descent import Descent, Schedule

# The efforts at which a phase ends. Later phases are larger, so that they can use more cores.
EFFORTS = (0.2, 1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 300, 500, 1000)
_SECONDS = 80.0  # of one core, estimated, for an effort of 1
_SECONDS_PER_POINT = 1.2  # small designs need less
_ANNEAL_STEPS = 25_000  # more gain little
_ANNEAL_VALUES = 2.5e7  # in all the iterates of an anneal, which a rebuilt shard replays


@dataclass(frozen=True)
class RefineLimits:
    """The sizes from which every phase is planned."""

    steps: int = 100  # in each stage of a try
    max_rounds: int = 6  # of tries
    width: int = 4  # tasks in a round, for each unit of effort
    block_size: int = 4096  # particles
    lp_steps: int = 40  # of `polished_by_lp`


_LIMITS = RefineLimits()


@dataclass(frozen=True)
class Anneals:
    """Rounds of annealing. In each, every task anneals the best design once."""

    rounds: int = 0
    width: int = 0
    steps: int = 0

    def schedule(self, short: Schedule, kind: int) -> Schedule:
        """Alternates two first exponents, because the better one depends on the dimension."""
        first, temperature = ((4, 1.4), (5, 2.0))[kind % 2]
        steps = max(short.steps, self.steps // 60)
        cooling_steps = self.steps - (9 - first) * steps
        return replace(
            short,
            stages=range(first, 9),
            steps=steps,
            temperature=temperature,
            cooling_steps=cooling_steps,
        )


@dataclass(frozen=True)
class Phase:
    rounds: int  # of short descents from different starts, called tries
    width: int  # tasks in each round
    tries: int  # descents in each task
    short: Schedule  # of a try
    final: Schedule  # of the last descent
    lp_steps: int
    anneals: Anneals = Anneals()

    @property
    def tasks(self) -> int:
        searching = self.rounds * self.width + self.anneals.rounds * self.anneals.width
        return searching + len(self.final.stages)


def unit_seconds(n: int) -> float:
    """The estimated work, on one core, that an effort of 1 gives to `n` points."""
    return min(_SECONDS, 2 + _SECONDS_PER_POINT * n)


def plan_phases(descent: Descent, effort: float, limits: RefineLimits = _LIMITS) -> list[Phase]:
    """`effort` is one of `EFFORTS`. A design too large for the lowest gets the next."""
    unit = unit_seconds(len(descent.radii))
    planned: list[Phase] = []
    spent = 0.0
    for level in EFFORTS:
        if level > effort and planned:
            break
        phase = _phase(descent, level - spent, unit, level, limits)
        if level >= 1 or _resolves_holes(descent, phase.final, limits):
            planned.append(phase)
            spent = level
    return planned


def _phase(
    descent: Descent, effort: float, unit: float, level: float, limits: RefineLimits
) -> Phase:
    n, d = len(descent.radii), descent.moves.domain.intrinsic_dim
    seconds, holes = effort * unit, 128 + n * min(1.2 * d**2, 100)  # about how many matter
    # An exponent much below 3d would draw the points away from the corners.
    first = 3 if d <= 6 else 4
    # Designs for one size differ by tenths of a percent, which only high exponents resolve.
    stages = range(first + 1, 9 if descent.n_min == n else 8)
    short = _fit_schedule(descent, holes, stages, limits.steps, _SECONDS / 24 * effort**0.5, limits)
    steps = 2 * limits.steps * min(math.ceil(effort), 10)  # steps cannot run side by side
    final_stages = range(9 - first, 14 - first)
    final = _fit_schedule(descent, 2 * holes, final_stages, steps, 0.45 * seconds, limits)
    left = seconds - _seconds(descent, final)
    # Tries find a good basin. After that, a range of sizes gains more from annealing.
    share = 0.0 if descent.n_min == n or level < 1 else 0.5 if level == 1 else 0.8
    anneals = _anneals(descent, short, share * left, limits)
    left *= 1 - share if anneals.rounds else 1
    # On average a try takes twice as long as its noise-free stages.
    tries = max(int(left / (2 * _seconds(descent, short))), anneals.width)
    if tries < 2 or not limits.max_rounds or not _resolves_holes(descent, short, limits):
        final = _fit_schedule(descent, 2 * holes, range(4, 10), steps, seconds, limits)
        return Phase(0, 0, 0, short, final, limits.lp_steps)
    # With few tries, more rounds gain more than wider ones.
    width = min(limits.width * math.ceil(effort), 2 * math.ceil(tries / 8))
    rounds = min(limits.max_rounds, tries // width)
    return Phase(rounds, width, tries // (rounds * width), short, final, limits.lp_steps, anneals)


def _anneals(descent: Descent, short: Schedule, seconds: float, limits: RefineLimits) -> Anneals:
    """As many as fit in `seconds`, or none if they would be little longer than a try."""
    n, d = len(descent.radii), len(descent.moves.half_widths)
    steps = seconds / _seconds(descent, short) * short.steps * len(short.stages)
    count = max(2.0, steps / min(_ANNEAL_STEPS, _ANNEAL_VALUES / (n * (d + 2))))
    width = 2 * math.ceil(max(math.sqrt(count) / 2, count / 12))
    rounds = round(count / width)
    each = int(steps / (rounds * width))
    return Anneals(rounds, width, each) if each >= 20 * limits.steps else Anneals()


def _seconds(descent: Descent, schedule: Schedule) -> float:
    return schedule.demand(len(descent.radii), descent.moves).seconds


def _resolves_holes(descent: Descent, schedule: Schedule, limits: RefineLimits) -> bool:
    """Whether it has enough particles and steps to rank designs by their holes."""
    n, d = len(descent.radii), descent.moves.domain.intrinsic_dim
    enough = schedule.blocks * schedule.size > n * (2 if d < 5 else 14)
    return enough and schedule.steps >= 0.8 * limits.steps


def _fit_schedule(
    descent: Descent,
    particles: float,
    stages: range,
    steps: int,
    seconds: float,
    limits: RefineLimits,
) -> Schedule:
    """The schedule asked for, with particles and steps reduced until it fits in `seconds`."""
    n = len(descent.radii)
    while True:
        blocks = -(-int(particles) // limits.block_size)
        schedule = Schedule(blocks, 32 * -(-int(particles / blocks) // 32), stages, steps)
        if _seconds(descent, schedule) <= seconds or steps <= 40:
            return schedule
        if steps <= 2 * limits.steps and particles > n * (16 if steps > 80 else 2):
            particles *= 0.9
        else:
            steps -= 10
