"""Variance-based sensitivity of a model.

A factor that is independent of the others has Sobol' indices, by the estimators of Saltelli (2010)
and Jansen. Every factor has a correlation ratio, Var E[y | x_j] / Var y. For an independent factor
that is its first-order index. For another it includes the effects of those that move with it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from rayfill.arrays import Floats
from rayfill.surrogate.conditional_mean import ConditionalMean
from rayfill.surrogate.domain_sample import DomainSample
from rayfill.surrogate.encoding import Encoding
from rayfill.surrogate.output import Output
from rayfill.surrogate.paths import Paths, interval, normal_quantile, sampling_error

MEASURES = ("first_order", "total", "correlation_ratio")
_PATH_PAIRS = 2**10  # paths only correct the mean's indices, so they need few
_KNOTS = 48
_RESOLUTION = 1e-4  # a smaller index cannot be told from 0
_FLAT = 1e-20  # of the largest variance along a curve: with less, no factor has a share

Values = list[Floats]  # at the samples A, B, and A with one factor of B, as [..., point, component]
Estimator = Callable[[Values, Floats], Floats]  # from those and the output's shapes


def sensitivity(
    output: Output, encoding: Encoding, sample: DomainSample, paths: Paths, level: float
) -> dict[str, Floats]:
    """Each measure with its `_lower` and `_upper`, by factor and position. NaN where undefined."""
    found = np.zeros((len(MEASURES), 3, len(sample.independent), output.shapes.shape[1]))
    found[:2, :, ~sample.independent] = np.nan
    if output.ensembles:
        for factor, measure, bounded in _indices(output, encoding, sample, paths, level):
            found[measure, :, factor] = bounded
    found[0, 0] = np.minimum(found[0, 0], found[1, 0])  # as it must be, but for sampling
    found[0, 1] = np.minimum(found[0, 1], found[0, 0])
    found[2][:, sample.independent] = found[0][:, sample.independent]
    return {
        measure + suffix: values
        for measure, own in zip(MEASURES, found, strict=True)
        for suffix, values in zip(("", "_lower", "_upper"), own, strict=True)
    }


def _indices(
    output: Output, encoding: Encoding, sample: DomainSample, paths: Paths, level: float
) -> Iterator[tuple[int, int, Floats]]:
    """A factor, the place of a measure, and its estimate with its interval."""
    raw, shapes = sample.pairs(), output.shapes
    a, b = map(encoding, raw)
    few = slice(min(_PATH_PAIRS, len(a)))

    def evaluated(points: Floats) -> tuple[Floats, Floats]:
        means = output.mean_scores(points)
        return means, means[few] + paths(points[few])

    at_a, at_b = evaluated(a), evaluated(b)
    variance = _variance([at_a[0], at_b[0]], shapes)
    # What the model misses may be an interaction of any factor, and what a curve's components
    # leave out may be its main effect.
    missed, cut = (
        np.divide(part, part + variance)
        for part in (output.unexplained, (output.basis.truncation / output.unit) ** 2)
    )

    def bounded(draws: Floats, error: Floats, rise: Floats) -> Floats:
        # The mean is smoother than any likely function, so its own indices are biased.
        estimate = np.median(draws, axis=0)
        lower, upper = interval(estimate, draws, level, error + _RESOLUTION)
        return np.clip([estimate, lower * (1 - missed), upper + rise * (1 - upper)], 0, 1)

    for j, one in enumerate(encoding.inputs):
        if sample.independent[one.factor]:
            at = [at_a, at_b, evaluated(np.where(np.arange(a.shape[1]) == j, b, a))]
            means, drawn = [mean for mean, _ in at], [own for _, own in at]
            yield one.factor, 0, bounded(*_sobol(_first_order, means, drawn, shapes, level), cut)
            yield one.factor, 1, bounded(*_sobol(_total, means, drawn, shapes, level), missed)
        else:
            count = len(sample.first)  # `pairs` repeats a small domain
            given = ConditionalMean.of(a[:count, j], one.categorical, _KNOTS)
            draws, error = _ratio(given, at_a[0][:count], at_a[1][:, :count], shapes, sample.whole)
            yield one.factor, 2, bounded(draws, normal_quantile(level) * error, cut)


def _sobol(
    estimator: Estimator, means: Values, drawn: Values, shapes: Floats, level: float
) -> tuple[Floats, Floats]:
    """An index of each path, and the error that the finite sample adds."""

    def of_mean(start: int, stop: int) -> Floats:
        return estimator([mean[start:stop] for mean in means], shapes)

    count = len(means[0])
    draws = of_mean(0, count) + estimator(drawn, shapes) - of_mean(0, drawn[0].shape[1])
    size = -(-count // 4)
    return draws, sampling_error([of_mean(i, i + size) for i in range(0, count, size)], level)


def _ratio(
    given: ConditionalMean, means: Floats, drawn: Floats, shapes: Floats, whole: bool
) -> tuple[Floats, Floats]:
    """The correlation ratio of each path, and the standard error that the finite sample adds."""
    is_exact, levels = whole and not given.is_spline, len(given.levels)

    def explained(values: Floats) -> Floats:
        """R², adjusted for the levels that were fitted."""
        residuals, count = given.fit(values)[1], values.shape[-2]
        freedom = count if is_exact else max(count - levels, 1) * count / (count - 1)
        variance = _variance([values], shapes)
        return (variance < np.inf) - _products(residuals, residuals, shapes) / freedom / variance

    ratio = explained(means)
    draws = ratio + explained(drawn) - explained(means[: drawn.shape[1]])
    spread = np.sqrt(4 * ratio.clip(0, 1) / len(means) + 2 * levels / len(means) ** 2)
    return draws, (1 - ratio.clip(0, 1)) * spread * (not is_exact)


def _products(x: Floats, y: Floats, shapes: Floats) -> Floats:
    """At each position, the sum over the points of the product of two curves, from their scores."""
    return np.sum((x.swapaxes(-1, -2) @ y @ shapes) * shapes, axis=-2)


def _centred(values: Floats) -> Floats:
    return values - values.mean(axis=-2, keepdims=True)


def _variance(samples: Values, shapes: Floats) -> Floats:
    offsets = _centred(np.concatenate(samples, axis=-2))
    variance = _products(offsets, offsets, shapes) / offsets.shape[-2]
    return np.where(variance > _FLAT * variance.max(), variance, np.inf)


def _first_order(values: Values, shapes: Floats) -> Floats:
    a, b, mixed = values
    return _products(_centred(b), mixed - a, shapes) / a.shape[-2] / _variance([a, b], shapes)


def _total(values: Values, shapes: Floats) -> Floats:
    a, b, mixed = values
    return _products(mixed - a, mixed - a, shapes) / (2 * a.shape[-2]) / _variance([a, b], shapes)
