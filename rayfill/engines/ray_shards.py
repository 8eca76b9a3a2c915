"""Shards as Ray actors. A lost one is rebuilt by replaying the picks.

Actors form a reduction tree. Each passes a question down and merges the replies on the way up, so
the driver talks to at most `FAN_OUT` of them.

Load balancing also rebuilds: if some actors are slow, all are given new rows.
"""

import pickle
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from rayfill.arrays import Floats
from rayfill.engines.balance import Balance, Times
from rayfill.engines.ray_payload import DriverContext, Payload
from rayfill.engines.ray_private import import_ray
from rayfill.engines.ray_resources import PROCESS_BYTES, Capacity, await_start, unstarted
from rayfill.work import Layout, NotOnNode, Shard, Shards, Split, log

FAN_OUT = 4
RETRIES = 4  # for one question or task


def tree_depth(shards: int) -> int:
    """The depth of the tree of actors."""
    depth, reached = 0, 0
    while reached < shards:
        depth += 1
        reached += FAN_OUT**depth
    return depth


def round_seconds(shards: int) -> float:
    """Estimated, for a question that takes no work. A parent serves its children in turn."""
    return tree_depth(shards) * (2.5e-3 + 2.8e-3 * min(shards, FAN_OUT))


class ShardActor:
    def __init__(self, context: DriverContext) -> None:
        self._lifetime = ExitStack()  # never closed, as the process ends with the actor
        self._lifetime.enter_context(context.applied())

    def ping(self) -> None:
        pass

    def build(self, build: Payload, index: int) -> None:
        start = time.perf_counter()
        vars(self).pop("shard", None)  # so that it never holds two
        self.shard, self.seen = build.load()(index), 0
        self.busy = self.replay = time.perf_counter() - start
        self.longest = 0.0  # of its answers

    def link(self, children: list[Any]) -> None:
        self.children = children

    def ask(self, offset: int, points: Floats, question: str, args: Any, merge: Any) -> Any:
        """`points` are the design's from number `offset`, so none is ever accepted twice."""
        from_children = [
            child.ask.remote(offset, points, question, args, merge) for child in self.children
        ]
        start, new_points = time.perf_counter(), points[self.seen - offset :]
        if len(new_points):
            self.shard.accept(np.array(new_points))
            self.seen += len(new_points)
        accepted = time.perf_counter()
        reply = getattr(self.shard, question)(*args)
        end = time.perf_counter()
        self.busy += end - start
        self.replay += accepted - start
        self.last, self.longest = end - accepted, max(self.longest, end - accepted)
        return reduce(merge, import_ray().get(from_children) if from_children else [], reply)

    def times(self, stored: bool) -> Times:
        """Storing a block again takes about as long as the longest answer."""
        busy, self.busy = self.busy, 0.0
        return Times(busy, self.replay + (self.longest if stored else self.last))


def application_error(error: Exception) -> BaseException | None:
    """The exception that the task's own code raised; None if the worker itself failed."""
    errors = import_ray().exceptions
    cause: Any = error
    while isinstance(cause, errors.RayTaskError):
        cause = cause.cause
    return None if isinstance(cause, errors.RayError) else cause


