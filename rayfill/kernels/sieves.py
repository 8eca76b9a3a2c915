"""Quick tests of which points may be within reach of which strips of candidates.

Points are taken in groups of `GROUP`. Bit i of `masks[group, strip]` is cleared only if every
candidate of the strip is out of reach of the group's i-th point. `reach` holds squared distances.

In few dimensions the test is by the strips' boxes. In more, hardly a box is far enough, and every
pair is compared on a coarse grid, in small integers. That cannot clear a bit wrongly:

1. Coordinates are clipped to the grid's box, which brings no two points farther apart.
2. They are then rounded to the grid. That adds at most the two moves to a distance, and the moves
   are measured and added to the reach.
3. What follows is integer arithmetic, which is exact: with up to `MAX_AXES` axes no sum leaves
   int32. The limit is computed in float64, and a whole unit is added for its rounding.
"""

from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints, Singles, Words
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import (
    LANES,
    PER_WORD,
    append,
    below,
    bit_count,
    filled,
    fused,
    least,
    load,
    most,
    packed_dots,
)

GROUP = 64
MAX_AXES = 2**12
_PARTS = GROUP // LANES
_EDGE = 127  # a grid's coordinates run from -_EDGE to _EDGE
_OFFSET = 128  # added to a point's, because `packed_dots` takes them unsigned
_BITS = 32 // PER_WORD


