"""Rows as an Excel workbook, in which text stays text."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from typing import IO, Any

import numpy as np

from rayfill.errors import InputError
from rayfill.readers.cell_text import Percentage

MAX_ROWS, MAX_COLUMNS, MAX_TEXT = 1_048_576, 16_384, 32_767
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_sheet(file: IO[bytes], rows: Iterable[Sequence[object]]) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    page = book.create_sheet("Sheet1")
    try:
        for row in rows:
            page.append([_cell(page, value) for value in row])
    finally:
        book.save(file)  # which also removes openpyxl's own temporary file


def check_text(text: str) -> None:
    if len(text) > MAX_TEXT or _NOT_XML.search(text):
        raise InputError(
            f"A workbook cannot hold the text {text[:40]!r}, which has a character that XML "
            f"forbids, such as a control character, or is longer than {MAX_TEXT:,}; write .csv "
            "instead."
        )


def _cell(page: Any, value: object) -> object:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, datetime | time) and value.tzinfo is not None:
        value = value.isoformat()  # Excel has no time zones
    if value is None or isinstance(value, bool | date | time | timedelta):
        return value
    text = str(value)
    check_text(text)
    cell = WriteOnlyCell(page, text)
    # Left to itself, openpyxl rounds numbers to 16 digits and makes a formula of "=...".
    exact = isinstance(value, int) and abs(value) <= 2**53
    cell.data_type = "n" if exact or (isinstance(value, float) and math.isfinite(value)) else "s"
    if cell.data_type == "s" and text.lstrip().startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # it stays text when the user edits the cell
    if isinstance(value, Percentage):
        cell.number_format = "0.00%"
    return cell
