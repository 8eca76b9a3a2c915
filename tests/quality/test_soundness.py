"""No tolerance may shrink the set that a bound is proved over."""

import collections
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.domains.sobol import Stream
from rayfill.geometry.point_set import Listed
from rayfill.quality.branch_and_bound import certify
from rayfill.quality.packing import optimal_radius_lower, packing_radius
from rayfill.quality.prefixes import Holes, Prefixes
from tests.quality.hard_domains import hard_domain

SHARES = [f"x{i}" for i in range(1, 9)]
QUICK = {"test_points": 256, "progress": False}


def slab_space(half):
    rule = f"{1 - half!r} <= {' + '.join(SHARES)} <= {1 + half!r}"
    return rf.Space(dict.fromkeys(SHARES, (0, 1)), [rule])


def slab_polytope(half):
    return rf.Polytope([*-np.eye(8), [1] * 8, [-1] * 8], [0] * 8 + [1 + half, half - 1])


def redundant(error):
    return rf.Polytope(-np.eye(8), [0] * 8, [[1] * 8, [1 / 3] * 8], [1, 1 / 3 - error / 100])


@pytest.fixture(scope="module")
def mixtures():
    points = rf.design(rf.Simplex(8), 30, candidates=512, quadrature=1024).points.values
    return points, rf.evaluate(points, rf.Simplex(8), sizes=[30], **QUICK)


@pytest.mark.parametrize("half", [1e-9, 1e-12])
@pytest.mark.parametrize("make", [slab_space, slab_polytope, redundant])
def test_a_sum_stated_loosely_has_the_radius_of_the_simplex(mixtures, make, half):
    points, truth = mixtures
    report = rf.evaluate(points, make(half), sizes=[30], **QUICK)
    assert truth.covering_radius <= report.covering_radius_upper <= truth.covering_radius * 1.002
    assert report.tolerance_met


@pytest.mark.parametrize("bound", [-1.0, 0.2])
def test_a_solid_that_is_empty_or_too_small_proves_nothing(bound):
    square = rf.Cube(2)
    square.solid = replace(square.solid, inequalities=(np.array([[1.0, 0]]), np.array([bound])))
    report = rf.evaluate([[0.1, 0.5]], square, **QUICK)
    assert report.covering_radius_upper.isnull().all()
    assert report.efficiency_lower.isnull().all()


def test_two_slabs_at_a_tiny_angle_are_not_taken_for_a_point():
    rules = ["1 - 1e-10 <= a + b <= 1 + 1e-10", "-1e-10 <= a + b + 1e-9 * (b - 0.5) - 1 <= 1e-10"]
    space = rf.Space(dict.fromkeys("ab", (0, 1)), rules)
    report = rf.evaluate([[0.5, 0.5]], space, **QUICK)
    assert report.covering_radius_upper >= np.hypot(0.19, 0.19)  # (0.31, 0.69) meets both


def test_small_levels_are_counted_beside_large_ones():
    assert rf.Space({"c": [0, 1e-18, 1e-16, 1]}, ["c < 1e-16"]).size == 2


def test_a_bound_that_is_only_rounding_excludes_no_level():
    factors = {"a": rf.Integer(1, 2), "b": rf.Integer(1, 2), "x": (0, 1)}
    space = rf.Space(factors, ["a - b <= 0.3 - 0.1 - 0.2"])
    assert rf.evaluate([[1, 2, 0.5]], space, **QUICK).covering_radius_upper >= np.hypot(1, 0.5)


def test_a_trace_is_not_both_zero_and_nonzero():
    rules = ["a == 0 or a >= 0.1", "nonzero(a, b) == 2"]
    assert not rf.Space(dict.fromkeys("ab", (0, 1)), rules).contains(np.array([[1e-12, 1]]))
    space = rf.Space({"a": (0, 1), "b": rf.When("a > 0", (0, 1))}, rules[0])
    assert not space.contains(np.array([[1e-12, 1]]))


def outcome(seed):
    """Check one hard domain, and say what became of it."""
    make, known = hard_domain(seed)
    try:
        domain = make()
    except rf.InputError:
        return "refused"
    rng = np.random.default_rng(seed)
    known = known[domain.contains(known)]
    own = np.vstack([domain.sample(0, 64, Stream(1)), domain.corners(Stream(0))])
    points = rng.permutation(np.vstack([known, own]))[: rng.integers(1, 9)]
    sizes = np.arange(1, len(points) + 1)
    holes = Holes(Prefixes(domain, points, sizes))  # empty, so that no hole can hide a false bound
    upper = certify(holes, 1e-3, budget=10**7)
    if np.isnan(upper).any():
        return "no bound"
    tested = domain.embed(np.vstack([known, own[domain.contains(own)]]))
    depths = np.minimum.accumulate(cdist(tested, domain.embed(points)), axis=1).max(axis=0)
    # A point may be outside the box by the slack of `contains`.
    assert (depths <= upper + holes.prefixes.slack).all(), f"seed {seed}"
    lower = optimal_radius_lower(holes, packing_radius(holes.prefixes), Listed(own))
    assert (lower <= upper).all(), seed
    return "tight" if (upper <= 1.01 * np.maximum(depths, holes.radii)).all() else "loose"


@pytest.mark.parametrize("count", [60, pytest.param(10_500, marks=pytest.mark.slow)])
def test_no_known_point_lies_beyond_the_bound(count):
    outcomes = collections.Counter(map(outcome, range(count)))
    print(dict(outcomes))
    assert outcomes["tight"] > 0.8 * count
    assert outcomes["no bound"] < 0.02 * count
