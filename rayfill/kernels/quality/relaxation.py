"""The deepest hole in a box, as a linear program.

With x = c + y and w = c - z, the squared distance from x to a design point z is |w|² + 2 w·y +
|y|². Only the last term is not linear. It is the same for every z, and for the centre of a shell.
Call it s, and let it range over [0, |h|²], where h is the box's half-widths. The program's optimum
is then an upper bound, exact at the box's corners and within |h|² elsewhere. Without s, the optimum
is a hole at least as deep as c.
"""

from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline
from rayfill.kernels.quality.disjunctions import IN, OPEN, Choices
from rayfill.kernels.quality.dual_simplex import EPS, Program


class Shape(NamedTuple):
    """A solid near the origin, of about unit size. Its constraints are widened for rounding."""

    lower: Floats
    upper: Floats
    steps: Floats  # 0 on a continuous axis
    levels: Floats  # where the steps of axis j are uneven, its levels are starts[j]:starts[j + 1]
    starts: Ints
    A: Floats  # A x <= b + row_tolerance, with rows of unit length
    b: Floats
    row_tolerance: Floats  # upper bounds allow for it; holes ignore it while it matters little
    pieces: Ints  # the piece that each row belongs to
    choices: Choices
    centre: Floats
    radii: Floats  # the shell's inner and outer radius; empty if there is no shell


class Cell(NamedTuple):
    """A box, a point in it, and working space."""

    lower: Floats
    upper: Floats
    centre: Floats
    x: Floats
    # Per design point:
    squares: Floats
    spreads: Floats
    # Per piece:
    states: Ints
    violations: Floats  # how far `x` is from meeting its rows


def new_cell(d: int, n: int, pieces: int) -> Cell:
    lower, upper, centre, x = np.zeros((4, d))
    squares, spreads = np.zeros((2, n))
    states = np.where(np.arange(pieces) == 0, IN, OPEN)
    return Cell(lower, upper, centre, x, squares, spreads, states, np.zeros(pieces))


@inline
def _point_rows(
    lp: Program, row: int, cell: Cell, columns: Floats, start: int, stop: int, keep_square: float
) -> int:
    """Write the rows of a run of design points, axis by axis as they lie in memory."""
    d, count = len(cell.x), stop - start
    for j in range(d):
        target, source, c = lp.G[j, row:], columns[j, start:], cell.centre[j]
        for i in range(count):
            target[i] = 2 * (source[i] - c)
    for i in range(count):
        lp.G[d, row + i], lp.G[d + 1, row + i] = -keep_square, 1.0
        lp.g[row + i], lp.row_tolerance[row + i] = cell.squares[start + i], 0.0
    return row + count


@inline
def _shape_rows(
    lp: Program, row: int, shape: Shape, cell: Cell, keep_square: float, relaxed: float
) -> int:
    d, centre = len(cell.x), cell.centre
    for i in range(len(shape.b)):
        if cell.states[shape.pieces[i]] != IN:
            continue
        rhs, max_lhs = shape.b[i] + relaxed * shape.row_tolerance[i], 0.0
        lp.row_tolerance[row] = (1 - relaxed) * shape.row_tolerance[i]
        for j in range(d):
            lp.G[j, row] = shape.A[i, j]
            rhs -= shape.A[i, j] * centre[j]
            max_lhs += max(shape.A[i, j] * lp.low[j], shape.A[i, j] * lp.high[j])
        lp.G[d, row], lp.G[d + 1, row], lp.g[row] = 0.0, 0.0, rhs
        if max_lhs > rhs:  # or else it cannot bind, and the next row replaces it
            row += 1
    for side in range(len(shape.radii)):
        sign, square = 2.0 * side - 1, 0.0
        for j in range(d):
            w = centre[j] - shape.centre[j]
            lp.G[j, row] = 2 * sign * w
            square += w * w
        lp.G[d, row] = 1.0 if side else -keep_square
        lp.G[d + 1, row] = 0.0
        lp.row_tolerance[row] = 0.0
        lp.g[row] = sign * (shape.radii[side] * shape.radii[side] - square)
        if shape.radii[side] > 0:
            row += 1
    return row


