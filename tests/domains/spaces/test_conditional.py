"""Conditional factors."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.domains.sobol import Stream

QUICK = {"test_points": 256, "progress": False}
SMALL = {"candidates": 512, "quadrature": 1024}
MODELS = {
    "model": ["linear", "tree", "svm"],
    "depth": rf.When('model == "tree"', rf.Integer(1, 10)),
    "kernel": rf.When('model == "svm"', ["rbf", "poly"]),
    "degree": rf.When('kernel != "rbf"', [2, 3, 5]),
}
TUNED = MODELS | {"rate": rf.Log(1e-3, 1)}


def test_a_factor_is_blank_just_where_it_is_inactive():
    runs = rf.to_frame(rf.design(rf.Space(TUNED), 30, **SMALL))
    assert runs["depth"].notna().equals(runs["model"] == "tree")
    assert runs["kernel"].notna().equals(runs["model"] == "svm")
    assert runs["degree"].notna().equals(runs["kernel"] == "poly")
    assert runs["depth"].dtype == runs["degree"].dtype == "Int64"


def test_runs_that_both_lack_a_factor_differ_only_in_the_others():
    x = rf.Space(TUNED).embed(np.array([[0, *[np.nan] * 3, rate] for rate in (1e-3, 1e-2)]))
    assert np.linalg.norm(x[0] - x[1]) == pytest.approx(1 / 3)


@pytest.mark.parametrize("further", [(0, 1), rf.Integer(1, 1000), list("pqrs")])
@pytest.mark.parametrize("common", [1, 3])
def test_no_branch_is_starved(further, common):
    factors = {"m": list("ABC")} | {f"x{i}": (0, 1) for i in range(common)}
    factors |= {name: rf.When(f'm == "{name[0]}"', further) for name in ("B1", "C1", "C2")}
    counts = rf.to_frame(rf.design(rf.Space(factors), 30, **SMALL))["m"].value_counts()
    assert counts.reindex(list("ABC"), fill_value=0).min() >= 2


def test_a_finite_space_counts_each_run_once():
    space = rf.Space(MODELS, ["depth <= 4"])
    assert space.size == 1 + 4 + 1 + 3
    for method in rf.Covering(), rf.Sobol():
        assert len(rf.to_frame(rf.design(space, 9, method=method)).drop_duplicates()) == 9


def test_constraints_hold_where_their_factors_are_active():
    shares = {name: rf.When("mixed", (0, 1)) for name in "abc"}
    rules = ["a + b + c == 1", "a + T <= 1"]
    space = rf.Space({"mixed": [False, True], "T": (0, 1)} | shares, rules)
    mixed, T, a, b, c = space.sample(0, 1024, Stream(1)).T
    assert (a + b + c)[mixed == 1] == pytest.approx(1)
    assert (a + T)[mixed == 1].max() <= 1
    assert np.isnan(a[mixed == 0]).all()
    assert T[mixed == 0].max() > 0.99


@pytest.mark.parametrize(
    ("factors", "rules", "axes"),
    [
        (TUNED, [], [range(3), [np.nan, *range(1, 11)], [np.nan, 0, 1], [np.nan, 0, 1, 2]]),
        (TUNED, ["depth != 3", "degree * rate <= 9"], None),
        (
            {
                "T": (0, 1),
                "hot": rf.When("T > 0.5", rf.Integer(0, 3)),
                "cold": rf.When("T <= 0.5", ["p", "q"]),
                "rate": rf.Log(1e-3, 1),
            },
            [],
            [[*np.linspace(0, 1, 101), 0.5 + 1e-9], [np.nan, *range(4)], [np.nan, 0, 1]],
        ),
    ],
)
def test_the_proof_is_tight(factors, rules, axes):
    space = rf.Space(factors, rules)
    axes = axes or [range(3), [np.nan, *range(1, 11)], [np.nan, 0, 1], [np.nan, 0, 1, 2]]
    grid = np.array(list(itertools.product(*axes, np.geomspace(1e-3, 1, 101))))
    grid, points = grid[space.contains(grid)], space.sample(0, 30, Stream(1))
    truth = np.minimum.accumulate(cdist(space.embed(grid), space.embed(points)), axis=1).max(axis=0)
    report = rf.evaluate(points, space, test_points=1, progress=False)
    assert report.tolerance_met
    assert space.contains(report.hole.values).all()
    assert (truth <= report.covering_radius_upper).all()
    assert (report.covering_radius_upper <= truth + 0.01).all()


def test_earlier_runs_are_checked_against_the_conditions(caplog):
    space = rf.Space({name: MODELS[name] for name in ("model", "depth")})
    runs = pd.DataFrame({"model": ["linear", "tree"], "depth": [3, 3]})
    assert rf.to_frame(rf.design(space, 1, initial=runs))["depth"].isna().tolist()[:2] == [1, 0]
    assert "'depth' is inactive, so its value is left out" in caplog.text
    with pytest.raises(rf.InputError, match="no value for 'depth' in row 1"):
        rf.design(space, 1, initial=runs.assign(depth=np.nan))


def test_a_factor_that_is_never_active_gets_a_note(caplog):
    rf.Space({"T": (0, 1), "x": rf.When("T > 2", (0, 1))})
    assert "no room for x" in caplog.text


@pytest.mark.parametrize(
    ("factors", "rules", "message"),
    [
        ({"a": rf.When("b > 0", (0, 1)), "b": rf.When("a > 0", (0, 1))}, [], "a -> b -> a"),
        (MODELS | {"x": rf.When('model == "tre"', (0, 1))}, [], "'x', when .* mean 'tree'"),
        (MODELS | {"x": (0, 4)}, ["depth + x == 5"], "must all have the same condition"),
        (TUNED, ["nonzero(depth, rate) <= 1"], "must all have the same condition"),
    ],
)
def test_bad_conditions(factors, rules, message):
    with pytest.raises(rf.InputError, match=message):
        rf.Space(factors, rules)
