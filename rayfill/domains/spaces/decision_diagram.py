"""Every allowed combination of discrete factors, counted without being listed.

Factors are set one at a time. Two partial settings are one state if the constraints cannot tell
them apart: they have the same partial sums, and agree on the factors that others still need.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.spaces.expressions import ONE, ROUNDING, Compare, Constraint, Linear
from rayfill.domains.spaces.levels import Levels
from rayfill.domains.spaces.scales import Scale

MAX_STEPS = 2_000_000  # from a state by a level, in all
_MAX_CELLS = 20_000_000  # held at once


@dataclass(frozen=True)
class Layer:
    """The steps that set one factor. Those from state `s` are `starts[s]:starts[s + 1]`."""

    starts: Ints
    values: Floats
    targets: Ints
    # The state's number plus the share of its combinations that lie before each step.
    before: Floats


@dataclass(frozen=True)
class DecisionDiagram:
    """Combinations as paths through layers."""

    size: int
    layers: list[Layer]

    def from_unit(self, unit: Floats) -> Floats:
        """One combination per row, each as likely as any other."""
        state, points = np.zeros(len(unit), dtype=np.int64), np.empty_like(unit)
        for column, layer in enumerate(self.layers):
            step = np.searchsorted(layer.before, state + unit[:, column], side="right") - 1
            step = step.clip(layer.starts[state], layer.starts[state + 1] - 1)
            points[:, column], state = layer.values[step], layer.targets[step]
        return points

    def listed(self) -> Floats:
        state, points = np.zeros(1, dtype=np.int64), np.empty((1, 0))
        for layer in self.layers:
            row, offset = _runs(np.diff(layer.starts)[state])
            step = layer.starts[state[row]] + offset
            points, state = np.column_stack([points[row], layer.values[step]]), layer.targets[step]
        return points


def _runs(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs laid end to end: each item's run, and its place in that run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


class _Sum:
    """A linear constraint, and the least and most that the factors after each one can add."""

    def __init__(self, form: Linear, relation: str, scales: Mapping[str, Scale]) -> None:
        self.form, self.relation, self.scales = form, relation, scales
        self.names = list(scales)
        terms = [self.reach(name) for name in self.names]
        least = most = self.form.get(ONE, 0.0)
        self.error = ROUNDING * (abs(least) + sum(np.abs(term).max() for term in terms))
        self.remaining = {}
        for name, term in zip(self.names[::-1], terms[::-1], strict=True):
            self.remaining[name] = least, most
            least, most = least + term.min(), most + term.max()

    def reach(self, name: str) -> Floats:
        """Values of a factor's term, the least and the greatest among them."""
        scale = self.scales[name]
        return self.term(
            name, scale.every_value() if isinstance(scale, Levels) else scale.extremes()
        )

    def term(self, name: str, values: Floats) -> Floats:
        table = np.array([self.form.get((name, i), 0.0) for i in range(self.scales[name].slots)])
        is_listed = isinstance(self.scales[name], Levels)
        return table[values.astype(int)] if is_listed else table[0] * values

    def feasible_range(self, name: str) -> tuple[float, float]:
        """The partial sums, up to and including `name`, that can still meet the constraint."""
        least, most = self.remaining[name]
        top = -least - self.error if self.relation == "<" else -least + self.error
        return -most - self.error if self.relation == "==" else -np.inf, top


class _Count(_Sum):
    """`sign` times the number of factors that are not zero is at most `bound`."""

    def __init__(self, sign: int, bound: int, scales: Mapping[str, Scale]) -> None:
        self.sign = sign
        super().__init__({ONE: -float(bound)}, "<=", scales)

    def reach(self, name: str) -> Floats:
        return np.array([0.0, self.sign])

    def term(self, name: str, values: Floats) -> Floats:
        return np.where(self.scales[name].amounts(values) != 0, float(self.sign), 0.0)


State = dict[_Sum | str, Floats]


def _levels(
    name: str, scale: Scale, sums: list[_Sum], state: State, n: int
) -> tuple[Floats, Floats]:
    """The first level and the number of levels worth trying from each of `n` states."""
    low, high = np.full(n, float(scale.low)), np.full(n, float(scale.high))
    for total in () if isinstance(scale, Levels) else sums:
        if weight := total.form.get((name, 0), 0.0):
            ends = sorted(limit / weight for limit in total.feasible_range(name))
            shift = state.get(total, 0.0) / weight
            low = np.maximum(low, np.ceil(ends[0] - shift - 1e-3))
            high = np.minimum(high, np.floor(ends[1] - shift + 1e-3))
    return low, (high - low + 1).clip(0)


