"""One shard's block of the distance matrix, without the entries that can give no gain.

Every step reads the distances from the last pick's cell to the candidates. Only a candidate that is
nearer to a point than the design is can gain there. So each point keeps a list of just those, and
the lists only shrink. Points whose lists do not fit are recomputed, so only speed depends on this.
"""

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.kernels.greedy import sparse
from rayfill.kernels.greedy.float32_sums import Terms
from rayfill.kernels.simd import LANES
from rayfill.kernels.tiles import aligned
from rayfill.methods.greedy.pruning import Pruner

# The share of the matrix that is allocated. A design that starts near the centre of a cube needs
# 0.08 to 0.14. Pages that are never written take no memory.
SHARE = 1 / 5


def _entries_per_row(candidates: int) -> int:
    return int(SHARE * candidates) + LANES * _chunks(candidates)


def _chunks(candidates: int) -> int:
    return -(-candidates // sparse.CHUNK)


def row_bytes(candidates: int) -> int:
    return 4 * _entries_per_row(candidates) + 16 * _chunks(candidates)


class Block:
    """Lists for the points below `stop`, in the layout of `kernels.greedy.sparse`.

    They hold squared distances, whose powers are taken as they are read, because those must be
    relative to the current radius.
    """

    def __init__(
        self, strips: Singles, order: Ints, count: int, points: Singles, pruner: Pruner
    ) -> None:
        self.strips, self.order, self.points, self.pruner = strips, order, points, pruner
        self.spans = np.zeros((len(points), _chunks(count), 2), dtype=np.int64)
        size = len(points) * _entries_per_row(count) + sparse.MARGIN
        self.entries = aligned((size,), np.int32)
        self.stop = 0
        self.unit = self.quantum = self.slack = 0.0  # as of the last filling
        self.refill_requests = 0  # calls of `needs_filling` while some points were left out

    def needs_filling(self, unit: float) -> bool:
        """Whether its quantum is too coarse for the radius, or it is time to retry unlisted points.

        The wait between tries doubles, because the lists may never fit.
        """
        if 16 * unit <= self.unit:
            return True
        if self.stop == len(self.points):
            return False
        self.refill_requests += 1
        return (self.refill_requests - 1).bit_count() <= 1  # 0, 1, 2, 4, 8...

    def fill(self, rows: Ints, nearest: Floats, terms: Terms, slack: float, batch: int) -> int:
        """List the ascending points `rows` until the block is full. Returns how many fitted."""
        farthest = (terms.cutoff[0] * np.sqrt(terms.unit) + terms.cutoff[1]) ** 2 + slack
        self.quantum = 1.001 * farthest / sparse.QUANTA
        self.stop, self.unit, self.slack = len(self.points), terms.unit, slack
        used = 0
        for start in range(0, len(rows), batch):
            part = slice(start, start + batch)
            masks = self.pruner.masks(self.points, rows[part], nearest[part], terms)
            given = rows[part], nearest[part], masks, terms, self.quantum, slack
            listed, used = sparse.make_lists(
                self.strips, self.points, *given, self.spans, self.entries, used
            )
            if listed < len(rows[part]):
                self.stop = rows[start + listed]
                return start + listed
        return len(rows)

    def add_terms(
        self, rows: Ints, before: Floats, after: Floats, terms: Terms, certain: bool, sums: Floats
    ) -> int:
        fixed = self.spans, self.entries, self.order
        return sparse.add_listed_terms(
            *fixed, rows, before, after, terms, self.quantum, self.slack, certain, sums
        )
