"""The effects of B and q."""

import math

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import rayfill as rf
from rayfill.arrays import Floats
from rayfill.quality.bounds import grid_bound
from studies.paper import duels
from studies.paper.points import sobol
from studies.workspace import Workspace, by_method, lines, panels, table

# The best known coverings of the unit square by 1 to 12 discs (Friedman's Packing Center).
BEST_KNOWN = (
    *(math.sqrt(2) / 2, math.sqrt(5) / 4, math.sqrt(65) / 16, math.sqrt(2) / 4, 0.32616, 0.29873),
    *(1 / (1 + math.sqrt(7)), 0.2603, 0.2307, 0.21823, 0.2125, 0.2023),
)


def _log_mean(flat: Floats, grid: Floats, power: float) -> tuple[float, Floats]:
    """The log of the quantization error of this order, and its gradient."""
    centres = flat.reshape(-1, 2)
    cell = cdist(grid, centres, "sqeuclidean").argmin(axis=1)
    offsets = centres[cell] - grid
    squares = (offsets**2).sum(axis=1)
    weights = (squares / squares.max()) ** (power / 2 - 1)
    total = weights @ squares
    slopes = [np.bincount(cell, weights * column, len(centres)) for column in offsets.T]
    value = math.log(squares.max()) / 2 + math.log(total / squares.max()) / power
    return value, np.transpose(slopes).ravel() / total


def clustered_radius(n: int, starts: int) -> float:
    """The radius of the best of some clusterings of a grid: at least the optimum."""
    designs = list(np.random.default_rng(n).random((starts, 2 * n)))
    # The best of each round go on to a finer grid and a higher power.
    for side, power, kept in ((21, 8, starts), (21, 24, 3), (50, 60, 1), (100, 200, 1)):
        grid = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=-1).reshape(-1, 2)
        with threadpool_limits(1):
            fits = [
                minimize(_log_mean, x, (grid, power), "L-BFGS-B", True, tol=1e-5) for x in designs
            ]
        designs = [fit.x for fit in sorted(fits, key=lambda fit: fit.fun)[:kept]]
    points = designs[0].reshape(n, 2).clip(0, 1)
    report = rf.evaluate(points, rf.Cube(2), sizes=n, test_points=64, engine=rf.Local(1))
    return float(report["covering_radius_upper"].item())


def effect_of_B(work: Workspace) -> None:
    count, n, starts = (256, 13, 2) if work.tiny else (2048, 20, 64)
    points, small = sobol(count, 2), grid_bound(10, 2)
    shared = {"dim": 2, "n": n, "q": 5, "candidates": count, "spread": 1, "quadrature": points}
    shared |= {"test_points": points, "quantization_q": 5, "tolerance": 1e-6}
    results = work.sweep("B", shared | {"B": [math.sqrt(2) / 2, small]})
    firsts = work.sweep("B-starts", shared | {"B": small, "first": range(1, 1 + starts)})
    optimal = [*BEST_KNOWN, *(clustered_radius(k, starts) for k in range(13, n + 1))]
    runs = {"B = √2/2": results.isel(B=0), "B = √2/6": results.isel(B=1)}
    figure, axes = panels(2, 2, height=3.8)
    for column, (label, run) in enumerate(runs.items()):
        curves = {
            "Covering radius": run["covering_radius"],
            "Optimal radius, estimated": optimal,
            "Sampled radius": run["sampled_radius"],
            "Quantization error, $E_6$": run["quantization_error"],
        }
        names = {"title": label, "xlabel": "Number of points, $n$", "xticks": range(0, n + 1, 5)}
        lines(axes[column], run["n"], curves, ylim=(0, 1.05), **names)
        axes[column].fill_between(run["n"], optimal, run["covering_radius"], color="0.92", zorder=0)
        axes[column].lines[2].set(linestyle=":")
        axes[column].legend(frameon=False, fontsize=9)
        rf.plot.design(run, ax=axes[2 + column])
    work.save(figure, "B")
    winner = rf.best(firsts, range(10, n + 1))
    runs[f"B = √2/6, best of {firsts.sizes['first']} first points"] = winner
    shown = [size for size in (1, 2, 3, 5, 6, 7, 8, 10, 15, 20) if size <= n]

    def row(radii: xr.DataArray) -> list[str]:
        excess = float((radii / optimal).sel(n=slice(10, None)).mean())
        return [*(f"{radius:.4f}" for radius in radii.sel(n=shown).values), f"{excess:.3f}"]

    radii = {label: run["covering_radius"] for label, run in runs.items()}
    radii["Optimal, estimated"] = winner["covering_radius"].copy(data=optimal)
    table(
        "The effect of B on the covering radius, in the unit square",
        ["n", *map(str, shown), "Mean over optimal, n ≥ 10"],
        ([label, *row(values)] for label, values in radii.items()),
    )
    print(
        f"\nClustering gives {clustered_radius(12, starts):.4f} at n = 12: best is {optimal[11]}."
    )


def effect_of_q(work: Workspace) -> None:
    count, n, tests = (256, 15, 1024) if work.tiny else (2048, 250, 2**18)
    points = sobol(count, 5)
    results = work.sweep(
        "q",
        {"dim": 5, "n": n, "B": math.sqrt(5) / 2, "candidates": count, "spread": 1}
        | {"method": [{"name": "covering", "label": f"q = {q}", "q": q} for q in (5, 50)]}
        | {"quadrature": points, "test_points": [points, tests], "tolerance": 1e-6},
    )
    figure, axes = panels(3)
    for ax, (title, tested, measure) in zip(
        axes,
        [
            ("On the quadrature points", 0, "sampled_radius"),
            ("On the test points and vertices", 1, "sampled_radius"),
            ("Certified", 1, "covering_radius"),
        ],
        strict=True,
    ):
        rf.plot.trajectories(results.isel(test_points=tested), measure, axes=[ax])
        ax.set_title(title, fontsize=10)
    work.save(figure, "q")
    duels.report("d = 5, on the quadrature points", by_method(results.isel(test_points=0)), 10)
    duels.report("d = 5, on the test points", by_method(results.isel(test_points=1)), 10)
