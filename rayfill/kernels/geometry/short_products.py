"""Dot products of rows that are rounded to 16-bit integers. Their sums are exact.

Most processors multiply these twice as fast as float32, and they take half the memory.
"""

import itertools
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rayfill.arrays import Floats, Words
from rayfill.kernels.compile import kernel
from rayfill.kernels.simd import LANES

PADDING = 32  # a row's length is a multiple of this
_NORM = 46_000.0  # of a rounded row, give or take 64, so that no product overflows int32
_LARGEST = 32_767.0
_ROWS, _COLUMNS = LANES // 8, 4  # pairs whose sums fit the registers: one for each lane
_CACHED_BYTES = 2**14  # of `b` per block, which stays in L1 while `a` is scanned


@kernel
def round_rows(
    points: Floats, centre: Floats, rounded: Any, steps: Floats, norms: Floats, errors: Floats
) -> None:
    """Write each point less `centre` as `rounded * steps`, padded with zeros.

    `norms` gets the squared norms of the rounded rows, and `errors` their squared rounding errors.
    """
    offsets = np.empty(len(centre))
    for i in range(len(points)):
        norm = largest = 0.0
        for axis in range(len(centre)):
            x = offsets[axis] = points[i, axis] - centre[axis]
            norm, largest = norm + x * x, max(largest, abs(x))
        steps[i], norms[i], errors[i] = 0.0, 0.0, norm
        rounded[i, :] = 0
        if not 1e-280 < norm < 1e280:
            continue
        step, total, error = max(math.sqrt(norm) / _NORM, largest / _LARGEST), 0.0, 0.0
        for axis in range(len(centre)):
            count = np.rint(offsets[axis] * (1 / step))
            rounded[i, axis] = count
            total, error = total + count * count, error + (offsets[axis] - count * step) ** 2
        steps[i], norms[i], errors[i] = step, total * step * step, error


@intrinsic
def _dots(_: Any, a: Any, rows: Any, b: Any, columns: Any, out: Any) -> Any:
    """Fill `out` with the products of `a[rows]` and `b[columns]`."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        i32 = ir.IntType(32)
        shorts, sums = ir.VectorType(ir.IntType(16), LANES), ir.VectorType(i32, LANES // 2)
        x, at_x, y, at_y, result = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, values, strict=True)
        )
        width = builder.extract_value(x.shape, 1)

        def starts(array: Any, at: Any, count: int) -> list[Any]:
            numbers = [builder.load(builder.gep(at.data, [i32(k)])) for k in range(count)]
            firsts = [builder.gep(array.data, [builder.mul(n, width)]) for n in numbers]
            return [builder.bitcast(first, shorts.as_pointer()) for first in firsts]

        def widened(start: Any, index: Any) -> Any:
            vector = builder.load(builder.gep(start, [index]), align=2)
            return builder.sext(vector, ir.VectorType(i32, LANES))

        def add_adjacent(first: Any, second: Any = None) -> Any:
            """The sums of adjacent lanes among `LANES` numbers, in one vector or two."""
            second = first if second is None else second
            even, odd = (sums(list(range(start, LANES, 2))) for start in (0, 1))
            return builder.add(*(builder.shuffle_vector(first, second, at) for at in (even, odd)))

        sides = starts(x, at_x, _ROWS), starts(y, at_y, _COLUMNS)
        totals = [cgutils.alloca_once_value(builder, sums(None)) for _ in range(_ROWS * _COLUMNS)]
        with cgutils.for_range(builder, builder.sdiv(width, width.type(LANES))) as loop:
            vectors = [[widened(start, loop.index) for start in side] for side in sides]
            for total, (p, q) in zip(totals, itertools.product(*vectors), strict=True):
                # LLVM turns this sum of adjacent products into one instruction (pmaddwd).
                builder.store(
                    builder.add(builder.load(total), add_adjacent(builder.mul(p, q))), total
                )
        # Repeated horizontal sums leave one vector, with a lane for each pair.
        level = [builder.load(total) for total in totals]
        while len(level) > 1:
            level = [add_adjacent(p, q) for p, q in zip(level[::2], level[1::2], strict=True)]
        builder.store(level[0], builder.bitcast(result.data, sums.as_pointer()), align=4)

    return types.void(a, rows, b, columns, out), codegen


@kernel
def short_products(a: Any, b: Any, out: Words) -> None:
    """`a @ b.T`, for rows from `round_rows`."""
    rows, columns = np.empty(_ROWS, np.int64), np.empty(_COLUMNS, np.int64)
    dots = np.empty((_ROWS, _COLUMNS), np.int32)
    step = _COLUMNS * max(_CACHED_BYTES // (2 * _COLUMNS * b.shape[1]), 2)
    for first in range(0, len(b), step):
        for i in range(0, len(a), _ROWS):
            for p in range(_ROWS):  # beyond the end, the last row is done again
                rows[p] = min(i + p, len(a) - 1)
            for j in range(first, min(first + step, len(b)), _COLUMNS):
                for q in range(_COLUMNS):
                    columns[q] = min(j + q, len(b) - 1)
                _dots(a, rows, b, columns, dots)
                for p in range(_ROWS):
                    for q in range(_COLUMNS):
                        out[np.uint64(rows[p]), np.uint64(columns[q])] = dots[p, q]
