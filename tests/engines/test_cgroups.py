"""Limits on cores and memory, read from made-up control groups."""

import math

import psutil
import pytest

from rayfill.engines.cgroups import cpu_quota, memory_headroom
from rayfill.engines.cores import usable_cores
from rayfill.engines.memory import free_memory

PERIOD = {"cpu/cpu.cfs_period_us": "100000\n"}
NO_LIMIT = 9223372036854771712  # as version 1 writes it


@pytest.fixture
def root_with(tmp_path):
    def make(membership, files):
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        if membership:
            files["proc/self/cgroup"] = membership
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return tmp_path

    return make


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/pod/job", {"pod/cpu.max": "200000 100000", "pod/job/cpu.max": "max 100000"}, 2),
        ("0::/pod/job", {"pod/cpu.max": "200000 100000", "pod/job/cpu.max": "5000 10000"}, 0.5),
        ("0::/job", {"other/cpu.max": "100000 100000"}, math.inf),
        ("5:memory:/a\n4:cpu,cpuacct:/docker/a", PERIOD | {"cpu/cpu.cfs_quota_us": "300000\n"}, 3),
        ("4:cpu:/", PERIOD | {"cpu/cpu.cfs_quota_us": "-1\n"}, math.inf),
        (None, {}, math.inf),
    ],
)
def test_a_cpu_quota_is_read(root_with, membership, files, quota):
    assert cpu_quota(root_with(membership, files)) == quota


@pytest.mark.parametrize(("quota", "cores"), [("25 100", 1), ("250 100", 3), ("max 100", 64)])
def test_cores_keep_within_the_quota(root_with, monkeypatch, quota, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert usable_cores(root_with("0::/", {"cpu.max": quota})) == cores


def v1(group, limit, used):
    statistics = f"cache 900\nrss 1\ntotal_rss_huge 7\ntotal_rss {used}\n"
    folder = f"memory/{group}"
    return {f"{folder}/memory.limit_in_bytes": f"{limit}\n", f"{folder}/memory.stat": statistics}


def v2(group, limit, used):
    statistics = f"inactive_anon 7\nanon {used}\nfile 900\n"
    return {f"{group}/memory.max": f"{limit}\n", f"{group}/memory.stat": statistics}


@pytest.mark.parametrize(
    ("membership", "files", "headroom"),
    [
        ("0::/", v2(".", 1000, 300), 700),
        ("0::/", v2(".", "max", 300), math.inf),
        ("0::/", v2(".", 1000, 1200), 0),
        ("0::/", {"memory.max": "1000"}, 1000),
        ("0::/job/step/task", v2("job", 1000, 300) | v2("job/step/task", "max", 100), 700),
        ("0::/job/step", v2("job", 1000, 900) | v2("job/step", 500, 100), 100),
        ("0::/job/step", v2("job", 1000, 100) | v2("job/step", 500, 100), 400),
        ("0::/job", v2("other", 1000, 0), math.inf),
        ("4:memory:/job/step\n0::/", v1("job", 1000, 300) | v1("job/step", NO_LIMIT, 9), 700),
        ("4:memory:/docker/a\n3:cpu:/", v1(".", 1000, 300), 700),
        ("3:cpu:/job", v1("job", 1000, 300), math.inf),
        (None, {}, math.inf),
    ],
)
def test_a_memory_limit_is_read(root_with, membership, files, headroom):
    root = root_with(membership, files)
    assert memory_headroom(root) == headroom
    if headroom < math.inf:
        assert free_memory(root) == headroom
    else:
        assert 10**6 < free_memory(root) <= psutil.virtual_memory().total
