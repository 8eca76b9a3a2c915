"""A Gaussian process before any observation, and the Cholesky factor that conditions it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rayfill.arrays import Floats
from rayfill.kernels.simd import LANES
from rayfill.kernels.surrogate import posterior
from rayfill.kernels.surrogate.covariance import MATERN_52, Covariance, covariances
from rayfill.kernels.tiles import aligned
from rayfill.surrogate.warping import warp

NUGGET = 1e-8  # a noise that keeps the factor finite when two points all but coincide
_FAR = 1e100  # in length scales: no square of a difference overflows


def to_strips(points: Floats) -> Floats:
    """As [strip, axis, lane], padded with zeros."""
    count, d = -(-len(points) // LANES), points.shape[1]
    padded = np.zeros((count * LANES, d))
    padded[: len(points)] = points
    strips = aligned((count, d, LANES))
    strips[:] = padded.reshape(count, LANES, d).transpose(0, 2, 1)
    return strips


def to_rows(strips: Floats) -> Floats:
    """The inverse of `to_strips`, with the padding."""
    count, d, _ = strips.shape
    return np.array(strips.transpose(0, 2, 1).reshape(count * LANES, d), order="C")


def dots(block: Floats, weights: Floats) -> Floats:
    """For each point of the strips, the weighted sum of its first rows."""
    posterior.dots(block, np.array(weights), out := np.empty((len(block), LANES)))
    return out.reshape(-1)


def squared_norms(block: Floats, count: int) -> Floats:
    posterior.squared_norms(block, count, out := np.empty((len(block), LANES)))
    return out.reshape(-1)


@dataclass(frozen=True, eq=False)
class Prior:
    """All of it is relative to the variance of the process, which no pick depends on."""

    covariance: Covariance
    rates: Floats  # for each axis, √5 over its length scale
    warps: Floats | None = None  # for each axis; see `warping`
    noise: float = NUGGET  # the variance of an observation's error

    @classmethod
    def matern(cls, scales: Floats, noise: float = NUGGET) -> Self:
        """Matérn 5/2 of variance 1, about a mean of variance 10."""
        caps = np.full(len(scales), np.inf)
        covariance = Covariance(MATERN_52, True, caps, np.ones(len(scales)), 0.0, 10.0)
        return cls(covariance, math.sqrt(5) / scales, None, noise)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    @cached_property
    def kernel(self) -> Covariance:
        """With arrays of its own. Ray's are read-only, for which Numba would compile again."""
        k = self.covariance
        return k._replace(caps=k.caps.copy(), amplitudes=k.amplitudes.copy())

    @cached_property
    def variance(self) -> float:
        origin = np.zeros((1, len(self.rates)))
        return float(self.between(to_strips(origin), origin)[0, 0, 0])

    def rescaled(self, factors: Floats) -> Self:
        """With its length scales times these."""
        covariance = self.covariance._replace(caps=self.covariance.caps / factors**2)
        return replace(self, covariance=covariance, rates=self.rates / factors)

    def stretched(self, points: Floats) -> Floats:
        """The coordinates that the other methods take."""
        if self.warps is not None:
            points, curved = np.array(points), np.flatnonzero(self.warps)
            points[:, curved] = warp(points[:, curved], self.warps[curved])[0]
        return np.ascontiguousarray((points * self.rates).clip(-_FAR, _FAR))

    def between(self, strips: Floats, points: Floats, room: int = 0) -> Floats:
        """Covariances as [strip, point, lane], with `room` for so many more points."""
        out = aligned((len(strips), len(points) + room, LANES))
        covariances(self.kernel, strips, np.array(points), False, out)
        return out

    def cholesky(self, points: Floats, noise: Floats, room: int = 0) -> Floats:
        """The factor for observations at `points`, with `room` for so many more.

        If rounding would swamp their `noise`, they get as much more as it takes.
        """
        strips, jitter = to_strips(points), 0.0
        lower, block = (
            np.zeros((len(points) + room,) * 2),
            aligned((len(strips), len(points), LANES)),
        )
        while True:
            covariances(self.kernel, strips, np.array(points), True, block)
            if posterior.cholesky(block, noise + jitter, lower):
                return lower
            jitter = 10 * jitter or 1e-14 * self.variance
            if not jitter < self.variance:
                raise FloatingPointError("The covariances of the runs are not finite.")
