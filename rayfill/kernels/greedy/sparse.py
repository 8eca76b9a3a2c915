"""The stored distance matrix, as sparse lists of the entries that can still give a gain.

A candidate gains at a quadrature point only if it is nearer than the design is. After the first
pick about one candidate in ten is, and each later pick leaves fewer.

Each point has a list for each `CHUNK` of candidates: `entries[start:stop]`, with `start, stop =
spans[point, chunk]`. An entry's low bits are the candidate's index in the chunk. Its high bits are
the squared distance, rounded down to a multiple of `quantum`.
"""

from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints, Singles, Words
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.greedy.float32_sums import (
    AXES,
    LIMIT,
    Terms,
    base_and_width,
    column_of,
    cutoff_of,
    distances,
    exponent_bits,
    powers,
    products,
    slot_pairs,
    term_of,
    write_table_row,
)
from rayfill.kernels.greedy.pruning import GROUP, list_slots
from rayfill.kernels.simd import (
    HALF,
    LANES,
    aligned_start,
    compress_store,
    compress_store_half,
    fma,
    item,
    less_mask,
    load,
    load_half,
    maximum,
    prefetch,
    store,
    to_float32,
    to_int32,
)

_BITS = 13
CHUNK = 2**_BITS  # so that a chunk's sums fit in L1
QUANTA = 2 ** (31 - _BITS)  # more than any entry holds
MARGIN = 4 * LANES  # elements after a list that may be read


@inline
def _append_entries(
    found: Words, ends: Ints, pair: Any, squares: Any, indices: Any, table: Singles
) -> None:
    entries = (to_int32(squares) & -CHUNK) | indices
    near = less_mask(squares, column_of(table, pair, LIMIT))
    ends[pair[0]] = compress_store_half(found, ends[pair[0]], entries, near, 0)
    ends[pair[1]] = compress_store_half(found, ends[pair[1]], entries, near, 1)


@kernel
def make_lists(
    strips: Singles,
    points: Singles,
    rows: Ints,
    nearest: Floats,
    masks: Ints,
    terms: Terms,
    quantum: float,
    slack: float,
    spans: Ints,
    entries: Words,
    used: int,
) -> tuple[int, int]:
    """List the candidates within the cutoff of the points `rows`, in `entries[used:]`.

    `masks` are as in `pruning`. Returns how many points' lists fitted, and the entries used.
    """
    d, scale, capacity = points.shape[1], CHUNK / quantum, CHUNK + 3 * LANES
    table = np.empty((GROUP + 1, AXES + d), np.float32)
    found, ends = np.empty((GROUP + 1) * capacity, np.int32), np.empty(table.size, np.int64)
    numbers, slots = np.empty(GROUP + 1, np.int32), np.empty(GROUP + LANES, np.uint32)
    lanes, norms = np.empty(HALF, np.int32), 1.0 if terms.norms else 0.0
    for i in range(GROUP + 1):
        numbers[i] = i * table.shape[1]
    for i in range(HALF):
        lanes[i] = i
    write_table_row(points, 0, scale, 0.0, norms, table, GROUP)
    table[GROUP, LIMIT] = -np.inf  # the padding slot lists nothing
    for group in range(len(masks)):
        first = group * GROUP
        count = min(GROUP, len(rows) - first)
        for i in range(count):
            table[i, LIMIT] = scale * (cutoff_of(terms, nearest[first + i]) + slack)
            write_table_row(points, rows[first + i], scale, 0.0, norms, table, i)
        for chunk in range(spans.shape[1]):
            for i in range(GROUP + 1):
                ends[numbers[i]] = i * capacity
            for index in range(0, min(CHUNK, len(strips) * HALF - chunk * CHUNK), HALF):
                strip, indices = (chunk * CHUNK + index) // HALF, load_half(lanes, 0) | index
                for at in range(0, list_slots(masks, group, group + 1, strip, numbers, slots), 8):
                    pairs = slot_pairs(slots, at)
                    if terms.norms:
                        a, b, c, e = products(strips, strip, table, pairs, scale)
                    else:
                        a, b, c, e = distances(strips, strip, table, pairs)
                        a, b, c, e = a * scale, b * scale, c * scale, e * scale
                    _append_entries(found, ends, pairs[0], a, indices, table)
                    _append_entries(found, ends, pairs[1], b, indices, table)
                    _append_entries(found, ends, pairs[2], c, indices, table)
                    _append_entries(found, ends, pairs[3], e, indices, table)
            for i in range(count):
                length = ends[numbers[i]] - i * capacity
                if used + length + MARGIN > len(entries):
                    return first + (i if chunk == spans.shape[1] - 1 else 0), used
                row = rows[first + i]
                spans[row, chunk, 0], spans[row, chunk, 1] = used, used + length
                vectors = (length + LANES - 1) // LANES  # whole ones, so that lists stay aligned
                for vector in range(vectors):
                    store(
                        entries, used // LANES + vector, load(found, i * capacity // LANES + vector)
                    )
                used += vectors * LANES
    return len(rows), used