def _merged(state: State, rows: Ints) -> tuple[State, Ints]:
    """The distinct states among `rows`, and the number of each row's state."""
    numbers = np.zeros(len(rows), dtype=np.int64)
    for column in state.values():
        codes = np.unique(column[rows], return_inverse=True)[1]
        numbers = np.unique(numbers * len(rows) + codes, return_inverse=True)[1]
    examples = np.zeros(numbers.max(initial=-1) + 1, dtype=np.int64)
    examples[numbers] = rows
    return {key: column[examples] for key, column in state.items()}, numbers


def _sums(constraint: Constraint, scales: Mapping[str, Scale]) -> list[_Sum]:
    """The constraint as sums, if it can be."""
    test = constraint.condition
    own = {name: scale for name, scale in scales.items() if name in test.scales}
    if isinstance(test, Compare) and test.count_bounds is not None:
        _, least, most = test.count_bounds
        return [_Count(1, most, own), _Count(-1, -least, own)]
    # A sum allows for the rounding of its largest terms, which could hide a list's small levels.
    if constraint.form is None or [isinstance(scale, Levels) for scale in own.values()] == [True]:
        return []
    return [_Sum(constraint.form, constraint.relation, own)]


def count(scales: Mapping[str, Scale], constraints: Sequence[Constraint]) -> DecisionDiagram | None:
    """The combinations that meet the constraints, or None if counting would cost too much."""
    order = {name: place for place, name in enumerate(scales)}
    summed = {constraint: _sums(constraint, scales) for constraint in constraints}
    sums = [total for totals in summed.values() for total in totals]
    others = [constraint.condition for constraint, totals in summed.items() if not totals]
    lasts = [max(map(order.__getitem__, condition.scales)) for condition in others]
    state: State = {}
    steps: list[tuple[int, Ints, Floats, Ints]] = []
    states, budget = 1, MAX_STEPS
    for name, scale in scales.items():
        touched = [total for total in sums if name in total.remaining]
        low, lengths = _levels(name, scale, touched, state, states)
        budget -= lengths.sum()
        if budget < 0 or lengths.sum() * (len(state) + len(touched)) > _MAX_CELLS:
            return None
        source, offset = _runs(lengths.astype(np.int64))
        values = low[source] + offset + 0.0
        state = {key: column[source] for key, column in state.items()} | {name: values}
        good = np.ones(len(values), dtype=bool)
        for total in touched:
            partial = state.pop(total, 0.0) + total.term(name, values)
            bottom, top = total.feasible_range(name)
            good &= (partial >= bottom) & (
                partial < top if total.relation == "<" else partial <= top
            )
            if name != total.names[-1]:
                state[total] = partial
        named = {key: column for key, column in state.items() if isinstance(key, str)}
        needed: set[str] = set()
        for condition, last in zip(others, lasts, strict=True):
            if last == order[name]:
                good &= condition.holds(named, 0.0)
            elif last > order[name]:
                needed.update(condition.scales)
        state = {key: column for key, column in state.items() if key in needed or key not in named}
        state, targets = _merged(state, np.flatnonzero(good))
        if not len(targets):
            return DecisionDiagram(0, [])
        steps.append((states, source[good], values[good], targets))
        states = int(targets.max()) + 1
    return _count_paths(steps)


def _count_paths(steps: list[tuple[int, Ints, Floats, Ints]]) -> DecisionDiagram:
    """Count the paths from each state, last layer first, and drop steps that lead nowhere."""
    paths, layers = np.ones(1, dtype=object), []  # Python's integers do not overflow
    for states, source, values, targets in reversed(steps):
        alive = (paths > 0)[targets]
        source, values, targets = source[alive], values[alive], targets[alive]
        starts = np.searchsorted(source, np.arange(states + 1))
        live, through = np.diff(starts) > 0, paths[targets]
        paths = np.zeros(states, dtype=object)
        paths[live] = np.add.reduceat(through, starts[:-1][live])
        shares = (through / paths[source]).astype(np.float64)
        running = np.cumsum(shares) - shares
        before = source + (running - running[starts[source]]).clip(0, 1)
        layers.append(Layer(starts, values, targets, before))
    return DecisionDiagram(int(paths[0]), layers[::-1])
