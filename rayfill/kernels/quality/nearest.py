"""Squared distances to the prefixes of a design. `columns` holds one point per column."""

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline, kernel


@inline
def distances(columns: Floats, count: int, x: Floats, out: Floats) -> None:
    """From `x` to the first `count` columns. Axes add up in order, so all callers agree."""
    d = len(x)
    for i in range(count):
        out[i] = 0.0
    for j in range(0, d - d % 4, 4):
        c0, c1, c2, c3 = columns[j], columns[j + 1], columns[j + 2], columns[j + 3]
        x0, x1, x2, x3 = x[j], x[j + 1], x[j + 2], x[j + 3]
        for i in range(count):
            a, b, c, e = c0[i] - x0, c1[i] - x1, c2[i] - x2, c3[i] - x3
            out[i] = out[i] + a * a + b * b + c * c + e * e
    for j in range(d - d % 4, d):
        c0, x0 = columns[j], x[j]
        for i in range(count):
            a = c0[i] - x0
            out[i] += a * a


@inline
def depth(columns: Floats, count: int, x: Floats, scratch: Floats) -> float:
    """From `x` to the nearest of the first `count` columns."""
    distances(columns, count, x, scratch)
    least = np.inf
    for i in range(count):
        if scratch[i] < least:
            least = scratch[i]
    return least


@kernel
def depths(columns: Floats, counts: Ints, points: Floats, scratch: Floats, out: Floats) -> None:
    """From each point to the nearest of its own count of columns."""
    for p in range(len(points)):
        out[p] = depth(columns, counts[p], points[p], scratch)


@kernel
def update_deepest(
    columns: Floats, sizes: Ints, points: Floats, scratch: Floats, deepest: Floats, rows: Ints
) -> None:
    """Where a point is farther from a prefix than `deepest`, raise that and record the row."""
    for p in range(len(points)):
        distances(columns, sizes[-1], points[p], scratch)
        least, i = np.inf, 0
        for s in range(len(sizes)):
            while i < sizes[s]:
                least = min(least, scratch[i])
                i += 1
            if least > deepest[s]:
                deepest[s], rows[s] = least, p


@kernel
def update_nearest(columns: Floats, points: Floats, scratch: Floats, nearest: Floats) -> None:
    """Lower each column's `nearest` to its distance from `points`."""
    for p in range(len(points)):
        distances(columns, len(nearest), points[p], scratch)
        for i in range(len(nearest)):
            nearest[i] = min(nearest[i], scratch[i])
