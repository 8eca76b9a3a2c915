"""The rows of a design so far. They are its whole state, and so are all that is logged."""

import numpy as np
import xarray as xr

from rayfill.api.design_rows import Row
from rayfill.api.job import Job
from rayfill.api.responses import with_responses
from rayfill.api.results import design_dataset
from rayfill.arrays import Floats
from rayfill.domains.finite import index_of
from rayfill.io.log import Entry
from rayfill.io.store import Store
from rayfill.io.updates import update
from rayfill.work import log


class DesignRecord:
    """Starts from the rows in the store."""

    def __init__(self, job: Job, store: Store) -> None:
        self.job, self._store = job, store
        self.rows = [] if store.saved is None else _rows_in(store.saved, job)
        self._logged = len(self.rows)
        self.shorten(job.n)
        if store.saved is not None:
            log.info("The store already holds %d of the %d points.", len(self.rows), job.n)

    @property
    def is_prefix(self) -> bool:
        """Whether the store holds more rows, and must keep them."""
        return len(self.rows) < self._logged

    def shorten(self, count: int | None) -> None:
        self.rows = self.rows[:count]

    def add(self, row: Row) -> None:
        self.rows.append(row)
        self._store.checkpoint("rows", self._entry)

    def _entry(self) -> Entry:
        """The first entry holds the initial points too."""
        part = self._part(self._logged) if self._logged else self.dataset()
        self._logged = len(self.rows)
        self._store.summary = f"{len(self.rows)} of {self.job.n} points"
        return update(part)

    def _part(self, start: int) -> xr.Dataset:
        """The rows from `start` on, at their places in the design."""
        given = self.job.problem.given
        part = _dataset(self.job, given[:0], self.rows[start:])
        return self._with_blocks(part.assign_coords(n=part["n"].values + len(given) + start))

    def _with_blocks(self, rows: xr.Dataset) -> xr.Dataset:
        blocks = self.job.blocks
        return rows if blocks is None else rows.assign(block=("n", blocks[rows["n"].values - 1]))

    def dataset(self) -> xr.Dataset:
        """The whole design, with the initial points and their responses."""
        responses = self.job.problem.responses
        design = self._with_blocks(_dataset(self.job, self.job.problem.given, self.rows))
        return design if responses is None else with_responses(design, responses, responses.history)


def _rows_in(design: xr.Dataset, job: Job) -> list[Row]:
    new = design.isel(n=slice(len(job.problem.given), None))
    traces = [new[name].values.tolist() for name in job.method.traces]
    columns = zip(new["index"].values.tolist(), new["points"].values, *traces, strict=True)
    return [Row(index, point, tuple(rest)) for index, point, *rest in columns]


def _dataset(job: Job, given: Floats, rows: list[Row]) -> xr.Dataset:
    traces = {}
    for column, name in enumerate(job.method.traces):
        blank = np.full(len(given), 0 if name == "evaluations" else np.nan)
        values = np.array([row.traces[column] for row in rows], dtype=blank.dtype)
        traces[name] = np.concatenate([blank, values])
    points = np.vstack([given, *(row.point for row in rows)])
    index = [*index_of(job.problem.domain, given), *(row.number for row in rows)]
    return design_dataset(points, np.array(index, np.int64), len(given), job.factors, {}, traces)
