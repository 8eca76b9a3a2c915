"""Bounds and masks hold for any width and any tightness of cluster."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.geometry.euclidean import Euclidean
from rayfill.geometry.row_major import RowMajor
from rayfill.methods.greedy import job, near_masks
from rayfill.methods.greedy.near_masks import NearMasks, similar_together
from tests import oracle


def clusters(size, d, noise, count=12, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(count, d))[rng.integers(count, size=size)] + noise * rng.normal(
        size=(size, d)
    )


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    d=st.sampled_from([7, 25, 130]),
    noise=st.sampled_from([1, 0.1, 1e-4, 1e-9]),
    m=st.sampled_from([0.5, 2, 11, 60.3]),
    size=st.sampled_from([1, 70, 300]),  # with one point, no error can hide in a sum
    span=st.sampled_from([1, 3]),
    certain=st.booleans(),
)
def test_bounds_hold_and_no_near_point_is_masked(seed, d, noise, m, size, span, certain):
    candidates, points = np.split(clusters(150 + size, d, noise, seed=seed) + 100, [150])
    geometry = RowMajor(Euclidean((points[0], points[0]), 80), False)
    held, own, matrix = (
        geometry.prepare(points),
        geometry.prepare(candidates),
        cdist(candidates, points),
    )
    masks = NearMasks(geometry, held, own, similar_together(own, geometry.stretch, 99), m, 0.0)
    masks._span, masks._bits = span, masks._bits // span
    rows, everyone, nearest = np.arange(size), np.arange(150), matrix[0]

    def costs(nearest, unit):
        return ((np.minimum(matrix, nearest) / unit) ** m).sum(axis=1)

    for step in range(16):
        unit = nearest.max()
        total, left = ((nearest / unit) ** m).sum(), costs(nearest, unit)
        gains, rounding = total - left, 1e-12 * total
        if step % 5 == 0:
            assert (masks.gains_at_most(rows, nearest, unit) >= gains - rounding).all()
            assert (masks.losses(everyone, rows, nearest, unit) <= left + rounding).all()
        assert (
            masks.finer_gains(everyone[step::9], nearest, unit) >= (gains - rounding)[step::9]
        ).all()
        for part, near in masks.affected(everyone):
            assert np.isin(np.flatnonzero((matrix[part] < nearest).any(axis=0)), near).all()
        after = np.minimum(nearest, matrix[left.argmin()])
        moved = np.flatnonzero(after < nearest)
        decreases = masks.decreases_at_least(moved, nearest[moved], after[moved], unit, certain)
        later = ((after / unit) ** m).sum() - costs(after, unit)
        assert (decreases <= gains - later + rounding).all()
        if certain or step % 2:
            nearest = after
            masks.settle()


@pytest.mark.parametrize(("d", "noise"), [(8, 0.3), (40, 0.5), (128, 1e-3), (700, 0.3), (40, 1e-9)])
def test_clusters_cost_few_passes_and_give_the_picks_of_plain_greedy(d, noise):
    points = clusters(1500, d, noise, count=30)
    table = rf.Table(points, scale=False)
    design = rf.design(table, 40, engine=rf.Local(2))
    assert design["index"].values.tolist() == oracle.covering(
        points, points, 40, 10, table.diameter
    )
    assert design.attrs["pairs"] < 3.2 * 1500**2


def test_several_strips_may_share_a_bit(monkeypatch):
    table = rf.Table(clusters(2100, 30, 0.4), scale=False)
    expected = rf.design(table, 25)["index"]
    monkeypatch.setattr(near_masks, "mask_layout", lambda candidates, d: (1, 5))
    np.testing.assert_array_equal(rf.design(table, 25)["index"], expected)


DOMAINS = {
    "cube": lambda: rf.Cube(10),
    "square": lambda: rf.Cube(2),
    "table": lambda: rf.Table(clusters(3000, 30, 0.5, count=40)),
    "function": lambda: rf.Table(clusters(500, 4, 0.5), distance=cdist),
}


@pytest.mark.parametrize("kind", DOMAINS)
def test_looking_ahead_saves_rounds_and_changes_no_pick(kind, stored, monkeypatch):
    domain, options = DOMAINS[kind](), {"candidates": 1024, "engine": rf.Local(2)}
    plain = rf.design(domain, 120, **options)
    monkeypatch.setattr(job, "_DEAR_ROUND", 0)
    ahead = rf.design(domain, 120, **options)
    np.testing.assert_array_equal(ahead["index"], plain["index"])
    np.testing.assert_allclose(ahead["gain"], plain["gain"], rtol=1e-12)
    assert ahead.attrs["rounds"] < 0.75 * plain.attrs["rounds"]


def test_looking_ahead_narrows_the_masks_as_soon_as_a_pick_is_made(monkeypatch):
    table = rf.Table(clusters(3000, 30, 0.5, count=20), scale=False)
    seen, settle = [], NearMasks.settle
    monkeypatch.setattr(job, "_DEAR_ROUND", 0)
    monkeypatch.setattr(NearMasks, "settle", lambda masks: (settle(masks), seen.append(masks)))
    rf.design(table, 18, engine=rf.Local(1))
    near = [len(rows) for _, rows in seen[-1].affected(np.arange(3000))]
    assert np.mean(near) < 3 * 3000 / 20  # about one cluster
