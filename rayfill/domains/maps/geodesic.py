"""The geodesic distance: the length of the shortest path inside a polygon.

Lines of sight are found in a mesh of the polygon with a tiny buffer. Every point of the polygon is
then strictly inside, so rounding never has to decide on which side of an edge a point lies.
Lengths are measured over the polygon's own vertices.
A *bend* is a reflex vertex.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints, Writable
from rayfill.domains.maps.geojson import need_shapely
from rayfill.domains.maps.outline import Slabs, edges_of, triangles_of
from rayfill.domains.maps.surfaces import Plane
from rayfill.errors import InputError
from rayfill.geometry.base import Geometry
from rayfill.kernels.domains import rings, visibility
from rayfill.kernels.domains.visibility import Ends, Mesh

MAX_BENDS = 5_000  # the path between every two is held
MAX_PARTS = 1_000
_HAIR = 1e-10  # of the extent; a gap of twice this closes
_NUDGE = 1e-13  # how far in from a bend its view is taken


@dataclass(frozen=True, eq=False)
class Located(Writable):
    """Some of a set of points, each in its triangle. Subsets share what is worked out later."""

    ends: Ends
    outside: Floats  # how far each had to move to get in
    shared: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ends.rows)

    def __getitem__(self, rows: Any) -> "Located":
        return replace(self, ends=self.ends._replace(rows=np.array(self.ends.rows[rows])))


class GeodesicDistance(Geometry, Writable):
    """A point outside goes straight to the nearest point of the polygon, and on from there."""

    name = "geodesic"
    test_count = 2**14  # a path costs far more than a straight line

    def __init__(self, geometry: Any, surface: Plane) -> None:
        shapely = need_shapely()
        surface.check_flat()
        if (parts := shapely.get_num_geometries(geometry)) > MAX_PARTS:
            raise InputError(
                f"The shape has {parts:,} parts, but for the geodesic distance the limit is "
                f"{MAX_PARTS:,}; drop the smallest."
            )
        self._surface, geometry = surface, surface.densified(geometry)
        edges = edges_of(geometry)
        self._tails, self._heads = surface.space(edges[:, :2]), surface.space(edges[:, 2:])
        self._unit = float(np.ptp(surface.flat(self._tails), axis=0).max())
        grown = _buffered(
            shapely.transform(geometry, lambda chart: self._projected(surface.space(chart)))
        )
        # On the globe, arcs may open or close a gap that the edges on the chart do not.
        extent = np.ptp(edges[:, :2], axis=0).max()
        charted = shapely.transform(geometry, lambda chart: (chart - edges[0, :2]) / extent)
        if surface.radius and _parts_and_holes(grown) != _parts_and_holes(_buffered(charted)):
            raise _too_fine()
        self._mesh, saved = self._with_bends(_mesh_of(grown))
        xs = self._mesh.vertices[self._mesh.corners, 0].reshape(-1, 3)
        self._slabs = Slabs(xs.min(axis=1), xs.max(axis=1), np.array([xs.min(), xs.max()]))
        self._apart = self._between_bends()
        self._blur = (saved + 4 * (_HAIR + self._max_deviation(edges))) * self._unit
        self.point_bytes = 64.0 + 8 * len(self._apart)
        self.seconds = 2e-8 + 4e-11 * len(self._apart)

    def _projected(self, space: Floats) -> Floats:
        return np.array(self._surface.flat(space) / self._unit, order="C")

    def _max_deviation(self, edges: Floats) -> float:
        """A bound on how far any edge deviates from its straight approximation."""
        tails, heads = self._projected(self._tails), self._projected(self._heads)
        middles = self._projected(self._surface.space((edges[:, :2] + edges[:, 2:]) / 2))
        lengths = np.linalg.norm(heads - tails, axis=1)
        return 2 * float((np.abs(_cross(heads - tails, middles - tails)) / (lengths + 1e-12)).max())

    def _with_bends(self, mesh: Mesh) -> tuple[Mesh, float]:
        """Also the most by which buffering the polygon can have shortened a path."""
        from scipy.spatial import KDTree

        vertices = mesh.vertices
        turns = _cross(vertices - vertices[mesh.before], vertices[mesh.after] - vertices)
        if len(bends := np.flatnonzero(turns < 0)) > MAX_BENDS:
            raise InputError(
                f"The shape has {len(bends):,} corners that jut inwards, but for the geodesic "
                f"distance the limit is {MAX_BENDS:,}; simplify it."
            )
        mesh.bend[bends] = np.arange(len(bends))
        gaps, own = KDTree(self._projected(self._tails)).query(vertices[bends])
        places = self._tails[own]
        # Where buffering closed a long slit, the path turns at the slit's new end.
        moved = gaps > 1000 * _HAIR
        places[moved] = self._surface.from_flat(vertices[bends[moved]] * self._unit)
        # A path that cuts across the tip of a corner saves at most the way there and back.
        return mesh._replace(places=places, radius=self._surface.radius), 2 * float(gaps.sum())

    def _between_bends(self) -> Floats:
        """The lengths of the paths that graze a bend at each end."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        mesh = self._mesh
        if not len(bends := np.flatnonzero(mesh.bend >= 0)):
            return np.empty((0, 0))
        at = mesh.vertices[bends]
        back, on = (_unit(mesh.vertices[side[bends]] - at) for side in (mesh.before, mesh.after))
        inwards = _unit((on - back)[:, ::-1] * [-1, 1] - back - on)
        eyes, seen = at + _NUDGE * inwards, np.zeros((len(at), len(at)), dtype=bool)
        if ((triangles := self._triangles(eyes)) < 0).any():
            raise _too_fine()
        visibility.tangent_bends(mesh, eyes, triangles, seen)
        np.fill_diagonal(seen, False)
        i, j = np.nonzero(seen)
        ways = _unit(at[j] - at[i])
        taut = _cross(ways, back[i]) * _cross(ways, on[i]) > -1e-5  # only a filter, so loose
        i, j = i[taut].astype(np.int32), j[taut].astype(np.int32)
        lengths = self._surface.lengths(np.linalg.norm(mesh.places[i] - mesh.places[j], axis=1))
        graph = csr_array((np.maximum(lengths, 1e-300), (i, j)), seen.shape)  # 0 is no edge
        return np.asarray(dijkstra(graph.maximum(graph.T)))

    def _triangles(self, flat: Floats) -> Ints:
        slabs = self._slabs.of(flat[:, 0])
        return visibility.locate(self._mesh, *self._slabs.lists(), slabs, flat)

    def prepare(self, points: Floats) -> Located:
        space, outside = self._surface.space(points), np.zeros(len(points))
        flat = self._projected(space)
        triangles = self._triangles(flat)
        if len(out := np.flatnonzero(triangles < 0)):
            near = rings.nearest_on(self._tails, self._heads, space[out])
            outside[out] = self._surface.lengths(np.linalg.norm(near - space[out], axis=1))
            space[out], flat[out] = near, self._projected(near)
            triangles[out] = self._triangles(flat[out])
            if (triangles < 0).any():
                raise _too_fine()
        return Located(Ends(flat, space, triangles, np.arange(len(points))), outside)

    def _to_bends(self, points: Located) -> Floats:
        """A row for every point of the set, filled in at least for these."""
        ends, count = points.ends, len(points.outside)
        if "to bends" not in points.shared:  # memory that is never written to costs nothing
            blank = np.empty((count, len(self._apart))), np.zeros(count, dtype=bool)
            points.shared.setdefault("to bends", blank)
        lengths, known = points.shared["to bends"]
        if len(rows := ends.rows[~known[ends.rows]]):
            mesh, found = self._mesh, np.empty((len(rows), len(self._apart)))
            flat, space, triangles = ends.flat[rows], ends.space[rows], ends.triangles[rows]
            visibility.to_bends(mesh, self._apart, flat, space, triangles, found)
            lengths[rows], known[rows] = found, True  # in this order, as threads share them
        return np.asarray(lengths)

    def between(self, a: Located, b: Located) -> Floats:
        return self.within(a, b, np.full(len(a), np.inf))

    def within(self, a: Located, b: Located, reach: Floats, /) -> Floats:
        lengths, reach = np.empty((len(a), len(b))), np.array(reach, dtype=np.float64)
        visibility.path_lengths(self._mesh, a.ends, b.ends, self._to_bends(b), reach, lengths)
        lengths[lengths > reach[:, None]] = np.inf
        return lengths + a.outside[a.ends.rows, None] + b.outside[b.ends.rows]

    def rounded_up(self, distances: Floats) -> Floats:
        # On the globe, a path along an edge is a little longer than the arcs that follow it.
        return distances * (1 + (1e-5 if self._surface.radius else 1e-11)) + self._blur

    def longest(self, inside: Floats) -> float:
        """No path is longer. `inside` has a point of every part."""
        mesh = self._mesh
        vertices = self.prepare(self._surface.from_space(self._tails))
        lengths = self.between(vertices, self.prepare(inside))
        sides = np.diff(mesh.vertices[mesh.corners].reshape(-1, 3, 2)[:, [0, 1, 2, 0]], axis=1)
        side = np.linalg.norm(sides, axis=2).max() * self._unit  # `flat` shortens nothing
        return 2 * float(lengths[np.isfinite(lengths)].max() + side)


