"""Checkpoints of a report or a refinement, by name, from which an interrupted call resumes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from rayfill.work import Engine, Item

State = Callable[[], Sequence[Any]]  # gives arrays or numbers


class Journal:
    """This base class saves nothing. `io.stored_journal` has one that writes to a store.

    Each entry follows from the call's settings alone, so any may be lost without harm.
    """

    def read(self, name: str) -> list[np.ndarray] | None:
        """What an earlier call left under this name."""
        return None

    @contextmanager
    def changing(self, name: str, state: State) -> Iterator[None]:
        """Wrap a change of some state. Once it is complete, `state()` may be saved at any time."""
        yield

    def keep(self, name: str, values: Sequence[Any]) -> None:
        with self.changing(name, lambda: values):
            pass

    def once(self, name: str, state: State) -> Sequence[Any]:
        """`state()`, unless an earlier call has computed it."""
        if (saved := self.read(name)) is not None:
            return saved
        self.keep(name, values := state())
        return values

    def map(
        self,
        name: str,
        engine: Engine,
        task: Callable[[Item], Sequence[Any]],
        items: Iterable[Item],
        memory: int = 0,
    ) -> Iterator[tuple[int, Sequence[Any]]]:
        """Yield the position and result of each item. Runs only what no earlier call has."""
        missing = {}
        for position, item in enumerate(items):
            if (saved := self.read(f"{name}-{position}")) is None:
                missing[item] = position
            else:
                yield position, saved
        for item, values in engine.map(task, missing, memory=memory):
            self.keep(f"{name}-{missing[item]}", values)
            yield missing[item], values


NO_JOURNAL = Journal()
