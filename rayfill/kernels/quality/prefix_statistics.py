"""Statistics of the test points' squared distances to every prefix of a design.

A test point's distance is a step function of the size, with about log(n) steps over n prefixes. So
counts are updated once per *segment*: a value, and the range of sizes over which it holds.
"""

from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import LANES, broadcast, less_mask, load, lowest_bit, minimum, sqrt, store
from rayfill.kernels.tiles import aligned

TILE = 512


class Extremes(NamedTuple):
    """One entry per size."""

    largest: Floats
    rows: Ints  # where `largest` is first met
    capped: Floats  # the largest of min(distance, cap)
    log_cost: Floats  # log of the sum of distance^power


class Histogram(NamedTuple):
    """For each size, counts of the keys in a search interval.

    A key is the bits of a squared distance, read as an integer. Keys sort as the distances do.
    """

    low: Ints  # both ends are in the interval, and neither grows with the size
    high: Ints
    shift: Ints  # a key is in bin (key - low) >> shift
    at_or_above: Ints  # the count of keys from `low` up, as differences from size to size
    bins: Ints
    min_key: Ints  # among the keys in the interval
    max_key: Ints
    segments: Ints  # rows of key, first size and end, for the segments in the interval
    segment_count: Ints  # exceeds the length of `segments` if that overflowed
    radii: Floats  # increasing, not squared
    cdf_counts: Ints  # the count between consecutive radii, as differences from size to size


class Changes(NamedTuple):
    """Distances that were computed elsewhere, in place of coordinates.

    Entry k says that at the size `sizes[k]` the point `rows[k]` is at the squared distance
    `squares[k]`. Entries are sorted by tile and then by size. Every point has one for size 0.
    """

    sizes: Ints
    rows: Ints
    squares: Floats
    read: Ints  # one number: how many entries have been used


class Tile(NamedTuple):
    """Working space."""

    points: Floats  # by group, axis and lane
    updated: Floats
    nearest: Floats
    keys: Ints  # a view of `nearest`
    since: Ints
    cost: Floats
    changed: Ints
    sums: Floats


