"""Shortest paths inside a triangulated polygon.

A path is straight if its ends are mutually visible. Otherwise it first turns at a *bend*: a reflex
vertex that is visible from the start, where the line of sight is tangent to the boundary.
Visibility is computed by triangular expansion.
"""

import math
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.kernels.compile import inline, kernel

_TILE = 32  # starts processed together, so that each end's row is read from the cache
_ONE, _TWO, _THREE = np.arange(1, 4, dtype=np.uint64)


class Mesh(NamedTuple):
    """Side 3t + k of triangle t runs anticlockwise from its corner k to the next."""

    vertices: Floats
    corners: Ints  # by side: the vertex that it starts from
    beyond: Ints  # by side: the next triangle's right side, left side and apex, or else -1
    before: Ints  # by vertex: its neighbours along the boundary
    after: Ints
    bend: Ints  # by vertex: its number among the bends, or -1
    places: Floats  # by bend: its 3-D position
    radius: float  # of the sphere, or 0 for a plane


class View(NamedTuple):
    """A visibility polygon: each sector's first angle and bounding side, anticlockwise."""

    angles: Floats
    walls: Ints
    stack: Ints


@inline
def _orientation(vertices: Floats, x: float, y: float, p: int, q: int) -> float:
    """Positive if q is to the left of p, seen from (x, y). Swapping them changes only the sign."""
    i, j = np.uint64(p), np.uint64(q)  # unsigned, so that no index is checked for its sign
    return (vertices[i, 0] - x) * (vertices[j, 1] - y) - (vertices[i, 1] - y) * (vertices[j, 0] - x)


@inline
def _next(side: int) -> int:
    return side - 2 if side % 3 == 2 else side + 1


@inline
def _pseudo_angle(x: float, y: float) -> float:
    """Rises from 0 to 4 with the direction's angle."""
    share = x / (abs(x) + abs(y))
    return 1 - share if y >= 0 else 3 + share


