"""The room D_β that coffee-house maximises, the advised β, and the bounds for sequences."""

import numpy as np
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.quality.bounds import faure_bound, sobol_bound, sobol_t
from studies.workspace import Workspace, lines, panels, table

_DESIGN = np.array([[0.2, 0.3], [0.45, 0.75], [0.7, 0.2], [0.85, 0.65]])


def run(work: Workspace) -> None:
    _room_map(work)
    figure, (left, right) = panels(2)
    dims = range(2, 51)
    betas = {f"$n$ = {n}": [rf.CoffeeHouse.beta_star(n, d) for d in dims] for n in (50, 100, 200)}
    betas[r"$2\sqrt{2d}$"] = [rf.CoffeeHouse.beta_shang_apley(d) for d in dims]
    lines(left, dims, betas, xlabel="Dimension, $d$", ylabel=r"$\beta_\ast(n, d)$")
    left.legend(loc="upper center", frameon=False, fontsize=9)
    dims = range(2, 14)
    bounds = {
        "Faure": [faure_bound(10**6, d) for d in dims],
        "Sobol'": [sobol_bound(10**6, d) for d in dims],
        "One point at the centre": np.sqrt(dims) / 2,
    }
    names = {"xlabel": "Dimension, $d$", "ylabel": "Bound on the radius of $10^6$ points"}
    lines(right, dims, bounds, yscale="log", **names)
    work.save(figure, "beta-star")
    table(
        "Bounds on the covering radius of 10^6 points",
        ["d", *map(str, dims)],
        [["t", *map(sobol_t, dims)], *([k, *(f"{x:.2g}" for x in v)] for k, v in bounds.items())],
    )


def _room_map(work: Workspace) -> None:
    edge = np.linspace(0, 1, 41 if work.tiny else 401)
    grid = np.stack(np.meshgrid(edge, edge), axis=-1).reshape(-1, 2)
    figure, axes = panels(2, height=3.9)
    for ax, beta in zip(axes, (1, rf.CoffeeHouse.beta_shang_apley(2)), strict=True):
        room = np.minimum(
            cdist(grid, _DESIGN).min(axis=1), beta * rf.Cube(2).boundary_distance(grid)
        )
        filled = ax.contourf(edge, edge, room.reshape(len(edge), -1), np.linspace(0, 0.4, 17))
        chosen = rf.design(
            rf.Cube(2), 1, method=rf.CoffeeHouse(beta), candidates=grid, initial=_DESIGN
        )["points"][-1]
        ax.plot(*_DESIGN.T, "o", color="white")
        ax.plot(*chosen.values, "*", color="#D55E00", mec="white", ms=15)
        ax.set_title(rf"$\beta$ = {beta:g}: the next point is ★", fontsize=10)
        ax.set(aspect=1, xlabel="x1", ylabel="x2")
    figure.colorbar(filled, ax=axes, label=r"$D_\beta$", shrink=0.85)
    work.save(figure, "room")
