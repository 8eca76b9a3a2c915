"""The float64 scores that decide every pick.

A quadrature point at squared distance s from the design costs `(s / unit) ** m`. Sums are
compensated: each is a (high, low) pair. So they round to the same float64 however the points are
divided among shards.
"""

import math
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import (
    LANES,
    broadcast,
    less_mask,
    load,
    lowest_bit,
    maximum,
    minimum,
    reduce_max,
    sqrt,
    store,
    vector_pow,
)
from rayfill.kernels.tiles import STRIPS, TILE, can_skip_tile, distances

LOSS, SOFT_LOSS, SLOPE = range(3)
MAX_SLOPE = 1e250


@inline
def power(x: Any, m: float) -> Any:
    """Lanes to the power m: by products and a square root if 2m is an integer."""
    halves = int(2 * m)
    if halves != 2 * m:
        return vector_pow(x, m)
    result = sqrt(x) if halves & 1 else broadcast(1.0)
    while halves > 1:
        halves >>= 1
        if halves & 1:
            result = result * x
        x = x * x
    return result


@inline
def scalar_power(x: float, m: float) -> float:
    """x ** m within a relative 1e-14: by products and a root where those are few."""
    halves = int(2 * m)
    if halves != 2 * m or halves > 64:
        return x**m
    result = np.sqrt(x) if halves & 1 else 1.0
    for _ in range(halves >> 1):
        result *= x
    return result


@inline
def add_exactly(sums: Floats, row: int, terms: Any) -> None:
    """Knuth's two-sum, lane by lane, into `sums[row, (high, low), lane]`."""
    high = load(sums, 2 * row)
    total = high + terms
    part = total - high
    store(sums, 2 * row, total)
    store(sums, 2 * row + 1, load(sums, 2 * row + 1) + ((high - (total - part)) + (terms - part)))


@inline
def _fold_into(sums: Floats, pairs: Floats) -> None:
    for row in range(len(sums)):
        high = low = 0.0
        for i in range(sums.shape[2]):
            total = high + sums[row, 0, i]
            part = total - high
            low += (high - (total - part)) + (sums[row, 0, i] - part) + sums[row, 1, i]
            high = total
        pairs[row, 0], pairs[row, 1] = high, low


@kernel
def fold(sums: Floats) -> Floats:
    """Add up `sums[row, (high, low), part]` over the parts, to a (high, low) pair per row."""
    pairs = np.empty((len(sums), 2))
    _fold_into(sums, pairs)
    return pairs


@kernel
def total_cost(nearest: Floats, unit: float, m: float, sums: Floats) -> None:
    for strip in range(len(nearest)):
        add_exactly(sums, 0, power(load(nearest, strip) / unit, m))


@kernel
def covering_gains(
    strips: Floats,
    boxes: Floats,
    nearest: Floats,
    tile_maxima: Floats,
    points: Floats,
    floor: float,
    unit: float,
    m: float,
    result: Floats,
) -> int:
    """For each point, its gain as (high, low), and the sum of the terms' magnitudes.

    Returns the number of pairs computed.
    """
    costs, sums, pairs = np.empty(LANES), np.empty((len(points), 2, LANES)), 0
    for row in range(2 * len(points)):
        store(sums, row, broadcast(0.0))
    for tile in range(len(boxes)):
        for row in range(len(points)):
            if can_skip_tile(boxes, tile, points, row, tile_maxima[tile]):
                continue
            pairs += TILE
            for strip in range(tile * STRIPS, (tile + 1) * STRIPS):
                old = load(nearest, strip)
                new = maximum(distances(strips, strip, points, row), floor)
                nearer = less_mask(new, old)
                if not nearer:
                    continue
                cost = power(old / unit, m)
                add_exactly(sums, row, maximum(cost - power(minimum(new, old) / unit, m), 0.0))
                store(costs, 0, cost)
                while nearer:
                    result[row, 2] += costs[lowest_bit(nearer)] + 1e-290  # as a cost may underflow
                    nearer &= nearer - 1
    _fold_into(sums, result)
    return pairs


@kernel
def log_sums(
    strips: Floats, nearest: Floats, points: Floats, floor: float, m: float, kind: int
) -> Floats:
    """For each point, the log of the `LOSS`, `SOFT_LOSS` or `SLOPE` with a unit of 1.

    Each sum is relative to its own largest term, so none leaves float64's range.
    """
    result, lanes = np.empty(len(points)), np.empty(LANES)
    for row in range(len(points)):
        unit, sums = 0.0, broadcast(0.0)
        for strip in range(len(nearest)):
            old, new = load(nearest, strip), maximum(distances(strips, strip, points, row), floor)
            base = _slope_base(old, new) if kind == SLOPE else minimum(old, new)
            if less_mask(unit, base):
                sums = sums * (unit / reduce_max(base)) ** m
                unit = reduce_max(base)
            if unit > 0:
                terms = power(base / unit, m)
                if kind == SOFT_LOSS:
                    terms = terms / (1.0 + power(maximum(base / maximum(old, new), 0.0), m))
                sums = sums + terms
        store(lanes, 0, sums)
        total = 0.0
        for lane in range(LANES):
            total += lanes[lane]
        result[row] = m * math.log(unit) + math.log(total) if unit > 0 else -np.inf
    return result


@inline
def _slope_base(nearest: Any, square: Any) -> Any:
    """To the power m, this is cost^2 / p. It is 0 where the points coincide."""
    return maximum(minimum(minimum(nearest * nearest / square, 1e300), square * np.inf), 0.0)


@kernel
def add_relaxed(strips: Floats, nearest: Floats, points: Floats, m: float) -> None:
    """Add points to the relaxed criterion, in which the reciprocals of costs add up."""
    for strip in range(len(nearest)):
        old = load(nearest, strip)
        for row in range(len(points)):
            new = distances(strips, strip, points, row)
            near = minimum(old, new)
            ratio = maximum(near / maximum(old, new), 0.0)  # 0 / 0 counts as 0
            old = near * vector_pow(1.0 + power(ratio, m), -1 / m)
        store(nearest, strip, old)


@kernel
def relaxed_gains(
    strips: Floats,
    nearest: Floats,
    points: Floats,
    unit: float,
    m: float,
    slope: bool,
    sums: Floats,
) -> None:
    """The sum of cost^2 / (cost + p), where p is the cost under the new point alone.

    With `slope`, the vertex-direction score: the sum of cost^2 / p over the pairs that do not
    coincide, with terms cut at `MAX_SLOPE`.
    """
    inverse = 1 / unit
    for strip in range(len(nearest)):
        old = load(nearest, strip) * inverse
        cost = power(old, m)
        for row in range(len(points)):
            square = distances(strips, strip, points, row) * inverse
            if slope:
                add_exactly(sums, row, minimum(power(_slope_base(old, square), m), MAX_SLOPE))
            else:
                add_exactly(sums, row, cost * (cost / (cost + maximum(power(square, m), 1e-290))))


@kernel
def collect_changes(nearest: Floats, seen: Floats, changed: Any, rows: Ints, before: Floats) -> int:
    """List the points whose `nearest` is below `seen`, and bring `seen` up to date."""
    count = 0
    for tile in range(len(changed)):
        if not changed[tile]:
            continue
        changed[tile] = False
        for strip in range(tile * STRIPS, (tile + 1) * STRIPS):
            lowered = less_mask(load(nearest, strip), load(seen, strip))
            while lowered:
                lane = lowest_bit(lowered)
                rows[count], before[count] = strip * LANES + lane, seen[strip, lane]
                count += 1
                lowered &= lowered - 1
            store(seen, strip, load(nearest, strip))
    return count
