"""Farthest-point picks from a short list of candidates."""

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import kernel
from rayfill.kernels.simd import (
    LANES,
    broadcast,
    less_mask,
    load,
    lowest_bit,
    maximum,
    minimum,
    reduce_max,
    store,
)
from rayfill.kernels.tiles import distances


@kernel
def farthest_run(
    strips: Floats,
    nearest: Floats,
    points: Floats,
    unlisted: float,
    tie_factor: float,
    picks: Ints,
    gaps: Floats,
) -> int:
    """Fill `picks` and their squared distances `gaps`, and return how many there are.

    The list is in index order, both as `strips` and as `points`. Distances from `tie_factor` times
    the largest count as tied. Picking stops once an unlisted candidate could tie. None of those is
    farther than `unlisted`.
    """
    count = 0
    while count < len(picks):
        largest = broadcast(0.0)
        for strip in range(len(strips)):
            values = load(nearest, strip)
            if count:
                values = minimum(values, distances(strips, strip, points, picks[count - 1]))
                store(nearest, strip, values)
            largest = maximum(largest, values)
        gaps[count] = reduce_max(largest)
        cutoff = gaps[count] * tie_factor
        if cutoff <= unlisted:
            break
        for strip in range(len(strips)):
            ties = less_mask(load(nearest, strip), cutoff) ^ (2**LANES - 1)
            if ties:
                picks[count] = strip * LANES + lowest_bit(ties)
                break
        count += 1
    return count
