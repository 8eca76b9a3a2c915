"""What a call leaves unsaid is taken from its store.

So a run resumes under the call that made it, though a default has since changed, depends on `n`,
or differs in its last bit on this processor. What the call does say is never replaced: if the
store holds something else, it is refused.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from rayfill.domains.base import Domain
from rayfill.methods.base import Method

_ROUNDING = 1e-12  # relative: the same formula on another processor


@dataclass(frozen=True)
class Stored:
    """The settings of the run in a store. Without any, every default is today's."""

    settings: Mapping[str, Any] = field(default_factory=dict)
    # The default when the run began, for what the settings do not show.
    spread: float | Literal["auto"] = 1.0

    def value(self, *path: str, default: Any = None) -> Any:
        """The setting at a path such as ("candidates", "count"), if the store has it."""
        found: Any = self.settings
        for key in path:
            found = found.get(key) if isinstance(found, Mapping) else None
        return default if found is None else found

    def domain(self, domain: Domain) -> Domain:
        """The domain as the store read it, if it is the store's."""
        for description in self.value("domains", default={"": self.value("domain")}).values():
            if description is not None:
                read = domain.as_stored(description)
                if read is not domain and not any(differences(description, read.describe())):
                    return read
        return domain

    def method(self, method: Method) -> Method:
        """The method with the store's number for each setting that is None."""
        if self.value("method", "name") != method.name:
            return method
        taken = {}
        for name in (setting.name for setting in fields(method) if setting.init):
            said, old = getattr(method, name), self.value("method", name)
            if isinstance(old, int | float) and (said is None or _rounded(said, old)):
                taken[name] = old
        return replace(method, **taken) if taken else method

    def count(self, name: str, domain: Domain) -> int | None:
        """The count that gave a set of points to cover, or None if it was not a count."""
        # The points of a finite domain are stored as an array is.
        rows = None if domain.size is None else self.value(name, "rows")
        count: int | None = self.value(name, "count", default=rows)
        return count


def _rounded(said: object, old: float) -> bool:
    return isinstance(said, float) and said != old and math.isclose(said, old, rel_tol=_ROUNDING)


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
