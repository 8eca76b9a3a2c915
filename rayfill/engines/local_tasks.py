"""Tasks in the caller's thread, or on threads of this process."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import Any

from rayfill.work import Item, Pool, Result, pool_closed

_CLOSING_SECONDS = 0.5  # for abandoned tasks to notice, and end any programs that they run


class Inline(Pool[Item, Result]):
    """A task runs while it is collected."""

    slots, queues = 1, False

    def __init__(self, task: Callable[[Item], Result]) -> None:
        self._task, self._waiting = task, deque[Item]()

    def __len__(self) -> int:
        return len(self._waiting)

    def submit(self, item: Item) -> None:
        self._waiting.append(item)

    def collect(self, timeout: float) -> Iterator[tuple[Item, Result]]:
        if self._waiting:
            item = self._waiting.popleft()
            yield item, self._task(item)

    def withdraw(self) -> list[Item]:
        items, self._waiting = list(self._waiting), deque()
        return items


class Threads(Pool[Item, Result]):
    """Daemon threads. An executor's would keep the process alive until an abandoned task ends."""

    def __init__(self, task: Callable[[Item], Result], slots: int) -> None:
        self._task, self.slots, self._count = task, slots, 0
        self._waiting: SimpleQueue[tuple[Item] | None] = SimpleQueue()
        self._done: SimpleQueue[tuple[Item, Any, BaseException | None]] = SimpleQueue()
        self._threads: list[Thread] = []
        self._closed = Event()

    def __len__(self) -> int:
        return self._count

    def submit(self, item: Item) -> None:
        self._count += 1
        self._waiting.put((item,))
        if len(self._threads) < min(self._count, self.slots):
            thread = Thread(target=self._serve, name="rayfill", daemon=True)
            thread.start()
            self._threads.append(thread)

    def _serve(self) -> None:
        pool_closed.set(self._closed)
        while (waiting := self._waiting.get()) is not None:
            try:
                self._done.put((waiting[0], self._task(waiting[0]), None))
            except BaseException as error:
                self._done.put((waiting[0], None, error))

    def collect(self, timeout: float) -> Iterator[tuple[Item, Result]]:
        while self._count:
            try:
                item, result, error = self._done.get(timeout=timeout)
            except Empty:
                return
            self._count, timeout = self._count - 1, 0
            if error is not None:
                raise error
            yield item, result

    def withdraw(self) -> list[Item]:
        items: list[Item] = []
        with suppress(Empty):
            while True:
                items += self._waiting.get_nowait() or ()
        self._count -= len(items)
        return items

    def close(self) -> None:
        self.withdraw()
        self._closed.set()
        for _ in self._threads:
            self._waiting.put(None)
        deadline = time.monotonic() + _CLOSING_SECONDS
        for thread in self._threads if self._count else ():
            with suppress(RuntimeError):  # the garbage collector may close a pool on any thread
                thread.join(max(deadline - time.monotonic(), 0))
