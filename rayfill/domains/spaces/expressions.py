"""Parsed constraints: trees that can be checked on points, and their linear forms."""

import math
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.spaces.distributions import ContinuousDistribution
from rayfill.domains.spaces.scales import Log, Scale

ROUNDING = 1e-14  # relative, with room for long sums

Values = Mapping[str, Floats]
# Coefficients by axis. An axis is a factor and a level: the indicator of that level or, for
# level 0 of a range, its `transform` value. ONE holds the constant.
Linear = dict[tuple[str, int], float]
ONE = ("", 0)
# A factor that was set, all the factors of the equality that set it, and the rows that changed.
Change = tuple[str, Mapping[str, Scale], Bools]

OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: reduce(np.add, terms),
    "-": np.negative,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "%": np.mod,
    "abs": np.abs,
    "min": lambda *terms: reduce(np.minimum, terms),
    "max": lambda *terms: reduce(np.maximum, terms),
    "sqrt": np.sqrt,
    "log": np.log,
    "log10": np.log10,
    "exp": np.exp,
    "nonzero": lambda *terms: reduce(np.add, (np.not_equal(term, 0) + 0.0 for term in terms)),
}


@dataclass(frozen=True)
class Variable:
    """A factor's value; for a list, the number that `table` gives its level."""

    name: str
    scale: Scale
    table: tuple[float, ...] = ()


@dataclass(frozen=True)
class Apply:
    operation: str
    terms: tuple["Term", ...]


Term = float | Variable | Apply


def variables(term: Term) -> dict[str, Scale]:
    if isinstance(term, Apply):
        return {name: scale for part in term.terms for name, scale in variables(part).items()}
    return {term.name: term.scale} if isinstance(term, Variable) else {}


def _is_discrete(term: Term) -> bool:
    """Whether it takes only separate values."""
    if isinstance(term, Apply):
        return term.operation == "nonzero" or all(map(_is_discrete, term.terms))
    return not isinstance(term, Variable) or term.scale.discrete


def _counted(term: Term) -> list[tuple[Variable, ...]]:
    """The factors of each use of `nonzero`."""
    if not isinstance(term, Apply):
        return []
    if term.operation == "nonzero":
        return [tuple(part for part in term.terms if isinstance(part, Variable))]
    return [found for part in term.terms for found in _counted(part)]


def _value(term: Term, values: Values) -> Any:
    if isinstance(term, Apply):
        return OPERATIONS[term.operation](*(_value(part, values) for part in term.terms))
    if not isinstance(term, Variable):
        return term
    column = values[term.name]
    return np.take(term.table, np.rint(column).astype(int)) if term.table else column


def _error(term: Term, values: Values, slack: float) -> Any:
    """How far the value could move by rounding, and by `slack` in continuous factors."""
    if isinstance(term, float):
        return ROUNDING * abs(term)
    if isinstance(term, Apply) and term.operation in ("+", "-", "abs", "min", "max"):
        return sum(_error(part, values, slack) for part in term.terms)
    if isinstance(term, Apply) and term.operation == "*":
        pairs = (term.terms, term.terms[::-1])
        return sum(np.abs(_value(a, values)) * _error(b, values, slack) for a, b in pairs)
    if isinstance(term, Apply) and term.operation == "/" and isinstance(term.terms[1], float):
        return np.divide(_error(term.terms[0], values, slack), abs(term.terms[1]))
    size = np.abs(_value(term, values))
    if not slack or _is_discrete(term):
        return ROUNDING * size
    return ROUNDING * size + slack * (
        term.scale.extent(size) if isinstance(term, Variable) else size
    )


def _combined(*parts: tuple[float, Linear | None]) -> Linear | None:
    total: Linear = {}
    for weight, form in parts:
        if form is None:
            return None
        for axis, coefficient in form.items():
            total[axis] = total.get(axis, 0.0) + weight * coefficient
    return total if all(map(math.isfinite, total.values())) else None


def _linear(term: Term) -> Linear | None:
    match term:
        case float():
            return {ONE: term}
        case Variable(name, scale, table) if scale.linear:
            return {(name, level): value for level, value in enumerate(table or (1.0,))}
        case Apply("+" | "-" as sign, terms):
            return _combined(*((-1.0 if sign == "-" else 1.0, _linear(part)) for part in terms))
        case Apply("*", (float(weight), part) | (part, float(weight))):
            return _combined((weight, _linear(part)))
        case Apply("/", (part, float(divisor))) if divisor:
            return _combined((1 / divisor, _linear(part)))
        case Apply("log" | "log10" as base, (part,)):
            return _combined((1.0 if base == "log" else 1 / math.log(10), _logarithm(part)))
    return None


