"""All that a report shows: the runs, their covering radii, and those of a baseline."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.api.baseline import QUICK_BUDGET, baseline_radii, given_count, quick_test_count
from rayfill.api.deepest_hole import nearest_run
from rayfill.api.evaluate import MAX_DESIGN, evaluate
from rayfill.api.inputs import as_design, as_domain, as_points
from rayfill.api.refine import KIND as REFINED
from rayfill.api.responses import with_responses
from rayfill.api.result_checks import check_result, known_domain
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.finite import index_of
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.point_set import fingerprint
from rayfill.io.migration import stored_meaning
from rayfill.io.request import differences
from rayfill.io.study_results import domain_description, one_run
from rayfill.quality.radius_curve import RadiusCurve
from rayfill.surrogate.responses import Responses
from rayfill.work import Engine

_ALL_SIZES = 200  # a longer design is measured at about this many sizes


@dataclass(frozen=True, eq=False)
class Findings:
    result: xr.Dataset  # one run; a quality report of some sizes has no points
    quality: xr.Dataset  # at the sizes that were measured
    domain: Domain | None  # unless it was neither given nor stored
    description: dict[str, Any]  # of the domain
    baseline: Floats | None  # the radii of Sobol' points or random rows; NaN where unknown

    @property
    def size(self) -> int:
        return int(self.result["n"][-1])

    @property
    def given(self) -> int:
        return given_count(self.result)

    @property
    def n_min(self) -> int:
        """The smallest size that a refinement was for, if that leaves out any of its runs."""
        if self.result.attrs["kind"] != REFINED:
            return 0
        n_min = int(json.loads(self.result.attrs["settings"])["n_min"])
        return n_min if n_min > self.given + 1 else 0

    @property
    def sizes(self) -> Ints:
        return self.quality["n"].values

    @property
    def radii(self) -> Floats:
        return self.quality["covering_radius"].values

    @property
    def uppers(self) -> Floats:
        return self.quality["covering_radius_upper"].values

    @property
    def curve(self) -> RadiusCurve:
        """Its fall counts after any earlier runs, and after any that were not refined."""
        last = int(self.sizes[-1])
        first = max(self.given if self.given < last else 0, min(self.n_min, last))
        return RadiusCurve(self.sizes, self.radii, first)

    @property
    def has_relevance(self) -> bool:
        """Whether a model told the factors apart. On a map, that of format 2 did not."""
        mixed = self.domain is not None and self.domain.geometry.axis_factors is None
        return not mixed or bool(np.ptp(self.result["relevance"].values))

    def deepest_hole(self) -> xr.Dataset:
        """At the last size, as a design of one point."""
        points = self.quality["hole"].isel(n=[-1])
        hole = xr.Dataset({"points": points}, attrs=self.quality.attrs)
        return hole.isel(factor=np.isin(hole["factor"], self.result["factor"]))

    def run_nearest_to_hole(self) -> int | None:
        """Its position, if that can be known."""
        if self.domain is None or "points" not in self.result:
            return None
        runs = self.result.isel(n=slice(self.sizes[-1]))
        return nearest_run(runs, self.domain, self.deepest_hole()["points"].values[0])

    def row_of_hole(self) -> int:
        """Its row in the table, or -1."""
        if not self.of_table or self.domain is None:
            return -1
        return int(index_of(self.domain, self.deepest_hole()["points"].values)[0])

    def rows_of_runs(self, size: int) -> Ints:
        """The row in the table of each of the first runs, or -1."""
        domain, result = self.domain, self.result.isel(n=slice(size))
        index = result["index"].values if "index" in result else np.full(size, -1)
        if domain is None:
            return index
        is_other_table = domain_description(result) != self.description
        if is_other_table or (index < 0).all():
            return index_of(domain, as_points("result", result, domain)[0])
        return index

    @property
    def of_table(self) -> bool:
        return self.description.get("type") == "Table"

    @property
    def point_name(self) -> str:
        """The reader's word for a point of the domain."""
        return {"Table": "row", "Polygon": "place"}.get(self.description.get("type", ""), "setting")

    @property
    def baseline_name(self) -> str:
        return "random rows" if self.of_table else "Sobol' points"


