"""A domain as proofs see it: a union of convex pieces, in metric coordinates."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from rayfill.arrays import Floats


@dataclass(frozen=True, eq=False)
class Piece:
    """The points with `A x <= b` that also meet every one of `choices`."""

    A: Floats
    b: Floats
    choices: tuple["Choice", ...] = ()
    # Rows include their boundary, so they cannot tell x < 1 from x <= 1. For each such comparison,
    # the signs that it allows; two pieces that allow no common sign have no common point.
    signs: Mapping[Hashable, frozenset[int]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Choice:
    """The points that lie in at least `least` of the pieces."""

    least: int
    pieces: tuple[Piece, ...]


@dataclass(frozen=True)
class Solid:
    """A set that holds the domain, in metric coordinates and in a form that allows proofs.

    It is the part of the domain's box that meets every condition given. A condition that is in any
    doubt must be widened or left out.
    """

    inequalities: tuple[Floats, Floats] | None = None  # A, b with A x <= b
    equalities: tuple[Floats, Floats] | None = None  # A, b with A x = b
    shell: tuple[Floats, float, float] | None = None  # centre, inner and outer radius
    # Per axis: 0 if continuous, else x is the box's lower bound plus a multiple of this.
    steps: Floats | None = None
    # Ranges of axes in which one coordinate is at its upper bound and the others are 0.
    categories: tuple[tuple[int, int], ...] = ()
    # False if the domain has further conditions, which only `contains` knows.
    exact: bool = True
    # Axes whose levels are unevenly spaced: their coordinates, from the box's lower bound up.
    levels: Mapping[int, Floats] = field(default_factory=dict)
    choices: tuple[Choice, ...] = ()
    signs: Mapping[Hashable, frozenset[int]] = field(default_factory=dict)  # as for a `Piece`
    # In place of the domain's box, if that is only known to a solver's tolerance.
    bounds: tuple[Floats, Floats] | None = None
    # Per axis, how far `contains` lets a point be from meeting each linear condition.
    tolerance: Floats | None = None
    # Directions in which the domain is too thin to move. It is no condition: no proof assumes it.
    flat: Floats | None = None

    def strides(self, lower: Floats, upper: Floats) -> Floats:
        """Per axis of the box, the widest gap between levels: 0 if continuous."""
        strides = np.zeros(len(lower)) if self.steps is None else self.steps.copy()
        for start, stop in self.categories:
            strides[start:stop] = upper[start:stop] - lower[start:stop]
        for axis, levels in self.levels.items():
            strides[axis] = np.diff(levels).max()
        return strides
