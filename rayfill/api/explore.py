"""`explore`: run a simulator where its results so far say that most is to be learnt."""

import itertools
import math
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rayfill import checks
from rayfill.api.design_rows import Row, new_rows
from rayfill.api.initial_results import InitialResults, further_names
from rayfill.api.inputs import as_domain, as_engine, read_in
from rayfill.api.job import Job, check_enough, prepare
from rayfill.api.progress import Progress, Report, check_progress, reporting
from rayfill.api.responses import check_factors, say_what_is_known, with_responses
from rayfill.api.results import factor_attrs
from rayfill.campaign.record import Record
from rayfill.campaign.simulator import Simulator, simulate
from rayfill.domains.base import Domain
from rayfill.domains.data_frames import points_frame
from rayfill.domains.finite import Population
from rayfill.errors import InputError, InputTypeError, error_text
from rayfill.io.attributes import result_attrs
from rayfill.io.folder import Location
from rayfill.io.migration import stored_meaning
from rayfill.io.request import Stored
from rayfill.io.store import open_store, read_stored
from rayfill.methods.base import Host, Method
from rayfill.methods.kriging.integrated_variance import Kriging
from rayfill.methods.kriging.threshold import limits_of
from rayfill.methods.names import METHODS
from rayfill.surrogate.responses import Responses
from rayfill.work import Engine, log

KIND = "exploration"
_GROWTH = 0.2  # a default batch, as a share of the runs before it


def explore(
    simulator: Simulator,
    domain: Domain | Location,
    n: int,
    *,
    initial: Any = None,
    batch: int | None = None,
    target: float | None = None,
    seed: int = 0,
    engine: Engine | None = None,
    store: Location | None = None,
    progress: Progress = None,
    method: Method | None = None,
) -> xr.Dataset:
    """Run a simulator in batches, by default each chosen by `Kriging` from the results so far.

    Parameters
    ----------
    simulator
        Takes one run, as a dict from each factor's name to its value or label. Returns a number,
        or a dict of numbers. An exception is recorded with its run, and the others go on.
    domain
        A shape, a `Space`, a `Table`, or the path of a space file.
    n
        The most new runs.
    initial
        Runs that come first. Results that they bring are used: an earlier exploration's, or a
        table's columns that are named like the outputs. A lone number is called ``response``.
        The rest are simulated.
    batch
        How many runs to choose at once. By default 2d + 2, and then a fifth of the runs so far.
    target
        Stop once the leave-one-out error of every output is at most this share of its standard
        deviation.
    seed
        Chooses the point sets.
    engine
        Runs each batch as tasks, one per core. `Local(threads=1)` makes one run at a time.
    store
        A path or URL for a Zarr store, to which each result is saved as it arrives. The same call
        resumes it, and a larger `n` or a smaller `target` extends it.
    progress
        None shows a bar on a terminal and False none. A function is called with the number of
        runs made, after each is saved.
    method
        By default `Kriging()`, or that of the store. With a method that does not learn from
        results, the runs are those of its `design`.

    Returns
    -------
    xarray.Dataset
        A design with ``response(n, output)``, ``failure(n)``, ``relevance(output, factor)``,
        ``loo_error(output)``, and ``loo_history(n, output)`` at the end of each batch.

    Examples
    --------
    >>> import rayfill as rf
    >>> result = rf.explore(lambda run: run["x1"] ** 2, rf.Cube(2), 12)
    >>> result.relevance.values.round(1)
    array([[1., 0.]])
    """
    if not callable(simulator):
        raise InputTypeError(f"simulator={simulator!r:.80}, but it must be a function of one run.")
    stored = read_stored(store, KIND)
    domain = stored_meaning(as_domain(domain), stored.settings)
    batch = stored.argument("batch", batch)
    batch = None if batch is None else checks.whole("batch", batch)
    target = None if target is None else checks.number("target", target, above=0)
    runner = as_engine(engine)
    check_progress(progress)
    check_factors(domain)
    initial = read_in("initial", initial, domain, extra=further_names(initial, domain))
    # What the last batch would refuse is refused before the first is run.
    job = prepare(domain, n, _method(method, stored), None, None, initial, seed, None, stored)
    runner.layout(job.demand)
    check_enough(job)
    given = job.problem.given
    brought = InitialResults.of(initial, domain, len(given))
    has_failures = isinstance(initial, xr.Dataset) and "failure" in initial
    failures = initial["failure"].values if has_failures else ""
    attrs, total = _attrs(job, domain, brought, batch, target), len(given) + job.n
    with ExitStack() as stack:
        opened = stack.enter_context(open_store(store, attrs))
        record = Record(domain, job.factors, given, failures, opened)
        stack.enter_context(runner.session())
        report = stack.enter_context(reporting(progress, "Exploring", total))
        loop = _Loop(simulator, record, runner, job, report, brought)
        fitted = loop.run(list(_batch_ends(len(given), total, batch, domain)), target)
        runs = record.rows(np.arange(len(fitted.values)))
        result = with_responses(runs, fitted, record.history_of(fitted)).assign_attrs(attrs)
        if result.sizes["n"] == len(record.points):  # or else the store holds more
            opened.finish(result)
        say_what_is_known(fitted)
    if target is not None and not _meets(fitted, target):
        log.warning(f"All {job.n:,} runs were made, but the error is still above {target:g}.")
    if failed := np.flatnonzero(result["failure"].values != "").tolist():
        log.warning(
            f"{len(failed):,} of the runs failed; `failure` holds the reasons. The first "
            f"(n={failed[0] + 1}): {record.failures[failed[0]]}"
        )
    return result


