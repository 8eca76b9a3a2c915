"""Two workers against one, and the cost of saving a run.

From the repository's root: python -m studies.benchmarks.sweep [ray-workers threads store]
"""

import tempfile
import time
from pathlib import Path
from typing import Any

import rayfill as rf
from rayfill.engines.ray_private import import_ray
from rayfill.work import Engine
from studies.benchmarks.measure import run_parts

# About a second each.
LONG = {"dim": 10, "n": 200, "quadrature": 2**15, "seed": range(8)}
SHORT = {"dim": 2, "n": 10, "candidates": 64, "quadrature": 64, "test_points": 64}


def seconds(study: dict[str, Any], engine: Engine, saved: bool = True) -> float:
    with tempfile.TemporaryDirectory() as folder:
        store, start = Path(folder, "out.zarr") if saved else None, time.perf_counter()
        assert rf.sweep(study, store=store, engine=engine, progress=False)["done"].all()
        return time.perf_counter() - start


def warm_seconds(engine: Engine) -> float:
    seconds(LONG | {"seed": range(4)}, engine)  # every worker loads the kernels
    return seconds(LONG, engine)


def show(name: str, one: float, two: float) -> None:
    each, met = one / len(LONG["seed"]), "met" if one >= 1.7 * two else "MISSED"
    print(f"{name}: runs of {each:.2f} s, two workers {one / two:.2f} times one; 1.7 {met}")


def threads() -> None:
    show("Threads", warm_seconds(rf.Local(1)), warm_seconds(rf.Local(2)))


def ray_workers() -> None:
    ray = import_ray()

    @ray.remote(num_cpus=1)
    class Idler:
        def ready(self) -> None: ...

    with rf.Ray().session():
        # An idle actor takes each core that the sweep may not use.
        idlers = [Idler.remote() for _ in range(int(ray.cluster_resources()["CPU"]) - 1)]
        ray.get([idler.ready.remote() for idler in idlers])
        one = warm_seconds(rf.Ray())
        ray.kill(idlers.pop())
        show("Ray", one, warm_seconds(rf.Ray()))


def store() -> None:
    study = SHORT | {"seed": range(200)}
    seconds(SHORT, rf.Local(1))
    unsaved, saved = (seconds(study, rf.Local(1), saved) / 200 for saved in (False, True))
    print(f"A tiny run: {1000 * unsaved:.0f} ms, and {1000 * saved:.0f} ms with a store")


if __name__ == "__main__":
    run_parts([ray_workers, threads, store])
