"""The model of a number or a curve, in the user's units.

A curve is an offset plus a few principal components, and each component's score has an ensemble.
A number is a curve of one value, so every answer serves both.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.surrogate.ensemble import Ensemble
from rayfill.surrogate.posterior import Moments


class Basis(NamedTuple):
    """Values are `offset + scores @ components`, give or take what the components leave out."""

    offset: Floats
    components: Floats  # by component and position; none if the output never changes
    truncation: Floats  # the standard deviation of what they leave out of a new curve


class Axis(NamedTuple):
    """What a curve runs along."""

    name: str
    positions: np.ndarray


class Results(NamedTuple):
    """One output of all runs."""

    name: str
    values: Floats  # by run and position; NaN where a run failed
    axis: Axis | None = None  # None for a number

    @property
    def known(self) -> Bools:
        return np.logical_not(np.isnan(self.values).any(axis=1))


@dataclass(frozen=True, eq=False)
class Output:
    results: Results
    basis: Basis
    scores: Floats  # by run and component
    ensembles: tuple[Ensemble, ...]  # for each component

    @cached_property
    def _loadings(self) -> tuple[Floats, Floats]:
        """`basis`, for scores on the ensembles' own scales."""
        lows, spans = np.array([(e.runs.low, e.runs.span) for e in self.ensembles]).reshape(-1, 2).T
        offset, components, _ = self.basis
        return offset + lows @ components, spans[:, None] * components

    @cached_property
    def unit(self) -> float:
        """A typical size of its changes. In this unit, no square overflows."""
        return float(np.abs(self._loadings[1]).max(initial=0)) or 1.0

    @cached_property
    def shapes(self) -> Floats:
        """How the output changes, in `unit`, with each ensemble's value."""
        return self._loadings[1] / self.unit

    def values(self, scores: Floats) -> Floats:
        """From the ensembles' values, which are along the last axis."""
        return self._loadings[0] + self.unit * _combined(scores, self.shapes)

    def mean_scores(self, points: Floats) -> Floats:
        means = [ensemble.mean(points) for ensemble in self.ensembles]
        return np.reshape(means, (len(means), len(points))).T

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of a new run at each encoded point."""
        return self._mean_and_deviation([e.moments(points) for e in self.ensembles], len(points))

    def left_out(self) -> tuple[Floats, Floats]:
        """As `predict`, for each run from all the others. NaN where it failed."""
        known = self.results.known
        parts = [Moments(*np.array(e.left_out)[:, e.runs.of_rows]) for e in self.ensembles]
        found = np.full((2, *self.results.values.shape), np.nan)
        found[:, known] = self._mean_and_deviation(parts, int(known.sum()))
        return found[0], found[1]

    def _mean_and_deviation(self, parts: list[Moments], count: int) -> tuple[Floats, Floats]:
        means, variances, noises = np.reshape(parts, (len(parts), 3, count)).transpose(1, 2, 0)
        squares = (
            _combined(variances + noises, self.shapes**2) + (self.basis.truncation / self.unit) ** 2
        )
        return self.values(means), self.unit * np.sqrt(squares)

    def half_width(self, level: float) -> float:
        """Of an interval that holds a new run with this probability, in standard deviations."""
        from scipy.special import stdtrit

        freedom = self.ensembles[0].degrees_of_freedom if self.ensembles else 1.0
        return float(stdtrit(freedom, (1 + level) / 2))

    @property
    def error(self) -> float:
        """The leave-one-out error, over the standard deviation of the results."""
        if not self.ensembles:
            return np.nan
        if self.results.axis is None:
            return self.ensembles[0].error
        known = self.results.known
        values, means = (
            self.results.values[known] / self.unit,
            self.left_out()[0][known] / self.unit,
        )
        return float(np.sqrt(np.mean((values - means) ** 2) / values.var(axis=0).mean()))

    @property
    def unexplained(self) -> Floats:
        """By position, the variance in `unit` that is neither modelled nor known to be noise."""
        missed = np.array([ensemble.unexplained for ensemble in self.ensembles])
        return missed @ self.shapes**2 + (self.basis.truncation / self.unit) ** 2


def _combined(scores: Floats, shapes: Floats) -> Floats:
    """`scores @ shapes`, with digits that do not depend on how many points are asked for."""
    total = np.zeros((*scores.shape[:-1], shapes.shape[1]))
    for k, shape in enumerate(shapes):
        total += scores[..., k, None] * shape
    return total
