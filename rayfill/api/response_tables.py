"""Responses in any container, as data frames that keep the labels of their rows."""

from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_list_like

from rayfill import checks
from rayfill.arrays import Floats
from rayfill.campaign.outputs import UNNAMED, as_number, as_text
from rayfill.domains.data_frames import folded
from rayfill.errors import InputError, InputTypeError
from rayfill.readers.cell_text import is_value
from rayfill.readers.frames import as_pandas

FAILED = "failed"


def response_tables(response: Any) -> list[pd.DataFrame]:
    """A column for each output. Outputs that have labels of their own get tables of their own."""
    if isinstance(response, xr.Dataset) and "output" in response.coords and UNNAMED in response:
        response = response[UNNAMED]  # of a design or an exploration
    if not isinstance(response, Mapping):
        return [_table("response", response)]
    tables = []
    for name, values in response.items():
        values = pd.Series(values, dtype=object) if isinstance(values, Mapping) else values
        table = _table(f"response[{name!r}]", [values] if np.isscalar(values) else values)
        if table.shape[1] != 1:
            raise InputError(
                f"response[{name!r}] has shape {table.shape}, but it must have one value for each "
                "run; give each column a name of its own."
            )
        checks.unicode("An output's name", str(name))
        tables.append(table.set_axis([name], axis=1))
    return tables


def _table(name: str, values: Any) -> pd.DataFrame:
    table = _from_xarray(name, values) if isinstance(values, xr.DataArray) else as_pandas(values)
    if isinstance(table, pd.Series):
        return table.to_frame(table.name if isinstance(table.name, str) else UNNAMED)
    return _from_array(name, values) if table is None else table


def _from_xarray(name: str, array: xr.DataArray) -> Any:
    _check_shape(name, array.shape)
    array = array.transpose("n", ..., missing_dims="ignore")
    table = array.to_pandas()
    if array.ndim == 1 and "output" in array.coords and not array["output"].ndim:
        table.name = array["output"].item()
    return table.set_axis(row_labels(array))


def row_labels(array: xr.DataArray) -> pd.Index:
    """The index of the first dimension, or else its only coordinate, or else positions."""
    dim = array.dims[0]
    if dim in array.indexes:
        return array.indexes[dim]
    along = [coordinate for coordinate in array.coords.values() if coordinate.dims == (dim,)]
    if len(along) == 1:
        return pd.Index(along[0].values, name=along[0].name)
    return pd.RangeIndex(array.shape[0])


def _from_array(name: str, values: Any) -> pd.DataFrame:
    try:
        cells = np.asarray(_without_masks(values), dtype=_cell_type(values))
    except (TypeError, ValueError) as error:
        raise InputTypeError(f"{name} must be an array of real numbers: {error}.") from None
    _check_shape(name, cells.shape)
    width = 1 if cells.ndim == 1 else cells.shape[1]
    names = [UNNAMED] if width == 1 else [f"{UNNAMED}{j + 1}" for j in range(width)]
    return pd.DataFrame(cells.reshape(len(cells), width), columns=names, dtype=cells.dtype)


def _cell_type(values: Any) -> Any:
    """A list may mix numbers with words that mark failed runs. NumPy would make all of it text."""
    is_text = isinstance(values, np.ndarray) and values.dtype.kind in "SU"
    return object if is_text or isinstance(values, list | tuple) else None


def _without_masks(values: Any) -> Any:
    """With None for masked entries. NumPy's own conversion would show what they hide."""
    if isinstance(values, list | tuple):
        return list(map(_without_masks, values))
    return values.tolist() if isinstance(values, np.ma.MaskedArray) else values


def _check_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) not in (1, 2):
        raise InputError(
            f"{name} has shape {shape}, but it must have a row for each initial run, and may have "
            "a column for each output."
        )


def numbers(name: str, column: pd.Series) -> tuple[Floats, np.ndarray]:
    """An output's values, with NaN for runs that have none. Also each run's word, if any."""
    if column.dtype.kind in "cmM":
        raise InputTypeError(f"The response {name!r} holds {column.dtype}, not real numbers.")
    cells = column.astype(object).tolist()
    found = [cell_number(name, cell) for cell in cells]
    values = np.array(found, dtype=np.float64)
    is_word = [x is None and not is_blank(cell) for cell, x in zip(cells, found, strict=True)]
    others = list(compress(cells, is_word))
    is_empty = np.isnan(values).all() and any(folded(str(word)) != FAILED for word in others)
    if wrong := [x for x in others if is_empty or is_list_like(x) or isinstance(x, complex)]:
        raise InputError(f"The response {name!r} has {wrong[0]!r:.200}, but it must hold numbers.")
    if spelt := [word for word in others if is_value(str(word).strip())]:
        raise InputError(f"The response {name!r} has {spelt[0]!r}; write it as a plain number.")
    words = np.full(len(cells), "", dtype=object)
    words[is_word] = list(map(as_text, others))
    return values, words


def is_blank(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return bool(pd.api.types.is_scalar(cell) and pd.isna(cell))  # type: ignore[call-overload]


def failures_of(values: Floats, words: list[np.ndarray]) -> np.ndarray:
    """A run has failed if it has a word for some output, and a number for none."""
    failures = np.full(len(values), "", dtype=object)
    for column in reversed(words):
        failures = np.where(column != "", column, failures)
    return np.where(np.isnan(values).all(axis=1), failures, "")


def cell_number(name: str, cell: object) -> float | None:
    """As `as_number`, but text that is a plain number counts too."""
    if not isinstance(cell, str):
        return as_number(name, cell)
    number = pd.to_numeric(cell, errors="coerce")
    return None if pd.isna(number) else as_number(name, number)
