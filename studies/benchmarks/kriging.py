"""Speed and memory of `Kriging` and of `fit`, and what `Kriging` costs in covering radius.

From the repository's root: python -m studies.benchmarks.kriging [blind learning fit long radius]
"""

import time
from functools import partial

import numpy as np

import rayfill as rf
from rayfill.arrays import Floats
from studies.benchmarks import yardstick
from studies.benchmarks.measure import apart, run_parts, seconds, show

design = partial(rf.design, progress=False)


def blind() -> None:
    took = seconds(partial(design, rf.Cube(10), 200, method=rf.Kriging()), 3)
    covering = seconds(partial(design, rf.Cube(10), 200), 3)
    figure = f"{took:.2f} s ({took / covering:.0f}x Covering)"
    show("200 points, d = 10", figure, "5 s", took < 5)


def _runs(count: int, d: int) -> tuple[Floats, Floats]:
    x = np.random.default_rng(0).random((count, d))
    return x, np.sin(3 * x[:, 0] * x[:, 1]) + np.sqrt(1 + x @ 0.8 ** np.arange(d))


def learning() -> None:
    for count, d, target in (200, 10, 5), (1200, 10, 10), (1200, 20, 10):
        x, y = _runs(count, d)
        took = seconds(partial(design, rf.Cube(d), 8, initial=x, response=y), 2)
        show(
            f"8 more after {count:,} responses, d = {d}",
            f"{took:.1f} s",
            f"{target} s",
            took < target,
        )


def _fit(count: int, d: int) -> tuple[float, float]:
    """The seconds to fit, and to predict a million points."""
    x, y = _runs(count, d)
    run = partial(rf.fit, x, rf.Cube(d), y, progress=False)
    model, took = run(), seconds(run, 1)
    points = np.random.default_rng(1).random((10**6 if count <= 200 else 1, d))
    return took, seconds(partial(model.predict, points), 1)


def fit() -> None:
    plain = seconds(partial(yardstick.fit, *_runs(200, 20)), 1)
    (took, predicting), peak = apart(_fit, 200, 20)
    show(
        "Fit 200 runs, d = 20",
        f"{took:.1f} s ({took / plain:.1f}x a plain process)",
        "5 s",
        took < 5,
    )
    show(
        "Predict a million points from them",
        f"{predicting:.1f} s, {peak / 1e9:.2f} GB",
        "20 s",
        predicting < 20,
    )
    (took, _), peak = apart(_fit, 2000, 10)
    show(
        "Fit 2,000 runs, d = 10",
        f"{took:.1f} s, {peak / 1e9:.2f} GB",
        "60 s, 2 GB",
        took < 60 and peak < 2e9,
    )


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
    run_parts([blind, learning, fit, long, radius])
