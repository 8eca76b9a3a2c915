"""Resuming a study: find the stored one as a part of the one that is asked for now."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from rayfill.io import migration
from rayfill.io.folder import Location
from rayfill.io.request import Stored, check_same, differences
from rayfill.io.store import read_stored
from rayfill.sweeps.grid import KIND, Grid
from rayfill.sweeps.labels import label_text
from rayfill.sweeps.study_file import Option, Study, read_study
from rayfill.sweeps.study_store import Places


class Resumed(NamedTuple):
    grid: Grid
    settings: Mapping[str, Any]  # of the store, as it is or will be made
    places: Places


def resumed(given: Mapping[str, Any] | Location, store: Location | None) -> Resumed:
    """A study's grid, with its omitted settings taken from `store`.

    The store may hold the study with shorter lists, or with a default where a list now has that
    value. One that holds anything else is refused.
    """
    stored = read_stored(store, KIND)
    study = read_study(given, partial(migration.stored_meaning, settings=stored.settings))
    if not stored.settings:
        grid = Grid(study)
        return Resumed(grid, grid.settings, {})
    study = replace(study, spread=stored.argument("spread"))
    earlier = _stored_part(study, stored.settings)
    known = migration.with_runs(stored, partial(_checked, earlier), store)
    defaults = _stored_defaults(earlier, known)
    earlier = _fixed(earlier, defaults)
    labels = known.settings["study"] | {key: option.label for key, option in defaults.items()}
    grid = _as_stored(earlier, known)
    check_same(store, {**known.settings, "study": labels}, grid.settings)
    if (earlier.swept, earlier.options) != (study.swept, study.options):
        grid = Grid(replace(study, stored=grid.study.stored))
    places = {}
    for dim, key in zip(study.dims, study.swept, strict=True):
        position = {option: i for i, option in enumerate(study.options[key])}
        places[dim] = [position[option] for option in earlier.options[key]]
    return Resumed(grid, stored.settings, places)


def _checked(study: Study) -> migration.CheckedStudy:
    grid = Grid(study)
    runs = [(plan.design, plan.later) for plan in dict.fromkeys(grid.plans.values())]
    domains = [option.value[1] for option in study.options[study.domain_key]]
    return migration.CheckedStudy(grid.settings, runs, domains)


def _as_stored(study: Study, stored: Stored) -> Grid:
    """The study's grid, in which each run is completed from its own stored request."""
    requests = stored.request["runs"]
    runs = {
        setup: Stored(requests[name], migrated=stored.migrated)
        for setup, name in study.setups().items()
        if name in requests
    }
    return Grid(replace(study, stored=runs))


def _fixed(study: Study, chosen: Mapping[str, Option | None]) -> Study:
    """The study with one value for each of these settings, or for None without the setting."""
    options = study.options | {key: [] if o is None else [o] for key, o in chosen.items()}
    swept = tuple(key for key in study.swept if key not in chosen)
    return replace(study, options={key: o for key, o in options.items() if o}, swept=swept)


def _stored_defaults(study: Study, stored: Stored) -> dict[str, Option]:
    """For each setting that the stored study left out, a value that gives the same runs, if any."""
    settings = stored.settings
    omitted = dict.fromkeys(study.options.keys() - settings["study"].keys() - {study.domain_key})

    def gives_runs(key: str, option: Option) -> bool:
        if key == "seed":  # the settings of runs do not show it
            return not option.value
        runs = _as_stored(_fixed(study, omitted | {key: option}), stored).settings["runs"]
        return not any(differences(settings["runs"], runs))

    found = {k: next((o for o in study.options[k] if gives_runs(k, o)), None) for k in omitted}
    return {key: option for key, option in found.items() if option is not None}


def _stored_part(study: Study, settings: Mapping[str, Any]) -> Study:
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
