"""The driver: lazy greedy steps over shards of quadrature points.

It holds an upper bound on every candidate's gain. Bounds only rule candidates out; those left are
scored afresh in float64, so the picks are those of plain greedy.
"""

import math
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.exact import STEEPEST
from rayfill.methods.base import TIE, Host, Problem, Step, distinct_rows, first_best, placed_points
from rayfill.methods.greedy.shard import Costs, QuadratureShard, add_pairs
from rayfill.methods.tiled import Tiled

_FIRST_BATCH = 16
# One float32 pass costs about as much as scoring this share of the candidates in float64.
_PASS_COST = 1 / 8
_STORED_PASS_COST = 1 / 64


class Pick(NamedTuple):
    candidate: int
    gain: float  # summed over the quadrature points, relative to `unit`
    unit: float
    evaluations: int


class Greedy:
    """Picks one candidate after another, following the steps `done`."""

    def __init__(
        self, problem: Problem, done: list[Step], host: Host, costs: Costs, lazy: bool
    ) -> None:
        self.costs, self.lazy, self.size = costs, lazy, len(problem.quadrature)
        self.points = problem.candidates.block(0, len(problem.candidates))
        self.candidates = problem.metric(self.points)
        placed = placed_points(problem, done)
        # -inf marks a candidate that is taken, or is a copy.
        self.bounds = np.full(len(self.candidates), -np.inf)
        self.bounds[distinct_rows(self.candidates, placed)] = np.inf
        self.shards = host.start(
            partial(QuadratureShard, costs, problem.metric, self.candidates, problem.quadrature)
        )
        self.shards.place(placed)
        self.unit = costs.cap  # the largest squared distance to the design
        self.current = not len(placed)  # whether `unit` and `bounds` reflect the last pick
        self.total = self.exact_total = 0.0
        self.bounded = False  # whether a float32 pass has set the bounds, so that drops apply
        self.stored = host.stored
        self.spent = 0  # float64 scores that a pass might have saved
        self.evaluations = 0
        self.spacing: Tiled | None = None  # of the candidates, once none gains anything

    def pick(self) -> Pick:
        self.evaluations = 0
        candidate, gain = self._choose() if self.spacing is None else (self._farthest(), 0.0)
        self.bounds[candidate] = -np.inf
        self.shards.place(self.candidates[candidate : candidate + 1])
        self.total -= min(gain, self.total)
        self.current = False
        return Pick(candidate, gain, self.unit, self.evaluations)

    def mean_cost(self) -> tuple[float, float]:
        """The mean cost of the quadrature points now, and the unit that it is relative to."""
        self._advance()
        return (self._sum_costs() / self.size if self.unit else 0.0), self.unit

    def _sum_costs(self) -> float:
        self.total = float(self.shards.ask("total", self.unit, merge=add_pairs).sum())
        self.exact_total = self.total
        return self.total

    def _advance(self) -> None:
        """Tell the shards of the last pick, and make the bounds relative to the new radius."""
        if self.current:
            return
        self.current, old = True, self.unit
        if self.bounded:
            self.unit, drops = self.shards.ask("drops", old, merge=_merge_drops)
            self.bounds -= drops
        else:
            self.unit = self.shards.ask("radius", merge=max)
        growth = self.costs.m * math.log(old / self.unit) if self.unit else math.inf
        if growth < 30:
            factor = math.exp(growth)
            with np.errstate(over="ignore"):
                self.bounds *= factor * (1 + 1e-11)  # more than a step's float64 rounding
            self.total, self.exact_total = self.total * factor, self.exact_total * factor
        else:
            self._forget()
            self.total = 0.0

    def _forget(self) -> None:
        self.bounds[self.bounds > -np.inf] = np.inf
        self.bounded = False

    def _choose(self) -> tuple[int, float]:
        self._advance()
        if self.unit == math.inf:  # no cost is finite yet, so no gain is
            return self._least_loss(self.bounds.copy(), self._central()), math.inf
        if self.unit <= self.costs.floor:
            return self._farthest(), 0.0
        # The running total only decides which of gain and loss to compare: rough is enough.
        if self.total <= 1e-6 * self.exact_total:
            self._sum_costs()
        # Gain plus loss is constant, and the smaller of the two carries the digits.
        enough = STEEPEST / 2 if self.costs.rule == "slope" else self.total / 2
        which, gains = self._best_gains(enough)
        best = gains.max()
        if best > enough and self.costs.rule == "slope":
            return self._steepest(np.flatnonzero(self.bounds > enough / 2)), math.inf
        if best > enough:
            hopeful = np.where(self.bounds >= best - 1e-8 * self.total, np.inf, -np.inf)
            candidate = self._least_loss(hopeful, int(which[gains.argmax()]))
            return candidate, float(self._gains(np.array([candidate]))[0])
        if best == 0:
            return self._farthest(), 0.0
        tied = np.flatnonzero(gains >= best - TIE * best)
        winner = tied[which[tied].argmin()]
        return int(which[winner]), float(gains[winner])

    def _gains(self, which: Ints) -> Floats:
        high, low, stake = self.shards.ask("gains", which, self.unit, merge=add_pairs).T
        # Gains never rise, so each bounds the later ones, given room for its own rounding.
        self.bounds[which] = high + low + stake * (self.costs.m + 8) * 1e-14
        return high + low

    def _renew_bounds(self) -> None:
        bounds = self.shards.ask("gain_bounds", self.unit, merge=add)
        np.minimum(self.bounds, bounds, out=self.bounds)
        self.bounded, self.spent = True, 0
        self.evaluations = self._free()

    def _free(self) -> int:
        return int(np.count_nonzero(self.bounds > -np.inf))

    def _best_gains(self, enough: float) -> tuple[Ints, Floats]:
        """Score candidates until no other can tie with the best, or one gains over `enough`."""
        if not self.lazy:
            which = np.flatnonzero(self.bounds > -np.inf)
            self.evaluations = len(which)
            return which, self._gains(which)
        first = not self.shards.placed
        if self.costs.screened and not self.bounded and not first:
            self._renew_bounds()
        if first:
            which = np.array([self._central()])
        else:
            top = self.bounds.max()
            which = np.flatnonzero(self.bounds >= min(top, top * 0.999))[:_FIRST_BATCH]
        gains, size = self._gains(which), _FIRST_BATCH
        while (best := gains.max()) <= enough:
            hopeful = self.bounds >= max(best - TIE * best, 5e-324)
            hopeful[which] = False
            rivals = np.flatnonzero(hopeful)
            if not len(rivals):
                break
            pass_cost = _STORED_PASS_COST if self.stored and self.bounded else _PASS_COST
            costly = self.spent + len(rivals) > pass_cost * len(self.bounds)
            if self.costs.screened and costly and not self.evaluations:
                self._renew_bounds()
                continue
            batch = _highest(self.bounds, rivals, size)
            which, gains = np.append(which, batch), np.append(gains, self._gains(batch))
            size *= 2
        self.spent += len(which) - 1
        self.evaluations = max(self.evaluations, len(which))
        return which, gains

    def _least_loss(self, hopes: Floats, leader: int) -> int:
        """The candidate that leaves least. `hopes` are upper bounds on -log(loss)."""
        self.evaluations = max(self.evaluations, int(np.count_nonzero(hopes > -np.inf)))

        def score(which: Ints) -> Floats:
            return -self.shards.ask("log_losses", which, merge=np.logaddexp)

        which = np.array([leader])
        scores, size = score(which), _FIRST_BATCH
        shares = [1.0, 1 / 4, 1 / 16] if self.costs.screened else []
        if shares and not self.shards.placed:
            shares.append(0.0)
        while True:
            best = scores.max()
            hopeful = (hopes >= best - TIE) & (hopes > -np.inf)
            hopeful[which] = False
            rivals = np.flatnonzero(hopeful)
            if not len(rivals):
                return int(which[scores >= best - TIE].min())
            if shares and best < np.inf and len(rivals) > _PASS_COST * shares[-1] * len(hopes):
                bounds = self._loss_bounds(int(which[scores.argmax()]), -best, shares.pop())
                hopes = np.minimum(hopes, bounds)
                continue
            batch = _highest(hopes, rivals, size)
            which, scores = np.append(which, batch), np.append(scores, score(batch))
            size *= 4

    def _steepest(self, which: Ints) -> int:
        """The best of some vertex directions whose scores are beyond float64's range."""
        scores = self.shards.ask("log_slopes", which, merge=np.logaddexp)
        self.bounds[which] = np.inf
        return int(which[scores >= scores.max() - TIE].min())

    def _loss_bounds(self, leader: int, log_loss: float, share: float) -> Floats:
        # In this unit the leader's costs average 1, which keeps its rivals' within float32.
        unit = max(math.exp((log_loss - math.log(self.size)) / self.costs.m), 1e-300)
        losses = self.shards.ask("loss_bounds", leader, share, unit, merge=add)
        with np.errstate(divide="ignore"):
            return -np.log(losses) - self.costs.m * math.log(unit)

    def _central(self) -> int:
        """The likeliest first pick."""
        offsets = self.candidates - self.candidates.mean(axis=0)
        apart = np.einsum("ij,ij->i", offsets, offsets)
        return int(np.where(self.bounds > -np.inf, apart, np.inf).argmin())

    def _farthest(self) -> int:
        """When no candidate gains anything, none ever will: take the farthest from the design."""
        if self.spacing is None:
            self.spacing, fresh = Tiled.of(self.candidates), self.shards.placed
        else:
            fresh = self.shards.placed[-1:]
        if not fresh:
            return 0
        self.spacing.bring_nearer(np.array(fresh))
        apart, count = np.empty(len(self.candidates)), len(self.candidates)
        apart[self.spacing.rows[:count]] = np.sqrt(self.spacing.flat[:count])
        return first_best(np.where(self.bounds > -np.inf, apart, -np.inf))


def _highest(values: Floats, among: Ints, count: int) -> Ints:
    if len(among) <= count:
        return among
    return among[np.argpartition(values[among], -count)[-count:]]


def _merge_drops(a: tuple[float, Floats], b: tuple[float, Floats]) -> tuple[float, Floats]:
    return max(a[0], b[0]), a[1] + b[1]
