import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

import rayfill as rf
from rayfill.errors import InputError
from tests import oracle
from tests.cases import COFFEE_HOUSE, picks, random_sets, run_coffee_house

BETAS = st.sampled_from([0.5, 2.0, 9.0, math.inf])


def coffee(candidates, n, beta, domain=None, **options):
    domain = domain or rf.Cube(candidates.shape[1])
    return rf.design(domain, n, method=rf.CoffeeHouse(beta), candidates=candidates, **options)


def edge(points):
    return np.minimum(points, 1 - points).min(axis=1)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("name", COFFEE_HOUSE)
def test_picks_are_the_authors(name, threads):
    case = COFFEE_HOUSE[name]
    assert picks(run_coffee_house(case, engine=rf.Local(threads))) == case["index"]


@given(
    seed=st.integers(0, 10**6),
    d=st.sampled_from([1, 2, 3, 17, 50]),
    count=st.sampled_from([1, 2, 33, 257, 9000]),
    beta=BETAS,
    threads=st.integers(1, 3),
    move=st.sampled_from([(1, 0), (1e-30, 0), (1e200, 0), (1, 1e6)]),
)
def test_equals_plain_coffee_house(seed, d, count, beta, threads, move):
    (candidates,) = random_sets(seed, d, count)
    candidates, n, (scale, shift) = np.vstack([candidates[::4], candidates]), min(count, 60), move
    box = rf.Box([shift] * d, [scale + shift] * d)
    design = coffee(candidates * scale + shift, n, beta, box, engine=rf.Local(threads))
    assert picks(design) == oracle.coffee_house(candidates, n, beta)


def test_more_tiles_and_more_ties_than_a_shortlist_holds():
    corners = np.array(list(itertools.product([0.0, 1.0], repeat=13)))
    (crowd,) = random_sets(0, 2, 200_000)
    for candidates in (corners, crowd):
        design = coffee(candidates, 80, math.inf, engine=rf.Local(1))
        assert picks(design) == oracle.coffee_house(candidates, 80, math.inf)


@given(seed=st.integers(0, 10**6), d=st.integers(1, 4), beta=BETAS)
def test_theorem_2_on_the_candidates(seed, d, beta):
    (candidates,) = random_sets(seed, d, 11)
    candidates[0] = 0.5

    def spacing(points):
        return np.minimum(cdist(candidates, points).min(axis=1), beta * edge(candidates)).max()

    def packing(points):
        return min(pdist(points).min(), beta * edge(points).min()) / 2

    design = coffee(candidates, 5, beta)
    for n in range(1, 5):
        points, subsets = (
            design.points.values[:n],
            np.array([*itertools.combinations(candidates, n)]),
        )
        assert packing(design.points.values[: n + 1]) == pytest.approx(spacing(points) / 2)
        assert design.gain[n] == pytest.approx(spacing(points))
        assert spacing(points) <= 2 * min(map(spacing, subsets)) * (1 + 1e-12)
        if n > 1:
            assert packing(points) >= max(map(packing, subsets)) / 2 * (1 - 1e-12)
            assert spacing(points) / packing(points) <= 2 * (1 + 1e-12)


def test_beta_star_puts_the_second_point_at_the_volume_bound_from_a_corner():
    diagonal = np.linspace(0, 0.5, 100_001)[:, None] * np.ones(4)
    second = coffee(diagonal, 2, rf.CoffeeHouse.beta_star(100, 4)).points[1]
    assert np.linalg.norm(second) == pytest.approx(oracle.volume_bound(100, 4), abs=1e-4)
    assert rf.CoffeeHouse.beta_shang_apley(10) == COFFEE_HOUSE["shang_apley"]["beta"]


def test_default_beta_depends_on_whether_the_boundary_is_known():
    def beta(domain):
        return rf.plan(domain, 50, method=rf.CoffeeHouse()).method.beta

    table = rf.Table(random_sets(0, 3, 60)[0])
    assert beta(rf.Cube(3)) == rf.CoffeeHouse.beta_star(50, 3)
    assert beta(table) == math.inf
    with pytest.raises(InputError, match="boundary is not known"):
        rf.design(table, 5, method=rf.CoffeeHouse(3))


def test_candidates_on_the_boundary_go_by_distance_and_copies_never():
    grid = np.array([[0, 0], [0, 0.1], [0, 0], [0.5, 0.5], [1, 1], [0.5, 0.5]])
    assert picks(coffee(grid, 4, 2.0)) == [3, 0, 4, 1]


def test_continues_from_initial_points():
    (candidates,) = random_sets(5, 3, 500)
    whole = coffee(candidates, 30, 4.0)
    rest = coffee(candidates, 20, 4.0, initial=whole.points.values[:10])
    assert picks(rest) == picks(whole)[10:]
