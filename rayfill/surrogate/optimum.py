"""The point of a domain at which a cheap function is least, by differential evolution.

It needs no gradient, and only asks the domain what it contains. So it takes every kind of factor
and constraint.
"""

from collections.abc import Callable

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Domain
from rayfill.domains.constraints import constrained
from rayfill.domains.finite import Population, members
from rayfill.domains.rejection import distinct
from rayfill.domains.sobol import Stream
from rayfill.surrogate.encoding import PROBES, extent

_LISTED = 2**18  # a finite domain of at most so many points is searched whole
_POPULATION, _GENERATIONS = 64, 150


def minimise(
    loss: Callable[[Floats], Floats], domain: Domain, sample: Floats, runs: Floats, seed: int
) -> Floats:
    """`sample` is points of the domain. Those of the `runs` that it contains are tried too."""
    if isinstance(domain, Population) or (domain.size is not None and domain.size <= _LISTED):
        size = domain.size or 0
        points = members(domain, size, Stream(seed))
        return points[np.argmin(loss(points))]
    corners = domain.corners(Stream(seed))
    low, high = _limits(domain, sample, corners)

    def feasible(points: Floats) -> tuple[Floats, np.ndarray]:
        points, good = constrained(domain).project(points)
        return points, good & ~((points < low) | (points > high)).any(axis=1)

    known = [
        feasible(np.clip(points, low, high))
        for points in (corners, runs[domain.contains(runs)])
        if len(points)
    ]
    donors = distinct(
        np.vstack([*(points[good] for points, good in known), sample[:PROBES].clip(low, high)])
    )
    starts = np.vstack([donors, sample])
    starts = distinct(
        starts[~((starts < low) | (starts > high)).any(axis=1) & domain.contains(starts)]
    )
    losses = loss(starts)
    kept = np.argsort(losses, kind="stable")[:_POPULATION]
    points, losses, rng = starts[kept], losses[kept], np.random.default_rng(seed)
    for _ in range(_GENERATIONS):
        trials, good = feasible(_trials(domain, points, losses, donors, rng).clip(low, high))
        found = np.full(len(trials), np.inf)
        found[good] = loss(trials[good])
        own = found.reshape(-1, len(points)).argmin(axis=0) * len(points) + np.arange(len(points))
        better = found[own] < losses
        points[better], losses[better] = trials[own[better]], found[own[better]]
    best = points[np.argmin(losses)]
    for ends in np.fmin.reduce(donors), np.fmax.reduce(donors):  # 100, not 99.99999999
        near = np.abs(best - ends) < 1e-7 * (np.fmax.reduce(donors) - np.fmin.reduce(donors))
        rounded, good = feasible(np.where(near, ends, best)[None])
        best = rounded[0] if good[0] else best
    return best


def _limits(domain: Domain, sample: Floats, corners: Floats) -> tuple[Floats, Floats]:
    """They keep the search out of a distribution's far tails, where the model knows nothing."""
    low, high = np.array([[-np.inf] * domain.d, [np.inf] * domain.d])
    factors = domain.describe().get("factors", ())
    for j, entry in enumerate(factors):
        values = sample[:PROBES, j][~np.isnan(sample[:PROBES, j])]
        if isinstance(entry, dict) and entry.get("type") == "distribution" and len(values):
            low[j], high[j] = extent(values, corners[:, j][~np.isnan(corners[:, j])])
    return low, high


def _trials(
    domain: Domain, points: Floats, losses: Floats, donors: Floats, rng: np.random.Generator
) -> Floats:
    """Five for each point. Steps along differences of points keep any equalities."""
    count, x = len(points), domain.embed(points)
    drawn = donors[rng.integers(len(donors), size=count)]
    pairs = [
        x[rng.integers(count, size=count)] - x[rng.integers(count, size=count)] for _ in range(2)
    ]
    large, small = rng.uniform(0.3, 1, (count, 1)), 10 ** rng.uniform(-4, 0, (count, 1))
    one_axis = np.eye(x.shape[1])[rng.integers(x.shape[1], size=count)]
    moved = np.vstack(
        [
            x + large * (x[np.argmin(losses)] - x + pairs[0]),
            x + large * pairs[1],
            x + small * (domain.embed(drawn) - x),
            x
            + small * one_axis * rng.standard_normal((count, 1)) * (domain.box[1] - domain.box[0]),
        ]
    )
    swapped = np.where(
        rng.integers(domain.d, size=(count, 1)) == np.arange(domain.d), drawn, points
    )
    return np.vstack([domain.unembed(moved.clip(*domain.box)), swapped])
