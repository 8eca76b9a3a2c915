import threading

import pytest

import rayfill as rf
from rayfill.engines.memory import fit_layout, parse_memory
from rayfill.work import Demand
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


def test_a_large_block_is_stored_only_if_the_user_allows_the_memory():
    block = Demand(rows=10**6, row_bytes=100, block_row_bytes=4000, seconds=10, block_saving=5)
    modest, allowed = (
        fit_layout(block, 2, 2, limit, available=10**11) for limit in (None, 3 * 10**9)
    )
    assert (modest.stored, allowed.stored) == (False, True)
    assert (block.seconds_with(modest), block.seconds_with(allowed)) == (10, 5)
    # Threads share a process, so the default bounds their blocks together.
    assert not rf.Local(16).layout(block).stored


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
