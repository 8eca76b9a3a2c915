"""Growth with the size of a job, and shards on Ray, beside the cost model's estimates.

From the repository's root:

    python -m studies.benchmarks.scale [growth stored traffic actors estimates huge forecast]

`actors` has Q = 2^21, or 2^LOG2_Q if that variable is set.
"""

import os
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import psutil

import rayfill as rf
from rayfill.api.job import prepare
from rayfill.engines.memory import format_bytes, shard_bytes
from rayfill.engines.ray_shards import round_seconds
from rayfill.methods import cost_model
from rayfill.sweeps.resume import resumed
from rayfill.sweeps.schedule import schedule
from studies.benchmarks.measure import apart, peak_bytes, run_parts, seconds, show
from studies.benchmarks.sweep import LONG, SHORT

CUBE = rf.Cube(10)
design = partial(rf.design, progress=False)


def timed_design(store: bool, n: int, d: int = 10, **sets: int) -> float:
    cost_model.STORE_FROM_DIM = 1 if store else 10**9
    options = {"engine": rf.Local(memory="8GB"), **sets}
    assert rf.plan(rf.Cube(d), n, **options).stored == store
    design(rf.Cube(d), 5)
    return seconds(partial(design, rf.Cube(d), n, **options), 2)


def timed_evaluation(test_points: int) -> float:
    run = partial(rf.evaluate, design(CUBE, 200), CUBE, certify=False, progress=False)
    run()
    return seconds(partial(run, test_points=test_points), 2)


def growth() -> None:
    base, size = {"candidates": 2**13, "quadrature": 2**17, "n": 200}, 2**21
    for mode, store in ("recomputed", False), ("stored", True):
        first = apart(partial(timed_design, store, **base))
        for name, value in base.items():
            larger = apart(partial(timed_design, store, **base | {name: 10 * value}))
            _show_growth(f"{name}, {mode}", first, larger)
    _show_growth("test points", apart(timed_evaluation, size), apart(timed_evaluation, 10 * size))


def _show_growth(name: str, small: tuple[float, int], large: tuple[float, int]) -> None:
    slower, larger = large[0] / small[0], large[1] / small[1]
    figure = f"time {slower:.1f}x ({large[0]:.1f} s), memory {larger:.1f}x"
    show(f"Ten times the {name}", figure, "10x (+10%)", max(slower, larger) <= 11)


def stored() -> None:
    for d in (4, 6, 10, 100, 400):
        (kept, peak), (fresh, lean) = (apart(timed_design, mode, 200, d) for mode in (True, False))
        print(
            f"d = {d}: stored {kept:.2f} s and {format_bytes(peak)}, "
            f"recomputed {fresh:.2f} s and {format_bytes(lean)}"
        )


def traffic() -> None:
    with rf.Ray().session():
        for shards in (1, 2, 4, 8, 16):
            times: list[float] = []
            note = lambda _, times=times: times.append(time.perf_counter())  # noqa: E731
            result = rf.design(CUBE, 200, engine=rf.Ray(shards=shards), progress=note)
            print(
                f"{shards:2} shards: {result.rounds / 200:.2f} rounds and "
                f"{format_bytes(result.driver_bytes / 200)} per step, "
                f"{10 * (times[-1] - times[99]):.1f} ms for each of the last 100",
                flush=True,
            )


def _run(engine: Any, **sets: int) -> tuple[float, list[int]]:
    """Seconds, start-up of the actors included, and the picks."""
    plan, peaks = rf.plan(CUBE, 200, engine=engine, **sets), [0]

    def watch(done: int) -> None:
        if done == 200:
            peaks.extend(peak_bytes(p.pid) for p in psutil.Process().children(recursive=True))

    start = time.perf_counter()
    result = rf.design(CUBE, 200, engine=engine, progress=watch, **sets)
    took = time.perf_counter() - start
    print(
        f"{sets}, {plan.shards} on {plan.engine}: {took:.0f} s (planned {plan.seconds:.0f}), "
        f"largest worker {format_bytes(max(peaks))} (planned shard {format_bytes(plan.memory)}), "
        f"driver {format_bytes(peak_bytes())}, {result.rounds} rounds, "
        f"{format_bytes(result.driver_bytes)}",
        flush=True,
    )
    return took, result["index"].values.tolist()


