"""The finite domain made of a table's distinct rows."""

import math
from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import MAX_CORNERS, MAX_DIM, SLACK, Domain, Factor
from rayfill.domains.data_frames import all_whole
from rayfill.domains.distance import HOT, embed_labels
from rayfill.domains.point_sets import Candidates, Listed, Wanted, default_count, fingerprint
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError
from rayfill.work import log

SAME = 1e-12  # of a column's magnitude: values this close are one value
_PAIRS = 2**33  # candidates times rows: some tens of seconds
_MEMBERS, _SAMPLE = 1, 2  # keys of independent shuffles


class Rows(Domain):
    """The distinct rows of `points`, whose row numbers in the user's table are `numbers`."""

    size: int
    middle: Floats
    is_sample = True

    def __init__(
        self, points: Floats, factors: tuple[Factor, ...], numbers: Ints, scale: bool
    ) -> None:
        self.factors, self.scale = factors, scale
        self._points, self._numbers = points, numbers
        self._lower, self._upper = points.min(axis=0), points.max(axis=0)
        for factor, low, high in zip(factors, self._lower, self._upper, strict=True):
            if max(-low, high) > 1e300:
                raise InputError(f"Column {factor.name!r} must lie between -1e300 and 1e300.")
        self._span = self._upper - self._lower
        self._tolerance = np.array([_tolerance(column) for column in points.T])
        # Constant columns take no part in anything below.
        self._axes = np.flatnonzero(self._span > 2 * self._tolerance).tolist()
        self._starts = self._lay_out()
        first = _first_alike(points, self._axes, self._tolerance)
        distinct = first == np.arange(len(points))
        self._distinct = np.flatnonzero(distinct)
        self.size = len(self._distinct)
        # The first copy of every row comes before any second, otherwise in table order.
        copies, turns = np.flatnonzero(~distinct), _turns(first[~distinct])
        order = np.argsort(turns, kind="stable")
        self.copies: Ints = numbers[copies[order]]
        self._originals, self._turns = first[copies[order]], turns[order]
        self.box = self._box()
        self.middle = self._middle()
        self._shuffles: dict[tuple[Stream, int], Ints] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_shuffles": {}}

    def _lay_out(self) -> list[int]:
        """Where each varying column starts in metric coordinates, and where the last one ends."""
        widths = [len(self.factors[axis].labels) or 1 for axis in self._axes]
        if sum(widths) > MAX_DIM:
            widest = self.factors[self._axes[int(np.argmax(widths))]]
            cause = f" ({widest.name!r} has {max(widths):,} categories)" if max(widths) > 1 else ""
            raise InputError(
                f"The table needs {sum(widths):,} coordinates, one per numeric column and one per "
                f"category{cause}, but the limit is {MAX_DIM:,}; choose fewer columns."
            )
        return [0, *np.cumsum(widths, dtype=np.int64).tolist()]

    def _columns(self) -> list[tuple[int, int, int]]:
        """For each varying column: its axis, first metric coordinate and number of categories."""
        pairs = zip(self._axes, self._starts, strict=False)
        return [(axis, start, len(self.factors[axis].labels)) for axis, start in pairs]

    def _box(self) -> tuple[Floats, Floats]:
        lower, upper = self.embed(np.array([self._lower, self._upper]))
        for _, start, levels in self._columns():
            lower[start : start + levels], upper[start : start + levels] = 0.0, HOT
        return lower, upper

    def _middle(self) -> Floats:
        # Every category is as far from the centre as any other.
        squares, diameter = np.zeros(self.size), self.diameter
        for axis, _, levels in self._columns():
            if not levels:
                offset = self._points[self._distinct, axis] - self._lower[axis]
                offset -= self._span[axis] / 2
                squares += (offset / (self._span[axis] if self.scale else diameter)) ** 2
        return self._points[self._distinct[np.argmax(squares <= squares.min() * (1 + 1e-10))]]

    @property
    def intrinsic_dim(self) -> int:
        return len(self._axes)

    @property
    def draws(self) -> int:
        return max(len(self._axes), 1)

    @property
    def diameter(self) -> float:
        widths = [1.0 if self.scale or k else self._span[axis] for axis, _, k in self._columns()]
        return math.hypot(*widths)

    @property
    def axis_factors(self) -> Ints:
        return np.repeat(np.array(self._axes, dtype=np.int64), np.diff(self._starts))

    def embed(self, points: Floats) -> Floats:
        coordinates = np.zeros((len(points), self._starts[-1]))
        for axis, start, levels in self._columns():
            values = points[:, axis]
            if levels:
                embed_labels(values, coordinates[:, start : start + levels])
            elif self.scale:
                coordinates[:, start] = (values - self._lower[axis]) / self._span[axis]
            else:
                coordinates[:, start] = values
        return coordinates

    def unembed(self, coordinates: Floats) -> Floats:
        points = np.tile(self._points[0], (len(coordinates), 1))
        for axis, start, levels in self._columns():
            values = coordinates[:, start]
            if levels:
                values = coordinates[:, start : start + levels].argmax(axis=1)
            elif self.scale:
                values = self._lower[axis] + values * self._span[axis]
            points[:, axis] = values if self.factors[axis].kind == "real" else np.rint(values)
        return points

    def members(self, count: int, stream: Stream) -> Floats:
        return self._points[self._members(count, stream)]

    def member_rows(self, count: int, stream: Stream) -> Ints:
        """The row numbers of `members(count, stream)`."""
        return self._numbers[self._members(count, stream)]

    def row_points(self, row_numbers: Ints) -> Floats:
        """The points of these rows of the table."""
        at = np.searchsorted(self._numbers, row_numbers).clip(max=len(self._numbers) - 1)
        missing = np.asarray(row_numbers)[self._numbers[at] != row_numbers]
        if len(missing):
            raise InputError(f"The table has no usable row {missing[0]} (counting from 0).")
        return self._points[at]

    def rows_left(self, done: Floats) -> tuple[Ints, Ints]:
        """The row numbers of the distinct rows, and of the copies, that remain after some runs.

        Each run uses up one row that equals it: first the distinct row, then its copies.
        """
        if not len(done):
            return self._numbers[self._distinct], self.copies
        first = self._joined(done, self._tolerance)
        runs = np.bincount(first[self.size :], minlength=self.size)[first[: self.size]]
        originals = np.searchsorted(self._distinct, self._originals)
        return self._numbers[self._distinct[runs == 0]], self.copies[self._turns >= runs[originals]]

    def count_left(self, done: Floats) -> int:
        return sum(map(len, self.rows_left(done)))

    def index_of(self, points: Floats) -> Ints:
        """Each run takes one row that equals it, as in `rows_left`; further runs share the last."""
        index = np.full(len(points), -1)
        if not len(points):
            return index
        first = self._joined(points, self._tolerance)[self.size :]
        known = np.flatnonzero(first < self.size)
        for run, turn in zip(known, _turns(first[known]), strict=True):
            row = self._distinct[first[run]]
            copies = self.copies[self._originals == row] if turn > 1 else ()
            index[run] = [self._numbers[row], *copies[: turn - 1]][-1]
        return index

    def candidates(self, wanted: Wanted) -> Candidates:
        """The distinct rows not yet done, for any method, and the copies that `n` calls for."""
        n, (left, copies) = wanted.n, self.rows_left(wanted.given)
        if n > len(left) + len(copies):
            raise InputError(
                f"n={n}, but the table has only {len(left) + len(copies):,} rows to choose from; "
                "lower n."
            )
        if wanted.points is not None:
            raise InputError(
                "candidates is an array, but a table's rows are its candidates; give a count."
            )
        count = wanted.count or self.size
        if wanted.count is None and "quadrature" in wanted.reads:
            count = max(default_count(n + self.size - len(left)), _PAIRS // self.size)
            if count < self.size:
                log.warning(
                    f"The candidates were thinned to {count:,} of the {self.size:,} distinct rows; "
                    "every row still counts as a point to cover. Set candidates to use more."
                )
        rows = self.member_rows(count, Stream(wanted.seed))
        rows, copies = rows[np.isin(rows, left)], copies[: max(0, n - len(left))]
        following = tuple(zip(copies.tolist(), self.row_points(copies), strict=True))
        return Candidates(Listed(self.row_points(rows)), rows, following)

    def quadrature_count(self, candidates: int) -> int:
        return self.size

    def contains(self, points: Floats) -> Bools:
        slack = np.maximum(self._tolerance, SLACK * self._span)
        return self._joined(points, slack)[self.size :] < self.size

    def _joined(self, points: Floats, tolerance: Floats) -> Ints:
        both = np.vstack([self._points[self._distinct], points])
        return _first_alike(both, self._axes, tolerance)

    def _members(self, count: int, stream: Stream) -> Ints:
        if count >= self.size:
            return self._distinct
        kept, shuffled = self._extremes(stream)[:count], self._shuffled(stream, _MEMBERS)[:count]
        others = shuffled[~np.isin(shuffled, kept)][: count - len(kept)]
        return np.sort(np.concatenate([kept, others]))

    def _shuffled(self, stream: Stream, key: int) -> Ints:
        """The distinct rows in a seeded order. Even strides would fall in step with a grid."""
        if (stream, key) not in self._shuffles:
            # Raw PCG64 output is the same in every version of NumPy.
            noise = np.random.PCG64(stream.seeds(key)).random_raw(self.size)
            self._shuffles[stream, key] = self._distinct[np.argsort(noise, kind="stable")]
        return self._shuffles[stream, key]

    def _extremes(self, stream: Stream) -> Ints:
        """Rows that hold each column's least and greatest value, then each category."""
        rows = self._shuffled(stream, _MEMBERS)
        ends, categories = [], []
        for axis, _, levels in self._columns():
            values = self._points[rows, axis]
            if levels:
                categories += np.unique(values, return_index=True)[1].tolist()
            else:
                ends += [int(values.argmin()), int(values.argmax())]
        return rows[list(dict.fromkeys(ends + categories)) or [0]]

    def corners(self, stream: Stream) -> Floats:
        return self._points[np.sort(self._extremes(stream)[:MAX_CORNERS])]

    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        return self._points[self._shuffled(stream, _SAMPLE)[np.arange(start, stop) % self.size]]

    def from_unit(self, unit: Floats) -> Floats:
        """The row nearest to each point of the columns' ranges."""
        from scipy.spatial import KDTree

        targets = np.tile(self._points[0], (len(unit), 1))
        for draw, (axis, _, levels) in zip(unit.T, self._columns(), strict=False):
            spread = self._lower[axis] + draw * self._span[axis]
            targets[:, axis] = np.minimum(draw * levels // 1, levels - 1) if levels else spread
        if not self._axes:
            return targets
        rows = self._points[self._distinct]
        return rows[KDTree(self.embed(rows)).query(self.embed(targets))[1]]

    def describe(self) -> dict[str, Any]:
        return {
            "type": "Table",
            "columns": [factor.name for factor in self.factors],
            "labels": {f.name: list(f.labels) for f in self.factors if f.labels},
            "scale": self.scale,
            **fingerprint(self._points),
            "row_numbers": fingerprint(self._numbers.astype(np.float64))["sha256"],
        }


def _tolerance(column: Floats) -> float:
    # The magnitude is rounded up, so that 1e-12 added to values below 1 is within it.
    tolerance = 1.001 * SAME * 2.0 ** math.frexp(np.abs(column).max())[1]
    # Whole numbers are exact however large: counts, or times in milliseconds.
    return 0.25 if tolerance > 0.25 and all_whole(column) else tolerance


def _first_alike(points: Floats, axes: list[int], tolerance: Floats) -> Ints:
    """For each row, the first that has the same values.

    Groups are split column by column at the gaps between sorted values. Rounding to a grid
    would part close values that lie on either side of a grid line.
    """
    first = np.arange(len(points))
    rows, group = first.copy(), np.zeros(len(points), dtype=np.int64)
    for axis in axes:
        values = points[rows, axis]
        order = np.lexsort((values, group))
        rows, group, values = rows[order], group[order], values[order]
        opens = np.ones(len(rows), dtype=bool)
        opens[1:] = (np.diff(group) != 0) | (np.diff(values) > tolerance[axis])
        # A long chain of small gaps is not one value: cut it into pieces.
        offset = values - values[opens][np.cumsum(opens) - 1]
        opens[1:] |= np.diff(offset // (2 * tolerance[axis] or 1.0)) != 0
        group = np.cumsum(opens) - 1
        shared = np.bincount(group)[group] > 1
        rows, group = rows[shared], group[shared]
    least = np.full(len(points), len(points))
    np.minimum.at(least, group, rows)
    first[rows] = least[group]
    return first


def _turns(originals: Ints) -> Ints:
    """For each copy, in table order: 1 if it is the first copy of its row, 2 if the second..."""
    order, turns = np.argsort(originals, kind="stable"), np.empty_like(originals)
    turns[order] = np.arange(len(order)) - np.searchsorted(originals[order], originals[order]) + 1
    return turns
