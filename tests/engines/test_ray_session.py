"""The private instance. The test starts one in a process of its own."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, pathlib, psutil, signal, sys, rayfill as rf
home = pathlib.Path.home()
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
NAMES = "HOME USERPROFILE XDG_CACHE_HOME PYTHONUSERBASE PYTHONPATH LATE EARLY".split()
before = [os.environ.get(name) for name in NAMES]

def check_rays_own_processes(done):
    for process in psutil.Process().children(recursive=True):
        if "dashboard.py" in " ".join(process.cmdline()) or "raylet" in process.name():
            assert os.path.exists(process.environ()["HOME"] + "/ray_bootstrap_config.yaml")
            assert process.environ()["USERPROFILE"] == process.environ()["HOME"] != str(home)
        if "raylet" in process.name():
            print({c.laddr.ip.removeprefix("::ffff:") for c in process.net_connections()} - {"::1"})

def surroundings(_):
    (pathlib.Path.home() / "written").touch()
    return [os.environ.get(name) for name in NAMES], os.getcwd()

def on(engine):
    return [result for _, result in engine.map(surroundings, [0])]

def home_of_a_users_own_task(_):
    return ray.get(ray.remote(lambda: os.path.expanduser("~")).remote())

assert rf.plan(rf.Cube(2), 1, engine=rf.Ray()).engine == "Ray"
assert not psutil.Process().children()
with (engine := rf.Ray(shards=1)).session():
    import ray
    assert ray.cluster_resources()["CPU"] == 1
    first = on(engine)
    (home / "written").unlink()
    assert first == on(rf.Local(1))
    os.environ["LATE"] = os.environ.pop("EARLY")
    os.chdir(home)
    assert first != on(engine) == on(rf.Local(1))
    os.environ["EARLY"] = os.environ.pop("LATE")
    assert on(engine) == on(rf.Local(1))
    assert dict(engine.map(home_of_a_users_own_task, [0])) == {0: str(home)}
    rf.design(rf.Cube(2), 1, engine=engine, progress=check_rays_own_processes)
assert not ray.is_initialized()
assert [os.environ.get(name) for name in NAMES] == before
assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_it_is_quiet_keeps_to_its_cores_and_gives_workers_the_users_environment(tmp_path):
    (tmp_path / "ray_bootstrap_config.yaml").write_text("{}")  # quiet even if this test fails
    variables = os.environ | {"HOME": str(tmp_path), "EARLY": "1"}
    command = [sys.executable, "-c", SCRIPT]
    result = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert (result.stderr, result.stdout) == ("", "{'127.0.0.1'}\n")
    assert (tmp_path / "written").exists()
