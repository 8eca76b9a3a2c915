"""Studies, from TOML or a mapping: every setting's values, and which settings are dimensions."""

import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from numbers import Number, Real
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from rayfill import checks
from rayfill.api.inputs import read_in
from rayfill.api.table import Table
from rayfill.domains.base import Domain
from rayfill.domains.box import Cube
from rayfill.domains.maps.polygon import Polygon
from rayfill.errors import BAD_INPUT, InputError, InputTypeError
from rayfill.io.request import Stored
from rayfill.io.space_file import domain_from, is_map, read_space
from rayfill.io.toml_file import read_toml
from rayfill.methods.base import Method
from rayfill.methods.names import METHODS, SETTING_NAMES, STUDY_KEYS, method_type, settings_of
from rayfill.readers.read_table import ReadOptions
from rayfill.sweeps.labels import coordinate, disambiguated, label_text

MAX_RUNS = 100_000

DOMAIN_KEYS = ("dim", "space", "domain", "table")
_SETTINGS = dict.fromkeys(name for kind in METHODS.values() for name in settings_of(kind))
# A study has no responses, which a threshold needs.
METHOD_KEYS = tuple(STUDY_KEYS.get(name, name) for name in _SETTINGS if name != "threshold")
# The name that `evaluate` has for each; its q, beta and seed are not the design's.
EVALUATE_KEYS = {key: key for key in ("test_points", "alpha", "certify", "tolerance", "budget")} | {
    "test_seed": "seed",
    "quantization_q": "q",
    "spacing_beta": "beta",
}
POINT_KEYS = ("candidates", "quadrature", "initial", "test_points")
# The point set that a method must read for the setting to apply to it.
_NEEDS = dict.fromkeys(("candidates", "spread", "first"), "candidates") | {
    "quadrature": "quadrature"
}
_PER_METHOD = (*METHOD_KEYS, *_NEEDS, "initial", "refine", "n_min", "effort")
_READ_KEYS = tuple(option.name for option in fields(ReadOptions))
_TABLE_KEYS = ("columns", "scale", "distance", "weights", "eligible", "groups", "packed")
_UNSWEPT = ("sizes", "radii", *_TABLE_KEYS, *_READ_KEYS)
_KEYS = (*DOMAIN_KEYS, "n", "method", *_PER_METHOD, "seed", *EVALUATE_KEYS, *_UNSWEPT)
_GUESSES = {"d": "dim", "dimension": "dim", "n_max": "n", "start": "first", "starts": "first"}
_RANGE = re.compile(r"\s*(\d{1,18})\s*\.\.\s*(\d{1,18})\s*")

Cell = tuple[int, ...]  # a position along each dimension


@dataclass(frozen=True, eq=False)
class Option:
    """One value of a setting. None stands for the default."""

    label: Any
    value: Any


Setup = tuple[Option, ...]  # the settings of a run, apart from its seed


@dataclass(frozen=True, eq=False)
class Entry:
    """One listed method, with the settings that are its own."""

    method: Method | str
    own: dict[str, Option]

    def takes(self, key: str) -> bool:
        kind = method_type(self.method) if isinstance(self.method, str) else self.method
        if key in METHOD_KEYS:
            return isinstance(kind, type) and SETTING_NAMES.get(key, key) in settings_of(kind)
        return key not in _NEEDS or _NEEDS[key] in kind.reads


