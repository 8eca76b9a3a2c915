"""Which of a table's columns count, and the factors that they become."""

import re
from numbers import Integral

import numpy as np
import pandas as pd

from rayfill import checks
from rayfill.arrays import Floats
from rayfill.domains.base import MAX_DIM, Factor
from rayfill.domains.data_frames import folded, named_columns
from rayfill.errors import InputError, InputTypeError
from rayfill.tables import cell_text
from rayfill.tables.sources import FrameSource, Source
from rayfill.work import log

_IDENTIFIER = 0.9  # share of a text column's values that differ
_WITH_UNIT = re.compile(r"[$€£<>~(]? ?[+-]?\d[\d.,]*(\)|-| ?%| ?°\w?| \D{1,6})?")
_DATE = re.compile(r"(\d{1,4}([-/.])\w{1,3}\2\d{1,4}|[A-Z][a-z]{2,8} \d\d?, \d{4})([ T].*)?")


def wanted_columns(columns: object) -> list[str | int] | None:
    if columns is None:
        return None
    wanted = list(checks.one_or_more(columns))
    if isinstance(columns, set) or any(
        isinstance(column, bool) or not isinstance(column, str | Integral) for column in wanted
    ):
        raise InputTypeError(f"columns={columns!r}, but it must be a list of names or positions.")
    if not wanted:
        raise InputError("columns is empty, but it must name at least one; None means all.")
    return wanted


def choose_columns(source: Source, wanted: list[str | int] | None) -> dict[str, pd.Series]:
    """The values of the columns that distances are measured in, by name."""
    return _default_columns(source) if wanted is None else _chosen_columns(source, wanted)


def _chosen_columns(source: Source, wanted: list[str | int]) -> dict[str, pd.Series]:
    names, titles = source.names, []
    for column in wanted:
        # A frame's labels can be whole numbers themselves.
        if isinstance(column, str) or (isinstance(source, FrameSource) and str(column) in names):
            titles.append(str(column))
        else:
            titles.append(names[checks.whole("columns", column, least=0, most=len(names) - 1)])
    return {names[j]: source.values(j) for j in named_columns(source.name, names, titles)}


def _default_columns(source: Source) -> dict[str, pd.Series]:
    names = source.names
    columns = {j: source.values(j) for j in range(len(names))}
    unfit = {j: why for j in columns if (why := _unfit(source, j, columns[j]))}
    if not any(_varies(column) for j, column in columns.items() if j not in unfit):
        unfit = {j: why for j, why in unfit.items() if columns[j].isna().all()}
    if len(unfit) == len(columns):
        raise InputError(f"{source.name} has no values.")
    for j, why in unfit.items():
        log.warning(f"Left out column {names[j]!r}, which {why}; --columns (columns=) overrides.")
        del columns[j]
    for j in columns:
        if source.header and len(columns) > 1 and _counts_rows(columns[j]):
            log.warning(
                f"Column {names[j]!r} only counts the rows, yet it is used like the others; "
                "name the columns that matter with --columns (columns=)."
            )
    kept = [names[j] for j in columns]
    named_columns(source.name, kept, kept)  # refuses a name that is used twice
    return {names[j]: column for j, column in columns.items()}


def _unfit(source: Source, position: int, column: pd.Series) -> str | None:
    """Why a column says nothing of where its rows lie, if so."""
    if column.isna().all():
        return "is empty"
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = column.cat.categories
        if len(labels) > 2 and len(labels) >= _IDENTIFIER * column.count():
            return "is text that differs in nearly every row, like an identifier"
    elif source.header and re.fullmatch(r"|Unnamed: 0", source.header[position]):
        # The index of pandas or R, whose rows may since have been filtered or reordered.
        is_index = column.dtype == "Int64" and column.is_unique
        return "has no name and numbers the rows" if is_index else None
    return None


def _varies(column: pd.Series) -> bool:
    present = column.dropna()
    return bool((present != present.iloc[0]).any())


def _counts_rows(column: pd.Series) -> bool:
    if column.dtype != "Int64" or len(column) < 3 or column.hasnans:
        return False
    return column.iloc[0] in (0, 1) and bool((np.diff(column.to_numpy(np.int64)) == 1).all())


def as_factor(name: str, column: pd.Series) -> tuple[Floats, Factor]:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        kind = "integer" if column.dtype == "Int64" else "real"
        return column.to_numpy(np.float64), Factor(name, kind)  # type: ignore[arg-type]
    codes, used = pd.factorize(column.cat.codes)
    labels = tuple(column.cat.categories[used])
    if len(labels) <= MAX_DIM:
        _note_doubts(name, [label for label in labels if isinstance(label, str)])
    return codes.astype(np.float64), Factor(name, "category", labels)


def _note_doubts(name: str, labels: list[str]) -> None:
    """Say so where labels may not be what they seem. Co and CO differ, and NA may be a region."""
    seen: dict[str, str] = {}
    for label in labels:
        if (other := seen.setdefault(folded(label).rstrip("."), label)) != label:
            log.warning(
                f"Column {name!r} has both {other!r} and {label!r}, which count as different "
                "categories; if they are one, spell them alike."
            )
            break
    if gaps := sorted(cell_text.NOT_AVAILABLE.intersection(labels)):
        log.warning(
            f"In column {name!r}, {gaps[0]!r} counts as a category; if it marks a missing value, "
            "empty those cells."
        )
    marked = [x for x in labels if _WITH_UNIT.fullmatch(x) and not cell_text.is_number(x)]
    if len(labels) > 1 and 2 * len(marked) >= len(labels):
        log.warning(
            f"Column {name!r} has text such as {marked[0]!r}, so it counts as categories; if it "
            "holds quantities, write them as plain numbers."
        )
    elif 1 < sum(map(cell_text.is_number, labels)) < len(labels):
        log.warning(f"Column {name!r} has both numbers and words, so it counts as categories.")
    elif len(labels) > 1 and all(map(_DATE.fullmatch, labels)):
        log.warning(
            f"Column {name!r} has text such as {labels[0]!r}, so it counts as categories; if it "
            "holds dates, write them as 2024-01-31 in a file, or use pandas.to_datetime."
        )
