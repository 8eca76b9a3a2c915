"""The fitted model, against plain formulas and functions whose answers are known."""

import numpy as np
import pytest

import rayfill as rf
from rayfill.surrogate.responses import Responses


def fitted(x, y):
    cube = rf.Cube(x.shape[1])
    return Responses(cube, x, y[:, None], ("y",), cube.factors)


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
    guesses = rf.fit(x[:80], rf.Cube(3), y[:80]).predict(x[80:])["mean"].values[:, 0]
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
    y = np.exp(2 * x[:, 0]) * np.abs(x[:, 1] - 0.3)
    assert fitted(x, scale * y + shift).errors == pytest.approx(fitted(x, y).errors, rel=0.02)


def test_neither_the_order_of_the_rows_nor_repeated_ones_change_a_digit():
    rng = np.random.default_rng(0)
    x = rng.random((30, 3))
    y = np.log(0.01 + x[:, 0]) + x[:, 1] + rng.normal(0, 0.1, 30)
    repeated = rng.permutation(np.r_[:30, rng.integers(30, size=50)])
    assert fitted(x[repeated], y[repeated]).errors == fitted(x, y).errors
    noisy, order = y[repeated] + rng.normal(0, 0.1, 80), rng.permutation(80)
    assert fitted(x[repeated][order], noisy[order]).errors == fitted(x[repeated], noisy).errors


def test_replicates_count_once_towards_the_limit():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random((50, 3)), 41, axis=0)
    y = np.sin(4 * x[:, 0]) + rng.normal(0, 0.1, len(x))
    design = rf.design(rf.Cube(3), 4, initial=x, response=y, candidates=256, quadrature=256)
    assert design.sizes["n"] == 2054
    assert design.loo_error.item() == pytest.approx(0.1 / y.std(), rel=0.1)
