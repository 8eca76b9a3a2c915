"""Retries, resources, outages, and runs without batches."""

import itertools
import threading
import time
from collections import Counter

import numpy as np
import pytest

import rayfill as rf
from rayfill.errors import BAD_INPUT
from tests.campaign.solvers import ONE, SOBOL, SQUARE, wave

pytestmark = pytest.mark.usefixtures("few_candidates")


class Flaky:
    """Fails while `down(calls so far, run)`."""

    def __init__(self, down):
        self.down, self.calls = down, []

    def __call__(self, run):
        self.calls.append(tuple(run.values()))
        if self.down(len(self.calls), run):
            raise OSError("no licence")
        return wave(run)


def test_a_failed_run_is_tried_so_often_again():
    simulator = Flaky(lambda calls, run: calls == 2 or run["x1"] == 0.75)
    result = rf.explore(simulator, SQUARE, 4, retries=2, engine=ONE, **SOBOL)
    assert list(Counter(simulator.calls).values()) == [1, 2, 3, 1]
    assert (result.failure != "").values.tolist() == [False, False, True, False]


@pytest.mark.parametrize("asynchronous", [False, True])
def test_an_outage_stops_it_and_the_same_call_tries_those_runs_again(
    tmp_path, caplog, asynchronous
):
    options = {"store": tmp_path, "engine": ONE, "asynchronous": asynchronous, **SOBOL}
    simulator = Flaky(lambda calls, run: calls > 30)
    result = rf.explore(simulator, SQUARE, 50, **options)
    assert (len(simulator.calls), result.attrs["complete"]) == (35, False)
    assert "5 runs in a row failed" in caplog.text
    assert "success" not in rf.fit(result).predict([[0, 0]])
    assert not rf.explore(simulator, SQUARE, 50, **options).attrs["complete"]
    mended = Flaky(lambda calls, run: False)
    assert rf.explore(mended, SQUARE, 50, **options).response.count() == 50
    assert len(mended.calls) == 20


def test_runs_that_fail_for_their_own_reasons_never_block_a_campaign(tmp_path):
    bad = set(map(tuple, rf.design(SQUARE, 36, **SOBOL).points.values[30:].tolist()))
    simulator = Flaky(lambda calls, run: tuple(run.values()) in bad)
    for _ in range(3):
        result = rf.explore(simulator, SQUARE, 40, store=tmp_path, engine=ONE, **SOBOL)
    assert (result.attrs["complete"], result.response.count()) == (True, 34)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5])
def test_failures_by_chance_are_no_outage(share):
    rng = np.random.default_rng(1)
    simulator = Flaky(lambda calls, run: rng.random() < share)
    assert rf.explore(simulator, SQUARE, 40, engine=ONE, **SOBOL).attrs["complete"]


def test_neither_sorted_initial_runs_nor_quick_failures_are_an_outage():
    line = np.linspace([0, 0.5], [1, 0.5], 30)
    simulator = Flaky(lambda calls, run: run["x1"] > 0.7)
    assert rf.explore(simulator, SQUARE, 2, initial=line, engine=ONE, **SOBOL).attrs["complete"]

    def slow_if_good(run):
        time.sleep(0.3 * (run["x1"] < 0.5))
        return 1 / (run["x1"] < 0.5)

    assert rf.explore(slow_if_good, SQUARE, 24, engine=rf.Local(16), **SOBOL).response.count() == 12


@pytest.mark.parametrize("returned", ["done", [1, 2], {"status": "ok"}, {"x1": 7.0}, object()])
def test_a_result_that_cannot_be_used_stops_it_after_one_run(returned):
    calls = []
    with pytest.raises(RuntimeError, match="cannot be used"):
        rf.explore(
            lambda run: calls.append(run) or returned, SQUARE, 9, retries=2, engine=ONE, **SOBOL
        )
    assert len(calls) == 1


def test_an_error_of_the_driver_waits_for_the_runs_under_way(tmp_path):
    def simulator(run):
        time.sleep(run["x1"])
        return 1

    options = SOBOL | {
        "store": tmp_path,
        "engine": rf.Local(2),
        "progress": lambda done: 1 / (done - 1),
    }
    with pytest.raises(ZeroDivisionError):
        rf.explore(simulator, SQUARE, 6, **options)
    with pytest.warns(UserWarning, match="unfinished"):
        assert rf.load(tmp_path).response.count() == 2


def test_a_progress_function_that_keeps_raising_loses_no_run(tmp_path):
    together = threading.Barrier(3, timeout=60)
    options = SOBOL | {"store": tmp_path, "engine": rf.Local(3), "progress": lambda done: 1 / 0}
    with pytest.raises(ZeroDivisionError):
        rf.explore(lambda run: together.wait(), SQUARE, 3, **options)
    with pytest.warns(UserWarning, match="unfinished"):
        assert rf.load(tmp_path).response.count() == 3