def _method(method: Method | None, stored: Stored) -> Method:
    if method is not None:
        return method
    return METHODS.get((stored.request.get("method") or {}).get("name", ""), Kriging)()


def _attrs(
    job: Job, domain: Domain, brought: InitialResults, batch: int | None, target: float | None
) -> dict[str, Any]:
    """`n` and `target` only say when to stop, so they are no settings."""
    settings = {"seed": job.problem.seed, "batch": batch, "initial": job.request["initial"]}
    settings["results"] = brought.describe()
    request = {"n": job.n, "target": target, "method": job.request["method"]} | settings
    if job.method != Kriging():  # which the stores of format 2 imply
        settings["method"] = job.method.describe()
    if not job.method.learns:
        request |= {name: job.request[name] for name in ("candidates", "quadrature")}
    attrs = result_attrs(KIND, {"domain": domain.describe()} | settings, request)
    return attrs | factor_attrs(job.factors)


def _offers(job: Job, row: Row) -> bool:
    """Whether a run that was planned earlier is still the candidate with its number."""
    if isinstance(job.problem.domain, Population):  # a table's rows keep their numbers
        return True
    points = job.problem.candidates.block(row.number, row.number + 1)
    return len(points) == 1 and np.allclose(points[0], row.point, 1e-12, 0, equal_nan=True)


def _batch_ends(given: int, total: int, batch: int | None, domain: Domain) -> Iterator[int]:
    """They do not depend on `total`, so a longer exploration starts with a shorter."""
    end, first = given, 2 * domain.intrinsic_dim + 2
    while end < total:
        end += batch or max(first - end, math.ceil(_GROWTH * end), 2)
        yield min(end, total)


def _meets(responses: Responses, target: float | None) -> bool:
    """An output that never changes has no error, but a flat start alone proves nothing."""
    if target is None or not responses.informative:
        return False
    counts = (len(responses.finished(j)) for j in range(len(responses.names)))
    return min(counts) >= responses.min_runs and bool(np.nanmax(responses.errors) <= target)


def _threshold_fault(method: Method, responses: Responses) -> str:
    """The outputs have no names until runs are made, and an error then would lose those."""
    try:
        if isinstance(method, Kriging) and responses.names:
            limits_of(method.threshold, responses.names)
    except InputError as error:
        return str(error)
    return ""