def _buffered(geometry: Any) -> Any:
    shapely = need_shapely()
    try:
        # An edge along a pole is thousands of points in one place, which takes minutes to buffer.
        geometry = shapely.remove_repeated_points(geometry, _HAIR / 100)
    except shapely.errors.GEOSException:
        raise _too_fine() from None
    return shapely.make_valid(geometry).buffer(_HAIR, join_style="mitre", mitre_limit=2)


def _parts_and_holes(geometry: Any) -> tuple[int, int]:
    shapely = need_shapely()
    parts = shapely.get_parts(geometry)
    return len(parts), int(shapely.get_num_interior_rings(parts).sum())


def _mesh_of(geometry: Any) -> Mesh:
    """Without its bends as yet."""
    if (triangles := triangles_of(geometry)) is None:
        raise _too_fine()
    vertices, corners = np.unique(triangles.reshape(-1, 2) + 0.0, axis=0, return_inverse=True)
    tails = corners.reshape(-1)
    heads = tails.reshape(-1, 3)[:, [1, 2, 0]].reshape(-1)
    sides = {
        pair: side for side, pair in enumerate(zip(tails.tolist(), heads.tolist(), strict=True))
    }
    across = np.array([sides.get((head, tail), -1) for tail, head in sides])
    # The sides with nothing across must be the boundary, which passes each vertex once.
    if len(sides) < len(tails) or (np.bincount(tails[across < 0]) != 1).any():
        raise _too_fine()
    before, after, bend = np.full((3, len(vertices)), -1)
    before[heads[across < 0]], after[tails[across < 0]] = tails[across < 0], heads[across < 0]
    right, left = (across - across % 3 + (across + step) % 3 for step in (1, 2))
    beyond = np.where(across[:, None] < 0, -1, np.column_stack([right, left, tails[left]]))
    return Mesh(vertices, tails, beyond, before, after, bend, np.empty((0, 3)), 0.0)


def _too_fine() -> InputError:
    return InputError(
        "The shape has details too fine beside its extent to find paths in; simplify it."
    )


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
