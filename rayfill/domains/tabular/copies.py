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
        self.distinct, self.eligible = np.flatnonzero(opens), eligible
        # Only the rows of points that have several are listed, by point and in the order of use.
        rows = np.union1d(later := np.flatnonzero(~opens), first[later])
        points = self.distinct.searchsorted(first[rows])
        order = np.lexsort((~eligible[rows], points))
        self._rows, self._points = np.append(rows[order], 0), points[order]
        rank = ranks(self._points)
        extra = self._rows[:-1][rank > 0]
        self._extra = extra[np.lexsort((extra, rank[rank > 0]))]  # first copies, then second ones
        self.eligible_points = int(np.count_nonzero(eligible)) - int(eligible[extra].sum())

    def point(self, rows: Ints) -> Ints:
        """Which distinct point each row is."""
        points, order = self.distinct.searchsorted(rows), np.argsort(self._rows[:-1])
        listed = np.append(self._rows[order], -1)
        at = listed[:-1].searchsorted(rows)
        points[listed[at] == rows] = self._points[order][at[listed[at] == rows]]
        return points

    def _row(self, points: Ints, rank: Ints | int) -> Ints:
        first, stop = (self._points.searchsorted(points, side) for side in ("left", "right"))  # type: ignore[call-overload]
        return np.where(
            stop > first, self._rows[np.minimum(first + rank, stop - 1)], self.distinct[points]
        )

    def representatives(self, points: Ints) -> Ints:
        """The row that stands for each of these points, leaving out those with none eligible."""
        rows = self._row(points, 0)
        return rows[self.eligible[rows]]

    def used_by(self, runs: Ints) -> Ints:
        """The row that each run uses up, from the run's point. Further runs share the last."""
        return self._row(runs, ranks(runs))

    def left(self, runs: Ints) -> tuple[Ints, Ints]:
        """The eligible rows after some runs: representatives, then first copies, and so on."""
        left = self.eligible.copy()
        left[self.used_by(runs)] = False
        copies = self._extra[left[self._extra]]
        left[self._extra] = False
        return np.flatnonzero(left), copies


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
