"""Distances between rows that are packed into bits, or sparse."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rayfill.arrays import Floats
from rayfill.errors import InputError
from rayfill.geometry.angles import refuse_zero_rows, rounded_up_cosine
from rayfill.geometry.base import power_above
from rayfill.geometry.matrices import Bits, MatrixGeometry, RowMatrix
from rayfill.kernels.geometry import pairs


@dataclass(frozen=True, eq=False)
class _Counted:
    words: Any
    ones: Floats

    def __len__(self) -> int:
        return len(self.ones)

    def __getitem__(self, rows: Any) -> "_Counted":
        return _Counted(self.words[rows], self.ones[rows])


class BitTanimoto(MatrixGeometry):
    """The share of the bits set in either row that are not set in both."""

    name = "tanimoto"
    diameter = 1.0

    def __init__(self, d: int) -> None:
        self.point_bytes = 32 * math.ceil(d / 256) + 8
        self.seconds = 2e-9 + 1e-12 * d

    def prepare_rows(self, cells: RowMatrix) -> _Counted:
        if (bits := Bits.of(cells)) is None:
            raise InputError("The table holds bits, so other points must be all 0 and 1 too.")
        return _Counted(bits.words, np.bitwise_count(bits.words).sum(axis=1, dtype=np.float64))

    def between(self, a: _Counted, b: _Counted) -> Floats:
        distances = np.empty((len(a), len(b)))
        pairs.tanimoto(a.words, b.words, a.ones, b.ones, distances)
        return distances


@dataclass(frozen=True, eq=False)
class _SparseRows:
    matrix: Any
    sizes: Floats  # each row's sum of values, or of their squares

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, rows: Any) -> "_SparseRows":
        return _SparseRows(self.matrix[rows], self.sizes[rows])

    @cached_property
    def by_row(self) -> tuple[Any, Any, Floats]:
        return _arrays(self.matrix)

    @cached_property
    def by_column(self) -> tuple[Any, Any, Floats]:
        return _arrays(self.matrix.tocsc())


def _arrays(matrix: Any) -> tuple[Any, Any, Floats]:
    """Writable, and of one set of types, so that the kernel is compiled once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.copy()


def _row_sums(matrix: Any, values: Floats) -> Floats:
    """Added in order, as the kernel does."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.bincount(rows, values, minlength=matrix.shape[0]).astype(np.float64)


class _SparseGeometry(MatrixGeometry):
    """Between rows like those of `cells`, with each column times its `stretch`."""

    squared = True  # whether offsets are squared, or else absolute

    def __init__(self, cells: RowMatrix, stretch: Floats) -> None:
        self._stretch, matrix = stretch, cells.sparse()
        shared = np.sum((np.bincount(matrix.indices) / len(cells)) ** 2)  # columns, by two rows
        self.seconds = 6e-9 + 1e-9 * float(shared)
        self.point_bytes = 36 * matrix.nnz / len(cells) + 32

    def _stretched(self, cells: RowMatrix) -> Any:
        matrix = sparse.csr_array(cells.sparse() if len(cells) else (0, cells.d), copy=True)
        matrix.data = matrix.data * self._stretch[matrix.indices]
        matrix.eliminate_zeros()
        return matrix

    def prepare_rows(self, cells: RowMatrix) -> _SparseRows:
        matrix = self._stretched(cells)
        return _SparseRows(matrix, _row_sums(matrix, matrix.data ** (2 if self.squared else 1)))

    def _offsets(self, a: _SparseRows, b: _SparseRows) -> Floats:
        sums = np.empty((len(a), len(b)))
        pairs.sparse_offsets(a.by_row, b.by_row, b.by_column, a.sizes, b.sizes, self.squared, sums)
        return sums

    def rounded_up(self, distances: Floats) -> Floats:
        # Cancellation in the kernel may magnify rounding errors 256 times.
        return distances * (1 + 1e-11 + 1e-13 * len(self._stretch))


class SparseEuclidean(_SparseGeometry):
    name = "sparse Euclidean"

    def __init__(self, cells: RowMatrix, stretch: Floats, diameter: float) -> None:
        self.diameter, self._unit = diameter, power_above(diameter)
        super().__init__(cells, stretch / self._unit)

    def between(self, a: _SparseRows, b: _SparseRows) -> Floats:
        squares = self._offsets(a, b)
        return np.multiply(np.sqrt(squares, out=squares), self._unit, out=squares)


class SparseCosine(_SparseGeometry):
    name = "cosine"
    triangle_constant = diameter = 2.0

    def _stretched(self, cells: RowMatrix) -> Any:
        matrix = super()._stretched(cells)
        refuse_zero_rows((counts := np.diff(matrix.indptr)) == 0)
        if len(cells):
            # The largest value goes first, so that no square overflows.
            matrix.data /= np.repeat(abs(matrix).max(axis=1).toarray().ravel(), counts)
            matrix.data /= np.repeat(np.sqrt(_row_sums(matrix, matrix.data**2)), counts)
        return matrix

    def between(self, a: _SparseRows, b: _SparseRows) -> Floats:
        squares = self._offsets(a, b)
        return np.multiply(squares, 0.5, out=squares)

    def rounded_up(self, distances: Floats) -> Floats:
        return rounded_up_cosine(super().rounded_up(distances))


class CountTanimoto(_SparseGeometry):
    """One less the sum of the lesser counts over the sum of the greater."""

    name = "tanimoto"
    diameter = 1.0
    squared = False

    def _stretched(self, cells: RowMatrix) -> Any:
        matrix = super()._stretched(cells)
        if matrix.data.min(initial=0) < 0:
            raise InputError("A point has a negative value, but Tanimoto distance needs counts.")
        return matrix

    def between(self, a: _SparseRows, b: _SparseRows) -> Floats:
        offsets = self._offsets(a, b)
        greater = np.add.outer(a.sizes / 2, b.sizes / 2)
        greater += offsets / 2
        return np.divide(offsets, greater, out=offsets, where=greater > 0)
