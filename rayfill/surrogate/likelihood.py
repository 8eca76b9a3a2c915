"""The marginal likelihood of a warped Gaussian process, and the search for its hyperparameters.

The process describes the warped means of the runs. Replicates scatter about their mean with a
deviation that is constant on the warped scale, so their number adds nothing to the cost.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.simd import LANES
from rayfill.kernels.surrogate.covariance import covariances, gradient
from rayfill.surrogate.hyperparameters import NOISE, OUTPUT_WARP, Hyperprior, prior_of
from rayfill.surrogate.prior import Prior, to_rows, to_strips
from rayfill.surrogate.runs import Runs
from rayfill.surrogate.warping import warp

_SINGULAR = 1e10  # a loss from which the line search backs away


@dataclass(frozen=True, eq=False)
class Likelihood:
    runs: Runs
    hyperprior: Hyperprior

    def maximise(self, start: Floats, iterations: int) -> Floats:
        """A local maximum of the posterior density."""
        from scipy.optimize import Bounds, minimize

        steps, (low, high) = self.hyperprior.steps, self.hyperprior.bounds
        free, vector = low < high, start.clip(low, high)

        def scaled_loss(x: Floats) -> tuple[float, Floats]:
            vector[free] = x * steps[free]
            value, slopes = self.loss(vector)
            return value, (slopes * steps)[free]

        options = {"maxiter": iterations, "maxfun": iterations * 4 // 3, "ftol": 1e-5, "maxcor": 20}
        bounds, first = Bounds((low / steps)[free], (high / steps)[free]), (vector / steps)[free]
        found = minimize(scaled_loss, first, jac=True, bounds=bounds, options=options)
        vector[free] = found.x * steps[free]
        return vector

    def loss(self, vector: Floats) -> tuple[float, Floats]:
        """Minus twice the log posterior density, and its gradient.

        The variance of the process is at its most likely value, given the hyperparameters.
        """
        from scipy.linalg import lapack

        runs, (family, radial, *_) = self.runs, self.hyperprior.kind
        prior = prior_of(family, radial, self.hyperprior.categorical, vector)
        points = self._stretched(prior)
        upper, failed = lapack.dpotrf(self._covariances(prior, points).T, overwrite_a=True)
        if failed:
            return _SINGULAR, np.zeros(len(vector))
        z, by_warp = warp(runs.means, vector[OUTPUT_WARP])
        log_slopes, log_slopes_by_warp = self._log_slopes(z, by_warp)
        z, by_warp = z - z.mean(), by_warp - by_warp.mean()
        weights, total = lapack.dpotrs(upper, z)[0], runs.counts.sum()
        scatter, repeats = runs.scatter * np.exp(2 * log_slopes) / prior.noise, total - len(runs)
        variance = max((z @ weights + scatter.sum()) / total, 1e-100)
        value = total * math.log(variance) + 2 * np.log(upper.diagonal()).sum()
        value += repeats * vector[NOISE] - 2 * runs.counts @ log_slopes

        # The slope of the value in each covariance of the lower triangle.
        change = lapack.dpotri(upper, overwrite_c=True)[0].T - np.outer(weights, weights / variance)
        diagonal, change = change.diagonal(), 2 * np.tril(change, -1)
        np.fill_diagonal(change, diagonal)
        penalty, slopes = self.hyperprior.penalty(vector)
        slopes[:NOISE] += _covariance_slopes(prior, points, change)
        slopes[NOISE] += (
            prior.noise * (diagonal / runs.counts).sum() + repeats - scatter.sum() / variance
        )
        slopes[OUTPUT_WARP] += 2 * (weights @ by_warp + scatter @ log_slopes_by_warp) / variance
        slopes[OUTPUT_WARP] -= 2 * runs.counts @ log_slopes_by_warp
        return float(value) + penalty, slopes

    def _stretched(self, prior: Prior) -> Floats:
        """The points in units of the length scales, and then their slopes in the warps."""
        assert prior.warps is not None
        values, slopes = warp(self.runs.points, prior.warps)
        values = np.where(self.hyperprior.categorical, self.runs.points, values)
        return np.hstack([values * prior.rates, slopes * prior.rates])

    def _covariances(self, prior: Prior, points: Floats) -> Floats:
        """The lower triangle, with the noise."""
        strips, count = to_strips(points), len(points)
        block = np.zeros((len(strips), count, LANES))
        covariances(prior.covariance, strips, points, True, block)
        matrix = to_rows(block)[:count]
        matrix.flat[:: count + 1] += prior.noise / self.runs.counts
        return matrix

    @cached_property
    def _neighbours(self) -> tuple[Ints, Ints]:
        """For each run, one with the next smaller mean and one with the next larger."""
        _, first, rank = np.unique(self.runs.means.round(9), return_index=True, return_inverse=True)
        return first[np.maximum(rank - 1, 0)], first[np.minimum(rank + 1, len(first) - 1)]

    def _log_slopes(self, z: Floats, by_warp: Floats) -> tuple[Floats, Floats]:
        """The log of the warp's slope at each mean, and the slope of that in the warp.

        It is taken between the neighbouring means, as in the product of spacings. With the slope at
        the mean itself, a warp could earn any likelihood from the lowest run, or from ties there.
        """
        below, above = self._neighbours
        if below[0] == above[0]:  # all means are equal
            return np.zeros(len(z)), np.zeros(len(z))
        gaps = np.maximum(z[above] - z[below], 1e-300)
        widths = self.runs.means[above] - self.runs.means[below]
        return np.log(gaps / widths), (by_warp[above] - by_warp[below]) / gaps


def _covariance_slopes(prior: Prior, points: Floats, change: Floats) -> Floats:
    k, d = prior.covariance, len(prior.rates)
    gradient(k, to_strips(points), points, to_strips(change), slopes := np.empty(3 * d + 1))
    slopes[2 * d :] *= np.append(k.amplitudes * (1 - k.amplitudes), k.additive)
    return slopes
