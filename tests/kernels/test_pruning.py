"""Pruning loses no pair within its cutoff, and keeps few others."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from rayfill.kernels.greedy import pruning
from rayfill.kernels.simd import HALF, NARROW_DOTS


def kept_and_near(candidates, points, cutoff):
    """By point and strip: what the grid keeps, and where a candidate is within the cutoff."""
    rows = np.arange(len(points))
    masks = pruning.full_masks(len(rows), len(candidates) // HALF)
    count = pruning.prune_by_grid(pruning.grid_of(candidates), points, rows, cutoff, masks)
    kept = (masks[rows // pruning.GROUP] >> (rows % pruning.GROUP)[:, None]) & 1 == 1
    assert count == kept.sum()
    near = cdist(points, candidates, "sqeuclidean") <= cutoff[:, None]
    return kept, near.reshape(len(rows), -1, HALF).any(axis=2)


def test_no_pair_within_the_cutoff_is_lost():
    rng = np.random.default_rng(0)
    draws = rng.random, rng.standard_cauchy, lambda size: rng.integers(0, 2, size), np.ones
    for _ in range(300):
        d, count = rng.choice([1, 7, 8, 9, 10, 33, 400]), rng.choice([1, 31, 64, 65, 150])
        draw, scale = draws[rng.integers(4)], 10.0 ** rng.integers(-9, 1)
        candidates = (scale * draw((10 * HALF, d))).astype(np.float32)
        points = (scale * rng.choice([1, 3]) * draws[rng.integers(4)]((count, d))).astype("f4")
        # Each point just reaches its nearest candidate of one strip.
        cutoff = cdist(points, candidates[:HALF], "sqeuclidean").min(axis=1)
        kept, near = kept_and_near(candidates, points, cutoff)
        assert near[:, 0].all()
        assert kept[near].all()


@pytest.mark.parametrize("d", [8, 9, 16, pruning.MAX_AXES])
def test_the_most_axes_do_not_overflow(d):
    signs = np.repeat(np.float32([-1, 1]), HALF)
    corners = np.repeat(signs[:, None], d, axis=1)
    for cutoff in (0.0, 3.7 * d, 4.0 * d, 1e300):
        kept, near = kept_and_near(corners, corners, np.full(len(corners), cutoff))
        assert (kept == near).all()


@pytest.mark.parametrize("d", [7, 10, 20])
def test_the_grid_keeps_what_is_within_the_cutoff_and_little_else(d):
    rng = np.random.default_rng(d)
    candidates, points = (rng.random((size, d), np.float32) for size in (1024, 200))
    candidates[5] = 1e6
    cutoff = np.quantile(cdist(points, candidates, "sqeuclidean"), 0.005, axis=1)
    kept, near = kept_and_near(candidates, points, cutoff)
    assert kept[near].all()
    assert kept.sum() < (1.5 if NARROW_DOTS else 1.3) * near.sum()
