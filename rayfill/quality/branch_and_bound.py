"""Lower and upper bounds on the covering radius of every prefix, by branch and bound.

Any point of the domain gives a lower bound: its distance to the design. For the upper bound the
domain is cut into boxes, and a linear program bounds that distance over a whole box
(`kernels.quality.relaxation`). The box with the largest bound is split until the two bounds meet
(`kernels.quality.branch`). Stopping early only leaves them farther apart.
"""

from collections.abc import Callable

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.constraints import constrained
from rayfill.domains.rounding import pulled_inside
from rayfill.domains.sobol import Stream
from rayfill.domains.solid import Solid
from rayfill.kernels.quality.dual_simplex import EPS
from rayfill.quality.journal import NO_JOURNAL, Journal
from rayfill.quality.prefixes import Holes
from rayfill.quality.proof import Proof, ProofLimits, StoppingRule
from rayfill.quality.solids import ScaledProblem
from rayfill.work import Engine

BUDGET = 10**11  # about that many arithmetic operations
MIN_TOLERANCE = 1e-12
_LIMITS = ProofLimits()


def certify(
    holes: Holes,
    tolerance: float,
    budget: int = BUDGET,
    step: Callable[[], object] = lambda: None,
    goal: float | None = None,
    engine: Engine | None = None,
    journal: Journal = NO_JOURNAL,
    limits: ProofLimits = _LIMITS,
) -> Floats:
    """Proved upper bounds on the prefixes' radii; NaN if the domain has no solid, or a wrong one.

    `holes` may start empty, and gets every deeper hole found. Each bound ends within `1 +
    tolerance` times its hole's depth, unless the budget runs out or the solid is larger than the
    domain.

    `step` is called after each size. With a `goal`, the work on a size ends once its radius is
    known to be on one side of that. With an `engine`, hard sizes are divided into tasks.
    """
    prefixes, solid = holes.prefixes, holes.prefixes.domain.solid
    sizes = prefixes.sizes
    if solid is None:
        return np.full(len(sizes), np.nan)
    problem = ScaledProblem(prefixes, solid, tolerance)
    ratio = (1 + 0.9 * tolerance) ** 2  # the rest is for rounding
    floor, ceiling = 0.0, np.inf
    if goal is not None:
        ceiling = (goal / prefixes.metric.unit) ** 2
        floor = ceiling / (1 + tolerance) ** 2
    proof = Proof(problem, sizes, holes.squares.copy(), StoppingRule(ratio, floor, ceiling), limits)
    proof.run(np.array(_work_limits(len(sizes), budget)), engine, journal, step)
    squares = np.where(proof.squares >= 0, proof.squares, np.nan)  # no domain is empty
    if len(found := proof.holes()):  # of the solid, so they need not be in the domain
        _offer_holes(holes, found + problem.origin)
    radii = np.minimum(np.sqrt(squares), _one_point_bounds(problem, solid)[sizes - 1])
    upper = rounded_up(radii + problem.rounding_error, len(problem.origin)) * prefixes.metric.unit
    return unless_contradicted(upper, holes)


def _offer_holes(holes: Holes, coordinates: Floats) -> None:
    """Offer holes of the solid. One just outside the domain is replaced by neighbours inside."""
    domain, metric = holes.prefixes.domain, holes.prefixes.metric
    points = metric.points(coordinates)
    # On the wrong side of a threshold, a hole loses the factors that depend on it.
    changed = np.abs(metric(points) - coordinates).max(axis=1, initial=0.0) > 1e-9
    if changed.any() and any(factor.conditional for factor in domain.factors):
        signs = np.sign(Stream(0).unit(2, 34, metric.d) - 0.5)
        offsets = np.vstack([1e-10 * signs, 1e-6 * signs])
        near = (coordinates[changed, None] + offsets).reshape(-1, metric.d).clip(*metric.scaled_box)
        holes.offer(constrained(domain).project(metric.points(near))[0])
    if (outside := ~domain.contains(points)).any():
        points[outside] = pulled_inside(domain, points[outside])[0]
    holes.offer(points)


def unless_contradicted(upper: Floats, holes: Holes) -> Floats:
    """The bounds, or NaN for all if a hole is deeper than one: then the solid is too small."""
    if not (holes.radii <= upper + 100 * holes.prefixes.slack).all():
        return np.full(len(upper), np.nan)
    return np.maximum(upper, holes.radii)


def rounded_up(distances: Floats, d: int) -> Floats:
    """Above the exact values: d rounded squares, their sum and its root err by less than this."""
    return distances * (1 + (d + 8) * EPS / 2)


def _work_limits(count: int, budget: int) -> list[int]:
    """The cumulative work limit at the end of each size.

    The last size matters most, and has half the budget. The other half is front-loaded, because
    unused work carries over to later sizes.
    """
    return [int(budget / 2 * (s / (count - 1)) ** 0.5) for s in range(1, count)] + [budget]


def _one_point_bounds(problem: ScaledProblem, solid: Solid) -> Floats:
    """For every n, the smallest radius at which a single design point covers the whole solid."""
    shape, points = problem.shape, problem.columns.T
    farthest = np.linalg.norm(np.maximum(points - shape.lower, shape.upper - points), axis=1)
    if solid.shell is not None:
        farthest = np.minimum(
            farthest, np.linalg.norm(points - shape.centre, axis=1) + shape.radii[1]
        )
    return np.minimum.accumulate(farthest)
