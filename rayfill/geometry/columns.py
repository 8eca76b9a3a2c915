"""Metric coordinates for a table's dense rows: scaled columns, or principal components."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.errors import InputError
from rayfill.factor import Factor
from rayfill.geometry.euclidean import ONE_HOT, Euclidean, embed_labels, spread_sample
from rayfill.geometry.ranks import Ranks
from rayfill.kernels.geometry.pairs import multiply
from rayfill.work import log

MAX_WIDTH = 16_384  # metric coordinates
_FLAT = 1e-7  # a direction with less than this share of the largest spread is degenerate
_EXPLAINED = 0.99  # the share of the variance to keep when there are too few rows

Scale = bool | Literal["rank"]


def check_width(count: int, limit: int, cause: str = "") -> None:
    if count > limit:
        raise InputError(
            f"The table needs {count:,} coordinates, one per numeric column and one per "
            f"category{cause}, but the limit is {limit:,}; choose fewer columns."
        )


@dataclass(frozen=True, eq=False)
class Ranges:
    """Each column's kind, range and weight."""

    factors: tuple[Factor, ...]
    lower: Floats
    upper: Floats
    tolerance: Floats  # values this close are one value
    weights: Floats
    scale: Scale

    @property
    def span(self) -> Floats:
        return self.upper - self.lower

    @property
    def varying(self) -> Ints:
        """The columns in which two rows can differ."""
        return np.flatnonzero((self.span > 2 * self.tolerance) & (self.weights > 0))

    @property
    def levels(self) -> Ints:
        return np.array([len(factor.labels) for factor in self.factors])

    @property
    def numeric(self) -> Ints:
        """The varying columns that hold numbers."""
        return self.varying[self.levels[self.varying] == 0]

    @property
    def stretch(self) -> Floats:
        """What a numeric column is multiplied by in Euclidean distance; 0 for any other."""
        stretch, axes = np.zeros(len(self.factors)), self.varying
        stretch[axes] = np.sqrt(self.weights[axes]) / (self.span[axes] if self.scale else 1.0)
        return np.where(self.levels > 0, 0.0, stretch)


class ScaledColumns(Euclidean):
    """A coordinate for each numeric column and each category. Constant columns have none."""

    def __init__(self, ranges: Ranges, points: Floats) -> None:
        self._ranges, self._first, axes = ranges, points[0].copy(), ranges.varying
        levels = ranges.levels[axes]
        widths, cause = np.maximum(levels, 1), ""
        if levels.max(initial=0) > 1:
            cause = (
                f" ({ranges.factors[axes[levels.argmax()]].name!r} has {levels.max():,} categories)"
            )
        check_width(int(widths.sum()), MAX_WIDTH, cause)
        self.axis_factors, starts = np.repeat(axes, widths), np.cumsum(widths) - widths
        self._roots = np.sqrt(ranges.weights[self.axis_factors])
        self._numeric, self._places = ranges.numeric, starts[levels == 0]
        ranked = self._numeric if ranges.scale == "rank" else ()
        self.ranks = {int(j): Ranks.of(points[:, j], ranges.tolerance[j]) for j in ranked}
        self._labelled, self._starts = axes[levels > 0], starts[levels > 0]
        self._levels = levels[levels > 0]
        self._categories = [
            (axis, slice(start, start + count))
            for axis, start, count in zip(self._labelled, self._starts, self._levels, strict=True)
        ]
        lower, upper = self.embed(np.array([ranges.lower, ranges.upper]))
        for _, place in self._categories:
            lower[place], upper[place] = 0.0, ONE_HOT * self._roots[place]
        sides = np.where(bool(ranges.scale) | (levels > 0), 1.0, ranges.span[axes])
        diameter = math.hypot(*(sides * np.sqrt(ranges.weights[axes])))
        super().__init__((lower, upper), diameter, spread_sample(points))

    def embed(self, points: Floats) -> Floats:
        ranges, axes = self._ranges, self._numeric
        coordinates = values = points.take(axes, axis=1).astype(np.float64, copy=False)
        if self.ranks:
            for column, ranks in zip(values.T, self.ranks.values(), strict=True):
                column[:] = ranks(column)
        elif ranges.scale:
            values -= ranges.lower[axes]
            values /= ranges.span[axes]
        if self._categories:
            coordinates = np.zeros((len(points), len(self._roots)))
            coordinates[:, self._places] = values
            # All columns at once: a call for each would be slow for thousands of booleans.
            labels = points[:, self._labelled]
            known = np.all(labels < self._levels, axis=0)
            places = self._starts[known] + labels[:, known].astype(np.int64)
            np.put_along_axis(coordinates, places, ONE_HOT, axis=1)
            for axis, place in itertools.compress(self._categories, list(~known)):
                embed_labels(points[:, axis], coordinates[:, place])
        return np.multiply(coordinates, self._roots, out=coordinates)

    def column_stretch(self) -> Floats | None:
        return None if self.ranks or self._categories else self._ranges.stretch

    def unembed(self, coordinates: Floats) -> Floats:
        ranges, axes = self._ranges, self._numeric
        points = np.tile(self._first, (len(coordinates), 1))
        values = coordinates[:, self._places] / self._roots[self._places]
        if self.ranks:
            for column, ranks in zip(values.T, self.ranks.values(), strict=True):
                column[:] = ranks.inverse(column)
        elif ranges.scale:
            values = ranges.lower[axes] + values * ranges.span[axes]
        whole = [ranges.factors[axis].kind != "real" for axis in axes]
        points[:, axes] = np.where(whole, np.rint(values), values)
        for axis, place in self._categories:
            points[:, axis] = coordinates[:, place].argmax(axis=1)
        return points


