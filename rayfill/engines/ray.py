"""Shards as actors and tasks as tasks, on a local Ray instance or a cluster."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace

from rayfill import checks
from rayfill.engines.memory import (
    DEFAULT_BLOCK_LIMIT,
    fit_layout,
    format_bytes,
    parse_memory,
    shard_bytes,
    shards_within,
)
from rayfill.engines.ray_private import in_worker
from rayfill.engines.ray_resources import PROCESS_BYTES, Capacity
from rayfill.engines.ray_session import connected, is_connected
from rayfill.engines.ray_shards import ActorShards, round_seconds
from rayfill.engines.ray_tasks import Tasks
from rayfill.errors import InputError, InputTypeError
from rayfill.work import Demand, Engine, Item, Layout, Pool, Result, Shard, Shards

MAX_SHARDS = 10_000
# An actor takes a few seconds to start, so less work than this is not worth another.
_SECONDS_PER_SHARD = 5.0


def is_set_up() -> bool:
    """Whether Ray is the default: the caller has initialised it or named a cluster.

    A task or an actor already has its cores, and could deadlock waiting for more.
    """
    return not in_worker() and (bool(os.environ.get("RAY_ADDRESS")) or is_connected())


class Ray(Engine):
    """Run on Ray.

    An initialised Ray is used as it is and left running. Otherwise each call joins the cluster at
    `address` (or RAY_ADDRESS), or starts a private local instance and stops it at the end.

    Parameters
    ----------
    address
        A cluster's address, or ``"auto"`` on one of its nodes.
    shards
        How many actors, of one thread each. By default as many as the job and the cores allow.
    memory
        The most that one shard may hold: bytes, or text such as ``"2GB"``.
    wait
        Seconds to wait for a cluster to grow, or to have memory free. A cluster that cannot grow
        shares its cores, even those that others hold.

    Examples
    --------
    >>> import rayfill as rf
    >>> rf.plan(rf.Cube(10), 200, engine=rf.Ray(shards=2)).shards
    2
    """

    def __init__(
        self,
        address: str | None = None,
        shards: int | None = None,
        memory: int | str | None = None,
        *,
        wait: float = 600,
    ) -> None:
        if not isinstance(address, str | None):
            raise InputTypeError(
                f"address={address!r}, but it must be text such as 'auto', or None."
            )
        self.address = address
        self.shards = None if shards is None else checks.whole("shards", shards, most=MAX_SHARDS)
        self.memory = parse_memory(memory)
        self.wait = checks.number("wait", wait, above=0)

    def __repr__(self) -> str:
        return f"Ray(address={self.address!r}, shards={self.shards}, memory={self.memory})"

    def _cluster_address(self) -> str | None:
        address = self.address or os.environ.get("RAY_ADDRESS") or "local"
        return None if address == "local" else address

    def session(self) -> AbstractContextManager[object]:
        return connected(self._cluster_address())

    def _capacity(self) -> Capacity:
        if not is_connected() and self._cluster_address() is None:
            return Capacity.of_this_machine()
        with self.session():
            return Capacity.of_cluster()

    def layout(self, demand: Demand) -> Layout:
        capacity = self._capacity()
        shards = min(self.shards or self._default_shards(demand, capacity), demand.rows)
        available = capacity.memory - shards * PROCESS_BYTES
        layout = fit_layout(
            demand, shards, shards if capacity.grows else capacity.cpus, self.memory, available
        )
        if layout.stored and capacity.slots(layout.memory + PROCESS_BYTES) < shards:
            layout = fit_layout(demand, shards, layout.cores, self.memory, available=0)
        each = layout.memory + PROCESS_BYTES
        if capacity.slots(each) < shards and not capacity.grows:
            raise InputError(
                f"This job needs {shards:,} shards of {format_bytes(each)}, "
                f"{format_bytes(shards * each)} in all, but Ray has "
                f"{format_bytes(capacity.memory)} available on {len(capacity.nodes)} node(s), "
                f"enough for {capacity.slots(each)}; add nodes, change shards or use fewer points."
            )
        return replace(
            layout,
            latency=round_seconds(shards),
            seconds=demand.seconds_with(layout) / shards,
            max_rows=self._max_rows(demand, layout, capacity),
        )

    def _max_rows(self, demand: Demand, layout: Layout, capacity: Capacity) -> int:
        """Twice an even share at most, and less if `memory` or the smallest node requires."""
        even = math.ceil(demand.rows / layout.shards)
        per_node = math.ceil(layout.shards / max(len(capacity.nodes), 1))
        allowed = (
            min((memory for _, memory in capacity.nodes), default=0) / per_node - PROCESS_BYTES
        )
        if self.memory is not None or layout.stored:
            allowed = min(allowed, self.memory or DEFAULT_BLOCK_LIMIT)
        row_bytes = max(layout.memory - demand.fixed_bytes, 1) / even
        return even + min(even, max(0, int((allowed - layout.memory) / row_bytes)))

    def _default_shards(self, demand: Demand, capacity: Capacity) -> int:
        cpus = capacity.free_cpus if capacity.free_cpus >= 1 else capacity.cpus
        shards = max(1, min(int(cpus), max(2, math.ceil(demand.seconds / _SECONDS_PER_SHARD))))
        if self.memory is not None:
            return max(shards, shards_within(demand, self.memory))
        if capacity.slots(shard_bytes(demand, shards) + PROCESS_BYTES) < shards:
            # Shards of one core's share of memory fill any node.
            share = min((memory / cpus for cpus, memory in capacity.nodes), default=2e9)
            return max(shards, shards_within(demand, share - PROCESS_BYTES))
        return shards

    @contextmanager
    def host(self, build: Callable[[int], Shard], layout: Layout) -> Iterator[Shards]:
        with self.session(), closing(ActorShards(build, layout, self.wait)) as shards:
            yield shards

    @contextmanager
    def pool(
        self,
        task: Callable[[Item], Result],
        *,
        memory: int = 0,
        lost: Callable[[Exception], Result] | None = None,
        resources: Mapping[str, float] | None = None,
    ) -> Iterator[Pool[Item, Result]]:
        needs = memory + PROCESS_BYTES, resources
        with self.session(), closing(Tasks(task, *needs, self.wait, lost)) as tasks:
            yield tasks
