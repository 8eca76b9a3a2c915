"""`design` with the responses of earlier runs."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.errors import BAD_INPUT, InputError
from tests.cases import assert_same_design

SMALL = {"candidates": 256, "quadrature": 256}
SPACE = rf.Space({"T": (300, 400), "k": rf.Log(0.1, 10), "salt": ["none", "NaCl", "KCl"]})


@pytest.fixture(scope="module")
def runs():
    frame = rf.to_frame(rf.design(SPACE, 24, method=rf.Sobol(scramble=True)))
    return frame.assign(cost=1.0 * (frame.salt == "KCl"), rate=np.sin(frame["T"] / 20))


def test_named_outputs_are_held_explained_and_written_out(runs, caplog):
    with caplog.at_level(logging.INFO, "rayfill"):
        design = rf.design(SPACE, 3, initial=runs, response=["rate", "cost"], **SMALL)
    frame = rf.to_frame(design)
    assert list(frame) == ["T", "k", "salt", "rate", "cost"]
    pd.testing.assert_frame_equal(frame.iloc[:24], runs[list(frame)])
    assert frame.iloc[24:, 3:].isna().all(axis=None)
    np.testing.assert_allclose(design.relevance, [[1, 0, 0], [0, 0, 1]], atol=0.01)
    np.testing.assert_array_equal(design.loo_history.sel(n=24), design.loo_error)
    assert design.loo_error.max() < 0.05
    assert "Relevance to rate: T 100%, the rest 0%." in caplog.text


def test_every_form_of_a_response_gives_the_same_design(runs, tmp_path):
    expected = rf.design(SPACE, 3, initial=runs, response="rate", **SMALL)
    runs.to_csv(tmp_path / "runs.csv", index=False)
    y = runs.rate
    forms = [(runs, y), (runs, y.tolist()), (runs, y.values[:, None]), (runs, {"y": y})]
    forms += [(tmp_path / "runs.csv", "RATE"), (expected.isel(n=slice(24)), "rate")]
    for initial, response in forms:
        design = rf.design(SPACE, 3, initial=initial, response=response, **SMALL)
        np.testing.assert_array_equal(design.points, expected.points)


def test_new_runs_fill_the_gaps_of_the_factor_that_matters():
    x = np.random.default_rng(0).random((30, 5))
    x[:, 3] = np.r_[np.linspace(0, 0.4, 15), np.linspace(0.7, 1, 15)]
    design = rf.design(rf.Cube(5), 3, initial=x, response=np.sin(12 * x[:, 3]), **SMALL)
    assert (np.abs(design.points.values[30:, 3] - 0.55) < 0.15).all()


def test_failed_runs_are_not_fitted_nor_tried_again_though_rounded():
    rng = np.random.default_rng(1)
    x = 0.25 + rng.random((30, 2)) / 2
    y = x.sum(axis=1) + 0.05 * rng.normal(size=30)
    options = {"candidates": rng.random((400, 2)), "quadrature": 256}
    first = rf.design(rf.Cube(2), 4, initial=x, response=y, **options)
    tried = first.points.values.round(3)
    tried[:30] = x
    again = rf.design(rf.Cube(2), 4, initial=tried, response=np.r_[y, [np.nan] * 4], **options)
    assert again.loo_error == first.loo_error
    assert cdist(again.points[34:], tried[30:]).min() > 0.01


@pytest.mark.parametrize(
    ("rows", "values", "said"),
    [
        (24, 7.0, "all are the same"),
        (3, [1, 2, 3], "needs 5"),
        (24, np.nan, "0 of 24"),
        (0, 1, "0 of"),
    ],
)
def test_without_a_model_the_design_goes_on_blind(runs, rows, values, said, caplog):
    initial = runs.iloc[:rows].assign(y=values)
    design = rf.design(SPACE, 4, initial=initial, response="y", **SMALL)
    assert said in caplog.text
    assert design.loo_error.isnull().all()
    np.testing.assert_allclose(design.relevance, 1 / 3)
    blind = rf.design(SPACE, 4, initial=initial, method=rf.Kriging(), **SMALL)
    np.testing.assert_array_equal(design.points, blind.points)


def test_words_and_infinities_mark_failures(runs, caplog):
    marked = runs.assign(rate=["failed", np.inf, *runs.rate[2:]])
    design = rf.design(SPACE, 1, initial=marked, response="rate", **SMALL)
    np.testing.assert_array_equal(design.response[:3, 0], [np.nan, np.nan, runs.rate.iloc[2]])
    assert "'failed'" in caplog.text


def test_a_store_holds_the_responses_and_refuses_others(runs, tmp_path):
    options = {"response": "rate", "store": tmp_path / "d.zarr", **SMALL}
    rf.design(SPACE, 2, initial=runs, **options)
    longer = rf.design(SPACE, 5, initial=runs, **options)
    assert_same_design(longer, rf.design(SPACE, 5, initial=runs, **options | {"store": None}))
    assert rf.load(options["store"]).equals(longer)
    with pytest.raises(InputError, match="response"):
        rf.design(SPACE, 5, initial=runs.assign(rate=runs.cost), **options)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"method": rf.Covering()}, "covering method cannot use a response"),
        ({"initial": None, "response": [1.0]}, "give them as initial"),
        ({"response": "rat"}, "did you mean 'rate'"),
        ({"response": "T"}, "is a factor"),
        ({"response": [1, 2]}, "2 rows and initial has 24"),
        ({"response": np.zeros((24, 65))}, "1 to 64"),
        ({"response": np.zeros((24, 2, 2))}, "shape"),
        ({"response": pd.Series(["high"] * 24)}, "must hold numbers"),
        ({"response": pd.Series(["0,5", *range(23)])}, "plain number"),
        ({"initial": [[300, 1, 0]]}, "no names"),
    ],
)
def test_bad_responses_are_refused(runs, options, said):
    with pytest.raises(BAD_INPUT, match=said):
        rf.design(SPACE, 2, **{"initial": runs, "response": "rate"} | options)


def test_results_indexed_in_another_order_than_their_runs_are_refused():
    runs = pd.DataFrame({"x1": [0.1, 0.9, 0.5]}, index=[7, 8, 9])
    results = pd.Series([1.0, 5.0, 9.0], index=[7, 9, 8])
    small = {"initial": runs, "candidates": 32, "quadrature": 32}
    for shuffled in (results, results.to_frame("y")):
        with pytest.raises(ValueError, match="another order"):
            rf.design(rf.Cube(1), 1, response=shuffled, **small)
    matched = rf.design(rf.Cube(1), 1, response=results.loc[runs.index], **small)
    assert matched.response.values[:3, 0].tolist() == [1, 9, 5]


def test_a_list_of_results_may_mark_a_run_as_failed():
    runs = [[0.1], [0.9], [0.5]]
    design = rf.design(
        rf.Cube(1), 1, initial=runs, response=[1, "failed", 5], candidates=32, quadrature=32
    )
    np.testing.assert_array_equal(design.response.values[:3, 0], [1, np.nan, 5])
