"""Between data frames, which hold names and labels, and arrays of points."""

import math
import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from rayfill import checks
from rayfill.arrays import Floats, Ints, all_whole
from rayfill.domains.base import Factor, Label, numbered_factors
from rayfill.errors import InputError
from rayfill.work import log

SHEET_ROW = "spreadsheet row"  # the name of the index of a frame that was read from a file
SOURCE = "rayfill source"  # the attribute that names where a frame was read from
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
_DATES = ("datetime64", "datetime", "date")
_DURATIONS = ("timedelta64", "timedelta")


def source_name(name: str, points: object) -> str:
    """For a message: the file that `points` were read from, or else `name`."""
    return str(points.attrs.get(SOURCE, name)) if isinstance(points, pd.DataFrame) else name


def row_names(points: object, positions: Sequence[int] | Ints) -> str:
    """For a message: rows of `points`, numbered as a spreadsheet does if they came from one."""
    if not isinstance(points, pd.DataFrame) or points.index.name != SHEET_ROW:
        return checks.rows(positions)
    return checks.rows(points.index[positions].tolist()).removesuffix(" (counting from 0)")


def frame_points(
    name: str, frame: pd.DataFrame, factors: tuple[Factor, ...]
) -> tuple[Floats, tuple[Factor, ...]]:
    """The rows as points, and `factors` with any new labels added at the end."""
    name, header = source_name(name, frame), frame_header(frame)
    points = np.empty((len(frame), len(factors)))
    extended = list(factors)
    for axis, position in enumerate(factor_columns(name, header, frame.shape[1], factors)):
        factor, column = factors[axis], frame.iloc[:, position]
        where = f"Column {factor.name!r} of {name}"
        if factor.kind == "category":
            points[:, axis], extended[axis] = _positions(where, column, factor)
        else:
            points[:, axis] = _numbers(where, column)
        unusable = (
            np.isinf(points[:, axis]) if factor.conditional else ~np.isfinite(points[:, axis])
        )
        if len(bad := np.flatnonzero(unusable)):
            raise InputError(
                f"{where} has missing (NaN) or infinite values in {row_names(frame, bad)}; "
                "fill them in or drop those rows."
            )
    return points, tuple(extended)


def points_frame(points: Floats, factors: tuple[Factor, ...]) -> pd.DataFrame:
    """Points in the user's types and labels."""
    return pd.DataFrame({f.name: _typed(points[:, axis], f) for axis, f in enumerate(factors)})


def _typed(values: Floats, factor: Factor) -> Any:
    if factor.conditional and not any(isinstance(label, str | bool) for label in factor.labels):
        known = ~np.isnan(values)
        present = _typed(values[known], replace(factor, conditional=False))
        # Whole numbers stay whole beside the blanks.
        column = pd.Series(
            np.nan, range(len(values)), "Int64" if present.dtype.kind == "i" else float
        )
        column[known] = present.astype(float) if present.dtype == object else present
        return column.array if present.dtype.kind == "i" else column.to_numpy()
    if factor.kind == "category":
        # NumPy would turn the labels 1 and "a", or 1 and 0.5, into one type.
        alike = len(set(map(type, factor.labels))) == 1 and not isinstance(factor.labels[0], str)
        known = ~np.isnan(values)  # an unfinished study has gaps
        labels = np.array(factor.labels, dtype=None if alike and known.all() else object)
        column = labels[np.where(known, values, 0).astype(np.int64)]
        return column if known.all() else np.where(known, column, np.array(None))
    return values.astype(np.int64) if factor.kind == "integer" and all_whole(values) else values


def frame_header(frame: pd.DataFrame) -> list[str] | None:
    """The column names, or None if they are only pandas' own 0, 1, 2, ..."""
    labels = list(frame.columns)
    return None if labels == list(range(len(labels))) else [str(label) for label in labels]


def folded(text: str) -> str:
    """Text without the differences that do not change a name: case, spacing, Unicode forms."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _bare(title: str) -> str:
    """T for "T (K)" or "T [K]", and inlet T for a MultiIndex's "('inlet', 'T')"."""
    if title.startswith("('") and title.endswith(")"):
        return re.sub(r"[(),']", "", title)
    return re.sub(r"(\([^()]*\)|\[[^\[\]]*\])$", "", title.strip())


