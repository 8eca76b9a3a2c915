"""Branching on which pieces of a union a point lies in.

A choice asks that a point lie in at least so many of its pieces, and a piece may own further
choices. Piece 0 is the whole solid. In a cell, a piece is known to hold the point (IN), known not
to (OUT), or OPEN. Only the rows of pieces that are IN enter the cell's program.
"""

from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline

OUT, OPEN, IN = -1, 0, 1


class Choices(NamedTuple):
    """Choice `c` is among the pieces `starts[c]:starts[c + 1]`, which come after its owner."""

    owners: Ints
    least: Ints
    starts: Ints
    rivals: Ints  # pairs of pieces with no common point, one to a row


@inline
def infer(choices: Choices, states: Ints) -> bool:
    """Mark the pieces that must be IN. False if no point is left."""
    for c in range(len(choices.owners)):
        if states[choices.owners[c]] != IN:
            continue
        left = 0
        for piece in range(choices.starts[c], choices.starts[c + 1]):
            if states[piece] != OUT:
                left += 1
        if left < choices.least[c]:
            return False
        for piece in range(choices.starts[c], choices.starts[c + 1]):
            if left == choices.least[c] and states[piece] == OPEN:
                states[piece] = IN
    for k in range(len(choices.rivals)):
        if states[choices.rivals[k, 0]] == IN and states[choices.rivals[k, 1]] == IN:
            return False
    return True


@inline
def piece_to_decide(choices: Choices, states: Ints, misses: Floats) -> int:
    """The open piece that a point misses most, in the first choice that it fails; or -1.

    `misses` says how far the point is from each piece's rows, and becomes infinite for the pieces
    whose own choices it fails.
    """
    found = -1
    for piece in range(len(states)):
        if states[piece] == OUT:
            misses[piece] = np.inf
    for c in range(len(choices.owners) - 1, -1, -1):
        met, worst, most = 0, -1, 0.0
        for piece in range(choices.starts[c], choices.starts[c + 1]):
            if misses[piece] == 0:
                met += 1
            elif states[piece] == OPEN and misses[piece] > most:
                worst, most = piece, misses[piece]
        if met < choices.least[c]:
            misses[choices.owners[c]] = np.inf
            if worst >= 0 and states[choices.owners[c]] == IN:
                found = worst
    # On a threshold, a point meets the rows of both sides, and must be made to choose.
    for k in range(len(choices.rivals) if misses[0] == 0 else 0):
        first, second = choices.rivals[k, 0], choices.rivals[k, 1]
        if misses[first] == 0 and misses[second] == 0:
            found = first if states[first] == OPEN else second
    if found > 0:
        misses[0] = np.inf
    return found
