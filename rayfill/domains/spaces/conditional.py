"""Which conditional factors a run has, and what that does to the constraints on them.

Points are drawn with a value for every factor, and the inactive ones are then blanked. So the
branches of a space get equal shares of points, however many factors each has.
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
from rayfill.domains.spaces.parser import MAX_DEPTH, parse_condition
from rayfill.domains.spaces.scales import Scale
from rayfill.errors import InputError

MAX_TESTS = 1_000  # comparisons that decide one factor, those of the factors it depends on included


class FactorConditions:
    """For each conditional factor, the condition under which it is `active`, and its opposite.

    A comparison that names an inactive factor is false.
    """

    def __init__(self, scales: Mapping[str, Scale], texts: Mapping[str, tuple[str, ...]]) -> None:
        self.scales, self.texts = scales, texts
        self.active: dict[str, Condition] = {}
        self.inactive: dict[str, Condition] = {}
        # Factors with the same conditions share one, which so stands for their branch.
        self._shared: dict[tuple[str, ...], tuple[Condition, Condition]] = {}
        for name in texts:
            self._resolve(name, ())
        tests = (test for active, _ in self._shared.values() for test in active.comparisons())
        # The two sides of each comparison at which a continuous factor switches another on.
        self.thresholds = {(test.left, test.right) for test in tests if not test.discrete}

    def _resolve(self, name: str, waiting: tuple[str, ...]) -> Condition:
        if name in waiting:
            circle = " -> ".join((*waiting[waiting.index(name) :], name))
            raise InputError(f"The conditions of factors depend on each other: {circle}.")
        texts = self.texts[name]
        if texts not in self._shared:
            parts = [parse_condition(name, text, self.scales) for text in texts]
            if len(waiting) >= MAX_DEPTH // 2:
                raise InputError(f"Conditional factors are nested over {MAX_DEPTH // 2} deep.")
            whole = self._with_ancestors(Join(True, parts), (*waiting, name))
            if len(whole.comparisons()) > MAX_TESTS:
                raise InputError(
                    f"Factor {name!r} depends on over {MAX_TESTS:,} comparisons; simplify its "
                    "condition or those of the factors that it names."
                )
            self._shared[texts] = whole, negated(whole)
        self.active[name], self.inactive[name] = self._shared[texts]
        return self.active[name]

    def _with_ancestors(self, condition: Condition, waiting: tuple[str, ...]) -> Condition:
        if isinstance(condition, Join):
            return Join(
                condition.every, [self._with_ancestors(p, waiting) for p in condition.parts]
            )
        parents = [self._resolve(name, waiting) for name in condition.scales if name in self.texts]
        return Join(True, [*dict.fromkeys(parents), condition]) if parents else condition

    def masks(self, values: Values, rows: int) -> dict[str, Bools]:
        """Where each conditional factor is active. Values of inactive factors do not matter."""
        held = {c: np.broadcast_to(c.holds(values, 0.0), rows) for c, _ in self._shared.values()}
        return {name: held[condition] for name, condition in self.active.items()}

    def guarded(self, rule: Constraint) -> Constraint:
        """The constraint, made true of the runs that lack one of its factors."""
        absent = [self.inactive[name] for name in rule.condition.scales if name in self.texts]
        if not absent:
            return rule
        return Constraint(
            rule.text, Join(False, [*dict.fromkeys(absent), rule.condition]), None, ""
        )

    def for_sampling(self, rule: Constraint) -> Constraint:
        """Within one branch a constraint can be met in every run, as what is inactive is blanked.

        That keeps a mixture linear, and the branch's share of points as it is.
        """
        if len({self.texts.get(name) for name in rule.condition.scales}) <= 1:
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
