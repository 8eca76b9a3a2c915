"""A user's rows as a domain."""

import os
import re
from collections.abc import Iterable
from datetime import datetime, time
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rayfill import checks
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import MAX_DIM, Domain, Factor
from rayfill.domains.data_frames import folded, named_columns
from rayfill.domains.rows import Rows
from rayfill.errors import InputError, InputTypeError
from rayfill.tables import cell_text
from rayfill.tables.read_table import FilePath, ReadOptions, array_frame, read_points, read_table
from rayfill.tables.sources import FileSource, FrameSource, Source
from rayfill.tables.write_table import as_array, write_table
from rayfill.work import log

_IDENTIFIER = 0.9  # share of a text column's values that differ
_WITH_UNIT = re.compile(r"[$€£<>~(]? ?[+-]?\d[\d.,]*(\)|-| ?%| ?°\w?| \D{1,6})?")
_DATE = re.compile(r"(\d{1,4}([-/.])\w{1,3}\2\d{1,4}|[A-Z][a-z]{2,8} \d\d?, \d{4})([ T].*)?")
_CODE = re.compile(r"[+-]?0\d.*|\d{16,}")  # digits that a number would not keep


class Table(Rows):
    """The distinct rows of a table, to choose among or to put in order.

    Parameters
    ----------
    array_or_frame_or_path
        An array with one row per item, a DataFrame, or a CSV, TSV, xlsx or npy file.
    columns
        The columns that distances are measured in, by name or by position from 0. By default
        all, except empty ones and text that is different in nearly every row.
    scale
        Whether to scale each numeric column to unit range. Text columns are categories, any
        two of which are at distance 1.
    skip_missing
        Whether to leave out rows that lack a value in these columns, rather than refuse them.
    encoding, delimiter, decimal, header, sheet
        How to read a file, where that cannot be told from the file itself.

    Examples
    --------
    >>> Table([[0, 1], [2, 3], [0, 1]]).size
    2
    """

    def __init__(
        self,
        array_or_frame_or_path: ArrayLike | pd.DataFrame | FilePath,
        columns: Iterable[str | int] | None = None,
        scale: bool = True,
        *,
        skip_missing: bool = False,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: bool | None = None,
        sheet: str | int | None = None,
    ) -> None:
        scale = checks.flag("scale", scale)
        options = ReadOptions(encoding, delimiter, decimal, header, sheet, skip_missing)
        wanted = _wanted(columns)
        source = _source(array_or_frame_or_path, options, wanted)
        if 0 in source.shape:
            raise InputError(f"{source.name} has no rows of data.")
        chosen = _default_columns(source) if wanted is None else _chosen_columns(source, wanted)
        gaps = {name: column.isna().to_numpy() for name, column in chosen.items()}
        advice = " If a column does not matter, leave it out with --columns (columns=)."
        usable = np.flatnonzero(source.complete_rows(gaps, skip_missing, advice * (wanted is None)))
        points, factors = np.empty((len(usable), len(chosen))), []
        for axis, name in enumerate(list(chosen)):
            points[:, axis], factor = _factor(name, chosen.pop(name).iloc[usable])
            factors.append(factor)
        super().__init__(points, tuple(factors), usable, scale)
        self._source: Source | None = source

    def __repr__(self) -> str:
        return f"<Table of {self.size:,} distinct rows in {[f.name for f in self.factors]}>"

    def __getstate__(self) -> dict[str, Any]:
        # Workers need the points alone.
        return super().__getstate__() | {"_source": None}

    def __deepcopy__(self, memo: object) -> "Table":
        return self

    def _original(self) -> Source:
        if self._source is None:
            raise InputError("A pickled Table keeps only its points; make it again from its rows.")
        return self._source

    def rows(self, row_numbers: ArrayLike) -> pd.DataFrame:
        """Whole rows, with every column as it was: for a text file, the cells' own text.

        `row_numbers` count from 0, like the ``index`` of a design.
        """
        source, numbers = self._original(), np.atleast_1d(row_numbers)
        if numbers.ndim != 1 or (numbers.size and numbers.dtype.kind not in "iu"):
            raise InputTypeError("row_numbers must be whole numbers, such as a design's index.")
        for number in numbers[(numbers < 0) | (numbers >= source.shape[0])]:
            raise InputError(
                f"row_numbers has {number}, but the rows run from 0 to {source.shape[0] - 1}"
                + ("; leave out a design's given points." if number == -1 else ".")
            )
        return source.take(numbers.astype(np.int64))

    def write(self, row_numbers: ArrayLike, path: FilePath | None = None) -> None:
        """Write whole rows to a new file, or as CSV to standard output.

        Semicolons, decimal commas and the lack of a header carry over from the table's file.
        """
        source, delimiter, bom = self._original(), ",", False
        if isinstance(source, FileSource) and source.typed is None:
            delimiter, bom = ";" if source.delimiter == ";" else ",", source.encoding != "utf-8"
        frame = self._cells(row_numbers, "" if path is None else os.fspath(path).lower())
        write_table(frame, path, header=source.header is not None, delimiter=delimiter, bom=bom)

    def check_numeric(self) -> None:
        """Refuse now what `write` would refuse for an npy file, as far as the first rows show."""
        as_array(self._cells(np.arange(min(self._original().shape[0], 1000)), ".npy"))

    def _cells(self, row_numbers: ArrayLike, name: str) -> pd.DataFrame:
        """Whole rows, as they should go into a file of this name."""
        source, frame = self._original(), self.rows(row_numbers)
        if isinstance(source, FileSource) and source.typed is not None:
            return _as_shown(source.typed.loc[frame.index].copy()).set_axis(frame.columns, axis=1)
        if isinstance(source, FileSource) and name.endswith((".xlsx", ".npy")):
            return _with_numbers(source, frame, name.endswith(".npy"))
        return frame


