"""What one Gaussian process would gain, over a block of quadrature points, from each candidate."""

import math
from dataclasses import dataclass

import numpy as np

from rayfill.arrays import Floats
from rayfill.kernels.simd import LANES
from rayfill.kernels.surrogate import posterior
from rayfill.kernels.surrogate.posterior import MEAN_VARIANCE, NUGGET, Observation, Sites
from rayfill.kernels.tiles import aligned

_RENEW_EVERY = 64


@dataclass(frozen=True, eq=False)
class Prior:
    """A Matérn 5/2 process of variance 1."""

    scales: Floats  # a length for each coordinate
    noise: float = NUGGET  # the variance of an observation's error

    def stretched(self, points: Floats) -> Floats:
        """Coordinates in which the kernel is a function of plain distance."""
        return points * (math.sqrt(5) / self.scales)


class Process:
    """The posterior at candidates and quadrature points, after the `given` points and any picks.

    The given points numbered in `without_result` are observed without noise, so that nothing is
    gained by trying them again. `picks` is the most that will follow.
    """

    def __init__(
        self,
        prior: Prior,
        candidates: Floats,
        given: Floats,
        without_result: frozenset[int],
        quadrature: Floats,
        weights: Floats,
        picks: int,
    ) -> None:
        self.prior, self.candidates = prior, len(candidates)
        self.count = self.pairs = 0
        self.sites = _sites(prior.stretched(np.vstack([candidates, given])), len(given) + picks)
        self.covered = _sites(prior.stretched(quadrature), len(given) + picks)
        self.points = _as_rows(self.covered.strips)
        self.weights = np.pad(weights, (0, len(self.points) - len(weights)))
        self.squares = aligned((-(-len(candidates) // LANES), LANES))
        for run in range(len(given)):
            seen = self._observe(
                len(candidates) + run, NUGGET if run in without_result else prior.noise
            )
            posterior.observe(self.sites, seen)
        self._renew()

    def _observe(self, site: int, noise: float) -> Observation:
        """Observe a site at the quadrature points. The caller does so at the sites."""
        strip, lane = divmod(site, LANES)
        point = np.tile(_as_rows(self.sites.strips[strip : strip + 1])[lane], (4, 1))
        known = self.sites.factor[strip, : self.count, lane].copy()
        seen = Observation(point, known, math.sqrt(self.sites.variance[strip, lane] + noise))
        posterior.observe(self.covered, seen)
        self.count += 1
        return seen

    def advance(self, picks: list[int]) -> None:
        """Observe these candidates, and bring the sums of squares up to date.

        Updates lose digits as the sums fall, so at set counts the sums are recomputed. The state
        then depends on the picks alone, and a rebuilt process skips all but the last updates.
        """
        renewal = _last_renewal(self.count + len(picks))
        fixed = self.covered, self.points, self.weights, self.squares
        for pick in picks:
            seen = self._observe(pick, self.prior.noise)
            if self.count > renewal:
                posterior.observe_and_lower(self.sites, seen, *fixed)
                self.pairs += self.candidates * len(self.points)
            else:
                posterior.observe(self.sites, seen)
            if self.count == renewal:
                self._renew()

    def _renew(self) -> None:
        rows = self.covered.factor[:, : self.count].transpose(0, 2, 1)
        rows = np.ascontiguousarray(rows.reshape(len(self.points), self.count))
        posterior.sum_squares(self.sites, self.points, rows, self.weights, self.squares)
        self.pairs += self.candidates * len(self.points)

    def remaining(self) -> float:
        """The weighted sum of the posterior variance over the quadrature points."""
        return float(np.cumsum(self.weights * self.covered.variance.reshape(-1))[-1])

    def gains(self) -> Floats:
        """How much each candidate would lower `remaining`."""
        variance = self.sites.variance.reshape(-1)[: self.candidates]
        squares = self.squares.reshape(-1)[: self.candidates]
        # No covariance exceeds the product of the deviations, though rounding may say so.
        return squares.clip(0, variance * self.remaining()) / (variance + self.prior.noise)


def _last_renewal(count: int) -> int:
    """Sums are recomputed at powers of two, and then at regular steps."""
    return max((1 << count.bit_length()) // 2, count - count % _RENEW_EVERY)


def _sites(points: Floats, most: int) -> Sites:
    count, d = -(-len(points) // LANES), points.shape[1]
    padded = np.zeros((count * LANES, d + 1))
    padded[: len(points), :d] = points
    for column in points.T:  # in one order on every processor
        padded[: len(points), d] += column * column
    strips, variance = aligned((count, d + 1, LANES)), aligned((count, LANES))
    strips[:], variance[:] = (
        padded.reshape(count, LANES, d + 1).transpose(0, 2, 1),
        1 + MEAN_VARIANCE,
    )
    return Sites(strips, aligned((count, most, LANES)), variance)


def _as_rows(strips: Floats) -> Floats:
    """(-2 x, |x|²) for each point x, so that a squared distance is one dot product and a norm."""
    rows = strips.transpose(0, 2, 1).reshape(-1, strips.shape[1]).copy()
    rows[:, :-1] *= -2
    return rows
