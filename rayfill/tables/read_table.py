"""The one reader of table files: delimited text, Excel workbooks and NumPy arrays."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from statistics import mode

import numpy as np
import pandas as pd

from rayfill import checks
from rayfill.domains.base import Factor, Label
from rayfill.domains.data_frames import SHEET_ROW, Labels, as_label, factor_columns, named_columns
from rayfill.errors import InputError
from rayfill.tables import cell_text
from rayfill.tables.header import MAX_TITLES, Row, find_start
from rayfill.tables.sources import SEPARATOR, FileSource, FrameSource, Source
from rayfill.tables.text_file import read_records
from rayfill.tables.workbook import as_text, read_sheet
from rayfill.work import log

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_TOTAL = re.compile(r"(grand )?(totals?|totale|sum|summe|somme|suma|gesamt|mean|average):?", re.I)
_BLOCK = 512  # rows packed at a time

FilePath = str | os.PathLike[str]
Records = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file. Whatever is None is worked out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | int | None = None  # a name, or a number counting from 1
    skip_missing: bool = False

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, UnicodeError):
                raise InputError(
                    f"encoding={self.encoding!r}, but it must name one, such as utf-8 or cp1252."
                ) from None
        if self.delimiter is not None:
            mark = _DELIMITERS.get(str(self.delimiter), self.delimiter)
            if not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n\0':
                raise InputError(
                    f"delimiter={self.delimiter!r}, but it must be one character, 'tab' or 'space'."
                )
            object.__setattr__(self, "delimiter", mark)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal={self.decimal!r}, but it must be '.' or ','.")
        if self.header is not None:
            object.__setattr__(self, "header", checks.flag("header", self.header))
        if not isinstance(self.sheet, str | None):
            checks.whole("sheet", self.sheet)
        checks.flag("skip_missing", self.skip_missing)


def read_points(
    path: FilePath,
    factors: tuple[Factor, ...],
    options: ReadOptions,
    table: Source | None = None,
    extra: Sequence[str] = (),
) -> pd.DataFrame:
    """The file's columns for these factors, as numbers and labels.

    If the factors were chosen from a `table`, the file may be rows that were written from it.
    `extra` names columns of responses, in which gaps and marks of failure are NaN.
    The index is the spreadsheet's row numbers, and ``attrs["source"]`` the file's name.
    """
    source, positions = _located(path, factors, options, table.names if table else [], extra)
    if isinstance(source, FileSource):
        # A range has no unit that 2:30 or a date could be turned into.
        source.has_dates = table is not None
        source.table = table if isinstance(table, FileSource) else None
    columns, gaps = {}, {}
    for factor, j in zip(factors, positions[: len(factors)], strict=True):
        if factor.kind == "category":
            columns[factor.name] = _labels(source, j, factor)
        else:
            columns[factor.name] = source.values(j, numeric=True).astype(np.float64)
        gaps[source.names[j]] = columns[factor.name].isna().to_numpy()
    complete = source.complete_rows(gaps, options.skip_missing)
    for name, j in zip(extra, positions[len(factors) :], strict=True):
        columns[name] = source.responses(j)
    frame = pd.DataFrame(columns)
    if isinstance(source, FileSource):
        frame.index = pd.Index(source.row_numbers, name=SHEET_ROW)
    frame = frame[complete]
    frame.attrs["source"] = source.name
    return frame


def _located(
    path: FilePath,
    factors: tuple[Factor, ...],
    options: ReadOptions,
    names: list[str],
    extra: Sequence[str],
) -> tuple[Source, list[int]]:
    """The file, and the column of each factor and then of each `extra` name.

    Without a header, the file takes a table's `names` that fit.
    """
    wanted = [*(factor.name for factor in factors), *extra]
    try:
        source = read_table(path, options, wanted)
        width = source.shape[1]
        header = source.names if source.header else (names if len(names) == width else None)
        if names and header and set(wanted) <= set(header):
            return source, named_columns(source.name, header, wanted)
        responses = named_columns(source.name, header or source.names, extra)
        rest = [j for j in range(width) if j not in responses]
        if header and extra and set(extra) & set(wanted[: len(factors)]):
            named_columns(source.name, header, wanted)  # refuses a column that is asked for twice
        found = factor_columns(
            source.name, header and [header[j] for j in rest], len(rest), factors
        )
        return source, [rest[j] for j in found] + responses
    except InputError:
        # These two may be meant for the table's own file: what is written from it keeps neither.
        if names and (plain := replace(options, delimiter=None, sheet=None)) != options:
            with suppress(InputError):
                return _located(path, factors, plain, names, extra)
        raise


def _labels(source: Source, column: int, factor: Factor) -> pd.Series:
    """Cells as the factor's own labels, where they match one."""
    where, labels = f"Column {source.names[column]!r} of {source.name}", Labels(factor.labels)
    numbers = not any(isinstance(label, str | bool) for label in factor.labels)

    def match(cell: Label) -> Label | None:
        text = str(cell).strip()
        # "NA" is a gap unless it is a label to the letter: it is not sodium.
        if text in cell_text.NOT_AVAILABLE | {""} and cell not in factor.labels:
            return text if text in factor.labels else None
        found = labels.find(where, cell)
        value = cell_text.number(text.replace(",", "."), ".")
        if found is None and math.isfinite(value):
            found = labels.find(where, value) if "," in text else None
            cell = (int(value) if value.is_integer() else value) if numbers else text
        if found is not None:
            return factor.labels[found]
        if numbers and text in cell_text.GAPS:
            return None
        return cell.strip() if isinstance(cell, str) else cell

    codes, found = pd.factorize(source.cells(column))
    texts = [str(cell).strip() for cell in found]
    plain = all(text in cell_text.GAPS or cell_text.is_number(text) for text in texts)
    if numbers and plain and not all(text.isdigit() for text in texts):
        # Only the whole column can tell what "1,000" is.
        codes, found = pd.factorize(source.values(column, numeric=True).astype(np.float64))
    matched = np.array([*(match(as_label(cell)) for cell in found), None], dtype=object)
    return pd.Series(matched[codes], dtype=object)