def new_tile(d: int) -> Tile:
    rows = aligned((d + 3, TILE))
    rows[:] = 0
    (updated, nearest, cost), points = rows[:3], rows[3:].reshape(TILE // LANES, d, LANES)
    since, changed = np.zeros((2, TILE), dtype=np.int64)
    keys = nearest.view(np.int64)
    return Tile(points, updated, nearest, keys, since, cost, changed, np.zeros(TILE // 8))


@inline
def _find_changes(tile: Tile, design: Floats, start: int, stop: int) -> int:
    """List the points that the design's rows `start:stop` bring nearer, and count them.

    The distances, left in `updated`, are bit for bit those of `nearest.distances`.
    """
    d, count = design.shape[1], 0
    for group in range(TILE // LANES):
        new = load(tile.nearest, group)
        for i in range(start, stop):
            square = broadcast(0.0)
            for j in range(d):
                offset = load(tile.points, group * d + j) - design[i, j]
                square = square + offset * offset
            new = minimum(square, new)
        store(tile.updated, group, new)
    # In a loop of their own, these unpredictable branches do not stall the arithmetic.
    for group in range(TILE // LANES):
        lanes = less_mask(load(tile.updated, group), load(tile.nearest, group))
        while lanes:
            tile.changed[count] = group * LANES + lowest_bit(lanes)
            lanes &= lanes - 1
            count += 1
    return count


@inline
def _read_changes(tile: Tile, changes: Changes, start: int, size: int) -> int:
    """As `_find_changes`, for the tile that begins at row `start`."""
    k, count = changes.read[0], 0
    while k < len(changes.rows) and changes.sizes[k] == size and changes.rows[k] < start + TILE:
        t = changes.rows[k] - start
        tile.updated[t], tile.changed[count] = changes.squares[k], t
        k, count = k + 1, count + 1
    changes.read[0] = k
    return count


@inline
def _count_segment(histogram: Histogram, key: int, value: float, first: int, end: int) -> None:
    if len(histogram.radii):
        left, right, distance = 0, len(histogram.radii), np.sqrt(value)
        while left < right:
            middle = (left + right) // 2
            left, right = (
                (middle + 1, right) if histogram.radii[middle] < distance else (left, middle)
            )
        histogram.cdf_counts[first, left] += 1
        histogram.cdf_counts[end, left] -= 1
    # The intervals fall as the size grows. So a segment is below them, then in, then above.
    if key < histogram.low[end - 1]:
        return
    enter = first
    while key < histogram.low[enter]:
        enter += 1
    histogram.at_or_above[enter] += 1
    histogram.at_or_above[end] -= 1
    leave, wanted = enter, False
    while leave < end and key <= histogram.high[leave]:
        histogram.bins[leave, (key - histogram.low[leave]) >> histogram.shift[leave]] += 1
        histogram.min_key[leave] = min(histogram.min_key[leave], key)
        histogram.max_key[leave] = max(histogram.max_key[leave], key)
        wanted |= histogram.low[leave] < histogram.high[leave]
        leave += 1
    if wanted:
        row = histogram.segment_count[0]
        histogram.segment_count[0] += 1
        if row < len(histogram.segments):
            histogram.segments[row, 0] = key
            histogram.segments[row, 1] = enter
            histogram.segments[row, 2] = leave


@inline
def _update_costs(tile: Tile, count: int, scale: float, power: float) -> None:
    """Set the costs of the first `count` points listed to (distance² / scale)^(power / 2)."""
    values, whole = tile.updated, int(power) if power <= 64 and power == int(power) else 0
    for k in range(count):
        values[k] = tile.nearest[tile.changed[k]]
    for group in range((count + LANES - 1) // LANES):
        square = load(values, group) / scale
        if whole:
            cost, bits = sqrt(square) if whole & 1 else broadcast(1.0), whole >> 1
            while bits:
                if bits & 1:
                    cost = cost * square
                square, bits = square * square, bits >> 1
            square = cost
        store(values, group, square)
    for k in range(count):
        tile.cost[tile.changed[k]] = values[k] if whole else values[k] ** (power / 2)


@inline
def _total(values: Floats, sums: Floats) -> float:
    """A sum whose order does not depend on the processor's vectors."""
    k = TILE // 8
    for i in range(k):
        sums[i] = (values[i] + values[i + k] + values[i + 2 * k] + values[i + 3 * k]) + (
            values[i + 4 * k] + values[i + 5 * k] + values[i + 6 * k] + values[i + 7 * k]
        )
    total = 0.0
    for i in range(k // 4):
        total += (sums[4 * i] + sums[4 * i + 1]) + (sums[4 * i + 2] + sums[4 * i + 3])
    return total


@inline
def _first_largest(values: Floats, caps: Floats, count: int) -> int:
    best, where = -1.0, 0
    for t in range(count):
        if min(values[t], caps[t]) > best:
            best, where = min(values[t], caps[t]), t
    return where


@inline
def _log_add(a: float, b: float) -> float:
    return a if b == -np.inf else max(a, b) + np.log1p(np.exp(-abs(a - b)))


@inline
def _add_tile(
    points: Floats,
    changes: Changes,
    caps: Floats,
    offset: int,
    design: Floats,
    sizes: Ints,
    power: float,
    tile: Tile,
    extremes: Extremes,
    histogram: Histogram,
) -> None:
    count, nearest, updated, cost = len(points), tile.nearest, tile.updated, tile.cost
    for t in range(TILE):
        nearest[t], cost[t] = np.inf if t < count else 0.0, 0.0
    for t in range(count):
        for j in range(points.shape[1]):
            tile.points[t // LANES, j, t % LANES] = points[t, j]
    top, capped, scale, log_cost = 0, 0, np.inf, 0.0
    for s in range(len(sizes)):
        if len(changes.rows):
            moved = _read_changes(tile, changes, offset, s)
        else:
            moved = _find_changes(tile, design, sizes[s - 1] if s else 0, sizes[s])
        for k in range(moved):
            t = tile.changed[k]
            if s:
                _count_segment(histogram, tile.keys[t], nearest[t], tile.since[t], s)
            nearest[t], tile.since[t] = updated[t], s
        if tile.since[top] == s:
            top = _first_largest(nearest, nearest, count)
        if nearest[top] > extremes.largest[s]:
            extremes.largest[s], extremes.rows[s] = nearest[top], offset + top
        if len(caps):
            if tile.since[capped] == s:
                capped = _first_largest(nearest, caps, count)
            extremes.capped[s] = max(extremes.capped[s], min(nearest[capped], caps[capped]))
        if moved:
            _update_costs(tile, moved, scale, power)
            total = _total(cost, tile.sums)
            if total < 1e-200 and nearest[top] > 0:
                # Costs are relative to a recent radius, so that no power underflows.
                scale = nearest[top]
                for t in range(count):
                    tile.changed[t] = t
                _update_costs(tile, count, scale, power)
                total = _total(cost, tile.sums)
            log_cost = np.log(total) + power / 2 * np.log(scale) if total else -np.inf
        extremes.log_cost[s] = _log_add(extremes.log_cost[s], log_cost)
    for t in range(count):
        _count_segment(histogram, tile.keys[t], nearest[t], tile.since[t], len(sizes))


@kernel
def add_block(
    points: Floats,
    changes: Changes,
    caps: Floats,
    offset: int,
    design: Floats,
    sizes: Ints,
    power: float,
    tile: Tile,
    extremes: Extremes,
    histogram: Histogram,
) -> None:
    """Add test points, numbered from `offset`. `caps` may be empty.

    With `changes`, the points and the design need no coordinates.
    """
    for start in range(0, len(points), TILE):
        some, their_caps = points[start : start + TILE], caps[start : start + TILE]
        first = offset + start
        _add_tile(some, changes, their_caps, first, design, sizes, power, tile, extremes, histogram)


@kernel
def gather_keys(segments: Ints, low: Ints, high: Ints, slots: Ints, keys: Ints) -> None:
    """List the keys from `low` to `high` at each size, starting at that size's slot."""
    for row in range(len(segments)):
        key = segments[row, 0]
        for s in range(segments[row, 1], segments[row, 2]):
            if low[s] <= key <= high[s] and low[s] < high[s]:
                keys[slots[s]] = key
                slots[s] += 1


@kernel
def filter_segments(segments: Ints, low: Ints, high: Ints) -> int:
    """Keep at the front the segments within `low` to `high` at some size, and count them."""
    count = 0
    for row in range(len(segments)):
        key, first, end = segments[row, 0], segments[row, 1], segments[row, 2]
        for s in range(first, end):
            if low[s] <= key <= high[s]:
                segments[count, 0], segments[count, 1], segments[count, 2] = key, first, end
                count += 1
                break
    return count
