import json
import sys

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.cli import main
from rayfill.domains.sobol import Stream
from rayfill.methods.names import METHODS
from tests.cases import assert_same_design
from tests.domains.maps.shapes import U, exact_radius, geojson, haversine, random_shape, rectangle

SMALL = {"candidates": 128, "quadrature": 256}
FIELD = geojson(rectangle(7.0, 60.0, 7.02, 60.01), rectangle(7.005, 60.002, 7.01, 60.006))
HALVES = [[rectangle(170, -20, 180, -10)], [rectangle(-180, -20, -175, -10)]]
DATE_LINE = {
    "split": {"type": "MultiPolygon", "coordinates": HALVES},
    "jumping": geojson(rectangle(170, -20, -175, -10)),
    "doubled": geojson(
        [
            (170, -20),
            (180, -20),
            (-180, -20),
            (-175, -20),
            (-175, -10),
            (-180, -10),
            (180, -10),
            (170, -10),
        ]
    ),
    "0 to 360": geojson(rectangle(170, -20, 185, -10)),
    "below -180": geojson(rectangle(-190, -20, -175, -10)),
}


@pytest.mark.parametrize("seed", range(4))
def test_points_are_even(seed):
    shape = random_shape(seed)
    points = rf.Polygon(shape).sample(0, 4096, Stream(seed))
    assert shapely.contains_xy(shape, *points.T).all()
    for corner in np.random.default_rng(seed).uniform(0, 5, (20, 2)):
        share = (shape & shapely.box(0, 0, *corner)).area / shape.area
        assert (points < corner).all(axis=1).mean() == pytest.approx(share, abs=0.004)


def test_specks_far_apart_and_a_sliver_get_their_shares():
    specks = [shapely.box(0, 0, 1, 1), shapely.Polygon([(1e6, 0), (1e6 + 2, 0), (1e6, 3)])]
    sliver = shapely.Polygon([(10, 10), (1e4 + 10, 1e4), (1e4 + 10, 1e4 + 8e-4)])
    points = rf.Polygon(shapely.MultiPolygon([*specks, sliver])).sample(1, 1025, Stream(1))
    shares = [shapely.contains_xy(part, *points.T).mean() for part in (*specks, sliver)]
    np.testing.assert_allclose(shares, [1 / 8, 3 / 8, 4 / 8], atol=0.003)


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 600), marks=pytest.mark.slow)])
def test_the_proof_brackets_the_exact_radius(seeds):
    for seed in seeds:
        polygon = rf.Polygon(shape := random_shape(seed))
        design = polygon.sample(0, 12, Stream(seed + 1))
        exact = np.array([exact_radius(shape, design[:n]) for n in range(1, 13)])
        for options in ({"tolerance": 1e-7}, {"budget": 0}):
            report = rf.evaluate(design, polygon, test_points=4, **options)
            assert (report.covering_radius <= exact + 1e-10).all()
            assert (exact - 1e-10 <= report.covering_radius_upper).all()
            assert report.tolerance_met or "budget" in options


@pytest.mark.parametrize(
    "bounds",
    [(7, 60, 7.02, 60.01), (-60, -10, 70, 75), (-180, -90, 180, -65), (-180, -90, 180, 90)],
)
def test_longitudes_and_latitudes_are_measured_on_the_ground(bounds):
    polygon = rf.Polygon(geojson(rectangle(*bounds)))
    north = np.sin(np.radians(polygon.sample(0, 1024, Stream(1))[:, 1]))
    assert north.mean() == pytest.approx(np.sin(np.radians(bounds[1::2])).mean(), abs=1e-5)
    design = rf.design(polygon, 6, **SMALL)
    report, points = rf.evaluate(design, polygon, test_points=4), design.points.values
    grid = np.stack(np.meshgrid(*np.linspace(bounds[:2], bounds[2:], 200).T), axis=-1)
    sampled = np.minimum.accumulate(haversine(points, grid.reshape(-1, 2)), axis=0).max(axis=1)
    assert (sampled <= report.covering_radius_upper).all()
    np.testing.assert_allclose(report.covering_radius, sampled, rtol=0.02)
    depths = np.minimum.accumulate(haversine(points, report.hole.values), axis=0).diagonal()
    np.testing.assert_allclose(report.covering_radius, depths, rtol=1e-7)
    assert report.tolerance_met


def test_a_field_that_is_square_on_the_ground_is_covered_as_a_square():
    field = rf.Polygon(geojson(rectangle(7, 60, 7.02, 60.01)))
    ours, square = (
        rf.evaluate(rf.design(d, 20, **SMALL), d, test_points=2**12, certify=False)
        .covering_radius.mean()
        .item()
        for d in (field, rf.Box([0, 0], [1.112, 1.112]))
    )
    assert ours == pytest.approx(square, rel=0.05)


