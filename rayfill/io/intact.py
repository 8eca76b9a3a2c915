"""Show only what a store holds whole.

A crash can cut off a run while it is saved. And where nothing keeps two writers apart, the one that
was overtaken can still replace a file with an older one before it notices.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from rayfill.arrays import Bools, Ints

CHECKSUM = "checksum"
FLAGS = ("done", "error", CHECKSUM)  # the variables of a study that are not its runs' values


def blank_value(name: str, dtype: np.dtype) -> Any:
    """What a study holds where a run has no value."""
    return {"f": np.nan, "b": False, "O": ""}.get(dtype.kind, -1 if name == "index" else 0)


def checksums(arrays: Iterable[np.ndarray], runs: tuple[int, ...]) -> Ints:
    """For each run, the sum of its values as 64-bit integers, a float by its bits."""
    total = np.zeros((*runs, 1), dtype=np.int64)
    for array in arrays:
        values = np.reshape(array, (*runs, -1))
        if values.dtype.kind == "f":  # every NaN alike
            values = np.where(np.isnan(values), np.nan, values.astype(np.float64)).view(np.int64)
        total += values.sum(axis=-1, dtype=np.int64, keepdims=True)
    return total[..., 0]


def intact(stored: xr.Dataset) -> xr.Dataset:
    """A stored result less what is not whole, and complete only if that is nothing."""
    if stored.attrs["kind"] == "study" and "done" in stored:
        return _whole_runs(stored)
    if stored.attrs["kind"] == "design" and "points" in stored:
        lost = (stored["n"].values == 0) | stored["points"].isnull().all("factor").values
        if lost.any():
            return stored.isel(n=slice(lost.argmax())).assign_attrs(complete=False)
    return stored


def _whole_runs(study: xr.Dataset) -> xr.Dataset:
    done = np.array(study["done"].values & _vouched(study))
    for name, variable in study.data_vars.items():
        if name not in FLAGS and variable.dims[: done.ndim] == study["done"].dims:
            variable.values[~done] = blank_value(str(name), variable.dtype)
    study["done"].values = done
    complete = bool(study.attrs["complete"] and done.all())
    return study.drop_vars(CHECKSUM, errors="ignore").assign_attrs(complete=complete)


def _vouched(study: xr.Dataset) -> Bools:
    runs = study["done"].shape
    if CHECKSUM in study:
        arrays = (study[name].values for name in study[CHECKSUM].attrs["of"])
        return np.equal(study[CHECKSUM].values, checksums(arrays, runs))
    # Format version 1 has none, but every run has some of each of these.
    names = "points", "hole", "covering_radius", "sampled_radius", "covering_quantile"
    known = [study[name].notnull().values.reshape(*runs, -1).any(axis=-1) for name in names]
    return np.asarray(np.all(known, axis=0))
