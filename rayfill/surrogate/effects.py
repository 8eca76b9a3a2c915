"""Main effects: the mean of an output over the domain, as a function of one factor."""

from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Factor
from rayfill.surrogate.conditional_mean import ConditionalMean
from rayfill.surrogate.domain_sample import DomainSample
from rayfill.surrogate.encoding import PROBES, Encoding, Input
from rayfill.surrogate.output import Output
from rayfill.surrogate.paths import Paths, interval, normal_quantile, sampling_error

LEVELS = 21  # of a factor, unless it is a category with more
_ROWS, _PATH_ROWS = 2**10, 2**7  # over which the other factors are averaged
_DEPENDENT_PATH_ROWS = 2**12


class Effect(NamedTuple):
    """Each array has a row for each level, and all but the first a column for each position."""

    levels: Floats  # as a design's points hold them
    mean: Floats
    lower: Floats
    upper: Floats


class _Scores(NamedTuple):
    levels: Floats
    means: Floats  # by level and component
    departures: Floats  # of each path from those
    error: (
        Floats | float
    )  # that the finite sample adds, by level and position, in the output's unit


def main_effects(
    output: Output,
    encoding: Encoding,
    factors: tuple[Factor, ...],
    sample: DomainSample,
    paths: Paths,
    level: float,
) -> list[Effect]:
    """For each factor. A dependent one carries the effects of those that move with it."""
    points, inputs = encoding(sample.first), {one.factor: one for one in encoding.inputs}
    means, effects = output.mean_scores(points), []
    drawn = None if sample.independent.all() else paths(points[:_DEPENDENT_PATH_ROWS])
    for j, factor in enumerate(factors):
        column, one = sample.first[:, j], inputs.get(j)
        if drawn is not None and not sample.independent[j]:
            given = ConditionalMean.of(column, one is not None and one.categorical, LEVELS)
            found = _regressed(output, given, means, drawn, sample.whole, level)
        else:
            levels = factor_levels(column, factor, one)
            found = _averaged(
                output, encoding, j, levels, points, means, paths, sample.whole, level
            )
        effects.append(_with_band(output, found, level))
    return effects


def _with_band(output: Output, found: _Scores, level: float) -> Effect:
    mean, error = output.values(found.means), output.unit * found.error
    bands = [
        interval(own, output.values(scores + changes), level, 0.0)
        for own, scores, changes in zip(
            mean, found.means, found.departures.swapaxes(0, 1), strict=True
        )
    ]
    lower, upper = np.reshape(bands, (len(mean), 2, mean.shape[1])).swapaxes(0, 1)
    return Effect(found.levels, mean, lower - error, upper + error)


def factor_levels(column: Floats, factor: Factor, one: Input | None) -> Floats:
    """Values that show a factor's effect, from a sample of it."""
    values = np.unique(column := column[~np.isnan(column)])
    if len(values) <= LEVELS or factor.labels:
        return values if one is not None and one.categorical else _thinned(values)
    low, high = _rounded_ends(column)
    levels = (np.geomspace if one is not None and one.log else np.linspace)(low, high, LEVELS)
    return np.unique(levels.round()) if factor.kind == "integer" else levels


def _thinned(values: Floats) -> Floats:
    if len(values) <= LEVELS:
        return values
    return values[np.unique(np.linspace(0, len(values) - 1, LEVELS).round().astype(int))]


def _rounded_ends(column: Floats) -> Floats:
    """The least and greatest value, without a distribution's far tails."""
    ends, inner = np.quantile(column, [0, 1]), np.quantile(column, [1 / PROBES, 1 - 1 / PROBES])
    return np.where(np.abs(ends - inner) <= np.ptp(inner) / 20, ends, inner)


def _averaged(
    output: Output,
    encoding: Encoding,
    j: int,
    levels: Floats,
    points: Floats,
    means: Floats,
    paths: Paths,
    whole: bool,
    level: float,
) -> _Scores:
    """The factor is set to each level in some of the `points`, at which the scores are `means`."""
    rows, changes, departures = points[:_ROWS], [], []
    for value in levels:
        moved = rows.copy()
        if j in encoding.factors:
            place = encoding.factors.index(j)
            moved[:, place] = encoding.inputs[place](np.array([value]))
        # Changes from the rows' own values vary far less than the values do.
        changes.append(output.mean_scores(moved) - means[:_ROWS])
        departures.append(paths(moved[:_PATH_ROWS]).mean(axis=1))
    error: Floats | float = 0.0
    if not whole or len(points) > _ROWS:
        quarters = np.split(np.array(changes), 4, axis=1)
        error = sampling_error([part.mean(axis=1) @ output.shapes for part in quarters], level)
    scores = means.mean(axis=0) + np.mean(changes, axis=1)
    return _Scores(levels, scores, np.stack(departures, axis=1), error)


def _regressed(
    output: Output, given: ConditionalMean, means: Floats, drawn: Floats, whole: bool, level: float
) -> _Scores:
    scores, residuals = given.fit(means)
    departures, active = given.fit(drawn)[0], ~np.isnan(given.levels)
    error: Floats | float = 0.0
    if given.is_spline or not whole:
        squares = np.sum((residuals.T @ residuals @ output.shapes) * output.shapes, axis=0)
        variance = squares.clip(0) / max(len(means) - len(scores), 1)
        error = normal_quantile(level) * np.sqrt(np.outer(given.leverages[active], variance))
    return _Scores(given.levels[active], scores[active], departures[:, active], error)
