"""Random access to the points of a map from the unit cube, even if it drops some rows."""

import math
from collections.abc import Callable

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError

BLOCK = 1_024
TRIALS = 2**18
LEAST_HITS = 32  # of TRIALS; a smaller share would make sampling take minutes
PILOT_STREAM = Stream(0, "disjoint")
_CHUNK = 8_192

UnitMap = Callable[[Floats], Floats]


def pilot_sample(from_unit: UnitMap, draws: int) -> tuple[Floats, float]:
    """A fixed sample of the points that `from_unit` keeps, and the rows it needs for each."""
    found, hits, tried = [], 0, 0
    while hits < 4 * BLOCK and tried < TRIALS:
        found.append(from_unit(PILOT_STREAM.unit(tried, tried + _CHUNK, draws)))
        hits, tried = hits + len(found[-1]), tried + _CHUNK
    noise = math.sqrt((1 - hits / tried) / max(min(hits, BLOCK), 1))
    return np.vstack(found), tried / max(hits, 1) * (1 + noise)


def sample_rows(
    from_unit: UnitMap, draws: int, start: int, stop: int, stream: Stream, cost: float = 1.0
) -> Floats:
    """Rows `start:stop` of the points kept, when each takes about `cost` rows of the stream.

    Points are always made in whole blocks, so not even rounding depends on the range asked for.
    """
    first = start // BLOCK
    numbers = range(first, max(-(-stop // BLOCK), first + 1))
    blocks = [_block(from_unit, draws, i, math.ceil(BLOCK * cost), stream) for i in numbers]
    return np.vstack(blocks)[start - first * BLOCK : stop - first * BLOCK]


def _block(from_unit: UnitMap, draws: int, number: int, span: int, stream: Stream) -> Floats:
    """Each block owns `span` rows of the stream; random points make up any shortfall."""
    end = (number + 1) * span
    found = [
        from_unit(stream.unit(row, min(row + _CHUNK, end), draws))
        for row in range(end - span, end, _CHUNK)
    ]
    hits, tried, rows = sum(map(len, found)), 0, min(span // 8, _CHUNK)
    noise = np.random.PCG64(stream.seeds(1, number)) if hits < BLOCK else None
    while noise is not None and hits < BLOCK:
        if tried > 100 * span:
            raise InputError(
                "The domain now rejects nearly every point, though it did not when it was made. "
                "Its conditions must depend on the point alone."
            )
        found.append(from_unit((noise.random_raw((rows, draws)) >> np.uint64(11)) * 2.0**-53))
        hits, tried = hits + len(found[-1]), tried + rows
    return np.vstack(found)[:BLOCK]


def bisect_to_boundary(
    inside: Floats,
    targets: Floats,
    contains: Callable[[Floats], Bools],
    snap: UnitMap = lambda points: points,
) -> Floats:
    """Each target if it is in the set, else a boundary point on the way to it, by bisection."""
    found = snap(targets).copy()
    missed = ~contains(found)
    if missed.any():
        best = near = inside[missed]
        far = targets[missed]
        for _ in range(40):
            half = near + (far - near) / 2
            snapped = snap(half)
            good = contains(snapped)[:, None]
            near, far = np.where(good, half, near), np.where(good, far, half)
            best = np.where(good, snapped, best)
        found[missed] = best
    return found


def first_rows(points: Floats) -> Ints:
    """The numbers of the rows that repeat no earlier one."""
    rows = np.ascontiguousarray(points + 0.0)  # -0.0 becomes 0.0
    keys = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    return np.sort(np.unique(keys, return_index=True)[1])


def distinct(points: Floats) -> Floats:
    """The rows without repeats, in their order."""
    return np.ascontiguousarray(points[first_rows(points)] + 0.0)


def random_subset(rows: int, most: int, stream: Stream) -> Ints:
    """All row numbers below `rows`, or `most` of them at random, in order."""
    return np.sort(np.argsort(np.random.PCG64(stream.seeds(2)).random_raw(rows))[:most])
