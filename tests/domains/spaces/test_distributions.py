"""Factors that follow a distribution."""

import numpy as np
import pytest
from scipy import stats

import rayfill as rf
from rayfill.domains.sobol import Stream
from tests.quality import exact

SMALL = {"candidates": 1024, "quadrature": 2048}
LAWS = [stats.norm(210, 8), stats.lognorm(1.5), stats.cauchy(), stats.beta(0.5, 3, scale=1e-9)]


@pytest.mark.parametrize("law", LAWS)
def test_runs_follow_the_distribution(law):
    space = rf.Space({"E": law, "x": (0, 1)})
    runs = rf.to_frame(rf.design(space, 60, **SMALL))
    assert stats.ks_1samp(runs["E"], law.cdf).statistic < 0.08
    first = rf.design(space, 1, method=rf.Sobol()).points.values
    assert np.isfinite([*first, *space.corners(Stream(0))]).all()


def test_the_radius_is_that_of_the_probabilities():
    space = rf.Space({"a": LAWS[0], "b": LAWS[1]})
    unit = np.random.default_rng(0).random((20, 2))
    points = np.column_stack([law.ppf(u) for law, u in zip(LAWS, unit.T, strict=False)])
    report = rf.evaluate(points, space, sizes=[20], tolerance=1e-6, test_points=1)
    assert report.tolerance_met
    assert report.covering_radius_upper == pytest.approx(exact.by_voronoi(unit), rel=1e-6)
    assert np.isfinite(report.hole).all()


def test_constraints_are_in_the_factors_own_units():
    space = rf.Space({"E": LAWS[0], "F": LAWS[0]}, ["E >= 250", "F <= 210"])
    E, F = space.sample(0, 4096, Stream(1)).T
    assert stats.ks_1samp(F, stats.truncnorm(-np.inf, 0, 210, 8).cdf).statistic < 0.01
    assert stats.ks_1samp(E, stats.truncnorm(5, np.inf, 210, 8).cdf).statistic < 0.01
    assert space.solid.exact
    E, F = rf.Space({"E": LAWS[0], "F": LAWS[0]}, ["E + F <= 420"]).sample(0, 99, Stream(1)).T
    assert (E + F).max() <= 420


def test_a_discrete_distribution_gives_its_own_values():
    law = stats.poisson(3)
    space = rf.Space({"k": law, "x": (0, 1)})
    design = rf.design(space, 60, **SMALL)
    k = rf.to_frame(design)["k"]
    assert k.dtype.kind == "i"
    assert max(abs(np.mean(k <= i) - law.cdf(i)) for i in range(10)) < 0.12
    assert rf.evaluate(design, space, test_points=1).tolerance_met


def test_scipys_other_forms_are_taken_too():
    histogram = stats.rv_histogram(([1, 3], [0, 1, 2]))
    space = rf.Space({"a": stats.Normal(mu=1, sigma=2), "b": stats.norm, "c": histogram})
    assert space.middle == pytest.approx([1, 0, 4 / 3])


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.norm(0, -1), "valid numbers"),
        (stats.norm([0, 1]), "single"),
        (stats.gamma, r"as in gamma\(a\)"),
        (stats.randint(0, 10**6), "over 20,000"),
    ],
)
def test_bad_distributions(law, message):
    with pytest.raises(rf.InputError, match=f"Factor 'x': .*{message}"):
        rf.Space({"x": law})
