"""The Python call that makes a result again, from its stored settings."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from rayfill.api.job import prepare
from rayfill.domains.base import Domain
from rayfill.domains.spaces.distributions import CUSTOM
from rayfill.io.study_results import run_labels
from rayfill.methods.names import METHODS, settings_of

_LONGEST = 20_000  # characters of a domain that is written out
_WIDTH = 88
_FACTORS = {"log": "Log", "integer": "Integer", "categorical": "Category", "ordered": "Ordered"}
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


def recipe(result: xr.Dataset, domain: Domain | None) -> Recipe | None:
    """None for points that rayfill did not make, or a selection from those that it did."""
    made, settings, kind = Recipe(), json.loads(result.attrs["settings"]), result.attrs["kind"]
    lines = []
    if kind == "study":
        study = made.need("study", "the study's file, or its dict")
        call = f"{_call('rf.sweep', study, store=None)}.{_call('sel', run_labels(result))}"
    elif (call := _main_call(made, result, settings, domain)) is None:
        return None
    elif (place := _domain(made, settings["domain"])) != "domain":
        lines.append(f"domain = {place}")
    laws = {factor["type"] for factor in settings.get("domain", {}).get("factors", ())}
    imports = [
        "import rayfill as rf",
        *(["from scipy import stats"] if "distribution" in laws else []),
    ]
    made.code = "\n".join([*imports, "", *lines, f"result = {call}"])
    return made


def _main_call(
    made: Recipe, result: xr.Dataset, settings: dict[str, Any], domain: Domain | None
) -> Any:
    kind, place = result.attrs["kind"], _Code("domain")
    given = int(result["given"].sum()) if "given" in result else 0
    if kind == "quality report":
        return _call(
            "rf.evaluate", made.need("runs", "the runs"), place, **_measures(made, settings)
        )
    if kind == "refined design":
        options = {k: v for k, v in settings.items() if k not in ("domain", "points", "given")}
        return _call(
            "rf.refine", made.need("start", "the design before refining"), place, **options
        )
    if kind != "exploration" and (kind != "design" or "method" not in settings):
        return None
    count, options = result.sizes["n"] - given, {"seed": settings["seed"]}
    if not count:  # it was cut short within the earlier runs
        return None
    if given:
        results = ", with their results" if "response" in result else ""
        options["initial"] = made.need("initial", f"the {given:,} earlier runs{results}")
    if kind == "exploration":
        simulator = made.need("simulator", "the function that makes a run")
        return _call("rf.explore", simulator, place, count, batch=settings["batch"], **options)
    if "response" in result:
        options["response"] = result["output"].values.reshape(-1).tolist()
    method = dict(settings["method"])
    if (known := METHODS.get(method.pop("name"))) is None:
        options["method"] = made.need("method", f"the method {settings['method']['name']}")
    else:
        method = {key: method[key] for key in settings_of(known) if key in method}
        options["method"] = _call(f"rf.{known.__name__}", **method)
    for name in "candidates", "quadrature":
        if (points := settings[name]) is not None and "count" in points:
            options[name] = points["count"]
            if name == "candidates" and points["spread"] != 1:
                options["spread"] = points["spread"]
    if known is not None and domain is not None and domain.size is not None:
        counts = _finite_counts(result, settings, domain, known(**method), given)
        options |= {name: value for name, value in counts.items() if value is not None}
        settings = settings | dict.fromkeys(counts)
    for name in "candidates", "quadrature":
        if settings[name] is not None and name not in options:
            options[name] = made.need(name, f"the {name} argument that was given, or None")
    return _call("rf.design", place, count, **options)


def _finite_counts(
    result: xr.Dataset, settings: dict[str, Any], domain: Domain, method: Any, given: int
) -> dict[str, int | None]:
    """A finite domain's sets are stored as fingerprints. Find counts that give them, or None."""
    initial, found = result.isel(n=slice(given)) if given else None, dict[str, int | None]()
    if settings["domain"] != json.loads(json.dumps(domain.describe())):
        return found
    names = [name for name in ("candidates", "quadrature") if "rows" in (settings[name] or {})]
    counts = [dict.fromkeys(names), {name: settings[name]["rows"] for name in names}]
    for tried in counts:
        tried = tried | found
        sets = tried.get("candidates"), tried.get("quadrature")
        job = prepare(
            domain, result.sizes["n"] - given, method, *sets, initial, settings["seed"], None
        )
        found |= {name: tried[name] for name in names if job.settings()[name] == settings[name]}
        if len(found) == len(names):
            break
    return found


def _measures(made: Recipe, settings: dict[str, Any]) -> dict[str, Any]:
    names = ("alpha", "certify", "tolerance", "budget", "seed", "q", "beta", "radii", "sizes")
    options = {name: settings[name] for name in names if settings.get(name) is not None}
    tests = settings["test_points"]
    if "count" in tests:
        options["test_points"] = tests["count"]
    else:
        options["test_points"] = made.need("test_points", "the test points given, or None")
    return options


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