class ActorShards(Shards):
    def __init__(self, build: Callable[[int], Shard], layout: Layout, wait: float) -> None:
        super().__init__()
        self._ray, self._wait = import_ray(), wait
        self._context = DriverContext.capture()
        self._memory = layout.memory + PROCESS_BYTES
        capacity = Capacity.of_cluster()
        self._cpus, self._may_share = capacity.cpus_each(layout.shards), capacity.may_share
        self.actors: list[Any] = [None] * layout.shards
        self._rebuild(build)
        self._split = build if isinstance(build, Split) and build.movable else None
        self._balance = Balance(layout)
        self._times_comparable = True  # not after a loss, when only some include a rebuild

    def ask(self, question: str, *args: Any, merge: Callable[[Any, Any], Any]) -> Any:
        follows_a_pick = len(self.placed) > self._seen
        reply = self._ask_until_answered(question, args, merge)
        if follows_a_pick and self._rebalance():
            # Repeat the question, so that the new shards reach the state that the old ones had.
            self._ask_until_answered(question, args, merge)
        return reply

    def _rebalance(self) -> bool:
        """Mark all shards for rebuilding with other rows, if that is faster. Returns whether so."""
        split = self._split
        if split is None or not self._balance.is_due():
            return False
        try:
            times = self._ray.get([actor.times.remote(split.stored) for actor in self.actors])
        except self._ray.exceptions.RayError:  # the next question deals with the loss
            return False
        if not self._times_comparable:
            self._times_comparable = True
            self._balance.postpone()
            return False
        edges = self._balance.better_edges(split.edges, times)
        if edges is None:
            return False
        sizes = np.diff(edges)
        log.info("Moving work off slow shards: %d to %d rows each.", sizes.min(), sizes.max())
        self._split = replace(split, edges=edges)
        self._rebuild(self._split)
        return True

    def _rebuild(self, recipe: Callable[[int], Shard]) -> None:
        self._recipe, self._build = recipe, self._ray.put(Payload(recipe))
        self._unbuilt = set(range(len(self.actors)))
        self._seen = 0  # points that every shard is known to have

    def _ask_until_answered(self, question: str, args: Any, merge: Any) -> Any:
        warned = False
        for attempt in range(RETRIES + 1):
            try:
                if attempt and (lost := self._drop_lost()) and not warned:
                    warned = True
                    warnings.warn(
                        f"Lost {lost} of {len(self.actors)} shards; rebuilding from the "
                        f"{len(self.placed)} points so far. The design will be the same.",
                        RuntimeWarning,
                        stacklevel=2,
                    )
                if self._unbuilt:
                    self._start()
                return self._ask(question, args, merge)
            except self._ray.exceptions.RayError as error:
                if isinstance(raised := application_error(error), NotOnNode):
                    raised.send()
                    self._rebuild(self._recipe)
                elif raised is not None:
                    raise raised from None
                failure = error
        raise RuntimeError(
            f"Shards were lost {RETRIES + 1} times in a row, so the run stopped. If they ran out "
            f"of memory, use more shards. Ray said: {failure}"
        )

    def _ask(self, question: str, args: Any, merge: Callable[[Any, Any], Any]) -> Any:
        message = self._seen, np.array(self.placed[self._seen :]), question, args, merge
        replies = self._ray.get([actor.ask.remote(*message) for actor in self.actors[:FAN_OUT]])
        self._seen = len(self.placed)
        self.rounds += 1
        self.bytes += len(replies) * len(pickle.dumps(message)) + len(pickle.dumps(replies))
        return reduce(merge, replies)

    def _start(self) -> None:
        ray, pings = self._ray, self._launch()
        if self._cpus and self._may_share and (late := unstarted(list(pings), self._wait)):
            for ping in late:
                self._discard(pings[ping])
            self._cpus = 0
            pings = self._launch()
        await_start(list(pings), {"CPU": self._cpus, "memory": self._memory}, self._wait)
        calls = [self.actors[i].build.remote(self._build, i) for i in self._unbuilt]
        for i, actor in enumerate(self.actors):
            calls.append(actor.link.remote(self.actors[FAN_OUT * (i + 1) : FAN_OUT * (i + 2)]))
        ray.get(calls)
        self._unbuilt.clear()

    def _launch(self) -> dict[Any, int]:
        """Create the missing actors. Returns a ping of each unbuilt one, with its number."""
        remote = self._ray.remote(ShardActor).options(
            num_cpus=self._cpus, memory=self._memory, scheduling_strategy="SPREAD"
        )
        self.actors = [
            remote.remote(self._context) if actor is None else actor for actor in self.actors
        ]
        return {self.actors[i].ping.remote(): i for i in self._unbuilt}

    def _discard(self, i: int) -> None:
        self._ray.kill(self.actors[i])
        self.actors[i] = None

    def _drop_lost(self) -> int:
        """Mark the actors that no longer answer for rebuilding, and count them."""
        lost = []
        for i, ping in enumerate([actor.ping.remote() for actor in self.actors]):
            try:
                self._ray.get(ping)
            except self._ray.exceptions.RayError:
                self._discard(i)  # it may be unreachable but still alive
                lost.append(i)
        self._unbuilt.update(lost)
        self._times_comparable = False
        self._seen = 0
        # A lost node may leave no core free. Then oversubscribe rather than stop.
        if Capacity.of_cluster().free_cpus < self._cpus * len(lost):
            self._cpus = 0
        return len(lost)

    def close(self) -> None:
        for actor in self.actors:
            if actor is not None:
                self._ray.kill(actor)
