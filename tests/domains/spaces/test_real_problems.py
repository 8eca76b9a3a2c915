"""Designs for the kinds of space on which rounding, rejection or raw units go wrong."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.errors import InputError

SMALL = {"candidates": 1024, "quadrature": 2048}
MIXED = {"T": (300, 400), "k": rf.Log(1e-7, 1e6), "layers": rf.Integer(1, 8), "s": ["a", "b", "c"]}


def frame(space, n, **options):
    return rf.to_frame(rf.design(space, n, **options))


def test_too_many_points_for_twelve_combinations():
    space = rf.Space({"n": rf.Integer(1, 4), "s": ["a", "b", "c"]})
    with pytest.raises(InputError, match=r"\b12\b"):
        rf.design(space, 100)
    assert len(frame(space, 12).drop_duplicates()) == 12


def test_ten_of_fifteen_integers():
    values = frame(rf.Space({"n": rf.Integer(1, 15)}), 10)["n"]
    assert values.dtype.kind == "i"
    assert values.nunique() == 10
    assert values.between(1, 15).all()


def test_ten_weights_fill_their_simplex():
    names = [f"w{i}" for i in range(10)]
    space = rf.Space(dict.fromkeys(names, (0, 1)), [" + ".join(names) + " <= 1"])
    points = frame(space, 60).to_numpy()
    assert points.min() >= 0
    assert (sum(points.T) <= 1).all()
    assert points.mean(axis=0) == pytest.approx(1 / 11, abs=0.03)
    rng = np.random.default_rng(0)
    test, *rivals = (rng.dirichlet(np.ones(11), n)[:, :10] for n in [5000] + [60] * 20)
    radii = [np.quantile(cdist(test, x).min(axis=1), 0.99) for x in (points, *rivals)]
    assert radii[0] < min(radii[1:])


def test_seven_ordered_integers():
    space = rf.Space(dict.fromkeys("abcdefg", rf.Integer(200, 8000)), ["a < b < c < d < e < f < g"])
    points = frame(space, 30, **SMALL).to_numpy()
    assert points.dtype.kind == "i"
    assert (np.diff(points) > 0).all()
    assert 200 <= points.min() < points.max() <= 8000
    rng = np.random.default_rng(0)
    test, *rivals = (np.sort(rng.integers(200, 8001, (n, 7))) for n in [5000] + [30] * 20)
    radii = [np.quantile(cdist(test, x).min(axis=1), 0.99) for x in (points, *rivals)]
    assert radii[0] < min(radii[1:])


@pytest.mark.parametrize("factor", [(0, 10), rf.Integer(0, 10)])
def test_an_equality_written_as_two_inequalities(factor):
    design = frame(rf.Space({"a": factor, "b": factor}, ["a + b <= 10", "a + b >= 10"]), 8)
    assert (design["a"] + design["b"] == 10).all()
    assert design["a"].nunique() == 8
    assert cdist(np.arange(11)[:, None], design[["a"]]).min(axis=1).max() <= 1


def test_contradictory_constraints():
    with pytest.raises(InputError, match="space is empty"):
        rf.design(rf.Space({"a": (0, 10), "b": (0, 10)}, ["a + b <= 5", "a + b >= 6"]), 5)


def test_tiny_and_huge_factors_both_count_beside_earlier_runs():
    old = pd.DataFrame({"big": [1e5, 5e5, 9e5], "small": [1e-8, 2e-8, 1e-8]})
    design = frame(rf.Space({"small": (0, 1e-7), "big": (0, 1e6)}), 13, initial=old, **SMALL)
    assert np.array_equal(design[["big", "small"]][:3], old)
    unit = design.to_numpy() / [1e-7, 1e6]
    assert cdist(np.random.default_rng(0).random((4000, 2)), unit).min(axis=1).max() < 0.27


def test_a_longer_design_starts_with_the_shorter():
    space = rf.Space(MIXED, ["T + 10 * layers <= 420"])
    assert frame(space, 240, seed=4)[:120].equals(frame(space, 120, seed=4))


def test_another_process_makes_the_same_design():
    rules = ["T + 10 * layers <= 420", 'not (s == "a" and k > 1)']
    script = (
        "from rayfill import Integer, Log, Space, design, to_frame\n"
        f"space = Space({MIXED!r}, {rules!r})\n"
        f"print(to_frame(design(space, 20, seed=7, **{SMALL!r})).to_csv(), end='')"
    )
    other = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert other.stdout == frame(rf.Space(MIXED, rules), 20, seed=7, **SMALL).to_csv(), other.stderr


def test_a_constant_factor_changes_no_design():
    padded = rf.Space({"p": (1, 1)} | MIXED | {"lot": ["x"]})
    assert frame(padded, 15)[list(MIXED)].equals(frame(rf.Space(MIXED), 15))
