"""Failures on a cluster of several nodes. Whatever dies, the design is the same."""

import os
import random
import signal
import subprocess
import sys
import threading
import warnings

import numpy as np
import psutil
import pytest

import rayfill as rf
from rayfill.engines import ray_shards
from tests.cases import assert_same_design
from tests.engines.waiting import wait_until, wait_until_idle

SETS = {"candidates": 1024, "quadrature": 4096}


def run(engine, n=30, **options):
    return rf.design(rf.Cube(4), n, engine=engine, **SETS, **options)


@pytest.fixture(scope="module")
def cluster():
    """A head that runs no work and three nodes of one CPU."""
    with warnings.catch_warnings(action="ignore"):
        import ray
        from ray.cluster_utils import Cluster

        ray.shutdown()
        small = {"object_store_memory": 10**8}
        head = {"num_cpus": 0, "include_dashboard": False, **small}
        cluster = Cluster(initialize_head=True, head_node_args=head)
        for _ in range(3):
            cluster.add_node(num_cpus=1, memory=2 * 10**9, **small)
        ray.init(address=cluster.address, log_to_driver=False)
    yield cluster
    ray.shutdown()
    cluster.shutdown()


@pytest.fixture
def hosted(cluster, monkeypatch):
    """The shards of every run, as they start."""
    started, start = [], ray_shards.ActorShards.__init__

    def spy(self, *args):
        start(self, *args)
        started.append(self)

    monkeypatch.setattr(ray_shards.ActorShards, "__init__", spy)
    return started


def inside(actor, function):
    import ray

    return ray.get(actor.__ray_call__.remote(lambda _: function()))


def node_of(actor):
    import ray

    return inside(actor, lambda: ray.get_runtime_context().get_node_id())


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def doom(monkeypatch, marker, victim, when):
    """Make one shard's process exit at `when`: once, or every time if there is no marker."""

    class Doomed(ray_shards.ShardActor):
        def die(self, moment):
            if moment == when and self.index == victim and not (marker and marker.exists()):
                if marker:
                    marker.touch()
                os._exit(1)

        def build(self, build, index):
            self.index = index
            self.die("build")
            super().build(build, index)

        def ask(self, offset, points, question, args, merge):
            reply = super().ask(offset, points, question, args, merge)
            self.die((question, self.seen))  # the work is done and its reply is lost
            return reply

    monkeypatch.setattr(ray_shards, "ShardActor", Doomed)


def test_shards_spread_over_the_nodes_and_ctrl_c_leaves_a_checkpoint(hosted, tmp_path):
    nodes = set()

    def interrupt(done):
        if done == 7:
            nodes.update(map(node_of, hosted[0].actors))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(rf.Ray(shards=3), store=tmp_path / "s", progress=interrupt)
    assert len(nodes) == 3
    wait_until_idle()
    with pytest.warns(UserWarning, match="unfinished"):
        assert rf.load(tmp_path / "s").sizes["n"] == 7


@pytest.mark.parametrize(
    ("method", "shards", "victim", "when"),
    [
        (rf.Covering(), 3, 1, "build"),
        (rf.Covering(), 3, 0, ("gains_ahead", 9)),
        (rf.Covering(), 5, 4, ("gains_ahead", 9)),  # an actor that the driver does not talk to
        (rf.Relaxed(), 2, 1, ("radius", 9)),  # accepting a point twice would change its sums
        (rf.CoffeeHouse(), 2, 1, ("farthest", 1)),
    ],
    ids=str,
)
def test_an_actor_dies_at_work(cluster, monkeypatch, tmp_path, method, shards, victim, when):
    doom(monkeypatch, tmp_path / "died", victim, when)
    with pytest.warns(RuntimeWarning, match=f"Lost 1 of {shards} shards") as caught:
        design = run(rf.Ray(shards=shards), method=method)
    assert len([w for w in caught if w.category is RuntimeWarning]) == 1
    assert_same_design(design, run(rf.Local(), method=method))


