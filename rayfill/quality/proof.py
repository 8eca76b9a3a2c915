"""The branch and bound of `certify`, size after size, and its division into tasks.

Easy sizes are closed on the spot. Long work goes in rounds: the tree's leaves are dealt out, in
order of their bounds, each task works on its own, and the new branches are grafted back. Together
the tasks' leaves cover the solid, so the largest of their bounds is a bound. Rounds and their tasks
follow from counts of work alone, so every engine gives the same bounds.

Tasks cannot all work on the very highest leaves, which costs a little. Long work more than makes up
for that, as it spends less on the leaves that only an earlier size left high.
"""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.quality.branch import DEEPER, SPENT, Tree, branch, new_tree
from rayfill.kernels.quality.nearest import deepen
from rayfill.quality.journal import Journal
from rayfill.quality.solids import Frame
from rayfill.work import Engine

MAX_NODES = 2**23
_SLICE = 10**9  # of work between chances for Ctrl-C
_TASK_WORK = 10**9  # less than this is not worth dividing
_NODE_WORK = 1000  # a task copies the tree, so it must also have this much work for each node
_NODE_BYTES = 28
_GROWTH = 4
_STALE_DISCOUNT = 0.8  # of `branch`, in long work
_FEWEST_TASKS, _MOST_TASKS = 4, 256


class Aim(NamedTuple):
    """When the work on a size ends. Depths are squared."""

    ratio: float  # no bound is more than this times the deepest hole
    least: float  # a hole counts as at least this deep
    most: float  # a hole is deeper than this


class _Share(NamedTuple):
    """What a task did."""

    tree: Tree  # its new nodes only, and all its leaves
    tops: Floats  # its largest bound at each size of the round
    holes: Floats
    state: int  # why `branch` last stopped


