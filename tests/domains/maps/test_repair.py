"""Outlines with digitising flaws."""

import numpy as np
import pytest
import shapely

import rayfill as rf
from rayfill.domains.sobol import Stream
from tests.cases import assert_same_design
from tests.domains.maps.shapes import geojson, random_shape, rectangle

SQUARE = [(0, 0), (10, 0), (10, 10), (0, 10)]
HOLE = [(2, 2), (4, 2), (4, 4), (2, 4)]
BOW_TIE = [(0, 0), (10, 10), (10, 0), (0, 10)]
# The parts, each a list of rings, and the area that is meant.
FLAWED = {
    "a loop that is a hole": ([[[*SQUARE[:3], (5, 10), (6, 5), (4, 5), (5, 10), (0, 10)]]], 95),
    "pinched in two": ([[[(0, 0), (5, 5), (10, 0), (10, 10), (5, 5), (0, 10)]]], 50),
    "a spike": ([[[*SQUARE[:3], (30, 40), *SQUARE[2:]]]], 100),
    "a slanted spike": ([[[*SQUARE[:3], (10.3, 10.9), (10.1, 10.3), *SQUARE[2:]]]], 100),
    "a cut to a hole": ([[[*SQUARE, (0, 0), (2, 2), *HOLE[::-1], (0, 0)]]], 96),
    "traced twice": ([[SQUARE * 2]], 100),
    "a tiny bow-tie": ([[[(0, 0), (10.01, 0), (10, -0.01), (10, 10), (0, 10)]]], 100.00005),
    "a part that is a line": ([[SQUARE], [[(20, 0), (21, 1), (20, 0), (20, 0)]]], 100),
    "a part that is a point": ([[SQUARE], [[(20, 0)]], [[]]], 100),
    "a collapsed hole": ([[SQUARE, [(2, 2), (3, 3)], []]], 100),
    "a repeated hole": ([[SQUARE, HOLE, HOLE[::-1]]], 96),
    "holes that overlap": ([[SQUARE, HOLE, rectangle(3.999, 2, 6, 4)]], 92),
    "a hole over the edge": ([[SQUARE, rectangle(8, 2, 10.001, 4)]], 96),
    "a hole that cuts it": ([[SQUARE, rectangle(4, 0, 6, 10)]], 80),
}


def shape_of(parts):
    return {"type": "MultiPolygon", "coordinates": parts, "crs": None}


def area_of(polygon):
    """By the shoelace formula, in which holes count against."""
    return sum(x[:-1] @ y[1:] - x[1:] @ y[:-1] for x, y in map(np.transpose, polygon.rings())) / 2


@pytest.mark.parametrize("name", FLAWED)
def test_a_flaw_is_mended_with_a_note(name, caplog):
    parts, area = FLAWED[name]
    polygon = rf.Polygon(shape_of(parts))
    assert "Mended" in caplog.text
    assert area_of(polygon) == pytest.approx(area, rel=1e-12)
    assert np.vstack(polygon.rings()).max() <= 10.01
    assert rf.evaluate([[1, 5]], polygon, test_points=4).tolerance_met


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([[BOW_TIE]], r"Self-intersection\[5 5\].*50% of the area"),
        ([[[(0, 0), (5, 5), (10, 10), (10, 0), (5, 5), (0, 10)]]], "50% of the area"),
        ([[[(0, 0), (11, 0), (10, -1), (10, 10), (0, 10)]]], "0.498% of the area"),
        ([[[*SQUARE, (0, 0), *HOLE, (2, 2)]]], "4% of the area"),
        ([[SQUARE, rectangle(20, 0, 25, 5)]], "25% of the area"),
        ([[SQUARE, rectangle(1, 1, 9, 9), HOLE]], "11.1% of the area"),
        ([[rectangle(20, 0, 25, 5)], [BOW_TIE]], "Part 2 of"),
        ([[[(0, 0), (1, 1), (2, 2)]]], "no area"),
        ([[np.random.default_rng(0).random((1_000, 2))]], "crosses itself over 5,000 times"),
    ],
    ids=range(9),
)
def test_an_outline_with_two_readings_is_refused(parts, message):
    with pytest.raises(rf.InputError, match=message):
        rf.Polygon(shape_of(parts))


@pytest.mark.parametrize("seed", range(20))
def test_random_spikes_change_nothing_and_valid_outlines_are_left_alone(seed, caplog):
    shape, rng = random_shape(seed), np.random.default_rng(seed)
    parts = [
        [list(ring.coords) for ring in shapely.get_rings(part)] for part in shapely.get_parts(shape)
    ]
    valid = rf.Polygon(shape_of(parts))
    assert not caplog.text
    assert set(map(tuple, np.vstack(valid.rings()))) == set(
        map(tuple, shapely.get_coordinates(shape))
    )
    for ring in (ring for part in parts for ring in part):
        i = rng.integers(len(ring) - 1)
        ring[i:i] = ring[i], tuple(ring[i] + rng.normal(size=2))
    mended = rf.Polygon(shape_of(parts))
    assert area_of(mended) == pytest.approx(shape.area, rel=1e-9)
    assert shapely.dwithin(shape, shapely.points(np.vstack(mended.rings())), 1e-9).all()


def test_repeated_and_overlapping_parts_count_once():
    parts = [[SQUARE], [SQUARE], [rectangle(9.999, 0, 20, 10)]]
    assert area_of(rf.Polygon(shape_of(parts))) == pytest.approx(200)


@pytest.mark.parametrize(
    ("ring", "spike"),
    [(rectangle(170, -20, -175, -10), (-170, -30)), (rectangle(-180, -90, 180, -80), (170, -70))],
    ids=["date line", "pole"],
)
def test_a_flaw_does_not_change_the_way_round_the_globe(ring, spike):
    flawed = [*ring[:3], spike, *ring[2:]]
    points = [rf.Polygon(geojson(x)).sample(0, 64, Stream(1)) for x in (ring, flawed)]
    np.testing.assert_allclose(*points, atol=0.1)


def test_a_store_on_a_mended_outline_resumes(tmp_path):
    shape, small = shape_of(FLAWED["a spike"][0]), {"candidates": 128, "quadrature": 256}
    rf.design(rf.Polygon(shape), 3, store=tmp_path / "a.zarr", **small)
    resumed = rf.design(rf.Polygon(shape), 6, store=tmp_path / "a.zarr", **small)
    assert_same_design(resumed, rf.design(rf.Polygon(shape), 6, **small))
