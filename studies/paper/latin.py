"""Putting the points of a maximin Latin hypercube in order."""

from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist, pdist

import rayfill as rf
from rayfill.arrays import Floats
from rayfill.geometry.point_set import fingerprint
from studies.paper import duels
from studies.workspace import Workspace, by_method


def maximin(n: int, d: int, swaps: int) -> Floats:
    """Anneal the sum of inverse distances to the power 20, swapping two levels at a time."""
    rng = np.random.default_rng(0)
    points = np.array([rng.permutation(n) for _ in range(d)]).T / (n - 1)
    squares = cdist(points, points, "sqeuclidean") + np.diag(np.full(n, np.inf))
    energy = (squares**-10).sum() / 2
    for heat in np.geomspace(0.1, 0.001, swaps) / n:
        (i, j), column = rng.choice(n, 2, replace=False), points[:, rng.integers(d)]
        change = (column[j] - column) ** 2 - (column[i] - column) ** 2
        change[[i, j]] = 0
        rows = np.array([squares[i] + change, squares[j] - change])
        rise = (rows**-10).sum() - (squares[[i, j]] ** -10).sum()
        if rise < energy * heat * rng.exponential():
            column[[i, j]] = column[[j, i]]
            squares[[i, j]], squares[:, [i, j]] = rows, rows.T
            energy = (squares**-10).sum() / 2
    return points


def read(path: Path) -> Floats:
    """A file's levels, with each column stretched to [0, 1]."""
    table = rf.Table(path)
    levels = table.row_points(np.arange(table.size))
    if table.size < 10 or any(f.labels for f in table.factors) or not np.ptp(levels, axis=0).all():
        raise ValueError(f"{path} must hold at least 10 rows of numbers, and no constant column.")
    return (levels - levels.min(axis=0)) / np.ptp(levels, axis=0)


def run(work: Workspace, points: Floats | None = None) -> None:
    if points is None:
        points = maximin(12, 4, 200) if work.tiny else maximin(100, 10, 200_000)
    n, d = points.shape
    betas = {"β = ∞": "inf", "β = 2√(2d)": "shang-apley", "β⋆": "star"}
    methods = [{"name": "covering", "label": "Covering"}]
    methods += [
        {"name": "coffee-house", "label": f"Coffee-house, {k}", "beta": betas[k]} for k in betas
    ]
    methods += [{"name": "covering", "label": "Covering, any candidate", "candidates": 8192}]
    study = {"dim": d, "n": n, "method": methods, "candidates": points, "spread": 1}
    study |= {"quadrature": 16384, "tolerance": 1e-6}
    study |= {"quadrature": 256, "test_points": 512} if work.tiny else {}
    runs = by_method(work.sweep(f"latin-{fingerprint(points)['sha256'][:8]}", study))
    measures = ("sampled_radius", "covering_radius", "covering_quantile")
    work.save(rf.plot.trajectories(runs, measures), "latin")
    duels.report(f"A Latin hypercube with packing radius {pdist(points).min() / 2:.4f}", runs, 10)
