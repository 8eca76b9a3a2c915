"""Variance-based sensitivity of a model.

A factor that is independent of the others has Sobol' indices, by the estimators of Saltelli (2010)
and Jansen. Every factor has a correlation ratio, Var E[y | x_j] / Var y. For an independent factor
that is its first-order index. For another it includes the effects of those that move with it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.surrogate.domain_sample import DomainSample, bin_means, bins
from rayfill.surrogate.encoding import Encoding
from rayfill.surrogate.output import Output
from rayfill.surrogate.paths import Paths, interval, sampling_error

MEASURES = ("first_order", "total", "correlation_ratio")
_PATH_PAIRS = 2**10  # paths only correct the mean's indices, so they need few
_RESOLUTION = 1e-4  # a smaller index cannot be told from 0
_FLAT = 1e-20  # of the largest variance along a curve: with less, no factor has a share

Values = list[Floats]  # at two or three samples, as [..., point, component]
Estimator = Callable[[Values, slice], Floats]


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
    # What the model misses may be an effect of any factor, so it widens every interval.
    missed = np.nan_to_num(output.unexplained / (output.unexplained + variance))

    def bounded(estimator: Estimator, at: list[tuple[Floats, Floats]], rise: float = 0.0) -> Floats:
        means, drawn = [mean for mean, _ in at], [own for _, own in at]

        def of_mean(rows: slice) -> Floats:
            return estimator([mean[rows] for mean in means], rows)

        whole, size = of_mean(slice(None)), -(-len(a) // 4)
        draws = whole + estimator(drawn, few) - of_mean(few)
        quarters = [of_mean(slice(start, start + size)) for start in range(0, len(a), size)]
        # The mean is smoother than any likely function, so its own indices are biased.
        estimate, error = np.median(draws, axis=0), sampling_error(quarters, level) + _RESOLUTION
        lower, upper = interval(estimate, draws, level, error)
        return np.array([estimate, lower * (1 - missed), upper + rise * missed * (1 - upper)]).clip(
            0, 1
        )

    for j, one in enumerate(encoding.inputs):
        if sample.independent[one.factor]:
            at = [at_a, at_b, evaluated(np.where(np.arange(a.shape[1]) == j, b, a))]
            yield one.factor, 0, bounded(lambda values, _: _first_order(values, shapes), at)
            yield one.factor, 1, bounded(lambda values, _: _total(values, shapes), at, rise=1.0)
        else:
            codes = bins(sample.first[:, one.factor], one.categorical)
            codes = np.resize(codes, len(a))  # as `pairs` repeats a small domain

            def ratio(values: Values, rows: slice, codes: Ints = codes) -> Floats:
                return _correlation_ratio(values, codes[rows], shapes)

            yield one.factor, 2, bounded(ratio, [at_a])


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


def _correlation_ratio(values: Values, codes: Ints, shapes: Floats) -> Floats:
    means = bin_means(codes, _centred(values[0]))
    shares = np.bincount(codes)[:, None] / len(codes)
    return _products(shares * means, means, shapes) / _variance(values, shapes)
