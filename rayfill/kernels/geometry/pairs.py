"""Distances between two blocks of rows that are wide, packed into bits, or sparse.

A pair's terms are added in one order, whatever the blocks and the processor.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import LANES, broadcast, load, store

_SUMS = 32  # running sums of a wide pair: a multiple of every processor's LANES
_CACHED_BYTES = 2**18  # of `b` per block, which stays in the cache while `a` is scanned
_MIN_LOOP = 128  # pairs in an inner loop, so that it fills its vectors
_TRANSPOSED, _TRANSPOSE_FROM = 96, 16  # rows of bits: per transposed block, and to transpose at all
_CANCELLATION = 2.0**-8  # a difference below this share of its terms is too inexact


@inline
def _square(x: Floats, y: Floats, sums: Floats) -> float:
    runs, total = len(x) // _SUMS, 0.0
    if runs:
        for part in range(_SUMS // LANES):
            lanes = broadcast(0.0)
            for vector in range(part, runs * (_SUMS // LANES), _SUMS // LANES):
                offset = load(x, vector) - load(y, vector)
                lanes = lanes + offset * offset
            store(sums, part, lanes)
        for i in range(0, _SUMS, 4):
            total += (sums[i] + sums[i + 1]) + (sums[i + 2] + sums[i + 3])
    for axis in range(runs * _SUMS, len(x)):
        total += (x[axis] - y[axis]) * (x[axis] - y[axis])
    return total


@inline
def _cached_rows(rows: Any) -> int:
    return max(8, _CACHED_BYTES // (8 * rows.shape[1] + 8))


@kernel
def squares(a: Floats, b: Floats, out: Floats) -> None:
    """Squared Euclidean distances."""
    sums, step = np.empty(_SUMS), _cached_rows(b)
    for first in range(0, len(b), step):
        for i in range(len(a)):
            for j in range(first, min(first + step, len(b))):
                out[i, j] = _square(a[i], b[j], sums)


@kernel
def distances_from_products(
    a: Floats,
    b: Floats,
    terms_a: Floats,
    terms_b: Floats,
    products: Any,
    relative_error: float,
    cutoff: Floats,
    rooted: bool,
    factor: float,
    out: Floats,
) -> None:
    """Squared distances from approximate dot `products`, times `factor`. Roots if `rooted`.

    `terms` has three rows: each point's quantisation step, its squared norm and its absolute error.
    A square errs by at most `relative_error` times itself, plus the two absolute errors. A pair is
    recomputed unless it is surely beyond `cutoff`.
    """
    sums, step = np.empty(_SUMS), max(_cached_rows(b), _MIN_LOOP)
    for first in range(0, len(b), step):
        part = slice(first, first + step)
        steps, norms, errors_b = terms_b[0, part], terms_b[1, part], terms_b[2, part]
        for i in range(len(a)):
            row, dots, limit, inexact = out[i, part], products[i, part], cutoff[i], 0
            twice, norm, error_a = 2 * terms_a[0, i], terms_a[1, i], terms_a[2, i]
            for j in range(len(row)):
                square = norm + norms[j] - twice * steps[j] * dots[j]
                slack = relative_error * abs(square) + error_a + errors_b[j]
                is_far = square - slack >= limit
                row[j] = square if is_far else -1.0
                inexact += not is_far
            for j in range(len(row) if inexact else 0):
                if row[j] < 0:
                    row[j] = _square(a[i], b[first + j], sums)
            for j in range(len(row)):
                row[j] = factor * (np.sqrt(row[j]) if rooted else row[j])


@kernel
def multiply(points: Floats, matrix: Floats, out: Floats) -> None:
    """Add `points @ matrix` to `out`. BLAS would round a row differently in another block."""
    for first in range(0, len(points), 8):
        for axis in range(len(matrix)):
            row = matrix[axis]
            for i in range(first, min(first + 8, len(points))):
                x, sums = points[i, axis], out[i]
                for j in range(len(row)):
                    sums[j] += x * row[j]


@intrinsic
def _popcount(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, values: builder.ctpop(values[0])


@inline
def _tanimoto_distance(ones: float, common: int) -> float:
    """For two rows with `ones` set bits in total, of which `common` positions are set in both."""
    return (ones - 2 * common) / max(ones - common, 1.0)


@kernel
def tanimoto(a: Any, b: Any, ones_a: Floats, ones_b: Floats, out: Floats) -> None:
    """Between rows of 64-bit words, a multiple of four. `ones_a` and `ones_b` are popcounts."""
    words = a.shape[1]
    if min(len(a), len(b)) < _TRANSPOSE_FROM:
        for i in range(len(a)):
            for j in range(len(b)):
                x, y, common = a[i], b[j], 0
                for word in range(words):
                    common += _popcount(x[word] & y[word])
                out[i, j] = _tanimoto_distance(ones_a[i] + ones_b[j], common)
        return
    # With a block of `b` transposed, each lane is one pair, and no horizontal sum is needed.
    transposed, counts = np.empty((words, _TRANSPOSED), np.uint64), np.empty(_TRANSPOSED, np.int64)
    for first in range(0, len(b), _TRANSPOSED):
        block_ones = ones_b[first : first + _TRANSPOSED]
        for j in range(len(block_ones)):
            for word in range(words):
                transposed[word, j] = b[first + j, word]
        for i in range(len(a)):
            counts[:] = 0
            for word in range(0, words, 4):
                p, q = transposed[word], transposed[word + 1]
                r, s = transposed[word + 2], transposed[word + 3]
                w, x, y, z = a[i, word], a[i, word + 1], a[i, word + 2], a[i, word + 3]
                for j in range(len(block_ones)):
                    counts[j] += (
                        _popcount(w & p[j])
                        + _popcount(x & q[j])
                        + _popcount(y & r[j])
                        + _popcount(z & s[j])
                    )
            row, row_ones = out[i, first : first + _TRANSPOSED], ones_a[i]
            for j in range(len(block_ones)):
                row[j] = _tanimoto_distance(row_ones + block_ones[j], counts[j])


@inline
def _merged_offsets(a: Any, i: int, b: Any, j: int, squared: bool) -> float:
    (starts_a, columns_a, values_a), (starts_b, columns_b, values_b) = a, b
    p, q, total = starts_a[i], starts_b[j], 0.0
    while p < starts_a[i + 1] or q < starts_b[j + 1]:
        left = columns_a[p] if p < starts_a[i + 1] else 2**62
        right = columns_b[q] if q < starts_b[j + 1] else 2**62
        offset = (values_a[p] if left <= right else 0.0) - (values_b[q] if right <= left else 0.0)
        total += offset * offset if squared else abs(offset)
        p, q = p + (left <= right), q + (right <= left)
    return total


@kernel
def sparse_offsets(
    a: tuple[Ints, Any, Floats],
    b: tuple[Ints, Any, Floats],
    b_by_column: tuple[Ints, Any, Floats],
    sizes_a: Floats,
    sizes_b: Floats,
    squared: bool,
    out: Floats,
) -> None:
    """Sums of squared offsets between sparse rows, or of absolute ones if no value is negative.

    A matrix is its CSR or CSC arrays. `sizes` are each row's sum against a row of zeros. Only the
    columns that two rows share are visited, unless the rows are nearly equal.
    """
    starts, rows, values = b_by_column
    for i in range(len(out)):
        shared = out[i]
        shared[:] = 0.0
        for p in range(a[0][i], a[0][i + 1]):
            column, x = a[1][p], a[2][p]
            for q in range(starts[column], starts[column + 1]):
                shared[np.uint64(rows[q])] += x * values[q] if squared else min(x, values[q])
        for j in range(len(shared)):
            both = sizes_a[i] + sizes_b[j]
            total = both - 2 * shared[j]
            shared[j] = (
                total if total >= _CANCELLATION * both else _merged_offsets(a, i, b, j, squared)
            )
