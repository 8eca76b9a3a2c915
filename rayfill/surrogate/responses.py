"""The outputs of some runs, and the model of each: its error, and the factors that matter."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rayfill import checks
from rayfill.arrays import Bools, Floats, Ints, permutation
from rayfill.domains.base import Domain, Factor
from rayfill.domains.sobol import Stream
from rayfill.geometry.point_set import fingerprint_with_gaps
from rayfill.surrogate.classifier import Classifier, fit_classifier
from rayfill.surrogate.encoding import PROBES, ROUNDING, Encoding, encoding_for
from rayfill.surrogate.fitting import FOLDS, Fit, fit_outputs
from rayfill.surrogate.outliers import expected_of_outliers
from rayfill.surrogate.runs import Runs
from rayfill.work import Engine

MAX_OUTPUTS = 64
MAX_FACTORS = 200

RowNames = Callable[[list[int]], str]  # says, for a message, where the user finds these runs


@dataclass(frozen=True, eq=False)
class Responses:
    """The outputs of some runs, with NaN where a run failed or is not yet made."""

    domain: Domain
    points: Floats
    values: Floats  # by run and output
    names: tuple[str, ...]
    factors: tuple[Factor, ...]  # the domain's, with any labels that only these runs have
    # Why each run failed, or ""; by default none has.
    failures: np.ndarray = field(default_factory=lambda: np.array("", object), kw_only=True)
    # It hosts the fits, and changes none. They are made when they are first needed.
    engine: Engine | None = field(default=None, kw_only=True)
    row_names: RowNames = field(default=checks.rows, kw_only=True)

    def describe(self) -> dict[str, Any]:
        described = {"outputs": list(self.names), **fingerprint_with_gaps(self.values)}
        return described | {"failed": np.flatnonzero(self.failed).tolist() or None}

    def equals(self, other: "Responses") -> bool:
        pairs = ((getattr(self, x), getattr(other, x)) for x in ("points", "values", "failed"))
        return self.names == other.names and all(np.array_equal(*x, equal_nan=True) for x in pairs)

    @property
    def failed(self) -> Bools:
        return np.broadcast_to(self.failures != "", len(self.points))

    @cached_property
    def classifier(self) -> Classifier | None:
        worked = np.logical_not(np.isnan(self.values).all(axis=1))
        return fit_classifier(self.encoded, worked, self.failed, self.encoding.categorical)

    def success(self, points: Floats) -> Floats | None:
        """The chance that a run at each point works; None unless some have and some have not."""
        return None if self.classifier is None else self.classifier.chance(self.encoding(points))

    @cached_property
    def _probes(self) -> Floats:
        return self.domain.sample(0, PROBES, Stream(0, "test"))

    @cached_property
    def encoding(self) -> Encoding:
        return encoding_for(self.domain, self.factors, self.points)

    @cached_property
    def encoded(self) -> Floats:
        return self.encoding(self.points)

    @cached_property
    def _off_fixed(self) -> Bools:
        """By run and factor, whether the domain fixes the factor, and at another value."""
        inside = np.vstack([self._probes, self.domain.corners(Stream(0))])
        low, high = np.fmin.reduce(inside), np.fmax.reduce(inside)
        size = np.maximum(np.abs(low), np.abs(high))
        is_fixed = (high - low <= 1e-12 * size) & np.isin(range(len(low)), self.encoding.factors)
        return np.logical_and(is_fixed, np.abs(self.points - low) > ROUNDING * size)

    @property
    def repeatable(self) -> Floats:
        """The runs, without those that only look like points of the domain in its coordinates."""
        return self.points[~self._off_fixed.any(axis=1)]

    def fixed_factors(self) -> list[int]:
        """The factors that the runs vary but the domain does not. Their relevance is 0."""
        return np.flatnonzero(self._off_fixed.any(axis=0)).tolist()

    @property
    def min_runs(self) -> int:
        """The fewest distinct runs from which a model may choose the next."""
        return max(len(self.encoding.inputs) + 2, FOLDS + 1)

    def known(self, output: int) -> Bools:
        return np.logical_not(np.isnan(self.values[:, output]))

    def runs(self, output: int) -> Runs:
        return Runs.of(self.encoded[self.known(output)], self.values[self.known(output), output])

    def finished(self, output: int) -> Ints:
        """The first run at each distinct point that has a value of this output."""
        rows = np.flatnonzero(self.known(output))
        return rows[np.sort(np.unique(self.encoded[rows], axis=0, return_index=True)[1])]

    def can_fit(self, output: int) -> bool:
        enough = len(self.finished(output)) >= self.min_runs
        return enough and varies(self.values[self.known(output), output])

    @cached_property
    def informative(self) -> bool:
        return any(map(self.can_fit, range(len(self.names))))

    @cached_property
    def fits(self) -> list[Fit | None]:
        """For each output; None if it cannot be fitted."""
        outputs = list(filter(self.can_fit, range(len(self.names))))
        fits = fit_outputs(list(map(self.runs, outputs)), self.encoding, 0, self.engine)
        by_output = dict(zip(outputs, fits, strict=True))
        return [by_output.get(output) for output in range(len(self.names))]

    @property
    def errors(self) -> Floats:
        return np.array([np.nan if fit is None else fit.ensemble.error for fit in self.fits])

    def expected_of_outliers(self, output: int) -> Floats:
        """By run: NaN, or for a result that alone spoils the model, what the others predict."""
        if (fit := self.fits[output]) is None:
            return np.full(len(self.values), np.nan)
        return expected_of_outliers(
            fit.ensemble, self.values[:, output], self.encoding, 0, self.engine
        )

    @cached_property
    def relevance(self) -> Floats:
        """Each factor's share of the mean squared changes as one factor alone changes.

        For independent factors these are Sobol' total effects. Without a model they are equal.
        """
        shares, probes = np.ones((len(self.names), self.domain.d)), self.encoding(self._probes)
        others = probes[permutation(len(probes))]
        for row, fit in zip(shares, self.fits, strict=True):
            if fit is None:
                continue
            before, effects = fit.ensemble.mean(probes), np.zeros(self.domain.d)
            for j, factor in enumerate(self.encoding.factors):
                moved = np.where(np.arange(probes.shape[1]) == j, others, probes)
                effects[factor] = np.mean((fit.ensemble.mean(moved) - before) ** 2)
            if effects.any():
                row[:] = effects
        return shares / shares.sum(axis=1, keepdims=True)

    @cached_property
    def history(self) -> Floats:
        """By run and output, the error of the runs so far, at some sizes; NaN at the others."""
        errors = np.full(self.values.shape, np.nan)
        for output, fit in enumerate(self.fits):
            if fit is None:
                continue
            rows = self.finished(output)
            order = fit.ensemble.runs.of_rows[np.cumsum(self.known(output))[rows] - 1]
            counts = np.unique(np.geomspace(self.min_runs, len(rows), 8).round().astype(int))
            for count in counts[:-1]:
                errors[rows[count - 1], output] = fit.error_of(np.sort(order[:count]))
            errors[rows[-1], output] = fit.ensemble.error
        return errors


def varies(values: Floats) -> bool:
    """Whether they differ by more than rounding."""
    return not np.allclose(values, values[0], rtol=1e-13, atol=0)
