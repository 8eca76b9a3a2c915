"""Factors that follow a distribution."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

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


class Steps(stats.rv_continuous):
    """A user's own distribution, which has only a density."""

    def _pdf(self, x):
        return np.where(x < 0.5, 0.5, 1.5)


@pytest.mark.parametrize(
    "law",
    [
        stats.exponnorm(1.5, 100, 3),
        stats.vonmises(4, loc=3),
        stats.foldcauchy(2),
        stats.norminvgauss(1.25, 0.5),
        stats.geninvgauss(2.3, 1.5),
        stats.gausshyper(0.3, 2, 1, 1),
    ],
    ids=lambda law: law.dist.name,
)
def test_distributions_without_formulas_agree_with_scipy(law):
    unit = np.array([[1e-4], [0.03], [0.5], [0.77], [0.9999]])
    space = pickle.loads(pickle.dumps(rf.Space({"x": law})))
    values = space.from_unit(unit)
    np.testing.assert_allclose(law.cdf(values), unit, rtol=0, atol=1e-8)
    np.testing.assert_allclose(space.embed(values), unit, rtol=0, atol=1e-11)
    assert np.array_equal(space.from_unit(unit[2:3]), values[2:3])


def test_a_density_is_integrated_once(monkeypatch):
    space = rf.Space({"a": Steps(a=0, b=1), "b": (0, 1)})
    monkeypatch.setattr(Steps, "_pdf", None)
    points = space.sample(0, 64, Stream(1))
    expected = np.interp(points[:, 0], [0, 0.5, 1], [0, 0.25, 1])
    np.testing.assert_allclose(space.embed(points)[:, 0], expected, rtol=0, atol=1e-9)


def test_a_summed_discrete_distribution_has_its_probabilities():
    law = stats.zipf(5)
    levels = rf.Space({"k": law}).sample(0, 2**14, Stream(0))[:, 0].astype(int)
    np.testing.assert_allclose(np.bincount(levels)[:4] / 2**14, law.pmf([1, 2, 3, 4]), atol=2e-4)


# SciPy's own examples of parameters, and heavier tails.
EVERY_FAMILY = [*distcont, *(x for x in distdiscrete if isinstance(x[0], str))]
EVERY_FAMILY += [("zipf", (4,)), ("norminvgauss", (1, 0)), ("levy_stable", (1.5, 0))]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shapes"), EVERY_FAMILY, ids=[x[0] for x in EVERY_FAMILY])
def test_every_family_of_scipy_gives_a_design_and_its_report(name, shapes):
    law = getattr(stats, name)(*shapes)
    space = rf.Space({"a": law, "b": (0, 1)})
    design = rf.design(space, 12, **SMALL)
    report = rf.evaluate(design, space)
    assert report.tolerance_met
    if hasattr(law, "pdf"):
        a, b = design.points.values.T
        radius = exact.by_voronoi(np.column_stack([law.cdf(a), b]))
        assert (
            report.covering_radius[-1] - 1e-6 <= radius <= report.covering_radius_upper[-1] + 1e-6
        )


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
        (stats.zipf(2), "over 20,000"),
        (stats.zipf(1.001), "over 20,000"),
        (stats.yulesimon(0.01), "over 20,000"),
        (stats.betabinom(10**12, 1, 10**12), "over 20,000"),
        (Steps(a=0, b=0.9), "its total is 0.85"),
    ],
)
def test_bad_distributions(law, message):
    with pytest.raises(rf.InputError, match=f"Factor 'x': .*{message}"):
        rf.Space({"x": law})
