import itertools
import logging
import os
import time
from contextlib import contextmanager

import pytest

import rayfill as rf
from rayfill.engines import ray_resources
from rayfill.engines.cores import usable_cores
from rayfill.engines.ray_resources import Capacity
from rayfill.engines.ray_shards import FAN_OUT, tree_depth
from rayfill.errors import InputError
from tests import oracle
from tests.cases import (
    COFFEE_HOUSE,
    COVERING,
    assert_same_design,
    picks,
    run_coffee_house,
    run_covering,
)
from tests.engines.contract import EngineContract
from tests.engines.waiting import wait_until, wait_until_idle

SMALL = {"candidates": 256, "quadrature": 1024}


class TestRay(EngineContract):
    @pytest.fixture
    def engine(self, local_ray):
        return rf.Ray(shards=6)  # enough for actors to ask each other


def test_the_depth_of_the_tree_is_that_of_its_last_actor():
    for shards in (1, 4, 5, 20, 21, 84, 85, 1600):
        depth, actor = 0, shards - 1
        while actor >= 0:
            depth, actor = depth + 1, actor // FAN_OUT - 1  # its parent
        assert tree_depth(shards) == depth


def combinations():
    """All of them, but as each actor takes seconds to start, most only among the slow trials."""
    layouts = list(itertools.product([2, 5, 1], ["recomputed", "stored"]))
    for (i, name), (j, layout) in itertools.product(enumerate(COVERING), enumerate(layouts)):
        yield pytest.param(name, *layout, marks=[pytest.mark.slow] * (i % len(layouts) != j))


@pytest.mark.parametrize(("name", "shards", "stored"), list(combinations()), indirect=["stored"])
def test_covering_picks_are_the_authors(local_ray, name, shards, stored):
    assert rf.plan(rf.Cube(10), 200, engine=rf.Ray(shards=shards)).stored == stored
    design = run_covering(COVERING[name], engine=rf.Ray(shards=shards))
    assert picks(design) == COVERING[name]["index"]
    assert design.rounds < 4 * design.sizes["n"]


def test_coffee_house_picks_are_the_authors(local_ray):
    for case in COFFEE_HOUSE.values():
        assert picks(run_coffee_house(case, engine=rf.Ray(shards=2))) == case["index"]


@pytest.mark.parametrize("method", [rf.Covering(lazy=False), rf.VertexDirection(), rf.Relaxed()])
def test_an_initialised_ray_is_the_default_and_gives_the_local_design(local_ray, method):
    space = rf.Space({"a": (0, 5), "b": rf.Log(1, 100), "c": ["x", "y"]})
    options = {"method": method, "initial": [[1, 1, 0]], **SMALL}
    design = rf.design(space, 10, **options)
    assert design.driver_bytes > 0
    assert local_ray.is_initialized()
    assert_same_design(design, rf.design(space, 10, engine=rf.Local(), **options))


def test_a_users_array_is_sent_once_and_traffic_stops_growing_with_shards(local_ray, monkeypatch):
    puts, put = [], local_ray.put
    monkeypatch.setattr(local_ray, "put", lambda value: puts.append(value) or put(value))
    monkeypatch.setattr("rayfill.engines.ray_shards.FAN_OUT", 1)
    sets = {"candidates": 128, "quadrature": oracle.sobol(2**17, 2)}
    one, three = (rf.design(rf.Cube(2), 10, engine=rf.Ray(shards=k), **sets) for k in (1, 3))
    assert len(puts) == 2
    assert three.driver_bytes < 1.2 * one.driver_bytes < sets["quadrature"].nbytes / 20
    assert_same_design(one, three)


def test_what_cannot_fit_is_refused_with_amounts(local_ray):
    with pytest.raises(InputError, match=r"needs .* TB in all, but Ray has .*B available"):
        rf.design(rf.Cube(10), 5, quadrature=2**36, engine=rf.Ray())
    with pytest.raises(InputError, match=r"each needs .* MB of memory, but only 1 MB"):
        rf.design(rf.Cube(10), 5, engine=rf.Ray(shards=1, memory="1MB"))
    with pytest.raises(InputError, match="A task needs 1 CPU, 1 TB"):
        list(rf.Ray().map(abs, [1], memory=10**12))


@contextmanager
def held(ray, **resources):
    """By an idle actor."""

    @ray.remote(**resources)
    class Hog:
        def ready(self):
            pass

    hog = Hog.remote()
    try:
        ray.get(hog.ready.remote())
        yield
    finally:
        ray.kill(hog)


@pytest.mark.parametrize(
    ("free", "grows", "each"), [(4, False, 1), (2, False, 0.5), (0, False, 0), (0, True, 1)]
)
def test_only_a_growing_cluster_is_asked_for_cores_that_are_not_free(free, grows, each):
    assert Capacity([(2, 1e9)] * 2, free, grows).cpus_each(4) == each


@pytest.mark.slow
@pytest.mark.parametrize("seen", [True, False])
def test_a_fixed_cluster_shares_the_cores_that_others_hold(local_ray, monkeypatch, caplog, seen):
    ray_resources._note_sharing.cache_clear()
    engine = rf.Ray(shards=1, wait=60)
    with held(local_ray, num_cpus=2):
        # Another job may take the cores just after they were seen to be free.
        monkeypatch.setattr(local_ray, "available_resources", lambda: {"CPU": 0 if seen else 2})
        monkeypatch.setattr(ray_resources, "_WARN_AFTER", 60 if seen else 0.5)
        design = rf.design(rf.Cube(2), 5, engine=engine, **SMALL)
        assert dict(engine.map(abs, [-1, -2, -3])) == {-1: 1, -2: 2, -3: 3}
    assert_same_design(design, rf.design(rf.Cube(2), 5, engine=rf.Local(), **SMALL))
    assert caplog.text.count("shares the cores in use") == 1


