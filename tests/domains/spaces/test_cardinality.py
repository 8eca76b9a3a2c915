"""At most k of many factors."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.domains.sobol import Stream


def few_of(count, limit, factor=(0, 1), total=None, least=None, more=()):
    names = [f"x{i}" for i in range(count)]
    rules = [f"nonzero({', '.join(names)}) {limit}", *more]
    if total:
        rules.append(f"{' + '.join(names)} {total}")
    if least:
        rules += [f"{name} == 0 or {name} >= {least}" for name in names]
    return rf.Space(dict.fromkeys(names, factor), rules)


def points_of(space):
    return np.vstack([space.sample(0, 1024, Stream(0)), space.corners(Stream(0))])


@pytest.mark.parametrize("total", [None, "== 1", "<= 1"])
@pytest.mark.parametrize(
    ("limit", "counts"), [("<= 3", {1, 2, 3}), ("== 4", {4}), (">= 9", {9, 10}), ("< 2", {1})]
)
def test_points_have_the_counts_and_the_amounts_asked_for(limit, counts, total):
    x = points_of(few_of(10, limit, total=total, least=0.05))
    assert set(np.count_nonzero(x, axis=1)) - {0} == counts
    assert x[x != 0].min() >= 0.05
    assert x.any(axis=0).all()
    if total:
        assert x.sum(axis=1).max() <= 1 + 1e-15
        assert total == "<= 1" or x.sum(axis=1).min() >= 1 - 1e-15


def test_mixtures_are_even_on_each_face():
    x = few_of(8, "== 3", total="== 1").sample(0, 8192, Stream(1))
    assert np.mean(x > 0, axis=0) == pytest.approx(3 / 8, abs=0.02)
    assert stats.ks_1samp(x[x > 0], stats.beta(1, 2).cdf).statistic < 0.02


def test_upper_limits_groups_and_further_constraints():
    more = ["nonzero(x0, x1, x2) == 1", "x3 == 0 or x4 == 0", "x5 + 2 * x6 <= 0.3"]
    x = points_of(few_of(20, "<= 5", (0, 0.22), total="== 1", more=more))
    assert (np.count_nonzero(x, axis=1) == 5).all()
    assert (np.count_nonzero(x[:, :3], axis=1) == 1).all()
    assert not (x[:, 3] * x[:, 4]).any()
    assert x.max() <= 0.22
    assert x.sum(axis=1) == pytest.approx(1, abs=1e-14)


def test_a_total_may_have_a_narrow_range():
    names = " + ".join(f"x{i}" for i in range(30))
    sums = points_of(few_of(30, "<= 3", more=[f"0.999999 <= {names} <= 1.000001"])).sum(axis=1)
    assert np.abs(sums - 1).max() == pytest.approx(1e-6, rel=0.01)


def test_discrete_factors_are_counted_or_drawn():
    assert few_of(30, "<= 2", [False, True]).size == 1 + 30 + math.comb(30, 2)
    assert few_of(12, "== 3", rf.Integer(0, 10), total="== 10").size == math.comb(12, 3) * 36
    x = points_of(few_of(12, "== 3", rf.Integer(0, 10**5), total="== 100000"))
    assert (np.count_nonzero(x, axis=1) == 3).all()
    assert (x.sum(axis=1) == 10**5).all()


@pytest.mark.parametrize(("factor", "total"), [((0, 1), "== 1"), ((-1, 1), None)])
@pytest.mark.parametrize("method", [rf.Covering(), rf.CoffeeHouse()])
def test_a_design_uses_every_ingredient(factor, total, method):
    runs = rf.design(few_of(20, "<= 3", factor, total), 17, method=method, candidates=1024)
    assert runs.points.values.any(axis=0).all()


@pytest.mark.parametrize(
    ("limit", "factor", "total", "least"),
    [
        ("<= 2", (0, 1), None, None),
        ("<= 1", (-1, 1), None, None),
        ("<= 2", (0, 1), "== 1", 0.25),
        ("== 3", (0, 1), "== 1", 0.25),
    ],
)
def test_the_proof_is_tight(limit, factor, total, least):
    space = few_of(4, limit, factor, total, least)
    grid = np.array(list(itertools.product(np.linspace(*factor, 25), repeat=4)))
    grid, points = grid[space.contains(grid)], space.sample(0, 12, Stream(1))
    truth = np.minimum.accumulate(cdist(space.embed(grid), space.embed(points)), axis=1).max(axis=0)
    report = rf.evaluate(points, space, test_points=1, progress=False)
    assert report.tolerance_met
    assert (truth <= report.covering_radius_upper).all()
    assert (report.covering_radius_upper <= truth + 0.04).all()


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("nonzero(a, b) >= 3", "space is empty"),
        ("nonzero(a, c) == 0", "space is empty"),
        ("nonzero(a, a) <= 1", "each once"),
        ("nonzero(a + b) <= 1", "takes factors"),
    ],
)
def test_bad_counts(rule, message):
    with pytest.raises(rf.InputError, match=message):
        rf.Space({"a": (0, 1), "b": (0, 1), "c": (1, 2)}, [rule])
