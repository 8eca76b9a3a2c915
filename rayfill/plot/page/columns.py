"""The runs as columns: cells for the page, values for CSV, and places in a plot."""

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rayfill.api.findings import Findings
from rayfill.api.results import to_frame
from rayfill.api.summary import typed_frame
from rayfill.arrays import Floats, Ints
from rayfill.errors import printable
from rayfill.plot import ticks
from rayfill.plot.factor_axis import is_log
from rayfill.readers.time_format import written

MAX_COLUMNS = 100  # factors; and of a file's other columns
MAX_CELLS = 2**20
_LONGEST = 2_000  # characters of a cell
LONGEST_TICK = 16
_MOST_TICKS = 12  # for labels
_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?")  # which is no id, so it can be rounded
_MOST_KEYED = 100
_STEPS = 1_000  # along an axis


@dataclass(frozen=True)
class Column:
    name: str
    values: list[Any]  # with all their digits
    cells: list[str]
    axis: dict[str, Any] | None = None  # for the script's plot; see `_axis`


@dataclass(frozen=True)
class RunColumns:
    positions: Ints  # of the runs that the page holds
    statuses: list[str]
    columns: list[Column]
    unlisted: pd.DataFrame  # further factors, for the download alone


def texts(column: pd.Series, blank: str = "", time_format: str = "") -> list[str]:
    """Cells as text. Numbers keep the digits that tell them apart, such as a latitude's."""
    if time_format:
        return [written(days, time_format) for days in column.tolist()]
    digits = 5
    if column.dtype.kind == "f" and len(known := column[np.isfinite(column)]):
        spread = float(known.max() / 2 - known.min() / 2)
        if spread:
            digits = min(17, 5 + max(0, round(math.log10(known.abs().max() / spread))))
        digits = max(digits, min(15, len(f"{known.abs().max():.0f}")))
    return [_text(cell, digits, blank) for cell in column.tolist()]


def _text(cell: Any, digits: int, blank: str) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) <= 2**53:  # it may be an id
            return str(int(cell))
        return blank if math.isnan(cell) else f"{cell:.{digits}g}"
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return blank
    text = printable(cell)
    text = text.removesuffix(" 00:00:00") if hasattr(cell, "date") else text
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…"


def leading(found: Findings, most: int) -> list[int]:
    """The positions of the factors that matter most, or else of the first that vary."""
    values = found.result["points"].values
    rank = (values != values[0]).any(axis=0).astype(float)
    if found.summary is not None and found.summary.optima:
        indices = found.summary.sensitivity
        shares = indices.get("correlation_ratio", indices["total"]).fillna(0).max("output")
        rank += shares.sel(factor=found.result["factor"]).values
    return sorted(np.argsort(-rank, kind="stable")[:most].tolist())


