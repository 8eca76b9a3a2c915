"""The runs themselves: as a table, as CSV, and in pairs of factors."""

from collections import Counter
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.api.findings import Findings
from rayfill.api.results import factor_attrs, stored_factors
from rayfill.plot import points, style
from rayfill.plot.page import charts
from rayfill.plot.page.columns import (
    LONGEST_TICK,
    MAX_COLUMNS,
    Column,
    RunColumns,
    leading,
    numbered,
)
from rayfill.plot.page.markup import count, defining, paragraph, section, table, tag
from rayfill.readers.write_table import csv_text

_PRINTED_CELLS = 2_500
_PRINTED_WIDTH = 88  # characters across a sheet
_PAIRED = 6
_DRAWN = 10_000
# In the order of the table's menu, which opens on the first that is still to be made.
_STATUSES = {
    "new": "A *new* run is proposed here.",
    "pending": "A *pending* one was planned before, and has no result yet.",
    "failed": "A *failed* one was tried, and gave no result.",
    "suspect": "A *suspect* one has a result that does not fit the others.",
    "done": "",
    "earlier": "An *earlier* one was given, and the new ones keep away from it.",
}


def next_status(found: Findings) -> str | None:
    """Of the runs that the reader is to make next, if there are any."""
    if found.evaluated:
        return None
    return next((status for status in ("new", "pending") if status in found.statuses), None)


def headline(found: Findings) -> str | None:
    counts, said = Counter(found.statuses), []
    if (status := next_status(found)) == "new":
        numbers = found.result["n"].values[found.statuses == status]
        first, last = f"{numbers[0]:,}", f"{numbers[-1]:,}"
        verb = "Take" if found.of_table else "Make"
        which = f"run {first}" if first == last else f"runs {first} to {last}"
        said.append(f"{verb} {which}{' next' if len(counts) > 1 else ''}.")
        if first != last and "block" not in found.result:
            said.append("Start from the top.")
    if waiting := counts["pending"]:
        which = count(waiting, "earlier run" if said else "run")
        said.append(f"{which} {'has' if waiting == 1 else 'have'} no result yet.")
    if counts["failed"]:
        said.append(f"{count(counts['failed'], 'run')} failed.")
    return " ".join(said) or None


def for_script(found: Findings, held: RunColumns) -> dict[str, Any]:
    frame = pd.DataFrame({j: pd.Series(c.values, dtype=object) for j, c in enumerate(held.columns)})
    frame = frame.set_axis([column.name for column in held.columns], axis=1)
    return {
        "columns": [{"name": c.name, "cells": c.cells, "axis": c.axis} for c in held.columns],
        "statuses": held.statuses,
        "groups": [status for status in _STATUSES if status in held.statuses],
        "opening": next_status(found),
        "csv": csv_text(pd.concat([frame, held.unlisted], axis=1)),
    }


