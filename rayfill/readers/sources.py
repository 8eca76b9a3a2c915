"""A user's table as it came, and its columns as numbers or labels."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from rayfill.arrays import Bools, Floats, Ints, all_whole
from rayfill.domains.data_frames import as_label, folded, frame_header, quantities
from rayfill.errors import InputError, InputTypeError
from rayfill.readers import cell_text, dates
from rayfill.readers.column_text import Reading, Spelling, decimal_marks
from rayfill.readers.packed_text import TOP, PackedText
from rayfill.work import log

IDENTIFIER = 0.9  # share of a text column's values that differ
_NOTES = 8  # of one kind: a wide table must not bury the others
_MARKED_COLUMNS = 100  # in which to look for the decimal mark


class Source(ABC):
    """Rows and columns. `header` is None if the columns have no names."""

    def __init__(self, name: str, header: list[str] | None, shape: tuple[int, int]) -> None:
        self.name, self.header, self.shape = name, header, shape
        self.left_out: Bools = np.zeros(shape[0], dtype=bool)  # rows that are there, but not data
        self.units: dict[str, str] = {}  # that the cells had, for the columns read so far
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
    def spelling(self) -> Spelling:
        columns = range(min(self.shape[1], _MARKED_COLUMNS))
        return Spelling(marks=decimal_marks(map(self.top, columns)))

    @abstractmethod
    def row_name(self, row: int) -> str:
        """A row, as the user would find it."""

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
        """Whole rows as they came."""

    @abstractmethod
    def without(self, rows: Sequence[int]) -> "Source":
        """The table, once these rows have turned out not to be data."""

    @abstractmethod
    def _plain(self, column: int) -> pd.Series | None:
        """The column, if it is numbers that need no interpreting."""

    def _are_labels(self, column: int, cells: list[str], count: int) -> bool:
        """Whether the user means a column as labels, whatever its distinct `cells` look like."""
        return False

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
        if (plain := self._plain(column)) is not None:
            return plain
        return self._interpreted(column, *self._distinct(column), numeric, quiet)

    def responses(self, column: int) -> pd.Series:
        """A column of results as floats, with NaN for runs that have none."""
        if (plain := self._plain(column)) is not None:
            return plain.astype(np.float64)
        codes, labels = self._distinct(column)
        failed = np.array([isinstance(x, str) and cell_text.is_failure(x) for x in labels])
        if failed.any():
            self.note(
                "failed", f"{self._some(column, codes, labels, failed)} counted as no result."
            )
        labels = ["" if gone else label for label, gone in zip(labels, failed, strict=True)]
        return self._interpreted(column, codes, labels, True, False).astype(np.float64)

    def rough_numbers(self, column: int) -> Floats | None:
        """Whatever numbers a column has, without a complaint. None if it has few."""
        if (plain := self._plain(column)) is not None:
            return plain.to_numpy(np.float64, na_value=np.nan)
        top = [cell for cell in map(cell_text.tidy, self.top(column)[:50]) if cell]
        if 2 * sum(cell_text.amount(cell) is not None for cell in top) < max(len(top), 1):
            return None
        codes, labels = self._distinct(column)
        mark = self.spelling.usual_mark or "."
        amounts = (cell_text.amount(cell_text.as_text(label, mark)) for label in labels)
        return np.array([cell_text.number(x.digits if x else "", mark) for x in amounts])[codes]

    def _distinct(self, column: int) -> tuple[Ints, list[object]]:
        """The column's distinct cells, tidied, and which of them each row has. A gap is last."""
        codes, found = pd.factorize(self.cells(column))
        return codes, [*cell_text.tidied(found.tolist()), ""]

    def _interpreted(
        self, column: int, codes: Ints, labels: list[object], numeric: bool, quiet: bool
    ) -> pd.Series:
        mark = self.spelling.usual_mark or "."
        cells = [x if isinstance(x, str) else cell_text.as_text(x, mark) for x in labels]

        def place(cell: str) -> str:
            return self._place(column, int(np.argmax(codes == cells.index(cell))), cell)

        if cell_text.UNSAVED in cells:
            row = self.row_name(int(np.argmax(codes == cells.index(cell_text.UNSAVED))))
            raise InputError(
                f"Column {self.names[column]!r} of {self.name} has formulas with no saved values, "
                f"from {row}. Open the workbook in a spreadsheet program and save it, or leave "
                "the column out with --columns (columns=)."
            )
        if not numeric and self._are_labels(column, cells[:-1], int((codes >= 0).sum())):
            return _categorical(codes, labels)
        reading = self.spelling.read(cells, place, numeric)
        read = ~np.isnan(reading.numbers)
        if not numeric and not read.any():
            return _categorical(codes, labels)
        words = ~read
        words[words] = [not cell_text.is_gap(cells[i]) for i in np.flatnonzero(words)]
        self._check_words(column, codes, labels, read, words, numeric)
        if words.any():
            return _categorical(codes, labels)
        self.units[self.names[column]] = reading.unit
        if not quiet:
            self._note_reading(column, codes, cells, reading)
        return _numeric(reading.numbers[codes], whole=True)

    def _note_reading(self, column: int, codes: Ints, cells: list[str], reading: Reading) -> None:
        for kind, text in reading.notes.items():
            self.note(kind, text)
        unmeasured = np.isnan(reading.numbers)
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
            kind = "a number or a date" if self.spelling.has_dates else "a number"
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