def read_runs(path: FilePath, domain: Domain, options: ReadOptions) -> pd.DataFrame:
    """A domain's factors in a file. Rows that were written from a table are read like its own."""
    table = domain._original() if isinstance(domain, Table) else None
    return read_points(path, domain.factors, options, table)


def _wanted(columns: object) -> list[str | int] | None:
    if columns is None:
        return None
    wanted = list(checks.one_or_more(columns))
    if isinstance(columns, set) or any(
        isinstance(column, bool) or not isinstance(column, str | Integral) for column in wanted
    ):
        raise InputTypeError(f"columns={columns!r}, but it must be a list of names or positions.")
    if not wanted:
        raise InputError("columns is empty, but it must name at least one; None means all.")
    return wanted


def _source(data: object, options: ReadOptions, wanted: list[str | int] | None) -> Source:
    if isinstance(data, str | os.PathLike):
        return read_table(data, options, [name for name in wanted or () if isinstance(name, str)])
    if options != ReadOptions(skip_missing=options.skip_missing):
        raise InputError("encoding, delimiter, decimal, header and sheet apply only to files.")
    if isinstance(data, list | tuple) and len({np.shape(row) for row in data}) > 1:
        raise InputError("The table's rows differ in length, but each needs a value per column.")
    if isinstance(data, pd.DataFrame | pd.Series | dict | list | tuple):
        return FrameSource("The table", pd.DataFrame(data).copy())
    if not hasattr(data, "__array__"):
        raise InputTypeError(
            f"The table is a {type(data).__name__}, but it must be an array, a DataFrame or a path."
        )
    if np.ma.is_masked(data):
        data = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    return FrameSource("The table", array_frame("The table", np.asarray(data)))


def _chosen_columns(source: Source, wanted: list[str | int]) -> dict[str, pd.Series]:
    names, titles = source.names, []
    for column in wanted:
        # A frame's labels can be whole numbers themselves.
        if isinstance(column, str) or (isinstance(source, FrameSource) and str(column) in names):
            titles.append(str(column))
        else:
            titles.append(names[checks.whole("columns", column, least=0, most=len(names) - 1)])
    return {names[j]: source.values(j) for j in named_columns(source.name, names, titles)}


def _default_columns(source: Source) -> dict[str, pd.Series]:
    names = source.names
    columns = {j: source.values(j) for j in range(len(names))}
    unfit = {j: why for j in columns if (why := _unfit(source, j, columns[j]))}
    if not any(_varies(column) for j, column in columns.items() if j not in unfit):
        unfit = {j: why for j, why in unfit.items() if columns[j].isna().all()}
    if len(unfit) == len(columns):
        raise InputError(f"{source.name} has no values.")
    for j, why in unfit.items():
        log.warning(f"Left out column {names[j]!r}, which {why}; --columns (columns=) overrides.")
        del columns[j]
    for j in columns:
        if source.header and len(columns) > 1 and _counts_rows(columns[j]):
            log.warning(
                f"Column {names[j]!r} only counts the rows, yet it is used like the others; "
                "name the columns that matter with --columns (columns=)."
            )
    kept = [names[j] for j in columns]
    named_columns(source.name, kept, kept)  # refuses a name that is used twice
    return {names[j]: column for j, column in columns.items()}


