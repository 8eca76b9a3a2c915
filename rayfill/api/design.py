"""Build a design, or say what building it would take."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from operator import add
from typing import Any

import xarray as xr

from rayfill.api.design_record import DesignRecord
from rayfill.api.design_rows import new_rows
from rayfill.api.inputs import as_engine
from rayfill.api.job import Job, Spread, check_enough, prepare
from rayfill.api.progress import Progress, Report, check_progress, format_seconds, reporting
from rayfill.api.radius_goal import RadiusGoal
from rayfill.api.responses import say_what_is_known
from rayfill.api.results import factor_attrs
from rayfill.domains.base import Domain
from rayfill.engines.memory import format_bytes
from rayfill.io.attributes import result_attrs
from rayfill.io.folder import Location
from rayfill.io.store import check_store, open_store, read_stored
from rayfill.methods.base import Host, Method
from rayfill.methods.greedy.covering import Covering
from rayfill.methods.kriging.integrated_variance import Kriging
from rayfill.work import Engine, Layout

KIND = "design"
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
    block: int | None = None,
    fixed: str | Sequence[str] = (),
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
        or an array with a row per run. NaN marks a run that failed or is not yet made. Without
        `initial`, names give the first runs their empty columns.
    radius
        Stop at the first size whose covering radius is proved to be at most this. Where nothing can
        be proved, the deepest hole found decides. The attributes `radius_met` and `radius_proved`
        say how it ended.
    block, fixed
        The new runs come in blocks of `block`, such as plates. Those of a block share their values
        of the `fixed` factors, which are hard to change. The method chooses those values too.

    Returns
    -------
    xarray.Dataset
        ``points(n, factor)``, ``index(n)``, ``given(n)`` and the method's traces. With a response,
        also ``response(n, output)``, ``relevance(output, factor)`` and ``loo_error(output)``.
        With blocks, also ``block(n)``: from 1, or on from the initial runs' own block numbers.

    Examples
    --------
    >>> import rayfill as rf
    >>> rf.design(rf.Cube(2), 20).points[0].values
    array([0.5, 0.5])
    """
    stored = read_stored(store, KIND)
    method, engine = _method(method, response), as_engine(engine)
    arguments = domain, n, method, candidates, quadrature, initial, seed, spread, stored
    job = prepare(*arguments, response, radius, engine, block=block, fixed=fixed)
    return build(job, engine, store, progress)


def _method(method: Method, response: object) -> Method:
    return Kriging() if method is _COVERING and response is not None else method


def build(job: Job, engine: Engine, store: Location | None, progress: Progress) -> xr.Dataset:
    """The design of a prepared job."""
    layout = _checked_layout(job, engine, progress)
    attrs = result_attrs(KIND, job.settings(), job.request) | factor_attrs(job.factors)
    attrs |= job.method.attrs()
    with ExitStack() as stack:
        opened = stack.enter_context(open_store(store, attrs))
        if job.problem.responses is not None and len(job.problem.given):
            stack.enter_context(engine.session())  # for the fits, and then the shards
            say_what_is_known(job.problem.responses)
        host = stack.enter_context(Host(engine, layout, job.demand.rows))
        record = DesignRecord(job, opened)
        with reporting(progress, "Designing", job.n) as report:
            attrs |= _complete(record, engine, host, report)
        result = record.dataset().assign_attrs(attrs | _work_done(host))
        if not record.is_prefix:
            opened.finish(result)
        return result


def _complete(record: DesignRecord, engine: Engine, host: Host, report: Report) -> dict[str, Any]:
    """Add the rows that the design lacks. Returns attributes that say how a radius was met."""
    job = record.job
    goal = None if job.radius is None else RadiusGoal(job.radius, job.problem, engine)
    if goal is not None:
        goal.judge(record.rows)
        record.shorten(goal.count)
    with closing(new_rows(job, list(record.rows), host)) as rows:
        for row in rows if goal is None else goal.needed(record.rows, rows):
            record.add(row)
            report(len(record.rows))
    if len(record.rows) != (job.n if goal is None or goal.count is None else goal.count):
        raise RuntimeError(f"The design ended after {len(record.rows):,} of {job.n:,} points.")
    return {} if goal is None else goal.conclude(record.rows)


def _work_done(host: Host) -> dict[str, int]:
    return {
        "pairs": host.started[-1].ask("pairs", merge=add) if host.started else 0,
        "rounds": sum(shards.rounds for shards in host.started),
        "driver_bytes": sum(shards.bytes for shards in host.started),
    }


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
    block: int | None = None,
    fixed: str | Sequence[str] = (),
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
    arguments = domain, n, method, candidates, quadrature, initial, seed, spread, stored
    job = prepare(*arguments, response, radius, block=block, fixed=fixed)
    engine, problem = as_engine(engine), job.problem
    layout = _checked_layout(job, engine, progress)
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
