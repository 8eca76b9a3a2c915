"""Ignore a library's warnings in a way that is safe on several threads.

`warnings.catch_warnings` swaps the filters of the whole process. When two threads overlap in it,
the later one restores the other's filters, and the user's warnings stay off for good.
"""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

_NOTHING = re.compile("(?!)")


class _Pattern:
    """Stands in for a filter's regular expression."""

    match: Any = _NOTHING.match


class _ThreadPattern(_Pattern, threading.local):
    """Matches only on the thread that sets `match`."""


@contextmanager
def ignored_warnings(message: str = "") -> Iterator[None]:
    """Ignore all warnings on this thread, or those that start with the pattern `message`.

    A `message` is ignored on every thread, because Zarr warns from a thread of its own.
    """
    pattern = _Pattern() if message else _ThreadPattern()
    pattern.match = re.compile(message).match
    entry = ("ignore", pattern, Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.match = _NOTHING.match  # another thread may have copied the filters
        for own in filters, cast(Any, warnings.filters):
            with suppress(ValueError):
                own.remove(entry)
