"""One warped Gaussian process, conditioned on the runs."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.kernels.surrogate.posterior import whiten
from rayfill.surrogate.hyperparameters import KINDS, OUTPUT_WARP, prior_of
from rayfill.surrogate.prior import Prior, dots, squared_norms, to_strips
from rayfill.surrogate.runs import Runs
from rayfill.surrogate.warping import mean_shift, unwarp, warp

BLOCK = 512  # points at a time, whose covariances with the runs stay in the cache


class Moments(NamedTuple):
    """Of a prediction. They are carried back through the output's warp by its slope."""

    mean: Floats
    variance: Floats  # of the mean
    noise: Floats  # the variance that one run adds


class Solution(NamedTuple):
    centre: float  # of the warped means
    weights: Floats  # the warped prediction is the centre plus these times the covariances
    variance: float  # of the process
    smearing: float  # added before the warp is undone, it turns a median of noisy runs into a mean


@dataclass(frozen=True, eq=False)
class Posterior:
    """Takes encoded points. Its values are on the scale of `runs.means`."""

    runs: Runs
    family: int
    radial: bool
    categorical: Bools
    hyperparameters: Floats

    @cached_property
    def prior(self) -> Prior:
        return prior_of(self.family, self.radial, self.categorical, self.hyperparameters)

    @cached_property
    def points(self) -> Floats:
        return self.prior.stretched(self.runs.points)

    @cached_property
    def warped(self) -> Floats:
        return warp(self.runs.means, self.hyperparameters[OUTPUT_WARP])[0]

    @cached_property
    def solution(self) -> Solution:
        from scipy.linalg import solve_triangular

        runs, lower, centre = self.runs, _cholesky(self), float(self.warped.mean())
        whitened = solve_triangular(lower, self.warped - centre, lower=True, check_finite=False)
        weights = solve_triangular(lower.T, whitened, check_finite=False)
        slopes = unwarp(self.warped, self.hyperparameters[OUTPUT_WARP])[1]
        scatter = (runs.scatter / slopes**2).sum() / self.prior.noise
        variance = (whitened @ whitened + scatter) / runs.counts.sum()
        smoothed = self.warped - weights * self.prior.noise / runs.counts
        smearing = mean_shift(smoothed, self.warped, self.hyperparameters[OUTPUT_WARP])
        return Solution(centre, weights, max(float(variance), 1e-100), smearing)

    def unwarp(self, z: Floats) -> tuple[Floats, Floats]:
        """The mean output for a warped prediction, and its slope."""
        return unwarp(z + self.solution.smearing, self.hyperparameters[OUTPUT_WARP])

    def mean(self, points: Floats) -> tuple[Floats, Floats]:
        """The prediction, and the slope of the output in the warped output there."""
        return self.unwarp(self._predict(points, None)[0])

    def moments(self, points: Floats) -> Moments:
        return self._moments(*self._predict(points, _cholesky(self)))

    def _predict(self, points: Floats, lower: Floats | None) -> tuple[Floats, Floats]:
        means, variances, count = np.empty(len(points)), np.empty(len(points)), len(self.runs)
        for start in range(0, len(points), BLOCK):
            rows = slice(start, start + BLOCK)
            part = self.prior.stretched(points[rows])
            block = self.prior.between(to_strips(part), self.points)
            means[rows] = self.solution.centre + dots(block, self.solution.weights)[: len(part)]
            if lower is not None:
                whiten(lower, block, 0, count)
                variances[rows] = self.prior.variance - squared_norms(block, count)[: len(part)]
        return means, variances

    def leave_one_out(self) -> Moments:
        """Each run predicted from the others, by Dubrule's formula. Its replicates go with it."""
        from scipy.linalg import lapack

        inverse = lapack.dtrtri(_cholesky(self).T)[0]
        precisions = np.einsum("ij,ij->i", inverse, inverse)
        means = self.warped - self.solution.weights / precisions
        return self._moments(means, 1 / precisions - self.prior.noise / self.runs.counts)

    def _moments(self, warped: Floats, variances: Floats) -> Moments:
        means, slopes = self.unwarp(warped)
        scale = self.solution.variance * slopes**2
        return Moments(means, scale * variances.clip(0), scale * self.prior.noise)


# As many as one output has. Those of all outputs might not fit in memory.
@lru_cache(maxsize=len(KINDS))
def _cholesky(posterior: Posterior) -> Floats:
    return posterior.prior.cholesky(posterior.points, posterior.prior.noise / posterior.runs.counts)
