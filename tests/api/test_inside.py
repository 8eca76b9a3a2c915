"""Designs written with few digits, and points that `refine` must leave exactly inside."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.api.inputs import read_runs
from rayfill.domains.rounding import half_units, pulled_inside
from rayfill.domains.sobol import Stream
from rayfill.readers.read_table import ReadOptions
from tests.cases import hurry_refine

QUICK = {"test_points": 256, "progress": False}
SMALL = {"candidates": 256, "quadrature": 512}
MIXTURE = rf.Space(dict.fromkeys("abc", (0, 1)), ["a + b + c == 1"])
DOMAINS = {
    "mixture": lambda: MIXTURE,
    "simplex": lambda: rf.Simplex(4),
    "polytope": lambda: rf.Polytope(-np.eye(3), [0, 0, 0], [[1, 2, 3]], [7]),
    "box": lambda: rf.Box([1 / 3, 0], [2 / 3, 1]),
    "ball": lambda: rf.Ball([0, 0, 0], 1),
    "region": lambda: rf.Region(lambda x: (x**2).sum(axis=1) <= 1, [-1] * 3, [1] * 3),
    "curve": lambda: rf.Space(dict.fromkeys("xy", (1, 10)), ["y == 10 / x"]),
    "log": lambda: rf.Space(dict.fromkeys("xy", rf.Log(1, 300)), ["x * y == 300"]),
}


@pytest.fixture
def brief(monkeypatch):
    hurry_refine(monkeypatch)


@pytest.mark.parametrize("style", ["{:.3f}", "{:.4g}"])
@pytest.mark.parametrize("name", DOMAINS)
def test_rounded_points_are_measured_as_written(name, style, caplog):
    domain = DOMAINS[name]()
    exact = np.vstack([domain.sample(0, 12, Stream(1)), domain.corners(Stream(0))[:8]])
    rounded = np.vectorize(lambda x: float(style.format(x)))(exact)
    with caplog.at_level(logging.WARNING, "rayfill"):
        report = rf.evaluate(rounded, domain, sizes=[20 if len(exact) == 20 else 12], **QUICK)
    assert "rounding of the digits" in caplog.text
    tests, n = domain.embed(domain.sample(0, 4096, Stream(2))), int(report.n[0])
    upper = report.covering_radius if name == "region" else report.covering_radius_upper
    assert cdist(tests, domain.embed(rounded[:n])).min(axis=1).max() <= upper
    pulled, good = pulled_inside(domain, rounded)
    assert good.all()
    assert np.abs(domain.embed(pulled) - domain.embed(rounded)).max() < 0.01


def test_the_last_place_is_judged_by_the_whole_column():
    assert half_units(np.array([0.5, 0.125])) == pytest.approx(0.0005)
    assert half_units(np.array([1230, 0.0456])) == pytest.approx([5, 0.00005])
    assert half_units(np.array([1 / 3, 0.5])).max() < 1e-14


def test_a_refusal_names_the_file_its_row_the_constraint_and_the_gap(tmp_path):
    (path := tmp_path / "runs.csv").write_text("a,b,c\n0.333,0.333,0.333\n0.501,0.301,0.201\n")
    runs = read_runs(path, MIXTURE, ReadOptions())
    message = r"runs.csv lies outside the domain in row 3\. It misses 'a \+ b \+ c == 1' by 0.003\."
    for call in rf.evaluate, rf.refine:
        with pytest.raises(rf.InputError, match=message):
            call(runs, MIXTURE)


@pytest.mark.parametrize(
    ("name", "point", "message"),
    [
        ("mixture", [0.3, 0.3, 0.3], "by 0.1"),
        ("mixture", [1.2, 0, 0], "the range 0 to 1 of 'a' by 0.2"),
        ("simplex", [0.5, 0.25, 0.25, 0.1], "a sum of 1 by 0.1"),
        ("polytope", [1, 1, 1], r"A_eq\[0\] by 1"),
        ("ball", [0.8, 0.8, 0], "the radius 1 by 0.131"),
    ],
)
def test_more_than_rounding_is_refused(name, point, message):
    with pytest.raises(rf.InputError, match=message):
        rf.evaluate([point], DOMAINS[name]())


def test_a_rounded_design_is_continued_and_refined(brief):
    runs = pd.DataFrame(MIXTURE.sample(0, 8, Stream(1)), columns=list("abc")).round(3)
    assert not MIXTURE.contains(runs.to_numpy()).all()
    longer = rf.design(MIXTURE, 2, initial=runs, **SMALL)
    assert np.array_equal(longer.points[:8], runs)
    assert np.abs(rf.refine(runs, MIXTURE, effort=0.2).points.sum("factor") - 1).max() < 1e-14


@pytest.mark.parametrize(
    ("factors", "rules", "holds"),
    [
        (
            dict.fromkeys("abcd", (0, 1)),
            ["a + b + c + d == 1", "a == 0 or a >= 0.1"],
            "(a == 0 or a >= 0.1) and abs(a + b + c + d - 1) < 1e-14",
        ),
        ({"a": (-1, 1), "b": (0, 1)}, ["a == 0 or a >= 0.1"], "a == 0 or a >= 0.1"),
        (dict.fromkeys("xy", (1, 10)), ["y == 10 / x"], "y == 10 / x"),
    ],
)
def test_refined_points_meet_the_constraints_exactly(factors, rules, holds, brief):
    space = rf.Space(factors, rules)
    start = space.sample(0, 5, Stream(3))
    refined = rf.refine(start, space, effort=0.2)
    assert refined.mean_radius_after < refined.mean_radius_before
    assert rf.to_frame(refined).eval(holds).all()
