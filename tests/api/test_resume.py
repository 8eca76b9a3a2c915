"""Designs with a store: checkpoints, extension, and everything that must not be overwritten."""

import errno
import json
import signal
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rayfill as rf
from rayfill.errors import InputError
from rayfill.io.attributes import result_attrs
from rayfill.io.store import open_store
from tests.cases import assert_same_design, picks

METHODS = [rf.Covering(), rf.CoffeeHouse(np.inf), rf.VertexDirection(), rf.Relaxed(), rf.Halton()]


def run(store, n=12, domain=None, **options):
    options = {"candidates": 256, "quadrature": 512, "initial": [[0.1, 0.2]]} | options
    return rf.design(domain or rf.Cube(2), n, store=store, **options)


def stop_at(count):
    def progress(done):
        if done == count:
            raise KeyboardInterrupt

    return progress


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "design.zarr"


def test_xarray_reads_the_store(store):
    design = run(store, method=rf.CoffeeHouse(np.inf))
    xr.testing.assert_identical(rf.load(store), design)
    np.testing.assert_array_equal(xr.open_zarr(store).points, design.points)
    root = json.loads((store / "zarr.json").read_text(), parse_constant=pytest.fail)
    assert root["attributes"]["format_version"] == 3


@pytest.mark.parametrize("url", [False, True])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_an_interrupted_run_resumes_and_a_finished_one_extends(store, method, url):
    store = f"memory://{uuid.uuid4().hex}.zarr" if url else store
    with pytest.raises(KeyboardInterrupt):
        run(store, method=method, progress=stop_at(5))
    with pytest.warns(UserWarning, match="unfinished design"):
        assert not rf.load(store).complete
    counts = []
    assert_same_design(run(store, method=method, progress=counts.append), run(None, method=method))
    assert counts == list(range(6, 13))
    run(store, 20, method=method)
    assert_same_design(rf.load(store), run(None, 20, method=method))


def test_a_table_with_copies_resumes(store):
    table = rf.Table([[0, 0], [1, 1], [0, 0], [0.5, 0.2], [1, 1], [0, 0]])
    for count in (2, 4):
        with pytest.raises(KeyboardInterrupt):
            rf.design(table, 6, store=store, progress=stop_at(count))
    assert_same_design(rf.design(table, 6, store=store), rf.design(table, 6))
    assert picks(rf.design(table, 2, store=store)) == picks(rf.design(table, 2))


def test_a_repeated_or_shorter_run_changes_nothing(store):
    design, before = run(store), contents(store)
    assert_same_design(run(store, progress=pytest.fail), design)
    assert_same_design(run(store, 4, progress=pytest.fail), design.isel(n=slice(5)))
    assert contents(store) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"method": rf.Covering(q=5)}, "method.q was 10.0 and is now 5.0"),
        ({"method": rf.Relaxed()}, "method was .*covering.*relaxed"),
        ({"candidates": 128}, "candidates.count was 256"),
        ({"initial": [[0.1, 0.3]]}, "initial"),
        ({"domain": rf.Box([0, 0], [1, 2])}, "domain was"),
    ],
)
def test_other_settings_are_refused_by_name(store, change, message):
    run(store)
    before = contents(store)
    with pytest.raises(InputError, match=message):
        run(store, **change)
    assert contents(store) == before


def test_what_is_not_ours_is_left_alone(tmp_path):
    (tmp_path / "file").write_text("precious")
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "notes.txt").write_text("precious")
    xr.Dataset({"a": ("x", [1])}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    before = contents(tmp_path)
    for name in ("file", "folder", "other.zarr"):
        with pytest.raises(InputError, match="left as it is"):
            run(tmp_path / name)
        with pytest.raises(InputError, match="not a rayfill store"):
            rf.load(tmp_path / name)
    assert contents(tmp_path) == before
    with pytest.raises(FileNotFoundError):
        rf.load(tmp_path / "missing")


def test_a_newer_format_is_refused(store):
    run(store)
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"format_version": 3', '"format_version": 4'))
    with pytest.raises(InputError, match=r"format version 4.*upgrade"):
        rf.load(store)


def test_a_run_that_saved_nothing_does_not_hold_the_name(store):
    with open_store(store, result_attrs("design", {"seed": 7}, {})):
        pass
    assert run(store).complete


def test_a_second_writer_is_refused(store):
    def intrude(done):
        with pytest.raises(InputError, match="Another process is writing"):
            run(store)

    assert_same_design(run(store, progress=intrude), rf.load(store))


def test_without_locks_the_overtaken_writer_gives_way():
    store = f"memory://{uuid.uuid4().hex}.zarr"
    with pytest.raises(InputError, match="Another process is writing"):
        run(store, progress=lambda done: done == 3 and run(store, 20))
    assert_same_design(rf.load(store), run(None, 20))


@pytest.mark.parametrize("written", [0, 1, 4, 9, 16])
def test_a_full_disk_leaves_the_last_save(store, monkeypatch, written):
    saved, room = run(store), iter(range(written))

    def sync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", sync)
        with pytest.raises(OSError, match="No space left"):
            run(store, 20)
    xr.testing.assert_identical(rf.load(store), saved)
    assert_same_design(run(store, 20), run(None, 20))


def test_a_killed_process_resumes_from_its_checkpoint(store):
    script = f"""
import os, signal, time, rayfill as rf
def progress(done):
    if done == 3: time.sleep(2.1)
    if done == 6: os.kill(os.getpid(), signal.SIGKILL)
rf.design(rf.Cube(2), 12, candidates=256, quadrature=512, store={str(store)!r}, progress=progress)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    counts = []
    assert_same_design(run(store, initial=None, progress=counts.append), run(None, initial=None))
    assert counts[0] >= 5


def test_the_labels_of_earlier_runs_are_settings(store):
    space = rf.Space({"x": (0, 1), "s": ["a", "b"]})
    run(store, domain=space, initial=pd.DataFrame({"x": [0.1], "s": ["old"]}))
    with pytest.raises(InputError, match=r"initial.labels was .*old.*other"):
        run(store, 20, domain=space, initial=pd.DataFrame({"x": [0.1], "s": ["other"]}))


def test_an_extension_that_fails_at_once_leaves_the_store_finished(store, monkeypatch):
    run(store)
    before = contents(store)
    monkeypatch.setattr("rayfill.methods.greedy.driver.Greedy.pick", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(store, 20)
    assert contents(store) == before


def test_a_plan_refuses_the_stores_that_a_design_would(store):
    rf.plan(rf.Cube(2), 5, store=store)
    assert not store.exists()
    run(store)
    with pytest.raises(InputError, match="different settings"):
        rf.plan(rf.Cube(2), 5, store=store)
