"""The one reader of table files: delimited text, workbooks, Parquet and NumPy arrays."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from statistics import mode

import numpy as np
import pandas as pd

from rayfill import checks
from rayfill.arrays import Ints
from rayfill.errors import InputError
from rayfill.readers import cell_text
from rayfill.readers.file_source import FileSource, Origin, SheetSource
from rayfill.readers.frame_source import FrameSource
from rayfill.readers.frames import arrow_frame, records_frame
from rayfill.readers.header import MAX_TITLES, Layout, Row, find_layout
from rayfill.readers.header_rows import continues_header
from rayfill.readers.input_file import FilePath, InputFile, open_input, optional
from rayfill.readers.non_data_rows import drop_non_data_rows
from rayfill.readers.packed_text import SEPARATOR, BulkText, PackedText
from rayfill.readers.sources import Source
from rayfill.readers.text_file import Text, read_records
from rayfill.readers.workbook import check_extent, read_sheet
from rayfill.work import log

BULK_BYTES = 200_000  # from which pandas' parser repays its cost per call
MAX_PARQUET_CELLS = 250_000_000  # a few bytes can stand for any number of rows
_BULK_COLUMNS = 2_000  # beyond which pandas' cost per column outweighs it
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SUMMARIES = (None, "keep", "drop")
_BLOCK = 512  # rows packed at a time

Record = tuple[int, list[str]]  # with its row number


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file. Whatever is None is worked out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | int | None = None  # a name, or a number counting from 1
    skip_missing: bool = False
    summaries: str | None = None  # "keep" or "drop"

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
        if not isinstance(self.summaries, str | None) or self.summaries not in _SUMMARIES:
            raise InputError(f"summaries={self.summaries!r}, but it must be 'keep' or 'drop'.")


def read_table(
    path: FilePath,
    options: ReadOptions,
    expected: Sequence[str] = (),
    labels: Collection[object] = (),
) -> Source:
    """The table in a file. `expected` are names that its header would have, and `labels` words
    that its rows may have without being summaries."""
    if Path(path).suffix.lower() == ".npy":
        return _read_array(Path(path).expanduser())
    return read_opened(open_input(path), options, expected, labels)


def read_opened(
    file: InputFile, options: ReadOptions, expected: Sequence[str], labels: Collection[object]
) -> Source:
    """As `read_table`, of a file's bytes."""
    if file.kind == "parquet":
        return frame_source(file.name, _read_parquet(file), options.summaries, labels)
    read = _read_text if file.kind == "text" else _read_workbook
    return drop_non_data_rows(read(file, options, expected), options.summaries, labels)


def frame_source(
    name: str, frame: pd.DataFrame, summaries: str | None, labels: Collection[object] = ()
) -> FrameSource:
    """A frame, less the rows that are no data in the file that pandas may have read it from."""
    source = FrameSource(name, frame)
    if source.header and len(frame) > 2:
        top = frame.iloc[:20, :200].astype(object)
        first, *rest = (
            [cell_text.as_text(cell, ".").strip() for cell in row]
            for row in top.where(top.notna(), None).to_numpy().tolist()
        )
        below = [[*map(cell_text.is_value, cells)] for cells in zip(*rest, strict=True)]
        numeric = [j for j, values in enumerate(below) if 2 * sum(values) > len(values)]
        if continues_header(first, numeric, rest):
            log.warning(f"Left out {source.row_name(0)} of {name}: units, not data.")
            source = source.without([0])
    return drop_non_data_rows(source, summaries, labels)


def array_frame(name: str, array: np.ndarray) -> pd.DataFrame:
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim != 1):
        raise InputError(f"{name} has shape {array.shape}, but it must be rows by columns.")
    native = array.astype(array.dtype.newbyteorder("=")) if array.size else array
    return records_frame(native) if native.dtype.names else pd.DataFrame(native, copy=False)


def _read_array(file: Path) -> Source:
    try:
        # Mapping checks the size before anything is allocated, and never unpickles.
        array = np.asarray(np.lib.format.open_memmap(file, mode="r"))
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}.") from None
    except (ValueError, EOFError) as error:
        raise InputError(
            f"{file} is not a plain .npy array ({error}); pickled objects are never loaded. "
            "Save an array of numbers with numpy.save."
        ) from None
    return FrameSource(str(file), array_frame(str(file), array))


