"""Log entries that set some rows of a dataset, and their replay.

An update is a small dataset. Its coordinates say where its values go, and may add to the result's.
So a design or an exploration is replayed without knowing which it is.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.io.integrity import blank_value, intact
from rayfill.io.log import Entry

TOPIC = "update"


def update(rows: xr.Dataset, outdates: Iterable[str] = ()) -> Entry:
    """An entry that sets these rows, and drops the variables that it `outdates`."""
    dims = {str(name): variable.dims for name, variable in rows.variables.items()}
    arrays = [variable.values for variable in rows.variables.values()]
    return Entry(TOPIC, {"dims": dims, "drop": list(outdates)}, arrays)


def replayed(dataset: xr.Dataset, updates: Sequence[Entry]) -> xr.Dataset:
    """The dataset after the updates. It ends before any row that a lost entry should have set."""
    if not updates:
        return dataset
    updates = [update(dataset), *updates]
    parts = [dict(zip(entry.data["dims"], entry.arrays, strict=True)) for entry in updates]
    coords = _coordinates(updates, parts)
    variables: dict[str, tuple[list[str], np.ndarray]] = {}
    for entry, part in zip(updates, parts, strict=True):
        for name in entry.data["drop"]:
            variables.pop(name, None)
        places = {dim: index.get_indexer(part[dim]) for dim, index in coords.items() if dim in part}
        for name in (name for name in part if name not in coords):
            dims, values = entry.data["dims"][name], part[name]
            if name not in variables:
                shape, blank = [len(coords[dim]) for dim in dims], blank_value(name, values.dtype)
                variables[name] = dims, np.full(shape, blank, values.dtype)
            variables[name][1][np.ix_(*(places[dim] for dim in dims))] = values
    labels = {dim: index.to_numpy() for dim, index in coords.items()}
    return intact(xr.Dataset(variables, labels, dataset.attrs))


def _coordinates(
    updates: Sequence[Entry], parts: Sequence[dict[str, np.ndarray]]
) -> dict[str, pd.Index]:
    """The labels of each dimension, in the order in which they first came; but `n` is sorted."""
    names = (dim for entry in updates for dims in entry.data["dims"].values() for dim in dims)
    coords = {}
    for dim in dict.fromkeys(names):
        labels = pd.unique(np.concatenate([part[dim] for part in parts if dim in part]))
        coords[dim] = pd.Index(np.sort(labels) if dim == "n" else labels, dtype=labels.dtype)
    return coords
