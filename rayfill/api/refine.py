"""`refine`: a better design from a good one."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rayfill import checks
from rayfill.api.evaluate import evaluate
from rayfill.api.inputs import as_design, as_domain, as_engine, read_in
from rayfill.api.inside import check_inside
from rayfill.api.progress import Progress, check_progress, reporting
from rayfill.api.results import design_dataset, factor_attrs, stored_result
from rayfill.arrays import Bools, Floats
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population
from rayfill.domains.rounding import pulled_inside
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces.space import with_labels
from rayfill.engines.cores import usable_cores
from rayfill.engines.local import Local
from rayfill.errors import InputError
from rayfill.geometry.point_set import fingerprint
from rayfill.io.attributes import result_attrs
from rayfill.io.folder import Location
from rayfill.io.migration import stored_call, stored_meaning
from rayfill.io.store import read_stored
from rayfill.io.study_results import one_run
from rayfill.methods.refine.descent import Descent
from rayfill.methods.refine.moves import Moves
from rayfill.methods.refine.phases import EFFORTS, Phase, plan_phases, unit_seconds
from rayfill.methods.refine.refinement import Refinement
from rayfill.quality.journal import Journal
from rayfill.work import Engine, log

KIND = "refined design"
MAX_POINTS = 5_000
MAX_VALUES = 250_000  # points times metric coordinates
_JUDGE: dict[str, Any] = {"test_points": 2**14, "budget": 3e10, "progress": False}
_TOLERANCE, _CLOSED = 1e-4, 1e-3  # what the proof aims at, and what counts as closed
_TAKEN = 0.7  # of the seconds that the phases allow for, as measured


def refine(
    points: Any,
    domain: Domain | Location,
    *,
    n_min: int | None = None,
    effort: float = 1,
    seed: int = 0,
    engine: Engine | None = None,
    store: Location | None = None,
    progress: Progress = None,
) -> xr.Dataset:
    """Move and reorder a design's points to lower its mean covering radius over a range of sizes.

    The result is never worse than the input on that mean: if nothing better is found, the input
    comes back.

    Parameters
    ----------
    points
        An array, a DataFrame, a design, or the path of a table file or a store. The `given`
        points of a design stay as they are.
    domain
        A shape, a `Space`, or the path of a space file.
    n_min
        The smallest size that counts, given points included. By default every size does. With
        the design's own size, the result is a one-shot minimax design.
    effort
        How much work to do, up to 1,000. At 1 it takes up to about a minute on two cores, and
        more never gives a larger mean radius. It is rounded to 0.2, 1, 2, 3, 5, 10, 20, 30, ...
    seed, engine, store, progress
        As for `design`. A store that holds this same result is resumed, or returned as it is.

    Returns
    -------
    xarray.Dataset
        A design. Its attributes `mean_radius_before` and `mean_radius_after` show the gain.

    Examples
    --------
    >>> import rayfill as rf
    >>> rf.refine([[0.1, 0.2]], rf.Cube(2)).points.values.round(2)
    array([[0.5, 0.5]])
    """
    stored = read_stored(store, KIND)
    domain = stored_meaning(as_domain(domain), stored.settings)
    points = read_in("points", points, domain)
    rows, given, factors = as_design(points, domain)
    domain = with_labels(domain, factors)
    n, fixed = len(rows), int(given.sum())
    least = check_sizes(n, stored.argument("n_min", n_min), domain)
    if not given[:fixed].all():
        raise InputError("The design's given points must come first.")
    _check_not_made(points, given)
    _check_not_blocked(points)
    least, seed = min(max(least, fixed + 1), n), checks.whole("seed", seed, least=0)
    effort, runner = check_effort(effort), as_engine(engine)
    check_progress(progress)
    settings = {
        "domain": domain.describe(),
        "points": fingerprint(rows),
        "given": fixed,
        "n_min": least,
        "seed": seed,
    } | ({} if effort == 1 else {"effort": effort})
    request = {"points": settings["points"], "n_min": least, "effort": effort, "seed": seed}
    request |= _design_request(points, domain.describe())
    check_inside("points", points, rows, given, domain, rounded=True)
    if not isinstance(domain, Population) and fixed < n:
        rows = np.vstack([rows[:fixed], pulled_inside(domain, rows[fixed:])[0]])

    def as_dataset(rows: Floats) -> xr.Dataset:
        return design_dataset(rows, np.full(n, -1), fixed, factors, settings)

    def judge(rows: Floats) -> tuple[Floats, Floats]:
        options = {"sizes": range(least, n + 1), "seed": seed, "tolerance": _TOLERANCE, **_JUDGE}
        report = evaluate(as_dataset(rows), domain, engine=runner, **options)
        return report["covering_radius"].values, report["covering_radius_upper"].values

    def run(journal: Journal) -> xr.Dataset:
        with runner.session():
            best, before, after = _improved(
                rows, fixed, domain, judge, effort, seed, runner, progress, journal
            )
        result = as_dataset(best)
        if best is rows and isinstance(points, xr.Dataset) and "index" in points:
            result["index"].values = np.array(one_run(points)["index"], dtype=np.int64, ndmin=1)
        return result.assign_attrs(mean_radius_before=before, mean_radius_after=after)

    return stored_result(store, result_attrs(KIND, settings, request) | factor_attrs(factors), run)


def _design_request(points: object, domain: dict[str, Any]) -> dict[str, Any]:
    """The request of the design that is refined, if that would make just these points."""
    if not isinstance(points, xr.Dataset) or points.attrs.get("kind") != "design":
        return {}
    made, numbers = stored_call(points.attrs), np.atleast_1d(points["n"])
    is_prefix = np.array_equal(numbers, np.arange(1, len(numbers) + 1))
    has_learnt = "response" in points and made.request.get("initial") is not None
    is_whole = is_prefix and made.settings.get("domain") == domain and not has_learnt
    return {"design": made.request} if is_whole and made.request else {}


def check_effort(effort: object) -> float:
    """The nearest effort that ends a phase."""
    wanted = math.log(checks.number("effort", effort, above=0, most=EFFORTS[-1]))
    return min(EFFORTS, key=lambda level: abs(math.log(level) - wanted))


def check_sizes(n: int, n_min: object, domain: Domain) -> int:
    """The smallest size that counts, if `refine` can take a design of `n` points."""
    if domain.distance is not None:
        raise InputError(
            f"refine moves points along straight lines, so it cannot take the "
            f"{domain.distance.name} distance; use the design as it is."
        )
    most = min(MAX_POINTS, MAX_VALUES // max(len(domain.box[0]), 1))
    if n > most:
        raise InputError(f"The design has {n:,} points, but in this domain refine takes {most:,}.")
    least = 1 if n_min is None else checks.whole("n_min", n_min)
    if least > n:
        raise InputError(f"n_min={least}, but the design has only {n} points.")
    return least


def core_seconds(n: int, effort: object, domain: Domain) -> float:
    """A rough estimate of `refine`'s work on `n` points, without its proofs."""
    seconds = _TAKEN * check_effort(effort) * unit_seconds(n)
    return seconds if Moves(domain).free.any() else 0.0


