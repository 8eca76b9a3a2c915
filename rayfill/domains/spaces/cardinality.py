"""Factors of which only so many may be nonzero.

Hardly any point of the box has enough zeros, and the pieces that do are too many to list. So a
point is drawn in two steps: its support (the nonzero factors), and then their amounts. Amounts
that share a total, as in a mixture, are drawn to fit it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import MAX_CORNERS
from rayfill.domains.rejection import distinct
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces.expressions import ONE, Condition, Constraint, Join, Variable
from rayfill.domains.spaces.levels import Levels
from rayfill.domains.spaces.linear_constraints import LinearSystem
from rayfill.domains.spaces.parts import Part, RejectionPart
from rayfill.domains.spaces.scales import Scale


def _own(name: str, rules: Sequence[Constraint]) -> list[Condition]:
    return [rule.condition for rule in rules if rule.condition.scales.keys() == {name}]


def _nonzero_hull(condition: Condition) -> tuple[float, float]:
    """An interval that holds every value but 0 that a condition on one range allows."""
    if isinstance(condition, Join):
        hulls = [_nonzero_hull(part) for part in condition.parts]
        if condition.every:
            return max(low for low, _ in hulls), min(high for _, high in hulls)
        return min(low for low, _ in hulls), max(high for _, high in hulls)
    left, right = condition.left, condition.right
    if isinstance(left, Variable) and isinstance(right, float):
        value, hull = right, (-np.inf, right)
    elif isinstance(right, Variable) and isinstance(left, float):
        value, hull = left, (left, np.inf)
    else:
        return -np.inf, np.inf
    if condition.relation == "==":
        return (value, value) if value else (np.inf, -np.inf)
    return (-np.inf, np.inf) if condition.relation == "!=" else hull


def nonzero_range(name: str, scale: Scale, rules: Sequence[Constraint]) -> tuple[float, float]:
    """The least and the greatest amount of a factor that is not 0, under its own constraints."""
    own = _own(name, rules)
    if isinstance(scale, Levels):
        levels = scale.every_value()
        allowed = np.all(
            [scale.amounts(levels) != 0, *(c.holds({name: levels}, 0) for c in own)], 0
        )
        amounts = scale.amounts(levels[allowed])
        return float(amounts.min(initial=1e300)), float(amounts.max(initial=-1e300))
    hulls = [(scale.low, scale.high), *map(_nonzero_hull, own)]
    low, high = max(low for low, _ in hulls), min(high for _, high in hulls)
    if scale.whole:
        low, high = np.ceil(low) or 1, np.floor(high) or -1
    return float(min(low, 1e300)), float(max(high, -1e300))


class _SumConstraint(NamedTuple):
    """`weights @ amounts[columns]` lies between `least` and `most`."""

    columns: Ints
    weights: Floats  # all positive
    least: float
    most: float

    @property
    def exact(self) -> bool:
        return self.least == self.most


def _sum_constraints(
    scales: Mapping[str, Scale], system: LinearSystem, rules: Sequence[Constraint]
) -> list[_SumConstraint]:
    """Totals with no factor in common. Equalities come first, then those of most factors."""
    found: dict[bytes, _SumConstraint] = {}
    for rule in rules:
        names = [name for name in scales if name in rule.condition.scales]
        if rule.form is None or len(names) < 2 or not all(scales[n].linear for n in names):
            continue
        weights = np.array([_weight(rule, name, scales[name]) for name in names])
        sign = np.sign(weights[0])
        if not (sign * weights > 0).all():
            continue
        columns = np.flatnonzero([name in rule.condition.scales for name in scales])
        key, bound = np.r_[columns, sign * weights].tobytes(), -sign * rule.form.get(ONE, 0.0)
        total = found.get(key, _SumConstraint(columns, sign * weights, -np.inf, np.inf))
        if rule in system.flat:
            total = total._replace(least=bound, most=bound)
        elif sign > 0:
            total = total._replace(most=min(total.most, bound))
        else:
            total = total._replace(least=max(total.least, bound))
        found[key] = total
    chosen: list[_SumConstraint] = []
    for total in sorted(found.values(), key=lambda total: (not total.exact, -len(total.columns))):
        if not any(np.isin(total.columns, other.columns).any() for other in chosen):
            chosen.append(total)
    return chosen


def _weight(rule: Constraint, name: str, scale: Scale) -> float:
    """The coefficient of a factor's amount in a linear constraint."""
    slot, amount = 0, 1.0
    if isinstance(scale, Levels):
        amounts = scale.amounts(scale.every_value())
        slot = int(np.abs(amounts).argmax())
        amount = amounts[slot]
    return float((rule.form or {}).get((name, slot), 0.0) / amount)


def _allocate(amount: Floats, proportions: Floats, capacity: Floats) -> Floats:
    """Each row's `amount` split by `proportions`, with no part above its `capacity`."""
    full = capacity <= 0
    while True:
        left = amount - np.where(full, capacity, 0).sum(axis=1)
        shares = np.where(full, 0, proportions + 1e-300)
        shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
        parts = np.where(full, capacity, shares * left.clip(0)[:, None])
        if not (parts > capacity).any():
            return parts
        full |= parts > capacity


