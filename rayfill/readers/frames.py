"""Data frames and series of any library, as pandas objects."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import xarray as xr

from rayfill.errors import InputError


def as_pandas(value: object) -> pd.DataFrame | pd.Series | None:
    """`value` as a pandas frame or series, or None if it is neither.

    It takes whatever narwhals or Arrow's C interface takes, and NumPy's structured arrays. A
    pandas object is returned as it is. An Arrow stream can be read only once, so keep the result.
    """
    if isinstance(value, pd.DataFrame | pd.Series):
        return value
    if isinstance(value, xr.DataArray | xr.Dataset):
        return None  # their Arrow form has a row for each cell, and the coordinates as columns
    if isinstance(value, np.ndarray):
        return records_frame(value) if value.dtype.names and value.ndim == 1 else None
    wrapped: Any = nw.from_native(value, allow_series=True, pass_through=True)  # type: ignore[call-overload]
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if isinstance(wrapped, nw.DataFrame | nw.Series):
        return _from_narwhals(wrapped)
    if hasattr(value, "__arrow_c_stream__") or hasattr(value, "__arrow_c_array__"):
        return _from_arrow(value)
    return None


def builtin_frame(data: Any) -> pd.DataFrame:
    """A dict of columns or a list of rows. pandas alone rounds long integers beside a None."""
    frame = pd.DataFrame(data)
    floats = np.flatnonzero([dtype.kind == "f" for dtype in frame.dtypes])
    sizes = np.abs(frame.iloc[:, floats].to_numpy(np.float64, na_value=np.nan))
    long = floats[(sizes >= 2**53).any(axis=0)]
    if len(long):
        cells = pd.DataFrame(data, dtype=object)
        for j in long.tolist():
            if pd.api.types.infer_dtype(cells.iloc[:, j]) == "integer":
                frame.isetitem(j, cells.iloc[:, j])
    return frame


def named_rows(value: object) -> pd.DataFrame | None:
    """One row or a list of rows as a frame, if each is a series, a mapping or a named tuple."""
    is_list = isinstance(value, list | tuple) and not hasattr(value, "_asdict")
    rows = []
    for row in value if is_list else [value]:  # type: ignore[attr-defined]
        cells = row._asdict() if hasattr(row, "_asdict") else row
        if not isinstance(cells, Mapping | pd.Series) or any(np.ndim(x) for _, x in cells.items()):
            return None
        rows.append(dict(cells.items()))
    return pd.DataFrame(rows)


def records_frame(records: np.ndarray) -> pd.DataFrame:
    """A structured array, with a cell for each vector in a field of vectors."""
    columns = {name: records[name] for name in records.dtype.names or ()}
    return pd.DataFrame({name: x if x.ndim == 1 else list(x) for name, x in columns.items()})


def _from_narwhals(wrapped: nw.DataFrame[Any] | nw.Series[Any]) -> pd.DataFrame | pd.Series:
    if wrapped.implementation.is_pyarrow():
        return _from_arrow(wrapped.to_native())
    if wrapped.implementation.is_pandas_like():
        return wrapped.to_pandas()
    if isinstance(wrapped, nw.Series):
        return _series(wrapped).rename(wrapped.name or None)
    return pd.DataFrame({name: _series(wrapped.get_column(name)) for name in wrapped.columns})


def _series(column: nw.Series[Any]) -> pd.Series:
    """polars' own `to_pandas` needs pyarrow, and rounds long integers beside nulls."""
    dtype = column.dtype
    if dtype in (nw.Int128, nw.UInt128):
        return pd.Series(column.to_list(), dtype=object)
    if dtype.is_integer() and column.null_count():
        values, nulls = column.fill_null(0).to_numpy(), column.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(values, nulls, copy=True))
    if dtype.is_integer() or dtype.is_float():
        return pd.Series(column.to_numpy())
    if dtype in (nw.List, nw.Array):
        return pd.Series(column.to_list(), dtype=object)
    return pd.Series(
        column.to_list(), dtype="category" if dtype in (nw.Categorical, nw.Enum) else None
    )


def _from_arrow(value: Any) -> pd.DataFrame | pd.Series:
    try:
        import pyarrow as pa
    except ImportError:
        raise InputError(
            f"Reading a {type(value).__name__} needs pyarrow: pip install 'rayfill[parquet]'."
        ) from None
    if isinstance(value, pa.Table | pa.RecordBatch):
        return arrow_frame(value)
    column = pa.chunked_array(value if hasattr(value, "__arrow_c_stream__") else [pa.array(value)])
    if pa.types.is_struct(column.type):
        return arrow_frame(pa.Table.from_struct_array(column))
    return _with_integers(column.to_pandas(integer_object_nulls=True))


def arrow_frame(table: Any) -> pd.DataFrame:
    """An Arrow table, whose integers beside nulls would by default be rounded to floats."""
    frame = table.to_pandas(integer_object_nulls=True)
    for j, dtype in enumerate(frame.dtypes):
        if dtype == np.dtype(object):
            frame.isetitem(j, _with_integers(frame.iloc[:, j]))
    return frame


def _with_integers(column: pd.Series) -> pd.Series:
    if column.dtype != object or pd.api.types.infer_dtype(column) != "integer":
        return column
    return column.astype("UInt64" if column.dropna().max() >= 2**63 else "Int64")
