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
from rayfill.domains.maps import crs, date_line
from rayfill.domains.maps.repair import valid_polygons
from rayfill.errors import InputError, InputTypeError
from rayfill.work import log

MAX_VERTICES = 100_000
_MAX_BYTES = 10**8
_UNSTATED = object()  # the CRS of GeoJSON that has no "crs" member

Part = list[Floats]  # its outer ring, then its holes


class Rings(NamedTuple):
    parts: list[Part]
    degrees: bool  # whether they are longitudes and latitudes

    def geojson(self) -> dict[str, Any]:
        parts = [[ring.tolist() for ring in part] for part in self.parts]
        plane = {"crs": {"type": "name", "properties": {"name": crs.PLANE}}}
        return {"type": "MultiPolygon", "coordinates": parts} | ({} if self.degrees else plane)


def need_shapely() -> Any:
    try:
        import shapely
    except ImportError:
        shapely = None
    if not hasattr(shapely, "constrained_delaunay_triangles"):
        raise InputError("A Polygon needs shapely 2.1 or later: pip install 'rayfill[maps]'.")
    return shapely


def read_rings(shape: Any, degrees: bool = False) -> Rings:
    """From a geometry, GeoJSON or its path. `degrees` overrides the shape's CRS."""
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
    parts, systems = _parts(data)
    if isinstance(shape, shapely.Geometry):
        srid = int(shapely.get_srid(shape))
        systems = [srid if srid > 0 else None]
    elif hasattr(shape, "crs"):  # of GeoPandas
        systems = [shape.crs]
    if degrees or _in_degrees(systems, parts):
        return Rings(_within_the_poles(parts), True)
    return Rings(parts, False)


def _largest_coordinates(parts: list[Part]) -> Floats:
    return np.abs(np.vstack([ring for part in parts for ring in part])).max(axis=0)


def _in_degrees(systems: list[object], parts: list[Part]) -> bool:
    """Whether the parts, which have these coordinate systems, are longitudes and latitudes."""
    stated = [crs.look_up(system) for system in systems if system is not _UNSTATED]
    kinds = {crs.is_geographic(system) for system in stated}
    if len(stated) < len(systems):
        too_large = _largest_coordinates(parts).max() > 360 + date_line.ROUNDING
        kinds.add(not too_large)
        if too_large and not stated:
            log.warning(
                "The shape's coordinates are too large for degrees, so they are taken as plane."
            )
    # Geographic systems differ by little. Two projections share no coordinates.
    if len(kinds) > 1 or (kinds == {False} and any(other != stated[0] for other in stated)):
        raise InputError(
            "The shape's parts are in different coordinate systems. Convert them to one, and "
            'name it in a "crs" at the top of the GeoJSON.'
        )
    return kinds.pop()


def _within_the_poles(parts: list[Part]) -> list[Part]:
    """The parts, with any latitude that rounding has put beyond a pole moved onto it."""
    longitude, latitude = _largest_coordinates(parts)
    if longitude > 360 + date_line.ROUNDING or latitude > 90 + date_line.ROUNDING:
        raise InputError(
            f"The shape reaches longitude {longitude:.9g} and latitude {latitude:.9g}, but the "
            'limits are 360 and 90. Longitude comes first. For plane coordinates, add "crs": null '
            "to the GeoJSON."
        )
    return [[ring.clip([-np.inf, -90], [np.inf, 90]) for ring in part] for part in parts]


def _json(path: Path) -> Any:
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"The file is over {_MAX_BYTES // 10**6} MB; simplify the shape.")
    content = path.read_bytes()
    try:
        data = _parsed(content)
    except json.JSONDecodeError as error:
        if not error.doc.strip():
            raise InputError("The file is empty.") from None
        text = error.doc[error.pos :].partition("\n")[0][:30]
        raise InputError(
            f"This is not GeoJSON ({error.msg} at line {error.lineno}, column {error.colno}: "
            f"{text!r}). JSON allows no comment, code fence or trailing comma; correct it, or "
            "export the shape as GeoJSON."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not GeoJSON ({error}); export the shape as that.") from None
    if not isinstance(data, Mapping):
        raise InputError('This is JSON but not GeoJSON, which is an object with a "type".')
    return data


def _parsed(content: bytes) -> Any:
    """JSON in any encoding. Undecodable bytes can only be in names, which are not used."""
    try:
        return json.loads(content.decode(json.detect_encoding(content), errors="replace"))
    except json.JSONDecodeError:
        # In East Asian code pages, a character's second byte may be that of a backslash.
        with suppress(json.JSONDecodeError):
            return json.loads(re.sub(rb"[\x80-\xff]+\\?", b"?", content).decode())
        raise


def _parts(data: Mapping[str, Any]) -> tuple[list[Part], list[object]]:
    """The polygons, and the distinct coordinate systems that they have."""
    parts: list[Part] = []
    systems, others = [], set()
    for geometry, system in _geometries(data):
        kind, coordinates = geometry.get("type"), geometry.get("coordinates")
        if kind in ("Polygon", "MultiPolygon"):
            polygons = [coordinates] if kind == "Polygon" else _listed(coordinates)
            parts += filter(None, map(_part, polygons))
            if system not in systems:
                systems.append(system)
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
    return parts, systems


def _geometries(data: Any) -> Iterator[tuple[Mapping[str, Any], object]]:
    """Each geometry with its "crs" member, or that of the nearest object around it."""
    waiting = [(data, _UNSTATED)]
    while waiting:
        item, system = waiting.pop()
        if not isinstance(item, Mapping):
            continue
        if "crs" in item and (item is data or item["crs"] is not None):
            system = item["crs"]
        if item.get("type") == "Feature":
            waiting.append((item.get("geometry"), system))
        elif item.get("type") in ("FeatureCollection", "GeometryCollection"):
            members = _listed(item.get("features", item.get("geometries")))
            waiting += [(member, system) for member in reversed(members)]
        else:
            yield item, system


def _listed(value: Any) -> list[Any]:
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"The GeoJSON has {value!r:.60} where it needs a list.")
    return list(value)


def _part(rings: Any) -> Part:
    """Empty if it has no points."""
    rings = _listed(rings)
    if all(isinstance(ring, list | tuple) and not ring for ring in rings):
        return []
    shell, *holes = rings
    return [_ring(shell), *(_ring(hole) for hole in holes if not isinstance(hole, list) or hole)]


def _ring(positions: Any) -> Floats:
    """Closed, and without heights. It may have collapsed to a line or a point."""
    try:
        ring = np.array([position[:2] for position in positions], dtype=np.float64)
    except (TypeError, ValueError, KeyError, IndexError, OverflowError):
        ring = np.empty(0)
    if ring.shape[1:] != (2,) or not (np.abs(ring) < 1e100).all():
        raise InputError(
            f"The shape has the ring {positions!r:.80}, but a ring is a list of at least three "
            "points of finite coordinates."
        )
    is_closed = len(ring) > 1 and (ring[0] == ring[-1]).all()
    return ring if is_closed else np.vstack([ring, ring[:1]])


def geometry_of(rings: Rings) -> Any:
    """The union of the parts. Longitudes run on across the date line, without a jump."""
    shapely = need_shapely()
    if rings.degrees:
        polygons = date_line.aligned_longitudes(
            valid_polygons([*map(date_line.unwrapped, rings.parts)])
        )
    else:
        polygons = valid_polygons(rings.parts)
    return shapely.orient_polygons(shapely.remove_repeated_points(shapely.union_all(polygons)))