def _read_parquet(file: InputFile) -> pd.DataFrame:
    parquet = optional("pyarrow.parquet", "pyarrow", "parquet", file.name)
    try:
        opened = parquet.ParquetFile(io.BytesIO(file.data))
        cells = opened.metadata.num_rows * opened.metadata.num_columns
        frame = arrow_frame(opened.read()) if cells <= MAX_PARQUET_CELLS else None
    except Exception as error:  # a damaged file can raise anything
        raise InputError(f"{file.name} is not a readable Parquet file ({error}).") from None
    if frame is None:
        raise InputError(
            f"{file.name} has {cells:,} cells, but the limit is {MAX_PARQUET_CELLS:,}; load the "
            "columns that matter in Python, and pass a DataFrame."
        )
    return with_index_as_column(frame)


def with_index_as_column(frame: pd.DataFrame) -> pd.DataFrame:
    """An index that says something is a column, as in the same frame's CSV file."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        names = [name or "" for name in frame.index.names]
        return frame.rename_axis(names).reset_index(allow_duplicates=True)
    return frame


def _read_workbook(file: InputFile, options: ReadOptions, expected: Sequence[str]) -> FileSource:
    (rows, origin), mark = read_sheet(file, options.sheet), options.decimal or "."
    records = ((n, [cell_text.as_text(cell, mark) for cell in row]) for n, row in rows.items())
    top, rest = _split(file.name, records)
    head = [Row(number, cell_text.tidied(row)) for number, row in top]
    layout = _layout(file.name, head, options, expected)
    body = chain(top[layout.body :], rest)
    cells, numbers = _pack(file.name, body, len(head[0].cells), 0, None)
    names, cells, kept = _filled_columns(layout.names, cells)
    typed = pd.DataFrame([rows[number] for number in numbers.tolist()], dtype=object)
    typed = typed.reindex(columns=kept).set_axis(range(len(kept)), axis=1)
    origin = origin._replace(columns=[origin.columns[j] for j in kept])
    return SheetSource(file.name, names, cells, numbers, origin, options.decimal, typed)


def _read_text(file: InputFile, options: ReadOptions, expected: Sequence[str]) -> FileSource:
    text = read_records(file, options.encoding, options.delimiter, options.decimal)
    top, rest = _split(file.name, enumerate(text.records, 1))
    if text.delimiter == " ":  # numpy.savetxt puts "# " before the names
        top = [(number, row[1:] if row[0] == "#" and row[1:] else row) for number, row in top]
    if options.header is not False:
        _name_row_names(file.name, top, text)
    head = [Row(number, cell_text.tidied(cell_text.unguarded(row))) for number, row in top]
    names, first, body = _layout(file.name, head, options, expected)
    width = len(names) if names else mode(len(row.cells) for row in head[first:])
    cells = _in_bulk(file, text, top[body], width) if top[body:] else None
    if cells is not None:
        numbers = top[body][0] + np.arange(cells.shape[0])
    else:
        needed = Row(0, names).reach if names else head[first].reach
        cells, numbers = _pack(file.name, chain(top[body:], rest), width, needed, text.delimiter)
    names, cells, kept = _filled_columns(names, cells)
    conventions = options.decimal, text.delimiter, text.encoding
    return FileSource(file.name, names, cells, numbers, Origin(kept, width), *conventions)


def _split(name: str, records: Iterator[Record]) -> tuple[list[Record], Iterator[Record]]:
    """The filled records in which the table must start, and the others."""
    filled = (record for record in records if "".join(record[1]).strip())
    top = list(islice(filled, 2 * MAX_TITLES + 2))
    if not top:
        raise InputError(f"{name} is empty.")
    return top, filled


def _layout(name: str, head: list[Row], options: ReadOptions, expected: Sequence[str]) -> Layout:
    names, first, _ = layout = find_layout(name, head, options.header, expected)
    if first:
        log.warning(
            f"The table in {name} starts at row {head[first].number}; what is above it "
            f"({next(filter(None, head[0].cells), '')[:40]!r}) was left out."
        )
    if names and names[0].removeprefix("# ") in expected:  # but "# of layers" is a name
        names[0] = names[0].removeprefix("# ")
    return layout


def _name_row_names(name: str, top: list[Record], text: Text) -> None:
    """R's write.table gives the row names no name, which leaves the header one cell short."""
    top = [record for record in top if not record[1][0].startswith("#")]
    if len(top) < 2:
        return
    (number, header), rows = top[0], [row for _, row in top[1:]]
    quoted = all(line.startswith('"') for line in text.head[number - 1 :] if line.strip())
    if {len(row) for row in rows} != {len(header) + 1} or not all(header):
        return
    if len({row[0] for row in rows}) < len(rows) or not any(row[-1].strip() for row in rows):
        return
    if not quoted:
        # A title, a row of data, or decimal commas between commas would look much the same.
        if len(header) < 2 or any(map(cell_text.is_value, header)) or header[0].endswith(":"):
            return
        if not any(map(cell_text.is_value, rows[0])):
            return
        if text.delimiter == "," and all(re.search(r"\d,\d+(,|$)", ",".join(row)) for row in rows):
            return
    header.insert(0, "")
    log.warning(
        f"The header of {name} is one cell short, so each row's first cell was taken for its name, "
        "as R writes it. If the last column is the one without a name, give it one."
    )


