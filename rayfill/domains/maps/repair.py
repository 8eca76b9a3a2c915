"""Repair of digitising flaws: spikes, self-touching rings, collapsed rings and small loops.

A ring is split at its intersections into faces, and each face has a winding number. In a valid ring
that is 0 outside, and the same number everywhere inside. A face with any other number is
*ambiguous*, and so is any part of a hole that lies outside its shell or in another hole. A repair
is accepted only if the ambiguous area is a tiny share of the shape.
"""

from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats
from rayfill.errors import InputError
from rayfill.work import log

MAX_AMBIGUOUS = 1e-3  # as a share of the shape's area
_MAX_CROSSINGS = 5_000  # of one ring with itself


class Repair(NamedTuple):
    geometry: Any  # valid, and possibly empty
    ambiguous_area: float


def polygon_of(shell: Floats, *holes: Floats) -> Any:
    """A shapely polygon, which may be invalid. Rings that are too short for shapely are padded."""
    import shapely

    rings = [np.pad(ring, ((0, max(4 - len(ring), 0)), (0, 0)), "edge") for ring in (shell, *holes)]
    return shapely.Polygon(rings[0], rings[1:])


def valid_polygons(parts: list[list[Floats]]) -> list[Any]:
    """Polygons that cover the parts. Valid parts are unchanged, and the others are repaired."""
    import shapely

    polygons = [polygon_of(*part) for part in parts]
    flawed = np.flatnonzero(~shapely.is_valid(polygons)).tolist()
    if not flawed:
        return polygons
    repairs = {number: _repaired_part(*parts[number]) for number in flawed}
    worst = max(flawed, key=lambda number: repairs[number].ambiguous_area)
    which = f"Part {worst + 1} of the shape" if len(parts) > 1 else "The shape"
    flaw = f"{which} is not a valid polygon: {shapely.is_valid_reason(polygons[worst])}."

    for number, repair in repairs.items():
        polygons[number] = repair.geometry
    area = shapely.union_all(polygons).area
    if not area > 0:
        raise InputError(f"{flaw} It has no area. For a line or a point, buffer it.")
    share = sum(repair.ambiguous_area for repair in repairs.values()) / area
    if share > MAX_AMBIGUOUS:
        raise InputError(
            f"{flaw} It is unclear whether {100 * share:.3g}% of the area is inside, and at most "
            f"{MAX_AMBIGUOUS:.1%} is mended. Correct the outline, or use shapely.make_valid."
        )
    log.warning(
        "%s Mended %s, which affects %.2g%% of the area.",
        flaw,
        "it" if len(flawed) == 1 else f"{len(flawed):,} such parts",
        100 * share,
    )
    return [polygon for polygon in shapely.get_parts(polygons) if not polygon.is_empty]


def _repaired_part(shell: Floats, *holes: Floats) -> Repair:
    import shapely

    outer, *inner = map(repaired_ring, (shell, *holes))
    ambiguous = sum(repair.ambiguous_area for repair in (outer, *inner))
    # A hole that is listed twice counts once.
    distinct = {shapely.normalize(repair.geometry) for repair in inner}
    cuts = sorted(distinct, key=shapely.to_wkb)
    geometry = outer.geometry.difference(shapely.union_all(cuts)) if cuts else outer.geometry
    removed = outer.geometry.area - geometry.area
    return Repair(geometry, ambiguous + max(sum(cut.area for cut in cuts) - removed, 0.0))


def repaired_ring(ring: Floats) -> Repair:
    """The faces whose winding number is not zero."""
    import shapely

    if (polygon := polygon_of(ring)).is_valid:
        return Repair(polygon, 0.0)
    _check_crossings(ring)
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([polygon.exterior])]))
    # A spike along a slanted line leaves faces that are only as wide as the rounding.
    rounding = 4 * np.spacing(np.abs(ring).max())
    faces = faces[shapely.area(faces) > rounding * shapely.length(faces)]
    inside = shapely.get_coordinates(shapely.point_on_surface(faces))
    windings = np.array([_winding_number(ring, x, y) for x, y in inside], dtype=np.int64)
    faces, windings = faces[windings != 0], windings[windings != 0]
    if not len(faces):
        return Repair(shapely.Polygon(), 0.0)
    areas = np.bincount(windings - windings.min(), shapely.area(faces))
    return Repair(shapely.union_all(faces), float(areas.sum() - areas.max()))


def _winding_number(ring: Floats, x: float, y: float) -> int:
    """Upward minus downward crossings of the ray that runs right from the point."""
    above = ring[:, 1] > y
    edges = np.flatnonzero(above[:-1] != above[1:])
    (x0, y0), (x1, y1) = ring[edges].T, ring[edges + 1].T
    on_right = (x0 - x) + (y - y0) / (y1 - y0) * (x1 - x0) > 0
    return int(np.sign(y1 - y0)[on_right].sum())


def _check_crossings(ring: Floats) -> None:
    """Vertices in the wrong order can cross billions of times, so count before splitting."""
    import shapely

    if (len(ring) - 1) ** 2 <= 2 * _MAX_CROSSINGS:
        return
    edges = shapely.linestrings(np.stack([ring[:-1], ring[1:]], axis=1))
    tree, pairs = shapely.STRtree(edges), 0
    for start in range(0, len(edges), 16):
        pairs += tree.query(edges[start : start + 16], predicate="crosses").shape[1]
        if pairs > 2 * _MAX_CROSSINGS:
            raise InputError(
                f"A ring of the shape crosses itself over {_MAX_CROSSINGS:,} times. List its "
                "vertices in their order along the outline."
            )
