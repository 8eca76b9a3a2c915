"""The runs themselves: in pairs of factors, and as a table."""

import math
from numbers import Real
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from rayfill.api.findings import Findings
from rayfill.api.results import to_frame
from rayfill.domains.finite import Population
from rayfill.errors import printable
from rayfill.plot import points
from rayfill.plot.page import charts
from rayfill.plot.page.markup import paragraph, section, table, tag

MAX_COLUMNS = 100  # factors; and of a table's other columns
MAX_CELLS = 2**20
_PRINTED_CELLS = 2_500
_PRINTED_WIDTH = 88  # characters across a sheet
_LONGEST = 200  # characters of a cell
_PAIRED = 6
_DRAWN = 10_000


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def texts(column: pd.Series, blank: str = "") -> list[str]:
    """Cells as text. Numbers keep the digits that tell them apart, such as a latitude's."""
    digits = 5
    if column.dtype.kind == "f" and len(known := column[np.isfinite(column)]):
        spread = float(known.max() / 2 - known.min() / 2)
        if spread:
            digits = min(17, 5 + max(0, round(math.log10(known.abs().max() / spread))))
        digits = max(digits, min(15, len(f"{known.abs().max():.0f}")))
    return [_text(cell, digits, blank) for cell in column.tolist()]


def _text(cell: Any, digits: int, blank: str) -> str:
    if isinstance(cell, float):
        return blank if math.isnan(cell) else f"{cell:.{digits}g}"
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return blank
    text = printable(cell)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…"


def leading(found: Findings, most: int) -> list[int]:
    """The positions of the factors that matter most, or else of the first that vary."""
    result = found.result
    values = result["points"].values
    rank = (values != values[0]).any(axis=0).astype(float)
    if "relevance" in result:
        rank += result["relevance"].fillna(0).values.reshape(-1, len(rank)).max(axis=0)
    return sorted(np.argsort(-rank, kind="stable")[:most].tolist())


def columns(found: Findings) -> list[dict[str, Any]]:
    """The table's columns, for the page and its script: name, cells, and how to plot them."""
    if "points" not in found.result:
        return []
    result = found.result.isel(factor=leading(found, MAX_COLUMNS))
    result = result.isel(n=slice(MAX_CELLS // (result.sizes["factor"] + 4)))
    scales = {factor["name"]: factor for factor in found.description.get("factors", ())}
    listed: list[dict[str, Any]] = [{"name": "Run", "cells": list(map(str, result["n"].values))}]
    if found.given:
        listed.append({"name": "Earlier", "cells": np.where(result["given"], "yes", "").tolist()})
    listed += _of_table(found, result.sizes["n"])
    for name, column in to_frame(result).items():
        scale = scales.get(name, {})
        values = [] if column.dtype.kind in "iuf" else column.dropna().unique().tolist()
        cells = texts(column, "inactive" if "when" in scale else "")
        axis = "log" if scale.get("type") == "log" else "linear"
        entry: dict[str, Any] = {"name": printable(name), "cells": cells, "axis": axis}
        if not all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
            order = texts(pd.Series(scale.get("levels", []), dtype=object))
            entry |= {"axis": "labels", "levels": list(dict.fromkeys(order + sorted(set(cells))))}
        listed.append(entry)
    if "failure" in result and (result["failure"] != "").any():
        listed.append({"name": "Failure", "cells": texts(result["failure"].to_series())})
    return listed


def _of_table(found: Findings, size: int) -> list[dict[str, Any]]:
    """Which rows the runs are, and what else they hold, such as names."""
    domain, result = found.domain, found.result.isel(n=slice(size))
    if not found.of_table:
        return []
    index = found.rows_of_runs(size)
    if not (known := index >= 0).any():
        return []
    listed = [{"name": "Table row", "cells": [str(row + 1) if row >= 0 else "" for row in index]}]
    rows = None
    if isinstance(domain, Population) and domain.d <= MAX_COLUMNS:
        rows = domain.whole_rows(index[known])
    if rows is not None:
        shown = set(to_frame(result.isel(n=[0])).columns)
        rows = rows.set_axis(np.flatnonzero(known)).astype(object)
        others = [j for j, name in enumerate(rows.columns) if str(name).strip() not in shown]
        rows = rows.iloc[:, others[: min(MAX_COLUMNS, MAX_CELLS // size)]].reindex(range(size))
        listed += [{"name": printable(name), "cells": texts(cells)} for name, cells in rows.items()]
    return listed


def in_pairs(found: Findings) -> Element:
    result, d = found.result, found.result.sizes["factor"]
    n = min(found.size, _DRAWN)
    result = result.isel(n=slice(n))
    some = f" These are the first {n:,} runs." if n < found.size else ""
    squares = " Earlier runs are squares." if found.given else ""
    if d == 2:
        quality = found.quality if n in found.sizes and 0 < found.radii[-1] < np.inf else None
        bare = result.drop_vars("hole", errors="ignore")
        figure = points.design(bare, quality, domain=found.domain)
        figure.axes[0].set_title(count(n, "run"), fontsize=10)
        caption = "Each blue dot is a run."
        if quality is not None:
            caption += (
                " The star is the deepest hole, and any circles have its size as their radius."
            )
    else:
        names = result["factor"].values[leading(found, _PAIRED)].tolist()
        figure = points.pairs(result, names)
        caption = "The bars count the runs along the factor."
        if d > 1:
            caption = (
                "Each panel shows every run as a dot, by two factors. Dark dots are early runs. "
                "The bars count the runs along one factor."
            )
        if d > _PAIRED:
            which = "most relevant" if "relevance" in result else "first"
            caption += f" These are the {which} {_PAIRED} of the {d:,} factors."
    picture = charts.picture(figure, caption + squares + some)
    return section("pairs", "The runs in pairs of factors", picture, tag("div", id="any-pair"))


def as_table(found: Findings, listed: list[dict[str, Any]]) -> Element:
    """The script pages through all the rows. Paper, or a browser without it, gets the first."""
    held, d = len(listed[0]["cells"]), found.result.sizes["factor"]
    printed = min(held, max(25, _PRINTED_CELLS // len(listed)))
    said = ["The runs are in order. Numbers are rounded."]
    if any(column["name"] == "Table row" for column in listed):
        said.append("The table's rows count from 1, below any header.")
    if held < found.size:
        said.append(f"The page holds the first {held:,} of the {found.size:,} runs.")
    if d > MAX_COLUMNS:
        said.append(f"It shows {MAX_COLUMNS} of the {d:,} factors.")
    sheets = [
        table(
            [column["name"] for column in block],
            zip(*(column["cells"][:printed] for column in block), strict=True),
            "numbers runs",
        )
        for block in _blocks(listed, printed)
    ]
    note = None
    if printed < held:
        note = paragraph(f"These are the first {printed:,} runs. A browser shows all {held:,}.")
    return section(
        "runs",
        "The runs as a table",
        paragraph(*said),
        tag("div", id="paged"),
        tag("div", note, *sheets, id="printed"),
    )


def _blocks(listed: list[dict[str, Any]], rows: int) -> list[list[dict[str, Any]]]:
    """The columns in groups that fit across a sheet, each after the runs' numbers."""
    blocks: list[list[dict[str, Any]]] = []
    room = 0
    for column in listed[1:]:
        words = [*column["name"].split(), *column["cells"][:rows]]
        width = min(max(map(len, words)), 30) + 2
        if width > room:
            blocks.append([listed[0]])
            room = _PRINTED_WIDTH
        blocks[-1].append(column)
        room -= width
    return blocks
