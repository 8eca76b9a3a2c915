"""A field, a lake or a country."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rayfill import checks
from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import MAX_CORNERS, Domain
from rayfill.domains.candidates import CandidateRequest, Candidates, even_candidates
from rayfill.domains.constraints import Constrained
from rayfill.domains.maps.geodesic import GeodesicDistance
from rayfill.domains.maps.geojson import geometry_of, need_shapely, read_rings
from rayfill.domains.maps.outline import Outline, edges_of, rings_of, triangles_of
from rayfill.domains.maps.surfaces import Globe, Plane
from rayfill.domains.point_sets import Sampled
from rayfill.domains.rejection import distinct
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError
from rayfill.geometry.base import Geometry
from rayfill.kernels.domains import rings

_DISTANCES = ("euclidean", "geodesic", "great-circle")
# A path costs far more than a straight line, and two dimensions need few points.
_PATH_CANDIDATES = 2**11


class Polygon(Domain, Constrained):
    """An area of a plane or of the globe, which may have holes and several parts.

    It needs shapely, which the extra ``rayfill[maps]`` installs.

    Parameters
    ----------
    shape : shapely geometry, dict or path
        A shapely geometry lies in a plane, unless its SRID is 4326. GeoJSON, as a dict or a file,
        is in longitudes and latitudes, unless its ``crs`` says otherwise. Those are measured on
        the ground, in kilometres.
    distance : {"euclidean", "geodesic", "great-circle"}
        "euclidean" is as the crow flies, and "geodesic" by the shortest path inside the shape.
        "great-circle" is "euclidean" for a shape that is in degrees but does not say so.

    Examples
    --------
    >>> import shapely
    >>> import rayfill as rf
    >>> u = shapely.box(0, 0, 3, 5) - shapely.box(1, 1, 2, 5)
    >>> tip = [[1, 5]]
    >>> round(rf.evaluate(tip, rf.Polygon(u)).covering_radius.item(), 2)
    5.39
    >>> round(rf.evaluate(tip, rf.Polygon(u, "geodesic")).covering_radius.item(), 2)
    9.12
    """

    def __init__(self, shape: Any, distance: str = "euclidean") -> None:
        if not isinstance(distance, str) or distance not in _DISTANCES:
            hint = checks.suggestion(str(distance), _DISTANCES)
            raise InputError(f"A polygon has no distance {distance!r:.80}; {hint}")
        shapely = need_shapely()
        self._rings = read_rings(shape, degrees=distance == "great-circle")
        self._shape = geometry = geometry_of(self._rings)
        self.surface = Plane(geometry)
        if self._rings.degrees:
            longitudes = np.concatenate([part[0][:, 0] for part in self._rings.parts])
            self.surface = Globe(geometry, longitudes)
        self.factors, self.outline = self.surface.factors, Outline(geometry, self._rings.degrees)
        self._densified = edges_of(self.surface.densified(geometry))
        self.box = self._box()
        self.log_volume = None if self._rings.degrees else math.log(geometry.area)
        parts = shapely.get_parts(geometry)
        parts = parts[np.argsort(-shapely.area(parts), kind="stable")]
        self._parts = self.surface.points(shapely.get_coordinates(shapely.point_on_surface(parts)))
        self._corners = self._chosen_vertices(parts)
        centre = self.surface.points(shapely.get_coordinates(geometry.centroid))
        self.middle = centre[0] if self.project(centre)[1][0] else None
        self._diameter = super().diameter
        if distance == "geodesic":
            self.distance = paths = GeodesicDistance(geometry, self.surface)
            # Parts that no path joins count as this far apart: so far that each gets a point
            # before any gets a second.
            self._diameter = paths.longest(self._parts) * (1 if len(parts) == 1 else 4)

    def _box(self) -> tuple[Floats, Floats]:
        coordinates = self.embed(self._densified[:, :2])
        if not self.surface.radius:
            return coordinates.min(axis=0), coordinates.max(axis=0)
        # On a sphere, a coordinate can also be largest between vertices, or inside.
        poles = self.surface.from_space(np.vstack([np.eye(3), -np.eye(3)]))
        coordinates = np.vstack([coordinates, self.embed(poles[self.contains(poles)])])
        margin = 1e-4 * np.ptp(coordinates, axis=0).max()
        return coordinates.min(axis=0) - margin, coordinates.max(axis=0) + margin

    def _chosen_vertices(self, parts: Any) -> Floats:
        """One of each part, then those of the hull and others spaced along the outline."""
        shapely, edges = need_shapely(), self.outline.edges
        vertices = edges[:, :2]
        if len(vertices) > MAX_CORNERS:
            firsts = shapely.get_coordinates(shapely.get_point(shapely.get_exterior_ring(parts), 0))
            hull = shapely.get_coordinates(self._shape.convex_hull)
            hull = hull[:: -(-len(hull) // (MAX_CORNERS // 4))]
            walked = np.linalg.norm(edges[:, 2:] - vertices, axis=1).cumsum()
            count = max(MAX_CORNERS - len(firsts) - len(hull), 0)
            spaced = walked.searchsorted(np.linspace(0, walked[-1], count, endpoint=False))
            vertices = np.vstack([firsts, hull, vertices[spaced]])
        return distinct(self.surface.points(vertices))[:MAX_CORNERS]

    def __repr__(self) -> str:
        where = "on the globe" if self.surface.radius else "in a plane"
        how = "" if self.distance is None else f", {self.distance.name}"
        return f"<Polygon: {len(self.outline.edges):,} vertices {where}{how}>"

    @property
    def diameter(self) -> float:
        return self._diameter

    @property
    def axis_factors(self) -> Ints | None:
        """Seen from above, east and north follow longitude and latitude, if not quite alone."""
        near_pole = self.surface.radius and np.abs(self._corners[:, 1]).max() > 80
        return None if len(self.box[0]) == 3 or near_pole else np.arange(2)

    def embed(self, points: Floats) -> Floats:
        return self.surface.embed(points)

    def unembed(self, coordinates: Floats) -> Floats:
        return self.surface.unembed(coordinates)

    def contains(self, points: Floats) -> Bools:
        return self.outline.contains(self.surface.chart(points), self.outline.slack)

    def project(self, points: Floats) -> tuple[Floats, Bools]:
        return points, self.outline.contains(self.surface.chart(points), 0.0)

    def boundary_distance(self, points: Floats) -> Floats | None:
        if isinstance(self.distance, GeodesicDistance) and len(self._parts) > 1:
            return None  # or coffee-house would never pick on a small island
        tails, heads = (self.surface.space(ends) for ends in np.hsplit(self._densified, 2))
        space = self.surface.space(points)
        chords = np.linalg.norm(rings.nearest_on(tails, heads, space) - space, axis=1)
        return self.surface.lengths(chords)

    def from_unit(self, unit: Floats) -> Floats:
        return self.surface.points(self.outline.from_unit(unit))

    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        return self.from_unit(stream.unit(start, stop, 2))

    def corners(self, stream: Stream) -> Floats:
        return self._corners.copy()

    def candidates(self, wanted: CandidateRequest) -> Candidates:
        """With a point in each part, which may be too small for the others to hit."""
        if self.distance is not None and wanted.count is None:
            count = max(_PATH_CANDIDATES, 2 ** math.ceil(math.log2(16 * wanted.n)))
            wanted = replace(wanted, count=count)
        offered = even_candidates(self, wanted)
        if isinstance(offered.points, Sampled) and len(self._parts) > 1:
            return replace(
                offered, points=replace(offered.points, corners=self._parts[:MAX_CORNERS])
            )
        return offered

    @property
    def surface_distance(self) -> Geometry:
        """The true distance on the surface, to which the metric coordinates only come close."""
        return self.distance or self.surface.straight()

    @cached_property
    def triangles(self) -> Floats | None:
        """Those that fill the polygon, on its chart; None if none could be found."""
        return triangles_of(self._shape)

    def nearest_distance(self, hole: Floats, design: Floats) -> float:
        """The distance from one point to the nearest of others."""
        distance = self.surface_distance
        return float(distance.between(distance.prepare(hole[None]), distance.prepare(design)).min())

    def rings(self) -> list[Floats]:
        """The outline on the chart: outer rings anticlockwise, and holes clockwise."""
        return rings_of(self._shape)

    def describe(self) -> dict[str, Any]:
        geodesic = self.distance is not None and self.distance.name == "geodesic"
        distance = "geodesic" if geodesic else "euclidean"
        return {"type": "Polygon", "shape": self._rings.geojson(), "distance": distance}
