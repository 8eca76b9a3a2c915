"""A user's table as it came, and its columns as numbers or labels."""

import math
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.data_frames import all_whole, as_label, folded, frame_header, quantities
from rayfill.errors import InputError, InputTypeError
from rayfill.tables import cell_text
from rayfill.work import log

SEPARATOR = "\0"  # between the cells of a packed column
_PAIR = re.compile(r"\d+:\d+")
_RATIO = re.compile(r"(1|2[4-9]|[3-9]\d|\d{3,}):\d\d")  # a time that could well be a ratio
_SAMPLE = 20_000  # characters of each column in which to look for the decimal mark


class Source(ABC):
    """Rows and columns. `header` is None if the columns have no names."""

    name: str
    header: list[str] | None
    shape: tuple[int, int]
    has_dates = True  # whether dates and times may stand for numbers

    @cached_property
    def names(self) -> list[str]:
        """The header without stray spaces, and x1, x2, ... for columns that have no name."""
        titles = [title.strip() for title in self.header or [""] * self.shape[1]]
        taken = set(map(folded, titles))  # pandas puts an unnamed index before x1
        return [
            title or (f"unnamed {j}" if f"x{j}" in taken else f"x{j}")
            for j, title in enumerate(titles, 1)
        ]

    @abstractmethod
    def row_name(self, row: int) -> str:
        """A row, as the user would find it."""

    @abstractmethod
    def cells(self, column: int) -> pd.Series:
        """A column as it came."""

    @abstractmethod
    def values(self, column: int, numeric: bool = False) -> pd.Series:
        """A column as numbers or, unless it must be `numeric`, as a categorical. Gaps are NaN."""

    @abstractmethod
    def take(self, rows: Ints) -> pd.DataFrame:
        """Whole rows as they came."""

    def responses(self, column: int) -> pd.Series:
        """A column of results as floats, with NaN for runs that have none."""
        return self.values(column, numeric=True).astype(np.float64)

    def complete_rows(self, gaps: dict[str, Bools], skip: bool, advice: str = "") -> Bools:
        """Which rows have no gap in these columns. Any other is an error, unless `skip`."""
        broken = np.logical_or.reduce(list(gaps.values()))
        if not broken.any():
            return ~broken
        rows = np.flatnonzero(broken)
        places = "; ".join(
            f"{self.row_name(row)}, column " + ", ".join(repr(c) for c in gaps if gaps[c][row])
            for row in rows[:5]
        ) + (f"; and {len(rows) - 5:,} more" if len(rows) > 5 else "")
        found = f"{len(rows):,} row{'s' * (len(rows) > 1)} with missing or infinite values"
        if broken.all():
            raise InputError(f"{self.name} has only {found}: {places}. Fill them in.{advice}")
        if not skip:
            raise InputError(
                f"{self.name} has {found}: {places}. Fill them in, or leave such rows out with "
                f"--skip-missing (skip_missing=True).{advice}"
            )
        log.warning(f"Skipped {found} in {self.name}: {places}.")
        return ~broken

    def _check_words(
        self, column: int, codes: Ints, cells: Sequence[object], read: Bools, numeric: bool
    ) -> None:
        """Refuse words in a column of numbers. `read` says which of the distinct `cells` are
        numbers, and `codes` which cell each row has."""
        words = ~read & np.array([cell not in cell_text.GAPS for cell in cells], dtype=bool)
        stray, values = np.flatnonzero(words[codes]), int(read[codes].sum())
        mostly = values >= len(stray) or read.sum() > 2 * words.sum()
        if len(stray) and (numeric or mostly):
            more = f" and {len(stray) - 1:,} more such" * (len(stray) > 1)
            hint = " (such as a second header row)" * int(stray[0] == 0)
            other = "" if numeric else ", or leave the column out with --columns (columns=)"
            kind = "a number or a date" if self.has_dates else "a number"
            raise InputError(
                f"{self.name} has {cells[codes[stray[0]]]!r}{more} in column "
                f"{self.names[column]!r}, {self.row_name(stray[0])}, where {kind} "
                f"written like the others is expected. Correct or remove it{hint}{other}."
            )


