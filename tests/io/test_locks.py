"""One writer at a time for a local store, and no lock left behind."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

import rayfill as rf
from rayfill.io.locks import LOCK_FILE, directory_lock, file_lock


@pytest.mark.parametrize("lock", [directory_lock, file_lock])
def test_a_lock_is_exclusive_until_released(tmp_path, lock):
    with lock(tmp_path) as first:
        for _ in range(2):  # a refused attempt must not release it
            with lock(tmp_path) as second:
                assert (first, second) == (True, False)
    with lock(tmp_path) as third:
        assert third


def test_a_lock_file_is_no_part_of_a_store(tmp_path):
    (tmp_path / LOCK_FILE).touch()
    for n in 2, 3:
        rf.design(rf.Cube(2), n, method=rf.Sobol(), store=tmp_path)
    assert rf.load(tmp_path).sizes["n"] == 3
    assert (tmp_path / LOCK_FILE).exists()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_simulator_that_forks_neither_keeps_nor_drops_the_lock(tmp_path):
    def simulator(run):
        result = pool.submit(abs, run["x1"]).result()
        with directory_lock(tmp_path) as acquired:
            return None if acquired else result

    with ProcessPoolExecutor(1, mp_context=get_context("fork")) as pool:
        for n in 5, 6:
            result = rf.explore(simulator, rf.Cube(2), n, store=tmp_path, engine=rf.Local(1))
    assert result.response.count() == 6


def test_a_child_that_outlives_a_killed_driver_holds_no_lock(tmp_path):
    script = f"""
import os, pathlib, signal, sys
from rayfill.io.locks import folder_lock
with folder_lock(pathlib.Path({str(tmp_path)!r})):
    if os.fork():
        os.kill(os.getpid(), signal.SIGKILL)
    print(os.getpid(), flush=True)
    sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as driver:
        child = int(driver.stdout.readline())
        assert driver.wait() == -signal.SIGKILL
        with directory_lock(tmp_path) as acquired:
            assert acquired
        os.kill(child, 0)  # it is still alive
