"""A Euclidean geometry on rows that are read a few at a time, from anywhere in a block.

If the table is float32, and its coordinates are only its columns stretched, it stays as it is. Its
distances are still computed in float64.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints, Singles
from rayfill.geometry.base import Geometry
from rayfill.geometry.euclidean import Euclidean
from rayfill.geometry.point_set import PointSet
from rayfill.kernels.geometry import rows as kernels

_VALUES = 2**17  # converted at once


@dataclass(frozen=True, eq=False)
class HeldRows:
    """Some `rows` of `values`, each times its entry of `scales`. Indexing copies no values."""

    values: Any
    scales: Floats
    rows: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any) -> "HeldRows":
        return HeldRows(self.values, self.scales, self.rows[rows])

    def dense(self) -> Floats:
        return np.multiply(self.values[self.rows], self.scales[self.rows, None], dtype=np.float64)

    def writable(self) -> "HeldRows":
        """Ray's arrays are read-only, for which Numba would compile again."""
        arrays: list[Any] = [self.values, self.scales, self.rows]
        return HeldRows(*(np.require(array, requirements="W") for array in arrays))

    def rounded(self, origin: Floats, stretch: Floats, centre: Floats, factor: float) -> Singles:
        """The stretched offsets from `origin`, less `centre` and times `factor`."""
        out = np.empty((len(self), len(origin)), np.float32)
        kernels.round_offsets(
            self.values, self.scales, self.rows, origin, stretch, centre, factor, out
        )
        return out

    def moments(self, origin: Floats) -> Floats:
        """The least, the greatest and the mean offset from `origin`, over all of `values`."""
        found = np.repeat([[np.inf], [-np.inf], [0.0]], len(origin), axis=1)
        kernels.offset_moments(self.values, self.scales, origin, found)
        found[2] /= len(self.values)
        return found


class RowMajor(Geometry):
    """The distances of `metric`, for a table that is `single`, or else float64."""

    def __init__(self, metric: Euclidean, single: bool) -> None:
        self.metric, self.name, self.diameter = metric, metric.name, metric.diameter
        own = metric.column_stretch() if single else None
        self.as_stored = own is not None
        self.stretch = np.ones(metric.d) if own is None else own / metric.unit
        self.point_bytes = len(self.stretch) * (4 if self.as_stored else 8) + 16

    def prepare(self, points: Floats) -> HeldRows:
        values = np.ascontiguousarray(points) if self.as_stored else self.metric(points)
        scales = self.metric.row_scales(points) if self.as_stored else np.ones(len(points))
        return HeldRows(values, scales, np.arange(len(points)))

    def prepare_set(self, points: PointSet) -> HeldRows:
        """Of the table's own rows."""
        kind = np.float32 if self.as_stored else np.float64
        values, scales = np.empty((len(points), len(self.stretch)), kind), np.empty(len(points))
        start = 0
        for block in points.stored_blocks(max(_VALUES // len(self.stretch), 1)):
            part, stop = self.prepare(block), start + len(block)
            values[start:stop], scales[start:stop], start = part.values, part.scales, stop
        return HeldRows(values, scales, np.arange(len(points)))

    def squares(self, a: HeldRows, others: Floats) -> Floats:
        squares, stretch = np.empty((len(a), len(others))), kernels.padded(self.stretch[None])
        kernels.squares_to(a.values, a.scales, a.rows, stretch, kernels.padded(others), squares)
        return squares

    def between(self, a: HeldRows, b: HeldRows) -> Floats:
        return self.metric.lengths(self.squares(a, b.dense()))

    def pull(self, a: HeldRows, weights: Floats, origin: Floats) -> Floats:
        """The weighted sum of the offsets from `origin`, in metric coordinates."""
        total = np.zeros(len(origin))
        kernels.add_offsets(a.values, a.scales, a.rows, origin, weights, total)
        return total * self.stretch

    def along(self, a: HeldRows, origin: Floats, direction: Floats) -> Floats:
        """The dot products of such offsets with `direction`."""
        step = max(_VALUES // len(origin), 1)
        parts = ((a[i : i + step].dense() - origin) * self.stretch for i in range(0, len(a), step))
        return np.concatenate([np.einsum("ij,j->i", part, direction) for part in parts])
