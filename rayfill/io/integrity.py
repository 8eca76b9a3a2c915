"""Detect the incomplete or damaged parts of a store, and leave them out.

A crash can cut off a run while it is saved. Without a lock, a stale writer can replace a file with
an older one before it notices the conflict.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from rayfill.arrays import Bools, Ints
from rayfill.io.migration import runs_with_values

CHECKSUM = "checksum"
FLAGS = ("done", "error", CHECKSUM)  # the variables of a study that are not its runs' values


def blank_value(name: str, dtype: np.dtype) -> Any:
    """What a variable holds where a run has no value."""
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
    """A stored result less what is not whole, and complete only if nothing is left out."""
    if stored.attrs["kind"] == "study" and "done" in stored:
        return _whole_runs(stored)
    if stored.attrs["kind"] in ("design", "exploration") and "points" in stored:
        misplaced = stored["n"].values != np.arange(1, stored.sizes["n"] + 1)
        lost = misplaced | stored["points"].isnull().all("factor").values
        if lost.any():
            return stored.isel(n=slice(lost.argmax())).assign_attrs(complete=False)
    return stored


def _whole_runs(study: xr.Dataset) -> xr.Dataset:
    done = np.array(study["done"].values & _verified(study))
    for name, variable in study.data_vars.items():
        if name not in FLAGS and variable.dims[: done.ndim] == study["done"].dims:
            variable.values[~done] = blank_value(str(name), variable.dtype)
    study["done"].values = done
    complete = bool(study.attrs["complete"] and done.all())
    return study.drop_vars(CHECKSUM, errors="ignore").assign_attrs(complete=complete)


def _verified(study: xr.Dataset) -> Bools:
    if CHECKSUM not in study:
        return runs_with_values(study)
    arrays = (study[name].values for name in study[CHECKSUM].attrs["of"])
    return np.equal(study[CHECKSUM].values, checksums(arrays, study["done"].shape))
