"""The finite domain made of a table's distinct rows."""

import hashlib
import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import MAX_CORNERS, SLACK, Factor
from rayfill.domains.candidates import CandidateRequest, Candidates, default_count
from rayfill.domains.finite import Population
from rayfill.domains.sobol import Stream
from rayfill.domains.tabular import shuffle
from rayfill.domains.tabular.copies import Copies, PicksThenCopies, ranks
from rayfill.domains.tabular.distances import Chosen, geometry_for, storage_for, typical_rows
from rayfill.domains.tabular.stratification import Stratification, schedule
from rayfill.errors import InputError
from rayfill.geometry.base import Geometry
from rayfill.geometry.columns import Ranges, Scale, ScaledColumns
from rayfill.geometry.euclidean import Euclidean
from rayfill.geometry.function import Function
from rayfill.geometry.matrices import Dense, RowMatrix
from rayfill.geometry.point_set import PointSet
from rayfill.geometry.ranks import stretched_columns
from rayfill.geometry.sparse import SparseEuclidean
from rayfill.geometry.streamed import Streamed
from rayfill.work import log

_PAIRS = 2**33  # candidates times rows: some tens of seconds
_DEARER = 8  # about how much more a pair costs under a distance that is not Euclidean
_MEMBERS, _SAMPLE = 1, 2  # keys of independent shuffles


@dataclass(frozen=True, eq=False)
class Groups:
    """The group of each row, and the share of the picks that each group gets."""

    of_rows: Ints
    shares: Floats


