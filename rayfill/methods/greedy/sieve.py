"""Which of `kernels.sieves`' tests to put before a float32 pass. Only speed depends on it."""

from functools import cached_property

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.kernels.greedy import sieves
from rayfill.kernels.greedy.float32_sums import Terms
from rayfill.kernels.simd import PER_WORD, QUICK_DOTS

_BOX_AXES = 6  # in more dimensions, hardly a box is far enough to skip
_REST = 8  # calls that go without the grid, after one in which it did not pay


class Sieve:
    """For `points`, and candidates in `strips` whose last axis holds their norms."""

    def __init__(self, strips: Singles, points: Singles) -> None:
        self.coordinates, self.points, self.d = strips[:, :-1], points, points.shape[1]
        self.boxed = self.d <= _BOX_AXES
        self.resting = 0

    @cached_property
    def boxes(self) -> Singles:
        return np.array([self.coordinates.min(axis=2).T, self.coordinates.max(axis=2).T], order="C")

    @cached_property
    def grid(self) -> sieves.Grid:
        return sieves.grid_of(self.coordinates.transpose(0, 2, 1).reshape(-1, self.d))

    def masks(self, rows: Ints, nearest: Floats, terms: Terms) -> Ints:
        """Which of the points `rows` each strip must meet."""
        masks = sieves.full_masks(len(rows), len(self.coordinates))
        if terms.reach[1] == np.inf:
            return masks
        reach = (terms.reach[0] * np.sqrt(nearest) + terms.reach[1]) ** 2
        if self.boxed:
            sieves.sift_by_boxes(self.boxes, self.points, rows, reach, masks)
        elif self.resting:
            self.resting -= 1
        elif QUICK_DOTS and self.d <= sieves.MAX_AXES:
            kept = sieves.sift_by_grid(self.grid, self.points, rows, reach, masks)
            # In instructions, the test takes one for each word, and a term about d + 12.
            saved = (1 - kept / (len(rows) * len(self.coordinates))) * (self.d + 12)
            self.resting = 0 if saved > self.d / PER_WORD + 1 else _REST
        return masks
