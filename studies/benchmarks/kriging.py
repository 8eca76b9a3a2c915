"""Speed and memory of `Kriging`, and what it costs in covering radius.

From the repository's root: python -m studies.benchmarks.kriging [blind learning long radius]
"""

import time
from functools import partial

import numpy as np

import rayfill as rf
from studies.benchmarks.measure import apart, run_parts, seconds, show

design = partial(rf.design, progress=False)


def blind() -> None:
    took = seconds(partial(design, rf.Cube(10), 200, method=rf.Kriging()), 3)
    covering = seconds(partial(design, rf.Cube(10), 200), 3)
    figure = f"{took:.2f} s ({took / covering:.0f}x Covering)"
    show("200 points, d = 10", figure, "5 s", took < 5)


def learning() -> None:
    x = np.random.default_rng(0).random((200, 10))
    y = np.sin(3 * x[:, 0] * x[:, 1]) + x @ 0.5 ** np.arange(10)
    took = seconds(partial(design, rf.Cube(10), 8, initial=x, response=y), 3)
    show("8 more after 200 responses, d = 10", f"{took:.2f} s", "5 s", took < 5)


def _long() -> float:
    start = time.perf_counter()
    design(rf.Cube(50), 1000, method=rf.Kriging())
    return time.perf_counter() - start


def long() -> None:
    took, peak = apart(_long)
    planned = rf.plan(rf.Cube(50), 1000, method=rf.Kriging()).seconds
    figure = f"{took:.0f} s (planned {planned:.0f}), {peak / 1e9:.2f} GB"
    show("1,000 points, d = 50", figure, "120 s, 2 GB", took < 120 and peak < 2e9)


def radius() -> None:
    print("Covering radius over that of Covering, as a mean over sizes from 2d to 10d")
    for d in (2, 5, 10, 20):
        sizes, radii = range(2 * d, 10 * d + 1, max(d // 2, 1)), {}
        for method in (rf.Covering(), rf.Kriging(), rf.Sobol(scramble=True)):
            points = design(rf.Cube(d), 10 * d, method=method)
            report = rf.evaluate(points, rf.Cube(d), sizes=sizes, budget=1e10, progress=False)
            radii[method.name] = report.covering_radius.values
        ratios = (
            f"{name} {np.mean(radii[name] / radii['covering']):.2f}"
            for name in ("kriging", "sobol")
        )
        print(f"d = {d}: {', '.join(ratios)}")


if __name__ == "__main__":
    run_parts([blind, learning, long, radius])
