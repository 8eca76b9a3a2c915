"""`evaluate`: the quality of any design, at every prefix size."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from rayfill import checks
from rayfill.api.inputs import as_design, as_domain, as_engine, as_point_set, read_in
from rayfill.api.inside import check_inside
from rayfill.api.progress import Progress, check_progress, reporting
from rayfill.api.results import factor_attrs, factor_names, stored_result
from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import Domain, Factor
from rayfill.domains.box import Box
from rayfill.domains.finite import Population
from rayfill.domains.point_sets import Sampled, covering_set
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces.space import with_labels
from rayfill.errors import InputError
from rayfill.geometry.point_set import Listed, PointSet, fingerprint
from rayfill.io import migration
from rayfill.io.attributes import result_attrs
from rayfill.io.folder import Location
from rayfill.io.request import point_set_request
from rayfill.io.store import read_stored
from rayfill.quality.bounds import sobol_bound
from rayfill.quality.branch_and_bound import BUDGET, MIN_TOLERANCE
from rayfill.quality.certifiers import relative_gaps
from rayfill.quality.journal import Journal
from rayfill.quality.prefixes import Prefixes, each_size
from rayfill.quality.report import ReportOptions, measure, reported_prefixes, task_count
from rayfill.work import Engine

KIND = "quality report"
MAX_DESIGN = 200_000
MAX_CDF = 2**23  # sizes times radii
_FARTHEST = 1e100  # domain widths; squares of more would overflow
_DIMS = {"hole": ("n", "factor"), "points": ("n", "factor"), "cdf": ("n", "radius")}


def evaluate(
    points: ArrayLike | pd.DataFrame | xr.Dataset,
    domain: Domain | Location,
    *,
    test_points: ArrayLike | pd.DataFrame | int | None = None,
    alpha: float = 0.99,
    certify: bool = True,
    tolerance: float = 1e-3,
    sizes: Iterable[int] | int | None = None,
    seed: int = 0,
    engine: Engine | None = None,
    store: Location | None = None,
    progress: Progress = None,
    beta: float | None = None,
    radii: ArrayLike | int | None = None,
    q: float = 10,
    budget: float | None = None,
) -> xr.Dataset:
    """Measure how well each prefix of a design fills a domain, and prove its covering radius.

    Parameters
    ----------
    points
        An array, a DataFrame, a design, or the path of a table file or a store. Points must lie
        in the domain but for the rounding of their digits, except those that a design marks as
        `given`, and any for a `Table`.
    domain
        The set to be covered, or the path of a space file.
    test_points
        Points of the domain, used as given, or a count of well-spread points to which the corners
        are added. By default 2^18, or 2^14 for paths in a polygon.
    alpha
        The share of the test points that `covering_quantile` covers.
    certify
        Whether to look for the deepest hole and prove an upper bound on the radius.
    tolerance
        The proof stops once the upper bound is within `1 + tolerance` times the lower.
    sizes
        The prefix sizes to report. By default all.
    seed
        Scrambles the test points and drives the search.
    engine
        `Local()` or `Ray()`. The report is the same, bit for bit, on either.
    store
        A Zarr path or URL to write to. If it holds this same report, that is resumed or returned.
    progress
        False for no bar, or a function to call with the number of tasks done.
    beta
        Adds the β-spacing over the test points, the β-packing radius and their ratio.
    radii
        Adds `cdf`, the share of test points within each of these distances of the design.
        A count spreads them from 0 to the largest distance.
    q
        `quantization_error` is the mean of order `q + 1` of the test distances.
    budget
        The most work for the proof, roughly in arithmetic operations; by default 1e11. If it runs
        out, the bounds still hold but are farther apart than `tolerance`.

    Returns
    -------
    xarray.Dataset
        Variables along `n`, the prefix size. The true radius lies between `covering_radius`,
        which is attained at `hole`, and `covering_radius_upper`.

    Examples
    --------
    >>> from rayfill import Cube
    >>> report = evaluate([[0.25, 0.5], [0.75, 0.5]], Cube(2))
    >>> report.covering_radius.values.round(4)
    array([0.9014, 0.559 ])
    """
    measures: dict[str, object] = {"alpha": alpha, "certify": certify, "tolerance": tolerance}
    measures |= {"budget": budget, "seed": seed, "q": q, "beta": beta, "radii": radii}
    job = prepare_report(points, domain, test_points, sizes, store, **measures)
    runner = as_engine(engine)
    check_progress(progress)
    prefixes, tests, request = job.prefixes, job.tests, job.measures

    def run(journal: Journal) -> xr.Dataset:
        total = task_count(prefixes, tests, request)
        with runner.session(), reporting(progress, "Evaluating", total) as report:
            values = measure(prefixes, tests, request, runner, report, journal=journal)
        attrs = _proof_attrs(values, job.domain, request) | _test_attrs(tests, job.domain)
        return _dataset(values, prefixes, job.given, job.factors).assign_attrs(attrs)

    attrs = result_attrs(KIND, job.settings(), job.request) | factor_attrs(job.factors)
    return stored_result(store, attrs, run)


@dataclass(frozen=True, eq=False)
class ReportJob:
    """The checked arguments of `evaluate`."""

    domain: Domain
    prefixes: Prefixes
    tests: PointSet
    given: Bools  # which of the points a design marks so
    factors: tuple[Factor, ...]
    measures: ReportOptions
    request: dict[str, Any]  # the call's arguments, with the defaults filled in

    def settings(self) -> dict[str, Any]:
        sizes = self.prefixes.sizes
        return {
            "domain": self.prefixes.domain.describe(),
            "points": fingerprint(self.prefixes.points),
            **({"given": int(self.given.sum())} if self.given.any() else {}),
            "sizes": None if len(sizes) == sizes[-1] else sizes.tolist(),
            "test_points": self.tests.describe(),
            **_plain(self.measures),
        }


def prepare_report(
    points: object,
    domain: object,
    test_points: object,
    sizes: object,
    store: Location | None,
    **given_measures: object,
) -> ReportJob:
    """Check the arguments of `evaluate`. An omitted one is as stored, or the default."""
    stored = read_stored(store, KIND)
    place = migration.stored_meaning(as_domain(domain), stored.settings)
    stored = migration.with_covered_counts(stored, place)
    test_points, sizes = (
        stored.argument("test_points", test_points),
        stored.argument("sizes", sizes),
    )
    measures = _measures(**{key: stored.argument(key, v) for key, v in given_measures.items()})
    prefixes, given, factors = _prefixes(points, place, sizes, measures)
    tests = _test_set(test_points, with_labels(place, factors), measures.seed)
    request = _plain(measures) | {
        "points": fingerprint(prefixes.points),
        "sizes": None if sizes is None else prefixes.sizes.tolist(),
        "test_points": point_set_request(test_points, tests),
    }
    return ReportJob(place, prefixes, tests, given, factors, measures, request)


def _plain(measures: ReportOptions) -> dict[str, Any]:
    return asdict(measures) | {"radii": np.asarray(measures.radii).tolist()}


def _measures(
    alpha: object,
    certify: object,
    tolerance: object,
    budget: object,
    seed: object,
    q: object,
    beta: object,
    radii: object,
) -> ReportOptions:
    return ReportOptions(
        alpha=_alpha(alpha),
        certify=checks.flag("certify", certify),
        tolerance=_within("tolerance", tolerance, MIN_TOLERANCE, 1e6),
        budget=BUDGET if budget is None else int(_within("budget", budget, 0, 1e18)),
        seed=checks.whole("seed", seed, least=0),
        q=_within("q", q, 0, 1e12),
        beta=None if beta is None else checks.number("beta", beta, above=0, infinite=True),
        radii=_radii(radii),
    )


def _prefixes(
    points: object, domain: Domain, sizes: object, request: ReportOptions
) -> tuple[Prefixes, Bools, tuple[Factor, ...]]:
    """The design's prefixes, which rows are given, and the design's factors."""
    points = read_in("points", points, domain)
    rows, given, factors = as_design(points, domain)
    domain = with_labels(domain, factors)
    if len(rows) > MAX_DESIGN:
        raise InputError(f"points has {len(rows):,} rows, but the limit is {MAX_DESIGN:,}.")
    check_inside("points", points, rows, given, domain, rounded=True)
    if isinstance(domain, Population) or given.any():
        _check_measurable("points", rows, domain)
    prefixes = reported_prefixes(domain, rows, _sizes(sizes, len(rows)))
    if request.beta not in (None, math.inf) and domain.boundary_distance(rows[:1]) is None:
        raise InputError(
            f"beta={request.beta:g}, but the distance to this domain's boundary is not known; "
            "use beta=math.inf or leave it out."
        )
    radii = len(request.radii) if isinstance(request.radii, np.ndarray) else request.radii or 0
    if radii * len(prefixes.sizes) > MAX_CDF:
        raise InputError(
            f"{radii:,} radii at {len(prefixes.sizes):,} sizes exceed the limit of {MAX_CDF:,} "
            "values; ask for fewer radii or sizes."
        )
    return prefixes, given[: len(prefixes.points)], factors


def _check_measurable(name: str, rows: Floats, domain: Domain) -> None:
    lower, upper = domain.box
    with np.errstate(all="ignore"):
        offsets = np.abs(domain.embed(rows) - lower) / (np.max(upper - lower, initial=0.0) or 1.0)
    if len(far := np.flatnonzero(~(offsets <= _FARTHEST).all(axis=1))):
        raise InputError(
            f"{name} is too far from the domain to measure in {checks.rows(far)}; drop those rows."
        )


def _test_set(test_points: object, domain: Domain, seed: int) -> PointSet:
    tests = as_point_set(
        "test_points",
        domain.geometry.test_count if test_points is None else test_points,
        domain,
        lambda count: covering_set(domain, count, Stream(seed, "test")),
    )
    if isinstance(tests, Listed) and not isinstance(test_points, Number | None):
        none = np.zeros(len(tests), dtype=bool)
        check_inside("test_points", test_points, tests.points, none, domain, rounded=False)
        if isinstance(domain, Population):
            _check_measurable("test_points", tests.points, domain)
    return tests


def _within(name: str, value: object, least: float, most: float) -> float:
    result = checks.number(name, value)
    if not least <= result <= most:
        raise InputError(f"{name}={value}, but it must be between {least:g} and {most:g}.")
    return result


def _alpha(alpha: object) -> float:
    result = checks.number("alpha", alpha, above=0)
    if result > 1:
        raise InputError(f"alpha={alpha}, but it is a share and must be at most 1, such as 0.99.")
    return result


def _sizes(sizes: object, count: int) -> Ints:
    if sizes is None:
        return np.arange(1, count + 1)
    chosen = set()
    for n in each_size(sizes):
        if n > count:
            raise InputError(f"sizes includes {n}, but the design has only {count:,} points.")
        chosen.add(n)
    if not chosen:
        raise InputError("sizes is empty; give at least one size, or None for all.")
    return np.array(sorted(chosen))


def _radii(radii: object) -> Floats | int | None:
    if radii is None:
        return None
    if isinstance(radii, Number):
        return checks.whole("radii", radii, least=2)
    result = np.unique(checks.vector("radii", radii))
    if result[0] < 0:
        raise InputError(f"radii includes {result[0]:g}, but a radius cannot be negative.")
    return result


def _proof_attrs(
    values: dict[str, Floats], domain: Domain, request: ReportOptions
) -> dict[str, Any]:
    """JSON has no NaN or infinity, so a gap that is not finite is left out."""
    lower, upper = values["covering_radius"], values["covering_radius_upper"]
    gap = float(relative_gaps(lower, upper).max())
    attrs: dict[str, Any] = {"tolerance_met": gap <= request.tolerance}
    if math.isfinite(gap):
        attrs["largest_gap"] = gap
    if gap > request.tolerance:
        attrs["shortfall"] = _shortfall(lower, upper, domain, request.tolerance)
    return attrs


def _shortfall(lower: Floats, upper: Floats, domain: Domain, tolerance: float) -> str:
    """Why the bounds are farther apart than the tolerance."""
    rounding = 100 * len(domain.box[0]) * np.spacing(np.abs(domain.box).max())
    if (upper <= lower * (1 + tolerance) + rounding).all():
        return "rounding at coordinates of this size allows no closer bounds"
    if domain.solid is not None and not domain.solid.exact:
        return "the proof leaves out the constraints that are not linear"
    return "the work budget ran out"


def _test_attrs(tests: PointSet, domain: Domain) -> dict[str, Any]:
    attrs: dict[str, Any] = {"test_points": len(tests)}
    if isinstance(tests, Sampled) and isinstance(domain, Box):
        # Only here are the test points a stretched (t, s)-sequence.
        stretch = domain.diameter / math.sqrt(domain.d)
        attrs["test_radius_upper"] = stretch * sobol_bound(tests.count, domain.d)
    return attrs


def _dataset(
    values: dict[str, Any], prefixes: Prefixes, given: Bools, factors: tuple[Factor, ...]
) -> xr.Dataset:
    if len(prefixes.sizes) == len(prefixes.points):
        values = values | {"points": prefixes.points.copy()}
        if given.any():  # or else `refine` would take the report's runs already done as movable
            values["given"] = given
    variables = {
        name: (_DIMS.get(name, "radius" if name == "radius" else "n"), array)
        for name, array in values.items()
    }
    return xr.Dataset(variables, coords={"n": prefixes.sizes, "factor": factor_names(factors)})
