"""Local searches for deep holes."""

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.quality.choices import IN, OPEN, piece_to_decide
from rayfill.kernels.quality.dual_simplex import Program, solve
from rayfill.kernels.quality.nearest import depth
from rayfill.kernels.quality.relaxation import Cell, Shape, settle, write_program


@inline
def _enter_pieces(shape: Shape, cell: Cell, x: Floats) -> None:
    """Of each choice, mark as IN just enough of the pieces whose rows `x` meets."""
    states, choices = cell.states, shape.choices
    for piece in range(1, len(states)):
        states[piece], cell.misses[piece] = OPEN, 0.0
    for i in range(len(shape.b)):
        excess = -shape.b[i] - shape.play[i]
        for j in range(len(x)):
            excess += shape.A[i, j] * x[j]
        if excess > 1e-13:
            cell.misses[shape.pieces[i]] = excess
    piece_to_decide(choices, states, cell.misses)
    for c in range(len(choices.owners)):
        wanted = choices.least[c] if states[choices.owners[c]] == IN else 0
        for piece in range(choices.starts[c], choices.starts[c + 1]):
            if wanted and cell.misses[piece] == 0:
                states[piece], wanted = IN, wanted - 1


@kernel
def ascend(lp: Program, shape: Shape, cell: Cell, columns: Floats, x: Floats, limit: int) -> None:
    """Move `x` uphill to a local hole, by linear programs, with about `limit` work at most.

    It stays in the pieces that it starts in.
    """
    d, n = columns.shape
    _enter_pieces(shape, cell, x)
    curved, discrete, frozen = len(shape.radii) > 0, False, False
    for j in range(d):
        discrete |= shape.steps[j] > 0
    deepest = depth(columns, n, x, cell.squares)
    reach, work = np.sqrt(deepest), 0
    for _ in range(60):
        jump = 0.0 if frozen else 2.0  # a discrete axis may go anywhere, or nowhere
        for j in range(d):
            move = jump if shape.steps[j] else reach
            cell.centre[j] = x[j]
            cell.lower[j] = max(x[j] - move, shape.lower[j])
            cell.upper[j] = min(x[j] + move, shape.upper[j])
        work += solve(lp, write_program(lp, shape, cell, columns, n, 0.0, 0.0), -1.0, curved)
        found = depth(columns, n, cell.x, cell.squares) if settle(lp, shape, cell, 0.0) else 0.0
        if found > deepest * (1 + 1e-12):
            deepest = found
            for j in range(d):
                x[j] = cell.x[j]
        elif discrete and not frozen:
            frozen = True  # rounding to the levels undid the gain
        elif curved and reach > 1e-6:
            reach /= 4  # the tangents were too coarse
        else:
            break
        if work > limit:
            break


@kernel
def walk_corners(
    changes: Floats, squares: Floats, signs: Floats, margin: float, draws: Ints, best: Floats
) -> None:
    """Tabu search among a box's corners, one flip per draw; `best` gets the deepest one's signs.

    Flipping axis j adds `signs[j] * changes[i, j]` to the squared distance to design point i.
    A flip is judged by all the points that it leaves nearer than the record plus `margin`, since
    the nearest one alone makes a landscape too rugged to search.
    """
    n, d = changes.shape
    penalties, barred, reach = np.empty(d), np.zeros(d), np.zeros(n)
    for i in range(n):
        for j in range(d):
            reach[i] = max(reach[i], abs(changes[i, j]))
    record = -1.0
    for step in range(len(draws)):
        least = np.inf
        for i in range(n):
            least = min(least, squares[i])
        for j in range(d):
            penalties[j] = 0.0
            if least > record:
                best[j] = signs[j]
        record = max(record, least)
        for i in range(n):
            short, change = record + margin - squares[i], changes[i]
            if short > -reach[i]:
                for j in range(d):
                    lack = short - signs[j] * change[j]
                    penalties[j] += lack * lack if lack > 0 else 0.0
        axis, lowest = 0, np.inf
        for j in range(d):
            if barred[j] <= step and penalties[j] < lowest:
                axis, lowest = j, penalties[j]
        for i in range(n):
            squares[i] += signs[axis] * changes[i, axis]
        signs[axis], barred[axis] = -signs[axis], step + 1 + draws[step]
