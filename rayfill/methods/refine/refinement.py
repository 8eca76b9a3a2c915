"""The global search: short descents and anneals as tasks, then a final descent on shards."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.rounding import pulled_inside
from rayfill.domains.sobol import Stream
from rayfill.methods.base import Host
from rayfill.methods.refine.descent import Descent, Schedule, ScoredDesign
from rayfill.methods.refine.phases import Phase
from rayfill.methods.refine.sequential_lp import polished_by_lp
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
        return Starts(self.descent.moves, self.descent.given, self.descent.n_min, self.inner)

    def run(
        self,
        points: Floats,
        phases: list[Phase],
        engine: Engine,
        step: Callable[[], object],
        journal: Journal,
    ) -> Iterator[Floats]:
        """Yield the refined points after each phase, in the user's units."""
        # A given point may be so far outside that its square would overflow in float32.
        best = ScoredDesign(self.descent.moves.metric(points).clip(-1e3, 1e3), np.inf)
        for number, phase in enumerate(phases):
            best = self._searched(best, phase, number, engine, step, journal)
            stream, host = self._stream(number), self._faster_engine(engine, phase.final)
            polish = partial(_descend, self.descent, best.design, phase.final, stream, host, step)
            polished = ScoredDesign(*journal.once(f"polished-{number}", polish))
            # It has more particles and higher exponents, so it finds slightly deeper holes.
            design = (polished if polished.score < best.score + 0.01 else best).design
            if not phase.rounds:
                best = ScoredDesign(design, np.inf)
            yield self._finished(polished_by_lp(self.descent, design, phase.lp_steps), points)

    def _faster_engine(self, engine: Engine, schedule: Schedule) -> Engine:
        """The engine for a descent. Each step is a round, whose latency may outweigh sharding."""
        demand = schedule.demand(len(self.descent.radii), self.descent.moves)
        layout = engine.layout(demand)
        shared = demand.seconds / layout.cores + demand.rounds * layout.latency
        return engine if shared < demand.seconds else self.inner

    def _stream(self, *key: int) -> Stream:
        seed = Stream(self.seed, "refine").seeds(2, *key).generate_state(1)[0]
        return Stream(int(seed), "refine")

    def _searched(
        self,
        best: ScoredDesign,
        phase: Phase,
        number: int,
        engine: Engine,
        step: Callable[[], object],
        journal: Journal,
    ) -> ScoredDesign:
        """Successive halving: each round of tries starts from the best results of the last."""

        def ranked(
            name: str, task: Callable[[int], ScoredDesign], width: int
        ) -> list[ScoredDesign]:
            outcomes = {}
            for task_number, outcome in journal.map(name, engine, task, range(width)):
                outcomes[task_number] = ScoredDesign(*outcome)
                step()
            return sorted((outcomes[at] for at in sorted(outcomes)), key=lambda o: o.score)

        parents = [best]
        for round_number in range(phase.rounds):
            task = partial(self._tries, parents, phase, (number, round_number))
            parents = ranked(f"tries-{number}-{round_number}", task, phase.width)
            del parents[max(1, phase.width >> (round_number + 1)) :]
        best = parents[0]
        for round_number in range(phase.anneals.rounds):
            task = partial(self._annealed, best, phase, (number, phase.rounds + round_number))
            best = ranked(f"anneals-{number}-{round_number}", task, phase.anneals.width)[0]
        return best

    def _annealed(
        self, best: ScoredDesign, phase: Phase, key: tuple[int, int], task_number: int
    ) -> ScoredDesign:
        schedule = phase.anneals.schedule(phase.short, task_number)
        stream = self._stream(*key, task_number)
        outcome = _descend(self.descent, best.design, schedule, stream, self.inner)
        return min(best, outcome, key=lambda o: o.score)

    def _tries(
        self, parents: list[ScoredDesign], phase: Phase, key: tuple[int, int], task_number: int
    ) -> ScoredDesign:
        """The best of one task's descents, each from the best before it or from a new start."""
        best = parents[task_number % len(parents)]
        one_shot = self.descent.n_min == len(parents[0].design)
        # In the first round, half the tasks ignore the incumbent, to find other basins.
        if key[1] == 0 and task_number % 2 and phase.rounds > 3:
            best = best._replace(score=np.inf)
        for count in range(phase.tries):
            stream = self._stream(*key, task_number, count)
            # A single size has few basins, and restarts find the best sooner than perturbations.
            if np.isinf(best.score) or (one_shot and count % 3):
                design, schedule = self._restart(
                    best.design, phase.short, task_number + count, stream
                )
            else:
                design, schedule = self._perturbation(best.design, phase.short, stream)
            outcome = _descend(self.descent, design, schedule, stream, self.inner)
            best = min(best, outcome, key=lambda o: o.score)
        return best

    def _restart(
        self, design: Floats, short: Schedule, kind: int, stream: Stream
    ) -> tuple[Floats, Schedule]:
        """A new start, and a schedule with long cooling for it."""
        starts, descent = self._starts, self.descent
        if kind % 3 == 1:
            design = starts.regrown(design, stream.seed)
        elif kind % 3 == 2 or (kind and descent.n_min == len(design)):
            design = starts.randomised(design, stream.seed)
            if descent.n_min < len(design):  # optimise the full size, then order by greedy removal
                radii = np.append(np.full(len(design) - 1, np.nan), descent.radii[-1])
                last = replace(descent, radii=radii)
                coarse = replace(
                    _with_noise(short, 1, 0.3, 1), stages=range(short.stages[0] - 1, 6)
                )
                design = _descend(last, design, coarse, stream, self.inner).design
                design = starts.reordered(design, stream.seed)
        return design, _with_noise(short, 1, 0.25, 3 if descent.n_min == len(design) else 7)

    def _perturbation(
        self, design: Floats, short: Schedule, stream: Stream
    ) -> tuple[Floats, Schedule]:
        """A small change of the design, or none, and a noisy schedule for it."""
        random = np.random.default_rng(stream.seeds(4))
        kind, share = random.integers(3), random.uniform(0.3, 1)
        if kind == 0:
            return self._starts.perturbed(design, stream.seed), _with_noise(short, 0, 0.1, 2)
        if kind == 1:
            return design, _with_noise(short, 1, 0.25 * share, 4)
        return design, _with_noise(short, 0, share, 6)

    def _finished(self, design: Floats, points: Floats) -> Floats:
        moves, given, n_min = self.descent.moves, self.descent.given, self.descent.n_min
        design = np.vstack([self._starts.reordered(design[:n_min], self.seed), design[n_min:]])
        # Scaling back rounds, which could cross a threshold or spoil an exact zero.
        moved, good = pulled_inside(moves.domain, moves.metric.points(design[given:]))
        moved[~good] = points[given:][~good]
        return np.vstack([points[:given], moved])


def _with_noise(schedule: Schedule, earlier: int, temperature: float, longer: int) -> Schedule:
    """Start so many stages `earlier`, with noise, and cool for `longer` more stages' steps."""
    stages = range(schedule.stages.start - earlier, schedule.stages.stop)
    return replace(
        schedule, stages=stages, temperature=temperature, cooling_steps=longer * schedule.steps
    )


def _descend(
    descent: Descent,
    design: Floats,
    schedule: Schedule,
    stream: Stream,
    engine: Engine,
    step: Callable[[], object] = lambda: None,
) -> ScoredDesign:
    demand = schedule.demand(len(design), descent.moves)
    with Host(engine, engine.layout(demand), demand.rows) as host:
        return descent.run(design, schedule, stream, host, step)
