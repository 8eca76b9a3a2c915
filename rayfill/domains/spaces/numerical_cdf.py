"""Vectorised CDFs and quantiles for distributions that have no formula for them.

SciPy integrates the density, or finds a root, once for each value. That takes milliseconds, and a
report needs hundreds of thousands of values.
"""

import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from rayfill.arrays import Floats
from rayfill.errors import InputError

_DEGREE = 16
# Chebyshev points. The outer two are just inside the interval, whose end may be a pole.
_NODES = chebyshev.chebpts2(_DEGREE + 1) * (1 - 1e-9)
_TARGET_ERROR = 1e-11  # in probability, as are the next two
_MAX_ERROR = 1e-8  # about the tolerance of SciPy's own quadrature
_NEGLIGIBLE = 1e-14
_MAX_SPLITS = 200
_MAX_SECONDS = 15  # of CPU time. Running out is a refusal, so it never changes a value.
_WAY_OUT = "Approximate it with scipy.stats.rv_histogram."


def doubling_knots(
    centre: float, step: float, support: Floats, is_far_enough: Callable[[float], bool]
) -> Floats:
    """Sorted values whose distances from `centre` double, out to each end of the support."""
    knots = [centre]
    for sign in -1, 1:
        offset = step
        while True:
            knots.append(float(np.clip(centre + sign * offset, *support.clip(-1e300, 1e300))))
            if knots[-1] != centre + sign * offset or is_far_enough(knots[-1]):
                break
            offset *= 2
    return np.unique(knots)


def invert(cdf: Callable[[Floats], Floats], knots: Floats, at_knots: Floats, p: Floats) -> Floats:
    """The values at which `cdf` equals `p`, kept between the first knot and the last."""
    from scipy.optimize.elementwise import find_root

    right = np.maximum.accumulate(at_knots).searchsorted(p).clip(1, len(knots) - 1)
    bracket = knots[right - 1], knots[right]
    found = find_root(lambda x, p: cdf(x) - p, bracket, args=(p,), tolerances={"fatol": 1e-17})
    nearer_end = np.where(p <= at_knots[right - 1], *bracket)
    return np.where(np.isnan(found.x), nearer_end, found.x)


class _Segment(NamedTuple):
    left: float
    right: float
    integral: Floats  # of the density from `left`: a Chebyshev series on [-1, 1]
    error: float


def _segment(pdf: Callable[[Floats], Floats], left: float, right: float) -> _Segment:
    half = (right - left) / 2
    density = np.nan_to_num(pdf(left + half * (_NODES + 1)), posinf=0.0)
    series = chebyshev.chebfit(_NODES, half * density, _DEGREE)
    integral = np.asarray(chebyshev.chebint(series, lbnd=-1), dtype=np.float64)
    return _Segment(left, right, integral, np.abs(series[-2:]).sum())


def _segments(pdf: Callable[[Floats], Floats], knots: Floats) -> list[_Segment]:
    """Adaptive quadrature: the segment with the largest error is halved first."""
    deadline = time.thread_time() + _MAX_SECONDS

    def fitted(*edges: float) -> list[_Segment]:
        segments = []
        for left, right in pairwise(edges):
            if time.thread_time() > deadline:
                raise InputError(f"the distribution's density is too slow to compute. {_WAY_OUT}")
            segments.append(_segment(pdf, left, right))
        return segments

    segments = fitted(*knots)
    for _ in range(_MAX_SPLITS):
        errors = [segment.error for segment in segments]
        worst = int(np.argmax(errors))
        left, right = segments[worst][:2]
        middle = (left + right) / 2
        if sum(errors) <= _TARGET_ERROR or not left < middle < right:
            break
        segments[worst : worst + 1] = fitted(left, middle, right)
    return segments


class TabulatedCdf:
    """The integral of a piecewise Chebyshev interpolant of the density."""

    def __init__(
        self, pdf: Callable[[Any], Floats], centre: float, spread: float, support: Floats
    ) -> None:
        def is_negligible(x: float) -> bool:
            return not pdf(x) * abs(x - centre) > _NEGLIGIBLE

        segments = _segments(pdf, doubling_knots(centre, spread, support, is_negligible))
        series = np.array([segment.integral for segment in segments]).T
        cumulative = np.append(0, series.sum(axis=0).cumsum())
        total = cumulative[-1]
        if not max(abs(total - 1), sum(segment.error for segment in segments)) <= _MAX_ERROR:
            raise InputError(
                f"the distribution's density cannot be integrated to within {_MAX_ERROR:g} (its "
                f"total is {total:.9g}). {_WAY_OUT}"
            )
        self.knots = np.array([segments[0].left, *(segment.right for segment in segments)])
        self._series, self._cumulative = series / total, cumulative / total

    def __call__(self, values: Any) -> Floats:
        values = np.clip(values, self.knots[0], self.knots[-1])
        segment = self.knots[1:-1].searchsorted(values, side="right")
        left, right = self.knots[segment], self.knots[segment + 1]
        position = 2 * (values - left) / (right - left) - 1
        within = chebyshev.chebval(position, self._series[:, segment], tensor=False)
        return np.clip(self._cumulative[segment] + within, 0, 1)