def test_an_outage_is_noted_even_if_the_call_is_ended_then(tmp_path):
    def progress(done):
        if done == 35:
            raise SystemExit

    options = {"store": tmp_path, "engine": ONE, **SOBOL}
    with pytest.raises(SystemExit):
        rf.explore(
            Flaky(lambda calls, run: calls > 30), SQUARE, 40, **options | {"progress": progress}
        )
    assert rf.explore(wave, SQUARE, 40, **options).response.count() == 40


def test_local_runs_as_many_as_have_their_cpus(caplog):
    together, running = threading.Barrier(2, timeout=60), []

    def simulator(run):
        running.append(1)
        together.wait()
        count = len(running)
        together.wait()
        return running.pop() * count

    options = {"engine": rf.Local(7), "resources": {"CPU": 3, "GPU": 1}}
    assert (rf.explore(simulator, SQUARE, 4, **options, **SOBOL).response == 2).all()
    assert "may share a GPU" in caplog.text


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"resources": {"CPU": 2}}, "asks for 2 CPUs"),
        ({"resources": {"num_cpus": 1}}, "calls that 'CPU'"),
        ({"resources": {"GPU": 1.5}}, "whole"),
        ({"resources": {"CPU": 0}}, "CPU"),
        ({"resources": 4}, "a dict"),
        ({"timeout": 0}, "timeout"),
        ({"retries": -1}, "retries"),
        ({"asynchronous": "yes"}, "asynchronous"),
    ],
)
def test_bad_settings_are_refused(options, said):
    with pytest.raises(BAD_INPUT, match=said):
        rf.explore(pytest.fail, SQUARE, 4, engine=ONE, **options)


def test_ray_gives_a_run_its_resources_or_refuses(local_ray):
    def cpus(run):
        import ray

        return ray.get_runtime_context().get_assigned_resources()["CPU"]

    options = {"engine": rf.Ray(), "asynchronous": True, **SOBOL}
    assert (rf.explore(cpus, SQUARE, 2, resources={"CPU": 2}, **options).response == 2).all()
    for resources in {"CPU": 3}, {"GPU": 1}, {"licence": 1}:
        with pytest.raises(rf.InputError, match="no node has all that"):
            rf.explore(cpus, SQUARE, 2, resources=resources, **options)


def test_pending_runs_are_queued_only_on_a_cluster_that_can_grow(local_ray, monkeypatch):
    from rayfill.engines.ray_tasks import Tasks

    sizes, collect = [], Tasks.collect
    monkeypatch.setattr(
        Tasks, "collect", lambda *args: sizes.append(len(args[0])) or collect(*args)
    )
    rf.explore(lambda run: 1, SQUARE, 6, engine=rf.Ray(), **SOBOL)
    assert max(sizes) == 2
    monkeypatch.setenv("KUBERAY_GEN_RAY_START_CMD", "ray start --head --no-monitor")
    rf.explore(lambda run: 1, SQUARE, 6, engine=rf.Ray(), **SOBOL)
    assert max(sizes) == 6


def test_without_batches_a_slow_run_holds_up_no_other(tmp_path):
    others, done = [], threading.Event()

    def simulator(run):
        others.append(run)
        if run is others[0]:
            assert done.wait(120)
        elif len(others) == 9:
            done.set()
        return wave(run)

    result = rf.explore(simulator, SQUARE, 9, asynchronous=True, engine=rf.Local(2), store=tmp_path)
    assert result.response.values[:, 0].tolist() == list(
        map(wave, rf.to_frame(result).to_dict("records"))
    )
    known = rf.load(tmp_path).known_from.values
    assert sorted(known[:2]) == [0, 3]
    # Each choice is that of `design`, given what the store says it knew.
    first = known.max()
    knew = (known[: first - 1] > 0) & (known[: first - 1] <= first)
    earlier = result.isel(n=slice(first - 1))
    response = np.where(knew, earlier.response[:, 0], np.nan)
    again = rf.design(SQUARE, 1, initial=earlier.points.values, response=response)
    np.testing.assert_array_equal(again.points[-1], result.points[first - 1])


def test_without_batches_it_stops_at_the_target():
    result = rf.explore(
        lambda run: run["x1"], SQUARE, 50, target=0.1, asynchronous=True, engine=ONE
    )
    assert result.attrs["complete"]
    assert result.sizes["n"] < 10


def test_without_batches_it_goes_on_if_a_late_result_misses_the_target(monkeypatch):
    met, calls = threading.Event(), itertools.count(1)

    def simulator(run):
        assert next(calls) > 1 or met.wait(60)
        return run["x1"]

    def meets_once(fitted, target):
        return not met.is_set() and not met.set()

    monkeypatch.setattr("rayfill.api.schedules.meets", meets_once)
    options = SOBOL | {"target": 0.1, "asynchronous": True, "engine": rf.Local(2)}
    assert rf.explore(simulator, SQUARE, 6, **options).sizes["n"] == 6


def test_a_threshold_on_no_output_stops_it_as_not_complete(caplog):
    result = rf.explore(wave, SQUARE, 20, method=rf.Kriging(threshold={"peak": 1}))
    assert (result.sizes["n"], result.attrs["complete"]) == (6, False)
    assert "'peak', which is no output" in caplog.text
