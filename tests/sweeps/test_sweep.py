import math
import os
import threading
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rayfill as rf
from rayfill.errors import BAD_INPUT, InputError
from rayfill.io.study_results import one_run
from rayfill.sweeps import schedule, sweep
from rayfill.sweeps.runs import RunPlan
from rayfill.work import Demand
from tests import oracle
from tests.cases import hurry_refine

SMALL = {"dim": 2, "n": 6, "candidates": 64, "quadrature": 128, "test_points": 256}
SETS = {"candidates": 64, "quadrature": 128}
ONE = rf.Local(threads=1)


def run(engine=ONE, store=None, **study):
    return rf.sweep(SMALL | study, store=store, engine=engine)


def assert_is_the_single_call(selected, domain, made, rtol=0, **measures):
    report = rf.evaluate(made, domain, **{"test_points": 256} | measures)
    selected = one_run(selected)
    for single in (made, report):
        for name in single.data_vars:
            if not (rtol and name == "evaluations"):  # it depends on the shards
                actual = selected[name].sel(n=single["n"])
                np.testing.assert_allclose(actual, single[name], rtol=rtol, err_msg=name)


def test_lists_become_dimensions_and_each_run_is_the_single_call():
    results = run(dim=3, q=[5, 10], seed=[0, 1, 2], engine=rf.Local(threads=2))
    assert results["points"].dims == ("q", "seed", "n", "factor")
    assert results["covering_radius"].dims == ("q", "seed", "n")
    assert results["done"].dims == ("q", "seed")
    assert results["done"].all()
    assert results.attrs["complete"]
    for q in (5, 10):
        for seed in range(3):
            made = rf.design(rf.Cube(3), 6, method=rf.Covering(q), seed=seed, engine=ONE, **SETS)
            assert_is_the_single_call(results.sel(q=q, seed=seed), rf.Cube(3), made)


def test_picks_are_those_of_the_papers_authors():
    cases = [oracle.CASES["covering"][name] for name in ("square_half", "square_rstar")]
    points = oracle.sobol(2048, 2)
    results = run(n=17, q=5, B=[case["B"] for case in cases], candidates=points, quadrature=points)
    assert results["index"].values.tolist() == [case["index"][:17] for case in cases]


def test_methods_side_by_side_get_only_their_own_settings(caplog):
    listed = ["sobol", {"name": "coffee-house", "beta": "inf"}, "covering", rf.Covering(q=3)]
    results = run(method=listed, q=[5, 20])
    methods = {
        "sobol": (rf.Sobol(), {}),
        "coffee-house beta=inf": (rf.CoffeeHouse(math.inf), {"candidates": 64}),
        "covering": (rf.Covering(20), SETS),
        "covering q=3": (rf.Covering(3), SETS),
    }
    assert list(results["method"].values) == list(methods)
    for label, (method, sets) in methods.items():
        made = rf.design(rf.Cube(2), 6, method=method, engine=ONE, **sets)
        assert_is_the_single_call(results.sel({"method": label, "q": 20}), rf.Cube(2), made)
    assert results["gain"].sel({"method": "sobol"}).isnull().all()
    assert not caplog.records


def test_runs_that_a_setting_does_not_change_are_made_once(monkeypatch):
    cells, attempt = [], sweep._attempt
    monkeypatch.setattr(sweep, "_attempt", lambda *args: cells.append(args[-1]) or attempt(*args))
    assert run(method=["halton", "covering"], q=[1, 2, 3])["done"].all()
    assert sorted(cells) == [(0, 0), (1, 0), (1, 1), (1, 2)]


def test_lists_over_dim_and_n_are_padded():
    results = run(dim=[1, 3], n=[4, 7], sizes=[2, 6])
    assert results["points"].dims == ("dim", "n_max", "n", "factor")
    small = results.sel(dim=1, n_max=4)
    assert small["points"].notnull().sum() == 4
    assert (small["index"][4:] == -1).all()
    assert small["covering_radius"].dropna("n")["n"].values.tolist() == [2]
    made = rf.design(rf.Cube(1), 4, engine=ONE, **SETS)
    assert_is_the_single_call(small, rf.Cube(1), made, sizes=[2])
    assert run(dim=[2, 3], n="2d")["points"].notnull().any("factor").sum("n").values.tolist() == [
        4,
        6,
    ]


