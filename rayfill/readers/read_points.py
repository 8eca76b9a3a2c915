"""Runs that were made earlier: the columns of a file or a frame that hold a domain's factors."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from rayfill.arrays import Floats
from rayfill.domains.base import Factor, Label
from rayfill.domains.data_frames import SHEET_ROW, Labels, as_label, factor_columns, named_columns
from rayfill.errors import InputError
from rayfill.readers import cell_text
from rayfill.readers.input_file import STANDARD_INPUT, FilePath
from rayfill.readers.read_table import ReadOptions, frame_source, read_table
from rayfill.readers.sources import FileSource, Source
from rayfill.work import log

Sizes = Callable[[], Floats]  # gives the magnitude of each factor, if a percentage calls for it


def read_points(
    path: FilePath,
    factors: tuple[Factor, ...],
    options: ReadOptions,
    table: Source | None = None,
    extra: Sequence[str] = (),
    sizes: Sizes | None = None,
) -> pd.DataFrame:
    """The file's columns for these factors, as numbers and labels.

    If the factors were chosen from a `table`, the file may be rows that were written from it.
    `extra` names columns of responses, in which gaps and marks of failure are NaN.
    The index is the spreadsheet's row numbers, and ``attrs["source"]`` the file's name.
    """
    source, positions = _located(path, factors, options, table.names if table else [], extra)
    _spell_like(source, table)
    columns, gaps = {}, {}
    for axis, (factor, j) in enumerate(zip(factors, positions, strict=False)):
        if factor.kind == "category":
            columns[factor.name] = _labels(source, j, factor)
        else:
            columns[factor.name] = _numbers(source, j, factor, axis, table, sizes)
        if not factor.conditional:
            gaps[source.names[j]] = columns[factor.name].isna().to_numpy()
    complete = source.complete_rows(gaps, options.skip_missing)
    for name, j in zip(extra, positions[len(factors) :], strict=True):
        columns[name] = source.responses(j)
    frame = pd.DataFrame(columns)
    if isinstance(source, FileSource):
        frame.index = pd.Index(source.row_numbers, name=SHEET_ROW)
    frame = frame[complete]
    frame.attrs["source"] = source.name
    return frame


def interpret_frame(
    name: str, frame: pd.DataFrame, factors: tuple[Factor, ...], table: Source | None, sizes: Sizes
) -> pd.DataFrame:
    """A frame without rows that are no data, and with numbers for text such as 60.9%."""
    if "source" in frame.attrs:
        return frame
    source = frame_source(name, frame, {label for factor in factors for label in factor.labels})
    _spell_like(source, table)
    positions = factor_columns(name, source.header, source.shape[1], factors)
    frame = frame.copy(deep=False)
    for axis, (factor, j) in enumerate(zip(factors, positions, strict=True)):
        if factor.kind == "category" or not source.words(j):
            continue
        if any(isinstance(cell, str) and _needs_reading(cell) for cell in source.cells(j)):
            frame.isetitem(j, _numbers(source, j, factor, axis, table, sizes).to_numpy())
    return frame[~source.left_out] if source.left_out.any() else frame


def _needs_reading(cell: str) -> bool:
    text = cell.strip()
    return cell_text.is_value(text) and ("," in text or math.isnan(cell_text.number(text, ".")))


def _spell_like(source: Source, table: Source | None) -> None:
    # A range has no unit that 2:30 or a date could be turned into.
    source.spelling.has_dates = table is not None
    source.spelling.table = table.spelling if table else None


def _numbers(
    source: Source,
    column: int,
    factor: Factor,
    axis: int,
    table: Source | None,
    sizes: Sizes | None,
) -> pd.Series:
    """A factor's values. A percentage is 60 or 0.6, whichever the factor's own values are like."""
    values = source.values(column, numeric=True).astype(np.float64)
    marked = source.units.get(source.names[column]) == "%"
    table_marked = table is not None and table.units.get(factor.name) == "%"
    if sizes is None or marked == table_marked:
        return values
    where, top = f"Column {source.names[column]!r} of {source.name}", values.abs().max()
    if marked and 2 < top <= 100 and sizes()[axis] <= 1:
        log.warning(f"{where} has percentages and the domain has shares, so 60% counts as 0.6.")
        return values / 100
    # A spreadsheet program turns the text 60% into the number 0.6.
    in_sheet = isinstance(source, FileSource) and source.typed is not None
    if table_marked and in_sheet and top <= 1 and sizes()[axis] > 2:
        log.warning(f"{where} has shares and the table has percentages, so 0.6 counts as 60%.")
        return values * 100
    return values


def _located(
    path: FilePath,
    factors: tuple[Factor, ...],
    options: ReadOptions,
    names: list[str],
    extra: Sequence[str],
) -> tuple[Source, list[int]]:
    """The file, and the column of each factor and then of each `extra` name.

    Without a header, the file takes a table's `names` that fit.
    """
    wanted = [*(factor.name for factor in factors), *extra]
    try:
        source = read_table(path, options, wanted, {x for f in factors for x in f.labels})
        width = source.shape[1]
        header = source.names if source.header else None
        if header is None and len(names) == width:
            header = names
        if names and header and set(wanted) <= set(header):
            return source, named_columns(source.name, header, wanted)
        responses = named_columns(source.name, header or source.names, extra)
        rest = [j for j in range(width) if j not in responses]
        if source.header and not source.header[0] and 0 in rest[: -len(factors)]:
            rest.remove(0)  # the index of pandas or R
        if header and extra and set(extra) & set(wanted[: len(factors)]):
            named_columns(source.name, header, wanted)  # refuses a column that is asked for twice
        found = factor_columns(
            source.name, header and [header[j] for j in rest], len(rest), factors
        )
        return source, [rest[j] for j in found] + responses
    except InputError:
        # These two may be meant for the table's own file: what is written from it keeps neither.
        plain = replace(options, delimiter=None, sheet=None)
        if names and plain != options and os.fspath(path) != STANDARD_INPUT:
            with suppress(InputError):
                return _located(path, factors, plain, names, extra)
        raise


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

    codes, found = pd.factorize(source.cells(column))
    texts = [str(cell).strip() for cell in found]
    plain = all(cell_text.is_gap(text) or cell_text.is_value(text) for text in texts)
    if numbers and plain and not all(text.isdigit() for text in texts):
        # Only the whole column can tell what "1,000" is.
        codes, found = pd.factorize(source.values(column, numeric=True).astype(np.float64))
    matched = np.array([*(match(as_label(cell)) for cell in found), None], dtype=object)
    return pd.Series(matched[codes], dtype=object)
