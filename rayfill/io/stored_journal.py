"""A `Journal` in a store: a file for each entry, until the result itself is saved."""

import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO

import numpy as np

from rayfill.errors import InputError
from rayfill.io.store import Store
from rayfill.quality.journal import Journal, State
from rayfill.version import __version__

SAVE_SECONDS = 2.0
_PATIENCE = 20  # times as long as a save took, before the next
_PREFIX = "journal-"


def _key(name: str) -> str:
    return f"{_PREFIX}{__version__}-{name}.npz"  # another release may work differently


class StoredJournal(Journal):
    def __init__(self, store: Store) -> None:
        self._store, self._found = store, set(store.keys(_PREFIX))
        self._unsaved: dict[str, State] = {}
        self._due = time.monotonic() + SAVE_SECONDS

    def read(self, name: str) -> list[np.ndarray] | None:
        if _key(name) not in self._found:
            return None
        try:
            with np.load(BytesIO(self._store.read(_key(name)) or b"")) as arrays:
                return list(arrays.values())
        except (zipfile.BadZipFile, EOFError, ValueError):  # damaged: that work is done again
            return None

    @contextmanager
    def changing(self, name: str, state: State) -> Iterator[None]:
        self._unsaved.pop(name, None)  # if stopped halfway, it must not be saved
        yield
        self._unsaved[name] = state
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        start, files = time.monotonic(), {}
        for name, state in self._unsaved.items():
            np.savez(buffer := BytesIO(), *state())
            files[_key(name)] = buffer.getvalue()
        if files:
            self._store.write(files)
        self._unsaved.clear()
        now = time.monotonic()
        self._due = now + max(SAVE_SECONDS, _PATIENCE * (now - start))

    @contextmanager
    def saved_if_stopped(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            with suppress(OSError, InputError):  # the first error is the one to tell
                self.save()
            raise

    def discard(self) -> None:
        self._store.remove(self._store.keys(_PREFIX))
