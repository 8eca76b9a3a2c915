"""Rows move from slow shards to fast ones when that pays, and the design stays the same."""

import itertools
import logging
import os
import time
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.engines import ray_shards
from rayfill.engines.balance import Balance, Times, divide
from rayfill.engines.ray_private import import_ray
from rayfill.work import Demand, Layout
from tests.cases import assert_same_design
from tests.engines.waiting import wait_until_idle

SPEEDS = st.lists(st.sampled_from([1e-3, 1, 1, 2.5, 3, 1e9]), min_size=2, max_size=4)


@given(SPEEDS, st.integers(1, 6), st.data())
def test_no_division_finishes_sooner(speeds, most, data):
    speeds = np.array(speeds)
    rows = data.draw(st.integers(len(speeds), most * len(speeds)))
    sizes = divide(rows, speeds, most)
    ways = [w for w in itertools.product(range(1, most + 1), repeat=len(speeds)) if sum(w) == rows]
    assert tuple(sizes) in ways
    assert (sizes / speeds).max() == pytest.approx(min((way / speeds).max() for way in ways))


@pytest.mark.parametrize(
    ("busy", "rebuild", "seconds", "most", "edges"),
    [
        ((3, 1), 1, 100, 1000, (0, 250, 1000)),
        ((1, 3), 1, 100, 550, None),  # too little room to be worth it
        ((1, 3), 1, 100, 700, (0, 700, 1000)),
        ((1.1, 1), 1, 100, 1000, None),  # noise
        ((0.03, 0.01), 0.01, 100, 1000, None),  # too short to tell
        ((3, 1), 1, 2, 1000, None),  # nearly done
        ((3, 1), 60, 100, 1000, None),  # rebuilding costs too much
        ((30, 10), 1, 2, 1000, (0, 250, 1000)),  # the estimate was far too low
    ],
)
def test_rows_move_only_if_that_pays(busy, rebuild, seconds, most, edges):
    balance = Balance(Layout(2, 0, False, 2, seconds=seconds, max_rows=most))
    assert balance.better_edges((0, 500, 1000), [Times(t, rebuild) for t in busy]) == edges


def test_a_shard_never_grows_beyond_the_users_memory(local_ray):
    demand = Demand(rows=10**6, row_bytes=100, fixed_bytes=10**7)
    assert rf.Ray(shards=2, memory="70MB").layout(demand).max_rows == 600_000
    assert rf.Ray(shards=2).layout(demand).max_rows == 10**6


@pytest.fixture
def restless(local_ray, monkeypatch):
    """Two shards get new rows at every step."""
    random = np.random.default_rng(0)
    monkeypatch.setattr(Balance, "is_due", lambda _: True)
    monkeypatch.setattr(
        Balance, "better_edges", lambda _, old, __: (0, int(random.integers(1, old[-1])), old[-1])
    )


@pytest.mark.parametrize(
    ("method", "stored"),
    [
        (rf.Covering(), "recomputed"),
        (rf.Covering(), "stored"),
        (rf.Relaxed(), "recomputed"),
        pytest.param(rf.Quantile(0.9), "recomputed", marks=pytest.mark.slow),
    ],
    indirect=["stored"],
    ids=str,
)
def test_moving_at_every_step_changes_no_pick(restless, method, stored):
    options = {"method": method, "candidates": 1024, "quadrature": 4096}
    moved = rf.design(rf.Cube(6), 25, engine=rf.Ray(shards=2), **options)
    still = rf.design(rf.Cube(6), 25, engine=rf.Local(), **options)
    assert_same_design(moved, still)
    assert moved.rounds > 2 * 25  # each move repeats a question
    # The bounds survive a move, or else each would cost a pass over all pairs.
    if "evaluations" in method.traces:
        assert moved["evaluations"].sum() < 1.5 * still["evaluations"].sum()


def test_moving_changes_no_pick_under_a_users_distance(restless):
    rows = np.random.default_rng(1).random((500, 4))
    table = rf.Table(rows, distance=partial(cdist, metric="cityblock"))
    moved, still = (rf.design(table, 15, engine=e) for e in (rf.Ray(shards=2), rf.Local()))
    assert_same_design(moved, still)
    assert moved.rounds > 2 * 15


def test_the_times_that_follow_a_loss_are_not_compared(restless, monkeypatch):
    ask, moves = ray_shards.ActorShards._ask, {}

    def lose_one(self, question, *args):
        if len(self.placed) == 5 and 5 not in moves:
            ray = import_ray()
            with pytest.raises(ray.exceptions.RayActorError):
                ray.get(self.actors[0].__ray_call__.remote(lambda _: os._exit(1)))
        moves.setdefault(len(self.placed), set()).add(self._split.edges)
        return ask(self, question, *args)

    monkeypatch.setattr(ray_shards.ActorShards, "_ask", lose_one)
    options = {"candidates": 256, "quadrature": 4096}
    with pytest.warns(RuntimeWarning, match="Lost 1 of 2"):
        design = rf.design(rf.Cube(3), 8, engine=rf.Ray(shards=2), **options)
    assert sorted(len(moves[size]) for size in range(1, 8)) == [1, 2, 2, 2, 2, 2, 2]
    assert_same_design(design, rf.design(rf.Cube(3), 8, engine=rf.Local(), **options))


def test_a_slow_actor_loses_rows(local_ray, monkeypatch, caplog):
    class Slow(ray_shards.ShardActor):
        """Its clock says 1 ms a row for each check, or 3 ms in the first actor."""

        def build(self, build, index):
            super().build(build, index)
            rows = np.diff(build.load().edges)[index]
            self.seconds = rows * (3e-3 if index == 0 else 1e-3)

        def times(self, stored):
            assert super().times(stored).busy > 0
            return Times(self.seconds, 0.1)

    monkeypatch.setattr(ray_shards, "ShardActor", Slow)
    wait_until_idle()
    options = {"candidates": 256, "quadrature": 3992}  # and eight corners
    with caplog.at_level(logging.INFO, "rayfill"):
        design = rf.design(
            rf.Cube(3), 9, engine=rf.Ray(shards=2), progress=lambda _: time.sleep(0.05), **options
        )
    assert caplog.messages == ["Moving work off slow shards: 1000 to 3000 rows each."]
    assert_same_design(design, rf.design(rf.Cube(3), 9, engine=rf.Local(), **options))
