"""`explore`: run a simulator where its results so far say that most is to be learnt."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray as xr

from rayfill import checks
from rayfill.api.exploration import KIND, Exploration
from rayfill.api.inputs import as_engine
from rayfill.api.progress import Progress, check_progress, reporting
from rayfill.api.responses import say_what_is_known
from rayfill.api.schedules import Schedule, meets
from rayfill.campaign.outputs import RunResult
from rayfill.campaign.simulator import Simulation, Simulator
from rayfill.domains.base import Domain
from rayfill.engines.local import Local
from rayfill.errors import InputError, InputTypeError, error_text
from rayfill.io.folder import Location
from rayfill.io.store import check_store, open_store
from rayfill.methods.base import Method
from rayfill.work import Engine, log

MAX_RETRIES = 100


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
    timeout: float | None = None,
    retries: int = 0,
    resources: Mapping[str, float] | None = None,
    asynchronous: bool = False,
) -> xr.Dataset:
    """Run a simulator, by default where `Kriging` expects most from it given the results so far.

    Parameters
    ----------
    simulator
        A `Command`, or a function of one run: a dict from each factor's name to its value or label.
        It returns a number, or a dict of numbers, curves and words. An exception is recorded with
        its run, and the others go on.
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
        If `asynchronous`, the most that may be under way.
    target
        Stop once the leave-one-out error of every output is at most this share of its standard
        deviation.
    seed
        Chooses the point sets.
    engine
        Makes the runs, one per core. `Local(threads=1)` makes one run at a time.
    store
        A path or URL for a Zarr store, to which each result is saved as it arrives. The same call
        resumes it, and a larger `n` or a smaller `target` extends it.
    progress
        None shows a bar on a terminal and False none. A function is called with the number of
        runs made, after each is saved.
    method
        By default `Kriging()`, or that of the store. With a method that does not learn from
        results, the runs are those of its `design`.
    timeout
        The seconds after which a run is ended, with all that it has started, and counts as failed.
        A function then runs in a new process each time.
    retries
        How often to try a failed run again.
    resources
        What each run needs, in Ray's terms, such as ``{"CPU": 4, "GPU": 1}``. `Local` honours the
        CPUs.
    asynchronous
        Give each free worker a run at once, instead of waiting for a whole batch. The design then
        depends on the order in which runs end.

    Returns
    -------
    xarray.Dataset
        A design with ``response(n, output)``, ``failure(n)``, ``relevance(output, factor)``,
        ``loo_error(output)``, and ``loo_history(n, output)`` at the end of each batch. Curves and
        words are variables of their own. ``attrs["complete"]`` is False if it had to stop early.

    Examples
    --------
    >>> import rayfill as rf
    >>> result = rf.explore(lambda run: run["x1"] ** 2, rf.Cube(2), 12)
    >>> result.relevance.values.round(1)
    array([[1., 0.]])
    """
    n, asynchronous = checks.whole("n", n), checks.flag("asynchronous", asynchronous)
    target = None if target is None else checks.number("target", target, above=0)
    timeout = None if timeout is None else checks.number("timeout", timeout, above=0)
    retries, needs = checks.whole("retries", retries, 0, MAX_RETRIES), _resources(resources)
    simulation = Simulation.of(simulator, timeout, needs.get("CPU", 1))
    workers = as_engine(engine)
    check_progress(progress)
    # Shards would wait for the cores that the runs under way hold.
    chooser = Local() if asynchronous and not isinstance(workers, Local) else workers
    exploration = Exploration(domain, n, method, initial, seed, chooser, store, batch)
    simulation.check(exploration.domain, exploration.job.factors)
    attrs = exploration.attrs(n=n, target=target, asynchronous=asynchronous)
    check_store(store, KIND, json.loads(attrs["settings"]))
    with ExitStack() as stack:
        stack.enter_context(workers.session())
        pool = stack.enter_context(workers.pool(simulation, lost=_lost, resources=needs))
        pool.submit(None)
        while len(pool):
            list(pool.collect(1.0))
        exploration.start_from(stack.enter_context(open_store(store, attrs)))
        total = exploration.record.given + n
        report = stack.enter_context(reporting(progress, "Exploring", total))
        schedule = Schedule(exploration, pool, total, target, retries, report)
        with schedule.runner.guarded(store is not None):
            fitted = schedule.asynchronously() if asynchronous else schedule.in_batches()
        stopped = schedule.runner.stopped
        if not stopped and (fault := exploration.threshold_fault(fitted)):
            stopped = f"No more runs were made: {fault} To go on, give these as initial."
        result = exploration.result(fitted, attrs | {"complete": not stopped})
        say_what_is_known(fitted)
    if stopped:
        log.warning(stopped)
        return result
    if target is not None and not meets(fitted, target):
        log.warning(f"All {n:,} runs were made, but the error is still above {target:g}.")
    if failed := np.flatnonzero(result["failure"].values != "").tolist():
        log.warning(
            f"{len(failed):,} of the runs failed; `failure` holds the reasons. The first "
            f"(n={failed[0] + 1}): {result['failure'].values[failed[0]]}"
        )
    return result


def _resources(resources: object) -> dict[str, float]:
    if resources is None:
        return {}
    if not isinstance(resources, Mapping) or not all(isinstance(key, str) for key in resources):
        raise InputTypeError(
            f"resources={resources!r:.80}, but it must be a dict such as {{'CPU': 4, 'GPU': 1}}."
        )
    needs = {}
    for name, amount in resources.items():
        if (plain := name.upper().removeprefix("NUM_").removesuffix("S")) in (
            "CPU",
            "GPU",
        ) and name != plain:
            raise InputError(f"resources has {name!r}, but Ray calls that {plain!r}.")
        if name == "CPU" or amount != 0:
            needs[name] = checks.number(f"resources[{name!r}]", amount, above=1e-4)
            if name != "memory" and amount > 1 and amount % 1:
                raise InputError(f"resources[{name!r}]={amount:g}, but above 1 it must be whole.")
    return needs


def _lost(error: Exception) -> RunResult:
    return RunResult(failure=error_text(error))
