"""What one Gaussian process would gain, over a block of quadrature points, from each candidate."""

import math
from collections.abc import Iterator

import numpy as np

from rayfill.arrays import Floats
from rayfill.kernels.simd import LANES
from rayfill.kernels.surrogate.posterior import sum_squares, whiten
from rayfill.surrogate.prior import Prior, dots, squared_norms, to_rows, to_strips

_RENEW_EVERY = 64
_BLOCK = 2**16  # prior covariances that are computed at a time, and so stay in the cache


class Sites:
    """Points, their whitened covariances F with the observations, and their posterior variances."""

    def __init__(self, prior: Prior, points: Floats, given: Floats, lower: Floats) -> None:
        self.strips = to_strips(points)
        self.whitened = prior.between(self.strips, given, len(lower) - len(given))
        whiten(lower, self.whitened, 0, len(given))
        self.variance = (prior.variance - squared_norms(self.whitened, len(given))).clip(0)

    def observe(self, prior: Prior, point: Floats, lower: Floats, row: int) -> Floats:
        """Add the observation that has this row of `lower`. Returns the new column of F."""
        self.whitened[:, row] = prior.between(self.strips, point[None])[:, 0]
        whiten(lower, self.whitened, row, row + 1)
        column = self.whitened[:, row].reshape(-1)
        self.variance = (self.variance - column**2).clip(0)
        return column


class Process:
    """The posterior at candidates and quadrature points, after the `given` points and any picks.

    Each given point has its own `noise`. `picks` is the most that will follow. If `stored`, it
    keeps the prior covariances of all pairs, which changes only the speed.
    """

    def __init__(
        self,
        prior: Prior,
        candidates: Floats,
        given: Floats,
        noise: Floats,
        quadrature: Floats,
        weights: Floats,
        picks: int,
        stored: bool = False,
    ) -> None:
        self.prior, self.count, self.pairs = prior, len(given), 0
        self._candidates, given = prior.stretched(candidates), prior.stretched(given)
        self._lower = prior.cholesky(given, noise, picks)
        self._sites = Sites(prior, self._candidates, given, self._lower)
        self._covered = Sites(prior, prior.stretched(quadrature), given, self._lower)
        self._points = to_rows(self._covered.strips)
        self.weights = np.pad(weights, (0, len(self._points) - len(weights)))
        self._stored = prior.between(self._sites.strips, self._points) if stored else None
        # For each candidate, the weighted sum of its squared posterior covariances with the points.
        self._squares = np.empty((len(self._sites.strips), LANES))
        self._renew()

    def _prior_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Strips of candidates, and their prior covariances with the quadrature points."""
        self.pairs += len(self._candidates) * len(self._points)
        if self._stored is not None:
            yield slice(None), self._stored
            return
        step = max(_BLOCK // (LANES * len(self._points)), 1)
        for start in range(0, len(self._squares), step):
            strips = slice(start, start + step)
            yield strips, self.prior.between(self._sites.strips[strips], self._points)

    def advance(self, picks: list[int]) -> None:
        """Observe these candidates, and bring the sums of squares up to date.

        Updates lose digits as the sums fall, so at set counts the sums are recomputed. The state
        then depends on the picks alone, and a rebuilt process skips all but the last updates.
        """
        renewal = _last_renewal(self.count + len(picks))
        for pick in picks:
            row, (strip, lane) = self.count, divmod(pick, LANES)
            self._lower[row, :row] = self._sites.whitened[strip, :row, lane]
            self._lower[row, row] = math.sqrt(self._sites.variance[pick] + self.prior.noise)
            observation = self.prior, self._candidates[pick], self._lower, row
            columns = self._sites.observe(*observation), self._covered.observe(*observation)
            if row >= renewal:
                self._lower_squares(*columns)
            self.count += 1
            if self.count == renewal:
                self._renew()

    def _lower_squares(self, u: Floats, v: Floats) -> None:
        """With u and v the new columns of F at the two sets, each covariance K falls by u v.

        So the sum of w K² falls by 2 u (sum of w K v) - u² (sum of w v²).
        """
        pulls, sums = self.weights * v, np.empty(self._squares.shape)
        for strips, block in self._prior_blocks():
            sums[strips] = dots(block, pulls).reshape(-1, LANES)
        along = _ordered_sum(self._rows() * pulls[:, None])
        total = sums.reshape(-1) - dots(self._sites.whitened, along)
        self._squares -= (u * (2 * total - u * _ordered_sum(pulls * v))).reshape(-1, LANES)

    def _rows(self) -> Floats:
        return to_rows(self._covered.whitened[:, : self.count])

    def _renew(self) -> None:
        rows, whitened = self._rows(), self._sites.whitened
        for strips, block in self._prior_blocks():
            sum_squares(block, whitened[strips], rows, self.weights, self._squares[strips])

    def remaining(self) -> float:
        """The weighted sum of the posterior variance over the quadrature points."""
        return float(_ordered_sum(self.weights * self._covered.variance))

    def gains(self) -> Floats:
        """How much each candidate would lower `remaining`."""
        variance = self._sites.variance[: len(self._candidates)]
        squares = self._squares.reshape(-1)[: len(self._candidates)]
        # No covariance exceeds the product of the deviations, though rounding may say so.
        return squares.clip(0, variance * self.remaining()) / (variance + self.prior.noise)


def _ordered_sum(rows: Floats) -> Floats:
    """In the same order on every processor, which NumPy's `sum` does not promise."""
    return np.cumsum(rows, axis=0)[-1]


def _last_renewal(count: int) -> int:
    """Sums are recomputed at powers of two, and then at regular steps."""
    return max((1 << count.bit_length()) // 2, count - count % _RENEW_EVERY)
