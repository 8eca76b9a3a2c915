"""A polygon's edges on its chart: what they enclose, and even points of that."""

from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats, Ints, Writable
from rayfill.domains.base import SLACK
from rayfill.domains.maps.geojson import need_shapely
from rayfill.errors import InputError
from rayfill.kernels.domains import rings

_SLABS = 4096
_MAX_MEMBERS = 2**24


def rings_of(geometry: Any) -> list[Floats]:
    shapely = need_shapely()
    return [*map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(geometry)))]


def edges_of(geometry: Any) -> Floats:
    """Rows (x0, y0, x1, y1)."""
    return np.vstack([np.hstack([ring[:-1], ring[1:]]) for ring in rings_of(geometry)])


def triangles_of(geometry: Any) -> Floats | None:
    """Anticlockwise triangles between the polygon's vertices that fill it; None if that fails."""
    shapely = need_shapely()
    try:
        pieces = shapely.constrained_delaunay_triangles(geometry)
    except shapely.errors.GEOSException:
        return None
    triangles = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3].copy()
    u, v = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    areas = (u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) / 2
    triangles[areas < 0] = triangles[areas < 0, ::-1]
    return triangles if abs(np.abs(areas).sum() / geometry.area - 1) < 1e-9 else None


class Slabs:
    """Upright strips of the plane, each with a list of the items whose range of x it meets."""

    def __init__(self, lefts: Floats, rights: Floats, needed: Floats, slack: float = 0.0) -> None:
        """The strips are cut at least at `needed`, which must span the items."""
        xs, count = np.unique(np.append(lefts, rights)), _SLABS
        while True:
            cuts = np.union1d(xs[:: -(-len(xs) // count)], needed)
            shares = np.linspace(0, 1, -(-count // (len(cuts) - 1)), endpoint=False)
            inner = cuts[:-1, None] + np.diff(cuts)[:, None] * shares
            self.cuts = np.union1d(inner, cuts[-1:])
            first = self.of(lefts - slack)
            spans = self.of(rights + slack) - first + 1
            if spans.sum() <= _MAX_MEMBERS:
                break
            if (count := count // 2) < 16:
                raise InputError("The shape has too many long edges and parts; simplify it.")
        items = np.repeat(np.arange(len(lefts)), spans)
        slabs = np.arange(len(items)) - np.repeat(spans.cumsum() - spans - first, spans)
        self.members = items[np.argsort(slabs, kind="stable")]
        self.starts = np.append(0, np.bincount(slabs, minlength=len(self.cuts) - 1).cumsum())

    def of(self, x: Floats) -> Ints:
        return (self.cuts.searchsorted(x, side="right") - 1).clip(0, len(self.cuts) - 2)

    def lists(self) -> tuple[Ints, Ints]:
        return self.starts, self.members


class Outline(Writable):
    """Its edges have the polygon on their left. With `degrees`, area is that on a sphere."""

    def __init__(self, geometry: Any, degrees: bool) -> None:
        shapely = need_shapely()
        self.edges, self._degrees = edges_of(geometry), degrees
        extent = np.ptp(self.edges[:, :2], axis=0).max()
        self.rounding = 8 * float(np.spacing(max(np.abs(self.edges).max(), 360 * degrees)))
        self.slack = SLACK * float(extent) + self.rounding
        xs = self.edges[:, ::2]
        # No slab then has a gap between two parts, in which a point would find no chord.
        ends = shapely.bounds(shapely.get_parts(geometry))[:, ::2]
        self._slabs = Slabs(xs.min(axis=1), xs.max(axis=1), ends, self.slack)
        areas = self._areas()
        if not areas.sum() > 0:
            raise InputError("The shape is too small or too thin to have an area in float64.")
        self._shares = np.append(0, areas.cumsum() / areas.cumsum()[-1])

    def _areas(self) -> Floats:
        """Of each slab, as what lies under its upper edges and not under its lower ones."""
        cuts, starts = self._slabs.cuts, self._slabs.starts
        slabs = np.repeat(np.arange(len(cuts) - 1), np.diff(starts))
        x0, y0, x1, y1 = self.edges[self._slabs.members].T
        start, end = (x.clip(cuts[slabs], cuts[slabs + 1]) for x in (x0, x1))
        along = ((start + end) / 2 - x0) / np.where(start == end, np.inf, x1 - x0)
        heights = y0 + along * (y1 - y0)
        if self._degrees:
            heights = np.sin(np.radians(heights))
        under = (start - end) * (heights - heights.min())
        return np.bincount(slabs, under, len(cuts) - 1).clip(0)

    def from_unit(self, unit: Floats) -> Floats:
        """The first number is the share of the area to the left, the second of the chords below."""
        cuts, shares = self._slabs.cuts, self._shares
        across = unit[:, 0].clip(0, 1 - 1e-16)
        slabs = shares.searchsorted(across, side="right") - 1
        within = (across - shares[slabs]) / (shares[slabs + 1] - shares[slabs])
        x = cuts[slabs] + within.clip(1e-6, 1 - 1e-6) * (cuts[slabs + 1] - cuts[slabs])
        points = np.column_stack(
            [np.minimum(x, np.nextafter(cuts[slabs + 1], -np.inf)), unit[:, 1]]
        )
        rings.chord_points(self.edges, *self._slabs.lists(), slabs, self._degrees, points)
        return points

    def contains(self, chart: Floats, slack: float) -> Bools:
        slabs, points = self._slabs.of(chart[:, 0]), np.array(chart, order="C")
        return rings.enclosed(self.edges, *self._slabs.lists(), slabs, points, slack)
