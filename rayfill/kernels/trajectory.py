"""Statistics of the test points' squared distances to every prefix of a design.

A test point's distance changes about log(n) times over n prefixes. So the counts are kept by
*spells*: a value, and the range of sizes over which it holds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.nearest import distances

TILE = 512


class Extremes(NamedTuple):
    """One entry per size."""

    largest: Floats
    rows: Ints  # where `largest` is first met
    capped: Floats  # the largest of min(distance, cap)
    log_cost: Floats  # log of the sum of distance^power


class Tally(NamedTuple):
    """Counts around a window of keys per size. A key is a float's bits, which sort as it does."""

    low: Ints  # both ends belong to the window, and neither grows with the size
    high: Ints
    shift: Ints  # a key is in bin (key - low) >> shift
    below: Ints  # differences, from size to size, of the count under the window
    bins: Ints
    least: Ints  # of the keys in the window
    most: Ints
    spells: Ints  # rows of key, first size and end, for spells in the window
    found: Ints  # their number, which may exceed the room
    radii: Floats  # increasing, not squared
    within: Ints  # differences of the count between consecutive radii


class Tile(NamedTuple):
    """Working space."""

    columns: Floats
    scratch: Floats
    fresh: Floats
    nearest: Floats
    keys: Ints  # a view of `nearest`
    since: Ints
    cost: Floats
    changed: NDArray[np.uint8]
    words: Ints  # a view of `changed`


def new_tile(d: int) -> Tile:
    scratch, fresh, nearest, cost = np.zeros((4, TILE))
    changed = np.zeros(TILE, dtype=np.uint8)
    # Rows a power of two apart would compete for the same cache lines.
    columns = np.zeros((d, TILE + 8))
    keys, since = nearest.view(np.int64), np.zeros(TILE, dtype=np.int64)
    return Tile(
        columns, scratch, fresh, nearest, keys, since, cost, changed, changed.view(np.int64)
    )


@inline
def _count_spell(tally: Tally, key: int, value: float, first: int, end: int) -> None:
    if len(tally.radii):
        left, right, distance = 0, len(tally.radii), np.sqrt(value)
        while left < right:
            middle = (left + right) // 2
            left, right = (middle + 1, right) if tally.radii[middle] < distance else (left, middle)
        tally.within[first, left] += 1
        tally.within[end, left] -= 1
    # The windows sink, so a spell is first under them, then in them, then over them.
    enter = end
    if key >= tally.low[end - 1]:
        enter = first
        while key < tally.low[enter]:
            enter += 1
    tally.below[first] += 1
    tally.below[enter] -= 1
    leave, wanted = enter, False
    while leave < end and key <= tally.high[leave]:
        tally.bins[leave, (key - tally.low[leave]) >> tally.shift[leave]] += 1
        tally.least[leave] = min(tally.least[leave], key)
        tally.most[leave] = max(tally.most[leave], key)
        wanted |= tally.low[leave] < tally.high[leave]
        leave += 1
    if wanted:
        row = tally.found[0]
        tally.found[0] += 1
        if row < len(tally.spells):
            tally.spells[row, 0], tally.spells[row, 1], tally.spells[row, 2] = key, enter, leave


@inline
def _cost(square: float, power: float) -> float:
    if power > 64 or power != int(power):
        return square ** (power / 2)
    result, bits = np.sqrt(square) if int(power) & 1 else 1.0, int(power) >> 1
    while bits:
        if bits & 1:
            result *= square
        square *= square
        bits >>= 1
    return result


@inline
def _total(values: Floats) -> float:
    a = b = c = e = 0.0
    for i in range(TILE // 4):
        a, b = a + values[4 * i], b + values[4 * i + 1]
        c, e = c + values[4 * i + 2], e + values[4 * i + 3]
    return (a + b) + (c + e)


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
def _sweep_tile(
    points: Floats,
    caps: Floats,
    offset: int,
    design: Floats,
    sizes: Ints,
    power: float,
    tile: Tile,
    extremes: Extremes,
    tally: Tally,
) -> None:
    count, nearest, fresh, cost = len(points), tile.nearest, tile.fresh, tile.cost
    scratch, changed = tile.scratch, tile.changed
    for t in range(TILE):
        nearest[t], fresh[t], cost[t], changed[t] = np.inf, np.inf, 0.0, 0
    for t in range(count):
        for j in range(points.shape[1]):
            tile.columns[j, t] = points[t, j]
    placed, top, capped, scale, log_cost = 0, 0, 0, np.inf, 0.0
    for s in range(len(sizes)):
        while placed < sizes[s]:
            distances(tile.columns, count, design[placed], scratch)
            placed += 1
            for t in range(count):
                fresh[t] = scratch[t] if scratch[t] < fresh[t] else fresh[t]
        for t in range(count):
            changed[t] = fresh[t] < nearest[t]
        moved = False
        for word in range(TILE // 8):
            flags = tile.words[word]
            while flags:
                lowest = flags & -flags
                flags ^= lowest
                # The product's top byte is the position of the byte that is set (little-endian).
                t = 8 * word + (lowest * 0x0001020304050607 >> 56)
                if s:
                    _count_spell(tally, tile.keys[t], nearest[t], tile.since[t], s)
                    cost[t] = _cost(fresh[t] / scale, power)
                nearest[t], tile.since[t], moved = fresh[t], s, True
        if changed[top]:
            top = _first_largest(nearest, nearest, count)
        if nearest[top] > extremes.largest[s]:
            extremes.largest[s], extremes.rows[s] = nearest[top], offset + top
        if len(caps):
            if changed[capped]:
                capped = _first_largest(nearest, caps, count)
            extremes.capped[s] = max(extremes.capped[s], min(nearest[capped], caps[capped]))
        if moved:
            total = _total(cost)
            if total < 1e-200 and nearest[top] > 0:
                # Costs are relative to a recent radius, so that no power underflows.
                scale = nearest[top]
                for t in range(count):
                    cost[t] = _cost(nearest[t] / scale, power)
                total = _total(cost)
            log_cost = np.log(total) + power / 2 * np.log(scale) if total else -np.inf
        extremes.log_cost[s] = _log_add(extremes.log_cost[s], log_cost)
    for t in range(count):
        _count_spell(tally, tile.keys[t], nearest[t], tile.since[t], len(sizes))


@kernel
def sweep_block(
    points: Floats,
    caps: Floats,
    offset: int,
    design: Floats,
    sizes: Ints,
    power: float,
    tile: Tile,
    extremes: Extremes,
    tally: Tally,
) -> None:
    """Add test points, numbered from `offset`. `caps` may be empty."""
    for start in range(0, len(points), TILE):
        some, their_caps = points[start : start + TILE], caps[start : start + TILE]
        _sweep_tile(some, their_caps, offset + start, design, sizes, power, tile, extremes, tally)
