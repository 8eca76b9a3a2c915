"""The covering radius of a polygon, proved over triangles.

From its centre, any point of a triangle is reached by a line inside it, and so inside the polygon.
No point is therefore farther from the design than the centre is, plus the longest such line. That
holds for straight lines, for great circles and for paths inside. A triangle is cut in two for as
long as this bound is too far above the deepest hole known, for any prefix of the design.
"""

from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.distance import Distance
from rayfill.domains.maps.outline import Outline
from rayfill.domains.maps.surfaces import Plane

_MAX_CELLS = 2**21
_PAIRS = 2**19  # measured at once
_OPERATIONS = 3e9  # in a second, by which `Distance.seconds` counts against the budget


class Proved(Distance):
    """A distance on a polygon, with its proof. Without `triangles` that fill it, there is none."""

    def __init__(
        self, distance: Distance, surface: Plane, outline: Outline, triangles: Floats | None
    ) -> None:
        self._distance, self._surface, self._outline = distance, surface, outline
        self._triangles = triangles
        self.name, self.seconds = distance.name, distance.seconds
        self.point_bytes = distance.point_bytes

    def prepare(self, points: Floats) -> Any:
        return self._distance.prepare(points)

    def between(self, a: Any, b: Any) -> Floats:
        return self._distance.between(a, b)

    def within(self, a: Any, b: Any, reach: Floats, rough: bool = False) -> Floats:
        return self._distance.within(a, b, reach, rough)

    def bracket(
        self, design: Floats, sizes: Ints, tolerance: float, budget: int
    ) -> tuple[Floats, Floats]:
        search = _Search(self._distance, self._surface, design, sizes)
        search.bounds(self._outline.edges[:, :2], 0.0)
        if self._triangles is None:
            return search.holes(), np.full(len(sizes), np.nan)
        cells, upper = self._first_cells(self._triangles), np.zeros(len(sizes))
        allowed = budget / (_OPERATIONS * self.seconds * (len(design) + 50))
        # Centres and cuts are rounded, so the cells may miss the polygon by that much.
        blur = 4 * self._outline.rounding * float(self._surface.stretch(cells).max())
        while len(cells):
            centres, stretch = cells.mean(axis=1), self._surface.stretch(cells)[:, None]
            radii = np.linalg.norm((cells - centres[:, None]) * stretch, axis=2).max(axis=1)
            cell, size, bound = search.bounds(centres, radii)
            # The rest of the tolerance is for rounding.
            split = np.unique(cell[bound > search.lower[size] * (1 + 0.9 * tolerance)])
            split, allowed = split[radii[split] > blur], allowed - len(cells)
            if 2 * len(split) > min(allowed, _MAX_CELLS):
                split = split[:0]
            final = ~np.isin(cell, split)
            np.maximum.at(upper, size[final], bound[final])
            cells = _halves(cells[split], stretch[split])
        return search.holes(), self._distance.rounded_up(_for_fewer(upper) + blur)

    def _first_cells(self, triangles: Floats) -> Floats:
        """The triangles, and as flat ones any edges that are not among their sides."""
        sides = np.concatenate([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 4)
        known = set(map(tuple, sides.tolist()))
        edges = [edge for edge in self._outline.edges.tolist() if tuple(edge) not in known]
        return np.vstack([triangles, np.reshape(edges, (-1, 2, 2))[:, [0, 1, 1]]])


class _Search:
    """The deepest hole of each prefix, among the points tried."""

    def __init__(self, distance: Distance, surface: Plane, design: Floats, sizes: Ints) -> None:
        self._distance, self._surface, self._sizes = distance, surface, sizes
        self._design = distance.prepare(design[: sizes[-1]])
        self._depths, self._holes = np.zeros(len(sizes)), np.full((len(sizes), 2), np.nan)

    @property
    def lower(self) -> Floats:
        return _for_fewer(self._depths)

    def holes(self) -> Floats:
        return self._holes[(self._depths == self.lower) & ~np.isnan(self._holes[:, 0])]

    def bounds(self, chart: Floats, radii: Floats | float) -> tuple[Ints, Ints, Floats]:
        """Try points as holes. Gives rows of a point, a size, and its distance plus its radius.

        A distance stays the same over many sizes. Only the last is listed, whose holes are the
        least deep.
        """
        points, found = self._surface.points(chart), []
        step = max(_PAIRS // len(self._design), 1)
        for start in range(0, len(points), step):
            some = self._distance.prepare(points[start : start + step])
            block = self._distance.between(some, self._design)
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


def _for_fewer(depths: Floats) -> Floats:
    """A point is at least as far from a shorter prefix."""
    return np.maximum.accumulate(depths[::-1])[::-1]


def _halves(cells: Floats, stretch: Floats) -> Floats:
    """Each triangle, cut across the middle of its longest side."""
    sides = np.linalg.norm((np.roll(cells, -1, axis=1) - cells) * stretch, axis=2)
    order = (sides.argmax(axis=1)[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(cells, order[:, :, None], axis=1).transpose(1, 0, 2)
    middle = (a + b) / 2
    return np.vstack([np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)])