@inline
def _quanta(entries: Words, vector: int) -> Any:
    return to_float32(load(entries, vector) >> _BITS)


@inline
def _filter_list(entries: Words, start: int, stop: int, cutoff: float) -> int:
    """Keep the entries below `cutoff`, which is in quanta. Returns the new stop."""
    end = start
    for at in range(start, stop, LANES):
        inside = (1 << min(stop - at, LANES)) - 1
        near = less_mask(_quanta(entries, at // LANES), cutoff) & inside
        end = compress_store(entries, end, load(entries, at // LANES), near)
    return end


@kernel
def add_listed_terms(
    spans: Ints,
    entries: Words,
    order: Ints,
    rows: Ints,
    before: Floats,
    after: Floats,
    terms: Terms,
    quantum: float,
    slack: float,
    certain: bool,
    sums: Floats,
) -> int:
    """As `float32_sums.add_terms`, from the lists. Returns the number of entries read.

    For decreases of gains, it then removes the entries that are beyond the cutoff: that of `after`
    if the points are `certain` to come so near, and else that of `before`.
    """
    m, floor, slope, (halves, top) = terms.m, terms.floor, terms.slope, exponent_bits(terms.m)
    scale = terms.scale * quantum
    shift = terms.shift + terms.scale * (quantum + slack if terms.side > 0 else -slack)
    factor = terms.factor * (1 - terms.side * 32 * 2.0**-24)
    recent, totals = np.empty(CHUNK, np.float32), np.empty(CHUNK)
    floats, words = np.empty(MARGIN + LANES, np.float32), np.empty(MARGIN + LANES, np.int32)
    saved, indices = floats[aligned_start(floats) :], words[aligned_start(words) :]
    starts, pairs = np.empty(len(rows), np.int64), 0
    for chunk in range(spans.shape[1]):
        size = min(CHUNK, len(order) - chunk * CHUNK)
        for index in range(size):
            recent[index] = totals[index] = 0.0
        # In a loop of their own, these cache misses overlap.
        for i in range(len(rows)):
            starts[i] = spans[rows[i], chunk, 0]
        for i in range(len(rows)):
            for vector in range(4):
                prefetch(entries, starts[min(i + 3, len(rows) - 1)] // LANES + vector)
            start, stop = starts[i], spans[rows[i], chunk, 1]
            base, width = base_and_width(terms, before[i], after[i])
            for first in range(start, stop, MARGIN):
                v = first // LANES
                a, b = _quanta(entries, v), _quanta(entries, v + 1)
                c, e = _quanta(entries, v + 2), _quanta(entries, v + 3)
                for vector in range(4):
                    store(indices, vector, load(entries, v + vector) & (CHUNK - 1))
                    prefetch(entries, v + 4 + vector)
                a, b = maximum(fma(a, scale, shift), floor), maximum(fma(b, scale, shift), floor)
                c, e = maximum(fma(c, scale, shift), floor), maximum(fma(e, scale, shift), floor)
                a, b, c, e = powers(a, b, c, e, m, halves, top, terms.ceiling)
                store(saved, 0, term_of(a, slope, base, width))
                store(saved, 1, term_of(b, slope, base, width))
                store(saved, 2, term_of(c, slope, base, width))
                store(saved, 3, term_of(e, slope, base, width))
                for at in range(min(MARGIN, stop - first)):
                    recent[np.uint32(indices[at])] += saved[at]
            pairs += stop - start
            if terms.side > 0:
                cutoff = (cutoff_of(terms, after[i] if certain else before[i]) + slack) / quantum
                spans[rows[i], chunk, 1] = _filter_list(entries, start, stop, cutoff)
            if (i + 1) % GROUP == 0:
                for index in range(size):
                    totals[index] += recent[index]
                    recent[index] = 0.0
        for index in range(min(size, len(sums) - chunk * CHUNK)):
            total = totals[index] + recent[index]
            sums[np.uint64(item(order, chunk * CHUNK + index))] += factor * total
    return pairs
