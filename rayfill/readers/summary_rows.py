"""Rows that summarise other rows: totals, subtotals, means and the like.

A row is left out only if its numbers are a statistic of other rows, beyond what chance would
give. If they are that statistic but chance could explain it, the user must decide. A row that
only has such a label stays, with a note.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Set
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Bools, Ints
from rayfill.errors import InputError
from rayfill.readers.cell_text import UNSAVED
from rayfill.readers.sources import Source
from rayfill.readers.summary_labels import SummaryLabel, labelled_rows
from rayfill.readers.summary_statistics import (
    STATISTICS,
    SUSPICIOUS,
    WEAK,
    Match,
    Numbers,
    Summarised,
    joint_p_value,
)
from rayfill.work import log

_SIGNIFICANT = 2e-4  # the p-value below which a row with such a label is a summary
_SIGNIFICANT_UNLABELLED = 1e-6  # stricter, since every table is tested
_TAIL = 8  # rows at the end that may be summaries without a label
_FEW = 5  # rows of data that those need
_TRIES = 8  # failures, after which a recurring word is tested only at the end of the table


class _Findings(NamedTuple):
    certain: Set[int] = frozenset()
    doubtful: Set[int] = frozenset()  # their numbers fit, but chance could explain that
    named: Set[int] = frozenset()  # their label suggests a summary
    summed: Set[int] = frozenset()  # of those, the ones that a total or a mean counts as data


def find_summaries(
    source: Source, choice: str | None, levels: Collection[object]
) -> dict[int, str]:
    """The rows to leave out, with their labels.

    `choice` is the user's `summaries`. `levels` are labels that are known to be data.
    """
    if choice == "keep":
        return {}
    labels = {row: x for row, x in labelled_rows(source).items() if x.text not in levels}
    numbers = Numbers(source)
    certain, doubtful, named, summed = _LabelledRows(source, numbers, labels).findings()
    if source.header:
        last = _unlabelled(source, numbers, certain)
        certain, doubtful = certain | last.certain, doubtful | last.doubtful

    def texts(rows: Iterable[int]) -> dict[int, str]:
        return {row: labels[row].text if row in labels else "" for row in rows}

    if choice == "drop":
        certain = certain | doubtful | (named - summed)
    if doubtful := doubtful - certain:
        raise InputError(
            f"In {source.name}, {source.listed(texts(doubtful))} could be a summary of other rows "
            "or a sample, and the numbers cannot tell which. Give --summaries keep or --summaries "
            "drop. In Python, give summaries='keep' or 'drop' to Table; initial= and other "
            "points also take a Table."
        )
    _note_kept(source, texts(named - certain), certain)
    return texts(certain)


def _note_kept(source: Source, named: dict[int, str], summaries: Set[int]) -> None:
    if named:
        log.warning(
            f"In {source.name}, {source.listed(named)} is named like a statistic, but its numbers "
            "do not show it to be one, so it was kept as a sample; see --summaries (summaries=)."
        )
    if summaries and 0 < source.shape[0] - 1 - max(summaries) < 3:
        log.warning(
            f"In {source.name}, {source.row_name(max(summaries) + 1)} follows a summary, so it "
            "could be one too, or a sample. It was kept as a sample."
        )


class _LabelledRows:
    """Tests the rows whose label names a statistic, from the top down."""

    def __init__(self, source: Source, numbers: Numbers, labels: dict[int, SummaryLabel]) -> None:
        self._source, self._numbers, self._labels = source, numbers, labels
        self._counts = Counter(label.text for label in labels.values())
        self._matches: dict[int, Match] = {}
        self._labelled = source.left_out.copy()
        self._labelled[list(labels)] = True
        self._agreeing = source.left_out.copy()
        self._summed = np.zeros(source.shape[0], dtype=bool)  # a total or a mean includes them
        failures: Counter[object] = Counter()
        for row, label in labels.items():
            if failures[_kind(label)] < _TRIES or self._is_near_the_end(row):
                self._matches[row] = self._test(row)
                self._agreeing[row] = self._matches[row].agrees
                failures[_kind(label)] += not self._matches[row].agrees

    def _is_near_the_end(self, row: int) -> bool:
        return row >= self._source.shape[0] - _TAIL

    def _test(self, row: int) -> Match:
        statistics, best, best_rows = self._labels[row].statistics, Match(), np.arange(0)
        if not any(self._numbers.in_row(row)):
            return Match(1, 1, 0.0) if self._has_formulas(row) else best
        tried: list[Ints] = []
        for rows in self._ranges(row):
            if not len(rows) or any(np.array_equal(rows, other) for other in tried):
                continue
            tried.append(rows)
            match = Summarised(self._numbers, rows).match(row, statistics)
            if (match.agrees, -match.p_value) > (best.agrees, -best.p_value):
                best, best_rows = match, rows
            if match.complete and match.p_value < WEAK:
                break
        if best.agrees and statistics[0] in ("sum", "mean"):
            self._summed[best_rows] = True
        return best

    def _has_formulas(self, row: int) -> bool:
        """Whether a row has formulas with no saved values, under columns of numbers."""
        source = self._source
        columns = (j for j in source.outer_columns if UNSAVED in source.words(j))
        unsaved = (j for j in columns if source.cells(j).iloc[row] == UNSAVED)
        return any(self._numbers.column(j) is not None for j in unsaved)

    def _ranges(self, row: int) -> Iterator[Ints]:
        """The rows that `row` may summarise: its group, or the whole table.

        Other labelled rows may be samples, or summaries that are out of date, so try both.
        """
        label = self._labels[row]
        whole = self._counts[label.text] == 1 or self._is_near_the_end(row)
        for excluded in (self._agreeing, self._labelled):
            group = _group_above(row, excluded)
            if len(group) > 1 or label.unambiguous or "sum" in label.statistics:
                yield group
            if whole:
                others = ~excluded
                others[row : _block(row, self._labels).stop] = False
                yield np.flatnonzero(others)

    def findings(self) -> _Findings:
        certain = self._significant()
        doubtful = {row for row in self._matches if self._is_doubtful(row)}
        named = {row for row, label in self._labels.items() if label.suggestive}
        for row in {row for start in certain for row in _block(start, self._labels)} - certain:
            # It stands among summaries, and they do not count it as data.
            if row in named and not self._summed[row]:
                (doubtful if any(self._numbers.in_row(row)) else certain).add(row)
        return _Findings(certain, doubtful, named, {row for row in named if self._summed[row]})

    def _significant(self) -> set[int]:
        """Rows pool their evidence with their neighbours, and with those of the same word."""
        kinds = defaultdict(list)
        for row in self._matches:
            kinds[_kind(self._labels[row])].append(row)
        agreeing = {row for row, match in self._matches.items() if match.agrees}
        found: set[int] = set()
        for rows in (*kinds.values(), *{_block(row, agreeing) for row in agreeing}):
            fitting = agreeing.intersection(rows)
            # A row that repeats another's numbers adds no evidence.
            distinct = {tuple(self._numbers.in_row(row)): row for row in fitting}.values()
            p_value = joint_p_value(self._matches[row].p_value for row in distinct)
            if p_value * min(math.comb(len(rows), len(fitting)), 10**100) < _SIGNIFICANT:
                found |= fitting
        return found

    def _is_doubtful(self, row: int) -> bool:
        label, match = self._labels[row], self._matches[row]
        count = self._counts[label.text]
        if match.p_value * count < SUSPICIOUS:
            return True
        if not match.complete or not (label.alone or label.unambiguous):
            return False
        if count > 1:
            same = (other for other, x in self._labels.items() if x.text == label.text)
            return all(self._agreeing[other] for other in same)
        # A lone Max with top marks, among samples, is a sample.
        among_samples = len(_block(row, self._labels)) == 1 and not self._labelled[row:].all()
        return label.unambiguous or match.p_value < WEAK or not among_samples


def _kind(label: SummaryLabel) -> object:
    return label.statistics, label.alone


def _block(row: int, rows: Collection[int]) -> range:
    """The run of consecutive `rows` around `row`, as far as a block of summaries could reach."""
    start, stop = row, row + 1
    while start - 1 in rows and row - start < len(STATISTICS):
        start -= 1
    while stop in rows and stop - row < len(STATISTICS):
        stop += 1
    return range(start, stop)


def _group_above(row: int, excluded: Bools) -> Ints:
    """The nearest run of rows above `row` that are not excluded."""
    while row and excluded[row - 1]:
        row -= 1
    above = excluded[:row][::-1]
    length = int(above.argmax()) if row else 0  # 0 if none is excluded
    return np.arange(row - length if length else 0, row)


def _unlabelled(source: Source, numbers: Numbers, summaries: Set[int]) -> _Findings:
    """Last rows that are statistics of those above, with no label or an unknown one."""
    data = ~source.left_out
    data[list(summaries)] = False
    tail = range(max(source.shape[0] - _TAIL, _FEW), source.shape[0])
    for start in tail:
        rows = [row for row in tail if row >= start and data[row] and any(numbers.in_row(row))]
        if not rows:
            break
        above = Summarised(numbers, np.flatnonzero(data[:start]))
        apart = source.follows_empty_row(start) or _lacks_label(source, start)
        # A mean counts only in a row that stands apart, since a design may end with its centroid.
        telling = ["sum", "sd", "mean"] if apart else ["sum", "sd"]
        if start in summaries:
            telling = list(STATISTICS)
        best = min((_as_statistic(above, row, telling) for row in rows), key=lambda x: x.p_value)
        if not best.complete or not all(_as_statistic(above, x, STATISTICS).complete for x in rows):
            continue
        limit = _SIGNIFICANT if apart or start in summaries else _SIGNIFICANT_UNLABELLED
        if best.p_value < limit and (best.matched > 1 or apart or start in summaries):
            return _Findings(certain=set(rows))
        if best.p_value < (WEAK if apart else _SIGNIFICANT) and (best.matched > 1 or apart):
            return _Findings(doubtful=set(rows))
    return _Findings()


def _as_statistic(above: Summarised, row: int, statistics: Collection[str]) -> Match:
    """The best match of a row with one statistic in all of its columns."""
    matches = [above.match(row, [x]) for x in statistics if above.matches_everywhere(row, x)]
    best = min(matches, key=lambda match: match.p_value, default=Match())
    return best._replace(p_value=min(len(statistics) * best.p_value, 1.0))


def _lacks_label(source: Source, row: int) -> bool:
    """Whether the first cell of a row near the end is empty, unlike those above it."""
    *above, cell = source.bottom(0, source.shape[0] - row + _FEW)[: _FEW + 1]
    return all(map(str.strip, above)) and not cell.strip()
