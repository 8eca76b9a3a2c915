"""Which of a table's rows are copies of one point, and the order in which they are used up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.candidates import RowOrder


def ranks(keys: Ints) -> Ints:
    """For each item: how many before it have the same key."""
    order, result = np.argsort(keys, kind="stable"), np.empty_like(keys)
    result[order] = np.arange(len(order)) - np.searchsorted(keys[order], keys[order])
    return result


class Copies:
    """`first` is, for each row, the first that is the same. Rows are positions, not row numbers.

    The rows of a point are used up in the table's order, those that are `eligible` first.
    """

    def __init__(self, first: Ints, eligible: Bools) -> None:
        opens = first == np.arange(len(first))
        self.distinct = np.flatnonzero(opens)
        self.point, self.eligible = (np.cumsum(opens) - 1)[first], eligible
        order = np.lexsort((~eligible, self.point))
        self._starts = np.append(0, np.cumsum(np.bincount(self.point)))
        self._order, self.rank = order, np.empty_like(order)
        self.rank[order] = np.arange(len(order)) - self._starts[self.point[order]]

    def representatives(self, points: Ints) -> Ints:
        """The row that stands for each of these points, leaving out those with none eligible."""
        rows = self._order[self._starts[points]]
        return rows[self.eligible[rows]]

    def used_by(self, runs: Ints) -> Ints:
        """The row that each run uses up, from the run's point. Further runs share the last."""
        return self._order[np.minimum(self._starts[runs] + ranks(runs), self._starts[runs + 1] - 1)]

    def left(self, runs: Ints) -> tuple[Ints, Ints]:
        """The eligible rows after some runs: representatives, then first copies, and so on."""
        left = self.eligible.copy()
        left[self.used_by(runs)] = False
        copies = np.flatnonzero(left & (self.rank > 0))
        order = np.argsort(self.rank[copies], kind="stable")
        return np.flatnonzero(left & (self.rank == 0)), copies[order]


@dataclass(frozen=True, eq=False)
class PicksThenCopies(RowOrder):
    """So many `picks`, among candidates with the row numbers `numbers`, and then `copies`."""

    numbers: Ints
    picks: int
    copies: Ints
    point_of: Callable[[int], Floats]

    def picks_needed(self, n: int) -> int:
        return min(n, self.picks)

    def index_of(self, candidate: int) -> int:
        return int(self.numbers[candidate])

    def index_at(self, position: int, picks: Sequence[int]) -> int | None:
        if position >= self.picks:
            return int(self.copies[position - self.picks])
        return super().index_at(position, picks)

    def picks_in(self, indices: Sequence[int]) -> dict[int, int]:
        return dict(enumerate(self.numbers.searchsorted(indices[: self.picks]).tolist()))

    def point(self, index: int) -> Floats:
        return self.point_of(index)
