"""Functions drawn from a model's posterior. The spread of an answer over them is the model's doubt.

A path is the posterior mean given the runs, and given values drawn at some further points. That
misses only the finest detail, which no average over the domain would keep.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from rayfill.arrays import Floats
from rayfill.surrogate.ensemble import Ensemble
from rayfill.surrogate.posterior import BLOCK, Posterior
from rayfill.surrogate.prior import to_rows, to_strips

DRAWS = 200
ANCHORS = 384  # further points
_ANCHOR_NOISE = 1e-9  # of the process's variance


class Paths:
    """Called on encoded points, gives departures from the mean, by draw, point and ensemble."""

    def __init__(self, ensembles: Sequence[Ensemble], anchors: Floats, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._parts = [_EnsemblePaths(ensemble, anchors, rng) for ensemble in ensembles]

    def __call__(self, points: Floats) -> Floats:
        departures = np.empty((DRAWS, len(points), len(self._parts)))
        for start in range(0, len(points), BLOCK):
            rows = slice(start, start + BLOCK)
            for k, part in enumerate(self._parts):
                departures[:, rows, k] = part(points[rows])
        return departures


class _EnsemblePaths:
    """Each draw comes from one member, and the members share the draws by their weights."""

    def __init__(self, ensemble: Ensemble, anchors: Floats, rng: np.random.Generator) -> None:
        self._ensemble, self._stretch = ensemble, np.sqrt(ensemble.inflation)
        shares = (rng.permutation(DRAWS) + 0.5) / DRAWS
        self._owners = np.cumsum(ensemble.weights)[:-1].searchsorted(shares)
        self._members = []
        for i, member in enumerate(ensemble.members):
            normals = rng.standard_normal((len(anchors), np.count_nonzero(self._owners == i)))
            self._members.append(_conditioned(member, anchors, self._stretch * normals))

    def __call__(self, points: Floats) -> Floats:
        values = []
        for member, (sites, weights) in zip(self._ensemble.members, self._members, strict=True):
            block = member.prior.between(to_strips(member.prior.stretched(points)), sites)
            warped = member.solution.centre + to_rows(block)[: len(points)] @ weights
            values.append(member.unwarp(warped.T)[0])
        mean = self._ensemble.weights @ [own[0] for own in values]
        departures = np.empty((DRAWS, len(points)))
        for i, own in enumerate(values):
            departures[self._owners == i] = own[1:] - own[0] + self._stretch * (own[0] - mean)
        return departures


def _conditioned(member: Posterior, anchors: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """The runs and the anchors, and their weights in the mean and then in each path."""
    from scipy.linalg import solve_triangular

    prior, count = member.prior, len(member.runs)
    sites = np.vstack([member.points, prior.stretched(anchors)])
    noise = np.full(len(sites), min(prior.noise, _ANCHOR_NOISE * prior.variance))
    noise[:count] = prior.noise / member.runs.counts
    lower, whitened = prior.cholesky(sites, noise), np.zeros((len(sites), 1 + normals.shape[1]))
    offsets = member.warped - member.solution.centre
    whitened[:count] = solve_triangular(lower[:count, :count], offsets, lower=True)[:, None]
    whitened[count:, 1:] = np.sqrt(member.solution.variance) * normals
    return sites, solve_triangular(lower.T, whitened)


def interval(
    estimate: Floats, draws: Floats, level: float, error: Floats | float
) -> tuple[Floats, Floats]:
    """The central share `level` of the draws, with the estimate, and widened by its own `error`."""
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return np.minimum(lower, estimate) - error, np.maximum(upper, estimate) + error


def sampling_error(quarters: Sequence[Floats], level: float) -> Floats:
    """Of an average over a sample of the domain, from those over its four quarters."""
    from scipy.special import stdtrit

    return stdtrit(3, (1 + level) / 2) * np.std(quarters, axis=0, ddof=1) / 2


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)