class CardinalityPart(RejectionPart):
    """Linked factors, some of which are counted by `nonzero`."""

    def _prepare(self) -> int:
        scales, rules = self.scales, self.constraints
        ranges = np.array([nonzero_range(name, scale, rules) for name, scale in scales.items()])
        ends = np.array([np.sort(s.amounts(s.extremes()))[[0, -1]] for s in scales.values()])
        groups = self._groups(ranges)
        self._members = np.array([[name in group for name in scales] for group in groups])
        self._least, self._most = np.array(list(groups.values())).T
        counted = self._members.any(axis=0)
        self._can_be_nonzero = ~counted | (ranges[:, 0] <= ranges[:, 1])
        self._always_nonzero = ~(counted & self._can_be_zero())
        self._low, self._high = np.where((counted & self._can_be_nonzero)[:, None], ranges, ends).T
        self._whole_range = ~counted | (ranges == ends).all(axis=1)
        self._sum_constraints = _sum_constraints(scales, self.system, rules)
        if (ends >= 0).all():
            self._most = np.minimum(self._most, list(map(self._most_that_fit, self._members)))
        self._polytope = None
        self._zeros = int((self._members.sum(axis=1) - self._most).max())
        return 2 * len(scales) + len(groups) + 1

    def _most_that_fit(self, members: Bools) -> int:
        """How many of a group's least amounts fit within a total."""
        for total in self._sum_constraints:
            if members[total.columns].sum() == members.sum():
                needs = np.sort((total.weights * self._low[total.columns])[members[total.columns]])
                return int(np.count_nonzero(needs.cumsum() <= total.most * (1 + 1e-12)))
        return int(members.sum())

    def _groups(self, ranges: Floats) -> dict[frozenset[str], tuple[int, int]]:
        """Each set of counted factors, with the least and the most that may be nonzero."""
        groups: dict[frozenset[str], tuple[int, int]] = {}
        for rule in self.constraints:
            for test in rule.condition.comparisons():
                for factors in test.counted:
                    names = frozenset(factor.name for factor in factors)
                    least, most = groups.get(names, (0, len(names)))
                    if test is rule.condition and test.count_bounds is not None:
                        least, most = (
                            max(least, test.count_bounds[1]),
                            min(most, test.count_bounds[2]),
                        )
                    groups[names] = least, most
        counted = frozenset().union(*groups)
        # A least amount, as in a == 0 or a >= 0.1, makes a factor semi-continuous.
        for (name, scale), (low, _) in zip(self.scales.items(), ranges, strict=True):
            if name not in counted and not scale.discrete and scale.low <= 0 < low:
                groups[frozenset([name])] = 0, 1
        return groups

    def _can_be_zero(self) -> Bools:
        found = []
        for name, scale in self.scales.items():
            zero = scale.nearest(np.zeros(1))
            held = all(c.holds({name: zero}, 0.0).all() for c in _own(name, self.constraints))
            found.append(held and scale.amounts(zero)[0] == 0)
        return np.array(found)

    def _draw_support(self, keys: Floats, draws: Floats) -> Bools:
        """Factors join the support in the order of their keys, up to their groups' limits."""
        caps = np.empty(draws.shape, dtype=np.int64)
        for group, (least, most) in enumerate(zip(self._least, self._most, strict=True)):
            # Most of the space is in the pieces with a large support, but all need points.
            counts = np.arange(min(least, most), most + 1)
            shares = np.cumsum((counts + 1.0) ** 3)
            caps[:, group] = counts[np.searchsorted(shares[:-1] / shares[-1], draws[:, group])]
        on, rows = np.tile(self._always_nonzero, (len(keys), 1)), np.arange(len(keys))
        counts, order = on.astype(np.int64) @ self._members.T, keys.argsort(axis=1).T
        short = [g for g in self._members.sum(axis=1).argsort(kind="stable") if self._least[g]]
        for needy in (*short, None):  # first what each group must have
            for column in order:
                member = self._members.T[column]
                wanted = ~on[rows, column] & self._can_be_nonzero[column]
                if needy is not None:
                    wanted &= member[:, needy] & (counts[:, needy] < self._least[needy])
                wanted &= ~(member & (counts >= (caps if needy is None else self._most))).any(
                    axis=1
                )
                on[rows, column] |= wanted
                counts += member & wanted[:, None]
        return on

    def _drawn(self, unit: Floats, sharpness: float = 1.0) -> Floats:
        """A greater `sharpness` takes the amounts towards the vertices of their piece."""
        d = len(self.scales)
        on = self._draw_support(unit[:, 0 : 2 * d : 2], unit[:, 2 * d + 1 :])
        shares = unit[:, 1 : 2 * d : 2]
        proportions = (
            -np.log1p(-np.column_stack([shares, unit[:, 2 * d]]).clip(0, 1 - 1e-9))
        ) ** sharpness
        shares = shares**sharpness / (shares**sharpness + (1 - shares) ** sharpness)
        low, high = self._low * on, self._high * on
        amounts = low + shares * (high - low)
        for column, scale in enumerate(self.scales.values()):
            if self._whole_range[column]:
                amounts[:, column] = (
                    scale.amounts(scale.from_unit(shares[:, column])) * on[:, column]
                )
        for total in self._sum_constraints:
            self._fit(total, amounts, low, high, proportions[:, total.columns], proportions[:, -1])
        return self._completed(amounts, low, high)

    def _fit(
        self,
        total: _SumConstraint,
        amounts: Floats,
        low: Floats,
        high: Floats,
        proportions: Floats,
        spare: Floats | None,
    ) -> None:
        """Split the total by `proportions`, with `spare` for what is not used.

        Without `spare`, `proportions` are amounts to stay close to.
        """
        own, weights = total.columns, total.weights
        low, high = low[:, own], high[:, own]
        capacity, base = (high - low) * weights, low @ weights
        left = total.most - base
        if not total.exact:
            least = (total.least - base).clip(0) * (1 + 1e-14)
            most = np.minimum(left * (1 - 1e-14), capacity.sum(axis=1))
            used = np.where(capacity > 0, proportions, 0).sum(axis=1) + 1e-300
            if spare is None:
                left = used.clip(least, most)
            else:
                left = least + (most - least) * used / (used + spare)
        # Near the top, it is the shortfalls that are evenly spread.
        high_up = (2 * left > capacity.sum(axis=1)) & (spare is not None)
        parts = _allocate(
            np.where(high_up, capacity.sum(axis=1) - left, left), proportions, capacity
        )
        parts[parts < 1e-13 * capacity] = 0.0
        fitted = np.where(high_up[:, None], high - parts / weights, low + parts / weights)
        sums = amounts[:, own] @ weights
        rows = total.exact | (sums > total.most) | (sums < total.least)
        amounts[np.ix_(rows, own)] = fitted.clip(low, high)[rows]

    def _completed(self, amounts: Floats, low: Floats, high: Floats) -> Floats:
        """Points at the nearest levels. What that takes from a total, one factor makes up."""
        scales, rows = list(self.scales.values()), np.arange(len(amounts))
        for total in self._sum_constraints:
            own = total.columns
            if total.exact:
                for column in own:
                    amounts[:, column] = scales[column].amounts(
                        scales[column].nearest(amounts[:, column])
                    )
                x, gap = amounts[:, own], total.most - amounts[:, own] @ total.weights
                ease = np.minimum(x - low[:, own], high[:, own] - x) * total.weights
                smooth = np.array([not scales[column].discrete for column in own])
                best = np.where(smooth & (ease > np.abs(gap)[:, None]), np.inf, ease).argmax(axis=1)
                amounts[rows, own[best]] += (
                    np.where(ease[rows, best] > 0, gap, 0) / total.weights[best]
                )
        points = np.array([s.nearest(x) for s, x in zip(scales, amounts.T, strict=True)]).T
        if self.system.rank > sum(total.exact for total in self._sum_constraints):
            off = dict(zip(self.scales, (low == high).T, strict=True))
            self.system.restore(self._values(points), np.ones(len(points), dtype=bool), off)
        return points + 0.0

    def _snapped(self, points: Floats) -> Floats:
        return Part._snapped(self, points)  # solving for one factor would spoil its exact zero

    def corners(self, stream: Stream) -> Floats:
        unit = stream.unit(MAX_CORNERS, 3 * MAX_CORNERS, self.draws)[:, : self._sample_dim]
        # Where no amount may be 0, the vertices themselves are not in the space.
        found = np.vstack([self._drawn(unit, 100.0), self._drawn(unit, 4.0), self._inside[:1]])
        return distinct(found[self._holds(found)])[:MAX_CORNERS]

    def _restored(self, points: Floats) -> Floats:
        columns = zip(self.scales.values(), points.T, strict=True)
        amounts = np.column_stack([scale.amounts(values) for scale, values in columns])
        sizes = np.abs(amounts) / np.maximum(np.abs(self._low), np.abs(self._high)).clip(1e-300)
        near = np.abs(amounts - amounts.clip(self._low, self._high)) < np.abs(amounts)
        on = self._always_nonzero | (near & self._can_be_nonzero & (sizes > 1e-12))
        for members, most in zip(self._members, self._most, strict=True):
            sizes = np.where(self._always_nonzero, np.inf, sizes)
            ranks = np.where(members & on, -sizes, 1).argsort(axis=1).argsort(axis=1)
            on &= ~members | (ranks < most)
        low, high = self._low * on, self._high * on
        amounts = amounts.clip(low, high)
        for total in self._sum_constraints:
            proportions = (amounts - low)[:, total.columns] * total.weights
            self._fit(total, amounts, low, high, proportions, None)
        return self._completed(amounts, low, high)