class FrameSource(Source):
    """A data frame or an array, whose types are the user's own."""

    def __init__(self, name: str, frame: pd.DataFrame) -> None:
        self.name, self.header, self.shape = name, frame_header(frame), frame.shape
        self.frame = frame

    def row_name(self, row: int) -> str:
        return f"row {row} (counting from 0)"

    def cells(self, column: int) -> pd.Series:
        return self.frame.iloc[:, column].reset_index(drop=True)

    def values(self, column: int, numeric: bool = False) -> pd.Series:
        cells = self.cells(column)
        if cells.dtype.kind == "c":
            raise InputTypeError(
                f"Column {self.names[column]!r} of {self.name} has complex numbers."
            )
        if (numbers := quantities(cells)) is not None:
            return _numeric(numbers, whole=cells.dtype.kind in "iu")
        mixed = pd.api.types.infer_dtype(cells, skipna=True).startswith("mixed")
        if mixed:  # as pandas reads a sheet that has "-" among numbers or dates
            gaps = [isinstance(cell, str) and cell.strip() in cell_text.GAPS for cell in cells]
            if (numbers := quantities(cells.mask(np.array(gaps)))) is not None:
                return _numeric(numbers, whole=True)
        codes, found = pd.factorize(cells.map(as_label, na_action="ignore").astype(object))
        labels = [_tidy(x) if isinstance(x, str) else as_label(x) for x in found] + [""]
        if not isinstance(cells.dtype, pd.CategoricalDtype):
            is_quantity = cell_text.is_value if mixed else cell_text.is_number
            read = np.array([is_quantity(str(label)) for label in labels])
            self._check_words(column, codes, labels, read, numeric)
            if read.any() and all(
                r or x in cell_text.GAPS for r, x in zip(read, labels, strict=True)
            ):
                log.warning(
                    f"Column {self.names[column]!r} holds numbers as text, so they count as "
                    "categories; if they are quantities, convert them with pandas.to_numeric."
                )
        return _categorical(codes, labels)

    def take(self, rows: Ints) -> pd.DataFrame:
        frame = self.frame.iloc[rows]
        return frame if self.header else frame.set_axis(self.names, axis=1)


