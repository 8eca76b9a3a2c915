"""The shard of every greedy method: a block of quadrature points behind a `Scorer`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.methods.base import DesignShard, Picks
from rayfill.methods.greedy.scorer import Costs, Scorer, Scoring


class QuadratureShard(DesignShard):
    """Each question names its costs, so they can change as a design grows, without a restart.

    `costs` are those of the first question, if it is known.
    """

    def __init__(
        self, scoring: Scoring, costs: Costs | None, start: int, stop: int, stored: bool
    ) -> None:
        self._scoring, self._block = scoring, (start, stop, stored)
        self._scorer = None if costs is None else scoring.scorer(costs, *self._block)
        self._design: list[Picks] = []
        self._counter: Scorer | None = None  # for `count_within`
        self._counted = 0  # how many of the design's points that has
        self._earlier_pairs = 0

    def add(self, picks: Picks) -> None:
        self._design.append(picks)
        if self._scorer is not None:
            self._scorer.add(picks)

    def _picks(self, start: int, stop: int | None) -> Picks:
        candidates, points = map(np.concatenate, zip(*self._design, strict=True))
        self._design = [Picks(candidates, points)]
        return Picks(candidates[start:stop], points[start:stop])

    def __getattr__(self, question: str) -> Callable[..., Any]:
        """Each of a `Scorer`'s questions keeps its name, by which an engine learns its cost."""
        if question.startswith("_"):
            raise AttributeError(question)
        return partial(self.score, question)

    def score(self, question: str, costs: Costs, *args: Any) -> Any:
        """Call a method of the `Scorer` that has these costs."""
        if self._scorer is not None and self._scorer.costs != costs:
            self._earlier_pairs += self._scorer.pairs()
            self._scorer = None  # so that two are never in memory
        if self._scorer is None:
            self._scorer = self._scoring.scorer(costs, *self._block)
            if self._design:
                self._scorer.add(self._picks(0, None))
        return getattr(self._scorer, question)(*args)

    def gains_ahead(self, costs: Costs, which: Ints, unit: float) -> tuple[Any, Any]:
        """The gains, and what would follow if the first of `which` were picked."""
        return self.score("gains", costs, which, unit), self.score(
            "decreases_if", costs, int(which[0]), unit
        )

    def count_within(self, costs: Costs, size: int, levels: Floats) -> Ints:
        """How many points are within each level of the design's first `size` points.

        `costs` must cut off no distance, and `size` must not fall from one call to the next.
        """
        if self._counter is None:
            self._counter = self._scoring.scorer(replace(costs, screened=False), *self._block)
        if size > self._counted:
            self._counter.add(self._picks(self._counted, size))
            self._counted = size
        return np.searchsorted(np.sort(self._counter.levels()), levels, side="right")

    def pairs(self) -> int:
        scorers = filter(None, (self._scorer, self._counter))
        return int(self._earlier_pairs + sum(scorer.pairs() for scorer in scorers))
