"""The bounding box and affine hull of a set of linear conditions, by linear programming."""

from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.errors import InputError

MAX_LINKED = 200  # coordinates
MAX_ROWS = 10_000
THIN = 1e-9  # of the bounding box: a thinner set is flat

Rows = tuple[Floats, Floats]


class EmptyError(InputError):
    """No point meets the conditions."""


def minimise(cost: Floats, rows: Rows, equal: Rows | None = None) -> Any:
    """SciPy's result for the least `cost @ x` with `A x <= b` and `A_eq x = b_eq`."""
    from scipy.optimize import linprog

    # Presolve cannot always tell an empty set from an unbounded one.
    options = {"presolve": False, "primal_feasibility_tolerance": 1e-10}
    options["dual_feasibility_tolerance"] = 1e-10
    return linprog(cost, *rows, *(equal or (None, None)), bounds=(None, None), options=options)


def moved(rows: Rows, origin: Floats, basis: Floats) -> Rows:
    """Rows on `y`, where `x = origin + basis @ y`, with a largest coefficient of 1."""
    A, b = rows[0] @ basis, rows[1] - rows[0] @ origin
    scale = np.abs(A).max(axis=1, initial=0)
    scale[scale == 0] = 1
    return A / scale[:, None], b / scale


def _natural_scale(A: Floats, b: Floats) -> Floats:
    """The likely size of each coordinate, from balancing the rows and columns of [A b]."""
    table = np.abs(np.column_stack([A, b]))
    # Rounding noise, as in cos(pi / 2), says nothing about size.
    largest = np.minimum(table.max(axis=1, keepdims=True), table.max(axis=0, initial=0))
    used = table > 1e-14 * largest
    logs = np.log2(table, where=used, out=np.zeros_like(table))
    column = np.zeros(table.shape[1])
    for _ in range(100):
        row = ((logs - column) * used).sum(axis=1) / used.sum(axis=1).clip(1)
        column = ((logs - row[:, None]) * used).sum(axis=0) / used.sum(axis=0).clip(1)
    return 2.0 ** np.round(column[-1] - column[:-1]).clip(-900, 900)


class Extent(NamedTuple):
    """The least and greatest `(x - origin) / scale` that a solver found, and the duals."""

    origin: Floats
    scale: Floats
    box: Rows
    # For each lower end, then each upper end: weights >= 0 on the inequalities, the equalities and
    # the equalities negated, which should add up to that end's bound.
    weights: Floats

    def proved_box(self, A: Floats, b: Floats) -> Rows | None:
        """A box that holds `A x <= b`, for those same rows, whatever errors the solver made.

        With `u` for the scaled point, the weighted rows give `±u[j] <= reach + residue * max|u|`.
        That bounds `max|u|` itself, unless a residue is near 1.
        """
        d, rounding = len(self.origin), (len(b) + len(self.origin) + 8) * 2.0**-52
        slack = b - A @ self.origin
        slack += (d + 2) * 2.0**-52 * (np.abs(b) + np.abs(A) @ np.abs(self.origin))
        reach = self.weights @ (slack + rounding * np.abs(slack))
        residue = np.abs(self.weights @ (A * self.scale) - np.vstack([-np.eye(d), np.eye(d)]))
        residue = (residue + rounding * self.weights @ np.abs(A * self.scale)).sum(axis=1)
        if not residue.max() < 0.5:
            return None
        ends = (reach + 4 * residue * max(reach.max(), 0.0)).reshape(2, d) * self.scale
        ends += 2.0**-51 * (np.abs(ends) + np.abs(self.origin))
        return self.origin - ends[0], self.origin + ends[1]


def _extent(rows: Rows, equal: Rows, origin: Floats, scale: Floats) -> Extent:
    sizes = np.abs(np.vstack([rows[0], equal[0], equal[0]]) * scale).max(axis=1)
    rows, equal = moved(rows, origin, np.diag(scale)), moved(equal, origin, np.diag(scale))
    ends, weights = np.empty((2, len(origin))), np.empty((2, len(origin), len(sizes)))
    if minimise(np.zeros(len(origin)), rows, equal).status == 2:
        raise EmptyError("The polytope is empty: no point meets all of its conditions.")
    for axis, cost in enumerate(np.eye(len(origin))):
        for side, sign in enumerate((1, -1)):
            result = minimise(sign * cost, rows, equal)
            if result.status != 0:
                raise InputError(
                    f"The polytope is unbounded: x{axis + 1} has no {('lower', 'upper')[side]} "
                    "limit. Add rows that bound it; x >= 0 is not assumed."
                )
            ends[side, axis] = origin[axis] + scale[axis] * result.x[axis]
            prices = result.ineqlin.marginals, result.eqlin.marginals, -result.eqlin.marginals
            weights[side, axis] = (-np.concatenate(prices)).clip(0)
    weights = weights.reshape(2 * len(origin), -1) / np.where(sizes > 0, sizes, 1)
    return Extent(origin, scale, (ends.min(axis=0), ends.max(axis=0)), weights)