class Rows(Population):
    """The distinct rows of `points`, whose row numbers in the user's table are `numbers`."""

    def __init__(
        self,
        points: Floats | RowMatrix,
        factors: tuple[Factor, ...],
        numbers: Ints,
        scale: Scale,
        distance: Chosen = "euclidean",
        weights: Floats | None = None,
        eligible: Bools | None = None,
        groups: Groups | None = None,
    ) -> None:
        if weights is not None and distance not in ("euclidean", "cosine", "tanimoto"):
            raise InputError(
                "weights apply to the euclidean, cosine and tanimoto distances only; drop them."
            )
        cells = points if isinstance(points, RowMatrix) else Dense(points)
        if scale == "rank" and (distance != "euclidean" or not isinstance(cells, Dense)):
            raise InputError(
                "scale='rank' (--ranks) applies only to dense rows under Euclidean distance; "
                "leave it out, or rank the columns yourself."
            )
        self._cells = cells = storage_for(distance, cells, weights is not None)
        self.factors, self._numbers, self._groups = factors, numbers, groups
        self.scale = scale or distance not in ("euclidean", "mahalanobis")
        self._chosen = distance if isinstance(distance, str) else "function"
        weights = np.ones(cells.d) if weights is None else weights
        self._ranges = ranges = Ranges(factors, *_limits(cells, factors), weights, self.scale)
        self._geometry = geometry = geometry_for(distance, cells, ranges, numbers)
        self.distance = None if geometry.euclidean else geometry
        self.box = geometry.box if isinstance(geometry, Euclidean) else (ranges.lower, ranges.upper)
        # The columns in which a copy agrees. In a cosine, even a constant one counts.
        by_offsets = geometry.euclidean or isinstance(geometry, SparseEuclidean)
        self._axes = ranges.varying if by_offsets else np.flatnonzero(weights > 0)
        # Under another distance, close values may be far apart.
        tolerance = ranges.tolerance if self.distance is None else np.zeros(cells.d)
        first = cells.first_equal_rows(np.empty((0, cells.d)), self._axes, tolerance)
        self._copies = Copies(first, np.ones(len(first), bool) if eligible is None else eligible)
        self._distinct = self._copies.distinct
        self.size = len(self._distinct)
        self._ranks = geometry.ranks if isinstance(geometry, ScaledColumns) else {}
        if isinstance(cells, Streamed):  # a sample would cost each task a pass over the file
            geometry.test_count = max(geometry.test_count, self.size)
        if scale is True and distance == "euclidean" and isinstance(cells, Dense | Streamed):
            _note_stretched(typical_rows(cells), ranges)
        self._extremes_found: dict[Stream, Ints] = {}
        self._shuffles: dict[tuple[Stream, int], Ints] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_shuffles": {}}

    def _points(self, positions: Ints) -> Floats:
        return self._cells[positions].dense()

    @cached_property
    def middle(self) -> Floats:  # type: ignore[override]
        # Every category is as far from the centre as any other.
        ranges, stretch = self._ranges, self._ranges.stretch
        stretch /= (stretch * ranges.span).max() or 1.0
        if self._ranks:
            offsets = (ranks(self._cells.dense()[:, j]) - 0.5 for j, ranks in self._ranks.items())
            squares = ranges.weights[list(self._ranks)] @ np.square(list(offsets))
        else:
            squares = self._cells.squared_offsets(ranges.lower + ranges.span / 2, stretch)
        squares = squares[self._distinct]
        return self._points(self._distinct[squares <= squares.min() * (1 + 1e-10)][:1])[0]

    @property
    def copies(self) -> Ints:
        """Row numbers. The first copy of every row comes before any second."""
        return self.rows_left(np.empty((0, self.d)))[1]

    @property
    def intrinsic_dim(self) -> int:
        return min(len(self._ranges.varying), len(self.box[0]))

    @property
    def draws(self) -> int:
        return max(len(self._ranges.varying), 1)

    @property
    def diameter(self) -> float:
        return self._geometry.diameter

    @property
    def geometry(self) -> Geometry:
        return self._geometry

    def embed(self, points: Floats) -> Floats:
        return self._geometry.embed(points)

    def unembed(self, coordinates: Floats) -> Floats:
        return self._geometry.unembed(coordinates)

    def member_set(self, count: int, stream: Stream) -> PointSet:
        if count < self.size:
            return self._cells.point_set(np.sort(self._preferred(stream, count)))
        return (
            self._all_members
            if isinstance(self._cells, Streamed)
            else self._cells.point_set(self._distinct)
        )

    @cached_property
    def _all_members(self) -> PointSet:
        """Kept, since its digest takes a pass over the file."""
        return self._cells.point_set(self._distinct)

    def row_points(self, row_numbers: Ints) -> Floats:
        """The points of these rows of the table."""
        at = np.searchsorted(self._numbers, row_numbers).clip(max=len(self._numbers) - 1)
        missing = np.asarray(row_numbers)[self._numbers[at] != row_numbers]
        if len(missing):
            raise InputError(f"The table has no usable row {missing[0]} (counting from 0).")
        return self._points(at)

    def _point(self, row_number: int) -> Floats:
        return self.row_points(np.array([row_number]))[0]

    def _find(self, points: Floats, tolerance: Floats) -> Ints:
        """Which distinct row each point is, or -1."""
        if not len(points):
            return np.empty(0, dtype=np.int64)
        if (like := self._cells.rows_like(points, self._axes, tolerance)) is None:
            among = np.arange(self.size)
        else:
            among = np.unique(self._copies.point(like))
        cells = (
            self._cells
            if like is None and self.size == len(self._cells)
            else self._cells[self._distinct[among]]
        )
        first = cells.first_equal_rows(points, self._axes, tolerance)[len(among) :]
        first = np.append(among, -1)[first.clip(max=len(among))]
        if self.distance is not None and tolerance.any():  # then two rows can be within it
            same = self._find(points, np.zeros(self.d))
            first = np.where(same >= 0, same, first)
        return first

    def _runs(self, done: Floats) -> Ints:
        """The distinct row of each run that has one."""
        found = self._find(done, self._ranges.tolerance)
        return found[found >= 0]

    def rows_left(self, done: Floats) -> tuple[Ints, Ints]:
        """The row numbers of the distinct rows, and of the copies, that remain after some runs.

        Each run uses up one row that equals it: first the distinct row, then its copies.
        """
        representatives, copies = self._copies.left(self._runs(done))
        return self._numbers[representatives], self._numbers[copies]

    def count_left(self, done: Floats) -> int:
        return sum(map(len, self.rows_left(done)))

    def random_rows(self, done: Floats, count: int, seed: int) -> Floats:
        left = self.rows_left(done)[0]
        return self.row_points(np.random.default_rng(seed).permutation(left)[:count])

    def index_of(self, points: Floats) -> Ints:
        """Each run takes one row that equals it, as in `rows_left`; further runs share the last."""
        index = self._find(points, self._ranges.tolerance)
        index[index >= 0] = self._numbers[self._copies.used_by(index[index >= 0])]
        return index

    def contains(self, points: Floats) -> Bools:
        return (
            self._find(points, np.maximum(self._ranges.tolerance, SLACK * self._ranges.span)) >= 0
        )

    def candidates(self, wanted: CandidateRequest) -> Candidates:
        """The distinct eligible rows not yet done, and the copies that `n` calls for."""
        n, runs = wanted.n, self._runs(wanted.given)
        left, copies = self._copies.left(runs)
        if n > len(left) + len(copies):
            kind = "rows" if self._copies.eligible.all() else "eligible rows"
            raise InputError(
                f"n={n}, but the table has only {len(left) + len(copies):,} {kind} to choose from; "
                "lower n."
            )
        if wanted.points is not None:
            raise InputError(
                "candidates is an array, but a table's rows are its candidates; give a count."
            )
        most = self._copies.eligible_points
        count, rows = self._candidate_count(wanted, most, most - len(left)), left
        if self._groups is not None:
            return self._in_groups(
                self._groups, n, runs, self._offered(wanted, count, self.size), count
            )
        if count < most:
            needed = count if most == self.size else self.size
            offered = np.sort(self._offered(wanted, count, needed)[:count])
            rows = offered[np.isin(offered, self._copies.used_by(runs), invert=True)]
        elif 2 * len(rows) > self.size:  # the driver reads its candidates again and again
            self._cells.hold()
        copies = copies[: max(0, n - len(left))]
        numbers = self._numbers
        order = PicksThenCopies(numbers[rows], n - len(copies), numbers[copies], self._point)
        return Candidates(self._cells.point_set(rows), order, count=count)

    def _offered(self, wanted: CandidateRequest, count: int, points: int) -> Ints:
        """The representatives of the eligible among so many points, in order of preference."""
        copies = self._copies
        if count >= copies.eligible_points:
            return copies.representatives(np.arange(self.size))
        return copies.representatives(copies.point(self._preferred(Stream(wanted.seed), points)))

    def _candidate_count(self, wanted: CandidateRequest, most: int, done: int) -> int:
        if wanted.count is not None or "quadrature" not in wanted.reads:
            return wanted.count or most
        pairs = _PAIRS if self.distance is None else _PAIRS // _DEARER
        if (count := max(default_count(wanted.n + done), pairs // self.size)) < most:
            log.warning(
                f"The candidates were thinned to {count:,} of the {most:,} distinct rows; "
                "every row still counts as a point to cover. Set candidates to use more."
            )
        return count

    def _in_groups(
        self, groups: Groups, n: int, runs: Ints, representatives: Ints, count: int
    ) -> Candidates:
        """`count` of the `representatives`, in order of preference, shared among the groups."""
        point, shares = self._copies.point(np.arange(len(self._cells))), groups.shares
        rows = np.concatenate(self._copies.left(runs))
        of_rows, used = groups.of_rows[rows], np.unique(self._copies.used_by(runs))
        had, left = (np.bincount(g, minlength=len(shares)) for g in (groups.of_rows[used], of_rows))
        order = list(itertools.islice(schedule(shares, had, left), n))
        offered = np.ones(self.size, dtype=bool)
        if count < len(representatives):
            # A group gets its share of the count, and at least as many points as it needs rows.
            needed = np.bincount(order, minlength=len(shares)) + len(runs)
            quotas = np.maximum(np.ceil(count * shares), needed)
            place = np.empty(self.size, dtype=np.int64)
            place[point[representatives]] = np.arange(len(representatives))
            eligible = np.flatnonzero(self._copies.eligible)
            pairs = np.unique(place[point[eligible]] * len(shares) + groups.of_rows[eligible])
            places, owners = np.divmod(pairs, len(shares))
            offered[:] = False
            offered[point[representatives[places[ranks(owners) < quotas[owners]]]]] = True
        usable = offered.copy()
        usable[runs], offered[runs] = True, False
        chosen = np.sort(self._copies.representatives(np.flatnonzero(offered)))
        candidate = np.full(self.size, -1)
        candidate[point[chosen]] = np.arange(len(chosen))
        rows = rows[usable[point[rows]]]
        following = self._numbers[rows], groups.of_rows[rows], candidate[point[rows]]
        strata = Stratification(order, *following, self._point)
        return Candidates(self._cells.point_set(chosen), strata, quota=strata, count=count)

    def _preferred(self, stream: Stream, count: int) -> Ints:
        """The first distinct rows in the order in which a subset takes them."""
        kept, shuffled = self._extremes(stream), self._shuffled(stream, _MEMBERS, count)
        return np.concatenate([kept, shuffled[~np.isin(shuffled, kept)]])[:count]

    def _shuffled(self, stream: Stream, key: int, count: int) -> Ints:
        """At least the first `count` distinct rows in a seeded order."""
        if len(self._shuffles.get((stream, key), ())) < min(count, self.size):
            order = shuffle.first_rows(self.size, 2 * count, stream.seeds(key))
            self._shuffles[stream, key] = self._distinct[order]
        return self._shuffles[stream, key]

    def _extremes(self, stream: Stream) -> Ints:
        """Rows that hold each column's least and greatest value, then each category."""
        if stream not in self._extremes_found:
            rows: list[int] = []
            if self.distance is None:  # other distances ignore a column's extremes
                blocks = self.member_set(self.size, stream).stored_blocks(max(2**17 // self.d, 1))
                ends = shuffle.first_extremes(blocks, self.d, stream.seeds(_MEMBERS))
                rows = self._distinct[ends[self._ranges.numeric].ravel()].tolist()
                for axis in np.setdiff1d(self._ranges.varying, self._ranges.numeric):
                    order = self._shuffled(stream, _MEMBERS, self.size)
                    rows += order[
                        np.unique(self._cells.dense()[order, axis], return_index=True)[1]
                    ].tolist()
            rows = list(dict.fromkeys(rows)) or [self._shuffled(stream, _MEMBERS, 1)[0]]
            self._extremes_found[stream] = np.array(rows)
        return self._extremes_found[stream]

    def corners(self, stream: Stream) -> Floats:
        return self._points(np.sort(self._extremes(stream)[:MAX_CORNERS]))

    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        return self._points(
            self._shuffled(stream, _SAMPLE, max(stop, 1))[np.arange(start, stop) % self.size]
        )

    def from_unit(self, unit: Floats) -> Floats:
        """The eligible row nearest to each point of the columns' ranges."""
        from scipy.spatial import KDTree

        ranges, rows = (
            self._ranges,
            self._points(self._copies.representatives(np.arange(self.size))),
        )
        targets = np.tile(rows[0], (len(unit), 1))
        for draw, axis in zip(unit.T, ranges.varying, strict=False):
            levels = len(self.factors[axis].labels)
            spread = ranges.lower[axis] + draw * (ranges.upper[axis] - ranges.lower[axis])
            if axis in self._ranks:
                spread = self._ranks[axis].inverse(draw)
            targets[:, axis] = np.minimum(draw * levels // 1, levels - 1) if levels else spread
        if not len(ranges.varying):
            return targets
        return rows[KDTree(self.embed(rows)).query(self.embed(targets))[1]]

    def describe(self) -> dict[str, Any]:
        description = {
            "type": "Table",
            "columns": [factor.name for factor in self.factors],
            "labels": {f.name: list(f.labels) for f in self.factors if f.labels},
            "scale": self.scale,
            **self._cells.describe(),
            "row_numbers": _digest(self._numbers),
        }
        # What is at its default is left out, as it is in stores of format 1.
        if self._chosen != "euclidean":
            description["distance"] = self._chosen
        if isinstance(self.distance, Function):
            description["function"] = self.distance.identity
        if (self._ranges.weights != 1).any():
            description["weights"] = self._ranges.weights.tolist()
        if not self._copies.eligible.all():
            description["eligible"] = _digest(self._copies.eligible)
        if self._groups is not None:
            description["groups"] = _digest(np.append(self._groups.of_rows, self._groups.shares))
        return description


def _note_stretched(points: Floats, ranges: Ranges) -> None:
    if len(columns := stretched_columns(points, ranges.numeric, ranges.span)):
        names = ", ".join(repr(ranges.factors[j].name) for j in columns[:3])
        more = f" and {len(columns) - 3:,} more" if len(columns) > 3 else ""
        log.warning(
            f"A few rows stretch the range of {names}{more}, so many picks will be such outliers. "
            'For more typical rows, use --ranks (scale="rank").'
        )


def _digest(values: Any) -> str:
    digest = hashlib.sha256()
    for start in range(0, len(values), 2**20):
        digest.update(values[start : start + 2**20].astype(np.float64).data)
    return digest.hexdigest()


def _limits(cells: RowMatrix, factors: tuple[Factor, ...]) -> tuple[Floats, Floats, Floats]:
    """Each column's least and greatest value, and its tolerance."""
    lower, upper = cells.limits()
    if len(huge := np.flatnonzero(np.maximum(-lower, upper) > 1e300)):
        raise InputError(f"Column {factors[huge[0]].name!r} must lie between -1e300 and 1e300.")
    return lower, upper, cells.tolerance()