@dataclass(frozen=True, eq=False)
class Study:
    """A grid of runs. Points are held as a mapping from each domain's number to its points."""

    options: dict[str, list[Option]]
    swept: tuple[str, ...]  # the keys that were lists, in the order given
    domain_key: str
    sizes: list[int] | None
    radii: list[float] | None
    spread: float | Literal["auto"] = 1.0  # the default when the study began
    stored: Mapping[Setup, Stored] = field(default_factory=dict)  # the requests of earlier runs

    @property
    def dims(self) -> tuple[str, ...]:
        """The result's `n` is the prefix size, so a list over n takes the paper's name."""
        return tuple("n_max" if key == "n" else key for key in self.swept)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.options[key]) for key in self.swept)

    def coords(self) -> dict[str, np.ndarray]:
        pairs = zip(self.dims, self.swept, strict=True)
        return {dim: coordinate([o.label for o in self.options[key]]) for dim, key in pairs}

    def chosen(self, cell: Cell) -> dict[str, Option]:
        """The settings of one run, less those that its method lacks."""
        at = dict(zip(self.swept, cell, strict=True))
        chosen = {key: options[at.get(key, 0)] for key, options in self.options.items()}
        entry = chosen["method"].value
        return {key: option for key, option in chosen.items() if entry.takes(key)} | entry.own

    def setup(self, cell: Cell) -> Setup:
        return tuple(option for key, option in self.chosen(cell).items() if key != "seed")

    def setups(self) -> dict[Setup, str]:
        """Each setup with its name, which is that of its first run without the seed."""
        names: dict[Setup, str] = {}
        sizes = zip(self.swept, self.shape, strict=True)
        for cell in np.ndindex(tuple(1 if key == "seed" else size for key, size in sizes)):
            names.setdefault(self.setup(cell), self.name(cell, without="seed") or "all")
        return names

    def name(self, cell: Cell, without: str = "") -> str:
        """A run for a message, such as 'q=5, seed=2'."""
        pairs = ((key, i) for key, i in zip(self.swept, cell, strict=True) if key != without)
        return ", ".join(f"{key}={label_text(self.options[key][i].label)}" for key, i in pairs)


def read_study(
    study: Mapping[str, Any] | str | os.PathLike[str],
    as_stored: Callable[[Domain], Domain] = lambda domain: domain,
) -> Study:
    """Read a study and every file that it names. Paths are relative to the study's file."""
    if isinstance(study, Mapping):
        return _Reader(study, Path(), as_stored).study()
    if not isinstance(study, str | os.PathLike):
        raise InputTypeError(
            f"study={study!r:.80}, but it must be a dict or the path of a TOML file."
        )
    data = read_toml(study)
    try:
        return _Reader(data, Path(study).expanduser().parent, as_stored).study()
    except BAD_INPUT as error:
        raise InputError(f"{os.fspath(study)}: {error}") from None


