"""The likelihood of a Gaussian process for one output, its maximisation, and its predictions."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.kernels.surrogate.posterior import MEAN_VARIANCE, NUGGET

# In the prior, log length scales are normal about log(√d). They share one deviation, for how
# rough the function is, and each has one of its own, for how much its factor matters.
_SHARED, _OWN = 1.2, 1.2
_LOG_NOISE, _NOISE_DEVIATION = math.log(1e-5), 5.0
_SCALES = (math.log(0.02), math.log(200))
_NOISES = (math.log(NUGGET), math.log(100))
_GRID = 16  # logs are rounded to 1/16, so that a processor's last digits seldom change a pick


class Hyperparameters(NamedTuple):
    scales: Floats  # by group of coordinates
    noise: float  # as a share of the process's variance
    loss: float  # minus twice the log posterior


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs with replicates pooled. `groups` says which length scale each axis has."""

    points: Floats
    means: Floats
    counts: Ints
    scatter: Floats  # the sum of squares about each mean
    groups: Ints

    @classmethod
    def of(cls, points: Floats, values: Floats, groups: Ints) -> Self:
        """In order of first appearance, with values of mean 0 and standard deviation 1."""
        values = values / np.abs(values).max()  # so that no square overflows
        values = (values - values.mean()) / values.std()
        _, first, inverse = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
        inverse = np.argsort(np.argsort(first))[inverse]
        counts = np.bincount(inverse)
        means = np.bincount(inverse, values) / counts
        scatter = np.bincount(inverse, (values - means[inverse]) ** 2).astype(np.float64)
        return cls(points[np.sort(first)], means, counts, scatter, groups)

    def __len__(self) -> int:
        return len(self.means)

    def subset(self, rows: Ints | Bools) -> "Runs":
        points, means = self.points[rows], self.means[rows]
        return Runs(points, means, self.counts[rows], self.scatter[rows], self.groups)

    def maximise(self, noise: float) -> Hyperparameters:
        """A local maximum of the posterior, from the prior's length scales and this noise."""
        from scipy.optimize import minimize

        d = self.groups.max() + 1
        start = np.append(np.full(d, math.log(d) / 2), math.log(noise))
        options = {"maxiter": 60, "ftol": 1e-5}
        found = minimize(
            self.loss, start, jac=True, bounds=[_SCALES] * d + [_NOISES], options=options
        )
        settings = np.exp(np.round(found.x * _GRID) / _GRID)
        return Hyperparameters(settings[:-1], max(settings[-1], NUGGET), float(found.fun))

    def loss(self, logs: Floats) -> tuple[float, Floats]:
        """Minus twice the log posterior of the scales and the noise, and its gradient.

        The variance of the process is at its most likely value, given those.
        """
        scales, noise, total = np.exp(logs[:-1]), math.exp(logs[-1]), self.counts.sum()
        x, repeats, scatter = (
            self.points / scales[self.groups],
            total - len(self),
            self.scatter.sum(),
        )
        covariance, slope = matern(x, x)
        inverse, log_determinant = _inverse(covariance + np.diag(noise / self.counts))
        weights = inverse @ self.means
        variance = max((self.means @ weights + scatter / noise) / total, 1e-100)
        value = total * math.log(variance) + log_determinant + repeats * logs[-1]

        change = inverse - np.outer(weights, weights / variance)  # of the value, by covariance
        by_noise = noise * (change.diagonal() / self.counts).sum()
        by_noise += repeats - scatter / noise / variance
        change *= slope
        # The sum over pairs of change times squared difference, without a matrix for each axis.
        by_axis = 2 * (change.sum(axis=1) @ x**2 - (x * (change @ x)).sum(axis=0))
        penalty, gradient = _log_prior_penalty(logs)
        return value + penalty, np.append(np.bincount(self.groups, by_axis), by_noise) + gradient

    def leave_one_out(self, fit: Hyperparameters) -> tuple[Floats, Floats]:
        """The leave-one-out residual of each mean, and its variance."""
        inverse = self._inverse(fit)
        return inverse @ self.means / inverse.diagonal(), 1 / inverse.diagonal()

    def weights(self, fit: Hyperparameters) -> Floats:
        """A prediction is these times the covariances with the runs."""
        return self._inverse(fit) @ self.means

    def covariances(self, points: Floats, fit: Hyperparameters) -> Floats:
        scales = fit.scales[self.groups]
        return matern(points / scales, self.points / scales)[0]

    def _inverse(self, fit: Hyperparameters) -> Floats:
        noise = np.diag(fit.noise / self.counts)
        return _inverse(self.covariances(self.points, fit) + noise)[0]


def matern(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Matérn 5/2 covariances, and minus twice their slope in the squared distance."""
    from scipy.spatial.distance import cdist

    r = math.sqrt(5) * cdist(a, b)
    decay = np.exp(-r)
    linear = (1 + r) * decay
    return linear + r * r / 3 * decay + MEAN_VARIANCE, 5 / 3 * linear


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """Of a positive definite matrix, with the log of its determinant."""
    from scipy.linalg import cholesky, lapack

    factor = cholesky(matrix, lower=True, check_finite=False)
    half = lapack.dpotri(factor, lower=True)[0]
    return half + half.T - np.diag(half.diagonal()), 2 * float(np.log(factor.diagonal()).sum())


def _log_prior_penalty(logs: Floats) -> tuple[float, Floats]:
    """Minus twice the log prior, and its gradient."""
    d = len(logs) - 1
    offsets, noise_offset = logs[:-1] - math.log(d) / 2, logs[-1] - _LOG_NOISE
    shared = offsets.sum() * _SHARED**2 / (_OWN**2 + d * _SHARED**2)
    gradient = np.append((offsets - shared) / _OWN**2, noise_offset / _NOISE_DEVIATION**2)
    return float(gradient @ np.append(offsets, noise_offset)), 2 * gradient
