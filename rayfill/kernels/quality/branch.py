"""Best-first branch and bound on the squared covering radius.

The leaves of the tree always cover the solid, and each has a proved bound, so the largest is a
bound at any moment. Adding design points only lowers distances: the tree and its bounds carry
over from one prefix to the next, and only the leaves that come to the top are looked at again.
"""

from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.quality.choices import IN, OPEN, OUT, infer, piece_to_decide
from rayfill.kernels.quality.dual_simplex import Program, proved_bound, solve, worth_of_play
from rayfill.kernels.quality.nearest import depth
from rayfill.kernels.quality.relaxation import (
    Cell,
    Shape,
    level,
    level_value,
    settle,
    write_program,
)

_NARROWEST = 1e-14
_SHARE = 0.1  # deciding a piece is cheap, so it is done as soon as it can help at all
CLOSED, DEEPER, SPENT, STUCK = range(4)


class Tree(NamedTuple):
    """Node 0 is the whole box. An odd node lies below its cut, an even one above.

    An axis of `-p` stands for piece `p`: the odd node is in that piece, and the even one is not.
    """

    parents: np.ndarray
    axes: np.ndarray
    cuts: Floats
    bounds: Floats  # a max-heap of the leaves' bounds
    leaves: np.ndarray
    counts: Ints  # nodes, leaves and work done


def new_tree(room: int) -> Tree:
    parents, axes, leaves = (np.zeros(room, dtype=np.int32) for _ in range(3))
    tree = Tree(parents, axes, np.zeros(room), np.zeros(room), leaves, np.array([1, 1, 0]))
    tree.bounds[0] = np.inf
    return tree


@inline
def _replace_top(tree: Tree, bound: float, leaf: int) -> None:
    at, count = 0, tree.counts[1]
    while 2 * at + 1 < count:
        child = 2 * at + 1
        if child + 1 < count and tree.bounds[child + 1] > tree.bounds[child]:
            child += 1
        if tree.bounds[child] <= bound:
            break
        tree.bounds[at], tree.leaves[at] = tree.bounds[child], tree.leaves[child]
        at = child
    tree.bounds[at], tree.leaves[at] = bound, leaf


