"""What methods and quality measures may assume of any domain."""

import itertools
import json
import math
import pickle
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

import rayfill as rf
from rayfill.domains.base import MAX_CORNERS
from rayfill.domains.constraints import constrained
from rayfill.domains.sobol import Stream
from rayfill.io.space_file import domain_from
from tests.domains.maps.shapes import geojson, random_shape, rectangle


def capped_cube(d, cap):
    return rf.Polytope(
        np.vstack([-np.eye(d), np.eye(d), np.ones(d)]), np.r_[np.zeros(d), np.ones(d), cap]
    )


def under_parabola(x):
    return x[:, 1] <= x[:, 0] ** 2


MIXED = {
    "T": (300, 400),
    "k": rf.Log(1e-7, 1e6),
    "layers": rf.Integer(1, 8),
    "solvent": ["water", "ethanol", "acetone"],
}
BUILDERS = {
    "cube": lambda: rf.Cube(3),
    "big cube": lambda: rf.Cube(40),
    "box": lambda: rf.Box([-1, 1e6], [1e-3, 2e6]),
    "interval": lambda: rf.Ball([2], 3),
    "disc": lambda: rf.Ball([1, -2], 3),
    "big ball": lambda: rf.Ball(np.arange(25), 1e-3),
    "annulus": lambda: rf.Annulus([0, 0], 0.5, 1),
    "thin shell": lambda: rf.Annulus([0, 0, 5], 1 - 1e-6, 1),
    "segment": lambda: rf.Simplex(2),
    "simplex": lambda: rf.Simplex(12),
    "tiled polytope": lambda: capped_cube(4, 1.5),
    "walked polytope": lambda: capped_cube(12, 5),
    "flat polytope": lambda: rf.Polytope(-np.eye(3), [0, 0, 0], [[1, 2, 3]], [6]),
    "point": lambda: capped_cube(3, 0),
    "polygon": lambda: rf.Polygon(random_shape(1)),
    "paths": lambda: rf.Polygon(random_shape(2), "geodesic"),
    "field": lambda: rf.Polygon(geojson(rectangle(179, 60, -179, 61))),
    "ocean": lambda: rf.Polygon(geojson(rectangle(150, -40, -100, 50))),
    "region": lambda: rf.Region(under_parabola, [-1, 0], [1, 1]),
    "space": lambda: rf.Space(MIXED),
    "linear space": lambda: rf.Space(MIXED, ["T + 10 * layers <= 420", "k <= 1"]),
    "forbidden": lambda: rf.Space(MIXED, ['not (solvent == "water" and T > 373)']),
    "conditional": lambda: rf.Space(MIXED, ['solvent != "water" or T == 350']),
    "mixture": lambda: rf.Space(
        {"a": (0, 1), "t": (1, 1), "b": (0.1, 0.5), "c": (0, 1), "only": ["x"]}, ["a + b + c == t"]
    ),
    "dosed": lambda: rf.Space({"a": (0, 9), "b": (0, 9), "n": [1, 2.5, 5]}, ["a + b == 2 * n"]),
    "counted": lambda: rf.Space(
        {"a": rf.Integer(0, 9), "on": [True, False], "b": rf.Integer(-3, 9)}, ["a + b < 9"]
    ),
    "uncounted": lambda: rf.Space(dict.fromkeys("abc", rf.Integer(0, 10**6)), ["a + b + c == 1e6"]),
    "ordered": lambda: rf.Space({"T": [5, 1, 2], "s": rf.Ordered(["u", "v"]), "x": (0, 1)}),
    "sparse": lambda: rf.Space(
        dict.fromkeys("abcd", (0, 1)), ["nonzero(a, b, c, d) <= 2", "a + b + c + d == 1"]
    ),
    "distributed": lambda: rf.Space({"E": stats.beta(2, 2), "k": stats.binom(5, 0.4)}),
    "constant": lambda: rf.Space({"a": (2, 2), "b": ["x"]}),
}
STREAM = Stream(3)


@cache
def built(name):
    return BUILDERS[name]()


@pytest.fixture(params=BUILDERS)
def domain(request):
    return built(request.param)


def some_points(domain):
    return np.vstack([domain.sample(0, 300, Stream(0)), domain.corners(STREAM)])


def test_every_source_of_points_stays_inside(domain):
    corners = domain.corners(STREAM)
    assert 0 < len(np.unique(corners, axis=0)) == len(corners) <= MAX_CORNERS
    sources = [
        some_points(domain),
        domain.sample(2**30 - 50, 2**30, STREAM),
        domain.from_unit(Stream(0).unit(0, 256, domain.draws)),
        constrained(domain).shrink(some_points(domain), 0.6),
    ]
    for points in sources if domain.middle is None else [*sources, domain.middle[None]]:
        assert len(points)
        assert points.shape[1:] == (domain.d,)
        assert points.dtype == np.float64
        assert domain.contains(points).all()


