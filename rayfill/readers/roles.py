"""What the user says of a table's rows and columns: weights, eligible rows, and groups."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from rayfill import checks
from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import Factor
from rayfill.domains.data_frames import Labels, as_label, named_columns
from rayfill.domains.tabular.distances import as_boolean
from rayfill.domains.tabular.rows import Groups
from rayfill.errors import InputError, InputTypeError
from rayfill.readers.columns import column_positions
from rayfill.readers.sources import Source


def _names_column(value: object) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)


def role_columns(eligible: Any, groups: Any) -> list[str | int]:
    """The columns that these arguments name."""
    if isinstance(groups, Mapping):
        column, shares = next(iter(groups.items()), (None, None))
        if len(groups) != 1 or not _names_column(column) or not hasattr(shares, "items"):
            raise InputTypeError(
                f"groups={groups!r:.100}, but shares are given for one column, as in "
                "{'site': {'north': 2, 'south': 1}}."
            )
        groups = column
    return [column for column in (eligible, groups) if _names_column(column)]


def checked_weights(weights: Any, factors: tuple[Factor, ...]) -> Floats | None:
    """A weight for each factor, from a list or from a dict of some of them."""
    if weights is None:
        return None
    names = [factor.name for factor in factors]
    if isinstance(weights, pd.Series) and not isinstance(weights.index, pd.RangeIndex):
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        values = np.ones(len(names))
        at = named_columns("The table, in the columns that count,", names, list(map(str, weights)))
        values[at] = [checks.number(f"The weight of {k!r}", w) for k, w in weights.items()]
    else:
        values = checks.floats("weights", weights).copy()
    if values.shape != (len(names),):
        raise InputError(
            f"weights has shape {values.shape}, but {len(names):,} columns count; give a weight "
            "for each, or a dict from name to weight."
        )
    if len(bad := np.flatnonzero(~((values == 0) | ((values >= 1e-100) & (values <= 1e100))))):
        raise InputError(
            f"The weight of {names[bad[0]]!r} is {values[bad[0]]:g}, but it must be 0, or from "
            "1e-100 to 1e100."
        )
    if not values.any():
        raise InputError("Every weight is 0, but at least one column must count.")
    return values


def _labels(name: str, value: Any, source: Source, usable: Ints) -> tuple[Ints, list[Any], str]:
    """For a column or a list: each usable row's label by position, the labels, and its title."""
    if _names_column(value):
        position = column_positions(source, [value])[0]
        source.check_formulas(position)
        cells, title = source.cells(position), f"Column {source.names[position]!r} of {source.name}"
    elif np.ndim(value) != 1:
        raise InputTypeError(
            f"{name}={value!r:.100}, but it must be a column's name, or a value for each row."
        )
    elif len(value) != source.shape[0]:
        raise InputError(
            f"{name} has {len(value):,} values, but {source.name} has {source.shape[0]:,} rows; "
            "give one for each row."
        )
    else:
        cells, title = pd.Series(value), name
    codes, found = pd.factorize(cells.iloc[usable])
    tidy = [label.strip() if isinstance(label, str) else as_label(label) for label in found]
    merged, labels = pd.factorize(np.array([*(x if x != "" else None for x in tidy), None], object))
    if len(gaps := np.flatnonzero(merged[codes] < 0)):
        raise InputError(f"{title} has no value in {source.row_name(usable[gaps[0]])}; fill it in.")
    return merged[codes], list(labels), title


def in_table_order(name: str, value: Any, data: object) -> Any:
    """A series is matched by label with the rows of a pandas frame. Other data has no labels, so
    the series goes by position, unless its labels speak against that."""
    if not isinstance(value, pd.Series):
        return value
    positions = pd.RangeIndex(len(value))
    labelled = isinstance(data, pd.DataFrame | pd.Series)
    index = data.index if labelled else positions  # type: ignore[attr-defined]
    if value.index.equals(index) or len(value) != len(index):
        return value
    reordered = index.is_unique and set(index) == set(value.index)
    if reordered and labelled:
        return value.reindex(index)
    if reordered or not (index.equals(positions) or value.index.equals(positions)):
        raise InputError(
            f"{name} has the index {value.index[:3].tolist()!r:.200}, ..., which does not match "
            f"the table's rows. Give a DataFrame with the same labels, or {name}.to_numpy() to "
            "match rows by position."
        )
    return value


def checked_eligible(eligible: Any, source: Source, usable: Ints) -> Bools | None:
    """Which of the usable rows may be picked."""
    if eligible is None:
        return None
    codes, labels, title = _labels("eligible", eligible, source, usable)
    booleans = list(map(as_boolean, labels))
    if None in booleans:
        bad = booleans.index(None)
        raise InputError(
            f"{title} has {labels[bad]!r} in {source.row_name(usable[np.argmax(codes == bad)])}, "
            "but it must say whether each row is eligible: true or false, yes or no, 1 or 0."
        )
    if not any(booleans):
        raise InputError(f"{title} leaves no row eligible, but at least one must be.")
    return np.array(booleans)[codes]


def checked_groups(groups: Any, source: Source, usable: Ints) -> Groups | None:
    if groups is None:
        return None
    if not isinstance(groups, Mapping):
        codes = _labels("groups", groups, source, usable)[0]
        return Groups(codes, np.bincount(codes) / len(codes))
    ((column, given),) = groups.items()
    codes, labels, title = _labels("groups", column, source, usable)
    return Groups(codes, _shares(given, labels, title))


def _shares(given: Any, labels: list[Any], title: str) -> Floats:
    shares, known = np.full(len(labels), np.nan), Labels(labels)
    for label, share in given.items():
        if (at := known.find("groups", as_label(label))) is None:
            hint = checks.suggestion(str(label), map(str, labels[:50]))
            raise InputError(f"{title} has no group {label!r}; {hint}")
        if not np.isnan(shares[at]):
            raise InputError(f"groups gives {labels[at]!r} two shares; give it one.")
        shares[at] = checks.number(f"The share of {label!r}", share, most=1e100)
        if share < 0:
            raise InputError(f"The share of {label!r} is {share}, but it must not be negative.")
    if len(missing := np.flatnonzero(np.isnan(shares))):
        raise InputError(
            f"{title} has the group {labels[missing[0]]!r}, for which groups gives no share; give "
            "it 0 if its rows should come last."
        )
    if not shares.any():
        raise InputError("Every group's share is 0, but at least one must be more.")
    return shares / shares.sum()