@dataclass(eq=False)
class FileSource(Source):
    """The cells of a text file or a sheet."""

    name: str
    header: list[str] | None
    # One string per column: a string per cell would take five times the memory.
    packed: list[str]
    row_numbers: Ints  # as a spreadsheet shows them
    decimal: str | None
    delimiter: str | None = None
    encoding: str = "utf-8"
    typed: pd.DataFrame | None = None  # a sheet's own values
    day_first: bool | None = None  # once a column of dates has shown it
    table: "FileSource | None" = None  # the one that these rows may have been chosen from

    def __post_init__(self) -> None:
        self.shape = len(self.row_numbers), len(self.packed)

    def row_name(self, row: int) -> str:
        return f"row {self.row_numbers[row]}"

    def texts(self, column: int) -> list[str]:
        texts = self.packed[column].split(SEPARATOR)[: self.shape[0]]
        guarded = self.typed is None and "'" in self.packed[column]
        return list(map(cell_text.unguard, texts)) if guarded else texts

    def cells(self, column: int) -> pd.Series:
        return pd.Series(self.texts(column), dtype=object)

    def take(self, rows: Ints) -> pd.DataFrame:
        if self.typed is not None:
            frame = self.typed.iloc[rows].infer_objects()
        else:
            columns = {j: self.cells(j).iloc[rows].to_numpy() for j in range(self.shape[1])}
            frame = pd.DataFrame(columns, index=rows)
        return frame.set_axis(self.header or self.names, axis=1)

    def values(self, column: int, numeric: bool = False) -> pd.Series:
        texts = self.texts(column)
        if (numbers := self._plain_numbers(column, texts)) is not None:
            return _numeric(numbers, whole=True)
        codes, found = pd.factorize(np.array(texts, dtype=object))
        cells = [_tidy(cell) for cell in found]
        numbers = self._numbers(column, cells)
        if self.has_dates and 2 * np.isnan(numbers).sum() >= len(cells):
            dates = self._dates(column, cells)
            numbers = dates if np.isnan(dates).sum() < np.isnan(numbers).sum() else numbers
        read = ~np.isnan(numbers)
        self._check_words(column, codes, cells, read, numeric)
        gaps = np.array([cell in cell_text.GAPS for cell in cells], dtype=bool)
        if numeric or (read.any() and np.all(read | gaps)):
            if doubtful := next(filter(_RATIO.fullmatch, cells), None):
                log.warning(
                    f"{self._place(column, doubtful)} was read as hours and minutes; if it is "
                    "something else, such as a ratio, write the column as plain numbers."
                )
            return _numeric(numbers[codes], whole=True)
        return _categorical(codes, cells)

    def responses(self, column: int) -> pd.Series:
        texts = [text.strip() for text in self.texts(column)]
        marks = {text for text in set(texts) if cell_text.is_failure(text)}
        if failed := [row for row, text in enumerate(texts) if text in marks]:
            more = f" and {len(failed) - 1:,} more such" if len(failed) > 1 else ""
            log.warning(
                f"{self._place(column, _tidy(texts[failed[0]]))}{more} counted as no result."
            )
        packed = [*self.packed]
        packed[column] = SEPARATOR.join("" if text in marks else text for text in texts)
        return replace(self, packed=packed).values(column, numeric=True).astype(np.float64)

    def _plain_numbers(self, column: int, texts: list[str]) -> Floats | None:
        """The quick way through a column that has nothing but numbers with decimal points."""
        if self.decimal == "," or "_" in self.packed[column] or self._usual_mark != ".":
            return None
        try:
            return np.fromiter(map(float, texts), np.float64, len(texts))
        except ValueError:
            return None

    def _numbers(self, column: int, cells: list[str]) -> Floats:
        if self.decimal:
            return _read(cells, cell_text.number, self.decimal)
        usual = self._usual_mark or "."
        numbers = _read(cells, cell_text.number, usual)
        other = "," if usual == "." else "."
        if self._marks == {usual} and other not in self.packed[column]:
            return numbers
        rival = _read(cells, cell_text.number, other)
        if (lead := np.isnan(numbers).sum() - np.isnan(rival).sum()) != 0:
            return rival if lead > 0 else numbers
        for i in np.flatnonzero((numbers != rival) & ~np.isnan(numbers + rival)):
            # Between commas, "1,2" in another column may be a list, and proves nothing.
            proved = self._marks == {usual} and self.delimiter != usual
            if not proved and ("," in cells[i] + usual or self._usual_mark is None):
                doubt = f"{self._place(column, cells[i])} could be {numbers[i]:g} or {rival[i]:g}"
                mark = "," if "," in cells[i] else "."
                if self.table is None or self.table._marks != {mark}:
                    raise InputError(
                        f"{doubt}; give the decimal mark with --decimal . or --decimal ,"
                    )
                log.warning(f"{doubt}; it was read like the table's numbers.")
                return numbers if mark == usual else rival
        return numbers

    def _dates(self, column: int, cells: list[str]) -> Floats:
        day_first = _read(cells, cell_text.date, True)
        pairs = [i for i, cell in enumerate(cells) if _PAIR.fullmatch(cell)]
        if np.isnan(day_first[pairs]).any():  # ratios, such as 80:20 and 40:60
            return np.full(len(cells), np.nan)
        month_first = _read(cells, cell_text.date, False)
        if (lead := np.isnan(day_first).sum() - np.isnan(month_first).sum()) != 0:
            self.day_first = bool(lead < 0)
            return day_first if self.day_first else month_first
        for i in np.flatnonzero(np.abs(day_first - month_first) > 0):
            doubt = f"{self._place(column, cells[i])} could have the day or the month first"
            if self.table is None or self.table.day_first is None:
                raise InputError(
                    f"{doubt}; write dates as 2024-01-31, or leave the column out with --columns."
                )
            log.warning(f"{doubt}; it was read like the table's dates.")
            return day_first if self.table.day_first else month_first
        return day_first

    def _place(self, column: int, cell: str) -> str:
        row = [_tidy(text) for text in self.texts(column)].index(cell)
        return f"{cell!r} in column {self.names[column]!r}, {self.row_name(row)} of {self.name}"

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of the numbers, near the top, that can be read in only one way."""
        marks: set[str] = set()
        for packed in self.packed[:100]:
            cells = packed[:_SAMPLE].split(SEPARATOR)[: -1 if len(packed) > _SAMPLE else None]
            top = [cell.strip() for cell in cells[:50] if cell.strip() not in cell_text.GAPS]
            if 2 * sum(map(cell_text.is_number, top)) < len(top):
                continue  # a note such as "1,2" is no number
            for cell in filter(re.compile("[.,]").search, map(str.strip, cells)):
                fitting = [mark for mark in ".," if not math.isnan(cell_text.number(cell, mark))]
                marks.update(fitting if len(fitting) == 1 else ())
        return marks

    @property
    def _usual_mark(self) -> str | None:
        """The file's decimal mark, if anything tells. Semicolons often go with commas."""
        if self.decimal or len(self._marks) == 1:
            return self.decimal or next(iter(self._marks))
        return None if self._marks or self.delimiter == ";" else "."


def _read(cells: list[str], parse: Callable[[str, Any], float], convention: object) -> Floats:
    return np.array([parse(cell, convention) for cell in cells], dtype=np.float64)


def _tidy(text: str) -> str:
    text = text.strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _numeric(numbers: Floats, whole: bool) -> pd.Series:
    """Floats, or integers if they may be `whole` and are."""
    gaps = ~np.isfinite(numbers)
    series = pd.Series(np.where(gaps, np.nan, numbers))
    return series.astype("Int64") if whole and all_whole(numbers[~gaps]) else series


def _categorical(codes: Ints, labels: Sequence[object]) -> pd.Series:
    """Labels may repeat, now that they are tidy. The empty one is a gap."""
    merged, kept = pd.factorize(np.array([None if x == "" else x for x in labels], dtype=object))
    return pd.Series(pd.Categorical.from_codes(merged[codes], pd.Index(kept, dtype=object)))
