"""The interface of engines and shards. Methods and quality measures import only this."""

import itertools
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass
from threading import Event
from typing import Any, Generic, Protocol, TypeVar

from rayfill.arrays import Floats
from rayfill.errors import printable

Item = TypeVar("Item")
Result = TypeVar("Result")


def _made_printable(record: logging.LogRecord) -> bool:
    """Log messages quote users' files, which may hold control characters."""
    record.msg, record.args = printable(record.getMessage()), ()
    return True


log = logging.getLogger("rayfill")
log.addFilter(_made_printable)

# Threads cannot be killed. So a long task on one checks whether its pool was closed.
pool_closed = ContextVar[Event | None]("pool_closed", default=None)


def check_wanted() -> None:
    if (closed := pool_closed.get()) is not None and closed.is_set():
        raise CancelledError


class NotOnNode(Exception):
    """A worker cannot read a file. After `send`, the driver's pickles hold its contents."""

    def __init__(self, name: str, hold: Callable[[str], None], key: str) -> None:
        super().__init__(name, hold, key)

    def send(self) -> None:
        name, hold, key = self.args
        log.warning(f"Not every node can read {name}, so the driver holds it and sends it to them.")
        hold(key)


class Shard(Protocol):
    """One part of a job's points. Its state follows from the points it has accepted."""

    def accept(self, points: Floats) -> None: ...


class Shards(ABC):
    """A job's shards, wherever they run."""

    def __init__(self) -> None:
        self.placed: list[Floats] = []
        self.rounds = 0
        self.bytes = 0  # sent and received by the driver

    def place(self, points: Floats) -> None:
        """Add rows to the design. They travel to the shards with the next question."""
        self.placed.extend(points)

    @abstractmethod
    def ask(self, question: str, *args: Any, merge: Callable[[Any, Any], Any]) -> Any:
        """Call the method `question` of every shard and fold the replies, in any order.

        After a failure a question may be asked twice, or of a shard that was rebuilt.
        """


@dataclass(frozen=True)
class Demand:
    """What a job needs of its shards."""

    rows: int  # points to divide among them
    row_bytes: int
    fixed_bytes: int = 0  # held by every shard
    block_row_bytes: int = 0  # per row of the distance matrix; 0 if storing it would not pay
    seconds: float = 0.0  # estimated, on one core
    block_saving: float = 0.0  # how many of those seconds storing the matrix saves
    rounds: int = 0  # estimated questions
    partial_block: bool = False  # whether to store part of the matrix if not all of it fits

    def seconds_with(self, layout: "Layout") -> float:
        """Estimated, on one core."""
        if not layout.stored:
            return self.seconds
        share = layout.block_bytes * layout.shards / (self.rows * self.block_row_bytes)
        # Entries soon stop counting, so a small share of the block brings most of the saving.
        return self.seconds - self.block_saving * min(5 * share, 1) ** 0.25


@dataclass(frozen=True)
class Layout:
    """How an engine would meet a demand."""

    shards: int
    memory: int  # bytes per shard
    stored: bool  # whether shards hold their block of the distance matrix
    cores: float
    latency: float = 2e-4  # estimated seconds per question
    block_bytes: int = 0  # of each shard's memory, for its block of the matrix
    seconds: float = 0.0  # estimated, for each shard
    max_rows: int = 0  # that one shard may grow to; 0 if the engine never moves rows


Build = Callable[[int, int, bool], Shard]  # from its rows, and whether to store its matrix block


@dataclass(frozen=True)
class Split:
    """Builds any shard by its number. Shard `i` has the rows `edges[i]:edges[i + 1]`."""

    build: Build
    edges: tuple[int, ...]
    stored: bool
    movable: bool  # whether an engine may rebuild the shards with other edges

    def __call__(self, i: int) -> Shard:
        return self.build(self.edges[i], self.edges[i + 1], self.stored)


class Pool(ABC, Generic[Item, Result]):
    """Workers that apply one task to items. Closing it abandons what they are doing."""

    slots: int  # how many tasks can run at once
    queues = True  # whether further items would wait for a slot, and start without the caller
    grows = False  # whether items that wait may bring more slots

    @abstractmethod
    def __len__(self) -> int:
        """How many items were submitted, and are neither collected nor withdrawn."""

    @abstractmethod
    def submit(self, item: Item) -> None: ...

    @abstractmethod
    def collect(self, timeout: float) -> Iterator[tuple[Item, Result]]:
        """Finished items with their results, after waiting at most so long for the first."""

    @abstractmethod
    def withdraw(self) -> list[Item]:
        """Take back the items whose tasks have not started."""


class Engine(ABC):
    """Hosts shards and runs tasks.

    Examples
    --------
    >>> import rayfill as rf
    >>> engine: rf.Engine = rf.Local()
    """

    @abstractmethod
    def session(self) -> AbstractContextManager[object]:
        """Keep the engine's workers up for the calls made inside. Sessions may nest."""

    @abstractmethod
    def layout(self, demand: Demand) -> Layout:
        """Divide a job among shards, or refuse it if it cannot fit. Starts nothing."""

    @abstractmethod
    def host(self, build: Callable[[int], Shard], layout: Layout) -> AbstractContextManager[Shards]:
        """Run `build(i)` for every shard. The arrays that `build` holds are sent once."""

    @abstractmethod
    def pool(
        self,
        task: Callable[[Item], Result],
        *,
        memory: int = 0,
        lost: Callable[[Exception], Result] | None = None,
        resources: Mapping[str, float] | None = None,
    ) -> AbstractContextManager[Pool[Item, Result]]:
        """Workers for a task that needs `memory` bytes, and Ray's `resources` or else one core.

        The arrays that `task` holds are sent once, and may arrive read-only. Tasks must not wait
        for hosted shards, which hold their cores. If a task's worker keeps dying, its result is
        `lost(error)`; by default that is an error.
        """

    def map(
        self,
        task: Callable[[Item], Result],
        items: Iterable[Item],
        *,
        memory: int = 0,
        lost: Callable[[Exception], Result] | None = None,
        queued: bool = True,
    ) -> Iterator[tuple[Item, Result]]:
        """Yield `(item, task(item))` as the tasks of a `pool` finish, with two in flight per core.

        Unless `queued`, a core gets its next task only once the caller has dealt with a result.
        """
        waiting = iter(items)
        with self.pool(task, memory=memory, lost=lost) as pool:
            while True:
                limit = pool.slots * (2 if queued and pool.queues else 1)
                for item in itertools.islice(waiting, max(limit - len(pool), 0)):
                    pool.submit(item)
                if not len(pool):
                    return
                yield from pool.collect(1.0)