def _start_up(shards: int) -> float:
    """The time of a job that has next to no work."""
    sets = {"candidates": 512, "quadrature": 1024}
    return seconds(partial(design, CUBE, 3, engine=rf.Ray(shards=shards, memory="10MB"), **sets), 1)


def actors() -> None:
    sets = {"candidates": 2**15, "quadrature": 2 ** int(os.environ.get("LOG2_Q", 21))}
    design(CUBE, 5, engine=rf.Local(memory="20MB"))  # compiles
    turns = []
    for _ in range(3):
        with rf.Ray().session():
            on_ray = [_run(rf.Ray(shards=shards), **sets) for shards in (1, 2)]
            on_ray = [(took - _start_up(i), picks) for i, (took, picks) in enumerate(on_ray, 1)]
        turns.append([*on_ray, _run(rf.Local(2), **sets)])
    same = all(picks == turns[0][0][1] for turn in turns for _, picks in turn)
    one, two, local = (statistics.median(turn[at][0] for turn in turns) for at in range(3))
    show(
        "Two actors against one, without start-up",
        f"{one / two:.2f}x",
        "1.7x",
        one >= 1.7 * two and same,
    )
    show("Two actors' time over Local's", f"{two / local:.2f}", "1.1", two <= 1.1 * local and same)


def estimates() -> None:
    """`plan` and a study's dry run, beside the median of three runs after a first."""

    def compare(name: str, estimate: float, run: Callable[[], object]) -> None:
        took = statistics.median([seconds(run, 1) for _ in range(4)][1:])
        figure = f"{estimate / took:.2f} ({estimate:.2f} s, {took:.2f} s)"
        show(
            f"Estimate over time, {name}", figure, "1/1.5 to 1.5", 1 / 1.5 <= estimate / took <= 1.5
        )

    jobs = [(3, 13, 14), (10, 13, 14), (20, 13, 14), (100, 12, 15), (10, 13, 17), (10, 15, 17)]
    for d, count, size in jobs:
        job, sets = (rf.Cube(d), 200), {"candidates": 2**count, "quadrature": 2**size}
        name = f"d = {d}, C = 2^{count}, Q = 2^{size}"
        compare(name, rf.plan(*job, **sets).seconds, partial(design, *job, **sets))
    for name, study in ("long runs", LONG), ("tiny runs", SHORT | {"seed": range(20)}):
        sampled, engine = study | {"certify": False}, rf.Local()
        estimate = schedule(resumed(sampled, None).grid.plans, engine).seconds
        compare(
            f"a study of {name}",
            estimate,
            partial(rf.sweep, sampled, store=None, engine=engine, progress=False),
        )


def huge() -> None:
    """The matrix would take 1.1 TB."""
    with rf.Ray().session():
        small, large = (
            _run(rf.Ray(), candidates=2**15, quadrature=size)[0] for size in (2**22 // 10, 2**22)
        )
    show("Ten times Q, on Ray", f"{large / small:.1f}x", "10x (+10%)", large <= 11 * small)


def forecast() -> None:
    """The cost model's figures for a cluster that we have not run on."""
    shards = 100 * 16
    demand = prepare(CUBE, 200, rf.Covering(), 2**15, 2**30, None, 0, None).demand
    print(
        f"100 nodes of 16 cores, C = 2^15, Q = 2^30: {demand.seconds / shards:.0f} s of "
        f"sums, {demand.rounds * round_seconds(shards):.0f} s of rounds, "
        f"{format_bytes(shard_bytes(demand, shards))} per shard"
    )


if __name__ == "__main__":
    run_parts([growth, stored, traffic, actors, estimates, huge, forecast])
