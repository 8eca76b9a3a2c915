"""From a method's picks to the rows of a design: a table's row numbers, its copies and its groups.

To a method, a step's `candidate` is a position among the candidates. In a design on a table it is
the row.
"""

import itertools
from contextlib import closing

import numpy as np

from rayfill.api.job import Job
from rayfill.arrays import Floats
from rayfill.domains.tabular.turns import Turns
from rayfill.errors import InputError
from rayfill.methods.base import Host, Step, Steps


def new_steps(job: Job, done: list[Step], host: Host) -> Steps:
    """The design's steps after those `done`, to which they are added."""
    turns = job.offered.turns
    steps = (
        _picks_then_copies(job, done, host) if turns is None else _in_turn(job, turns, done, host)
    )
    with closing(steps):
        for step in steps:
            done.append(step)
            yield step


def _picks_then_copies(job: Job, done: list[Step], host: Host) -> Steps:
    problem, rows = job.problem, job.offered.rows
    if (missing := problem.n - len(done)) > 0:
        picked = list(done)
        if rows is not None:
            picked = [s._replace(candidate=int(rows.searchsorted(s.candidate))) for s in done]
        with closing(job.method.steps(problem, picked, host)) as steps:
            for step in itertools.islice(steps, missing):
                yield step if rows is None else step._replace(candidate=rows[step.candidate])
    if len(done) < problem.n:
        raise _too_few(job, done)
    for row, point in job.offered.copies[len(done) - problem.n :]:
        yield _copy(job, done, row, point)


def _in_turn(job: Job, turns: Turns, done: list[Step], host: Host) -> Steps:
    places = turns.picks([step.candidate for step in done])
    picks = list(places.values())

    def picking() -> Steps:  # so that no shard starts unless a pick is needed
        picked = [done[position]._replace(candidate=pick) for position, pick in places.items()]
        yield from job.method.steps(job.problem, picked, host)

    with closing(picking()) as steps:
        while len(done) < job.n:
            if len(rows := turns.design(picks)) > len(done):
                row = rows[len(done)]
                yield _copy(job, done, row, turns.points(np.array([row]))[0])
                continue
            if (step := next(steps, None)) is None:
                raise _too_few(job, done)
            picks.append(step.candidate)
            if len(rows := turns.design(picks)) == len(done):
                raise InputError(
                    f"The {job.method.name} method picked a row out of its group's turn; it must "
                    "ask problem.allowed before each pick, or the table must have no groups."
                )
            yield step._replace(candidate=rows[len(done)])


def _copy(job: Job, done: list[Step], row: int, point: Floats) -> Step:
    """A copy changes nothing."""
    last = done[-1].traces if done else (np.nan,) * len(job.method.traces)
    pairs = zip(job.method.traces, last, strict=True)
    return Step(row, point, tuple(value if name == "criterion" else 0 for name, value in pairs))


def _too_few(job: Job, done: list[Step]) -> InputError:
    return InputError(
        f"n={job.n}, but only {len(done)} candidates are far enough apart to be told from each "
        "other; lower n or add candidates."
    )
