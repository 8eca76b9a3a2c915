"""The bounds from neighbour lists hold, however little of the matrix fits."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.geometry.euclidean import Euclidean
from rayfill.methods.greedy.neighbour_lists import NeighbourLists
from tests import oracle


def clusters(noise, count=30, size=300):
    rng = np.random.default_rng(1)
    return rng.normal(size=(count, 160))[rng.integers(count, size=size)] + noise * rng.normal(
        size=(size, 160)
    )


@pytest.mark.parametrize("memory", [0, 60_000, 10**7])
@pytest.mark.parametrize(("noise", "m"), [(1, 11), (0.1, 0.5), (1e-4, 3), (1e-9, 200)])
def test_bounds_hold_and_are_close(memory, noise, m, monkeypatch):
    monkeypatch.setattr("rayfill.methods.greedy.neighbour_lists.BLOCK_PAIRS", 2000)
    points = clusters(noise)
    geometry, matrix = Euclidean((points[0], points[0]), 80, points[:128]), cdist(points, points)
    prepared, rows = geometry.prepare(points), np.arange(len(points))
    block = NeighbourLists(geometry, prepared, prepared, m, 0.0, 80.0, memory)

    def gains(nearest, unit):
        return ((nearest / unit) ** m - (np.minimum(matrix, nearest) / unit) ** m).sum(axis=1)

    nearest = matrix[0]
    losses = ((np.minimum(matrix, nearest) / nearest.max()) ** m).sum(axis=1)
    assert (block.losses(rows, rows, nearest, nearest.max()) <= losses).all()
    for _ in range(45):
        unit = nearest.max()
        true, bounds = gains(nearest, unit), block.gains_at_most(rows, nearest, unit)
        assert (bounds >= true).all()
        assert bounds.max() < 1.2 * true.max()
        pick = true.argmax()
        if (affected_points := block.affected_points(np.array([pick]))) is not None:
            assert np.isin(np.flatnonzero(matrix[pick] < nearest), affected_points).all()
        after = np.minimum(nearest, matrix[pick])
        moved = np.flatnonzero(after < nearest)
        decreases = block.decreases_at_least(moved, nearest[moved], after[moved], unit)
        assert (decreases <= true - gains(after, unit) + 1e-13 * true).all()
        nearest = after
    assert block.lists.stored.all() or memory == 0


def test_tight_clusters_need_about_one_pass_and_any_memory_gives_the_same():
    points = clusters(0.05, size=1200)
    table = rf.Table(points, distance=cdist)
    plain = oracle.covering(points, points, 45, 10, 1e3)
    ds = rf.design(table, 45)
    assert ds["index"].values.tolist() == plain
    assert ds.attrs["pairs"] < 4 * 1200**2  # most of them read from lists
    engine = rf.Local(threads=2, memory="10.5MB")
    assert rf.plan(table, 45, engine=engine).memory <= 10.5e6
    assert rf.design(table, 45, engine=engine)["index"].values.tolist() == plain


@pytest.mark.parametrize("factor", [1e-150, 1e150])
def test_no_scale_breaks_it(factor):
    points = clusters(0.1, count=4, size=80)
    plain = oracle.covering(points, points, 20, 10, 80)
    for options in {"scale": False}, {"distance": cdist}:
        assert rf.design(rf.Table(points * factor, **options), 20)["index"].values.tolist() == plain


@pytest.mark.parametrize("d", [12, 33, 700])
def test_only_distances_beyond_the_cutoff_are_rough(d):
    rng = np.random.default_rng(d)
    points = np.vstack([rng.normal(size=(41, d)), np.eye(6, d) * 30, np.ones((1, d))])
    others = np.vstack([points * -1, points + rng.normal(size=points.shape) * 1e-3, points * 1e150])
    geometry, true = Euclidean((points[0], points[0]), 100, points), cdist(points, others)
    a, b, cutoff = geometry.prepare(points), geometry.prepare(others), np.median(true, axis=1)
    assert a.centred.dtype == np.int16
    exact, near = geometry.within(a, b, cutoff), true < cutoff[:, None]
    assert np.array_equal(exact[near], geometry.between(a, b)[near])
    assert (exact >= np.minimum(true, cutoff[:, None]) * (1 - 1e-14)).all()
