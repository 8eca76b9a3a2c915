"""Pruning tests: which points may be within their cutoff distance of which strips of candidates.

Candidates are taken in strips of `HALF`, and points in groups of `GROUP`. Bit i of `masks[group,
strip]` is cleared only if every candidate of the strip is beyond the cutoff of the group's i-th
point. `cutoff` holds squared distances.

In few dimensions the test uses the strips' bounding boxes. In more, few boxes are far enough, so
every pair is compared on a coarse integer grid. That cannot clear a bit wrongly:

1. Coordinates are clipped to the grid's box, which brings no two points farther apart.
2. They are then rounded to the grid. That adds at most the two rounding errors to a distance. Those
   errors are measured, and added to the cutoff.
3. What follows is integer arithmetic, which is exact: with up to `MAX_AXES` axes no sum leaves
   int32. The limit is computed in float64, and a whole unit is added for its rounding.

With only AVX2 and a few axes, a *narrow* grid is twice as quick. It is so coarse that every result,
less a `shift`, fits 16 bits. Partial sums may wrap around, which changes no result.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints, Singles, Words
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import (
    HALF,
    LANES,
    NARROW_DOTS,
    PER_WORD,
    aligned_start,
    bit_count,
    broadcast,
    compress_store,
    fma,
    item,
    less_mask,
    load,
    maximum,
    minimum,
    narrow_dots,
    narrow_less_mask,
    narrow_minimum,
    packed_dots,
)

GROUP = 64
MAX_AXES = 2**12
_PARTS = GROUP // LANES
_EDGE = 127  # a grid's coordinates run from -_EDGE to _EDGE
_NARROW_AXES, _NARROW_EDGE = 16, 63  # no two products of bytes may saturate 16 bits
_BITS = 32 // PER_WORD


def full_masks(count: int, strips: int) -> Ints:
    """Masks that leave out none of `count` points."""
    masks = np.full((-(-count // GROUP), strips), -1)
    if count % GROUP:
        masks[-1] = (1 << count % GROUP) - 1
    return masks


@inline
def list_slots(masks: Ints, first: int, last: int, strip: int, numbers: Words, slots: Any) -> int:
    """List the points of the groups `first:last` that a strip needs, and count them.

    Each is written as its entry in `numbers`. The last entry is padding, and is added eight times.
    """
    count = 0
    for group in range(last - first):
        mask = masks[np.uint64(first + group), np.uint64(strip)]
        for part in range(_PARTS if mask else 0):
            count = compress_store(
                slots, count, load(numbers, group * _PARTS + part), mask >> (part * LANES)
            )
    for extra in range(8):
        slots[np.uint64(count + extra)] = numbers[-1]
    return count


@kernel
def prune_by_boxes(
    boxes: Singles, points: Singles, rows: Ints, cutoff: Floats, masks: Ints
) -> None:
    """Clear bits by the distance to `boxes[side, axis, strip]`, in float32."""
    d, strips = points.shape[1], masks.shape[1]
    group, limits = np.empty((d, GROUP), np.float32), np.empty(GROUP, np.float32)
    box_squares = np.empty(strips, np.float32)  # from the group's own box
    for g in range(len(masks)):
        max_cutoff = np.float32(0)
        for i in range(GROUP):
            at = min(g * GROUP + i, len(rows) - 1)
            limits[i] = cutoff[at]
            max_cutoff = max(max_cutoff, limits[i])
            for axis in range(d):
                group[axis, i] = points[rows[at], axis]
        for strip in range(strips):
            box_squares[strip] = 0
        for axis in range(d):
            low = high = group[axis, 0]
            for i in range(GROUP):
                low, high = min(low, group[axis, i]), max(high, group[axis, i])
            for strip in range(strips):
                gap = max(boxes[0, axis, strip] - high, low - boxes[1, axis, strip], np.float32(0))
                box_squares[strip] += gap * gap
        for strip in range(strips):
            near = 0
            for part in range(_PARTS if box_squares[strip] < max_cutoff else 0):
                totals = broadcast(np.float32(0))
                for axis in range(d):
                    xs = load(group, axis * _PARTS + part)
                    gaps = xs - minimum(maximum(xs, boxes[0, axis, strip]), boxes[1, axis, strip])
                    totals = fma(gaps, gaps, totals)
                near |= less_mask(totals, load(limits, part)) << (part * LANES)
            masks[g, strip] &= near


class Grid(NamedTuple):
    """Candidates, rounded to a grid."""

    centre: Floats
    step: float
    edge: int  # it is added to a point's coordinates, because dot products take those unsigned
    shift: int  # of a narrow grid's results; else 0
    max_error: float  # the largest rounding error of a candidate, in grid steps
    words: Words  # [four candidates, word, which]: their negated coordinates, packed
    starts: Words  # the initial values of their dot products, which end at |c|^2 // 2 - x.c


def grid_of(candidates: Singles) -> Grid:
    """The grid spans most candidates, so that a few outliers do not make it coarse."""
    sample = np.sort(candidates[:: 1 + len(candidates) // 1024].astype(np.float64), axis=0)
    lower, upper = sample[len(sample) // 256], sample[-1 - len(sample) // 256]
    (count, d), edge, shift = candidates.shape, _EDGE, 0
    if narrow := NARROW_DOTS and 0 < d <= _NARROW_AXES:
        edge = min(math.isqrt(32_760 // d), _NARROW_EDGE)
        shift = d * edge**2 // 2  # results run from -shift to 3 shift
    centre, step = (lower + upper) / 2, max(float((upper - lower).max()) / (2 * edge), 1e-30)
    per_word, kind = (2, "int8") if narrow else (PER_WORD, f"int{_BITS}")
    packed, starts = np.zeros((count, d + -d % per_word), kind), np.empty(count, np.int32)
    max_error = _round_candidates(candidates, centre, step, edge, packed, starts)
    if narrow:  # each in both halves of a word
        packed = np.repeat(packed.view(np.int16), 2, axis=1)
        starts = np.repeat((starts - shift).astype(np.int16), 2).view(np.int32)
    words = packed.view(np.int32).reshape(count // 4, 4, -1).transpose(0, 2, 1).copy()
    return Grid(centre, step, edge, shift, max_error, words, starts)


@kernel
def _round_candidates(
    candidates: Singles, centre: Floats, step: float, edge: int, packed: Any, starts: Words
) -> float:
    """Fill in a `Grid`'s arrays, and return its `max_error`."""
    max_error, inverse = 0.0, 1 / step
    for row in range(len(candidates)):
        norm = total = error = 0.0
        for axis in range(candidates.shape[1]):
            exact = min(max((candidates[row, axis] - centre[axis]) * inverse, -edge), edge)
            integer = np.rint(exact)
            norm = norm + integer * integer
            total = total + integer
            error = error + (exact - integer) ** 2
            packed[row, axis] = -int(integer)
        starts[row], max_error = int(norm) // 2 + edge * int(total), max(max_error, error)
    return np.sqrt(max_error)