def _unfit(source: Source, position: int, column: pd.Series) -> str | None:
    """Why a column says nothing of where its rows lie, if so."""
    if column.isna().all():
        return "is empty"
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = column.cat.categories
        if len(labels) > 2 and len(labels) >= _IDENTIFIER * column.count():
            return "is text that differs in nearly every row, like an identifier"
    elif source.header and re.fullmatch(r"|Unnamed: 0", source.header[position]):
        # The index of pandas or R, whose rows may since have been filtered or reordered.
        is_index = column.dtype == "Int64" and column.is_unique
        return "has no name and numbers the rows" if is_index else None
    return None


def _varies(column: pd.Series) -> bool:
    present = column.dropna()
    return bool((present != present.iloc[0]).any())


def _counts_rows(column: pd.Series) -> bool:
    if column.dtype != "Int64" or len(column) < 3 or column.hasnans:
        return False
    return column.iloc[0] in (0, 1) and bool((np.diff(column.to_numpy(np.int64)) == 1).all())


def _factor(name: str, column: pd.Series) -> tuple[Floats, Factor]:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        kind = "integer" if column.dtype == "Int64" else "real"
        return column.to_numpy(np.float64), Factor(name, kind)  # type: ignore[arg-type]
    codes, used = pd.factorize(column.cat.codes)
    labels = tuple(column.cat.categories[used])
    if len(labels) <= MAX_DIM:
        _note_doubts(name, [label for label in labels if isinstance(label, str)])
    return codes.astype(np.float64), Factor(name, "category", labels)


def _note_doubts(name: str, labels: list[str]) -> None:
    """Say so where labels may not be what they seem. Co and CO differ, and NA may be a region."""
    seen: dict[str, str] = {}
    for label in labels:
        if (other := seen.setdefault(folded(label).rstrip("."), label)) != label:
            log.warning(
                f"Column {name!r} has both {other!r} and {label!r}, which count as different "
                "categories; if they are one, spell them alike."
            )
            break
    if gaps := sorted(cell_text.NOT_AVAILABLE.intersection(labels)):
        log.warning(
            f"In column {name!r}, {gaps[0]!r} counts as a category; if it marks a missing value, "
            "empty those cells."
        )
    marked = [x for x in labels if _WITH_UNIT.fullmatch(x) and not cell_text.is_number(x)]
    if len(labels) > 1 and 2 * len(marked) >= len(labels):
        log.warning(
            f"Column {name!r} has text such as {marked[0]!r}, so it counts as categories; if it "
            "holds quantities, write them as plain numbers."
        )
    elif 1 < sum(map(cell_text.is_number, labels)) < len(labels):
        log.warning(f"Column {name!r} has both numbers and words, so it counts as categories.")
    elif len(labels) > 1 and all(map(_DATE.fullmatch, labels)):
        log.warning(
            f"Column {name!r} has text such as {labels[0]!r}, so it counts as categories; if it "
            "holds dates, write them as 2024-01-31 in a file, or use pandas.to_datetime."
        )


def _as_shown(cells: pd.DataFrame) -> pd.DataFrame:
    """A sheet's own cells, in which 7 is not 7.0, with no midnight in a column of days."""
    for j, column in cells.items():
        moments = [cell for cell in column if isinstance(cell, datetime)]
        if moments and all(moment.time() == time() for moment in moments):
            cells[j] = column.map(lambda cell: cell.date() if isinstance(cell, datetime) else cell)
    return cells


def _with_numbers(source: FileSource, frame: pd.DataFrame, bare: bool) -> pd.DataFrame:
    """Rows of text, with numbers as numbers. Unless `bare`, codes such as 007 stay text."""
    rows: Ints = frame.index.to_numpy()
    frame = frame.astype(object)
    for j in range(frame.shape[1]):
        texts = [text.strip() for text in frame.iloc[:, j]]
        try:
            values = source.values(j).iloc[rows]
        except InputError:  # an unused column may hold anything
            values = pd.Series([cell_text.number(text, source.decimal or ".") for text in texts])
            values = values.where([not re.search(r"[.,]\d{3}$", text) for text in texts])
        if isinstance(values.dtype, pd.CategoricalDtype):
            continue
        cells = [
            _sheet_cell(text, value, bare)
            for text, value in zip(texts, values.astype(object), strict=True)
        ]
        frame.isetitem(j, np.array(cells, dtype=object))
    return frame


def _sheet_cell(text: str, value: object, bare: bool) -> object:
    if pd.isna(value):
        return np.nan if not text or (bare and text in cell_text.GAPS) else text
    return value if cell_text.is_number(text) and (bare or not _CODE.fullmatch(text)) else text
