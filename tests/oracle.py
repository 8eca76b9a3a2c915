"""The paper's definitions, written as plainly as possible: slow, dense and float64.

cases.json holds the picks that the program of the paper's authors makes on SciPy's unscrambled
Sobol' points. `square_rstar` stops at 17 points because the 18th is an exact tie that their
program breaks by rounding error.
"""

import heapq
import itertools
import json
import math
import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

TIE = 1e-10
CASES = json.loads(Path(__file__).with_name("cases.json").read_text())


def sobol(n, d):
    with warnings.catch_warnings(action="ignore"):
        return qmc.Sobol(d, scramble=False).random(n)


def vertices(d):
    return np.array(list(itertools.product([0.0, 1.0], repeat=d)))


def annulus_points(n):
    points = 2 * sobol(4 * n, 2) - 1
    radius = np.linalg.norm(points, axis=1)
    return points[(radius >= 0.5) & (radius <= 1)][:n]


def volume_bound(n, d):
    return (n * math.pi ** (d / 2) / math.gamma(d / 2 + 1)) ** (-1 / d)


def point_sets(case):
    """The candidates and quadrature points of one entry of cases.json."""
    if case["domain"] == "annulus":
        return annulus_points(case["candidates"]), annulus_points(case["quadrature"])
    d = case["d"]
    quadrature = sobol(case["quadrature"], d)
    if case["vertices"]:
        quadrature = np.vstack([quadrature, vertices(d)])
    return sobol(case["candidates"], d), quadrature


def first_best(score):
    """The lowest index whose score ties with the largest."""
    best = score.max()
    return int(np.flatnonzero(score >= best - TIE * abs(best))[0])


def covering(candidates, quadrature, n, q, B, b=0.0, initial=None, cdist=cdist):
    """Plain greedy maximisation of the integrated covering measure; returns indices."""

    def cost(points):
        return (np.clip(cdist(points, quadrature), b, B) / B) ** (q + 1)

    powers = cost(candidates)
    current = np.ones(len(quadrature)) if initial is None else cost(initial).min(axis=0)
    picks = []
    for _ in range(n):
        gain = np.array([np.maximum(current - row, 0).sum() for row in powers])
        loss = np.array([np.minimum(current, row).sum() for row in powers])
        # gain + loss is constant, so the smaller of the two carries the digits
        score = gain if gain.max() <= loss.min() else -loss
        if gain.max() == 0 and (picks or initial is not None):
            placed = (
                candidates[picks] if initial is None else np.vstack([initial, candidates[picks]])
            )
            score = cdist(candidates, placed).min(axis=1)
        score[picks] = -np.inf
        picks.append(first_best(score))
        current = np.minimum(current, powers[picks[-1]])
    return picks


def farthest_first(matrix, n, first):
    """The classic coffee-house design, from the distances among the candidates."""
    picks = [first]
    while len(picks) < n:
        room = matrix[picks].min(axis=0)
        room[picks] = -np.inf
        picks.append(int(room.argmax()) if room.max() == np.inf else first_best(room))
    return picks


def covering_baseline(candidates, quadrature, n, q, B):
    """The speed baseline: lazy greedy over a stored matrix, as a NumPy user would write it."""
    powers = cdist(candidates, quadrature, "sqeuclidean")
    powers **= (q + 1) / 2
    current = np.full(len(quadrature), B ** (q + 1))
    picks = [int(np.argmin([np.minimum(row, current).sum() for row in powers]))]
    current = np.minimum(current, powers[picks[0]])
    heap = [(-np.inf, c, 0) for c in range(len(candidates)) if c != picks[0]]
    while len(picks) < n:
        _, c, scored_at = heapq.heappop(heap)
        if scored_at == len(picks):
            picks.append(c)
            current = np.minimum(current, powers[c])
        else:
            heapq.heappush(heap, (-np.maximum(current - powers[c], 0).sum(), c, len(picks)))
    return picks


def coffee_house(candidates, n, beta):
    """Boundary-phobic coffee-house in the unit cube, started nearest the centre."""
    room = np.full(len(candidates), np.inf)
    if math.isfinite(beta):
        room = beta * np.minimum(candidates, 1 - candidates).min(axis=1)
    picks = [first_best(-np.linalg.norm(candidates - 0.5, axis=1))]
    while len(picks) < n:
        room = np.minimum(room, np.linalg.norm(candidates - candidates[picks[-1]], axis=1))
        room[picks] = -np.inf
        picks.append(first_best(room))
    return picks


def relaxed(candidates, quadrature, n, q, vertex_direction):
    """The paper's VD or RD design; the two point sets must be disjoint."""
    closeness = cdist(candidates, quadrature) ** -q
    picks = [first_best(-(1 / closeness).sum(axis=1))]
    while len(picks) < n:
        total = closeness[picks].sum(axis=0)
        score = (
            closeness @ total**-2 if vertex_direction else -(1 / (total + closeness)).sum(axis=1)
        )
        score[picks] = -np.inf
        picks.append(first_best(score))
    return picks


def sampled_trajectory(points, test_points, alpha=0.99):
    """The sampled covering radius and covering quantile of every prefix."""
    nearest = np.full(len(test_points), np.inf)
    radius, quantile = [], []
    for point in points:
        np.minimum(nearest, cdist([point], test_points)[0], out=nearest)
        radius.append(nearest.max())
        quantile.append(np.quantile(nearest, alpha, method="inverted_cdf"))
    return np.array(radius), np.array(quantile)
