"""Shards and tasks on threads of this process."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from functools import reduce
from queue import SimpleQueue
from threading import Thread
from typing import Any

import numpy as np

from rayfill import checks
from rayfill.engines.cores import usable_cores
from rayfill.engines.local_tasks import Inline, Threads
from rayfill.engines.memory import (
    DEFAULT_BLOCK_LIMIT,
    fit_layout,
    format_bytes,
    free_memory,
    parse_memory,
    shards_within,
)
from rayfill.errors import InputError
from rayfill.work import (
    Demand,
    Engine,
    Item,
    Layout,
    Pool,
    Result,
    Shard,
    Shards,
    check_wanted,
    log,
)

MAX_THREADS = 1024
# Below this much work for each, waking a thread at every step costs more than it saves.
_SECONDS_PER_THREAD = 0.03
_WAKE_SECONDS = 2.5e-4
_ROUND_SECONDS = 4e-5  # of Python code, which holds the GIL
_HANDOVER_SECONDS = 8e-5  # more for each round, if there are other threads


class Local(Engine):
    """Run in this process.

    Parameters
    ----------
    threads
        How many threads to use. By default as many cores as the job can keep busy, within a
        container's CPU quota, or the CPUs of the Ray task or actor that calls.
    memory
        The most that one shard may hold: bytes, or text such as ``"2GB"``.

    Examples
    --------
    >>> import rayfill as rf
    >>> design = rf.design(rf.Cube(2), 5, engine=rf.Local(threads=1))
    """

    def __init__(self, threads: int | None = None, memory: int | str | None = None) -> None:
        self.threads = threads
        if threads is not None:
            self.threads = checks.whole("threads", threads, most=MAX_THREADS)
        self.memory = parse_memory(memory)

    def __repr__(self) -> str:
        return f"Local(threads={self.threads}, memory={self.memory})"

    def session(self) -> AbstractContextManager[object]:
        return nullcontext()

    def layout(self, demand: Demand) -> Layout:
        threads = self.threads or min(usable_cores(), 1 + int(demand.seconds / _SECONDS_PER_THREAD))
        shards = min(threads, demand.rows)
        if self.memory is not None:
            shards = max(shards, shards_within(demand, self.memory))
        free = free_memory()
        available = (
            free if self.memory else min(free, 2 * DEFAULT_BLOCK_LIMIT)
        )  # the shards share a process
        layout = fit_layout(demand, shards, threads, self.memory, available)
        if shards * layout.memory > free:
            raise InputError(
                f"This job needs {format_bytes(shards * layout.memory)} of memory, but "
                f"{format_bytes(free)} is available; use fewer points or a Ray cluster."
            )
        return replace(layout, latency=_ROUND_SECONDS + _HANDOVER_SECONDS * (shards > 1))

    @contextmanager
    def host(self, build: Callable[[int], Shard], layout: Layout) -> Iterator[Shards]:
        shards = _Threads(int(layout.cores), layout.shards)
        try:
            shards.build(build)
            yield shards
        finally:
            shards.close()

    def pool(
        self,
        task: Callable[[Item], Result],
        *,
        memory: int = 0,
        lost: Callable[[Exception], Result] | None = None,
        resources: Mapping[str, float] | None = None,
    ) -> AbstractContextManager[Pool[Item, Result]]:
        cores, needs = self.threads or usable_cores(), dict(resources or {})
        if (cpus := needs.pop("CPU", 1)) > cores:
            raise InputError(
                f"A run asks for {cpus:g} CPUs, but the local engine has {cores}; ask for fewer, "
                "give it more threads, or use a Ray cluster."
            )
        if others := [name for name, amount in needs.items() if amount]:
            log.warning(
                f"The local engine counts only CPUs, so runs may share a {others[0]}; use Ray, or "
                "fewer threads."
            )
        threads = min(int(cores / (cpus or 1)), free_memory() // max(memory, 1), MAX_THREADS)
        return nullcontext(Inline(task)) if threads <= 1 else closing(Threads(task, threads))


class _Threads(Shards):
    """Shards assigned to threads in turn. Futures in place of queues would double a round."""

    def __init__(self, threads: int, count: int) -> None:
        super().__init__()
        self._shards: dict[int, Shard] = {}
        self._seen = 0
        self._count = count
        # by question: whether its last answer took less time than waking a thread
        self._runs_inline: dict[str, bool] = {}
        self._assignments = [range(thread, count, threads) for thread in range(threads)]
        self._inboxes: list[SimpleQueue[Any]] = [SimpleQueue() for _ in self._assignments[1:]]
        self._outboxes: list[SimpleQueue[Any]] = [SimpleQueue() for _ in self._assignments[1:]]
        for args in zip(self._assignments[1:], self._inboxes, self._outboxes, strict=True):
            Thread(target=_serve, args=args, name="rayfill", daemon=True).start()

    def _run(self, job: Callable[[int], Any]) -> list[Any]:
        for inbox in self._inboxes:
            inbox.put(job)
        replies = [job(i) for i in self._assignments[0]]
        for outbox in self._outboxes:
            if isinstance(reply := outbox.get(), BaseException):
                raise reply
            replies += reply
        return replies

    def build(self, build: Callable[[int], Shard]) -> None:
        self._shards = dict(self._run(lambda i: (i, build(i))))

    def ask(self, question: str, *args: Any, merge: Callable[[Any, Any], Any]) -> Any:
        check_wanted()
        new_points = np.array(self.placed[self._seen :])
        self._seen = len(self.placed)
        self.rounds += 1

        def answer(i: int) -> Any:
            start = time.perf_counter()
            if len(new_points):
                self._shards[i].accept(new_points)
            reply = getattr(self._shards[i], question)(*args)
            if i == 0:
                self._runs_inline[question] = time.perf_counter() - start < _WAKE_SECONDS
            return reply

        if self._runs_inline.get(question):
            first = answer(0)
            if self._runs_inline[question]:
                return reduce(merge, map(answer, range(1, self._count)), first)
            return reduce(merge, self._run(lambda i: answer(i) if i else first))
        return reduce(merge, self._run(answer))

    def close(self) -> None:
        for inbox in self._inboxes:
            inbox.put(None)


def _serve(assigned: range, inbox: SimpleQueue[Any], outbox: SimpleQueue[Any]) -> None:
    while (job := inbox.get()) is not None:
        try:
            outbox.put([job(i) for i in assigned])
        except BaseException as error:
            outbox.put(error)
