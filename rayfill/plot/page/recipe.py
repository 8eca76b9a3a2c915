"""The Python call that makes a result again, from its stored request."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from rayfill.api.findings import Findings
from rayfill.api.results import to_frame
from rayfill.domains.spaces.distributions import CUSTOM
from rayfill.io.locations import is_stored
from rayfill.io.migration import stored_call
from rayfill.io.request import is_fingerprint
from rayfill.io.study_results import run_labels
from rayfill.methods.names import METHODS, settings_of
from rayfill.readers.input_file import STANDARD_INPUT
from rayfill.readers.time_format import standard_format, written

_LONGEST = 20_000  # characters of a domain that is written out
_MOST_VALUES = 5_000  # of runs that are written out
_WIDTH = 88
_ON = ("scale", "header")  # options of a table for which False is not the default
_FACTORS = {"log": "Log", "integer": "Integer", "categorical": "Category", "ordered": "Ordered"}
_MEASURES = ("alpha", "certify", "tolerance", "budget", "seed", "q", "beta", "radii", "sizes")
_REFINING = ("n_min", "effort", "seed")
_SHAPES = ("Cube", "Box", "Ball", "Annulus", "Simplex", "Polytope", "Polygon")


class _Code(str):
    """Source that this module wrote. Any other string is quoted."""


def _source(value: Any) -> str:
    if isinstance(value, _Code):
        return value
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return f"float({str(value)!r})"
    if isinstance(value, list):
        return f"[{', '.join(map(_source, value))}]"
    if hasattr(value, "items"):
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


@dataclass(frozen=True)
class Origin:
    """What the command line knows of a call, and no result holds."""

    command: str | None = None
    notes: tuple[str, ...] = ()  # on running it
    files: Mapping[str, str] = field(default_factory=dict)  # by the argument that each was for
    reading: Mapping[str, Any] = field(default_factory=dict)  # the options that were given
    implied_domain: bool = False
    program: Mapping[str, Any] = field(default_factory=dict)  # the arguments of a `Command`
    running: Mapping[str, Any] = field(default_factory=dict)  # those of `explore` that no store has


@dataclass
class Recipe:
    """`code` runs once the names in `needs` are set. They stand for what no page can hold."""

    found: Findings
    origin: Origin
    lines: list[str] = field(default_factory=list)
    imports: set[str] = field(default_factory=set)
    needs: dict[str, str] = field(default_factory=dict)

    @property
    def code(self) -> str:
        libraries = sorted(self.imports, reverse=True)
        return "\n".join([*libraries, "import rayfill as rf", "", *self.lines])

    def need(self, name: str, meaning: str) -> _Code:
        self.needs[name] = meaning
        return _Code(name)

    def let(self, name: str, value: Any) -> _Code:
        if (source := _source(value)) != name:
            self.lines.append(f"{name} = {source}")
        return _Code(name)


def recipe(found: Findings, origin: Origin) -> Recipe | None:
    """None for points that no one call made, or a selection from those that it did."""
    made, result = Recipe(found, origin), found.result
    kind, stored = result.attrs["kind"], stored_call(result.attrs)
    request = stored.request
    has_call = "n" in request or (stored.migrated and bool(request))  # a `Campaign` has many
    if found.evaluated and found.coverage is not None:
        _evaluate(made, found.coverage.quality)
    elif kind == "study":
        study = _call("rf.sweep", made.need("study", "the study's file, or its dict"), store=None)
        made.let("result", _Code(f"{study}.{_call('sel', run_labels(result))}"))
    elif kind == "model":
        _fit(made, request)
    elif kind == "refined design":
        _refine(made, request)
    # A result may have been stopped early, or cut to a prefix, so its own size counts.
    elif kind in ("design", "exploration") and has_call and found.given < found.size:
        build = _design if kind == "design" else _explore
        made.let("result", build(made, request, _own_domain(made), found.size - found.given))
    return made if made.lines else None


def _evaluate(made: Recipe, quality: xr.Dataset) -> None:
    request, place = stored_call(quality.attrs).request, made.let("domain", _domain(made))
    runs = _runs(made, "runs", made.found.size, [])
    options = _arguments(made, request, *_MEASURES, "test_points")
    made.let("result", _call("rf.evaluate", runs, place, **options))


def _fit(made: Recipe, request: Mapping[str, Any]) -> None:
    # No space can be given dates, so one that has some was implied by the runs.
    is_implied = made.origin.implied_domain or (made.found.time_formats and not made.found.of_table)
    place = None if is_implied else _own_domain(made)
    names = list(request["response"])
    runs = _runs(made, "runs", made.found.size, names)
    made.let("model", _call("rf.fit", runs, place, names, seed=request["seed"]))


def _refine(made: Recipe, request: Mapping[str, Any]) -> None:
    place = _own_domain(made)
    if "design" in request:
        count = request["points"]["rows"] - made.found.given
        start = made.let("start", _design(made, request["design"], place, count))
    else:
        start = made.need("start", "the design before refining")
    made.let("result", _call("rf.refine", start, place, **_arguments(made, request, *_REFINING)))


def _design(made: Recipe, request: Mapping[str, Any], place: _Code, count: int) -> _Code:
    options, names = _arguments(made, request, "seed"), _outputs(made.found.result)
    if made.found.given:
        options["initial"] = _runs(made, "initial", made.found.given, names)
    if names:
        options["response"] = names
    options["method"] = _method(made, request["method"])
    options |= _arguments(made, request, "candidates", "quadrature", "block", "fixed")
    domain = made.found.domain
    if (
        made.found.of_table
        and domain
        and domain.size
        and isinstance(options.get("candidates"), int)
    ):
        options["candidates"] = min(options["candidates"], domain.size)  # which means all
    if request["spread"] not in (None, 1):
        options["spread"] = request["spread"]
    return _call("rf.design", place, count, **options)


def _explore(made: Recipe, request: Mapping[str, Any], place: _Code, count: int) -> _Code:
    if made.origin.program:
        simulator = made.let("simulator", _call("rf.Command", **made.origin.program))
    else:
        simulator = made.need("simulator", "the function or Command that makes a run")
    options, found = _arguments(made, request, "seed"), made.found
    settings = stored_call(found.result.attrs).settings
    # Results that came with the earlier runs chose the first batch; those simulated did not.
    if found.given and settings.get("results") is None:
        options["initial"] = _runs(made, "initial", found.given, [])
    elif found.given and found.brought_all_results:
        options["initial"] = _runs(made, "initial", found.given, _outputs(found.result))
    elif found.given:
        options["initial"] = made.need("initial", "the earlier runs, with the results they had")
    options |= made.origin.running
    if request.get("asynchronous"):
        made.lines.append(
            "# The runs depend on the order in which they finish, so they may differ."
        )
        options["asynchronous"] = True
    if "method" in settings:
        options["method"] = _method(made, request["method"])
    return _call("rf.explore", simulator, place, count, batch=request["batch"], **options)


def _outputs(result: xr.Dataset) -> list[str]:
    return result["output"].values.tolist() if "response" in result else []


def _runs(made: Recipe, name: str, count: int, outputs: list[str]) -> _Code:
    """The first runs and their results: by their file if Python reads it alike, or written out."""
    result, origin = made.found.result.isel(n=slice(count)), made.origin
    if name in origin.files and not origin.reading:
        return made.let(name, origin.files[name])
    meaning = f"the first {count:,} runs{', with their results' if outputs else ''}"
    too_many = "points" not in result or result["points"].size > _MOST_VALUES
    if too_many or not set(outputs) <= set(_outputs(result)):
        return _points(made, name, meaning)
    unwanted = [output for output in _outputs(result) if output not in outputs]
    frame = to_frame(result).drop(columns=unwanted).astype(object)
    frame = frame.where(frame.notna(), None)
    for factor, layout in made.found.time_formats.items():
        if factor in frame and "%f" not in layout:
            frame[factor] = [written(days, standard_format(layout)) for days in frame[factor]]
    if "failure" in result:
        failed = frame[outputs].isna() & (result["failure"].values != "")[:, None]
        frame[outputs] = frame[outputs].mask(failed, "failed")
    made.imports.add("import pandas as pd")
    return made.let(name, _call("pd.DataFrame", frame.to_dict("list")))


def _points(made: Recipe, name: str, meaning: str) -> _Code:
    """Points that the page does not hold. Only a `Table` takes options for reading a file."""
    files, reading = made.origin.files, made.origin.reading
    if name not in files:
        return made.need(name, meaning)
    is_plain = not reading or is_stored(files[name])
    return made.let(name, files[name] if is_plain else _call("rf.Table", files[name], **reading))


def _arguments(made: Recipe, request: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """Those that the request holds. Of an array it holds only the hash."""
    arguments = {name: request[name] for name in names if request.get(name) not in (None, [])}
    for name, value in arguments.items():
        if is_fingerprint(value):
            arguments[name] = _points(made, name, f"the {name} argument that was given, or None")
    return arguments


def _method(made: Recipe, method: Mapping[str, Any]) -> _Code:
    if (known := METHODS.get(method["name"])) is None:
        return made.need("method", f"the method {method['name']}")
    fields = {key: method[key] for key in settings_of(known) if key in method}
    return _call(f"rf.{known.__name__}", **fields)


def _own_domain(made: Recipe) -> _Code:
    """The one that the runs were made for. The page may have measured them in another."""
    if made.found.in_own_domain:
        return made.let("domain", _domain(made))
    return made.need("domain", "the domain that the runs were chosen for")


def _domain(made: Recipe) -> _Code:
    description = made.found.description
    kind, arguments = description["type"], {k: v for k, v in description.items() if k != "type"}
    path = made.origin.files.get("space")
    if kind == "Table":
        return _table(made, description)
    if kind == "Region":
        contains = made.need("contains", "the function that says which settings are allowed")
        return _call("rf.Region", contains, arguments["lower"], arguments["upper"])
    if kind == "Polygon" and len(str(arguments["shape"])) > _LONGEST // 20:
        arguments["shape"] = path or made.need("shape", "the outline, or its GeoJSON file")
    code = _Code()
    if kind == "Space":
        factors = {factor["name"]: _factor(made, factor) for factor in arguments["factors"]}
        code = _call("rf.Space", factors, *filter(None, [arguments["constraints"]]))
    elif kind in _SHAPES:
        code = _call(f"rf.{kind}", **arguments)
    if 0 < len(code) <= _LONGEST:
        return code
    return _Code(repr(path)) if path else made.need("domain", f"the same {kind}")


def _table(made: Recipe, description: dict[str, Any]) -> _Code:
    """From the table's own arguments where they are at hand, and else from its description."""
    said = made.found.table_arguments
    options: dict[str, Any] = {
        key: description[key] for key in ("columns", "distance", "weights") if key in description
    }
    if description["scale"] is not True:
        options["scale"] = description["scale"]
    options |= said or {}
    if (rows := options.pop("rows", None)) in (None, STANDARD_INPUT):
        how = "" if said else ", to be read with the same options"
        rows = made.need("rows", f"the table, or its file{how}")
    options = {k: x for k, x in options.items() if x is not None and (x is not False or k in _ON)}
    if options.get("distance") == "function":
        options["distance"] = made.need("distance", "the function that measures distance")
    for name in "columns", "weights":
        if len(options.get(name, ())) > _MOST_VALUES:
            options[name] = made.need(name, f"the {name} that were given, or None")
    for name in "eligible", "groups":
        if name in description and name not in options:
            options[name] = made.need(name, f"the {name} argument that was given")
    return _call("rf.Table", rows, **options)


def _factor(made: Recipe, factor: dict[str, Any]) -> _Code:
    own = {key: value for key, value in factor.items() if key not in ("name", "type", "when")}
    if factor["type"] == "continuous":
        code = _Code(f"({own['low']!r}, {own['high']!r})")
    elif factor["type"] in _FACTORS:
        values = [own.pop(key) for key in ("low", "high", "levels") if key in own]
        code = _call(f"rf.{_FACTORS[factor['type']]}", *values, **own)
    elif (law := own.pop("distribution")) != CUSTOM and all(map(str.isidentifier, [law, *own])):
        made.imports.add("from scipy import stats")
        code = _call(f"stats.{law}", **own)
    else:
        laws = made.need("distributions", "a dict of the author's own distributions, by factor")
        code = _Code(f"{laws}[{factor['name']!r}]")
    when = factor.get("when", [])
    for condition in reversed([when] if isinstance(when, str) else when):
        code = _call("rf.When", condition, code)
    return code
