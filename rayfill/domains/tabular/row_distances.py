"""Distances between rows without dense Euclidean coordinates: bits, sparse rows, a function."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rayfill import checks
from rayfill.arrays import Bools, Floats
from rayfill.domains.chords import rounded_up_cosine
from rayfill.domains.point_sets import fingerprint
from rayfill.domains.tabular.cells import Bits, CellDistance, Cells
from rayfill.errors import InputError, InputTypeError
from rayfill.kernels.geometry import pairs

_PROBES = 48  # rows on which a function is tried
_ROUNDING = 1e-6  # of the distances' size: a function may fall this far below 0
_VALUES = 2**22  # in one block that a function is given


def refuse_zero_rows(zero: Bools, numbers: Any = None) -> None:
    if len(bad := np.flatnonzero(zero)):
        raise InputError(
            f"All values are 0 in {checks.rows(bad if numbers is None else numbers[bad])}, and a "
            "zero vector has no cosine distance; drop such rows or use another distance."
        )


@dataclass(frozen=True, eq=False)
class _Counted:
    words: Any
    ones: Floats

    def __len__(self) -> int:
        return len(self.ones)

    def __getitem__(self, rows: Any) -> "_Counted":
        return _Counted(self.words[rows], self.ones[rows])


class BitTanimoto(CellDistance):
    """The share of the bits set in either row that are not set in both."""

    name = "tanimoto"

    def __init__(self, d: int) -> None:
        self.point_bytes = 32 * math.ceil(d / 256) + 8
        self.seconds = 2e-9 + 1e-12 * d

    def prepare_cells(self, cells: Cells) -> _Counted:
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


class _SparseDistance(CellDistance):
    """Between rows like those of `cells`, with each column times its `stretch`."""

    squared = True  # whether offsets are squared, or else absolute

    def __init__(self, cells: Cells, stretch: Floats) -> None:
        self._stretch, matrix = stretch, cells.sparse()
        shared = np.sum((np.bincount(matrix.indices) / len(cells)) ** 2)  # columns, by two rows
        self.seconds = 6e-9 + 1e-9 * float(shared)
        self.point_bytes = 36 * matrix.nnz / len(cells) + 32

    def _stretched(self, cells: Cells) -> Any:
        matrix = sparse.csr_array(cells.sparse() if len(cells) else (0, cells.d), copy=True)
        matrix.data = matrix.data * self._stretch[matrix.indices]
        matrix.eliminate_zeros()
        return matrix

    def prepare_cells(self, cells: Cells) -> _SparseRows:
        matrix = self._stretched(cells)
        return _SparseRows(matrix, _row_sums(matrix, matrix.data ** (2 if self.squared else 1)))

    def _offsets(self, a: _SparseRows, b: _SparseRows) -> Floats:
        sums = np.empty((len(a), len(b)))
        pairs.sparse_offsets(a.by_row, b.by_row, b.by_column, a.sizes, b.sizes, self.squared, sums)
        return sums

    def rounded_up(self, distances: Floats) -> Floats:
        # The kernel's difference may keep only a 256th of its terms.
        return distances * (1 + 1e-11 + 1e-13 * len(self._stretch))


class SparseEuclidean(_SparseDistance):
    name = "sparse Euclidean"

    def __init__(self, cells: Cells, stretch: Floats, unit: float) -> None:
        super().__init__(cells, stretch / unit)
        self._unit = unit

    def between(self, a: _SparseRows, b: _SparseRows) -> Floats:
        squares = self._offsets(a, b)
        return np.multiply(np.sqrt(squares, out=squares), self._unit, out=squares)


class SparseCosine(_SparseDistance):
    name = "cosine"
    detour = 2.0

    def _stretched(self, cells: Cells) -> Any:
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


class CountTanimoto(_SparseDistance):
    """One less the sum of the lesser counts over the sum of the greater."""

    name = "tanimoto"
    squared = False

    def _stretched(self, cells: Cells) -> Any:
        matrix = super()._stretched(cells)
        if matrix.data.min(initial=0) < 0:
            raise InputError("A point has a negative value, but Tanimoto distance needs counts.")
        return matrix

    def between(self, a: _SparseRows, b: _SparseRows) -> Floats:
        offsets = self._offsets(a, b)
        greater = np.add.outer(a.sizes / 2, b.sizes / 2)
        greater += offsets / 2
        return np.divide(offsets, greater, out=offsets, where=greater > 0)


class Function(CellDistance):
    """The user's own, tried on the rows `cells`. Nothing is assumed of it but what is checked."""

    name = "user's own"
    detour = math.nan

    def __init__(self, function: Callable[[Floats, Floats], Any], cells: Cells) -> None:
        self._function, self._size = function, 0.0
        probes = cells[np.linspace(0, len(cells) - 1, min(_PROBES, len(cells))).astype(np.int64)]
        tried = self.between(probes, probes)
        if tried.diagonal().max() > max(1e-3 * tried.max(), _ROUNDING):
            raise InputError(
                f"The distance function gives {tried.diagonal().max():g} between a row and itself, "
                "but that must be 0; if it is a similarity, subtract it from its largest value."
            )
        # A store must notice another function, but not another processor's rounding.
        self.identity = fingerprint(np.rint(tried * (1e4 / float(tried.max() or 1.0))))["sha256"]
        self.identity += f" {tried.max():.5g}"
        started = time.perf_counter()
        self.between(probes, probes)
        self.seconds = 4e-9 + (time.perf_counter() - started) / tried.size
        self._size = float(tried.max())
        farthest = int(self.between(cells, probes[:1]).argmax())
        reach = float(self.between(cells, cells[farthest : farthest + 1]).max())
        # Twice the reach of any row bounds a metric, and four times the square of one.
        self.diameter = 4 * max(reach, self._size)

    def prepare_cells(self, cells: Cells) -> Cells:
        return cells

    def between(self, a: Cells, b: Cells) -> Floats:
        distances, step = np.empty((len(a), len(b))), max(_VALUES // a.d, 1)
        for i in range(0, len(a), step):
            for j in range(0, len(b), step):
                block = self._checked(a[i : i + step].dense(), b[j : j + step].dense())
                np.maximum(block, 0, out=distances[i : i + step, j : j + step])
        return distances

    def _checked(self, a: Floats, b: Floats) -> Floats:
        result = self._function(a.copy(), b.copy())  # it may write to them
        if sparse.issparse(result) or np.shape(result) != (len(a), len(b)):
            raise InputTypeError(
                f"The distance function gave a {type(result).__name__} of shape {np.shape(result)} "
                f"for blocks of {len(a)} and {len(b)} rows, but like scipy.spatial.distance.cdist "
                f"it must give an array of shape {len(a), len(b)}."
            )
        block = checks.floats("The distance function's result", result)
        least, most = block.min(), block.max()
        if not (most < 1e300 and least >= -_ROUNDING * max(most, self._size or 1.0)):
            i, j = np.unravel_index(block.argmin() if most < 1e300 else block.argmax(), block.shape)
            raise InputError(
                f"The distance function gave {block[i, j]:g} between the rows "
                f"{a[i].tolist()!s:.100} and {b[j].tolist()!s:.100}, but a distance must be finite "
                "and not negative."
            )
        return block
