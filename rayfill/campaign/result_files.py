"""What a program left as its result: a JSON or CSV file, or the last line of its output."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rayfill.errors import InputError
from rayfill.readers.read_table import ReadOptions, read_table

EXTENSIONS = (".json", ".csv", ".tsv")
MAX_BYTES = 64_000_000
# As C and Fortran print them.
_NUMBER = re.compile(
    r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII
)


def tail(file: Path, size: int) -> str:
    with file.open("rb") as opened:
        opened.seek(max(file.stat().st_size - size, 0))
        return opened.read(size).decode("utf-8-sig", errors="replace").strip()


def last_line(file: Path) -> Any:
    """A number or a JSON object; or else its text."""
    line = tail(file, MAX_BYTES // 8).replace("\r", "\n").rpartition("\n")[2].strip()
    if not line:
        raise InputError("It printed nothing, and no results file is named")
    return _json("Its last line", line) if line.startswith("{") else _cell(line)


def read_results(file: Path) -> Any:
    if not file.is_file():
        raise FileNotFoundError(f"It left no {file.name}")
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"{file.name} has more than {MAX_BYTES // 10**6} MB")
    if file.suffix.lower() == ".json":
        return _json(file.name, file.read_bytes())
    source = read_table(file, ReadOptions(header=False, summaries="keep"))
    columns = [[cell.strip() for cell in source.cells(j)] for j in range(source.shape[1])]
    if source.cell_format.delimiter == ";":
        columns = _with_decimal_points(columns)
    return _from_columns(file.name, columns)


def _with_decimal_points(columns: list[list[str]]) -> list[list[str]]:
    """Between semicolons a comma is the decimal mark, unless some number has a point."""
    if any("." in cell and _NUMBER.fullmatch(cell) for column in columns for cell in column):
        return columns
    return [
        [new if _NUMBER.fullmatch(new := cell.replace(",", ".")) else cell for cell in column]
        for column in columns
    ]


def _json(where: str, text: str | bytes) -> Any:
    try:
        return json.loads(text, object_pairs_hook=lambda pairs: _named(where, pairs))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is not JSON: {error}") from None


def _named(where: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(named := dict(pairs)) < len(pairs):
        raise InputError(f"{where} gives one name twice")
    return named


def _cell(text: str) -> float | str | None:
    return float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else text or None


def _from_columns(where: str, columns: list[list[str]]) -> Any:
    """Names over one row of values, or over curves along the first column; or name,value rows."""
    names, first = [column[0] for column in columns], columns[0]
    has_header = all(isinstance(_cell(name), str) for name in names)
    if len(columns) == len(first) == 1:
        return _cell(first[0])
    has_titles = len(names) == 2 and names[1].casefold() == "value"
    if has_header and len(first) == 2 and not (has_titles and isinstance(_cell(first[1]), str)):
        return _named(where, [(name, _cell(value)) for name, value in columns])
    if len(columns) == 2 and all(isinstance(_cell(name), str) for name in first):
        pairs = list(zip(first, map(_cell, columns[1]), strict=True))
        return _named(where, pairs[1:] if has_titles else pairs)
    cells = [[_cell(text or "nan") for text in column[1:]] for column in columns]
    if not has_header or len(first) < 2 or any(isinstance(x, str) for own in cells for x in own):
        raise InputError(
            f"{where} must have names over one row of values, names over columns of numbers, or a "
            "name and a value in each row"
        )
    if len(columns) == 1:
        return {names[0]: np.array(cells[0])}
    curves = [xr.DataArray(values, [(names[0], cells[0])]) for values in cells[1:]]
    return _named(where, list(zip(names[1:], curves, strict=True)))