def read_table(path: FilePath, options: ReadOptions, expected: Sequence[str] = ()) -> Source:
    """The table in a file. `expected` are names that its header would have."""
    file = Path(path).expanduser()
    try:
        if file.suffix.lower() == ".npy":
            return _read_array(file)
        if file.suffix.lower() in (".xlsx", ".xlsm"):
            return _read_workbook(file, options, expected)
        records, encoding, delimiter = read_records(
            file, options.encoding, options.delimiter, options.decimal
        )
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}.") from None
    return replace(_gather(str(file), records, delimiter, options, expected)[0], encoding=encoding)


def array_frame(name: str, array: np.ndarray) -> pd.DataFrame:
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim != 1):
        raise InputError(f"{name} has shape {array.shape}, but it must be rows by columns.")
    return pd.DataFrame(array.astype(array.dtype.newbyteorder("=")) if array.size else array)


def _read_array(file: Path) -> Source:
    try:
        # Mapping checks the size before anything is allocated, and never unpickles.
        array = np.asarray(np.lib.format.open_memmap(file, mode="r"))
    except (ValueError, EOFError) as error:
        raise InputError(
            f"{file} is not a plain .npy array ({error}); pickled objects are never loaded. "
            "Save an array of numbers with numpy.save."
        ) from None
    return FrameSource(str(file), array_frame(str(file), array))


def _read_workbook(file: Path, options: ReadOptions, expected: Sequence[str]) -> Source:
    rows = read_sheet(file, options.sheet)
    records = ([as_text(cell, options.decimal or ".") for cell in row] for row in rows)
    source, kept = _gather(str(file), records, None, options, expected)
    cells = [[rows[number - 1][j] for j in kept] for number in source.row_numbers]
    return replace(source, typed=pd.DataFrame(cells, columns=range(len(kept)), dtype=object))


