"""Build a design, or say what building it would take."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from rayfill.api.inputs import as_engine
from rayfill.api.job import Job, Spread, check_enough, prepare
from rayfill.api.progress import Progress, Report, check_progress, format_seconds, reporting
from rayfill.api.radius_goal import RadiusGoal
from rayfill.api.responses import say_what_is_known, with_responses
from rayfill.api.results import design_dataset
from rayfill.api.steps import new_steps
from rayfill.domains.base import Domain
from rayfill.engines.memory import format_bytes
from rayfill.io.store import Location, Store, check_store, open_store, read_stored
from rayfill.methods.base import Host, Method, Step
from rayfill.methods.greedy.covering import Covering
from rayfill.methods.kriging.integrated_variance import Kriging
from rayfill.work import Engine, Layout, log

KIND = "design"
_CHECKPOINT_SECONDS = 2.0
_COVERING = Covering()


def design(
    domain: Domain | Location,
    n: int,
    *,
    method: Method = _COVERING,
    candidates: Any = None,
    quadrature: Any = None,
    initial: Any = None,
    spread: Spread = None,
    seed: int = 0,
    engine: Engine | None = None,
    store: Location | None = None,
    progress: Progress = None,
    response: Any = None,
    radius: float | None = None,
) -> xr.Dataset:
    """Build an ordered design, every prefix of which covers the domain well.

    Parameters
    ----------
    domain
        A shape, a `Space`, a `Table`, or the path of a space file.
    n
        How many new points; with `radius`, the most.
    method
        How to choose them. By default `Covering`, or `Kriging` if there is a `response`.
    candidates, quadrature
        The points to choose from, and the points to cover: an (m, d) array, used as given, or a
        count of well-spread points. By default 8,192 candidates (more if n > 1,024), and twice as
        many quadrature points plus the domain's corners.
    initial
        Points that come first, such as runs already done: an array, a DataFrame, a design, or
        the path of a table file or a store.
    spread
        The share of each continuous factor's range that the candidates span. By default 1, as in
        the paper. Above ten dimensions "auto" leaves smaller holes, but never tries extreme
        values, and so predicts worse.
    seed
        Chooses the point sets. 0 gives the unscrambled Sobol' points.
    engine
        `Local` or `Ray`. By default Ray if it is initialised or RAY_ADDRESS is set.
    store
        A path or URL for a Zarr store. The same call resumes it, and a larger `n` extends it.
        Settings that are left as None are taken from it.
    progress
        None shows a bar on a terminal and False none. A function is called with the number of
        new points so far, after each one.
    response
        The results of the `initial` runs, from which the new ones are chosen: names of its columns,
        or an array with a row per run. NaN marks a run that failed or is not yet made.
    radius
        Stop at the first size whose covering radius is proved to be at most this. Where nothing can
        be proved, the deepest hole found decides. The attributes `radius_met` and `radius_proved`
        say how it ended.

    Returns
    -------
    xarray.Dataset
        ``points(n, factor)``, ``index(n)``, ``given(n)`` and the method's traces. With a response,
        also ``response(n, output)``, ``relevance(output, factor)`` and ``loo_error(output)``.

    Examples
    --------
    >>> import rayfill as rf
    >>> rf.design(rf.Cube(2), 20).points[0].values
    array([0.5, 0.5])
    """
    stored = read_stored(store, KIND)
    method = _method(method, response)
    job = prepare(
        domain, n, method, candidates, quadrature, initial, seed, spread, stored, response, radius
    )
    return build(job, as_engine(engine), store, progress)


def _method(method: Method, response: object) -> Method:
    return Kriging() if method is _COVERING and response is not None else method


def build(job: Job, engine: Engine, store: Location | None, progress: Progress) -> xr.Dataset:
    """The design of a prepared job."""
    layout = _checked_layout(job, engine, progress)
    with ExitStack() as stack:
        record = _Record(job, engine)
        if store is not None:
            record.resume(stack.enter_context(open_store(store, KIND, record.settings)))
        if job.problem.responses is not None:
            say_what_is_known(job.problem.responses)
        host = stack.enter_context(Host(engine, layout, job.demand.rows))
        record.extend(host, stack.enter_context(reporting(progress, "Designing", job.n)))
        return record.dataset(host)


@dataclass(frozen=True)
class Plan:
    """What `design` would do. Print it for a summary.

    Examples
    --------
    >>> import rayfill as rf
    >>> plan: rf.Plan = rf.plan(rf.Cube(10), 200)
    """

    method: Method
    n: int
    d: int
    candidates: int
    quadrature: int
    engine: str
    shards: int
    stored: bool  # whether shards hold their block of the distance matrix, or recompute it
    memory: int  # bytes per shard
    seconds: float  # a rough estimate, without start-up

    def __str__(self) -> str:
        mode = "stores its block of the matrix" if self.stored else "recomputes distances"
        return (
            f"design      {self.n:,} points of {self.d} factors by {self.method}\n"
            f"point sets  {self.candidates:,} candidates, {self.quadrature:,} quadrature points\n"
            f"shards      {self.shards:,} on {self.engine}, of one thread; each {mode}\n"
            f"memory      {format_bytes(self.memory)} per shard, "
            f"{format_bytes(self.memory * self.shards)} in all\n"
            f"time        about {format_seconds(self.seconds)}, after start-up"
        )


def plan(
    domain: Domain | Location,
    n: int,
    *,
    method: Method = _COVERING,
    candidates: Any = None,
    quadrature: Any = None,
    initial: Any = None,
    spread: Spread = None,
    seed: int = 0,
    engine: Engine | None = None,
    store: Location | None = None,
    progress: Progress = None,
    response: Any = None,
    radius: float | None = None,
) -> Plan:
    """The sizes, shards, memory and time that `design` would take with the same arguments.

    It starts nothing and writes nothing, and refuses what `design` would refuse.

    Examples
    --------
    >>> import rayfill as rf
    >>> rf.plan(rf.Cube(10), 200).candidates
    8192
    """
    stored = read_stored(store, KIND)
    method = _method(method, response)
    job = prepare(
        domain, n, method, candidates, quadrature, initial, seed, spread, stored, response, radius
    )
    engine, problem = as_engine(engine), job.problem
    layout = _checked_layout(job, engine, progress)
    if store is not None:
        check_store(store, KIND, job.settings())
    seconds = job.demand.seconds_with(layout)
    return Plan(
        method=job.method,
        n=n,
        d=problem.domain.d,
        candidates=len(problem.candidates),
        quadrature=len(problem.quadrature),
        engine=type(engine).__name__,
        shards=layout.shards,
        stored=layout.stored,
        memory=layout.memory,
        seconds=seconds / layout.cores + job.demand.rounds * layout.latency,
    )


def _checked_layout(job: Job, engine: Engine, progress: Progress) -> Layout:
    check_progress(progress)
    layout = engine.layout(job.demand)  # first, as counting the candidates takes memory
    check_enough(job)
    return layout


class _Record:
    """The steps of a run so far. They are its whole state, and so its checkpoint."""

    def __init__(self, job: Job, engine: Engine) -> None:
        self.job, self.settings = job, job.settings()
        self.size = job.n
        self.steps: list[Step] = []  # for a table, `candidate` is the row
        self.given_index = job.problem.domain.index_of(job.problem.given)
        self.store: Store | None = None
        self.pairs = 0
        self.goal = None if job.radius is None else RadiusGoal(job.radius, job.problem, engine)
        self.outcome: dict[str, Any] = {}  # of the goal

    def resume(self, store: Store) -> None:
        self.store = store
        if store.saved is None:
            return
        saved = store.saved.isel(n=slice(len(self.job.problem.given), None))
        traces = [saved[name].values.tolist() for name in self.job.method.traces]
        rows = zip(saved["index"].values.tolist(), saved["points"].values, *traces, strict=True)
        self.steps = [Step(index, point, tuple(rest)) for index, point, *rest in rows]
        log.info(
            "The store already holds %d of the %d points.",
            min(len(self.steps), self.size),
            self.size,
        )
        if len(self.steps) > self.size or (
            len(self.steps) == self.size and saved.attrs["complete"]
        ):
            self.steps, self.store = self.steps[: self.size], None  # nothing to add

    def extend(self, host: Host, report: Report) -> None:
        saved_at, resumed = time.monotonic(), len(self.steps)
        try:
            for step in self._steps_needed(host):
                self.steps.append(step)
                if self.store and time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                    self.store.save(self.dataset(host))
                    saved_at = time.monotonic()
                report(len(self.steps))
        except BaseException:
            if self.store and len(self.steps) > resumed:
                with suppress(OSError, ValueError):  # the first error is the one to show
                    self.store.save(self.dataset(host))
                    log.info(
                        "Saved %d of %d points; repeat the call to resume.",
                        len(self.steps),
                        self.size,
                    )
            raise
        if self.goal is not None:
            self.size, self.outcome = len(self.steps), self.goal.conclude(self.steps)
        if host.started:
            self.pairs = host.started[-1].ask("pairs", merge=add)
        if self.store:
            self.store.save(self.dataset(host))

    def _steps_needed(self, host: Host) -> Iterator[Step]:
        if self.goal is not None:
            self.goal.judge(self.steps)
            if self.goal.count is not None and self.goal.count < len(self.steps):
                self.steps, self.store = self.steps[: self.goal.count], None  # it keeps the rest
        with closing(new_steps(self.job, list(self.steps), host)) as more:
            yield from more if self.goal is None else self.goal.needed(self.steps, more)

    def dataset(self, host: Host) -> xr.Dataset:
        method, given, steps = self.job.method, self.job.problem.given, self.steps
        traces = {}
        for column, name in enumerate(method.traces):
            blank = np.full(len(given), 0 if name == "evaluations" else np.nan)
            values = np.array([step.traces[column] for step in steps], dtype=blank.dtype)
            traces[name] = np.concatenate([blank, values])
        result = design_dataset(
            np.vstack([given, *(step.point for step in steps)]),
            np.array([*self.given_index, *(step.candidate for step in steps)], dtype=np.int64),
            len(given),
            self.job.factors,
            self.settings,
            traces,
        )
        if (responses := self.job.problem.responses) is not None:
            result = with_responses(result, responses, responses.history)
        return result.assign_attrs(
            method.attrs() | self.outcome,
            complete=len(steps) == self.size,
            pairs=self.pairs,
            rounds=sum(shards.rounds for shards in host.started),
            driver_bytes=sum(shards.bytes for shards in host.started),
        )