@inline
def _push(tree: Tree, bound: float, leaf: int) -> None:
    at = tree.counts[1]
    tree.counts[1] += 1
    while at and tree.bounds[(at - 1) // 2] < bound:
        parent = (at - 1) // 2
        tree.bounds[at], tree.leaves[at] = tree.bounds[parent], tree.leaves[parent]
        at = parent
    tree.bounds[at], tree.leaves[at] = bound, leaf


@inline
def _open_cell(tree: Tree, node: int, shape: Shape, cell: Cell) -> None:
    for j in range(len(cell.x)):
        cell.lower[j], cell.upper[j] = shape.lower[j], shape.upper[j]
    for piece in range(1, len(cell.states)):
        cell.states[piece] = OPEN
    while node:
        j = tree.axes[node]
        if j < 0:
            cell.states[-j] = IN if node & 1 else OUT
        elif node & 1:
            cell.upper[j] = min(cell.upper[j], tree.cuts[node])
        else:
            cell.lower[j] = max(cell.lower[j], tree.cuts[node])
        node = np.int64(tree.parents[node])  # type: ignore[assignment]
    for j in range(len(cell.x)):
        cell.centre[j] = (cell.lower[j] + cell.upper[j]) / 2


@inline
def _choose_cut(lp: Program, shape: Shape, cell: Cell, inside: bool) -> tuple[int, float]:
    """The axis on which s most overstates |y|², and a cut near the program's solution."""
    axis, cut, best = -1, 0.0, 0.0
    for j in range(len(cell.x)):
        h = lp.high[j]
        if h > _NARROWEST:
            y = min(lp.v[j], h) if lp.v[j] > -h else -h
            score, offset = 1.02 * h * h - y * y, min(max(y, -0.4 * h), 0.4 * h)
            if shape.steps[j] and not inside:
                # Rounding to the levels broke a condition, so first cut between two of them.
                position = level(shape, j, cell.centre[j] + y)
                if abs(position - np.rint(position)) > 1e-6:
                    score, offset = score + 1, y
            if score > best:
                axis, cut, best = j, cell.centre[j] + offset, score
    return axis, cut


@inline
def _split(tree: Tree, shape: Shape, cell: Cell, axis: int, cut: float, bound: float) -> None:
    """Replace the top leaf by its two sides."""
    node, after = tree.counts[0], cut
    if axis >= 0 and shape.steps[axis]:
        last = np.rint(level(shape, axis, cell.upper[axis]))
        below = min(np.floor(level(shape, axis, cut)), last - 1)
        cut, after = level_value(shape, axis, below), level_value(shape, axis, below + 1)
    tree.counts[0] += 2
    tree.parents[node] = tree.parents[node + 1] = tree.leaves[0]
    tree.axes[node] = tree.axes[node + 1] = axis
    tree.cuts[node], tree.cuts[node + 1] = cut, after
    _replace_top(tree, bound, node)
    _push(tree, bound, node + 1)


@inline
def _cell_bound(
    tree: Tree,
    lp: Program,
    shape: Shape,
    cell: Cell,
    columns: Floats,
    n: int,
    deepest: float,
    ratio: float,
    floor: float,
) -> tuple[float, float]:
    """A bound on the cell, and whether the program had to use the rows' play (1) or not (0)."""
    d, bound, used = len(cell.x), np.inf, 0.0
    while True:
        rows = write_program(lp, shape, cell, columns, n, 1.0, used)
        work = solve(lp, rows, floor, len(shape.radii) > 0)
        tree.counts[2] += work + 2 * (d + 2) * (n + 2 * rows + 2 * len(shape.b)) + 2000
        proved, extra = proved_bound(lp), worth_of_play(lp)
        bound = min(bound, proved + extra)
        # Where rows meet at a tiny angle, a little play makes the solid much larger.
        matters = extra > max(0.1 * (ratio - 1) * proved, 0.0) and bound > ratio * deepest
        if used or not matters:
            return bound, used
        used = 1.0


@kernel
def branch(
    tree: Tree,
    lp: Program,
    shape: Shape,
    cell: Cell,
    columns: Floats,
    n: int,
    deepest: float,
    ratio: float,
    haste: float,
    limit: int,
) -> int:
    """Work on the first `n` columns until no bound exceeds `ratio * deepest` (CLOSED).

    Stops early with a deeper hole in `cell.x` (DEEPER), once the work done reaches `limit`
    (SPENT), or at a leaf that there is no room or no precision to split (STUCK).

    With `haste`, from 0 to below 1, a leaf is put back unsplit once its bound is far enough from
    the top. That is best if the work will run out before the leaf comes up again.
    """
    goal = ratio * deepest
    while tree.bounds[0] > goal:
        if tree.counts[2] >= limit:
            return SPENT
        leaf, old = np.int64(tree.leaves[0]), tree.bounds[0]
        _open_cell(tree, leaf, shape, cell)  # type: ignore[arg-type]
        if not infer(shape.choices, cell.states):
            _replace_top(tree, -1.0, leaf)  # type: ignore[arg-type]
            continue
        # Going somewhat below the goal spares the leaf a visit at the next few sizes.
        floor = 0.8 * deepest
        if old < np.inf:
            floor += haste * (old - floor)
        bound, used = _cell_bound(tree, lp, shape, cell, columns, n, deepest, ratio, floor)
        bound = min(old, bound)
        inside = bound > deepest and settle(lp, shape, cell, used)
        reached = depth(columns, n, cell.x, cell.squares) if inside else 0.0
        piece = piece_to_decide(shape.choices, cell.states, cell.misses) if inside else -1
        found = reached if cell.misses[0] == 0 else 0.0
        axis, cut, splits = -1, 0.0, False
        if bound > max(goal, ratio * found, floor) and tree.counts[0] + 2 <= len(tree.cuts):
            axis, cut = _choose_cut(lp, shape, cell, inside)
            splits = axis >= 0 or piece > 0
            # Smaller boxes bring the bound down to `reached`. The rest is due to the choices.
            if piece > 0 and (axis < 0 or reached - goal > _SHARE * (bound - reached)):
                axis = -piece
        if splits:
            _split(tree, shape, cell, axis, cut, bound)
        else:
            _replace_top(tree, bound, leaf)  # type: ignore[arg-type]
        if found > deepest:
            return DEEPER
        if not splits and bound == old:
            return STUCK
    return CLOSED
