"""From a method's picks to the rows of a design, among which a table may have copies."""

from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from rayfill.api.job import Job
from rayfill.arrays import Floats
from rayfill.errors import InputError
from rayfill.methods.base import Host, Step, Steps


class Row(NamedTuple):
    """A row of a design."""

    number: int  # its `index`: the row of a table, or else the position of the candidate
    point: Floats
    traces: tuple[float, ...] = ()


def new_rows(job: Job, done: list[Row], host: Host) -> Generator[Row, None, None]:
    """The design's rows after those `done`, to which they are added."""
    order = job.offered.order
    places = order.picks_in([row.number for row in done])
    picks = list(places.values())
    picked = [Step(pick, done[at].point, done[at].traces) for at, pick in places.items()]

    def picking() -> Steps:  # so that no shard starts unless a pick is needed
        yield from job.method.steps(job.problem, picked, host)

    with closing(picking()) as steps:
        while len(done) < job.n:
            if (index := order.index_at(len(done), picks)) is not None:
                done.append(_copy(job, done, index, order.point(index)))
            elif (step := next(steps, None)) is None:
                raise _too_few(job, done)
            else:
                picks.append(step.candidate)
                if (index := order.index_at(len(done), picks)) is None:
                    raise _out_of_turn(job)
                done.append(Row(index, step.point, step.traces))
            yield done[-1]


def _out_of_turn(job: Job) -> InputError:
    return InputError(
        f"The {job.method.name} method picked a row out of its group's turn, or outside its "
        "block; it must ask problem.allowed before each pick, or there must be no groups and no "
        "fixed factors."
    )


def _copy(job: Job, done: list[Row], row: int, point: Floats) -> Row:
    """A copy changes nothing."""
    last = done[-1].traces if done else (np.nan,) * len(job.method.traces)
    pairs = zip(job.method.traces, last, strict=True)
    return Row(row, point, tuple(value if name == "criterion" else 0 for name, value in pairs))


def _too_few(job: Job, done: list[Row]) -> InputError:
    return InputError(
        f"n={job.n}, but only {len(done)} candidates are far enough apart to be told from each "
        "other; lower n or add candidates."
    )
