"""No solver outlives its timeout, a second Ctrl-C or its driver."""

import atexit
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import rayfill as rf
from rayfill.errors import BAD_INPUT
from tests.campaign.solvers import (
    SOBOL,
    SQUARE,
    assert_all_end,
    hang_at_origin,
    hanging,
    is_alive,
    noted,
)
from tests.engines.waiting import wait_until

ROOT = Path(__file__).parents[2]


def assert_only_the_origin_times_out(kind, engine, folder):
    ids = folder / "ids"
    simulator = hang_at_origin(ids)
    if kind == "program":
        script = 'test $0 = 0.0 || exec echo $0; exec "$@"'
        simulator = rf.Command(["sh", "-c", script, "{{x1}}", *hanging(ids)], folder=folder)
    result = rf.explore(simulator, SQUARE, 2, timeout=1.5, engine=engine, **SOBOL)
    assert "TimeoutError: The run timed out after 1.5 s" in result.failure.values[0]
    assert result.response[1] == 0.5
    assert_all_end(ids)


@pytest.mark.parametrize("kind", ["program", "function"])
def test_a_timeout_ends_the_whole_group(kind, tmp_path):
    assert_only_the_origin_times_out(kind, rf.Local(threads=2), tmp_path)


@pytest.mark.parametrize("kind", ["program", "function"])
def test_a_timeout_ends_the_whole_group_on_ray(kind, tmp_path, local_ray):
    assert_only_the_origin_times_out(kind, rf.Ray(), tmp_path)


def test_a_function_in_its_own_process_gives_all_that_it_would_here():
    def simulator(run):
        if run["x1"] == 0.5:
            os._exit(3)
        return {"y": 1 / run["x1"], "curve": [1, 2], "lock": threading.Lock()}

    result = rf.explore(simulator, SQUARE, 3, timeout=60, **SOBOL)
    assert "ZeroDivisionError" in result.failure.values[0]
    assert "exited with status 3" in result.failure.values[1]
    np.testing.assert_array_equal([result.response[2, 0], *result.curve[2]], [1 / 0.75, 1, 2])
    lock = threading.Lock()
    with pytest.raises(BAD_INPUT, match="cannot be sent there"):
        rf.explore(lambda run: lock.locked(), SQUARE, 3, timeout=60)


@contextmanager
def driver(folder, words, engine):
    """In a session of its own, as in a terminal. Its Ray has the settings of the tests."""
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"import rayfill as rf; rf.explore(rf.Command({words!r}), rf.Cube(2), 9, "
        f"method=rf.Sobol(), store='s.zarr', engine=rf.{engine})"
    )
    options = {"cwd": folder, "start_new_session": True, "stderr": subprocess.PIPE, "text": True}
    options["env"] = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "-c", code], **options) as process:
        try:
            yield process
        finally:
            process.kill()


ENGINES = ["Local(2)", pytest.param("Ray()", marks=pytest.mark.slow)]


@pytest.mark.parametrize("engine", ENGINES)
def test_no_solver_outlives_a_driver_that_is_killed(engine, tmp_path):
    with driver(tmp_path, hanging(ids := tmp_path / "ids"), engine):
        wait_until(lambda: len(noted(ids)) >= 2, "no run began")
    assert_all_end(ids)


@pytest.mark.parametrize("engine", ENGINES)
def test_ctrl_c_keeps_the_runs_that_finish_and_a_second_ends_the_rest(engine, tmp_path):
    ids, go = tmp_path / "ids", tmp_path / "go"
    script = f'mkdir ../first || exec "$@"; until test -e {go}; do sleep 0.05; done; echo 7'
    with driver(tmp_path, ["sh", "-c", script, "solver", *hanging(ids)], engine) as process:
        wait_until(lambda: noted(ids), "no run began")
        os.killpg(process.pid, signal.SIGINT)
        assert any("Ctrl-C again" in line for line in process.stderr)
        go.touch()
        wait_until(lambda: list(tmp_path.glob("s.zarr/log-*-1-*.npz")), "no result was saved")
        assert all(map(is_alive, noted(ids)))
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == -signal.SIGINT
    assert_all_end(ids)
    with pytest.warns(UserWarning, match="unfinished"):
        assert rf.load(tmp_path / "s.zarr").response.sum() == 7
    assert len(list(tmp_path.glob("runs/0*"))) == 2


def test_a_result_counts_even_if_its_process_then_hangs():
    def simulator(run):
        atexit.register(time.sleep, 600)
        return 7

    assert rf.explore(simulator, SQUARE, 1, timeout=1, **SOBOL).response.item() == 7
