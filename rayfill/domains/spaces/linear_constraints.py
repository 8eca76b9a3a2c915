"""The linear constraints on a set of factors: what they fix, and a polytope to draw from."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.polyhedra.hull import MAX_LINKED, AffineHull, EmptyError
from rayfill.domains.polyhedra.sampler import PolytopeSampler
from rayfill.domains.spaces.expressions import ONE, Constraint, Linear, Values
from rayfill.domains.spaces.levels import Levels
from rayfill.domains.spaces.scales import Scale
from rayfill.errors import InputError


def tightened(form: Linear, relation: str, scales: Mapping[str, Scale]) -> tuple[Linear, str]:
    """The form and relation; if the form takes only whole values, with a whole bound."""
    form = dict(form)
    bound = -form.pop(ONE, 0.0)
    whole = all(scales[name].whole and x.is_integer() for (name, _), x in form.items())
    if not whole or not (unit := math.gcd(*map(int, form.values()))):
        return form | {ONE: -bound}, relation
    bound /= unit
    # A bound such as 0.3 - 0.1 - 0.2 is only rounding, which must not exclude a level.
    reached = abs(bound - round(bound)) <= 1e-14 * max(abs(bound), 0 if relation == "<" else 1)
    if relation == "==" and not reached:
        raise EmptyError
    bound = round(bound) - (relation == "<") if reached else math.floor(bound)
    form = {axis: x / unit for axis, x in form.items()}
    return form | {ONE: -float(bound)}, "==" if relation == "==" else "<="


class LinearSystem:
    """Conditions `row @ (axes..., 1) <= 0` or `== 0`; the axes of ranges precede indicators.

    Equalities, stated or implied, are solved for some factors. The rest are free.
    """

    def __init__(self, scales: Mapping[str, Scale], constraints: Sequence[Constraint]) -> None:
        linear = [constraint for constraint in constraints if constraint.form is not None]
        used = {name for constraint in linear for name in constraint.condition.scales}
        self.scales = {name: scale for name, scale in scales.items() if name in used}
        self.ranges = [name for name, s in self.scales.items() if not isinstance(s, Levels)]
        if len(self.ranges) > MAX_LINKED:
            raise InputError(
                f"Linear constraints link {len(self.ranges)} factors; the limit is {MAX_LINKED}."
            )
        self.categories = [name for name in self.scales if name not in self.ranges]
        names = self.ranges + self.categories
        self.axes = [(name, level) for name in names for level in range(scales[name].slots)]
        self._spans = np.array([scales[name].span for name in self.ranges])
        self._discrete = np.array([scales[name].discrete for name in self.ranges], dtype=bool)

        tight = [tightened(c.form or {}, c.relation, scales) for c in linear]
        bounds = [(form, "<=") for name in self.ranges for form in self._bounds(name)]
        self.forms = [form for form, _ in tight + bounds]
        columns = {axis: column for column, axis in enumerate((*self.axes, ONE))}
        self.rows = np.zeros((len(self.forms), len(columns)))
        for row, form in zip(self.rows, self.forms, strict=True):
            row[[columns[axis] for axis in form]] = list(form.values())
        relations = np.array([relation for _, relation in tight + bounds], dtype=str)
        self.stated = np.arange(len(self.rows)) < len(linear)
        self.equal = self._flat(relations == "==")
        if (self.equal & (relations == "<")).any():
            raise EmptyError
        self.flat = {c for c, equal in zip(linear, self.equal, strict=False) if equal}
        self._solve()

    def _bounds(self, name: str) -> list[Linear]:
        scale = self.scales[name]
        low, high = float(scale.transform(scale.low)), float(scale.transform(scale.high))
        return [{(name, 0): -1.0, ONE: low}, {(name, 0): 1.0, ONE: -high}]

    def _relaxed(self, rows: Floats) -> tuple[Floats, Floats]:
        """`A x <= b` on the ranges alone, with each category at its least restrictive level."""
        first, b = len(self.ranges), -rows[:, -1]
        for name in self.categories:
            b = b - rows[:, first : first + self.scales[name].slots].min(axis=1)
            first += self.scales[name].slots
        return rows[:, : len(self.ranges)], b

    def _flat(self, equal: np.ndarray) -> np.ndarray:
        """Which rows hold as equalities throughout."""
        A, b = self._relaxed(np.vstack([self.rows, -self.rows[equal]]))
        if (b[~A.any(axis=1)] < -1e-14 * np.abs(self.rows[:, -1]).max(initial=0)).any():
            raise EmptyError
        flat, used = np.zeros(len(b), dtype=bool), A.any(axis=1)
        if self.ranges:
            flat[used] = AffineHull((A[used], b[used]), (A[:0], b[:0])).flat
        return equal | flat[: len(equal)]

    def _solve(self) -> None:
        """Gauss-Jordan elimination in the user's units, so that b is just 10 - a."""
        rows, n = self.rows.copy(), len(self.ranges)
        noise = 1e-11 * (np.abs(rows[:, :n]) * self._spans).max(axis=1, initial=0, keepdims=True)
        pivots: dict[int, int] = {}
        for row in np.flatnonzero(self.equal).tolist():
            weights = np.abs(rows[row, :n])
            if not weights.any():
                continue
            # A continuous factor can take up any remainder; an integer with a small step, most.
            ranks = [
                (not discrete, -weight if discrete else 0, weight * span, axis)
                for axis, (discrete, weight, span) in enumerate(
                    zip(self._discrete, weights, self._spans, strict=True)
                )
                if weight
            ]
            axis = max(ranks)[-1]
            noise[row] /= weights[axis]
            pivot = rows[row] / rows[row, axis]
            rows -= rows[:, axis, None] * pivot
            rows[row], pivots[axis] = pivot, row
            rows[:, :n] *= np.abs(rows[:, :n]) * self._spans > noise
        self._solved = {axis: rows[row] for axis, row in pivots.items()}
        self._free = [axis for axis in range(n) if axis not in pivots]
        self._reduced = rows[~self.equal]
        self.rank = len(pivots)
        self.free = [self.ranges[axis] for axis in self._free]

    def _wanted(self, axis: int, values: Values) -> Floats:
        """The value that the equalities give a solved factor, on its transformed axis."""
        row, total = self._solved[axis], np.zeros(len(values[self.ranges[axis]]))
        first = len(self.ranges)
        for other in np.flatnonzero(row[:first]):
            if other != axis:
                name = self.ranges[other]
                total += row[other] * self.scales[name].transform(values[name])
        for name in self.categories:
            total += row[first + values[name].astype(np.int64)]
            first += self.scales[name].slots
        return -row[-1] - total + 0.0

    def _nearest(self, axis: int, transformed: Floats) -> Floats:
        scale = self.scales[self.ranges[axis]]
        with np.errstate(over="ignore"):
            return scale.snap(scale.inverse_transform(transformed))

    def complete(self, values: Values) -> None:
        """Set the factors that the equalities determine, as near as their levels allow."""
        for axis in self._solved:
            values[self.ranges[axis]][:] = self._nearest(axis, self._wanted(axis, values))

    def restore(self, values: Values, rows: Bools, held: Mapping[str, Bools]) -> None:
        """Meet the equalities again in `rows`, by the continuous factors that are not `held`.

        Each moves in proportion to its height above its lower end, which keeps a mixture even.
        """
        if not self.rank or not rows.any():
            return
        n, solved = len(self.ranges), list(self._solved)
        own = {name: values[name][rows] for name in self.scales}
        x = np.column_stack([self.scales[name].transform(own[name]) for name in self.ranges])
        lows = [self.scales[name].transform(self.scales[name].low) for name in self.ranges]
        A = np.array([row[:n] for row in self._solved.values()]) / self._spans[solved, None]
        gaps = np.column_stack([self._wanted(axis, own) for axis in solved]) - x[:, solved]
        sizes = np.abs(A).max(axis=0)
        free = ~np.column_stack([held[name][rows] for name in self.ranges])
        free &= ~self._discrete & (sizes > 0)
        roots = np.sqrt(np.divide((x - lows).clip(0), sizes, where=free, out=np.zeros_like(x)))
        inverses = np.linalg.pinv(A * roots[:, None, :], rcond=1e-12)
        moves = roots * np.einsum("mij,mj->mi", inverses, gaps / self._spans[solved])
        for axis, name in enumerate(self.ranges):
            moved = self._nearest(axis, x[:, axis] + moves[:, axis])
            values[name][rows] = np.where(moves[:, axis] == 0, own[name], moved)

    def polytope(self, widened: bool) -> PolytopeSampler:
        """The free factors' values; `widened`, the whole cell of all that round to them.

        Drawing evenly from the cells, rounding and dropping what fails leaves an even sample.
        """
        A, b = self._relaxed(self._reduced)
        A = A[:, self._free]
        if widened:
            b = b + np.abs(A) @ [self.scales[name].whole for name in self.free] / 2
        A, b = A[A.any(axis=1)], b[A.any(axis=1)]
        return PolytopeSampler(AffineHull((A, b), (A[:0], b[:0])))

    def log_stretch(self) -> float:
        """Log of metric volume per unit volume of the free factors."""
        lift = np.eye(len(self.ranges))[:, self._free]
        for axis, row in self._solved.items():
            lift[axis] = -row[self._free]
        spans = self._spans[self._free]
        lift = lift * spans / self._spans[:, None]
        return float(np.linalg.slogdet(lift.T @ lift)[1] / 2 - np.log(spans).sum())
