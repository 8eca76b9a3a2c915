"""The arrays of a quality report."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.point_sets import covering_set
from rayfill.domains.sobol import Stream
from rayfill.geometry.point_set import PointSet
from rayfill.quality import packing
from rayfill.quality.certifiers import ProofJob, certifier
from rayfill.quality.journal import NO_JOURNAL, Journal
from rayfill.quality.prefixes import Holes, Prefixes
from rayfill.quality.sampled import sample, spans
from rayfill.work import Engine


@dataclass(frozen=True)
class ReportOptions:
    """What to measure. See `rayfill.evaluate`."""

    alpha: float
    certify: bool
    tolerance: float
    budget: int
    seed: int
    q: float
    beta: float | None
    radii: Floats | int | None


def reported_prefixes(domain: Domain, points: Floats, sizes: Ints) -> Prefixes:
    """In the geometry that the domain's proof holds for."""
    return Prefixes(domain, points, sizes, certifier(domain).geometry)


def task_count(prefixes: Prefixes, tests: PointSet, options: ReportOptions) -> int:
    """What `measure` counts its progress up to: blocks of test points, then sizes."""
    return len(spans(tests, prefixes)) + len(prefixes.sizes) * options.certify


def measure(
    prefixes: Prefixes,
    tests: PointSet,
    options: ReportOptions,
    engine: Engine,
    report: Callable[[int], object],
    goal: float | None = None,
    journal: Journal = NO_JOURNAL,
) -> dict[str, Floats]:
    """The report's variables by name, and `radius` with the c.d.f.

    With a `goal`, the bounds need only tell on which side of it each covering radius is.
    """
    counter, beta = itertools.count(1), options.beta

    def step() -> None:
        report(next(counter))

    sampled = sample(
        prefixes,
        tests,
        engine,
        alpha=options.alpha,
        q=options.q,
        beta=math.inf if beta is None else beta,
        radii=0 if options.radii is None else options.radii,
        step=step,
        journal=journal,
    )
    domain, stream = prefixes.domain, Stream(options.seed, "test")
    probes = covering_set(domain, max(4096, 2 * len(prefixes.points)), stream).take(slice(None))
    holes, upper = Holes(prefixes), np.full(len(prefixes.sizes), np.nan)
    holes.offer(sampled.farthest)
    holes.offer(probes.block(0, 1))  # so that each size has a hole if no test point is inside
    if options.certify:
        settings, known = (options.tolerance, options.budget, goal), (tests, sampled, probes)
        job = ProofJob(*settings, *known, stream, engine, journal, step)
        upper = certifier(domain).bounds(holes, job)
    radii, separation = holes.radii, packing.packing_radius(prefixes)
    optimal = packing.optimal_radius_lower(holes, separation, probes)
    if next(counter) <= (total := task_count(prefixes, tests, options)):
        report(total)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = {
            "sampled_radius": sampled.radius,
            "covering_radius": radii,
            "hole": holes.points,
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
    if options.radii is not None:
        values |= {"cdf": sampled.cdf, "radius": sampled.radii}
    return values
