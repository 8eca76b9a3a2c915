"""A user's sheet of runs, written again with new runs below the old ones.

In a file of the same kind nothing else changes. Any other kind gets the table's cells.
"""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rayfill.domains.data_frames import frame_points
from rayfill.errors import InputError
from rayfill.readers.append_text import text_with_rows
from rayfill.readers.append_workbook import workbook_with_rows
from rayfill.readers.cell_text import Percentage
from rayfill.readers.column_text import decimal_marks
from rayfill.readers.file_source import FileSource, SheetSource
from rayfill.readers.input_file import InputFile, open_input
from rayfill.readers.read_points import Target, column_positions, source_points
from rayfill.readers.read_table import ReadOptions, read_opened
from rayfill.readers.sources import Source
from rayfill.readers.write_rows import cells_for, conventions
from rayfill.readers.write_table import new_file, print_text, write_as
from rayfill.work import log

_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")  # as thousands are, with the other decimal mark


class OldSheet:
    """The table file at `path`. A name of None stands for standard output."""

    def __init__(self, path: str, target: Target, options: ReadOptions, extra: list[str]) -> None:
        self._target, self._options, self._extra = target, options, extra
        self._file = open_input(path)
        with _without_notes():  # which were given when the runs were read
            self._source, self._runs = self._read(self._file, options)
            self._columns = column_positions(self._source, target, extra)[: len(target.factors)]
            self._percent = {j: self._percentages(i) for i, j in enumerate(self._columns)}
        self._with_commas = set(filter(self._has_decimal_commas, self._columns))
        self.header = self._source.header or []

    def _read(self, file: InputFile, options: ReadOptions) -> tuple[Source, pd.DataFrame]:
        target = self._target
        source = read_opened(file, options, [*target.names, *self._extra], target.levels)
        runs = source_points(source, target, options.skip_missing, self._extra)
        return source, runs[target.names]

    def _percentages(self, axis: int) -> tuple[float, str] | None:
        """If a factor's cells are percentages: what they have for a value of 1, and their unit."""
        source, j, factor = copy(self._source), self._columns[axis], self._target.factors[axis]
        if factor.labels or not self._runs[factor.name].abs().max() > 0:
            return None
        written = source.values(j, numeric=True).astype(np.float64).abs().max()
        if not source.holds_fractions(j) and source.units.get(source.names[j]) != "%":
            return None
        ratio = written / self._runs[factor.name].abs().max()
        return 100.0 ** round(np.log10(ratio) / 2), "" if source.holds_fractions(j) else "%"

    def _has_decimal_commas(self, column: int) -> bool:
        """Whether a workbook's column has its numbers as text, such as 0,5."""
        source = self._source
        if not isinstance(source, SheetSource) or source.decimal is not None:
            return False
        return decimal_marks([source.top(column)]) == {","}

    def check(self, runs: pd.DataFrame, name: str | None) -> None:
        """Refuse what `write` would refuse of runs like these."""
        with _without_notes():
            self._extended(runs, {}, name)

    def write(self, runs: pd.DataFrame, more: dict[int, list[object]], name: str | None) -> None:
        """`runs` start with the factors. `more` has their cells in other columns, by position."""
        file = self._extended(runs, more, name)
        if name is None:
            print_text(
                [file.data.decode(self._source.encoding if self._is_like(name) else "utf-8-sig")]
            )
            return
        with new_file(Path(name).expanduser()) as opened:
            opened.write(file.data)

    def _is_like(self, name: str | None) -> bool:
        """Whether a file of this name can be the old one with more rows."""
        suffix, file, delimiter = _suffix(name), self._file, self._source.delimiter
        if file.kind != "text":
            return file.kind == "xlsx" and suffix == file.suffix == ".xlsx"
        fitting = ".tsv" if delimiter == "\t" else ".csv"
        return delimiter != " " and suffix in {fitting, file.suffix} - {".xlsx"}

    def _extended(
        self, runs: pd.DataFrame, more: dict[int, list[object]], name: str | None
    ) -> InputFile:
        source, suffix, options = self._source, _suffix(name), self._options
        runs = runs.iloc[:, : len(self._columns)].astype(object)
        cells = dict(zip(self._columns, runs.where(runs.notna(), None).T.to_numpy(), strict=True))
        mark = self._decimal_mark() if source.delimiter and suffix != ".xlsx" else None
        rows: list[dict[int, object]] = [
            {j: self._cell(j, column[i], mark) for j, column in (cells | more).items()}
            for i in range(len(runs))
        ]
        if not self._is_like(name):
            data = self._converted(rows, suffix)
            options = replace(options, encoding=None, delimiter=None, sheet=None)
        elif not rows:
            data = self._file.data
        elif isinstance(source, SheetSource):
            data = workbook_with_rows(self._file.data, source, rows)
        else:
            assert isinstance(source, FileSource)
            data = text_with_rows(self._file.data, source, rows)
        file = InputFile(
            name or "the output", data, "xlsx" if suffix == ".xlsx" else "text", suffix
        )
        self._check_reads_back(file, options, runs)
        return file

    def _decimal_mark(self) -> str:
        source = self._source
        if (mark := source.cell_format.usual_mark) is None:
            mark = "," if source.delimiter == ";" else "."
            log.warning(
                f"{source.name} does not show its decimal mark, so the new runs have {mark!r}; "
                "--decimal chooses."
            )
        return mark

    def _cell(self, column: int, value: object, mark: str | None) -> object:
        """A value as its column has them. With a decimal `mark`, a number becomes text."""
        value, unit = value.item() if isinstance(value, np.generic) else value, ""
        if value is not None and (percent := self._percent.get(column)) is not None:
            value, unit = float(f"{value * percent[0]:.15g}"), percent[1]  # type: ignore[operator]
            if not unit:
                return Percentage(value)
        if column in self._with_commas:
            mark = ","
        if not isinstance(value, float) or not (mark or unit):
            return value
        text, source = repr(value), self._source
        is_plain = (mark, source.delimiter) == (".", ",") or source.decimal is not None
        is_shown = source.cell_format.marks == {mark} and source.delimiter != mark
        if _GROUPED.fullmatch(text) and not (is_plain or is_shown):
            text += "0"
        return text.replace(".", mark or source.cell_format.usual_mark or ".") + unit

    def _converted(self, rows: list[dict[int, object]], suffix: str) -> bytes:
        source = self._source
        log.warning(
            f"The output is another kind of file than {source.name}, so it has the table's cells, "
            "but no titles, formats or formulas."
        )
        old = cells_for(source, np.arange(source.shape[0]), suffix)
        new = [[*map(row.get, range(old.shape[1]))] for row in rows]
        cells = [*old.astype(object).to_numpy().tolist(), *new]
        frame, written = pd.DataFrame(cells, columns=old.columns, dtype=object), io.BytesIO()
        write_as(written, suffix, frame, **conventions(source))
        return written.getvalue()

    def _check_reads_back(self, file: InputFile, options: ReadOptions, new: pd.DataFrame) -> None:
        """A sheet may have conventions that the new cells miss. The next round must not misread."""
        factors, start = self._target.factors, f"New runs cannot be added to {self._file.name}"
        expected = pd.DataFrame(
            np.vstack([self._runs.to_numpy(object), new.to_numpy(object)]),
            columns=self._runs.columns,
        )
        try:
            with _without_notes():
                frames = expected, self._read(file, options)[1]
                wanted, found = (frame_points(file.name, x, factors)[0] for x in frames)
        except InputError as error:
            raise InputError(
                f"{start}. Remove any total below its runs, and give the factors as plain numbers. "
                f"As it is, the result could not be read again: {error}"
            ) from None
        if wanted.shape != found.shape or not np.allclose(found, wanted, 1e-12, 0, equal_nan=True):
            raise InputError(
                f"{start}, since {file.name} would be read as other runs. Write the same kind of "
                "file, give the factors as plain numbers, and remove any totals below them."
            )


def _suffix(name: str | None) -> str:
    return ".csv" if name is None else Path(name).suffix.lower()


@contextmanager
def _without_notes() -> Iterator[None]:
    def drop(record: logging.LogRecord) -> bool:
        return False

    log.addFilter(drop)
    try:
        yield
    finally:
        log.removeFilter(drop)
