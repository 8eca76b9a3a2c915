import numpy as np
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.domains.sobol import Stream
from rayfill.quality.prefixes import Prefixes
from rayfill.quality.search import _deepest, deep_holes, probe_points
from tests import oracle
from tests.quality import exact

STREAM = Stream(0, "test")


def search(domain, points, count=32):
    holes, depths = deep_holes(domain, points, probe_points(domain, STREAM), count, STREAM)
    assert domain.contains(holes).all()
    assert depths == pytest.approx(cdist(domain.embed(holes), domain.embed(points)).min(axis=1))
    assert (np.diff(depths) <= 0).all()
    return holes, depths


def test_holes_are_distinct_voronoi_vertices():
    points = np.random.default_rng(0).random((50, 3))
    holes, depths = search(rf.Cube(3), points, 500)
    assert depths[0] == pytest.approx(exact.by_voronoi(points), rel=1e-10)
    touching = np.isclose(cdist(holes, points), depths[:, None], rtol=1e-9).sum(axis=1)
    walls = (np.abs(holes - 0.5) > 0.5 - 1e-12).sum(axis=1)
    assert (touching + walls >= 4).all()
    assert len(np.unique(holes.round(4), axis=0)) == len(holes) > 10


def test_beats_every_corner_in_16_dimensions():
    points = np.random.default_rng(1).random((100, 16))
    assert search(rf.Cube(16), points)[1][0] >= cdist(oracle.vertices(16), points).min(axis=1).max()


def test_finds_a_planted_corner_in_100_dimensions():
    random = np.random.default_rng(2)
    corner = random.integers(0, 2, 100)
    points = np.abs(corner - random.uniform(0.2, 1, (200, 100)))
    starts = probe_points(rf.Cube(100), STREAM)
    planted = cdist([corner], points).min()
    assert (
        search(rf.Cube(100), points, 4)[1][0] >= planted > cdist(starts, points).min(axis=1).max()
    )


def test_shells_and_regions():
    ball = rf.Ball([0, 0, 0], 1)
    region = rf.Region(lambda x: (x**2).sum(axis=1) <= 1, [-1] * 3, [1] * 3)
    points = ball.sample(0, 10, Stream(1))
    truth = exact.in_shell(points, 0, 1)
    assert search(ball, points)[1][0] == pytest.approx(truth, rel=1e-5)
    assert search(region, points)[1][0] == pytest.approx(truth, rel=2e-3)


@pytest.mark.parametrize("constraint", ["a + b / 9 <= 1.3", "a * b <= 3"])
def test_mixed_spaces(constraint):
    domain = rf.Space({"a": (0, 1), "b": rf.Integer(0, 9), "c": list("xyz")}, [constraint])
    points = domain.sample(0, 30, Stream(1))
    dense = domain.embed(domain.sample(0, 50_000, Stream(2)))
    assert search(domain, points)[1][0] >= cdist(dense, domain.embed(points)).min(axis=1).max()


def test_ruling_starts_out_early_keeps_the_deepest():
    random = np.random.default_rng(0)
    points, starts = random.random((1100, 6)), random.random((500, 6)).round(1)
    starts = np.vstack([starts, starts])  # ties go to the first
    design = Prefixes(rf.Cube(6), points)
    plain = np.argsort(-cdist(starts, points).min(axis=1), kind="stable")[:9]
    np.testing.assert_array_equal(_deepest(design, design.metric(starts), 9), plain)