@inline
def write_program(
    lp: Program,
    shape: Shape,
    cell: Cell,
    columns: Floats,
    n: int,
    keep_square: float,
    relaxed: float,
) -> int:
    """Write the program about `cell.centre` and return its number of rows.

    `keep_square` is 1 to keep s and 0 to drop it. `relaxed` is 1 to relax the rows by their
    tolerance, or else 0. Rows that cannot bind are left out, which can only raise the optimum.
    """
    d, squares, spreads, diagonal = len(cell.x), cell.squares, cell.spreads, 0.0
    for i in range(n):
        squares[i], spreads[i] = 0.0, 0.0
    for j in range(d):
        column, c = columns[j], cell.centre[j]
        # Widened, so that rounding loses no part of the box.
        lp.low[j] = (cell.lower[j] - c) * (1 + 2 * EPS)
        lp.high[j] = (cell.upper[j] - c) * (1 + 2 * EPS)
        h = max(-lp.low[j], lp.high[j])
        diagonal += h * h
        for i in range(n):
            w = c - column[i]
            squares[i] += w * w
            spreads[i] += abs(w) * (2 * h)
    best, least = 0, np.inf
    for i in range(n):
        if squares[i] + spreads[i] < least:
            best, least = i, squares[i] + spreads[i]
    lp.low[d], lp.high[d] = 0.0, diagonal * (1 + (d + 2) * EPS)
    lp.low[d + 1], lp.high[d + 1] = 0.0, 2 * (least + diagonal)  # twice what t can reach
    rows, start = _point_rows(lp, 0, cell, columns, best, best + 1, keep_square), 0
    for i in range(n + 1):
        if i < n and i != best and squares[i] - spreads[i] < least:
            continue
        if start < i:
            rows = _point_rows(lp, rows, cell, columns, start, i, keep_square)
        start = i + 1
    return _shape_rows(lp, rows, shape, cell, keep_square, relaxed)


@inline
def level(shape: Shape, axis: int, value: float) -> float:
    """The number of steps from the lower bound to a value on a discrete axis."""
    low, high = shape.starts[axis], shape.starts[axis + 1] - 1
    if high < low:
        return (value - shape.lower[axis]) / shape.steps[axis]
    while high - low > 1:
        middle = (low + high) // 2
        if shape.levels[middle] <= value:
            low = middle
        else:
            high = middle
    share = (value - shape.levels[low]) / (shape.levels[high] - shape.levels[low])
    return low - shape.starts[axis] + min(max(share, 0.0), 1.0)


@inline
def level_value(shape: Shape, axis: int, steps: float) -> float:
    """The inverse of `level`, for a whole number of steps."""
    if shape.starts[axis] == shape.starts[axis + 1]:
        return shape.lower[axis] + steps * shape.steps[axis]
    return shape.levels[shape.starts[axis] + int(steps)]


@inline
def project_solution(lp: Program, shape: Shape, cell: Cell, relaxed: float) -> bool:
    """Project the program's solution onto the levels and the shell, and put it in `cell.x`.

    Returns whether it meets the program's rows. If so, `cell.violations` is set for the other
    pieces.
    """
    x, square = cell.x, 0.0
    for j in range(len(x)):
        value = cell.centre[j] + lp.v[j]
        if value != value:
            return False
        x[j] = min(max(value, cell.lower[j]), cell.upper[j])
        if shape.steps[j]:
            x[j] = level_value(shape, j, np.rint(level(shape, j, x[j])))
        square += (x[j] - shape.centre[j]) * (x[j] - shape.centre[j])
    if len(shape.radii):
        radius = np.sqrt(square)
        allowed = min(max(radius, shape.radii[0]), shape.radii[1])
        if allowed != radius:
            if radius == 0:
                return False
            for j in range(len(x)):
                x[j] = shape.centre[j] + (x[j] - shape.centre[j]) * (allowed / radius)
    for piece in range(len(cell.violations)):
        cell.violations[piece] = 0.0
    for i in range(len(shape.b)):
        violation, piece = -shape.b[i] - relaxed * shape.row_tolerance[i], shape.pieces[i]
        for j in range(len(x)):
            violation += shape.A[i, j] * x[j]
        if violation > 1e-13:
            if cell.states[piece] == IN:
                return False
            cell.violations[piece] = max(cell.violations[piece], violation)
    return True
