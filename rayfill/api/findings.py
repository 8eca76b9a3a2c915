"""All that a report shows: the runs and their state, then their holes or a model's answers."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.api.baseline import baseline_radii, given_count
from rayfill.api.coverage import Coverage, quick_quality
from rayfill.api.curves import own_responses
from rayfill.api.inputs import as_domain, as_points
from rayfill.api.model import Model
from rayfill.api.result_checks import check_result, known_domain
from rayfill.api.results import stored_factors
from rayfill.api.summary import Summary, summary_of_runs
from rayfill.api.table import arguments_of
from rayfill.arrays import Ints
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population, index_of
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.point_set import fingerprint, fingerprint_with_gaps
from rayfill.io.migration import stored_call, stored_meaning
from rayfill.io.request import differences
from rayfill.io.study_results import domain_description, one_run
from rayfill.work import Engine


@dataclass(frozen=True, eq=False)
class Findings:
    result: xr.Dataset  # one run; a quality report of some sizes has no points
    domain: Domain | None  # unless it was neither given nor stored
    description: dict[str, Any]  # of the domain
    coverage: Coverage | None = None
    summary: Summary | None = None
    unmodelled: dict[str, str] = field(default_factory=dict)  # why, for each such output
    cells: pd.DataFrame | None = None  # each run's row in the user's file
    evaluated: bool = False  # whether the reader asked how well the runs cover

    @property
    def size(self) -> int:
        return int(self.result["n"][-1])

    @property
    def given(self) -> int:
        return given_count(self.result)

    @cached_property
    def statuses(self) -> np.ndarray:
        """Each run is new or earlier; or, with results, new, pending, failed, suspect or done."""
        run = self.result
        status = np.full(run.sizes["n"], "new", dtype=object)
        if not own_responses(run):
            status[: self.given] = "earlier"
            return status
        status[: None if run.attrs["kind"] == "exploration" else self.given] = "pending"
        status[_with_results(run)] = "done"
        if self.summary is not None and "suspect" in self.summary.validation:
            status[self.summary.validation["suspect"].any("output").values] = "suspect"
        if "failure" in run:
            status[run["failure"].values != ""] = "failed"
        return status

    @property
    def has_results(self) -> bool:
        return bool(np.isin(self.statuses, ("done", "suspect")).any())

    @cached_property
    def time_formats(self) -> dict[str, str]:
        """Of the factors that are dates or times. An old result knows them only by its table."""
        factors = (*stored_factors(self.result), *(self.domain.factors if self.domain else ()))
        return {factor.name: factor.time_format for factor in factors if factor.time_format}

    def rows_of_runs(self, positions: Ints) -> Ints:
        """The row in the table of each of these runs, or -1."""
        domain, result = self.domain, self.result.isel(n=positions)
        index = result["index"].values if "index" in result else np.full(len(positions), -1)
        if not self.of_table:
            return np.full(len(positions), -1)
        if domain is not None and (not self.in_own_domain or (index < 0).all()):
            return index_of(domain, as_points("result", result, domain)[0])
        return index

    def table_cells(self, rows: Ints) -> pd.DataFrame | None:
        """These rows of the table as they came, with an empty row for -1."""
        if not isinstance(self.domain, Population) or not (known := rows >= 0).any():
            return None
        if (cells := self.domain.whole_rows(rows[known])) is None:
            return None
        return cells.set_axis(np.flatnonzero(known)).astype(object).reindex(range(len(rows)))

    @property
    def brought_all_results(self) -> bool:
        """Whether an exploration's earlier runs came with just the results that they have now."""
        brought = stored_call(self.result.attrs).settings.get("results")
        now = self.result.get("response")
        return now is not None and brought == fingerprint_with_gaps(now.values[: self.given])

    @property
    def in_own_domain(self) -> bool:
        return domain_description(self.result) == self.description

    @property
    def table_arguments(self) -> dict[str, Any] | None:
        return arguments_of(self.domain)

    @property
    def of_table(self) -> bool:
        return self.description.get("type") == "Table"

    @property
    def point_name(self) -> str:
        """The reader's word for a point of the domain."""
        return {"Table": "row", "Polygon": "place"}.get(self.description.get("type", ""), "setting")


