"""The likelihood and the posterior of each kind of process, against plain dense formulas."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import expit
from scipy.stats import multivariate_normal

from rayfill.kernels.surrogate.covariance import GAUSSIAN
from rayfill.surrogate.hyperparameters import KINDS, Hyperprior
from rayfill.surrogate.likelihood import Likelihood
from rayfill.surrogate.posterior import Posterior
from rayfill.surrogate.runs import Runs
from rayfill.surrogate.warping import warp

CATEGORICAL = np.array([False, False, True])
pytestmark = pytest.mark.parametrize("kind", KINDS, ids=range(len(KINDS)))


def plain_covariance(kind, vector, a, b):
    logs, warps, logits = vector[:-3].reshape(3, -1)
    a, b = (
        (np.log1p(np.expm1(warps[:2]) * x[:, :2]) / warps[:2] for x in (a, b)),
        (a[:, 2], b[:, 2]),
    )
    apart = np.dstack([np.abs(next(a)[:, None] - next(a)), b[0][:, None] != b[1]]) / np.exp(logs)

    def correlation(r):
        if kind.family == GAUSSIAN:
            return np.exp(-5 * r**2 / 6)
        return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)

    if kind.radial:
        return 1 + correlation(np.linalg.norm(apart, axis=2))
    terms = expit(logits) * correlation(apart)
    return 1 + (1 - expit(logits) + terms).prod(axis=2) + np.exp(vector[-3]) * terms.sum(axis=2)


def case(seed, count=40):
    """Runs with some replicates, and hyperparameters."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.random((count, 2)), rng.integers(4, size=count)])[
        [*range(count), 2, 2, 5]
    ]
    vector = rng.normal(0, 0.7, 12)
    vector[5], vector[-2] = 0, -3  # a category has no warp
    return x, rng.normal(size=len(x)), vector


def test_the_loss_is_the_normal_likelihood_of_every_replicate(kind):
    x, y, _ = case(0)
    runs, hyperprior, offsets = Runs.of(x, y), Hyperprior(kind, CATEGORICAL, np.zeros(3)), []
    y = (y - runs.low) / runs.span - runs.means.mean()
    for seed in range(3):
        vector = np.append(case(seed)[2][:-1], 0)
        shape = plain_covariance(kind, vector, x, x) + np.exp(vector[-2]) * np.eye(len(x))
        likeliest = y @ np.linalg.solve(shape, y) / len(x) * shape
        value = Likelihood(runs, hyperprior).loss(vector)[0] - hyperprior.penalty(vector)[0]
        offsets.append(value + 2 * multivariate_normal.logpdf(y, cov=likeliest))
    np.testing.assert_allclose(offsets, offsets[0], atol=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_the_gradient_is_that_of_the_loss(kind, seed):
    x, y, vector = case(seed)
    x[0, 0], x[1, 1] = -0.2, 1.4  # where the warps are straight
    hyperprior = Hyperprior(kind, CATEGORICAL, np.array([3.0, 0, 0]))
    loss, free = Likelihood(Runs.of(x, y), hyperprior).loss, np.less(*hyperprior.bounds)
    slopes = approx_fprime(vector, lambda moved: loss(moved)[0], 1e-6)
    np.testing.assert_allclose(loss(vector)[1][free], slopes[free], atol=2e-3)


def test_predictions_and_left_out_runs_are_those_of_a_plain_fit(kind):
    x, y, vector = case(3)
    runs = Runs.of(x, y)
    posterior = Posterior(runs, kind.family, kind.radial, CATEGORICAL, vector)
    z, noise = warp(runs.means, vector[-1])[0], np.exp(vector[-2]) / runs.counts

    def plain(kept, points):
        matrix = plain_covariance(kind, vector, *[runs.points[kept]] * 2) + np.diag(noise[kept])
        cross = plain_covariance(kind, vector, runs.points[kept], points)
        weights = np.linalg.solve(matrix, cross)
        mean, slope = posterior.unwarp(z.mean() + (z[kept] - z.mean()) @ weights)
        variance = plain_covariance(kind, vector, points, points).diagonal() - (
            cross * weights
        ).sum(0)
        return mean, posterior.solution.variance * slope**2 * variance

    points = case(4, 600)[0]
    np.testing.assert_allclose(posterior.moments(points)[:2], plain(slice(None), points), atol=1e-9)
    left_out = [plain(np.arange(40) != run, runs.points[[run]]) for run in range(40)]
    np.testing.assert_allclose(posterior.leave_one_out()[:2], np.hstack(left_out), atol=1e-9)
