"""A seeded order of a table's distinct rows, of which the start costs little memory.

Each row draws a number, and the least comes first. Even strides would fall in step with a grid.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rayfill.arrays import Ints

_DRAWN = 2**20  # at once
_LAST = np.iinfo(np.uint64).max


def first_rows(size: int, count: int, seeds: Any) -> Ints:
    """The first `count` of `size` positions."""
    generator = np.random.PCG64(seeds)  # whose raw output is the same in every version of NumPy
    rows, draws, step = np.empty(0, np.int64), np.empty(0, np.uint64), max(_DRAWN, count)
    for start in range(0, size, step):
        rows = np.append(rows, np.arange(start, min(start + step, size)))
        draws = np.append(draws, generator.random_raw(min(step, size - start)))
        if count < len(rows):
            kept = draws <= np.partition(draws, count)[count]
            rows, draws = rows[kept], draws[kept]
    return rows[np.argsort(draws, kind="stable")[:count]]


def first_extremes(blocks: Iterable[Any], d: int, seeds: Any) -> Ints:
    """For each column, the first position with its least value, and with its greatest."""
    generator, start = np.random.PCG64(seeds), 0
    values, rows = np.full((2, d), np.inf), np.zeros((2, d), np.int64)
    least = np.full((2, d), _LAST, np.uint64)
    for block in blocks:
        draws = generator.random_raw(len(block))
        for side, (sign, ends) in enumerate([(1, block.min(axis=0)), (-1, block.max(axis=0))]):
            if not len(axes := np.flatnonzero(sign * ends <= values[side])):
                continue
            at = np.where(block[:, axes] == ends[axes], draws[:, None], _LAST).argmin(axis=0)
            better = (sign * ends[axes] < values[side, axes]) | (draws[at] < least[side, axes])
            axes, at = axes[better], at[better]
            values[side, axes], least[side, axes], rows[side, axes] = (
                sign * ends[axes],
                draws[at],
                start + at,
            )
        start += len(block)
    return rows.T
