"""Quick tests of which points may be within reach of which strips of candidates.

Candidates are taken in strips of `HALF`, and points in groups of `GROUP`. Bit i of
`masks[group, strip]` is cleared only if every candidate of the strip is out of reach of the group's
i-th point. `reach` holds squared distances.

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
    HALF,
    LANES,
    PER_WORD,
    append,
    below,
    bit_count,
    filled,
    fused,
    item,
    least,
    load,
    most,
    packed_dots,
    to_line,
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
def list_slots(masks: Ints, first: int, last: int, strip: int, numbers: Words, slots: Any) -> int:
    """Write the points of the groups `first:last` that a strip meets, and count them.

    Each is written as its entry in `numbers`. The last of those, a spare, pads the list by eight.
    """
    count = 0
    for group in range(last - first):
        mask = masks[np.uint64(first + group), np.uint64(strip)]
        for part in range(_PARTS if mask else 0):
            count = append(
                slots, count, load(numbers, group * _PARTS + part), mask >> (part * LANES)
            )
    for extra in range(8):
        slots[np.uint64(count + extra)] = numbers[-1]
    return count


@kernel
def sift_by_boxes(boxes: Singles, points: Singles, rows: Ints, reach: Floats, masks: Ints) -> None:
    """Clear bits by the distance to `boxes[side, axis, strip]`, in float32."""
    d, strips = points.shape[1], masks.shape[1]
    group, limits = np.empty((d, GROUP), np.float32), np.empty(GROUP, np.float32)
    apart = np.empty(strips, np.float32)  # from the group's own box
    for g in range(len(masks)):
        far = np.float32(0)
        for i in range(GROUP):
            at = min(g * GROUP + i, len(rows) - 1)
            limits[i] = reach[at]
            far = max(far, limits[i])
            for axis in range(d):
                group[axis, i] = points[rows[at], axis]
        for strip in range(strips):
            apart[strip] = 0
        for axis in range(d):
            low = high = group[axis, 0]
            for i in range(GROUP):
                low, high = min(low, group[axis, i]), max(high, group[axis, i])
            for strip in range(strips):
                gap = max(boxes[0, axis, strip] - high, low - boxes[1, axis, strip], np.float32(0))
                apart[strip] += gap * gap
        for strip in range(strips):
            near = 0
            for part in range(_PARTS if apart[strip] < far else 0):
                totals = filled(np.float32(0))
                for axis in range(d):
                    xs = load(group, axis * _PARTS + part)
                    gaps = xs - least(most(xs, boxes[0, axis, strip]), boxes[1, axis, strip])
                    totals = fused(gaps, gaps, totals)
                near |= below(totals, load(limits, part)) << (part * LANES)
            masks[g, strip] &= near


class Grid(NamedTuple):
    """Candidates, rounded to a grid."""

    centre: Floats
    step: float
    move: float  # the most that rounding moved one, in steps
    words: Words  # [four candidates, word, which]: their negated coordinates, packed
    starts: Words  # what their dot products start from, to end at |c|^2 // 2 - x.c


def grid_of(candidates: Singles) -> Grid:
    """The grid spans most candidates, so that a few outliers do not make it coarse."""
    sample = np.sort(candidates[:: 1 + len(candidates) // 1024].astype(np.float64), axis=0)
    lower, upper = sample[len(sample) // 256], sample[-1 - len(sample) // 256]
    centre, step = (lower + upper) / 2, max(float((upper - lower).max()) / (2 * _EDGE), 1e-30)
    count, d = candidates.shape
    packed, starts = np.zeros((count, d + -d % PER_WORD), f"int{_BITS}"), np.empty(count, np.int32)
    move = _round_candidates(candidates, centre, step, packed, starts)
    words = packed.view(np.int32).reshape(count // 4, 4, -1).transpose(0, 2, 1).copy()
    return Grid(centre, step, move, words, starts)


@kernel
def _round_candidates(
    candidates: Singles, centre: Floats, step: float, packed: Any, starts: Words
) -> float:
    """Fill in a `Grid`'s arrays, and return its `move`."""
    most_moved, inverse = 0.0, 1 / step
    for row in range(len(candidates)):
        norm = total = moved = 0.0
        for axis in range(candidates.shape[1]):
            exact = min(max((candidates[row, axis] - centre[axis]) * inverse, -_EDGE), _EDGE)
            whole = np.rint(exact)
            norm, total, moved = norm + whole * whole, total + whole, moved + (exact - whole) ** 2
            packed[row, axis] = -int(whole)
        starts[row], most_moved = int(norm) // 2 + _OFFSET * int(total), max(most_moved, moved)
    return np.sqrt(most_moved)


@inline
def _round_point(
    grid: Grid, points: Singles, row: int, reach: float, group: Words, slot: int
) -> float:
    """Pack a point into a slot of `group`. Candidates within its reach end below the result."""
    norm, moved, inverse = 0.0, 0.0, 1 / grid.step
    for word in range(grid.words.shape[1]):
        packed = 0
        for axis in range(word * PER_WORD, min((word + 1) * PER_WORD, points.shape[1])):
            exact = min(max((points[row, axis] - grid.centre[axis]) * inverse, -_EDGE), _EDGE)
            whole = np.rint(exact)
            norm, moved = norm + whole * whole, moved + (exact - whole) ** 2
            packed |= (int(whole) + _OFFSET) << (_BITS * (axis % PER_WORD))
        group[word * GROUP + slot] = packed
    steps = np.sqrt(reach) * inverse + np.sqrt(moved) + grid.move
    return min(np.floor((steps * steps - norm) / 2) + 2, 2.0**30)


@inline
def _lowest(grid: Grid, group: Words, part: int, four: int) -> Any:
    """For a vector of points, the least over four candidates."""
    starts, words = grid.starts, grid.words
    a, b = filled(item(starts, 4 * four)), filled(item(starts, 4 * four + 1))
    c, e = filled(item(starts, 4 * four + 2)), filled(item(starts, 4 * four + 3))
    for word in range(words.shape[1]):
        x, at = load(group, word * _PARTS + part), 4 * (four * words.shape[1] + word)
        a, b = packed_dots(a, x, item(words, at)), packed_dots(b, x, item(words, at + 1))
        c, e = packed_dots(c, x, item(words, at + 2)), packed_dots(e, x, item(words, at + 3))
    return least(least(a, b), least(c, e))


@kernel
def sift_by_grid(grid: Grid, points: Singles, rows: Ints, reach: Floats, masks: Ints) -> int:
    """Clear bits by the distance to every candidate, on the grid. Returns how many are left."""
    words, kept = grid.words.shape[1], 0
    room, limits = np.empty((words + 1) * GROUP, np.int32), np.empty(GROUP, np.int32)
    group = room[to_line(room) :]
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
                for four in range(HALF // 4):
                    lowest = least(lowest, _lowest(grid, group, part, strip * HALF // 4 + four))
                near |= below(lowest, load(limits, part)) << (part * LANES)
            masks[g, strip] &= near
            kept += bit_count(masks[g, strip])
    return kept
