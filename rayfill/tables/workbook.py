"""The cells of Excel workbooks."""

import math
import warnings
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import IO, Any

import numpy as np

from rayfill import checks
from rayfill.errors import InputError
from rayfill.work import log

MAX_ROWS, MAX_COLUMNS, MAX_TEXT = 1_048_576, 16_384, 32_767


def read_sheet(path: Path, sheet: str | int | None) -> list[list[Any]]:
    """The rows of one sheet, all of one length. Formulas give the value they last had."""
    import openpyxl

    # openpyxl warns of styles that it skips, and a damaged file can raise anything.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            for page in pages.values():
                page.reset_dimensions()  # other programs record wrong ones
            shown = [page for page in pages.values() if page.sheet_state == "visible"]
            filled = [page.title for page in shown if _is_filled(page)]
            tables = [page.title for page in shown if _is_table(page)] or filled
        except Exception as error:
            raise _unreadable(path, error) from None
        page = pages[_title(path, list(pages), tables, sheet)]
        if sheet is None and len(filled) > 1:
            log.warning(f"Read sheet {page.title!r} of {path}; --sheet chooses another.")
        try:
            rows = [list(row) for row in page.values]
        except Exception as error:
            raise _unreadable(path, error) from None
    for row in rows:
        while row and row[-1] is None:
            row.pop()
    width = max(map(len, rows), default=0)
    return [row and row + [None] * (width - len(row)) for row in rows]


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is not a readable workbook ({error}); save it as .xlsx or .csv.")


def _is_filled(page: Any) -> bool:
    return any(cell is not None for row in page.values for cell in row)


def _is_table(page: Any) -> bool:
    """Whether a sheet has more than lines of text, as a sheet of notes would."""
    rows = ([cell for cell in row if cell is not None] for row in page.values)
    return any(len(cells) > 1 or not isinstance(cells[0], str) for cells in rows if cells)


def _title(path: Path, titles: list[str], tables: list[str], sheet: str | int | None) -> str:
    if sheet is None:
        if len(tables) > 1:
            names = ", ".join(map(repr, tables))
            raise InputError(f"{path} has several sheets ({names}); choose one with --sheet.")
        if not tables:
            raise InputError(f"{path} is empty.")
        return tables[0]
    known = {str(i + 1): title for i, title in enumerate(titles)}
    known |= {title.strip().casefold(): title for title in titles}
    if (key := str(sheet).strip().casefold()) not in known:
        raise InputError(f"{path} has no sheet {sheet!r}; {checks.suggestion(str(sheet), titles)}")
    return known[key]


def as_text(value: object, decimal: str) -> str:
    """A cell as a text file would spell it, in a way that has only one reading."""
    if isinstance(value, timedelta):
        value = value / timedelta(days=1)
    if isinstance(value, float):
        text = repr(value)
        return (text + "0" * (text[-4:-3] == ".")).replace(".", decimal)  # 1.234 is not 1234
    return "" if value is None else str(value).replace("\0", "")


def write_sheet(file: IO[bytes], rows: Iterable[Sequence[object]]) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    page = book.create_sheet("Sheet1")
    try:
        for row in rows:
            page.append([_cell(page, value) for value in row])
    finally:
        book.save(file)  # which also removes openpyxl's own temporary file


def _cell(page: Any, value: object) -> object:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, datetime | time) and value.tzinfo is not None:
        value = value.isoformat()  # Excel has no time zones
    if value is None or isinstance(value, bool | date | time | timedelta):
        return value
    text = str(value)
    if len(text) > MAX_TEXT or ILLEGAL_CHARACTERS_RE.search(text):
        raise InputError(
            f"A workbook cannot hold the text {text[:40]!r}, which has control characters or is "
            f"longer than {MAX_TEXT:,}; write .csv instead."
        )
    cell = WriteOnlyCell(page, text)
    # Left to itself, openpyxl rounds numbers to 16 digits and makes a formula of "=...".
    exact = isinstance(value, int) and abs(value) <= 2**53
    cell.data_type = "n" if exact or (isinstance(value, float) and math.isfinite(value)) else "s"
    if cell.data_type == "s" and text.lstrip().startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # it stays text when the user edits the cell
    return cell
