import math
import os
import threading
import time

import numpy as np
import pytest
import shapely
from scipy import stats

import rayfill as rf
from rayfill.errors import BAD_INPUT, InputError

ONE = rf.Local(threads=1)
SQUARE = rf.Cube(2)
pytestmark = pytest.mark.usefixtures("few_candidates")


def wave(run):
    return math.sin(4 * run["x1"]) + run["x2"] ** 2


class Counting:
    def __init__(self, stop_at=None):
        self.runs, self.stop_at = [], stop_at

    def __call__(self, run):
        if len(self.runs) == self.stop_at:
            raise KeyboardInterrupt
        self.runs.append(run)
        return wave(run)


def assert_same(a, b):
    for name in ("points", "response", "failure", "loo_history", "loo_error", "relevance"):
        np.testing.assert_array_equal(a[name], b[name], err_msg=name)


def test_it_is_the_loop_of_design_and_runs_get_labels():
    space = rf.Space({"T": (300, 400), "n": rf.Integer(1, 9), "salt": ["NaCl", "KCl"]})
    seen = []

    def simulator(run):
        seen.append(run)
        return {"rate": run["T"] ** 2 / run["n"], "cost": np.float32(run["salt"] == "KCl")}

    result = rf.explore(simulator, space, 10, engine=ONE)
    frame = rf.to_frame(result)
    assert seen == frame[["T", "n", "salt"]].to_dict("records")
    assert [type(value) for value in seen[0].values()] == [float, int, str]
    np.testing.assert_array_equal(frame.rate, frame["T"] ** 2 / frame.n)
    np.testing.assert_array_equal(
        result.points[:8], rf.design(space, 8, method=rf.Kriging()).points
    )
    by_hand = rf.design(space, 2, initial=frame[:8], response=["rate", "cost"])
    np.testing.assert_array_equal(result.points, by_hand.points)
    np.testing.assert_array_equal(result.loo_history.sel(n=8), by_hand.loo_error)


def test_the_order_in_which_runs_end_does_not_matter():
    def erratic(run):
        time.sleep(0.03 * run["x1"])
        return wave(run)

    quick = rf.explore(erratic, SQUARE, 12, batch=6, engine=rf.Local(threads=4))
    assert_same(quick, rf.explore(wave, SQUARE, 12, batch=6, engine=ONE))


def test_an_interrupted_or_short_run_resumes_and_repeats_nothing(tmp_path):
    options = {"store": tmp_path / "e.zarr", "engine": ONE, "batch": 5}
    with pytest.raises(KeyboardInterrupt):
        rf.explore(Counting(stop_at=7), SQUARE, 8, **options)
    with pytest.warns(UserWarning, match="unfinished"):
        assert rf.load(options["store"]).response.count() == 7
    rest, reports = Counting(), []
    rf.explore(rest, SQUARE, 8, **options)
    result = rf.explore(rest, SQUARE, 12, progress=reports.append, **options)
    assert (len(rest.runs), reports) == (5, [9, 10, 11, 12])
    assert_same(result, rf.explore(wave, SQUARE, 12, batch=5))
    assert rf.explore(Counting(stop_at=0), SQUARE, 7, **options).sizes["n"] == 7
    assert_same(rf.load(options["store"]), result)
    with pytest.raises(InputError, match="seed"):
        rf.explore(wave, SQUARE, 12, seed=1, **options)


def test_no_run_starts_while_more_than_the_workers_are_unsaved():
    lock, started, saved, unsaved = threading.Lock(), [], [0], []

    def simulator(run):
        with lock:
            started.append(run)
            unsaved.append(len(started) - saved[-1])
        return 1.0

    def slow_to_save(done):
        time.sleep(0.01)
        saved.append(done)

    rf.explore(simulator, SQUARE, 8, batch=8, engine=rf.Local(threads=2), progress=slow_to_save)
    assert max(unsaved) <= 2


def test_it_stops_at_the_first_batch_that_meets_the_target(tmp_path):
    options = {"store": tmp_path / "e.zarr", "batch": 6}
    result = rf.explore(wave, SQUARE, 100, target=0.05, **options)
    errors = result.loo_history.dropna("n").values[:, 0]
    assert errors[-1] == result.loo_error <= 0.05 < errors[:-1].min()
    assert_same(rf.explore(Counting(stop_at=0), SQUARE, 100, target=0.05, **options), result)
    assert rf.explore(lambda run: 0, SQUARE, 9, target=0.5).sizes["n"] == 9


def test_failures_are_recorded_and_the_loop_goes_on(caplog):
    def flaky(run):
        flaky.calls += 1
        if flaky.calls == 1:
            raise SystemExit(3)
        return {2: math.nan, 3: "done", 4: {}}.get(flaky.calls, 1 / (flaky.calls - 7))

    flaky.calls = 0
    result = rf.explore(flaky, SQUARE, 12, engine=ONE)
    failed = result.failure.values != ""
    assert np.flatnonzero(failed).tolist() == [0, 1, 2, 3, 6]
    np.testing.assert_array_equal(result.response.isnull()[:, 0], failed)
    assert result.failure[6] == "ZeroDivisionError: division by zero"
    assert len(np.unique(result.points, axis=0)) == 12
    assert "5 of the runs failed" in caplog.text


