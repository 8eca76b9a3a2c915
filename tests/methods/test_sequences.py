import numpy as np
import pytest
from scipy.stats import qmc

import rayfill as rf
from rayfill.errors import InputError
from tests import oracle


def points(domain, n, method, **options):
    return rf.design(domain, n, method=method, **options).points.values


def test_prefixes_are_scipys():
    np.testing.assert_array_equal(points(rf.Cube(7), 1500, rf.Sobol()), oracle.sobol(1500, 7))
    halton = qmc.Halton(7, scramble=False).random(1500)
    np.testing.assert_array_equal(
        points(rf.Box([1] * 7, [3] * 7), 1500, rf.Halton()), 1 + 2 * halton
    )


def test_the_annulus_keeps_the_points_that_fall_inside():
    annulus = rf.Annulus([0, 0], 0.5, 1)
    np.testing.assert_array_equal(points(annulus, 100, rf.Sobol()), oracle.annulus_points(100))


@pytest.mark.parametrize("make", [rf.Sobol, rf.Halton])
def test_scrambling_follows_the_seed_and_initial_points_are_not_repeated(make):
    one, two = (points(rf.Cube(3), 64, make(scramble=True), seed=seed) for seed in (0, 1))
    assert not np.isin(one, two).any()
    assert qmc.discrepancy(one) < 2e-3
    extended = points(rf.Cube(3), 44, make(scramble=True), initial=one[:20])
    np.testing.assert_array_equal(extended, one)


@pytest.mark.parametrize("make", [rf.Sobol, rf.Halton])
def test_finite_domains_are_used_up_without_repeats(make):
    rows = np.random.default_rng(0).normal(size=(300, 2)) ** 5
    design = rf.design(rf.Table(rows), 300, method=make())
    assert sorted(design["index"].values) == list(range(300))
    np.testing.assert_array_equal(design.points, rows[design["index"]])
    space = rf.Space({"a": rf.Integer(1, 4), "b": ["x", "y", "z"]})
    assert len(np.unique(points(space, 12, make()), axis=0)) == 12
    with pytest.raises(InputError, match="only 12 distinct"):
        points(space, 13, make())
