"""Rows that are no data: totals, means and the like, repeated headers, and remarks at the end.

A word alone proves little. SD is also a state, Max a person, and mean a kind of pooling. So a
row is left out when its numbers agree with its word, or when a plain word closes the table.
"""

import re
import string
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from decimal import Decimal
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from rayfill.arrays import Floats
from rayfill.readers import cell_text
from rayfill.readers.header_rows import is_like_data
from rayfill.readers.sources import FileSource, FrameSource, Source
from rayfill.work import log

_STATISTICS: dict[str, Callable[[Floats], float]] = {
    "sum": np.sum,
    "mean": np.mean,
    "sd": lambda x: x.std(ddof=1),
    "population sd": np.std,
    "min": np.min,
    "max": np.max,
    "count": len,
    "median": np.median,
    "variance": lambda x: x.var(ddof=1),
    "population variance": np.var,
    "standard error": lambda x: x.std(ddof=1) / len(x) ** 0.5,
    "cv": lambda x: x.std(ddof=1) / x.mean(),
    "percent cv": lambda x: 100 * x.std(ddof=1) / x.mean(),
    "range": np.ptp,
    "q1": lambda x: np.quantile(x, 0.25),
    "q3": lambda x: np.quantile(x, 0.75),
}
_SPREADS = ("sd", "population sd", "variance", "population variance", "standard error")
# What a word may stand for: the words that mean little else, then those that are also names.
_VOCABULARY = {
    ("sum", "mean"): (
        "total totals subtotal totale totali totaal totalt totales totaux summe gesamt insgesamt "
        "gesamtsumme zwischensumme gesamtergebnis somme razem celkem toplam yhteensa osszesen "
        "итого всего сумма 合计 总计 小计 合計 小計 総計 總計 합계",
        "sum suma soma somma summa som all overall ergebnis σ",
    ),
    ("mean", "median"): (
        "mean means average averages avg median mittelwert durchschnitt moyenne mediane mediana "
        "promedio gemiddelde mediaan medelvarde gennemsnit gjennomsnitt keskiarvo srednia prumer "
        "ortalama atlag среднее медиана 平均 平均值 平均値 均值 中位数 中央値 평균",
        "media moy mw mittel medel ave av gem ø ⌀",
    ),
    (*_SPREADS, "cv", "percent cv", "range"): (
        "stdev stddev stdevp deviation variance standardabweichung stabw stdabw varianz ecart "
        "ecarttype desviacion desvio desvpad desvest deviazione varianza standaarddeviatie "
        "standaardafwijking standardavvikelse odchylenie отклонение "
        "标准差 標準偏差 標準差 표준편차",
        "sd std se sem stderr dev var cv rsd range de dp ds et s σ",
    ),
    ("min",): ("minimum minimo минимум 最小 最小值 最小値", "min мин"),
    ("max",): ("maximum maximo massimo максимум 最大 最大值 最大値", "max maks макс"),
    ("count",): ("", "count n anzahl nombre aantal antal"),
    ("q1", "median", "q3"): ("quartile percentile skewness kurtosis", "iqr ci mode"),
}
_FILLERS = (
    "grand sub standard st error err value wert general generale type sous estandar tipica padrao "
    "standardowe стандартное of the column arithmetic"
)
_TO_SPACES = str.maketrans(
    dict.fromkeys(string.punctuation + string.digits + "\0", " ") | {".": ""}
)
_REMARK = re.compile(
    r"[*#†].*|.*:.*|(\S+\s+){2}.*|(notes?|source|end|summary|statisti\w+)\b.*", re.I | re.S
)
_COLUMNS = 24  # at each end of a wide table, enough to judge its rows by
_TAIL = 8  # rows at the end that may be summaries without a word
_ABOVE = 50  # rows that show what the labels of data are like
_FEW = 5  # rows of data, below which only a word and its numbers together are believed


class _Word(NamedTuple):
    label: str
    statistics: tuple[str, ...]
    alone: bool  # "Mean", and not "North mean"
    plain: bool  # alone, and means little else


