"""Branching on disjunctions: which pieces of a union a point lies in.

A choice is a disjunction. It requires that a point lie in at least so many of its pieces. A piece
may own further choices, and piece 0 is the whole solid.

In a cell, each piece is known to contain the point (IN), known not to (OUT), or undecided (OPEN).
Only the rows of pieces that are IN enter the cell's linear program.
"""

from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline

OUT, OPEN, IN = -1, 0, 1


class Choices(NamedTuple):
    """Choice `c` is among the pieces `starts[c]:starts[c + 1]`, which come after its owner."""

    owners: Ints
    at_least: Ints
    starts: Ints
    disjoint: Ints  # pairs of pieces with no common point, one to a row


@inline
def propagate(choices: Choices, states: Ints) -> bool:
    """Mark the pieces that must be IN. Returns False if the cell is infeasible."""
    for c in range(len(choices.owners)):
        if states[choices.owners[c]] != IN:
            continue
        left = 0
        for piece in range(choices.starts[c], choices.starts[c + 1]):
            if states[piece] != OUT:
                left += 1
        if left < choices.at_least[c]:
            return False
        for piece in range(choices.starts[c], choices.starts[c + 1]):
            if left == choices.at_least[c] and states[piece] == OPEN:
                states[piece] = IN
    for k in range(len(choices.disjoint)):
        if states[choices.disjoint[k, 0]] == IN and states[choices.disjoint[k, 1]] == IN:
            return False
    return True


@inline
def branching_piece(choices: Choices, states: Ints, violations: Floats) -> int:
    """The most violated open piece of the first choice that a point fails; or -1.

    `violations` says how far the point is from each piece's rows. It is set to infinity for the
    pieces whose own choices the point fails.
    """
    found = -1
    for piece in range(len(states)):
        if states[piece] == OUT:
            violations[piece] = np.inf
    for c in range(len(choices.owners) - 1, -1, -1):
        met, worst, largest = 0, -1, 0.0
        for piece in range(choices.starts[c], choices.starts[c + 1]):
            if violations[piece] == 0:
                met += 1
            elif states[piece] == OPEN and violations[piece] > largest:
                worst, largest = piece, violations[piece]
        if met < choices.at_least[c]:
            violations[choices.owners[c]] = np.inf
            if worst >= 0 and states[choices.owners[c]] == IN:
                found = worst
    # On a threshold, a point meets the rows of two disjoint pieces, so branch on one.
    for k in range(len(choices.disjoint) if violations[0] == 0 else 0):
        first, second = choices.disjoint[k, 0], choices.disjoint[k, 1]
        if violations[first] == 0 and violations[second] == 0:
            found = first if states[first] == OPEN else second
    if found > 0:
        violations[0] = np.inf
    return found