def _check_not_blocked(points: object) -> None:
    if isinstance(points, xr.Dataset) and "block" in points:
        raise InputError(
            "These runs are in blocks, which refine would break up. To move them anyway, pass "
            "their `points` alone."
        )


def _check_not_made(points: object, given: Bools) -> None:
    if not isinstance(points, xr.Dataset) or "response" not in points:
        return
    if points["response"].isel(n=~given).notnull().any():
        raise InputError(
            "These runs have results, so they have been made, and refine would move them. To add "
            "runs, give them to design as initial; to move them anyway, pass their `points` alone."
        )


def _improved(
    rows: Floats,
    fixed: int,
    domain: Domain,
    judge: Callable[[Floats], tuple[Floats, Floats]],
    effort: float,
    seed: int,
    engine: Engine,
    progress: Progress,
    journal: Journal,
) -> tuple[Floats, float, float]:
    """The best of the input and its refinements, and the mean radius before and after."""
    radii = journal.once("input", partial(judge, rows))[0]
    moves, before = Moves(domain), float(radii.mean())
    if fixed == len(rows) or not moves.free.any() or not radii.all():
        log.warning("Nothing in this design can move, so refine leaves it as it is.")
        return rows, before, before
    sobol = np.vstack([rows[:fixed], domain.sample(0, len(rows) - fixed, Stream(0))])
    baseline = journal.once("sobol", partial(judge, sobol))[0]
    uncounted = np.full(len(rows) - len(radii), np.nan)
    limits = (np.append(uncounted, limit / moves.metric.unit) for limit in (radii, baseline))
    descent, best, after = Descent(moves, fixed, *limits), rows, before
    refinement, work = Refinement(descent, seed, Local(threads=1)), plan_phases(descent, effort)
    with reporting(progress, "Refining", sum(one.tasks for one in work)) as report:
        counter = itertools.count(1)
        workers = _without_idle_threads(engine, work[-1], descent)
        results = refinement.run(rows, work, workers, lambda: report(next(counter)), journal)
        for number, moved in enumerate(results):
            lower, upper = journal.once(f"verdict-{number}", partial(judge, moved))
            # Where the proof closed, the new upper bound must beat the old lower bound.
            if np.where(upper <= lower * (1 + _CLOSED), upper, lower).mean() < after:
                best, after = moved, float(lower.mean())
    return best, before, after


def _without_idle_threads(engine: Engine, last: Phase, descent: Descent) -> Engine:
    """On a small design two threads would take twice as long as one."""
    schedule = last.short if last.rounds else last.final
    useful = schedule.useful_threads(len(descent.radii), descent.moves)
    if type(engine) is Local and useful < (engine.threads or usable_cores()):
        return Local(useful, engine.memory)
    return engine
