"""Ordered levels and categories."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist

import rayfill as rf
from rayfill.domains.sobol import Stream

QUICK = {"test_points": 256, "progress": False}
SMALL = {"candidates": 256, "quadrature": 512}
SIZES = ["small", "medium", "large", "huge"]


def distances(factor, count):
    return pdist(rf.Space({"x": factor}).embed(np.arange(count, dtype=float)[:, None]))


def test_twelve_runs_fill_a_grid_of_numbers():
    T, pH = list(range(20, 101, 5)), [4 + i / 4 for i in range(17)]
    runs = rf.to_frame(rf.design(rf.Space({"T": T, "pH": pH}), 12))
    assert runs["T"].dtype.kind == "i"
    grid = np.array(list(itertools.product(T, pH))) / [80, 4]
    assert cdist(grid, runs / [80, 4]).min(axis=1).max() < 0.27


def test_numbers_lie_by_value_labels_by_rank_and_categories_all_apart():
    assert distances([10, 1, 2], 3) == pytest.approx([1, 8 / 9, 1 / 9])
    assert distances(rf.Ordered(SIZES[:3]), 3) == pytest.approx([0.5, 1, 0.5])
    for names in rf.Category([10, 1, 2]), [1, 2, "none"], [True, 2, 3]:
        assert distances(names, 3) == pytest.approx(1)


def test_ordered_labels_are_compared_by_rank():
    factors = dict.fromkeys("ab", rf.Ordered(SIZES))
    assert rf.Space(factors, ['a >= "medium"']).size == 3 * 4
    assert rf.Space(factors, ['"small" < a < b']).size == 3
    with pytest.raises(rf.InputError, match="did you mean 'medium'"):
        rf.Space(factors, ['a >= "medum"'])


def test_an_earlier_run_between_levels_counts_where_it_lies():
    space = rf.Space({"T": [0, 10, 20, 90, 100]})
    design = rf.design(space, 1, initial=pd.DataFrame({"T": [88.5]}))
    assert rf.to_frame(design)["T"].tolist() == [88.5, 10]
    assert rf.evaluate(design, space, **QUICK).covering_radius.values == pytest.approx(
        [0.885, 0.115]
    )
    with pytest.raises(rf.InputError, match=r"the levels of 'T' by 1\.5"):
        rf.evaluate(pd.DataFrame({"T": [88.5]}), space)
    with pytest.raises(rf.InputError, match="s='tiny' has no place"):
        rf.design(rf.Space({"s": rf.Ordered(SIZES)}), 1, initial=pd.DataFrame({"s": ["tiny"]}))


def test_rounded_levels_can_be_evaluated():
    report = rf.evaluate(pd.DataFrame({"x": [0.333]}), rf.Space({"x": [0, 1 / 3, 1]}), **QUICK)
    assert report.covering_radius == pytest.approx(0.667)


@pytest.mark.parametrize(
    "rules",
    [
        [],
        ["a + 2 * b <= 9"],
        ["a < b"],
        ["a * b != 10", 's != "medium"'],
        ["a in [1, 10] or x <= 0.25"],
        ["a + 10 * x <= 10", 's >= "large" or b == 2'],
    ],
)
def test_the_proof_is_tight(rules):
    factors = {"a": [10, 1, 2, 5], "b": [0.5, 1, 2, 7], "s": rf.Ordered(SIZES), "x": (0, 1)}
    space = rf.Space(factors, rules)
    grid = np.array(list(itertools.product(*[range(4)] * 3, np.linspace(0, 1, 1001))))
    grid, points = grid[space.contains(grid)], space.sample(0, 25, Stream(1))
    truth = np.minimum.accumulate(cdist(space.embed(grid), space.embed(points)), axis=1).max(axis=0)
    report = rf.evaluate(points, space, test_points=1, tolerance=1e-6, progress=False)
    assert report.tolerance_met
    assert (truth <= report.covering_radius_upper).all()
    assert (report.covering_radius_upper <= truth + 1e-3).all()


def test_a_level_that_no_run_can_have_gets_a_note(caplog):
    factors = {"model": ["linear", "net"], "a": rf.Integer(0, 999), "b": rf.Integer(0, 9)}
    rf.Space(factors, ['model == "net" or (a == 0 and b == 0)'])
    assert "no room for model in ['linear']" in caplog.text
    rf.Space({"T": list(range(20, 101, 2)), "x": (0, 1)}, ["T + x <= 97"])
    assert "no room for T in [98, 100]" in caplog.text
