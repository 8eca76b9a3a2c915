"""Sets of points that are read a block at a time."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints


def fingerprint(array: Floats) -> dict[str, Any]:
    """Identifies an array in stored settings."""
    digest = hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return {"rows": len(array), "sha256": digest.hexdigest()}


class PointSet(ABC):
    """Points in the user's units: held in memory, or generated where they are needed."""

    in_memory = False  # whether they are in memory, so that `take` is cheap
    single = False  # whether they are stored in float32

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def block(self, start: int, stop: int) -> Floats:
        """Rows `start:stop`, which the caller must not change."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Plain data that identifies the set."""

    def stored_blocks(self, size: int) -> Iterator[Any]:
        """All the rows in the type that they are stored in, about `size` at a time."""
        return (
            self.block(start, min(start + size, len(self))) for start in range(0, len(self), size)
        )

    def part(self, start: int, stop: int) -> "PointSet":
        """A shard's rows. They may stay in their file until they are read."""
        return self.take(slice(start, stop))

    def take(self, rows: Ints | slice) -> "PointSet":
        """Some of the rows, held in memory."""
        if isinstance(rows, slice):
            return Listed(self.block(*rows.indices(len(self))[:2]))
        return Listed(np.vstack([self.block(row, row + 1) for row in rows.tolist()]))


@dataclass(frozen=True, eq=False)
class Listed(PointSet):
    """Points held in an array."""

    points: Floats

    in_memory = True

    def __len__(self) -> int:
        return len(self.points)

    def block(self, start: int, stop: int) -> Floats:
        return self.points[start:stop]

    def describe(self) -> dict[str, Any]:
        return fingerprint(self.points)

    def take(self, rows: Ints | slice) -> "Listed":
        return Listed(self.points[rows])


def fingerprint_with_gaps(values: Floats) -> dict[str, Any]:
    """Of results, with NaN where a run has none. NaNs differ in their bits, so none is hashed."""
    return fingerprint(np.where(np.isnan(values), np.inf, values))