def test_far_points_are_outside(domain):
    points = some_points(domain)
    assert not domain.contains(points + 3 * np.abs(points).max() + 1).any()


def test_rows_do_not_depend_on_how_the_range_is_cut(domain):
    cuts = [5, 6, 6, 1000, 1024, 1025, 2100]
    pieces = [domain.sample(a, b, STREAM) for a, b in itertools.pairwise(cuts)]
    assert np.array_equal(np.vstack(pieces), domain.sample(0, 2100, STREAM)[5:])


def test_streams_differ(domain):
    a, b = domain.sample(0, 50, STREAM), domain.sample(0, 50, Stream(3, "test"))
    assert np.array_equal(a, b) == (domain.size == 1)


def test_metric_coordinates(domain):
    points = some_points(domain)
    coordinates = domain.embed(points)
    slack = 1e-9 * domain.diameter
    assert (coordinates >= domain.box[0] - slack).all()
    assert (coordinates <= domain.box[1] + slack).all()
    assert pdist(coordinates).max() <= domain.diameter + slack
    np.testing.assert_allclose(domain.unembed(coordinates), points, rtol=1e-12, atol=1e-15)


def test_solid_holds_the_domain(domain):
    solid, x = domain.solid, domain.embed(some_points(domain))
    assert (solid is None) == isinstance(domain, rf.Region | rf.Polygon)
    if solid is None:
        return
    if solid.inequalities:
        assert (x @ solid.inequalities[0].T <= solid.inequalities[1] + 1e-9).all()
    if solid.equalities:
        assert np.abs(x @ solid.equalities[0].T - solid.equalities[1]).max() < 1e-9
    if solid.shell:
        radii = np.linalg.norm(x - solid.shell[0], axis=1)
        assert solid.shell[1] - 1e-9 <= radii.min() <= radii.max() <= solid.shell[2] + 1e-9
    if solid.steps is not None:
        levels = (x - domain.box[0])[:, solid.steps > 0] / solid.steps[solid.steps > 0]
        np.testing.assert_allclose(levels, levels.round(), atol=1e-6)
    for first, stop in solid.categories:
        assert ((x[:, first:stop] == domain.box[1][first:stop]).sum(axis=1) == 1).all()


def test_no_boundary_point_is_nearer_than_the_boundary(domain):
    points, corners = domain.sample(0, 100, STREAM), domain.corners(STREAM)
    depth = domain.boundary_distance(points)
    if depth is not None:
        assert depth.min() >= 0 < depth.max()
        nearest = cdist(domain.embed(points), domain.embed(corners)).min(axis=1)
        assert (depth <= nearest + 1e-9 * domain.diameter).all()
        assert domain.boundary_distance(corners).max() <= 1e-9 * domain.diameter


def test_shrinking_leaves_discrete_factors(domain):
    points = some_points(domain)
    discrete = [factor.kind != "real" for factor in domain.factors]
    assert np.array_equal(constrained(domain).shrink(points, 0.5)[:, discrete], points[:, discrete])
    assert np.array_equal(points, some_points(domain))


def test_members_are_distinct(domain):
    size = domain.size or 0
    for count in {1, size // 5 + 1, max(size - 1, 1), size + 7} if size else ():
        members = domain.members(count, STREAM)
        assert len(members) == len(np.unique(members, axis=0)) == min(count, size)
        assert domain.contains(members).all()
    assert domain.log_volume is None or math.isfinite(domain.log_volume)


def test_copies_give_the_same_points(domain):
    copies = [pickle.loads(pickle.dumps(domain))]
    described = json.loads(json.dumps(domain.describe(), sort_keys=True, allow_nan=False))
    if not isinstance(domain, rf.Region):
        copies.append(domain_from(described))
    for copy in copies:
        assert copy.describe() == described
        assert copy.factors == domain.factors
        assert np.array_equal(some_points(copy), some_points(domain))


def test_a_factor_moves_only_its_own_coordinates(domain):
    if domain.geometry.axis_factors is None or domain.factors[0].name == "longitude":
        pytest.skip("its coordinates mix the factors")
    points = some_points(domain)
    for factor in range(domain.d):
        moved = points.copy()
        moved[:, factor] = points[::-1, factor]
        changed = (domain.embed(moved) != domain.embed(points)).any(axis=0)
        assert set(domain.geometry.axis_factors[changed]) <= {factor}
