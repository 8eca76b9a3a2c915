"""The float32 bounds against float64 sums: on the right side, and close enough to be of use."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from rayfill.methods.greedy import stored_block
from rayfill.methods.greedy.gain_bounds import Screen
from tests.cases import tiled


def sums(seed, d, m, width, floor, share, count):
    """(bound, truth) for gains, decreases and losses."""
    rng = np.random.default_rng(seed)
    candidates, quadrature = (
        0.3 + width * rng.random((150, d)),
        0.3 + width * rng.random((count, d)),
    )
    candidates[0], candidates[1] = 1, quadrature[0]
    tiles = tiled(quadrature)
    apart = cdist(candidates, quadrature[tiles.rows[:count]], "sqeuclidean")
    floor *= apart[2].max()
    apart = np.maximum(apart, floor)
    before, after = apart[2], apart[2:5].min(axis=0)
    unit, rows = before.max(), np.arange(count)
    with np.errstate(over="ignore"):
        costs, old, new = ((s / unit) ** m for s in (apart, before, after))
    with mock.patch.object(stored_block, "SHARE", share):
        screen = Screen(candidates, tiles.strips, float(m), stored=share is not None)
    screen.store(rows, before, floor, unit)
    some = np.append(rng.permutation(150)[:69], 1)
    return (
        (screen.gains_at_most(rows, before, floor, unit), np.maximum(old - costs, 0).sum(axis=1)),
        (
            screen.decreases_at_least(rows, before, after, floor, unit),
            (old - costs.clip(new, old)).sum(1),
        ),
        (
            screen.losses_at_least(some, rows, before, floor, unit),
            np.minimum(old, costs[some]).sum(axis=1),
        ),
    )


@settings(max_examples=600)
@given(
    seed=st.integers(0, 10**6),
    d=st.sampled_from([1, 2, 7, 13, 100]),
    m=st.sampled_from([0.01, 0.25, 0.5, 1, 1.5, 3.3, 5.5, 8, 25.5, 100.1, 5000]),
    width=st.sampled_from([0.7, 1e-2, 1e-5, 1e-9]),
    floor=st.sampled_from([0, 0.1]),
    share=st.sampled_from([None, 0, 2]),  # no block, one that may fill up, and one that cannot
    count=st.sampled_from([1, 2, 67, 400]),  # with one point, no error can hide in a sum
)
def test_bounds_hold(seed, d, m, width, floor, share, count):
    gains, decreases, losses = sums(seed, d, m, width, floor, share, count)
    assert (gains[0] >= gains[1]).all()
    assert (decreases[0] <= decreases[1]).all()
    assert (losses[0] <= losses[1]).all()


def first_losses(seed, d, m, width, cap, count):
    """(bound, truth) for the first pick."""
    rng = np.random.default_rng(seed)
    candidates, quadrature = (0.3 + width * rng.random((size, d)) for size in (150, count))
    apart = cdist(candidates, quadrature, "sqeuclidean")
    candidates[0] += width < 1e-2  # far from the rest, which float32 then resolves badly
    apart[0] = cdist(candidates[:1], quadrature, "sqeuclidean")
    cap, unit = cap * d * width**2, apart[1].max()
    screen = Screen(candidates, tiled(quadrature).strips, float(m), stored=False)
    with np.errstate(over="ignore"):
        losses = ((np.minimum(apart, cap) / unit) ** m).sum(axis=1)
    return screen.losses_by_mean(count, cap, unit), losses


@settings(max_examples=300)
@given(
    seed=st.integers(0, 10**6),
    d=st.sampled_from([1, 2, 13, 100]),
    m=st.sampled_from([0.5, 1, 1.5, 5.5, 5000]),
    width=st.sampled_from([0.7, 1e-3, 1e-9]),
    cap=st.sampled_from([0.05, 0.3, 1, 1e20]),
    count=st.sampled_from([1, 2, 400]),
)
def test_the_mean_bounds_the_first_losses(seed, d, m, width, cap, count):
    bound, truth = first_losses(seed, d, m, width, cap, count)
    assert (bound <= truth).all()


def test_the_mean_gives_the_first_losses_when_costs_are_squared_distances():
    np.testing.assert_allclose(*first_losses(0, 10, 1, 0.7, 1, 400), rtol=1e-4)


@pytest.mark.parametrize("m", [0.5, 1, 3.3, 5.5])
@pytest.mark.parametrize("d", [2, 20])
@pytest.mark.parametrize("share", [None, 2])
def test_bounds_are_sharp(d, m, share):
    for bound, truth in sums(0, d, m, 0.7, 0, share, 400):
        np.testing.assert_allclose(bound, truth, atol=3e-4 * truth.max())