def test_a_first_batch_that_fails_stops_it_and_is_retried_once_mended(tmp_path):
    with pytest.raises(RuntimeError, match=r"All 6 runs .* KeyError: 'typo'"):
        rf.explore(lambda run: run["typo"], SQUARE, 8, store=tmp_path / "e.zarr")
    rf.explore(wave, SQUARE, 8, store=tmp_path / "e.zarr")
    assert_same(rf.load(tmp_path / "e.zarr"), rf.explore(wave, SQUARE, 8))


def test_an_output_may_first_appear_late(tmp_path):
    def simulator(run):
        return {"a": run["x1"]} | ({"b": run["x2"]} if run["x1"] > 0.7 else {})

    rf.explore(simulator, SQUARE, 8, store=tmp_path / "e.zarr", engine=ONE)
    frame = rf.to_frame(rf.load(tmp_path / "e.zarr"))
    np.testing.assert_array_equal(frame.b, frame.x2.where(frame.x1 > 0.7))
    assert 0 < frame.b.count() < 8


def test_initial_runs_are_simulated_only_if_they_bring_no_results(tmp_path):
    earlier = rf.explore(wave, SQUARE, 6)
    frame = rf.to_frame(earlier)
    gap = frame.assign(response=frame.response.where(frame.index > 1))
    gap.assign(id=list("abcdef")).to_csv(path := tmp_path / "done.csv", index=False)
    for initial, calls in [(earlier, 2), (frame, 2), (path, 3), (earlier.points.values, 8)]:
        simulator = Counting()
        result = rf.explore(simulator, SQUARE, 2, initial=initial, engine=ONE)
        assert len(simulator.runs) == calls
        assert result.given.sum() == 6
        rows = rf.to_frame(result).to_dict("records")
        assert [row["response"] for row in rows] == list(map(wave, rows))


def test_the_same_on_ray(local_ray):
    def simulator(run):
        return math.sin(4 * run["x1"]) + run["x2"] ** 2

    assert_same(
        rf.explore(simulator, SQUARE, 8, engine=rf.Ray()), rf.explore(wave, SQUARE, 8, engine=ONE)
    )


def test_a_crash_on_ray_is_a_failed_run(local_ray):
    result = rf.explore(
        lambda run: run["x1"] or os._exit(1), SQUARE, 1, initial=[[0, 0]], engine=rf.Ray()
    )
    assert "worker died" in result.failure.values[0]
    assert result.response[1] == result.points[1, 0]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"simulator": 3}, "must be a function"),
        ({"n": 5000}, "at most 2,000"),
        ({"batch": 0}, "batch"),
        ({"target": -1}, "target"),
        ({"domain": rf.Space({"a": rf.Integer(1, 4)})}, "only 4 distinct"),
        ({"domain": rf.Cube(300)}, "at most 200"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, said):
    with pytest.raises(BAD_INPUT, match=said):
        rf.explore(**{"simulator": Counting(stop_at=0), "domain": SQUARE, "n": 9} | options)


def tree_space():
    depth = rf.When('model == "tree"', rf.Integer(1, 10))
    return rf.Space({"model": ["line", "tree"], "depth": depth, "x": stats.norm(5, 2)})


KINDS = {
    "conditional": tree_space,
    "ordered": lambda: rf.Space(
        {"T": [20, 25, 40, 80], "size": rf.Ordered(["S", "M", "L"]), "c": (1, 1)}
    ),
    "few of many": lambda: rf.Space(
        dict.fromkeys("abcd", (0, 1)), ["a + b + c + d == 1", "nonzero(a, b, c, d) <= 2"]
    ),
    "ball": lambda: rf.Ball([1e6, 0], 1e-3),
    "table": lambda: rf.Table({"x": np.arange(20) % 7, "soil": ["clay", "sand"] * 10}),
    "globe": lambda: rf.Polygon(shapely.box(170, 0, 179, 30), distance="great-circle"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_domain_is_explored_and_resumed(kind, tmp_path):
    def simulator(run):
        return sum(len(v) if isinstance(v, str) else (v or 0) ** 2 for v in run.values())

    domain, store = KINDS[kind](), tmp_path / "e.zarr"
    rf.explore(simulator, domain, 9, batch=7, store=store)
    result = rf.explore(simulator, domain, 11, batch=7, store=store)
    assert_same(result, rf.explore(simulator, domain, 11, batch=7))
    assert (result.failure == "").all()
    assert np.isfinite(result.loo_error).all()
    assert result.relevance.sum() == pytest.approx(1)
    assert domain.contains(result.points.values).all()
    assert len(rf.to_frame(result).drop_duplicates()) == 11


@pytest.mark.parametrize("method", [rf.Covering(), rf.Sobol(), rf.CoffeeHouse(2.0)], ids=str)
def test_a_method_that_does_not_learn_runs_its_design(method, tmp_path):
    options = {"initial": [[0.1, 0.2]], "store": tmp_path}
    rf.explore(lambda run: run["x1"], SQUARE, 6, method=method, **options)
    result = rf.explore(lambda run: run["x1"], SQUARE, 10, **options)
    design = rf.design(SQUARE, 10, method=method, initial=[[0.1, 0.2]])
    np.testing.assert_array_equal(result.points, design.points)
    np.testing.assert_array_equal(result.response[:, 0], design.points[:, 0])
