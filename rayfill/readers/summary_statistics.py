"""Whether a row's numbers are a statistic of other rows, and how likely that is by chance.

The null hypothesis is that the row is one more sample like the others. In each column, the
p-value is the estimated probability that such a sample lands as close to the statistic. The
estimates err on the high side, since a small p-value drops the row.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from rayfill.arrays import Floats, Ints
from rayfill.readers.sources import Source

SUSPICIOUS = 1e-3  # a p-value that is worth a question, even if only some columns match
WEAK = 0.01  # the least p-value that coarse numbers or a copy of a row can give
_COARSE = 0.05  # a p-value above which numbers are coarse, as ratings are
_RATINGS = 5  # steps of a column's grid, within which a number is as coarse as a rating
_ROUNDED = 0.02  # the most that the data's own rounding may move a statistic, relative to it
_SAMPLED = 1_000  # rows that are enough for a correlation


def _standard_error(values: Floats) -> float:
    return values.std(ddof=1) / len(values) ** 0.5


STATISTICS: dict[str, Callable[[Floats], float]] = {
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
    "standard error": _standard_error,
    "cv": lambda x: x.std(ddof=1) / x.mean(),
    "percent cv": lambda x: 100 * x.std(ddof=1) / x.mean(),
    "range": np.ptp,
    "q1": lambda x: np.quantile(x, 0.25),
    "q3": lambda x: np.quantile(x, 0.75),
    "iqr": lambda x: np.ptp(np.quantile(x, [0.25, 0.75])),
    "t interval": lambda x: stdtrit(len(x) - 1, 0.975) * _standard_error(x),
    "normal interval": lambda x: 1.96 * _standard_error(x),
    "mode": lambda x: pd.Series(x).value_counts(sort=False).idxmax(),
    "skewness": lambda x: pd.Series(x).skew(),
    "kurtosis": lambda x: pd.Series(x).kurt(),
}
_EXACT = ("min", "max", "count", "mode")  # the data's rounding does not move these
_OF_ONE_ROW = ("sum", "mean", "median", *_EXACT)


class Match(NamedTuple):
    """How many of a row's numbers equal the statistic, out of how many, and the p-value."""

    matched: int = 0
    compared: int = 0
    p_value: float = 1.0

    @property
    def complete(self) -> bool:
        return 0 < self.matched == self.compared

    @property
    def agrees(self) -> bool:
        """A row of totals may hold something else in some columns, such as a weighted mean."""
        most = self.matched >= max(2, self.compared / 2)
        return self.complete or (most and self.p_value < SUSPICIOUS)


def joint_p_value(p_values: Iterable[float]) -> float:
    """The product, with a floor on the part of coarse numbers. Those are seldom independent:
    someone who gives one top mark tends to give more."""
    values = list(p_values)
    coarse = math.prod(p for p in values if p > _COARSE)
    return max(coarse, WEAK) * math.prod(p for p in values if p <= _COARSE)


class Numbers:
    """The numbers in a table's cells. A column is parsed when it is first needed."""

    def __init__(self, source: Source) -> None:
        self._columns = source.outer_columns
        self.column = cache(source.lenient_numbers)

    def in_row(self, row: int) -> Iterator[tuple[int, float]]:
        """Each column in which the row has a number, other than a row counter, and the number."""
        for j in self._columns:
            values = self.column(j)
            if values is not None and np.isfinite(values[row]) and not _counts_rows(values, row):
                yield j, float(values[row])


def _counts_rows(values: Floats, row: int) -> bool:
    return len(values) > 3 and values[row] - row in (0, 1) and bool((np.diff(values) == 1).all())


class Summarised:
    """Rows of which another row may be a statistic."""

    def __init__(self, numbers: Numbers, rows: Ints) -> None:
        self._numbers, self.rows = numbers, rows
        self._column = cache(lambda j: _Column(numbers.column(j)[rows]))  # type: ignore[index]

    def _cells(self, row: int) -> Iterator[tuple[int, float]]:
        """The row's numbers, but for those that only repeat a constant."""
        cells = self._numbers.in_row(row)
        return ((j, value) for j, value in cells if self._column(j).can_test(value))

    def matches_everywhere(self, row: int, statistic: str) -> bool:
        """A quick test, which stops at the first column that differs."""
        return all(self._column(j).tolerance(x, statistic) for j, x in self._cells(row))

    def match(self, row: int, statistics: Sequence[str]) -> Match:
        """Each of the row's numbers may be any of `statistics`, of which the first is usual."""
        cells = dict(self._cells(row))
        tested = {j: self._column(j).p_value(value, statistics) for j, value in cells.items()}
        p_values = {j: p for j, p in tested.items() if p is not None}
        if not p_values:
            return Match(0, len(cells))
        columns = sorted(p_values, key=p_values.__getitem__)
        data = np.column_stack([self._column(j).with_gaps for j in columns])
        adjusted = np.array([p_values[j] for j in columns]) / _unexplained(data[:_SAMPLED])
        p_value = joint_p_value(np.minimum(adjusted, 1).tolist())
        if not all(self._column(j).on_grid(cells[j]) for j in columns):
            p_value /= len(self.rows) + 1  # the chance that a new row is the first with more digits
        if (data == [cells[j] for j in columns]).all(axis=1).any():
            p_value = max(p_value, WEAK)
        choices = math.comb(len(cells), len(columns))
        return Match(len(columns), len(cells), min(choices * p_value, 1.0))


