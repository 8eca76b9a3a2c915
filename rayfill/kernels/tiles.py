"""Points laid out for vector arithmetic.

A *strip* is `LANES` points, coordinate by coordinate: `strips[strip, axis, lane]`. A *tile* is
`STRIPS` consecutive strips. Points are sorted along a Z-curve first, so that a tile's bounding box
is small and far tiles can be skipped. Distances are squared throughout.
"""

import math
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import (
    LANES,
    broadcast,
    item,
    less_mask,
    load,
    maximum,
    minimum,
    reduce_max,
    store,
)

TILE = 256
STRIPS = TILE // LANES
ROW_BITS = 24
MAX_SORTED = 2**ROW_BITS
_ROW = MAX_SORTED - 1  # the bits of a sort key that hold its row


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, dtype=np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def z_order(points: Floats) -> Ints:
    """Row numbers along a Z-curve, the last repeated to fill a tile."""
    keys = _z_keys(points, min(len(points).bit_length() + 4, 63 - ROW_BITS))
    keys.sort()
    keys &= _ROW
    return np.concatenate([keys, np.full(-len(keys) % TILE, keys[-1])])


@kernel
def _z_keys(points: Floats, bits: int) -> Ints:
    count, d = points.shape
    lower, width = np.empty(d), np.empty(d)
    for axis in range(d):
        lower[axis] = width[axis] = points[0, axis]
    for i in range(count):
        for axis in range(d):
            lower[axis] = min(lower[axis], points[i, axis])
            width[axis] = max(width[axis], points[i, axis])
    # Each bit halves the widest axis. A lookup table gives each axis's bits of the key.
    depth, owner = np.empty(d, np.int64), np.empty(bits, np.int64)
    for axis in range(d):
        width[axis] -= lower[axis]
        depth[axis] = 0
    for bit in range(bits):
        owner[bit] = -1
        for axis in range(d):
            if depth[axis] < 12 and width[axis] > (
                width[owner[bit]] if owner[bit] >= 0 else 1e-300
            ):
                owner[bit] = axis
        if owner[bit] >= 0:
            width[owner[bit]] /= 2
            depth[owner[bit]] += 1
    keys, table = np.empty(count, np.int64), np.empty(1 << 12, np.int64)
    for i in range(count):
        keys[i] = i
    for axis in range(d):
        table[0], cells = 0, 1
        for bit in range(bits - 1, -1, -1):
            if owner[bit] == axis:
                for cell in range(cells):
                    table[cells + cell] = table[cell] + (1 << (ROW_BITS + bits - 1 - bit))
                cells *= 2
        if cells > 1:
            start, scale = lower[axis], 1 / width[axis]
            for i in range(count):
                keys[i] += table[max(0, min(int((points[i, axis] - start) * scale), cells - 1))]
    return keys


@kernel
def tree_order(points: Floats, leaf: int) -> Ints:
    """Row numbers in k-d tree order, with leaves of `leaf` rows.

    Each split is along the axis of largest variance. The leaves are more compact than the runs of
    `z_order`, but take longer to compute.
    """
    count, d = points.shape
    keys, stack, depth = np.empty(count, np.int64), np.empty(64, np.int64), 1
    for i in range(count):
        keys[i] = i
    start, stack[0] = 0, count  # the stack holds the ends of the parts that follow `start`
    while depth:
        stop = stack[depth - 1]
        if stop - start <= leaf or not d:
            start, depth = stop, depth - 1
            continue
        step, widest, max_variance = 1 + (stop - start) // 64, 0, 0.0
        for axis in range(d):
            origin = points[keys[start] & _ROW, axis]
            total = squares = seen = 0.0
            for i in range(start, stop, step):
                x = points[np.uint64(item(keys, i) & _ROW), axis] - origin
                total, squares, seen = total + x, squares + x * x, seen + 1
            if squares - total * total / seen > max_variance:
                widest, max_variance = axis, squares - total * total / seen
        origin, scale = points[keys[start] & _ROW, widest], 2.0**20 / np.sqrt(max_variance + 1e-300)
        for i in range(start, stop):
            row = item(keys, i) & _ROW
            x = (points[np.uint64(row), np.uint64(widest)] - origin) * scale
            keys[np.uint64(i)] = int(min(max(x, -(2.0**30)), 2.0**30)) << ROW_BITS | row
        stack[depth] = start + (stop - start + leaf) // (2 * leaf) * leaf
        _split(keys, start, stack[depth], stop)
        depth += 1
    for i in range(count):
        keys[i] &= _ROW
    return keys


