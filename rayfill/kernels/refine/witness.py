"""Soft covering radii of all prefixes, and their gradients, over a set of witness points.

With s_i the squared distance from a witness to design point i, and R_k a reference squared radius,
the witness costs prefix k

    cost_k = 1 / sum over i <= k of (R_k / s_i) ** p,

which is (distance to the prefix / radius) ** 2p with its kinks smoothed. p is a power of two.
"""

from typing import Any

import numpy as np

from rayfill.arrays import Floats, Singles
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import LANES, below, filled, largest, least, load, most, store, summed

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
    """One pass over the witnesses `points`, which fill whole vectors.

    `inverse` is 1 / R_k, or 0 for a size that does not count. For each witness, `depth` is its
    largest s / R_k, and `ascent` is its mean offset from the points that set its weighted cost.
    `sums` gets the largest s for each prefix, then the total of each cost_k. If it has room, minus
    the gradient of the weighted cost in the design follows, over 2p.
    """
    n, d = design.shape
    floor, ceiling = _TINY ** (0.5**squarings), 1e6 ** (0.5**squarings)
    # Sums are relative to the nearest point so far, and so stay between 1 and k.
    apart, nearest = np.empty((n, LANES), np.float32), np.empty((n, LANES), np.float32)
    ratios, shares = np.empty((n, LANES), np.float32), np.empty((n, LANES), np.float32)
    zero, one = filled(np.float32(0)), filled(np.float32(1))
    witnesses, offsets = np.empty((d, LANES), np.float32), np.empty((d, LANES), np.float32)
    lanes = np.empty((len(sums), LANES), np.float32)
    for row in range(len(sums)):
        store(lanes, row, zero)
    reach, mass, pull = lanes[:n], lanes[n : 2 * n], lanes[2 * n :]
    for strip in range(len(points) // LANES):
        for lane in range(LANES):
            for axis in range(d):
                witnesses[axis, lane] = points[strip * LANES + lane, axis]
        near, total, deepest = filled(np.float32(1e30)), zero, filled(np.float32(1e-20))
        for i in range(n):
            s = filled(np.float32(1e-20))
            for axis in range(d):
                offset = load(witnesses, axis) - design[i, axis]
                s = s + offset * offset
            lower = least(s, near)
            ratio = _squared(most(lower / most(s, near), floor), squarings)
            nearer = least((near - lower) * 1e38, 1.0)  # 1 or 0
            total = total * (ratio * nearer + (one - nearer)) + most(ratio, nearer)
            near = lower
            store(apart, i, s)
            store(nearest, i, near)
            store(ratios, i, ratio)
            store(shares, i, total)
            store(reach, i, most(load(reach, i), near))
            deepest = most(deepest, near * inverse[i])
        store(depth, strip, deepest)
        size = _squared(least(most(deepest, floor), ceiling), squarings)
        later, whole, relative = zero, filled(np.float32(1e-30)), one / deepest
        for axis in range(d):
            store(offsets, axis, zero)
        for i in range(n - 1, -1, -1):
            near, s, ratio = load(nearest, i), load(apart, i), load(ratios, i)
            if inverse[i]:
                share = one / load(shares, i)
                cost = _squared(most(near * inverse[i] * relative, floor), squarings) * share
                store(mass, i, load(mass, i) + cost * size)
                later = later + cost * share * weights[i]
            nearer = least((load(nearest, i - 1) - near) * 1e38, 1.0) if i else one
            force = later * most(ratio, nearer)
            later = most(later * (ratio * nearer + (one - nearer)), _TINY)
            if not below(1e-4, force):
                continue
            force = force / s
            whole, weighted = whole + force, force * size
            counts = len(pull) > 0 and largest(weighted * s) > 1e-6
            for axis in range(d):
                offset = load(witnesses, axis) - design[i, axis]
                store(offsets, axis, load(offsets, axis) + force * offset)
                if counts:
                    store(pull, i * d + axis, load(pull, i * d + axis) + weighted * offset)
        for axis in range(d):
            store(offsets, axis, load(offsets, axis) / whole)
        for lane in range(LANES):
            for axis in range(d):
                ascent[strip * LANES + lane, axis] = offsets[axis, lane]
    for row in range(n):
        sums[row] = largest(load(reach, row))
    for row in range(n, len(sums)):
        sums[row] = summed(load(lanes, row))
