"""The search around the descent: tries and anneals as tasks, then a sharp descent on shards."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.rounding import pulled_inside
from rayfill.domains.sobol import Stream
from rayfill.methods.base import Host
from rayfill.methods.refine.descent import Descent, Outcome, Schedule
from rayfill.methods.refine.passes import Pass
from rayfill.methods.refine.sharpen import sharpened
from rayfill.methods.refine.starts import Starts
from rayfill.quality.journal import Journal
from rayfill.work import Engine


@dataclass(frozen=True, eq=False)
class Refinement:
    descent: Descent
    seed: int
    inner: Engine  # runs a try inside its task

    @property
    def _starts(self) -> Starts:
        return Starts(self.descent.moves, self.descent.given, self.descent.least, self.inner)

    def run(
        self,
        points: Floats,
        passes: list[Pass],
        engine: Engine,
        step: Callable[[], object],
        journal: Journal,
    ) -> Iterator[Floats]:
        """After each pass, points in place of `points`, in the user's units."""
        # A given point may be so far outside that its square would overflow in float32.
        best = Outcome(self.descent.moves.metric(points).clip(-1e3, 1e3), np.inf)
        for number, this in enumerate(passes):
            best = self._searched(best, this, number, engine, step, journal)
            stream, host = self._stream(number), self._quicker(engine, this.thorough)
            polish = partial(_descend, self.descent, best.design, this.thorough, stream, host, step)
            polished = Outcome(*journal.once(f"polished-{number}", polish))
            # Its witnesses are more and sharper, so it sees a little more than the tries did.
            design = (polished if polished.score < best.score + 0.01 else best).design
            if not this.rounds:
                best = Outcome(design, np.inf)
            yield self._finished(sharpened(self.descent, design), points)

    def _quicker(self, engine: Engine, schedule: Schedule) -> Engine:
        """Where to descend. Each step is a round, which may cost more than its shards save."""
        demand = schedule.demand(len(self.descent.radii), self.descent.moves)
        layout = engine.layout(demand)
        shared = demand.seconds / layout.cores + demand.rounds * layout.latency
        return engine if shared < demand.seconds else self.inner

    def _stream(self, *key: int) -> Stream:
        seed = Stream(self.seed, "refine").seeds(2, *key).generate_state(1)[0]
        return Stream(int(seed), "refine")

    def _searched(
        self,
        best: Outcome,
        this: Pass,
        number: int,
        engine: Engine,
        step: Callable[[], object],
        journal: Journal,
    ) -> Outcome:
        """Each round of tries goes on from the best of the last, and from half as many."""

        def ranked(name: str, task: Callable[[int], Outcome], width: int) -> list[Outcome]:
            outcomes = {}
            for place, outcome in journal.map(name, engine, task, range(width)):
                outcomes[place] = Outcome(*outcome)
                step()
            return sorted((outcomes[at] for at in sorted(outcomes)), key=lambda o: o.score)

        parents = [best]
        for turn in range(this.rounds):
            task = partial(self._tries, parents, this, (number, turn))
            parents = ranked(f"tries-{number}-{turn}", task, this.width)
            del parents[max(1, this.width >> (turn + 1)) :]
        best = parents[0]
        for turn in range(this.anneals.rounds):
            task = partial(self._annealed, best, this, (number, this.rounds + turn))
            best = ranked(f"anneals-{number}-{turn}", task, this.anneals.width)[0]
        return best

    def _annealed(self, best: Outcome, this: Pass, key: tuple[int, int], place: int) -> Outcome:
        schedule, stream = this.anneals.schedule(this.quick, place), self._stream(*key, place)
        outcome = _descend(self.descent, best.design, schedule, stream, self.inner)
        return min(best, outcome, key=lambda o: o.score)

    def _tries(
        self, parents: list[Outcome], this: Pass, key: tuple[int, int], place: int
    ) -> Outcome:
        """The best of one task's descents, each from the best before it or from a new start."""
        best, one_shot = parents[place % len(parents)], self.descent.least == len(parents[0].design)
        # In a first round, half the tasks leave the best design behind, to find other kinds.
        if key[1] == 0 and place % 2 and this.rounds > 3:
            best = best._replace(score=np.inf)
        for count in range(this.tries):
            stream = self._stream(*key, place, count)
            # One size has few kinds of design, and the best is found by luck more than by steps.
            if np.isinf(best.score) or (one_shot and count % 3):
                design, schedule = self._fresh(best.design, this.quick, place + count, stream)
            else:
                design, schedule = self._changed(best.design, this.quick, stream)
            outcome = _descend(self.descent, design, schedule, stream, self.inner)
            best = min(best, outcome, key=lambda o: o.score)
        return best

    def _fresh(
        self, design: Floats, quick: Schedule, kind: int, stream: Stream
    ) -> tuple[Floats, Schedule]:
        """A start with a structure of its own, and a long hot descent for it."""
        starts, descent = self._starts, self.descent
        if kind % 3 == 1:
            design = starts.regrown(design, stream.seed)
        elif kind % 3 == 2 or (kind and descent.least == len(design)):
            design = starts.scattered(design, stream.seed)
            if descent.least < len(design):  # backwards: a good last design, then removal
                radii = np.append(np.full(len(design) - 1, np.nan), descent.radii[-1])
                last = replace(descent, radii=radii)
                blunt = replace(_heated(quick, 1, 0.3, 1), stages=range(quick.stages[0] - 1, 6))
                design = _descend(last, design, blunt, stream, self.inner).design
                design = starts.reordered(design, stream.seed)
        return design, _heated(quick, 1, 0.25, 3 if descent.least == len(design) else 7)

    def _changed(self, design: Floats, quick: Schedule, stream: Stream) -> tuple[Floats, Schedule]:
        """A start that keeps most of the structure, and a descent for it."""
        random = np.random.default_rng(stream.seeds(4))
        kind, share = random.integers(3), random.uniform(0.3, 1)
        if kind == 0:
            return self._starts.shaken(design, stream.seed), _heated(quick, 0, 0.1, 2)
        if kind == 1:
            return design, _heated(quick, 1, 0.25 * share, 4)
        return design, _heated(quick, 0, share, 6)

    def _finished(self, design: Floats, points: Floats) -> Floats:
        moves, given, least = self.descent.moves, self.descent.given, self.descent.least
        design = np.vstack([self._starts.reordered(design[:least], self.seed), design[least:]])
        # Scaling back rounds, which a threshold or an exact zero would feel.
        moved, good = pulled_inside(moves.domain, moves.metric.points(design[given:]))
        moved[~good] = points[given:][~good]
        return np.vstack([points[:given], moved])


def _heated(schedule: Schedule, earlier: int, heat: float, longer: int) -> Schedule:
    """From so many stages `earlier`, with noise, and with `longer` stages' steps added to that."""
    stages = range(schedule.stages.start - earlier, schedule.stages.stop)
    return replace(schedule, stages=stages, heat=heat, hot_steps=longer * schedule.steps)


def _descend(
    descent: Descent,
    design: Floats,
    schedule: Schedule,
    stream: Stream,
    engine: Engine,
    step: Callable[[], object] = lambda: None,
) -> Outcome:
    demand = schedule.demand(len(design), descent.moves)
    with Host(engine, engine.layout(demand), demand.rows) as host:
        return descent.run(design, schedule, stream, host, step)
