"""Which shapes are on the globe."""

import sys

import pyproj
import pytest
import shapely

import rayfill as rf
from tests.domains.maps.shapes import geojson, haversine, rectangle

BOX = geojson(rectangle(145, -43, 148, -41))
CENTRE = [[146.5, -42]]


def named(name):
    return {"type": "name", "properties": {"name": name}}


def link(href):
    return {"type": "link", "properties": {"href": href, "type": "proj4"}}


def collection(*geometries):
    features = [{"type": "Feature", "geometry": geometry} for geometry in geometries]
    return {"type": "FeatureCollection", "features": features}


class Frame:
    """What rayfill uses of a GeoDataFrame."""

    __geo_interface__ = collection(BOX)

    def __init__(self, crs):
        self.crs = crs


def on_globe(shape, *distance):
    return rf.Polygon(shape, *distance).factors[0].name == "longitude"


GEOGRAPHIC = [
    *(named(f"urn:ogc:def:crs:EPSG::{code}") for code in (4326, 7844, 6668, 6318)),
    named("EPSG:4979"),  # with heights
    named("EPSG:9518"),  # compound
    named("EPSG:4326+5773"),
    named("urn:ogc:def:crs:OGC:1.3:CRS84"),
    named("urn:ogc:def:crs:OGC::CRS83"),
    named("urn:ogc:def:crs:EPSG:6.6:4326"),
    named("urn:x-ogc:def:crs:EPSG:4326"),
    named("http://www.opengis.net/def/crs/OGC/1.3/CRS84"),
    named("http://www.opengis.net/def/crs/EPSG/0/4258"),
    named("http://www.opengis.net/gml/srs/epsg.xml#4326"),
    *map(named, ("CRS84", "CRS:84", "epsg 4326", "EPSG::4326", "WGS84", "ESRI:104199")),
    {"type": "EPSG", "properties": {"code": "4326"}},
    {"type": "EPSG", "properties": {"code": 4326.0, "coordinate_order": [1, 0]}},
    {"type": "name", "properties": {"code": 4326}},
    {"type": "OGC", "properties": {"urn": "urn:ogc:def:crs:OGC:1.3:CRS84"}},
    link("http://spatialreference.org/ref/epsg/4326/proj4/"),
    {"wkid": 4326},
    {"init": "epsg:4326"},
    "EPSG:7844",
    4326,
    "+proj=longlat +ellps=bessel +towgs84=598,73,418",
    pyproj.CRS(7844).to_wkt("WKT1_ESRI"),
    pyproj.CRS(7844).to_json_dict(),
]
PLANE = [
    *(named(f"EPSG:{code}") for code in (4647, 4547, 4087, 32632, 7415, 900913, 102100)),
    named("ESRI:102003"),
    {"type": "EPSG", "properties": {"code": 4647}},
    link("https://epsg.io/4547.proj4"),
    'LOCAL_CS["site",UNIT["metre",1]]',
    None,
]


@pytest.mark.parametrize("crs", GEOGRAPHIC + PLANE, ids=lambda crs: str(crs)[-40:])
def test_the_register_decides_wherever_the_system_is_named(crs):
    shapes = [BOX | {"crs": crs}, collection(BOX) | {"crs": crs}, Frame(crs)]
    if crs is not None:
        shapes.append(collection(BOX | {"crs": crs}, BOX | {"crs": crs}))
    assert {on_globe(shape) for shape in shapes} == {crs in GEOGRAPHIC}


def test_a_newer_geographic_system_is_measured_in_kilometres():
    report = rf.evaluate(CENTRE, rf.Polygon(Frame(pyproj.CRS(7844))), test_points=4)
    assert report.covering_radius.item() == pytest.approx(haversine(CENTRE, [[145, -41]]).item())


@pytest.mark.parametrize(("srid", "expected"), [(0, False), (7844, True), (4647, False)])
def test_an_srid_is_looked_up(srid, expected):
    assert on_globe(shapely.set_srid(shapely.box(0, 0, 1, 1), srid)) == expected


@pytest.mark.parametrize(
    ("crs", "message"),
    [
        (named("EPSG:999999"), 'not known.*"crs": null'),
        (named("foo"), "not known"),
        (link("data.crs"), "not known"),
        ({"type": "name"}, "not known"),
        ([], "not known"),
        (named("EPSG:4807"), "unit 'grad'.*EPSG:4326"),
        (named("EPSG:4978"), "Geocentric"),
        (named("EPSG:5703"), "Vertical"),
        (named("ESRI:104905"), "not on the Earth"),
    ],
)
def test_other_systems_are_refused_unless_overruled(crs, message):
    with pytest.raises(rf.InputError, match=message):
        rf.Polygon(BOX | {"crs": crs})
    assert on_globe(BOX | {"crs": crs}, "great-circle")


def test_parts_must_share_their_coordinates():
    utm, other, degrees = (BOX | {"crs": named(f"EPSG:{x}")} for x in (32632, 32633, 4258))
    for pair in (utm, other), (utm, degrees), (utm, BOX):
        with pytest.raises(rf.InputError, match="different coordinate systems"):
            rf.Polygon(collection(*pair))
    assert on_globe(collection(degrees, BOX))


def test_only_a_named_system_needs_pyproj(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    stored = rf.Polygon(shapely.box(0, 0, 1, 1)).describe()["shape"]
    assert on_globe(BOX)
    assert not on_globe(stored)
    with pytest.raises(rf.InputError, match=r"pyproj.*rayfill\[maps\]"):
        rf.Polygon(BOX | {"crs": named("EPSG:4326")})


@pytest.mark.parametrize("east", [180, 180.00000000000006])
def test_rounding_may_pass_a_pole(east):
    cap = rf.Polygon(geojson(rectangle(-360 + east, -90.00000000000003, east, -80)))
    radius = rf.evaluate([[0, -90]], cap, test_points=4).covering_radius.item()
    assert radius == pytest.approx(haversine([[0, -90]], [[0, -80]]).item())
    with pytest.raises(rf.InputError, match=r"latitude 90\.001"):
        rf.Polygon(geojson(rectangle(0, -90.001, 1, -80)))