def without_summaries(source: Source, labels: Collection[object] = ()) -> Source:
    """The table less the rows that are no data, with a note. `labels` are known to be data."""
    remarks = partial(_remarks, labels=labels)
    for find, what in (
        (_repeated_headers, "the header again"),
        (remarks, "a remark"),
        (partial(_summaries, labels=labels), "a summary of other rows, such as a total or a mean"),
        (remarks, "a remark"),  # the heading of those summaries
    ):
        if source.shape[0] > 2 and (found := find(source)):
            rows = [
                source.row_name(row) + (f" ({found[row][:40]!r})" if found[row] else "")
                for row in sorted(found)[:10]
            ]
            more = f" and {len(found) - 10:,} more" if len(found) > 10 else ""
            log.warning(f"Left out {', '.join(rows)}{more} of {source.name}: {what}.")
            source = source.without(list(found))
    return source


def _columns(source: Source) -> list[int]:
    columns = range(source.shape[1])
    return sorted({*columns[:_COLUMNS], *columns[-_COLUMNS:]})


def _repeated_headers(source: Source) -> dict[int, str]:
    """As where files were joined."""
    header = source.header or []
    named = [j for j in _columns(source) if header and header[j]]
    named = named[1:] if len(named) > 2 else named  # above summaries, the first is left empty
    if len(named) < 2 or not all(header[j] in source.words(j) for j in named):
        return {}
    if all(cell_text.is_value(header[j]) for j in named):
        return {}
    same = np.logical_and.reduce([source.cells(j).isin([header[j]]) for j in named])
    return dict.fromkeys(np.flatnonzero(same).tolist(), "")


def _remarks(source: Source, labels: Collection[object]) -> dict[int, str]:
    """Lines of text under the table. A sample whose values are all missing is not one."""
    count, width = source.shape
    if width < 2 or not any(source.words(j) for j in _columns(source)):
        return {}
    rows = range(max(count - _TAIL, 1), count)
    columns = [source.bottom(j, len(rows)) for j in _columns(source)]
    found: dict[int, str] = {}
    for row, *cells in reversed([*zip(rows, *columns, strict=True)]):
        if source.left_out[row]:
            continue
        filled = [cell.strip() for cell in cells if cell.strip()]
        if len(filled) != 1 or filled[0] in labels or cell_text.is_value(filled[0]):
            break
        found[row] = filled[0]
    for row in sorted(found):
        if _follows_a_gap(source, row) or _REMARK.fullmatch(found[row]):
            break
        del found[row]
    return found if len(found) < len(rows) else {}


def _follows_a_gap(source: Source, row: int) -> bool:
    if not isinstance(source, FileSource):
        return False
    return bool(source.row_numbers[row] > source.row_numbers[row - 1] + 1)


def _lacks_a_name(source: Source, row: int) -> bool:
    """Whether the first cell of a row near the end is empty, unlike those above it."""
    *above, cell = source.bottom(0, source.shape[0] - row + _FEW)[: _FEW + 1]
    return all(map(str.strip, above)) and not cell.strip()


def _tokens(text: str) -> list[str]:
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return text.translate(_TO_SPACES).casefold().split()


@cache
def _known() -> dict[str, tuple[tuple[str, ...], bool]]:
    """For each word: its statistics, and whether it means little else."""
    known: dict[str, tuple[tuple[str, ...], bool]] = {}
    for statistics, (plain, others) in _VOCABULARY.items():
        for word in _tokens(f"{plain} {others}"):
            earlier = known[word][0] if word in known else ()
            known[word] = (*earlier, *statistics), word in _tokens(plain)
    return known


def _word(label: object) -> _Word | None:
    if not isinstance(label, str) or len(label := label.strip()) > 60:
        return None
    if re.fullmatch(r"(25|50|75) ?%", label):  # from DataFrame.describe
        return _Word(label, ("q1", "median", "q3"), True, False)
    text = re.sub(r"(?i)\(.*\)|\[.*\]|95 ?%", "", re.sub("(?i)standard error", "sem", label))
    known, tokens = _known(), _tokens(text)
    words = [token for token in tokens if token in known]
    if not words:
        return None
    statistics = tuple(name for word in words for name in known[word][0])
    plain = any(known[word][1] for word in words)
    alike = len({known[word][0] for word in words}) == 1  # Total N is nitrogen
    if alike and not re.search(r"\d", text) and set(tokens) <= {*words, *_tokens(_FILLERS)}:
        return _Word(label, statistics, True, plain)
    if plain or (len(tokens) > 1 and len(words[0]) > 1):
        return _Word(label, statistics, False, False)
    return None


