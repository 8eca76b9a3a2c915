"""One-sided bounds on sums over all candidates, computed in float32.

A candidate's gain is a sum, over quadrature points, of the cost (r / R)^2m that it saves there.
Float32 gives all these sums far sooner than float64, but only roughly. So each constant that the
kernel takes is biased, by more than the rounding that follows, in the direction that makes a
candidate look better. A candidate that loses even so would lose in float64, and is never scored.

The size of each bias, with U = 2^-24 the float32 rounding error and R^2 the unit:

1. Points are centred, scaled and rounded to float32. That moves each by at most U times its norm,
   so a distance r becomes r' with |r - r'| <= e, U times the two largest norms.
2. For any t > 0, (1 - t) r'^2 - e^2 / t <= r^2 <= (1 + t) r'^2 + (1 + 1 / t) e^2. We take
   t = e / R, which is sharpest at the radius, where the cost is.
3. The kernel's r'^2 has a relative error below (d + 3) U, and its scale and shift add 4 U. So
   biasing those two puts u = r^2 / R^2 on the side we want. By dot products, every partial sum is
   at most r'^2 plus the two squared norms, so the norms are biased by as much.
4. u^m by products and a root errs by under (m + 3) U. By series, log2(u) errs by (4 + |log2 u|) U
   and |m log2 u| <= 100, so u^m errs by under (4 m + 200) U. The slope is biased by that.
5. u is kept above a tiny floor. Where that is the wrong side, the floor's cost is allowed for.
6. Terms are not negative, and float32 adds at most 128 of them, four at a time: under 40 U, with
   the rounding of their widths. From a stored block 64 are added singly, which is 32 U more.
7. A stored r'^2 is rounded down to whole quanta, so one quantum is added on the upper side. It has
   to serve both sides, so in place of biased norms, the largest error of a dot product is added or
   taken away. An entry is left out only if r is surely no less than the distance to the design.
8. A pair is skipped on the same condition. `kernels.greedy.pruning` proves that its tests obey it.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from rayfill.arrays import Floats, Ints, Singles, extent
from rayfill.kernels.greedy import float32_sums
from rayfill.kernels.greedy.pruning import full_masks
from rayfill.kernels.simd import HALF, LANES
from rayfill.kernels.tiles import TILE, aligned, tree_order
from rayfill.methods.greedy.pruning import Pruner
from rayfill.methods.greedy.stored_block import Block

U = 2.0**-24
_WORK_PER_CALL = 2**32  # pairs times dimensions: Ctrl-C is noticed between calls

_Pair = tuple[float, float]


def _norms(points: Singles) -> Floats:
    """Squared, for each row."""
    return np.einsum("ij,ij->i", points, points, dtype=np.float64)


def _padded(order: Ints) -> Ints:
    """With the last repeated to fill a strip."""
    return np.append(order, np.full(-len(order) % HALF, order[-1]))


def to_strips(points: Singles, norms: Singles | None = None) -> Singles:
    """`strips[strip, axis, lane]`, with a last axis for the squared norms. Every bit is kept."""
    strips = aligned((len(points) // HALF, points.shape[1] + 1, HALF), np.float32)
    strips[:, :-1] = points.reshape(len(strips), HALF, -1).transpose(0, 2, 1)
    strips[:, -1] = (_norms(points) if norms is None else norms).reshape(-1, HALF)
    return strips


def ball_around(lower: Floats, upper: Floats) -> tuple[Floats, float]:
    """The centre of a box, and half its diagonal."""
    return (lower + upper) / 2, float(np.hypot.reduce(upper - lower, initial=0)) / 2


class Bias(ABC):
    """The candidates in float32, in strips in this `order`, and the kernel's biased constants.

    They and the quadrature points lie within `radius` of `centre`.
    """

    skip_far = True

    def __init__(self, order: Ints, centre: Floats, radius: float, m: float) -> None:
        self.m, self.d = m, len(centre)
        # A power of two scales exactly. The floor keeps its square within range.
        self.centre, self.scale = centre, 2.0 ** -math.frexp(max(radius, 1e-140))[1]
        self.error = 2.02 * U * max((radius + np.abs(centre).sum() * 2**-52) * self.scale, 0.5)
        self.count, self.order = len(order), _padded(order)
        self.strips = to_strips(self.rounded_candidates(self.order))
        norms = self.strips[:, -1].ravel()
        # Dot products lose too many digits once the radius is much smaller than the norms.
        self.products_from = math.sqrt(norms.mean(dtype=np.float64) / 2)
        self.batch = TILE * min(max(1, _WORK_PER_CALL // (len(norms) * (self.d + 8) * TILE)), 256)
        self.pruner, self.tiny = Pruner(self.strips), float(2.0 ** (-100 / max(m, 1)))
        self.pairs = 0

    @abstractmethod
    def rounded_candidates(self, which: Ints) -> Singles:
        """Centred and scaled."""

    @abstractmethod
    def rounded(self, rows: Ints) -> tuple[Singles, Ints]:
        """An array that has these points, centred and scaled, and their rows in it."""

    def losses_at_least(
        self, which: Ints, rows: Ints, nearest: Floats, floor: float, unit: float
    ) -> Floats:
        """Lower bounds on the cost that the candidates `which` leave at the points `rows`."""
        sums = np.zeros(len(which))
        if self.is_unresolvable(unit):
            return sums
        base, width = (0.0, -1.01 * self.tiny**self.m), (1.0, -1e-37)
        terms = self._terms(floor, unit, base, width, side=-1, sign=1)
        order = _padded(np.arange(len(which)))
        fixed = to_strips(self.rounded_candidates(which[order])), order
        for start in range(0, len(rows), self.batch):
            points, part = self.rounded(rows[start : start + self.batch])
            before = nearest[start : start + self.batch]
            masks = full_masks(len(part), len(order) // HALF)  # far candidates leave a cost too
            self.pairs += float32_sums.add_terms(
                *fixed, points, part, before, np.zeros(len(part)), masks, terms, sums
            )
        return sums

    def _product_error(self, norms: Floats) -> float:
        """The most by which dot products can miss the squared distance to points of these norms."""
        return (self.d + 8) * U * (float(self.strips[:, -1].max()) + float(norms.max()))

    def is_unresolvable(self, unit: float) -> bool:
        """Whether float32 cannot resolve the radius, or cannot hold it."""
        return not 2 * self.error < math.sqrt(unit) * self.scale < 1e9

    def gain_terms(self, floor: float, unit: float, grid: float = 0.0) -> float32_sums.Terms:
        # The least width stands for costs too small for float32.
        base, width = (1 + 4 * U, 1.01 * self.tiny**self.m), (1.0, 1e-37)
        return self._terms(floor, unit, base, width, side=-1, sign=-1, grid=grid)

    def decrease_terms(self, floor: float, unit: float, grid: float = 0.0) -> float32_sums.Terms:
        base, width = (1 - 4 * U, -1e-37), (1 - 1e-11, -1e-37)
        return self._terms(floor, unit, base, width, side=1, sign=-1, grid=grid)

    def _terms(
        self,
        floor: float,
        unit: float,
        base: _Pair,
        width: _Pair,
        side: int,
        sign: int,
        grid: float = 0.0,
    ) -> float32_sums.Terms:
        """Terms clip(base + sign * p, 0, width), with p above the true power if `side` is 1.

        `grid` is the most by which integers change a distance. They always take dot products.
        """
        m, radius = self.m, math.sqrt(unit) * self.scale
        t, rounding = (self.error + grid) / radius, (self.d + 8) * U
        power_error = (m + 7 if (2 * m).is_integer() else 4 * m + 200) * U
        margin = self.error if self.skip_far else math.inf
        return float32_sums.Terms(
            m,
            unit,
            scale=(1 + side * t) * (1 + side * rounding) / radius**2,
            shift=side * 1.01 * t * (1 + t),
            floor=max(floor / unit * (1 + side * 2 * U), self.tiny),
            ceiling=1 / self.tiny,
            slope=sign * (1 + side * 1.01 * power_error),
            base=base,
            width=width,
            cutoff=(self.scale * (1 + rounding), margin * (1 + rounding)),
            norms=1 + side * rounding if grid or radius >= self.products_from else 0.0,
            factor=1 + side * sign * 40 * U,
            side=side,
        )


class Screen(Bias):
    """With float32 copies of one shard's quadrature points too.

    With `stored`, gains and their decreases come from a `Block` of the distances between them.
    """

    def __init__(self, candidates: Floats, strips: Floats, m: float, stored: bool) -> None:
        self._candidates, (lower, upper) = candidates, extent(candidates)
        lower = np.minimum(lower, strips.min(axis=0).min(axis=1))
        upper = np.maximum(upper, strips.max(axis=0).max(axis=1))
        super().__init__(tree_order(candidates, HALF), *ball_around(lower, upper), m)
        self.points = np.empty((len(strips) * LANES, self.d), dtype=np.float32)
        for start in range(0, len(self.points), self.batch):
            part = strips[start // LANES : (start + self.batch) // LANES].transpose(0, 2, 1)
            stop = start + len(part) * LANES
            self.points[start:stop].reshape(part.shape)[:] = (part - self.centre) * self.scale
        stored = stored and self.skip_far  # a block holds no far candidates
        fixed = self.strips, self.order, self.count, self.points, self.pruner
        self.block = Block(*fixed) if stored else None

    def rounded(self, rows: Ints) -> tuple[Singles, Ints]:
        return self.points, rows

    def rounded_candidates(self, which: Ints) -> Singles:
        return ((self._candidates.take(which, axis=0) - self.centre) * self.scale).astype(
            np.float32
        )

    def store(self, rows: Ints, nearest: Floats, floor: float, unit: float) -> None:
        """Update the block. Later calls may pass only these `rows`, at no larger distance."""
        if self.block is None or self.is_unresolvable(unit) or not self.block.needs_filling(unit):
            return
        terms = self.gain_terms(floor, unit)
        slack = self._product_error(_norms(self.points)) if terms.norms else 0.0
        self.pairs += self.count * self.block.fill(rows, nearest, terms, slack, self.batch)

    def gains_at_most(self, rows: Ints, nearest: Floats, floor: float, unit: float) -> Floats:
        """Upper bounds on what each candidate saves at the points `rows`."""
        if self.is_unresolvable(unit):
            return np.full(self.count, np.inf)
        return self._sums(rows, nearest, np.zeros(len(rows)), self.gain_terms(floor, unit))

    def decreases_at_least(
        self,
        rows: Ints,
        before: Floats,
        after: Floats,
        floor: float,
        unit: float,
        certain: bool = True,
    ) -> Floats:
        """Lower bounds on how much each gain falls as the points `rows` come nearer.

        If they are `certain` to, the block forgets the candidates that are then too far.
        """
        if self.is_unresolvable(unit):
            return np.zeros(self.count)
        return self._sums(rows, before, after, self.decrease_terms(floor, unit), certain)

    def losses_by_mean(self, count: int, cap: float, unit: float) -> Floats:
        """As `losses_at_least` with the first `count` points all at `cap`, but without a pass.

        By Jensen's inequality, if m >= 1, the mean cost is at least that of the mean squared
        distance. Distances beyond the cap are allowed for by shrinking all of them to fit.
        """
        points, losses = self.points[:count], np.zeros(self.count)
        if self.m < 1 or self.is_unresolvable(unit):
            return losses
        norms, own = _norms(points), self.strips[:, -1].ravel().astype(np.float64)
        along = np.einsum("sdl,d->sl", self.strips[:, :-1], points.mean(axis=0, dtype=np.float64))
        mean = own - 2 * along.ravel() + norms.mean() - self._product_error(norms)
        typical = np.maximum(np.sqrt(np.maximum(mean, 0)) - self.error, 0)
        farthest = np.sqrt(own) + math.sqrt(norms.max()) + 2 * self.error
        typical *= np.minimum(math.sqrt(cap) * self.scale / farthest, 1)
        with np.errstate(over="ignore"):
            costs = (typical / (math.sqrt(unit) * self.scale * (1 + U))) ** (2 * self.m)
        losses[self.order] = count * np.minimum(costs, 1e100)
        return losses

    def _sums(
        self,
        rows: Ints,
        before: Floats,
        after: Floats,
        terms: float32_sums.Terms,
        certain: bool = True,
    ) -> Floats:
        sums, listed = np.zeros(self.count), 0
        if self.block is not None:
            listed = int(rows.searchsorted(self.block.stop))
            for start in range(0, listed, self.batch):
                part = slice(start, min(start + self.batch, listed))
                self.pairs += self.block.add_terms(
                    rows[part], before[part], after[part], terms, certain, sums
                )
        fixed = self.strips, self.order, self.points
        for start in range(listed, len(rows), self.batch):
            part = slice(start, start + self.batch)
            masks = self.pruner.masks(self.points, rows[part], before[part], terms)
            pairs = float32_sums.add_terms(
                *fixed, rows[part], before[part], after[part], masks, terms, sums
            )
            self.pairs += pairs if self.pruner.uses_boxes else len(rows[part]) * len(self.order)
        return sums