@dataclass(eq=False)
class _Loop:
    simulator: Simulator
    record: Record
    engine: Engine
    whole: Job  # of all the new runs, as if they were chosen at once
    report: Report
    brought: InitialResults

    def run(self, ends: list[int], target: float | None) -> Responses:
        record, start = self.record, self.record.given
        fitted = self.brought.for_first_batch(record.domain, record.points[:start], record.factors)
        for end in ends:
            if len(record.points) < end:
                self._plan(fitted, end)
            if start == record.given:
                self._first_batch(end)
            self._simulate(0, end)
            fitted, start = record.responses(end, self.engine), end
            # A batch that an earlier call finished needs no new fit, unless the loop may end there.
            passed = end < min(len(record.points), ends[-1])
            if passed and (target is None or (record.history[end - 1] > target).any()):
                continue
            record.note_errors(fitted)
            if _meets(fitted, target):
                break
            if fault := _threshold_fault(self.whole.method, fitted):
                log.warning(f"No more runs were made: {fault} To go on, give these as initial.")
                break
        return fitted

    def _plan(self, fitted: Responses, end: int) -> None:
        """Choose the batch that follows the runs `fitted`. An earlier call may have begun it."""
        record, start = self.record, len(fitted.points)
        job, first = self.whole, record.given
        if job.method.learns:
            job, first = self._batch(fitted, end), start
        traces = (0.0,) * len(job.method.traces)  # none is kept, and no pick depends on them
        planned = zip(record.index[first:].tolist(), record.points[first:], strict=True)
        done = [Row(index, point, traces) for index, point in planned]
        if job.method.learns and not all(_offers(job, row) for row in done):
            # The longer design has more candidates, so the rest must be a batch of its own.
            self._plan(record.responses(len(record.points), self.engine), end)
            return
        with (
            Host(self.engine, self.engine.layout(job.demand), job.demand.rows) as host,
            closing(new_rows(job, done, host)) as more,
        ):
            rows = list(itertools.islice(more, end - len(record.points)))
        points, index = np.array([s.point for s in rows]), np.array([s.number for s in rows])
        record.plan(points, index, start)

    def _batch(self, fitted: Responses, end: int) -> Job:
        record, method, seed = self.record, self.whole.method, self.whole.problem.seed
        initial: Any = fitted.points
        if record.factors != record.domain.factors:  # the initial runs have labels of their own
            initial = points_frame(initial, record.factors)
        if _threshold_fault(method, fitted):  # the columns of `initial` need not be results
            method = Kriging()
        count, response = end - len(initial), fitted if fitted.names else None
        return prepare(
            record.domain, count, method, None, None, initial, seed, None, response=response
        )

    def _first_batch(self, end: int) -> None:
        """It shows whether the simulator works, and what its outputs are called."""
        record = self.record
        first = record.given if self.brought.names else 0
        if not record.succeeded.any():  # the simulator may have been mended since
            failed = first + np.flatnonzero(record.failures[first:] != "")
            record.put(dict.fromkeys(failed.tolist(), ""))
        self._simulate(first, end)
        if not record.succeeded.any():
            raise RuntimeError(
                f"All {end - first:,} runs of the first batch failed, so no more were made. The "
                f"first: {record.failures[first]}"
            )
        known, made = self.brought.matched(record.outputs), record.made
        record.put({run: outputs for run, outputs in known.items() if not made[run]})

    def _simulate(self, start: int, end: int) -> None:
        record = self.record
        if not len(runs := start + np.flatnonzero(~record.made[start:end])):
            return
        task = partial(simulate, self.simulator)
        results = self.engine.map(task, record.tasks(runs), lost=error_text, queued=False)
        for (run, _), outcome in results:
            record.put({run: outcome})
            self.report(int(record.made.sum()))
