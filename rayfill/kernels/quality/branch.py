"""Best-first branch and bound on the squared covering radius.

The leaves of the tree always cover the solid, and each has a proved bound. So the largest of them
is an upper bound at any moment. The incumbent is the deepest hole found so far.

Adding design points only lowers distances, so the tree and its bounds carry over from one prefix to
the next. A leaf's stale bound is recomputed only when it reaches the top of the heap.
"""

from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.quality.disjunctions import IN, OPEN, OUT, branching_piece, propagate
from rayfill.kernels.quality.dual_simplex import Program, proved_bound, solve, tolerance_margin
from rayfill.kernels.quality.nearest import depth
from rayfill.kernels.quality.relaxation import (
    Cell,
    Shape,
    level,
    level_value,
    project_solution,
    write_program,
)

_MIN_HALF_WIDTH = 1e-14
_DISJUNCTION_SHARE = 0.1  # branching on a piece is cheap, so it is done as soon as it can help
GAP_CLOSED, NEW_INCUMBENT, WORK_LIMIT, STALLED = range(4)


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


def new_tree(capacity: int) -> Tree:
    parents, axes, leaves = (np.zeros(capacity, dtype=np.int32) for _ in range(3))
    tree = Tree(parents, axes, np.zeros(capacity), np.zeros(capacity), leaves, np.array([1, 1, 0]))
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
        if h > _MIN_HALF_WIDTH:
            y = min(lp.v[j], h) if lp.v[j] > -h else -h
            score, offset = 1.02 * h * h - y * y, min(max(y, -0.4 * h), 0.4 * h)
            if shape.steps[j] and not inside:
                # Rounding to the levels broke a constraint, so first cut between two levels.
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
    incumbent: float,
    ratio: float,
    floor: float,
) -> tuple[float, float]:
    """A bound on the cell, and 1 if the rows had to be relaxed by their tolerance, or else 0."""
    d, bound, relaxed = len(cell.x), np.inf, 0.0
    while True:
        rows = write_program(lp, shape, cell, columns, n, 1.0, relaxed)
        work = solve(lp, rows, floor, len(shape.radii) > 0)
        tree.counts[2] += work + 2 * (d + 2) * (n + 2 * rows + 2 * len(shape.b)) + 2000
        proved, extra = proved_bound(lp), tolerance_margin(lp)
        bound = min(bound, proved + extra)
        # Where rows meet at a tiny angle, a small tolerance makes the solid much larger.
        matters = extra > max(0.1 * (ratio - 1) * proved, 0.0) and bound > ratio * incumbent
        if relaxed or not matters:
            return bound, relaxed
        relaxed = 1.0


@kernel
def branch(
    tree: Tree,
    lp: Program,
    shape: Shape,
    cell: Cell,
    columns: Floats,
    n: int,
    incumbent: float,
    ratio: float,
    stale_discount: float,
    limit: int,
) -> int:
    """Branch on the first `n` columns until no bound exceeds `ratio * incumbent` (GAP_CLOSED).

    It stops early with a deeper hole in `cell.x` (NEW_INCUMBENT), or once the work done reaches
    `limit` (WORK_LIMIT). It also stops at a leaf that it lacks the memory or the precision to split
    (STALLED).

    `stale_discount` is from 0 to below 1. With it, a leaf is put back unsplit once its bound has
    fallen far enough. That saves work if the budget ends before the leaf is on top again.
    """
    goal = ratio * incumbent
    while tree.bounds[0] > goal:
        if tree.counts[2] >= limit:
            return WORK_LIMIT
        leaf, old = np.int64(tree.leaves[0]), tree.bounds[0]
        _open_cell(tree, leaf, shape, cell)  # type: ignore[arg-type]
        if not propagate(shape.choices, cell.states):
            _replace_top(tree, -1.0, leaf)  # type: ignore[arg-type]
            continue
        # A bound somewhat below the goal also serves the next few sizes.
        floor = 0.8 * incumbent
        if old < np.inf:
            floor += stale_discount * (old - floor)
        bound, relaxed = _cell_bound(tree, lp, shape, cell, columns, n, incumbent, ratio, floor)
        bound = min(old, bound)
        inside = bound > incumbent and project_solution(lp, shape, cell, relaxed)
        reached = depth(columns, n, cell.x, cell.squares) if inside else 0.0
        piece = branching_piece(shape.choices, cell.states, cell.violations) if inside else -1
        found = reached if cell.violations[0] == 0 else 0.0
        axis, cut, splits = -1, 0.0, False
        if bound > max(goal, ratio * found, floor) and tree.counts[0] + 2 <= len(tree.cuts):
            axis, cut = _choose_cut(lp, shape, cell, inside)
            splits = axis >= 0 or piece > 0
            # Smaller boxes bring the bound down to `reached`. The rest is due to disjunctions.
            if piece > 0 and (axis < 0 or reached - goal > _DISJUNCTION_SHARE * (bound - reached)):
                axis = -piece
        if splits:
            _split(tree, shape, cell, axis, cut, bound)
        else:
            _replace_top(tree, bound, leaf)  # type: ignore[arg-type]
        if found > incumbent:
            return NEW_INCUMBENT
        if not splits and bound == old:
            return STALLED
    return GAP_CLOSED
