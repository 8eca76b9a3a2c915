"""The search around the descent: many starts as tasks, then one long descent on shards.

A descent keeps a design's structure. Starts change it, by reordering the points or by growing
some of them again.
"""

import itertools
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.point_sets import Wanted, covering_set
from rayfill.domains.rounding import pulled_inside
from rayfill.domains.sobol import Stream
from rayfill.methods.base import Host, Problem
from rayfill.methods.greedy.covering import Covering
from rayfill.methods.refine.descent import Descent, Effort, Outcome
from rayfill.quality.journal import Journal
from rayfill.work import Engine

# Estimated core-seconds. The work depends on the sizes alone, so that results do too.
_SEARCH_SECONDS, _POLISH_SECONDS = 45.0, 35.0
_STARTS_PER_ROUND, _MAX_ROUNDS = 4, 10
_SWARM = 4096  # witnesses
_STEPS = 120  # in each stage of a start


def _effort(n: int, d: int, witnesses: float, stages: range, steps: int, seconds: float) -> Effort:
    """As much of what is asked as fits in `seconds`."""
    while True:
        swarms = -(-int(witnesses) // _SWARM)
        effort = Effort(swarms, 32 * -(-int(witnesses / swarms) // 32), stages, steps)
        if effort.demand(n, d).seconds <= seconds or steps <= 40:
            return effort
        if witnesses > 16 * n or (steps <= 80 and witnesses > 2 * n):
            witnesses *= 0.9
        else:
            steps -= 10


@dataclass(frozen=True, eq=False)
class Refinement:
    descent: Descent
    seed: int
    inner: Engine  # runs a start inside its task

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.descent.radii), len(self.descent.moves.half)

    @property
    def _holes(self) -> float:
        """About how many holes matter."""
        d = self.descent.moves.domain.intrinsic_dim
        return 128 + self._shape[0] * min(1.2 * d**2, 100)

    @cached_property
    def quick(self) -> Effort:
        return _effort(*self._shape, self._holes, range(3, 8), _STEPS, seconds=_SEARCH_SECONDS / 5)

    @cached_property
    def thorough(self) -> Effort:
        return _effort(
            *self._shape, 2 * self._holes, range(4, 10), 2 * _STEPS, seconds=_POLISH_SECONDS
        )

    @property
    def rounds(self) -> int:
        n, d = self._shape
        affordable = _SEARCH_SECONDS / self.quick.demand(n, d).seconds / _STARTS_PER_ROUND
        # With few witnesses for its holes, a start cannot be told from another.
        seen = self.quick.swarms * self.quick.size > 16 * n or d < 5
        return min(int(affordable), _MAX_ROUNDS, 2 + n // 3) if seen else 0

    @property
    def tasks(self) -> int:
        return self.rounds * _STARTS_PER_ROUND + len(self.thorough.stages)

    def run(
        self, points: Floats, engine: Engine, step: Callable[[], object], journal: Journal
    ) -> Floats:
        """Better points for `points`, in the user's units."""
        descent, moves = self.descent, self.descent.moves
        # A given point may be so far outside that its square would overflow in float32.
        best = Outcome(moves.metric(points).clip(-1e3, 1e3), 1.0)
        for first in range(0, self.rounds * _STARTS_PER_ROUND, _STARTS_PER_ROUND):
            outcomes, task = {}, partial(self._start, best.design)
            starts = range(first, first + _STARTS_PER_ROUND)
            for place, outcome in journal.map(f"starts-{first}", engine, task, starts):
                outcomes[place] = Outcome(*outcome)
                step()
            best = min([best, *(outcomes[at] for at in sorted(outcomes))], key=lambda o: o.score)
        stream = Stream(self.seed, "refine")
        polish = partial(self._descend, best.design, self.thorough, stream, engine, step)
        polished = Outcome(*journal.once("polished", polish))
        # Its witnesses are more and sharper, so it sees a little more than the starts did.
        design = (polished if polished.score < best.score + 0.01 else best).design.copy()
        shortest = int(np.argmax(~np.isnan(descent.radii))) + 1
        design[:shortest] = self._reordered(design[:shortest])
        # Scaling back rounds, which a threshold or an exact zero would feel.
        moved, good = pulled_inside(moves.domain, moves.metric.points(design[descent.given :]))
        moved[~good] = points[descent.given :][~good]
        return np.vstack([points[: descent.given], moved])

    def _descend(
        self,
        design: Floats,
        effort: Effort,
        stream: Stream,
        engine: Engine,
        step: Callable[[], object],
    ) -> Outcome:
        demand = effort.demand(*self._shape)
        with Host(engine, engine.layout(demand), demand.rows) as host:
            return self.descent.run(design, effort, stream, host, step)

    def _start(self, design: Floats, number: int) -> Outcome:
        seed = int(Stream(self.seed, "refine").seeds(2, number).generate_state(1)[0])
        one_shot = np.count_nonzero(~np.isnan(self.descent.radii)) == 1
        if number % _STARTS_PER_ROUND == 1 and not one_shot:
            design = self._reordered(design)
        elif number:
            design = self._regrown(design, seed, one_shot)
        return self._descend(design, self.quick, Stream(seed, "refine"), self.inner, lambda: None)

    def _reordered(self, design: Floats) -> Floats:
        """The order in which, from the end, the least missed point is removed first."""
        from scipy.spatial.distance import cdist

        moves, given = self.descent.moves, self.descent.given
        tests = covering_set(moves.domain, 4096, Stream(self.seed, "refine"))
        apart = cdist(moves.metric(tests.block(0, len(tests))), design)
        left, order = list(range(given, len(design))), []
        rows, two = np.arange(len(apart)), np.empty((len(apart), 2), dtype=np.int64)
        stale = rows
        while len(left) > 1:
            two[stale] = np.argpartition(apart[stale], 1, axis=1)[:, :2]
            near = apart[rows[:, None], two]
            rises = np.diff((near / (near.max() or 1.0)) ** 10, axis=1)[:, 0]
            order.append(left.pop(int(np.bincount(two[:, 0], rises, len(design))[left].argmin())))
            apart[:, order[-1]] = np.inf
            stale = np.flatnonzero((two == order[-1]).any(axis=1))
        return design[[*range(given), *left, *reversed(order)]]

    def _regrown(self, design: Floats, seed: int, shuffle: bool) -> Floats:
        """Some of the points, then covering picks in place of the others."""
        moves, given, random = (
            self.descent.moves,
            self.descent.given,
            np.random.default_rng(seed),
        )
        domain, moving = moves.domain, design[given:]
        moving = random.permutation(moving) if shuffle else moving
        kept = np.vstack(
            [design[:given], moving[: int(len(moving) * 0.8 * random.random() ** 1.5)]]
        )
        method = Covering(q=float(random.choice([2, 5, 10]))).resolved(domain, len(design))
        count, stream = max(1024, 8 * len(design)), Stream(seed)
        wanted = Wanted(
            len(design), np.empty((0, domain.d)), seed, count, spread=method.auto_spread(domain)
        )
        candidates = domain.candidates(wanted).points
        sets = candidates, covering_set(domain, 2 * count, stream)
        problem = Problem(domain, len(design) - len(kept), moves.metric.points(kept), *sets, seed)
        demand = method.demand(problem)
        with (
            Host(self.inner, self.inner.layout(demand), demand.rows) as host,
            closing(method.steps(problem, [], host)) as steps,
        ):
            grown = [step.point for step in itertools.islice(steps, problem.n)]
        return np.vstack([kept, moves.metric(np.array(grown))])
