"""The float32 pass that rules candidates out. `methods.greedy.gain_bounds` bounds its error."""

from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints, Singles, Words
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.greedy.exact import scalar_power
from rayfill.kernels.greedy.pruning import GROUP, list_slots
from rayfill.kernels.simd import (
    HALF,
    LANES,
    binary_exponent,
    broadcast,
    broadcast_pair,
    exp2_int,
    fma,
    item,
    less_mask,
    load,
    load_half,
    maximum,
    minimum,
    rint,
    short_dots,
    sqrt,
    store,
    to_float32,
    to_float64,
)

_GROUPS = 4  # of points, whose terms are added in float32
_SLOTS = _GROUPS * GROUP
# The columns of the table of points: a term's base or a list's cutoff, a term's width, the initial
# value of a dot product, the base below which a pair stays near, and the coordinates. A *slot* is
# the offset of a row.
LIMIT, WIDTH, START, NEAR, AXES = range(5)


class Terms(NamedTuple):
    """What `add_terms` adds up for a point at squared distance s from a candidate.

    A term is clip(base + slope * max(scale * s + shift, floor) ** m, 0, width). With the costs
    (before / unit) ** m and (after / unit) ** m, base is `base[0] * old + base[1]`, and width is
    `width[0] * old - new + width[1]`.
    """

    m: float
    unit: float
    scale: float
    shift: float
    floor: float
    ceiling: float  # the largest base of a power
    slope: float
    base: tuple[float, float]
    width: tuple[float, float]
    cutoff: tuple[float, float]  # s > (cutoff[0] * sqrt(before) + cutoff[1]) ** 2 may be skipped
    norms: float  # if not 0, use dot products, with the squared norms times this
    factor: float  # of every sum
    side: int  # 1 if powers must err upwards, -1 if downwards


@inline
def base_and_width(terms: Terms, before: float, after: float) -> tuple[float, float]:
    old = scalar_power(min(before / terms.unit, terms.ceiling), terms.m)
    new = scalar_power(after / terms.unit, terms.m)
    width = max(terms.width[0] * old - new + terms.width[1], 0.0)
    return terms.base[0] * old + terms.base[1], width


@inline
def term_of(power: Any, slope: float, base: Any, width: Any) -> Any:
    return minimum(maximum(fma(power, slope, base), 0.0), width)


@inline
def cutoff_of(terms: Terms, nearest: float) -> float:
    return (terms.cutoff[0] * np.sqrt(nearest) + terms.cutoff[1]) ** 2


@inline
def slot_pairs(slots: Any, at: int) -> Any:
    """The next eight slots, in pairs. Each pair shares one vector, half for each point."""
    i, j = (item(slots, at), item(slots, at + 1)), (item(slots, at + 2), item(slots, at + 3))
    k, h = (item(slots, at + 4), item(slots, at + 5)), (item(slots, at + 6), item(slots, at + 7))
    return i, j, k, h


@inline
def column_of(table: Any, pair: Any, column: int) -> Any:
    return broadcast_pair(item(table, pair[0] + column), item(table, pair[1] + column))


@inline
def distances(strips: Singles, strip: int, table: Singles, pairs: Any) -> Any:
    """From a strip of candidates to four pairs of points, so that each load feeds eight sums."""
    d, (i, j, k, h) = strips.shape[1] - 1, pairs
    a = b = c = e = broadcast(np.float32(0))
    for axis in range(d):
        x = load_half(strips, strip * (d + 1) + axis)
        p = x - column_of(table, i, AXES + axis)
        q = x - column_of(table, j, AXES + axis)
        r = x - column_of(table, k, AXES + axis)
        s = x - column_of(table, h, AXES + axis)
        a, b, c, e = fma(p, p, a), fma(q, q, b), fma(r, r, c), fma(s, s, e)
    return a, b, c, e


@inline
def products(strips: Singles, strip: int, table: Singles, pairs: Any, weight: float) -> Any:
    """As `distances`, at half the work: dot products, and the strip's norms times `weight`."""
    d, (i, j, k, h) = strips.shape[1] - 1, pairs
    x = load_half(strips, strip * (d + 1) + d) * weight
    a, b = x + column_of(table, i, START), x + column_of(table, j, START)
    c, e = x + column_of(table, k, START), x + column_of(table, h, START)
    for axis in range(d):
        x, at = load_half(strips, strip * (d + 1) + axis), AXES + axis
        a, b = fma(x, column_of(table, i, at), a), fma(x, column_of(table, j, at), b)
        c, e = fma(x, column_of(table, k, at), c), fma(x, column_of(table, h, at), e)
    return a, b, c, e


