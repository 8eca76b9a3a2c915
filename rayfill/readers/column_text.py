"""A column of text as numbers. Where a cell is ambiguous, its column or its file decides."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.errors import InputError
from rayfill.readers import cell_text, dates
from rayfill.readers.cell_text import Amount
from rayfill.readers.header_rows import is_unit

_PAIR = re.compile(r"\d+[-/:]\d+")  # a time or a month, or else a ratio, a span or a code
_RATIO = re.compile(r"(1|2[4-9]|[3-9]\d|\d{3,}):\d\d")  # a time that could well be a ratio
_SHORT_DATE = re.compile(r"(\d\d)[-/.]\d\d[-/.](\d\d)(?!\d)")
_POINT_MONEY = {"$", "US$", "£", "¥", "₹"}  # written with decimal points
_UNIT_LETTERS = "dghklmsKLVW"  # which, right after a whole number, are more often a unit than not
_LEVELS = 12  # distinct cells, up to which a column may be the levels of a factor
_TRIED = 200  # cells that are enough to show that a column is words

Place = Callable[[str], str]  # a cell and where it is, for a message


@dataclass
class ParsedColumn:
    """What the distinct cells of a column stand for."""

    numbers: Floats  # NaN where a cell is no number
    notes: dict[str, str] = field(default_factory=dict)  # what was assumed, by its kind
    unit: str = ""

    @property
    def unread(self) -> int:
        return int(np.isnan(self.numbers).sum())


@dataclass
class CellFormat:
    """How a table writes numbers and dates, as far as that is known."""

    decimal: str | None = None  # as the user gave it
    marks: set[str] = field(default_factory=set)  # that its numbers show beyond doubt
    delimiter: str | None = None
    has_dates: bool = True  # whether dates and times may stand for numbers
    order: dates.Order | None = None  # once a column of dates has shown it
    table: "CellFormat | None" = None  # of the one that these rows may have been chosen from

    @property
    def usual_mark(self) -> str | None:
        """The decimal mark, if anything tells. Semicolons often go with commas."""
        if self.decimal or len(self.marks) == 1:
            return self.decimal or next(iter(self.marks))
        return None if self.marks or self.delimiter == ";" else "."

    def read(self, cells: list[str], place: Place, numeric: bool, fractions: bool) -> ParsedColumn:
        """The distinct, tidy cells of one column, which may have to be `numeric`.

        If its plain numbers are `fractions`, 90% is 0.9.
        """
        nothing = ParsedColumn(np.full(len(cells), np.nan))
        tried = cells[:: len(cells) // _TRIED + 1]
        if not numeric and not any(cell_text.amount(x) or dates.is_date(x) for x in tried):
            return nothing
        months = self.has_dates and dates.are_months(cells)
        best = (None if months else self._amounts(cells, place, numeric, fractions)) or nothing
        missed = [cells[i] for i in np.flatnonzero(np.isnan(best.numbers))]
        if self.has_dates and 2 * len(missed) >= len(cells) and any(map(dates.is_date, missed)):
            best = min(best, self._dates(cells, place) or nothing, key=lambda found: found.unread)
        return nothing if not numeric and _are_levels(cells, best) else best

    def _amounts(
        self, cells: list[str], place: Place, numeric: bool, fractions: bool
    ) -> ParsedColumn | None:
        amounts = {cell: found for cell in cells if (found := cell_text.amount(cell))}
        if not numeric and _are_names(amounts):
            return None
        amounts = _without_typos(amounts)
        words = sum(not cell_text.is_gap(cell) for cell in cells if cell not in amounts)
        marked = {cell: found for cell, found in amounts.items() if found.digits != cell}
        if marked and not _are_quantities(amounts, words, place, numeric):
            amounts = {cell: found for cell, found in amounts.items() if cell not in marked}
            marked = {}
        if not amounts:
            return None
        digits = [amounts[cell].digits if cell in amounts else "" for cell in cells]
        unit = max((found.unit for found in marked.values()), default="")
        parsed = self._numbers(digits, lambda i: place(cells[i]), unit)
        if fractions and unit == "%":
            parsed.numbers[[cell in marked and marked[cell].unit == "%" for cell in cells]] /= 100
        values = dict(zip(cells, parsed.numbers.tolist(), strict=True)) if marked else {}
        for cell, found in marked.items():
            kind = "negative" if cell[-1] in ")-" else "unit"
            if found.limit:
                kind = "limit"
            if kind not in parsed.notes and not math.isnan(values[cell]):
                parsed.notes[kind] = (
                    f"{place(cell)} was read as {values[cell]:.15g}, and others like it likewise."
                )
        if unit == "%" and not fractions:
            _check_shares(amounts, values, place)
        return parsed

    def _numbers(self, digits: list[str], place: Callable[[int], str], unit: str) -> ParsedColumn:
        if self.decimal:
            return ParsedColumn(_each(digits, cell_text.number, self.decimal), unit=unit)
        usual = self.usual_mark or "."
        other = "," if usual == "." else "."
        parsed = ParsedColumn(_each(digits, cell_text.number, usual), unit=unit)
        if self.marks == {usual} and not any(other in cell for cell in digits):
            return parsed
        alternative = ParsedColumn(_each(digits, cell_text.number, other), unit=unit)
        if parsed.unread != alternative.unread:
            return min(parsed, alternative, key=lambda found: found.unread)
        # Between commas, "1,2" in another column may be a list, and proves nothing.
        proved = self.marks == {usual} and self.delimiter != usual
        if proved or (unit in _POINT_MONEY and usual == "."):
            return parsed
        for i in _differing(parsed, alternative).tolist():
            if "," in digits[i] + usual or self.usual_mark is None:
                doubt = f"{place(i)} could be {parsed.numbers[i]:g} or {alternative.numbers[i]:g}"
                if self.table is None or len(self.table.marks) != 1:
                    raise InputError(
                        f"{doubt}; give the decimal mark with --decimal . or --decimal ,"
                    )
                parsed = parsed if self.table.marks == {usual} else alternative
                parsed.notes["mark"] = f"{doubt}; it was read like the table's numbers."
                break
        return parsed

    def _dates(self, cells: list[str], place: Place) -> ParsedColumn | None:
        by_order = {"dmy": ParsedColumn(_each(cells, dates.days, "dmy"))}
        if not all(map(dates.is_standard, cells)):
            by_order["mdy"] = ParsedColumn(_each(cells, dates.days, "mdy"))
        if _may_start_with_years(cells) or (self.table and self.table.order == "ymd"):
            by_order["ymd"] = ParsedColumn(_each(cells, dates.days, "ymd"))
        fewest = min(found.unread for found in by_order.values())
        orders: list[Any] = [order for order in by_order if by_order[order].unread == fewest]
        best = by_order[orders[0]]
        if any(_PAIR.fullmatch(cells[i]) for i in np.flatnonzero(np.isnan(best.numbers))):
            return None  # such as the ratios 80:20 and 40:60, or the codes 2024-01 to 2024-40
        if len(orders) < len(by_order):
            self.order = orders[0]
        for order in orders[1:]:
            differing = _differing(best, by_order[order])
            if len(differing):
                i, part = differing[0], "month" if order == "mdy" else "year"
                doubt = (
                    f"{place(cells[i])} could have the day or the {part} first, and be "
                    f"{dates.shown(best.numbers[i])} or {dates.shown(by_order[order].numbers[i])}"
                )
                return self._in_the_tables_order(cells, doubt)
        self._note_dates(cells, best, place)
        return best

    def _in_the_tables_order(self, cells: list[str], doubt: str) -> ParsedColumn:
        if self.table is None or self.table.order is None:
            raise InputError(
                f"{doubt}; write dates as 2024-01-31, or leave the column out with --columns."
            )
        note = f"{doubt}; it was read like the table's dates."
        return ParsedColumn(_each(cells, dates.days, self.table.order), {"order": note})

    @staticmethod
    def _note_dates(cells: list[str], parsed: ParsedColumn, place: Place) -> None:
        for cell, value in zip(cells, parsed.numbers.tolist(), strict=True):
            if _RATIO.fullmatch(cell):
                parsed.notes["date"] = (
                    f"{place(cell)} was read as hours and minutes; if it is something else, such "
                    "as a ratio, write the column as plain numbers."
                )
                return
            if not math.isnan(value) and not dates.is_standard(cell):
                parsed.notes["date"] = (
                    f"{place(cell)} was read as {dates.shown(value)}, and others like it likewise."
                )
                return


def decimal_marks(columns: Iterable[Sequence[str]]) -> set[str]:
    """The decimal marks of those numbers that can be read in only one way."""
    marks: set[str] = set()
    for column in columns:
        cells = [cell.strip() for cell in column]
        top = [cell for cell in cells[:50] if not cell_text.is_gap(cell)]
        if 2 * sum(cell_text.amount(cell) is not None for cell in top) < len(top):
            continue  # a note such as "1,2" is no number
        for cell in set(cells):
            # A mark that is known needs no more evidence.
            if any(m in cell for m in ".," if m not in marks) and (found := cell_text.amount(cell)):
                fitting = [m for m in ".," if not math.isnan(cell_text.number(found.digits, m))]
                marks.update(fitting if len(fitting) == 1 else ())
    return marks


def _each(cells: list[str], parse: Callable[[str, Any], float], convention: str) -> Floats:
    return np.array([parse(cell, convention) for cell in cells], dtype=np.float64)


def _differing(one: ParsedColumn, other: ParsedColumn) -> Ints:
    """The cells that both read, but not alike."""
    return np.flatnonzero((one.numbers < other.numbers) | (one.numbers > other.numbers))


def _are_names(amounts: dict[str, Amount]) -> bool:
    """Whether all are codes, such as 2B, 16S, 4th or (3)."""
    for cell, found in amounts.items():
        suffix = found.unit
        is_measure = suffix in _UNIT_LETTERS if len(suffix) == 1 else is_unit(suffix)
        lettered = suffix.isalpha() and not is_measure and not cell_text.is_money(suffix)
        if not re.fullmatch(rf"\d+{suffix}" if lettered else r"\(\d+\)|\d-", cell):
            return False
    return True


def _are_levels(cells: list[str], parsed: ParsedColumn) -> bool:
    """Whether a few doses or dates stand beside others of their kind, as in 5 mg, 1 g, placebo."""
    if len(cells) > _LEVELS + 1:  # one stands for the gaps
        return False
    others = []
    for cell, value in zip(cells, parsed.numbers.tolist(), strict=True):
        found = cell_text.amount(cell)
        if math.isnan(value):
            if cell.casefold() == "none" or not cell_text.is_gap(cell):
                others.append(not re.match(r"\W*\d", cell) or bool(found and is_unit(found.unit)))
        elif value and (dates.is_standard(cell) or (found and not found.unit)):
            return False
    return bool(others) and all(others)  # or else one is mistyped


def _unit_key(unit: str) -> str:
    """The same for day and Days, or ml and mL; but not for m and ms, or mW and MW."""
    singular = unit.removesuffix("s") if len(unit) > 2 else unit
    return "".join(letter if letter in "MP" else letter.casefold() for letter in singular)


def _without_typos(amounts: dict[str, Amount]) -> dict[str, Amount]:
    """Where nearly all have one unit, the others are mistakes to be reported, such as 7o%."""
    units = Counter(_unit_key(found.unit) for found in amounts.values() if found.unit)
    if len(units) < 2 or 4 * max(units.values()) < 3 * units.total():
        return amounts
    usual = ("", units.most_common(1)[0][0])
    return {cell: x for cell, x in amounts.items() if _unit_key(x.unit) in usual}


def _are_quantities(amounts: dict[str, Amount], words: int, place: Place, numeric: bool) -> bool:
    """Whether numbers with marks around them measure one thing, and are not names of classes."""
    units: dict[str, str] = {}
    for cell, found in amounts.items():
        if found.unit:
            units.setdefault(_unit_key(found.unit), cell)
    symbols = [cell for cell in units.values() if cell_text.is_money(amounts[cell].unit)]
    if len(units) > 1 and symbols and not words:
        other = next(cell for cell in units.values() if cell != symbols[0])
        raise InputError(
            f"{place(symbols[0])} and {other!r} could be in one unit or in two; write the column "
            "in one, or leave it out with --columns."
        )
    if len(units) > 1:
        return False
    bare = any(not found.unit and found.digits.strip("0.,") for found in amounts.values())
    if units and bare and not symbols and "%" not in units:
        return False  # 5k among thousands, or 2b among 1, 2 and 3
    below, above = ({x.digits for x in amounts.values() if x.limit == side} for side in "<>")
    if below & above:
        return False
    sure = sum(not found.limit for found in amounts.values())
    return numeric or not words or sure > words  # "<18", "18-65" and ">65" are classes


def _check_shares(amounts: dict[str, Amount], values: dict[str, float], place: Place) -> None:
    """Among percentages, a plain 0.6 may be a fraction. So may 1.02, beside 0.6 or 95%."""
    sizes = {cell: abs(values[cell]) for cell in amounts if abs(values[cell]) > 0}
    bare = [cell for cell in sizes if not amounts[cell].unit]
    if not bare:
        return
    typical = median(sizes[cell] for cell in bare)
    marked = max((size for cell, size in sizes.items() if amounts[cell].unit), default=0)
    largest = max(sizes[cell] for cell in bare)
    if largest <= 1 or (typical <= 3 and marked > 10 * typical and largest < marked / 4):
        value = values[bare[0]]
        raise InputError(
            f"{place(bare[0])} could be {value:g}% or {100 * value:g}%; write all of the column "
            "with a percent sign, or none of it."
        )


def _may_start_with_years(cells: list[str]) -> bool:
    """Whether dates such as 24-01-13 vary much more in their last part, as days would."""
    parts = [found.groups() for cell in cells if (found := _SHORT_DATE.match(cell))]
    firsts, lasts = {first for first, _ in parts}, {last for _, last in parts}
    return len(lasts) > max(2 * len(firsts), 5) or any(int(first) > 31 for first in firsts)