@pytest.mark.parametrize("name", DATE_LINE)
@pytest.mark.parametrize("distance", ["euclidean", "geodesic"])
def test_the_date_line_is_no_edge_and_longitudes_come_back_as_given(name, distance):
    polygon = rf.Polygon(DATE_LINE[name], distance)
    east = polygon.sample(0, 300, Stream(1))[:, 0]
    least, most = {"0 to 360": (170, 185), "below -180": (-190, -175)}.get(name, (-180, 180))
    assert least <= east.min() <= east.max() <= most
    assert ((east - 170) % 360 <= 15).all()
    assert np.mean((east - 170) % 360 > 10) == pytest.approx(1 / 3, abs=0.01)
    radius = rf.evaluate([[175, -15]], polygon, test_points=4).covering_radius.item()
    assert radius == pytest.approx(haversine([[175, -15]], [[-175, -10]]).item(), rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [U, FIELD, DATE_LINE["split"]], ids=["u", "field", "sea"])
def test_every_method_stays_inside(method, shape):
    design = rf.design(rf.Polygon(shape), 8, method=METHODS[method](), **SMALL)
    assert shapely.intersects_xy(shapely.geometry.shape(shape), *design.points.values.T).all()
    assert len(np.unique(design.points, axis=0)) == 8


@pytest.mark.slow
@pytest.mark.parametrize("shape", [U, FIELD, DATE_LINE["split"]], ids=["u", "field", "sea"])
def test_refining_lowers_the_radius(shape):
    polygon = rf.Polygon(shape)
    refined = rf.refine(rf.design(polygon, 5, method=rf.Sobol()), polygon, n_min=5)
    assert shapely.intersects_xy(shapely.geometry.shape(shape), *refined.points.values.T).all()
    assert refined.mean_radius_after < 0.85 * refined.mean_radius_before


def test_the_distance_to_the_boundary_is_shapely_s():
    polygon = rf.Polygon(shape := random_shape(1))
    points = polygon.sample(0, 50, Stream(1))
    expected = shapely.distance(shape.boundary, shapely.points(points))
    np.testing.assert_allclose(polygon.boundary_distance(points), expected, atol=1e-12)


@pytest.mark.parametrize("distance", ["euclidean", "geodesic"])
def test_a_store_resumes_and_a_study_runs(tmp_path, distance):
    (tmp_path / "field.geojson").write_text(json.dumps(FIELD))
    field, store = rf.Polygon(FIELD, distance), tmp_path / "design.zarr"
    rf.design(field, 3, store=store, **SMALL)
    design = rf.design(rf.Polygon(tmp_path / "field.geojson", distance), 6, store=store, **SMALL)
    assert_same_design(design, rf.design(field, 6, **SMALL))
    with pytest.raises(rf.InputError, match=r"domain\.shape\.coordinates was"):
        rf.design(rf.Polygon(geojson(rectangle(7, 60, 8, 61)), distance), 6, store=store, **SMALL)
    (tmp_path / "study.toml").write_text(
        f'domain = {{ type = "polygon", shape = "field.geojson", distance = "{distance}" }}\n'
        "n = 6\nseed = [0, 1]\ncandidates = 128\nquadrature = 256\ntest_points = 64"
    )
    study = rf.sweep(tmp_path / "study.toml", store=tmp_path / "study.zarr")
    np.testing.assert_array_equal(study.points.sel(seed=0), design.points)
    plain = {"space": tmp_path / "field.geojson", "distance": distance, "n": 6, "test_points": 64}
    np.testing.assert_array_equal(rf.sweep(plain | SMALL, store=None).points, design.points)


@pytest.mark.parametrize("distance", ["euclidean", "geodesic"])
def test_ray_gives_the_same(local_ray, distance):
    field, engine = rf.Polygon(FIELD, distance), rf.Ray(shards=2)
    design = rf.design(field, 6, engine=engine, **SMALL)
    assert_same_design(design, rf.design(field, 6, engine=rf.Local(), **SMALL))
    reports = [rf.evaluate(design, field, test_points=64, engine=e) for e in (engine, rf.Local())]
    xr.testing.assert_identical(*reports)


@pytest.mark.parametrize("distance", ["euclidean", "geodesic"])
def test_the_commands_take_geojson(tmp_path, monkeypatch, distance):
    monkeypatch.chdir(tmp_path)
    features = [{"type": "Feature", "geometry": g} for g in (FIELD, None, {"type": "Point"})]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    (tmp_path / "field.geojson").write_text(text, encoding="utf-16")
    where = f"--space field.geojson --distance {distance}"
    for command in (
        f"design {where} -n 5 --candidates 128 --quadrature 256 -o runs.csv -o runs.zarr",
        f"evaluate runs.csv {where} --test-points 64",
        "plot runs.zarr -o runs.png",
    ):
        with pytest.raises(SystemExit, match="0"):
            main(command.split())
    expected = rf.to_frame(rf.design(rf.Polygon(FIELD, distance), 5, **SMALL))
    np.testing.assert_allclose(pd.read_csv("runs.csv")[["longitude", "latitude"]], expected, 1e-12)


