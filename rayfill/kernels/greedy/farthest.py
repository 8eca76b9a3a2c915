"""Farthest-point picks from a short list of candidates."""

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import kernel
from rayfill.kernels.simd import LANES, below, filled, largest, least, load, lowest_bit, most, store
from rayfill.kernels.tiles import distances


@kernel
def farthest_run(
    strips: Floats,
    room: Floats,
    points: Floats,
    outside: float,
    tied: float,
    picks: Ints,
    rooms: Floats,
) -> int:
    """Fill `picks` and `rooms` until a candidate off the list, with room `outside`, could tie.

    The list is in index order, as `strips` and as `points`. Rooms from `tied` times the best tie.
    """
    count = 0
    while count < len(picks):
        peak = filled(0.0)
        for strip in range(len(strips)):
            values = load(room, strip)
            if count:
                values = least(values, distances(strips, strip, points, picks[count - 1]))
                store(room, strip, values)
            peak = most(peak, values)
        rooms[count] = largest(peak)
        cutoff = rooms[count] * tied
        if cutoff <= outside:
            break
        for strip in range(len(strips)):
            ties = below(load(room, strip), cutoff) ^ (2**LANES - 1)
            if ties:
                picks[count] = strip * LANES + lowest_bit(ties)
                break
        count += 1
    return count
