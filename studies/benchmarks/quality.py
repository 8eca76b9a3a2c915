"""Speed and memory of `evaluate`, each figure beside its target.

From the repository's root: python -m studies.benchmarks.quality [sampled proof peer hard memory]
"""

import time
from functools import partial

import numpy as np

import rayfill as rf
from rayfill.arrays import Floats
from rayfill.domains.point_sets import covering_set
from rayfill.domains.sobol import Stream
from studies.benchmarks.measure import apart, run_parts, seconds, show
from tests import oracle

evaluate = partial(rf.evaluate, progress=False)


def example_1() -> Floats:
    case = oracle.CASES["covering"]["example1"]
    return oracle.point_sets(case)[0][case["index"]]


def sampled() -> None:
    points, cube = example_1(), rf.Cube(10)
    tests = covering_set(cube, 2**18, Stream(0, "test"))
    plain = seconds(partial(oracle.sampled_trajectory, points, tests.block(0, len(tests))), 3)
    ours = seconds(partial(evaluate, points, cube, certify=False), 10)
    figure = f"{plain / ours:.1f}x ({ours:.3f} s, {plain:.3f} s)"
    show("Example 1, sampled, against the oracle", figure, "5x", plain >= 5 * ours)


def proof() -> None:
    for name, sizes, limit in ("last prefix", 200, 1), ("all prefixes", None, 15):
        run = partial(evaluate, example_1(), rf.Cube(10), sizes=sizes)
        closed, took = run().attrs["tolerance_met"], seconds(run, 3)
        show(f"Example 1, {name} proved", f"{took:.3f} s", f"{limit} s", closed and took < limit)


def peer() -> None:
    try:
        from diversipy.indicator import covering_radius
    except ImportError:
        print("diversipy is not installed; it comes with the `peers` extra.")
        return
    points = np.random.default_rng(0).random((100, 5))
    run = partial(evaluate, points, rf.Cube(5), sizes=100, tolerance=1e-6)
    start = time.perf_counter()
    truth = covering_radius(points)
    theirs, ours, report = time.perf_counter() - start, seconds(run), run()
    agrees = report.covering_radius[0] - 1e-9 <= truth <= report.covering_radius_upper[0] + 1e-9
    figure = f"{theirs / ours:.0f}x ({ours:.3f} s, {theirs:.2f} s)"
    show("d = 5, n = 100, against diversipy", figure, "20x", agrees and theirs >= 20 * ours)


def hard() -> None:
    points = np.random.default_rng(0).random((500, 50))
    evaluate(points, rf.Cube(50), sizes=500, test_points=1, budget=0)  # compiles
    start = time.perf_counter()
    last = evaluate(points, rf.Cube(50)).isel(n=-1)
    took = time.perf_counter() - start
    figure = f"{took:.0f} s ({last.covering_radius:.3f} to {last.covering_radius_upper:.3f})"
    show("d = 50, n = 500, the whole default budget", figure, "60 s", took < 60)


def many_test_points() -> None:
    evaluate(example_1(), rf.Cube(10), test_points=2**26)


def memory() -> None:
    peak = apart(many_test_points)[1] / 1e9
    show("Example 1, N = 2^26, peak memory", f"{peak:.2f} GB", "1.5 GB", peak < 1.5)


if __name__ == "__main__":
    run_parts([sampled, proof, peer, hard, memory])
