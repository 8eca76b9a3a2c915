import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rayfill as rf
from rayfill.campaign.outputs import run_result
from tests.campaign.solvers import ONE, SOBOL, SQUARE

TIMES = [0.0, 0.5, 2.0]


def explored(simulator, n, store, **options):
    """Also checks that the store holds the same."""
    result = rf.explore(simulator, SQUARE, n, store=store, engine=ONE, **SOBOL, **options)
    xr.testing.assert_identical(rf.load(store), result)
    return result


def rich(run):
    trace = xr.DataArray(run["x1"] * np.array(TIMES), [("t", TIMES)])
    return run | {"y": run["x2"], "trace": trace, "deck": Path("a/b"), "status": f"={run['x1']}"}


def test_words_and_curves_are_kept_resumed_passed_on_and_fitted(tmp_path, caplog):
    explored(rich, 3, tmp_path / "a")
    result = explored(rich, 6, tmp_path / "a")
    assert not [record for record in caplog.records if "name" in record.message]
    x1 = result.points.values[:, 0]
    assert result.output.values.tolist() == ["y"]
    assert result.status.values.tolist() == [f"={x}" for x in x1]
    assert rf.to_frame(result).deck.tolist() == ["a/b"] * 6
    np.testing.assert_array_equal(result.trace.sel(t=2), 2 * x1)
    longer = explored(rich, 2, tmp_path / "b", initial=result)
    xr.testing.assert_equal(
        longer[["trace", "status"]].isel(n=slice(6)), result[["trace", "status"]]
    )
    predicted = rf.fit(longer).predict([[0.3, 0.3]])["trace_mean"]
    np.testing.assert_allclose(predicted[0], 0.3 * np.array(TIMES), atol=0.02)


def test_a_curve_alone_is_a_result(tmp_path):
    assert (explored(lambda run: {"u": [run["x1"], 1]}, 3, tmp_path).failure == "").all()
    rf.explore(pytest.fail, SQUARE, 3, store=tmp_path)


def test_what_fits_no_variable_is_kept_as_text(tmp_path):
    def simulator(run):
        steps = np.arange(2 + 4 * run["x1"])
        return {"y": 1, "steps": steps, "field": np.eye(2), "info": {"a": np.float32(1)}, "z": 1j}

    result = explored(simulator, 2, tmp_path)
    assert result.steps[0].values.tolist() == [0, 1]
    assert json.loads(result.steps_text.values[1])["steps"] == [0, 1, 2, 3]
    assert [result[name].values[0] for name in ("field", "info", "z")] == [
        "[[1.0, 0.0], [0.0, 1.0]]",
        '{"a": 1.0}',
        "1j",
    ]


def test_no_name_harms_the_store(tmp_path):
    names = [
        "points",
        "n",
        "x1",
        "a/b",
        "..",
        "",
        "zarr.json",
        "log-1",
        "__x",
        "A",
        "a",
        "\udc80",
        "w" * 300,
    ]
    curves = {name: xr.DataArray([1, 2], dims=name) for name in ("factor", "t")}
    returned = {"y": 1} | curves | {name: f"word {i}" for i, name in enumerate(names)}
    result = explored(lambda run: returned, 2, tmp_path)
    texts = [v.values[0] for v in result.data_vars.values() if v.dtype == object]
    assert sorted(filter(None, texts)) == sorted(f"word {i}" for i in range(len(names)))
    assert result.t.values.tolist() == result.factor_curve.values.tolist() == [[1, 2]] * 2
    assert result.points.shape == (2, 2)


def test_a_failed_run_keeps_its_words(tmp_path):
    result = explored(lambda run: {"y": run["x1"] or np.nan, "status": "why"}, 2, tmp_path)
    assert result.failure.values[0]
    assert result.status.values[0] == "why"


def test_a_value_too_large_to_keep_stops_it_but_the_numbers_stay(caplog):
    result = rf.explore(lambda run: {"y": 1, "u": np.ones(10**6)}, SQUARE, 4, engine=ONE, **SOBOL)
    assert (result.response.count(), result.attrs["complete"]) == (1, False)
    assert "return the path" in caplog.text


@pytest.mark.parametrize(
    ("value", "kept"),
    [
        (np.datetime64("2020-01-02", "ns"), "2020-01-02"),
        (np.array(["2020-01-02", "2021"], "M8[ns]"), "2020-01-02"),
        ({np.int64(1): np.arange(2000)}, "1234"),
        (xr.Dataset({"a": ("t", np.arange(2000))}), "1234"),
        (SimpleNamespace(field=np.arange(2000)), "1234"),
        (pd.Series(["ok", "slow"], ["mesh", "solve"]), "mesh"),
    ],
)
def test_text_holds_all_of_a_value_and_a_date_is_no_number(value, kept):
    result = run_result({"y": 1, "other": value}, {})
    assert result.numbers == {"y": 1}
    assert kept in result.words["other"]