class _Reader:
    def __init__(
        self, data: Mapping[str, Any], folder: Path, as_stored: Callable[[Domain], Domain]
    ) -> None:
        _check_keys(data, _KEYS, "The study")
        self.data = {key: value for key, value in data.items() if value is not None}
        self.folder, self.as_stored = folder, as_stored
        self.read_options = ReadOptions(**self._given(_READ_KEYS))
        self.domains: list[Domain] = []

    def _given(self, keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: self.data[key] for key in keys if key in self.data}

    def study(self) -> Study:
        named = list(self._given(DOMAIN_KEYS))
        if len(named) != 1:
            raise InputError(
                "A study needs exactly one of dim, space, domain and table, but it has "
                f"{' and '.join(named) or 'none'}."
            )
        if "n" not in self.data:
            raise InputError("The study has no n; say how many points, as in n = 50.")
        keys = list(self._given(_TABLE_KEYS))
        domains = checks.one_or_more(self.data[named[0]])
        if (
            "distance" in keys
            and named != ["table"]
            and all(_is_path(d) and is_map(d) for d in domains)
        ):
            keys.remove("distance")
        if named != ["table"] and keys:
            raise InputError(f"{keys[0]} applies to a table, but the study has none; leave it out.")
        given = {key: v for key, v in self.data.items() if key not in _UNSWEPT}
        given.setdefault("method", "covering")
        lists = {key: _values(key, value) for key, value in given.items()}
        swept = tuple(key for key in given if lists[key] is not None)
        values = {key: lists[key] or [given[key]] for key in given}
        if any(_values(key, v) for key, v in _as_table(given["method"]).items()):
            swept = tuple(key for key in given if key in swept or key == "method")
        _check_count(math.prod(map(len, values.values())))
        options = {named[0]: self._domains(named[0], values.pop(named[0]))}
        options["method"] = self._methods(values.pop("method"))
        options |= {key: self._options(key, listed) for key, listed in values.items()}
        _check_count(math.prod(map(len, options.values())))
        _check_used(options)
        return Study(options, swept, named[0], self._sizes(), self._radii())

    def _path(self, path: str | os.PathLike[str]) -> Path:
        return self.folder / Path(path).expanduser()

    def _domains(self, key: str, values: list[Any]) -> list[Option]:
        self.domains = [self.as_stored(self._domain(key, value)) for value in values]
        labels = values
        if key != "dim":
            pairs = zip(values, self.domains, strict=True)
            labels = [os.fspath(v) if _is_path(v) else f"{domain!r:.60}" for v, domain in pairs]
            labels = disambiguated(labels)
        return _distinct(key, list(map(Option, labels, enumerate(self.domains))))

    def _domain(self, key: str, value: Any) -> Domain:
        if key == "dim":
            return Cube(checks.whole("dim", value))
        if isinstance(value, Domain):
            return value
        if key == "table":
            rows = self._path(value) if _is_path(value) else value
            return Table(rows, **self._given(_TABLE_KEYS), **vars(self.read_options))
        if _is_path(value) and "distance" in self.data:
            return Polygon(self._path(value), self.data["distance"])
        if _is_path(value):
            return read_space(self._path(value))
        if isinstance(value, Mapping) and _is_path(value.get("shape")):
            value = {**value, "shape": self._path(value["shape"])}
        return domain_from(value)

    def _methods(self, values: list[Any]) -> list[Option]:
        options = [option for value in values for option in self._entries(value)]
        return _distinct("method", options)

    def _entries(self, value: Any) -> Iterator[Option]:
        """The methods that one item of the list stands for: several if it has lists itself."""
        table = {STUDY_KEYS.get(key, key): given for key, given in _as_table(value).items()}
        _check_keys(table, ("name", "label", *_PER_METHOD), f"The method {value!r:.80}")
        method, label = table.pop("name", None), table.pop("label", None)
        if isinstance(method, Method):
            changed = [f for f in fields(method) if getattr(method, f.name) != f.default]
            title = _title(method.name, {f.name: getattr(method, f.name) for f in changed})
        elif isinstance(method, str):
            title = method = method_type(method).name
        else:
            raise InputTypeError(
                f'method={value!r:.80}, but it must be a name such as "covering", a table such as '
                '{name = "covering", q = 5}, or a list of those.'
            )
        if lacking := [key for key in table if not Entry(method, {}).takes(key)]:
            raise InputError(f"The method {title} has no setting {lacking[0]}; leave it out.")
        lists = {key: _values(key, given) or [given] for key, given in table.items()}
        _check_count(math.prod(map(len, lists.values())))
        for picked in itertools.product(*(self._options(*pair) for pair in lists.items())):
            own = dict(zip(lists, picked, strict=True))
            shown = {key: own[key].label for key in own if label is None or len(lists[key]) > 1}
            yield Option(_title(title if label is None else str(label), shown), Entry(method, own))

    def _options(self, key: str, values: list[Any]) -> list[Option]:
        options = [self._option(key, value) for value in values]
        if key in POINT_KEYS and any(option.label == "array" for option in options):
            labels = disambiguated([option.label for option in options])
            options = list(map(Option, labels, (option.value for option in options)))
        return _distinct(key, options)

    def _option(self, key: str, value: Any) -> Option:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or (isinstance(value, str) and value == "default"):
            return Option("default", None)
        if key in POINT_KEYS and not isinstance(value, Number):
            points = {i: self._points(value, domain) for i, domain in enumerate(self.domains)}
            return Option(os.fspath(value) if _is_path(value) else "array", points)
        if key == "first" and _is_list(value):
            points = {i: self._points([list(value)], d) for i, d in enumerate(self.domains)}
            return Option(f"({', '.join(map(label_text, value))})", points)
        if key == "length_scales" and _is_list(value):
            value = ",".join(map(label_text, value))
        if not isinstance(value, Real | str):
            raise InputTypeError(
                f"{key}={value!r:.80}, but it must be one value or a list of values."
            )
        value = math.inf if value == "inf" else value
        return Option(value, value)

    def _points(self, value: Any, domain: Domain) -> Any:
        if _is_path(value):
            path = value if "://" in os.fspath(value) else self._path(value)
            return read_in("points", path, domain, self.read_options)
        if _is_rows(value) and any(isinstance(x, str) for row in value for x in row):
            return pd.DataFrame(value)  # so that text is read as labels
        return value

    def _sizes(self) -> list[int] | None:
        if (given := self.data.get("sizes")) is None:
            return None
        return sorted({checks.whole("sizes", size) for size in _values("sizes", given) or [given]})

    def _radii(self) -> list[float] | None:
        if (given := self.data.get("radii")) is None:
            return None
        if not _is_list(given):
            raise InputError(f"radii={given!r}, but runs must share their radii; give a list.")
        return [float(radius) for radius in np.unique(checks.vector("radii", given))]


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray | pd.Index | xr.DataArray) and value.ndim == 1
    )


