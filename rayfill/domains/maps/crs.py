"""Whether a coordinate reference system (CRS) is geographic, according to PROJ's register.

Only the register that pyproj ships is read. Nothing is transformed, so no grid is downloaded, and
a link in a file is never followed.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

from rayfill.errors import InputError
from rayfill.silence import ignored_warnings

PLANE = "plane"  # the CRS name under which a store keeps plane coordinates
_EARTH_AXIS = 6.378e6  # metres. Every ellipsoid of the Earth is within 1% of this.
_KEYS = ("name", "code", "urn", "href", "latestWkid", "wkid", "wkt")
_CODE_IN_LINK = re.compile(r"(?:/ref/(\w+)/|epsg\.io/|epsg\.xml#)(\d+)", re.IGNORECASE)
_WAY_OUT = (
    'Correct it. Or, for longitudes and latitudes in degrees, use distance="great-circle" or '
    'remove the CRS from the GeoJSON; for plane coordinates, set "crs": null (SRID 0 in shapely).'
)


def look_up(given: object) -> Any:
    """The horizontal part of a CRS, as a `pyproj.CRS`. None stands for an unspecified plane."""
    definition = _definition(given)
    if definition is None or (isinstance(definition, str) and definition == PLANE):
        return None
    if (crs := _registered(definition)) is None:
        raise InputError(f"The coordinate system {given!r:.200} is not known. {_WAY_OUT}")
    while crs.is_compound or crs.is_bound:
        crs = crs.sub_crs_list[0] if crs.is_compound else crs.source_crs
    return crs.to_2d()


def is_geographic(crs: Any) -> bool:
    """True for degrees on the Earth, and False for a plane. Any other system is refused."""
    if crs is None or crs.is_projected or crs.is_engineering:
        return False
    where = f"The coordinate system {crs.name!r:.100}"
    if not crs.is_geographic:
        raise InputError(
            f"{where} is a {crs.type_name}, which has no map coordinates. Convert the shape to "
            "EPSG:4326 or to a projection."
        )
    axis = crs.axis_info[0]
    if not math.isclose(axis.unit_conversion_factor, math.radians(1), rel_tol=1e-6):
        raise InputError(
            f"{where} has the unit {axis.unit_name!r:.40}, but longitudes and latitudes must be in "
            "degrees. Convert the shape to EPSG:4326, for example with GeoPandas' to_crs."
        )
    if not math.isclose(crs.ellipsoid.semi_major_metre, _EARTH_AXIS, rel_tol=0.01):
        raise InputError(f"{where} is not on the Earth. Convert the shape to a projection.")
    return True


def _definition(given: object) -> object:
    """What pyproj takes, from any form of GeoJSON's "crs" member. Other values pass unchanged."""
    if isinstance(given, Mapping) and not {"$schema", "proj", "init"} & given.keys():
        properties = given.get("properties", given)
        found = [key for key in _KEYS if isinstance(properties, Mapping) and key in properties]
        if found and isinstance(value := properties[found[0]], str | int | float):
            authority = str(given.get("type", "EPSG"))
            is_coded = found == ["code"] and ":" not in str(value) and authority != "name"
            given = f"{authority}:{_text(value)}" if is_coded else value
    if not isinstance(given, str | int | float):
        return given
    text = _text(given)
    if text.startswith("http") and (link := _CODE_IN_LINK.search(text)):
        return f"{link[1] or 'EPSG'}:{link[2]}"
    # Common spellings that PROJ does not take: "CRS84", "EPSG 4326" and "EPSG::4326".
    text = re.sub(r"(?i)^(?:urn:ogc:def:crs:)?(?:OGC:[\d.:]*)?CRS:?(\d\d)$", r"OGC:CRS\1", text)
    return re.sub(r"(?i)^EPSG\W*(\d+)$", r"EPSG:\1", text)


def _text(value: str | float) -> str:
    return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value).strip()


def _registered(definition: object) -> Any:
    """The `pyproj.CRS`, or None if the register does not have it."""
    try:
        import pyproj
    except ImportError:
        raise InputError(
            "A shape that names its coordinate system needs pyproj: pip install 'rayfill[maps]'."
        ) from None
    is_code = isinstance(definition, str) and definition.isdecimal()
    for attempt in (f"EPSG:{definition}", f"ESRI:{definition}") if is_code else (definition,):
        try:
            with ignored_warnings():  # about outdated syntax
                crs = pyproj.CRS.from_user_input(attempt)
        except (pyproj.exceptions.CRSError, ValueError, TypeError, AttributeError, RecursionError):
            continue
        # PROJ matches a bare name loosely: it takes "foo" for "Amersfoort".
        is_bare_name = isinstance(attempt, str) and not re.search(r"[:=\[]", attempt)
        if not is_bare_name or _letters(str(attempt)) == _letters(crs.name):
            return crs
    return None


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
