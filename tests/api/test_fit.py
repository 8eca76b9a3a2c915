"""`fit`: what it takes, what it refuses, and saving its model."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
import xarray as xr
from scipy import stats

import rayfill as rf

SPACE = rf.Space({"T": (300, 400), "k": rf.Log(0.01, 100), "solvent": ["water", "ethanol"]})


def sobol(domain, count, seed=0):
    return rf.design(domain, count, method=rf.Sobol(scramble=True), seed=seed)


def with_results(runs):
    return runs.assign(y=runs["T"] / 50 + np.log(runs["k"]) * (1 + (runs["solvent"] == "water")))


@pytest.fixture(scope="module")
def done():
    return with_results(rf.to_frame(sobol(SPACE, 20)))


@pytest.fixture(scope="module")
def model(done):
    return rf.fit(done, SPACE, "y")


def test_it_predicts_in_the_users_units(model):
    fresh = with_results(rf.to_frame(sobol(SPACE, 50, seed=1)))
    found = rf.to_frame(model.predict(fresh[["solvent", "k", "T"]]))
    assert list(found) == ["T", "k", "solvent", "y_mean", "y_std", "y_lower", "y_upper"]
    np.testing.assert_allclose(found["y_mean"], fresh["y"], atol=0.02)
    narrow = rf.to_frame(model.predict(fresh, level=0.5))
    assert ((found["y_lower"] < narrow["y_lower"]) & (narrow["y_upper"] < found["y_upper"])).all()


def test_a_prediction_does_not_depend_on_the_other_points(model):
    points = sobol(SPACE, 40_000).points.values
    some = model.predict(points[17_000:17_003])
    np.testing.assert_array_equal(model.predict(points)["std"][17_000:17_003], some["std"])


def test_every_way_to_give_the_same_runs(done, model, tmp_path):
    done.to_csv(tmp_path / "done.csv", index=False)
    design = rf.design(
        SPACE, 2, initial=done, response="y", candidates=64, store=tmp_path / "d.zarr"
    )
    for other in (
        rf.fit(tmp_path / "done.csv", SPACE, "y"),
        rf.fit(pl.from_pandas(done), SPACE, ["y"]),
        rf.fit(sobol(SPACE, 20), response=done["y"]),
        rf.fit(done[::-1], SPACE, {"y": done["y"][::-1]}),
        rf.fit(design),
        rf.fit(tmp_path / "d.zarr"),
    ):
        np.testing.assert_allclose(
            other.predict(done)["mean"], model.predict(done)["mean"], atol=1e-3
        )
    assert design.loo_error.item() == model.validation.loo_error.item()


def test_the_same_on_any_engine(done, model, local_ray):
    for engine in rf.Local(1), rf.Local(3), rf.Ray():
        assert rf.fit(done, SPACE, "y", engine=engine).validation.identical(model.validation)


def test_failed_runs_and_a_constant_output(done, caplog):
    runs = done.assign(y=done["y"].astype(object).where(done.index > 2, "failed"), flat=7.0)
    model = rf.fit(runs, SPACE, ["y", "flat"])
    assert "flat: 20 of 20 runs have a result, and all are the same" in caplog.text
    assert model.validation["mean"].isnull().sum("n").values.tolist() == [2, 0]
    found = model.predict(done[:2])
    np.testing.assert_allclose(found["mean"], np.c_[done["y"][:2], [7, 7]], atol=0.1)
    assert not model.sensitivity()["total"].sel(output="flat").any()
    assert (model.effects()["upper"].sel(output="flat").fillna(7) == 7).all()
    assert model.exceedance(6, "flat")["lower"] == model.optimum("flat")["mean"] / 7 == 1


def test_without_a_domain_the_runs_ranges_are_taken_unless_they_are_tied(done, caplog):
    model = rf.fit(done.assign(id=[f"run {i}" for i in range(20)]), response="y")
    assert "the factors are T, k, solvent, each free" in caplog.text
    assert model.optimum()["setting"].values.tolist() == [done["T"].min(), done["k"].min(), "water"]
    assert "correlation_ratio" not in rf.fit(done, response=done["y"]).sensitivity()
    shares = np.random.default_rng(0).dirichlet([1, 1, 1], 20)
    assert rf.fit(shares, response=shares[:, 0]).sensitivity()["total"].isnull().all()


def test_points_outside_the_runs_get_a_note_and_others_none(done, model, caplog):
    model.predict(sobol(SPACE, 500, seed=2))
    assert not caplog.text
    model.predict(done.assign(T=done["T"].where(done.index != 4, 420)))
    assert "row 3 (counting from 0), outside the runs' ranges of T (1 of 20 points)" in caplog.text
    found = model.predict(done.assign(solvent="oil"))
    assert "ranges of solvent" in caplog.text
    assert (found["std"] > 100 * model.predict(done)["std"]).all()
    rf.fit(done[done["T"] < 350], SPACE, "y").predict(done)
    assert "9 of 20 points" in caplog.text


DOMAINS = {
    "ball": lambda: rf.Ball([0, 0, 0], 2),
    "simplex": lambda: rf.Simplex(3),
    "polygon": lambda: rf.Polygon(shapely.box(0, 0, 3, 5) - shapely.box(1, 1, 2, 5), "geodesic"),
    "region": lambda: rf.Region(lambda x: x[:, 0] < x[:, 1], [0, 0], [1, 1]),
    "table": lambda: rf.Table(np.random.default_rng(0).random((300, 3)) + 1, distance="cosine"),
    "own law": lambda: rf.Space({"a": stats.rv_histogram(([1, 3], [0, 1, 2])), "b": (0, 1)}),
    "branches": lambda: rf.Space(
        {
            "a": rf.Integer(1, 9),
            "m": ["p", "q"],
            "k": rf.When('m == "q"', [1, 2, 10]),
            "s": rf.Ordered(["lo", "hi"]),
        },
        ['a > 1 or s == "lo"'],
    ),
}


@pytest.mark.parametrize("kind", DOMAINS)
def test_any_domain_is_fitted_saved_and_answered(kind, tmp_path):
    domain = DOMAINS[kind]()
    points = rf.design(domain, 60, method=rf.CoffeeHouse(np.inf)).points.values
    model = rf.fit(points[:14], domain, points[:14, 0], store=tmp_path)
    loaded = rf.Model.load(tmp_path)
    np.testing.assert_allclose(model.predict(points)["mean"][:, 0], points[:, 0], atol=0.02)
    assert loaded.predict(points).identical(model.predict(points))
    assert loaded.sensitivity().identical(model.sensitivity())
    assert loaded.validation.identical(model.validation)
    best, effect = (
        model.optimum(maximize=True),
        loaded.effects().isel(output=0, factor=0).dropna("level"),
    )
    assert domain.contains(best.points.values).all()
    assert best["mean"] >= points[:, 0].max() - 0.02
    assert loaded.optimum(maximize=True)["mean"] == pytest.approx(best["mean"].item(), abs=0.1)
    np.testing.assert_allclose(effect["mean"], effect["value"], atol=0.03)


def test_it_predicts_the_same_in_another_process(done, model, tmp_path):
    model.save(tmp_path / "m.zarr")
    done.to_pickle(tmp_path / "done.pickle")
    code = (
        "import pandas, rayfill; model = rayfill.Model.load('m.zarr');"
        "print(model.predict(pandas.read_pickle('done.pickle')[::3])['upper'].values.tolist())"
    )
    said = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert said.stdout.strip() == str(model.predict(done[::3])["upper"].values.tolist()), (
        said.stderr
    )
    assert pickle.loads(pickle.dumps(model)).predict(done).identical(model.predict(done))
    assert all(x.dtype != object for x in xr.open_zarr(tmp_path / "m.zarr").data_vars.values())


def test_a_store_is_reused_and_never_overwritten(done, model, tmp_path):
    counts = []
    for _ in range(2):
        rf.fit(done, SPACE, "y", store=tmp_path / "m.zarr", progress=counts.append)
        model.save(tmp_path / "m.zarr")
    assert counts == [1, 2, 3, 4, 5, 6]
    with pytest.raises(rf.InputError, match="different settings"):
        rf.fit(done.assign(y=-done["y"]), SPACE, "y", store=tmp_path / "m.zarr")
    rf.design(SPACE, 2, store=tmp_path / "d.zarr")
    with pytest.raises(rf.InputError, match="it is a design, not a model"):
        model.save(tmp_path / "d.zarr")
    with pytest.raises(rf.InputError, match="holds a design"):
        rf.Model.load(tmp_path / "d.zarr")


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda done, model: rf.fit(done, SPACE), "no results to fit"),
        (lambda done, model: rf.fit(done, SPACE, "yeld"), "yeld"),
        (lambda done, model: rf.fit(done[:4], SPACE, "y"), "4 distinct points"),
        (lambda done, model: rf.fit(done, SPACE, np.full(20, np.nan)), "0 distinct points"),
        (lambda done, model: rf.fit(done, SPACE, np.ones(19)), "19 rows"),
        (lambda done, model: rf.fit(sobol(SPACE, 4001), response=np.ones(4001)), "5 to 4,000"),
        (lambda done, model: rf.fit(np.eye(201), rf.Cube(201), np.ones(201)), "at most 200"),
        (lambda done, model: model.predict(done.assign(k=0)), "must be positive"),
        (lambda done, model: model.predict(done[["T", "k"]]), "solvent"),
        (lambda done, model: model.predict(done, level=95), "below 1"),
        (lambda done, model: model.exceedance(np.nan), "finite"),
        (lambda done, model: model.optimum("z"), "no output 'z'"),
    ],
)
def test_bad_input_is_refused(done, model, call, said):
    with pytest.raises(rf.InputError, match=said):
        call(done, model)


TIME = np.linspace(0, 5, 1000)


def decay(x):
    return (1 + x[:, :1]) * np.exp(-(0.5 + x[:, 1:2]) * TIME)


@pytest.fixture(scope="module")
def curves():
    x = sobol(rf.Cube(3), 24).points.values
    series = xr.DataArray(decay(x), {"time": TIME}, ("n", "time"))
    return rf.fit(x, rf.Cube(3), {"p": series, "peak": 1 + x[:, 0]})


def test_curves_are_predicted_with_bands(curves, tmp_path):
    x = np.random.default_rng(0).random((100, 3))
    found = curves.predict(x)
    assert (found["p_mean"].dims, found["mean"].shape) == (("n", "time"), (100, 1))
    assert np.abs(found["p_mean"] - decay(x)).mean() < 1e-3
    assert ((found["p_lower"] <= decay(x)) & (decay(x) <= found["p_upper"])).mean() > 0.85
    assert (found["p_upper"] - found["p_lower"]).mean() < 0.01
    assert curves.validation["p_loo_error"] < 0.02
    curves.save(tmp_path)
    assert rf.Model.load(tmp_path).predict(x).identical(found)
    with pytest.raises(rf.InputError, match="is a curve"):
        curves.optimum("p")


def test_indices_along_a_curve(curves):
    t = TIME[1:]
    first, second = ((np.exp(-0.5 * k * t) - np.exp(-1.5 * k * t)) / (k * t) for k in (1, 2))
    variance = 7 / 3 * second - 2.25 * first**2
    found = curves.sensitivity().isel(time=slice(1, None))
    np.testing.assert_allclose(found["p_first_order"][0], first**2 / 12 / variance, atol=0.01)
    np.testing.assert_allclose(found["p_total"][0], second / 12 / variance, atol=0.01)
    assert found["p_total"][2].max() < 1e-3
    effect = curves.effects().sel(factor="x1").isel(time=100)
    np.testing.assert_allclose(effect["p_mean"], (1 + effect["value"]) * first[99], atol=0.01)


def test_every_way_to_give_curves(caplog):
    x = sobol(rf.Cube(1), 8).points.values
    values = np.sin(TIME[::100]) * x
    frame = pd.DataFrame(
        {"x1": x[:, 0], "p": [None, *values[1:]]}, pd.Index(list("abcdefgh"), name="id")
    )
    values[0, 3] = np.nan
    design = sobol(rf.Cube(1), 8).assign(p=(("n", "time"), values))
    for arguments in (
        (x, rf.Cube(1), {"p": values}),
        (frame, rf.Cube(1), "p"),
        (frame, None, "p"),
        (frame[["x1"]], rf.Cube(1), {"p": frame["p"][::-1]}),
        (design,),
    ):
        found = rf.fit(*arguments).predict([[0.5]])["p_mean"][0]
        np.testing.assert_allclose(found, np.sin(TIME[::100]) / 2, atol=1e-3)
    assert "has gaps in row 0" in caplog.text
    with pytest.raises(rf.InputError, match="other positions in row 7"):
        rf.fit(x, rf.Cube(1), {"p": [*values[:7], values[7, 1:]]})


def test_a_domain_that_a_result_cannot_hold_is_asked_for(model, tmp_path):
    design = rf.design(DOMAINS["region"](), 8)
    with pytest.raises(rf.InputError, match="give domain="):
        rf.fit(design, response=np.arange(8))
    model.save(tmp_path / "m.zarr")
    with pytest.raises(rf.InputError, match="a model already"):
        rf.fit(tmp_path / "m.zarr")


def test_numbers_between_listed_levels_and_a_dict_of_columns():
    space = rf.Space({"c": [1, 2, 5, 10], "x": (0, 1)})
    runs = rf.to_frame(sobol(space, 12))
    model = rf.fit(runs, space, runs["c"].astype(float) + runs["x"])
    found = rf.to_frame(model.predict({"c": [3, 5], "x": [0.5, 0.25]}))
    np.testing.assert_allclose(found["response_mean"], [3.5, 5.25], atol=0.02)
    assert found["c"].tolist() == [3, 5]


def test_a_loaded_model_knows_its_conditions_without_its_distribution(tmp_path):
    law = stats.rv_histogram(([1, 3], [0, 1, 2]))
    space = rf.Space({"x": law, "s": ["a", "b"], "z": rf.When('s == "b"', (0, 1))})
    runs = rf.to_frame(sobol(space, 16))
    model = rf.fit(runs, space, runs["x"] + 5 * runs["z"].fillna(0), store=tmp_path)
    point = {"s": "a", "x": 0.2, "z": 0.9}
    assert rf.Model.load(tmp_path).predict(point).identical(model.predict(point))


def test_the_order_in_which_labels_first_come_changes_nothing(done):
    noisy = done.assign(y=done["y"] + np.random.default_rng(0).normal(size=20))
    first, second = (
        rf.fit(noisy.sort_values("solvent", ascending=up), response="y") for up in (True, False)
    )
    assert first.validation["loo_error"] == second.validation["loo_error"]


def test_extrapolation_is_noted_for_each_output_for_averages_and_off_a_mixture(caplog):
    x = sobol(rf.Cube(2), 20).points.values
    model = rf.fit(x, rf.Cube(2), {"y": np.where(x[:, 0] < 0.5, x[:, 0], np.nan), "z": x[:, 0]})
    model.optimum("z", maximize=True), model.exceedance(0.5, "z")
    assert not caplog.text
    model.optimum("y", maximize=True), model.sensitivity()
    assert "extrapolates for the highest y" in caplog.text
    assert "of the domain lies outside the runs' ranges of x1" in caplog.text
    shares = np.vstack([np.eye(3), (1 - np.eye(3)) / 2, np.full(3, 0.333)])
    model = rf.fit(shares, response=shares[:, 0])
    assert "correlation_ratio" in model.sensitivity()
    model.predict([[0.2, 0.3, 0.5]])
    assert "plane" not in caplog.text
    model.predict([[0.5, 0.5, 0.5]])
    assert "outside the runs' plane" in caplog.text


def test_a_column_is_never_overwritten():
    x = np.linspace(0, 1, 8)
    model = rf.fit(x[:, None], rf.Cube(1), {"y": x, "y_std": x**2})
    with pytest.raises(rf.InputError, match="Two columns"):
        rf.to_frame(model.validation)


def test_a_curves_small_end_has_indices_of_its_own_and_a_moving_peak_gets_a_note(caplog):
    x, t = sobol(rf.Cube(2), 24).points.values, np.linspace(0, 1, 100)
    model = rf.fit(x, rf.Cube(2), {"p": 1e3 * np.exp(-12 * t) * (1 + x[:, :1]) + x[:, 1:] / 2})
    np.testing.assert_allclose(model.sensitivity()["p_first_order"][:, -1], [0, 1], atol=0.01)
    assert not caplog.text
    rf.fit(x[:10], rf.Cube(2), {"p": np.exp(-(((t - x[:10, :1]) / 0.03) ** 2))})
    assert "its bands may miss sharp features" in caplog.text


def test_a_curves_axis_is_stored_and_is_a_setting(tmp_path):
    x = np.linspace(0, 1, 6)[:, None]
    days = pd.date_range("2030-01-01", periods=3, tz="Europe/Paris")
    rf.fit(x, rf.Cube(1), {"p": pd.DataFrame(x * [1, 2, 3], columns=days)}, store=tmp_path)
    found = rf.Model.load(tmp_path).predict(x)["p_index"].values
    assert found[0] == np.datetime64("2029-12-31T23:00")
    with pytest.raises(rf.InputError, match=r"axes\.p"):
        rf.fit(
            x, rf.Cube(1), {"p": pd.DataFrame(x * [1, 2, 3], columns=[1, "b", 3])}, store=tmp_path
        )