def _worded_rows(source: Source) -> dict[int, _Word]:
    """The rows with a cell that names a statistic."""
    columns = []
    for j in _columns(source):
        # Single letters begin too many identifiers, and never close a table alone.
        if any(len(x) > 1 or not x.isascii() for x in _known().keys() & _tokens(source.words(j))):
            columns.append(source.cells(j))
    if isinstance(source, FrameSource) and source.frame.index.dtype.kind in "OU":
        index = source.frame.index
        columns += [pd.Series(index.get_level_values(level)) for level in range(index.nlevels)]
    found: dict[int, _Word] = {}
    for cells in columns:
        strings = [cell if isinstance(cell, str) else "" for cell in cells.tolist()]
        words = {label: word for label in set(strings) if (word := _word(label))}
        if not any(word.label[0].isalpha() for word in words.values()):
            continue
        rows = {row: words[label] for row, label in enumerate(strings) if label in words}
        # Where such words are most of a column they are its categories, as is 25% among shares.
        if 4 * len(rows) < 3 * len(strings):
            shares = sum(label.endswith("%") for label in strings) > 3
            found = {r: x for r, x in rows.items() if not (shares and x.label[-1] == "%")} | found
    return found


class _Numbers:
    """A table's numbers, and whether a row of them is a statistic of other rows."""

    def __init__(self, source: Source, suspects: list[int]) -> None:
        self.count = source.shape[0]
        self._data = ~source.left_out
        self._data[suspects] = False
        self._candidates = _columns(source)
        self._column = cache(source.rough_numbers)
        self._statistic = cache(self._compute)

    def _compute(self, column: int, name: str, start: int, stop: int) -> float:
        values = self._column(column)
        assert values is not None
        values = values[start:stop][self._data[start:stop] & np.isfinite(values[start:stop])]
        if len(values) < (2 if name in _SPREADS or "cv" in name else 1):
            return np.nan
        with np.errstate(all="ignore"):
            return float(_STATISTICS[name](values))

    def cells(self, row: int) -> Iterator[tuple[int, float]]:
        for j in self._candidates:
            if (values := self._column(j)) is not None and np.isfinite(values[row]):
                yield j, float(values[row])

    def _matches(self, column: int, value: float, names: Sequence[str], span: range) -> bool:
        slack = max(_rounding(value), 1e-3 * abs(value))
        found = (self._statistic(column, name, span.start, span.stop) for name in names)
        return any(abs(value - statistic) <= slack for statistic in found)

    def agree(self, row: int, names: Sequence[str], span: range) -> bool:
        """Whether most of the row's numbers are one of these statistics of the `span` of rows."""
        votes = [self._matches(j, value, names, span) for j, value in self.cells(row)]
        return 2 * sum(votes) > len(votes) or sum(votes) >= 2 or not votes

    def all_agree(self, row: int, names: Sequence[str], span: range) -> bool:
        return all(self._matches(j, value, names, span) for j, value in self.cells(row))

    def betray(self, row: int, span: range, apart: bool) -> bool:
        """Whether a row is a statistic too exactly for chance, in two columns or more.

        A mean counts only in a row that stands `apart`, since a design may end with its centroid.
        """
        if self.all_agree(row, ["sum"], span):
            tops = [
                (self._statistic(j, "max", span.start, span.stop), x) for j, x in self.cells(row)
            ]
            if sum(x > 2 * top > 0 for top, x in tops) > 1:
                return True
        if self.all_agree(row, ["sd"], span) or (apart and self.all_agree(row, ["mean"], span)):
            return len({x for _, x in self.cells(row) if _rounding(x) < 0.005 * abs(x)}) > 1
        return False


def _rounding(value: float) -> float:
    """Half of the last place that a number shows."""
    places = Decimal(repr(value)).normalize().as_tuple().exponent
    return 0.501 * 10.0 ** min(int(places), 0)


