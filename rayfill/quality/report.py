"""The arrays of a quality report."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.base import SLACK
from rayfill.domains.point_sets import Listed, PointSet, covering_set
from rayfill.domains.sobol import Stream
from rayfill.quality import measured, packing
from rayfill.quality.certify import borne_out, certify, rounded_up
from rayfill.quality.journal import NO_JOURNAL, Journal
from rayfill.quality.prefixes import Holes, Prefixes
from rayfill.quality.sampled import Sample, sample, spans
from rayfill.quality.search import deep_holes, probe_points
from rayfill.quality.solids import is_finite
from rayfill.work import Engine

MAX_MEMBERS = 2**22  # a finite domain up to this size is measured whole
_SEARCHED_SIZES = 24
_STARTS = 32


@dataclass(frozen=True)
class Request:
    """What to measure. See `rayfill.evaluate`."""

    alpha: float
    certify: bool
    tolerance: float
    budget: int
    seed: int
    q: float
    beta: float | None
    radii: Floats | int | None


def task_count(prefixes: Prefixes, tests: PointSet, request: Request) -> int:
    """What `measure` counts its progress up to: blocks of test points, then sizes."""
    blocks = spans(tests, prefixes) if prefixes.domain.distance is None else measured.spans(tests)
    return len(blocks) + len(prefixes.sizes) * request.certify


def measure(
    prefixes: Prefixes,
    tests: PointSet,
    request: Request,
    engine: Engine,
    report: Callable[[int], object],
    goal: float | None = None,
    journal: Journal = NO_JOURNAL,
) -> dict[str, Floats]:
    """The report's variables by name, and `radius` with the c.d.f.

    With a `goal`, the bounds need only tell on which side of it each covering radius is.
    """
    counter, beta = itertools.count(1), request.beta

    def step() -> None:
        report(next(counter))

    euclidean = prefixes.domain.distance is None
    sampler = sample if euclidean else measured.sample
    sampled = sampler(
        prefixes,
        tests,
        engine,
        alpha=request.alpha,
        q=request.q,
        beta=math.inf if beta is None else beta,
        radii=0 if request.radii is None else request.radii,
        step=step,
        journal=journal,
    )
    if euclidean:
        bounds = _bounds(prefixes, tests, sampled, request, engine, step, goal, journal)
    else:
        bounds = _measured_bounds(prefixes, tests, sampled, request, engine)
    holes, radii, upper, separation, optimal = bounds
    if next(counter) <= (total := task_count(prefixes, tests, request)):
        report(total)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = {
            "sampled_radius": sampled.radius,
            "covering_radius": radii,
            "hole": holes,
            "covering_radius_upper": upper,
            "covering_quantile": sampled.quantile,
            "packing_radius": separation,
            "mesh_ratio": radii / separation,
            "quantization_error": sampled.quantization,
            "optimal_radius_lower": optimal,
            "optimal_radius_upper": packing.optimal_radius_upper(prefixes),
            "efficiency_lower": np.where(upper == 0, 1.0, optimal / upper),
        }
        if beta is not None:
            values["spacing"] = sampled.spacing
            values["beta_packing_radius"] = packing.beta_packing_radius(prefixes, separation, beta)
            values["beta_mesh_ratio"] = sampled.spacing / values["beta_packing_radius"]
    if request.radii is not None:
        values |= {"cdf": sampled.cdf, "radius": sampled.radii}
    return values


class _Bounds(NamedTuple):
    """One row or number per size."""

    holes: Floats
    radii: Floats  # their depths
    upper: Floats
    packing: Floats
    optimal: Floats  # no design has a smaller radius


def _bounds(
    prefixes: Prefixes,
    tests: PointSet,
    sampled: Sample,
    request: Request,
    engine: Engine,
    step: Callable[[], None],
    goal: float | None,
    journal: Journal,
) -> _Bounds:
    probes = probe_points(prefixes.domain, Stream(request.seed, "test"), _probe_count(prefixes))
    holes = Holes(prefixes)
    holes.offer(sampled.farthest)
    holes.offer(probes[:1])  # no size is left without a hole, should no test point be inside
    upper = np.full(len(prefixes.sizes), np.nan)
    if request.certify:
        upper = _bracket(holes, tests, probes, request, engine, step, goal, journal)
    separation = packing.packing_radius(prefixes)
    optimal = packing.optimal_radius_lower(holes, separation, probes)
    return _Bounds(holes.points, holes.radii, upper, separation, optimal)


def _measured_bounds(
    prefixes: Prefixes, tests: PointSet, sampled: Sample, request: Request, engine: Engine
) -> _Bounds:
    """The same, for a domain that has its own `Distance`."""
    domain, distance = prefixes.domain, prefixes.domain.distance
    assert distance is not None
    probes = covering_set(domain, _probe_count(prefixes), Stream(request.seed, "test"))
    holes, upper = sampled.farthest, np.full(len(prefixes.sizes), np.nan)
    if request.certify and domain.size is not None and domain.size <= measured.MAX_TESTS:
        probes, deepest = domain.member_set(domain.size, Stream(0)), sampled
        if tests.describe() != probes.describe():
            deepest = measured.sample(prefixes, probes, engine)
        upper = distance.rounded_up(deepest.radius)
    else:
        if request.certify:
            proof = prefixes.points, prefixes.sizes, request.tolerance, request.budget
            found, upper = distance.bracket(*proof)
            holes = np.vstack([holes, found])
        inside = np.vstack([holes[domain.contains(holes)], probes.block(0, 1)])
        deepest = measured.sample(prefixes, Listed(inside), engine)
        # A hole may be outside by the slack of `contains`. Any deeper, and the proof is wrong.
        wrong = (deepest.radius > upper + 100 * SLACK * domain.diameter).any()
        upper = np.full(len(upper), np.nan) if wrong else np.maximum(upper, deepest.radius)
    optimal = measured.optimal_radius_lower(distance, probes, prefixes.sizes)
    separation = measured.packing_radius(distance, prefixes)
    return _Bounds(deepest.farthest, deepest.radius, upper, separation, optimal)


def relative_gaps(lower: Floats, upper: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(upper == lower, 0.0, upper / lower - 1)


def _probe_count(prefixes: Prefixes) -> int:
    return max(4096, 2 * len(prefixes.points))


def _bracket(
    holes: Holes,
    tests: PointSet,
    probes: Floats,
    request: Request,
    engine: Engine,
    step: Callable[[], None],
    goal: float | None,
    journal: Journal,
) -> Floats:
    """Deepen the holes, and return the upper bounds."""
    prefixes, domain = holes.prefixes, holes.prefixes.domain
    stream = Stream(request.seed, "test")
    if domain.size is not None and domain.size <= MAX_MEMBERS and is_finite(domain):
        members = domain.members(domain.size, stream)
        if not (isinstance(tests, Listed) and np.array_equal(tests.points, members)):
            holes.offer(sample(prefixes, Listed(members), engine).farthest)
        return rounded_up(holes.radii, prefixes.design.shape[1])
    upper = certify(holes, request.tolerance, request.budget, step, goal, engine, journal)
    unproved = ~(relative_gaps(holes.radii, upper) <= request.tolerance)
    if goal is not None:
        unproved &= (holes.radii <= goal) & ~(upper <= goal)
    _search(holes, unproved, probes, stream, engine)
    return borne_out(upper, holes)


def _search(holes: Holes, wanted: Bools, probes: Floats, stream: Stream, engine: Engine) -> None:
    """Search some of the sizes wanted, the last among them. A hole is tried on every size."""
    if not wanted.any():
        return
    sizes = holes.prefixes.sizes[wanted]
    chosen = np.unique(np.geomspace(len(sizes), 1, _SEARCHED_SIZES).round().astype(int))
    chosen = np.union1d(chosen[::2], np.linspace(len(sizes), 1, _SEARCHED_SIZES // 2).astype(int))
    starts = np.vstack([probes, np.unique(holes.points[wanted], axis=0)])
    task = partial(_search_size, holes.prefixes, starts, stream)
    found = dict(engine.map(task, sizes[chosen - 1].tolist(), memory=8 * starts.nbytes))
    holes.offer(np.vstack([found[n] for n in sorted(found)]))


def _search_size(prefixes: Prefixes, starts: Floats, stream: Stream, n: int) -> Floats:
    count = _STARTS if n == len(prefixes.points) else _STARTS // 4
    return deep_holes(prefixes.domain, prefixes.points[:n], starts, count, stream)[0]
