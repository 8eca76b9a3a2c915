"""Vertices and triangulations of a polytope `G z <= h` that has 0 inside and rows of length 1."""

import math
from functools import cache

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.polyhedra.hull import minimise

_MAX_VERTICES = 20_000  # by the upper bound theorem, which is seldom near
_MAX_SIMPLICES = 20_000
_MAX_STEPS = 300_000
_TOUCH = 1e-9


def _most_vertices(m: int, k: int) -> int:
    return math.comb(m - (k + 1) // 2, k // 2) + math.comb(m - k // 2 - 1, (k - 1) // 2)


def irredundant_rows(G: Floats, h: Floats) -> Bools:
    """Rows that may be facets. The others are sought only where they could hide the vertices."""
    needed = np.ones(len(h), dtype=bool)
    if len(h) <= 500 and _most_vertices(*G.shape) > _MAX_VERTICES:
        # The foot of the perpendicular on a row, if inside all others, proves it a facet.
        proved = (G @ G.T * h[:, None] >= h - _TOUCH).sum(axis=1) == 1
        for row in np.flatnonzero(~proved):
            relaxed = h + (np.arange(len(h)) == row)
            result = minimise(-G[row], (G[needed], relaxed[needed]))
            needed[row] = result.status != 0 or -result.fun > h[row] + _TOUCH
    return needed


def all_vertices(G: Floats, h: Floats) -> Floats | None:
    """Every vertex, unless there could be too many."""
    from scipy.spatial import HalfspaceIntersection, QhullError

    m, k = G.shape
    if k == 1:
        ends = h / G[:, 0]
        return np.array([[ends[ends < 0].max()], [ends[ends > 0].min()]])
    if m == k + 1:
        return np.array([np.linalg.solve(G[rest], h[rest]) for rest in ~np.eye(m, dtype=bool)])
    if _most_vertices(m, k) > _MAX_VERTICES:
        return None
    try:
        found = HalfspaceIntersection(np.column_stack([G, -h]), np.zeros(k)).intersections
    except QhullError:
        return None
    touching = np.array([np.packbits(h - G @ vertex <= _TOUCH) for vertex in found])
    return found[np.unique(touching, axis=0, return_index=True)[1]]


def some_vertices(G: Floats, h: Floats, directions: Floats) -> Floats:
    """A vertex for each direction: follow it from 0, sliding along every facet that it meets."""
    n, k = directions.shape
    points, normals, each = np.zeros((n, k)), np.zeros((n, k, k)), np.arange(n)

    def along_facets(vectors: Floats, met: Floats) -> Floats:
        for _ in range(2):  # once is not orthogonal enough
            vectors = vectors - ((met @ vectors[:, :, None]).transpose(0, 2, 1) @ met)[:, 0]
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    for step in range(k):
        directions = along_facets(directions, normals[:, :step])
        rates, slack = directions @ G.T, (h - points @ G.T).clip(0)
        reach = np.divide(slack, rates, where=rates > 1e-11, out=np.full_like(rates, np.inf))
        facet = reach.argmin(axis=1)
        points += reach[each, facet, None] * directions
        normals[:, step] = along_facets(G[facet], normals[:, :step])
    return points


def triangulate(G: Floats, h: Floats, vertices: Floats) -> Ints | None:
    """Rows of vertex numbers whose simplices tile the polytope, unless there are too many.

    A face is the union of the cones from its first vertex over its facets that lack that vertex.
    Faces are sets of vertices, held as the bits of an integer.
    """
    k, steps = G.shape[1], 0
    sides = {
        int.from_bytes(np.packbits(bound - vertices @ row <= _TOUCH, bitorder="little"), "little")
        for row, bound in zip(G, h, strict=True)
    }

    @cache
    def tile(face: int, dimension: int) -> Ints:
        nonlocal steps
        apex = face & -face
        if dimension == 0 and face == apex:
            return np.array([[apex.bit_length() - 1]])
        steps += len(sides)
        facets: list[int] = []
        for part in sorted({face & side for side in sides} - {face, 0}, key=int.bit_count)[::-1]:
            if all(part & facet != part for facet in facets):
                facets.append(part)
        opposite = sorted(facet for facet in facets if not facet & apex)
        # Too few facets means that rounding has blurred which vertices lie on which.
        if steps > _MAX_STEPS or not opposite or not 0 < dimension < len(facets):
            raise OverflowError
        bases = np.vstack([tile(facet, dimension - 1) for facet in opposite])
        if len(bases) * k**2 > _MAX_SIMPLICES * 100 or len(bases) > _MAX_SIMPLICES:
            raise OverflowError
        return np.column_stack([np.full(len(bases), apex.bit_length() - 1), bases])

    try:
        return tile(2 ** len(vertices) - 1, k)
    except OverflowError:
        return None
