"""Which factors the constraints link, and what kind of part each such group is."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.polyhedra.hull import EmptyError
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces.cardinality import CardinalityPart
from rayfill.domains.spaces.conditional import FactorConditions
from rayfill.domains.spaces.decision_diagram import count
from rayfill.domains.spaces.expressions import Compare, Constraint
from rayfill.domains.spaces.linear_constraints import LinearSystem
from rayfill.domains.spaces.parts import (
    CountedPart,
    NoSampleError,
    Part,
    RejectionPart,
    SingleFactor,
    product,
    quoted,
)
from rayfill.domains.spaces.scales import Scale

Group = tuple[dict[str, Scale], list[Constraint]]


def groups(scales: Mapping[str, Scale], constraints: Sequence[Constraint]) -> Iterator[Group]:
    """Linked factors with their constraints, in the order of their first factors."""
    linked = {name: {name} for name in scales}
    for constraint in constraints:
        met = {id(linked[name]): linked[name] for name in constraint.condition.scales}
        if len(met) > 1:
            group = set().union(*met.values())
            linked |= dict.fromkeys(group, group)
    found: dict[int, Group] = {}
    for name, scale in scales.items():
        found.setdefault(id(linked[name]), ({}, []))[0][name] = scale
    for constraint in constraints:
        found[id(linked[next(iter(constraint.condition.scales))])][1].append(constraint)
    yield from found.values()


def split(conditional: FactorConditions, constraints: Sequence[Constraint]) -> list[Part]:
    """The parts of a space. A branch that cannot meet its own constraints is never sampled."""
    scales, rules = conditional.scales, [conditional.for_sampling(rule) for rule in constraints]
    try:
        return _parts(scales, rules)
    except (EmptyError, NoSampleError):
        branches = [conditional.branch_of(rule) for rule in constraints]
        infeasible = set()
        for branch in dict.fromkeys(filter(None, branches)):
            own = [rule for rule, other in zip(rules, branches, strict=True) if other == branch]
            if not _is_feasible(scales, own):
                infeasible.add(branch)
        if not infeasible:
            raise
    rules = [
        conditional.excluding(branch, rule) if branch and branch in infeasible else rule
        for rule, branch in zip(rules, branches, strict=True)
    ]
    return _parts(scales, rules)


def _is_feasible(scales: Mapping[str, Scale], constraints: Sequence[Constraint]) -> bool:
    try:
        _parts(scales, constraints)
    except (EmptyError, NoSampleError):
        return False
    return True


def _parts(scales: Mapping[str, Scale], constraints: Sequence[Constraint]) -> list[Part]:
    for rule in constraints:
        if not rule.condition.scales and not rule.condition.holds({}, 0.0):
            raise EmptyError(f"The space is empty: {rule.text!r} is never true.")
    parts: list[Part] = []
    for own, rules in groups(scales, [rule for rule in constraints if rule.condition.scales]):
        try:
            parts.append(_linked(own, rules) if rules else SingleFactor(*next(iter(own.items()))))
        except EmptyError:
            raise EmptyError(
                f"The space is empty: no point within the factors' ranges meets {quoted(rules)}. "
                "Loosen a constraint or widen a range."
            ) from None
    return parts


def _linked(scales: Mapping[str, Scale], constraints: Sequence[Constraint]) -> Part:
    system = LinearSystem(scales, constraints)
    finite = all(scale.size is not None for scale in scales.values())
    diagram = count(scales, constraints) if finite else None
    if diagram is not None:
        if not diagram.size:
            raise EmptyError
        return CountedPart(scales, system, constraints, diagram)
    for test in (constraint.condition for constraint in constraints):
        if (
            isinstance(test, Compare)
            and test.count_bounds
            and test.count_bounds[1] > test.count_bounds[2]
        ):
            raise EmptyError
    counts = any(test.counted for c in constraints for test in c.condition.comparisons())
    return (CardinalityPart if counts else RejectionPart)(scales, system, constraints)


@dataclass(frozen=True, eq=False)
class Enumeration:
    """All the points of a finite space, counted but not yet made."""

    size: int
    lists: list[Callable[[], Floats]]  # of each group of factors
    order: Ints  # of their columns

    @classmethod
    def of(
        cls,
        scales: Mapping[str, Scale],
        parts: Sequence[Part],
        rules: Sequence[Constraint],
        inactive_constraints: Sequence[Constraint],
    ) -> Self | None:
        """None if they cannot be counted."""
        if any(part.size is None for part in parts):
            return None
        found = [(part.scales, part.size or 0, part.listed) for part in parts]
        if inactive_constraints:
            if any(scale.size is None for scale in scales.values()):
                return None
            found = []
            for own, linking in groups(scales, [*rules, *inactive_constraints]):
                if (diagram := count(own, linking)) is None:
                    return None
                found.append((own, diagram.size, diagram.listed))
        place = {name: column for column, name in enumerate(scales)}
        order = np.argsort([place[name] for own, _, _ in found for name in own])
        return cls(math.prod(size for _, size, _ in found), [x for _, _, x in found], order)

    def points(self, stream: Stream) -> Floats:
        joined = product([listed() for listed in self.lists], self.size, stream)
        return np.ascontiguousarray(joined[:, self.order])