def _unexplained(data: Floats) -> Floats:
    """The share of each column's spread that its correlation with an earlier column leaves.

    A match in kelvin adds no evidence to one in degrees Celsius.
    """
    data = data / np.maximum(np.nanmax(np.abs(data), axis=0), 1e-300)
    # Any two rows lie on a line, so of them only proportion counts.
    data = np.nan_to_num(data - np.nanmean(data, axis=0) if len(data) > 2 else data)
    unit = data / np.maximum(np.linalg.norm(data, axis=0), 1e-300)
    explained = np.tril(unit.T @ unit, -1) ** 2
    return np.sqrt(np.maximum(1 - explained.max(axis=1), 1e-300))


def _last_place(value: float) -> float:
    """The unit of the last digit that a number shows, which is at most 1."""
    exponent = Decimal(f"{value:.12g}").normalize().as_tuple().exponent
    return max(10.0 ** min(int(exponent), 0), 1e-300)


class _Column:
    """The summarised rows' values in one column."""

    def __init__(self, with_gaps: Floats) -> None:
        known = np.isfinite(with_gaps)
        self.with_gaps = with_gaps if known.all() else np.where(known, with_gaps, np.nan)
        self._values = with_gaps if known.all() else with_gaps[known]
        self._statistic = cache(self._compute)

    def _compute(self, name: str) -> float:
        if len(self._values) < 2 and name not in _OF_ONE_ROW:
            return math.nan
        with np.errstate(all="ignore"):
            return float(STATISTICS[name](self._values))

    @cached_property
    def _place(self) -> float:
        return min(map(_last_place, self._values[:50].tolist()))

    @cached_property
    def _step(self) -> float:
        """The spacing of the grid that the values lie on, such as 0.5 or 10."""
        if np.abs(self._values[:50]).max() > 1e15 * self._place:
            return self._place
        multiples = np.rint(self._values[:50] / self._place).astype(np.int64)
        return self._place * max(int(np.gcd.reduce(multiples)), 1)

    def on_grid(self, value: float) -> bool:
        return abs(math.remainder(value, self._step)) <= 1e-6 * self._step + 1e-11 * abs(value)

    def can_test(self, value: float) -> bool:
        values = self._values
        return len(values) == 1 or (len(values) > 1 and bool((values != value).any()))

    def tolerance(self, value: float, name: str) -> float | None:
        """How much rounding must be allowed for, if `value` can be this statistic at all."""
        statistic = self._statistic(name)
        error = abs(value - statistic)
        shown = 0.501 * (_last_place(value) if value else self._place) + 1e-12 * abs(value)
        if error <= shown:  # 25 may be rounded, or have lost the zeros of 25.00
            finest = 0.501 * self._place + 1e-12 * abs(value)
            return min(finest, shown) if error <= finest else shown
        if name in _EXACT or not error <= shown + _ROUNDED * abs(statistic) < math.inf:
            return None
        # The statistic may come from unrounded data: allow three standard deviations of that.
        growth = len(self._values) ** (0.5 if name == "sum" else -0.5)
        rounding = max(0.87 * self._place * growth, 1e-6 * abs(statistic))  # or from float32
        allowed = shown + min(rounding, _ROUNDED * abs(statistic))
        return allowed if error <= allowed else None

    def p_value(self, value: float, statistics: Sequence[str]) -> float | None:
        """None if `value` is none of the statistics."""
        for name in statistics:
            if tolerance := self.tolerance(value, name):
                tries = 1 if name == statistics[0] else len(statistics)
                probability = self._probability(value, 2 * tolerance)
                # A rating of 1 matches any spread from 0.5 to 1.5, and a low rater gives many.
                if name != "sum" and abs(value) <= _RATINGS * self._step and self.on_grid(value):
                    probability = max(probability, 1 / (2 * _RATINGS))
                return min(tries * probability, 1.0)
        return None

    def _probability(self, value: float, width: float) -> float:
        """That one more sample falls in an interval of this width around `value`."""
        values, n = self._values, len(self._values)
        if n < 2:
            return 1.0
        width = max(width, self._step) if self.on_grid(value) else width
        lowest, highest = float(values.min()), float(values.max())
        beyond = max(lowest - value, value - highest)
        if beyond > width / 2:
            # One sample in n + 1 lies beyond the others, here with a tail as heavy as Cauchy's.
            scale = min(beyond, max(highest - lowest, abs(lowest), abs(highest), self._step))
            return width / (scale + beyond) * scale / (scale + beyond) / (n + 1)
        # A nearest-neighbour estimate of the density, but no less than a uniform one.
        distances, k = np.abs(values - value), min(math.isqrt(n), n - 1)
        radius = max(float(np.partition(distances, k)[k]), self._step / 2, width / 2)
        density = np.count_nonzero(distances <= radius) / (2 * radius * n)
        ties = np.count_nonzero(distances <= width / 2) - 1  # a maximum is always tied with one
        return float(max(width * density, width / (highest - lowest + width), ties / n))
