"""Local search for deep holes. It gives lower bounds where branch and bound leaves a gap."""

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.base import MAX_CORNERS, Domain
from rayfill.domains.constraints import constrained
from rayfill.domains.point_sets import covering_set
from rayfill.domains.sobol import Stream
from rayfill.domains.solid import Solid
from rayfill.kernels.quality.local_search import local_maximum, tabu_search
from rayfill.quality.prefixes import Prefixes
from rayfill.quality.solids import ScaledProblem

_PROBES = 4096
_WORK = 3 * 10**7  # arithmetic operations for one kind of search from one start, roughly


def probe_points(domain: Domain, stream: Stream, count: int = _PROBES) -> Floats:
    """Well-spread points and corners from which to start."""
    probes = covering_set(domain, count, stream)
    return probes.block(0, len(probes))


def deep_holes(
    domain: Domain, points: Floats, starts: Floats, count: int, stream: Stream
) -> tuple[Floats, Floats]:
    """Distinct local holes of a design and their metric depths, deepest first.

    The searches start from the `count` deepest of `starts`, which are points of the domain. All
    points are in the user's units.
    """
    design, solid = Prefixes(domain, points), domain.solid
    scaled = design.metric(starts)
    chosen = _deepest(design, scaled, count)
    holes, random = starts[chosen], np.random.PCG64(stream.seeds(len(points)))
    if solid is not None:
        improved = design.metric.points(_lp_search(design, solid, scaled[chosen], random))
        if solid.choices:
            improved = constrained(domain).project(improved)[0]  # which makes its zeros exact
        holes = np.where(domain.contains(improved)[:, None], improved, holes)
    if solid is None or not solid.exact or solid.choices:
        holes = _random_search(design, holes, random)
    scaled = design.metric(holes)
    depths = design.metric.lengths(design.depths(scaled, len(points)))
    order = np.argsort(-depths, kind="stable")
    rounded = np.round(scaled[order] - scaled[order[0]], 6)
    order = order[np.sort(np.unique(rounded, axis=0, return_index=True)[1])]
    return holes[order], depths[order]


def _deepest(design: Prefixes, starts: Floats, count: int) -> Ints:
    """The rows of the `count` deepest starts. Short prefixes of the design rule most out."""
    rows, n = np.arange(len(starts)), len(design.points)
    for size in (size for size in (n // 64, n // 8) if size >= 16):
        bounds = design.depths(starts[rows], size)
        likely = rows[np.argsort(-bounds, kind="stable")[:count]]
        rows = rows[bounds >= design.depths(starts[likely], n).min(initial=np.inf)]
    return rows[np.argsort(-design.depths(starts[rows], n), kind="stable")[:count]]


def _lp_search(design: Prefixes, solid: Solid, starts: Floats, random: np.random.PCG64) -> Floats:
    problem = ScaledProblem(design, solid)
    (lp, cell), holes = problem.workspace(), starts - problem.origin
    # The axes that can be at either end whatever the others do.
    free = np.flatnonzero(~problem.shape.A.any(axis=0) & (solid.shell is None))
    if 2 ** len(free) > MAX_CORNERS:
        holes = _best_corners(problem, free, holes, random)
    for hole in holes:
        local_maximum(lp, problem.shape, cell, problem.columns, hole, 4 * _WORK)
    return holes + problem.origin


def _best_corners(
    problem: ScaledProblem, free: np.ndarray, starts: Floats, random: np.random.PCG64
) -> Floats:
    """Each start, or the best corner of a tabu search from it if that is deeper."""
    lower, upper, design = problem.shape.lower[free], problem.shape.upper[free], problem.columns.T
    changes = np.ascontiguousarray((upper - design[:, free]) ** 2 - (lower - design[:, free]) ** 2)
    margin = float(np.abs(changes).mean())
    steps = int(np.clip(_WORK // changes.size, len(free) // 4, 20 * len(free)))
    holes, best = starts.copy(), np.empty(len(free))

    def squares(point: Floats) -> Floats:
        return ((design - point) ** 2).sum(axis=1)

    for hole in holes:
        corner, signs = hole.copy(), np.where(hole[free] < 0, 1.0, -1.0)
        corner[free] = np.where(signs > 0, lower, upper)
        tenures = 1 + (random.random_raw(steps) % min(len(free) // 2, 10)).astype(np.int64)
        tabu_search(changes, squares(corner), signs, margin, tenures, best)
        corner[free] = np.where(best > 0, lower, upper)
        if squares(corner).min() > squares(hole).min():
            hole[:] = corner
    return holes


def _random_search(design: Prefixes, holes: Floats, random: np.random.PCG64) -> Floats:
    """Hill climbing by random steps. It needs only the domain's `contains`."""
    domain, n, tries = design.domain, len(design.points), 16
    lower, upper = design.metric.scaled_box
    holes, rows = holes.copy(), np.arange(len(holes))
    depths = design.depths(design.metric(holes), n)
    step_size = np.sqrt(depths / len(lower)) / 2
    for _ in range(np.clip(_WORK // (tries * design.design.size), 20, 150)):
        noise = random.random_raw((len(holes), tries, len(lower))) / 2.0**63 - 1
        moved = design.metric(holes)[:, None] + step_size[:, None, None] * noise
        trials = design.metric.points(moved.clip(lower, upper).reshape(-1, len(lower)))
        found = np.where(domain.contains(trials), design.depths(design.metric(trials), n), 0.0)
        best = rows * tries + found.reshape(-1, tries).argmax(axis=1)
        better = found[best] > depths
        holes[better], depths[better] = trials[best[better]], found[best[better]]
        step_size *= np.where(better, 1.3, 0.8)
    return holes
