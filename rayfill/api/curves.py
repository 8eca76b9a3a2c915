"""The curves among the responses that `fit` is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill import checks
from rayfill.api.pairing import labelled_runs, paired
from rayfill.api.response_tables import row_labels
from rayfill.api.responses import column_names
from rayfill.arrays import Floats
from rayfill.campaign.extras import holds_curve
from rayfill.campaign.outputs import MAX_CURVE, UNNAMED, axis_of, storable
from rayfill.errors import InputError
from rayfill.readers.frames import as_pandas
from rayfill.surrogate.output import Axis, Results
from rayfill.work import log

MAX_VALUES = 2**26  # in all runs of a curve
_TAKEN = (
    "n",
    "output",
    "factor",
    "level",
    "points",
    "value",
    "label",
    "scale",
    "independent",
)  # in answers


def own_responses(design: xr.Dataset) -> list[str]:
    """The names of the numbers and the curves that a design or an exploration holds."""
    numbers = np.atleast_1d(design["output"].values).tolist() if "response" in design else []
    if "level" in design.attrs:  # an answer of a model
        return numbers
    return numbers + [str(name) for name in design.data_vars if holds_curve(design, str(name))]


def split_curves(response: Any, initial: object, count: int) -> tuple[Any, list[Results]]:
    """What is left of `response`, or None, and its curves in the order of the `count` runs."""
    if names := column_names(response):
        found = {name: _named_curve(initial, name) for name in names}
        found = {name: values for name, values in found.items() if values is not None}
        rest: Any = [name for name in names if name not in found] or None
    elif isinstance(response, Mapping) and not (
        isinstance(response, xr.Dataset) and "output" in response.coords
    ):
        found = {name: values for name, values in response.items() if _is_curve(values, True)}
        rest = {name: values for name, values in response.items() if name not in found} or None
    elif _is_curve(response, False):
        name = getattr(response, "name", None)
        found, rest = {name if isinstance(name, str) else UNNAMED: response}, None
    else:
        return response, []
    runs, curves = labelled_runs(initial, count), list[Results]()
    for name, values in found.items():
        curves.append(_results(str(name), values, runs, curves))
    return rest, curves


def _named_curve(initial: object, name: str) -> Any:
    if isinstance(initial, xr.Dataset):
        return initial[name] if holds_curve(initial, name) else None
    column = initial.get(name) if isinstance(initial, pd.DataFrame) else None
    return column if isinstance(column, pd.Series) and _is_curve(column, True) else None


def _is_curve(values: Any, named: bool) -> bool:
    """Without a name of its own, a plain table has a column for each output."""
    if isinstance(values, xr.DataArray):
        dims = values.transpose("n", ..., missing_dims="ignore").dims
        return len(dims) == 2 and dims[1] != "output" and values[dims[1]].dtype.kind in "iufmM"
    values = values if (converted := as_pandas(values)) is None else converted
    if isinstance(values, pd.DataFrame) or getattr(values, "ndim", 1) == 2:
        return named and values.shape[1] > 1
    if not isinstance(values, pd.Series) and not (
        named and isinstance(values, list | tuple | np.ndarray)
    ):
        return False
    return getattr(values, "dtype", object) == object and any(map(_is_sequence, values))  # noqa: E721


def _is_sequence(cell: object) -> bool:
    return (
        isinstance(cell, list | tuple | np.ndarray | pd.Series | xr.DataArray) and np.size(cell) > 1
    )


def _results(name: str, given: Any, runs: pd.DataFrame, earlier: list[Results]) -> Results:
    checks.unicode("An output's name", name)
    values, labels, axis = _as_array(name, given)
    if values.shape[1] > MAX_CURVE or values.size > MAX_VALUES:
        raise InputError(
            f"The curves of {name!r} have the shape {values.shape}, but the limits are "
            f"{MAX_CURVE:,} values a curve and {MAX_VALUES:,} in all; thin them."
        )
    order = paired(pd.DataFrame({(name, "row"): range(len(values))}, index=labels), runs)
    values = checks.floats(f"response[{name!r}]", values)[order.iloc[:, 0].to_numpy()]
    gaps = ~np.isfinite(values)
    if len(partial := np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))):
        log.warning(
            f"The curve {name!r} has gaps in {checks.rows(partial)}; such runs count as failed."
        )
    values[gaps.any(axis=1)] = np.nan
    axis = axis._replace(positions=storable(axis.positions))
    others = [curve.axis for curve in earlier if curve.axis and curve.axis.name == axis.name]
    if axis.name in _TAKEN or any(not np.array_equal(o.positions, axis.positions) for o in others):
        axis = axis._replace(name=f"{name}_{axis.name}")
    return Results(name, values, axis)


def _as_array(name: str, given: Any) -> tuple[Floats, pd.Index | None, Axis]:
    """A row for each run, the labels of those rows, and what the columns stand for."""
    if isinstance(given, xr.DataArray):
        given = given.transpose("n", ..., missing_dims="ignore")
        return (
            given.values,
            row_labels(given),
            Axis(str(given.dims[1]), given[given.dims[1]].values),
        )
    given = given if (converted := as_pandas(given)) is None else converted
    labels = given.index if isinstance(given, pd.DataFrame | pd.Series) else None
    if isinstance(given, pd.DataFrame):
        return given.to_numpy(), labels, axis_of(name, given.iloc[0])
    if getattr(given, "ndim", 1) == 2:
        return given, labels, axis_of(name, given[0])
    curves = [cell for cell in given if _is_sequence(cell)]
    axis = axis_of(name, curves[0])
    for row, cell in enumerate(given):
        if _is_sequence(cell) and (
            np.ndim(cell) > 1 or not np.array_equal(axis_of(name, cell).positions, axis.positions)
        ):
            raise InputError(
                f"The curve {name!r} has other positions in {checks.rows([row])} than in its first "
                "run; interpolate all runs to the same ones."
            )
        if not _is_sequence(cell) and not isinstance(cell, str) and not np.all(pd.isna(cell)):
            raise InputError(
                f"The curve {name!r} is {cell!r:.80} in {checks.rows([row])}; write None for "
                "a run that failed."
            )
    blank = np.full(len(axis.positions), np.nan)
    rows = [
        checks.floats(f"response[{name!r}]", cell) if _is_sequence(cell) else blank
        for cell in given
    ]
    return np.array(rows), labels, axis
