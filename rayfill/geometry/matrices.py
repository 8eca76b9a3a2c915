"""A table's numbers, held as a dense array, a sparse matrix or packed bits."""

import hashlib
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rayfill.arrays import Floats, Ints, all_whole, extent
from rayfill.geometry.base import Geometry, Prepared
from rayfill.geometry.point_set import Listed, PointSet, fingerprint

SAME = 1e-12  # of a column's magnitude: dense values this close are one value
# after so many columns, test whether only exact copies are left
_EQUALITY_CHECKS = (16, 64, 256, 1024, 4096)
_VALUES = 2**19  # unpacked at once


class RowMatrix(PointSet):
    """Rows of finite numbers. Indexing gives some of the rows, held in the same way."""

    d: int
    in_memory = True

    @abstractmethod
    def __getitem__(self, rows: Ints | slice) -> "RowMatrix": ...

    @abstractmethod
    def dense(self) -> Floats: ...

    @abstractmethod
    def limits(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each column."""

    @abstractmethod
    def first_equal_rows(self, more: Floats, axes: Ints, tolerance: Floats) -> Ints:
        """For these rows and then `more`: the first row that is equal along `axes`."""

    def rows_like(self, points: Floats, axes: Ints, tolerance: Floats) -> Ints | None:
        """The only rows that may equal one of the `points`, if that is worth finding first."""
        return None

    def hold(self) -> None:
        """Keep the rows in memory from now on, if they were left in a file."""

    def tolerance(self) -> Floats:
        """For each column, how far apart values may be and count as one."""
        return np.zeros(self.d)

    def blocks(self) -> Iterator[Floats]:
        """The rows, a few at a time."""
        step = max(_VALUES // self.d, 1)
        return (self[start : start + step].dense() for start in range(0, len(self), step))

    def sparse(self) -> Any:
        return sparse.vstack([sparse.csr_array(block) for block in self.blocks()], format="csr")

    def squared_offsets(self, centre: Floats, stretch: Floats) -> Floats:
        """Of each row from `centre`, with each column times its `stretch`."""
        offsets = ((block - centre) * stretch for block in self.blocks())
        return np.concatenate([np.einsum("ij,ij->i", block, block) for block in offsets])

    def block(self, start: int, stop: int) -> Floats:
        return self[start:stop].dense()

    def take(self, rows: Ints | slice) -> PointSet:
        return self[rows]

    def point_set(self, rows: Ints) -> PointSet:
        """The rows at these positions, which ascend. All of them are not copied."""
        return self.take(slice(None) if len(rows) == len(self) else rows)


def tolerance_within(lower: Floats, upper: Floats, is_whole: Callable[[int], bool]) -> Floats:
    # The magnitude is rounded up, so that 1e-12 added to values below 1 is within it.
    tolerance = np.ldexp(1.001 * SAME, np.frexp(np.maximum(-lower, upper))[1])
    # Whole numbers are exact however large: counts, or times in milliseconds.
    tolerance[list(filter(is_whole, np.flatnonzero(tolerance > 0.25).tolist()))] = 0.25
    return tolerance


class Dense(RowMatrix):
    def __init__(self, points: Floats) -> None:
        self.points, self.d = points, points.shape[1]

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Ints | slice) -> "Dense":
        return Dense(self.points[rows])

    def dense(self) -> Floats:
        return self.points

    def take(self, rows: Ints | slice) -> PointSet:
        return Listed(self.points[rows])

    def limits(self) -> tuple[Floats, Floats]:
        return self._limits

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        return extent(self.points)

    def describe(self) -> dict[str, Any]:
        return dict(self._fingerprint)

    @cached_property
    def _fingerprint(self) -> dict[str, Any]:
        return fingerprint(self.points)

    def tolerance(self) -> Floats:
        return tolerance_within(*self.limits(), lambda axis: all_whole(self.points[:, axis]))

    def first_equal_rows(self, more: Floats, axes: Ints, tolerance: Floats) -> Ints:
        if not len(more) and self._all_distinct(axes, tolerance):
            return np.arange(len(self))
        # Groups are split column by column at the gaps between sorted values. Rounding to a grid
        # would part close values that lie on either side of a grid line.
        points = np.vstack([self.points, more]) if len(more) else self.points
        first = np.arange(len(points))
        rows, group = first.copy(), np.zeros(len(points), dtype=np.int64)
        for done, axis in enumerate(axes, 1):
            values = points[rows, axis]
            order = _by_group_and_value(group, values)
            rows, group, values = rows[order], group[order], values[order]
            starts_group = np.ones(len(rows), dtype=bool)
            starts_group[1:] = (np.diff(group) != 0) | (np.diff(values) > tolerance[axis])
            # A long chain of small gaps is not one value: cut it into pieces.
            offset = values - values[starts_group][np.cumsum(starts_group) - 1]
            starts_group[1:] |= np.diff(offset // (2 * tolerance[axis] or 1.0)) != 0
            group = np.cumsum(starts_group) - 1
            shared = np.bincount(group)[group] > 1
            rows, group = rows[shared], group[shared]
            # No column can separate exact copies, so stop if only those are left.
            if not len(rows) or (
                done in _EQUALITY_CHECKS and _all_equal(points, rows, group, axes[done:])
            ):
                break
        least = np.full(len(points), len(points))
        np.minimum.at(least, group, rows)
        first[rows] = least[group]
        return first

    def _all_distinct(self, axes: Ints, tolerance: Floats) -> bool:
        """A quick sufficient test that no two rows are equal: their random projections differ.

        Equal values are within two units, and rounding moves a projection by under d²/1000.
        """
        lower, upper = self.limits()
        units = np.maximum(tolerance, SAME * np.maximum(-lower, upper))[axes]
        if not (units > 1e-300).all():
            return False
        points, direction, rng = self.points, np.zeros(self.d), np.random.default_rng(0)
        for _ in range(3):  # each time among the rows that are still too close to tell
            direction[axes] = rng.uniform(0.5, 1, len(axes)) / units
            projections = np.einsum("ij,j->i", points, direction)
            ordered = np.sort(projections)
            close = np.flatnonzero(np.diff(ordered) <= len(axes) * (3 + len(axes) / 1000))
            if not 0 < len(close) <= 1_000:
                return not len(close)
            points = points[np.isin(projections, ordered[np.r_[close, close + 1]])]
        return False


def _all_equal(points: Floats, rows: Ints, group: Ints, axes: Ints) -> bool:
    """Whether each of the `rows` equals the next one of its group, along `axes`."""
    at, step = np.flatnonzero(group[1:] == group[:-1]), max(_VALUES // 16 // points.shape[1], 1)
    parts = (at[start : start + step] for start in range(0, len(at), step))
    return all((points[rows[part]] == points[rows[part + 1]])[:, axes].all() for part in parts)


def _by_group_and_value(group: Ints, values: Floats) -> Ints:
    """As `numpy.lexsort`, but with ties in any order. Unstable sorts are several times faster."""
    order = np.argsort(values)
    if not group.any():
        return order
    return order[np.sort(group[order] * len(order) + np.arange(len(order))) % len(order)]


class Sparse(RowMatrix):
    """`matrix` is a CSR array of float64, with sorted indices and no stored zeros."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.d = matrix, matrix.shape[1]

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def __getitem__(self, rows: Ints | slice) -> "Sparse":
        return Sparse(self.matrix[rows])

    def dense(self) -> Floats:
        return self.matrix.toarray()

    def sparse(self) -> Any:
        return self.matrix

    def limits(self) -> tuple[Floats, Floats]:
        by_column = self.matrix.tocsc()
        return by_column.min(axis=0).toarray().ravel(), by_column.max(axis=0).toarray().ravel()

    def describe(self) -> dict[str, Any]:
        matrix = self.matrix
        places = matrix.indptr.astype("<i8"), matrix.indices.astype("<i8")
        return _digest(len(self), *places, matrix.data)

    def first_equal_rows(self, more: Floats, axes: Ints, tolerance: Floats) -> Ints:
        both = sparse.vstack([self.matrix, sparse.csr_array(more)], format="csr")[:, axes]
        both.sort_indices()
        spans = map(slice, both.indptr[:-1], both.indptr[1:])
        return _first_equal(both.indices[s].tobytes() + both.data[s].tobytes() for s in spans)

    def squared_offsets(self, centre: Floats, stretch: Floats) -> Floats:
        columns, changes = self.matrix.indices, self.matrix.copy()
        of_zeros = (centre * stretch) ** 2
        offsets = (changes.data - centre[columns]) * stretch[columns]
        changes.data = offsets**2 - of_zeros[columns]
        return np.maximum(of_zeros.sum() + changes.sum(axis=1), 0)


class Bits(RowMatrix):
    """`words` has the bytes of `numpy.packbits`, padded with zeros, as 64-bit numbers in fours."""

    def __init__(self, words: Any, d: int) -> None:
        self.words, self.d = words, d

    @classmethod
    def from_bytes(cls, packed: Any, d: int) -> "Bits":
        padded = np.zeros((len(packed), 32 * math.ceil(d / 256)), dtype=np.uint8)
        padded[:, : packed.shape[1]] = packed
        return cls(padded.view(np.uint64), d)

    @classmethod
    def of(cls, rows: Any) -> "Bits | None":
        """An array or `RowMatrix` as bits, if every value is 0 or 1."""
        if isinstance(rows, Bits):
            return rows
        d = rows.d if isinstance(rows, RowMatrix) else rows.shape[1]
        packed, step = np.empty((len(rows), math.ceil(d / 8)), np.uint8), max(_VALUES // d, 1)
        for start in range(0, len(rows), step):
            block = rows[start : start + step]
            block = block.dense() if isinstance(block, RowMatrix) else block
            ones = block == 1
            if np.count_nonzero(ones) != np.count_nonzero(block):
                return None
            packed[start : start + step] = np.packbits(ones, axis=1)
        return cls.from_bytes(packed, d)

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, rows: Ints | slice) -> "Bits":
        return Bits(self.words[rows], self.d)

    def dense(self) -> Floats:
        return np.unpackbits(self.words.view(np.uint8), axis=1, count=self.d).astype(np.float64)

    def limits(self) -> tuple[Floats, Floats]:
        ends = [np.bitwise_and.reduce(self.words), np.bitwise_or.reduce(self.words)]
        lower, upper = Bits(np.array(ends), self.d).dense()
        return lower, upper

    def describe(self) -> dict[str, Any]:
        return _digest(len(self), self.words)

    def first_equal_rows(self, more: Floats, axes: Ints, tolerance: Floats) -> Ints:
        words = self.words
        if len(more):
            words = np.vstack([words, Bits.from_bytes(np.packbits(more == 1, 1), self.d).words])
        hashes = words @ (np.random.PCG64(0).random_raw(words.shape[1]) | np.uint64(1))
        _, same_hash, counts = np.unique(hashes, return_inverse=True, return_counts=True)
        colliding = counts[same_hash] > 1
        colliding[len(self) :] &= ((more == 0) | (more == 1)).all(axis=1)
        first, rows = np.arange(len(words)), np.flatnonzero(colliding)
        first[rows] = rows[_first_equal(row.tobytes() for row in words[rows])]
        return first

    def squared_offsets(self, centre: Floats, stretch: Floats) -> Floats:
        if np.all((centre == 0.5) | (stretch == 0)):  # a 0 is as far from that as a 1
            return np.full(len(self), np.sum((stretch / 2) ** 2))
        return super().squared_offsets(centre, stretch)


def _first_equal(keys: Iterable[bytes]) -> Ints:
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(key, row) for row, key in enumerate(keys)], dtype=np.int64)


def _digest(rows: int, *arrays: Any) -> dict[str, Any]:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return {"rows": rows, "sha256": digest.hexdigest()}


class MatrixGeometry(Geometry):
    """A geometry that takes dense, sparse or packed rows without converting them."""

    @abstractmethod
    def prepare_rows(self, cells: RowMatrix) -> Prepared: ...

    def prepare(self, points: Floats) -> Prepared:
        return self.prepare_rows(Dense(points))

    def prepare_set(self, points: PointSet) -> Prepared:
        if isinstance(points, RowMatrix):
            return self.prepare_rows(points)
        return super().prepare_set(points)
