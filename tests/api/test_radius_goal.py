"""How many runs are needed."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf

SMALL = {"candidates": 512, "quadrature": 1024}
QUICK = {"test_points": 256, "progress": False}
BRANCHES = {"m": ["a", "b"], "x": [1, 2, 4, 8], "y": rf.When('m == "b"', (0, 1))}


@pytest.mark.parametrize("method", [rf.Covering(), rf.Sobol()])
@pytest.mark.parametrize(("domain", "radius"), [(rf.Cube(2), 0.15), (rf.Space(BRANCHES), 0.3)])
def test_it_stops_at_the_first_size_that_is_proved(domain, radius, method):
    sets = SMALL if method.reads else {}
    design = rf.design(domain, 200, method=method, radius=radius, **sets)
    upper = rf.evaluate(design, domain, **QUICK).covering_radius_upper.values
    assert upper[-1] <= radius < upper[-2]
    assert design.radius_proved
    assert design.complete
    whole = rf.design(domain, len(upper) + 1, method=method, **sets)
    np.testing.assert_array_equal(design.points, whole.points[:-1])


def test_it_says_when_n_comes_first(caplog):
    design = rf.design(rf.Cube(2), 1, radius=0.1, **SMALL)
    assert not design.radius_met
    assert "n was reached before radius=0.1: with 1 point" in caplog.text
    assert "between 0.7071 and" in caplog.text


@pytest.mark.parametrize(
    ("disc", "radius"),
    [
        (rf.Region(lambda x: (x**2).sum(axis=1) <= 1, [-1, -1], [1, 1]), 0.4),
        (rf.Space(dict.fromkeys("xy", (-1, 1)), ["x**2 + y**2 <= 1"]), 0.2),
    ],
)
def test_without_a_proof_the_deepest_hole_decides(disc, radius, caplog):
    design = rf.design(disc, 100, radius=radius, **SMALL)
    assert design.radius_met
    assert not design.radius_proved
    assert "not proved" in caplog.text
    depths = rf.evaluate(design.points.values, rf.Ball([0, 0], 1), **QUICK).covering_radius.values
    assert depths[-1] <= 0.4 < depths[-2]


def test_a_finite_domain_may_have_fewer_points_than_n():
    rows = np.random.default_rng(0).random((60, 2))
    design = rf.design(rf.Table(rows, scale=False), 1000, radius=0.25)
    depths = np.minimum.accumulate(cdist(rows, design.points), axis=1).max(axis=0)
    assert depths[-1] <= 0.25 < depths[-2]
    assert rf.design(rf.Space({"x": [1, 2, 4]}), 1000, radius=0.01).sizes["n"] == 3


def test_earlier_runs_may_be_enough():
    assert rf.design(rf.Cube(2), 9, initial=[[0.5, 0.5]], radius=0.8, **SMALL).given.all()


def test_a_store_is_extended_for_a_smaller_radius_and_kept_for_a_larger(tmp_path):
    def sized(radius):
        return rf.design(rf.Cube(2), 99, radius=radius, store=tmp_path / "d.zarr", **SMALL)

    coarse, fine = sized(0.3), sized(0.2)
    assert coarse.sizes["n"] < fine.sizes["n"]
    assert sized(0.3).points.equals(coarse.points)
    assert rf.load(tmp_path / "d.zarr").points.equals(fine.points)
