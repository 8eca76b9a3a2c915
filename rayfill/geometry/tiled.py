"""One shard's points in the kernels' layout, each with its distance to the design."""

import copy
from collections.abc import Callable

import numpy as np

from rayfill.arrays import Floats
from rayfill.kernels import tiles
from rayfill.kernels.simd import LANES
from rayfill.kernels.tiles import STRIPS, TILE, aligned

_VALUES_PER_BLOCK = 2**22


class Tiled:
    """Rows `start:stop` of a point set, which `read` gives in the shards' coordinates.

    Distances are squared. `nearest` starts at `cap`; padding has 0, and so never counts.
    """

    def __init__(
        self, read: Callable[[int, int], Floats], start: int, stop: int, d: int, cap: float
    ) -> None:
        self.count = stop - start
        size = -(-self.count // TILE)
        self.strips = aligned((size * STRIPS, d, LANES))
        self.boxes = np.empty((size, 2, d))
        self.rows = np.empty(size * TILE, dtype=np.int64)  # of the point set
        block = _VALUES_PER_BLOCK // max(d, 1) // TILE * TILE
        for first in range(0, self.count, block):
            points = read(start + first, min(start + first + block, stop))
            order = tiles.z_order(points)
            self.rows[first : first + len(order)] = start + first + order
            boxes = self.boxes[first // TILE : (first + len(order)) // TILE]
            tiles.lay_out(points, order, self.strips[first // LANES :], boxes)
        self.nearest = aligned((size * STRIPS, LANES))
        self.flat = self.nearest.reshape(-1)
        self.flat[: self.count], self.flat[self.count :] = cap, 0
        self.tile_maxima = np.full(size, cap)
        self.changed = np.zeros(size, dtype=bool)
        self.pairs = 0  # distances computed

    def update_nearest(self, points: Floats, floor: float = 0.0) -> None:
        self.pairs += tiles.update_nearest(
            self.strips, self.boxes, self.nearest, self.tile_maxima, self.changed, points, floor
        )

    def with_point(self, point: Floats, floor: float) -> "Tiled":
        """These points as they would be after `update_nearest`. Its pairs are counted here."""
        trial = copy.copy(self)
        trial.nearest, trial.tile_maxima = aligned(self.nearest.shape), self.tile_maxima.copy()
        trial.nearest[:], trial.changed = self.nearest, np.zeros_like(self.changed)
        trial.flat = trial.nearest.reshape(-1)
        trial.update_nearest(np.array([point]), floor)
        self.pairs = trial.pairs
        return trial

    def distances(self, point: Floats) -> Floats:
        """From one point to each of these, in their order here."""
        result = np.full_like(self.nearest, np.inf)
        tile_maxima = np.full_like(self.tile_maxima, np.inf)
        changed, points = self.changed.copy(), np.array([point])
        tiles.update_nearest(self.strips, self.boxes, result, tile_maxima, changed, points, 0.0)
        return result.reshape(-1)[: self.count]
