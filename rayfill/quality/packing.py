"""Packing radii, and the bounds on the optimal covering radius that follow from them."""

import math

import numpy as np

from rayfill.arrays import Floats
from rayfill.geometry.nearest import nearest_type
from rayfill.geometry.point_set import PointSet
from rayfill.quality.bounds import grid_bound, volume_bound
from rayfill.quality.prefixes import Holes, Prefixes
from rayfill.quality.solids import is_box

_SAFE = 1 - 1e-11  # covers rounding in sums of squares and of logarithms, up to MAX_DIM terms


def packing_radius(prefixes: Prefixes) -> Floats:
    """Half the least distance between two points of each prefix; NaN for a single point."""
    radius = np.minimum.accumulate(prefixes.gaps())[prefixes.sizes - 1] / 2
    return np.where(prefixes.sizes > 1, radius, np.nan)


def beta_packing_radius(prefixes: Prefixes, packing: Floats, beta: float) -> Floats:
    """The paper's P_β."""
    if math.isinf(beta):
        return packing
    depth = np.asarray(prefixes.domain.boundary_distance(prefixes.points))
    with np.errstate(over="ignore"):
        return np.minimum(packing, beta / 2 * np.minimum.accumulate(depth)[prefixes.sizes - 1])


def optimal_radius_lower(holes: Holes, packing: Floats, probes: PointSet) -> Floats:
    """No design of each size has a smaller radius. `probes` are points of the domain.

    Of any n + 1 points of the domain, two share their nearest design point. So the radius is at
    least half their least distance, divided by the geometry's `triangle_constant`. This is applied
    to a farthest-point traversal of the probes. In coordinates it is also applied to the prefix
    with its hole.
    """
    prefixes, domain, sizes = holes.prefixes, holes.prefixes.domain, holes.prefixes.sizes
    geometry = prefixes.metric if prefixes.in_coordinates else prefixes.geometry
    if math.isnan(geometry.triangle_constant):
        return np.full(len(sizes), np.nan)
    nearest = nearest_type(geometry, not prefixes.in_coordinates)(geometry, probes)
    gaps = nearest.traversal_gaps(sizes[-1])[sizes - 1]
    if not prefixes.in_coordinates:
        finite = np.isfinite(gaps)
        gaps[finite] -= geometry.rounded_up(gaps[finite]) - gaps[finite]
        return gaps.clip(0) / (2 * geometry.triangle_constant)
    extent = np.hypot.reduce(np.abs(domain.box).max(axis=0), initial=0.0)
    bound = gaps / 2 - 4 * np.spacing(extent)
    if domain.log_volume is not None and domain.intrinsic_dim:
        bound = np.maximum(bound, volume_bound(sizes, domain.intrinsic_dim, domain.log_volume))
    if domain.solid is not None and domain.solid.tolerance is not None:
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
