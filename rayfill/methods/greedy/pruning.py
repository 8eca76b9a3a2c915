"""Chooses the pruning test that precedes a float32 pass. Only speed depends on it."""

from functools import cached_property

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.kernels.greedy import pruning
from rayfill.kernels.greedy.float32_sums import Terms
from rayfill.kernels.simd import FAST_PACKED_DOTS, PER_WORD

BOX_AXES = 6  # in more dimensions, hardly a box is far enough to skip
_BACKOFF_CALLS = 8  # calls that skip the grid test, after one in which it saved too little


class Pruner:
    """For candidates in `strips` whose last axis holds their norms."""

    def __init__(self, strips: Singles) -> None:
        self.coordinates, self.d = strips[:, :-1], strips.shape[1] - 1
        self.uses_boxes = self.d <= BOX_AXES
        self.calls_to_skip = 0

    @cached_property
    def boxes(self) -> Singles:
        return np.array([self.coordinates.min(axis=2).T, self.coordinates.max(axis=2).T], order="C")

    @cached_property
    def grid(self) -> pruning.Grid:
        return pruning.grid_of(self.coordinates.transpose(0, 2, 1).reshape(-1, self.d))

    def masks(self, points: Singles, rows: Ints, nearest: Floats, terms: Terms) -> Ints:
        """Which of the points `rows` each strip needs."""
        masks = pruning.full_masks(len(rows), len(self.coordinates))
        if terms.cutoff[1] == np.inf:
            return masks
        cutoff = (terms.cutoff[0] * np.sqrt(nearest) + terms.cutoff[1]) ** 2
        if self.uses_boxes:
            pruning.prune_by_boxes(self.boxes, points, rows, cutoff, masks)
        elif self.calls_to_skip:
            self.calls_to_skip -= 1
        elif FAST_PACKED_DOTS and self.d <= pruning.MAX_AXES:
            kept = pruning.prune_by_grid(self.grid, points, rows, cutoff, masks)
            # In instructions, the test takes one for each word, and a term about d + 12.
            saved = (1 - kept / (len(rows) * len(self.coordinates))) * (self.d + 12)
            self.calls_to_skip = 0 if saved > self.d / PER_WORD + 1 else _BACKOFF_CALLS
        return masks
