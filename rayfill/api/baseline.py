"""The covering radii of the usual choice of runs, with which a report compares a design."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from rayfill.api.design import design
from rayfill.api.evaluate import evaluate
from rayfill.api.inputs import as_design
from rayfill.api.results import design_dataset
from rayfill.arrays import Floats
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population
from rayfill.errors import InputError
from rayfill.methods.sequences import Sobol
from rayfill.work import Engine

QUICK_BUDGET = 1e10  # of a report's proof
DRAWS = 3  # of random rows
_TEST_POINTS = 2**15


def given_count(run: xr.Dataset) -> int:
    return int(run["given"].sum()) if "given" in run else 0


def quick_test_count(domain: Domain) -> int:
    """A table is measured whole in any case."""
    if isinstance(domain, Population):
        return domain.geometry.test_count
    return min(domain.geometry.test_count, _TEST_POINTS)


def baseline_radii(
    run: xr.Dataset, quality: xr.Dataset, domain: Domain, engine: Engine
) -> Floats | None:
    """The radii of Sobol' points, or the median of some random rows', after the same initial runs.

    Their holes are looked for no harder than the design's were. That would flatter the design.
    """
    sizes, settings = quality["n"].values, json.loads(quality.attrs["settings"])
    settings = settings.get("study", settings)
    given = given_count(run) if given_count(run) < sizes[-1] else 0
    initial = run.isel(n=slice(given)) if given else None
    tests = quality.attrs.get("test_points", settings.get("test_points"))
    options: dict[str, Any] = {
        "test_points": min(quick_test_count(domain), tests if isinstance(tests, int) else 2**62),
        "certify": bool(quality["covering_radius_upper"].notnull().any())
        or settings.get("certify", True) is True,
        "budget": QUICK_BUDGET / 5,
        "tolerance": 0.01,
    }
    curves = []
    for baseline in _baselines(domain, initial, int(sizes[-1]) - given, engine):
        if len(reached := sizes[(given <= sizes) & (sizes <= baseline.sizes["n"])]):
            report = evaluate(baseline, domain, sizes=reached, engine=engine, **options)
            curves.append(report["covering_radius"].reindex(n=sizes).values)
    return np.median(curves, axis=0) if curves else None


def _baselines(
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
