"""Where a table starts among the first rows of a file, and whether it has a header."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from rayfill.domains.data_frames import folded
from rayfill.errors import InputError
from rayfill.tables.cell_text import GAPS, is_value, number
from rayfill.work import log

MAX_TITLES = 50
_WAY_OUT = "say which with --header or --no-header."


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: list[str]  # stripped

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def reach(self) -> int:
        return max(i + 1 for i, cell in enumerate(self.cells) if cell)


def find_start(
    name: str, head: list[Row], header: bool | None, expected: Sequence[str]
) -> tuple[int, bool]:
    """The position in `head`, which has no empty rows, of the table's first row, and whether
    that is a header. `expected` are names that the header would have."""
    if expected and header is not False:
        wanted = set(map(folded, expected))
        for position, row in enumerate(head[:MAX_TITLES]):
            if wanted <= set(map(folded, row.cells)) and 2 * row.filled >= head[-1].filled:
                return position, True
    body = head[len(head) // 2 :]
    width = median_low(row.reach for row in body)
    numeric = [j for j in range(max(row.reach for row in body)) if _holds_values(body, j)]
    start = _after_titles(head, numeric, width)
    if header is False or not numeric or not _is_wordy(head[start], numeric):
        start = _after_titles(head, [], width, headed=header is not False)
    if header is None:
        header = _is_header(name, head[start], head[start + 1 :], numeric)
    return start, header


def _count(cells: list[str]) -> tuple[int, int]:
    """How many of the cells are values, and how many are words."""
    present = [cell for cell in cells if cell not in GAPS]
    values = sum(map(is_value, present))
    return values, len(present) - values


def _holds_values(rows: list[Row], column: int) -> bool:
    values, words = _count([row.at(column) for row in rows])
    return values >= max(words, 1)


def _is_wordy(row: Row, numeric: list[int]) -> bool:
    values, words = _count([row.at(j) for j in numeric])
    return words > 0 and not values


def _is_title(row: Row, below: Row, width: int) -> bool:
    """Whether a row is a remark. A lone word right above two columns may be the header of one
    column of decimal commas."""
    first = next(cell for cell in row.cells if cell)
    if is_value(first):
        return False
    apart = below.number > row.number + 1
    if row.filled == 1 and (width > 2 or (apart and (width > 1 or not is_value(below.at(0))))):
        return True
    detail = first.endswith(":") and not all(cell.endswith(":") for cell in row.cells if cell)
    return detail or (row.reach < width and (apart or first.startswith("#")))


def _after_titles(head: list[Row], numeric: list[int], width: int, headed: bool = True) -> int:
    """The last row of names above the first full row of numbers, else the first that is no title.

    A row of units is no fuller than the names above it, so it stays in the data and is reported.
    """
    start, fullest = None, 0
    for position, (row, below) in enumerate(pairwise(head[: MAX_TITLES + 1] if numeric else [])):
        if row.filled >= width and not _is_wordy(row, numeric) and not row.at(0).endswith(":"):
            break
        apart = position > 0 and row.number > head[position - 1].number + 1
        fuller = row.filled > fullest or (apart and row.filled >= width)
        if _is_wordy(row, numeric) and not _is_title(row, below, width) and fuller:
            start, fullest = position, row.filled
    if start is not None:
        return start
    for position, (row, below) in enumerate(pairwise(head[: MAX_TITLES + 1])):
        lone = row.filled == 1 < below.filled and not is_value(row.at(0)) and row.reach == 1
        above_names = not headed or not _count(below.cells)[0]
        if not (_is_title(row, below, width) or (lone and above_names)):
            return position
    return min(len(head) - 1, MAX_TITLES)


def _is_header(name: str, first: Row, rest: list[Row], numeric: list[int]) -> bool:
    values, words = _count([first.at(j) for j in numeric])
    doubt = f"Row {first.number} of {name} ({', '.join(first.cells[:6])}) could be names or data"
    if values and words:
        raise InputError(f"{doubt}: it has both words and numbers above numbers; {_WAY_OUT}")
    if words or not rest:
        return not values
    texts = [j for j in range(first.reach) if j not in numeric and first.at(j)]
    recurring = [j for j in texts if any(row.at(j) == first.at(j) for row in rest)]
    if not numeric:
        if recurring and len(recurring) < len(texts):
            raise InputError(f"{doubt}: some of its cells recur below it; {_WAY_OUT}")
        if not recurring:
            log.warning(f"{doubt}; it was taken for names. If it is data, give --no-header.")
            return True
    if not recurring and _are_numbered_names(first, rest, numeric):
        raise InputError(f"{doubt}: its numbers are unlike those below; {_WAY_OUT}")
    if not numeric or (texts and not recurring):
        log.warning(f"{doubt}; it was taken for data. If it is names, give --header.")
    return False


def _are_numbered_names(first: Row, rest: list[Row], numeric: list[int]) -> bool:
    """Whether the first row looks like years, wavelengths or pandas' 0, 1, 2."""
    if not first.at(0):
        numeric = [j for j in numeric if j]  # an index has no name
    names = [number(first.at(j), ".") for j in numeric]
    rising, falling = (all(s * (b - a) > 0 for a, b in pairwise(names)) for s in (1, -1))
    if not names or not (rising or falling):
        return False
    if [first.at(j) for j in numeric] == list(map(str, range(len(numeric)))):
        return not any(row.at(j).isdigit() for row in rest for j in numeric)
    for name, j in zip(names, numeric, strict=True):
        below = [number(row.at(j).replace(",", "."), ".") for row in rest]
        below = [value for value in below if math.isfinite(value)]
        span = max(below) - min(below) if len(below) > 2 else math.inf
        if not span < math.inf or not max(name - max(below), min(below) - name) > 3 * span:
            return False
    return len(names) > 1
