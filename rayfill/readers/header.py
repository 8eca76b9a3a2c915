"""Where a table starts among the first rows of a file, and whether it has a header."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from rayfill.domains.data_frames import folded
from rayfill.errors import InputError
from rayfill.readers.cell_text import amount, is_gap, is_value, number
from rayfill.readers.header_rows import continues_header, has_repeats, joined
from rayfill.work import log

MAX_TITLES = 50
_MAX_HEADER = 4  # rows
_JUDGED = 200  # columns that are enough to tell names from data
_WAY_OUT = "say which with --header or --no-header."


@dataclass
class Row:
    number: int  # as a spreadsheet shows it
    cells: list[str]  # stripped

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @cached_property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @cached_property
    def reach(self) -> int:
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)


# The columns that hold values, each with the kinds of value in it; see `_kind`.
Numeric = dict[int, set[str]]


class Layout(NamedTuple):
    names: list[str] | None
    first: int  # the position of the table's first row
    body: int  # and of its first row of data


def find_layout(name: str, head: list[Row], header: bool | None, expected: Sequence[str]) -> Layout:
    """The table among `head`, which has no empty rows. `expected` are names in its header."""
    body = head[len(head) // 2 :]
    judged = range(min(max(row.reach for row in body), _JUDGED))
    numeric = {j: _kinds(body, j) for j in judged if _holds_values(body, j)}
    start = None if header is False else _expected_row(head, expected)
    if start is None:
        width = median_low(row.reach for row in body)
        start = _after_titles(head, numeric, width)
        if header is False or not numeric or not _is_text_row(head[start], numeric):
            start = _after_titles(head, {}, width, headed=header is not False)
        if header is None:
            header = _is_header(name, head[start], head[start + 1 :], numeric)
        if not header:
            return Layout(None, start, start)
    return _whole_header(name, head, start, numeric, expected)


def _has(cells: list[str], expected: Sequence[str]) -> bool:
    """Whether all the `expected` names are among `cells`, or for a range both its ends."""
    present = set(map(folded, cells))
    ends = (filter(None, x.split(":")) if folded(x) not in present else [x] for x in expected)
    wanted = {folded(end) for pair in ends for end in pair}
    return bool(wanted) and wanted <= present


def _expected_row(head: list[Row], expected: Sequence[str]) -> int | None:
    for position, row in enumerate(head[:MAX_TITLES] if expected else []):
        if 2 * row.filled >= head[-1].filled and _has(row.cells, expected):
            return position
    return None


def _whole_header(
    name: str, head: list[Row], start: int, numeric: Numeric, expected: Sequence[str]
) -> Layout:
    """The names in row `start`, with the rows above and below it that belong to them."""
    names, first, body, used = head[start].cells, start, start + 1, 1

    def combined(upper: list[str], lower: list[str]) -> list[str]:
        whole = joined(upper, lower, whole=True)
        asked = _has(whole, expected) and not _has(lower, expected)
        return whole if asked else joined(upper, lower, whole=False)

    def lacking() -> bool:
        return has_repeats(names) or not all(j < len(names) and names[j] for j in numeric if j)

    while first and body - first < _MAX_HEADER and _are_groups(head[first - 1], head[first]):
        both = combined(head[first - 1].cells, names)
        if both[: len(names)] == names:
            break
        names, first, used = both, first - 1, used + 1
    while body + 1 < len(head) and body - first < _MAX_HEADER:
        row, below = head[body], [later.cells for later in head[body + 1 :]]
        # Under names that repeat, pandas writes the next level, which may be numbers.
        level = has_repeats(names) and not row.at(0) and bool(head[body + 1].at(0))
        if continues_header(row.cells, list(numeric), below) or level:
            if lacking() or _has(joined(names, row.cells, True), expected) > _has(names, expected):
                names, used = combined(names, row.cells), used + 1
            else:
                shown = ", ".join(map(repr, [*filter(None, row.cells)][:4]))
                log.warning(f"Left out row {row.number} of {name} ({shown}): units, not data.")
        elif (used > 1 or (body - first > 1 and not names[0])) and _names_index(
            row, head[body + 1]
        ):
            names = [*row.cells[: row.reach], *names[row.reach :]]
        else:
            break
        body += 1
    if used > 1:
        log.warning(
            f"The header of {name} takes rows {head[first].number} to {head[body - 1].number}; "
            f"they were joined into names such as {[*filter(None, names)][-1]!r}."
        )
    return Layout(names, first, body)


def _are_groups(upper: Row, lower: Row) -> bool:
    """Whether a row may name groups of the columns below it, rather than be a title."""
    remark = upper.at(0).endswith(":") or upper.at(0).startswith("#")
    return upper.number + 1 == lower.number and 1 < upper.reach <= lower.reach and not remark


def _names_index(row: Row, below: Row) -> bool:
    """Under a header of several rows, pandas gives the name of its index a row of its own."""
    leading = row.filled == row.reach < below.reach and row.reach <= 3
    return leading and not any(re.search(r"\d", cell) for cell in row.cells[: row.reach])


def _count(cells: list[str]) -> tuple[int, int]:
    """How many of the cells are values, and how many are words."""
    present = [cell for cell in cells if not is_gap(cell)]
    values = sum(map(is_value, present))
    return values, len(present) - values


def _holds_values(rows: list[Row], column: int) -> bool:
    values, words = _count([row.at(column) for row in rows])
    return values >= max(words, 1)


def _kind(value: str) -> str:
    """The unit of a number, which may be empty, or that it is a date."""
    found = amount(value)
    return "date" if found is None else found.unit.casefold().removesuffix("s")


def _kinds(rows: list[Row], column: int) -> set[str]:
    return {_kind(row.at(column)) for row in rows if is_value(row.at(column))}


def _count_above(row: Row, numeric: Numeric) -> tuple[int, int]:
    """As `_count`, over the columns of values. Above plain numbers, 400 nm or Jan-24 is a word."""
    cells = []
    for j, kinds in numeric.items():
        cell = row.at(j)
        foreign = len(kinds) == 1 and is_value(cell) and _kind(cell) not in {"", *kinds}
        cells.append("word" if foreign or re.fullmatch(r"\(\d\)", cell) else cell)
    return _count(cells)


def _is_text_row(row: Row, numeric: Numeric) -> bool:
    values, words = _count_above(row, numeric)
    return words > 0 and not values


def _is_title(row: Row, below: Row, width: int, last: Row) -> bool:
    """Whether a row is a remark. A lone word right above two columns may be the header of one
    column of decimal commas. `last` is a row of data."""
    first = next(cell for cell in row.cells if cell)
    if is_value(first):
        return False
    apart = below.number > row.number + 1
    if row.filled == 1 and (width > 2 or (apart and (width > 1 or not is_value(below.at(0))))):
        return True
    detail = first.endswith(":") and not all(cell.endswith(":") for cell in row.cells if cell)
    detail = detail and not (last.at(0).endswith(":") and row.reach == last.reach)
    return detail or (row.reach < width and (apart or first.startswith("#")))


def _after_titles(head: list[Row], numeric: Numeric, width: int, headed: bool = True) -> int:
    """The last row of names above the first full row of numbers, else the first that is no title.

    A row of units is no fuller than the names above it, so it is not taken for them.
    """
    start, fullest = None, 0
    for position, (row, below) in enumerate(pairwise(head[: MAX_TITLES + 1] if numeric else [])):
        if row.filled >= width and not _is_text_row(row, numeric) and not row.at(0).endswith(":"):
            break
        apart = position > 0 and row.number > head[position - 1].number + 1
        fuller = row.filled > fullest or (apart and row.filled >= width)
        if _is_text_row(row, numeric) and not _is_title(row, below, width, head[-1]) and fuller:
            start, fullest = position, row.filled
    if start is not None:
        return start
    for position, (row, below) in enumerate(pairwise(head[: MAX_TITLES + 1])):
        lone = row.filled == 1 < below.filled and not is_value(row.at(0)) and row.reach == 1
        above_names = not headed or not _count(below.cells)[0]
        if not (_is_title(row, below, width, head[-1]) or (lone and above_names)):
            return position
    return min(len(head) - 1, MAX_TITLES)


def _is_header(name: str, first: Row, rest: list[Row], numeric: Numeric) -> bool:
    values, words = _count_above(first, numeric)
    doubt = (
        f"Row {first.number} of {name} ({', '.join(first.cells[:6]):.200}) could be names or data"
    )
    if rest and _are_pandas_names(first, rest, numeric):
        log.warning(f"{doubt}; it was taken for pandas' names. If it is data, give --no-header.")
        return True
    if values and words:
        raise InputError(f"{doubt}: it has both words and numbers above numbers; {_WAY_OUT}")
    if words or not rest:
        return not values
    texts = [j for j in range(min(first.reach, _JUDGED)) if j not in numeric and first.at(j)]
    recurring = [j for j in texts if any(row.at(j) == first.at(j) for row in rest)]
    if list(numeric) == [0] and not first.at(0) and not recurring:
        return True  # words beside the index of R or pandas
    if not numeric:
        if recurring and len(recurring) < len(texts):
            raise InputError(f"{doubt}: some of its cells recur below it; {_WAY_OUT}")
        if not recurring:
            log.warning(f"{doubt}; it was taken for names. If it is data, give --no-header.")
            return True
    if not recurring and _are_numbered_names(first, rest, list(numeric)):
        raise InputError(f"{doubt}: its numbers are unlike those below; {_WAY_OUT}")
    if not numeric or (texts and not recurring) or (_counts(first.cells) and first.reach > 2):
        log.warning(f"{doubt}; it was taken for data. If it is names, give --header.")
    return False


def _counts(cells: list[str]) -> bool:
    return bool(cells) and cells == [str(j) for j in range(len(cells))]


def _are_pandas_names(first: Row, rest: list[Row], numeric: Numeric) -> bool:
    """Whether the first row is 0, 1, 2, ..., in a way that no row of data would be."""
    cells = first.cells[: first.reach]
    if _counts(cells):  # above a column of words
        return len(cells) > 1 and len(numeric) < min(len(cells), _JUDGED) and bool(numeric)
    index = next((j for j, cell in enumerate(cells) if cell), 0)
    if index:  # the columns of an index that has no name
        return _counts(cells[index:]) and all(row.at(j) for row in rest for j in range(index))
    if not _counts(cells[1:]):
        return False
    whole = any(row.at(j).isdigit() for row in rest for j in numeric if j)
    return len(cells) > 3 and cells[0].isalpha() and (0 in numeric or not whole)


def _are_numbered_names(first: Row, rest: list[Row], numeric: list[int]) -> bool:
    """Whether the first row looks like years, wavelengths or pandas' 0, 1, 2."""
    if not first.at(0):
        numeric = [j for j in numeric if j]  # an index has no name
    names = [number(first.at(j), ".") for j in numeric]
    rising, falling = (all(s * (b - a) > 0 for a, b in pairwise(names)) for s in (1, -1))
    if not names or not (rising or falling):
        return False
    if _counts([first.at(j) for j in numeric]):
        return not any(row.at(j).isdigit() for row in rest for j in numeric)
    for name, j in zip(names, numeric, strict=True):
        below = [number(row.at(j).replace(",", "."), ".") for row in rest]
        below = [value for value in below if math.isfinite(value)]
        span = max(below) - min(below) if len(below) > 2 else math.inf
        if not span < math.inf or not max(name - max(below), min(below) - name) > 3 * span:
            return False
    return len(names) > 1
