"""Tasks on Ray, with rayfill's own retries and cancellation.

Ray retries without end a task that is killed for memory, so retries are counted here.

`ray.cancel` races with a task that is just ending. That can abort the driver, or kill the worker's
next task, which may belong to another job. So it is never called. Instead each task polls a flag,
and stops itself once the driver clears it. A task also has a flag of its own, its ticket. It starts
only if it clears that before the driver does, so the driver can withdraw those that are queued.
"""

import _thread
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from rayfill.engines.cores import usable_cores
from rayfill.engines.ray_payload import DriverContext, Payload
from rayfill.engines.ray_private import Flag, import_ray, in_worker
from rayfill.engines.ray_resources import (
    Capacity,
    await_start,
    listed,
    may_grow,
    node_resources,
    short_wait,
    unstarted,
)
from rayfill.engines.ray_shards import RETRIES, application_error
from rayfill.errors import InputError
from rayfill.work import NotOnNode, Pool

_POLL_SECONDS = 1.0  # between a task's checks of the flag
_GRACE_SECONDS = 3.0  # for an interrupted task to end, before its process does
_OPTIONS = {"CPU": "num_cpus", "GPU": "num_gpus", "memory": "memory"}


def _run(ticket: Flag, wanted: Flag, context: DriverContext, task: Payload, item: Payload) -> Any:
    """`task(item)`, or None if it is no longer wanted."""
    if not ticket.clear():
        return None
    ended = threading.Event()
    watcher = threading.Thread(target=_watch, args=(wanted, ended), daemon=True)
    watcher.start()
    try:
        try:
            with context.applied():
                return task.load()(item.load())
        finally:
            ended.set()
            watcher.join()  # so that no interrupt can reach the worker's next task
    except KeyboardInterrupt:
        ended.set()
        if wanted.is_set():
            raise
        return None


def _watch(wanted: Flag, ended: threading.Event) -> None:
    while not ended.wait(_POLL_SECONDS):
        if not wanted.is_set():
            _thread.interrupt_main()
            if not ended.wait(_GRACE_SECONDS):
                os._exit(1)


class _Submitted(NamedTuple):
    item: Any
    deaths: int  # of its workers so far
    ticket: Flag


class Tasks(Pool[Any, Any]):
    """Without `resources`, a task takes one core, or shares one if others hold them all."""

    def __init__(
        self,
        task: Callable[[Any], Any],
        memory: int,
        resources: Mapping[str, float] | None,
        wait: float,
        lost: Callable[[Exception], Any] | None,
    ) -> None:
        self._ray, self._wait, self._lost = import_ray(), wait, lost
        self._needs, self._may_share = (
            {"CPU": 1, "memory": memory, **(resources or {})},
            not resources,
        )
        self._context, self._task = DriverContext.capture(), self._ray.put(Payload(task))
        self._running: dict[Any, _Submitted] = {}
        self._wanted, self._function, self._sent = Flag(), task, set[str]()
        try:
            self._await_worker()
        except BaseException:
            self.close()
            raise

    def _await_worker(self) -> None:
        capacity = Capacity.of_cluster(enough=1)
        if not capacity.grows:
            _check_fit(self._needs, node_resources())
        shares = self._may_share and capacity.may_share
        probe = self._probe(math.ceil(capacity.cpus_each(1)) if shares else self._needs["CPU"])
        if shares and self._asked["CPU"] and unstarted([probe], self._wait):
            probe = self._probe(cpus=0)
        await_start([probe], self._asked, self._wait)
        self._progressed = time.monotonic()
        self._count_slots()

    def _probe(self, cpus: float) -> Any:
        """Ask for so many CPUs from now on, starting with a task that does nothing."""
        self._asked = self._needs | {"CPU": cpus}
        custom = dict(self._asked)
        options: dict[str, Any] = {key: custom.pop(name, 0) for name, key in _OPTIONS.items()}
        if not cpus and not in_worker():  # or else they would all fit on one node
            options["scheduling_strategy"] = "SPREAD"
        self._remote = self._ray.remote(_run).options(resources=custom, max_retries=0, **options)
        return self._remote.remote(Flag(), self._wanted, self._context, Payload(abs), Payload(0))

    def _count_slots(self) -> None:
        nodes, self.queues = node_resources(), bool(self._asked["CPU"])
        self.slots = max(sum(_fits(self._needs, node) for node in nodes), 1)
        if not self.queues and in_worker():
            self.slots = usable_cores()
        self.grows, self._counted = self.queues and may_grow(len(nodes)), time.monotonic()

    def __len__(self) -> int:
        return len(self._running)

    def submit(self, item: Any, deaths: int = 0) -> None:
        payload, ticket = Payload(item), Flag()
        future = self._remote.remote(ticket, self._wanted, self._context, self._task, payload)
        self._running[future] = _Submitted(item, deaths, ticket)

    def collect(self, timeout: float) -> Iterator[tuple[Any, Any]]:
        if time.monotonic() > self._counted + _POLL_SECONDS:
            self._count_slots()
        while finished := self._ray.wait(list(self._running), timeout=timeout)[0]:
            self._progressed, timeout = time.monotonic(), 0
            item, deaths, ticket = self._running.pop(finished[0])
            try:
                result = self._ray.get(finished[0])
            except self._ray.exceptions.RayError as error:
                ticket.clear()
                if isinstance(raised := application_error(error), NotOnNode) and deaths < RETRIES:
                    self._resend(raised)
                elif raised is not None:
                    raise raised from None
                if deaths < RETRIES:
                    self.submit(item, deaths + 1)
                    continue
                failure = RuntimeError(f"A task's worker died {RETRIES + 1} times: {error}")
                if self._lost is None:
                    raise failure from None
                result = self._lost(failure)
            yield item, result
        if time.monotonic() > self._progressed + short_wait(self._wait):
            self._check_started()

    def _resend(self, missing: NotOnNode) -> None:
        if missing.args[0] not in self._sent:
            self._sent.add(missing.args[0])
            missing.send()
            self._task = self._ray.put(Payload(self._function))

    def _check_started(self) -> None:
        """If no task is running, the nodes are gone or others hold them. That has a deadline."""
        self._progressed = time.monotonic()
        if self._running and all(task.ticket.is_set() for task in self._running.values()):
            withdrawn = self._withdrawn()
            if not self._running:
                self._await_worker()
            for task in withdrawn:
                self.submit(task.item, task.deaths)

    def _withdrawn(self) -> list[_Submitted]:
        queued = [future for future, task in self._running.items() if task.ticket.clear()]
        return [self._running.pop(future) for future in queued]

    def withdraw(self) -> list[Any]:
        return [task.item for task in self._withdrawn()]

    def close(self) -> None:
        if self._ray.is_initialized():  # an abandoned generator may outlive the connection
            self.withdraw()
            self._wanted.clear()


def _fits(needs: Mapping[str, float], node: Mapping[str, float]) -> int:
    """How many such tasks a node has room for."""
    return min(int(node.get(name, 0) / amount + 1e-9) for name, amount in needs.items() if amount)


def _check_fit(needs: Mapping[str, float], nodes: list[dict[str, float]]) -> None:
    if not any(_fits(needs, node) for node in nodes):
        most = {name: max(node.get(name, 0) for node in nodes) for name in needs}
        raise InputError(
            f"A task needs {listed(needs)} on one node, but no node has all that; the most are "
            f"{listed(most)}. Ask for less, use fewer points, or add larger nodes."
        )
