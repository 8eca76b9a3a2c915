"""Soft covering radii of all prefixes, and their gradients, over a set of particles.

Let s_i be the squared distance from a particle to design point i, and R_k a reference squared
radius. The particle's cost for prefix k is

    cost_k = 1 / sum over i <= k of (R_k / s_i) ** p,

which is (distance to the prefix / radius) ** 2p with its kinks smoothed. p is a power of two.
"""

from typing import Any

import numpy as np

from rayfill.arrays import Floats, Singles
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import (
    LANES,
    broadcast,
    less_mask,
    load,
    maximum,
    minimum,
    reduce_max,
    reduce_sum,
    store,
)

_TINY = 1e-12  # powers stop here, short of float32's slow subnormal numbers


@inline
def _squared(x: Any, times: int) -> Any:
    for _ in range(times):
        x = x * x
    return x


@kernel
def soft_radii(
    points: Floats,
    design: Singles,
    inverse: Singles,
    weights: Singles,
    squarings: int,
    ascent: Floats,
    depth: Singles,
    sums: Floats,
) -> None:
    """One pass over the particles `points`, whose count is a multiple of `LANES`.

    `inverse` is 1 / R_k, or 0 for a size that does not count. For each particle, `depth` gets its
    largest s / R_k, and `ascent` its mean offset from the points that set its weighted cost.

    `sums` gets the largest s for each prefix, then the total of each cost_k. If it is longer, the
    rest gets minus the gradient of the weighted cost in the design, divided by 2p.
    """
    n, d = design.shape
    floor, ceiling = _TINY ** (0.5**squarings), 1e6 ** (0.5**squarings)
    # Sums are relative to the nearest point so far, and so stay between 1 and k.
    squares, nearest = np.empty((n, LANES), np.float32), np.empty((n, LANES), np.float32)
    ratios, totals = np.empty((n, LANES), np.float32), np.empty((n, LANES), np.float32)
    zero, one = broadcast(np.float32(0)), broadcast(np.float32(1))
    particles, offsets = np.empty((d, LANES), np.float32), np.empty((d, LANES), np.float32)
    lanes = np.empty((len(sums), LANES), np.float32)
    for row in range(len(sums)):
        store(lanes, row, zero)
    max_squares, costs, direction = lanes[:n], lanes[n : 2 * n], lanes[2 * n :]
    for strip in range(len(points) // LANES):
        for lane in range(LANES):
            for axis in range(d):
                particles[axis, lane] = points[strip * LANES + lane, axis]
        near, total, deepest = broadcast(np.float32(1e30)), zero, broadcast(np.float32(1e-20))
        for i in range(n):
            s = broadcast(np.float32(1e-20))
            for axis in range(d):
                offset = load(particles, axis) - design[i, axis]
                s = s + offset * offset
            lower = minimum(s, near)
            ratio = _squared(maximum(lower / maximum(s, near), floor), squarings)
            nearer = minimum((near - lower) * 1e38, 1.0)  # 1 or 0
            total = total * (ratio * nearer + (one - nearer)) + maximum(ratio, nearer)
            near = lower
            store(squares, i, s)
            store(nearest, i, near)
            store(ratios, i, ratio)
            store(totals, i, total)
            store(max_squares, i, maximum(load(max_squares, i), near))
            deepest = maximum(deepest, near * inverse[i])
        store(depth, strip, deepest)
        size = _squared(minimum(maximum(deepest, floor), ceiling), squarings)
        suffix_sum, total_force, relative = zero, broadcast(np.float32(1e-30)), one / deepest
        for axis in range(d):
            store(offsets, axis, zero)
        for i in range(n - 1, -1, -1):
            near, s, ratio = load(nearest, i), load(squares, i), load(ratios, i)
            if inverse[i]:
                share = one / load(totals, i)
                cost = _squared(maximum(near * inverse[i] * relative, floor), squarings) * share
                store(costs, i, load(costs, i) + cost * size)
                suffix_sum = suffix_sum + cost * share * weights[i]
            nearer = minimum((load(nearest, i - 1) - near) * 1e38, 1.0) if i else one
            force = suffix_sum * maximum(ratio, nearer)
            suffix_sum = maximum(suffix_sum * (ratio * nearer + (one - nearer)), _TINY)
            if not less_mask(1e-4, force):
                continue
            force = force / s
            total_force, weighted = total_force + force, force * size
            contributes = len(direction) > 0 and reduce_max(weighted * s) > 1e-6
            for axis in range(d):
                offset = load(particles, axis) - design[i, axis]
                store(offsets, axis, load(offsets, axis) + force * offset)
                if contributes:
                    store(
                        direction, i * d + axis, load(direction, i * d + axis) + weighted * offset
                    )
        for axis in range(d):
            store(offsets, axis, load(offsets, axis) / total_force)
        for lane in range(LANES):
            for axis in range(d):
                ascent[strip * LANES + lane, axis] = offsets[axis, lane]
    for row in range(n):
        sums[row] = reduce_max(load(max_squares, row))
    for row in range(n, len(sums)):
        sums[row] = reduce_sum(load(lanes, row))
