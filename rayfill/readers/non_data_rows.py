"""Rows in a table's body that are not data: repeated headers, summaries and footnotes."""

import re
from collections.abc import Collection
from functools import partial
from typing import TypeVar

import numpy as np

from rayfill.readers import cell_text
from rayfill.readers.sources import Source
from rayfill.readers.summary_rows import find_summaries
from rayfill.work import log

_PROSE = re.compile(
    r"[*#†].*|.*:.*|(\S+\s+){2}.*|(notes?|source|end|summary|statisti\w+)\b.*", re.I | re.S
)
_TAIL = 8  # rows at the end that may be footnotes
_ABOVE = 50  # rows that show what the data is like

AnySource = TypeVar("AnySource", bound=Source)


def drop_non_data_rows(
    source: AnySource, summaries: str | None, levels: Collection[object]
) -> AnySource:
    """The table without those rows, with a note. `levels` are labels that are known to be data."""
    footnotes = partial(_footnotes, levels=levels)
    for find, what in (
        (_repeated_headers, "the header again"),
        (footnotes, "a remark"),
        (
            partial(find_summaries, choice=summaries, levels=levels),
            "a summary of other rows, such as a total or a mean; --summaries keep (summaries=) "
            "overrides",
        ),
        (footnotes, "a remark"),  # the heading of those summaries
    ):
        if source.shape[0] > 2 and (found := find(source)):
            log.warning(f"Left out {source.listed(found)} of {source.name}: {what}.")
            source = source.without(list(found))
    return source


def _repeated_headers(source: Source) -> dict[int, str]:
    """Files that were joined have a header each. A sample may also have the labels that its
    columns are named after, as in the columns treated and male."""
    header = source.header or []
    named = [j for j in source.outer_columns if header and header[j]]
    compared = named[1:] if len(named) > 2 else named  # above summaries, the first is left empty
    if len(compared) < 2 or not all(header[j] in source.words(j) for j in compared):
        return {}
    if all(cell_text.is_value(header[j]) for j in compared):
        return {}
    equal = {j: source.cells(j).isin([header[j]]).to_numpy() for j in named}
    same = np.logical_and.reduce([equal[j] for j in compared])
    if not same.any():
        return {}
    numeric = {j: values for j in named if (values := source.lenient_numbers(j)) is not None}
    for j, values in numeric.items():
        same &= equal[j] | np.isnan(values)
    rows = dict.fromkeys(np.flatnonzero(same).tolist(), "")
    if rows and not numeric and any((equal[j] & ~same).any() for j in named):
        log.warning(
            f"In {source.name}, {source.listed(rows)} is like the header, but other rows have such "
            "labels too, so it was kept as a sample; if it is a header, remove it."
        )
        return {}
    return rows


def _footnotes(source: Source, levels: Collection[object]) -> dict[int, str]:
    """Last rows that hold one cell of text, and are set apart or unlike the data above."""
    count, columns = source.shape[0], source.outer_columns
    if len(columns) < 2 or not any(source.words(j) for j in columns):
        return {}
    last = range(max(count - _ABOVE, 0), count)
    cells = zip(last, *(source.bottom(j, len(last)) for j in columns), strict=True)
    rows = {row: [*map(str.strip, texts)] for row, *texts in cells if not source.left_out[row]}
    lone: dict[int, str] = {}
    for row in reversed(rows):
        filled = [*filter(None, rows[row])]
        if len(filled) != 1 or filled[0] in levels or cell_text.is_value(filled[0]):
            break
        lone[row] = filled[0]
    if len(lone) >= min(_TAIL, count - 1):
        return {}
    data = [texts for row, texts in rows.items() if row not in lone]
    for row in sorted(lone):
        if source.follows_empty_row(row) or _is_footnote(rows[row], data):
            break
        del lone[row]
    return lone


def _is_footnote(cells: list[str], data: list[list[str]]) -> bool:
    """Whether a row's only cell is prose, and not a name such as those above it."""
    column, text = next((j, cell) for j, cell in enumerate(cells) if cell)
    if not _PROSE.fullmatch(text):
        return False
    if any(sum(map(bool, row)) == 1 and row[column] for row in data):
        return False  # other samples have nothing but a name too
    return all(_form(row[column]) != _form(text) for row in data)


def _form(text: str) -> tuple[bool, ...]:
    return bool(_PROSE.fullmatch(text)), ":" in text, text.startswith(tuple("*#†"))
