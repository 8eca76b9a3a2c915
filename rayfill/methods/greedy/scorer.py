"""The interface between the greedy driver and a block of quadrature points, in any geometry.

A scorer holds each point's distance to the design as a *level*: a fixed power of that distance,
such as its square. Costs are relative to a `unit`, a level that the driver chooses, so that no
power overflows. A candidate's *gain* is the cost that it saves, and its *loss* the cost it leaves.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.methods.base import Picks


@dataclass(frozen=True)
class Costs:
    """The cost of a point at level s: clip(s, floor, cap) ** m.

    Under "nearest", s is for the nearest design point. Under "relaxed" and "slope" the reciprocals
    of all design points' costs add up. "slope" scores by the directional derivative.
    """

    rule: Literal["nearest", "relaxed", "slope"]
    m: float
    floor: float = 0.0
    cap: float = np.inf
    screened: bool = False  # whether float32 passes bound the gains


def add_pairs(a: Floats, b: Floats) -> Floats:
    """Add rows of (high, low, ...) without losing the rounding error of the highs."""
    total = a + b
    part = total - a
    total[:, 1] += ((a - (total - part)) + (b - part))[:, 0]
    return total


def costliest(levels: Floats, share: float) -> Ints:
    """The positions of that share of the points, in order."""
    skipped = int(len(levels) * (1 - share))
    return np.sort(np.argpartition(levels, skipped)[skipped:])


class Scorer(Protocol):
    """Every answer is a partial sum, or a maximum, over the block."""

    costs: Costs

    def add(self, picks: Picks) -> None: ...

    def levels(self) -> Floats:
        """Of each point, in no useful order."""

    def radius(self) -> float:
        """The highest level."""

    def total(self, unit: float) -> Floats:
        """The sum of the costs, as one row of (high, low)."""

    def gains(self, which: Ints, unit: float) -> Floats:
        """For each candidate: its gain as (high, low), and the sum of the terms' magnitudes."""

    def log_losses(self, which: Ints) -> Floats:
        """For each candidate, the log of the cost that it leaves."""

    def gain_bounds(self, unit: float) -> Floats:
        """Upper bounds on every candidate's gain."""

    def decreases(self, unit: float) -> tuple[float, Floats]:
        """The radius, and lower bounds on how much every gain fell since the last call.

        A pick brings only the points of its own cell nearer, so this is a small pass. If it is
        lost to a failure, the driver's bounds are looser but still hold.
        """

    def decreases_if(self, candidate: int, unit: float) -> tuple[float, Floats]:
        """What `decreases` would give after this pick. A job asks only one of the two."""

    def loss_bounds(self, incumbent: int, unscored: Ints, share: float, unit: float) -> Floats:
        """Lower bounds on the losses of the `unscored`, from a `share` of the points or more.

        A share of 0 bounds them with no pass: from the points' moments, or tangents at `incumbent`.
        """

    def pairs(self) -> int:
        """How many distances it has computed or read."""


class Ask(Protocol):
    def __call__(self, question: str, *args: object, merge: Callable[[Any, Any], Any]) -> Any: ...


class Scoring(ABC):
    """Builds a job's scorers, and gives the driver their costs and units."""

    order: float  # a distance is proportional to this power of its level
    finer_from = np.inf  # so many contenders are worth asking its scorers for `finer_bounds`

    @abstractmethod
    def scorer(self, costs: Costs, start: int, stop: int, stored: bool) -> Scorer:
        """For the quadrature points `start:stop`, and an empty design."""

    @abstractmethod
    def level(self, length: float) -> float: ...

    @abstractmethod
    def length(self, level: float) -> float: ...

    def close_to(self, anchor: int, which: Ints, unit: float) -> Ints:
        """Those of `which` for which it is worth asking the scorers for `shortfalls`."""
        return which[:0]

    @abstractmethod
    def off_centre(self) -> Floats:
        """For each candidate, a guess at how bad a first pick it is."""

    @abstractmethod
    def pass_is_cheaper(self, scores: int, from_block: bool, ask: Ask) -> bool:
        """Whether a pass that bounds every gain is cheaper than so many exact `scores`."""

    @abstractmethod
    def loss_passes(self, first: bool) -> list[tuple[float, float]]:
        """Passes that bound losses, cheapest first.

        Each is a share of the points, and the number of unscored candidates above which it is used.
        """