def _is_rows(value: Any) -> bool:
    """Whether this is points written out, rather than a list of sets of points."""
    return isinstance(value, list | tuple) and all(
        _is_list(row) and all(map(np.isscalar, row)) for row in value
    )


def _as_table(method: Any) -> dict[str, Any]:
    if isinstance(method, Mapping):
        return dict(method)
    return {} if _is_list(method) else {"name": method}


def _values(key: str, value: Any) -> list[Any] | None:
    """The values of a list, with ranges such as "0..9" written out. None for a single value."""
    if isinstance(value, str) and _RANGE.fullmatch(value):
        value = [value]
    if key == "first" and isinstance(value, np.ndarray):
        value = value.tolist()
    if not _is_list(value):
        return None
    if not len(value):
        raise InputError(f"{key} is an empty list, but it needs at least one value.")
    if key in (*POINT_KEYS, "table") and _is_rows(value):
        return None
    _check_count(len(value))
    values: list[Any] = []
    for item in value if isinstance(value, list | tuple | range) else np.asarray(value).tolist():
        if not (isinstance(item, str) and (ends := _RANGE.fullmatch(item))):
            values.append(item)
            continue
        if not (span := range(int(ends[1]), int(ends[2]) + 1)):
            raise InputError(f"{key} has the range {item!r}, but it must not end before it starts.")
        _check_count(len(values) + len(span))
        values += span
    return values


def _check_keys(table: Mapping[str, Any], known: tuple[str, ...], where: str) -> None:
    if unknown := [key for key in table if key not in known]:
        key = unknown[0]
        guess = _GUESSES.get(key)
        hint = f"did you mean {guess!r}?" if guess in known else checks.suggestion(str(key), known)
        raise InputError(f"{where} has an unknown key {key!r}; {hint}")


def _check_count(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"The study has {runs:,} runs or more, but the limit is {MAX_RUNS:,}; divide it."
        )


def _check_used(options: dict[str, list[Option]]) -> None:
    entries = [option.value for option in options["method"]]
    for key in options:
        if not any(entry.takes(key) and key not in entry.own for entry in entries):
            names = ", ".join(option.label for option in options["method"])
            raise InputError(
                f"{key} applies to none of the study's methods ({names:.200}): each lacks it or "
                "sets its own. Leave it out."
            )


def _title(name: str, settings: Mapping[str, Any]) -> str:
    parts = (f"{SETTING_NAMES.get(key, key)}={label_text(v)}" for key, v in settings.items())
    return " ".join([name, *parts])


def _distinct(key: str, options: list[Option]) -> list[Option]:
    for label, count in Counter(label_text(option.label) for option in options).items():
        if count > 1:
            way_out = "list each once" + (", or give each a label" if key == "method" else "")
            raise InputError(f"{key} lists {label} {count} times; {way_out}.")
    return options