@inline
def _length(a: Floats, i: int, b: Floats, j: int, radius: float) -> float:
    chord = math.sqrt(
        (a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2 + (a[i, 2] - b[j, 2]) ** 2
    )
    if not radius:
        return chord
    s = chord * chord / (4 * radius * radius)
    if s > 0.005:
        return 2 * radius * math.asin(chord / (2 * radius))
    # The arcsine's series, which is several times as fast, and here good to 3e-16.
    return chord * (
        1 + s * (1 / 6 + s * (3 / 40 + s * (5 / 112 + s * (35 / 1152 + s * 63 / 2816))))
    )


@inline
def _is_tangent(mesh: Mesh, x: float, y: float, v: int) -> bool:
    """Branch-free, because the result is unpredictable on a jagged outline."""
    i = np.uint64(v)
    before = _orientation(mesh.vertices, x, y, v, mesh.before[i])
    after = _orientation(mesh.vertices, x, y, v, mesh.after[i])
    return bool((mesh.bend[i] >= 0) & (before * after >= 0))


@kernel
def _new_view(mesh: Mesh) -> View:
    size = len(mesh.corners) + 3
    return View(np.empty(size), np.empty(size, np.int64), np.empty((size, 3), np.int64))


@kernel
def _compute_view(
    mesh: Mesh, x: float, y: float, triangle: int, view: View, bends: Ints
) -> tuple[int, int, float]:
    """Fill in `view` and the tangent `bends`. Returns both counts and the view's first angle."""
    vertices, corners, stack = mesh.vertices, mesh.corners, view.stack
    sectors, tangents, reached = 0, 0, 0.0
    first_angle = _pseudo_angle(
        vertices[corners[3 * triangle], 0] - x, vertices[corners[3 * triangle], 1] - y
    )
    for first in range(3 * triangle, 3 * triangle + 3):
        side, right, left, depth = first, corners[first], corners[_next(first)], 0
        while True:
            at, top = np.uint64(side), np.uint64(depth)
            near, far, apex = mesh.beyond[at, 0], mesh.beyond[at, 1], mesh.beyond[at, 2]
            if near >= 0:
                if _orientation(vertices, x, y, right, apex) <= 0:
                    side = far
                elif _orientation(vertices, x, y, apex, left) <= 0:
                    side = near
                else:
                    stack[top, 0], stack[top, 1], stack[top, 2] = far, apex, left
                    side, left, depth = near, apex, depth + 1
                continue
            at = np.uint64(right)
            if tangents < len(bends):
                bends[np.uint64(tangents)] = mesh.bend[at]
                tangents += _is_tangent(mesh, x, y, right)
            angle = _pseudo_angle(vertices[at, 0] - x, vertices[at, 1] - y) - first_angle
            angle += 4 if angle < 0 else 0
            if first == 3 * triangle and angle > 3:  # rounding took it back past the start
                angle = 0.0
            reached = max(angle, reached) if sectors else 0.0
            view.angles[np.uint64(sectors)], view.walls[np.uint64(sectors)] = reached, side
            sectors += 1
            if not depth:
                break
            depth, top = depth - 1, top - _ONE
            side, right, left = stack[top, 0], stack[top, 1], stack[top, 2]
    return sectors, tangents, first_angle


@inline
def _is_visible(mesh: Mesh, view: View, sectors: int, angle: float, x: float, y: float) -> bool:
    """Whether the point (x, y), which lies at this angle from the first, is in view."""
    angle += 4 if angle < 0 else 0
    low = 0
    while sectors > 1:
        half = sectors // 2
        low += half if view.angles[np.uint64(low + half)] <= angle else 0
        sectors -= half
    wall = view.walls[low]
    return bool(
        _orientation(mesh.vertices, x, y, mesh.corners[wall], mesh.corners[_next(wall)]) >= 0
    )


@kernel
def locate(mesh: Mesh, starts: Ints, members: Ints, slabs: Ints, flat: Floats) -> Ints:
    """Each point's triangle, or -1. The slabs are as in `rings`, but list triangles."""
    found = np.full(len(flat), -1)
    for i in range(len(flat)):
        x, y = flat[i, 0], flat[i, 1]
        for k in range(starts[slabs[i]], starts[slabs[i] + 1]):
            side = 3 * members[k]
            p, q, r = mesh.corners[side], mesh.corners[side + 1], mesh.corners[side + 2]
            least = min(
                _orientation(mesh.vertices, x, y, p, q), _orientation(mesh.vertices, x, y, q, r)
            )
            if min(least, _orientation(mesh.vertices, x, y, r, p)) >= 0:
                found[i] = members[k]
                break
    return found


@kernel
def tangent_bends(mesh: Mesh, flat: Floats, triangles: Ints, out: np.ndarray) -> None:
    """Mark, in a row for each point, the bends at which its paths can first turn."""
    view, bends = _new_view(mesh), np.empty(len(mesh.places), np.int64)
    for i in range(len(flat)):
        for k in range(_compute_view(mesh, flat[i, 0], flat[i, 1], triangles[i], view, bends)[1]):
            out[i, bends[k]] = True


@kernel
def to_bends(
    mesh: Mesh, between_bends: Floats, flat: Floats, space: Floats, triangles: Ints, out: Floats
) -> None:
    """For each point, the length of the shortest path to each bend."""
    view, bends = _new_view(mesh), np.empty(len(mesh.places), np.int64)
    for i in range(len(flat)):
        row = out[i]
        for v in range(len(row)):
            row[v] = math.inf
        for k in range(_compute_view(mesh, flat[i, 0], flat[i, 1], triangles[i], view, bends)[1]):
            first = _length(space, i, mesh.places, bends[k], mesh.radius)
            onward = between_bends[bends[k]]
            for v in range(len(row)):
                row[v] = min(row[v], first + onward[v])


class Ends(NamedTuple):
    """Some `rows` of a set of points."""

    flat: Floats
    space: Floats
    triangles: Ints
    rows: Ints


@kernel
def _mark_hidden(mesh: Mesh, viewers: Ends, ends: Ends, pending: Bools) -> None:
    """Keep in `pending` only the pairs whose end is hidden from the viewer."""
    view, no_bends = _new_view(mesh), np.empty(0, np.int64)
    for row, i in enumerate(viewers.rows):
        x, y, sectors, first_angle = viewers.flat[i, 0], viewers.flat[i, 1], 0, 0.0
        for column, j in enumerate(ends.rows):
            if pending[row, column]:
                if not sectors:
                    sectors, _, first_angle = _compute_view(
                        mesh, x, y, viewers.triangles[i], view, no_bends
                    )
                angle = _pseudo_angle(ends.flat[j, 0] - x, ends.flat[j, 1] - y) - first_angle
                seen = _is_visible(mesh, view, sectors, angle, ends.flat[j, 0], ends.flat[j, 1])
                pending[row, column] = not seen


@kernel
def path_lengths(mesh: Mesh, a: Ends, b: Ends, from_b: Floats, cutoff: Floats, out: Floats) -> None:
    """Path lengths from each of `a` to each of `b`. `from_b` comes from `to_bends`.

    Where the straight line is longer than `cutoff`, its length is given instead.
    """
    pending = np.empty((len(a.rows), len(b.rows)), np.bool_)
    for row, i in enumerate(a.rows):
        for column, j in enumerate(b.rows):
            out[row, column] = straight = _length(a.space, i, b.space, j, mesh.radius)
            pending[row, column] = straight <= cutoff[row] and a.triangles[i] != b.triangles[j]
    # Visibility is symmetric and views are costly. If `b` is small, its views go first.
    if 4 * len(b.rows) < len(a.rows):
        transposed = pending.T.copy()
        _mark_hidden(mesh, b, a, transposed)
        pending = transposed.T.copy()
    view, counts = _new_view(mesh), np.zeros(_TILE, np.int64)
    bends = np.empty((_TILE, len(mesh.places)), np.int64)
    first_legs = np.empty((_TILE, len(mesh.places)))
    for top in range(0, len(a.rows), _TILE):
        size = min(_TILE, len(a.rows) - top)
        for t in range(size):
            i, sectors, first_angle = a.rows[top + t], 0, 0.0
            x, y = a.flat[i, 0], a.flat[i, 1]
            for column, j in enumerate(b.rows):
                if not pending[top + t, column]:
                    continue
                if not sectors:
                    sectors, counts[t], first_angle = _compute_view(
                        mesh, x, y, a.triangles[i], view, bends[t]
                    )
                    for k in range(counts[t]):
                        first_legs[t, k] = _length(
                            a.space, i, mesh.places, bends[t, k], mesh.radius
                        )
                angle = _pseudo_angle(b.flat[j, 0] - x, b.flat[j, 1] - y) - first_angle
                if not _is_visible(mesh, view, sectors, angle, b.flat[j, 0], b.flat[j, 1]):
                    out[top + t, column] = -1.0
        for column, j in enumerate(b.rows):
            for t in range(size):
                if out[top + t, column] < 0:
                    out[top + t, column] = _shortest_via_bends(
                        first_legs[t], bends[t], counts[t], from_b[j]
                    )


@inline
def _shortest_via_bends(first_legs: Floats, bends: Ints, count: int, onward: Floats) -> float:
    """The shortest path through any of the bends. Four running minima hide the latency."""
    a = b = c = d = math.inf
    for step in range(count // 4):
        k = np.uint64(4 * step)
        a = min(a, first_legs[k] + onward[np.uint64(bends[k])])
        b = min(b, first_legs[k + _ONE] + onward[np.uint64(bends[k + _ONE])])
        c = min(c, first_legs[k + _TWO] + onward[np.uint64(bends[k + _TWO])])
        d = min(d, first_legs[k + _THREE] + onward[np.uint64(bends[k + _THREE])])
    for rest in range(count - count % 4, count):
        a = min(a, first_legs[rest] + onward[bends[rest]])
    return min(a, b, c, d)