def find(
    result: object, quality: object, domain: object, engine: Engine, evaluated: bool = False
) -> Findings:
    """Check the arguments of `report`, and work out what they lack.

    Runs with results were not chosen for their holes, so those are not measured unasked.
    """
    if isinstance(result, Model):
        if quality is not None or domain is not None:
            raise InputError("A model brings its own domain; leave out quality and domain.")
        return of_model(result, Summary.of(result, {}, with_effects=True))
    run = _one("result", result)
    evaluated = evaluated or run.attrs["kind"] == "quality report"
    measured = run if "hole" in run and _is_prefix(run) else None
    if quality is not None:
        measured = _checked_quality(run, _one("quality", quality))
    if "points" in run and not _is_prefix(run):  # the settings are of other points than these
        run = run.drop_vars("n").assign_coords(n=np.arange(1, run.sizes["n"] + 1))
        run = run.assign_attrs(kind="selection")
    place = _domain(run, measured, domain)
    found = Findings(run, place, {}, evaluated=evaluated)
    with engine.session():
        if found.has_results:
            summary, unmodelled = summary_of_runs(run, place, engine)
            found = replace(found, summary=summary, unmodelled=unmodelled)
        if measured is None:
            assert place is not None
            if found.has_results:
                as_points("result", run, place)  # refuses the runs of another domain
                return replace(found, description=json.loads(json.dumps(place.describe())))
            measured = quick_quality(run, place, engine)
        measured = measured.isel(n=measured["covering_radius"].notnull().values)
        if not measured.sizes["n"]:
            raise InputError("No size of these runs was measured; give more of them.")
        baseline = None
        if place is not None and (evaluated or _only_covers(run)):
            baseline = baseline_radii(run, measured, place, engine)
    coverage = Coverage(run, measured, place, baseline)
    return replace(found, description=domain_description(measured) or {}, coverage=coverage)


def of_model(
    model: Model, summary: Summary, source: xr.Dataset | pd.DataFrame | None = None
) -> Findings:
    """`source` is the result that the model was fitted to, or its runs' rows in a file."""
    fitted, validation = model._fitted, summary.validation
    curves = {f"{name}_response": name for name in summary.curves}
    kept = [name for name in ("points", "response", "failure", *curves) if name in validation]
    run = validation[kept].rename(curves).assign(given=validation["n"] > 0)
    run.attrs = dict(fitted.attrs)
    if isinstance(source, xr.Dataset):
        source = one_run(source)
        own = {x: ("n", v.values) for x, v in source.items() if v.dims == ("n",)}
        if source.attrs["kind"] != "design":
            own.pop("given", None)
        if domain_description(source) != domain_description(run):
            own.pop("index", None)
        run = run.assign(own)
    same = [name for name in own_responses(run) if name not in (*summary.optima, *summary.curves)]
    return Findings(
        run,
        fitted.domain,
        domain_description(run) or {},
        summary=summary,
        unmodelled=dict.fromkeys(same, "all its results are the same"),
        cells=source if isinstance(source, pd.DataFrame) else None,
    )


def _with_results(run: xr.Dataset) -> np.ndarray:
    held = [run[name] for name in ("response", *own_responses(run)) if name in run.data_vars]
    return np.any([x.notnull().any(set(x.dims) - {"n"}) for x in held], axis=0)


def _only_covers(run: xr.Dataset) -> bool:
    """Whether a baseline is a fair match. It serves no model, and shares no factor in blocks."""
    method = stored_call(run.attrs).request.get("method", {})
    return method.get("name") != "kriging" and "block" not in run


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
    if "response" in run and "output" not in run.dims:
        run = run.assign(response=run["response"].expand_dims("output"))
    return run.transpose("n", ...)


def _is_prefix(run: xr.Dataset) -> bool:
    return "points" not in run or np.array_equal(run["n"], np.arange(1, run.sizes["n"] + 1))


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
