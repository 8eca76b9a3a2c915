"""Tables out: CSV, TSV, Excel workbooks and NumPy arrays."""

import codecs
import os
import re
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from rayfill import checks
from rayfill.errors import InputError, printable
from rayfill.readers.cell_text import guard
from rayfill.readers.write_sheet import MAX_COLUMNS, MAX_ROWS, write_sheet

EXTENSIONS = (".csv", ".tsv", ".xlsx", ".npy")
_BLOCK = 10_000  # rows
# Any delimiter that a spreadsheet might assume, or what follows it would start a new cell.
_QUOTED = r'[\t;|"\r\n{}]|^ '


def check_target(path: str | os.PathLike[str]) -> None:
    """Refuse a path that `write_table` would refuse, before any work is done."""
    file = Path(path).expanduser()
    if file.suffix.lower() not in EXTENSIONS:
        raise InputError(
            f"Cannot write {file}: a table's name must end in {', '.join(EXTENSIONS)}."
        )
    check_free(file)


def check_free(path: str | os.PathLike[str]) -> None:
    """Refuse a name under which no new file can be made."""
    file = Path(path).expanduser()
    if os.path.lexists(file):
        raise _exists(file)
    if not os.path.isdir(file.parent):  # noqa: PTH112 - Path.is_dir can raise
        raise InputError(f"Cannot write {file}: the folder {file.parent} does not exist.")
    if not os.access(file.parent, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {file}: no permission to write in {file.parent}.")


def _exists(file: Path) -> InputError:
    return InputError(f"{file} already exists and was left as it is; choose another name.")


def write_table(
    frame: pd.DataFrame,
    path: str | os.PathLike[str] | None,
    *,
    header: bool = True,
    delimiter: str = ",",
    bom: bool = False,
) -> None:
    """Write a new file, or CSV on standard output. `delimiter` is that of a CSV, and `bom`
    marks a text file as UTF-8 for Excel."""
    if path is None:
        print_text(text_lines(_rows(frame, header), delimiter))
        return
    check_target(path)
    target = Path(path).expanduser()
    with new_file(target) as file:
        write_as(file, target.suffix.lower(), frame, header, delimiter, bom)


def csv_text(frame: pd.DataFrame) -> str:
    """What `write_table` would put in a CSV file."""
    return "".join(text_lines(_rows(frame, True), ","))


def write_as(
    file: IO[bytes], suffix: str, frame: pd.DataFrame, header: bool, delimiter: str, bom: bool
) -> None:
    if suffix == ".npy":
        np.save(file, as_array(frame), allow_pickle=False)
    elif suffix == ".xlsx":
        _check_sheet_size(frame)
        write_sheet(file, _rows(frame, header))
    else:
        file.write(codecs.BOM_UTF8 if bom else b"")
        lines = text_lines(_rows(frame, header), "\t" if suffix == ".tsv" else delimiter)
        file.writelines(line.encode() for line in lines)


def print_text(blocks: Iterable[str]) -> None:
    """As UTF-8 whatever the locale, so that redirected output is the same as a file."""
    sys.stdout.flush()
    if sys.stdout.isatty():  # a pipe or a file gets the cells exactly
        blocks = (printable(block, keep="\n\t") for block in blocks)
    for block in blocks:
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.buffer.write(block.encode())
        else:
            sys.stdout.write(block)
    sys.stdout.flush()


@contextmanager
def new_file(target: Path) -> Iterator[IO[bytes]]:
    """A file that takes its name only when it is complete, and only if the name is free."""
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            os.link(partial, target)  # unlike a rename, this fails if the name is taken
        except OSError:
            target.touch(exist_ok=False)  # some file systems have no links: claim the name
            partial.replace(target)
    except FileExistsError:
        raise _exists(target) from None
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from None
    finally:
        partial.unlink(missing_ok=True)


def as_array(frame: pd.DataFrame) -> np.ndarray:
    frame = frame.infer_objects()
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf":
            raise InputError(
                f"A .npy file holds only numbers, but column {name!r} has others; "
                "write .csv or .xlsx instead."
            )
    return np.ascontiguousarray(frame.to_numpy(dtype=np.float64, na_value=np.nan))


def _check_sheet_size(frame: pd.DataFrame) -> None:
    if len(frame) >= MAX_ROWS or frame.shape[1] > MAX_COLUMNS:
        raise InputError(
            f"The table has {len(frame):,} rows and {frame.shape[1]:,} columns, but a sheet holds "
            f"{MAX_ROWS - 1:,} by {MAX_COLUMNS:,}; write .csv instead."
        )


def _rows(frame: pd.DataFrame, header: bool) -> Iterator[list[object]]:
    """Rows of plain values, with None for a gap."""
    if header:
        yield [str(name) for name in frame.columns]
    for start in range(0, len(frame), _BLOCK):
        block = frame.iloc[start : start + _BLOCK]
        cells = block.astype(object).to_numpy(copy=True)
        cells[block.isna().to_numpy()] = None
        yield from cells.tolist()


def text_lines(rows: Iterable[Sequence[object]], delimiter: str) -> Iterator[str]:
    needs_quotes = re.compile(_QUOTED.format(re.escape(delimiter)) + r"|,\s*[=+\-@]").search

    def spell(value: object) -> str:
        if isinstance(value, int | float):
            return str(value)
        value = value.tolist() if isinstance(value, np.ndarray) else value  # with every digit
        text = "" if value is None else guard(str(value))
        if not text.isascii():
            checks.unicode(f"The text {text[:40]!r}", text)
        return '"' + text.replace('"', '""') + '"' if needs_quotes(text) else text

    for row in rows:
        yield (delimiter.join(map(spell, row)) or '""') + "\n"
