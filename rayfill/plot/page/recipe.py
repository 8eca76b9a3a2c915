"""The Python call that makes a result again, from its stored request."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from rayfill.domains.spaces.distributions import CUSTOM
from rayfill.io.migration import stored_call
from rayfill.io.request import is_fingerprint
from rayfill.io.study_results import run_labels
from rayfill.methods.names import METHODS, settings_of

_LONGEST = 20_000  # characters of a domain that is written out
_WIDTH = 88
_FACTORS = {"log": "Log", "integer": "Integer", "categorical": "Category", "ordered": "Ordered"}
_MEASURES = ("alpha", "certify", "tolerance", "budget", "seed", "q", "beta", "radii", "sizes")
_REFINING = ("n_min", "effort", "seed")
_SHAPES = ("Cube", "Box", "Ball", "Annulus", "Simplex", "Polytope", "Polygon")


class _Code(str):
    """Source that this module wrote. Any other string is quoted."""


def _source(value: Any) -> str:
    if isinstance(value, _Code):
        return value
    if isinstance(value, float) and not math.isfinite(value):
        return f"float({str(value)!r})"
    if isinstance(value, list):
        return f"[{', '.join(map(_source, value))}]"
    if isinstance(value, dict):
        items = [f"{_source(key)}: {_source(item)}" for key, item in value.items()]
        return _enclosed("{", items, "}")
    return repr(value)


def _enclosed(start: str, items: list[str], end: str) -> str:
    line = f"{start}{', '.join(items)}{end}"
    if len(line) <= _WIDTH - 12 and "\n" not in line:
        return line
    body = "".join(f"\n{item}," for item in items).replace("\n", "\n    ")
    return f"{start}{body}\n{end}"


def _call(function: str, /, *values: Any, **named: Any) -> _Code:
    items = [*map(_source, values), *(f"{key}={_source(value)}" for key, value in named.items())]
    return _Code(_enclosed(f"{function}(", items, ")"))


@dataclass
class Recipe:
    """`code` runs once the names in `needs` are set. They stand for what no result holds."""

    code: str = ""
    needs: dict[str, str] = field(default_factory=dict)

    def need(self, name: str, meaning: str) -> _Code:
        self.needs[name] = meaning
        return _Code(name)


def recipe(result: xr.Dataset) -> Recipe | None:
    """None for points that rayfill did not make, or a selection from those that it did."""
    made, stored, lines = Recipe(), stored_call(result.attrs), []
    described = stored.settings.get("domain", {})
    if result.attrs["kind"] == "study":
        study = made.need("study", "the study's file, or its dict")
        call = f"{_call('rf.sweep', study, store=None)}.{_call('sel', run_labels(result))}"
    elif not stored.request or (call := _main_call(made, result, stored.request)) is None:
        return None
    elif (place := _domain(made, described)) != "domain":
        lines.append(f"domain = {place}")
    laws = {factor["type"] for factor in described.get("factors", ())}
    imports = [
        "import rayfill as rf",
        *(["from scipy import stats"] if "distribution" in laws else []),
    ]
    made.code = "\n".join([*imports, "", *lines, f"result = {call}"])
    return made


def _main_call(made: Recipe, result: xr.Dataset, request: Mapping[str, Any]) -> Any:
    kind, place = result.attrs["kind"], _Code("domain")
    if kind == "quality report":
        options = _arguments(made, request, *_MEASURES, "test_points")
        return _call("rf.evaluate", made.need("runs", "the runs"), place, **options)
    if kind == "refined design":
        start = made.need("start", "the design before refining")
        return _call("rf.refine", start, place, **_arguments(made, request, *_REFINING))
    # A result may have been stopped early, or cut to a prefix, so its own size counts.
    given = int(result["given"].sum()) if "given" in result else 0
    if kind not in ("design", "exploration") or not (count := result.sizes["n"] - given):
        return None
    options = _arguments(made, request, "seed")
    if given:
        results = ", with their results" if "response" in result else ""
        options["initial"] = made.need("initial", f"the {given:,} earlier runs{results}")
    if kind == "exploration":
        simulator = made.need("simulator", "the function that makes a run")
        if "method" in stored_call(result.attrs).settings:
            options["method"] = _method(made, request["method"])
        return _call("rf.explore", simulator, place, count, batch=request["batch"], **options)
    if "response" in result:
        options["response"] = result["output"].values.reshape(-1).tolist()
    options["method"] = _method(made, request["method"])
    options |= _arguments(made, request, "candidates", "quadrature")
    if request["spread"] not in (None, 1):
        options["spread"] = request["spread"]
    return _call("rf.design", place, count, **options)


def _arguments(made: Recipe, request: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """Those that the request holds. Of an array it holds only the hash."""
    arguments = {name: request[name] for name in names if request.get(name) is not None}
    for name, value in arguments.items():
        if is_fingerprint(value):
            arguments[name] = made.need(name, f"the {name} argument that was given, or None")
    return arguments


def _method(made: Recipe, method: Mapping[str, Any]) -> _Code:
    if (known := METHODS.get(method["name"])) is None:
        return made.need("method", f"the method {method['name']}")
    fields = {key: method[key] for key in settings_of(known) if key in method}
    return _call(f"rf.{known.__name__}", **fields)


def _domain(made: Recipe, description: dict[str, Any]) -> _Code:
    kind, arguments = description["type"], {k: v for k, v in description.items() if k != "type"}
    if kind == "Table":
        return _table(made, description)
    if kind == "Region":
        contains = made.need("contains", "the function that says which settings are allowed")
        return _call("rf.Region", contains, arguments["lower"], arguments["upper"])
    if kind == "Polygon" and len(str(arguments["shape"])) > _LONGEST // 20:
        arguments["shape"] = made.need("shape", "the outline, or its GeoJSON file")
    code = _Code()
    if kind == "Space":
        factors = {factor["name"]: _factor(made, factor) for factor in arguments["factors"]}
        code = _call("rf.Space", factors, *filter(None, [arguments["constraints"]]))
    elif kind in _SHAPES:
        code = _call(f"rf.{kind}", **arguments)
    return code if 0 < len(code) <= _LONGEST else made.need("domain", f"the same {kind}")


def _table(made: Recipe, description: dict[str, Any]) -> _Code:
    rows = made.need("rows", "the table, or its file, to be read with the same options")
    options: dict[str, Any] = {
        key: description[key] for key in ("columns", "distance", "weights") if key in description
    }
    if not description["scale"]:
        options["scale"] = False
    if options.get("distance") == "function":
        options["distance"] = made.need("distance", "the function that measures distance")
    for name in "columns", "weights":
        if len(options.get(name, ())) > 200:
            options[name] = made.need(name, f"the {name} that were given, or None")
    for name in "eligible", "groups":
        if name in description:
            options[name] = made.need(name, f"the {name} argument that was given")
    return _call("rf.Table", rows, **options)


def _factor(made: Recipe, factor: dict[str, Any]) -> _Code:
    own = {key: value for key, value in factor.items() if key not in ("name", "type", "when")}
    if factor["type"] == "continuous":
        code = _Code(f"({own['low']!r}, {own['high']!r})")
    elif factor["type"] in _FACTORS:
        code = _call(f"rf.{_FACTORS[factor['type']]}", *own.values())
    elif (law := own.pop("distribution")) != CUSTOM and all(map(str.isidentifier, [law, *own])):
        code = _call(f"stats.{law}", **own)
    else:
        laws = made.need("distributions", "a dict of the author's own distributions, by factor")
        code = _Code(f"{laws}[{factor['name']!r}]")
    when = factor.get("when", [])
    for condition in reversed([when] if isinstance(when, str) else when):
        code = _call("rf.When", condition, code)
    return code
