"""How far apart points are, and what that proves about every other design."""

import math

import numpy as np

from rayfill.arrays import Floats
from rayfill.kernels.quality.nearest import approach
from rayfill.quality.bounds import grid_bound, volume_bound
from rayfill.quality.prefixes import Holes, Prefixes, as_columns
from rayfill.quality.solids import is_box

_SAFE = 1 - 1e-11  # covers rounding in sums of squares and of logarithms, up to MAX_DIM terms


def packing_radius(prefixes: Prefixes) -> Floats:
    """Half the least distance between two points of each prefix; NaN for a single point."""
    gaps = prefixes.depths(prefixes.design, np.arange(len(prefixes.design)))
    radius = prefixes.metric.lengths(np.minimum.accumulate(gaps)[prefixes.sizes - 1]) / 2
    return np.where(prefixes.sizes > 1, radius, np.nan)


def beta_packing_radius(prefixes: Prefixes, packing: Floats, beta: float) -> Floats:
    """The paper's P_β."""
    if math.isinf(beta):
        return packing
    room = np.asarray(prefixes.domain.boundary_distance(prefixes.points))
    with np.errstate(over="ignore"):
        return np.minimum(packing, beta / 2 * np.minimum.accumulate(room)[prefixes.sizes - 1])


def optimal_radius_lower(holes: Holes, packing: Floats, probes: Floats) -> Floats:
    """No design of each size has a smaller radius. `probes` are points of the domain.

    Of any n + 1 points of the domain, two share their nearest design point, so the radius is at
    least half their least distance. That is tried on farthest-point picks among the probes, and
    on the prefix itself with its hole.
    """
    prefixes, domain, sizes = holes.prefixes, holes.prefixes.domain, holes.prefixes.sizes
    picked = _farthest_gaps(prefixes.metric(probes), sizes[-1])[sizes - 1]
    extent = np.hypot.reduce(np.abs(domain.box).max(axis=0), initial=0.0)
    bound = prefixes.metric.lengths(picked) / 2 - 4 * np.spacing(extent)
    if domain.log_volume is not None and domain.intrinsic_dim:
        bound = np.maximum(bound, volume_bound(sizes, domain.intrinsic_dim, domain.log_volume))
    if domain.solid is not None and domain.solid.play is not None:
        bound -= prefixes.slack  # the probes and the volume come from solvers with tolerances
    inside = np.logical_and.accumulate(domain.contains(prefixes.points))[sizes - 1]
    own = np.where(inside, np.fmin(packing, holes.radii / 2), 0.0)
    bound = np.maximum(bound, own - prefixes.slack)
    # A bound for n points holds for fewer.
    return np.maximum.accumulate(bound[::-1])[::-1].clip(0) * _SAFE


def optimal_radius_upper(prefixes: Prefixes) -> Floats:
    """The radius of a grid, on a box; NaN on other domains."""
    lower, upper = prefixes.domain.box
    d = int(np.count_nonzero(upper > lower))
    if not d or not is_box(prefixes.domain):
        return np.full(len(prefixes.sizes), np.nan)
    stretch = np.hypot.reduce(upper - lower) / math.sqrt(d)
    return stretch * np.array([grid_bound(n, d) for n in prefixes.sizes])


def _farthest_gaps(coordinates: Floats, count: int) -> Floats:
    """The least squared distance among the first 2, 3, ..., count + 1 farthest-point picks."""
    columns, scratch = as_columns(coordinates), np.empty(len(coordinates))
    nearest, gaps = np.full(len(coordinates), np.inf), np.zeros(count)
    approach(columns, coordinates[:1], scratch, nearest)
    pick = nearest.argmax()  # start from an extreme point
    nearest[:] = np.inf
    for k in range(min(count, len(coordinates))):
        approach(columns, coordinates[pick : pick + 1], scratch, nearest)
        pick = nearest.argmax()
        gaps[k] = nearest[pick]
    return gaps