def full_masks(count: int, strips: int) -> Ints:
    """Masks that leave out none of `count` points."""
    masks = np.full((-(-count // GROUP), strips), -1)
    if count % GROUP:
        masks[-1] = (1 << count % GROUP) - 1
    return masks


@inline
def list_slots(mask: int, numbers: Words, slots: Any) -> int:
    """Write the points that a mask keeps, and count them. `numbers` counts up from 0.

    The list is padded to a multiple of four with the spare slot `GROUP`.
    """
    count = 0
    for part in range(_PARTS):
        marked = (mask >> (part * LANES)) & ((1 << LANES) - 1)
        count = append(slots, count, load(numbers, part), marked)
    slots[count] = slots[count + 1] = slots[count + 2] = GROUP
    return count


@kernel
def sift_by_boxes(boxes: Singles, points: Singles, rows: Ints, reach: Floats, masks: Ints) -> None:
    """Clear bits by the distance to `boxes[strip, side, axis]`, in float32."""
    d = points.shape[1]
    group, extent = np.empty((d, GROUP), np.float32), np.empty((2, d), np.float32)
    limits = np.empty(GROUP, np.float32)
    for g in range(len(masks)):
        far = np.float32(0)
        for axis in range(d):
            extent[0, axis] = extent[1, axis] = points[rows[g * GROUP], axis]
        for i in range(GROUP):
            at = min(g * GROUP + i, len(rows) - 1)
            limits[i] = reach[at]
            far = max(far, limits[i])
            for axis in range(d):
                x = group[axis, i] = points[rows[at], axis]
                extent[0, axis], extent[1, axis] = min(extent[0, axis], x), max(extent[1, axis], x)
        for strip in range(len(boxes)):
            total, near = np.float32(0), 0
            for axis in range(d):
                low, high = boxes[strip, 0, axis], boxes[strip, 1, axis]
                gap = max(low - extent[1, axis], extent[0, axis] - high, np.float32(0))
                total += gap * gap
            for part in range(_PARTS if total < far else 0):
                totals = filled(np.float32(0))
                for axis in range(d):
                    xs = load(group, axis * _PARTS + part)
                    gaps = xs - least(most(xs, boxes[strip, 0, axis]), boxes[strip, 1, axis])
                    totals = fused(gaps, gaps, totals)
                near |= below(totals, load(limits, part)) << (part * LANES)
            masks[g, strip] &= near


class Grid(NamedTuple):
    """Candidates, rounded to a grid."""

    centre: Floats
    step: float
    move: float  # the most that rounding moved one, in steps
    words: Words  # for each, its negated coordinates, packed
    starts: Words  # what its dot products start from, to end at |c|^2 // 2 - x.c


def grid_of(candidates: Singles) -> Grid:
    """The grid spans most candidates, so that a few outliers do not make it coarse."""
    sample = np.sort(candidates[:: 1 + len(candidates) // 1024].astype(np.float64), axis=0)
    lower, upper = sample[len(sample) // 256], sample[-1 - len(sample) // 256]
    centre, step = (lower + upper) / 2, max(float((upper - lower).max()) / (2 * _EDGE), 1e-30)
    exact = ((candidates - centre) / step).clip(-_EDGE, _EDGE)
    whole = np.rint(exact)
    exact -= whole
    move = float(np.sqrt(np.einsum("ij,ij->i", exact, exact).max()))
    starts = np.einsum("ij,ij->i", whole, whole) // 2 + _OFFSET * whole.sum(axis=1)
    count, d = candidates.shape
    packed = np.zeros((count, d + -d % PER_WORD), dtype=f"int{_BITS}")
    packed[:, :d] = -whole
    return Grid(centre, step, move, packed.view(np.int32), starts.astype(np.int32))


@inline
def _round_point(
    grid: Grid, points: Singles, row: int, reach: float, group: Words, slot: int
) -> float:
    """Pack a point into `group[:, slot]`. Candidates within its reach end below the result."""
    norm, moved, inverse = 0.0, 0.0, 1 / grid.step
    for word in range(len(group)):
        packed = 0
        for axis in range(word * PER_WORD, min((word + 1) * PER_WORD, points.shape[1])):
            exact = min(max((points[row, axis] - grid.centre[axis]) * inverse, -_EDGE), _EDGE)
            whole = np.rint(exact)
            norm, moved = norm + whole * whole, moved + (exact - whole) ** 2
            packed |= (int(whole) + _OFFSET) << (_BITS * (axis % PER_WORD))
        group[word, slot] = packed
    steps = np.sqrt(reach) * inverse + np.sqrt(moved) + grid.move
    return min(np.floor((steps * steps - norm) / 2) + 2, 2.0**30)


@inline
def _lowest(grid: Grid, group: Words, part: int, first: int, words: int) -> Any:
    """For a vector of points, the least over four candidates."""
    i, j, k, h = np.uint64(first), np.uint64(first + 1), np.uint64(first + 2), np.uint64(first + 3)
    a, b = filled(grid.starts[i]), filled(grid.starts[j])
    c, e = filled(grid.starts[k]), filled(grid.starts[h])
    for word in range(words):
        x = load(group, word * _PARTS + part)
        a, b = packed_dots(a, x, grid.words[i, word]), packed_dots(b, x, grid.words[j, word])
        c, e = packed_dots(c, x, grid.words[k, word]), packed_dots(e, x, grid.words[h, word])
    return least(least(a, b), least(c, e))


@kernel
def sift_by_grid(grid: Grid, points: Singles, rows: Ints, reach: Floats, masks: Ints) -> int:
    """Clear bits by the distance to every candidate, on the grid. Returns how many are left."""
    words, kept = grid.words.shape[1], 0
    group, limits = np.empty((words, GROUP), np.int32), np.empty(GROUP, np.int32)
    for g in range(len(masks)):
        for i in range(GROUP):
            at = min(g * GROUP + i, len(rows) - 1)
            limits[i] = _round_point(grid, points, rows[at], reach[at], group, i)
        for strip in range(masks.shape[1]):
            near = 0
            for part in range(_PARTS):
                if g * GROUP + part * LANES >= len(rows):
                    break
                lowest = filled(np.int32(2**30))
                for first in range(strip * LANES, (strip + 1) * LANES, 4):
                    lowest = least(lowest, _lowest(grid, group, part, first, words))
                near |= below(lowest, load(limits, part)) << (part * LANES)
            masks[g, strip] &= near
            kept += bit_count(masks[g, strip])
    return kept