def run_columns(found: Findings) -> RunColumns:
    result = found.result.isel(factor=leading(found, MAX_COLUMNS))
    to_make = np.isin(found.statuses, ("new", "pending"))
    most = MAX_CELLS // (result.sizes["factor"] + 4)
    positions = np.sort(np.argsort(~to_make, kind="stable")[:most])
    result, statuses = result.isel(n=positions), found.statuses[positions].tolist()
    worded = [k for k, v in result.items() if v.dims == ("n",) and v.dtype.kind in "OUT"]
    frame, rows = to_frame(result.drop_vars(worded)), found.rows_of_runs(positions)
    own = {"Run": result["n"].values.tolist()}
    if len(set(found.statuses)) > 1:
        own["Status"] = statuses
    if (rows >= 0).any():
        own["Table row"] = [row + 1 if row >= 0 else None for row in rows.tolist()]
    typed = _typed_cells(found, positions, rows)
    others = [name for name in typed if name not in frame and name not in found.result["factor"]]
    listed = [
        _plain(name, typed[name]) for name in others[: min(MAX_COLUMNS, MAX_CELLS // len(rows))]
    ]
    failed = np.equal(statuses, "failed")
    for name, values in frame.items():
        is_factor = name in result["factor"]
        listed.append(
            _factor(found, str(name), values, typed.get(str(name)))
            if is_factor
            else _result(str(name), values, failed)
        )
    for name, words in result[worded].items():
        if set(words.values) - {"", "failed"}:
            listed.append(
                _plain("Why it failed" if name == "failure" else str(name), words.to_series())
            )
    taken = {column.name.casefold() for column in listed}
    first = [
        _plain(
            f"{name} (rayfill)" if name.casefold() in taken else name, pd.Series(x, dtype=object)
        )
        for name, x in own.items()
    ]
    rest = found.result[["points"]].isel(n=positions).drop_sel(factor=result["factor"].values)
    fits = 0 < rest["points"].size <= MAX_CELLS
    unlisted = typed_frame(rest).reset_index(drop=True) if fits else pd.DataFrame()
    return RunColumns(positions, statuses, first + listed, unlisted)


def _typed_cells(found: Findings, positions: Ints, rows: Ints) -> dict[str, pd.Series]:
    """The runs' cells in the user's file or table, by column."""
    if found.cells is not None:
        cells = found.cells.iloc[positions]
    elif found.result.sizes["factor"] > MAX_COLUMNS or (own := found.table_cells(rows)) is None:
        return {}
    else:
        cells = own
    typed: dict[str, pd.Series] = {}
    for title, column in cells.items():
        name = str(title).strip()
        while name in typed:
            name += " "
        typed[name] = column
    return typed


def _plain(name: str, column: pd.Series) -> Column:
    column = column.astype(object)
    if all(isinstance(cell, float) for cell in column):
        column = column.astype(float)
    return Column(printable(name), column.tolist(), texts(column))


def _result(name: str, values: pd.Series, failed: np.ndarray) -> Column:
    """A failed run says so, as a sheet that is read back would."""
    exact = values.astype(object).mask(failed & values.isna(), "failed").tolist()
    return Column(printable(name), exact, texts(values), _axis(values.to_numpy(float), False, ""))


def _factor(found: Findings, name: str, values: pd.Series, typed: pd.Series | None) -> Column:
    scale: dict[str, Any] = next(
        (f for f in found.description.get("factors", ()) if f["name"] == name), {}
    )
    layout = found.time_formats.get(name, "")
    cells = texts(values, "inactive" if "when" in scale else "", layout)
    present = [] if values.dtype.kind in "iuf" else values.dropna().unique().tolist()
    if all(isinstance(x, Real) and not isinstance(x, bool) for x in present):
        axis = _axis(values.to_numpy(float, na_value=np.nan), is_log(scale), layout)
    else:
        axis = _label_axis(cells, texts(pd.Series(scale.get("levels", []), dtype=object)))
    exact = list(cells) if layout else values.tolist()
    is_real = values.dtype.kind == "f" and not layout
    for i, cell in enumerate([] if typed is None else typed.tolist()):
        if isinstance(cell, str) and cell.strip() and not (is_real and _DECIMAL.fullmatch(cell)):
            exact[i], cells[i] = cell, _text(cell, 0, "")
    return Column(printable(name), exact, cells, axis)


def _axis(values: Floats, log: bool, time_format: str) -> dict[str, Any] | None:
    """Each run's place from 0 to 1,000 or None, the ticks as [place, text], and a note."""
    values = np.where(values > 0, values, np.nan) if log else values
    if not len(known := values[np.isfinite(values)]):
        return None
    low, high = float(known.min()), float(known.max())
    labelled, fine = [low], list[float]()
    if low < high and time_format:
        labelled = ticks.time_ticks(low, high, 4, time_format)
    elif low < high and log:
        labelled, fine = ticks.log_ticks(low, high, 6)
    elif low < high:
        labelled = ticks.even_ticks(low, high, 6, bool((known % 1 == 0).all()))

    def places(numbers: Any) -> list[int | None]:
        start, end, at = (np.log(x) if log else np.divide(x, 2) for x in (low, high, numbers))
        shares = (at - start) / (end - start) if end > start else 0.5 + 0 * at
        return [round(_STEPS * x) if math.isfinite(x) else None for x in shares.tolist()]

    words = [written(x, time_format) if time_format else ticks.number(x) for x in labelled]
    marks = zip(places(labelled + fine), words + [""] * len(fine), strict=True)
    return {"places": places(values), "ticks": list(marks), "note": ticks.LOG if log else ""}


def _label_axis(cells: list[str], order: list[str]) -> dict[str, Any]:
    """Labels that are too long for an axis are numbered, and the note has them in full."""
    levels = list(dict.fromkeys(order + sorted(set(cells))))
    centres = {level: (i + 0.5) / len(levels) for i, level in enumerate(levels)}
    jitter = (np.arange(len(cells)) * 0.618034 % 1 - 0.5) * 0.4 / len(levels)
    places = [
        round(_STEPS * (centres[cell] + x)) for cell, x in zip(cells, jitter.tolist(), strict=True)
    ]
    marked = levels[:: -(-len(levels) // _MOST_TICKS)]
    words, note = numbered(marked) if max(map(len, marked)) > LONGEST_TICK else (marked, "")
    marks = [(round(_STEPS * centres[x]), word) for x, word in zip(marked, words, strict=True)]
    return {"places": places, "ticks": marks, "note": note}


def numbered(labels: list[str]) -> tuple[list[str], str]:
    """Numbers to stand for the labels, and the key to them."""
    numbers = [str(i) for i in range(1, len(labels) + 1)]
    key = [
        f"{i}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{x}"
        for i, x in enumerate(labels[:_MOST_KEYED], 1)
    ]
    return numbers, f" ({'; '.join(key + ['…'] * (len(labels) > _MOST_KEYED))})"
