"""An exploration between its runs: its settings, its record, and the choice of the next runs.

`Campaign` and `explore` are two ways to drive it.
"""

import itertools
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rayfill import checks
from rayfill.api.design_rows import Row, new_rows
from rayfill.api.initial_results import InitialResults, further_names
from rayfill.api.inputs import as_domain, read_in
from rayfill.api.job import Job, check_enough, prepare
from rayfill.api.responses import check_factors, failures_in, with_responses
from rayfill.api.results import factor_attrs
from rayfill.campaign.record import Choice, Record, own_failures
from rayfill.domains.data_frames import points_frame
from rayfill.domains.finite import Population
from rayfill.errors import InputError
from rayfill.io.attributes import result_attrs
from rayfill.io.folder import Location
from rayfill.io.migration import stored_meaning
from rayfill.io.request import Stored
from rayfill.io.store import Store, read_stored
from rayfill.methods.base import Host, Method
from rayfill.methods.kriging.integrated_variance import Kriging
from rayfill.methods.kriging.threshold import limits_of
from rayfill.methods.names import METHODS
from rayfill.surrogate.responses import Responses
from rayfill.work import Engine

KIND = "exploration"
_LIKELY_RUNS = 100  # for a method's defaults, if nobody says how many there will be


class Exploration:
    """`n` is the most new runs, if that is known. The `engine` fits and chooses."""

    record: Record
    store: Store | None = None

    def __init__(
        self,
        domain: object,
        n: int | None,
        method: Method | None,
        initial: Any,
        seed: int,
        engine: Engine,
        store: Location | None,
        batch: int | None = None,
    ) -> None:
        stored = read_stored(store, KIND)
        self.domain, self.engine = stored_meaning(as_domain(domain), stored.settings), engine
        batch = stored.argument("batch", batch)
        self.batch = None if batch is None else checks.whole("batch", batch)
        check_factors(self.domain)
        initial = read_in(
            "initial", initial, self.domain, extra=further_names(initial, self.domain)
        )
        if method is None:
            method = METHODS.get((stored.request.get("method") or {}).get("name", ""), Kriging)()
        if n is None and isinstance(method, Method):
            method = stored.method(method).resolved(self.domain, _LIKELY_RUNS)
        self._initial = initial
        self.job = self._whole(1 if n is None else n, method, seed, stored)
        if n is not None:  # what the last batch would refuse is refused before the first is run
            engine.layout(self.job.demand)
            check_enough(self.job)
        self.brought = InitialResults.of(initial, self.domain, len(self.job.problem.given))
        self._fitted: Responses | None = None

    def _whole(self, n: int, method: Method, seed: int, stored: Stored) -> Job:
        """Of all the new runs, as if they were chosen at once."""
        return prepare(self.domain, n, method, None, None, self._initial, seed, None, stored)

    def attrs(self, **limits: Any) -> dict[str, Any]:
        """The `limits` only say when to stop and how to run, so they are no settings."""
        job = self.job
        settings = {
            "seed": job.problem.seed,
            "batch": self.batch,
            "initial": job.request["initial"],
        }
        settings["results"] = self.brought.describe()
        request = limits | {"method": job.request["method"]} | settings
        if job.method != Kriging():  # which the stores of format 2 imply
            settings["method"] = job.method.describe()
        if not job.method.learns:
            request |= {name: job.request[name] for name in ("candidates", "quadrature")}
        attrs = result_attrs(KIND, {"domain": self.domain.describe()} | settings, request)
        return attrs | factor_attrs(job.factors)

    def start_from(self, store: Store) -> None:
        if store is not self.store:
            failures = failures_in(self._initial, len(given := self.job.problem.given))
            self.record = Record(self.domain, self.job.factors, given, failures, store)
            self.store, self._outputs_taken = store, 0

    def take_initial_results(self) -> None:
        """Once a run has shown what the outputs are called."""
        record, made = self.record, self.record.made
        curves = record.extras.of(int(record.succeeded.argmax())).curves.keys()
        results = self.brought.matched(record.outputs, curves)
        record.put({run: result for run, result in results.items() if not made[run]})

    def take_late_outputs(self) -> None:
        """Complete the results that `initial` brought, if more outputs have appeared since."""
        record, fuller = self.record, {}
        if not self.brought.names or self._outputs_taken == len(record.outputs):
            return
        for run in np.flatnonzero(record.succeeded[: record.given]).tolist():
            old, numbers = record.result_of(run), self.brought.numbers_of(run, record.outputs)
            if old.numbers.items() < numbers.items():  # a run that was made anew keeps its own
                fuller[run] = replace(old, numbers=numbers)
        record.put(fuller)
        self._outputs_taken = len(record.outputs)

    def before_any_run(self) -> Responses:
        """The same whatever has been run since, so that a first batch can be resumed."""
        given = self.job.problem.given
        about = self.domain, given, given[:, :0], (), self.job.factors
        failures = failures_in(self._initial, len(given))
        return self.brought.possible(Responses(*about, failures=failures, engine=self.engine))

    def fitted(self, size: int | None = None) -> Responses:
        """Of the first runs. Until one succeeds, with any that `initial` may have brought."""
        record = self.record
        fitted = record.responses(len(record.points) if size is None else size, self.engine)
        if self.brought.names and not record.succeeded.any():
            fitted = self.brought.possible(fitted)
        if self._fitted is None or not fitted.equals(self._fitted):  # or else its fits still hold
            self._fitted = fitted
        return self._fitted

    def threshold_fault(self, fitted: Responses) -> str:
        """The outputs have no names until runs are made, and an error then would lose those."""
        try:
            if isinstance(self.job.method, Kriging) and fitted.names:
                limits_of(self.job.method.threshold, fitted.names)
        except InputError as error:
            return str(error)
        return ""

    def choose(self, fitted: Responses, end: int) -> Choice:
        """The runs up to `end`, after those `fitted`. An earlier call may have chosen some."""
        record, learns = self.record, self.job.method.learns
        job = self._batch(fitted, end) if learns else self._long_enough(end - record.given)
        first = len(fitted.points) if learns else record.given
        traces = (0.0,) * len(job.method.traces)  # none is kept, and no pick depends on them
        planned = zip(record.index[first:].tolist(), record.points[first:], strict=True)
        done = [Row(index, point, traces) for index, point in planned]
        if learns and not all(_offers(job, row) for row in done):
            # The longer design has more candidates, so the rest must be a batch of its own.
            return self.choose(self.fitted(), end)
        layout = self.engine.layout(job.demand)
        check_enough(job)
        with (
            Host(self.engine, layout, job.demand.rows) as host,
            closing(new_rows(job, done, host)) as more,
        ):
            rows = list(itertools.islice(more, end - len(record.points)))
        points, index = np.array([s.point for s in rows]), np.array([s.number for s in rows])
        start = len(fitted.points)
        return Choice(points, index, start, np.flatnonzero(record.made[: start if learns else 0]))

    def _long_enough(self, n: int) -> Job:
        job = self.job
        return (
            job if n <= job.n else self._whole(n, job.method, job.problem.seed, Stored(job.request))
        )

    def _batch(self, fitted: Responses, end: int) -> Job:
        record, method, seed = self.record, self.job.method, self.job.problem.seed
        initial: Any = fitted.points
        if record.factors != record.domain.factors:  # the initial runs have labels of their own
            initial = points_frame(initial, record.factors)
        if self.threshold_fault(fitted):  # the columns of `initial` need not be results
            method = Kriging()
        count, response = end - len(initial), fitted if fitted.names else None
        return prepare(
            record.domain, count, method, None, None, initial, seed, None, response=response
        )

    def note_errors(self, fitted: Responses) -> None:
        if self.record.outputs:
            self.record.note_errors(fitted)

    def result(self, fitted: Responses, attrs: dict[str, Any]) -> xr.Dataset:
        """Of the runs `fitted`. If it is complete, and all there is, it is written to the store."""
        record, size = self.record, len(fitted.points)
        result = record.rows(np.arange(size))
        failures = result["failure"].values
        if fitted.names:
            history = record.history_of(fitted) if record.outputs else fitted.values * np.nan
            result = with_responses(result, fitted, history).assign(failure=("n", failures))
        made = record.succeeded[:size] | (own_failures(failures) != "")
        result = result.assign_attrs(
            attrs | {"complete": attrs["complete"] and bool(size and made.all())}
        )
        if result.attrs["complete"] and size == len(record.points) and self.store is not None:
            self.store.finish(result)
        return result


def _offers(job: Job, row: Row) -> bool:
    """Whether a run that was planned earlier is still the candidate with its number."""
    if isinstance(job.problem.domain, Population):  # a table's rows keep their numbers
        return True
    points = job.problem.candidates.block(row.number, row.number + 1)
    return len(points) == 1 and np.allclose(points[0], row.point, 1e-12, 0, equal_nan=True)
