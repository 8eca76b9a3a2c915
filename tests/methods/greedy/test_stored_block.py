"""The stored block keeps every entry that can count, and few others."""

from unittest import mock

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.geometry.euclidean import Euclidean
from rayfill.geometry.point_set import Listed
from rayfill.geometry.tiled import Tiled
from rayfill.kernels.greedy.sparse import CHUNK
from rayfill.methods.base import Picks
from rayfill.methods.greedy import stored_block
from rayfill.methods.greedy.gain_bounds import Screen
from rayfill.methods.greedy.scorer import Costs
from rayfill.methods.greedy.tiled_scorer import TiledScoring
from tests import oracle
from tests.cases import picks, tiled


def listed(shard):
    """[point, candidate]: whether the block has that entry."""
    screen, count = shard.screen, shard.points.count
    present = np.zeros((count, screen.count), dtype=bool)
    for row, chunk in np.ndindex(count, screen.block.spans.shape[1]):
        entries = screen.block.entries[slice(*screen.block.spans[row, chunk])]
        present[shard.points.rows[row], screen.order[chunk * CHUNK + entries % CHUNK]] = True
    return present


@pytest.mark.parametrize("count", [300, 2 * CHUNK + 77])
@pytest.mark.parametrize("m", [0.3, 5.5])
def test_lists_and_bounds_follow_the_picks(count, m):
    rng, metric = np.random.default_rng(0), Euclidean(rf.Cube(8).box, 3.0)
    points, quadrature = rng.random((count, 8)), rng.random((150, 8))
    candidates = metric(points)
    costs = Costs("nearest", m, screened=True)
    shard = TiledScoring(metric, Listed(points), Listed(quadrature)).scorer(costs, 0, 150, True)
    apart = cdist(metric(quadrature), candidates, "sqeuclidean")
    centre = metric(np.full((1, 8), 0.5))
    nearest = cdist(metric(quadrature), centre, "sqeuclidean")
    shard.add(Picks.of([], np.full((1, 8), 0.5)))
    unit = shard.radius()
    bounds = shard.gain_bounds(unit)
    slack = 1e-3 * bounds.max()
    for _ in range(12):
        present = listed(shard)
        assert present[apart < nearest].all()
        assert not present[apart > 1.001 * nearest].any()
        gains = np.maximum((nearest / unit) ** m - (apart / unit) ** m, 0).sum(axis=0)
        assert (gains <= bounds).all()
        assert (bounds <= gains + slack).all()
        best = gains.argmax()
        nearest = np.minimum(nearest, apart[:, [best]])
        shard.add(Picks(np.array([best]), points[[best]]))
        bounds -= shard.decreases(unit)[1]


def filled(candidates, quadrature, m, nearest):
    """A screen with room for every entry, and the arguments of its gains."""
    tiled = Tiled(lambda a, b: quadrature[a:b], 0, *quadrature.shape, np.inf)
    with mock.patch.object(stored_block, "SHARE", 2):
        screen = Screen(candidates, tiled.strips, m, stored=True)
    given = np.arange(len(quadrature)), np.full(len(quadrature), nearest), 0.0, nearest
    screen.store(*given)
    return screen, given


def test_thinning_one_list_leaves_its_neighbours_alone():
    rng = np.random.default_rng(3)
    screen, given = filled(rng.random((1024, 6)), rng.random((500, 6)), 2.0, 0.6)
    rows, nearest, floor, unit = given
    gains = screen.gains_at_most(*given)
    screen.decreases_at_least(rows[::2], nearest[::2], nearest[::2], floor, unit)
    np.testing.assert_array_equal(screen.gains_at_most(*given), gains)


@pytest.mark.parametrize("seed", range(4))
def test_bounds_allow_for_dot_products_that_cancel(seed):
    rng = np.random.default_rng(seed)
    point = np.full((1, 1000), 0.9)
    candidates = np.vstack([point + 1e-3 * rng.normal(size=(300, 1000)), -point])
    screen, (rows, nearest, floor, unit) = filled(candidates, point, 0.5, 450.0)
    assert screen.block.slack > 0
    gains = np.maximum(1 - cdist(candidates, point)[:, 0] / unit**0.5, 0)
    assert (screen.gains_at_most(rows, nearest, floor, unit) >= gains).all()
    assert (screen.decreases_at_least(rows, nearest, 0 * nearest, floor, unit) <= gains).all()


def design(n, candidates, quadrature, **options):
    sets = {"candidates": candidates, "quadrature": quadrature, "engine": rf.Local(2)}
    return rf.design(rf.Cube(candidates.shape[1]), n, **sets, **options)


@pytest.mark.parametrize("share", [0, 0.05, 2])
def test_the_picks_do_not_depend_on_how_much_fits(monkeypatch, share):
    monkeypatch.setattr(stored_block, "SHARE", share)
    rng = np.random.default_rng(1)
    sets = rng.random((1500, 7)), rng.random((1024, 7))
    assert picks(design(60, *sets)) == oracle.covering_baseline(*sets, 60, 10, 7**0.5)


def test_a_block_is_made_again_when_the_radius_outruns_its_quanta(monkeypatch):
    units, fill = [], stored_block.Block.fill

    def spy(self, *args):
        count = fill(self, *args)
        units.append(self.unit)
        return count

    monkeypatch.setattr(stored_block.Block, "fill", spy)
    monkeypatch.setattr(stored_block, "SHARE", 2)
    rng = np.random.default_rng(2)
    centres = rng.random((4, 7))
    points = centres[rng.integers(4, size=2100)] + 1e-3 * rng.random((2100, 7))
    result = design(40, points[:700], points[700:], method=rf.Covering(q=1))
    assert min(units) < 1e-4 * max(units)
    assert picks(result) == oracle.covering_baseline(points[:700], points[700:], 40, 1, 7**0.5)


def test_a_stored_design_reads_a_fraction_of_the_pairs(monkeypatch):
    sets = {"candidates": 2048, "quadrature": 4096}
    kept = rf.design(rf.Cube(10), 100, **sets)
    monkeypatch.setattr("rayfill.methods.cost_model.STORE_FROM_DIM", 11)
    assert kept.pairs < 0.6 * rf.design(rf.Cube(10), 100, **sets).pairs


def test_a_block_that_never_fits_is_seldom_made_again():
    rng = np.random.default_rng(4)
    screen = Screen(rng.random((512, 6)), tiled(rng.random((256, 6))).strips, 2.0, stored=True)
    rows, nearest = np.arange(256), np.full(256, 6.0)  # every entry counts
    screen.store(rows, nearest, 0.0, 6.0)
    once = screen.pairs
    for _ in range(99):
        screen.store(rows, nearest, 0.0, 6.0)
    assert 0 < screen.block.stop < 256
    assert once < screen.pairs < 10 * once
    screen.store(rows, nearest / 100, 0.0, 0.06)
    assert screen.block.stop == 256


def test_the_picks_are_the_same_when_far_candidates_are_not_skipped(monkeypatch):
    monkeypatch.setattr(Screen, "skip_far", False)
    rng = np.random.default_rng(5)
    sets = rng.random((300, 7)), rng.random((400, 7))
    assert picks(design(10, *sets)) == oracle.covering_baseline(*sets, 10, 10, 7**0.5)
