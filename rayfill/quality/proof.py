"""The branch and bound of `certify`, size after size, and its division into tasks.

Easy sizes are solved on the driver. Hard ones are solved in rounds. Each round deals the tree's
leaves out to tasks, round-robin in order of their bounds, and then merges the tasks' subtrees.
Together the tasks' leaves cover the solid, so the largest of their bounds is an upper bound. Rounds
and tasks depend only on counts of work, so every engine gives the same bounds.

Tasks cannot all work on the best leaves, which costs a little. `stale_discount` saves more than
that on hard sizes: less work goes to leaves whose bounds are high only because they are stale.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.quality.branch import NEW_INCUMBENT, WORK_LIMIT, Tree, branch, new_tree
from rayfill.kernels.quality.nearest import update_deepest
from rayfill.quality.journal import Journal
from rayfill.quality.solids import ScaledProblem
from rayfill.work import Engine

_NODE_BYTES = 28
_GROWTH = 4  # a round adds about one part in so many to the work done
_MIN_TASKS, _MAX_TASKS = 4, 256


@dataclass(frozen=True)
class ProofLimits:
    """How a proof may use memory, and how it divides its work. The bounds hold for any values."""

    max_nodes: int = 2**23
    call_work: int = 10**9  # in one call of the kernel; Ctrl-C is noticed between calls
    task_work: int = 10**9  # less than this is not worth dividing
    node_work: int = 1000  # a task copies the tree, so it needs this much work for each node
    stale_discount: float = 0.8  # of `branch`, on hard sizes


class StoppingRule(NamedTuple):
    """When the work on a size ends. Depths are squared."""

    ratio: float  # stop once no bound is more than this times the incumbent
    floor: float  # the incumbent counts as at least this deep
    ceiling: float  # stop once the incumbent is deeper than this


class _TaskResult(NamedTuple):
    """The subtree that one task grew, and the holes that it found."""

    tree: Tree  # its new nodes only, and all its leaves
    upper_bounds: Floats  # its largest bound at each size of the round
    holes: Floats
    status: int  # why `branch` last stopped


class Proof:
    """`squares` bounds the first `done` sizes. `found` has the solid's deepest holes, or NaN."""

    def __init__(
        self,
        problem: ScaledProblem,
        sizes: Ints,
        deepest: Floats,
        rule: StoppingRule,
        limits: ProofLimits,
    ) -> None:
        self.problem, self.sizes, self.deepest, self.rule = problem, sizes, deepest, rule
        self.limits = limits
        self.tree, self.squares = new_tree(limits.max_nodes), np.zeros(len(sizes))
        self.found = np.full((len(sizes), len(problem.origin)), np.nan)
        self.done = 0
        self.work_at_start = 0  # the work done before the present size
        self.ran_out = False  # whether the last size ran out of work

    @property
    def work(self) -> int:
        return int(self.tree.counts[2])

    @property
    def is_hard(self) -> bool:
        """Whether the present size has taken much work, or is likely to."""
        return self.ran_out or self.work - self.work_at_start >= self.limits.task_work

    def run(
        self, work_limits: Ints, engine: Engine | None, journal: Journal, step: Callable[[], object]
    ) -> None:
        """`work_limits` is the cumulative limit for each size. Without an engine, no tasks run."""
        if (saved := journal.read("proof")) is not None:
            self._restore(saved)
        reported, workspace = 0, self.problem.workspace()
        while True:
            for _ in range(self.done - reported):
                step()
            if (reported := self.done) == len(self.sizes):
                return
            round_limits = self._round_limits(work_limits)
            if engine is None or not len(round_limits):
                with journal.changing("proof", self._state):
                    limit = min(int(work_limits[self.done]), self.work + self.limits.task_work)
                    discount = self.limits.stale_discount if self.is_hard else 0.0
                    status = self._branch(workspace, self.done, limit, discount)
                    self._record(self.tree.bounds[:1], status, work_limits)
            else:
                results = self._run_round(round_limits, engine)
                with journal.changing("proof", self._state):
                    self._merge(results)
                    highest = max(results, key=lambda result: result.upper_bounds[-1])
                    upper = np.max([result.upper_bounds for result in results], axis=0)
                    self._record(upper, highest.status, work_limits)

    def _branch(self, workspace: Any, s: int, limit: int, stale_discount: float) -> int:
        """Branch on one size, until the gap closes, it stalls, or the work done reaches `limit`."""
        (lp, cell), problem, status = workspace, self.problem, NEW_INCUMBENT
        while self.deepest[s] <= self.rule.ceiling:
            depth = max(self.deepest[s], self.rule.floor)
            pause = min(limit, self.work + self.limits.call_work)
            fixed = self.tree, lp, problem.shape, cell, problem.columns
            status = branch(*fixed, self.sizes[s], depth, self.rule.ratio, stale_discount, pause)
            if status == NEW_INCUMBENT:
                self._offer(cell.x[None])
            elif status != WORK_LIMIT or pause == limit:
                break
        return status

    def _offer(self, points: Floats) -> None:
        rows, columns = np.full(len(self.sizes), -1), self.problem.columns
        update_deepest(columns, self.sizes, points, np.empty(columns.shape[1]), self.deepest, rows)
        self.found[rows >= 0] = points[rows[rows >= 0]]

    def _record(self, upper_bounds: Floats, status: int, work_limits: Ints) -> None:
        """Record the bounds of the next sizes. The last stays open if it can use more work."""
        last = self.done + len(upper_bounds) - 1
        self.squares[self.done : last + 1] = upper_bounds
        unfinished = status == WORK_LIMIT and self.deepest[last] <= self.rule.ceiling
        if not unfinished or self.work >= work_limits[last]:
            self.done, self.work_at_start, self.ran_out = last + 1, self.work, unfinished
        elif last > self.done:
            self.done, self.work_at_start = last, self.work

    def _round_limits(self, work_limits: Ints) -> Ints:
        """The next round's cumulative work limit for each of its sizes. Empty for no round."""
        left, spent = work_limits[self.done :] - self.work, self.work - self.work_at_start
        if left[-1] < self.limits.task_work or self.tree.counts[1] < _MIN_TASKS:
            return left[:0]
        # The task with the hardest leaves sets the bound. So rounds grow slowly and the last ones
        # are short, which lets those leaves be dealt out again.
        round_work = min((self.work if self.ran_out else spent) // _GROWTH, left[-1] // 2)
        round_work = min(max(round_work, self._task_work()), _MAX_TASKS * self._task_work())
        if self.ran_out and left[0] <= round_work:
            return left[left <= round_work].clip(0)
        if self.is_hard and 2 * left[0] >= self.limits.task_work:
            return np.minimum(left[:1], round_work)
        return left[:0]

    def _task_work(self) -> int:
        return max(self.limits.task_work, self.limits.node_work * int(self.tree.counts[0]))

    def _run_round(self, round_limits: Ints, engine: Engine) -> list[_TaskResult]:
        count = 1 << (int(round_limits[-1]) // self._task_work()).bit_length()
        count = min(max(count, _MIN_TASKS), _MAX_TASKS, int(self.tree.counts[1]))
        whole = copy.copy(self)
        whole.tree = _sorted(_used(self.tree))
        task = partial(whole._run_task, -(-round_limits // count), count)
        memory = _NODE_BYTES * whole._task_capacity(count) + 2 * self.found.nbytes
        results = dict(engine.map(task, range(count), memory=memory))
        return [results[number] for number in range(count)]

    def _task_capacity(self, count: int) -> int:
        """How many nodes each of `count` tasks may hold."""
        nodes = int(self.tree.counts[0])
        return nodes + (self.limits.max_nodes - nodes) // count

    def _run_task(self, round_limits: Ints, count: int, number: int) -> _TaskResult:
        """One task. It changes nothing that it was given."""
        whole, local = self.tree, copy.copy(self)
        assigned = {"bounds": whole.bounds[number::count], "leaves": whole.leaves[number::count]}
        local.tree = _with_capacity(whole._replace(**assigned), self._task_capacity(count), work=0)
        # Numba would compile the kernels again for arrays that arrive read-only.
        local.problem, local.sizes, local.deepest = copy.deepcopy(
            (self.problem, self.sizes, self.deepest)
        )
        local.found = np.full_like(self.found, np.nan)
        workspace, upper_bounds = local.problem.workspace(), np.empty(len(round_limits))
        for i, limit in enumerate(round_limits):
            status = local._branch(workspace, self.done + i, int(limit), self.limits.stale_discount)
            upper_bounds[i] = local.tree.bounds[0]
        subtree = copy.deepcopy(_used(local.tree, first=int(whole.counts[0])))
        return _TaskResult(subtree, upper_bounds, local.holes(), status)

    def _merge(self, results: list[_TaskResult]) -> None:
        tree, first = self.tree, int(self.tree.counts[0])
        tree.counts[1] = 0
        for subtree, _, holes, _ in results:
            nodes, leaves, work = tree.counts
            shift = nodes - first  # even, as nodes come in pairs, so each keeps its side
            new = slice(nodes, nodes + len(subtree.cuts))
            tree.parents[new] = np.where(subtree.parents < first, 0, shift) + subtree.parents
            tree.axes[new], tree.cuts[new] = subtree.axes, subtree.cuts
            ends = slice(leaves, leaves + len(subtree.leaves))
            tree.leaves[ends] = np.where(subtree.leaves < first, 0, shift) + subtree.leaves
            tree.bounds[ends] = subtree.bounds
            tree.counts[:] = new.stop, ends.stop, work + subtree.counts[2]
            self._offer(np.array(holes))
        heap = _sorted(_used(tree))
        tree.bounds[: len(heap.bounds)], tree.leaves[: len(heap.leaves)] = heap.bounds, heap.leaves

    def holes(self) -> Floats:
        return np.unique(self.found[~np.isnan(self.found[:, 0])], axis=0)

    def _state(self) -> list[Any]:
        position = [self.done, self.work_at_start, self.ran_out]
        return [position, self.squares, self.deepest, self.found, *_used(self.tree)]

    def _restore(self, saved: Sequence[np.ndarray]) -> None:
        position, self.squares, self.deepest, self.found, *arrays = saved
        self.done, self.work_at_start = int(position[0]), int(position[1])
        self.ran_out = bool(position[2])
        tree = Tree(*arrays)
        self.tree = _with_capacity(tree, self.limits.max_nodes, int(tree.counts[2]))


def _used(tree: Tree, first: int = 0) -> Tree:
    """Views of the nodes from `first` on, and of all the leaves."""
    nodes, leaves = slice(first, tree.counts[0]), slice(tree.counts[1])
    branches = tree.parents[nodes], tree.axes[nodes], tree.cuts[nodes]
    return Tree(*branches, tree.bounds[leaves], tree.leaves[leaves], tree.counts)


def _sorted(tree: Tree) -> Tree:
    """With the largest bound first. Then the leaves are a heap, and so is every k-th of them."""
    order = np.argsort(-tree.bounds, kind="stable")
    return tree._replace(bounds=tree.bounds[order], leaves=tree.leaves[order])


def _with_capacity(tree: Tree, capacity: int, work: int) -> Tree:
    larger = new_tree(capacity)
    for target, source in zip(larger, tree, strict=True):
        target[: len(source)] = source
    larger.counts[:] = len(tree.cuts), len(tree.leaves), work
    return larger
