"""Stores written by each released format version still open, whole. Never rewrite them."""

import json
import math
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rayfill as rf
from rayfill.cli import main
from tests import oracle
from tests.cases import assert_same_design, picks

SMALL = {"candidates": 64, "quadrature": 128}
QUICK = {"test_points": 64, "certify": False}
TRIANGLE = rf.Polytope([[-1, 0], [0, -1], [3, 7]], [0, 0, 10])
LEVELS = {"x": (0, 1), "dose": [1, 2, 10]}
ROWS = np.arange(40.0).reshape(20, 2) ** 2 % 17


@pytest.fixture
def version_1(tmp_path):
    for name in ("format-1.zip", "format-1-defaults.zip"):
        with zipfile.ZipFile(Path(__file__).with_name(name)) as archive:
            archive.extractall(tmp_path)
    return tmp_path


def test_a_design_loads_and_extends(version_1):
    case, store = oracle.CASES["covering"]["square_half"], version_1 / "design.zarr"
    saved = rf.load(store)
    assert picks(saved) == case["index"][:5]
    np.testing.assert_array_equal(saved.points, oracle.sobol(2048, 2)[case["index"][:5]])
    candidates, quadrature = oracle.point_sets(case)
    options = {"method": rf.Covering(case["q"], case["B"]), "candidates": candidates}
    longer = rf.design(rf.Cube(2), 20, quadrature=quadrature, store=store, **options)
    assert_same_design(longer.isel(n=slice(5)), saved)
    assert picks(longer) == case["index"]


def test_labels_and_types_come_back(version_1):
    frame = rf.to_frame(rf.load(version_1 / "space.zarr"))
    assert frame.iloc[0].tolist() == [1e-3, 2, "éthanol"]
    assert [dtype.kind for dtype in frame.dtypes] == ["f", "i", "O"]


def test_a_report_a_refined_design_and_a_study_load(version_1):
    report = rf.load(version_1 / "quality.zarr")
    np.testing.assert_allclose(report.covering_radius, [13**0.5 / 4, 5**0.5 / 4])
    refined = rf.load(version_1 / "refined.zarr")
    np.testing.assert_allclose(np.sort(refined.points.values[:, 0]), [0.25, 0.75], atol=1e-3)
    study = rf.load(version_1 / "study.zarr")
    assert study.done.all()
    np.testing.assert_array_equal(study.points.sel({"method": "sobol"}), oracle.sobol(4, 2))


def resumed_study(study, store):
    """The study's results, once its one finished run is seen to be kept."""
    with pytest.warns(UserWarning, match="unfinished"):
        before = rf.load(store)
    after = rf.sweep(study, store=store, engine=rf.Local(1))
    done = before.done.values
    assert done.sum() == 1
    assert after.done.all()
    np.testing.assert_array_equal(after.points.values[done], before.points.values[done])
    xr.testing.assert_equal(rf.load(store), after)
    return after


def test_a_design_in_many_dimensions_keeps_its_spread(version_1):
    whole, store = rf.load(version_1 / "wide-whole.zarr"), version_1 / "wide.zarr"
    with pytest.raises(rf.InputError, match=r"spread was 0\.7 and is now 1"):
        rf.design(rf.Cube(12), 8, spread=1, store=store, **SMALL)
    assert_same_design(rf.design(rf.Cube(12), 8, store=store, **SMALL), whole)
    assert_same_design(rf.design(rf.Cube(12), 8, spread="auto", **SMALL), whole)
    assert rf.load(store).format_version == 3
    assert rf.design(rf.Cube(12), 9, store=store, **SMALL).complete


def test_a_study_in_many_dimensions_keeps_its_spread(version_1):
    study = {"dim": 12, "n": 4, "seed": [0, 1]} | SMALL | QUICK
    results = resumed_study(study, version_1 / "wide-study.zarr")
    xr.testing.assert_equal(results.points, rf.sweep(study | {"spread": "auto"}, store=None).points)
    study["seed"] = [0, 1, 2]
    longer = rf.sweep(study, store=version_1 / "wide-study.zarr")
    xr.testing.assert_equal(longer.points, rf.sweep(study | {"spread": "auto"}, store=None).points)


