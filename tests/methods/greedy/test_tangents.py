"""Bounds from tangents, against the losses themselves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.geometry.euclidean import Euclidean
from rayfill.geometry.row_major import RowMajor
from rayfill.methods.greedy.tangents import loss_changes
from tests import oracle
from tests.methods.greedy.test_near_masks import clusters


def bounds_and_truth(points, others, design, m, floor=0.0):
    """Of the loss of the first of `others`, and of how much more the rest leave."""
    geometry = RowMajor(Euclidean((points[0], points[0]), 1), False)
    scaled = [geometry.metric(x) for x in (points, others, design)]
    squares = cdist(scaled[0], scaled[1], "sqeuclidean")
    nearest = cdist(scaled[0], scaled[2], "sqeuclidean").min(axis=1, initial=squares.max())
    unit, floor = nearest.max(), floor * nearest.max()
    nearest = nearest.clip(floor)
    left = (np.minimum(squares.clip(floor), nearest[:, None]) / unit) ** m
    rows, own = geometry.prepare(points), geometry.prepare(others)
    found = loss_changes(geometry, rows, nearest, own[:1], own, m, floor, unit, squares.max())
    return *found, left[:, 0].sum(), (left - left[:, :1]).sum(axis=0)


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    d=st.sampled_from([1, 7, 70]),
    noise=st.sampled_from([1, 0.1, 1e-3, 1e-8]),
    m=st.sampled_from([0.5, 1, 5.5, 200.3]),
    size=st.sampled_from([1, 80]),
    picks=st.sampled_from([0, 1, 3, 20]),
    floor=st.sampled_from([0, 0.3]),
)
def test_the_bounds_hold(seed, d, noise, m, size, picks, floor):
    rows = clusters(size + 60 + picks, d, noise, count=4, seed=seed)
    loss, changes, true_loss, true = bounds_and_truth(*np.split(rows, [size, size + 60]), m, floor)
    assert loss <= true_loss
    assert (changes <= true).all()


def test_they_are_sharp_within_a_tight_cluster():
    rng = np.random.default_rng(0)
    points, others = rng.normal(size=(300, 40)), 1e-6 * rng.normal(size=(50, 40))
    _, changes, _, true = bounds_and_truth(points, others, points[:3], 5.5)
    np.testing.assert_allclose(changes, true, atol=1e-3 * np.abs(true).max())


@pytest.mark.parametrize("noise", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize("count", [3, 12])
def test_tight_clusters_need_few_exact_scores(noise, count):
    points = clusters(2400, 40, noise, count=count)
    table = rf.Table(points, scale=False)
    design = rf.design(table, 30, engine=rf.Local(2))
    assert design["index"].values.tolist() == oracle.covering(
        points, points, 30, 10, table.diameter
    )
    assert design.attrs["pairs"] < 3.5 * 2400**2
