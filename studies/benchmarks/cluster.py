"""Ray under strain: a slow actor, many actors, and many failures. Linux only.

From the repository's root:

    python -m studies.benchmarks.cluster slow-actor
    python -m studies.benchmarks.cluster many-actors [32]
    python -m studies.benchmarks.cluster kills [1000]

The nodes are processes of this machine. They listen on loopback and send nothing out.
"""

import io
import logging
import math
import multiprocessing
import os
import random
import signal
import statistics
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import psutil

import rayfill as rf
from rayfill.api.job import prepare
from rayfill.engines import ray_shards
from rayfill.engines.ray_private import import_ray
from rayfill.engines.ray_session import private_settings
from rayfill.engines.ray_shards import tree_depth
from studies.benchmarks.measure import show

CUBE = rf.Cube(10)


def actor_processes() -> list[psutil.Process]:
    """The shards among this process's descendants."""
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "ray::ShardActor" in "".join(process.cmdline()[:1]):
                found.append(process)
    return found


@contextmanager
def slowed(factor: float) -> Iterator[None]:
    """Let the first actor to appear run for only a share of every 30 ms."""
    over = threading.Event()

    def throttle() -> None:
        while not (actors := actor_processes()):
            if over.wait(0.02):
                return
        with suppress(psutil.NoSuchProcess):
            while not over.wait(0.03 / factor):
                actors[0].suspend()
                time.sleep(0.03 - 0.03 / factor)
                actors[0].resume()

    thread = threading.Thread(target=throttle)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def slow_actor(log2_size: int = 20) -> None:
    """Two actors, of which one runs at a third of its speed. Times include starting them."""

    def run() -> tuple[float, list[int]]:
        while actor_processes():
            time.sleep(0.1)
        start = time.perf_counter()
        sets = {"candidates": 2**15, "quadrature": 2**log2_size}
        design = rf.design(CUBE, 200, engine=rf.Ray(shards=2), progress=False, **sets)
        return time.perf_counter() - start, design["index"].values.tolist()

    logging.getLogger("rayfill").addHandler(logging.StreamHandler())
    logging.getLogger("rayfill").setLevel(logging.INFO)
    rf.design(CUBE, 5, engine=rf.Local(memory="20MB"))  # compiles
    with rf.Ray().session():
        even, picks = run()
        while actor_processes():
            time.sleep(0.1)
        with slowed(3):
            uneven, same = run()
    figure = f"{uneven / even:.2f}x ({uneven:.0f} s, {even:.0f} s), same picks: {picks == same}"
    show(
        "One of two actors slowed threefold", figure, "1.8x", uneven <= 1.8 * even and picks == same
    )


@contextmanager
def simulated(nodes: int, cpus: int, memory: int = 10**9) -> Iterator[Any]:
    """A head that runs no work, and some nodes."""
    os.environ.update(private_settings())  # Ray reads some of them as it is imported
    ray = import_ray()
    from ray.cluster_utils import Cluster

    head = {"num_cpus": 0, "include_dashboard": False, "object_store_memory": 10**8}
    cluster = Cluster(initialize_head=True, head_node_args=head)
    try:
        for _ in range(nodes):
            add_node(cluster, cpus, memory)
        ray.init(address=cluster.address, log_to_driver=False, logging_level=logging.ERROR)
        yield cluster
    finally:
        ray.shutdown()
        cluster.shutdown()


def add_node(cluster: Any, cpus: int, memory: int = 10**9) -> None:
    cluster.add_node(num_cpus=cpus, memory=cpus * memory, object_store_memory=10**8)


