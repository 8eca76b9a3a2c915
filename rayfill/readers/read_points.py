"""Points from a file or a frame: the columns that hold a domain's factors."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rayfill.arrays import Floats
from rayfill.domains.base import Factor, Label
from rayfill.domains.data_frames import (
    SHEET_ROW,
    SOURCE,
    Labels,
    as_label,
    factor_columns,
    named_columns,
)
from rayfill.errors import InputError
from rayfill.readers import cell_text
from rayfill.readers.file_source import FileSource, SheetSource
from rayfill.readers.frame_source import FrameSource
from rayfill.readers.input_file import STANDARD_INPUT, FilePath
from rayfill.readers.read_table import ReadOptions, frame_source, read_table
from rayfill.readers.sources import Source
from rayfill.work import log


@dataclass(frozen=True)
class Target:
    """What a reader needs to know of the domain that the points belong to."""

    factors: tuple[Factor, ...]
    table: Source | None = None  # the data that the domain was made from, if it is a table
    magnitudes: Callable[[], Floats] | None = None  # about the largest of each factor

    @property
    def names(self) -> list[str]:
        return [factor.name for factor in self.factors]

    @property
    def levels(self) -> set[object]:
        return {label for factor in self.factors for label in factor.labels}


def read_points(
    path: FilePath, target: Target, options: ReadOptions, extra: Sequence[str] = ()
) -> pd.DataFrame:
    """A file's columns for the factors, as `source_points` gives them."""
    return read_source_points(path, target, options, extra)[1]


def read_source_points(
    path: FilePath, target: Target, options: ReadOptions, extra: Sequence[str] = ()
) -> tuple[Source, pd.DataFrame]:
    try:
        source = read_table(path, options, [*target.names, *extra], target.levels)
        source = source.with_vectors(target.names) if isinstance(source, FrameSource) else source
        positions = column_positions(source, target, extra)
    except InputError:
        # These two may be meant for the table's own file: what is written from it keeps neither.
        plain = replace(options, delimiter=None, sheet=None)
        if target.table and plain != options and os.fspath(path) != STANDARD_INPUT:
            with suppress(InputError):
                return read_source_points(path, target, plain, extra)
        raise
    return source, _columns(source, positions, target, options.skip_missing, extra)


def source_points(
    source: Source, target: Target, skip_missing: bool, extra: Sequence[str] = ()
) -> pd.DataFrame:
    """The columns for the factors, as numbers and labels.

    `extra` names columns of responses, in which missing values are NaN, and failures words.
    The index of a file's rows is their numbers in a spreadsheet.
    """
    source = copy(source)  # which belongs to a table, and must go on being read as it was
    source.cell_format, source.fraction_columns = copy(source.cell_format), set()
    return _columns(source, column_positions(source, target, extra), target, skip_missing, extra)


def _columns(
    source: Source, positions: list[int], target: Target, skip_missing: bool, extra: Sequence[str]
) -> pd.DataFrame:
    _parse_like(source, target)
    columns, gaps = {}, {}
    for axis, (factor, j) in enumerate(zip(target.factors, positions, strict=False)):
        if factor.kind == "category":
            columns[factor.name] = _labels(source, j, factor)
        else:
            columns[factor.name] = _numbers(source, j, target, axis)
        if not factor.conditional:
            gaps[source.names[j]] = columns[factor.name].isna().to_numpy()
    complete = source.complete_rows(gaps, skip_missing)
    for name, j in zip(extra, positions[len(target.factors) :], strict=True):
        columns[name] = source.responses(j)
    frame = pd.DataFrame(columns)
    if isinstance(source, FileSource):
        frame.index = pd.Index(source.row_numbers, name=SHEET_ROW)
    frame = frame[complete]
    frame.attrs[SOURCE] = source.name
    return frame


def interpret_frame(
    name: str, frame: pd.DataFrame, target: Target, summaries: str | None
) -> pd.DataFrame:
    """A frame without the rows that are not data, and with numbers for text such as 60.9%."""
    if SOURCE in frame.attrs:  # it has been read already
        return frame
    source = frame_source(name, frame, summaries, target.levels).with_vectors(target.names)
    _parse_like(source, target)
    positions = factor_columns(name, source.header, source.shape[1], target.factors)
    frame = source.frame.copy(deep=False)
    for axis, (factor, j) in enumerate(zip(target.factors, positions, strict=True)):
        if factor.kind == "category" or not source.words(j):
            continue
        if any(isinstance(cell, str) and _needs_reading(cell) for cell in source.cells(j)):
            frame.isetitem(j, _numbers(source, j, target, axis).to_numpy())
    frame = frame[~source.left_out] if source.left_out.any() else frame
    frame.attrs = {SOURCE: name}
    return frame


