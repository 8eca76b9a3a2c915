"""Covariance functions of a Gaussian process, and their gradients.

Coordinates are in units of their length scales. With r_j the distance along axis j, and c a
correlation function, a covariance has one of two forms:

    radial:  constant + c(|r|)
    ANOVA:   constant + prod_j (1 - a_j + a_j c(r_j)) + b sum_j a_j c(r_j)

One set of points comes in strips of `LANES`. Lanes never mix in a covariance, so no digit of it
depends on the width of the processor's vectors, or on the other points.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import (
    LANES,
    broadcast,
    exp2_int,
    fma,
    load,
    minimum,
    reduce_sum,
    rint,
    sqrt,
    store,
)

GAUSSIAN, MATERN_52 = range(2)
_TAYLOR = np.array([1 / math.factorial(k) for k in range(14)])
_LN2 = math.log(2)


class Covariance(NamedTuple):
    family: int  # of c
    radial: bool
    caps: Floats  # the largest r_j squared, which puts all labels of a category equally far apart
    amplitudes: Floats  # a
    additive: float  # b
    constant: float  # the variance of the unknown mean


@inline
def _decay(x: Any) -> Any:
    """exp(-x), for x that is not negative."""
    halvings = rint(x * (-1 / _LN2))
    rest = fma(halvings, -_LN2, 0.0 - x)  # within ln(2) / 2 of 0
    series = broadcast(_TAYLOR[13])
    for k in range(13):
        series = fma(series, rest, _TAYLOR[12 - k])
    return series * exp2_int(halvings)


@inline
def _correlation(family: int, squares: Any) -> Any:
    """c, and minus twice its slope in the squared distance."""
    if family == GAUSSIAN:  # as curved at 0 as Matérn 5/2
        value = _decay(minimum(squares * (1 / 6), 60.0))
        return value, value * (1 / 3)
    r = minimum(sqrt(squares), 60.0)
    decay = _decay(r)
    return fma(fma(r, 1 / 3, 1.0), r, 1.0) * decay, fma(r, 1 / 3, 1 / 3) * decay


@inline
def _square(k: Covariance, strips: Floats, strip: int, points: Floats, i: int, j: int) -> Any:
    step = load(strips, strip * strips.shape[1] + j) - points[i, j]
    return minimum(step * step, k.caps[j])


@inline
def _radial(k: Covariance, strips: Floats, strip: int, points: Floats, i: int) -> Any:
    squares = broadcast(0.0)
    for j in range(len(k.caps)):
        squares = squares + _square(k, strips, strip, points, i, j)
    return _correlation(k.family, squares)


@inline
def _anova(k: Covariance, strips: Floats, strip: int, points: Floats, i: int) -> Any:
    product, total = broadcast(1.0), broadcast(0.0)
    for j in range(len(k.caps)):
        a, value = (
            k.amplitudes[j],
            _correlation(k.family, _square(k, strips, strip, points, i, j))[0],
        )
        product, total = product * fma(value, a, 1 - a), fma(value, a, total)
    return fma(total, k.additive, product)


@kernel
def covariances(k: Covariance, strips: Floats, points: Floats, triangle: bool, out: Floats) -> None:
    """Fill `out[strip, point, lane]`. For a `triangle`, only up to each strip's own last point."""
    for strip in range(len(strips)):
        for i in range(min((strip + 1) * LANES, len(points)) if triangle else len(points)):
            if k.radial:
                value = _radial(k, strips, strip, points, i)[0]
            else:
                value = _anova(k, strips, strip, points, i)
            store(out, strip * out.shape[1] + i, value + k.constant)


@kernel
def gradient(k: Covariance, strips: Floats, points: Floats, weights: Floats, out: Floats) -> None:
    """The gradient of the sum of `weights[strip, point, lane]` times the triangle of covariances.

    `strips` and `points` have d more axes: the slopes of the first d in their warps. `out` gets the
    slopes in the d log length scales, in the d warps, in the d amplitudes, and in b.
    """
    d = len(k.caps)
    sums, saved = np.zeros((3 * d + 1, LANES)), np.empty((3 * d, LANES))
    for strip in range(len(strips)):
        for i in range(min((strip + 1) * LANES, len(points))):
            product = slope = weight = load(weights, strip * weights.shape[1] + i)
            if k.radial:
                slope = weight * _radial(k, strips, strip, points, i)[1]
            for j in range(0 if k.radial else d):
                value, slope = _correlation(k.family, _square(k, strips, strip, points, i, j))
                store(saved, 3 * j, value)
                store(saved, 3 * j + 1, slope)
                store(saved, 3 * j + 2, product)  # over the axes before j
                product = product * fma(value, k.amplitudes[j], 1 - k.amplitudes[j])
            after, total = broadcast(1.0), broadcast(0.0)
            for j in range(d - 1, -1, -1):
                if not k.radial:
                    a, value = k.amplitudes[j], load(saved, 3 * j)
                    others = load(saved, 3 * j + 2) * after
                    slope = fma(weight, k.additive, others) * load(saved, 3 * j + 1) * a
                    change = fma(weight * value, k.additive, others * (value - 1.0))
                    store(sums, 2 * d + j, load(sums, 2 * d + j) + change)
                    after, total = after * fma(value, a, 1 - a), fma(value, a, total)
                step = load(strips, strip * 2 * d + j) - points[i, j]
                moved = points[i, d + j] - load(strips, strip * 2 * d + d + j)
                store(sums, j, fma(slope, minimum(step * step, k.caps[j]), load(sums, j)))
                store(sums, d + j, fma(slope * step, moved, load(sums, d + j)))
            store(sums, 3 * d, fma(weight, total, load(sums, 3 * d)))
    for row in range(len(sums)):
        out[row] = reduce_sum(load(sums, row))
