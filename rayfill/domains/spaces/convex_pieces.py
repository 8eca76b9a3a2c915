"""A space as a union of convex pieces, which is the form that proofs take.

Whatever cannot be said exactly is widened or left out, and the solid is then not `exact`.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.base import SLACK
from rayfill.domains.polyhedra.hull import EmptyError, Rows
from rayfill.domains.polyhedra.polytope import unit_rows
from rayfill.domains.solid import Choice, Piece, Solid
from rayfill.domains.spaces.cardinality import nonzero_range
from rayfill.domains.spaces.conditional import FactorConditions
from rayfill.domains.spaces.expressions import (
    ONE,
    ROUNDING,
    Compare,
    Condition,
    Constraint,
    Join,
    Linear,
    Variable,
)
from rayfill.domains.spaces.levels import Category, Levels, Ordered
from rayfill.domains.spaces.linear_constraints import LinearSystem, tightened
from rayfill.domains.spaces.parts import FLAT_SLACK
from rayfill.domains.spaces.rounded_logs import RoundedLog
from rayfill.domains.spaces.scales import Scale
from rayfill.geometry.euclidean import ONE_HOT

_MAX_ENTRIES = 4_000_000  # in the rows of all choices
_MAX_TRIED = 2**17  # combinations of levels on which a comparison is tried
_MAX_CASES = 256  # of these, the combinations of all of its factors but one
_MAX_LISTED = 2**18  # values of a rounded log factor
_SIGNS = {"<": {-1}, "<=": {-1, 0}, "==": {0}, "!=": {-1, 1}}


@dataclass
class _PartialPiece:
    """A piece being put together. A row is `A` with `b` at its end."""

    rows: list[Floats] = field(default_factory=list)
    choices: list[Choice] = field(default_factory=list)
    signs: dict[Hashable, frozenset[int]] = field(default_factory=dict)


class SolidBuilder:
    """Turns conditions on factors into rows and choices on their metric coordinates."""

    def __init__(
        self,
        scales: Mapping[str, Scale],
        rules: Sequence[Constraint],
        conditional: FactorConditions,
    ) -> None:
        self.scales, self._rules, self._conditional = scales, rules, conditional
        edges = [0, *accumulate(scale.axes for scale in scales.values())]
        self._first, self._width = dict(zip(scales, edges, strict=False)), edges[-1]
        self._tolerance = np.repeat([scale.tolerance for scale in scales.values()], np.diff(edges))
        self._exact, self._entries = True, 0

    def linear_rows(self, systems: Iterable[LinearSystem], flat: bool) -> Rows:
        """The systems' tight rows if `flat`, and else their other stated ones."""
        rows = [np.zeros(self._width + 1)]
        for system in systems:
            chosen = system.equal if flat else system.stated & ~system.equal
            rows += [self._row(system.forms[i])[0] for i in np.flatnonzero(chosen)]
        return unit_rows(np.array(rows)[:, :-1], np.array(rows)[:, -1])

    def solid(self, flat: Floats) -> Solid:
        """`flat` are the directions in which the space has no thickness."""
        whole, steps, levels, categories = _PartialPiece(), np.zeros(self._width), {}, []
        for name, scale in self.scales.items():
            axes = slice(self._first[name], self._first[name] + scale.axes)
            if scale.constant or not scale.discrete:
                continue
            if isinstance(scale, Ordered):
                levels[axes.start] = np.unique(scale.places)
            elif isinstance(scale, RoundedLog) and scale.count <= _MAX_LISTED:
                levels[axes.start] = np.unique(scale.embed(name, scale.every_value()))
            elif isinstance(scale, RoundedLog):
                self._exact = False  # the whole range holds its levels
            elif not isinstance(scale, Category):
                steps[axes] = 1 / scale.span
            elif name not in self._conditional.active:
                categories.append((axes.start, axes.stop))
            else:
                steps[axes] = ONE_HOT
                whole.rows.append(self._on_axes(name, 1.0, ONE_HOT))
        self._add_branches(whole)
        for rule in self._rules:
            self._add(whole, rule.condition)
        root = self._piece(whole)
        rows = unit_rows(root.A, root.b)
        return Solid(
            inequalities=rows if len(rows[1]) else None,
            steps=steps if steps.any() else None,
            categories=tuple(categories),
            exact=self._exact,
            levels=levels,
            choices=root.choices,
            tolerance=self._tolerance if len(rows[1]) or root.choices else None,
            flat=flat if len(flat) else None,
            signs=root.signs,
        )

    def _piece(self, draft: _PartialPiece) -> Piece:
        rows = np.array(draft.rows).reshape(-1, self._width + 1)
        return Piece(rows[:, :-1], rows[:, -1], tuple(draft.choices), draft.signs)

    def _piece_of(self, condition: Condition) -> _PartialPiece:
        self._add(draft := _PartialPiece(), condition)
        return draft

    def _choose(self, draft: _PartialPiece, least: int, options: Iterable[_PartialPiece]) -> None:
        pieces = []
        for option in options:
            self._entries += (len(option.rows) + 1) * self._width
            if self._entries > _MAX_ENTRIES:
                self._exact = False
                return
            pieces.append(self._piece(option))
        draft.choices.append(Choice(least, tuple(pieces)))

    def _add_branches(self, whole: _PartialPiece) -> None:
        """Conditional factors are either active, or at their imputed coordinates."""
        branches: dict[Condition, list[str]] = {}
        for name, active in self._conditional.active.items():
            branches.setdefault(active, []).append(name)
        for active, names in branches.items():
            present = self._piece_of(active)
            absent = self._piece_of(self._conditional.inactive[names[0]])
            for name in (name for name in names if not self.scales[name].constant):
                if isinstance(self.scales[name], Category):
                    present.rows.append(self._on_axes(name, -1.0, -ONE_HOT))
                    absent.rows.append(self._on_axes(name, 1.0, 0.0))
                else:
                    place = self.scales[name].imputed_coordinates()[0]
                    absent.rows += self._between(name, place, place)
            self._choose(whole, 1, [present, absent])

    def _on_axes(self, name: str, weights: float | Floats, bound: float) -> Floats:
        row = np.zeros(self._width + 1)
        row[self._first[name] : self._first[name] + self.scales[name].axes] = weights
        row[-1] = bound
        return row

    def _between(self, name: str, low: float, high: float) -> list[Floats]:
        return [self._on_axes(name, -1.0, -low), self._on_axes(name, 1.0, high)]

    def _row(self, form: Linear) -> tuple[Floats, float, float]:
        """`form <= 0` as a row; the most that rounding adds to it; and the most that it is off."""
        row, misfit = np.zeros(self._width + 1), 0.0
        row[-1] = -form.get(ONE, 0.0)
        size = abs(row[-1])
        for name in dict.fromkeys(name for name, _ in form if name):
            scale, first = self.scales[name], self._first[name]
            table = np.array([form.get((name, slot), 0.0) for slot in range(scale.slots)])
            if isinstance(scale, Category):
                row[first : first + scale.axes] = table / ONE_HOT
            else:
                places = scale.places if isinstance(scale, Ordered) else np.array([0.0, 1.0])
                if not isinstance(scale, Ordered):
                    table = table * scale.transform(np.array([scale.low, scale.high], dtype=float))
                start = table[places.argmin()]
                row[first], row[-1] = table[places.argmax()] - start, row[-1] - start
                misfit += np.abs(start + row[first] * places - table).max()
            size += np.abs(table).max()
        return row, 2 * ROUNDING * size, misfit

    def _add(self, draft: _PartialPiece, condition: Condition) -> None:
        if not isinstance(condition, Join):
            self._add_comparison(draft, condition)
        elif condition.every or len(condition.parts) == 1:
            for part in condition.parts:
                self._add(draft, part)
        else:
            self._choose(draft, 1, map(self._piece_of, condition.parts))

    def _add_comparison(self, draft: _PartialPiece, test: Compare) -> None:
        self._note_signs(draft, test)
        form, relation = test.linear(), test.relation
        try:
            if form is not None:
                form, relation = tightened(form, relation, self.scales)
        except EmptyError:
            self._choose(draft, 1, [])
            return
        row, rounding, misfit = self._row(form or {})
        # The closure of a strict inequality adds nothing that matters to a continuous set.
        closed = relation != "<" or not any(scale.discrete for scale in test.scales.values())
        sizes = sorted(scale.count for scale in test.scales.values())
        if not test.scales:
            self._choose(draft, int(not test.holds({}, 0.0)), [])
        elif form is not None and closed and misfit <= rounding:
            self._add_row(draft, row, relation, rounding + misfit)
        elif test.count_bounds is not None:
            self._add_count(draft, *test.count_bounds)
        elif math.prod(sizes) <= _MAX_TRIED and math.prod(sizes[:-1]) <= _MAX_CASES:
            self._add_cases(draft, test)
        elif form is not None:
            self._add_row(draft, row, relation, rounding + misfit)
            self._exact = False
        elif relation == "!=" and test.discrete:
            sides = (test.left, test.right), (test.right, test.left)
            self._add(draft, Join(False, [Compare("<", *pair) for pair in sides]))
        elif relation != "!=" or Compare("==", test.left, test.right).linear() is None:
            self._exact = False

    def _add_row(self, draft: _PartialPiece, row: Floats, relation: str, margin: float) -> None:
        margin += np.abs(row[:-1]) @ self._tolerance * FLAT_SLACK / SLACK
        for side in (row.copy(), -row) if relation == "==" else (row.copy(),):
            side[-1] += margin
            draft.rows.append(side)

    def _note_signs(self, draft: _PartialPiece, test: Compare) -> None:
        """Keep a factor from being both active and inactive on its threshold."""
        if test.relation == "==" and 0.0 not in (test.left, test.right):
            return  # it allows for rounding, so has no one sign
        for sides, direction in ((test.left, test.right), 1), ((test.right, test.left), -1):
            if sides in self._conditional.thresholds:
                signs = frozenset(direction * sign for sign in _SIGNS[test.relation])
                draft.signs[sides] = signs & draft.signs.get(sides, signs)

    def _add_count(
        self, draft: _PartialPiece, factors: Sequence[Variable], least: int, most: int
    ) -> None:
        """Between `least` and `most` of the factors are not zero."""
        if most < len(factors):
            zeros = (self._piece_of(Compare("==", factor, 0.0)) for factor in factors)
            self._choose(draft, len(factors) - most, zeros)
            # This follows from the choice, and bounds a cell before anything is chosen.
            ranges = [f for f in factors if not isinstance(f.scale, Levels) and f.scale.low == 0]
            if len(ranges) > most >= 0:
                row = sum((self._on_axes(f.name, 1.0, 0.0) for f in ranges), np.zeros(1))
                draft.rows.append(np.r_[row[:-1], most])
        if least > 0:
            self._choose(draft, least, map(self._nonzero_piece, factors))

    def _nonzero_piece(self, factor: Variable) -> _PartialPiece:
        if factor.scale.discrete:
            return self._piece_of(Compare("!=", factor, 0.0))
        low, high = nonzero_range(factor.name, factor.scale, self._rules)
        return self._piece_of(Join(True, [Compare("<=", low, factor), Compare("<=", factor, high)]))

    def _add_cases(self, draft: _PartialPiece, test: Compare) -> None:
        """Try every combination of levels. Each case sets all factors but the one with the most."""
        *names, last = sorted(test.scales, key=lambda name: self.scales[name].count)
        levels = [self.scales[name].every_value() for name in (*names, last)]
        grids = np.meshgrid(*levels, indexing="ij")
        held = test.holds(dict(zip((*names, last), grids, strict=True)), 0.0)
        cases = []
        for where in np.ndindex(held.shape[:-1]):
            if held[where].any():
                cases.append(case := _PartialPiece())
                self._add_levels(case, last, held[where])
                for name, own, level in zip(names, levels, where, strict=False):
                    self._add_levels(case, name, np.arange(len(own)) == level)
        self._choose(draft, 1, cases)

    def _add_levels(self, draft: _PartialPiece, name: str, allowed: Bools) -> None:
        scale = self.scales[name]
        if isinstance(scale, Category):
            draft.rows.append(self._on_axes(name, np.where(allowed, 0.0, 1.0), 0.0))
            return
        places = scale.embed(name, scale.every_value())[:, 0]
        order = np.argsort(places, kind="stable")
        changes = np.flatnonzero(np.diff(allowed[order], prepend=False, append=False))
        runs = zip(places[order[changes[::2]]], places[order[changes[1::2] - 1]], strict=True)
        self._choose(draft, 1, (_PartialPiece(self._between(name, *run)) for run in runs))
