"""The request of a stored result, and how a later call is completed from it.

A result has two descriptions. Its *request* holds the arguments of its call, with every default
filled in. Its *settings* identify what those arguments gave, such as the hash of the candidates.

A call takes each argument that it leaves as None from the stored request. So a run resumes though
a default has changed, depends on `n`, or differs in its last bit on this processor. The call's
settings must then equal the stored ones.
"""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from numbers import Number
from typing import Any

import numpy as np

from rayfill.errors import InputError
from rayfill.geometry.point_set import PointSet
from rayfill.methods.base import Method

_ROUNDING = 1e-12  # relative: the same formula on another processor


@dataclass(frozen=True)
class Stored:
    """What a store says of the call that made it. Empty if there is none."""

    request: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    migrated: bool = False  # whether the request was inferred from an older format

    def argument(self, name: str, given: Any = None) -> Any:
        """The argument that was `given`, or else the stored one, or else None."""
        return _completed(given, self.request.get(name))

    def method(self, method: Method) -> Method:
        """The method, with its fields completed if it is the stored one."""
        stored = self.request.get("method") or {}
        if stored.get("name") != method.name:
            return method
        given = _fields(method)
        values = {name: _completed(value, stored.get(name)) for name, value in given.items()}
        changes = {name: value for name, value in values.items() if value is not given[name]}
        return replace(method, **changes) if changes else method


def _completed(given: Any, stored: Any) -> Any:
    if given is None:
        return None if is_fingerprint(stored) else _with_tuples(stored)
    if isinstance(given, float) and isinstance(stored, float):
        return stored if math.isclose(given, stored, rel_tol=_ROUNDING) else given
    return given


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def is_fingerprint(value: object) -> bool:
    """Whether a stored argument is the hash of the user's data, which must be given again."""
    return isinstance(value, Mapping) and "sha256" in value


def _fields(method: Method) -> dict[str, Any]:
    return {one.name: getattr(method, one.name) for one in fields(method) if one.init}


def method_request(method: Method) -> dict[str, Any]:
    """A method's name and fields. A user's method may have fields that JSON cannot hold."""
    request: dict[str, Any] = {"name": method.name}
    for name, value in _fields(method).items():
        with suppress(TypeError, ValueError):
            plain = value.item() if isinstance(value, np.generic) else value
            request[name] = json.loads(json.dumps(plain))
    return request


def point_set_request(argument: object, points: PointSet) -> int | dict[str, Any]:
    """The count that gives these quadrature or test points, or the hash of the user's own."""
    described = points.describe()
    if argument is None:  # a finite domain has no corners to add, and is described by its hash
        return int(described.get("count", len(points)))
    return int(argument) if isinstance(argument, Number) else described  # type: ignore[call-overload]


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """How settings differ from stored ones, each by name. One that is absent counts as None."""
    new = json.loads(json.dumps(new))
    for key in {**old, **new}:
        yield from _differences(old.get(key), new.get(key), key)


def _differences(old: Any, new: Any, name: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict) and _same_kind(old, new):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), f"{name}.{key}")
    elif old != new:
        was, now = ("at its default" if value is None else repr(value) for value in (old, new))
        yield f"{name} was {was:.200} and is now {now:.200}"


def _same_kind(old: dict[str, Any], new: dict[str, Any]) -> bool:
    nested = old.keys() <= new.keys() or new.keys() <= old.keys()
    return nested and all(old.get(key) == new.get(key) for key in ("name", "type"))


def check_same(store: object, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    """Refuse settings that differ from those in a store."""
    if changes := list(differences(old, new)):
        raise refusal(store, changes)


def refusal(store: object, changes: list[str]) -> InputError:
    return InputError(
        f"{store} holds a run with different settings: {'; '.join(changes[:4])}. "
        "It was left as it is. Repeat its settings or choose another name."
    )