def test_a_selected_run_is_a_design():
    space = rf.Space({"T": (300, 400), "solvent": ["water", "ethanol"]})
    done = pd.DataFrame({"T": [310.0], "solvent": ["acetone"]})
    selected = run(dim=None, domain=space, initial=done, seed=[0, 1]).sel(seed=1)
    made = rf.design(space, 6, initial=done, seed=1, engine=ONE, **SETS)
    pd.testing.assert_frame_equal(rf.to_frame(selected), rf.to_frame(made))
    again = rf.evaluate(selected, space, test_points=256)
    np.testing.assert_array_equal(again["covering_radius"], selected["covering_radius"])


def test_settings_of_evaluate_are_apart_from_those_of_the_design():
    given = {"alpha": 0.5, "certify": False, "radii": [0.1, 0.3]}
    results = run(q=4, quantization_q=2, spacing_beta=3, test_seed=[0, 5], seed=2, **given)
    made = rf.design(rf.Cube(2), 6, method=rf.Covering(4), seed=2, engine=ONE, **SETS)
    selected = results.sel(test_seed=5)
    assert_is_the_single_call(selected, rf.Cube(2), made, q=2, beta=3, seed=5, **given)


def test_refined_runs_beside_plain_ones(monkeypatch):
    hurry_refine(monkeypatch, steps=40)
    results = run(n=2, refine=[False, True], n_min=2, effort=0.2, seed=1)
    made = rf.design(rf.Cube(2), 2, seed=1, engine=ONE, **SETS)
    assert_is_the_single_call(results.sel(refine=False), rf.Cube(2), made)
    better = rf.refine(made, rf.Cube(2), n_min=2, effort=0.2, seed=1)
    assert_is_the_single_call(results.sel(refine=True), rf.Cube(2), better)
    assert results["covering_radius"][1, -1] == pytest.approx(5**0.5 / 4, rel=0.01)


def test_an_effort_implies_refining_and_is_checked_before_any_run():
    with pytest.raises(InputError, match="effort=0, but"):
        run(n=2, effort=[1, 0])


def test_a_first_point_counts_in_n():
    results = run(first=[7, [0.25, 0.125]])
    candidates = oracle.sobol(64, 2)
    for i, point in enumerate([candidates[7], [0.25, 0.125]]):
        made = rf.design(rf.Cube(2), 5, initial=[point], **SETS)
        np.testing.assert_array_equal(results["points"][i], made["points"])
    assert results["index"][:, 0].values.tolist() == [7, -1]
    assert not results["given"].any()


def test_a_first_row_of_a_table_keeps_its_number():
    rows = np.random.default_rng(0).random((30, 2))
    results = rf.sweep({"table": rows, "n": 30, "first": [3, 29]}, store=None)
    for selected in (results.sel(first=3), results.sel(first=29)):
        assert sorted(selected["index"].values) == list(range(30))
        np.testing.assert_array_equal(selected["points"], rows[selected["index"]])
    assert results["index"][0, 0] != results["index"][1, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"q": [5, -3]}, r"In the run q=-3: q=-3"),
        ({"seed": [0, -1]}, r"seed=-1"),
        ({"seed": [0, 1.5]}, r"whole number"),
        ({"n": [5, 65]}, "only 64 distinct"),
        ({"n": "default"}, "n=None"),
        ({"alpha": [0.5, 2]}, "alpha=2"),
        ({"certify": "yes"}, "certify='yes'"),
        ({"test_points": 0}, "test_points=0"),
        ({"test_points": [[2.0, 2.0]]}, "outside the domain"),
        ({"initial": [[0.5, 0.5, 0.5]]}, "dimension 2"),
        ({"first": [0, 64]}, "first=64"),
        ({"first": [0.5, 0.25]}, "write points as rows"),
        ({"first": [[0.5, 7]]}, "must lie in the domain"),
        ({"first": [[0.5, 0.25]], "initial": [[0.5, 0.25]]}, "initial has that already"),
        ({"first": 1, "n": 1}, "at least 2"),
        ({"sizes": [3, 7]}, "sizes includes 7"),
        ({"n": [2, 6], "sizes": 5}, "above the design's 2 points"),
        ({"n_min": 7}, "n_min=7"),
        ({"refine": False, "effort": -5}, "effort=-5"),
        ({"method": "coffee-house", "quadrature": None, "beta": "big"}, "beta='big'"),
        (
            {"dim": 300, "n": 200_000, "method": "sobol", "seed": "0..999"} | dict.fromkeys(SETS),
            "hold",
        ),
    ],
)
def test_a_bad_run_stops_the_study_before_anything_is_written(tmp_path, change, message):
    with pytest.raises(BAD_INPUT, match=message):
        run(store=tmp_path / "out.zarr", **change)
    assert not list(tmp_path.iterdir())


