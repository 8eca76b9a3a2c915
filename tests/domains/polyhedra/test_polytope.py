import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.domains.polyhedra import vertices
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError

N = 2**14


def gap(values, cdf):
    return stats.ks_1samp(values, cdf, method="asymp").statistic


def capped_cube(d, cap):
    return np.vstack([-np.eye(d), np.eye(d), np.ones(d)]), np.r_[np.zeros(d), np.ones(d), cap]


@pytest.mark.parametrize("seed", range(12))
def test_volume_and_vertices_agree_with_qhull_in_any_units(seed):
    rng = np.random.default_rng(seed)
    d = 2 + seed % 3
    hull = ConvexHull(rng.normal(size=(d + 6, d)))
    units, weights = 10 ** rng.uniform(-8, 8, d), 10 ** rng.uniform(-9, 9, (hull.nsimplex, 1))
    rows = hull.equations * weights
    polytope = rf.Polytope(rows[:, :-1] / units, -rows[:, -1])
    assert polytope.log_volume == pytest.approx(math.log(hull.volume * units.prod()), abs=1e-8)
    corners = polytope.corners(Stream(0)) / units
    assert len(corners) == len(hull.vertices)
    assert cdist(hull.points[hull.vertices], corners).min(axis=1).max() < 1e-8


@pytest.mark.parametrize("noise", [1e-11, 1e-10, 1e-9, 1e-8])
def test_volume_is_never_overstated_when_vertices_nearly_coincide(noise):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        hull = ConvexHull(rng.normal(size=(9, 3 + seed % 2)))
        rows = hull.equations + noise * rng.normal(size=hull.equations.shape)
        assert rf.Polytope(rows[:, :-1], -rows[:, -1]).log_volume < math.log(hull.volume) + 1e-6


def test_a_vertex_that_seems_to_lie_on_every_facet_stops_the_triangulation():
    corners = np.array([[0.0], [1], [-1]])
    assert vertices.triangulate(np.array([[1.0], [-1]]), np.zeros(2), corners) is None


@pytest.mark.parametrize(("d", "cap"), [(3, 1.2), (6, 3), (10, 1), (14, 5), (25, 2)])
def test_sums_in_a_capped_cube_follow_irwin_hall(d, cap):
    polytope, law = rf.Polytope(*capped_cube(d, cap)), stats.irwinhall(d)
    sums = polytope.sample(0, N, Stream(1)).sum(axis=1)
    grid = np.linspace(0, cap, 400)
    shares = law.cdf(grid) / law.cdf(cap)
    assert gap(sums, lambda x: np.interp(x, grid, shares)) < 1.6 / math.sqrt(N)
    assert polytope.log_volume <= math.log(law.cdf(cap)) + 1e-9
    if d <= 10:
        assert polytope.log_volume == pytest.approx(math.log(law.cdf(cap)))


def test_walk_fills_a_skewed_simplex_evenly(monkeypatch):
    monkeypatch.setattr(vertices, "all_vertices", lambda G, h: None)
    d = 20
    skew = np.random.default_rng(0).normal(size=(d, d)) * np.logspace(0, 5, d)[:, None]
    polytope = rf.Polytope(np.vstack([-np.eye(d), np.ones(d)]) @ skew, np.eye(d + 1)[d])
    weights = polytope.sample(0, N, Stream(1)) @ skew.T
    assert max(gap(w, stats.beta(1, d).cdf) for w in weights.T) < 2.5 / math.sqrt(N)
    corners = polytope.corners(Stream(0)) @ skew.T
    assert len(corners) == d + 1
    np.testing.assert_allclose(corners, corners.round(), atol=1e-4)


def test_two_inequalities_make_an_equality():
    line = rf.Polytope([[1, 1], [-2, -2], [-1, 0], [0, -1]], [10, -20, 0, 0])
    points = line.sample(0, 1024, Stream(1))
    assert line.intrinsic_dim == 1
    assert math.exp(line.log_volume) == pytest.approx(line.diameter) == 10 * math.sqrt(2)
    np.testing.assert_allclose(points.sum(axis=1), 10)
    assert gap(points[:, 0], stats.uniform(0, 10).cdf) < 0.002
    assert line.boundary_distance(np.array([[1.0, 9]])) == pytest.approx(math.sqrt(2))


def test_a_cycle_of_inequalities_is_flat():
    A, b = capped_cube(3, 9)
    cycle = rf.Polytope([*A, [1, -1, 0], [0, 1, -1], [-1, 0, 1]], [*b, 0, 0, 0])
    assert sorted(cycle.corners(Stream(0)).tolist()) == [[0, 0, 0], [1, 1, 1]]


def test_a_thin_slab_is_filled_across():
    slab = rf.Polytope([[1, 1], [-1, -1], [-1, 0], [0, -1]], [1 + 1e-7, -1, 0, 0])
    assert gap(slab.sample(0, 4096, Stream(1)).sum(axis=1), stats.uniform(1, 1e-7).cdf) < 0.01


@pytest.mark.parametrize(
    ("lower", "upper"), [([1e9, 0], [1e9 + 1, 1]), ([0, -1e20], [1e-20, 0]), ([3, 0], [3, 1e-9])]
)
def test_boxes_far_from_unit_size(lower, upper):
    box = rf.Polytope([[-1, 0], [0, -1], [1, 0], [0, 1]], [-lower[0], -lower[1], *upper])
    np.testing.assert_allclose(box.box, [lower, upper], rtol=1e-14)
    assert box.intrinsic_dim == np.less(lower, upper).sum()


@pytest.mark.parametrize("bound", [1e6, 1e12, 1e30])
def test_a_distant_row_changes_nothing(bound):
    triangle = rf.Polytope([[-1, 0], [0, -1], [1, 1], [1, 0], [0, 1]], [0, 0, 1, bound, bound])
    assert math.exp(triangle.log_volume) == pytest.approx(0.5)


def test_a_single_point():
    point = rf.Polytope([[1, 0]], [5], [[1, 1], [1, -1]], [3, 1])
    assert (point.size, point.intrinsic_dim, point.diameter) == (1, 0, 0)
    np.testing.assert_allclose(point.members(4, Stream(0)), [[2, 1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 1]], [1]), "unbounded: x1 has no lower"),
        (([[1, 0], [-1, 0]], [1, 0]), "unbounded: x2"),
        (([[0, 0]], [1]), "unbounded"),
        (([[1], [-1]], [0, -1e-6]), "empty"),
        (([[1, 0], [-1, 0]], [0, -1]), "empty"),
        (([[0], [1], [-1]], [-1, 1, 1]), "empty"),
        ((*capped_cube(2, 2), [[1, 1], [1, 1]], [1, 1.1]), "empty"),
        (([[1, 1]], [1, 2]), "one row per value"),
        (([[1, np.inf]], [1]), "finite"),
        (([[1, 1]], [1], [[1, 1]]), "need both"),
        (([[1, 1]], [1], [[1]], [1]), "A has 2 columns and A_eq has 1"),
        ((np.ones((1, 201)), [1]), "limit is 200"),
    ],
)
def test_bad_polytopes(arguments, message):
    with pytest.raises(InputError, match=message):
        rf.Polytope(*arguments)
