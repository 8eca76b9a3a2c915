"""A measure over the sizes of several runs: its median, its range, and its natural unit."""

import numpy as np
import pandas as pd
import xarray as xr

from rayfill import checks
from rayfill.api.result_checks import known_domain
from rayfill.arrays import Floats
from rayfill.errors import InputError
from rayfill.quality.bounds import volume_bound


def at_size(results: xr.Dataset, measure: str, n: int | None) -> xr.Dataset:
    """The runs at size `n`, or else each at the largest size at which it has the measure."""
    if n is None:
        return results.isel(n=results["n"].where(results[measure].notnull(), 0).argmax("n"))
    if checks.whole("n", n) not in results["n"] or results[measure].sel(n=n).isnull().all():
        raise InputError(f"n={n}, but no run has {measure} at that size.")
    return results.sel(n=n)


def row_medians(values: Floats) -> Floats:
    """Of the values that are not NaN."""
    return pd.DataFrame(values).median(axis=1).to_numpy()


def median_and_range(runs: xr.Dataset, name: str) -> np.ndarray:
    """The least, median and largest at each size. A radius may be as large as its proved bound."""

    def table(variable: str) -> np.ndarray:
        values = runs[variable].transpose("n", ...).values.astype(float)
        return values.reshape(len(values), -1) if values.size else np.empty((0, 1))

    values = table(name)
    upper = np.fmax(values, table("covering_radius_upper")) if name == "covering_radius" else values
    median = row_medians(values)
    return np.array([np.fmin.reduce(values, axis=1), median, np.fmax.reduce(upper, axis=1)])


def typical_length(runs: xr.Dataset) -> Floats:
    """n^(-1/d) at each size, to which a good design's lengths are about proportional."""
    return runs["n"].values ** (-1 / _dimension_and_volume(runs)[0])


def least_radius(runs: xr.Dataset) -> Floats | None:
    """The volume bound on the covering radius at each size, if the volume is known."""
    d, log_volume = _dimension_and_volume(runs)
    return None if log_volume is None else volume_bound(runs["n"].values, d, log_volume)


def _dimension_and_volume(runs: xr.Dataset) -> tuple[int, float | None]:
    if (domain := known_domain(runs)) is not None:
        return max(domain.intrinsic_dim, 1), domain.log_volume
    holes = runs["hole"]
    return max(int(holes.notnull().any(set(holes.dims) - {"factor"}).sum()), 1), None