@inline
def _round_point(
    grid: Grid, points: Singles, row: int, cutoff: float, group: Any, slot: int
) -> float:
    """Pack a point into a slot of `group`. Returns its cutoff on the grid, as a dot product."""
    norm, error, inverse = 0.0, 0.0, 1 / grid.step
    per_word, bits = (2, 8) if grid.shift else (PER_WORD, _BITS)
    for word in range(grid.words.shape[1]):
        packed = 0
        for axis in range(word * per_word, min((word + 1) * per_word, points.shape[1])):
            exact = min(
                max((points[row, axis] - grid.centre[axis]) * inverse, -grid.edge), grid.edge
            )
            integer = np.rint(exact)
            norm, error = norm + integer * integer, error + (exact - integer) ** 2
            packed |= (int(integer) + grid.edge) << (bits * (axis - word * per_word))
        group[word * GROUP + slot] = packed
    steps = np.sqrt(cutoff) * inverse + np.sqrt(error) + grid.max_error
    limit = np.floor((steps * steps - norm) / 2) + 2 - grid.shift
    return min(limit, 32_767.0 if grid.shift else 2.0**30)


@inline
def _minimum_of_four(grid: Grid, group: Words, part: int, four: int) -> Any:
    """For a vector of points, the smallest dot product with any of four candidates."""
    starts, words = grid.starts, grid.words
    a, b = broadcast(item(starts, 4 * four)), broadcast(item(starts, 4 * four + 1))
    c, e = broadcast(item(starts, 4 * four + 2)), broadcast(item(starts, 4 * four + 3))
    for word in range(words.shape[1]):
        x, at = load(group, word * _PARTS + part), 4 * (four * words.shape[1] + word)
        a, b = packed_dots(a, x, item(words, at)), packed_dots(b, x, item(words, at + 1))
        c, e = packed_dots(c, x, item(words, at + 2)), packed_dots(e, x, item(words, at + 3))
    return minimum(minimum(a, b), minimum(c, e))


