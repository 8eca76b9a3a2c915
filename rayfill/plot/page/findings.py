"""What a report is about: the runs, their holes at each size, and those of a rival."""

from rayfill.geometry.point_set import fingerprint
import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.api.design import design
from rayfill.api.evaluate import MAX_DESIGN, evaluate
from rayfill.api.inputs import as_design, as_domain
from rayfill.api.refine import KIND as REFINED
from rayfill.api.responses import with_responses
from rayfill.api.results import design_dataset
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population
from rayfill.errors import InputError, InputTypeError
from rayfill.io.migration import stored_meaning
from rayfill.io.request import differences
from rayfill.io.study_results import domain_description, one_run
from rayfill.methods.sequences import Sobol
from rayfill.plot import style
from rayfill.surrogate.model import Responses
from rayfill.work import Engine

_ALL_SIZES = 200  # a longer design is measured at about this many sizes
_TEST_POINTS = 2**15
_BUDGET = 1e10
DRAWS = 3  # of random rows


@dataclass(frozen=True, eq=False)
class Findings:
    result: xr.Dataset  # one run; a quality report of some sizes has no points
    quality: xr.Dataset  # at the sizes that were measured
    domain: Domain | None  # unless it was neither given nor stored
    description: dict[str, Any]  # of the domain
    rival: Floats | None  # the radii of the usual choice at those sizes; NaN where it has none

    @property
    def size(self) -> int:
        return int(self.result["n"][-1])

    @property
    def given(self) -> int:
        return _given(self.result)

    @property
    def least(self) -> int:
        """The smallest size that a refinement was for, if that leaves out any of its runs."""
        if self.result.attrs["kind"] != REFINED:
            return 0
        least = int(json.loads(self.result.attrs["settings"])["n_min"])
        return least if least > self.given + 1 else 0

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
    def of_table(self) -> bool:
        return self.description.get("type") == "Table"

    @property
    def spot(self) -> str:
        """The reader's word for a point of the domain."""
        return {"Table": "row", "Polygon": "place"}.get(self.description.get("type", ""), "setting")

    @property
    def rival_name(self) -> str:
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
        rival = None if place is None else _rival(run, measured, place, engine)
    description = domain_description(measured) or {}
    return Findings(_with_own_model(run, place), measured, place, description, rival)


def _one(name: str, result: object) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or "factors" not in result.attrs:
        raise InputTypeError(
            f"{name} is a {type(result).__name__}, but it must be a rayfill result. For points of "
            "your own, give evaluate(points, domain)."
        )
    variable = "hole" if name == "quality" or "points" not in result else "points"
    run = one_run(style.check_result(name, result, variable))
    if set(run[variable].dims) != {"n", "factor"} or not run[variable].size:
        raise InputError(f"{name} must keep at least one point, and its factors.")
    return run.transpose("n", ...)


def _is_prefix(run: xr.Dataset) -> bool:
    return "points" not in run or np.array_equal(run["n"], np.arange(1, run.sizes["n"] + 1))


def _given(run: xr.Dataset) -> int:
    return int(run["given"].sum()) if "given" in run else 0


def _with_own_model(run: xr.Dataset, domain: Domain | None) -> xr.Dataset:
    """Runs cut from a longer result still carry what all of its responses told."""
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
        known = style.known_domain(run if measured is None else measured)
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
        marks = [min(max(_given(run), 1), size), size // 2]
        sizes = np.unique(np.concatenate([*spaced, marks]).round().astype(int))
    return evaluate(
        run.isel(n=slice(size)),
        domain,
        sizes=sizes,
        test_points=_test_count(domain),
        budget=_BUDGET,
        engine=engine,
    )


def _test_count(domain: Domain) -> int:
    """A table is measured whole in any case."""
    if isinstance(domain, Population):
        return domain.geometry.test_count
    return min(domain.geometry.test_count, _TEST_POINTS)


def _rival(run: xr.Dataset, quality: xr.Dataset, domain: Domain, engine: Engine) -> Floats | None:
    """The radii of Sobol' points, or the median of some random rows', after the same initial runs.

    Its holes are looked for no harder than the design's were, which would flatter the design.
    """
    sizes, settings = quality["n"].values, json.loads(quality.attrs["settings"])
    settings = settings.get("study", settings)
    given = _given(run) if _given(run) < sizes[-1] else 0
    initial = run.isel(n=slice(given)) if given else None
    tests = quality.attrs.get("test_points", settings.get("test_points"))
    options: dict[str, Any] = {
        "test_points": min(_test_count(domain), tests if isinstance(tests, int) else 2**62),
        "certify": bool(quality["covering_radius_upper"].notnull().any())
        or settings.get("certify", True) is True,
        "budget": _BUDGET / 5,
        "tolerance": 0.01,
    }
    curves = []
    for rival in _rivals(domain, initial, int(sizes[-1]) - given, engine):
        if len(reached := sizes[(given <= sizes) & (sizes <= rival.sizes["n"])]):
            report = evaluate(rival, domain, sizes=reached, engine=engine, **options)
            curves.append(report["covering_radius"].reindex(n=sizes).values)
    return np.median(curves, axis=0) if curves else None


def _rivals(
    domain: Domain, initial: xr.Dataset | None, count: int, engine: Engine
) -> list[xr.Dataset]:
    done, factors = np.empty((0, domain.d)), domain.factors
    if initial is not None:
        done, _, factors = as_design(initial, domain)
    if isinstance(domain, Population):
        draws = [domain.random_rows(done, count, seed) for seed in range(DRAWS)]
        designs = [np.vstack([done, rows]) for rows in draws if len(rows)]
        return [design_dataset(p, np.full(len(p), -1), len(done), factors, {}) for p in designs]
    if domain.size is not None:
        count = min(count, domain.size - len(done))
    with suppress(InputError):  # replicates can make more runs than the domain has points
        method = Sobol(scramble=True)
        return [
            design(domain, count, method=method, initial=initial, engine=engine, progress=False)
        ]
    return []
