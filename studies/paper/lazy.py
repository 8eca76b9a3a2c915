"""Lazy against plain greedy, and the share γ_k of candidates that step k scores."""

import heapq
import math
import time
from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.arrays import Floats
from studies.paper.points import sobol
from studies.workspace import Workspace, lines, panels, table

Steps = Iterator[tuple[int, int]]  # each pick, and how many candidates were scored for it


def plain(points: Floats, q: float, B: float) -> Steps:
    costs = np.minimum(cdist(points, points), B) ** (q + 1)
    current = np.full(len(points), B ** (q + 1))
    while True:
        pick = int(np.minimum(costs, current).sum(axis=1).argmin())
        current = np.minimum(current, costs[pick])
        yield pick, len(points)


def minoux(points: Floats, q: float, B: float) -> Steps:
    """The paper's lazy greedy: score the candidate whose last gain was largest, until it stays."""
    costs = np.minimum(cdist(points, points), B) ** (q + 1)
    current = np.full(len(points), B ** (q + 1))
    heap = [(-math.inf, candidate, -1) for candidate in range(len(points))]
    for step in range(len(points)):
        scored = 0
        while heap[0][2] < step:
            gain = np.maximum(current - costs[heap[0][1]], 0).sum()
            heapq.heapreplace(heap, (-gain, heap[0][1], step))
            scored += 1
        pick = heapq.heappop(heap)[1]
        current = np.minimum(current, costs[pick])
        yield pick, scored


def _timed(steps: Steps, n: int) -> np.ndarray:
    """Picks, candidates scored and seconds so far."""
    start = time.perf_counter()
    return np.array([(*next(steps), time.perf_counter() - start) for _ in range(n)]).T


def _ours(points: Floats, n: int, method: rf.Covering) -> np.ndarray:
    cube, times = rf.Cube(points.shape[1]), []
    shared = {"method": method, "candidates": points, "quadrature": points, "engine": rf.Local(1)}
    rf.design(cube, 2, progress=False, **shared)  # load the kernels
    start = time.perf_counter()
    made = rf.design(cube, n, progress=lambda _: times.append(time.perf_counter()), **shared)
    return np.array([made["index"], made["evaluations"], np.array(times) - start])


def run(work: Workspace) -> None:
    count, n = (128, 10) if work.tiny else (2048, 200)
    points, q, B = sobol(count, 5), 5, math.sqrt(5) / 2
    runs = {
        "NumPy, plain": _timed(plain(points, q, B), n),
        "NumPy, Minoux": _timed(minoux(points, q, B), n),
        "rayfill, plain": _ours(points, n, rf.Covering(q, B, lazy=False)),
        "rayfill, lazy": _ours(points, n, rf.Covering(q, B)),
    }
    figure, (left, right) = panels(2)
    sizes = np.arange(1, n + 1)
    seconds = {label: run[2] for label, run in runs.items()}
    lines(left, sizes, seconds, xlabel="Number of points, $n$", ylabel="Seconds", yscale="log")
    shares = {label: run[1] / count for label, run in runs.items()}
    lines(
        right, sizes, shares, xlabel="Step, $k$", ylabel=r"Share scored, $\gamma_k$", yscale="log"
    )
    left.get_legend().remove()
    right.get_legend().remove()
    figure.legend(
        *left.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    work.save(figure, "lazy")
    table(
        f"Lazy against plain greedy: d = 5, C = Q = {count}, n = {n}, one thread",
        ["Algorithm", "Mean γ", "Seconds", "Picks equal to plain greedy's"],
        (
            [label, shares[label].mean(), run[2][-1], (run[0] == runs["NumPy, plain"][0]).sum()]
            for label, run in runs.items()
        ),
    )