class FrameSource(Source):
    """A data frame or an array. Its types are the user's own, and its rows keep their places."""

    def __init__(self, name: str, frame: pd.DataFrame) -> None:
        super().__init__(name, frame_header(frame), frame.shape)
        self.frame = frame

    def row_name(self, row: int) -> str:
        return f"row {row} (counting from 0)"

    def cells(self, column: int) -> pd.Series:
        cells = self.frame.iloc[:, column].reset_index(drop=True)
        return cells.mask(self.left_out) if self.left_out.any() else cells

    def _strings(self, column: int, count: int | None) -> list[str]:
        cells = self.frame.iloc[:count, column]
        if cells.dtype.kind not in "OU":
            return []
        return [cell for cell in cells.tolist() if isinstance(cell, str)]

    def top(self, column: int) -> list[str]:
        if self.frame.iloc[:0, column].dtype.kind not in "OU":
            return []
        cells = self.frame.iloc[:TOP, column].dropna()
        return [cell_text.as_text(cell, ".") for cell in cells.tolist()]

    def bottom(self, column: int, count: int) -> list[str]:
        return ["" if pd.isna(x) is True else str(x) for x in self.frame.iloc[-count:, column]]

    def varies(self, column: int) -> bool:
        cells = self.frame.iloc[:TOP, column].to_numpy()
        return len(set(map(str, cells[:3]))) > 1 or len(set(map(str, cells))) > 1

    def words(self, column: int) -> str:
        return " ".join(self._strings(column, None))

    def take(self, rows: Ints) -> pd.DataFrame:
        frame = self.frame.iloc[rows]
        return frame if self.header else frame.set_axis(self.names, axis=1)

    def without(self, rows: Sequence[int]) -> "FrameSource":
        source = FrameSource(self.name, self.frame)
        source.left_out = self.left_out | np.isin(np.arange(self.shape[0]), rows)
        return source

    def _plain(self, column: int) -> pd.Series | None:
        cells = self.cells(column)
        if cells.dtype.kind == "c":
            raise InputTypeError(
                f"Column {self.names[column]!r} of {self.name} has complex numbers."
            )
        if (numbers := quantities(cells)) is not None:
            return _numeric(numbers, whole=cells.dtype.kind in "iu" or bool(self.left_out.any()))
        if pd.api.types.infer_dtype(cells, skipna=True).startswith("mixed"):
            # As pandas reads a sheet that has "-" among numbers or dates.
            gaps = [isinstance(cell, str) and cell.strip() in cell_text.BLANKS for cell in cells]
            if (numbers := quantities(cells.mask(np.array(gaps)))) is not None:
                return _numeric(numbers, whole=True)
        return None

    def _distinct(self, column: int) -> tuple[Ints, list[object]]:
        cells = self.cells(column)
        if cells.dtype != bool:
            cells = cells.map(as_label, na_action="ignore").astype(object)
        codes, found = pd.factorize(cells)
        labels = (cell_text.tidy(x) if isinstance(x, str) else as_label(x) for x in found)
        return codes, [*labels, ""]

    def _are_labels(self, column: int, cells: list[str], count: int) -> bool:
        """pandas makes numbers of plain ones, so someone chose to keep these as text."""
        if isinstance(self.frame.iloc[:0, column].dtype, pd.CategoricalDtype):
            return True
        texts = [text.strip() for text in self._strings(column, None)]
        if not texts or not all(np.isfinite(cell_text.number(x, ".")) for x in set(texts)):
            return False
        measured = len(cells) >= max(IDENTIFIER * count, 3) and not all(map(str.isdigit, cells))
        if measured or any("," in cell for cell in cells):
            return False
        self.note(
            "text",
            f"Column {self.names[column]!r} holds numbers as text, so they count as categories; "
            "if they are quantities, convert them with pandas.to_numeric.",
        )
        return True


