"""A user's table as it came, and its columns as numbers or labels."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from rayfill.arrays import Bools, Floats, Ints, all_whole
from rayfill.domains.data_frames import folded
from rayfill.errors import InputError
from rayfill.readers import cell_text
from rayfill.readers.column_text import CellFormat, ParsedColumn, decimal_marks
from rayfill.work import log

IDENTIFIER = 0.9  # share of a text column's values that differ
_NOTES = 8  # of one kind: a wide table must not bury the others
_OUTER = 24  # columns at each end
_MARKED_COLUMNS = 100  # in which to look for the decimal mark


class Source(ABC):
    """Rows and columns. `header` is None if the columns have no names."""

    # Of a file, where they apply.
    decimal: str | None = None
    delimiter: str | None = None
    encoding = "utf-8"

    def __init__(self, name: str, header: list[str] | None, shape: tuple[int, int]) -> None:
        self.name, self.header, self.shape = name, header, shape
        self.left_out: Bools = np.zeros(shape[0], dtype=bool)  # rows that are there, but not data
        self.units: dict[str, str] = {}  # that the cells had, for the columns read so far
        self.fraction_columns: set[int] = set()  # known from elsewhere; see `holds_fractions`
        self.vectors: dict[str, list[str]] = {}  # the columns that each vector was spread over
        self._notes: Counter[str] = Counter()

    @cached_property
    def names(self) -> list[str]:
        """The header without stray spaces, and x1, x2, ... for columns that have no name."""
        titles = [title.strip() for title in self.header or [""] * self.shape[1]]
        taken = set(map(folded, titles))  # pandas puts an unnamed index before x1
        return [
            title or (f"unnamed {j}" if f"x{j}" in taken else f"x{j}")
            for j, title in enumerate(titles, 1)
        ]

    @cached_property
    def original_names(self) -> list[str]:
        """The names before any vector was spread out, by which the user counts positions."""
        return self.names

    @cached_property
    def cell_format(self) -> CellFormat:
        columns = range(min(self.shape[1], _MARKED_COLUMNS))
        return CellFormat(self.decimal, decimal_marks(map(self.top, columns)), self.delimiter)

    @cached_property
    def outer_columns(self) -> list[int]:
        """The columns at both ends of a wide table, which are enough to judge its rows by."""
        columns = range(self.shape[1])
        return sorted({*columns[:_OUTER], *columns[-_OUTER:]})

    def row_name(self, row: int) -> str:
        """A row, as the user would find it."""
        return f"row {row} (counting from 0)"

    def listed(self, rows: dict[int, str]) -> str:
        """For a message: the first of these rows, each with its label if it has one."""
        names = [
            self.row_name(row) + (f" ({rows[row][:40]!r})" if rows[row] else "")
            for row in sorted(rows)[:10]
        ]
        return ", ".join(names) + (f" and {len(rows) - 10:,} more" if len(rows) > 10 else "")

    def follows_empty_row(self, row: int) -> bool:
        return False

    @abstractmethod
    def cells(self, column: int) -> pd.Series:
        """A column as it came."""

    @abstractmethod
    def top(self, column: int) -> list[str]:
        """The text of a column's first cells."""

    @abstractmethod
    def bottom(self, column: int, count: int) -> list[str]:
        """The text of its last cells."""

    @abstractmethod
    def words(self, column: int) -> str:
        """Text in which every word of the column occurs."""

    @abstractmethod
    def take(self, rows: Ints) -> pd.DataFrame:
        """Whole rows, with a cell for each column."""

    def original_rows(self, rows: Ints) -> pd.DataFrame:
        """Whole rows as they came."""
        return self.take(rows)

    @abstractmethod
    def without(self, rows: Sequence[int]) -> Self:
        """The table, once these rows have turned out not to be data."""

    @abstractmethod
    def _plain(self, column: int) -> pd.Series | None:
        """The column, if it is numbers that need no interpreting."""

    def _are_labels(self, column: int, cells: list[str], count: int) -> bool:
        """Whether the user means a column as labels, whatever its distinct `cells` look like."""
        return False

    def holds_fractions(self, column: int) -> bool:
        """Whether a column's numbers are percentages stored as fractions, so that 90% is 0.9."""
        return column in self.fraction_columns

    def _check_scale(self, column: int) -> None:  # noqa: B027 - only a sheet has cell formats
        """Refuse a column whose numbers are on two scales."""

    def check_formulas(self, column: int) -> None:
        """Refuse a column with formulas that were never calculated."""
        if cell_text.UNSAVED not in self.words(column):
            return
        if len(rows := np.flatnonzero(self.cells(column).isin([cell_text.UNSAVED]))):
            raise InputError(
                f"Column {self.names[column]!r} of {self.name} has formulas with no saved values, "
                f"from {self.row_name(rows[0])}. Open the workbook in a spreadsheet program and "
                "save it, or leave the column out with --columns (columns=)."
            )

    def varies(self, column: int) -> bool:
        """Whether a column's first cells differ."""
        return len(set(self.top(column))) > 1

    def note(self, kind: str, text: str) -> None:
        self._notes[kind] += 1
        if self._notes[kind] <= _NOTES:
            log.warning(text)
        elif self._notes[kind] == _NOTES + 1:
            log.warning(f"{text} Further notes of this kind are not shown.")

    def values(self, column: int, numeric: bool = False, quiet: bool = False) -> pd.Series:
        """A column as numbers or, unless it must be `numeric`, as a categorical. Gaps are NaN."""
        self._check_scale(column)
        if (plain := self._plain(column)) is not None:
            return plain
        return self._interpreted(column, *self._distinct(column), numeric, quiet)

    def responses(self, column: int) -> pd.Series:
        """A column of results: floats, NaN for a run that has none, or the word of a failure."""
        self._check_scale(column)
        if (plain := self._plain(column)) is not None:
            return plain.astype(np.float64)
        codes, labels = self._distinct(column)
        failed = np.array([isinstance(x, str) and cell_text.is_failure(x) for x in labels])
        lacking = failed.copy()
        numeric = ["" if gone else label for label, gone in zip(labels, failed, strict=True)]
        values = self._interpreted(column, codes, numeric, True, False).astype(np.float64)
        # NA says nothing of the run. Nor do words in a column that has no results yet.
        has_numbers = values.notna().any()
        failed &= [
            not cell_text.is_gap(x)
            and not cell_text.is_number(str(x))
            and (has_numbers or folded(str(x)) == "failed")
            for x in labels
        ]
        if (gaps := lacking & ~failed).any():  # failures get their note from whoever takes them
            self.note("failed", f"{self._some(column, codes, labels, gaps)} counted as no result.")
        words = np.array(labels, dtype=object)[codes]
        return values.astype(object).mask(failed[codes], words) if failed.any() else values

    def lenient_numbers(self, column: int) -> Floats | None:
        """A column's numbers, with NaN for other cells and no errors. None if it has few."""
        if (plain := self._plain(column)) is not None:
            return plain.to_numpy(np.float64, na_value=np.nan)
        top = [cell for cell in map(cell_text.tidy, self.top(column)[:50]) if cell]
        if 2 * sum(cell_text.amount(cell) is not None for cell in top) < max(len(top), 1):
            return None
        codes, labels = self._distinct(column)
        mark = self.cell_format.usual_mark or "."
        amounts = (cell_text.amount(cell_text.as_text(label, mark)) for label in labels)
        return np.array([cell_text.number(x.digits if x else "", mark) for x in amounts])[codes]

    def _distinct(self, column: int) -> tuple[Ints, list[object]]:
        """The column's distinct cells, tidied, and which of them each row has. A gap is last."""
        codes, found = pd.factorize(self.cells(column))
        return codes, [*cell_text.tidied(found.tolist()), ""]

    def _interpreted(
        self, column: int, codes: Ints, labels: list[object], numeric: bool, quiet: bool
    ) -> pd.Series:
        mark = self.cell_format.usual_mark or "."
        cells = [x if isinstance(x, str) else cell_text.as_text(x, mark) for x in labels]

        def place(cell: str) -> str:
            return self._place(column, int(np.argmax(codes == cells.index(cell))), cell)

        self.check_formulas(column)
        if not numeric and self._are_labels(column, cells[:-1], int((codes >= 0).sum())):
            return _categorical(codes, labels)
        parsed = self.cell_format.read(cells, place, numeric, self.holds_fractions(column))
        read = ~np.isnan(parsed.numbers)
        if not numeric and not read.any():
            return _categorical(codes, labels)
        words = ~read
        words[words] = [not cell_text.is_gap(cells[i]) for i in np.flatnonzero(words)]
        self._check_words(column, codes, labels, read, words, numeric)
        if words.any():
            return _categorical(codes, labels)
        self.units[self.names[column]] = parsed.unit
        if not quiet:
            self._note_assumptions(column, codes, cells, parsed)
        return numeric_column(parsed.numbers[codes], whole=True)

    def _note_assumptions(
        self, column: int, codes: Ints, cells: list[str], parsed: ParsedColumn
    ) -> None:
        for kind, text in parsed.notes.items():
            self.note(kind, text)
        unmeasured = np.isnan(parsed.numbers)
        unmeasured[unmeasured] = [
            cells[i] not in cell_text.BLANKS for i in np.flatnonzero(unmeasured)
        ]
        if unmeasured.any():
            some = self._some(column, codes, cells, unmeasured)
            self.note("gap", f"{some} counted as missing; write a limit as <0.05 to have it used.")

    def _place(self, column: int, row: int, cell: object) -> str:
        return f"{cell!r} in column {self.names[column]!r}, {self.row_name(row)} of {self.name}"

    def _some(self, column: int, codes: Ints, cells: Sequence[object], which: Bools) -> str:
        rows = np.flatnonzero(which[codes])
        more = f" and {len(rows) - 1:,} more such" if len(rows) > 1 else ""
        return self._place(column, rows[0], cells[codes[rows[0]]]) + more

    def _check_words(
        self,
        column: int,
        codes: Ints,
        cells: Sequence[object],
        read: Bools,
        words: Bools,
        numeric: bool,
    ) -> None:
        """Refuse words in a column of numbers. `read` and `words` say which of the distinct
        `cells` are which, and `codes` which cell each row has."""
        stray, values = np.flatnonzero(words[codes]), int(read[codes].sum())
        mostly = values >= len(stray) or read.sum() > 2 * words.sum()
        if len(stray) and (numeric or mostly):
            more = f" and {len(stray) - 1:,} more such" if len(stray) > 1 else ""
            hint = " (such as a second header row)" if stray[0] == 0 else ""
            other = "" if numeric else ", or leave the column out with --columns (columns=)"
            kind = "a number or a date" if self.cell_format.has_dates else "a number"
            raise InputError(
                f"{self.name} has {cells[codes[stray[0]]]!r:.200}{more} in column "
                f"{self.names[column]!r}, {self.row_name(stray[0])}, where {kind} "
                f"written like the others is expected. Correct or remove it{hint}{other}."
            )

    def complete_rows(self, gaps: dict[str, Bools], skip: bool, advice: str = "") -> Bools:
        """Which rows have no gap in these columns. Any other is an error, unless `skip`."""
        broken = np.logical_or.reduce(list(gaps.values())) & ~self.left_out
        complete = ~broken & ~self.left_out
        if not broken.any():
            return complete
        rows = np.flatnonzero(broken)
        places = [
            f"{self.row_name(row)}, column "
            + ", ".join([repr(c) for c in gaps if gaps[c][row]][:10])
            for row in rows[:5]
        ]
        listed = "; ".join(places) + (f"; and {len(rows) - 5:,} more" if len(rows) > 5 else "")
        found = (
            f"{len(rows):,} {'rows' if len(rows) > 1 else 'row'} with missing or infinite values"
        )
        if not complete.any():
            raise InputError(f"{self.name} has only {found}: {listed}. Fill them in.{advice}")
        if not skip:
            raise InputError(
                f"{self.name} has {found}: {listed}. Fill them in, or leave such rows out with "
                f"--skip-missing (skip_missing=True).{advice}"
            )
        log.warning(f"Skipped {found} in {self.name}: {listed}.")
        return complete


def numeric_column(numbers: Floats, whole: bool) -> pd.Series:
    """Floats, or integers if they may be `whole` and are."""
    gaps = ~np.isfinite(numbers)
    if whole and all_whole(numbers[:100][~gaps[:100]]) and all_whole(numbers[~gaps]):
        integers = np.where(gaps, 0, numbers).astype(np.int64)
        return pd.Series(pd.arrays.IntegerArray(integers, gaps), copy=False)
    return pd.Series(np.where(gaps, np.nan, numbers) if gaps.any() else numbers, copy=False)


def _categorical(codes: Ints, labels: Sequence[object]) -> pd.Series:
    """Labels may repeat, now that they are tidy. The empty one is a gap."""
    merged, kept = pd.factorize(np.array([None if x == "" else x for x in labels], dtype=object))
    return pd.Series(pd.Categorical.from_codes(merged[codes], pd.Index(kept, dtype=object)))
