"""Where a model errs by more than its variance says."""

import numpy as np

from rayfill.arrays import Floats
from rayfill.surrogate.ensemble import Ensemble
from rayfill.surrogate.posterior import Posterior
from rayfill.surrogate.prior import to_rows, to_strips


def difficulty(ensemble: Ensemble, member: Posterior, points: Floats) -> Floats:
    """The weight of the member's variance at each encoded point, in the output's squared error.

    That variance is of the warped output, so it counts with the warp's squared slope. Real outputs
    also have rough parts. So the runs' squared standardised leave-one-out errors are averaged, over
    the runs nearby and over those of a similar value.
    """
    runs, (left_out, variance, noise) = ensemble.runs, ensemble.left_out
    scores = (runs.means - left_out) ** 2 / (variance + noise / runs.counts + 1e-200)
    scores /= scores.mean() or 1.0

    def averaged(weights: Floats) -> Floats:
        # The ones are a prior of one average run, which shrinks an estimate from few runs.
        return ((weights * scores).sum(axis=1) + 1) / (weights.sum(axis=1) + 1)

    prior = member.prior
    covariances = to_rows(prior.between(to_strips(prior.stretched(points)), member.points))
    apart = prior.variance - covariances[: len(points)]  # half the variance of the difference
    reach = np.median(np.partition(apart, 2, axis=1)[:, 2]) or 1.0
    nearby = np.exp((apart.min(axis=1, keepdims=True) - apart) / reach)
    values, slopes = member.mean(points)
    offsets = values.clip(0, 1)[:, None] - (runs.means + left_out) / 2
    alike = np.exp(-(offsets**2) / (0.72 * runs.variance))
    slopes = np.minimum(slopes / member.unwarp(member.warped)[1].max(), 1)
    return slopes**2 * np.sqrt(averaged(nearby) * averaged(alike))