class Proof:
    """`squares` bounds the first `done` sizes. `found` has the solid's deepest holes, or NaN."""

    def __init__(self, frame: Frame, sizes: Ints, deepest: Floats, aim: Aim) -> None:
        self.frame, self.sizes, self.deepest, self.aim = frame, sizes, deepest, aim
        self.tree, self.squares = new_tree(MAX_NODES), np.zeros(len(sizes))
        self.found = np.full((len(sizes), len(frame.origin)), np.nan)
        self.done = 0
        self.began = 0  # the work done before the present size
        self.behind = False  # whether the last size ran out of work

    @property
    def work(self) -> int:
        return int(self.tree.counts[2])

    @property
    def long(self) -> bool:
        """Whether the present size has taken much work, or is likely to."""
        return self.behind or self.work - self.began >= _TASK_WORK

    def run(
        self, allowed: Ints, engine: Engine | None, journal: Journal, step: Callable[[], object]
    ) -> None:
        """`allowed` is the work that may be done by the end of each size. No engine, no rounds."""
        if (saved := journal.read("proof")) is not None:
            self._restore(saved)
        told, workspace = 0, self.frame.workspace()
        while True:
            for _ in range(self.done - told):
                step()
            if (told := self.done) == len(self.sizes):
                return
            limits = self._round(allowed)
            if engine is None or not len(limits):
                with journal.changing("proof", self._state):
                    limit = min(int(allowed[self.done]), self.work + _TASK_WORK)
                    state = self._branch(
                        workspace, self.done, limit, _STALE_DISCOUNT if self.long else 0.0
                    )
                    self._note(self.tree.bounds[:1], state, allowed)
            else:
                shares = self._shares(limits, engine)
                with journal.changing("proof", self._state):
                    self._graft(shares)
                    highest = max(shares, key=lambda share: share.tops[-1])
                    self._note(np.max([s.tops for s in shares], axis=0), highest.state, allowed)

    def _branch(self, workspace: Any, s: int, limit: int, haste: float) -> int:
        """Work on one size, until it is closed or stuck, or the work done reaches `limit`."""
        (lp, cell), frame, state = workspace, self.frame, DEEPER
        while self.deepest[s] <= self.aim.most:
            depth, pause = max(self.deepest[s], self.aim.least), min(limit, self.work + _SLICE)
            fixed = self.tree, lp, frame.shape, cell, frame.columns
            state = branch(*fixed, self.sizes[s], depth, self.aim.ratio, haste, pause)
            if state == DEEPER:
                self._offer(cell.x[None])
            elif state != SPENT or pause == limit:
                break
        return state

    def _offer(self, points: Floats) -> None:
        rows, columns = np.full(len(self.sizes), -1), self.frame.columns
        deepen(columns, self.sizes, points, np.empty(columns.shape[1]), self.deepest, rows)
        self.found[rows >= 0] = points[rows[rows >= 0]]

    def _note(self, tops: Floats, state: int, allowed: Ints) -> None:
        """Record the bounds of the next sizes. The last stays open if it can use more work."""
        last = self.done + len(tops) - 1
        self.squares[self.done : last + 1] = tops
        wanting = state == SPENT and self.deepest[last] <= self.aim.most
        if not wanting or self.work >= allowed[last]:
            self.done, self.began, self.behind = last + 1, self.work, wanting
        elif last > self.done:
            self.done, self.began = last, self.work

    def _round(self, allowed: Ints) -> Ints:
        """The work that a round may do by the end of each of its sizes. Empty for no round."""
        left, spent = allowed[self.done :] - self.work, self.work - self.began
        if left[-1] < _TASK_WORK or self.tree.counts[1] < _FEWEST_TASKS:
            return left[:0]
        # A bound is that of the task with the hardest leaves. So a round adds only a share to the
        # work, and the last rounds are short, to let those leaves catch up.
        most = min((self.work if self.behind else spent) // _GROWTH, left[-1] // 2)
        most = min(max(most, self._task_work()), _MOST_TASKS * self._task_work())
        if self.behind and left[0] <= most:
            return left[left <= most].clip(0)
        if self.long and 2 * left[0] >= _TASK_WORK:
            return np.minimum(left[:1], most)
        return left[:0]

    def _task_work(self) -> int:
        return max(_TASK_WORK, _NODE_WORK * int(self.tree.counts[0]))

    def _shares(self, limits: Ints, engine: Engine) -> list[_Share]:
        count = 1 << (int(limits[-1]) // self._task_work()).bit_length()
        count = min(max(count, _FEWEST_TASKS), _MOST_TASKS, int(self.tree.counts[1]))
        whole = copy.copy(self)
        whole.tree = _sorted(_used(self.tree))
        task = partial(whole._share, -(-limits // count), count)
        memory = _NODE_BYTES * whole._room(count) + 2 * self.found.nbytes
        shares = dict(engine.map(task, range(count), memory=memory))
        return [shares[number] for number in range(count)]

    def _room(self, count: int) -> int:
        """For the nodes of one of so many tasks."""
        nodes = int(self.tree.counts[0])
        return nodes + (MAX_NODES - nodes) // count

    def _share(self, limits: Ints, count: int, number: int) -> _Share:
        """One task. It changes nothing that it was given."""
        whole, own = self.tree, copy.copy(self)
        dealt = {"bounds": whole.bounds[number::count], "leaves": whole.leaves[number::count]}
        own.tree = _with_room(whole._replace(**dealt), self._room(count), work=0)
        # Arrays that arrive read-only would be compiled for again.
        own.frame, own.sizes, own.deepest = copy.deepcopy((self.frame, self.sizes, self.deepest))
        own.found = np.full_like(self.found, np.nan)
        workspace, tops = own.frame.workspace(), np.empty(len(limits))
        for i, limit in enumerate(limits):
            state = own._branch(workspace, self.done + i, int(limit), _STALE_DISCOUNT)
            tops[i] = own.tree.bounds[0]
        grown = copy.deepcopy(_used(own.tree, first=int(whole.counts[0])))
        return _Share(grown, tops, own.holes(), state)

    def _graft(self, shares: list[_Share]) -> None:
        tree, first = self.tree, int(self.tree.counts[0])
        tree.counts[1] = 0
        for grown, _, holes, _ in shares:
            nodes, leaves, work = tree.counts
            shift = nodes - first  # even, as nodes come in pairs, so each keeps its side
            new = slice(nodes, nodes + len(grown.cuts))
            tree.parents[new] = np.where(grown.parents < first, 0, shift) + grown.parents
            tree.axes[new], tree.cuts[new] = grown.axes, grown.cuts
            ends = slice(leaves, leaves + len(grown.leaves))
            tree.leaves[ends] = np.where(grown.leaves < first, 0, shift) + grown.leaves
            tree.bounds[ends] = grown.bounds
            tree.counts[:] = new.stop, ends.stop, work + grown.counts[2]
            self._offer(np.array(holes))
        heap = _sorted(_used(tree))
        tree.bounds[: len(heap.bounds)], tree.leaves[: len(heap.leaves)] = heap.bounds, heap.leaves

    def holes(self) -> Floats:
        return np.unique(self.found[~np.isnan(self.found[:, 0])], axis=0)

    def _state(self) -> list[Any]:
        place = [self.done, self.began, self.behind]
        return [place, self.squares, self.deepest, self.found, *_used(self.tree)]

    def _restore(self, saved: Sequence[np.ndarray]) -> None:
        place, self.squares, self.deepest, self.found, *arrays = saved
        self.done, self.began, self.behind = int(place[0]), int(place[1]), bool(place[2])
        tree = Tree(*arrays)
        self.tree = _with_room(tree, MAX_NODES, int(tree.counts[2]))


def _used(tree: Tree, first: int = 0) -> Tree:
    """Views of the nodes from `first` on, and of all the leaves."""
    nodes, leaves = slice(first, tree.counts[0]), slice(tree.counts[1])
    branches = tree.parents[nodes], tree.axes[nodes], tree.cuts[nodes]
    return Tree(*branches, tree.bounds[leaves], tree.leaves[leaves], tree.counts)


def _sorted(tree: Tree) -> Tree:
    """With the largest bound first. Then the leaves are a heap, and so is every k-th of them."""
    order = np.argsort(-tree.bounds, kind="stable")
    return tree._replace(bounds=tree.bounds[order], leaves=tree.leaves[order])


def _with_room(tree: Tree, room: int, work: int) -> Tree:
    roomy = new_tree(room)
    for target, source in zip(roomy, tree, strict=True):
        target[: len(source)] = source
    roomy.counts[:] = len(tree.cuts), len(tree.leaves), work
    return roomy
