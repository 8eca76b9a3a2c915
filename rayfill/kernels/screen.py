"""The float32 sweep that rules candidates out. `methods.screen` bounds its error."""

from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import (
    LANES,
    below,
    binary_exponent,
    doubled,
    filled,
    fused,
    least,
    load,
    lowest_bit,
    most,
    root,
    rounded,
    store,
    two_to,
)

GROUP = 64  # quadrature points whose terms are added in float32
_BOX_AXES = 12  # in more dimensions, hardly a box is far enough to skip


@inline
def _distances(strips: Singles, strip: int, points: Singles, i: int, j: int, k: int, h: int) -> Any:
    """From a strip of candidates to four points, so that each load feeds four sums."""
    d = strips.shape[1]
    a = b = c = e = filled(np.float32(0))
    for axis in range(d):
        x = load(strips, strip * d + axis)
        p, q = x - points[i, axis], x - points[j, axis]
        r, s = x - points[k, axis], x - points[h, axis]
        a, b, c, e = fused(p, p, a), fused(q, q, b), fused(r, r, c), fused(s, s, e)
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
def _powers(a: Any, b: Any, c: Any, e: Any, m: float, halves: int, top: int, ceiling: float) -> Any:
    """Four vectors to the power m. If 2m is whole it is `halves`, whose highest bit is `top`."""
    if not halves:
        a, b = _any_power(a, m, ceiling), _any_power(b, m, ceiling)
        return a, b, _any_power(c, m, ceiling), _any_power(e, m, ceiling)
    if halves == 1:
        return root(a), root(b), root(c), root(e)
    p, q, r, s = a, b, c, e
    while top > 2:
        top >>= 1
        p, q, r, s = p * p, q * q, r * r, s * s
        if halves & top:
            p, q, r, s = p * a, q * b, r * c, s * e
    if halves & 1:
        return p * root(a), q * root(b), r * root(c), s * root(e)
    return p, q, r, s


@inline
def _within_reach(
    boxes: Singles,
    strip: int,
    group: Singles,
    extent: Singles,
    reach: Singles,
    far: float,
    out: Ints,
) -> int:
    """List the points of a group that reach the box of a strip."""
    d = boxes.shape[2]
    total = np.float32(0)
    for axis in range(d):
        gap = max(boxes[strip, 0, axis] - extent[1, axis], extent[0, axis] - boxes[strip, 1, axis])
        gap = max(gap, np.float32(0))
        total += gap * gap
    if total >= far:
        return 0
    count = 0
    for part in range(GROUP // LANES):
        totals = filled(np.float32(0))
        for axis in range(d):
            x = load(group, axis * (GROUP // LANES) + part)
            gaps = x - least(most(x, boxes[strip, 0, axis]), boxes[strip, 1, axis])
            totals = fused(gaps, gaps, totals)
        near = below(totals, load(reach, part))
        while near:
            out[count] = part * LANES + lowest_bit(near)
            count += 1
            near &= near - 1
    return count


@kernel
def fill_block(strips: Singles, points: Singles, block: Singles, start: int, stop: int) -> None:
    """Store `block[strip, point, lane]` for points `start:stop`, a multiple of `GROUP`."""
    for first in range(start, stop, GROUP):
        for strip in range(len(strips)):
            for i in range(first, first + GROUP, 4):
                a, b, c, e = _distances(strips, strip, points, i, i + 1, i + 2, i + 3)
                row = strip * len(points) + i
                store(block, row, a)
                store(block, row + 1, b)
                store(block, row + 2, c)
                store(block, row + 3, e)


@kernel
def sweep(
    strips: Singles,
    boxes: Singles,
    points: Singles,
    block: Singles,
    rows: Ints,
    weights: Floats,
    shape: tuple[float, float, float, float, float, float],
    skip: bool,
    sums: Floats,
) -> int:
    """For every candidate, add up clip(base + slope * u ** m, 0, width) over the points `rows`.

    Here u = max(scale * s + shift, floor), and s is the squared distance, read from `block` if
    that is not empty. `weights` has a column (base, width, reach) per point; a pair with
    s >= reach may be skipped. Returns the number of pairs computed.
    """
    m, scale, shift, floor, ceiling, slope = shape
    halves = int(2 * m) if 2 * m == int(2 * m) else 0
    top = 1
    while 2 * top <= halves:
        top *= 2
    d, pairs = points.shape[1], 0
    boxed = skip and d <= _BOX_AXES
    # Slot GROUP has no width; it pads a list of points to a multiple of four.
    base, width = np.empty(GROUP + 1, np.float32), np.empty(GROUP + 1, np.float32)
    reach, source = np.empty(GROUP + 1, np.float32), np.empty(GROUP + 1, np.int64)
    group, extent = np.empty((d, GROUP), np.float32), np.empty((2, d), np.float32)
    slots = np.empty(GROUP + 3, np.int64)
    for first in range(0, len(rows), GROUP):
        count, far = min(GROUP, len(rows) - first), 0.0
        for i in range(GROUP + 1):
            at, real = first + min(i, count - 1), i < count
            source[i], slots[i], base[i] = rows[at], i, weights[0, at]
            width[i], reach[i] = (weights[1, at], weights[2, at]) if real else (0.0, 0.0)
            far = max(far, reach[i])
        for axis in range(d if boxed else 0):
            extent[0, axis] = extent[1, axis] = points[source[0], axis]
            for i in range(GROUP):
                x = group[axis, i] = points[source[i], axis]
                extent[0, axis], extent[1, axis] = min(extent[0, axis], x), max(extent[1, axis], x)
        for strip in range(len(strips)):
            if boxed:
                count = _within_reach(boxes, strip, group, extent, reach, far, slots)
                if not count:
                    continue
            slots[count] = slots[count + 1] = slots[count + 2] = GROUP
            pairs += count * LANES
            total = filled(np.float32(0))
            for at in range(0, count, 4):
                i, j, k, h = slots[at], slots[at + 1], slots[at + 2], slots[at + 3]
                p, q, r, s = source[i], source[j], source[k], source[h]
                if len(block):
                    row = strip * len(points)
                    a, b = load(block, row + p), load(block, row + q)
                    c, e = load(block, row + r), load(block, row + s)
                else:
                    a, b, c, e = _distances(strips, strip, points, p, q, r, s)
                near = below(a, reach[i]) | below(b, reach[j])
                if not (near | below(c, reach[k]) | below(e, reach[h])):
                    continue
                a, b = most(fused(a, scale, shift), floor), most(fused(b, scale, shift), floor)
                c, e = most(fused(c, scale, shift), floor), most(fused(e, scale, shift), floor)
                a, b, c, e = _powers(a, b, c, e, m, halves, top, ceiling)
                a = least(most(fused(a, slope, base[i]), 0.0), width[i])
                b = least(most(fused(b, slope, base[j]), 0.0), width[j])
                c = least(most(fused(c, slope, base[k]), 0.0), width[k])
                e = least(most(fused(e, slope, base[h]), 0.0), width[h])
                total = total + ((a + b) + (c + e))
            store(sums, strip, load(sums, strip) + doubled(total))
    return pairs