def test_a_study_grows_as_it_is_upgraded(version_1):
    study = {"domain": TRIANGLE, "n": 4, "q": [2, 5, 10], "initial": [[0.5, 0.5]]} | SMALL | QUICK
    counts, store = [], version_1 / "polytope-study.zarr"
    results = rf.sweep(study, store=store, progress=counts.append)
    assert counts == [2, 3]
    xr.testing.assert_allclose(results.points, rf.sweep(study, store=None).points)
    assert rf.load(store).format_version == 3


def test_a_run_that_two_writers_damaged_is_not_done(version_1):
    shutil.rmtree(version_1 / "study.zarr" / "points" / "c")
    with pytest.warns(UserWarning, match="unfinished"):
        study = rf.load(version_1 / "study.zarr")
    assert not study.complete
    assert not study.done.any()


def test_the_command_that_refined_a_design_finds_it(version_1, capsys):
    command = "design --dim 11 -n 2 --candidates 64 --quadrature 64 --refine -o"
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), str(version_1 / "wide-refined.zarr")])
    assert "from 1.658 to 1.658" in capsys.readouterr().err


@pytest.mark.parametrize("bits", [0, 1, -7])
def test_a_study_resumes_where_the_diameter_rounds_otherwise(version_1, monkeypatch, bits):
    moved = TRIANGLE.diameter + bits * math.ulp(TRIANGLE.diameter)
    monkeypatch.setattr(rf.Polytope, "diameter", moved)
    study = {"domain": TRIANGLE, "n": 4, "q": [5, 10], "initial": [[0.5, 0.5]]} | SMALL | QUICK
    store = version_1 / "polytope-study.zarr"
    with pytest.raises(rf.InputError, match="points differ from those now given as initial"):
        rf.sweep(study | {"initial": [[0.5, 0.25]]}, store=store)
    with pytest.raises(rf.InputError, match=r"study\.n was 4 and is now 5"):
        rf.sweep(study | {"n": 5}, store=store)
    resumed_study(study, store)


def test_coffee_house_extends_with_its_first_beta(version_1):
    longer = rf.design(
        rf.Cube(2), 9, method=rf.CoffeeHouse(), store=version_1 / "coffee-house.zarr"
    )
    method = rf.CoffeeHouse(rf.CoffeeHouse.beta_star(4, 2))
    assert_same_design(longer, rf.design(rf.Cube(2), 9, method=method))


def test_a_list_of_numbers_keeps_its_meaning(version_1):
    space, saved = rf.Space(LEVELS), rf.load(version_1 / "levels.zarr")
    longer = rf.design(space, 6, store=version_1 / "levels.zarr", **SMALL)
    assert_same_design(longer.isel(n=slice(4)), saved)
    report = rf.load(store := version_1 / "levels-report.zarr")
    xr.testing.assert_identical(rf.evaluate(saved, space, store=store, **QUICK), report)
    study = {"space": space, "n": 4, "seed": [0, 1]} | SMALL | QUICK
    resumed_study(study, version_1 / "levels-study.zarr")


def test_a_table_and_its_study_resume(version_1):
    table = rf.Table(ROWS)
    assert_same_design(rf.design(table, 6, store=version_1 / "table.zarr"), rf.design(table, 6))
    study = {"table": table, "n": 4, "method": ["covering", "coffee-house", "relaxed", "sobol"]}
    resumed_study(study, version_1 / "table-study.zarr")


@pytest.mark.parametrize("change", [{"kind": None}, {"complete": None}, {"settings": "{"}])
def test_edited_attributes_are_called_damage(tmp_path, change):
    rf.design(rf.Cube(2), 2, store=tmp_path, **SMALL)
    root = json.loads((tmp_path / "zarr.json").read_text())
    root["attributes"] = {k: v for k, v in (root["attributes"] | change).items() if v is not None}
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(rf.InputError, match="is damaged"):
        rf.load(tmp_path)
    with pytest.raises(rf.InputError, match="is damaged"):
        rf.design(rf.Cube(2), 3, store=tmp_path, **SMALL)


