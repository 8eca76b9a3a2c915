"""Reports and refinements go on from where they stopped, to the same result."""

import shutil
from functools import partial

import numpy as np
import pytest

import rayfill as rf
from rayfill.methods.refine import refinement
from rayfill.quality import branch_and_bound, proof, sampled
from tests.cases import count_calls, hurry_refine

POINTS = np.random.default_rng(0).random((12, 6))


def report(**options):
    options = {"test_points": 50_000, "radii": 5, "budget": 3e6, "progress": False} | options
    return rf.evaluate(POINTS, rf.Cube(6), engine=rf.Local(1), **options)


def stop_at(step):
    def progress(done):
        if done == step:
            raise KeyboardInterrupt

    return progress


def journal_files(store):
    return list(store.glob("log-*"))


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    certify = partial(branch_and_bound.certify, limits=proof.ProofLimits(task_work=10**5))
    monkeypatch.setattr(branch_and_bound, "certify", certify)


@pytest.mark.parametrize("step", [2, 4, 9, 15])  # four blocks of test points, then the sizes
def test_an_interrupted_report_repeats_no_work(tmp_path, monkeypatch, step):
    blocks = count_calls(monkeypatch, sampled, "add_block")
    branches = count_calls(monkeypatch, proof, "branch")
    whole, once, store = report(), (len(blocks), len(branches)), tmp_path / "report.zarr"
    with pytest.raises(KeyboardInterrupt):
        report(store=store, progress=stop_at(step))
    with pytest.warns(UserWarning, match="unfinished"):
        rf.load(store)
    with pytest.raises(ValueError, match="different settings"):
        report(store=store, alpha=0.5)
    with pytest.warns(match="unfinished"), pytest.raises(rf.InputError, match="no points yet"):
        rf.design(rf.Cube(6), 1, initial=store)
    told = []
    assert report(store=store, progress=told.append).identical(whole)
    assert (len(blocks), len(branches)) == (2 * once[0], 2 * once[1])
    assert told == list(range(1, 17))
    assert rf.load(store).identical(whole)
    assert not journal_files(store)


def test_a_killed_report_resumes_from_its_last_save_even_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr("rayfill.io.store.CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr("rayfill.io.store._WORK_PER_CHECKPOINT", 0)
    store, killed, damaged = (tmp_path / name for name in ("store", "killed", "damaged"))
    whole = report(store=store, progress=lambda n: n == 10 and shutil.copytree(store, killed))
    shutil.copytree(killed, damaged)
    for file in journal_files(damaged):
        file.write_bytes(file.read_bytes()[:-50])
    blocks = count_calls(monkeypatch, sampled, "add_block")
    assert report(store=killed).identical(whole)
    assert not blocks
    assert report(store=damaged).identical(whole)
    assert blocks


def test_a_state_that_was_stopped_halfway_is_not_saved(tmp_path, monkeypatch):
    whole, calls, real = report(), [], sampled.add_histogram

    def add_and_stop(total, part):
        calls.append(real(total, part))
        if len(calls) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(sampled, "add_histogram", add_and_stop)
    with pytest.raises(KeyboardInterrupt):
        report(store=tmp_path)
    assert report(store=tmp_path).identical(whole)


def test_a_report_by_another_distance_resumes(tmp_path, monkeypatch):
    table = rf.Table(np.random.default_rng(0).random((20_000, 6)), distance="cosine")
    options = {"engine": rf.Local(1), "store": tmp_path}
    whole = rf.evaluate(POINTS, table)
    spans = count_calls(monkeypatch, type(table.distance), "within")
    rf.evaluate(POINTS, table)
    once = len(spans)
    with pytest.raises(KeyboardInterrupt):
        rf.evaluate(POINTS, table, progress=stop_at(2), **options)
    assert rf.evaluate(POINTS, table, **options).identical(whole)
    assert len(spans) == 2 * once


# A phase has three tries, two anneals and five stages. Both stops fall in the second phase.
@pytest.mark.parametrize(("stop", "done"), [(12, (5, 2)), (14, (6, 3))])
def test_an_interrupted_refinement_repeats_no_task(tmp_path, monkeypatch, stop, done):
    hurry_refine(monkeypatch, rounds=1, steps=8)
    tries = count_calls(monkeypatch, refinement.Refinement, "_tries")
    anneals = count_calls(monkeypatch, refinement.Refinement, "_annealed")
    arguments, engine = (POINTS[:6, :2], rf.Cube(2)), rf.Local(1)
    with pytest.raises(KeyboardInterrupt):
        rf.refine(*arguments, engine=engine, store=tmp_path, progress=stop_at(stop))
    assert (len(tries), len(anneals)) == done
    resumed = rf.refine(*arguments, engine=engine, store=tmp_path)
    assert (len(tries), len(anneals)) == (6, 4)
    assert resumed.identical(rf.refine(*arguments, engine=engine))
    assert (len(tries), len(anneals)) == (12, 8)
    assert not journal_files(tmp_path)
