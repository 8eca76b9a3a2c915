"""Sums over blocks of a distance matrix, and over neighbour lists of its entries.

A point at distance r from the design costs `(r / unit) ** m`. A point's list is
`indices[start:stop]` and `values[start:stop]`, with `start, stop = spans[point]`: the candidates
that may be nearer to it than the design is, and their distances in float32.
"""

import numpy as np

from rayfill.arrays import Bools, Floats, Ints, Singles, Words
from rayfill.kernels.compile import kernel
from rayfill.kernels.greedy.exact import power, scalar_power
from rayfill.kernels.simd import LANES, load, maximum, minimum, store, to_float64

TINY = 1e-37  # more than float32 loses when a distance underflows


@kernel
def count_near(block: Floats, cutoff: Floats) -> int:
    count = 0
    for i in range(len(block)):
        row, limit = block[i], cutoff[i]
        for j in range(len(row)):
            count += row[j] < limit
    return count


@kernel
def list_near(
    block: Floats,
    cutoff: Floats,
    scale: float,
    rows: Ints,
    spans: Ints,
    indices: Words,
    values: Singles,
    used: int,
) -> int:
    """Append the lists of the points `rows`, and return the new end. Overwrites one more entry."""
    for i in range(len(block)):
        row, limit = block[i], cutoff[i]
        spans[rows[i], 0] = used
        for j in range(len(row)):
            indices[np.uint64(used)], values[np.uint64(used)] = j, row[j] * scale
            used += row[j] < limit
        spans[rows[i], 1] = used
    return used


@kernel
def compact(rows: Ints, spans: Ints, indices: Words, values: Singles) -> int:
    """Remove the gaps between the lists of `rows`, which are sorted by start. Returns the end."""
    used = 0
    for row in rows:
        start, stop = spans[row, 0], spans[row, 1]
        spans[row, 0] = used
        for at in range(start, stop):
            indices[used], values[used] = indices[at], values[at]
            used += 1
        spans[row, 1] = used
    return used


@kernel
def mark_containing(spans: Ints, indices: Words, candidate: int, marks: Bools) -> None:
    """Mark the points whose list contains this candidate. Each list is sorted by index."""
    for row in range(len(spans)):
        at, count = spans[row, 0], 0 if marks[row] else spans[row, 1] - spans[row, 0]
        while count > 1:
            half = count // 2
            at += half if indices[np.uint64(at + half)] <= candidate else 0
            count -= half
        if count and indices[at] == candidate:
            marks[row] = True


@kernel
def add_savings(
    rows: Ints,
    spans: Ints,
    indices: Words,
    values: Singles,
    base: Floats,
    width: Floats,
    cutoff: Floats,
    factor: float,
    shift: float,
    floor: float,
    m: float,
    sums: Floats,
) -> int:
    """Add clip(base - max(factor * value + shift, floor) ** m, 0, width) for each listed candidate.

    Then drop the values that are not below `cutoff`. Reads up to LANES values past a list. Returns
    the number of entries read.
    """
    saved, pairs = np.empty(LANES), 0
    for i in range(len(rows)):
        start, stop, limit = spans[rows[i], 0], spans[rows[i], 1], cutoff[i]
        end = start
        for first in range(start, stop, LANES):
            distance = maximum(to_float64(load(values[first:], 0)) * factor + shift, floor)
            store(saved, 0, minimum(maximum(base[i] - power(distance, m), 0.0), width[i]))
            for lane in range(min(LANES, stop - first)):
                index, value = indices[np.uint64(first + lane)], values[np.uint64(first + lane)]
                sums[np.uint64(index)] += saved[lane]
                indices[np.uint64(end)], values[np.uint64(end)] = index, value
                end += value < limit
        spans[rows[i], 1] = end
        pairs += stop - start
    return pairs


@kernel
def add_losses(
    block: Floats, nearest: Floats, factor: float, unit: float, m: float, sums: Floats
) -> None:
    """Add the cost that each column would leave, with its distances times `factor`.

    `sums` is padded to whole vectors.
    """
    left = np.zeros(len(sums))
    for i in range(len(block)):
        row, limit = block[i], nearest[i]
        for j in range(len(row)):
            left[j] = min(row[j] * factor, limit)
        for vector in range(len(sums) // LANES):
            store(sums, vector, load(sums, vector) + power(load(left, vector) / unit, m))


@kernel
def add_gains(
    block: Floats, nearest: Floats, floor: float, unit: float, m: float, sums: Floats
) -> None:
    """Add to each column's gain, as (high, low), and to the sum of its terms' magnitudes."""
    for i in range(len(block)):
        cost = -1.0
        for j in range(block.shape[1]):
            distance = max(block[i, j], floor)
            if distance >= nearest[i]:
                continue
            if cost < 0:
                cost = scalar_power(nearest[i] / unit, m)
            high, term = sums[j, 0], max(cost - scalar_power(distance / unit, m), 0.0)
            sums[j, 0] = high + term
            part = sums[j, 0] - high
            sums[j, 1] += (high - (sums[j, 0] - part)) + (term - part)
            sums[j, 2] += cost + 1e-290  # as a cost may underflow