def as_table(found: Findings, held: RunColumns) -> Element:
    """The script pages through all the rows. Paper, or a browser without it, gets the first."""
    listed, size, d = held.columns, len(held.positions), found.result.sizes["factor"]
    kinds, opening = set(held.statuses), next_status(found)
    said = [text for status, text in _STATUSES.items() if status in kinds and len(kinds) > 1]
    said = [" ".join(filter(None, said)).replace(" one ", " run ", int("new" not in kinds))]
    if any(column.name.startswith("Table row") for column in listed):
        said.append("The table's rows count from 1, below any header.")
    if "block" in found.result:
        said.append("The runs of one *block* are made together, as on one plate.")
    if any("inactive" in column.cells for column in listed if column.axis):
        said.append("A factor is *inactive* in a run to which it does not apply.")
    if size < found.size:
        said.append(f"The page and its download hold {size:,} of the {found.size:,} runs.")
    if d > MAX_COLUMNS:
        rest = "all" if len(held.unlisted) else "no more"
        said.append(f"The table shows {MAX_COLUMNS} of the {d:,} factors. The download has {rest}.")
    said.append("Long numbers are rounded here, but not in the download.")
    rows = sorted(range(size), key=lambda row: held.statuses[row] != opening)
    rows = rows[: max(25, _PRINTED_CELLS // len(listed))]
    sheets = [
        table([c.name for c in block], ([c.cells[i] for c in block] for i in rows), "numbers runs")
        for block in _blocks(listed, rows)
    ]
    note = None
    if len(rows) < size:
        note = paragraph(f"These are {len(rows):,} of the runs. A browser shows all {size:,}.")
    heading = "The runs to make" if kinds == {"new"} else "The next runs"
    return section(
        "runs",
        "The runs" if opening is None else heading,
        defining(" ".join(filter(None, said))),
        tag("div", id="paged"),
        tag("div", note, *sheets, id="printed"),
    )


def _blocks(listed: list[Column], rows: list[int]) -> list[list[Column]]:
    """The columns in groups that fit across a sheet, each after the runs' numbers."""
    blocks: list[list[Column]] = []
    room = 0
    for column in listed[1:]:
        words = [*column.name.split(), *(column.cells[i] for i in rows)]
        width = min(max(map(len, words)), 30) + 2
        if width > room:
            blocks.append([listed[0]])
            room = _PRINTED_WIDTH
        blocks[-1].append(column)
        room -= width
    return blocks


def _with_short_labels(
    found: Findings, result: xr.Dataset, shown: list[int]
) -> tuple[xr.Dataset, str]:
    """Long labels would squeeze a figure, so they are numbered. The text has them in full."""
    factors, key = list(stored_factors(result)), ""
    for j in shown:
        factor, note = factors[j], ""
        if any(isinstance(x, str) and len(x) > LONGEST_TICK for x in factor.labels):
            numbers, note = numbered(list(map(str, factor.labels)))
            factor = replace(factor, labels=tuple(numbers))
        factors[j] = replace(factor, time_format=found.time_formats.get(factor.name, ""))
        if note or style.shown(factor.name) != factor.name:
            key += f" In full: {factor.name}{note}."
    return result.assign_attrs(factor_attrs(tuple(factors))), key


def in_pairs(found: Findings) -> Element:
    result, d, holes = found.result, found.result.sizes["factor"], found.coverage
    n = min(found.size, _DRAWN)
    shown = leading(found, _PAIRED)
    result, key = _with_short_labels(found, result.isel(n=slice(n)), shown)
    if found.given == found.size:
        result = result.drop_vars("given")
    some = ""
    if n < found.size:
        some = f" These are the first {n:,} runs; {found.size - n:,} are left out."
    squares = " Earlier runs are squares." if 0 < found.given < found.size else ""
    if d == 2:
        quality = None
        if holes is not None and n in holes.sizes and 0 < holes.radii[-1] < np.inf:
            quality = holes.quality
        bare = result.drop_vars("hole", errors="ignore")
        figure = points.design(bare, quality, domain=found.domain)
        figure.axes[0].set_title("")
        figure.set_size_inches(*(figure.get_size_inches() - (points.SIDE - charts.PHONE)))
        caption = "Each blue dot is a run."
        if quality is not None:
            caption += (
                " The star is the largest hole, and any circles have its size as their radius."
            )
    else:
        names = result["factor"].values[shown].tolist()
        figure = points.pairs(result, names)
        caption = "The bars count the runs along the factor."
        if d > 1:
            caption = (
                "Each panel shows every run as a dot, by two factors. Dark dots are early runs. "
                "The bars count the runs along one factor."
            )
        if d > _PAIRED:
            which = "most important" if found.summary and found.summary.optima else "first"
            caption += f" These are the {which} {_PAIRED} of the {d:,} factors."
    picture = charts.picture(figure, caption + squares + some + key, "wide" if d > 2 else "")
    return section("pairs", "Where the runs lie", picture, tag("div", id="any-pair"))
