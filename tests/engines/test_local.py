import math
import threading

import pytest

import rayfill as rf
from rayfill.engines import cores
from rayfill.engines.memory import parse_memory
from tests.cases import assert_same_design
from tests.engines.contract import EngineContract


class TestLocal(EngineContract):
    @pytest.fixture(params=[1, 3])
    def engine(self, request):
        return rf.Local(request.param)


@pytest.mark.parametrize(("text", "amount"), [("2GB", 2e9), ("1.5 MiB", 1.5 * 2**20), (1e6, 1e6)])
def test_memory_as_text(text, amount):
    assert parse_memory(text) == amount


def test_the_matrix_is_stored_only_if_it_pays_and_fits():
    def stored(d, memory):
        return rf.plan(rf.Cube(d), 9, candidates=1024, engine=rf.Local(1, memory)).stored

    assert [stored(50, "1GB"), stored(50, "5MB"), stored(3, "1GB")] == [True, False, False]


def test_a_large_block_is_stored_only_if_the_user_allows_the_memory(monkeypatch):
    monkeypatch.setattr("rayfill.engines.local.free_memory", lambda: 10**11)
    modest, allowed = (
        rf.plan(rf.Cube(10), 200, quadrature=2**20, engine=rf.Local(16, memory))
        for memory in (None, "1GB")
    )
    assert (modest.stored, allowed.stored) == (False, True)
    assert allowed.seconds < 0.9 * modest.seconds


def test_a_small_memory_limit_makes_more_shards_and_the_same_design():
    sets, engine = {"candidates": 64, "quadrature": 4096}, rf.Local(2, "100kB")
    plan = rf.plan(rf.Cube(3), 9, engine=engine, **sets)
    assert plan.shards > 2
    assert plan.memory <= 100_000
    assert_same_design(*(rf.design(rf.Cube(3), 9, engine=e, **sets) for e in (engine, None)))


def test_threads_end_with_the_run():
    rf.design(rf.Cube(2), 3, engine=rf.Local(4))
    for thread in threading.enumerate():
        if thread.name == "rayfill":
            thread.join(10)
            assert not thread.is_alive()


def test_a_task_that_no_one_waits_for_stops_at_its_next_step():
    started, given_up, ended, steps = threading.Event(), threading.Event(), threading.Event(), []

    def step(done):
        steps.append(done)
        if done:
            started.set()
            given_up.wait(60)

    def task(long):
        if not long:
            return started.wait(60)
        try:
            return rf.design(rf.Cube(2), 50, engine=rf.Local(1), progress=step)
        finally:
            ended.set()

    results = rf.Local(2).map(task, [True, False])
    assert next(results) == (False, True)
    results.close()
    given_up.set()
    assert ended.wait(60)
    assert max(steps) == 1


V1 = {"cpu/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/pod/job", {"pod/cpu.max": "200000 100000", "pod/job/cpu.max": "max 100000"}, 2),
        ("0::/pod/job", {"pod/cpu.max": "200000 100000", "pod/job/cpu.max": "5000 10000"}, 0.5),
        ("0::/job", {"other/cpu.max": "100000 100000"}, math.inf),
        ("5:memory:/a\n4:cpu,cpuacct:/docker/a", V1 | {"cpu/cpu.cfs_quota_us": "300000\n"}, 3),
        ("4:cpu:/", V1 | {"cpu/cpu.cfs_quota_us": "-1\n"}, math.inf),
        (None, {}, math.inf),
    ],
)
def test_a_containers_quota_is_read(tmp_path, membership, files, quota):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    if membership:
        files["proc/self/cgroup"] = membership
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cpu_quota(tmp_path) == quota


@pytest.mark.parametrize(("quota", "threads"), [(0.25, 1), (2.5, 3), (math.inf, 64)])
def test_threads_keep_within_the_quota(monkeypatch, quota, threads):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda: quota)
    sets = {"candidates": 4096, "quadrature": 2**20}
    assert rf.plan(rf.Cube(3), 200, engine=rf.Local(), **sets).shards == threads