class FileSource(Source):
    """The cells of a text file or a sheet."""

    def __init__(
        self,
        name: str,
        header: list[str] | None,
        cells: PackedText,
        row_numbers: Ints,
        decimal: str | None,
        delimiter: str | None,
    ) -> None:
        """`row_numbers` are as a spreadsheet shows them. A sheet has no `delimiter`."""
        super().__init__(name, header, cells.shape)
        self._cells, self.row_numbers = cells, row_numbers
        self.decimal, self.delimiter = decimal, delimiter
        self.encoding = "utf-8"
        self.typed: pd.DataFrame | None = None  # a sheet's own values

    @cached_property
    def spelling(self) -> Spelling:
        marks = decimal_marks(map(self.top, range(min(self.shape[1], _MARKED_COLUMNS))))
        return Spelling(self.decimal, marks, self.delimiter)

    def row_name(self, row: int) -> str:
        return f"row {self.row_numbers[row]}"

    def _unguarded(self, texts: list[str]) -> list[str]:
        return texts if self.delimiter is None else cell_text.unguarded(texts)

    def cells(self, column: int) -> pd.Series:
        return pd.Series(self._unguarded(self._cells.texts(column)), dtype=object)

    def top(self, column: int) -> list[str]:
        return self._unguarded(self._cells.top(column))

    def bottom(self, column: int, count: int) -> list[str]:
        return self._cells.bottom(column, count)

    def words(self, column: int) -> str:
        return self._cells.words(column)

    def take(self, rows: Ints) -> pd.DataFrame:
        if self.typed is not None:
            frame = self.typed.iloc[rows].infer_objects()
        else:
            columns = [self._unguarded(texts) for texts in self._cells.rows(rows)]
            frame = pd.DataFrame(np.array(columns, dtype=object).T, index=rows)
        return frame.set_axis(self.header or self.names, axis=1)

    def without(self, rows: Sequence[int]) -> "FileSource":
        kept = ~np.isin(np.arange(self.shape[0]), rows)
        cells, numbers = self._cells.only(kept), self.row_numbers[kept]
        source = FileSource(self.name, self.header, cells, numbers, self.decimal, self.delimiter)
        source.encoding = self.encoding
        if self.typed is not None:
            source.typed = self.typed[kept].reset_index(drop=True)
        return source

    def _plain(self, column: int) -> pd.Series | None:
        if self.spelling.usual_mark != "." or (numbers := self._cells.numbers(column)) is None:
            return None
        return None if dates.are_months(self.top(column)) else _numeric(numbers, whole=True)


def _numeric(numbers: Floats, whole: bool) -> pd.Series:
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
