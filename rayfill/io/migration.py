"""All that stores of formats 1 and 2 need. They hold settings, but no request.

Most of a request can be read from the settings. Two things cannot, and are found by trial against
a stored hash: the candidate count of a finite domain, and the runs of a study of format 1.
Nothing here writes. A store takes the present format when a call adds to it.
"""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rayfill.arrays import Bools
from rayfill.domains.base import Domain
from rayfill.domains.box import Cube
from rayfill.domains.candidates import CandidateRequest
from rayfill.domains.spaces.space import Space
from rayfill.errors import InputError
from rayfill.io.request import Stored, check_same, differences, is_fingerprint
from rayfill.methods.base import Method

# Files of unfinished work in format 2. Their release worked differently, so they are only removed.
JOURNAL_PREFIX = "journal-"

_DIGEST = "digest of points and defaults"  # all that format 1 holds of a study's runs
_MOST_TRIES = 20_000
_MOST_BYTES = 2 * 10**8  # to hash in all
_MOST_COUNTS = 64  # candidate counts to try one by one


def stored_call(attrs: Mapping[str, Any]) -> Stored:
    """The request and settings in a result's attributes, whatever its format."""
    settings = json.loads(attrs["settings"])
    if "request" in attrs:
        return Stored(json.loads(attrs["request"]), settings)
    request = _REQUESTS[attrs["kind"]](settings) if attrs["kind"] in _REQUESTS else {}
    if attrs["format_version"] == 1 and attrs["kind"] in ("refined design", "study"):
        request["spread"] = "auto"  # the default of the designs that they were made from
    return Stored(request, settings, migrated=True)


def _count(points: Mapping[str, Any] | None) -> Any:
    """Sampled points are described by their count, and all others by their hash."""
    return None if points is None else points.get("count", points)


def _design(settings: Mapping[str, Any]) -> dict[str, Any]:
    if "method" not in settings:  # the user's own points
        return {}
    return {
        "method": settings["method"],
        "candidates": _count(settings["candidates"]),
        "quadrature": _count(settings["quadrature"]),
        "spread": (settings["candidates"] or {}).get("spread"),
        "seed": settings.get("seed"),
    }


def _report(settings: Mapping[str, Any]) -> dict[str, Any]:
    names = "alpha", "certify", "tolerance", "budget", "seed", "q", "beta", "radii", "sizes"
    request = {name: settings.get(name) for name in names}
    return request | {"test_points": _count(settings["test_points"])}


def _refinement(settings: Mapping[str, Any]) -> dict[str, Any]:
    request = {name: settings[name] for name in ("n_min", "seed")}
    return request | {"effort": settings.get("effort", 1)}


def _exploration(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: settings[name] for name in ("batch", "seed")}


def _study(settings: Mapping[str, Any]) -> dict[str, Any]:
    runs = {name: _design(run) for name, run in settings.get("runs", {}).items()}
    return {"spread": settings.get("default spread", 1.0), "runs": runs}


_REQUESTS: dict[str, Callable[[Mapping[str, Any]], dict[str, Any]]] = {
    "design": _design,
    "quality report": _report,
    "refined design": _refinement,
    "exploration": _exploration,
    "study": _study,
}


def stored_meaning(domain: Domain, settings: Mapping[str, Any]) -> Domain:
    """The domain as an earlier release read the same arguments, if the settings describe that.

    Such a store keeps its description when it takes the present format.
    """
    if not isinstance(domain, Space):
        return domain
    for description in settings.get("domains", {"": settings.get("domain")}).values():
        if description:
            read = domain.as_stored(description)
            if read is not domain and not any(differences(description, read.describe())):
                return read
    return domain


def described_as_stored(responses: dict[str, Any], stored: Stored) -> dict[str, Any]:
    """Format 2 did not tell failed runs from pending ones. Such a store keeps its description."""
    if (old := stored.settings.get("response")) and "failed" not in old:
        return {key: value for key, value in responses.items() if key != "failed"}
    return responses


def with_covered_counts(stored: Stored, domain: Domain) -> Stored:
    """A finite domain's quadrature and test points were stored by their hash, with their number."""
    if not stored.migrated or domain.size is None:
        return stored
    request = dict(stored.request)
    for name in "quadrature", "test_points":
        if is_fingerprint(request.get(name)):
            request[name] = request[name]["rows"]
    return replace(stored, request=request)


def with_candidate_count(
    stored: Stored, domain: Domain, method: Method, wanted: CandidateRequest
) -> Stored:
    """A finite domain's candidates were stored by their hash. Find a count that gives them."""
    hashed: Any = stored.request.get("candidates")
    if not stored.migrated or domain.size is None or not is_fingerprint(hashed):
        return stored
    for count in _likely_counts(hashed["rows"], domain, method, wanted):
        with suppress(InputError):
            if (
                method.candidate_set(domain, replace(wanted, count=count)).points.describe()
                == hashed
            ):
                return replace(stored, request={**stored.request, "candidates": count})
    return stored


def _likely_counts(
    rows: int, domain: Domain, method: Method, wanted: CandidateRequest
) -> Iterator[int | None]:
    """A table offers its count less the rows already done, and groups round their shares up."""
    yield rows
    yield from (1 << rows.bit_length() >> halved for halved in (0, 1))
    for n in 1, wanted.n:  # a default grows with n
        yield method.candidate_set(domain, replace(wanted, n=n)).count
    yield domain.size
    yield from range(rows + 1, rows + 1 + min(len(wanted.given), _MOST_COUNTS))


def runs_with_values(study: xr.Dataset) -> Bools:
    """Format 1 has no checksums, but every whole run has some of each of these variables."""
    names = "points", "hole", "covering_radius", "sampled_radius", "covering_quantile"
    runs = study["done"].shape
    known = [study[name].notnull().values.reshape(*runs, -1).any(axis=-1) for name in names]
    return np.asarray(np.all(known, axis=0))


class CheckedStudy(NamedTuple):
    """The study that a call takes to be in the store, as this release sees it."""

    settings: Mapping[str, Any]
    # Of each distinct run, the settings of its design and those of its later steps.
    runs: Sequence[tuple[Mapping[str, Any], Mapping[str, Any]]]
    domains: Sequence[Domain]


def with_runs(stored: Stored, check: Callable[[], CheckedStudy], store: object) -> Stored:
    """A study of format 1 holds only a digest of its runs. Take the call's, if they match it."""
    if _DIGEST not in stored.settings:
        return stored
    study, digest = check(), stored.settings[_DIGEST]
    shown = {key: value for key, value in stored.settings.items() if key != _DIGEST}
    added = {key: study.settings[key] for key in ("default spread", "runs")}
    check_same(store, shown | added, study.settings)
    text = json.dumps([json.dumps([design, *later.values()]) for design, later in study.runs])
    for caps in _nearby_caps(study.domains, min(_MOST_TRIES, _MOST_BYTES // len(text))):
        if hashlib.sha256(_with_caps(text, caps, r"\"").encode()).hexdigest() == digest:
            settings = shown | json.loads(_with_caps(json.dumps(added), caps, '"'))
            return Stored(_study(settings), settings, migrated=True)
    raise InputError(
        f"{store} holds a study whose points differ from those now given as initial, candidates, "
        "quadrature or test_points, or in which a method with a label had other settings. It was "
        "left as it is. Repeat its settings or choose another name."
    )


def _nearby_caps(domains: Sequence[Domain], tries: int) -> Iterator[dict[float, float]]:
    """Each domain's default `B`, and what another processor may have rounded it to."""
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