def test_the_plot_has_the_outline_and_circles_of_the_radius():
    sea = rf.Polygon(DATE_LINE["split"])
    report = rf.evaluate(rf.design(sea, 4, **SMALL), sea, test_points=4)
    [ax] = rf.plot.design(report).axes
    assert ax.patches[0].get_path().get_extents().extents.tolist() == [170, -20, 185, -10]
    assert ax.xaxis.get_major_formatter()(184, 0) == "−176"
    rim = ax.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(haversine(report.points[:1].values, rim), report.covering_radius[-1])


def test_what_says_that_it_is_in_degrees_is_on_the_globe():
    box = shapely.box(0, 0, 1, 1)
    named = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::4326"}}
    projected = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}
    data = box.__geo_interface__
    globe = [
        (data,),
        (shapely.set_srid(box, 4326),),
        (box, "great-circle"),
        (data | {"crs": named},),
    ]
    plane = [(box,), (data | {"crs": None},), (data | {"crs": projected},)]
    plane.append((geojson(rectangle(5e5, 6e6, 5.1e5, 6.1e6)),))
    for name, calls in ("longitude", globe), ("x", plane):
        assert {rf.Polygon(*call).factors[0].name for call in calls} == {name}


def test_far_from_the_origin_the_radius_is_the_same():
    moved = rf.Polygon(shapely.transform(U, lambda points: points + 6e6))
    design = rf.design(moved, 5, **SMALL).points.values
    report, exact = (
        rf.evaluate(design, moved, sizes=5, test_points=4),
        exact_radius(U, design - 6e6),
    )
    assert cdist(report.hole, design).min() - 1e-8 <= exact <= report.covering_radius_upper.item()
    assert report.tolerance_met


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), r"Self-intersection\[0.5 0.5\]"),
        (shapely.LineString([(0, 0), (1, 1)]), "no polygon, only the type 'LineString'"),
        (shapely.Polygon(), "no polygon"),
        (geojson(rectangle(30, 110, 31, 111)), "Longitude comes first"),
        (geojson([(0, 0), (1, None), (1, 1)]), "finite coordinates"),
        ({"type": "Polygon", "coordinates": 3}, "needs a list"),
        ({"type": "Polygon", "coordinates": [[0, 0], [1, 1], [1, 0]]}, "a ring is a list"),
        (geojson([(east, 80) for east in range(-170, 180, 20)]), "round a pole"),
        (shapely.box(0, 0, 1, 1).segmentize(3e-5), "limit is 100,000"),
        (__file__, "not GeoJSON"),
    ],
    ids=range(10),
)
def test_bad_shapes_are_refused(shape, message):
    with pytest.raises(rf.InputError, match=message):
        rf.Polygon(shape)


def test_other_bad_input_is_named(monkeypatch):
    with pytest.raises(rf.InputError, match="did you mean 'geodesic'"):
        rf.Polygon(U, "geodesc")
    with pytest.raises(rf.InputTypeError, match="shape is a list"):
        rf.Polygon([[0, 0], [1, 1], [0, 1]])
    monkeypatch.setitem(sys.modules, "shapely", None)
    with pytest.raises(rf.InputError, match=r"rayfill\[maps\]"):
        rf.Polygon(FIELD)


@pytest.mark.parametrize("distance", ["euclidean", "geodesic"])
def test_a_design_stops_at_a_proved_radius(distance):
    field = rf.Polygon(FIELD, distance)
    design = rf.design(field, 30, radius=0.4, **SMALL)
    assert design.radius_proved
    radii = rf.evaluate(design, field, test_points=4).covering_radius.values
    assert radii[-1] <= 0.4 < radii[-2]


def test_a_response_tells_east_from_north():
    field = rf.Polygon(FIELD)
    runs = rf.to_frame(rf.design(field, 16, **SMALL))
    learned = rf.design(field, 1, initial=runs, response=np.sin(300 * runs.longitude.values))
    assert learned.relevance.sel(factor="longitude").item() > 0.9


@pytest.mark.parametrize(
    ("name", "encoding"), [("表ソ", "cp932"), ("功", "big5"), ('é"', "cp1252")]
)
def test_names_in_a_file_may_be_in_any_code_page(tmp_path, name, encoding):
    shape = shapely.box(8, 47, 9, 48).__geo_interface__
    text = json.dumps(shape | {"name": name}, ensure_ascii=False)
    (tmp_path / "field.geojson").write_text(text, encoding=encoding)
    assert rf.Polygon(tmp_path / "field.geojson").describe() == rf.Polygon(shape).describe()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("\n", "is empty"),
        ("// a lake\n{}", "line 1, column 1: '// a lake'"),
        ("```json", "'```json'"),
    ],
)
def test_a_file_that_is_not_json_is_refused_with_the_text_at_fault(tmp_path, text, said):
    (tmp_path / "a.geojson").write_text(text)
    with pytest.raises(rf.InputError, match=said):
        rf.Polygon(tmp_path / "a.geojson")
