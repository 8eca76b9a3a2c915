"""What a call leaves unsaid is taken from its store."""

import math

import numpy as np
import pytest
import xarray as xr

import rayfill as rf
from tests.cases import assert_same_design

SMALL = {"candidates": 64, "quadrature": 128}
TRIANGLE = rf.Polytope([[-1, 0], [0, -1], [3, 7]], [0, 0, 10])
ROWS = np.random.default_rng(0).random((300, 2))


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


def on_another_processor(monkeypatch):
    monkeypatch.setattr(rf.Polytope, "diameter", math.nextafter(TRIANGLE.diameter, 9))


@pytest.mark.parametrize("said", [False, True])
def test_a_design_extends_where_the_diameter_rounds_otherwise(store, monkeypatch, said):
    whole = rf.design(TRIANGLE, 8, **SMALL)
    rf.design(TRIANGLE, 4, store=store, **SMALL)
    on_another_processor(monkeypatch)
    method = rf.Covering(B=TRIANGLE.diameter if said else None)
    longer = rf.design(TRIANGLE, 8, method=method, store=store, **SMALL)
    assert_same_design(longer, whole)
    assert longer.settings == whole.settings
    with pytest.raises(rf.InputError, match=r"method\.B was 3\.6.* and is now 3\.0"):
        rf.design(TRIANGLE, 8, method=rf.Covering(B=3), store=store, **SMALL)


def test_a_study_resumes_there_too_and_a_refusal_names_the_setting(store, monkeypatch):
    methods = [{"name": "covering", "label": "mine", "q": 5}, "coffee-house"]
    study = {"domain": TRIANGLE, "n": 3, "method": methods, "test_points": 32, "certify": False}
    first = rf.sweep(study | SMALL, store=store)
    on_another_processor(monkeypatch)
    xr.testing.assert_identical(rf.sweep(study | SMALL, store=store), first)
    methods[0]["q"] = 6
    with pytest.raises(rf.InputError, match=r"method=mine\.method\.q was 5\.0 and is now 6"):
        rf.sweep(study | SMALL, store=store)


@pytest.mark.parametrize(
    ("domain", "initial"),
    [
        (rf.Cube(2), None),
        (rf.Space({"a": rf.Integer(0, 20), "b": rf.Integer(0, 20)}), None),
        (rf.Table(ROWS), None),
        (rf.Table(ROWS), ROWS[:7]),
    ],
)
def test_an_extension_keeps_the_counts_that_grow_with_n(store, monkeypatch, domain, initial):
    monkeypatch.setattr("rayfill.domains.candidates.CANDIDATES", 128)
    monkeypatch.setattr("rayfill.domains.tabular.rows._PAIRS", 1)
    rf.design(domain, 4, initial=initial, store=store)
    assert rf.plan(domain, 40, initial=initial).candidates > 128
    assert rf.plan(domain, 40, initial=initial, store=store).candidates <= 128
    longer = rf.design(domain, 40, initial=initial, store=store)
    assert_same_design(longer, rf.design(domain, 40, initial=initial, candidates=128))


def test_an_array_must_be_given_again(store):
    rf.design(rf.Cube(2), 3, candidates=ROWS, quadrature=64, store=store)
    with pytest.raises(rf.InputError, match=r"candidates was .*sha256"):
        rf.design(rf.Cube(2), 3, store=store)


def test_a_report_keeps_its_test_points_and_budget(store):
    report = rf.evaluate(
        ROWS[:3], rf.Cube(2), test_points=50, budget=1e6, certify=False, store=store
    )
    xr.testing.assert_identical(
        rf.evaluate(ROWS[:3], rf.Cube(2), certify=False, store=store), report
    )
    with pytest.raises(rf.InputError, match=r"test_points\.count was 50 and is now 51"):
        rf.evaluate(ROWS[:3], rf.Cube(2), test_points=51, certify=False, store=store)
