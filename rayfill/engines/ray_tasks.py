"""Tasks on Ray, with rayfill's own retries and cancellation.

Ray retries without end a task that is killed for memory, so retries are counted here.

`ray.cancel` races with a task that is just ending. That can abort the driver, or kill the worker's
next task, which may belong to another job. So it is never called. Instead each task polls a flag,
and stops itself once the driver clears it.
"""

import _thread
import itertools
import math
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

from rayfill.engines.cores import usable_cores
from rayfill.engines.memory import format_bytes
from rayfill.engines.ray_payload import DriverContext, Payload
from rayfill.engines.ray_private import Flag, import_ray, in_worker
from rayfill.engines.ray_resources import Capacity, await_start, unstarted
from rayfill.engines.ray_shards import RETRIES, application_error
from rayfill.errors import InputError

_POLL_SECONDS = 1.0  # between a task's checks of the flag
_GRACE_SECONDS = 3.0  # for an interrupted task to end, before its process does


def _run(wanted: Flag, context: DriverContext, task: Payload, item: Payload) -> Any:
    """`task(item)`, or None if it is no longer wanted."""
    if not wanted.is_set():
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


class Tasks:
    """The tasks of one `map` that are in flight."""

    def __init__(self, task: Callable[[Any], Any], memory: int, wait: float) -> None:
        self._ray, self._memory, self._wait = import_ray(), memory, wait
        self._context, self._task = DriverContext.capture(), self._ray.put(Payload(task))
        self._running: dict[Any, tuple[Any, int]] = {}
        self._wanted = Flag()
        try:
            self._check_capacity()
        except BaseException:
            self.close()
            raise

    def _check_capacity(self) -> None:
        capacity = Capacity.of_cluster(enough=1)
        if not capacity.slots(self._memory) and not capacity.grows:
            largest = max(memory for _, memory in capacity.nodes)
            raise InputError(
                f"A task needs {format_bytes(self._memory)} of memory, but the largest node has "
                f"{format_bytes(largest)} available; use fewer points or larger nodes."
            )
        probe = self._probe(cpus=math.ceil(capacity.cpus_each(1)))
        if self._cpus and capacity.may_share and unstarted([probe], self._wait):
            probe = self._probe(cpus=0)
        await_start([probe], self._cpus, self._memory, self._wait)

    def _probe(self, cpus: int) -> Any:
        """Ask for so many CPUs from now on, starting with a task that does nothing."""
        options: dict[str, Any] = {"num_cpus": cpus, "memory": self._memory, "max_retries": 0}
        if not cpus and not in_worker():  # or else they would all fit on one node
            options["scheduling_strategy"] = "SPREAD"
        self._cpus, self._remote = cpus, self._ray.remote(_run).options(**options)
        return self._remote.remote(self._wanted, self._context, Payload(abs), Payload(0))

    def _submit(self, item: Any, failures: int) -> None:
        future = self._remote.remote(self._wanted, self._context, self._task, Payload(item))
        self._running[future] = item, failures

    def top_up(self, waiting: Iterator[Any], per_core: int) -> bool:
        limit = max(1, int(self._ray.cluster_resources().get("CPU", 0)))
        if self._cpus:  # a queue is what makes an autoscaler add nodes
            limit *= per_core
        elif in_worker():
            limit = usable_cores()
        for item in itertools.islice(waiting, max(0, limit - len(self._running))):
            self._submit(item, 0)
        return bool(self._running)

    def collect(self, lost: Callable[[Exception], Any] | None) -> Iterator[tuple[Any, Any]]:
        """At most one result, after waiting a while for it."""
        finished = self._ray.wait(list(self._running), timeout=10)[0]
        if not finished and not self._ray.cluster_resources().get("CPU"):
            self._check_capacity()
        for future in finished:
            item, failures = self._running.pop(future)
            try:
                result = self._ray.get(future)
            except self._ray.exceptions.RayError as error:
                if (raised := application_error(error)) is not None:
                    raise raised from None
                if failures < RETRIES:
                    self._submit(item, failures + 1)
                    continue
                failure = RuntimeError(f"A task's worker died {RETRIES + 1} times: {error}")
                if lost is None:
                    raise failure from None
                result = lost(failure)
            yield item, result

    def close(self) -> None:
        if self._ray.is_initialized():  # an abandoned generator may outlive the connection
            self._wanted.clear()
