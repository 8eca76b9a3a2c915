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
from rayfill.kernels.float32_sums import (
    Terms,
    base_and_width,
    distances,
    halves_of,
    powers,
    prepare_product,
    products,
    reach_of,
    term,
)
from rayfill.kernels.sieves import GROUP
from rayfill.kernels.simd import (
    LANES,
    append,
    below,
    fused,
    load,
    most,
    prefetch,
    single,
    store,
    truncated,
)

_BITS = 13
CHUNK = 2**_BITS  # its sums fit the fastest cache
QUANTA = 2 ** (31 - _BITS)  # more than any entry holds
MARGIN = 4 * LANES  # elements after a list that may be read
_BATCH = 16  # points listed together, so that a strip comes from memory once for all of them


@inline
def _note(found: Words, end: int, apart: Any, places: Any, reach: float) -> int:
    return append(found, end, (truncated(apart) & -CHUNK) | places, below(apart, reach))


@kernel
def make_lists(
    strips: Singles,
    points: Singles,
    rows: Ints,
    nearest: Floats,
    terms: Terms,
    quantum: float,
    slack: float,
    spans: Ints,
    entries: Words,
    used: int,
) -> tuple[int, int]:
    """List the candidates within reach of the points `rows`, in `entries[used:]`.

    Returns how many of the points there was room for, and the entries used.
    """
    d, scale, room = points.shape[1], CHUNK / quantum, CHUNK + 3 * LANES
    found, ends = np.empty(_BATCH * room, np.int32), np.empty(_BATCH, np.int64)
    reach, source = np.empty(_BATCH, np.float32), np.empty(_BATCH, np.int64)
    scaled, lanes = np.empty((_BATCH, d + 2), np.float32), np.empty(LANES, np.int32)
    for i in range(LANES):
        lanes[i] = i
    for first in range(0, len(rows), _BATCH):
        count = min(_BATCH, len(rows) - first)
        for i in range(_BATCH):
            at = first + min(i, count - 1)
            source[i], reach[i] = rows[at], scale * (reach_of(terms, nearest[at]) + slack)
            if terms.norms:
                prepare_product(points, rows[at], scale, 0.0, 1.0, scaled, i)
        for chunk in range(spans.shape[1]):
            for i in range(_BATCH):
                ends[i] = i * room
            for place in range(0, min(CHUNK, len(strips) * LANES - chunk * CHUNK), LANES):
                strip, places = (chunk * CHUNK + place) // LANES, load(lanes, 0) | place
                for i in range(0, count, 4):
                    j, k, h = i + 1, i + 2, i + 3
                    if terms.norms:
                        a, b, c, e = products(strips, strip, scaled, i, j, k, h)
                    else:
                        p, q, r, s = source[i], source[j], source[k], source[h]
                        a, b, c, e = distances(strips, strip, points, p, q, r, s)
                        a, b, c, e = a * scale, b * scale, c * scale, e * scale
                    ends[i] = _note(found, ends[i], a, places, reach[i])
                    ends[j] = _note(found, ends[j], b, places, reach[j])
                    ends[k] = _note(found, ends[k], c, places, reach[k])
                    ends[h] = _note(found, ends[h], e, places, reach[h])
            for i in range(count):
                length = ends[i] - i * room
                if used + length + MARGIN > len(entries):
                    return first, used
                spans[source[i], chunk, 0], spans[source[i], chunk, 1] = used, used + length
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
    factor = terms.factor * (1 - terms.side * 48 * 2.0**-24)
    recent, totals = np.empty(CHUNK, np.float32), np.empty(CHUNK)
    saved, pairs = np.empty(MARGIN, np.float32), 0
    for chunk in range(spans.shape[1]):
        size = min(CHUNK, len(order) - chunk * CHUNK)
        for place in range(size):
            recent[place] = totals[place] = 0.0
        for i in range(len(rows)):
            ahead = spans[rows[min(i + 2, len(rows) - 1)], chunk, 0] // LANES
            for vector in range(4):
                prefetch(entries, ahead + vector)
            start, stop = spans[rows[i], chunk, 0], spans[rows[i], chunk, 1]
            base, width = base_and_width(terms, before[i], after[i])
            for first in range(start, stop, MARGIN):
                v = first // LANES
                a, b = _quanta(entries, v), _quanta(entries, v + 1)
                c, e = _quanta(entries, v + 2), _quanta(entries, v + 3)
                for vector in range(4, 8):
                    prefetch(entries, v + vector)
                a, b = most(fused(a, scale, shift), floor), most(fused(b, scale, shift), floor)
                c, e = most(fused(c, scale, shift), floor), most(fused(e, scale, shift), floor)
                a, b, c, e = powers(a, b, c, e, m, halves, top, terms.ceiling)
                store(saved, 0, term(a, slope, base, width))
                store(saved, 1, term(b, slope, base, width))
                store(saved, 2, term(c, slope, base, width))
                store(saved, 3, term(e, slope, base, width))
                for at in range(min(MARGIN, stop - first)):
                    recent[entries[np.uint64(first + at)] & (CHUNK - 1)] += saved[at]
            pairs += stop - start
            if terms.side > 0:
                reach = (reach_of(terms, after[i]) + slack) / quantum
                spans[rows[i], chunk, 1] = _thin(entries, start, stop, reach)
            if (i + 1) % GROUP == 0 or i + 1 == len(rows):
                for place in range(size):
                    totals[place] += recent[place]
                    recent[place] = 0.0
        for place in range(min(size, len(sums) - chunk * CHUNK)):
            sums[order[chunk * CHUNK + place]] += factor * totals[place]
    return pairs
