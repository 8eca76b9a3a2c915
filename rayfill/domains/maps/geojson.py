"""The user's shape as rings of coordinates, and those as one valid shapely geometry."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats
from rayfill.errors import InputError, InputTypeError
from rayfill.work import log

MAX_VERTICES = 100_000
_MAX_BYTES = 10**8
_IN_DEGREES = re.compile(r"CRS:?(84|83|27)\b|EPSG\D+([\d.]+\D+)?4\d\d\d$", re.IGNORECASE)

Part = list[Floats]  # its outer ring, then its holes


class Rings(NamedTuple):
    parts: list[Part]
    degrees: bool  # whether they are longitudes and latitudes

    def geojson(self) -> dict[str, Any]:
        parts = [[ring.tolist() for ring in part] for part in self.parts]
        plain = {} if self.degrees else {"crs": {"type": "name", "properties": {"name": "plane"}}}
        return {"type": "MultiPolygon", "coordinates": parts} | plain


def need_shapely() -> Any:
    try:
        import shapely
    except ImportError:
        shapely = None
    if not hasattr(shapely, "constrained_delaunay_triangles"):
        raise InputError("A Polygon needs shapely 2.1 or later: pip install 'rayfill[maps]'.")
    return shapely


def read_rings(shape: Any, degrees: bool = False) -> Rings:
    """From a geometry, GeoJSON or its path. `degrees` overrules what the shape says of itself."""
    shapely = need_shapely()
    if isinstance(shape, str | os.PathLike):
        try:
            return read_rings(_json(Path(shape).expanduser()), degrees)
        except InputError as error:
            raise InputError(f"{os.fspath(shape)}: {error}") from None
    data = getattr(shape, "__geo_interface__", shape)
    if not isinstance(data, Mapping):
        raise InputTypeError(
            f"shape is a {type(shape).__name__}, but it must be a shapely polygon, GeoJSON as a "
            "dict, or the path of a GeoJSON file."
        )
    parts = _parts(data)
    largest = np.abs(np.vstack([ring for part in parts for ring in part])).max(axis=0)
    if isinstance(shape, shapely.Geometry):
        degrees = degrees or shapely.get_srid(shape) == 4326
    elif hasattr(shape, "crs"):  # of GeoPandas
        degrees = degrees or bool(getattr(shape.crs, "is_geographic", False))
    elif "crs" in data:
        degrees = degrees or any(map(_IN_DEGREES.search, re.findall(r"[\w:./]+", str(data["crs"]))))
    elif largest.max() > 360 and not degrees:
        log.warning(
            "The shape's coordinates are too large for degrees, so they are taken as plane."
        )
    else:
        degrees = True
    if degrees and (largest[0] > 360 or largest[1] > 90):
        raise InputError(
            f"The shape reaches longitude {largest[0]:g} and latitude {largest[1]:g}, but the "
            'limits are 360 and 90. Longitude comes first. For plane coordinates, add "crs": null '
            "to the GeoJSON."
        )
    return Rings(parts, bool(degrees))


def _json(path: Path) -> Any:
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"The file is over {_MAX_BYTES // 10**6} MB; simplify the shape.")
    content = path.read_bytes()
    try:
        data = _parsed(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not GeoJSON ({error}); export the shape as that.") from None
    if not isinstance(data, Mapping):
        raise InputError('This is JSON but not GeoJSON, which is an object with a "type".')
    return data


def _parsed(content: bytes) -> Any:
    """Only names and notes can be in a legacy code page, and those are not read."""
    try:
        return json.loads(content.decode(json.detect_encoding(content), errors="replace"))
    except json.JSONDecodeError:
        # In East Asian code pages, a character's second byte may be that of a backslash.
        with suppress(json.JSONDecodeError):
            return json.loads(re.sub(rb"[\x80-\xff]+\\?", b"?", content).decode())
        raise


def _parts(data: Mapping[str, Any]) -> list[Part]:
    parts, others = [], set()
    for geometry in _geometries(data):
        kind, coordinates = geometry.get("type"), geometry.get("coordinates")
        if kind in ("Polygon", "MultiPolygon"):
            polygons = [coordinates] if kind == "Polygon" else _listed(coordinates)
            parts += [[*map(_ring, rings)] for rings in map(_listed, polygons) if rings]
        else:
            others.add(f"{kind!r:.40}")
    if not parts:
        found = f", only the type {', '.join(sorted(others)):.200}" if others else ""
        raise InputError(f"The shape has no polygon{found}. For a line or a point, buffer it.")
    if others:
        log.warning("Left out what has no area: %.200s.", ", ".join(sorted(others)))
    if (count := sum(len(ring) - 1 for part in parts for ring in part)) > MAX_VERTICES:
        raise InputError(
            f"The shape has {count:,} vertices, but the limit is {MAX_VERTICES:,}; simplify it."
        )
    return parts


def _geometries(data: Any) -> Iterator[Mapping[str, Any]]:
    waiting = [data]
    while waiting:
        if not isinstance(item := waiting.pop(), Mapping):
            continue
        if item.get("type") == "Feature":
            waiting.append(item.get("geometry"))
        elif item.get("type") in ("FeatureCollection", "GeometryCollection"):
            waiting += reversed(_listed(item.get("features", item.get("geometries"))))
        else:
            yield item


def _listed(value: Any) -> list[Any]:
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"The GeoJSON has {value!r:.60} where it needs a list.")
    return list(value)


def _ring(positions: Any) -> Floats:
    """Closed, and without heights."""
    try:
        ring = np.array([position[:2] for position in positions], dtype=np.float64)
    except (TypeError, ValueError, KeyError, IndexError, OverflowError):
        ring = np.empty(0)
    if ring.shape[1:] != (2,) or len(ring) < 3 or not (np.abs(ring) < 1e100).all():
        raise InputError(
            f"The shape has the ring {positions!r:.80}, but a ring is a list of at least three "
            "points of finite coordinates."
        )
    return ring if (ring[0] == ring[-1]).all() else np.vstack([ring, ring[:1]])


def geometry_of(rings: Rings) -> Any:
    """The union of the parts. Longitudes run on across the date line, without a jump."""
    shapely = need_shapely()
    parts = [_unwrapped(part) for part in rings.parts] if rings.degrees else rings.parts
    polygons = [shapely.Polygon(part[0], part[1:]) for part in parts]
    for number, polygon in enumerate(polygons, start=1):
        if not polygon.is_valid:
            which = f"Part {number} of the shape" if len(polygons) > 1 else "The shape"
            raise InputError(
                f"{which} is not a valid polygon: {shapely.is_valid_reason(polygon)}. Mend it, "
                "for example with shapely.make_valid."
            )
    if rings.degrees:
        polygons = _side_by_side(polygons)
    return shapely.orient_polygons(shapely.remove_repeated_points(shapely.union_all(polygons)))


def _unwrapped(part: Part) -> Part:
    outer, *holes = map(_without_jumps, part)
    west, east = outer[:, 0].min(), outer[:, 0].max()
    turns = [np.round(((west + east) / 2 - hole[:-1, 0].mean()) / 360) for hole in holes]
    return [outer, *(hole + np.array([360 * k, 0]) for hole, k in zip(holes, turns, strict=True))]


def _without_jumps(ring: Floats) -> Floats:
    """An edge of over 180 degrees goes the short way round, unless it ends on the date line."""
    steps, on_line = np.diff(ring[:, 0]), np.abs(ring[:, 0]) == 180
    if not (long := np.abs(steps) > 180).any():
        return ring
    readings = [long & ~on_line[:-1] & ~on_line[1:] & (np.abs(steps) != 360), long]
    if np.abs(steps).max() < 270:
        readings.append(np.zeros_like(long))
    for jumps in readings:
        turns = np.append(0, np.cumsum(-np.sign(steps) * jumps))
        moved = ring + np.outer(turns, [360, 0])
        if not turns[-1] and need_shapely().Polygon(moved).is_valid:
            if np.abs(steps[jumps]).min(initial=360) < 270:
                log.warning(
                    "An edge spans over 180 degrees of longitude, so it is taken the short way "
                    "round. For the long way, add a vertex between its ends."
                )
            return moved
    if turns[-1]:
        raise InputError(
            "A ring of the shape goes round a pole. Close it along the date line and through the "
            "pole, as GeoJSON does."
        )
    return moved


def _side_by_side(polygons: list[Any]) -> list[Any]:
    """The parts, moved by whole turns so that they span the fewest degrees."""
    shapely = need_shapely()
    wests, _, easts, _ = shapely.bounds(polygons).T
    turns = -np.floor((wests - wests.min()) / 360)
    order = np.argsort(wests + 360 * turns, kind="stable")
    starts, ends = ((side + 360 * turns)[order] for side in (wests, easts))
    gaps = starts - np.append(ends.max() - 360, np.maximum.accumulate(ends)[:-1])
    turns[order[: gaps.argmax()]] += 1
    return [
        shapely.transform(polygon, np.array([360 * k, 0]).__add__) if k else polygon
        for polygon, k in zip(polygons, turns, strict=True)
    ]