def _logarithm(term: Term) -> Linear | None:
    """The log of a product of powers of log factors, which is linear on their axes."""
    match term:
        case float() if term > 0:
            return {ONE: math.log(term)}
        case Variable(name, Log()):
            return {(name, 0): 1.0}
        case Apply("*" | "/" as sign, (a, b)):
            return _combined((1.0, _logarithm(a)), (1.0 if sign == "*" else -1.0, _logarithm(b)))
        case Apply("**", (part, float(power))):
            return _combined((power, _logarithm(part)))
        case Apply("sqrt", (part,)):
            return _combined((0.5, _logarithm(part)))
    return None


class Compare:
    """`left` against `right` by one of <=, <, == and !=."""

    def __init__(
        self, relation: str, left: Term, right: Term, constants: Sequence[str] = ()
    ) -> None:
        self.relation, self.left, self.right = relation, left, right
        self.scales = variables(left) | variables(right)
        self.names = (*self.scales, *constants)  # with the factors that have only one value
        self.depth = 0
        self.discrete = _is_discrete(left) and _is_discrete(right)
        self.counted = _counted(left) + _counted(right)
        self.exact = False  # whether it gets no slack
        # A continuous equality has probability 0, so it is solved for one factor.
        self.needs_assignment = relation == "==" and not self.discrete
        self.assignment = next(
            (
                (side, other)
                for side, other in ((left, right), (right, left))
                if self.needs_assignment and isinstance(side, Variable) and not side.scale.discrete
                if side.name not in variables(other)
            ),
            None,
        )

    def comparisons(self) -> list["Compare"]:
        return [self]

    def linear(self) -> Linear | None:
        """A form that stands in `relation` to 0 just where the comparison holds, if any."""
        for form in (_linear, _logarithm) if self.relation != "!=" else ():
            if (found := _combined((1.0, form(self.left)), (-1.0, form(self.right)))) is not None:
                return found
        return self._in_probability() if self.relation in ("<", "<=") else None

    def _in_probability(self) -> Linear | None:
        """A bound on a distribution's value is one on its probability."""
        for sign, factor, bound in (1.0, self.left, self.right), (-1.0, self.right, self.left):
            is_distributed = isinstance(factor, Variable) and isinstance(
                factor.scale, ContinuousDistribution
            )
            if is_distributed and isinstance(factor, Variable) and isinstance(bound, float):
                return {(factor.name, 0): sign, ONE: -sign * float(factor.scale.transform(bound))}
        return None

    @cached_property
    def count_bounds(self) -> tuple[tuple[Variable, ...], int, int] | None:
        """If it only bounds a count of `nonzero`: the factors, and the least and most allowed."""
        for count, other in (self.left, self.right), (self.right, self.left):
            if (
                isinstance(count, Apply)
                and count.operation == "nonzero"
                and isinstance(other, float)
            ):
                factors = _counted(count)[0]
                fixed = sum(isinstance(term, float) and term != 0 for term in count.terms)
                counts = np.arange(len(factors) + 1)
                gaps = counts + fixed - other if count is self.left else other - counts - fixed
                held = {"<": gaps < 0, "<=": gaps <= 0, "==": gaps == 0}.get(self.relation)
                if held is not None:
                    least = counts[held].min(initial=len(factors) + 1)
                    return factors, int(least), int(counts[held].max(initial=-1))
        return None

    def holds(self, values: Values, slack: float) -> Bools:
        """False where a side is undefined. With no slack, a continuous <= is taken exactly."""
        with np.errstate(all="ignore"):
            gap = np.subtract(_value(self.left, values), _value(self.right, values))
            error, slack = 0.0, 0.0 if self.exact else slack
            if self.discrete or self.relation == "==" or (slack and self.relation == "<="):
                error = _error(self.left, values, slack) + _error(self.right, values, slack)
            size = np.abs(gap) if self.relation in ("==", "!=") else gap
            if self.relation == "<":
                return np.isfinite(gap) & (gap < -error)
            return np.isfinite(gap) & (size > error if self.relation == "!=" else size <= error)

    def _gap(self, values: Values) -> Any:
        with np.errstate(all="ignore"):
            return np.subtract(_value(self.left, values), _value(self.right, values))

    def violation(self, values: Values, slack: float, atol: Values) -> Floats:
        """How far apart the sides are; 0 where it holds, or could if factors moved by `atol`."""
        gap, good = self._gap(values), self.holds(values, slack)
        least = most = gap
        for name in (name for name in self.scales if name in atol and not self.discrete):
            ends = (self.scales[name].snap(values[name] + sign * atol[name]) for sign in (-1, 1))
            moves = [self._gap(ChainMap({name: end}, values)) - gap for end in ends]  # type: ignore[arg-type]
            least = least + np.fmin(np.fmin(*moves), 0)
            most = most + np.fmax(np.fmax(*moves), 0)
        reached = {"==": (least <= 0) & (most >= 0), "!=": True}.get(self.relation, least <= 0)
        sizes = np.nan_to_num(np.abs(gap), nan=np.inf, posinf=np.inf).clip(1e-300)
        return np.where(good | (reached & (least < most)), 0.0, sizes)

    def enforce(self, values: Values, rows: Bools, choice: Floats | None) -> Iterator[Change]:
        """In `rows`, set a factor that stands alone on one side of an equality."""
        if self.assignment:
            alone, other = self.assignment
            with np.errstate(all="ignore"):
                wanted = np.broadcast_to(_value(other, values), rows.shape)
            allowed = alone.scale.snap(wanted)
            rows = rows & np.isfinite(wanted) & (values[alone.name] != allowed)
            values[alone.name][rows] = allowed[rows]
            yield alone.name, self.scales, rows


