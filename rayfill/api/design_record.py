"""The steps of a design so far. They are its whole state, and so are all that is logged."""

import numpy as np
import xarray as xr

from rayfill.api.job import Job
from rayfill.api.responses import with_responses
from rayfill.api.results import design_dataset
from rayfill.arrays import Floats
from rayfill.domains.finite import index_of
from rayfill.io.log import Entry
from rayfill.io.store import Store
from rayfill.io.updates import update
from rayfill.methods.base import Step
from rayfill.work import log


class DesignRecord:
    """Starts from the steps in the store. For a table, a step's `candidate` is its row."""

    def __init__(self, job: Job, store: Store) -> None:
        self.job, self._store = job, store
        self.steps = [] if store.saved is None else _steps_in(store.saved, job)
        self._logged = len(self.steps)
        self.shorten(job.n)
        if store.saved is not None:
            log.info("The store already holds %d of the %d points.", len(self.steps), job.n)

    @property
    def is_prefix(self) -> bool:
        """Whether the store holds more steps, and must keep them."""
        return len(self.steps) < self._logged

    def shorten(self, count: int | None) -> None:
        self.steps = self.steps[:count]

    def add(self, step: Step) -> None:
        self.steps.append(step)
        self._store.checkpoint("steps", self._new_rows)

    def _new_rows(self) -> Entry:
        """The first entry holds the initial points too."""
        rows = self._rows(self._logged) if self._logged else self.dataset()
        self._logged = len(self.steps)
        self._store.summary = f"{len(self.steps)} of {self.job.n} points"
        return update(rows)

    def _rows(self, start: int) -> xr.Dataset:
        """The steps from `start` on, at their places in the design."""
        given = self.job.problem.given
        rows = _dataset(self.job, given[:0], self.steps[start:])
        return rows.assign_coords(n=rows["n"].values + len(given) + start)

    def dataset(self) -> xr.Dataset:
        """The whole design, with the initial points and their responses."""
        responses = self.job.problem.responses
        design = _dataset(self.job, self.job.problem.given, self.steps)
        return design if responses is None else with_responses(design, responses, responses.history)


def _steps_in(design: xr.Dataset, job: Job) -> list[Step]:
    new = design.isel(n=slice(len(job.problem.given), None))
    traces = [new[name].values.tolist() for name in job.method.traces]
    rows = zip(new["index"].values.tolist(), new["points"].values, *traces, strict=True)
    return [Step(index, point, tuple(rest)) for index, point, *rest in rows]


def _dataset(job: Job, given: Floats, steps: list[Step]) -> xr.Dataset:
    traces = {}
    for column, name in enumerate(job.method.traces):
        blank = np.full(len(given), 0 if name == "evaluations" else np.nan)
        values = np.array([step.traces[column] for step in steps], dtype=blank.dtype)
        traces[name] = np.concatenate([blank, values])
    points = np.vstack([given, *(step.point for step in steps)])
    index = [*index_of(job.problem.domain, given), *(step.candidate for step in steps)]
    return design_dataset(points, np.array(index, np.int64), len(given), job.factors, {}, traces)
