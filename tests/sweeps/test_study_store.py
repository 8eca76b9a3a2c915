import itertools
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import rayfill as rf
from rayfill.errors import InputError
from rayfill.io.folder import Folder
from rayfill.sweeps import study_store, sweep

SMALL = {"dim": 2, "n": 4, "candidates": 32, "quadrature": 32, "test_points": 32, "certify": False}
ONE = rf.Local(threads=1)


@pytest.fixture
def attempts(monkeypatch):
    cells, attempt = [], sweep._attempt
    monkeypatch.setattr(sweep, "_attempt", lambda *args: cells.append(args[-1]) or attempt(*args))
    return cells


@pytest.mark.parametrize("seeds", [4, pytest.param(100, marks=pytest.mark.slow)])
def test_a_killed_sweep_repeats_no_finished_run(tmp_path, attempts, seeds):
    study, store = SMALL | {"q": [5, 10], "seed": range(seeds)}, tmp_path / "out.zarr"
    script = (
        f"import os, rayfill as rf; rf.sweep({study}, store={str(store)!r}, engine=rf.Local(2), "
        f"progress=lambda done: done == {seeds} and os.kill(os.getpid(), 9))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -signal.SIGKILL
    with pytest.warns(UserWarning, match="unfinished"):
        done = rf.load(store)["done"].values
    assert done.sum() == seeds
    counts = []
    resumed = rf.sweep(study, store=store, engine=ONE, progress=counts.append)
    assert sorted(attempts) == [tuple(cell) for cell in np.argwhere(~done)]
    assert counts == list(range(seeds + 1, 2 * seeds + 1))
    xr.testing.assert_identical(resumed, rf.sweep(study, store=None, engine=ONE))
    xr.testing.assert_identical(rf.load(store), resumed)


@pytest.mark.parametrize("fatal", ["points/c", "hole/c", "done/c"])
def test_a_run_cut_off_while_it_is_saved_does_not_show(tmp_path, monkeypatch, fatal):
    study, store, counts = SMALL | {"seed": [0, 1]}, tmp_path / "out.zarr", []
    write = Folder.write

    def failing(self, key, data):
        if counts and key.startswith(fatal):
            raise OSError("the disk is full")
        write(self, key, data)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "write", failing)
        with pytest.raises(OSError, match="disk is full"):
            rf.sweep(study, store=store, engine=ONE, progress=counts.append)
    with pytest.warns(UserWarning, match="unfinished"):
        cut = rf.load(store)
    whole = rf.sweep(study, store=None, engine=ONE)
    xr.testing.assert_equal(cut.sel(seed=0), whole.sel(seed=0))
    assert not cut["done"].sel(seed=1)
    assert cut["covering_radius"].sel(seed=1).isnull().all()
    assert (cut["index"].sel(seed=1) == -1).all()
    xr.testing.assert_identical(rf.sweep(study, store=store, engine=ONE), whole)


@pytest.mark.parametrize("chunk_bytes", [1, 200, 2**16])
@pytest.mark.parametrize("lists", [{}, {"q": [1, 2, 3], "B": ["default", 0.5]}])
def test_xarray_reads_the_store_whatever_the_chunks(tmp_path, monkeypatch, chunk_bytes, lists):
    monkeypatch.setattr(study_store, "_CHUNK_BYTES", chunk_bytes)
    results = rf.sweep(SMALL | lists, store=tmp_path / "out.zarr", engine=ONE)
    with xr.open_zarr(tmp_path / "out.zarr", chunks=None) as stored:
        for name, array in results.variables.items():
            np.testing.assert_array_equal(stored[name].values.tolist(), array.values.tolist())


def test_a_finished_study_at_a_url_is_only_read(attempts):
    study, url = SMALL | {"seed": [0, 1]}, "memory://finished-study.zarr"
    first = rf.sweep(study, store=url, engine=ONE)
    attempts.clear()
    xr.testing.assert_identical(rf.sweep(study, store=url, engine=ONE), first)
    assert not attempts


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": [0, 2]}, r"seed was \[0, 1\] and is now \[0, 2\]"),
        ({"initial": [[0.5, 0.25]]}, "runs.all.initial.sha256 was"),
        ({"dim": 3}, "domain"),
        ({"q": [3, 5]}, r"q was at its default and is now \[3, 5\]"),
        ({"tolerance": 0.5}, "tolerance was at its default"),
    ],
)
def test_another_study_is_refused(tmp_path, change, message):
    study, store = SMALL | {"seed": [0, 1], "initial": [[0.5, 0.5]]}, tmp_path / "out.zarr"
    first = rf.sweep(study, store=store, engine=ONE)
    with pytest.raises(InputError, match=message):
        rf.sweep(study | change, store=store, engine=ONE)
    xr.testing.assert_identical(rf.load(store), first)


