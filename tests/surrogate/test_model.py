"""The fitted model, against plain formulas and functions whose answers are known."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

import rayfill as rf
from rayfill.surrogate.likelihood import Hyperparameters, Runs, _log_prior_penalty
from rayfill.surrogate.model import Responses
from tests.methods.kriging.test_integrated_variance import kernel


def fitted(x, y):
    cube = rf.Cube(x.shape[1])
    return Responses(cube, x, y[:, None], ("y",), cube.factors)


@pytest.fixture
def replicated():
    rng = np.random.default_rng(0)
    x = rng.random((14, 3))[[*range(14), 2, 2, 5]]
    y = rng.normal(size=17)
    return x, (y - y.mean()) / y.std(), np.array([0, 1, 1])


def test_the_loss_is_the_normal_likelihood_of_every_replicate(replicated):
    x, y, groups = replicated
    runs, offsets = Runs.of(x, y, groups), []
    for logs in np.random.default_rng(1).normal(-1, 1, (3, 3)):
        shape = kernel(x, x, np.exp(logs[groups])) + np.exp(logs[-1]) * np.eye(17)
        likeliest = y @ np.linalg.solve(shape, y) / 17 * shape
        value, gradient = runs.loss(logs)
        offsets.append(
            value - _log_prior_penalty(logs)[0] + 2 * multivariate_normal.logpdf(y, cov=likeliest)
        )
        np.testing.assert_allclose(
            gradient, approx_fprime(logs, lambda t: runs.loss(t)[0]), atol=1e-3
        )
    np.testing.assert_allclose(offsets, offsets[0])


def test_leaving_out_equals_fitting_without_the_run_and_its_replicates(replicated):
    x, y, groups = replicated
    scales = np.array([0.5, 2.0])
    residuals, _ = Runs.of(x, y, groups).leave_one_out(Hyperparameters(scales, 0.1, 0))
    for run in range(14):
        own = (x == x[run]).all(axis=1)
        matrix = kernel(x[~own], x[~own], scales[groups]) + 0.1 * np.eye((~own).sum())
        guess = kernel(x[[run]], x[~own], scales[groups]) @ np.linalg.solve(matrix, y[~own])
        assert residuals[run] == pytest.approx(y[own].mean() - guess[0])


def test_relevance_is_the_share_of_total_effects():
    x = np.random.default_rng(2).random((60, 4))
    # The variances of the terms are 9 / 12 and 1 / 2.
    responses = fitted(x, 3 * x[:, 0] + np.sin(2 * np.pi * x[:, 2]))
    np.testing.assert_allclose(responses.relevance, [[0.6, 0, 0.4, 0]], atol=0.05)
    assert responses.errors[0] < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_noise_alone_is_not_predicted_however_many_the_factors(seed):
    rng = np.random.default_rng(seed)
    assert fitted(rng.random((40, 15)), rng.normal(size=40)).errors[0] > 0.85


def test_the_error_is_near_that_on_fresh_runs_with_noise():
    rng = np.random.default_rng(3)
    x = rng.random((2080, 3))
    y = np.sin(4 * x[:, 0]) + x[:, 1] * x[:, 2] + 0.2 * rng.normal(size=len(x))
    responses = fitted(x[:80], y[:80])
    guesses = y[:80].mean() + y[:80].std() * responses.models[0].predict(responses.axes(x[80:]))
    true = np.sqrt(np.mean((guesses - y[80:]) ** 2))
    assert true < 0.25
    assert responses.errors[0] == pytest.approx(true / y[:80].std(), rel=0.25)


def test_replicates_do_not_flatter_the_error():
    rng = np.random.default_rng(4)
    x, y = rng.random((20, 3)), rng.normal(size=20)
    assert fitted(np.tile(x, (3, 1)), np.tile(y, 3)).errors[0] > 0.8


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (-1, 1e6)])
def test_the_units_of_a_response_do_not_matter(scale, shift):
    x = np.random.default_rng(5).random((20, 2))
    y = np.exp(2 * x[:, 0]) * x[:, 1]
    assert fitted(x, scale * y + shift).errors == pytest.approx(fitted(x, y).errors, rel=1e-3)
