"""How an effort is spent: in passes, each a search among starts and then a sharp descent.

The work depends on the sizes alone, so that results do too. No pass depends on the effort, which
only says how many there are. So more effort sees every design that less effort does.
"""

import math
from dataclasses import dataclass, replace

from rayfill.methods.refine.descent import Descent, Schedule

# The efforts at which a pass ends. Later passes are larger, so that they can use more cores.
LEVELS = (0.2, 1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 300, 500, 1000)
_SECONDS = 80.0  # of one core, estimated, for an effort of 1
_SECONDS_PER_POINT = 1.2  # small designs need less
_WIDTH, _MAX_ROUNDS = 4, 6
_SWARM = 4096  # witnesses
_STEPS = 100  # in each stage of a try
_ANNEAL_STEPS = 25_000  # more gain little
_ANNEAL_VALUES = 2.5e7  # of all the designs of an anneal, which its shards may need again


@dataclass(frozen=True)
class Anneals:
    """Rounds in which each task cools the best design slowly, once."""

    rounds: int = 0
    width: int = 0
    steps: int = 0

    def schedule(self, quick: Schedule, kind: int) -> Schedule:
        """Blunt sums serve best in some dimensions, and sharper ones in others."""
        first, heat = ((4, 1.4), (5, 2.0))[kind % 2]
        steps = max(quick.steps, self.steps // 60)
        hot_steps = self.steps - (9 - first) * steps
        return replace(quick, stages=range(first, 9), steps=steps, heat=heat, hot_steps=hot_steps)


@dataclass(frozen=True)
class Pass:
    rounds: int
    width: int  # tasks in each round
    tries: int  # descents in each task
    quick: Schedule  # of a try
    thorough: Schedule  # of the last descent
    anneals: Anneals = Anneals()

    @property
    def tasks(self) -> int:
        searching = self.rounds * self.width + self.anneals.rounds * self.anneals.width
        return searching + len(self.thorough.stages)


def unit_seconds(n: int) -> float:
    """The estimated work, on one core, that an effort of 1 gives to `n` points."""
    return min(_SECONDS, 2 + _SECONDS_PER_POINT * n)


def passes(descent: Descent, effort: float) -> list[Pass]:
    """`effort` is one of `LEVELS`. A design too large for the lowest gets the next."""
    unit = unit_seconds(len(descent.radii))
    planned: list[Pass] = []
    spent = 0.0
    for level in LEVELS:
        if level > effort and planned:
            break
        one = _pass(descent, level - spent, unit, level)
        if level >= 1 or _sees(descent, one.thorough):
            planned.append(one)
            spent = level
    return planned


def _pass(descent: Descent, effort: float, unit: float, level: float) -> Pass:
    n, d = len(descent.radii), descent.moves.domain.intrinsic_dim
    seconds, holes = effort * unit, 128 + n * min(1.2 * d**2, 100)  # about how many matter
    # An exponent much below 3d would draw the points away from the corners.
    first = 3 if d <= 6 else 4
    # Designs for one size differ by tenths of a percent, which takes sharper stages to see.
    stages = range(first + 1, 9 if descent.least == n else 8)
    quick = _fitted(descent, holes, stages, _STEPS, _SECONDS / 24 * effort**0.5)
    steps = 2 * _STEPS * min(math.ceil(effort), 10)  # steps cannot run side by side
    thorough = _fitted(descent, 2 * holes, range(9 - first, 14 - first), steps, 0.45 * seconds)
    left = seconds - _seconds(descent, thorough)
    # Short tries find a good kind of design. After that a sequence gains more from slow cooling.
    share = 0.0 if descent.least == n or level < 1 else 0.5 if level == 1 else 0.8
    anneals = _anneals(descent, quick, share * left)
    left *= 1 - share if anneals.rounds else 1
    # On average a try takes twice as long as its cold stages.
    tries = max(int(left / (2 * _seconds(descent, quick))), anneals.width)
    if tries < 2 or not _MAX_ROUNDS or not _sees(descent, quick):
        return Pass(0, 0, 0, quick, _fitted(descent, 2 * holes, range(4, 10), steps, seconds))
    # Few tries do more one after another than side by side.
    width = min(_WIDTH * math.ceil(effort), 2 * math.ceil(tries / 8))
    rounds = min(_MAX_ROUNDS, tries // width)
    return Pass(rounds, width, tries // (rounds * width), quick, thorough, anneals)


def _anneals(descent: Descent, quick: Schedule, seconds: float) -> Anneals:
    """As many as fit in `seconds`, or none if they would be little longer than a try."""
    n, d = len(descent.radii), len(descent.moves.half)
    steps = seconds / _seconds(descent, quick) * quick.steps * len(quick.stages)
    count = max(2.0, steps / min(_ANNEAL_STEPS, _ANNEAL_VALUES / (n * (d + 2))))
    width = 2 * math.ceil(max(math.sqrt(count) / 2, count / 12))
    rounds = round(count / width)
    each = int(steps / (rounds * width))
    return Anneals(rounds, width, each) if each >= 20 * _STEPS else Anneals()


def _seconds(descent: Descent, schedule: Schedule) -> float:
    return schedule.demand(len(descent.radii), descent.moves).seconds


def _sees(descent: Descent, schedule: Schedule) -> bool:
    """Whether it has enough witnesses for its holes to tell one design from another."""
    n, d = len(descent.radii), descent.moves.domain.intrinsic_dim
    enough = schedule.swarms * schedule.size > n * (2 if d < 5 else 14)
    return enough and schedule.steps >= 0.8 * _STEPS


def _fitted(
    descent: Descent, witnesses: float, stages: range, steps: int, seconds: float
) -> Schedule:
    """As much of what is asked as fits in `seconds`."""
    n = len(descent.radii)
    while True:
        swarms = -(-int(witnesses) // _SWARM)
        schedule = Schedule(swarms, 32 * -(-int(witnesses / swarms) // 32), stages, steps)
        if _seconds(descent, schedule) <= seconds or steps <= 40:
            return schedule
        if steps <= 2 * _STEPS and witnesses > n * (16 if steps > 80 else 2):
            witnesses *= 0.9
        else:
            steps -= 10
