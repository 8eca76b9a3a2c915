"""The geodesic distance, against a plain graph of all lines of sight."""

import math

import numpy as np
import pytest
import shapely

import rayfill as rf
from rayfill.domains.sobol import Stream
from tests.cases import picks
from tests.domains.maps.shapes import (
    EARTH,
    U,
    geojson,
    haversine,
    path_lengths,
    random_shape,
    rectangle,
)

SEEDS = [range(8), pytest.param(range(8, 600), marks=pytest.mark.slow)]


def lengths(polygon, a, b):
    paths = polygon.distance
    return paths.between(paths.prepare(np.array(a, float)), paths.prepare(np.array(b, float)))


def test_from_a_tip_of_a_u_the_other_is_far():
    u = rf.Polygon(U, "geodesic")
    assert lengths(u, [[1, 5]], [[2, 5], [0, 5]]).tolist() == [[9, 1]]
    report = rf.evaluate([[1, 5]], u)
    assert report.covering_radius.item() == pytest.approx(5 + math.sqrt(17), rel=1e-14)
    assert report.hole.values.tolist() == [[3, 5]]
    second = rf.design(u, 1, method=rf.CoffeeHouse(math.inf), initial=[[1, 5]]).points[1]
    assert second[0] > 2
    assert second[1] > 4.5


@pytest.mark.parametrize("seeds", SEEDS)
def test_paths_are_the_shortest(seeds):
    for seed in seeds:
        polygon = rf.Polygon(shape := random_shape(seed), "geodesic")
        grid = np.argwhere(np.ones((11, 11))) / 2  # on edges, and in line with vertices
        grid = grid[shapely.intersects_xy(shape, *grid.T)][::3]
        points = np.vstack([polygon.sample(0, 25, Stream(seed)), polygon.corners(None)[::2], grid])
        found = lengths(polygon, points, points)
        np.testing.assert_allclose(found, path_lengths(shape, points), atol=1e-7, err_msg=seed)
        assert found[np.isfinite(found)].max() <= polygon.diameter
        assert np.array_equal(lengths(polygon, points, points[:3]), found[:, :3])


@pytest.mark.parametrize("seeds", SEEDS)
def test_no_point_is_beyond_the_proved_radius(seeds):
    for seed in seeds[::3]:
        polygon = rf.Polygon(shape := random_shape(seed), "geodesic")
        design = polygon.sample(0, 8, Stream(seed + 1))
        report = rf.evaluate(design, polygon, test_points=8)
        points = np.vstack(
            [design, report.hole, polygon.sample(0, 60, Stream(9)), polygon.corners(None)]
        )
        depths = np.minimum.accumulate(path_lengths(shape, points)[:8, 8:], axis=0)
        np.testing.assert_allclose(depths.diagonal(), report.covering_radius, atol=1e-7)
        assert (depths.max(axis=1) <= report.covering_radius_upper).all()
        assert report.tolerance_met


def test_picks_are_those_of_plain_greedy():
    u = rf.Polygon(U, "geodesic")
    points = u.sample(0, 100, Stream(1))
    costs, nearest, plain = path_lengths(U, points)[:40, 40:] ** 11, u.diameter**11, []
    for _ in range(8):
        plain.append(np.minimum(costs, nearest).sum(axis=1).argmin())
        nearest = np.minimum(nearest, costs[plain[-1]])
    assert picks(rf.design(u, 8, candidates=points[:40], quadrature=points[40:])) == plain


@pytest.mark.parametrize("method", [rf.Covering(), rf.CoffeeHouse()])
def test_parts_that_no_path_joins_are_each_covered(method):
    parts = [
        shapely.box(0, 0, 100, 1),
        shapely.box(0, 1.01, 1, 2),
        shapely.box(50, 2, 50.001, 2.001),
    ]
    islands = rf.Polygon(shapely.MultiPolygon(parts), "geodesic")
    design = rf.design(islands, 3, method=method)
    assert all(shapely.intersects_xy(part, *design.points.values.T).any() for part in parts)
    report = rf.evaluate(design, islands, test_points=64)
    assert np.isinf(report.covering_radius_upper.values).tolist() == [True, True, False]


def test_on_the_globe_paths_follow_great_circles_and_parallels():
    ring = [
        (170, 0),
        (-170, 0),
        (-170, 40),
        (-175, 40),
        (-175, 10),
        (175, 10),
        (175, 40),
        (170, 40),
    ]
    u = rf.Polygon(geojson(ring), "geodesic")
    # The arc between the two inner corners would leave the U, so the path keeps to the parallel.
    round_the_bend = EARTH * math.radians(30 + 10 * math.cos(math.radians(10)) + 30)
    found = lengths(u, [[175, 40]], [[-175, 40], [171, 3]])[0]
    np.testing.assert_allclose(
        found, [round_the_bend, haversine([[175, 40]], [[171, 3]])[0, 0]], 1e-6
    )
    with pytest.raises(rf.InputError, match="for the geodesic distance the limit is 75"):
        rf.Polygon(geojson(rectangle(-85, -50, 85, 50)), "geodesic")


def test_a_run_outside_counts_from_the_nearest_point_inside():
    assert lengths(rf.Polygon(U, "geodesic"), [[0.5, 7]], [[0.5, 1]]).item() == pytest.approx(6)


def test_too_many_bends_are_refused(monkeypatch):
    monkeypatch.setattr("rayfill.domains.maps.geodesic.MAX_BENDS", 1)
    with pytest.raises(rf.InputError, match="2 corners that jut inwards"):
        rf.Polygon(U, "geodesic")


@pytest.mark.parametrize("width", [1e-3, 1e-5, 1e-7])
def test_the_bound_holds_behind_the_thinnest_wall(width):
    room = shapely.box(0, 0, 4, 4) - shapely.Polygon([(2, 1), (2 + width, 5), (2, 5)])
    report = rf.evaluate([[2, 4]], rf.Polygon(room, "geodesic"), test_points=4, tolerance=1e-6)
    exact = 3 + math.sqrt(13)
    assert report.covering_radius.item() <= exact + 1e-12
    assert exact <= report.covering_radius_upper.item() < 1.01 * exact


def test_on_the_globe_a_hole_may_touch_an_edge():
    rings = rectangle(0, 50, 4, 54), [(2.01, 50), (3, 52), (1, 52)]
    polygon = rf.Polygon(geojson(*rings), "geodesic")
    assert lengths(polygon, [[1.9, 50.01]], [[2.1, 50.01]]).item() < 15


@pytest.mark.slow
def test_a_path_may_cross_a_pole():
    cap = rf.Polygon(shapely.box(-180, 70, 180, 90).__geo_interface__, "geodesic")
    found = lengths(cap, [[90, 80], [179, 75]], [[-90, 80], [-179, 75]]).diagonal()
    sideways = 2 * math.asin(math.cos(math.radians(75)) * math.sin(math.radians(1)))
    np.testing.assert_allclose(found, EARTH * np.array([math.radians(20), sideways]))
