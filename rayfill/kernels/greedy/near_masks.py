"""For each point, one bit for each `span` strips of candidates: whether any may be near it.

Bit b of a point is in `near[b // 64, point]`, so the points near one candidate are quick to find.
"""

import numpy as np

from rayfill.arrays import Ints
from rayfill.kernels.compile import kernel
from rayfill.kernels.greedy.pruning import GROUP
from rayfill.kernels.simd import lowest_bit


@kernel
def read_masks(near: Ints, rows: Ints, span: int, masks: Ints) -> None:
    """Set the bits of the `masks` of `pruning`, for the points `rows`."""
    strips = masks.shape[1]
    for first in range(0, len(rows), GROUP):
        group = masks[first // GROUP]
        for word in range(len(near)):
            for i in range(min(GROUP, len(rows) - first)):
                bits = near[word, rows[first + i]]
                while bits:
                    start = (64 * word + lowest_bit(bits)) * span
                    bits &= bits - 1
                    for strip in range(start, min(start + span, strips)):
                        group[np.uint64(strip)] |= 1 << i


@kernel
def write_masks(by_strip: Ints, rows: Ints, span: int, near: Ints) -> None:
    """Replace the bits of the points `rows`, given a row of them with a bit for every strip."""
    for i in range(len(rows)):
        for word in range(len(near)):
            bits = by_strip[i, word] if span == 1 else 0
            for part in range(span if span > 1 else 0):
                strips = by_strip[i, word * span + part]
                while strips:
                    bits |= 1 << ((64 * part + lowest_bit(strips)) // span)
                    strips &= strips - 1
            near[word, rows[i]] = bits


@kernel
def rows_with(words: Ints, bit: int, rows: Ints) -> int:
    """List the points that have this bit of `words`, and count them. `rows` has one spare entry."""
    count, mask = 0, 1 << bit
    for first in range(0, len(words), 16):
        part, found = words[first : first + 16], 0
        for i in range(len(part)):
            found |= part[i]
        for i in range(len(part) if found & mask else 0):
            rows[np.uint64(count)] = first + i
            count += (part[i] & mask) != 0
    return count
