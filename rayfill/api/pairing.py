"""Which row of a table of responses belongs to which run.

Rows are reordered only by a label that both sides call by the same name. Otherwise they are paired
by position, and refused if their labels speak against that.
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.api.response_tables import cell_number, row_labels
from rayfill.api.results import to_frame
from rayfill.domains.data_frames import SHEET_ROW
from rayfill.errors import InputError

_BY_POSITION = "response.to_numpy() to match them by position"


def labelled_runs(initial: object, count: int) -> pd.DataFrame:
    """The initial runs with their index and their named columns, as far as they have those."""
    if isinstance(initial, xr.Dataset):
        return to_frame(initial)
    if isinstance(initial, xr.DataArray):
        return pd.DataFrame(index=row_labels(initial))
    if isinstance(initial, pd.Series):
        return pd.DataFrame(index=initial.index)
    if not isinstance(initial, pd.DataFrame):
        return pd.DataFrame(index=pd.RangeIndex(count))
    return initial.reset_index(drop=True) if initial.index.name == SHEET_ROW else initial


def paired(table: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """`table`, with its rows in the order of `runs`."""
    if len(table) != len(runs):
        raise InputError(
            f"response has {len(table):,} rows and initial has {len(runs):,}, but each run needs "
            "one; write NaN for a run that failed."
        )
    if (name := _label_column(table, runs)) is not None:
        table = table.set_index(name)
    if _numbers_runs(table.index, runs):
        table = table.iloc[_positions(table.index, runs.index)]
    elif (labels := _named_labels(runs, table.index.name)) is not None:
        table = table.iloc[_positions(table.index, labels)]
    else:
        _check_index(table.index, runs.index)
    _check_shared_columns(table, runs)
    return table


def _label_column(table: pd.DataFrame, runs: pd.DataFrame) -> Hashable | None:
    """A column that cannot be an output: it is the index of the runs, or text that they have."""
    if table.shape[1] < 2 or not table.columns.is_unique:
        return None
    for name, column in table.items():
        if name == runs.index.name:
            return name
        if name in runs and all(cell_number(str(name), cell) is None for cell in column):
            return name
    return None


def _named_labels(runs: pd.DataFrame, name: Hashable | None) -> Iterable[object] | None:
    if name is None:
        return None
    if name == runs.index.name:
        return runs.index
    return runs[name] if list(runs.columns).count(name) == 1 else None


def _numbers_runs(index: pd.Index, runs: pd.DataFrame) -> bool:
    """Whether labels called n are a design's run numbers, though it has a column n as well."""
    if index.name != "n" or runs.index.name is not None or list(runs.columns).count("n") != 1:
        return False
    labels, numbers, column = _keys(index), _keys(runs.index), _keys(runs["n"])
    if _is_plain(runs.index) or Counter(labels) != Counter(numbers):
        return False
    if Counter(labels) == Counter(column) and column != numbers:
        raise InputError(
            "response is labelled by 'n', which could be the runs' numbers or their column 'n'. "
            f"Put it in the order of the runs, and give {_BY_POSITION}."
        )
    return True


def _keys(labels: Iterable[object]) -> list[Hashable]:
    """Labels in a form in which 7, 7.0 and a file's text "7" are equal."""
    return [_key(str(label).strip()) for label in labels]


def _key(text: str) -> Hashable:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return float(text) if np.isfinite(float(text)) else text
    return text


def _positions(index: pd.Index, labels: Iterable[object]) -> list[int]:
    """For each of the runs' `labels`, its position in the responses' `index`."""
    ours, theirs = _keys(index), _keys(labels)
    if ours == theirs:
        return list(range(len(ours)))
    position = {label: row for row, label in enumerate(ours)}
    if missing := [label for label in theirs if label not in position]:
        raise InputError(
            f"response has no row for {index.name}={missing[0]!r} of initial. Correct the labels, "
            f"or give {_BY_POSITION}."
        )
    if len(set(theirs)) < len(theirs):
        raise InputError(
            f"response is labelled by {index.name!r}, but several runs share a label. Give each "
            f"run its own, or give {_BY_POSITION}."
        )
    return [position[label] for label in theirs]


def _check_index(ours: pd.Index, theirs: pd.Index) -> None:
    if (keys := _keys(ours)) == (other := _keys(theirs)):
        return
    if Counter(keys) == Counter(other) and not (_is_plain(theirs) and ours.name is not None):
        raise InputError(
            "response has the index of initial in another order. Give response.loc[initial.index] "
            f"to match rows by index, or {_BY_POSITION}."
        )
    if _is_plain(ours) or (_is_plain(theirs) and _counts_rows(ours)):
        return
    cause = "initial has no such labels" if _is_plain(theirs) else "those of initial differ"
    raise InputError(
        f"The rows of response have labels ({ours[:3].tolist()!r:.200}, ...), but {cause}. Give "
        f"both the same index to match rows by label, or {_BY_POSITION}."
    )


def _is_plain(index: pd.Index) -> bool:
    """Whether it is what pandas gives rows that have no labels."""
    return index.name is None and list(index) == list(range(len(index)))


def _counts_rows(index: pd.Index) -> bool:
    """Whether it holds the row numbers of a frame or a design that was filtered at most."""
    ascending = index.dtype.kind in "iu" and index.is_monotonic_increasing
    return ascending and index.name in (None, "n")


def _check_shared_columns(table: pd.DataFrame, runs: pd.DataFrame) -> None:
    """A column that both sides have shows whether their rows are in one order."""
    for name, column in table.items():
        if (labels := _named_labels(runs, name)) is None:
            continue
        ours, theirs = _keys(column), _keys(labels)
        if ours != theirs and Counter(ours) == Counter(theirs):
            raise InputError(
                f"response has the column {name!r} of initial in another order. If it labels the "
                f"runs, make it the index of response. Otherwise sort both alike, or give "
                f"{_BY_POSITION}."
            )
