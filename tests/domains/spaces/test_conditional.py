"""Conditional factors."""

import itertools
import pickle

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


@pytest.mark.parametrize(
    ("factor", "imputed"),
    [
        ((0, 10), 5),
        (rf.Log(1, 100), 10),
        ([0, 1], 0),
        ([1, 2, 10], 2),
        ([1, 9, 10], 9),
        ([4, 3, 2, 1], 2),
        (rf.Integer(1, 2), 2),
        (rf.Integer(1, 4), 2),
        (rf.Integer(1, 5), 3),
        (rf.Ordered(["low", "high"]), "low"),
    ],
)
def test_an_inactive_factor_counts_as_its_value_nearest_the_middle(factor, imputed):
    space = rf.Space({"on": [False, True], "x": rf.When("on", factor)})
    labels = space.factors[1].labels
    value = labels.index(imputed) if labels else imputed
    inactive, active = space.embed(np.array([[0, np.nan], [1, value]]))
    assert np.linalg.norm(inactive - active) == pytest.approx(1)


@pytest.mark.parametrize(
    ("factor", "rules"),
    [
        ((0, 1), ["a > 2"]),
        ((0, 1), ["a > 0.8", "a < 0.2"]),
        ((0, 1), ["a + b == 3"]),
        ((0, 1), ["a * b > 2"]),
        ((0, 1), ["nonzero(a, b) >= 3"]),
        (rf.Integer(0, 3), ["2 * a + 2 * b == 3"]),
        ([5], ["a > 7"]),
    ],
)
def test_a_branch_that_cannot_meet_its_constraints_leaves_the_others(factor, rules, caplog):
    factors = {"k": ["u", "v", "w"], "x": (0, 1), "c": rf.When('k == "v"', (0, 1))}
    factors |= dict.fromkeys("ab", rf.When('k == "u"', factor))
    space = rf.Space(factors, [*rules, "c <= 0.5"])
    assert "no room for a, b" in caplog.text
    design = rf.design(space, 8, **SMALL)
    runs, linear = rf.to_frame(design), rules != ["a * b > 2"]
    report = rf.evaluate(design, space, certify=linear, **QUICK)
    assert set(runs["k"]) == {"v", "w"}
    assert runs["c"].max() <= 0.5
    assert report["covering_radius_upper" if linear else "covering_radius"][-1] < 0.4
    with pytest.raises(rf.InputError, match="space is empty"):
        rf.Space(factors, [*rules, 'k == "u"'])


def test_a_conditional_factor_with_one_value_is_still_conditional():
    factors = {"on": [False, True], "a": rf.When("on", [0.5]), "x": (0, 1)}
    space = rf.Space(factors | {"b": rf.When("a > 0", (0, 1))}, ["a + x <= 1"])
    on, _, x, b = space.sample(0, 1024, Stream(1)).T
    assert x[on == 1].max() <= 0.5
    assert x[on == 0].max() > 0.99
    assert np.array_equal(np.isnan(b), on == 0)


def chain(length, condition="{} > 0.01"):
    links = {f"x{i + 1}": rf.When(condition.format(f"x{i}"), (0, 1)) for i in range(length)}
    return {"x0": (0, 1)} | links


@pytest.mark.parametrize("order", [list, reversed], ids=["parents first", "children first"])
def test_nesting_has_one_limit_in_any_order(order):
    space = pickle.loads(pickle.dumps(rf.Space(dict(order(chain(50).items())))))
    assert space.contains(space.sample(0, 8, Stream(1))).all()
    bracketed = "(x0 > 0 or (x0 < 1 and " * 20 + "{} > 0" + "))" * 20
    for factors in chain(51), chain(200), chain(1500), chain(20, bracketed):
        with pytest.raises(rf.InputError, match="nested too deep"):
            rf.Space(dict(order(factors.items())))


def test_one_factor_in_too_many_conditions_is_refused():
    factor = (0, 1)
    for _ in range(200):
        factor = rf.When("T > 0.5", factor)
    with pytest.raises(rf.InputError, match="nested too deep"):
        rf.Space({"T": (0, 1), "x": factor})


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