@inline
def _short_products(
    strips: Singles,
    words: Words,
    strip: int,
    table: Singles,
    shorts: Words,
    pairs: Any,
    terms: Terms,
    step: float,
) -> Any:
    """As `products`, at half the work again. `words` and `shorts` view the two as int32."""
    count, (i, j, k, h) = strips.shape[1] - 1, pairs
    a = b = c = e = broadcast(np.int32(0))
    for word in range(count):
        x, at = load_half(words, strip * (count + 1) + word), AXES + word
        a, b = (
            short_dots(a, x, column_of(shorts, i, at)),
            short_dots(b, x, column_of(shorts, j, at)),
        )
        c, e = (
            short_dots(c, x, column_of(shorts, k, at)),
            short_dots(e, x, column_of(shorts, h, at)),
        )
    own = load_half(strips, strip * (count + 1) + count) * (terms.scale * terms.norms)
    factor = -2 * terms.scale * step * step
    return (
        fma(to_float32(a), factor, own + column_of(table, i, START)),
        fma(to_float32(b), factor, own + column_of(table, j, START)),
        fma(to_float32(c), factor, own + column_of(table, k, START)),
        fma(to_float32(e), factor, own + column_of(table, h, START)),
    )


@inline
def _any_power(x: Any, m: float, ceiling: float) -> Any:
    """2 ** (m * log2(x)), by series that are cut below float32's precision."""
    x = minimum(x, ceiling)
    exponent = binary_exponent(x * 1.4142135)
    x = x * exp2_int(0.0 - exponent)
    z = (x - 1.0) / (x + 1.0)  # |z| < 0.172, and ln(x) = 2 atanh(z)
    square = z * z
    series = broadcast(np.float32(1 / 9))
    for odd in (7.0, 5.0, 3.0, 1.0):
        series = fma(series, square, 1 / odd)
    y = fma(series * z, 2.8853900817779268, exponent) * m
    exponent = rint(y)
    y = (y - exponent) * 0.6931471805599453
    series = broadcast(np.float32(1 / 5040))
    for factorial in (720.0, 120.0, 24.0, 6.0, 2.0, 1.0, 1.0):
        series = fma(series, y, 1 / factorial)
    return series * exp2_int(exponent)


@inline
def exponent_bits(m: float) -> tuple[int, int]:
    """2m if that is an integer, or else 0; and its highest bit."""
    halves, top = int(2 * m) if 2 * m == int(2 * m) else 0, 1
    while 2 * top <= halves:
        top *= 2
    return halves, top


@inline
def powers(a: Any, b: Any, c: Any, e: Any, m: float, halves: int, top: int, ceiling: float) -> Any:
    """Four vectors to the power m."""
    if not halves:
        a, b = _any_power(a, m, ceiling), _any_power(b, m, ceiling)
        return a, b, _any_power(c, m, ceiling), _any_power(e, m, ceiling)
    p = q = r = s = broadcast(np.float32(1))
    if halves & 1:  # first, so that other arithmetic hides the latency of the roots
        p, q, r, s = sqrt(a), sqrt(b), sqrt(c), sqrt(e)
    if halves == 1:
        return p, q, r, s
    t, u, v, w = a, b, c, e
    while top > 2:
        top >>= 1
        t, u, v, w = t * t, u * u, v * v, w * w
        if halves & top:
            t, u, v, w = t * a, u * b, v * c, w * e
    return p * t, q * u, r * v, s * w


@inline
def write_table_row(
    points: Singles, row: int, scale: float, shift: float, norms: float, out: Singles, slot: int
) -> None:
    """Write a point's row. With `norms` it is for `products`, and otherwise for `distances`.

    `products` then gives scale * s + shift, and `distances` gives s.
    """
    d, norm = points.shape[1], 0.0
    for axis in range(d):
        x = np.float64(points[row, axis])
        out[slot, AXES + axis], norm = -2 * scale * x if norms else x, norm + x * x
    out[slot, START] = scale * norms * norm + shift


