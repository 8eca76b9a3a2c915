"""Labels that name a statistic, such as Total, Mittelwert or SD.

A label only says which statistic to test for. SD is also a state, and Total a firm.
"""

import re
import string
import unicodedata
from collections import Counter
from functools import cache
from typing import NamedTuple

import pandas as pd

from rayfill.readers.frame_source import FrameSource
from rayfill.readers.sources import Source

_SPREADS = ("sd", "population sd", "variance", "population variance", "standard error")
_QUARTILES = ("q1", "median", "q3")
# The statistics that words stand for, the usual one first. Each entry has the words that mean
# little else, then those that are also names.
_VOCABULARY: dict[tuple[str, ...], tuple[str, str]] = {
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
    (*_SPREADS, "cv", "percent cv"): (
        "stdev stddev stdevp deviation variance standardabweichung stabw stdabw varianz ecart "
        "ecarttype desviacion desvio desvpad desvest deviazione varianza standaarddeviatie "
        "standaardafwijking standardavvikelse odchylenie отклонение "
        "标准差 標準偏差 標準差 표준편차",
        "sd std se sem stderr dev var cv rsd de dp ds et s σ",
    ),
    ("min",): ("minimum minimo минимум 最小 最小值 最小値", "min мин"),
    ("max",): ("maximum maximo massimo максимум 最大 最大值 最大値", "max maks макс"),
    ("count",): ("", "count n anzahl nombre aantal antal"),
    _QUARTILES: ("quartile percentile", ""),
    ("range", "iqr"): ("", "range iqr"),
    ("t interval", "normal interval"): ("", "ci"),
    ("mode",): ("", "mode"),
    ("skewness",): ("skewness", ""),
    ("kurtosis",): ("kurtosis", ""),
}
_FILLERS = (
    "grand sub standard st error err value wert general generale type sous estandar tipica padrao "
    "standardowe стандартное of the column arithmetic"
)
_TO_SPACES = str.maketrans(
    dict.fromkeys(string.punctuation + string.digits + "\0", " ") | {".": ""}
)


class SummaryLabel(NamedTuple):
    text: str
    statistics: tuple[str, ...]
    alone: bool  # "Mean", and not "North mean"
    unambiguous: bool  # "Mean" or "North mean", and not "SD" or "Total N"
    category: bool = False  # it recurs, like the other labels in its column

    @property
    def suggestive(self) -> bool:
        """Whether a reader might take the row for a summary by this label alone."""
        return (self.alone or self.unambiguous) and not self.category


def labelled_rows(source: Source) -> dict[int, SummaryLabel]:
    """The rows that have a cell, or an index label, that names a statistic."""
    columns = []
    for j in source.outer_columns:
        # Single letters begin too many identifiers to be worth a search.
        if any(len(x) > 1 or not x.isascii() for x in _known().keys() & _tokens(source.words(j))):
            columns.append(source.cells(j))
    if isinstance(source, FrameSource) and source.frame.index.dtype.kind in "OU":
        index = source.frame.index
        columns += [pd.Series(index.get_level_values(level)) for level in range(index.nlevels)]
    found: dict[int, SummaryLabel] = {}
    for cells in columns:
        found = _in_column([x if isinstance(x, str) else "" for x in cells.tolist()]) | found
    return {row: found[row] for row in sorted(found) if not source.left_out[row]}


def _in_column(cells: list[str]) -> dict[int, SummaryLabel]:
    counts = Counter(cells)
    labels = {
        cell: label._replace(category=count > 1 and 2 * len(counts) <= len(cells))
        for cell, count in counts.items()
        if (label := _parse(cell.strip()))
    }
    if not any(label.text[0].isalpha() for label in labels.values()):
        return {}
    # Where such words are most of a column, they are its categories.
    if 4 * sum(counts[cell] for cell in labels) >= 3 * len(cells):
        return {}
    if sum(cell.endswith("%") for cell in cells) > 3:  # then 25% is a value, and no quartile
        labels = {cell: label for cell, label in labels.items() if not label.text.endswith("%")}
    return {row: labels[cell] for row, cell in enumerate(cells) if cell in labels}


def _parse(text: str) -> SummaryLabel | None:
    if len(text) > 60:
        return None
    if re.fullmatch(r"(25|50|75) ?%", text):  # from DataFrame.describe
        return SummaryLabel(text, _QUARTILES, alone=True, unambiguous=False)
    bare = re.sub(r"(?i)\(.*\)|\[.*\]|95 ?%", "", re.sub("(?i)standard error", "sem", text))
    known, tokens = _known(), _tokens(bare)
    words = [token for token in tokens if token in known]
    if not words:
        return None
    statistics = tuple(dict.fromkeys(name for word in words for name in known[word][0]))
    unambiguous = any(known[word][1] for word in words)
    one_meaning = len({known[word][0] for word in words}) == 1  # Total N is nitrogen
    if one_meaning and not re.search(r"\d", bare) and set(tokens) <= {*words, *_tokens(_FILLERS)}:
        return SummaryLabel(text, statistics, True, unambiguous)
    if unambiguous or (len(tokens) > 1 and len(words[0]) > 1):
        return SummaryLabel(text, statistics, False, unambiguous and one_meaning)
    return None


def _tokens(text: str) -> list[str]:
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return text.translate(_TO_SPACES).casefold().split()


@cache
def _known() -> dict[str, tuple[tuple[str, ...], bool]]:
    """For each word: its statistics, and whether it means little else."""
    known: dict[str, tuple[tuple[str, ...], bool]] = {}
    for statistics, (unambiguous, others) in _VOCABULARY.items():
        for word in _tokens(f"{unambiguous} {others}"):
            earlier = known[word][0] if word in known else ()
            known[word] = (*earlier, *statistics), word in _tokens(unambiguous)
    return known
