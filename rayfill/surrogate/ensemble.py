"""The model of one output: a weighted average of Gaussian processes, with calibrated intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rayfill.arrays import Floats
from rayfill.surrogate.posterior import Moments, Posterior
from rayfill.surrogate.runs import Runs


def mixture(weights: Floats, parts: Sequence[Moments]) -> Moments:
    """The members' disagreement adds to the variance."""
    means, variances, noises = np.array(parts).transpose(1, 0, 2)
    mean = _average(weights, means)
    return Moments(
        mean, _average(weights, variances + (means - mean) ** 2), _average(weights, noises)
    )


def _average(weights: Floats, rows: Floats) -> Floats:
    """Row by row, so that no digit of a point depends on the other points."""
    return np.asarray(sum(weight * row for weight, row in zip(weights, rows, strict=True)))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Takes encoded points. Its values are on the scale of `runs.means`."""

    runs: Runs
    members: tuple[Posterior, ...]
    weights: Floats
    inflation: float  # of the members' variances, so that they fit the errors of left-out runs
    left_out: Moments  # for each of the runs, calibrated

    def mean(self, points: Floats) -> Floats:
        return _average(self.weights, np.array([member.mean(points)[0] for member in self.members]))

    def moments(self, points: Floats) -> Moments:
        found = mixture(self.weights, [member.moments(points) for member in self.members])
        return calibrated(found, self.inflation)

    @property
    def degrees_of_freedom(self) -> float:
        """Of a standardised error. Hyperparameters use up most of those that the runs have."""
        return len(self.runs) / 3 + 1

    @property
    def error(self) -> float:
        """The leave-one-out error, over the standard deviation of the results."""
        return float(np.sqrt(self.runs.mean_square(self.left_out.mean) / self.runs.variance))

    @property
    def unexplained(self) -> float:
        """The variance that the model misses, and that replicates do not show to be noise."""
        return max(self.runs.mean_square(self.left_out.mean) - self.runs.pure_error, 0.0)


def calibrated(moments: Moments, inflation: float) -> Moments:
    return Moments(moments.mean, inflation * moments.variance, inflation * moments.noise)
