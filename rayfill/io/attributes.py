"""The attributes that every result has."""

import json
from collections.abc import Mapping
from typing import Any

from rayfill.errors import InputError
from rayfill.version import __version__

FORMAT = 3


def result_attrs(
    kind: str, settings: Mapping[str, Any], request: Mapping[str, Any]
) -> dict[str, Any]:
    """Those of a finished result. See `io.request` for the two descriptions of its call."""
    return {
        "format_version": FORMAT,
        "rayfill_version": __version__,
        "kind": kind,
        "complete": True,
        # As text: attributes cannot hold the infinities that an argument can.
        "settings": json.dumps(settings),
        "request": json.dumps(request),
    }


def parse_attrs(store: object, root: bytes | None) -> dict[str, Any] | None:
    """The attributes in the root file of a rayfill store; None for any other file."""
    try:
        attrs = json.loads(root or b"")["attributes"]
        version, _ = attrs["format_version"], attrs["rayfill_version"]
    except (ValueError, KeyError, TypeError):
        return None
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{store} has format version {version}, but this rayfill reads up to version "
            f"{FORMAT}; upgrade rayfill."
        )
    texts = ["settings", "request"] if version >= 3 else ["settings"]
    damaged = [name for name in ("kind", "complete") if name not in attrs]
    damaged += [name for name in texts if not _is_json_object(attrs.get(name))]
    if damaged:
        raise InputError(
            f"{store} is damaged: its attribute {damaged[0]!r} is not as rayfill wrote it. It was "
            "left as it is."
        )
    return dict(attrs)


def _is_json_object(text: Any) -> bool:
    try:
        return isinstance(json.loads(text), dict)
    except (ValueError, TypeError):
        return False