def _needs_reading(cell: str) -> bool:
    text = cell.strip()
    return cell_text.is_value(text) and ("," in text or math.isnan(cell_text.number(text, ".")))


def _parse_like(source: Source, target: Target) -> None:
    table = target.table
    # A range has no unit that 2:30 or a date could be turned into.
    source.cell_format.has_dates = table is not None or any(f.time_format for f in target.factors)
    source.cell_format.table = table.cell_format if table else None


def _numbers(source: Source, column: int, target: Target, axis: int) -> pd.Series:
    """A factor's values. A percentage is 60 or 0.6, whichever the factor's own values are like."""
    table, name = target.table, target.factors[axis].name
    if table is not None and table.holds_fractions(table.names.index(name)):
        source.fraction_columns.add(column)
        return source.values(column, numeric=True).astype(np.float64)
    values = source.values(column, numeric=True).astype(np.float64)
    fractions = source.holds_fractions(column)
    percent = not fractions and source.units.get(source.names[column]) == "%"
    table_percent = table is not None and table.units.get(name) == "%"
    if target.magnitudes is None or not (fractions or percent != table_percent):
        return values
    where, top = f"Column {source.names[column]!r} of {source.name}", values.abs().max()
    size = target.magnitudes()[axis]
    if percent and 2 < top <= 100 and size <= 1:
        log.warning(f"{where} has percentages and the domain has shares, so 60% counts as 0.6.")
        return values / 100
    # A spreadsheet program turns the text 60% into the number 0.6, and may lose the format.
    unformatted = table_percent and isinstance(source, SheetSource) and top <= 1 and size > 2
    if unformatted or (fractions and (table_percent or size > max(1, 50 * top))):
        log.warning(f"{where} has shares and the domain has percentages, so 0.6 counts as 60%.")
        return values * 100
    return values


def column_positions(source: Source, target: Target, extra: Sequence[str]) -> list[int]:
    """The column of each factor, and then of each `extra` name.

    A file without a header takes the names of the domain's table, if it is as wide.
    """
    wanted, width = [*target.names, *extra], source.shape[1]
    header = source.names if source.header else None
    if header is None and target.table and target.table.shape[1] == width:
        header = target.table.names
    if target.table and header and set(wanted) <= set(header):
        return named_columns(source.name, header, wanted)
    responses = named_columns(source.name, header or source.names, extra)
    rest = [j for j in range(width) if j not in responses]
    if source.header and not source.header[0] and 0 in rest[: -len(target.factors)]:
        rest.remove(0)  # the index of pandas or R
    if header and set(extra) & set(target.names):
        named_columns(source.name, header, wanted)  # refuses a column that is asked for twice
    names = header and [header[j] for j in rest]
    found = factor_columns(source.name, names, len(rest), target.factors)
    return [rest[j] for j in found] + responses


def _labels(source: Source, column: int, factor: Factor) -> pd.Series:
    """Cells as the factor's own labels, where they match one."""
    where, labels = f"Column {source.names[column]!r} of {source.name}", Labels(factor.labels)
    numbers = not any(isinstance(label, str | bool) for label in factor.labels)

    def match(cell: Label) -> Label | None:
        text = cell_text.tidy(str(cell))
        # "NA" is a gap unless it is a label to the letter: it is not sodium.
        if text in cell_text.NOT_AVAILABLE | {""} and cell not in factor.labels:
            return text if text in factor.labels else None
        found = labels.find(where, cell_text.unescaped(cell) if isinstance(cell, str) else cell)
        value = cell_text.number(text.replace(",", "."), ".")
        if found is None and math.isfinite(value):
            found = labels.find(where, value) if "," in text else None
            cell = (int(value) if value.is_integer() else value) if numbers else text
        if found is not None:
            return factor.labels[found]
        if numbers and cell_text.is_gap(text):
            return None
        return cell.strip() if isinstance(cell, str) else cell

    source.check_formulas(column)
    codes, found = pd.factorize(source.cells(column))
    texts = [str(cell).strip() for cell in found]
    plain = all(cell_text.is_gap(text) or cell_text.is_value(text) for text in texts)
    if numbers and plain and not all(text.isdigit() for text in texts):
        # Only the whole column can tell what "1,000" is.
        codes, found = pd.factorize(source.values(column, numeric=True).astype(np.float64))
    matched = np.array([*(match(as_label(cell)) for cell in found), None], dtype=object)
    return pd.Series(matched[codes], dtype=object)
