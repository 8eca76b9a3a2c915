"""What a polygon lies on. It has three kinds of coordinates.

*Points* are as the user writes them. On the *chart* the polygon's edges are straight; it differs
from points only in that longitudes do not jump. In *space* a straight line has its true length.
"""

import math
from typing import Any

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Factor
from rayfill.errors import InputError
from rayfill.geometry.angles import EARTH_RADIUS, GreatCircle
from rayfill.geometry.base import Geometry
from rayfill.geometry.euclidean import Euclidean

_SMALL = math.radians(5)  # this near the centre, a view from above shortens no length by 0.4%
_WIDEST = math.radians(75)  # from the centre, for a projection that keeps great circles straight
_STRAY = 2e-7  # of the shape's extent: how far an arc may be from the edge that it follows


class Plane:
    factors = (Factor("x"), Factor("y"))
    radius = 0.0  # of the sphere, if it is one

    def __init__(self, geometry: Any) -> None:
        self._lower, self._upper = np.reshape(geometry.bounds, (2, 2))
        self._centre = (self._lower + self._upper) / 2

    def chart(self, points: Floats) -> Floats:
        return points

    def points(self, chart: Floats) -> Floats:
        return chart

    def embed(self, points: Floats) -> Floats:
        """Coordinates in which the methods measure."""
        return points

    def unembed(self, coordinates: Floats) -> Floats:
        return coordinates

    def space(self, points: Floats) -> Floats:
        return np.column_stack([points - self._centre, np.zeros(len(points))])

    def from_space(self, space: Floats) -> Floats:
        return space[:, :2] + self._centre

    def flat(self, space: Floats) -> Floats:
        """Two coordinates in which shortest lines are straight."""
        return space[:, :2]

    def from_flat(self, flat: Floats) -> Floats:
        return np.column_stack([flat, np.zeros(len(flat))])

    def densified(self, geometry: Any) -> Any:
        """The polygon with vertices so close that shortest lines between them follow its edges."""
        return geometry

    def check_flat(self) -> None:
        """Refuse a polygon that `flat` cannot show."""

    def lengths(self, chords: Floats) -> Floats:
        """Distances along the surface, from those through space."""
        return chords

    def scale_factors(self, triangles: Floats) -> Floats:
        """For each triangle of the chart, the most that a unit along each axis measures in it."""
        return np.ones((len(triangles), 2))

    def straight(self) -> Geometry:
        return Euclidean((self._lower, self._upper), math.dist(self._lower, self._upper))


class Globe(Plane):
    """A round Earth, in kilometres. Space has the axes east, north and up at the shape's centre."""

    factors = (Factor("longitude"), Factor("latitude"))
    radius = EARTH_RADIUS

    def __init__(self, geometry: Any, longitudes: Floats) -> None:
        super().__init__(geometry)
        # The user's longitudes start at -180, at 0, or failing those at their least.
        least, most = longitudes.min(), longitudes.max()
        self._west = next((w for w in (-180, 0) if w <= least and most <= w + 360), least)
        east = math.radians(self._centre[0])
        up = _unit_vectors(self._centre[None])[0]
        along = np.array([-math.sin(east), math.cos(east), 0.0])
        self._axes = np.array([along, np.cross(up, along), up])
        rim = np.linspace(self._lower, self._upper, 65)
        grid = np.stack(np.meshgrid(*rim.T), axis=-1).reshape(-1, 2)
        chord = np.linalg.norm(_unit_vectors(grid) - up, axis=1).max()
        self._reach = 2 * math.asin(min(chord / 2, 1))
        self._narrowest = max(math.cos(np.radians(np.abs(rim[:, 1]).max())), 0.02)

    def chart(self, points: Floats) -> Floats:
        east = points[:, 0]
        turns = np.round((self._centre[0] - east) / 360)
        within = (self._lower[0] <= east) & (east <= self._upper[0])
        return np.column_stack([np.where(within, east, east + 360 * turns), points[:, 1]])

    def points(self, chart: Floats) -> Floats:
        east = chart[:, 0]
        turns = np.floor((east - self._west) / 360) * (east != self._west + 360)
        return np.column_stack([east - 360 * turns, chart[:, 1]])

    def embed(self, points: Floats) -> Floats:
        if len(beyond := np.flatnonzero(np.abs(points[:, 1]) > 90)):
            raise InputError(
                f"A point has the latitude {points[beyond[0], 1]:g}, but the limit is 90. "
                "Longitude comes first."
            )
        space = self.space(points)
        if self._reach > _SMALL:
            return space
        # Seen from above. Distant points keep moving outwards, or they would fold into the shape.
        out = np.maximum(math.cos(2 * _SMALL) * self.radius - space[:, 2:], 0)
        length = np.hypot(space[:, :1], space[:, 1:2])
        return space[:, :2] * (1 + 2 * out / np.maximum(length, 1e-300))

    def unembed(self, coordinates: Floats) -> Floats:
        if coordinates.shape[1] == 3:
            return self.from_space(coordinates)
        up = np.sqrt(np.maximum(self.radius**2 - (coordinates**2).sum(axis=1), 0))
        return self.from_space(np.column_stack([coordinates, up]))

    def space(self, points: Floats) -> Floats:
        # Not a matrix product, whose rounding can depend on the number of rows.
        return self.radius * (_unit_vectors(points)[:, None] * self._axes).sum(axis=2)

    def from_space(self, space: Floats) -> Floats:
        x, y, z = (space[:, :, None] * self._axes).sum(axis=1).T
        angles = np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return self.points(self.chart(np.degrees(angles)))

    def flat(self, space: Floats) -> Floats:
        """The gnomonic projection."""
        return self.radius * space[:, :2] / np.maximum(space[:, 2:], 0.01 * self.radius)

    def from_flat(self, flat: Floats) -> Floats:
        rays = np.column_stack([flat, np.full(len(flat), self.radius)])
        return self.radius * rays / np.linalg.norm(rays, axis=1, keepdims=True)

    def densified(self, geometry: Any) -> Any:
        # An arc of length s strays by about k s^2 / 8 from a line of curvature k.
        step = math.sqrt(8 * _STRAY * 2 * self._reach * self._narrowest)
        return geometry.segmentize(math.degrees(step))

    def check_flat(self) -> None:
        if self._reach > _WIDEST:
            raise InputError(
                f"The shape's bounds reach {math.degrees(self._reach):.0f} degrees from their "
                f"centre, but for the geodesic distance the limit is {math.degrees(_WIDEST):.0f}."
            )

    def lengths(self, chords: Floats) -> Floats:
        return 2 * self.radius * np.arcsin(np.minimum(chords / (2 * self.radius), 1))

    def scale_factors(self, triangles: Floats) -> Floats:
        north = triangles[:, :, 1]
        widest = np.cos(np.radians(np.clip(0, north.min(axis=1), north.max(axis=1))))
        return math.radians(self.radius) * np.column_stack([widest, np.ones(len(north))])

    def straight(self) -> Geometry:
        return GreatCircle(latitude=1)


def _unit_vectors(points: Floats) -> Floats:
    east, north = np.radians(points).T
    ring = np.cos(north)
    return np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])
