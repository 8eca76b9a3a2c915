import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.domains.sobol import Stream
from rayfill.quality.branch_and_bound import BUDGET, certify
from rayfill.quality.prefixes import Holes, Prefixes
from rayfill.quality.proof import ProofLimits
from tests import oracle
from tests.quality import exact

seeds = st.integers(0, 10**6)


def bracket(domain, points, tolerance=1e-9, sizes=None, budget=BUDGET, **limits):
    """Bounds for every prefix, from no holes at all. The holes must bear out the lower ones."""
    points = np.array(points, dtype=float)
    sizes = np.arange(1, len(points) + 1) if sizes is None else np.array(sizes)
    holes = Holes(Prefixes(domain, points, sizes))
    upper = certify(holes, tolerance, budget, limits=ProofLimits(**limits))
    found = holes.radii > 0
    assert domain.contains(holes.points[found]).all()
    for n, hole, radius in zip(sizes[found], holes.points[found], holes.radii[found], strict=True):
        distances = cdist(domain.embed(hole[None]), domain.embed(points[:n]))
        assert distances.min() == pytest.approx(radius, rel=1e-13, abs=0)
    return holes.radii, upper


def check(bounds, truth, tolerance=1e-9):
    lower, upper = bounds
    assert (lower <= np.multiply(truth, 1 + 1e-10)).all()
    assert (upper >= np.multiply(truth, 1 - 1e-10)).all()
    assert (upper <= lower * (1 + tolerance)).all()


def case_points(name):
    case = oracle.CASES["covering"][name]
    return oracle.point_sets(case)[0][case["index"]]


def test_the_papers_exact_radii():
    for bound in bracket(rf.Cube(2), case_points("square_rstar")[:3]):
        assert bound.round(4).tolist() == [1.0054, 0.7442, 0.7442]


@pytest.mark.parametrize("d", range(1, 11))
def test_closed_forms(d):
    def along_last(*values):
        return [[0.5] * (d - 1) + [value] for value in values]

    check(bracket(rf.Cube(d), along_last(1 / 4, 3 / 4), sizes=[2]), math.sqrt(d - 3 / 4) / 2)
    truth = np.sqrt([d, d, d - 8 / 9]) / 2
    check(bracket(rf.Cube(d), along_last(1 / 2, 1 / 6, 5 / 6)), truth)


def test_best_three_discs():
    centres = [[1 / 4, 7 / 16], [3 / 4, 7 / 16], [1 / 2, 15 / 16]]
    check(bracket(rf.Cube(2), centres, sizes=[3]), math.sqrt(65) / 16)


def test_example_1():
    points = case_points("example1")
    lower, upper = bracket(rf.Cube(10), points, 1e-3)
    assert lower[-1] <= 1.168369 <= upper[-1]
    assert (upper <= lower * 1.001).all()
    lower, upper = bracket(rf.Cube(10), points, sizes=[50, 100, 200])
    assert upper[:2].round(4).tolist() == [1.3641, 1.2600]
    assert lower[2].round(6) == upper[2].round(6) == 1.168369


@given(seeds, st.integers(2, 3), st.sampled_from([1e-2, 1e-9]))
def test_agrees_with_voronoi(seed, d, tolerance):
    points, sizes = np.random.default_rng(seed).random((40, d)), [1, 2, 7, 39, 40]
    truth = [exact.by_voronoi(points[:n]) for n in sizes]
    check(bracket(rf.Cube(d), points, tolerance, sizes), truth, tolerance)


def test_agrees_with_voronoi_in_four_dimensions():
    points = np.random.default_rng(0).random((40, 4))
    check(bracket(rf.Cube(4), points, sizes=[40]), exact.by_voronoi(points))


@given(seeds, st.integers(1, 3))
def test_grids_duplicates_and_collinear_points(seed, d):
    random = np.random.default_rng(seed)
    points = random.integers(0, 3, (7, d)) / 2
    if seed % 2:
        points = random.integers(0, 5, (7, 1)) / 4 * np.ones(d)
    truth = [exact.by_vertices(points[:n], *exact.cube_faces(d)) for n in range(1, 8)]
    check(bracket(rf.Cube(d), points), truth)


@pytest.mark.parametrize(("d", "side"), [(1, 50), (2, 20), (3, 5), (5, 3)])
def test_full_grids_where_every_hole_ties(d, side):
    points = list(itertools.product(np.linspace(0, 1, side), repeat=d))
    check(bracket(rf.Cube(d), points, sizes=[side**d]), math.sqrt(d) / (2 * (side - 1)))


@given(seeds, st.sampled_from([1e-30, 1.0, 1e30]), st.sampled_from([0.0, 0.1, 1e6]))
def test_the_upper_bound_holds_in_exact_arithmetic(seed, scale, shift):
    low, high = shift * scale, (shift + 0.7) * scale
    points = np.sort(np.random.default_rng(seed).uniform(low, high, 6))
    x = [Fraction(value) for value in points]
    halves = [(b - a) / 2 for a, b in itertools.pairwise(x)]
    truth = max(x[0] - Fraction(low), Fraction(high) - x[-1], *halves)
    _, upper = bracket(rf.Box([low], [high]), points[:, None], 1e-12, [6])
    assert truth <= Fraction(upper[0]) <= truth * Fraction(1 + 1e-11)


