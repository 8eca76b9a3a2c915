"""Points against the edges of a polygon.

An edge is a row (x0, y0, x1, y1). The plane is cut into vertical slabs at `cuts`. Slab s meets the
edges `members[starts[s] : starts[s + 1]]`.
"""

import math

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.kernels.compile import inline, kernel


@inline
def _height(edges: Floats, e: int, x: float) -> float:
    """The y at which an edge crosses the vertical line at `x`, or NaN. Its right end is open."""
    x0, y0, x1, y1 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
    if (x0 <= x) == (x1 <= x):
        return math.nan
    return y0 + (x - x0) / (x1 - x0) * (y1 - y0)


@kernel
def chord_points(
    edges: Floats, starts: Ints, members: Ints, slabs: Ints, degrees: bool, points: Floats
) -> None:
    """Map each point's y from a fraction of the polygon's cross-section at its x to a coordinate.

    With `degrees`, y is a latitude, and the cross-section is weighted by area on the sphere.
    """
    ys = np.empty(len(edges))
    for i in range(len(points)):
        count = 0
        for k in range(starts[slabs[i]], starts[slabs[i] + 1]):
            y = _height(edges, members[k], points[i, 0])
            if not math.isnan(y):
                y = math.sin(math.radians(y)) if degrees else y
                at = count
                while at and ys[at - 1] > y:
                    ys[at] = ys[at - 1]
                    at -= 1
                ys[at] = y
                count += 1
        total = 0.0
        for k in range(0, count, 2):
            total += ys[k + 1] - ys[k]
        left, k = points[i, 1] * total, 0
        while k + 2 < count and left >= ys[k + 1] - ys[k]:
            left -= ys[k + 1] - ys[k]
            k += 2
        length = ys[k + 1] - ys[k]
        y = ys[k] + min(max(left, 1e-6 * length), (1 - 1e-6) * length)  # clear of the boundary
        points[i, 1] = math.degrees(math.asin(y)) if degrees else y


@kernel
def enclosed(
    edges: Floats, starts: Ints, members: Ints, slabs: Ints, points: Floats, slack: float
) -> Bools:
    """Whether each point is inside, or within `slack` of an edge."""
    inside = np.zeros(len(points), dtype=np.bool_)
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        for k in range(starts[slabs[i]], starts[slabs[i] + 1]):
            e = members[k]
            if _height(edges, e, x) < y:
                inside[i] = not inside[i]
            if min(edges[e, 1], edges[e, 3]) - slack <= y <= max(edges[e, 1], edges[e, 3]) + slack:
                ux, uy = edges[e, 2] - edges[e, 0], edges[e, 3] - edges[e, 1]
                px, py = x - edges[e, 0], y - edges[e, 1]
                t = min(max((px * ux + py * uy) / (ux * ux + uy * uy), 0.0), 1.0)
                if math.hypot(px - t * ux, py - t * uy) <= slack:
                    inside[i] = True
                    break
    return inside


@kernel
def nearest_on(tails: Floats, heads: Floats, points: Floats) -> Floats:
    """For each point, the nearest on any of some segments. All have three coordinates."""
    found = np.empty_like(points)
    for i in range(len(points)):
        least = math.inf
        for e in range(len(tails)):
            ux, px = heads[e, 0] - tails[e, 0], points[i, 0] - tails[e, 0]
            uy, py = heads[e, 1] - tails[e, 1], points[i, 1] - tails[e, 1]
            uz, pz = heads[e, 2] - tails[e, 2], points[i, 2] - tails[e, 2]
            along, length = px * ux + py * uy + pz * uz, ux * ux + uy * uy + uz * uz
            t = 0.0 if along <= 0 else min(along / length, 1.0)
            square = (px - t * ux) ** 2 + (py - t * uy) ** 2 + (pz - t * uz) ** 2
            if square < least:
                least = square
                for axis in range(3):
                    found[i, axis] = tails[e, axis] + t * (heads[e, axis] - tails[e, axis])
    return found