def _gather(
    name: str,
    records: Iterator[list[str]],
    delimiter: str | None,
    options: ReadOptions,
    expected: Sequence[str],
) -> tuple[FileSource, list[int]]:
    """The table among a file's records, and which of the file's columns it has."""
    filled = ((number, row) for number, row in enumerate(records, 1) if "".join(row).strip())
    top = list(islice(filled, 2 * MAX_TITLES + 2))
    if not top:
        raise InputError(f"{name} is empty.")
    if delimiter == " ":  # numpy.savetxt puts "# " before the names
        top = [(number, row[1:] if row[0] == "#" and row[1:] else row) for number, row in top]
    head = [Row(number, [_unguarded(cell, delimiter) for cell in row]) for number, row in top]
    start, headed = find_start(name, head, options.header, expected)
    if start:
        log.warning(
            f"The table in {name} starts at row {head[start].number}; what is above it "
            f"({next(filter(None, head[0].cells))[:40]!r}) was left out."
        )
    header = head[start].cells if headed else None
    if header and header[0].removeprefix("# ") in expected:  # but "# of layers" is a name
        header[0] = header[0].removeprefix("# ")
    width = len(header) if header else mode(len(row.cells) for row in head[start:])
    needed = head[start].reach
    packed, numbers = _pack(name, chain(top[start + headed :], filled), width, needed, delimiter)
    kept = [j for j in range(width) if (header and header[j]) or packed[j].strip("\0 \t")]
    header = header and [header[j] for j in kept]
    packed = [packed[j] for j in kept]
    source = FileSource(name, header, packed, np.array(numbers, int), options.decimal, delimiter)
    return _without_total(source), kept


def _unguarded(cell: str, delimiter: str | None) -> str:
    return (cell if delimiter is None else cell_text.unguard(cell)).strip()


def _pack(
    name: str, records: Records, width: int, needed: int, delimiter: str | None
) -> tuple[list[str], list[int]]:
    """Each column's cells as one string, and the rows' numbers."""
    pieces: list[list[str]] = [[] for _ in range(width)]
    numbers: list[int] = []
    short: list[int] = []
    while block := list(islice(records, _BLOCK)):
        for number, row in block:
            if len(row) == width:
                continue
            # Between spaces, nothing shows which cell a short row lacks.
            if "".join(row[width:]).strip() or delimiter == " ":
                raise InputError(
                    f"Row {number} of {name} has {len(row)} cells when split at {delimiter!r}, "
                    f"but the table has {width}. Quote cells that hold the delimiter and name "
                    "every column, or give --delimiter, --decimal or --no-header."
                )
            short += [number] * (len(row) < needed)
            row[:] = row[:width] + [""] * (width - len(row))
        numbers += [number for number, _ in block]
        for piece, cells in zip(pieces, zip(*(row for _, row in block), strict=True), strict=True):
            piece.append(SEPARATOR.join(cells))
    if short:
        log.warning(
            f"Row {short[0]} of {name}{f' and {len(short) - 1:,} more' * (len(short) > 1)} had "
            f"fewer than {needed} cells; the last ones were taken to be empty."
        )
    return [SEPARATOR.join(pieces.pop(0)) for _ in range(width)], numbers


def _without_total(source: FileSource) -> FileSource:
    """The table less its last row, if that is called a total and adds up."""
    last = [packed[packed.rfind(SEPARATOR) + 1 :].strip() for packed in source.packed]
    if source.shape[0] < 3 or not any(map(_TOTAL.fullmatch, last)):
        return source
    for j, mark in ((j, mark) for j in range(len(last)) for mark in ".,"):
        if not math.isfinite(total := cell_text.number(last[j], mark)):
            continue
        above = np.array([cell_text.number(text.strip(), mark) for text in source.texts(j)[:-1]])
        above = above[np.isfinite(above)]
        sums = (above.sum(), above.mean()) if len(set(above)) > 1 else ()
        if any(math.isclose(total, value, rel_tol=1e-3) for value in sums):
            log.warning(f"Row {source.row_numbers[-1]} of {source.name} is a total; left it out.")
            packed = [packed[: packed.rfind(SEPARATOR)] for packed in source.packed]
            return replace(source, packed=packed, row_numbers=source.row_numbers[:-1])
    return source
