"""Covering radii by other means than branch and bound."""

import itertools

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import KDTree, Voronoi
from scipy.spatial.distance import cdist


def by_voronoi(points):
    """In the unit cube: mirroring the design in each face makes the faces walls of its cells."""
    mirrored = [points]
    for axis, wall in itertools.product(range(points.shape[1]), (0, 2)):
        mirrored.append(points.copy())
        mirrored[-1][:, axis] = wall - points[:, axis]
    vertices = Voronoi(np.vstack(mirrored)).vertices
    vertices = vertices[(np.abs(vertices - 0.5) <= 0.5 + 1e-9).all(axis=1)]
    return KDTree(points).query(vertices.clip(0, 1))[0].max()


def _bisectors(points, z):
    return 2 * (points - z), (points**2).sum(axis=1) - z @ z


def by_vertices(points, A, b):
    """In A x <= b: the deepest hole is a vertex of a cell, and this tries every one."""
    d, best = points.shape[1], 0.0
    for z in points:
        rows, sides = _bisectors(points, z)
        rows, sides = np.vstack([rows, A]), np.r_[sides, b]
        picks = np.array(list(itertools.combinations(range(len(rows)), d)))
        picks = picks[np.abs(np.linalg.det(rows[picks])) > 1e-12]
        x = np.linalg.solve(rows[picks], sides[picks][..., None])[..., 0]
        x = x[(x @ A.T <= b + 1e-12).all(axis=1)]
        best = max(best, cdist(x, points).min(axis=1).max(initial=0))
    return best


def in_shell(points, inner, outer):
    """About the origin: a hole is equally far from some points, and on a sphere if under d + 1."""
    d, found = points.shape[1], []
    for count in range(1, d + 2):
        for group in map(np.array, itertools.combinations(points, count)):
            rows, sides = _bisectors(group, group[0])
            foot, free = np.linalg.lstsq(rows, sides)[0], null_space(rows)
            found.append(foot)
            for radius in inner, outer:
                if free.size and radius**2 > foot @ foot:
                    way = free[:, 0] if free.shape[1] == 1 else free @ (free.T @ group[0])
                    way = way * np.sqrt((radius**2 - foot @ foot) / (way @ way))
                    found += [foot + way, foot - way]
    radii = np.linalg.norm(found, axis=1)
    inside = (radii >= inner - 1e-12) & (radii <= outer + 1e-12)
    return cdist(np.array(found)[inside], points).min(axis=1).max()


def cube_faces(d):
    return np.vstack([np.eye(d), -np.eye(d)]), np.r_[np.ones(d), np.zeros(d)]
