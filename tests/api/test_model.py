"""A model's answers, against closed forms."""

import itertools

import numpy as np
import pytest
from scipy import stats

import rayfill as rf


def fitted(function, domain, count, seed=0, noise=0):
    """`function` takes a frame of runs."""
    runs = rf.to_frame(rf.design(domain, count, method=rf.Sobol(scramble=True), seed=seed))
    return rf.fit(
        runs, domain, function(runs) + np.random.default_rng(seed).normal(0, noise, count)
    )


def holds(answer, key, truth):
    return ((answer[f"{key}_lower"] <= truth) & (truth <= answer[f"{key}_upper"])).values


def ishigami(r):
    return np.sin(r.x1) + 7 * np.sin(r.x2) ** 2 + 0.1 * r.x3**4 * np.sin(r.x1)


def test_ishigamis_published_indices_and_intervals_that_narrow():
    box, widths, held = rf.Box([-np.pi] * 3, [np.pi] * 3), [], []
    first, total = [0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]
    for count in 40, 150:
        found = fitted(ishigami, box, count).sensitivity()
        held += [holds(found, "first_order", first), holds(found, "total", total)]
        widths.append((found["total_upper"] - found["total_lower"]).mean())
    np.testing.assert_allclose(
        [found["first_order"][0], found["total"][0]], [first, total], atol=0.005
    )
    assert np.mean(held) > 0.8
    assert widths[1] < min(0.03, widths[0] / 4)


def test_distributions_weight_the_answers_by_their_law():
    space = rf.Space({"a": stats.norm(1, 2), "b": stats.norm(0, 1), "c": stats.bernoulli(0.1)})
    model = fitted(lambda r: r.a + r.b + 3 * r.c, space, 20)
    np.testing.assert_allclose(
        model.sensitivity()["total"][0], np.array([4, 1, 0.81]) / 5.81, atol=0.005
    )
    share, found = stats.norm([1, 4], 5**0.5).sf(6) @ [0.9, 0.1], model.exceedance(6)
    assert found["lower"] < share < found["upper"] < found["lower"] + 0.01
    effect = model.effects().sel(factor="a").isel(output=0)
    np.testing.assert_allclose(effect["mean"], effect["value"] + 0.3, atol=0.02)
    assert 5 < model.optimum(maximize=True)["setting"].sel(factor="a") < 15


def test_a_mixture_gets_correlation_ratios_and_a_free_factor_its_indices(caplog):
    space = rf.Space(dict.fromkeys("abcT", (0, 1)), ["a + b + c == 1"])
    model = fitted(lambda r: r.a + r["T"], space, 20)
    found, variance = model.sensitivity().isel(output=0), 1 / 18 + 1 / 12
    assert "a, b, c depend on other factors" in caplog.text
    assert found["total"].isnull().values.tolist() == [True, True, True, False]
    assert found["total"][3] == pytest.approx(0.6, abs=0.02)
    ratios = np.array([1 / 18, 1 / 72, 1 / 72, 1 / 12]) / variance  # E[a | b] is (1 - b) / 2
    np.testing.assert_allclose(found["correlation_ratio"], ratios, atol=0.015)
    effect = model.effects().sel(factor="b").isel(output=0)
    np.testing.assert_allclose(effect["mean"], (1 - effect["value"]) / 2 + 0.5, atol=0.03)


def test_a_full_grid_is_averaged_exactly():
    rows = np.array(list(itertools.product(range(3), range(4), range(2))), dtype=float)
    y = rows[:, 0] * rows[:, 1] + rows[:, 2]
    model, cube = rf.fit(rows, rf.Table(rows), y), y.reshape(3, 4, 2)
    found = model.sensitivity()
    np.testing.assert_allclose(
        found["total"][0], [cube.var(j).mean() / y.var() for j in range(3)], atol=1e-4
    )
    assert found["first_order"][0, 0] == pytest.approx(cube.mean((1, 2)).var() / y.var(), abs=1e-4)
    share = model.exceedance(2.5)
    assert share["lower"] == share["upper"] == (y > 2.5).mean()


def test_effects_of_labels_and_of_a_log_factor():
    space = rf.Space({"salt": ["a", "b", "c"], "k": rf.Log(1, 1e4)})
    model = fitted(lambda r: np.log10(r.k) + 5 * (r.salt == "b"), space, 30, noise=0.1)
    salt, k = (model.effects().isel(output=0, factor=j).dropna("level") for j in range(2))
    assert (salt["label"].values.tolist(), k["scale"]) == (["a", "b", "c"], "log")
    for effect, truth in (salt, np.array([2, 7, 2])), (k, np.log10(k["value"]) + 5 / 3):
        assert ((effect["lower"] < truth) & (truth < effect["upper"])).mean() > 0.6
        assert np.abs([effect["lower"] - truth, effect["upper"] - truth]).max() < 0.3