def _nearest_row(A: Floats, b: Floats, point: Floats) -> Floats:
    """How far it is along each axis to a row that does not pass through `point`."""
    slack = np.abs(b - A @ point)
    apart = slack > 1e-13 * (np.abs(b) + np.abs(A) @ np.abs(point))
    with np.errstate(divide="ignore", over="ignore"):
        return (slack[apart, None] / np.abs(A[apart])).min(axis=0, initial=np.inf)


def _bounding_box(rows: Rows, equal: Rows) -> tuple[Floats, Floats, Floats, Extent]:
    """Bounds, a scale for each coordinate (its width unless that is 0), and how they were found."""
    A, b = np.vstack([rows[0], equal[0]]), np.concatenate([rows[1], equal[1]])
    scale = _natural_scale(A, b)
    extent = _extent(rows, equal, np.zeros_like(scale), scale)
    lower, upper = extent.box
    width = upper - lower
    if np.any((width < 1e-3 * scale) | (width > 1e3 * scale)):
        # The solver's tolerance is absolute, so look again at the set's own size. If it saw no
        # width, the nearest row tells how small a width it may have missed.
        origin = np.where(np.abs(lower) > 1e-14 * scale, lower, 0.0)
        least = np.minimum(1e-4 * scale, _nearest_row(A, b, origin))
        scale = np.max([width * (width > 1e-14 * scale), 1e-4 * np.abs(origin), least], axis=0)
        extent = _extent(rows, equal, origin, scale)
        lower, upper = extent.box
    fixed = upper - lower <= THIN * scale
    return lower, np.where(fixed, lower, upper), np.where(fixed, scale, upper - lower), extent


class AffineHull:
    """The set `A x <= b, A_eq x = b_eq` as `x = origin + basis @ z` with `G z <= h`.

    The set of `z` has volume, and 0 is inside it. `flat` marks the inequalities that hold as
    equalities everywhere, and `facing` numbers those that are rows of `G`.

    All of this rests on tolerances. It is for drawing points, and no proof may assume it.
    """

    def __init__(self, rows: Rows, equal: Rows) -> None:
        lower, upper, self.scale, self.extent = _bounding_box(rows, equal)
        self.box = lower, upper
        A, b = moved(rows, lower, np.diag(self.scale))
        E, e = moved(equal, lower, np.diag(self.scale))
        varying = upper > lower
        # Far from the origin, the user's own numbers are too coarse to tell thin from flat.
        thin = THIN + 1e-15 * float(np.max(np.abs(lower) / self.scale, where=varying, initial=0))
        A, E = A * varying, E * varying
        self.flat: Bools = np.zeros(len(b), dtype=bool)
        while True:
            origin, basis = _solutions(
                np.vstack([E, A[self.flat]]), np.r_[e, b[self.flat]], varying
            )
            G, h = A @ basis, b - A @ origin
            norms = np.linalg.norm(G, axis=1)
            self.flat |= (norms <= 1e-12) & (h <= thin)
            # A row that misses the bounding box is redundant.
            touches = A.clip(0).sum(axis=1) >= b - 1e-6
            self.facing = np.flatnonzero(~self.flat & (norms > 1e-12) & touches)
            G, h = G[self.facing] / norms[self.facing, None], (h / norms.clip(1e-12))[self.facing]
            centre, blocking = _chebyshev_centre(G, h, thin)
            if not blocking.any():
                break
            self.flat[self.facing[blocking]] = True
        self.origin = lower + self.scale * (origin + basis @ centre)
        self.basis = self.scale[:, None] * basis
        self.G, self.h = G, h - G @ centre


def _solutions(A: Floats, b: Floats, varying: Bools) -> tuple[Floats, Floats]:
    """One solution of `A y = b` and an orthonormal basis of the rest, with fixed axes at 0."""
    axes = np.eye(len(varying))[:, varying]
    if not len(b) or not varying.any():
        return np.zeros(len(varying)), axes
    left, sizes, right = np.linalg.svd(A @ axes, full_matrices=len(b) < varying.sum())
    rank = int((sizes > THIN).sum())
    solution = right[:rank].T @ (left[:, :rank].T @ b / sizes[:rank])
    return axes @ solution, axes @ right[rank:].T


def _chebyshev_centre(G: Floats, h: Floats, thin: float) -> tuple[Floats, Bools]:
    """The centre of the largest ball inside and, if its radius is 0, the rows that are tight."""
    k = G.shape[1]
    if not k:
        return np.zeros(0), np.zeros(len(h), dtype=bool)
    result = minimise(-np.eye(k + 1)[k], (np.column_stack([G, np.ones(len(h))]), h))
    if result.status != 0:
        raise InputError("The linear conditions are too badly scaled to solve; rescale them.")
    if result.x[k] < -10 * thin:
        raise EmptyError("The polytope is empty: no point meets all of its conditions.")
    return result.x[:k], (result.ineqlin.marginals < -1e-6) & (result.x[k] <= thin)