@inline
def _split(keys: Ints, start: int, middle: int, stop: int) -> None:
    """Quickselect: partition the distinct `keys[start:stop]` at `middle`."""
    draw = 1
    while start < middle < stop:
        draw = draw * 48271 % 2147483647
        at, end = start + draw % (stop - start), start
        pivot, keys[at] = keys[at], keys[stop - 1]
        for i in range(start, stop - 1):
            key = item(keys, i)
            keys[np.uint64(i)], keys[np.uint64(end)] = item(keys, end), key
            end += key < pivot
        keys[stop - 1], keys[end] = keys[end], pivot
        start, stop = (end + 1, stop) if end < middle else (start, end)


@kernel
def lay_out(points: Floats, order: Ints, strips: Floats, boxes: Floats) -> None:
    """Fill `strips` with `points[order]`, and `boxes[tile, side, axis]` with their bounds."""
    d = points.shape[1]
    for i in range(len(order)):
        for axis in range(d):
            strips[i // LANES, axis, i % LANES] = points[order[i], axis]
    for tile in range(len(boxes)):
        for axis in range(d):
            low = high = load(strips, tile * STRIPS * d + axis)
            for strip in range(tile * STRIPS + 1, (tile + 1) * STRIPS):
                values = load(strips, strip * d + axis)
                low, high = minimum(low, values), maximum(high, values)
            boxes[tile, 0, axis], boxes[tile, 1, axis] = -reduce_max(0.0 - low), reduce_max(high)


@inline
def distances(strips: Floats, strip: int, points: Floats, row: int) -> Any:
    """From one point to a strip, rounded exactly as a plain loop over the axes would."""
    d = strips.shape[1]
    total = broadcast(0.0)
    for axis in range(d):
        offset = load(strips, strip * d + axis) - points[row, axis]
        total = total + offset * offset
    return total


@inline
def can_skip_tile(boxes: Floats, tile: int, points: Floats, row: int, cutoff: float) -> bool:
    """Whether no distance to the tile is below `cutoff`. Rounding is monotone, so this is exact."""
    total = 0.0
    for axis in range(min(boxes.shape[2], 16)):  # more axes seldom rule a tile out
        x = points[row, axis]
        gap = x - min(max(x, boxes[tile, 0, axis]), boxes[tile, 1, axis])
        total += gap * gap
    return total >= cutoff


@kernel
def update_nearest(
    strips: Floats,
    boxes: Floats,
    nearest: Floats,
    tile_maxima: Floats,
    changed: Any,
    points: Floats,
    floor: float,
) -> int:
    """Lower `nearest` to the distances from `points`, but not below `floor`.

    `tile_maxima` holds each tile's largest value, and `changed` marks the tiles that were lowered.
    Returns the number of pairs computed.
    """
    pairs = 0
    for tile in range(len(boxes)):
        for row in range(len(points)):
            if can_skip_tile(boxes, tile, points, row, tile_maxima[tile]):
                continue
            largest, lowered, pairs = broadcast(0.0), 0, pairs + TILE
            for strip in range(tile * STRIPS, (tile + 1) * STRIPS):
                old = load(nearest, strip)
                new = maximum(distances(strips, strip, points, row), floor)
                lowered |= less_mask(new, old)
                new = minimum(new, old)
                store(nearest, strip, new)
                largest = maximum(largest, new)
            if lowered:
                tile_maxima[tile], changed[tile] = reduce_max(largest), True
    return pairs
