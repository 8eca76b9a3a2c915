"""Stratified picks: every prefix of a design gives each group of rows its share."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.candidates import RowOrder


def schedule(shares: Floats, taken: Ints, available: Ints) -> Iterator[int]:
    """The group of each next row, from the rows that each has `taken` and still has `available`.

    This is Tijdeman's rule (The chairman assignment problem, 1980): of the groups that are behind,
    take the one that would first be a whole row behind. Every count stays within 1 of its share.
    What a group has no rows for goes to the others, in proportion.
    """
    taken, available = taken.copy(), available.copy()
    margin = 1 / max(2 * int(np.count_nonzero(shares)) - 2, 2)
    while available.any():
        sharing = (available > 0) & (shares > 0)
        if not sharing.any():
            shares, taken, margin = (
                available / available.sum(),
                np.zeros_like(taken),
                0.5 / len(available),
            )
            continue
        groups = np.flatnonzero(sharing)
        counts, parts = taken[groups], shares[groups]
        size = max(taken.sum() + 1, (counts.sum() + 1) / parts.sum())
        in_deficit = size * parts - counts >= margin - 1e-9
        deadline = np.where(in_deficit | ~in_deficit.any(), (counts + 1 - margin) / parts, np.inf)
        group = int(groups[np.argmax(deadline <= deadline.min() * (1 + 1e-12))])
        taken[group] += 1
        available[group] -= 1
        yield group


class Stratification(RowOrder):
    """The `Quota` of groups that get rows in this `order`, and the rows that the picks become.

    `rows` are those that may be used, each with its group and its candidate. Rows that are copies
    share a candidate, which is -1 if their point is already in the design. When a group has only
    copies of picked points left, it gets one of those, and the method makes no pick.
    """

    def __init__(
        self,
        order: Sequence[int],
        rows: Ints,
        groups: Ints,
        candidates: Ints,
        point: Callable[[int], Floats],
    ) -> None:
        self._order, self._rows, self._point = order, rows, point
        self._candidates, self._count = candidates, int(candidates.max(initial=-1)) + 1
        by_group = np.argsort(groups, kind="stable")
        ends = np.searchsorted(groups[by_group], np.arange(1, max(order) + 2))
        self._members = np.split(by_group, ends)
        self._restart()

    def _restart(self) -> None:
        self._picks: list[int] = []
        self._design: list[int] = []
        self._used = np.zeros(len(self._rows), dtype=bool)
        self._free = np.arange(self._count + 1) < self._count  # the last stands for -1
        self._take_copies()

    def _next_stratum(self) -> Ints:
        """The unused rows of the group that is next in the order."""
        if len(self._design) == len(self._order):
            return np.empty(0, dtype=np.int64)
        members = self._members[self._order[len(self._design)]]
        return members[~self._used[members]]

    def _take(self, row: int) -> None:
        self._used[row], self._free[self._candidates[row]] = True, False
        self._design.append(int(self._rows[row]))

    def _take_copies(self) -> None:
        while len(rows := self._next_stratum()) and not self._free[self._candidates[rows]].any():
            self._take(rows[0])

    def picks_needed(self, n: int) -> int:
        return min(n, self._count)

    def index_of(self, candidate: int) -> int:
        return int(self._rows[np.argmax(self._candidates == candidate)])

    def index_at(self, position: int, picks: Sequence[int]) -> int | None:
        design = self._replay(picks)
        return design[position] if position < len(design) else None

    def point(self, index: int) -> Floats:
        return self._point(index)

    def _replay(self, picks: Sequence[int]) -> list[int]:
        """The rows before the next pick. They end at a pick from the wrong group."""
        if list(picks[: len(self._picks)]) != self._picks:
            self._restart()
        for pick in picks[len(self._picks) :]:
            rows = self._next_stratum()
            rows = rows[self._candidates[rows] == pick]
            if not len(rows) or not self._free[pick]:
                break
            self._picks.append(pick)
            self._take(rows[0])
            self._take_copies()
        return self._design

    def allowed(self, picks: Sequence[int]) -> Bools:
        self._replay(picks)
        offered = np.zeros_like(self._free)
        offered[self._candidates[self._next_stratum()]] = True
        return (offered & self._free)[:-1]

    def picks_in(self, indices: Sequence[int]) -> dict[int, int]:
        candidates = dict(zip(self._rows.tolist(), self._candidates.tolist(), strict=True))
        first: dict[int, int] = {}
        for position, row in enumerate(indices):
            first.setdefault(candidates[row], position)
        return {position: pick for pick, position in first.items() if pick >= 0}