def _summaries(source: Source, labels: Collection[object]) -> dict[int, str]:
    words = {row: word for row, word in _worded_rows(source).items() if word.label not in labels}
    data = source.shape[0] - len(words)
    found: set[int] = set()
    if words and data > 1:
        found = _confirmed(words, _Numbers(source, list(words)))
        if data >= _FEW:
            found |= _closing(source, words, found)
    if source.header:
        found |= _unworded(source, found)
    if found and 0 < source.shape[0] - 1 - max(found) < 3:
        source.note(
            "summary",
            f"In {source.name}, {source.row_name(max(found) + 1)} follows a summary, so it could "
            "be one too, or a sample. It was kept as a sample.",
        )
    return {row: words[row].label if row in words else "" for row in found}


def _confirmed(words: dict[int, _Word], numbers: _Numbers) -> set[int]:
    """The rows of each label that agree, every time, with the table or with their group."""
    everything, groups = range(numbers.count), {}
    start, above = 0, range(0)
    for row in sorted(words):
        above = range(start, row) if row > start else above
        groups[row], start = above, row + 1
    rows_of = defaultdict(list)
    for row, word in words.items():
        rows_of[word.label].append(row)

    def agrees(row: int) -> bool:
        if not words[row].plain and not any(numbers.cells(row)):
            return False
        # Among coarse numbers, a sample called Max may well have some of the largest.
        if not words[row].plain and set(words[row].statistics) <= {"min", "max"}:
            beside = row - 1 in words or row + 1 in words or row == numbers.count - 1
            if not beside:
                return False
        spans = [groups[row], everything] if len(groups[row]) > 1 else [everything]
        if words[row].plain or "sum" in words[row].statistics:
            spans.append(groups[row])  # a group of one has a total too
        return any(numbers.agree(row, words[row].statistics, span) for span in spans)

    return {row for rows in rows_of.values() if all(map(agrees, rows)) for row in rows}


def _has_labels(source: Source, row: int, words: dict[int, _Word]) -> bool:
    """Whether a row near the end has an id or a category like those of the data above it."""
    first = max(row - _ABOVE, 0)
    columns = [source.bottom(j, source.shape[0] - first) for j in _columns(source)]
    rows = dict(enumerate(([*map(str.strip, x)] for x in zip(*columns, strict=True)), first))
    return is_like_data(rows[row], [rows[i] for i in range(first, row) if i not in words])


def _closing(source: Source, words: dict[int, _Word], confirmed: set[int]) -> set[int]:
    """The last rows, from the first that is surely a summary, though they may be out of date."""
    end = start = len(source.left_out) - int(np.argmin(source.left_out[::-1]))
    while start - 1 in words:
        start -= 1
    counts = Counter(word.label for word in words.values())
    for row in range(start, end):
        if row not in confirmed and counts[words[row].label] > 1:
            start = row + 1  # a category
    while start < end and start not in confirmed:
        if words[start].plain and not _has_labels(source, start, words):
            break
        start += 1
    found = set(range(start, end))
    for row in range(end - _TAIL, end):  # such as 95% CI, between a mean and something unknown
        follows = row - 1 in confirmed or row - 1 in found
        if follows and row in words and words[row].alone and counts[words[row].label] == 1:
            found.add(row)
    for row, word in words.items():
        suspect = word.plain or (word.alone and row >= end - _TAIL)
        if suspect and counts[word.label] == 1 and row not in confirmed and row not in found:
            source.note(
                "summary",
                f"{word.label!r} in {source.row_name(row)} of {source.name} could be a summary or "
                "a sample. Its numbers do not follow from the others, so it was kept as a sample.",
            )
    return found


def _unworded(source: Source, found: set[int]) -> set[int]:
    """Last rows that are statistics of those above, under no word or an unknown one."""
    numbers = _Numbers(source, list(found))
    tail = range(max(numbers.count - _TAIL, _FEW), numbers.count)
    for start in tail:
        rows = [
            row for row in tail if row >= start and row not in found and any(numbers.cells(row))
        ]
        above, apart = range(start), _follows_a_gap(source, start) or _lacks_a_name(source, start)
        if (start in found or any(numbers.betray(row, above, apart) for row in rows)) and all(
            any(numbers.all_agree(row, [name], above) for name in _STATISTICS) for row in rows
        ):
            return set(rows)
    return set()