def many_actors(most: int = 32) -> None:
    """The cost of a round with next to no sums in it, and what that means for 100 nodes."""
    sets = {"candidates": 2**15, "quadrature": 2**10}
    picks = rf.design(CUBE, 100, engine=rf.Local(), **sets)["index"].values.tolist()
    rounds: list[float] = []
    ask = ray_shards.ActorShards._ask

    def timed(*args: Any) -> Any:
        start = time.perf_counter()
        reply = ask(*args)
        rounds.append(time.perf_counter() - start)
        return reply

    ray_shards.ActorShards._ask = timed  # type: ignore[method-assign]
    ray_shards.Balance.is_due = lambda _: False  # type: ignore[assignment]  # the CPUs are not real
    with simulated(4, math.ceil(most / 4)):
        for shards in sorted({1, 4, most // 2, most}):
            start = time.perf_counter()
            design = rf.design(CUBE, 100, engine=rf.Ray(shards=shards), progress=False, **sets)
            each = statistics.mean(rounds[-100:])
            print(
                f"{shards:3} actors, {tree_depth(shards)} levels: {1e3 * each:.1f} ms a round, "
                f"{time.perf_counter() - start:.0f} s in all, "
                f"same picks: {design['index'].values.tolist() == picks}",
                flush=True,
            )
    # Here the actors of a level take turns on a few cores, so this overstates a real cluster's.
    level, shards = each / tree_depth(most), 100 * 16
    demand = prepare(CUBE, 200, rf.Covering(), 2**15, 2**30, None, 0, None).demand
    count = 200 * design.rounds / 100
    print(
        f"At {1e3 * level:.1f} ms a level, 100 nodes of 16 cores with Q = 2^30 need "
        f"{demand.seconds / shards:.0f} s of sums and "
        f"{count * tree_depth(shards) * level:.0f} s of rounds."
    )


def _design(seed: int, engine: rf.Engine, **options: Any) -> list[int]:
    sets = {"candidates": 1024, "quadrature": 4096, "seed": seed}
    return rf.design(rf.Cube(4), 400, engine=engine, **sets, **options)["index"].values.tolist()


def _drive(address: str, seed: int, store: Path, steps: Any) -> None:
    """A driver, slowed so that it can be caught at work."""

    def progress(_: int) -> None:
        steps.value += 1
        time.sleep(0.004)

    warnings.simplefilter("ignore")
    import_ray().init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):  # Ray reports each death
        _design(seed, rf.Ray(shards=3), store=store, progress=progress)


def kills(count: int = 1000) -> None:
    """Build designs, and kill an actor, a node or the driver every few steps, at any moment."""
    rng, killed, outcomes = random.Random(0), Counter[str](), Counter[str]()
    context = multiprocessing.get_context("spawn")
    with simulated(3, 1) as cluster, tempfile.TemporaryDirectory() as folder:
        while killed.total() < count:
            seed = outcomes.total()
            store, steps = Path(folder, f"{seed}.zarr"), context.Value("q", 0, lock=False)
            arguments = cluster.address, seed, store, steps
            driver = context.Process(target=_drive, args=arguments)
            driver.start()
            while driver.is_alive() and killed.total() < count:
                goal = steps.value + rng.randint(3, 20)
                while driver.is_alive() and steps.value < goal:
                    time.sleep(0.003)
                time.sleep(rng.uniform(0, 0.02))
                actors = actor_processes()
                if not driver.is_alive() or not actors:
                    continue
                (victim,) = rng.choices(["actor", "node", "driver"], [90, 5, 5])
                if victim == "actor":
                    with suppress(psutil.NoSuchProcess):
                        rng.choice(actors).send_signal(signal.SIGKILL)
                elif victim == "node":
                    node = rng.choice(sorted(cluster.worker_nodes, key=lambda node: node.node_id))
                    cluster.remove_node(node, allow_graceful=False)
                    add_node(cluster, 1)
                else:
                    driver.kill()
                    driver.join()
                    driver = context.Process(target=_drive, args=arguments)
                    driver.start()
                killed[victim] += 1
            driver.join()
            if driver.exitcode:
                outcomes["failed"] += 1
            else:
                same = rf.load(store)["index"].values.tolist() == _design(seed, rf.Local())
                outcomes["identical" if same else "different"] += 1
            print(f"Killed {dict(killed)}; designs {dict(outcomes)}", flush=True)
    figure = f"{outcomes['identical']} of {outcomes.total()} designs identical"
    show(f"{count:,} random kills", figure, "all", outcomes["identical"] == outcomes.total())


if __name__ == "__main__":
    trials = {"slow-actor": slow_actor, "many-actors": many_actors, "kills": kills}
    if len(sys.argv) < 2 or sys.argv[1] not in trials:
        sys.exit(__doc__)
    trials[sys.argv[1]](*map(int, sys.argv[2:]))