def test_a_lost_actor_reads_its_rows_again(cluster, monkeypatch, tmp_path):
    rows = np.random.default_rng(0).standard_normal((2**17, 32), np.float32)
    np.save(tmp_path / "rows.npy", rows)
    table = rf.Table(tmp_path / "rows.npy")
    doom(monkeypatch, tmp_path / "died", 1, ("gains_ahead", 4))
    with pytest.warns(RuntimeWarning, match="Lost 1 of 2 shards"):
        design = rf.design(table, 8, candidates=64, engine=rf.Ray(shards=2))
    assert table._cells._blocks.held is None
    assert_same_design(design, rf.design(table, 8, candidates=64, engine=rf.Local()))


def test_a_loss_that_shows_only_on_a_later_attempt_is_reported(cluster, monkeypatch):
    import ray

    ask, troubles = ray_shards.ActorShards._ask, ["dead", "out of reach"]

    def troubled(self, *args):
        if len(self.placed) < 5 or not troubles:
            return ask(self, *args)
        if troubles.pop() == "dead":
            pid = inside(self.actors[0], os.getpid)
            os.kill(pid, signal.SIGKILL)
            wait_until(lambda: has_ended(pid), "the actor outlived SIGKILL")
        raise ray.exceptions.RayError

    monkeypatch.setattr(ray_shards.ActorShards, "_ask", troubled)
    with pytest.warns(RuntimeWarning, match="Lost 1 of 1 shards"):
        design = run(rf.Ray(shards=1))
    assert_same_design(design, run(rf.Local()))


def test_retries_are_bounded(cluster, monkeypatch):
    doom(monkeypatch, None, 0, "build")
    with pytest.warns(RuntimeWarning), pytest.raises(RuntimeError, match="5 times in a row"):
        run(rf.Ray(shards=1))


def test_a_killed_driver_resumes(cluster, tmp_path):
    store = tmp_path / "design.zarr"
    script = f"""
import os, signal, time, rayfill as rf
def progress(done):
    if done == 10: time.sleep(2.1)
    if done == 15: os.kill(os.getpid(), signal.SIGKILL)
engine = rf.Ray({cluster.address!r}, shards=2)
rf.design(rf.Cube(4), 30, engine=engine, store={str(store)!r}, progress=progress, **{SETS})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    wait_until_idle()
    counts = []
    assert_same_design(run(rf.Ray(shards=3), store=store, progress=counts.append), run(rf.Local()))
    assert counts[0] > 11


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Lost")
def test_fifty_random_kills(hosted):
    rng, timers, kills = random.Random(0), [], []

    def kill(pid):
        os.kill(pid, signal.SIGKILL)
        kills.append(pid)

    def schedule(done):
        if done % 4 == 0 and len(timers) < 50:
            if timers:
                timers[-1].join()
                hosted[0].ask("radius", merge=max)  # so that every actor is alive again
            pid = inside(rng.choice(hosted[0].actors), os.getpid)
            timers.append(threading.Timer(rng.uniform(0, 0.03), kill, [pid]))
            timers[-1].start()

    design = run(rf.Ray(shards=6), 260, progress=schedule)
    assert len(set(kills)) == 50
    assert_same_design(design, run(rf.Local(), 260))


def test_an_actor_and_then_a_node_die_between_steps(cluster, hosted):
    def fail(done):
        if done not in (5, 15):
            return
        actor = hosted[0].actors[1]
        pid = inside(actor, os.getpid)
        if done == 5:
            os.kill(pid, signal.SIGKILL)
        else:
            home = node_of(actor)
            (node,) = (n for n in cluster.worker_nodes if n.node_id == home)
            cluster.remove_node(node, allow_graceful=False)
        # An actor goes on answering for a moment after its node, long enough to finish this run.
        wait_until(lambda: has_ended(pid), "the actor did not die")

    with pytest.warns(RuntimeWarning, match="Lost . of 3 shards") as caught:
        design = run(rf.Ray(shards=3), progress=fail)
    assert len([w for w in caught if w.category is RuntimeWarning]) == 2
    assert_same_design(design, run(rf.Local()))
