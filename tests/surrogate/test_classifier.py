import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

import rayfill as rf
from rayfill.surrogate import classifier

RNG = np.random.default_rng(0)
POINTS, SIGNS = RNG.random((5, 2)), np.array([1.0, -1, 1, 1, -1])
PLAIN, LOGS = np.zeros(2, bool), np.array([0.1, 0.5, 0.3, -0.5, 0.2])


def evidence(logs):
    return classifier.log_evidence(POINTS, SIGNS, PLAIN, logs, np.zeros((2, 5)))


def test_the_evidence_is_an_orthant_probability():
    prior = classifier._Kernel(POINTS, POINTS, PLAIN, LOGS).matrix + np.eye(5)
    exact = stats.multivariate_normal(cov=prior * np.outer(SIGNS, SIGNS), seed=0).cdf(np.zeros(5))
    assert evidence(LOGS)[0] == pytest.approx(np.log(exact), abs=0.02)


def test_its_gradient_is_that_of_differences():
    expected = approx_fprime(LOGS, lambda logs: evidence(logs)[0], 1e-4)
    np.testing.assert_allclose(evidence(LOGS)[1], expected, atol=0.01)


def fitted(points, worked):
    return classifier.fit_classifier(points, worked, ~worked, PLAIN)


def test_a_boundary_is_found_whatever_the_order_of_the_runs():
    points, fresh = np.split(np.random.default_rng(1).random((1080, 2)), [80])
    inside = np.hypot(*(points - 0.5).T) < 0.3
    chances = fitted(points, inside).chance(fresh)
    assert np.mean((chances > 0.5) == (np.hypot(*(fresh - 0.5).T) < 0.3)) > 0.9
    np.testing.assert_array_equal(fitted(points[::-1], inside[::-1]).chance(fresh), chances)


def test_failures_by_chance_lower_the_chance_everywhere():
    rng = np.random.default_rng(2)
    chances = fitted(rng.random((150, 2)), rng.random(150) < 0.8).chance(rng.random((500, 2)))
    assert np.abs(chances - 0.8).mean() < 0.1


@pytest.fixture(scope="module")
def sheet():
    runs = rf.to_frame(rf.design(rf.Cube(2), 24, method=rf.Sobol()))
    return runs.assign(
        y=(runs.x1 + np.sin(3 * runs.x2)).astype(object).mask(runs.x1 > 0.6, "failed")
    )


def test_the_model_gives_the_chance_and_seeks_its_optimum_where_runs_work(sheet, tmp_path):
    model = rf.fit(sheet, rf.Cube(2), "y", store=tmp_path)
    points = [[0.1, 0.5], [0.95, 0.5]]
    chances = rf.to_frame(model.predict(points)).success
    assert chances.round().tolist() == [1, 0]
    pd.testing.assert_series_equal(
        rf.to_frame(rf.Model.load(tmp_path).predict(points)).success, chances
    )
    best = model.optimum(maximize=True)
    assert 0.5 < best.points[0, 0] < 0.7
    assert best.success >= 0.5


def test_empty_cells_are_no_failures(sheet, tmp_path):
    pending = sheet.assign(y=sheet.y.mask(sheet.y == "failed", ""))
    assert "success" not in rf.fit(pending, rf.Cube(2), "y").predict([[0, 0]])
    options = {"response": "y", "candidates": 256}
    avoiding = rf.design(rf.Cube(2), 6, initial=sheet, store=tmp_path, **options)
    assert avoiding.failure.values[:24].tolist() == [y if y == "failed" else "" for y in sheet.y]
    assert 0.45 < avoiding.points[24:, 0].max() < 0.75  # up to the edge
    assert "failure" not in rf.design(rf.Cube(2), 1, initial=pending, **options)
    with pytest.raises(rf.InputError, match="failed"):
        rf.design(rf.Cube(2), 6, initial=pending, store=tmp_path, **options)