@pytest.mark.parametrize(
    ("first", "then", "new"),
    [
        ({"seed": [1, 3]}, {"seed": [0, 1, 2, 3]}, 2),
        ({"seed": [0, 1], "q": [5]}, {"q": [10, 5], "seed": [1, 0]}, 2),
        ({"n": 4}, {"n": [4, 6]}, 1),
        ({"dim": 2}, {"dim": [3, 2]}, 1),
        ({}, {"seed": [1, 0], "q": [5, 10]}, 3),
        ({}, {"method": ["covering", "quantile"], "quantile_alpha": [0.5, 0.9]}, 2),
        ({"dim": [2, 3]}, {"dim": [1, 2, 3]}, 1),
        ({"q": [5], "method": ["covering", "sobol"]}, {"q": [5, 9]}, 1),
        (
            {"method": ["coffee-house", "covering"]},
            {"method": ["covering", "halton", "coffee-house"]},
            1,
        ),
    ],
)
def test_longer_lists_run_only_what_is_new(tmp_path, attempts, first, then, new):
    store = tmp_path / "out.zarr"
    rf.sweep(SMALL | first, store=store, engine=ONE)
    study = SMALL | {key: first[key] for key in first if key not in then} | then
    attempts.clear()
    grown = rf.sweep(study, store=store, engine=ONE)
    assert len(attempts) == new
    xr.testing.assert_identical(grown, rf.sweep(study, store=None, engine=ONE))
    xr.testing.assert_identical(rf.load(store), grown)
    with xr.open_zarr(store, chunks=None, consolidated=False) as plain:
        np.testing.assert_array_equal(plain.points, grown.points)


def test_a_study_grows_again_and_again_without_old_chunks(tmp_path):
    store = tmp_path / "out.zarr"
    for seeds in (0, [0, 1], [0, 1, 2], [0, 1, 2, 3]):
        results = rf.sweep(SMALL | {"seed": seeds}, store=store, engine=ONE)
        xr.testing.assert_identical(rf.load(store), results)
        assert sum(path.is_file() for path in (store / "points").rglob("*")) == 2
    with pytest.raises(InputError, match=r"seed was \[0, 1, 2, 3\] and is now \[0, 1\]"):
        rf.sweep(SMALL | {"seed": [0, 1]}, store=store, engine=ONE)


@pytest.mark.filterwarnings("ignore:.*unfinished")
@pytest.mark.parametrize("stride", [23, pytest.param(1, marks=pytest.mark.slow)])
def test_a_crash_while_a_study_grows_loses_nothing(tmp_path, monkeypatch, attempts, stride):
    short, long = SMALL | {"seed": [1]}, SMALL | {"seed": [0, 1]}
    before = rf.sweep(short, store=tmp_path / "short.zarr", engine=ONE)
    whole = rf.sweep(long, store=None, engine=ONE)

    def failing(method, left):
        def call(*args):
            if next(left) <= 0:
                raise OSError("crash")
            method(*args)

        return call

    for changes in itertools.count(0, stride):
        store = shutil.copytree(tmp_path / "short.zarr", tmp_path / f"{changes}.zarr")
        with monkeypatch.context() as patch:
            left = itertools.count(changes, -1)
            for name in ("write", "remove"):
                patch.setattr(Folder, name, failing(getattr(Folder, name), left))
            try:
                rf.sweep(long, store=store, engine=ONE)
                break
            except OSError:
                pass
        xr.testing.assert_equal(rf.load(store).sel(seed=[1]), before)
        attempts.clear()
        xr.testing.assert_identical(rf.sweep(long, store=store, engine=ONE), whole)
        xr.testing.assert_identical(rf.load(store), whole)
        assert attempts in ([(0,)], [])
    assert changes > 50
