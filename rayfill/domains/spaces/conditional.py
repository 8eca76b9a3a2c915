"""Conditional factors: when each is active, and what that means for the constraints on them.

A *branch* is the factors that have the same condition. Points are sampled with a value for every
factor, and the inactive ones are then set to NaN. So a branch's share of the points does not depend
on how many factors it has.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from rayfill.arrays import Bools
from rayfill.domains.spaces.expressions import (
    Compare,
    Condition,
    Constraint,
    Join,
    Values,
    Variable,
    negated,
)
from rayfill.domains.spaces.parser import parse_condition
from rayfill.domains.spaces.scales import Scale
from rayfill.errors import InputError

MAX_TESTS = 1_000  # comparisons that decide one factor, those of its ancestors included
MAX_NESTING = 50  # conditional factors in a chain
# Conditions are evaluated and pickled recursively. A plain link of a chain adds three levels.
_MAX_TREE_DEPTH = 3 * MAX_NESTING

Branch = tuple[str, ...]  # the texts of its conditions


def nested_too_deep(name: str) -> InputError:
    return InputError(
        f"The conditions of factor {name!r} are nested too deep: the limit is {MAX_NESTING} levels "
        "of When, or fewer if they use and, or and not. Let it depend on fewer factors in a row."
    )


class FactorConditions:
    """For each conditional factor, the conditions under which it is `active` and `inactive`.

    A comparison that names an inactive factor is false.
    """

    def __init__(self, scales: Mapping[str, Scale], texts: Mapping[str, tuple[str, ...]]) -> None:
        self.scales, self.texts = scales, texts
        self.active: dict[str, Condition] = {}
        self.inactive: dict[str, Condition] = {}
        self._branches: dict[Branch, tuple[Condition, Condition]] = {}
        for name in texts:
            self._resolve(name, ())
        tests = (test for active, _ in self._branches.values() for test in active.comparisons())
        # The two sides of each comparison by which a continuous factor activates another.
        self.thresholds = {(test.left, test.right) for test in tests if not test.discrete}

    def _resolve(self, name: str, descendants: tuple[str, ...]) -> None:
        """Find the conditions of a factor, after those of its ancestors."""
        if name in descendants:
            circle = " -> ".join((*descendants[descendants.index(name) :], name))
            raise InputError(f"The conditions of factors depend on each other: {circle}.")
        if len(descendants) > MAX_NESTING:
            raise nested_too_deep(descendants[0])
        texts = self.texts[name]
        if texts not in self._branches:
            own = Join(True, [parse_condition(name, text, self.scales) for text in texts])
            for parent in self._conditional_names(own):
                self._resolve(parent, (*descendants, name))
            whole = self._with_ancestors(own)
            if whole.depth > _MAX_TREE_DEPTH:
                raise nested_too_deep(name)
            if len(whole.comparisons()) > MAX_TESTS:
                raise InputError(
                    f"Factor {name!r} depends on over {MAX_TESTS:,} comparisons; simplify its "
                    "condition or those of the factors that it names."
                )
            self._branches[texts] = whole, negated(whole)
        self.active[name], self.inactive[name] = self._branches[texts]

    def _conditional_names(self, condition: Condition) -> list[str]:
        return [name for name in condition.names if name in self.texts]

    def _with_ancestors(self, condition: Condition) -> Condition:
        """The condition, with each comparison also requiring that its factors are active."""
        if isinstance(condition, Join):
            return Join(condition.every, [self._with_ancestors(part) for part in condition.parts])
        parents = [self.active[name] for name in self._conditional_names(condition)]
        return Join(True, [*dict.fromkeys(parents), condition]) if parents else condition

    def masks(self, values: Values, rows: int) -> dict[str, Bools]:
        """Where each conditional factor is active. Values of inactive factors do not matter."""
        held = {c: np.broadcast_to(c.holds(values, 0.0), rows) for c, _ in self._branches.values()}
        return {name: held[condition] for name, condition in self.active.items()}

    def guarded(self, rule: Constraint) -> Constraint:
        """The constraint, extended to hold wherever one of its factors is inactive."""
        absent = [self.inactive[name] for name in self._conditional_names(rule.condition)]
        if not absent:
            return rule
        return Constraint(
            rule.text, Join(False, [*dict.fromkeys(absent), rule.condition]), None, ""
        )

    def branch_of(self, rule: Constraint) -> Branch | None:
        """The branch that has all of the constraint's factors, or () if none is conditional."""
        names = [*rule.condition.scales, *self._conditional_names(rule.condition)]
        branches = {self.texts.get(name, ()) for name in names} or {()}
        return branches.pop() if len(branches) == 1 else None

    def excluding(self, branch: Branch, rule: Constraint) -> Constraint:
        """What a constraint amounts to if its branch cannot meet it: the branch is inactive."""
        return Constraint(rule.text, self._branches[branch][1], None, "")

    def for_sampling(self, rule: Constraint) -> Constraint:
        """The constraint as the sampler imposes it.

        One within a single branch is imposed on every point, since inactive values are discarded.
        That keeps a mixture linear, and leaves the branch's share of the points unchanged.
        """
        if self.branch_of(rule) is not None:
            return rule
        if any(
            c.counted or (c.needs_assignment and not c.assignment)
            for c in rule.condition.comparisons()
        ):
            raise InputError(
                f"Constraint {rule.text!r}: the factors of a mixture or of nonzero must all have "
                "the same condition, or none. For a share that may be absent, write a constraint "
                "in place of When, as in 'kind == \"rich\" or c == 0'."
            )
        return self.guarded(rule)

    def inactive_constraints(self) -> Sequence[Constraint]:
        """Constraints that give each inactive factor one value, so that runs can be counted."""
        inactive_constraints = []
        for name, active in self.active.items():
            scale = self.scales[name]
            lowest = Compare("==", Variable(name, scale), float(scale.low))
            inactive_constraints.append(Constraint(name, Join(False, [active, lowest]), None, ""))
        return inactive_constraints
