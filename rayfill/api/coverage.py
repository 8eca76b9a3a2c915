"""The holes that a report shows: the runs' covering radii, and those of a baseline."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from rayfill.api.baseline import QUICK_BUDGET, given_count, quick_test_count
from rayfill.api.deepest_hole import nearest_run
from rayfill.api.evaluate import MAX_DESIGN, evaluate
from rayfill.api.refine import KIND as REFINED
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population, index_of
from rayfill.work import Engine

_ALL_SIZES = 200  # a longer design is measured at about this many sizes


@dataclass(frozen=True, eq=False)
class Coverage:
    result: xr.Dataset
    quality: xr.Dataset  # at the sizes that were measured
    domain: Domain | None
    baseline: Floats | None  # the radii of Sobol' points or random rows; NaN where unknown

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
    def first(self) -> int:
        """The smallest size that was designed: after earlier runs, and any not refined for."""
        last, given = int(self.sizes[-1]), given_count(self.result)
        return max(given if given < last else 0, min(refined_from(self.result), last))

    def size_within(self, radius: float) -> int:
        """The first designed size with at most this radius. The last one must have."""
        return int(self.sizes[np.argmax((self.radii <= radius) & (self.sizes >= self.first))])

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
        if not isinstance(self.domain, Population):
            return -1
        return int(index_of(self.domain, self.deepest_hole()["points"].values)[0])


def refined_from(result: xr.Dataset) -> int:
    """The smallest size that a refinement was for, if that leaves out any of its runs."""
    if result.attrs["kind"] != REFINED:
        return 0
    n_min = int(json.loads(result.attrs["settings"])["n_min"])
    return n_min if n_min > given_count(result) + 1 else 0


def quick_quality(run: xr.Dataset, domain: Domain, engine: Engine) -> xr.Dataset:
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
