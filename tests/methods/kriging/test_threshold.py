import numpy as np
import pytest

import rayfill as rf
from rayfill.cli import main
from rayfill.errors import BAD_INPUT
from tests.cases import assert_same_design

SQUARE = rf.Cube(2)
X = rf.design(SQUARE, 20, method=rf.Sobol(scramble=True)).points.values


def wavy(x):
    return x[:, 0] + 0.1 * np.sin(9 * x[:, 1]) + 0.05 * np.abs(np.sin(7 * x[:, 0]))


def after(method, **options):
    response = {"y": wavy(X), "z": np.cos(9 * X[:, 0])}
    return rf.design(
        SQUARE, 8, method=method, initial=X, response=response, candidates=512, **options
    )


def test_picks_lie_near_the_limit_on_any_shards():
    near = after(rf.Kriging(threshold={"y": 0.8}), engine=rf.Local(1))
    gaps = [np.abs(wavy(d.points.values[20:]) - 0.8).mean() for d in (near, after(rf.Kriging()))]
    assert gaps[0] < 0.1 < gaps[1] / 2
    assert_same_design(after(rf.Kriging(threshold={"y": 0.8}), engine=rf.Local(3)), near)


@pytest.mark.parametrize("limit", [5, 1e300])
def test_a_limit_that_nothing_reaches_still_gives_distinct_picks(limit):
    design = after(rf.Kriging(threshold={"y": limit}))
    assert len(np.unique(design.points, axis=0)) == 28


def test_a_store_keeps_the_threshold(tmp_path):
    def explore(n, **options):
        return rf.explore(lambda run: wavy(np.array([[*run.values()]]))[0], SQUARE, n, **options)

    explore(8, method=rf.Kriging(threshold=0.8), store=tmp_path)
    assert_same_design(explore(10, store=tmp_path), explore(10, method=rf.Kriging(threshold=0.8)))
    with pytest.raises(rf.InputError, match=r"threshold was 0\.8"):
        explore(10, method=rf.Kriging(threshold=0.5), store=tmp_path)


def test_the_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.c_[X, wavy(X), np.cos(9 * X[:, 0])]
    np.savetxt("done.csv", rows, delimiter=",", header="x1,x2,y,z", comments="")
    line = "design --dim 2 -n 8 --initial done.csv --response y,z --threshold y=0.8"
    with pytest.raises(SystemExit, match="0"):
        main([*line.split(), "--candidates", "512", "-o", "d.zarr"])
    assert_same_design(rf.load("d.zarr"), after(rf.Kriging(threshold={"y": 0.8})))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"threshold": 0.8}, "several outputs"),
        ({"threshold": {"Y": 1}}, "did you mean 'y'"),
        ({"threshold": np.nan}, "finite"),
        ({"threshold": {}}, "empty"),
        ({"threshold": 1, "length_scales": 0.3}, "leave out length_scales"),
    ],
)
def test_bad_thresholds_are_refused(settings, said):
    with pytest.raises(BAD_INPUT, match=said):
        after(rf.Kriging(**settings))


def test_a_misspelt_output_stops_an_exploration_and_loses_no_run(caplog):
    result = rf.explore(
        lambda run: {"y": run["x1"]}, SQUARE, 30, method=rf.Kriging(threshold={"Y": 1})
    )
    assert result["response"].count() == result.sizes["n"] == 6
    assert "did you mean 'y'" in caplog.text
