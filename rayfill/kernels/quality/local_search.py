"""Local searches for deep holes."""

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.quality.disjunctions import IN, OPEN, branching_piece
from rayfill.kernels.quality.dual_simplex import Program, solve
from rayfill.kernels.quality.nearest import depth
from rayfill.kernels.quality.relaxation import Cell, Shape, project_solution, write_program


@inline
def _select_pieces(shape: Shape, cell: Cell, x: Floats) -> None:
    """Of each choice, mark as IN just enough of the pieces whose rows `x` meets."""
    states, choices = cell.states, shape.choices
    for piece in range(1, len(states)):
        states[piece], cell.violations[piece] = OPEN, 0.0
    for i in range(len(shape.b)):
        violation = -shape.b[i] - shape.row_tolerance[i]
        for j in range(len(x)):
            violation += shape.A[i, j] * x[j]
        if violation > 1e-13:
            cell.violations[shape.pieces[i]] = violation
    branching_piece(choices, states, cell.violations)
    for c in range(len(choices.owners)):
        wanted = choices.at_least[c] if states[choices.owners[c]] == IN else 0
        for piece in range(choices.starts[c], choices.starts[c + 1]):
            if wanted and cell.violations[piece] == 0:
                states[piece], wanted = IN, wanted - 1


@kernel
def local_maximum(
    lp: Program, shape: Shape, cell: Cell, columns: Floats, x: Floats, limit: int
) -> None:
    """Move `x` to a locally deepest hole, by linear programs within a trust region.

    It stays in the pieces that it starts in, and does about `limit` work at most.
    """
    d, n = columns.shape
    _select_pieces(shape, cell, x)
    curved, discrete, frozen = len(shape.radii) > 0, False, False
    for j in range(d):
        discrete |= shape.steps[j] > 0
    deepest = depth(columns, n, x, cell.squares)
    radius, work = np.sqrt(deepest), 0
    for _ in range(60):
        jump = 0.0 if frozen else 2.0  # a discrete axis may go anywhere, or nowhere
        for j in range(d):
            move = jump if shape.steps[j] else radius
            cell.centre[j] = x[j]
            cell.lower[j] = max(x[j] - move, shape.lower[j])
            cell.upper[j] = min(x[j] + move, shape.upper[j])
        work += solve(lp, write_program(lp, shape, cell, columns, n, 0.0, 0.0), -1.0, curved)
        found = (
            depth(columns, n, cell.x, cell.squares)
            if project_solution(lp, shape, cell, 0.0)
            else 0.0
        )
        if found > deepest * (1 + 1e-12):
            deepest = found
            for j in range(d):
                x[j] = cell.x[j]
        elif discrete and not frozen:
            frozen = True  # rounding to the levels undid the gain
        elif curved and radius > 1e-6:
            radius /= 4  # the tangents were too coarse
        else:
            break
        if work > limit:
            break


@kernel
def tabu_search(
    changes: Floats, squares: Floats, signs: Floats, margin: float, tenures: Ints, best: Floats
) -> None:
    """Tabu search among a box's corners, one flip per tenure. `best` gets the deepest's signs.

    Flipping axis j adds `signs[j] * changes[i, j]` to the squared distance to design point i. A
    flip is penalised for every point that it leaves nearer than the record plus `margin`. The
    nearest point alone would make the landscape too rugged to search.
    """
    n, d = changes.shape
    penalties, tabu_until, max_change = np.empty(d), np.zeros(d), np.zeros(n)
    for i in range(n):
        for j in range(d):
            max_change[i] = max(max_change[i], abs(changes[i, j]))
    record = -1.0
    for step in range(len(tenures)):
        least = np.inf
        for i in range(n):
            least = min(least, squares[i])
        for j in range(d):
            penalties[j] = 0.0
            if least > record:
                best[j] = signs[j]
        record = max(record, least)
        for i in range(n):
            deficit, change = record + margin - squares[i], changes[i]
            if deficit > -max_change[i]:
                for j in range(d):
                    new_deficit = deficit - signs[j] * change[j]
                    penalties[j] += new_deficit * new_deficit if new_deficit > 0 else 0.0
        axis, lowest = 0, np.inf
        for j in range(d):
            if tabu_until[j] <= step and penalties[j] < lowest:
                axis, lowest = j, penalties[j]
        for i in range(n):
            squares[i] += signs[axis] * changes[i, axis]
        signs[axis], tabu_until[axis] = -signs[axis], step + 1 + tenures[step]