@given(seeds, st.sampled_from([0, 10**4, 10**5]))
@settings(max_examples=12)
def test_bounds_hold_when_the_budget_runs_out(seed, budget):
    points, sizes = np.random.default_rng(seed).random((60, 3)), [5, 30, 60]
    truth = [exact.by_voronoi(points[:n]) for n in sizes]
    lower, upper = bracket(rf.Cube(3), points, sizes=sizes, budget=budget)
    assert (lower <= np.multiply(truth, 1 + 1e-10)).all()
    assert (upper >= truth).all()
    assert np.isfinite(upper).all()
    assert (upper > lower * 1.001).any()


def test_bounds_hold_when_the_tree_is_full():
    points = oracle.sobol(201, 3)[1:]
    lower, upper = bracket(rf.Cube(3), points, sizes=[200], max_nodes=21)
    assert lower[0] <= exact.by_voronoi(points) * (1 + 1e-10) < upper[0]


def test_slices_of_work_change_nothing():
    points = oracle.sobol(50, 4)
    whole = bracket(rf.Cube(4), points, 1e-2)
    np.testing.assert_array_equal(bracket(rf.Cube(4), points, 1e-2, call_work=1), whole)


@pytest.mark.parametrize("inner", [0.0, 0.5, 0.999])
@pytest.mark.parametrize("d", [2, 3])
def test_shells(d, inner):
    centre = np.arange(d) + 0.1
    domain = rf.Annulus(centre, inner, 1) if inner else rf.Ball(centre, 1)
    for seed in range(1, 4):
        points, sizes = domain.sample(0, 12, Stream(seed)), [1, 2, 5, 12]
        truth = [exact.in_shell(points[:n] - centre, inner, 1) for n in sizes]
        check(bracket(domain, points, 1e-7, sizes), truth, 1e-7)


def test_a_ball_whose_whole_sphere_is_deepest():
    check(bracket(rf.Ball(np.zeros(6), 2), np.zeros((1, 6)), 1e-6, budget=10**8), 2, 1e-6)


@pytest.mark.parametrize("d", [2, 3, 4])
def test_simplices(d):
    points = rf.Simplex(d).sample(0, 8, Stream(d))
    A, b = np.vstack([-np.eye(d), np.ones(d), -np.ones(d)]), np.r_[np.zeros(d), 1, -1]
    truth = [exact.by_vertices(points[:n], A, b) for n in range(1, 9)]
    check(bracket(rf.Simplex(d), points), truth)


@pytest.mark.parametrize("thickness", [0.0, 1e-6, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_polytopes(seed, thickness):
    normal, cut = np.random.default_rng(seed).normal(size=(2, 3))
    A, b = exact.cube_faces(3)
    A = np.vstack([A, cut, normal, -normal])
    b = np.r_[b, cut.sum() / 2 + 0.2, normal.sum() / 2 + thickness, -normal.sum() / 2]
    domain = rf.Polytope(A, b)
    points = domain.sample(0, 8, Stream(1))
    check(bracket(domain, points), [exact.by_vertices(points[:n], A, b) for n in range(1, 9)])


@pytest.mark.parametrize("constraints", [[], ["a + 2 * b <= 17"], ["3 * a + b == 19"]])
def test_discrete_spaces_agree_with_listing_them(constraints):
    factors = {"a": rf.Integer(1, 9), "s": list("uvw"), "b": rf.Integer(0, 14), "t": list("xy")}
    domain = rf.Space(factors, constraints=constraints)
    members = domain.members(domain.size, Stream(0))
    points = np.random.default_rng(0).permutation(members)[:20]
    distances = cdist(domain.embed(members), domain.embed(points))
    check(bracket(domain, points), np.minimum.accumulate(distances, axis=1).max(axis=0))


def test_a_mixed_space_agrees_with_a_fine_grid():
    factors = {"T": (300, 400), "layers": rf.Integer(1, 8), "solvent": ["water", "oil", "air"]}
    domain = rf.Space(factors, constraints=["T + 10 * layers <= 420"])
    grid = np.array(list(itertools.product(np.linspace(300, 400, 2001), range(1, 9), range(3))))
    grid, points = grid[domain.contains(grid)], domain.sample(0, 40, Stream(2))
    distances = cdist(domain.embed(grid), domain.embed(points))
    gridded = np.minimum.accumulate(distances, axis=1).max(axis=0)
    lower, upper = bracket(domain, points)
    assert (gridded <= upper).all()
    assert (upper <= gridded + 1 / 4000).all()
    assert (upper <= lower * (1 + 1e-9)).all()


def test_design_points_outside_the_domain():
    points = np.random.default_rng(0).uniform(-2, 3, (8, 2))
    truth = [exact.by_vertices(points[:n], *exact.cube_faces(2)) for n in range(1, 9)]
    check(bracket(rf.Cube(2), points), truth)