@pytest.fixture
def version_2(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-2.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_an_exploration_of_version_2_loads_and_goes_on(version_2):
    def simulator(run):
        calls.append(run)
        return {"cost": run["T"] + (run["depth"] or 0)}

    calls, store = [], version_2 / "exploration.zarr"
    saved = rf.load(store)
    frame = rf.to_frame(saved)
    assert saved.attrs["format_version"] == 2
    assert (frame.depth.isna() == (frame.model == "line")).all()
    assert saved.failure.values.tolist() == ["", "OSError: no licence"] + [""] * 6
    expected = (frame["T"] + frame.depth.fillna(0)).where(saved.failure.values == "")
    np.testing.assert_array_equal(frame.cost, expected)
    depth = rf.When('model == "tree"', rf.Integer(1, 4))
    space = rf.Space({"T": [20, 25, 40], "model": ["line", "tree"], "depth": depth})
    longer = rf.explore(simulator, space, 10, store=store)
    assert len(calls) == 2
    np.testing.assert_array_equal(longer.response[:8], saved.response)


def test_the_other_kinds_of_version_2_load(version_2):
    design = rf.load(version_2 / "design.zarr")
    np.testing.assert_array_equal(design.response[:6, 0], oracle.sobol(6, 2)[:, 1])
    np.testing.assert_allclose(design.relevance, [[0, 1]], atol=0.01)
    report = rf.load(version_2 / "quality.zarr")
    np.testing.assert_allclose(report.covering_radius, [13**0.5 / 4, 5**0.5 / 4])
    refined = rf.load(version_2 / "refined.zarr")
    np.testing.assert_allclose(np.sort(refined.points.values[:, 0]), [0.25, 0.75], atol=1e-3)
    study = {"dim": 2, "n": 4, "method": ["sobol", "halton"], **QUICK}
    results = rf.load(version_2 / "study.zarr")
    xr.testing.assert_equal(rf.sweep(study, store=version_2 / "study.zarr"), results)
    np.testing.assert_array_equal(results.points.sel({"method": "sobol"}), oracle.sobol(4, 2))


@pytest.fixture
def version_3(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-3.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_a_killed_exploration_of_version_3_goes_on_from_its_log(version_3):
    calls, store = [], version_3 / "exploration.zarr"
    assert list(store.glob("log-*"))
    result = rf.explore(lambda run: calls.append(run) or run["x1"], rf.Cube(2), 6, store=store)
    assert len(calls) == 2
    np.testing.assert_array_equal(result.response[:, 0], result.points[:, 0])


def test_a_design_and_a_model_of_version_3_load(version_3):
    longer = rf.design(rf.Cube(2), 6, store=version_3 / "design.zarr")
    assert_same_design(longer, rf.design(rf.Cube(2), 6, **SMALL))
    found = rf.Model.load(version_3 / "model.zarr").predict({"T": 30, "salt": "b"})
    np.testing.assert_allclose(found["mean"], [[np.log(30) + 1]], atol=0.01)
    np.testing.assert_allclose(found["p_mean"], [[30, 60, 90]], atol=0.1)
    assert found["upper"].item() == pytest.approx(4.40119741, rel=1e-7)


def test_a_campaign_and_a_model_of_where_runs_fail_of_version_3(version_3):
    campaign = rf.Campaign(rf.Cube(2), store=version_3 / "campaign.zarr")
    assert campaign.pending.index.tolist() == [10]
    result = campaign.result.isel(n=[1, 2, 5])
    np.testing.assert_array_equal(result.u[:2], result.points[:2])
    assert [*result.status.values, result.failure.values[2]] == ["ok", "ok", "", "failed"]
    chances = (
        rf.Model.load(version_3 / "classified.zarr").predict([[0.1, 0.5], [0.95, 0.9]]).success
    )
    np.testing.assert_allclose(chances, [0.98351409, 0.1118071], rtol=1e-6)
