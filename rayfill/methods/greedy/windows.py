"""Greedy shards whose costs change as a design grows, without a restart.

Each question names its costs, so a shard's state still follows from the points it has accepted.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import add
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.methods.base import Host
from rayfill.methods.greedy.shard import Costs
from rayfill.work import Shards


class WindowedShard:
    """`build` makes a greedy shard. Its first argument is the costs, which cut off no distance."""

    def __init__(self, build: partial, start: int, stop: int, stored: bool) -> None:
        self._build = lambda costs: build.func(costs, *build.args[1:], start, stop, stored)
        self.whole = self._build(replace(build.args[0], screened=False))
        self.tallied = 0  # how many of the points `whole` has
        self.points: list[Floats] = []
        self.window: Any = None
        self.spent = 0  # pairs, by earlier windows

    def accept(self, points: Floats) -> None:
        self.points.extend(points.copy())
        if self.window is not None:
            self.window.accept(points)

    def tally(self, size: int, edges: Floats) -> Ints:
        """How many points are within each level of the design's first `size` points."""
        if size > self.tallied:
            self.whole.accept(np.array(self.points[self.tallied : size]))
            self.tallied = size
        return np.searchsorted(np.sort(self.whole.levels()), edges, side="right")

    def under(self, costs: Costs, question: str, *args: Any) -> Any:
        if self.window is None or self.window.costs != costs:
            self.spent, self.window = self.pairs() - self.whole.pairs(), None  # frees its memory
            self.window = self._build(costs)
            if self.points:
                self.window.accept(np.array(self.points))
        return getattr(self.window, question)(*args)

    def pairs(self) -> int:
        now = 0 if self.window is None else self.window.pairs()
        return int(self.spent + now + self.whole.pairs())


class _Window(Shards):
    """What one `Greedy` sees: shards of its own costs, which it gives the whole design."""

    def __init__(self, shards: Shards, costs: Costs) -> None:
        super().__init__()
        self._shards, self._costs = shards, costs

    def place(self, points: Floats) -> None:
        super().place(points)
        self._shards.place(np.array(self.placed[len(self._shards.placed) :]))

    def ask(self, question: str, *args: Any, merge: Callable[[Any, Any], Any]) -> Any:
        return self._shards.ask("under", self._costs, question, *args, merge=merge)


class WindowHost(Host):
    """Starts shards once, with costs that cut off no distance. Later starts reuse them."""

    def __init__(self, host: Host) -> None:
        self._host, self.stored, self.block_bytes = host, host.stored, host.block_bytes
        self.started = []

    def start(self, build: Any, *, movable: bool = False) -> Shards:
        if not self.started:
            self.started.append(self._host.start(partial(WindowedShard, build), movable=movable))
        return _Window(self.started[0], build.args[0])

    def tally(self, size: int, edges: Floats) -> Ints:
        """`size` must not fall from one call to the next."""
        return self.started[0].ask("tally", size, edges, merge=add)
