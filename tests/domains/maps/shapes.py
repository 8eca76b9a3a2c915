"""Polygons to test on, and plain answers about them."""

import numpy as np
import shapely
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import Voronoi
from scipy.spatial.distance import cdist

U = shapely.box(0, 0, 3, 5) - shapely.box(1, 1, 2, 5)
EARTH = 6371.0088


def geojson(*rings):
    return {"type": "Polygon", "coordinates": [list(map(list, ring)) for ring in rings]}


def rectangle(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north), (west, south)]


def random_shape(seed):
    """With holes and parts. Those of even seeds are squares of a grid, some touching at corners."""
    random = np.random.default_rng(seed)
    if seed % 2 == 0:
        cells = np.argwhere(random.random((5, 5)) < 0.65)
        return shapely.union_all(shapely.box(*cells.T, *(cells + 1).T))
    blobs = [shapely.Polygon(2 * random.random(2) + 3 * random.random((3, 2))) for _ in range(9)]
    return shapely.union_all(blobs[:6]) - shapely.union_all(blobs[7:]).buffer(-0.1, quad_segs=1)


def haversine(a, b):
    (east, north), (other_east, other_north) = np.radians(a).T[:, :, None], np.radians(b).T
    across = np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    return 2 * EARTH * np.arcsin(np.sqrt(np.sin((north - other_north) / 2) ** 2 + across))


def path_lengths(shape, points, length=cdist):
    """Over the graph of all points and vertices that see each other."""
    nodes = np.vstack([points, np.unique(shapely.get_coordinates(shape), axis=0)])
    i, j = np.triu_indices(len(nodes), 1)
    grown = shape.buffer(1e-10)
    shapely.prepare(grown)
    seen = shapely.covers(grown, shapely.linestrings(np.stack([nodes[i], nodes[j]], axis=1)))
    graph = np.zeros((len(nodes), len(nodes)))
    graph[i[seen], j[seen]] = np.maximum(length(nodes, nodes)[i[seen], j[seen]], 2e-8)
    return shortest_path(graph, directed=False)[: len(points), : len(points)]


def exact_radius(shape, design):
    """The farthest point is a vertex of some Voronoi cell's part of the shape."""
    far = 1e3 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    cells, corners = Voronoi(np.vstack([design, far])), []
    for region in cells.point_region[: len(design)]:
        cell = shapely.MultiPoint(cells.vertices[cells.regions[region]]).convex_hull
        corners.append(shapely.get_coordinates(cell & shape))
    return cdist(np.vstack(corners), design).min(axis=1).max()
