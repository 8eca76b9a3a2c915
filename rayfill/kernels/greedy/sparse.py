"""The stored distance matrix, without the entries that can never count again.

A candidate saves something at a quadrature point only if it is nearer than the design is. After
the first pick about one in ten is, and each later pick thins them further.

For each point and each `CHUNK` of candidates there is a list, `entries[start:stop]` with
`start, stop = spans[point, chunk]`. An entry's low bits are the candidate's place in the chunk, and
its high bits are the squared distance in whole quanta, rounded down.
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
    both,
    distances,
    eight,
    halves_of,
    powers,
    prepare_point,
    products,
    reach_of,
    term,
)
from rayfill.kernels.greedy.sieves import GROUP, list_slots
from rayfill.kernels.simd import (
    HALF,
    LANES,
    append,
    append_half,
    below,
    fused,
    item,
    load,
    load_twice,
    most,
    prefetch,
    single,
    store,
    to_line,
    truncated,
)

_BITS = 13
CHUNK = 2**_BITS  # its sums fit the fastest cache
QUANTA = 2 ** (31 - _BITS)  # more than any entry holds
MARGIN = 4 * LANES  # elements after a list that may be read


@inline
def _note(found: Words, ends: Ints, pair: Any, apart: Any, places: Any, table: Singles) -> None:
    entries, near = (truncated(apart) & -CHUNK) | places, below(apart, both(table, pair, LIMIT))
    ends[pair[0]] = append_half(found, ends[pair[0]], entries, near, 0)
    ends[pair[1]] = append_half(found, ends[pair[1]], entries, near, 1)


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
    """List the candidates within reach of the points `rows`, in `entries[used:]`.

    `masks` are as in `kernels.sieves`. Returns how many of the points there was room for, and the
    entries used.
    """
    d, scale, room = points.shape[1], CHUNK / quantum, CHUNK + 3 * LANES
    table = np.empty((GROUP + 1, AXES + d), np.float32)
    found, ends = np.empty((GROUP + 1) * room, np.int32), np.empty(table.size, np.int64)
    numbers, slots = np.empty(GROUP + 1, np.int32), np.empty(GROUP + LANES, np.uint32)
    lanes, norms = np.empty(HALF, np.int32), 1.0 if terms.norms else 0.0
    for i in range(GROUP + 1):
        numbers[i] = i * table.shape[1]
    for i in range(HALF):
        lanes[i] = i
    prepare_point(points, 0, scale, 0.0, norms, table, GROUP)
    table[GROUP, LIMIT] = -np.inf  # the spare slot lists nothing
    for group in range(len(masks)):
        first = group * GROUP
        count = min(GROUP, len(rows) - first)
        for i in range(count):
            table[i, LIMIT] = scale * (reach_of(terms, nearest[first + i]) + slack)
            prepare_point(points, rows[first + i], scale, 0.0, norms, table, i)
        for chunk in range(spans.shape[1]):
            for i in range(GROUP + 1):
                ends[numbers[i]] = i * room
            for place in range(0, min(CHUNK, len(strips) * HALF - chunk * CHUNK), HALF):
                strip, places = (chunk * CHUNK + place) // HALF, load_twice(lanes, 0) | place
                for at in range(0, list_slots(masks, group, group + 1, strip, numbers, slots), 8):
                    pairs = eight(slots, at)
                    if terms.norms:
                        a, b, c, e = products(strips, strip, table, pairs, scale)
                    else:
                        a, b, c, e = distances(strips, strip, table, pairs)
                        a, b, c, e = a * scale, b * scale, c * scale, e * scale
                    _note(found, ends, pairs[0], a, places, table)
                    _note(found, ends, pairs[1], b, places, table)
                    _note(found, ends, pairs[2], c, places, table)
                    _note(found, ends, pairs[3], e, places, table)
            for i in range(count):
                length = ends[numbers[i]] - i * room
                if used + length + MARGIN > len(entries):
                    return first + (i if chunk == spans.shape[1] - 1 else 0), used
                row = rows[first + i]
                spans[row, chunk, 0], spans[row, chunk, 1] = used, used + length
                vectors = (length + LANES - 1) // LANES  # whole ones, so that lists stay aligned
                for vector in range(vectors):
                    store(entries, used // LANES + vector, load(found, i * room // LANES + vector))
                used += vectors * LANES
    return len(rows), used


@inline
def _quanta(entries: Words, vector: int) -> Any:
    return single(load(entries, vector) >> _BITS)


@inline
def _thin(entries: Words, start: int, stop: int, reach: float) -> int:
    """Keep the entries of fewer quanta than `reach`, and return the new stop."""
    end = start
    for at in range(start, stop, LANES):
        inside = (1 << min(stop - at, LANES)) - 1
        near = below(_quanta(entries, at // LANES), reach) & inside
        end = append(entries, end, load(entries, at // LANES), near)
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
    sums: Floats,
) -> int:
    """As `float32_sums.add_terms`, from the lists. Returns the number of entries read.

    For drops, it then takes out the entries that are no longer within reach.
    """
    m, floor, slope, (halves, top) = terms.m, terms.floor, terms.slope, halves_of(terms.m)
    scale = terms.scale * quantum
    shift = terms.shift + terms.scale * (quantum + slack if terms.side > 0 else -slack)
    factor = terms.factor * (1 - terms.side * 32 * 2.0**-24)
    recent, totals = np.empty(CHUNK, np.float32), np.empty(CHUNK)
    floats, words = np.empty(MARGIN + LANES, np.float32), np.empty(MARGIN + LANES, np.int32)
    saved, places = floats[to_line(floats) :], words[to_line(words) :]
    starts, pairs = np.empty(len(rows), np.int64), 0
    for chunk in range(spans.shape[1]):
        size = min(CHUNK, len(order) - chunk * CHUNK)
        for place in range(size):
            recent[place] = totals[place] = 0.0
        # Looked up in a loop of their own, the lists' places come from memory together.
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
                    store(places, vector, load(entries, v + vector) & (CHUNK - 1))
                    prefetch(entries, v + 4 + vector)
                a, b = most(fused(a, scale, shift), floor), most(fused(b, scale, shift), floor)
                c, e = most(fused(c, scale, shift), floor), most(fused(e, scale, shift), floor)
                a, b, c, e = powers(a, b, c, e, m, halves, top, terms.ceiling)
                store(saved, 0, term(a, slope, base, width))
                store(saved, 1, term(b, slope, base, width))
                store(saved, 2, term(c, slope, base, width))
                store(saved, 3, term(e, slope, base, width))
                for at in range(min(MARGIN, stop - first)):
                    recent[np.uint32(places[at])] += saved[at]
            pairs += stop - start
            if terms.side > 0:
                reach = (reach_of(terms, after[i]) + slack) / quantum
                spans[rows[i], chunk, 1] = _thin(entries, start, stop, reach)
            if (i + 1) % GROUP == 0:
                for place in range(size):
                    totals[place] += recent[place]
                    recent[place] = 0.0
        for place in range(min(size, len(sums) - chunk * CHUNK)):
            total = totals[place] + recent[place]
            sums[np.uint64(item(order, chunk * CHUNK + place))] += factor * total
    return pairs
