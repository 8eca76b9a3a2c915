"""A `Journal` whose entries are checkpoints in a store's log."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rayfill.io.log import Entry
from rayfill.io.store import Store
from rayfill.quality.journal import Journal, State
from rayfill.version import __version__

_TOPIC = "work"


class StoredJournal(Journal):
    """Uses only the entries of this release, as another may divide the work differently."""

    def __init__(self, store: Store) -> None:
        self._store = store
        entries = store.read(_TOPIC)
        self._found = {entry.key: entry.arrays for entry in entries if entry.data == __version__}

    def read(self, name: str) -> list[np.ndarray] | None:
        return list(self._found.pop(name)) if name in self._found else None

    @contextmanager
    def changing(self, name: str, state: State) -> Iterator[None]:
        self._store.withdraw(name)  # a state that is stopped halfway must not be saved
        yield
        self._store.checkpoint(name, lambda: Entry(_TOPIC, __version__, state(), key=name))
