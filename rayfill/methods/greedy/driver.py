"""The driver: lazy greedy steps over shards of quadrature points.

It holds an upper bound on every candidate's gain. Bounds only rule candidates out; those left are
scored afresh in float64, so the picks are those of plain greedy.

A step has two rounds: one lowers the bounds after the last pick, and one scores. Where rounds are
dear, the round that scores also asks what would follow if the highest bound won, as it mostly does.
"""

import math
from collections.abc import Callable
from operator import add
from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.geometry.nearest import TIE, highest
from rayfill.kernels.greedy.exact import MAX_SLOPE
from rayfill.methods.base import first_best
from rayfill.methods.greedy.job import GreedyJob
from rayfill.methods.greedy.scorer import Costs, add_pairs

_FIRST_BATCH = 16
_CLOSE, _CLOSE_AHEAD = 0.999, 0.95  # of the highest bound: those above are scored with it
_SURE_TIE = 0.99 * TIE  # a later candidate that is at most this much better cannot win
_SOON = 0.7  # of the best gain: bounds above it are refined along with the contenders


class Pick(NamedTuple):
    candidate: int
    point: Floats
    gain: float  # summed over the quadrature points, relative to `unit`
    unit: float
    evaluations: int


class Greedy:
    """Picks one candidate after another, under one set of costs."""

    def __init__(self, job: GreedyJob, costs: Costs, lazy: bool) -> None:
        self.job, self.problem, self.costs, self.lazy = job, job.problem, costs, lazy
        self.size = len(job.problem.quadrature)
        # -inf marks a candidate that is taken, or is a copy.
        self.bounds = np.where(job.free(), np.inf, -np.inf)
        self.shards = job.shards
        self.unit = costs.cap  # the largest level of any quadrature point
        # whether `unit` and `bounds` reflect the last pick
        self.up_to_date = not self.shards.placed
        self.total = self.exact_total = 0.0
        self.bounded = False  # whether a pass has set the bounds, so that decreases apply
        self.scores_since_pass = 0  # float64 scores that a pass might have saved
        self.evaluations = 0
        self.allowed: Bools | None = None  # by the quota, if there is one
        self.saturated = False  # whether no candidate will ever gain anything again
        self.ahead: tuple[int, tuple[float, Floats]] | None = None  # a candidate's `decreases_if`

    def _ask(self, question: str, *args: object, merge: Callable[[Any, Any], Any]) -> Any:
        """Call a method of every shard's `Scorer`, and merge the results."""
        return self.shards.ask(question, self.costs, *args, merge=merge)

    def pick(self) -> Pick:
        self.evaluations = 0
        if self.problem.quota is not None:
            self.allowed = self.problem.allowed(self.job.picks)
        candidate, gain = (self._farthest(), 0.0) if self.saturated else self._choose()
        self.bounds[candidate] = -np.inf
        if self.saturated or not self.bounded or not self.job.looks_ahead:
            self.ahead = None
        elif self.ahead is None or self.ahead[0] != candidate:
            follows = self._ask("decreases_if", candidate, self.unit, merge=_merge_decreases)
            self.ahead = candidate, follows
        point = self.job.place(candidate)
        self.total -= min(gain, self.total)
        self.up_to_date = False
        return Pick(candidate, point, gain, self.unit, self.evaluations)

    @property
    def eligible_bounds(self) -> Floats:
        """The bounds, with -inf also for those that the quota excludes."""
        return self.bounds if self.allowed is None else np.where(self.allowed, self.bounds, -np.inf)

    def mean_cost(self) -> tuple[float, float]:
        """The mean cost of the quadrature points now, and the unit that it is relative to."""
        self._advance()
        return (self._sum_costs() / self.size if self.unit else 0.0), self.unit

    def _sum_costs(self) -> float:
        self.total = float(self._ask("total", self.unit, merge=add_pairs).sum())
        self.exact_total = self.total
        return self.total

    def _advance(self) -> None:
        """Send the last pick to the shards, and rescale the bounds to the new radius."""
        if self.up_to_date:
            return
        self.up_to_date, old = True, self.unit
        if self.ahead is not None:
            (_, (self.unit, decreases)), self.ahead = self.ahead, None
            self.bounds -= decreases
        elif self.bounded and not self.job.looks_ahead:
            self.unit, decreases = self._ask("decreases", old, merge=_merge_decreases)
            self.bounds -= decreases
        else:
            self.unit = self._ask("radius", merge=max)
        growth = self.costs.m * math.log(old / self.unit) if self.unit else math.inf
        if growth < 30:
            factor = math.exp(growth)
            with np.errstate(over="ignore"):
                self.bounds *= factor * (1 + 1e-11)  # more than a step's float64 rounding
            self.total, self.exact_total = self.total * factor, self.exact_total * factor
        else:
            self._reset_bounds()
            self.total = 0.0

    def _reset_bounds(self) -> None:
        self.bounds[self.bounds > -np.inf] = np.inf
        self.bounded = False

    def _choose(self) -> tuple[int, float]:
        self._advance()
        if self.unit == math.inf:  # no cost is finite yet, so no gain is
            return self._least_loss(self.eligible_bounds.copy(), self._central()), math.inf
        if self.unit <= self.costs.floor:
            return self._farthest(), 0.0
        # The running total only decides which of gain and loss to compare: rough is enough.
        if self.total <= 1e-6 * self.exact_total:
            self._sum_costs()
        # Gain plus loss is constant, so compare the smaller of the two: it is more precise.
        threshold = MAX_SLOPE / 2 if self.costs.rule == "slope" else self.total / 2
        which, gains = self._best_gains(threshold)
        best = _max(gains)
        if best > threshold and self.costs.rule == "slope":
            return self._steepest(np.flatnonzero(self.eligible_bounds > threshold / 2)), math.inf
        if best > threshold:
            contenders = np.where(self.eligible_bounds >= best - 1e-8 * self.total, np.inf, -np.inf)
            candidate = self._least_loss(contenders, int(which[gains.argmax()]))
            return candidate, float(self._gains(np.array([candidate]))[0])
        if best == 0:
            return self._farthest(), 0.0
        winner = _winner(which, gains >= best - TIE * best)
        return int(which[winner]), float(gains[winner])

    def _gains(self, which: Ints, look_ahead: bool = False) -> Floats:
        if look_ahead:
            sums, follows = self._ask("gains_ahead", which, self.unit, merge=_merge_ahead)
            self.ahead = int(which[0]), follows
        else:
            sums = self._ask("gains", which, self.unit, merge=add_pairs)
        high, low, magnitude = sums.T
        # By submodularity each gain bounds the later ones, once its rounding is allowed for.
        gains = high + low
        self.bounds[which] = gains + magnitude * ((self.costs.m + 8) * 1e-14)
        return gains

    def _renew_bounds(self) -> None:
        bounds = self._ask("gain_bounds", self.unit, merge=add)
        np.minimum(self.bounds, bounds, out=self.bounds)
        self.bounded, self.scores_since_pass = True, 0
        self.evaluations = self._free_count()

    def _pass_is_cheaper(self, scores: int) -> bool:
        return self.job.scoring.pass_is_cheaper(scores, self.job.stored and self.bounded, self._ask)

    def _free_count(self) -> int:
        return int(np.count_nonzero(self.bounds > -np.inf))

    def _best_gains(self, threshold: float) -> tuple[Ints, Floats]:
        """Score candidates until no other can change the winner, or one gains over `threshold`."""
        if not self.lazy:
            which = np.flatnonzero(self.eligible_bounds > -np.inf)
            self.evaluations = len(which)
            return which, self._gains(which)
        first = not self.shards.placed
        if self.costs.screened and not self.bounded and not first:
            self._renew_bounds()
        if first:
            which = np.array([self._central()])
        else:
            bounds = self.eligible_bounds
            top = int(bounds.argmax())
            share = _CLOSE_AHEAD if self.job.looks_ahead else _CLOSE
            close = (bounds >= min(bounds[top], bounds[top] * share)).nonzero()[0]
            which = np.append(top, _highest(bounds, close[close != top], _FIRST_BATCH - 1))
        gains, size = self._gains(which, self.job.looks_ahead and self.bounded), _FIRST_BATCH
        may_refine, anchor = self.bounded, -1
        while (best := _max(gains)) <= threshold:
            contenders = self.eligible_bounds >= max(best - TIE * best, 5e-324)
            contenders[which] = False
            (unscored,) = contenders.nonzero()
            if len(unscored):
                winner = _winner(which, gains >= best - TIE * best)
                beats = self.bounds[unscored] * (1 - _SURE_TIE) > gains[winner]
                unscored = unscored[beats | (unscored < which[winner])]
            if not len(unscored):
                break
            if self.bounded and anchor != (anchor := int(which[gains.argmax()])):
                close = self.job.scoring.close_to(anchor, unscored, self.unit)
                if len(close):
                    less = self._ask("shortfalls", anchor, close, self.unit, merge=add)
                    self.bounds[close] = np.minimum(self.bounds[close], self.bounds[anchor] - less)
                    continue
            may_renew = self.costs.screened and not self.evaluations
            if may_renew and self._pass_is_cheaper(self.scores_since_pass + len(unscored)):
                self._renew_bounds()
                continue
            if may_refine and len(unscored) >= self.job.scoring.finer_from:
                soon = np.flatnonzero(self.eligible_bounds >= max(_SOON * best, 5e-324))
                finer, may_refine = self._ask("finer_bounds", soon, self.unit, merge=add), False
                self.bounds[soon] = np.minimum(self.bounds[soon], finer)
                continue
            batch = _highest(self.bounds, unscored, size)
            which, gains = np.append(which, batch), np.append(gains, self._gains(batch))
            size *= 2
        self.scores_since_pass += len(which) - 1
        self.evaluations = max(self.evaluations, len(which))
        return which, gains

    def _least_loss(self, bounds: Floats, incumbent: int) -> int:
        """The candidate with the smallest loss. `bounds` are upper bounds on -log(loss)."""
        self.evaluations = max(self.evaluations, int(np.count_nonzero(bounds > -np.inf)))

        def score(which: Ints) -> Floats:
            return -self._ask("log_losses", which, merge=np.logaddexp)

        which = np.array([incumbent])
        scores, size = score(which), _FIRST_BATCH
        passes = self.job.scoring.loss_passes(not self.shards.placed) if self.costs.screened else []
        while True:
            best = scores.max()
            contenders = (bounds >= best - TIE) & (bounds > -np.inf)
            contenders[which] = False
            unscored, winner = np.flatnonzero(contenders), _winner(which, scores >= best - TIE)
            beats = bounds[unscored] - _SURE_TIE > scores[winner]
            if not len(unscored := unscored[beats | (unscored < which[winner])]):
                return int(which[winner])
            while passes[1:] and len(unscored) <= passes[0][1]:
                del passes[0]
            if passes and best < np.inf and len(unscored) > passes[0][1]:
                incumbent, share = int(which[scores.argmax()]), passes.pop(0)[0]
                last = int(which[-1])
                tighter = self._loss_bounds(incumbent if share else last, unscored, -best, share)
                bounds[unscored] = np.minimum(bounds[unscored], tighter)
                if share or not passes or passes[0][0] or bounds[unscored].max() < best - TIE:
                    continue
                batch = _highest(bounds, unscored, 1)  # the next tangents are at the likeliest
            else:
                batch, size = _highest(bounds, unscored, size), 4 * size
            which, scores = np.append(which, batch), np.append(scores, score(batch))

    def _steepest(self, which: Ints) -> int:
        """The best of some vertex directions whose scores are beyond float64's range."""
        scores = self._ask("log_slopes", which, merge=np.logaddexp)
        self.bounds[which] = np.inf
        return int(which[scores >= scores.max() - TIE].min())

    def _loss_bounds(self, incumbent: int, unscored: Ints, log_loss: float, share: float) -> Floats:
        # In this unit the incumbent's costs average 1, which keeps the others' within float32.
        unit = max(math.exp((log_loss - math.log(self.size)) / self.costs.m), 1e-300)
        losses = self._ask("loss_bounds", incumbent, unscored, share, unit, merge=add)
        with np.errstate(divide="ignore"):
            return -np.log(losses) - self.costs.m * math.log(unit)

    def _central(self) -> int:
        """The likeliest first pick."""
        eligible = self.eligible_bounds > -np.inf
        return int(np.where(eligible, self.job.scoring.off_centre(), np.inf).argmin())

    def _farthest(self) -> int:
        """When no candidate gains anything, take the farthest from the design."""
        # under a quota, another group's candidates may still gain
        self.saturated = self.problem.quota is None
        eligible = self.eligible_bounds > -np.inf
        if not self.shards.placed:
            return int(np.argmax(eligible))
        return first_best(np.where(eligible, self.job.distances(), -np.inf))


def _max(values: Floats) -> float:
    """As `max`, whose cost per call would show in a small job."""
    return float(values[values.argmax()])


def _winner(which: Ints, tied: Bools) -> int:
    """The position of the lowest candidate that is tied with the best."""
    (positions,) = tied.nonzero()
    return int(positions[which[positions].argmin()])


def _highest(values: Floats, among: Ints, count: int) -> Ints:
    return among[highest(values[among], count)]


def _merge_decreases(a: tuple[float, Floats], b: tuple[float, Floats]) -> tuple[float, Floats]:
    return max(a[0], b[0]), a[1] + b[1]


def _merge_ahead(a: tuple[Floats, Any], b: tuple[Floats, Any]) -> tuple[Floats, Any]:
    return add_pairs(a[0], b[0]), _merge_decreases(a[1], b[1])