class _Negation(Compare):
    """True exactly where `test` is not, whatever the slack, and where that is undefined too."""

    def __init__(self, test: Compare) -> None:
        relation = {"<=": "<", "<": "<=", "==": "!=", "!=": "=="}[test.relation]
        super().__init__(relation, test.right, test.left)
        self._test, self.needs_assignment, self.assignment = test, False, None

    def holds(self, values: Values, slack: float) -> Bools:
        return ~self._test.holds(values, 0.0)


class Join:
    """`parts` joined by *and* if `every`, else by *or*."""

    def __init__(self, every: bool, parts: list["Condition"]) -> None:
        self.every, self.parts = every, parts
        self.scales: dict[str, Scale] = {n: s for part in parts for n, s in part.scales.items()}
        self.names: tuple[str, ...] = tuple(dict.fromkeys(n for part in parts for n in part.names))
        self.depth: int = 1 + max(part.depth for part in parts)
        self.needs_assignment: bool = any(part.needs_assignment for part in parts)

    def comparisons(self) -> list[Compare]:
        return [found for part in self.parts for found in part.comparisons()]

    def linear(self) -> Linear | None:
        return None

    def holds(self, values: Values, slack: float) -> Bools:
        join = np.logical_and if self.every else np.logical_or
        return reduce(join, (part.holds(values, slack) for part in self.parts))

    def violation(self, values: Values, slack: float, atol: Values) -> Floats:
        join = np.maximum if self.every else np.minimum
        return reduce(join, (part.violation(values, slack, atol) for part in self.parts))

    def enforce(self, values: Values, rows: Bools, choice: Floats | None) -> Iterator[Change]:
        """Set factors in the rows that fail.

        `choice`, in [0, 1), picks among the alternatives that set one. Without it, a row takes the
        alternative that it misses least, though that may set nothing.
        """
        rows = rows & ~self.holds(values, 0.0)
        if not rows.any():
            return
        parts = [part for part in self.parts if part.needs_assignment or choice is None]
        if self.every or len(parts) == 1:
            for part in parts:
                yield from part.enforce(values, rows, choice)
            return
        if choice is None:
            gaps = np.broadcast_arrays(rows, *(part.violation(values, 0.0, {}) for part in parts))
            picked, rest = np.argmin(gaps[1:], axis=0), None
        else:
            picked, rest = np.divmod(choice * len(parts), 1)
        for number, part in enumerate(parts):
            yield from part.enforce(values, rows & (picked == number), rest)


Condition = Compare | Join


def negated(condition: Condition) -> Condition:
    if isinstance(condition, Join):
        return Join(not condition.every, [negated(part) for part in condition.parts])
    return _Negation(condition)


def remove_slack_at_thresholds(tests: list[Compare], thresholds: set[tuple[Term, Term]]) -> None:
    """Give no slack to comparisons with a threshold that activates a factor or changes a count.

    With it, a == 0 could hold in a run that has the factors of a > 0, or that counts a as nonzero.
    """
    zeros = {(factor, 0.0) for test in tests for group in test.counted for factor in group}
    for test in tests:
        sides = {(test.left, test.right), (test.right, test.left)}
        test.exact = bool(sides & thresholds or sides & zeros)


@dataclass(frozen=True, eq=False)
class Constraint:
    """One condition that must hold, and the text that it is from."""

    text: str
    condition: Condition
    form: Linear | None
    relation: str  # of `form` to 0
