"""A table that came from a text file or a sheet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rayfill.arrays import Bools, Ints
from rayfill.errors import InputError
from rayfill.readers import cell_text, dates
from rayfill.readers.cell_text import Percentage
from rayfill.readers.packed_text import PackedText
from rayfill.readers.sources import Source, numeric_column


class Origin(NamedTuple):
    """Where a table lies in its file."""

    columns: list[int]  # the place of each, from 0, empty ones counting too
    width: int = 0  # of a text file's records
    last_row: int = 0  # of a sheet, the last that holds anything
    part: str = ""  # of an xlsx file, the member that holds the sheet


class FileSource(Source):
    """The cells of a text file. `row_numbers` are as a spreadsheet shows them."""

    def __init__(
        self,
        name: str,
        header: list[str] | None,
        cells: PackedText,
        row_numbers: Ints,
        origin: Origin,
        decimal: str | None,
        delimiter: str | None = None,
        encoding: str = "utf-8",
    ) -> None:
        super().__init__(name, header, cells.shape)
        self._cells, self.row_numbers, self.origin = cells, row_numbers, origin
        self.decimal, self.delimiter, self.encoding = decimal, delimiter, encoding

    def row_name(self, row: int) -> str:
        return f"row {self.row_numbers[row]}"

    def follows_empty_row(self, row: int) -> bool:
        return bool(self.row_numbers[row] > self.row_numbers[row - 1] + 1)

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
        columns = [self._unguarded(texts) for texts in self._cells.rows(rows)]
        return pd.DataFrame(np.array(columns, dtype=object).T, rows, self.header or self.names)

    def without(self, rows: Sequence[int]) -> "FileSource":
        return self._only(~np.isin(np.arange(self.shape[0]), rows))

    def _only(self, kept: Bools) -> "FileSource":
        cells, numbers = self._cells.only(kept), self.row_numbers[kept]
        conventions = self.decimal, self.delimiter, self.encoding
        return FileSource(self.name, self.header, cells, numbers, self.origin, *conventions)

    def _plain(self, column: int) -> pd.Series | None:
        if self.cell_format.usual_mark != "." or (numbers := self._cells.numbers(column)) is None:
            return None
        return None if dates.are_months(self.top(column)) else numeric_column(numbers, whole=True)


class SheetSource(FileSource):
    """The cells of a sheet. They are parsed as text, and `typed` holds the sheet's own values."""

    def __init__(
        self,
        name: str,
        header: list[str] | None,
        cells: PackedText,
        row_numbers: Ints,
        origin: Origin,
        decimal: str | None,
        typed: pd.DataFrame,
    ) -> None:
        super().__init__(name, header, cells, row_numbers, origin, decimal)
        self.typed = typed

    def take(self, rows: Ints) -> pd.DataFrame:
        return self.typed.iloc[rows].infer_objects().set_axis(self.header or self.names, axis=1)

    def _only(self, kept: Bools) -> "SheetSource":
        cells, numbers = self._cells.only(kept), self.row_numbers[kept]
        typed = self.typed[kept].reset_index(drop=True)
        return SheetSource(self.name, self.header, cells, numbers, self.origin, self.decimal, typed)

    def _percentages(self, column: int) -> list[float]:
        return [cell for cell in self.typed[column].tolist() if isinstance(cell, Percentage)]

    def holds_fractions(self, column: int) -> bool:
        return super().holds_fractions(column) or bool(self._percentages(column))

    def _check_scale(self, column: int) -> None:
        if not (percentages := self._percentages(column)):
            return
        largest = 2 * max(1.0, *map(abs, percentages))
        for row, cell in enumerate(self.typed[column].tolist()):
            if type(cell) in (int, float) and abs(cell) > largest:
                raise InputError(
                    f"{self._place(column, row, cell)} could be {cell:g}% or {100 * cell:g}%, "
                    "since other cells there are formatted as percentages; format them all alike."
                )
