"""The chance that a run works: a Gaussian process classifier, by expectation propagation.

A run works with the chance Φ(f). The prior of f is a constant, plus a linear trend, plus a Matérn
5/2 process. A large f makes a sharp boundary, and a small one makes failures a matter of luck; the
marginal likelihood decides. Expectation propagation replaces each outcome by a normal *site*, and
stays accurate at sharp boundaries, where Laplace's approximation does not. See Rasmussen and
Williams, Gaussian Processes for Machine Learning (2006), sections 3.6 and 5.5.2.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rayfill.arrays import Bools, Floats, permutation
from rayfill.surrogate.blas import one_blas_thread

_MOST_RUNS, _SEARCHED = 1024, 256
_SWEEPS, _ITERATIONS, _DAMPING, _TOLERANCE = 60, 20, 0.6, 1e-3
_BLOCK = 1024  # points at a time
_LOG_SIZE, _SIZE_SPREAD, _SCALE_SPREAD = math.log(4.0), 1.5, 1.0  # of the normal priors


@dataclass(frozen=True, eq=False)
class Classifier:
    """Takes encoded points."""

    points: Floats
    categorical: Bools
    hyperparameters: Floats  # logs: of the sizes of f's three parts, and of the length scales
    sites: Floats  # each run's precision, and its precision times its mean

    @cached_property
    def _solution(self) -> tuple[Floats, Floats]:
        prior = _Kernel(self.points, self.points, self.categorical, self.hyperparameters).matrix
        return _solved(prior, self.sites)[:2]

    def chance(self, points: Floats) -> Floats:
        from scipy.special import ndtr

        found, sizes = np.empty(len(points)), np.exp(2 * self.hyperparameters[:3])
        with one_blas_thread():
            weights, whitener = self._solution
            for start in range(0, len(points), _BLOCK):
                part = points[start : start + _BLOCK]
                between = _Kernel(part, self.points, self.categorical, self.hyperparameters).matrix
                trend = (_trend_inputs(part, self.categorical, self.hyperparameters) ** 2).sum(1)
                variance = (
                    sizes[0] + sizes[1] * trend + sizes[2] - ((between @ whitener.T) ** 2).sum(1)
                )
                found[start : start + _BLOCK] = ndtr(
                    between @ weights / np.sqrt(1 + variance.clip(0))
                )
        return found


def _trend_inputs(points: Floats, categorical: Bools, hyperparameters: Floats) -> Floats:
    return np.where(categorical, 0, points - 0.5) * np.exp(-hyperparameters[3:])


class _Kernel:
    def __init__(self, a: Floats, b: Floats, categorical: Bools, hyperparameters: Floats) -> None:
        self._a, self._b, self._categorical = a, b, categorical
        self._sizes, self._rates = np.split(np.exp(2 * hyperparameters), [3])
        self._rates = 5 / self._rates
        self._r = r = np.sqrt(sum(self._squares(), np.zeros((len(a), len(b)))))
        self._u, self._v = (_trend_inputs(x, categorical, hyperparameters) for x in (a, b))
        self._decay = self._sizes[2] * np.exp(-r)
        self._parts = (
            self._sizes[0],
            self._sizes[1] * self._u @ self._v.T,
            self._decay * (1 + r + r * r / 3),
        )
        self.matrix: Floats = sum(self._parts)  # type: ignore[assignment]

    def _squares(self) -> Iterator[Floats]:
        for a, b, is_label, rate in zip(
            self._a.T, self._b.T, self._categorical, self._rates, strict=True
        ):
            yield rate * ((a[:, None] != b) if is_label else (a[:, None] - b) ** 2)

    def slopes(self, change: Floats) -> Floats:
        """Of the sum of `change` times the matrix, in the hyperparameters."""
        radial = change * self._decay * (1 + self._r) / 3
        scales = np.array([np.vdot(radial, square) for square in self._squares()])
        scales -= 2 * self._sizes[1] * ((change @ self._v) * self._u).sum(axis=0)
        return np.append([2 * (change * part).sum() for part in self._parts], scales)


def _solved(prior: Floats, sites: Floats) -> tuple[Floats, Floats, float]:
    """The mean's weights, W with WᵀW the inverse of the sites' covariance, and half a log det."""
    from scipy.linalg import cholesky, lapack

    roots = np.sqrt(sites[0])
    lower = cholesky(np.eye(len(roots)) + roots[:, None] * prior * roots, True, check_finite=False)
    whitener = lapack.dtrtri(lower, lower=1)[0] * roots
    weights = sites[1] - whitener.T @ (whitener @ (prior @ sites[1]))
    return weights, whitener, float(np.log(lower.diagonal()).sum())


def _propagate(prior: Floats, signs: Floats, sites: Floats) -> tuple[float, Floats]:
    """Update all `sites` at once until they settle. Gives the log evidence, and its slopes in K."""
    from scipy.special import log_ndtr

    for sweep in range(_SWEEPS + 1):
        weights, whitener, half_log_det = _solved(prior, sites)
        mean = prior @ weights
        variance = (prior.diagonal() - ((whitener @ prior) ** 2).sum(axis=0)).clip(1e-10)
        precision, shift = (1 / variance - sites[0]).clip(1e-10), mean / variance - sites[1]
        root = np.sqrt(1 + 1 / precision)  # these are of f without the run's own site
        logs = log_ndtr(z := signs * shift / precision / root)
        ratio = np.exp(-z * z / 2 - logs) / math.sqrt(2 * math.pi)
        matched_mean = (shift + signs * ratio / root) / precision
        matched = (1 - ratio * (z + ratio) / (1 + precision)).clip(1e-10) / precision
        error = np.abs(matched_mean - mean) / np.sqrt(variance) + np.abs(matched / variance - 1)
        if error.max() < _TOLERANCE or sweep == _SWEEPS:
            break
        wanted = np.array([(1 / matched - precision).clip(0), matched_mean / matched - shift])
        sites += _DAMPING * (wanted - sites)
    evidence = (
        logs.sum()
        - half_log_det
        + (
            sites[1] @ mean
            - np.log(precision * variance).sum()
            + (shift**2 / precision - mean**2 / variance).sum()
        )
        / 2
    )
    return float(evidence), (np.outer(weights, weights) - whitener.T @ whitener) / 2


def log_evidence(
    points: Floats, signs: Floats, categorical: Bools, hyperparameters: Floats, sites: Floats
) -> tuple[float, Floats]:
    """With its gradient. `sites` are a start, and are updated."""
    kernel = _Kernel(points, points, categorical, hyperparameters)
    evidence, change = _propagate(kernel.matrix, signs, sites)
    return evidence, kernel.slopes(change)


def fit_classifier(
    encoded: Floats, worked: Bools, failed: Bools, categorical: Bools
) -> Classifier | None:
    """None unless there are runs of both kinds. Their order changes no digit."""
    from scipy.optimize import minimize

    if not worked.any() or not failed.any():
        return None
    rows = np.column_stack([encoded, np.where(worked, 1.0, -1.0)])[worked | failed]
    rows = rows[np.lexsort(rows.T)][permutation(len(rows))][:_MOST_RUNS]
    points, signs, d = rows[:, :-1], rows[:, -1], len(categorical)
    centre = np.array([0.0, _LOG_SIZE, _LOG_SIZE, *[math.log(max(d, 1)) / 2 - 0.3] * d])
    spread = np.array([*[_SIZE_SPREAD] * 3, *[_SCALE_SPREAD] * d])
    sites = np.zeros((2, len(rows)))

    def loss(logs: Floats) -> tuple[float, Floats]:
        some = slice(_SEARCHED)
        value, slopes = log_evidence(points[some], signs[some], categorical, logs, sites[:, some])
        offsets = (logs - centre) / spread
        return offsets @ offsets / 2 - value, offsets / spread - slopes

    with one_blas_thread():
        bounds = np.column_stack([centre - 3 * spread, centre + 3 * spread])
        options = {"maxiter": _ITERATIONS, "ftol": 1e-4}
        best = minimize(loss, centre, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        _propagate(_Kernel(points, points, categorical, best).matrix, signs, sites)
    return Classifier(points, categorical, best, sites)
