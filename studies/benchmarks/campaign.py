"""Idle workers, runs lost to a failing region, and the cost of recording a result.

From the repository's root: python -m studies.benchmarks.campaign [idle failing recording]
"""

import logging
import tempfile
import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import xarray as xr

import rayfill as rf
from rayfill.arrays import Bools, Floats
from rayfill.surrogate.responses import Responses
from studies.benchmarks.measure import run_parts, show

Field = Callable[[Floats], Floats]
WORKERS = 16
RUNS = {2: 50, 4: 80, 8: 120}  # by d


def _function(d: int, seed: int) -> Field:
    """A sum of random waves, with factors of unequal weight."""
    rng = np.random.default_rng([d, seed])
    rates = rng.normal(size=(d, 6)) * (8 / d**0.75) * 0.8 ** np.arange(d)[:, None]
    phases = rng.uniform(0, 2 * np.pi, 6)
    return lambda x: np.sin(x @ rates + phases).sum(axis=-1)


def _error(result: xr.Dataset, function: Field, points: Floats) -> float:
    predicted = rf.fit(result, progress=False).predict(points)["mean"].values[:, 0]
    return float(np.sqrt(np.mean((predicted - function(points)) ** 2)) / function(points).std())


def _point(run: dict[str, float]) -> Floats:
    return np.array(list(run.values()))


def _sleeping(function: Field, spans: list[tuple[float, float]], run: dict[str, float]) -> float:
    """From 2.2 s to 45 s, evenly on a log scale and whatever the factors."""
    start, share = time.monotonic(), hash(tuple(run.values())) % 1000 / 999
    time.sleep(10 * 20 ** (share - 0.5))
    spans.append((start, time.monotonic()))
    return float(function(_point(run)))


def _idle_share(spans: list[tuple[float, float]], since: float) -> float:
    starts, ends = np.array(spans).T
    busy = (np.minimum(ends, starts.max()) - starts).sum()
    return float(1 - busy / (WORKERS * (starts.max() - since)))


def idle(seeds: int = 3, d: int = 6, n: int = 160) -> None:
    """Batches give the same design however long runs take, so theirs do not sleep."""
    rf.explore(lambda run: run["x1"], rf.Cube(d), 20, progress=False)  # compiles
    shares, ratios = [], []
    for seed in range(seeds):
        function, spans = _function(d, seed), list[tuple[float, float]]()
        explore = partial(rf.explore, domain=rf.Cube(d), n=n, seed=seed, progress=False)
        start, engine = time.monotonic(), rf.Local(WORKERS)
        free = explore(partial(_sleeping, function, spans), asynchronous=True, engine=engine)
        batches = explore(lambda run, f=function: f(_point(run)))
        points = np.random.default_rng(0).random((4000, d))
        shares.append(_idle_share(spans, start))
        ratios.append(_error(free, function, points) / _error(batches, function, points))
        print(f"  seed {seed}: idle {shares[-1]:.1%}, error {ratios[-1]:.2f}", flush=True)
    show("Idle, the worst", f"{max(shares):.1%}", "10%", max(shares) <= 0.1)
    ratio = np.exp(np.log(ratios).mean())
    show("Error over that of batches", f"{ratio:.2f}", "1.1", ratio <= 1.1)


def _region(kind: str, d: int, seed: int) -> Callable[[Floats], Bools]:
    """A third of the cube."""
    rng = np.random.default_rng([d, seed, 1])
    normal, centre = rng.normal(size=d), rng.uniform(0.25, 0.75, d)
    depth: Field = {
        "plane": lambda x: x @ normal,
        "corner": lambda x: x[..., 0] * x[..., 1],
        "ball": lambda x: -((x - centre)[..., :3] ** 2).sum(axis=-1),
    }[kind]
    limit = np.quantile(depth(rng.random((10**5, d))), 2 / 3)
    return lambda x: depth(x) > limit


def _with_failures(kind: str, d: int, seed: int, learns: bool) -> tuple[float, float]:
    """The share of the later half that fails, and the error where the simulator works."""
    function, fails = _function(d, seed), _region(kind, d, seed)

    def simulator(run: dict[str, float]) -> float:
        return np.nan if fails(_point(run)) else float(function(_point(run)))

    # Without learning, a failed run is like a pending one.
    blind = patch.object(Responses, "failed", property(lambda r: np.zeros(len(r.points), bool)))
    with nullcontext() if learns else blind:
        result = rf.explore(simulator, rf.Cube(d), RUNS[d], seed=seed, progress=False)
    points = np.random.default_rng(0).random((6000, d))
    later = result["failure"].values[RUNS[d] // 2 :] != ""
    return later.mean(), _error(result, function, points[~fails(points)])


def failing(seeds: int = 3) -> None:
    for d in RUNS:
        cases = [(kind, d, seed) for kind in ("plane", "corner", "ball") for seed in range(seeds)]
        new, old = (
            np.array([_with_failures(*c, learns) for c in cases]) for learns in (True, False)
        )
        share, ratios = new[:, 0].mean(), new[:, 1] / old[:, 1]
        figure = (
            f"{share:.1%} (worst {new[:, 0].max():.0%}; without learning {old[:, 0].mean():.0%})"
        )
        show(f"Later runs that fail, d = {d}", figure, "12%", share <= 0.12)
        ratio = np.exp(np.log(ratios).mean())
        show(
            "  error over that without", f"{ratio:.2f} (worst {ratios.max():.2f})", "1", ratio <= 1
        )


def recording() -> None:
    with tempfile.TemporaryDirectory(dir=".") as folder:
        campaign = rf.Campaign(rf.Cube(6), method=rf.Sobol(), store=Path(folder, "runs.zarr"))
        times = []
        for count in 30, 1980:
            for _, result in (runs := campaign.ask(count)).groupby(runs.index):
                told, start = result.sum(axis=1), time.perf_counter()
                campaign.tell(told)
                times.append(time.perf_counter() - start)
    early, late = 1000 * np.median(times[10:30]), 1000 * np.median(times[-20:])
    show("Telling run 2,000", f"{late:.1f} ms ({late / early:.2f}x run 20)", "20 ms", late < 20)


if __name__ == "__main__":
    logging.getLogger("rayfill").setLevel(logging.ERROR)
    run_parts([idle, failing, recording])