def _in_bulk(file: InputFile, text: Text, first: Record, width: int) -> PackedText | None:
    """The rows from the `first` on, if they are many and so plain that pandas can parse them."""
    number, record = first
    plain = text.encoding in ("utf-8", "utf-8-sig") and text.delimiter in ",;\t|"
    if not plain or len(file.data) < BULK_BYTES or width > _BULK_COLUMNS:
        return None
    start = 3 if text.encoding == "utf-8-sig" and file.data.startswith(b"\xef") else 0
    lines = re.compile(rb"(?:[^\r\n]*+(?:\r\n?|\n)){%d}" % (number - 1)).match(file.data, start)
    # A quoted line break above would put the row on a later line.
    if lines is None or any(line.count(b'"') % 2 for line in lines[0].splitlines()):
        return None
    cells = BulkText.read(file.data, lines.end(), text.delimiter, width)
    if cells is None or [cells.top(j)[0] for j in range(width)] != record:
        return None
    return cells


def _pack(
    name: str, records: Iterator[Record], width: int, needed: int, delimiter: str | None
) -> tuple[PackedText, Ints]:
    """The records' cells and their row numbers. Fewer than `needed` cells are worth a note."""
    pieces: list[list[str]] = [[] for _ in range(width)]
    numbers: list[int] = []
    short: list[int] = []
    filled = 0
    while block := list(islice(records, _BLOCK)):
        numbers += [number for number, _ in block]
        filled += sum(len(row) for _, row in block)
        check_extent(name, len(numbers), width, filled)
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
            if len(row) < needed:
                short.append(number)
            row[:] = row[:width] + [""] * (width - len(row))
        for piece, cells in zip(pieces, zip(*(row for _, row in block), strict=True), strict=True):
            piece.append(SEPARATOR.join(cells))
    if short:
        more = f" and {len(short) - 1:,} more" if len(short) > 1 else ""
        log.warning(
            f"Row {short[0]} of {name}{more} had fewer than {needed} cells; the last ones were "
            "taken to be empty."
        )
    packed = [SEPARATOR.join(pieces.pop()) for _ in range(width)][::-1]
    return PackedText(packed, len(numbers)), np.array(numbers, dtype=np.int64)


def _filled_columns(
    names: list[str] | None, cells: PackedText
) -> tuple[list[str] | None, PackedText, list[int]]:
    """The names, cells and positions of the columns that have a name or a cell."""
    kept = [j for j in range(cells.shape[1]) if (names and names[j]) or not cells.is_blank(j)]
    if len(kept) < cells.shape[1]:
        names, cells = names and [names[j] for j in kept], cells.columns(kept)
    return names, cells, kept
