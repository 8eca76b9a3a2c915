"""A table's rows and candidates, rounded about one centre, for the float32 pass.

One frame holds them all. Where that cannot resolve the covering radius, each tight cluster of rows
gets a frame of its own, with the candidates that may be near it.

While the radius is large, sums take the rows rounded to 16-bit integers, whose products are exact
and twice as quick. That only adds to the error e of `gain_bounds`.

Why no near strip goes unmarked: in the terms of `gain_bounds`, with ρ = (d + 8) U and t <= 1/2,
the kernel's biased u is at most (1 + 5 t + 4 ρ) times the true one, plus 5 t. With dot products,
add 4 ρ / R² times the two squared norms, each of which is below 1. `_near_below` exceeds all that.
"""

import math
from functools import cached_property

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.geometry.row_major import HeldRows
from rayfill.kernels.greedy import float32_sums, near_masks
from rayfill.kernels.greedy.float32_sums import Terms
from rayfill.methods.greedy.gain_bounds import Bias, U, to_strips

_SHORT, _SHORT_NORM = 32_767, 46_000  # no dot product of rows so long leaves int32
_SHORTS_FROM = 24  # coordinates; with fewer, the products are not most of the work
_SHORT_ERROR = 0.01  # the most, of a cost at the radius


class Frame(Bias):
    """Offsets from `origin` are stretched, and then lie within `radius` of `centre`.

    Points are rounded as they are needed, so no second copy of them is held.
    """

    def __init__(
        self,
        points: HeldRows,
        candidates: HeldRows,
        order: Ints,
        origin: Floats,
        stretch: Floats,
        centre: Floats,
        radius: float,
        m: float,
    ) -> None:
        self._points, self._candidates, self._offsets = points, candidates, (origin, stretch)
        self.radius, self._step = radius, math.inf
        super().__init__(order, centre, radius, m)

    def fit_shorts(self, norm: float, largest: float) -> None:
        """Allow 16-bit integers, for rounded rows of at most this norm and largest entry."""
        self._step = 1.001 * max(norm / (_SHORT_NORM - math.sqrt(self.d)), largest / _SHORT, 1e-9)

    def rounded_candidates(self, which: Ints) -> Singles:
        return self._candidates[which].rounded(*self._offsets, self.centre, self.scale)

    def rounded(self, rows: Ints) -> tuple[Singles, Ints]:
        points = self._points[rows].rounded(*self._offsets, self.centre, self.scale)
        return points, np.arange(len(rows))

    def _packed(self, points: Singles) -> Singles:
        """As `add_terms` takes rows with a step."""
        packed = np.zeros((len(points), -(-self.d // 2) + 1), np.float32)
        norms = np.empty(len(points), np.float32)
        near_masks.pack_rows(points, self._step, packed.view(np.int16), norms)
        packed[:, -1] = norms
        return packed

    @cached_property
    def _packed_strips(self) -> Singles:
        packed = self._packed(self.rounded_candidates(self.order))
        return to_strips(packed[:, :-1], packed[:, -1])

    def grid(self, unit: float) -> float:
        """The error of 16-bit integers, if they are fine enough for this radius; or else 0."""
        error = math.sqrt(self.d) * self._step  # half a step on each axis, for both points
        is_fine = 2 * self.m * error < _SHORT_ERROR * math.sqrt(unit) * self.scale
        return error if is_fine and self.m >= 1 and self.d >= _SHORTS_FROM else 0.0

    def add_terms(
        self,
        points: Singles,
        levels: tuple[Floats, Floats, Floats],
        masks: Ints,
        terms: Terms,
        in_shorts: bool,
        sums: Floats,
        found: Ints,
    ) -> int:
        """Add to `sums` for `rounded` points, whose levels are before, after and kept.

        It sets a bit of `found` for each strip that may be within the last, and counts the pairs.
        """
        strips, step = (self._packed_strips, self._step) if in_shorts else (self.strips, None)
        fixed = strips, self.order, self._packed(points) if in_shorts else points
        marks = self._near_below(levels[2], terms), found
        return float32_sums.add_terms(
            *fixed, np.arange(len(points)), *levels[:2], masks, terms, sums, *marks, step
        )

    def _near_below(self, squares: Floats, terms: Terms) -> Floats:
        t, rounding = abs(terms.shift), (self.d + 8) * U
        slack = 8 * t + (16 * rounding * terms.scale if terms.norms else 0.0)
        return np.minimum(squares / terms.unit * (1 + 8 * (t + rounding)) + slack, 1e38)


class ClusterFrame(Frame):
    """About a few rows, for which no candidate beyond 0.99 of the `radius` is near."""

    def rounded_candidates(self, which: Ints) -> Singles:
        """Those beyond are moved to the edge, where they are still not near."""
        points, edge = super().rounded_candidates(which), 0.995 * self.radius * self.scale
        is_far = ~(np.einsum("ij,ij->i", points, points, dtype=np.float64) <= edge**2)
        points[is_far], points[is_far, 0] = 0, edge
        return points
