"""For each point, one bit for each `span` strips of candidates: whether any may be near it.

Bit b of a point is in `near[b // 64, point]`, so the points near one candidate are quick to find.
"""

from typing import Any

import numpy as np

from rayfill.arrays import Ints, Singles
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.greedy.pruning import GROUP
from rayfill.kernels.simd import lowest_bit


@inline
def _transpose(bits: Any) -> None:
    """Of 64 words of 64 bits, by swapping blocks of half the size each time."""
    size, low = np.uint64(32), np.uint64(0xFFFFFFFF)
    while size:
        for start in range(0, 64, 2 * np.int64(size)):
            for i in range(start, start + np.int64(size)):
                a, b = np.uint64(i), np.uint64(i) + size
                swapped = ((bits[a] >> size) ^ bits[b]) & low
                bits[a], bits[b] = bits[a] ^ (swapped << size), bits[b] ^ swapped
        size >>= np.uint64(1)
        low ^= low << size


@kernel
def read_masks(near: Ints, rows: Ints, span: int, masks: Ints) -> None:
    """Fill in the `masks` of `pruning`, for the points `rows`."""
    bits = np.empty(GROUP, np.uint64)
    for word in range(len(near)):
        for group in range(len(masks)):
            for i in range(GROUP):
                at = group * GROUP + i
                bits[i] = near[word, np.uint64(rows[at])] if at < len(rows) else 0
            _transpose(bits)
            for offset in range(span):
                strips = masks[group, 64 * word * span + offset :: span]
                for bit in range(min(64, len(strips))):
                    strips[bit] = bits[bit]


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


@kernel
def pack_rows(points: Singles, step: float, shorts: Any, norms: Singles) -> None:
    """Round to 16-bit multiples of `step`, and give the squared norms of the rounded rows."""
    inverse = 1 / step
    for i in range(len(points)):
        row, rounded, norm = points[i], shorts[i], np.int64(0)
        for axis in range(len(row)):
            count = np.int32(np.rint(row[axis] * inverse))
            rounded[axis] = count
            norm += count * count
        norms[i] = norm * step * step
