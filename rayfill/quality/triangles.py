"""The covering radius of a polygon, proved over triangles.

The line from a triangle's centre to any of its points is inside the polygon. So no point is farther
from the design than the centre is, plus the longest such line. That holds for straight lines, for
great circles and for shortest paths. A triangle is bisected while this bound is too far above the
deepest hole known, for any prefix of the design.
"""

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.maps.outline import Outline
from rayfill.domains.maps.polygon import Polygon
from rayfill.domains.maps.surfaces import Plane
from rayfill.geometry.base import Geometry

_MAX_CELLS = 2**21
_PAIRS = 2**19  # measured at once
_OPERATIONS = 3e9  # per second; converts `Geometry.seconds` to units of the budget


def bracket(
    polygon: Polygon, design: Floats, sizes: Ints, tolerance: float, budget: int
) -> tuple[Floats, Floats]:
    """Points that may be deep holes of the prefixes, and an upper bound on each one's radius.

    Without triangles that fill the polygon, the bounds are NaN.
    """
    geometry, surface, outline = polygon.surface_distance, polygon.surface, polygon.outline
    search = _Search(geometry, surface, design, sizes)
    search.bounds(outline.edges[:, :2], 0.0)
    if polygon.triangles is None:
        return search.holes(), np.full(len(sizes), np.nan)
    cells, upper = _first_cells(polygon.triangles, outline), np.zeros(len(sizes))
    allowed = budget / (_OPERATIONS * geometry.seconds * (len(design) + 50))
    # Centres and cuts are rounded, so the cells may miss the polygon by that much.
    rounding = 4 * outline.rounding * float(surface.scale_factors(cells).max())
    while len(cells):
        centres, stretch = cells.mean(axis=1), surface.scale_factors(cells)[:, None]
        radii = np.linalg.norm((cells - centres[:, None]) * stretch, axis=2).max(axis=1)
        cell, size, bound = search.bounds(centres, radii)
        # The rest of the tolerance is for rounding.
        split = np.unique(cell[bound > search.lower[size] * (1 + 0.9 * tolerance)])
        split, allowed = split[radii[split] > rounding], allowed - len(cells)
        if 2 * len(split) > min(allowed, _MAX_CELLS):
            split = split[:0]
        final = ~np.isin(cell, split)
        np.maximum.at(upper, size[final], bound[final])
        cells = _halves(cells[split], stretch[split])
    return search.holes(), geometry.rounded_up(_suffix_maxima(upper) + rounding)


def _first_cells(triangles: Floats, outline: Outline) -> Floats:
    """The triangles, plus a degenerate one for each edge that is not among their sides."""
    sides = np.concatenate([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 4)
    known = set(map(tuple, sides.tolist()))
    edges = [edge for edge in outline.edges.tolist() if tuple(edge) not in known]
    return np.vstack([triangles, np.reshape(edges, (-1, 2, 2))[:, [0, 1, 1]]])


class _Search:
    """The deepest hole of each prefix, among the points tried."""

    def __init__(self, geometry: Geometry, surface: Plane, design: Floats, sizes: Ints) -> None:
        self._geometry, self._surface, self._sizes = geometry, surface, sizes
        self._design = geometry.prepare(design[: sizes[-1]])
        self._depths, self._holes = np.zeros(len(sizes)), np.full((len(sizes), 2), np.nan)

    @property
    def lower(self) -> Floats:
        return _suffix_maxima(self._depths)

    def holes(self) -> Floats:
        return self._holes[(self._depths == self.lower) & ~np.isnan(self._holes[:, 0])]

    def bounds(self, chart: Floats, radii: Floats | float) -> tuple[Ints, Ints, Floats]:
        """Try points as holes. Returns arrays of a point's row, a size, and distance plus radius.

        A point's distance stays the same over many sizes. Only the last of them is listed, because
        it has the smallest lower bound.
        """
        points, found = self._surface.points(chart), []
        step = max(_PAIRS // len(self._design), 1)
        for start in range(0, len(points), step):
            some = self._geometry.prepare(points[start : start + step])
            block = self._geometry.between(some, self._design)
            nearest = np.minimum.accumulate(block, axis=1, out=block)
            if len(self._sizes) < nearest.shape[1]:
                nearest = nearest[:, self._sizes - 1]
            last = np.ones(nearest.shape, dtype=bool)
            last[:, :-1] = nearest[:, 1:] < nearest[:, :-1]
            rows, sizes = np.nonzero(last)
            found.append((start + rows, sizes, nearest[rows, sizes]))
        rows, sizes, depths = map(np.concatenate, zip(*found, strict=True))
        np.maximum.at(self._depths, sizes, depths)
        deepest = depths == self._depths[sizes]
        self._holes[sizes[deepest]] = points[rows[deepest]]
        return rows, sizes, depths + np.broadcast_to(radii, len(points))[rows]


def _suffix_maxima(depths: Floats) -> Floats:
    """A point is at least as far from a shorter prefix."""
    return np.maximum.accumulate(depths[::-1])[::-1]


def _halves(cells: Floats, stretch: Floats) -> Floats:
    """Each triangle, cut across the middle of its longest side."""
    sides = np.linalg.norm((np.roll(cells, -1, axis=1) - cells) * stretch, axis=2)
    order = (sides.argmax(axis=1)[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(cells, order[:, :, None], axis=1).transpose(1, 0, 2)
    middle = (a + b) / 2
    return np.vstack([np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)])
