"""Coordinate hit-and-run in the polytope `columns.T @ z <= bounds`."""

import numpy as np
from numpy.typing import NDArray

from rayfill.arrays import Floats
from rayfill.kernels.compile import kernel


@kernel
def walk(
    columns: Floats, bounds: Floats, points: Floats, seeds: NDArray[np.uint64], passes: int,
    last: Floats,
) -> None:  # fmt: skip
    """Move each column of `points` by so many `passes` over its coordinates, in place.

    A step redraws one coordinate evenly along its chord, which keeps the uniform law. The last
    pass takes its draws from `last`, the others from a SplitMix64 generator for each point.
    Points lie along the inner axis so that the loops vectorise.
    """
    k, m = columns.shape
    n = points.shape[1]
    slack = np.empty((m, n))
    ahead, behind, step = np.empty(n), np.empty(n), np.empty(n)
    for row in range(m):
        for i in range(n):
            slack[row, i] = bounds[row]
        for axis in range(k):
            rate = columns[axis, row]
            for i in range(n):
                slack[row, i] -= rate * points[axis, i]
    for sweep in range(passes):
        for axis in range(k):
            for i in range(n):
                ahead[i] = behind[i] = np.inf
            for row in range(m):
                rate = columns[axis, row]
                if rate != 0:
                    limits, scale = ahead if rate > 0 else behind, 1 / abs(rate)
                    for i in range(n):
                        distance = slack[row, i] * scale
                        limits[i] = distance if distance < limits[i] else limits[i]
            for i in range(n):
                seeds[i] += np.uint64(0x9E3779B97F4A7C15)
                word = (seeds[i] ^ (seeds[i] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                draw = (word >> np.uint64(11)) * 2.0**-53 if sweep < passes - 1 else last[axis, i]
                step[i] = draw * (ahead[i] + behind[i]) - behind[i]
                points[axis, i] += step[i]
            for row in range(m):
                rate = columns[axis, row]
                if rate != 0:
                    for i in range(n):
                        slack[row, i] -= rate * step[i]
