"""A model sees the values of the factors, even where earlier runs lie outside the domain."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rayfill as rf
from rayfill.surrogate.encoding import encoding_for
from rayfill.surrogate.responses import Responses

SMALL = {"candidates": 128, "quadrature": 128}
LETTERS = {1: "P", 2: "Q", 5: "R", 10: "S"}


def earlier(labels=None):
    rng = np.random.default_rng(0)
    runs = pd.DataFrame({"a": rng.random(40), "load": rng.choice([1, 2, 5, 10], 40)})
    runs["y"] = np.sin(4 * runs["a"]) + 0.5 * runs["load"]
    return runs if labels is None else runs.assign(load=runs["load"].map(labels))


def space(load, *constraints):
    return rf.Space({"a": (0, 1), "load": load}, list(constraints))


def table(load, **options):
    return rf.Table(pd.DataFrame({"a": np.linspace(0, 1, 50), "load": load}), **options)


NARROWED = {
    "fixed": (lambda: space((5, 5)), None),
    "fixed at a new value": (lambda: space((7, 7)), None),
    "fixed integer": (lambda: space(rf.Integer(5, 5)), None),
    "fixed log": (lambda: space(rf.Log(5, 5)), None),
    "fixed and conditional": (lambda: space(rf.When("a >= 0", (5, 5))), None),
    "one number": (lambda: space([5]), None),
    "one code": (lambda: space(rf.Category([5])), None),
    "one label": (lambda: space(["R"]), LETTERS),
    "labels dropped": (lambda: space(["Q", "R"]), LETTERS),
    "narrow range": (lambda: space((4.999, 5.001)), None),
    "narrow list": (lambda: space([5, 5.001]), None),
    "narrow distribution": (lambda: space(stats.norm(5, 0.1)), None),
    "bounded distribution": (lambda: space(stats.uniform(4, 2)), None),
    "constant column": (lambda: table(5.0), None),
    "constant label": (lambda: table("R"), LETTERS),
    "table lacks labels": (lambda: table(["Q", "R"] * 25), LETTERS),
    "mixed coordinates": (lambda: table(5.0, distance="mahalanobis"), None),
}


@pytest.mark.parametrize("kind", NARROWED)
def test_runs_are_fitted_with_their_own_values(kind):
    domain, labels = NARROWED[kind][0](), NARROWED[kind][1]
    design = rf.design(domain, 1, initial=earlier(labels), response="y", **SMALL)
    assert design.loo_error.item() < 0.02  # it is near 1 if the load is taken for noise
    assert domain.contains(design.points.values[40:]).all()


def test_picks_fill_the_gap_at_the_fixed_value_though_other_values_have_none():
    a = np.r_[np.linspace(0, 1, 25), np.linspace(0, 0.5, 13)]
    runs = pd.DataFrame({"a": a, "load": np.repeat([1, 5], [25, 13])})
    runs["y"] = np.where(runs["load"] == 1, np.sin(9 * a), np.cos(7 * a))
    design = rf.design(space((5, 5)), 3, initial=runs, response="y", **SMALL)
    assert (design.points.values[38:, 0] > 0.55).all()


def test_a_run_at_another_value_does_not_use_up_a_point():
    runs = pd.DataFrame({"a": [*range(6), 0, 1, 2], "load": [1] * 6 + [5] * 3})
    domain = rf.Space({"a": rf.Integer(0, 5), "load": (5, 5)})
    design = rf.design(domain, 3, initial=runs, response=runs["a"] ** 2 + runs["load"])
    assert sorted(design.points.values[9:, 0]) == [3, 4, 5]


@pytest.mark.parametrize("load", [[5], [2, 5], (5, 5)], ids=str)
def test_an_exploration_fits_them_too(load):
    def simulator(run):
        return {"y": np.sin(4 * run["a"]) + 0.5 * run["load"]}

    assert rf.explore(simulator, space(load), 2, initial=earlier()).loo_error.item() < 0.02


@pytest.mark.parametrize("domain", [space((1, 10), "load == 5"), space((5, 5))], ids=repr)
def test_a_fixed_factor_is_not_called_irrelevant(domain, caplog):
    with caplog.at_level(logging.INFO, "rayfill"):
        rf.design(domain, 1, initial=earlier(), response="y", **SMALL)
    assert "constraints fix load" in caplog.text
    assert "Relevance to y: a 100%." in caplog.text


ORDINARY = {
    "factors of every kind": lambda: rf.Space(
        {
            "fixed": (0.1, 0.1),
            "k": rf.Log(1e-7, 1e6),
            "n": rf.Integer(1, 900),
            "salt": ["a", "b", "c"],
            "dose": rf.When('salt == "a"', [1, 2, 50]),
            "noise": stats.lognorm(1),
            "time": (1.7e9, 1.7e9 + 1e5),
        }
    ),
    "box": lambda: rf.Box([0, 3], [1, 3.001]),
    "simplex": lambda: rf.Simplex(4),
    "weight 0": lambda: rf.Table(np.random.default_rng(0).random((3000, 3)), weights=[1, 0, 1]),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_runs_of_the_domain_keep_its_coordinates_even_if_rounded(kind):
    domain = ORDINARY[kind]()
    points = rf.design(domain, 200, method=rf.CoffeeHouse()).points.values
    for runs in (points, points.astype(np.float32).astype(float)):
        responses = Responses(domain, runs, np.ones((200, 1)), ("y",), domain.factors)
        assert responses.encoding.factors == encoding_for(domain, domain.factors, runs[:0]).factors
        assert responses.fixed_factors() == []


def test_one_wild_run_does_not_squeeze_the_others():
    x = np.random.default_rng(0).random((30, 2))
    x[0, 0], cube = 1e6, rf.Cube(2)
    responses = Responses(cube, x, np.ones((30, 1)), ("y",), cube.factors)
    np.testing.assert_allclose(responses.encoded[1:], x[1:])


@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(1)], ids=["normal", "lognormal"])
def test_a_straight_line_in_a_distributed_factor_is_easy(law):
    def simulator(run):
        return run["k"] + (12 * law.var()) ** 0.5 * run["u"]

    assert (
        rf.explore(simulator, rf.Space({"k": law, "u": (0, 1)}), 40, target=0.05).sizes["n"] <= 16
    )


@pytest.mark.parametrize(
    "dose", [(0.01, 100), [0.001, 0.01, 0.1, 1, 10, 100]], ids=["range", "list"]
)
def test_a_logarithmic_effect_of_a_plain_factor_costs_little(dose):
    domain = rf.Space({"a": (0, 1), "dose": dose})
    runs = rf.to_frame(rf.design(domain, 520, method=rf.Sobol(scramble=True)))
    y = np.log(runs["dose"].astype(float)) * (1 + runs["a"])
    errors = rf.fit(runs[:20], domain, y[:20]).predict(runs[20:])["mean"].values[:, 0] - y[20:]
    assert np.sqrt(np.mean(errors**2)) < 0.05 * y.std()


def test_longitudes_run_on_across_the_date_line():
    rng = np.random.default_rng(0)
    east = rng.uniform(175, 185, 60)
    places = pd.DataFrame({"lat": rng.uniform(-20, -15, 60), "lon": (east + 180) % 360 - 180})
    model = rf.fit(places[:12], rf.Table(places, distance="great-circle"), east[:12])
    np.testing.assert_allclose(model.predict(places)["mean"][:, 0], east, atol=0.05)