@kernel
def _prune_wide(grid: Grid, points: Singles, rows: Ints, cutoff: Floats, masks: Ints) -> int:
    words, kept = grid.words.shape[1], 0
    buffer, limits = np.empty((words + 1) * GROUP, np.int32), np.empty(GROUP, np.int32)
    group = buffer[aligned_start(buffer) :]
    for g in range(len(masks)):
        for i in range(GROUP):
            at = min(g * GROUP + i, len(rows) - 1)
            limits[i] = _round_point(grid, points, rows[at], cutoff[at], group, i)
        for strip in range(masks.shape[1]):
            near = 0
            for part in range(_PARTS):
                if g * GROUP + part * LANES >= len(rows):
                    break
                lowest = broadcast(np.int32(2**30))
                for four in range(HALF // 4):
                    lowest = minimum(
                        lowest, _minimum_of_four(grid, group, part, strip * HALF // 4 + four)
                    )
                near |= less_mask(lowest, load(limits, part)) << (part * LANES)
            masks[g, strip] &= near
            kept += bit_count(masks[g, strip])
    return kept


@kernel
def _prune_narrow(grid: Grid, points: Singles, rows: Ints, cutoff: Floats, masks: Ints) -> int:
    """A group is two vectors of points, and both meet two candidates at a time."""
    words, starts, count, kept = grid.words, grid.starts, grid.words.shape[1], 0
    buffer = np.empty((count + 2) * GROUP // 2, np.int32)
    group = buffer[aligned_start(buffer) :]
    shorts = group.view(np.int16)
    for g in range(len(masks)):
        for i in range(GROUP):
            at = min(g * GROUP + i, len(rows) - 1)
            shorts[count * GROUP + i] = _round_point(grid, points, rows[at], cutoff[at], shorts, i)
        for strip in range(masks.shape[1]):
            first = second = broadcast(np.int32(0x7FFF7FFF))
            for own in range(strip * HALF, (strip + 1) * HALF, 2):
                a = c = broadcast(item(starts, own))
                b = e = broadcast(item(starts, own + 1))
                for word in range(count):
                    at = (own >> 2) * 4 * count + 4 * word + (own & 3)
                    x, y = load(group, 2 * word), load(group, 2 * word + 1)
                    p, q = item(words, at), item(words, at + 1)
                    a, b = narrow_dots(a, x, p), narrow_dots(b, x, q)
                    c, e = narrow_dots(c, y, p), narrow_dots(e, y, q)
                first = narrow_minimum(first, narrow_minimum(a, b))
                second = narrow_minimum(second, narrow_minimum(c, e))
            near = narrow_less_mask(first, load(group, 2 * count))
            near |= narrow_less_mask(second, load(group, 2 * count + 1)) << 32
            masks[g, strip] &= near
            kept += bit_count(masks[g, strip])
    return kept


def prune_by_grid(grid: Grid, points: Singles, rows: Ints, cutoff: Floats, masks: Ints) -> int:
    """Clear bits by the distance to every candidate, on the grid. Returns how many are left."""
    return (_prune_narrow if grid.shift else _prune_wide)(grid, points, rows, cutoff, masks)
