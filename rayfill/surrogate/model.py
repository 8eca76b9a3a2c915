"""A Gaussian process for each output: its error, its local variance and its relevant factors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain, Factor
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces.space import with_labels
from rayfill.geometry.point_set import fingerprint
from rayfill.surrogate.axes import Axes
from rayfill.surrogate.likelihood import Hyperparameters, Runs

MAX_OUTPUTS = 64
MAX_FACTORS = 200
_FOLDS = 4
_MAX_FITTED_RUNS = 400  # runs; more would cost much and hardly move the length scales
_PROBES = 512


class Model:
    """A Gaussian process fitted to one output.

    Its hyperparameters are fitted once for each fold, without that fold's runs. Their spread
    shows how uncertain the fit is. Each run is predicted with the hyperparameters of its own fold.
    With many factors, hyperparameters fitted to all runs would make any model look good.
    """

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        # Not every fourth run, which could fall in step with a grid.
        order = np.argsort(np.random.PCG64(0).random_raw(len(runs)))
        self._folds = np.argsort(order) % _FOLDS
        searched = [order[self._folds[order] != fold][:_MAX_FITTED_RUNS] for fold in range(_FOLDS)]
        # Noise and short length scales can explain the same runs, so the first fit tries both.
        tries = {noise: runs.subset(searched[0]).maximise(noise) for noise in (1e-5, 0.1)}
        noise = min(tries, key=lambda start: tries[start].loss)
        self.fits = [tries[noise], *(runs.subset(rows).maximise(noise) for rows in searched[1:])]
        self.typical = Hyperparameters(
            np.exp(np.mean([np.log(fit.scales) for fit in self.fits], axis=0)),
            float(np.median([fit.noise for fit in self.fits])),
            np.nan,
        )
        self._weights = runs.weights(self.typical)
        self._residuals, variances = self._leave_one_out(len(runs))
        squared_scores = self._residuals**2 / variances
        self._squared_scores = squared_scores / (squared_scores.mean() or 1.0)

    def _leave_one_out(self, count: int) -> tuple[Floats, Floats]:
        runs, result = self.runs.subset(np.arange(count)), np.empty((2, count))
        for fold, fit in enumerate(self.fits):
            own = self._folds[:count] == fold
            result[:, own] = np.array(runs.leave_one_out(fit))[:, own]
        return result[0], result[1]

    def error(self, count: int | None = None) -> float:
        """The leave-one-out error of the first `count` distinct runs, over the deviation of all.

        A run is left out with its replicates, which would otherwise give it away.
        """
        residuals = self._residuals if count is None else self._leave_one_out(count)[0]
        counts, scatter = self.runs.counts[: len(residuals)], self.runs.scatter[: len(residuals)]
        return float(np.sqrt((counts @ residuals**2 + scatter.sum()) / counts.sum()))

    def predict(self, points: Floats) -> Floats:
        return (self.runs.covariances(points, self.typical) * self._weights).sum(axis=1)

    def difficulty(self, points: Floats) -> Floats:
        """How much harder than on average the output is to predict at each point.

        A process expects the same error everywhere, but real outputs have rough parts, and often
        vary more where they are large. So this averages the runs' squared standardised
        leave-one-out residuals, over the runs nearby and over those of a similar value.
        """
        from scipy.spatial.distance import cdist

        runs, scales = self.runs, self.typical.scales[self.runs.groups]
        apart = cdist(points / scales, runs.points / scales, "sqeuclidean")
        reach = np.median(np.partition(apart, 2, axis=1)[:, 2]) or 1.0
        nearby = np.exp((apart.min(axis=1, keepdims=True) - apart) / reach)
        values = self.predict(points).clip(runs.means.min(), runs.means.max())
        alike = np.exp(-(((values[:, None] - (runs.means - self._residuals / 2)) / 0.85) ** 2))
        return np.sqrt(self._averaged(nearby) * self._averaged(alike))

    def _averaged(self, weights: Floats) -> Floats:
        # The ones are a prior of one average run, which shrinks an estimate from few runs.
        return ((weights * self._squared_scores).sum(axis=1) + 1) / (weights.sum(axis=1) + 1)

    def effects(self, probes: Floats) -> Floats:
        """By length scale, the mean squared change in the prediction as its factor alone changes.

        These are Sobol' total effects. Length scales would overlook a strong straight-line effect.
        """
        others = probes[np.argsort(np.random.PCG64(0).random_raw(len(probes)))]
        before, groups = self.predict(probes), self.runs.groups
        moved = (np.where(groups == group, others, probes) for group in range(groups.max() + 1))
        return np.array([np.mean((self.predict(points) - before) ** 2) for points in moved])


@dataclass(frozen=True, eq=False)
class Responses:
    """The outputs of some runs, with NaN where a run failed or is not yet made."""

    domain: Domain
    points: Floats
    values: Floats  # by run and output
    names: tuple[str, ...]
    factors: tuple[Factor, ...]  # the domain's, with any labels that only these runs have

    def describe(self) -> dict[str, Any]:
        plain = np.where(np.isnan(self.values), np.inf, self.values)  # NaNs differ in their bits
        return {"outputs": list(self.names), **fingerprint(plain)}

    @cached_property
    def _probes(self) -> Floats:
        return self.domain.sample(0, _PROBES, Stream(0, "test"))

    @cached_property
    def axes(self) -> Axes:
        """The coordinates of the models."""
        domain = with_labels(self.domain, self.factors)
        return Axes(domain).for_runs(domain, self.factors, self.points, self._probes)

    @property
    def repeatable(self) -> Floats:
        """The runs, without those that only look like points of the domain in its coordinates."""
        return self.points[~self.axes.is_apart(self.points, self._probes)]

    def fixed_factors(self) -> list[int]:
        """The factors that the runs vary but the domain does not. Their relevance is 0."""
        if self.axes.factors is None:
            return []
        fixed = self._varying(self.points) - self._varying(self._probes)
        if fixed:  # the probes may have missed a rare value
            fixed -= self._varying(np.vstack([self._probes, self.domain.corners(Stream(0))]))
        return sorted(self.axes.factors[list(fixed)].tolist())

    def _varying(self, points: Floats) -> set[int]:
        """The length scales along which these points differ."""
        return set(self.axes.groups[np.ptp(self.axes(points), axis=0) > 1e-6].tolist())

    @property
    def min_runs(self) -> int:
        """The fewest distinct runs that a model is fitted to."""
        return max(self.axes.count + 2, _FOLDS + 1)

    def finished(self, output: int) -> Ints:
        """The first run at each distinct point that has a value of this output."""
        rows = np.flatnonzero(~np.isnan(self.values[:, output]))
        first = np.unique(self.axes(self.points[rows]) + 0.0, axis=0, return_index=True)[1]
        return rows[np.sort(first)]

    def can_fit(self, output: int) -> bool:
        """Whether the output has enough distinct runs, and changes by more than rounding."""
        values = self.values[~np.isnan(self.values[:, output]), output]
        enough = len(self.finished(output)) >= self.min_runs
        return enough and not np.allclose(values, values[0], rtol=1e-13, atol=0)

    @property
    def informative(self) -> bool:
        return any(map(self.can_fit, range(len(self.names))))

    @cached_property
    def models(self) -> list[Model | None]:
        """For each output; None if it cannot be fitted."""
        # Small matrices are quicker on one thread, and then no digit depends on the cores.
        with threadpool_limits(1):
            return [self._model(j) if self.can_fit(j) else None for j in range(len(self.names))]

    def _model(self, output: int) -> Model:
        known = ~np.isnan(self.values[:, output])
        points, values = self.axes(self.points[known]), self.values[known, output]
        return Model(Runs.of(points, values, self.axes.groups))

    @property
    def errors(self) -> Floats:
        return np.array([np.nan if model is None else model.error() for model in self.models])

    @cached_property
    def relevance(self) -> Floats:
        """Each factor's share of each output's changes. Without a model, the shares are equal."""
        shares = np.ones((len(self.names), self.domain.d))
        probes = self.axes(self._probes)
        for row, model in zip(shares, self.models, strict=True):
            if model is None or self.axes.factors is None:
                continue
            if (effects := model.effects(probes)).any():
                row[:] = np.bincount(self.axes.factors, effects, self.domain.d)
        return shares / shares.sum(axis=1, keepdims=True)

    @cached_property
    def history(self) -> Floats:
        """By run and output, the error of the runs so far, at some sizes; NaN at the others."""
        errors = np.full(self.values.shape, np.nan)
        for output, model in enumerate(self.models):
            if model is None:
                continue
            rows = self.finished(output)
            with threadpool_limits(1):
                for count in np.unique(
                    np.geomspace(self.min_runs, len(rows), 8).round().astype(int)
                ):
                    errors[rows[count - 1], output] = model.error(count)
        return errors