@pytest.mark.parametrize(
    ("constraints", "best"),
    [
        ([], [0.7, 0.6, 0.2]),
        (["a + b <= 1"], [0.55, 0.45, 0.2]),
        (["a + b + c == 0.7"], [0.4, 0.3, 0]),
    ],
)
def test_the_optimum_respects_constraints_and_levels(constraints, best):
    def bowl(r):
        return (r.a - 0.7) ** 2 + (r.b - 0.6) ** 2 + (r.c - 0.2) ** 2 + (r.s == "p") + r.i / 10

    factors = dict.fromkeys("abc", (0, 1)) | {"s": ["p", "q"], "i": rf.Integer(2, 6)}
    model = fitted(bowl, rf.Space(factors, constraints), 40)
    found = model.optimum()
    np.testing.assert_allclose(found["setting"][:3].astype(float), best, atol=0.01)
    assert found["setting"][3:].values.tolist() == ["q", 2]
    assert found["mean"] == model.predict(found)["mean"].item()
    assert found["mean"] == pytest.approx(bowl(rf.to_frame(found)).item(), abs=0.005)


@pytest.mark.parametrize("noise", [0, 0.3])
def test_intervals_hold_about_as_often_as_they_say(noise):
    def function(r):
        return np.abs(r.x1 - 0.4) * 4 + np.sin(5 * r.x2 * r.x3)

    fresh = rf.to_frame(rf.design(rf.Cube(3), 4096, method=rf.Sobol()))
    truth, runs, shares = function(fresh).to_numpy(), [], []
    for seed in range(6):
        model = fitted(function, rf.Cube(3), 40, seed, noise)
        found, y = (
            model.predict(fresh).isel(output=0),
            truth + np.random.default_rng(9).normal(0, noise, 4096),
        )
        runs.append(((found["lower"] < y) & (y < found["upper"])).mean())
        share = model.exceedance(2)
        shares.append(share["lower"] < (truth > 2).mean() < share["upper"] < share["lower"] + 0.25)
    assert 0.88 < np.mean(runs) < 0.99
    assert sum(shares) >= 5


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_no_unit_breaks_an_answer(unit):
    model = fitted(lambda r: unit * (r.x1 + 2 * r.x2), rf.Cube(2), 10)
    np.testing.assert_allclose(model.sensitivity()["total"], [[0.2, 0.8]], atol=0.002)
    assert model.exceedance(1.5 * unit)["share"] == pytest.approx(0.5, abs=0.005)
    assert model.optimum(maximize=True)["upper"] / unit == pytest.approx(3, rel=0.01)
    assert model.effects()["upper"].max() / unit == pytest.approx(2.5, rel=0.01)


def test_under_skewed_noise_the_prediction_is_the_mean_and_not_the_median():
    rng = np.random.default_rng(0)
    x = rng.random((300, 1))
    y = np.exp(3 * x[:, 0] + rng.normal(0, 0.8, 300))
    ratios = rf.fit(x, rf.Cube(1), y).predict(x)["mean"][:, 0] / np.exp(3 * x[:, 0])
    assert ratios.mean() == pytest.approx(np.exp(0.8**2 / 2), rel=0.12)


@pytest.mark.parametrize("count", [12, 30])
def test_in_a_small_table_the_only_factor_that_matters_has_a_ratio_near_1(count):
    rows = np.random.default_rng(0).dirichlet([1, 1, 1], count)
    model = rf.fit(rows, rf.Table(rows), (rows[:, 0] - np.median(rows[:, 0])) ** 2)
    found = model.sensitivity().isel(output=0)
    assert found["correlation_ratio"].argmax("factor") == 0
    assert found["correlation_ratio_upper"][0] > 0.95


def test_a_branch_counts_by_its_condition_however_many_points_it_has():
    space = rf.Space({"m": ["line", "tree"], "depth": rf.When('m == "tree"', rf.Integer(1, 10))})
    runs = rf.to_frame(rf.design(space, 11))
    assert rf.fit(runs, space, runs["depth"].fillna(-9).rename("y")).exceedance(-4)[
        "share"
    ] == pytest.approx(0.5, abs=0.02)


def test_ripples_about_a_plateau_do_not_pass_its_value(caplog):
    model = fitted(lambda r: np.maximum(r.x1 + r.x2 - 1.3, 0), rf.Cube(2), 80)
    assert model.exceedance(0.3)["share"] == pytest.approx(0.08, abs=0.005)
    assert not caplog.text
    found = model.exceedance(0)
    assert found["lower"] < 0.245 < found["upper"] < 0.6
    assert "exactly 0" in caplog.text
