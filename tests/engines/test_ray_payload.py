"""Users' code has the same modules, folder and writable arrays on Ray as on `Local`."""

import importlib
import os
import sys
import threading
import types
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import rayfill as rf
from rayfill.engines.ray_payload import Payload
from tests.cases import assert_same_design

SQUARE = rf.Cube(2)
SOLVER = """
import os
os.environ["SOLVER_READY"] = "2"

def simulator(run):
    import solver_helper
    return run["x1"] * solver_helper.FACTOR * int(os.environ["SOLVER_READY"])

def contains(points):
    return points.sum(axis=1) < 1
"""


@pytest.fixture
def solver(local_ray, tmp_path, monkeypatch):
    """A module in a folder that is appended to the path after Ray has started."""
    (tmp_path / "late_solver.py").write_text(SOLVER)
    (tmp_path / "solver_helper.py").write_text("FACTOR = 3")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    monkeypatch.setenv("SOLVER_READY", "")
    yield importlib.import_module("late_solver")
    del sys.modules["late_solver"]


def test_tasks_and_shards_import_from_an_appended_folder(solver):
    result = rf.explore(solver.simulator, SQUARE, 6, engine=rf.Ray(shards=1))
    np.testing.assert_allclose(result.response[:, 0], 6 * result.points[:, 0])
    region, sets = rf.Region(solver.contains, [0, 0], [1, 1]), {"candidates": 64, "quadrature": 64}
    on_ray, here = (rf.design(region, 4, engine=e, **sets) for e in (rf.Ray(shards=1), rf.Local()))
    assert_same_design(on_ray, here)


def test_a_folder_at_the_front_of_the_path_hides_an_installed_module(
    local_ray, tmp_path, monkeypatch
):
    (tmp_path / "tabnanny.py").write_text("MINE = True")  # the standard library has one
    monkeypatch.syspath_prepend(tmp_path)
    results = rf.Ray().map(lambda name: importlib.import_module(name).MINE, ["tabnanny"])
    assert dict(results) == {"tabnanny": True}


def test_tasks_run_in_the_drivers_present_folder(local_ray, tmp_path, monkeypatch):
    def folder(_):
        found = Path.cwd()
        os.chdir("/")  # which must not affect the next task
        return found

    monkeypatch.chdir(tmp_path)
    assert {found for _, found in rf.Ray().map(folder, range(5))} == {tmp_path.resolve()}


def test_a_module_that_workers_lack_is_named_at_once(local_ray, monkeypatch):
    module = types.ModuleType("only_on_the_driver")
    exec("def simulator(run): return 1", vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    with pytest.raises(rf.InputError, match=r"^A Ray worker cannot import .*'only_on_the_driver'"):
        list(rf.Ray().map(module.simulator, [{}], lost=str))


def test_a_function_that_cannot_be_pickled_is_bad_input(local_ray):
    lock = threading.Lock()
    with pytest.raises(rf.InputTypeError, match=r"cannot be sent to Ray.*_thread\.lock"):
        list(rf.Ray().map(lambda _: lock.locked(), [0]))


def writers():
    """Each kind of callable, with an array that it writes to."""
    array = np.zeros(100_000)

    def fill(buffer, x):
        buffer[:] = x
        return buffer.sum()

    class Solver:
        def __init__(self):
            self.state = {"work": [np.zeros((1000, 100), order="F")]}

        def __call__(self, x):
            return fill(self.state["work"][0], x)

    return [lambda x: fill(array, x), partial(fill, array), Solver(), Solver().__call__]


@pytest.mark.parametrize("kind", range(4), ids=["closure", "partial", "object", "method"])
def test_a_function_may_write_to_its_own_arrays(local_ray, kind):
    assert dict(rf.Ray().map(writers()[kind], [1, 2])) == {1: 100_000, 2: 200_000}


def test_a_simulator_may_write_to_its_own_arrays(local_ray):
    fill = writers()[0]
    result = rf.explore(lambda run: fill(run["x1"]), SQUARE, 6, engine=rf.Ray(shards=1))
    np.testing.assert_allclose(result.response[:, 0], 100_000 * result.points[:, 0])


def test_rayfills_own_arrays_are_not_copied(local_ray):
    sent = local_ray.put(Payload(partial(rf.design, initial=np.zeros(100_000))))
    first, second = (local_ray.get(sent).load().keywords["initial"] for _ in range(2))
    assert np.shares_memory(first, second)


def test_a_function_may_hold_rays_object_references(local_ray):
    reference = local_ray.put(7)
    assert dict(rf.Ray().map(lambda x: x * local_ray.get(reference), [2])) == {2: 14}