def test_memory_that_others_hold_gives_a_message_and_then_a_deadline(local_ray, caplog):
    wait_until_idle()
    with (
        held(local_ray, num_cpus=2, memory=int(local_ray.cluster_resources()["memory"]) - 10**6),
        caplog.at_level(logging.WARNING),
        pytest.raises(TimeoutError, match=r"1 more worker\(s\) need"),
    ):
        rf.design(rf.Cube(2), 5, engine=rf.Ray(shards=1, wait=2), **SMALL)
    assert "Waiting up to 2 s" in caplog.text


def test_a_cluster_that_can_grow_is_waited_for(local_ray, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "ray_bootstrap_config.yaml").write_text('{"max_workers": 9}')
    assert rf.plan(rf.Cube(10), 5, quadrature=2**33, engine=rf.Ray()).shards > 2
    with pytest.raises(TimeoutError, match=r"worker\(s\) need 1 CPU"):
        rf.design(rf.Cube(2), 5, engine=rf.Ray(shards=3, wait=1), **SMALL)


def test_a_task_that_kills_its_worker_is_retried_and_then_given_up(local_ray, tmp_path):
    def task(item):
        with (tmp_path / item).open("a") as file:
            file.write("x")
        if item == "always" or (tmp_path / item).read_text() == "x":
            os._exit(1)
        return "done"

    results = dict(rf.Ray().map(task, ["once", "always"], lost=str))
    assert results["once"] == "done"
    assert "died 5 times" in results["always"]


@pytest.mark.parametrize("stubborn", [False, True])
def test_abandoned_tasks_stop_without_rays_cancel(local_ray, monkeypatch, tmp_path, stubborn):
    monkeypatch.setattr(local_ray, "cancel", lambda *_, **__: pytest.fail("may abort the driver"))

    def task(item):
        (tmp_path / str(item)).touch()
        while item or not (tmp_path / "1").exists():
            time.sleep(600 if item and stubborn else 0.01)  # a sleep does not notice an interrupt

    results = rf.Ray().map(task, range(9))
    assert next(results) == (0, None)
    results.close()
    wait_until_idle()
    # Two were running, and a third may have begun. The queued one never did.
    assert {path.name for path in tmp_path.iterdir()} <= {"0", "1", "2"}


@pytest.mark.slow
def test_tasks_that_end_as_they_are_abandoned_harm_nothing(local_ray):
    """With ray.cancel, this aborts the driver or kills an innocent task within seconds."""
    other = local_ray.remote(lambda: "unharmed").options(max_retries=0)
    for _ in range(200):
        results = rf.Ray().map(abs, itertools.count())
        next(results)
        results.close()
        assert local_ray.get([other.remote(), other.remote()]) == ["unharmed"] * 2


def test_a_worker_uses_its_own_cores(local_ray):
    def default():
        plan = rf.plan(rf.Cube(10), 200)
        return plan.engine, plan.shards

    @local_ray.remote(num_cpus=2, max_concurrency=2)  # so that its methods run on other threads
    class Holder:
        def call(self, function):
            return function()

    def on_ray():
        design = rf.design(rf.Cube(2), 5, engine=rf.Ray(shards=1, wait=60), **SMALL)
        return picks(design), dict(rf.Ray(wait=60).map(abs, [-1]))

    assert local_ray.get(local_ray.remote(default).remote()) == ("Local", 1)
    holder = Holder.remote()
    try:
        assert local_ray.get(holder.call.remote(default)) == ("Local", min(2, usable_cores()))
        here = picks(rf.design(rf.Cube(2), 5, engine=rf.Local(), **SMALL))
        assert local_ray.get(holder.call.remote(on_ray)) == (here, {-1: 1})
    finally:
        local_ray.kill(holder)


def test_kuberay_grows_only_with_its_autoscaler(local_ray, monkeypatch):
    wait_until_idle()
    monkeypatch.setenv("RAY_USAGE_STATS_KUBERAY_IN_USE", "1")
    monkeypatch.setenv("KUBERAY_GEN_RAY_START_CMD", "ray start --head --block")
    assert rf.design(rf.Cube(2), 5, engine=rf.Ray(shards=3, wait=60), **SMALL).sizes["n"] == 5
    monkeypatch.setenv("KUBERAY_GEN_RAY_START_CMD", "ray start --head --no-monitor --block")
    assert Capacity.of_cluster().cpus_each(3) == 1


def test_tasks_whose_cores_are_taken_after_the_start_have_a_deadline(local_ray):
    wait_until_idle()
    with rf.Ray(wait=2).pool(abs, resources={"CPU": 1}) as pool, held(local_ray, num_cpus=2):
        pool.submit(-1)
        with pytest.raises(TimeoutError, match="Gave up on Ray"):
            [list(pool.collect(0.5)) for _ in range(100)]


def test_only_tasks_that_have_not_started_are_withdrawn(local_ray, tmp_path):
    def task(item):
        (tmp_path / item).touch()
        while not (tmp_path / "go").exists():
            time.sleep(0.01)

    for engine in rf.Ray(), rf.Local(2):
        with engine.pool(task, resources={"CPU": 1}) as pool:
            for item in "abcd":
                pool.submit(item)
            wait_until(lambda: len(list(tmp_path.iterdir())) == 2, "no task began")
            started = {path.name for path in tmp_path.iterdir()}
            assert set(pool.withdraw()) == set("abcd") - started
            (tmp_path / "go").touch()
            while len(pool):
                assert {item for item, _ in pool.collect(1)} <= started
        wait_until_idle()
        assert len([path.unlink() for path in tmp_path.iterdir()]) == 3