def test_factors_that_share_a_name_must_share_their_labels():
    spaces = [rf.Space({"x": (0, 1), "c": labels}) for labels in (["a", "b"], ["b", "c"])]
    with pytest.raises(InputError, match="'c' has the labels"):
        run(dim=None, domain=spaces)


def faulty(fault):
    """Sobol' points, after `fault(seed)`. Defined here, so that workers are sent the class."""

    @dataclass(frozen=True)
    class Faulty(rf.Sobol):
        def steps(self, problem, done, host):
            fault(problem.seed)
            return super().steps(problem, done, host)

    return {"method": Faulty(scramble=True), "candidates": None, "quadrature": None}


def test_a_failed_run_is_recorded_and_retried(tmp_path, caplog):
    broken, tried = {1}, []

    def fault(seed):
        tried.append(seed)
        if seed in broken:
            raise RuntimeError("no luck ☃")

    study, store = faulty(fault) | {"seed": [0, 1, 2]}, tmp_path / "out.zarr"
    results = run(store=store, **study)
    assert results["done"].values.tolist() == [True, False, True]
    assert results["error"].values.tolist() == ["", "RuntimeError: no luck ☃", ""]
    assert results["points"].sel(seed=1).isnull().all()
    assert "1 of 3 runs failed" in caplog.text
    with pytest.warns(UserWarning, match="unfinished study"):
        xr.testing.assert_identical(rf.load(store), results)
    broken.clear()
    tried.clear()
    retried = run(store=store, **study)
    assert tried == [1]
    xr.testing.assert_identical(retried, run(**study))
    xr.testing.assert_identical(rf.load(store), retried)


def outline(seconds, rows=1000):
    return RunPlan(1, (), {}, Demand(rows, 100, seconds=seconds), seconds, {}, {}, {})


@pytest.mark.parametrize(
    ("seconds", "sharded"),
    [([600, 600], [0, 1]), ([600] * 8, []), ([1, 1], []), ([1] * 50 + [600], [50])],
)
def test_long_runs_are_sharded_when_they_would_leave_cores_idle(seconds, sharded):
    work = schedule.schedule({(i,): outline(s) for i, s in enumerate(seconds)}, rf.Local(8))
    assert work.sharded == [(i,) for i in sharded]
    assert len(work.tasks) == len(seconds) - len(sharded)


def test_more_threads_shorten_the_estimate_of_long_runs_but_not_of_tiny_ones():
    def gain(seconds):
        runs = {(i,): outline(seconds) for i in range(64)}
        few, many = (schedule.schedule(runs, rf.Local(threads)).seconds for threads in (2, 8))
        return few / many

    assert (gain(2.0), gain(0.03)) == (4, 1)


def test_a_run_too_large_for_a_worker_is_done_from_the_driver_on_shards(monkeypatch):
    hosted, host = [], rf.Local.host

    def spy(self, build, layout):
        hosted.append((layout.shards, threading.current_thread() is threading.main_thread()))
        return host(self, build, layout)

    monkeypatch.setattr(rf.Local, "host", spy)
    results = run(quadrature=[128, 16384], engine=rf.Local(threads=2, memory="500kB"))
    assert hosted[0] == (1, False)
    assert hosted[1][0] > 2
    assert hosted[1][1]
    made = rf.design(rf.Cube(2), 6, candidates=64, quadrature=16384)
    assert_is_the_single_call(results.sel(quadrature=16384), rf.Cube(2), made, rtol=1e-9)


def test_ray_does_tasks_and_sharded_runs_with_the_same_result(local_ray, tmp_path):
    study = {"quadrature": [128, 256, 6000]}
    results = run(rf.Ray(memory="500kB"), tmp_path / "out.zarr", **study)
    expected = run(**study)
    xr.testing.assert_identical(results.isel(quadrature=[0, 1]), expected.isel(quadrature=[0, 1]))
    xr.testing.assert_allclose(*(r.drop_vars(["evaluations"]) for r in (results, expected)))
    xr.testing.assert_identical(rf.load(tmp_path / "out.zarr"), results)


@pytest.mark.slow
def test_a_run_that_kills_its_worker_fails_alone(local_ray):
    results = run(rf.Ray(), seed=[0, 1, 2], **faulty(lambda seed: seed == 1 and os._exit(1)))
    assert results["done"].values.tolist() == [True, False, True]
    assert "worker died" in results["error"].sel(seed=1).item()
