"""The float32 pass that rules candidates out. `methods.greedy.gain_bounds` bounds its error."""

from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.greedy.sieves import GROUP, list_slots
from rayfill.kernels.simd import (
    HALF,
    LANES,
    binary_exponent,
    doubled,
    filled,
    fused,
    item,
    least,
    load,
    load_twice,
    most,
    paired,
    root,
    rounded,
    store,
    two_to,
)

_GROUPS = 4  # of points, whose terms are added in float32
_SLOTS = _GROUPS * GROUP
# The columns of a table with a row for each point: a term's base or a list's reach, a term's width,
# what dot products start from, and the coordinates. `eight` reads where some of its rows start.
LIMIT, WIDTH, START, AXES = range(4)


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
    ceiling: float  # no power is taken of more
    slope: float
    base: tuple[float, float]
    width: tuple[float, float]
    reach: tuple[float, float]  # s > (reach[0] * sqrt(before) + reach[1]) ** 2 may be skipped
    norms: float  # if not 0, use dot products, with the squared norms times this
    factor: float  # of every sum
    side: int  # 1 if powers must err upwards, -1 if downwards


@inline
def _cost(x: float, m: float) -> float:
    """x ** m within a relative 1e-14: by products and a root where those are few."""
    halves = int(2 * m)
    if halves != 2 * m or halves > 64:
        return x**m
    result = np.sqrt(x) if halves & 1 else 1.0
    for _ in range(halves >> 1):
        result *= x
    return result


@inline
def base_and_width(terms: Terms, before: float, after: float) -> tuple[float, float]:
    old = _cost(min(before / terms.unit, terms.ceiling), terms.m)
    new = _cost(after / terms.unit, terms.m)
    width = max(terms.width[0] * old - new + terms.width[1], 0.0)
    return terms.base[0] * old + terms.base[1], width


@inline
def term(power: Any, slope: float, base: Any, width: Any) -> Any:
    return least(most(fused(power, slope, base), 0.0), width)


@inline
def reach_of(terms: Terms, nearest: float) -> float:
    return (terms.reach[0] * np.sqrt(nearest) + terms.reach[1]) ** 2


@inline
def eight(slots: Any, at: int) -> Any:
    """Eight slots in pairs. A pair shares a vector, so that a strip need be only half as long."""
    i, j = (item(slots, at), item(slots, at + 1)), (item(slots, at + 2), item(slots, at + 3))
    k, h = (item(slots, at + 4), item(slots, at + 5)), (item(slots, at + 6), item(slots, at + 7))
    return i, j, k, h


@inline
def both(table: Singles, pair: Any, column: int) -> Any:
    return paired(item(table, pair[0] + column), item(table, pair[1] + column))


@inline
def distances(strips: Singles, strip: int, table: Singles, pairs: Any) -> Any:
    """From a strip of candidates to four pairs of points, so that each load feeds eight sums."""
    d, (i, j, k, h) = strips.shape[1] - 1, pairs
    a = b = c = e = filled(np.float32(0))
    for axis in range(d):
        x = load_twice(strips, strip * (d + 1) + axis)
        p, q = x - both(table, i, AXES + axis), x - both(table, j, AXES + axis)
        r, s = x - both(table, k, AXES + axis), x - both(table, h, AXES + axis)
        a, b, c, e = fused(p, p, a), fused(q, q, b), fused(r, r, c), fused(s, s, e)
    return a, b, c, e


@inline
def products(strips: Singles, strip: int, table: Singles, pairs: Any, weight: float) -> Any:
    """As `distances`, at half the work: dot products, and the strip's norms times `weight`."""
    d, (i, j, k, h) = strips.shape[1] - 1, pairs
    x = load_twice(strips, strip * (d + 1) + d) * weight
    a, b = x + both(table, i, START), x + both(table, j, START)
    c, e = x + both(table, k, START), x + both(table, h, START)
    for axis in range(d):
        x, at = load_twice(strips, strip * (d + 1) + axis), AXES + axis
        a, b = fused(x, both(table, i, at), a), fused(x, both(table, j, at), b)
        c, e = fused(x, both(table, k, at), c), fused(x, both(table, h, at), e)
    return a, b, c, e


