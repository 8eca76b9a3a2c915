"""What finished runs tell of each output: where it is hard to predict, and what it depends on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.point_sets import fingerprint
from rayfill.domains.sobol import Stream
from rayfill.surrogate.axes import Axes
from rayfill.surrogate.likelihood import Fitted, Runs

MAX_OUTPUTS = 64
MAX_FACTORS = 200
_FOLDS = 4
_SEARCHED = 400  # runs; more would cost much and hardly move the length scales
_PROBES = 512


class Model:
    """A Gaussian process fitted to one output.

    Its settings are fitted several times, each time without one fold of the runs. Their
    differences show how sure the fit is. And each run is predicted with settings that never saw
    it: with many factors, settings that had seen it would make any model look good.
    """

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        # Not every fourth run, which could fall in step with a grid.
        order = np.argsort(np.random.PCG64(0).random_raw(len(runs)))
        self._folds = np.argsort(order) % _FOLDS
        searched = [order[self._folds[order] != fold][:_SEARCHED] for fold in range(_FOLDS)]
        # Noise and short length scales can explain the same runs, so the first fit tries both.
        tries = {noise: runs.only(searched[0]).search(noise) for noise in (1e-5, 0.1)}
        noise = min(tries, key=lambda start: tries[start].loss)
        self.fits = [tries[noise], *(runs.only(rows).search(noise) for rows in searched[1:])]
        self.typical = Fitted(
            np.exp(np.mean([np.log(fit.scales) for fit in self.fits], axis=0)),
            float(np.median([fit.noise for fit in self.fits])),
            np.nan,
        )
        self._weights = runs.weights(self.typical)
        self._misses, variances = self._left_out(len(runs))
        surprises = self._misses**2 / variances
        self._surprises = surprises / (surprises.mean() or 1.0)

    def _left_out(self, count: int) -> tuple[Floats, Floats]:
        runs, result = self.runs.only(np.arange(count)), np.empty((2, count))
        for fold, fit in enumerate(self.fits):
            own = self._folds[:count] == fold
            result[:, own] = np.array(runs.left_out(fit))[:, own]
        return result[0], result[1]

    def error(self, count: int | None = None) -> float:
        """The leave-one-out error of the first `count` distinct runs, over the deviation of all.

        A run is left out with its replicates, which would otherwise give it away.
        """
        misses = self._misses if count is None else self._left_out(count)[0]
        counts, scatter = self.runs.counts[: len(misses)], self.runs.scatter[: len(misses)]
        return float(np.sqrt((counts @ misses**2 + scatter.sum()) / counts.sum()))

    def predict(self, points: Floats) -> Floats:
        return (self.runs.covariances(points, self.typical) * self._weights).sum(axis=1)

    def difficulty(self, points: Floats) -> Floats:
        """How much harder than on average the output is to predict at each point.

        A process expects the same error everywhere, but real outputs have rough parts, and often
        vary more where they are large. So this averages the runs' leave-one-out surprises, over
        the runs nearby and over those of a like value.
        """
        from scipy.spatial.distance import cdist

        runs, scales = self.runs, self.typical.scales[self.runs.groups]
        apart = cdist(points / scales, runs.points / scales, "sqeuclidean")
        reach = np.median(np.partition(apart, 2, axis=1)[:, 2]) or 1.0
        nearby = np.exp((apart.min(axis=1, keepdims=True) - apart) / reach)
        values = self.predict(points).clip(runs.means.min(), runs.means.max())
        alike = np.exp(-(((values[:, None] - (runs.means - self._misses / 2)) / 0.85) ** 2))
        return np.sqrt(self._averaged(nearby) * self._averaged(alike))

    def _averaged(self, weights: Floats) -> Floats:
        # The ones stand for a run of average surprise, so that a few runs cannot say much.
        return ((weights * self._surprises).sum(axis=1) + 1) / (weights.sum(axis=1) + 1)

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

    def describe(self) -> dict[str, Any]:
        plain = np.where(np.isnan(self.values), np.inf, self.values)  # NaNs differ in their bits
        return {"outputs": list(self.names), **fingerprint(plain)}

    @cached_property
    def axes(self) -> Axes:
        return Axes(self.domain)

    @property
    def least(self) -> int:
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
        enough = len(self.finished(output)) >= self.least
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
        probes = self.axes(self.domain.sample(0, _PROBES, Stream(0, "test")))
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
                for count in np.unique(np.geomspace(self.least, len(rows), 8).round().astype(int)):
                    errors[rows[count - 1], output] = model.error(count)
        return errors