def named_columns(name: str, header: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The position of each wanted column: the one so named, else the one so named but for case,
    else the one that has a unit after that name."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    described: dict[str, list[int]] = {}
    taken = set(wanted)
    for position, title in enumerate(header):
        exact.setdefault(title, []).append(position)
        if title not in taken:  # "t" must not stand in for "T" when both are wanted
            loose.setdefault(folded(title), []).append(position)
            described.setdefault(folded(_bare(title)), []).append(position)
    positions: dict[int, str] = {}
    for title in wanted:
        found = exact.get(title) or loose.get(folded(title), [])
        if not found and len(found := described.get(folded(title), [])) == 1:
            log.warning(f"Took column {header[found[0]]!r} of {name} for {title!r}, as it stands.")
        if not found:
            spare = [other for other in header if other not in taken]
            hint = checks.suggestion(title, spare[:50]) if spare else "add it."
            raise InputError(f"{name} has no column {title!r}; {hint}")
        if len(found) > 1:
            raise InputError(f"{name} has {len(found)} columns called {title!r}; rename them.")
        if found[0] in positions:
            raise InputError(
                f"Column {header[found[0]]!r} of {name} is asked for twice, as "
                f"{positions[found[0]]!r} and as {title!r}; each needs a column of its own."
            )
        positions[found[0]] = title
    return list(positions)


def factor_columns(
    name: str, header: Sequence[str] | None, width: int, factors: tuple[Factor, ...]
) -> list[int]:
    """The position of each factor among `width` columns: by name, or in order if none can tell."""
    wanted, d = [factor.name for factor in factors], len(factors)
    numbered = wanted == [factor.name for factor in numbered_factors(d)]
    if header is not None and not numbered:
        return named_columns(name, header, wanted)
    titles = set(map(folded, header or ()))
    # Columns that go on past xd belong to a design of more dimensions, not to responses.
    if header is not None and titles & set(wanted) and width >= d and f"x{d + 1}" not in titles:
        return named_columns(name, header, wanted)
    if width != d:
        columns = "1 column" if width == 1 else f"{width} columns"
        raise InputError(
            f"{name} has {columns}, but the domain has dimension {d}: give one column for each of "
            f"{_first(wanted, 12)}, and those names in a header if there are other columns."
        )
    return named_columns(name, header, wanted) if header and titles & set(wanted) else [*range(d)]


def quantities(column: pd.Series) -> Floats | None:
    """A column of numbers, dates (days since 1970), times or durations (days); else None."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "period":
        column, kind = column.map(lambda cell: cell.start_time, na_action="ignore"), "datetime"
    if kind == "time":
        column, kind = column.map("{:%H:%M:%S.%f}".format, na_action="ignore"), "timedelta"
    if kind in _DATES:
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")
    if kind in _DATES + _DURATIONS:
        column = pd.to_timedelta(column) / pd.Timedelta(days=1)
    elif kind not in _NUMBERS:
        return None
    try:
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    except OverflowError:
        return np.array([_number(cell) for cell in column], dtype=np.float64)


def _numbers(where: str, column: pd.Series) -> Floats:
    if (values := quantities(column)) is not None:
        return values
    values = np.full(len(column), np.nan)
    for row in np.flatnonzero(column.notna()):
        if (number := _number(cell := column.iloc[row])) is None:
            raise InputError(
                f"{where} has {cell!r} in {checks.rows([int(row)])}, but it must hold numbers."
            )
        values[row] = number
    return values


def _number(value: object) -> float | None:
    if isinstance(value, Real | np.bool_) or (isinstance(value, str) and "_" not in value):
        try:
            return float(value)
        except ValueError:
            return None
        except OverflowError:  # a whole number beyond 1.8e308
            return math.inf
    return None


def as_label(value: object) -> Label:
    """A cell as a plain value that JSON can hold."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    return float(value) if isinstance(value, Real) else str(value)


class Labels:
    """Finds a factor's label for a cell, whatever a file or a spreadsheet has made of it."""

    def __init__(self, labels: Sequence[Label]) -> None:
        self.labels: list[Label] = []
        self._positions: dict[Hashable, list[int]] = {}
        for label in labels:
            self.add(label)

    def add(self, label: Label) -> int:
        for key in self._keys(label):
            self._positions.setdefault(key, []).append(len(self.labels))
        self.labels.append(label)
        return len(self.labels) - 1

    def find(self, where: str, value: Label) -> int | None:
        for key in self._keys(value):
            found = self._positions.get(key, [])
            if len(found) > 1:
                options = " or ".join(repr(self.labels[i]) for i in found)
                raise InputError(f"{where} has {value!r}, which could be {options}; say which.")
            if found:
                return found[0]
        return None

    @staticmethod
    def _keys(value: Label) -> list[Hashable]:
        """From the strictest likeness to the loosest."""
        keys: list[Hashable] = [repr(value), ("text", str(value)), ("folded", folded(str(value)))]
        number = _number(value)
        if number is not None and math.isfinite(number):
            # Spreadsheets keep 15 digits. Longer whole numbers are codes, and must agree in full.
            keys.append(f"={number + 0.0:.15g}" if abs(number) < 1e15 else ("code", str(value)))
        return keys


def _positions(where: str, column: pd.Series, factor: Factor) -> tuple[Floats, Factor]:
    if column.dtype == np.float32:
        column = column.astype(str).astype(np.float64)  # 0.1, not 0.10000000149
    labels = Labels(factor.labels)
    seen: dict[tuple[type, Label], int] = {}  # by type too, since True == 1
    positions = np.full(len(column), np.nan)
    present = column.notna().to_numpy()
    for row, value in zip(np.flatnonzero(present), map(as_label, column[present]), strict=True):
        if (key := (type(value), value)) not in seen:
            found = labels.find(where, value)
            seen[key] = labels.add(value) if found is None else found
        positions[row] = seen[key]
    if new := labels.labels[len(factor.labels) :]:
        checks.unicode(where, "".join(map(str, new)))
        shown = _first(list(map(repr, new)), 5)
        log.warning(f"{where} has labels that the factor lacks ({shown}); they count as new ones.")
    return positions, replace(factor, labels=tuple(labels.labels))


def _first(words: list[str], most: int) -> str:
    return ", ".join(words if len(words) <= most else [*words[:most], "..."])
