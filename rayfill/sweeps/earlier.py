"""The study in a store, as a part of the one that is asked for now."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from rayfill.domains.box import Cube
from rayfill.errors import InputError
from rayfill.io.store import Location, read_stored, refusal
from rayfill.io.stored_settings import Stored, differences
from rayfill.sweeps.grid import KIND, Grid
from rayfill.sweeps.study_file import Study, read_study

_DIGEST = "digest of points and defaults"  # all that format version 1 holds of its runs
_MOST_TRIES = 20_000
_MOST_BYTES = 2 * 10**8  # to hash in all


def resumed(given: Mapping[str, Any] | Location, store: Location | None) -> tuple[Grid, Stored]:
    """A study's grid, with what it leaves unsaid taken from `store`, and what that holds.

    A store that holds anything else is refused.
    """
    stored = read_stored(store, KIND)
    study = replace(read_study(given, stored.domain), spread=stored.spread)
    if store is None or not stored.settings:
        return Grid(study), stored
    settings = dict(stored.settings)
    if _DIGEST in settings:
        settings = _with_runs(settings, Grid(study), store)
    runs = {key: settings["runs"].get(name, {}) for key, name in study.setups().items()}
    grid = Grid(replace(study, stored=runs))
    if changes := list(differences(settings, grid.settings)):
        raise refusal(store, changes)
    return grid, stored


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
