"""Longitudes made continuous across the date line, by adding multiples of 360 degrees."""

from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.maps.repair import MAX_AMBIGUOUS, polygon_of, repaired_ring
from rayfill.errors import InputError
from rayfill.work import log

ROUNDING = 1e-5  # degrees, about a metre: how far a file may miss a pole or the date line


def unwrapped(part: list[Floats]) -> list[Floats]:
    """A shell and its holes without jumps in longitude."""
    shell, *holes = map(_unwrapped_ring, part)
    middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
    turns = [np.round((middle - hole[1:, 0].mean()) / 360) for hole in holes]
    return [shell, *(hole + np.array([360 * k, 0]) for hole, k in zip(holes, turns, strict=True))]


def _unwrapped_ring(ring: Floats) -> Floats:
    """An edge of over 180 degrees goes the short way round, unless it ends on the date line."""
    steps = np.diff(ring[:, 0])
    if not (np.abs(steps) > 180).any():
        return ring
    closed = []
    for jumps in _possible_jumps(ring[:, 0]):
        turns = np.append(0, np.cumsum(-np.sign(steps) * jumps))
        if not turns[-1]:
            closed.append((ring + np.outer(turns, [360, 0]), jumps))
    usable = [(moved, jumps) for moved, jumps in closed if polygon_of(moved).is_valid]
    usable = usable or [(moved, jumps) for moved, jumps in closed if _is_repairable(moved)]
    if not usable and np.sign(steps[np.abs(steps) > 180]).sum():
        raise InputError(
            "A ring of the shape goes round a pole. Close it along the date line and through the "
            "pole, as GeoJSON does."
        )
    moved, jumps = (usable or closed)[0]
    if np.abs(steps[jumps]).min(initial=360) < 270:
        log.warning(
            "An edge spans over 180 degrees of longitude, so it is taken the short way round. "
            "For the long way, add a vertex between its ends."
        )
    return moved


def _possible_jumps(longitudes: Floats) -> list[Bools]:
    """Sets of edges that may cross the date line, the most likely first."""
    spans = np.abs(np.diff(longitudes))
    long = spans > 180

    def away_from_line(tolerance: float) -> Bools:
        on_line = np.abs(np.abs(longitudes) - 180) <= tolerance
        return long & ~on_line[:-1] & ~on_line[1:] & (np.abs(spans - 360) > tolerance)

    no_jumps = [np.zeros_like(long)] if spans.max() < 270 else []
    return [away_from_line(0.0), long, *no_jumps, away_from_line(ROUNDING)]


def _is_repairable(ring: Floats) -> bool:
    repair = repaired_ring(ring)
    return repair.ambiguous_area <= MAX_AMBIGUOUS * repair.geometry.area


def aligned_longitudes(polygons: list[Any]) -> list[Any]:
    """The polygons, moved by whole turns so that together they span the fewest degrees."""
    import shapely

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
