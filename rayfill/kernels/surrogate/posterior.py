"""Posterior covariances of a Matérn process, kept up to date as points are observed.

After n observations the covariance is k(a, b) - sum over j < n of F[a, j] F[b, j]. F is the start
of a Cholesky factor, and each observation adds a column to it. Lanes never mix, and every sum runs
in one order, so no digit depends on the width of the processor's vectors.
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
    maximum,
    minimum,
    rint,
    sqrt,
    store,
)

MEAN_VARIANCE = 10.0  # of the unknown constant mean, beside 1 for the process
NUGGET = 1e-8  # the least noise: it keeps the factor finite when two points all but coincide
_TAYLOR = np.array([1 / math.factorial(k) for k in range(13)])
_LN2 = math.log(2)


class Sites(NamedTuple):
    """Points in units of their length scales, in strips of `LANES`, and what is known there."""

    strips: Floats  # [strip, axis, lane]; the last axis holds the squared norm
    factor: Floats  # F, as [strip, observation, lane]
    variance: Floats  # [strip, lane]


class Observation(NamedTuple):
    point: Floats  # as `_prior` takes it: four times over
    known: Floats  # its row of F
    deviation: float  # its posterior one, with the noise


@inline
def _matern(squares: Any) -> Any:
    """Matérn 5/2, which is (1 + r + r² / 3) exp(-r), plus the variance of the mean."""
    r = minimum(sqrt(maximum(squares, 0.0)), 200.0)
    halvings = rint(r * (-1 / _LN2))
    rest = fma(halvings, -_LN2, 0.0 - r)  # within ln(2) / 2 of 0
    series = broadcast(_TAYLOR[12])
    for k in range(12):
        series = fma(series, rest, _TAYLOR[11 - k])
    return fma(fma(fma(r, 1 / 3, 1.0), r, 1.0) * series, exp2_int(halvings), MEAN_VARIANCE)


@inline
def _prior(strips: Floats, strip: int, points: Floats, first: int) -> Any:
    """The prior covariances of a strip with four rows of `points`, which are (-2 x, |x|²)."""
    d = strips.shape[1] - 1
    norms = load(strips, strip * (d + 1) + d)
    a, b = norms + points[first, d], norms + points[first + 1, d]
    c, e = norms + points[first + 2, d], norms + points[first + 3, d]
    for axis in range(d):
        x = load(strips, strip * (d + 1) + axis)
        a, b = fma(x, points[first, axis], a), fma(x, points[first + 1, axis], b)
        c, e = fma(x, points[first + 2, axis], c), fma(x, points[first + 3, axis], e)
    return _matern(a), _matern(b), _matern(c), _matern(e)


@inline
def _new_column(sites: Sites, strip: int, seen: Observation) -> Any:
    n, room = len(seen.known), sites.factor.shape[1]
    covariance = _prior(sites.strips, strip, seen.point, 0)[0]
    for j in range(n):
        covariance = fma(load(sites.factor, strip * room + j), -seen.known[j], covariance)
    column = covariance / seen.deviation
    store(sites.factor, strip * room + n, column)
    store(sites.variance, strip, maximum(load(sites.variance, strip) - column * column, 0.0))
    return column


@kernel
def observe(sites: Sites, seen: Observation) -> None:
    """Add a column to F."""
    for strip in range(len(sites.strips)):
        _new_column(sites, strip, seen)


@kernel
def sum_squares(sites: Sites, points: Floats, rows: Floats, weights: Floats, sums: Floats) -> None:
    """For each site in `sums`, the weighted sum of its squared posterior covariances with `points`.

    `rows` are the points' own rows of F.
    """
    n, room = rows.shape[1], sites.factor.shape[1]
    for strip in range(len(sums)):
        total = broadcast(0.0)
        for i in range(0, len(points), 4):
            a, b, c, e = _prior(sites.strips, strip, points, i)
            for j in range(n):
                x = 0.0 - load(sites.factor, strip * room + j)
                a, b = fma(x, rows[i, j], a), fma(x, rows[i + 1, j], b)
                c, e = fma(x, rows[i + 2, j], c), fma(x, rows[i + 3, j], e)
            total = fma(a * a, weights[i], fma(b * b, weights[i + 1], total))
            total = fma(c * c, weights[i + 2], fma(e * e, weights[i + 3], total))
        store(sums, strip, total)


@kernel
def observe_and_lower(
    sites: Sites, seen: Observation, covered: Sites, points: Floats, weights: Floats, sums: Floats
) -> None:
    """`observe`, and bring `sum_squares` up to date at a cost that is not n-fold.

    `covered` are the sites of `points`, which have the observation already. With u and v the new
    columns of F at the two sets, each covariance K falls by u v. So the sum of w K² falls by
    2 u (sum of w K v) - u² (sum of w v²).
    """
    n, room = len(seen.known), sites.factor.shape[1]
    pulls, along, length = np.empty(len(points)), np.zeros(n), 0.0
    for i in range(len(points)):
        strip, lane = divmod(i, LANES)
        pulls[i] = weights[i] * covered.factor[strip, n, lane]
        length += pulls[i] * covered.factor[strip, n, lane]
        for j in range(n):
            along[j] += pulls[i] * covered.factor[strip, j, lane]
    for strip in range(len(sums)):
        total = broadcast(0.0)
        for i in range(0, len(points), 4):
            a, b, c, e = _prior(sites.strips, strip, points, i)
            total = fma(a, pulls[i], fma(b, pulls[i + 1], total))
            total = fma(c, pulls[i + 2], fma(e, pulls[i + 3], total))
        for j in range(n):
            total = fma(load(sites.factor, strip * room + j), -along[j], total)
        u = _new_column(sites, strip, seen)  # while the strip's F is in the cache
        store(sums, strip, load(sums, strip) - u * (total * 2.0 - u * length))