class Whitened(Euclidean):
    """Principal components of unit variance, in which Mahalanobis distance is Euclidean."""

    def __init__(self, ranges: Ranges, points: Floats) -> None:
        self._axes, self._mean = ranges.varying, points.mean(axis=0)
        self._spans = ranges.span[self._axes]
        offsets = self._offsets(points)
        # With no more rows than columns, every pair would be equally far apart.
        few = len(points) <= len(self._axes)
        units = offsets.std(axis=0) if ranges.scale or not few else self._spans.max() / self._spans
        offsets /= units
        _, spreads, directions = np.linalg.svd(
            offsets if few else np.linalg.qr(offsets, mode="r"), full_matrices=False
        )
        kept = int(np.count_nonzero(spreads > _FLAT * spreads.max(initial=0)))
        if few and 1 < kept >= len({row.tobytes() for row in points}) - 1:
            explained = np.cumsum(spreads**2) / np.sum(spreads**2)
            kept = min(int(explained.searchsorted(_EXPLAINED)) + 1, kept // 2)
            log.warning(
                f"The table has {len(points):,} rows for {len(self._axes):,} columns, so "
                f"Mahalanobis distance is measured in its first {kept:,} principal components, "
                f"which hold {explained[kept - 1]:.1%} of the variance."
            )
        spreads = spreads[:kept, None] / math.sqrt(max(len(points) - 1, 1))
        self._matrix = np.ascontiguousarray((directions[:kept] / spreads / units).T)
        self._inverse = directions[:kept] * spreads * units * self._spans
        coordinates = self.embed(points)
        lower, upper = coordinates.min(axis=0), coordinates.max(axis=0)
        super().__init__((lower, upper), math.hypot(*(upper - lower)), spread_sample(points))

    def _offsets(self, points: Floats) -> Floats:
        return (points.take(self._axes, axis=1) - self._mean[self._axes]) / self._spans

    def embed(self, points: Floats) -> Floats:
        coordinates = np.zeros((len(points), self._matrix.shape[1]))
        multiply(self._offsets(points), self._matrix, coordinates)
        return coordinates

    def unembed(self, coordinates: Floats) -> Floats:
        points = np.tile(self._mean, (len(coordinates), 1))
        points[:, self._axes] += coordinates @ self._inverse
        return points
