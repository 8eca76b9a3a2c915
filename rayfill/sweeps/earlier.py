"""The study in a store, as a part of the one that is asked for now."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from rayfill.domains.box import Cube
from rayfill.errors import InputError
from rayfill.io.store import Location, read_stored, refusal
from rayfill.io.stored_settings import differences
from rayfill.sweeps.grid import KIND, Grid
from rayfill.sweeps.labels import label_text
from rayfill.sweeps.study_file import Option, Study, read_study
from rayfill.sweeps.study_store import Places

_DIGEST = "digest of points and defaults"  # all that format version 1 holds of its runs
_MOST_TRIES = 20_000
_MOST_BYTES = 2 * 10**8  # to hash in all


class Resumed(NamedTuple):
    grid: Grid
    settings: Mapping[str, Any]  # of the store, as it is or will be made
    places: Places


def resumed(given: Mapping[str, Any] | Location, store: Location | None) -> Resumed:
    """A study's grid, with what it leaves unsaid taken from `store`.

    The store may hold the study with shorter lists, or with a default where a list now has that
    value. One that holds anything else is refused.
    """
    stored = read_stored(store, KIND)
    study = replace(read_study(given, stored.domain), spread=stored.spread)
    if store is None or not stored.settings:
        grid = Grid(study)
        return Resumed(grid, grid.settings, {})
    settings = dict(stored.settings)
    earlier = _cut(study, settings)
    if _DIGEST in settings:
        settings = _with_runs(settings, Grid(earlier), store)
    defaults = _defaults(earlier, settings)
    earlier = _fixed(earlier, defaults)
    settings["study"] = settings["study"] | {key: o.label for key, o in defaults.items()}
    grid = _as_stored(earlier, settings)
    if changes := list(differences(settings, grid.settings)):
        raise refusal(store, changes)
    if (earlier.swept, earlier.options) != (study.swept, study.options):
        grid = Grid(replace(study, stored=grid.study.stored))
    places = {}
    for dim, key in zip(study.dims, study.swept, strict=True):
        position = {option: i for i, option in enumerate(study.options[key])}
        places[dim] = [position[option] for option in earlier.options[key]]
    return Resumed(grid, stored.settings, places)


def _as_stored(study: Study, settings: Mapping[str, Any]) -> Grid:
    runs = {key: settings["runs"].get(name, {}) for key, name in study.setups().items()}
    return Grid(replace(study, stored=runs))


def _fixed(study: Study, chosen: Mapping[str, Option | None]) -> Study:
    """The study with one value for each of these settings, or for None without the setting."""
    options = study.options | {key: [] if o is None else [o] for key, o in chosen.items()}
    swept = tuple(key for key in study.swept if key not in chosen)
    return replace(study, options={key: o for key, o in options.items() if o}, swept=swept)


def _defaults(study: Study, settings: Mapping[str, Any]) -> dict[str, Option]:
    """For each setting that the stored study left out, a value that gives the same runs, if any."""
    unsaid = dict.fromkeys(study.options.keys() - settings["study"].keys() - {study.domain_key})

    def gives_runs(key: str, option: Option) -> bool:
        if key == "seed":  # the settings of runs do not show it
            return not option.value
        runs = _as_stored(_fixed(study, unsaid | {key: option}), settings).settings["runs"]
        return not any(differences(settings["runs"], runs))

    found = {k: next((o for o in study.options[k] if gives_runs(k, o)), None) for k in unsaid}
    return {key: option for key, option in found.items() if option is not None}


def _cut(study: Study, settings: Mapping[str, Any]) -> Study:
    """The study with only the stored values in its lists, where it has them all."""
    options = dict(study.options)
    for key in study.swept:
        if found := _stored_options(study, key, settings):
            options[key] = found
    stored = ["n" if dim == "n_max" else dim for dim in settings["dimensions"]]
    swept = [key for key in stored if key in study.swept]
    swept += [key for key in study.swept if key not in stored and len(options[key]) > 1]
    return replace(study, options=options, swept=tuple(swept))


def _stored_options(study: Study, key: str, settings: Mapping[str, Any]) -> list[Option]:
    options = study.options[key]
    if key != study.domain_key:
        labels = settings["study"].get(key)
    elif "domains" in settings:
        labels = list(settings["domains"])
    else:
        same = [
            o for o in options if not any(differences(settings["domain"], o.value[1].describe()))
        ]
        return same[:1]
    known = {label_text(option.label): option for option in options}
    names = [label_text(label) for label in (labels if isinstance(labels, list) else [labels])]
    return [known[name] for name in names] if known.keys() >= set(names) else []


def _with_runs(settings: dict[str, Any], grid: Grid, store: Location) -> dict[str, Any]:
    """Settings of format version 1 as they are written today, if the digest is this grid's."""
    shown = {key: value for key, value in settings.items() if key != _DIGEST}
    added = {key: grid.settings[key] for key in ("default spread", "runs")}
    if changes := list(differences(shown | added, grid.settings)):
        raise refusal(store, changes)
    outlines = dict.fromkeys(grid.outlines.values())
    text = json.dumps([json.dumps([o.design, *o.later.values()]) for o in outlines])
    for caps in _nearby_caps(grid.study, min(_MOST_TRIES, _MOST_BYTES // len(text))):
        if hashlib.sha256(_with_caps(text, caps, r"\"").encode()).hexdigest() == settings[_DIGEST]:
            return shown | dict(json.loads(_with_caps(json.dumps(added), caps, '"')))
    raise InputError(
        f"{store} holds a study whose points differ from those now given as initial, candidates, "
        "quadrature or test_points, or in which a method with a label had other settings. It was "
        "left as it is. Repeat its settings or choose another name."
    )


def _nearby_caps(study: Study, tries: int) -> Iterator[dict[float, float]]:
    """Each domain's default `B`, and what another processor may have rounded it to."""
    domains = [option.value[1] for option in study.options[study.domain_key]]
    caps = sorted({domain.diameter for domain in domains if not isinstance(domain, Cube)})
    reach = max(int(tries ** (1 / max(len(caps), 1)) - 1) // 2, 0)
    steps = sorted(range(-reach, reach + 1), key=abs)
    for moves in itertools.product(steps, repeat=len(caps)):
        yield {B: B + move * math.ulp(B) for B, move in zip(caps, moves, strict=True)}


def _with_caps(text: str, caps: Mapping[float, float], quote: str) -> str:
    key = f"{quote}B{quote}: "
    for here, there in caps.items():
        text = text.replace(f"{key}{float(here)!r},", f"{key}{float(there)!r},")
    return text
