"""What the greedy driver asks of a block of quadrature points, whatever measures them.

A scorer holds each point's distance to the design as a *level*, of which the distance is a fixed
power. Costs are relative to a `unit`, a level that the driver names, so that no power overflows.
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
    """How a criterion charges for a point at level s: clip(s, floor, cap) ** m.

    Under "nearest" a point pays for its nearest design point. Under "relaxed" and "slope" the
    reciprocals of all design points' costs add up; "slope" scores by the directional derivative.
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
        """For each candidate: its gain as (high, low), and the size of the terms behind it."""

    def log_losses(self, which: Ints) -> Floats:
        """For each candidate, the log of the cost that it leaves."""

    def gain_bounds(self, unit: float) -> Floats:
        """Upper bounds on every candidate's gain."""

    def drops(self, unit: float) -> tuple[float, Floats]:
        """The radius, and lower bounds on how much every gain fell since the last call.

        A pick brings only the points of its own cell nearer, so this is a small pass. If it is
        lost to a failure, the driver's bounds are looser but still hold.
        """

    def loss_bounds(self, leader: int, rivals: Ints, share: float, unit: float) -> Floats:
        """Lower bounds on the rivals' losses, from a `share` of the points or more.

        For the first pick, a share of 0 bounds them from the points' mean and variance alone.
        """

    def pairs(self) -> int:
        """How many distances it has computed or read."""


class Ask(Protocol):
    def __call__(self, question: str, *args: object, merge: Callable[[Any, Any], Any]) -> Any: ...


class Scoring(ABC):
    """The recipe of a job's scorers, and what the driver must know of their kind."""

    order: float  # a distance is proportional to this power of its level

    @abstractmethod
    def scorer(self, costs: Costs, start: int, stop: int, stored: bool) -> Scorer:
        """For the quadrature points `start:stop`, and an empty design."""

    @abstractmethod
    def level(self, length: float) -> float: ...

    @abstractmethod
    def length(self, level: float) -> float: ...

    @abstractmethod
    def off_centre(self) -> Floats:
        """For each candidate, a guess at how bad a first pick it is."""

    @abstractmethod
    def pass_pays(self, scores: int, from_block: bool, ask: Ask) -> bool:
        """Whether to bound every gain afresh, rather than score so many candidates."""

    @abstractmethod
    def loss_passes(self, first: bool) -> list[tuple[float, float]]:
        """Ever costlier ways to bound losses: a share of the points, and the rivals it takes."""
