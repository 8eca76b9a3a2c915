"""Polishing by sequential linear programming, in polytopes of few dimensions.

Gradient descent is slow where many holes are equally deep. Here the holes are found exactly, as
vertices of the Voronoi cells. Each step solves a linear program within a trust region. That gains
the last tenths of a percent.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.sobol import Stream
from rayfill.methods.refine.descent import SLACK, Descent

_MAX_DIM, _MAX_UNKNOWNS = 3, 400
_MAX_WORK = 80_000  # points times sizes times the dimension cubed: a few seconds


class _Holes(NamedTuple):
    """The vertices of one prefix's cells."""

    radii: Floats
    points: Ints  # a row for each vertex: its nearest design points
    slopes: Floats  # the radius's gradient in each of those; 0 where a face takes a point's place


@dataclass(frozen=True, eq=False)
class _Polytope:
    """The domain as `rows @ y <= limits`, where a point is `origin + basis @ y`."""

    origin: Floats
    basis: Floats
    rows: Floats
    limits: Floats

    def holes(self, design: Floats) -> _Holes:
        """From the polytope of (y, t) in which |y|^2 - t is at most |y - x|^2 for every x."""
        from scipy.spatial import ConvexHull

        n, d = len(design), self.basis.shape[1]
        z, squares = (design - self.origin) @ self.basis, ((design - self.origin) ** 2).sum(axis=1)
        planes = np.block([[2 * z, -np.ones((n, 1))], [self.rows, np.zeros((len(self.rows), 1))]])
        planes = np.vstack([planes, np.eye(d + 1)[-1]])  # bounds t from above
        # The domain's diameter is at most 1, so t lies below 2. Polarity about (0, 2) gives a hull.
        rhs = np.concatenate([squares + 2, self.limits, [1.0]])
        sets = ConvexHull(planes / rhs[:, None]).simplices
        sets = sets[(sets < len(planes) - 1).all(axis=1)]
        sets = sets[np.abs(np.linalg.det(planes[sets])) > 1e-12]
        inverses = np.linalg.inv(planes[sets])
        vertices = np.einsum("vij,vj->vi", inverses, rhs[sets])
        y = vertices[:, :d]
        radii = np.sqrt(np.maximum((y**2).sum(axis=1) - vertices[:, d] - 2, 1e-30))
        multipliers = np.einsum("vij,vi->vj", inverses, np.c_[2 * y, -np.ones(len(y))]) * (sets < n)
        points = np.minimum(sets, n - 1)
        return _Holes(
            radii, points, (multipliers / radii[:, None])[..., None] * (z[points] - y[:, None])
        )


def polished_by_lp(descent: Descent, design: Floats, steps: int) -> Floats:
    """A design that is no worse, or this one if the domain is of another kind or it is large."""
    from scipy.spatial import QhullError

    if (polytope := _polytope(descent, design)) is None:
        return design

    def measured(design: Floats) -> tuple[list[_Holes], float]:
        holes = [polytope.holes(design[:size]) for size in range(descent.n_min, len(design) + 1)]
        squares = np.ones(len(design))
        squares[descent.n_min - 1 :] = [prefix.radii.max() ** 2 for prefix in holes]
        return holes, descent.score(design, squares)

    try:
        holes, score = measured(design)
        trust_radius = holes[-1].radii.max() / 50
        for _ in range(steps):
            trial, moving = design.copy(), slice(descent.given, None)
            step = _best_step(descent, polytope, design, holes, trust_radius) @ polytope.basis.T
            trial[moving] = descent.moves.moved(design[moving], step[moving], strict=True)
            new_holes, new_score = measured(trial)
            if new_score < score:
                design, holes, score, trust_radius = trial, new_holes, new_score, 1.3 * trust_radius
            elif (trust_radius := trust_radius / 2.5) < 1e-5 * holes[-1].radii.max():
                break
    except QhullError:  # the domain is too thin for it
        pass
    return design


def _polytope(descent: Descent, design: Floats) -> _Polytope | None:
    moves = descent.moves
    if (
        not moves.convex
        or moves.conditional
        or moves.solid.shell
        or (~moves.free * moves.half_widths).any()
    ):
        return None
    sizes, axes = np.linalg.eigh(moves.tangent_projection)
    basis, eye = axes[:, sizes > 0.5], np.eye(len(sizes))
    n, d = len(design), basis.shape[1]
    work = n * (n + 1 - descent.n_min) * d**3
    if not 0 < d <= _MAX_DIM or n * d > _MAX_UNKNOWNS or work > _MAX_WORK:
        return None
    origin = moves.metric(moves.domain.sample(0, 64, Stream(0, "refine"))).mean(axis=0)
    rows = np.vstack([moves.rows, eye, -eye])
    limits = np.concatenate([moves.limits, moves.half_widths, moves.half_widths]) - rows @ origin
    kept = np.linalg.norm(rows @ basis, axis=1) > 1e-8
    if (limits[kept] < 1e-6).any():
        return None
    return _Polytope(origin, basis, rows[kept] @ basis, limits[kept])


def _best_step(
    descent: Descent, polytope: _Polytope, design: Floats, holes: list[_Holes], trust_radius: float
) -> Floats:
    """The move within `trust_radius` that is best if each radius is linear in it.

    The unknowns are the move, then the radius of each prefix, all in units of `trust_radius`.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    n, d = len(design), polytope.basis.shape[1]
    max_radii = np.array([prefix.radii.max() for prefix in holes])
    entries, limits, count = [], [], 0
    for size, (prefix, max_radius) in enumerate(zip(holes, max_radii, strict=True)):
        near = prefix.radii > max_radius - 5 * trust_radius
        columns = (prefix.points[near, :, None] * d + np.arange(d)).reshape(near.sum(), -1)
        columns = np.c_[columns, np.full(len(columns), n * d + size)]
        values = np.c_[prefix.slopes[near].reshape(len(columns), -1), -np.ones(len(columns))]
        rows = np.repeat(count + np.arange(len(columns)), columns.shape[1])
        entries.append((values.ravel(), rows, columns.ravel()))
        limits.append((max_radius - prefix.radii[near]) / trust_radius)
        count += len(columns)
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.coo_array((values, (rows, columns)), shape=(count, n * d + len(holes)))
    radii, baseline = descent.radii[descent.n_min - 1 :], descent.baseline[descent.n_min - 1 :]
    rises = (np.minimum(SLACK * radii, 0.999 * baseline) - max_radii).clip(0) / trust_radius
    bounds = [(0, 0)] * (descent.given * d) + [(-1, 1)] * ((n - descent.given) * d)
    costs = np.concatenate([np.zeros(n * d), radii[-1] / radii])
    found = linprog(
        costs, matrix, np.concatenate(limits), bounds=bounds + [(None, r) for r in rises]
    )
    return trust_radius * found.x[: n * d].reshape(n, d) if found.success else np.zeros((n, d))
