"""Writing a table's own rows, with the types that each kind of file needs."""

import os
import re
from datetime import datetime, time
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from rayfill.arrays import Ints
from rayfill.errors import InputError
from rayfill.readers import cell_text
from rayfill.readers.file_source import FileSource, SheetSource
from rayfill.readers.input_file import FilePath
from rayfill.readers.sources import Source
from rayfill.readers.write_table import as_array, write_table

_CODE = re.compile(r"[+-]?0\d.*|\d{16,}")  # digits that a number would not keep


def write_rows(source: Source, rows: Ints, path: FilePath | None) -> None:
    """Write whole rows to a new file, or to standard output, in the conventions of `source`."""
    frame = cells_for(source, rows, "" if path is None else os.fspath(path).lower())
    write_table(frame, path, **conventions(source))


def conventions(source: Source) -> dict[str, Any]:
    """The keywords of `write_table` that follow a table's own file."""
    return {
        "header": source.header is not None,
        "delimiter": ";" if source.delimiter == ";" else ",",
        "bom": source.encoding != "utf-8",
    }


def write_beside(source: Source, rows: Ints, more: pd.DataFrame, path: FilePath | None) -> None:
    """As `write_rows`, with `more` columns to the right. A name that is taken gets a number."""
    name = "" if path is None else os.fspath(path).lower()
    own, more = cells_for(source, rows, name), more.reset_index(drop=True)
    own, taken = own.reset_index(drop=True), {*own.columns, *more.columns}
    for title in more.columns.intersection(own.columns):
        free = next(x for i in count(2) if (x := f"{title}_{i}") not in taken)
        more = more.rename(columns={title: free})
    is_text = isinstance(source, FileSource) and not isinstance(source, SheetSource)
    if is_text and source.cell_format.usual_mark == "," and not name.endswith(".xlsx"):
        more = more.map(lambda x: str(x).replace(".", ",") if isinstance(x, float) else x, "ignore")
    options: dict[str, Any] = conventions(source) | {"header": True}
    write_table(pd.concat([own, more], axis=1), path, **options)


def check_numeric(source: Source) -> None:
    """Refuse a table whose first rows an npy file could not hold."""
    as_array(cells_for(source, np.arange(min(source.shape[0], 1000)), ".npy"))


def cells_for(source: Source, rows: Ints, name: str) -> pd.DataFrame:
    """Whole rows, as they should go into a file of this name."""
    frame = source.take(rows)
    if isinstance(source, SheetSource):
        return _as_shown(source.typed.iloc[rows].copy()).set_axis(frame.columns, axis=1)
    if isinstance(source, FileSource) and name.endswith((".xlsx", ".npy")):
        return _with_numbers(source, frame, name.endswith(".npy"))
    return frame


def _as_shown(cells: pd.DataFrame) -> pd.DataFrame:
    """A sheet's own cells, in which 7 is not 7.0, with no midnight in a column of days."""
    cells = cells.mask(cells == cell_text.UNSAVED, None)
    for j, column in cells.items():
        moments = [cell for cell in column if isinstance(cell, datetime)]
        if moments and all(moment.time() == time() for moment in moments):
            cells[j] = column.map(lambda cell: cell.date() if isinstance(cell, datetime) else cell)
    return cells


def _with_numbers(source: FileSource, frame: pd.DataFrame, bare: bool) -> pd.DataFrame:
    """Rows of text, with numbers as numbers. Unless `bare`, codes such as 007 stay text."""
    rows: Ints = frame.index.to_numpy()
    cells = frame.to_numpy(dtype=object, copy=True)
    for j in range(cells.shape[1]):
        texts = [text.strip() for text in cells[:, j]]
        try:
            column = source.values(j, quiet=True)
            if isinstance(column.dtype, pd.CategoricalDtype):
                continue
            values = column.array[rows].astype(object).tolist()
        except InputError:  # an unused column may hold anything
            values = [_unambiguous_number(text, source.decimal or ".") for text in texts]
        cells[:, j] = [_sheet_cell(text, x, bare) for text, x in zip(texts, values, strict=True)]
    return pd.DataFrame(cells, frame.index, frame.columns, dtype=object)


def _unambiguous_number(text: str, decimal: str) -> float:
    """On its own, 1,200 or 1.200 has two readings."""
    return np.nan if re.search(r"[.,]\d{3}$", text) else cell_text.number(text, decimal)


def _sheet_cell(text: str, value: object, bare: bool) -> object:
    if pd.isna(value):
        return np.nan if not text or (bare and cell_text.is_gap(text)) else text
    if bare:
        return value if cell_text.amount(text) else text
    return value if cell_text.is_number(text) and not _CODE.fullmatch(text) else text
