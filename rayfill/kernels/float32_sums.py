"""The float32 pass that rules candidates out. `methods.greedy.gain_bounds` bounds its error."""

from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.sieves import GROUP, list_slots
from rayfill.kernels.simd import (
    LANES,
    binary_exponent,
    doubled,
    filled,
    fused,
    least,
    load,
    most,
    quick_root,
    root,
    rounded,
    store,
    two_to,
)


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
def base_and_width(terms: Terms, before: float, after: float) -> tuple[float, float]:
    old, new = min(before / terms.unit, terms.ceiling) ** terms.m, (after / terms.unit) ** terms.m
    width = max(terms.width[0] * old - new + terms.width[1], 0.0)
    return terms.base[0] * old + terms.base[1], width


@inline
def term(power: Any, slope: float, base: float, width: float) -> Any:
    return least(most(fused(power, slope, base), 0.0), width)


@inline
def reach_of(terms: Terms, nearest: float) -> float:
    return (terms.reach[0] * np.sqrt(nearest) + terms.reach[1]) ** 2


@inline
def distances(strips: Singles, strip: int, points: Singles, i: int, j: int, k: int, h: int) -> Any:
    """From a strip of candidates to four points, so that each load feeds four sums."""
    d = strips.shape[1] - 1
    a = b = c = e = filled(np.float32(0))
    for axis in range(d):
        x = load(strips, strip * (d + 1) + axis)
        p, q = x - points[i, axis], x - points[j, axis]
        r, s = x - points[k, axis], x - points[h, axis]
        a, b, c, e = fused(p, p, a), fused(q, q, b), fused(r, r, c), fused(s, s, e)
    return a, b, c, e


@inline
def products(strips: Singles, strip: int, points: Singles, i: int, j: int, k: int, h: int) -> Any:
    """As `distances`, at half the work: dot products, with a last axis that carries the norms."""
    d = strips.shape[1] - 1
    x = load(strips, strip * (d + 1) + d)
    a, b = fused(x, points[i, d], points[i, d + 1]), fused(x, points[j, d], points[j, d + 1])
    c, e = fused(x, points[k, d], points[k, d + 1]), fused(x, points[h, d], points[h, d + 1])
    for axis in range(d):
        x = load(strips, strip * (d + 1) + axis)
        a, b = fused(x, points[i, axis], a), fused(x, points[j, axis], b)
        c, e = fused(x, points[k, axis], c), fused(x, points[h, axis], e)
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
    """Four vectors to the power m. The two kinds of root keep different units busy."""
    if not halves:
        a, b = _any_power(a, m, ceiling), _any_power(b, m, ceiling)
        return a, b, _any_power(c, m, ceiling), _any_power(e, m, ceiling)
    if halves == 1:
        return root(a), root(b), quick_root(c), quick_root(e)
    p, q, r, s = a, b, c, e
    while top > 2:
        top >>= 1
        p, q, r, s = p * p, q * q, r * r, s * s
        if halves & top:
            p, q, r, s = p * a, q * b, r * c, s * e
    if halves & 1:
        return p * root(a), q * root(b), r * quick_root(c), s * quick_root(e)
    return p, q, r, s


@inline
def prepare_product(
    points: Singles, row: int, scale: float, shift: float, norms: float, out: Singles, slot: int
) -> None:
    """The row with which `products` gives scale * s + shift. `norms` is as in `Terms`."""
    d, norm = points.shape[1], 0.0
    for axis in range(d):
        x = np.float64(points[row, axis])
        out[slot, axis], norm = -2 * scale * x, norm + x * x
    out[slot, d] = scale * norms
    out[slot, d + 1] = scale * norms * norm + shift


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
    meets, as in `kernels.sieves`. A group's terms are added in float32. Returns the number of
    pairs computed.
    """
    m, scale, shift, floor, slope = terms.m, terms.scale, terms.shift, terms.floor, terms.slope
    halves, top = halves_of(m)
    d, pairs = points.shape[1], 0
    # The spare slot has no width.
    base, width = np.empty(GROUP + 1, np.float32), np.empty(GROUP + 1, np.float32)
    source, scaled = np.empty(GROUP + 1, np.uint64), np.empty((GROUP + 1, d + 2), np.float32)
    numbers, slots = np.empty(GROUP, np.int32), np.empty(GROUP + LANES, np.uint32)
    totals, touched = np.empty((len(strips), LANES)), np.empty(len(strips), np.int64)
    for i in range(GROUP):
        numbers[i] = i
    for strip in range(len(strips)):
        touched[strip] = 0
    for group in range(len(masks)):
        for slot in range(GROUP + 1):
            at = min(group * GROUP + slot, len(rows) - 1)
            source[slot], base[slot], width[slot] = rows[at], 0.0, 0.0
            if terms.norms:
                prepare_product(points, rows[at], scale, shift, terms.norms, scaled, slot)
            if slot < GROUP and at == group * GROUP + slot:
                base[slot], width[slot] = base_and_width(terms, before[at], after[at])
        for strip in range(len(strips)):
            if not masks[group, strip]:
                continue
            count = list_slots(masks[group, strip], numbers, slots)
            pairs += count * LANES
            total = filled(np.float32(0))
            for at in range(0, count, 4):
                i, j, k, h = slots[at], slots[at + 1], slots[at + 2], slots[at + 3]
                if terms.norms:
                    a, b, c, e = products(strips, strip, scaled, i, j, k, h)
                else:
                    p, q, r, s = source[i], source[j], source[k], source[h]
                    a, b, c, e = distances(strips, strip, points, p, q, r, s)
                    a, b = fused(a, scale, shift), fused(b, scale, shift)
                    c, e = fused(c, scale, shift), fused(e, scale, shift)
                a, b, c, e = most(a, floor), most(b, floor), most(c, floor), most(e, floor)
                a, b, c, e = powers(a, b, c, e, m, halves, top, terms.ceiling)
                a = term(a, slope, base[i], width[i])
                b = term(b, slope, base[j], width[j])
                c = term(c, slope, base[k], width[k])
                e = term(e, slope, base[h], width[h])
                total = total + ((a + b) + (c + e))
            wide = doubled(total)
            store(totals, strip, load(totals, strip) + wide if touched[strip] else wide)
            touched[strip] = 1
    for strip in range(len(strips)):
        for lane in range(min(LANES, len(sums) - strip * LANES) * touched[strip]):
            sums[order[strip * LANES + lane]] += terms.factor * totals[strip, lane]
    return pairs
