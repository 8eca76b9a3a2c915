"""Domains from plain data: space files, domains in study files, and `Domain.describe`."""

import inspect
import os
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any, ClassVar

import pydantic

from rayfill import checks
from rayfill.domains.ball import Annulus, Ball
from rayfill.domains.base import Domain
from rayfill.domains.box import Box, Cube
from rayfill.domains.maps.polygon import Polygon
from rayfill.domains.polyhedra.polytope import Polytope
from rayfill.domains.simplex import Simplex
from rayfill.domains.spaces.space import Space
from rayfill.errors import BAD_INPUT, InputError, InputTypeError
from rayfill.io.factor_entries import check_not_constraints, read_factor
from rayfill.io.toml_file import Section, read_toml, validated

_SHAPES: dict[str, Callable[..., Domain]] = {
    shape.__name__.lower(): shape
    for shape in (Cube, Box, Ball, Annulus, Simplex, Polytope, Polygon)
}


class _SpaceSection(Section):
    instead: ClassVar = dict.fromkeys(("parameters", "params", "variables"), "factors")

    type: str = "space"
    constraints: Any = None
    factors: Any


def is_map(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith((".geojson", ".json"))


def read_space(path: str | os.PathLike[str]) -> Domain:
    """The space that a TOML file describes, or the polygon in a GeoJSON file."""
    if is_map(path):
        return Polygon(path)
    if os.fspath(path).lower().endswith((".shp", ".kml", ".kmz", ".gpkg")):
        raise InputError(f"{os.fspath(path)} is a map, but not GeoJSON; export it as .geojson.")
    data = read_toml(path)
    try:
        return _space(data)
    except BAD_INPUT as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def domain_from(mapping: Mapping[str, Any]) -> Domain:
    """The domain with this `type` and these arguments. Without a type, a space."""
    if not isinstance(mapping, Mapping):
        raise InputTypeError(
            f'domain={mapping!r}, but it must be a table such as {{type = "cube", d = 3}}.'
        )
    given = mapping.get("type", "space")
    kind = str(given).strip().casefold()
    if kind == "space":
        return _space(mapping)
    if kind in ("region", "table"):
        raise InputError(
            f"A {kind.title()} cannot be rebuilt from its description, which does not hold its "
            f"{'function' if kind == 'region' else 'rows'}. Pass the domain itself"
            f"{' (--table)' if kind == 'table' else ''}."
        )
    if kind not in _SHAPES:
        raise InputError(
            f"Unknown domain type {given!r}; {checks.suggestion(kind, [*_SHAPES, 'space'])}"
        )
    # The constructors check the values, so only the keys are checked here.
    fields: dict[str, Any] = {
        name: (Any, ... if parameter.default is parameter.empty else parameter.default)
        for name, parameter in inspect.signature(_SHAPES[kind]).parameters.items()
    }
    model = pydantic.create_model(kind, __base__=Section, type=(Any, ...), **fields)
    section = validated(model, mapping, f"The {kind}")
    return _SHAPES[kind](**{name: getattr(section, name) for name in fields})


def _space(data: Mapping[str, Any]) -> Space:
    if (kind := str(data.get("type")).strip().casefold()) in _SHAPES:
        raise InputError(f"A space file lists factors; give a {kind} in Python or in a study file.")
    keys = [str(key).casefold() for key in data]
    if not any(get_close_matches(key, ["factors", *_SpaceSection.instead]) for key in keys):
        raise InputError(
            "A space needs a [factors] heading, with one line below it for each factor, such "
            'as T = [300, 400]. A shape, where one is allowed, needs a type, such as "ball".'
        )
    section = validated(_SpaceSection, data, "The space")
    if section.type.strip().casefold() != "space":
        raise InputError(f'type={section.type!r}, but a file with factors has the type "space".')
    scales: dict[str, object] = {}
    for name, given in _named(section.factors):
        if name in scales:
            raise InputError(f"The factor {name!r} is listed twice, but names must differ.")
        scales[name] = read_factor(name, given)
    return Space(scales, section.constraints)


def _named(factors: object) -> list[tuple[str, object]]:
    """Names and definitions, from a table or from a list of tables that each have a name."""
    if isinstance(factors, Mapping):
        for name, given in factors.items():
            check_not_constraints(name, given)
        return list(factors.items())
    if not isinstance(factors, list) or not all(
        isinstance(factor, Mapping) and isinstance(factor.get("name"), str) for factor in factors
    ):
        raise InputError(
            "factors must be a [factors] table, or [[factors]] tables that each have a name."
        )
    return [(f["name"], {key: f[key] for key in f if key != "name"}) for f in factors]