@inline
def _any_power(x: Any, m: float, ceiling: float) -> Any:
    """2 ** (m * log2(x)), by series that are cut below float32's precision."""
    x = least(x, ceiling)
    whole = binary_exponent(x * 1.4142135)
    x = x * two_to(0.0 - whole)
    z = (x - 1.0) / (x + 1.0)  # |z| < 0.172, and ln(x) = 2 atanh(z)
    square = z * z
    series = filled(np.float32(1 / 9))
    for odd in (7.0, 5.0, 3.0, 1.0):
        series = fused(series, square, 1 / odd)
    y = fused(series * z, 2.8853900817779268, whole) * m
    whole = rounded(y)
    y = (y - whole) * 0.6931471805599453
    series = filled(np.float32(1 / 5040))
    for factorial in (720.0, 120.0, 24.0, 6.0, 2.0, 1.0, 1.0):
        series = fused(series, y, 1 / factorial)
    return series * two_to(whole)


@inline
def halves_of(m: float) -> tuple[int, int]:
    """2m if that is whole, or else 0; and its highest bit."""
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
    p = q = r = s = filled(np.float32(1))
    if halves & 1:  # first, as they are slow, and other units work meanwhile
        p, q, r, s = root(a), root(b), root(c), root(e)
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
def prepare_point(
    points: Singles, row: int, scale: float, shift: float, norms: float, out: Singles, slot: int
) -> None:
    """The row with which `products` gives scale * s + shift, or without `norms`, `distances` s."""
    d, norm = points.shape[1], 0.0
    for axis in range(d):
        x = np.float64(points[row, axis])
        out[slot, AXES + axis], norm = -2 * scale * x if norms else x, norm + x * x
    out[slot, START] = scale * norms * norm + shift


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
) -> int:
    """For every candidate, add its `terms` over the points `rows` to `sums`.

    `order` says which candidate is in each lane of `strips`, and `masks` which points each strip
    meets, as in `kernels.sieves`. Returns the number of pairs computed.
    """
    m, scale, shift, floor, slope = terms.m, terms.scale, terms.shift, terms.floor, terms.slope
    halves, top = halves_of(m)
    d, computed = points.shape[1], 0
    table = np.empty((_SLOTS + 1, AXES + d), np.float32)
    numbers, slots = np.empty(_SLOTS + 1, np.int32), np.empty(_SLOTS + LANES, np.uint32)
    totals, touched = np.empty((len(strips), LANES)), np.empty(len(strips), np.int64)
    for i in range(_SLOTS + 1):
        numbers[i] = i * table.shape[1]
    for strip in range(len(strips)):
        touched[strip] = 0
    prepare_point(points, 0, scale, shift, terms.norms, table, _SLOTS)
    table[_SLOTS, LIMIT] = table[_SLOTS, WIDTH] = 0  # the spare slot has no width
    for first in range(0, len(masks), _GROUPS):
        for slot in range(min(_SLOTS, len(rows) - first * GROUP)):
            at = first * GROUP + slot
            prepare_point(points, rows[at], scale, shift, terms.norms, table, slot)
            table[slot, LIMIT], table[slot, WIDTH] = base_and_width(terms, before[at], after[at])
        for strip in range(len(strips)):
            count = list_slots(
                masks, first, min(first + _GROUPS, len(masks)), strip, numbers, slots
            )
            if not count:
                continue
            computed += count * HALF
            total = filled(np.float32(0))
            for at in range(0, count, 8):
                i, j, k, h = pairs = eight(slots, at)
                if terms.norms:
                    a, b, c, e = products(strips, strip, table, pairs, scale * terms.norms)
                else:
                    a, b, c, e = distances(strips, strip, table, pairs)
                    a, b = fused(a, scale, shift), fused(b, scale, shift)
                    c, e = fused(c, scale, shift), fused(e, scale, shift)
                a, b, c, e = most(a, floor), most(b, floor), most(c, floor), most(e, floor)
                a, b, c, e = powers(a, b, c, e, m, halves, top, terms.ceiling)
                a = term(a, slope, both(table, i, LIMIT), both(table, i, WIDTH))
                b = term(b, slope, both(table, j, LIMIT), both(table, j, WIDTH))
                c = term(c, slope, both(table, k, LIMIT), both(table, k, WIDTH))
                e = term(e, slope, both(table, h, LIMIT), both(table, h, WIDTH))
                total = total + ((a + b) + (c + e))
            wide = doubled(total)
            store(totals, strip, load(totals, strip) + wide if touched[strip] else wide)
            touched[strip] = 1
    for strip in range(len(strips)):
        for lane in range(min(HALF, len(sums) - strip * HALF) * touched[strip]):
            summed = totals[strip, lane] + totals[strip, np.uint64(HALF + lane)]
            sums[np.uint64(order[np.uint64(strip * HALF + lane)])] += terms.factor * summed
    return computed
