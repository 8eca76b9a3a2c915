"""Ordered space-filling designs with a proved covering radius."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from rayfill.version import __version__ as __version__

if _TYPE_CHECKING:
    from rayfill.api.design import design as design
    from rayfill.api.design import plan as plan
    from rayfill.api.evaluate import evaluate as evaluate
    from rayfill.api.refine import refine as refine
    from rayfill.api.results import to_frame as to_frame
    from rayfill.domains.ball import Annulus as Annulus
    from rayfill.domains.ball import Ball as Ball
    from rayfill.domains.box import Box as Box
    from rayfill.domains.box import Cube as Cube
    from rayfill.domains.polyhedra.polytope import Polytope as Polytope
    from rayfill.domains.region import Region as Region
    from rayfill.domains.simplex import Simplex as Simplex
    from rayfill.domains.spaces.scales import Integer as Integer
    from rayfill.domains.spaces.scales import Log as Log
    from rayfill.domains.spaces.space import Space as Space
    from rayfill.engines.local import Local as Local
    from rayfill.engines.ray import Ray as Ray
    from rayfill.errors import InputError as InputError
    from rayfill.errors import InputTypeError as InputTypeError
    from rayfill.io.store import load as load
    from rayfill.methods.coffee_house import CoffeeHouse as CoffeeHouse
    from rayfill.methods.greedy.covering import Covering as Covering
    from rayfill.methods.greedy.relaxed import Relaxed as Relaxed
    from rayfill.methods.greedy.relaxed import VertexDirection as VertexDirection
    from rayfill.methods.sequences import Halton as Halton
    from rayfill.methods.sequences import Sobol as Sobol
    from rayfill.sweeps.best import best as best
    from rayfill.sweeps.sweep import sweep as sweep
    from rayfill.tables.table import Table as Table

# Names are imported on first use, so that `rayfill --help` does not wait for Numba.
_HOMES = {
    "design": "api.design",
    "plan": "api.design",
    "evaluate": "api.evaluate",
    "refine": "api.refine",
    "sweep": "sweeps.sweep",
    "best": "sweeps.best",
    "to_frame": "api.results",
    "load": "io.store",
    "Cube": "domains.box",
    "Box": "domains.box",
    "Ball": "domains.ball",
    "Annulus": "domains.ball",
    "Simplex": "domains.simplex",
    "Polytope": "domains.polyhedra.polytope",
    "Region": "domains.region",
    "Space": "domains.spaces.space",
    "Log": "domains.spaces.scales",
    "Integer": "domains.spaces.scales",
    "Table": "tables.table",
    "Covering": "methods.greedy.covering",
    "CoffeeHouse": "methods.coffee_house",
    "VertexDirection": "methods.greedy.relaxed",
    "Relaxed": "methods.greedy.relaxed",
    "Sobol": "methods.sequences",
    "Halton": "methods.sequences",
    "Local": "engines.local",
    "Ray": "engines.ray",
    "InputError": "errors",
    "InputTypeError": "errors",
}
__all__ = [*_HOMES, "plot"]


def __getattr__(name: str) -> object:
    if name == "plot":
        return _import_module("rayfill.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'rayfill' has no attribute {name!r}")
    return getattr(_import_module(f"rayfill.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