@inline
def _mark(near: Ints, first: int, table: Singles, pair: Any, bases: Any, strip: int) -> int:
    below, width = less_mask(bases, column_of(table, pair, NEAR)), np.uint32(table.shape[1])
    if below & ((1 << HALF) - 1):
        near[first + np.int64(pair[0] // width), strip >> 6] |= 1 << (strip & 63)
    if below >> HALF:
        near[first + np.int64(pair[1] // width), strip >> 6] |= 1 << (strip & 63)
    return below


@kernel
def add_terms(
    strips: Singles,
    order: Ints,
    points: Singles,
    rows: Ints,
    before: Floats,
    after: Floats,
    masks: Ints,
    terms: Terms,
    sums: Floats,
    near_below: Floats | None = None,
    near: Any = None,
    step: float | None = None,
) -> int:
    """For every candidate, add its `terms` over the points `rows` to `sums`.

    `order` says which candidate is in each lane of `strips`. `masks` says which points each strip
    needs, as in `pruning`. Returns the number of pairs computed.

    Given `near`, it sets bit `strip` of `near[i]` if a power's base is below `near_below[i]`.

    Given a `step`, `strips` and `points` hold pairs of 16-bit multiples of it, and then the norm.
    """
    m, scale, shift, floor, slope = terms.m, terms.scale, terms.shift, terms.floor, terms.slope
    halves, top = exponent_bits(m)
    d, computed = points.shape[1], 0
    table = np.empty((_SLOTS + 1, AXES + d), np.float32)
    numbers, slots = np.empty(_SLOTS + 1, np.int32), np.empty(_SLOTS + LANES, np.uint32)
    totals, touched = np.empty((len(strips), LANES)), np.empty(len(strips), np.int64)
    for i in range(_SLOTS + 1):
        numbers[i] = i * table.shape[1]
    for strip in range(len(strips)):
        touched[strip] = 0
    if step is None:
        write_table_row(points, 0, scale, shift, terms.norms, table, _SLOTS)
    else:
        shorts, words, packed = table.view(np.int32), strips.view(np.int32), points.view(np.int32)
        table[_SLOTS] = 0
    table[_SLOTS, LIMIT] = table[_SLOTS, WIDTH] = 0  # the padding slot adds nothing
    table[_SLOTS, NEAR] = -np.inf
    for first in range(0, len(masks), _GROUPS):
        for slot in range(min(_SLOTS, len(rows) - first * GROUP)):
            at = first * GROUP + slot
            if step is None:
                write_table_row(points, rows[at], scale, shift, terms.norms, table, slot)
            else:
                row, copy = packed[rows[at]], shorts[slot, AXES:]
                for word in range(d):
                    copy[word] = row[word]
                table[slot, START] = scale * terms.norms * points[rows[at], d - 1] + shift
            table[slot, LIMIT], table[slot, WIDTH] = base_and_width(terms, before[at], after[at])
            if near_below is not None:
                table[slot, NEAR] = near_below[at]
        for strip in range(len(strips)):
            count = list_slots(
                masks, first, min(first + _GROUPS, len(masks)), strip, numbers, slots
            )
            if not count:
                continue
            computed += count * HALF
            total = broadcast(np.float32(0))
            for at in range(0, count, 8):
                i, j, k, h = pairs = slot_pairs(slots, at)
                if step is not None:
                    a, b, c, e = _short_products(
                        strips, words, strip, table, shorts, pairs, terms, step
                    )
                elif terms.norms:
                    a, b, c, e = products(strips, strip, table, pairs, scale * terms.norms)
                else:
                    a, b, c, e = distances(strips, strip, table, pairs)
                    a, b = fma(a, scale, shift), fma(b, scale, shift)
                    c, e = fma(c, scale, shift), fma(e, scale, shift)
                if near_below is not None:
                    found = _mark(near, first * GROUP, table, i, a, strip)
                    found |= _mark(near, first * GROUP, table, j, b, strip)
                    found |= _mark(near, first * GROUP, table, k, c, strip)
                    found |= _mark(near, first * GROUP, table, h, e, strip)
                    if not found and terms.side < 0:  # no gain here
                        continue
                a, b = maximum(a, floor), maximum(b, floor)
                c, e = maximum(c, floor), maximum(e, floor)
                a, b, c, e = powers(a, b, c, e, m, halves, top, terms.ceiling)
                a = term_of(a, slope, column_of(table, i, LIMIT), column_of(table, i, WIDTH))
                b = term_of(b, slope, column_of(table, j, LIMIT), column_of(table, j, WIDTH))
                c = term_of(c, slope, column_of(table, k, LIMIT), column_of(table, k, WIDTH))
                e = term_of(e, slope, column_of(table, h, LIMIT), column_of(table, h, WIDTH))
                total = total + ((a + b) + (c + e))
            wide = to_float64(total)
            store(totals, strip, load(totals, strip) + wide if touched[strip] else wide)
            touched[strip] = 1
    for strip in range(len(strips)):
        for lane in range(min(HALF, len(sums) - strip * HALF) * touched[strip]):
            summed = totals[strip, lane] + totals[strip, np.uint64(HALF + lane)]
            sums[np.uint64(order[np.uint64(strip * HALF + lane)])] += terms.factor * summed
    return computed
