"""Kernels on rows that stay as their table holds them, in float32 or float64.

The point of a row is `values[row] * scales[row]`, and its offsets are multiplied by `stretch`.
"""

from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import LANES, broadcast, load, prefetch, store

_SUMS = 32  # running sums of a pair: a multiple of every processor's LANES
_AHEAD = 4  # rows


def padded(rows: Floats) -> Floats:
    """With zeros, to the width that `squares_to` takes."""
    result = np.zeros((len(rows), -(-rows.shape[1] // _SUMS) * _SUMS))
    result[:, : rows.shape[1]] = rows
    return result


@inline
def _fetch(values: Any, rows: Ints, at: int) -> None:
    row = values[rows[min(at + _AHEAD, len(rows) - 1)]]
    for vector in range(min(len(row), 256) // LANES + 1):
        prefetch(row, vector)


@kernel
def squares_to(
    values: Any, scales: Floats, rows: Ints, stretch: Floats, others: Floats, out: Floats
) -> None:
    """Squared distances to the points `others`. Those and `stretch` are `padded`.

    A pair's terms are added in one order, whatever the blocks and the processor.
    """
    point, sums, vectors = np.zeros(others.shape[1]), np.empty(_SUMS), others.shape[1] // LANES
    for i in range(len(rows)):
        _fetch(values, rows, i)
        row, scale = values[rows[i]], scales[rows[i]]
        for axis in range(len(row)):
            point[axis] = row[axis] * scale
        for j in range(len(others)):
            for part in range(_SUMS // LANES):
                lanes = broadcast(0.0)
                for vector in range(part, vectors, _SUMS // LANES):
                    offset = load(point, vector) - load(others, j * vectors + vector)
                    offset = offset * load(stretch, vector)
                    lanes = lanes + offset * offset
                store(sums, part, lanes)
            total = 0.0
            for k in range(_SUMS // 4):
                total += (sums[k] + sums[k + 8]) + (sums[k + 16] + sums[k + 24])
            out[i, j] = total


@kernel
def offset_moments(values: Any, scales: Floats, origin: Floats, out: Floats) -> None:
    """Update the least, the greatest and the sum of the offsets from `origin`, in `out`'s rows."""
    lower, upper, total = out[0], out[1], out[2]
    for i in range(len(values)):
        row, scale = values[i], scales[i]
        for axis in range(len(row)):
            x = row[axis] * scale - origin[axis]
            lower[axis] = x if x < lower[axis] else lower[axis]
            upper[axis] = x if x > upper[axis] else upper[axis]
            total[axis] += x


@kernel
def round_offsets(
    values: Any,
    scales: Floats,
    rows: Ints,
    origin: Floats,
    stretch: Floats,
    centre: Floats,
    factor: float,
    out: Singles,
) -> None:
    """The stretched offsets from `origin`, less `centre` and times `factor`."""
    for i in range(len(rows)):
        _fetch(values, rows, i)
        row, scale, result = values[rows[i]], scales[rows[i]], out[i]
        for axis in range(len(row)):
            result[axis] = (
                (row[axis] * scale - origin[axis]) * stretch[axis] - centre[axis]
            ) * factor


@kernel
def add_offsets(
    values: Any, scales: Floats, rows: Ints, origin: Floats, weights: Floats, out: Floats
) -> None:
    """Add the offsets from `origin`, each times its weight."""
    for i in range(len(rows)):
        _fetch(values, rows, i)
        row, scale, weight = values[rows[i]], scales[rows[i]], weights[i]
        for axis in range(len(row) if weight else 0):
            out[axis] += weight * (row[axis] * scale - origin[axis])