def find(result: object, quality: object, domain: object, engine: Engine) -> Findings:
    """Check the arguments of `report`, and measure what they lack."""
    run = _one("result", result)
    measured = run if "hole" in run and _is_prefix(run) else None
    if quality is not None:
        measured = _checked_quality(run, _one("quality", quality))
    if "points" in run and not _is_prefix(run):  # the settings are of other points than these
        run = run.drop_vars("n").assign_coords(n=np.arange(1, run.sizes["n"] + 1))
        run = run.assign_attrs(kind="selection")
    place = _domain(run, measured, domain)
    with engine.session():
        if measured is None:
            measured = _measured(run, place, engine)
        measured = measured.isel(n=measured["covering_radius"].notnull().values)
        if not measured.sizes["n"]:
            raise InputError("No size of these runs was measured; give more of them.")
        baseline = None if place is None else baseline_radii(run, measured, place, engine)
    description = domain_description(measured) or {}
    return Findings(_with_own_model(run, place), measured, place, description, baseline)


def _one(name: str, result: object) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or "factors" not in result.attrs:
        raise InputTypeError(
            f"{name} is a {type(result).__name__}, but it must be a rayfill result. For points of "
            "your own, give evaluate(points, domain)."
        )
    variable = "hole" if name == "quality" or "points" not in result else "points"
    run = one_run(check_result(name, result, variable))
    if set(run[variable].dims) != {"n", "factor"} or not run[variable].size:
        raise InputError(f"{name} must keep at least one point, and its factors.")
    return run.transpose("n", ...)


def _is_prefix(run: xr.Dataset) -> bool:
    return "points" not in run or np.array_equal(run["n"], np.arange(1, run.sizes["n"] + 1))


def _with_own_model(run: xr.Dataset, domain: Domain | None) -> xr.Dataset:
    """Refit the model of runs that were cut from a longer result, whose model they still carry."""
    if "loo_error" not in run:
        return run
    if "output" not in run.dims:
        names = ("response", "relevance", "loo_error", "loo_history")
        run = run.assign({name: run[name].expand_dims("output") for name in names})
    last = pd.DataFrame(run["loo_history"].transpose("n", "output").values).ffill().iloc[-1]
    if np.allclose(last, run["loo_error"], equal_nan=True):
        return run
    if domain is None:
        return run.assign(loo_error=run["loo_error"] * np.nan)
    points, _, factors = as_design(run, domain)
    values, outputs = run["response"].transpose("n", "output").values, tuple(run["output"].values)
    own = Responses(domain, points, values, outputs, factors)
    return with_responses(run, own, own.history)


def _checked_quality(run: xr.Dataset, quality: xr.Dataset) -> xr.Dataset:
    """The proof of other points must not be shown for these."""
    if "points" not in run:
        raise InputError("result has no points; give the design, and its report as quality.")
    points = run["points"].values
    if "points" in quality:
        same = np.array_equal(quality["points"][: len(points)], points[: quality.sizes["n"]], True)
    else:
        stored = json.loads(quality.attrs["settings"]).get("points", {})
        same = stored == fingerprint(points[: stored.get("rows")])
    if not same or not _is_prefix(run):
        raise InputError("quality is not the report of this design; evaluate it, or leave it out.")
    return quality.isel(n=quality["n"].values <= len(points))


def _domain(run: xr.Dataset, measured: xr.Dataset | None, given: object) -> Domain | None:
    if given is None:
        known = known_domain(run if measured is None else measured)
        if known is None and measured is None:
            raise InputError(
                "This result does not hold its table, region or distribution; give domain= "
                "(--table)."
            )
        return known
    description = domain_description(run if measured is None else measured) or {}
    domain = stored_meaning(as_domain(given), {"domain": description})
    if measured is not None and (found := next(differences(description, domain.describe()), "")):
        raise InputError(f"The holes were measured in another domain: {found}.")
    return domain


def _measured(run: xr.Dataset, domain: Domain | None, engine: Engine) -> xr.Dataset:
    assert domain is not None
    size = min(run.sizes["n"], MAX_DESIGN)
    sizes = np.arange(1, size + 1)
    if size > _ALL_SIZES:
        spaced = [space(1, size, _ALL_SIZES // 2) for space in (np.geomspace, np.linspace)]
        marks = [min(max(given_count(run), 1), size), size // 2]
        sizes = np.unique(np.concatenate([*spaced, marks]).round().astype(int))
    return evaluate(
        run.isel(n=slice(size)),
        domain,
        sizes=sizes,
        test_points=quick_test_count(domain),
        budget=QUICK_BUDGET,
        engine=engine,
    )
