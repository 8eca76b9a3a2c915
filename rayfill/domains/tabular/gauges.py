"""How a table's rows are measured: by exact Euclidean coordinates, or else by a `Distance`."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rayfill import checks
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Factor
from rayfill.domains.chords import SAMPLE, Cosine, GreatCircle
from rayfill.domains.distance import HOT, Distance, embed_labels, power_above
from rayfill.domains.tabular import row_distances
from rayfill.domains.tabular.cells import Bits, Cells, Dense, Sparse
from rayfill.errors import InputError, InputTypeError
from rayfill.kernels.geometry.pairs import multiply
from rayfill.work import log

DISTANCES = ("euclidean", "cosine", "mahalanobis", "tanimoto", "great-circle")
MAX_WIDTH = 16_384  # metric coordinates
MAX_COMPACT_WIDTH = 2**18  # columns of a sparse matrix, or bits; a design holds its points dense
_MAX_UNPACKED = 2**28  # values
_FLAT = 1e-7  # of the widest spread: a direction with less is an exact relation among the columns
_EXPLAINED = 0.99  # of the variance, by the components that count when there are too few rows

Chosen = str | Callable[[Floats, Floats], Any]


def checked_distance(distance: object) -> Chosen:
    if callable(distance):
        return distance
    if not isinstance(distance, str):
        raise InputTypeError(
            f"distance is a {type(distance).__name__}, but it must be a name such as 'cosine', or "
            "a function like scipy.spatial.distance.cdist."
        )
    if (name := re.sub(r"[\s_]", "-", distance.strip().lower())) not in DISTANCES:
        raise InputError(f"There is no distance {distance!r}; {checks.suggestion(name, DISTANCES)}")
    return name


def check_width(count: int, limit: int, cause: str = "") -> None:
    if count > limit:
        raise InputError(
            f"The table needs {count:,} coordinates, one per numeric column and one per "
            f"category{cause}, but the limit is {limit:,}; choose fewer columns."
        )


@dataclass(frozen=True, eq=False)
class Ranges:
    """What each column holds, and how much it counts."""

    factors: tuple[Factor, ...]
    lower: Floats
    upper: Floats
    tolerance: Floats  # values this close are one value
    weights: Floats
    scale: bool

    @property
    def span(self) -> Floats:
        return self.upper - self.lower

    @property
    def varying(self) -> Ints:
        """The columns that can part two rows."""
        return np.flatnonzero((self.span > 2 * self.tolerance) & (self.weights > 0))

    @property
    def levels(self) -> Ints:
        return np.array([len(factor.labels) for factor in self.factors])

    @property
    def stretch(self) -> Floats:
        """What a numeric column is multiplied by in Euclidean distance; 0 for any other."""
        stretch, axes = np.zeros(len(self.factors)), self.varying
        stretch[axes] = np.sqrt(self.weights[axes]) / (self.span[axes] if self.scale else 1.0)
        return np.where(self.levels > 0, 0.0, stretch)


class Gauge:
    """A `Distance` that takes the points as they are. Subclasses have metric coordinates."""

    axis_factors: Ints | None = None
    distance: Distance | None

    def __init__(self, ranges: Ranges, distance: Distance, diameter: float) -> None:
        self.distance, self.diameter, self.box = distance, diameter, (ranges.lower, ranges.upper)
        self.axes = np.flatnonzero(ranges.weights > 0)  # the columns in which a copy agrees

    def embed(self, points: Floats) -> Floats:
        assert self.distance is not None
        self.distance.prepare(points)  # refuses those that have no distance
        return points

    def unembed(self, coordinates: Floats) -> Floats:
        return coordinates


class ByColumn(Gauge):
    """A coordinate for each numeric column and each category. Constant columns have none."""

    def __init__(self, ranges: Ranges, first: Floats) -> None:
        self.distance, self._ranges, self._first = None, ranges, first
        self.axes = axes = ranges.varying
        levels = ranges.levels[axes]
        widths, cause = np.maximum(levels, 1), ""
        if levels.max(initial=0) > 1:
            cause = (
                f" ({ranges.factors[axes[levels.argmax()]].name!r} has {levels.max():,} categories)"
            )
        check_width(int(widths.sum()), MAX_WIDTH, cause)
        self.axis_factors, starts = np.repeat(axes, widths), np.cumsum(widths) - widths
        self._roots = np.sqrt(ranges.weights[self.axis_factors])
        self._numeric, self._places = axes[levels == 0], starts[levels == 0]
        self._labelled, self._starts = axes[levels > 0], starts[levels > 0]
        self._levels = levels[levels > 0]
        self._categories = [
            (axis, slice(start, start + count))
            for axis, start, count in zip(self._labelled, self._starts, self._levels, strict=True)
        ]
        lower, upper = self.embed(np.array([ranges.lower, ranges.upper]))
        for _, place in self._categories:
            lower[place], upper[place] = 0.0, HOT * self._roots[place]
        self.box = lower, upper
        sides = np.where(ranges.scale | (levels > 0), 1.0, ranges.span[axes])
        self.diameter = math.hypot(*(sides * np.sqrt(ranges.weights[axes])))

    def embed(self, points: Floats) -> Floats:
        ranges, axes = self._ranges, self._numeric
        coordinates = values = points.take(axes, axis=1).astype(np.float64, copy=False)
        if ranges.scale:
            values -= ranges.lower[axes]
            values /= ranges.span[axes]
        if self._categories:
            coordinates = np.zeros((len(points), len(self._roots)))
            coordinates[:, self._places] = values
            # A table of thousands of booleans cannot wait for a call on each column.
            labels = points[:, self._labelled]
            known = np.all(labels < self._levels, axis=0)
            places = self._starts[known] + labels[:, known].astype(np.int64)
            np.put_along_axis(coordinates, places, HOT, axis=1)
            for axis, place in itertools.compress(self._categories, list(~known)):
                embed_labels(points[:, axis], coordinates[:, place])
        return np.multiply(coordinates, self._roots, out=coordinates)

    def unembed(self, coordinates: Floats) -> Floats:
        ranges, axes = self._ranges, self._numeric
        points = np.tile(self._first, (len(coordinates), 1))
        values = coordinates[:, self._places] / self._roots[self._places]
        if ranges.scale:
            values = ranges.lower[axes] + values * ranges.span[axes]
        whole = [ranges.factors[axis].kind != "real" for axis in axes]
        points[:, axes] = np.where(whole, np.rint(values), values)
        for axis, place in self._categories:
            points[:, axis] = coordinates[:, place].argmax(axis=1)
        return points


class Whitened(Gauge):
    """Principal components of unit variance, in which Mahalanobis distance is Euclidean."""

    def __init__(self, ranges: Ranges, points: Floats) -> None:
        self.distance, self.axes, self._mean = None, ranges.varying, points.mean(axis=0)
        self._spans = ranges.span[self.axes]
        offsets = self._offsets(points)
        # With no more rows than columns, every pair would be equally far apart.
        few = len(points) <= len(self.axes)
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
                f"The table has {len(points):,} rows for {len(self.axes):,} columns, so "
                f"Mahalanobis distance is measured in its first {kept:,} principal components, "
                f"which hold {explained[kept - 1]:.1%} of the variance."
            )
        spreads = spreads[:kept, None] / math.sqrt(max(len(points) - 1, 1))
        self._matrix = np.ascontiguousarray((directions[:kept] / spreads / units).T)
        self._inverse = directions[:kept] * spreads * units * self._spans
        coordinates = self.embed(points)
        self.box = coordinates.min(axis=0), coordinates.max(axis=0)
        self.diameter = math.hypot(*(self.box[1] - self.box[0]))

    def _offsets(self, points: Floats) -> Floats:
        return (points.take(self.axes, axis=1) - self._mean[self.axes]) / self._spans

    def embed(self, points: Floats) -> Floats:
        coordinates = np.zeros((len(points), self._matrix.shape[1]))
        multiply(self._offsets(points), self._matrix, coordinates)
        return coordinates

    def unembed(self, coordinates: Floats) -> Floats:
        points = np.tile(self._mean, (len(coordinates), 1))
        points[:, self.axes] += coordinates @ self._inverse
        return points


class Directions(Gauge):
    """Unit vectors. Cosine distance is half the square of the distance between them."""

    def __init__(self, ranges: Ranges, points: Floats) -> None:
        self.axes = np.flatnonzero(ranges.weights > 0)
        self._roots = np.sqrt(ranges.weights / ranges.weights.max())
        self.box, self.diameter = (-np.ones(len(self._roots)), np.ones(len(self._roots))), 2.0
        self.distance = Cosine(self.embed, 2.0, points[:: -(-len(points) // SAMPLE)])

    def embed(self, points: Floats) -> Floats:
        vectors = np.multiply(points, self._roots, order="C")
        largest = np.abs(vectors).max(axis=1, keepdims=True)
        row_distances.refuse_zero_rows(largest[:, 0] == 0)
        vectors /= largest  # so that no square overflows
        return np.divide(vectors, np.linalg.norm(vectors, axis=1, keepdims=True), out=vectors)


def held_for(distance: Chosen, cells: Cells, weighted: bool) -> Cells:
    """The rows, held as this distance takes them."""
    if distance == "tanimoto":
        # Unfolded fingerprints take less room, and less time, as a sparse matrix.
        scant = isinstance(cells, Sparse) and 512 * cells.matrix.nnz < len(cells) * cells.d
        bits = None if weighted or scant else Bits.of(cells)
        return Sparse(cells.sparse()) if bits is None else bits
    if distance in ("mahalanobis", "great-circle") and not isinstance(cells, Dense):
        check_width(cells.d, MAX_WIDTH)
        if len(cells) * cells.d > _MAX_UNPACKED:
            raise InputError(
                f"The {distance} distance needs the table as a dense array, of which the limit is "
                f"{_MAX_UNPACKED:,} values; use fewer columns or another distance."
            )
        return Dense(cells.dense())
    return Sparse(cells.sparse()) if isinstance(cells, Bits) and not callable(distance) else cells


def gauge_for(distance: Chosen, cells: Cells, ranges: Ranges, numbers: Ints) -> Gauge:
    """For rows that are `held_for` it. Their `numbers` are for messages."""
    if distance == "euclidean" and isinstance(cells, Dense):
        return ByColumn(ranges, cells.points[0])
    check_width(cells.d, MAX_WIDTH if isinstance(cells, Dense) else MAX_COMPACT_WIDTH)
    if callable(distance):
        function = row_distances.Function(distance, cells)
        return Gauge(ranges, function, function.diameter)
    _check_numeric(distance, ranges.factors)
    if distance == "mahalanobis":
        points = cells.dense()
        return Whitened(ranges, points) if len(ranges.varying) else ByColumn(ranges, points[0])
    if distance == "great-circle":
        return _on_the_globe(ranges, cells.dense())
    if distance == "tanimoto":
        return _tanimoto(ranges, cells)
    if distance == "cosine":
        return _cosine(ranges, cells, numbers)
    diameter = math.hypot(*(ranges.span * ranges.stretch))
    euclidean = row_distances.SparseEuclidean(cells, ranges.stretch, power_above(diameter))
    gauge = Gauge(ranges, euclidean, diameter)
    gauge.axes = ranges.varying
    return gauge


def truth(label: object) -> bool | None:
    """What a cell says, if it is a yes or a no."""
    text = str(label).strip().casefold()
    if text in ("true", "yes", "y", "1", "1.0"):
        return True
    return False if text in ("false", "no", "n", "0", "0.0") else None


def _check_numeric(distance: str, factors: tuple[Factor, ...]) -> None:
    for factor in factors:
        if factor.labels and list(map(truth, factor.labels)) != [False, True]:
            raise InputError(
                f"Column {factor.name!r} has text such as {factor.labels[0]!r}, but the {distance} "
                "distance needs numbers; name the columns that count with --columns (columns=)."
            )


def _cosine(ranges: Ranges, cells: Cells, numbers: Ints) -> Gauge:
    if isinstance(cells, Dense):
        counted = (cells.points != 0) & (ranges.weights > 0)
        row_distances.refuse_zero_rows(~counted.any(axis=1), numbers)
        return Directions(ranges, cells.points)
    roots = np.sqrt(ranges.weights / ranges.weights.max())
    row_distances.refuse_zero_rows(abs(cells.sparse()) @ roots == 0, numbers)
    return Gauge(ranges, row_distances.SparseCosine(cells, roots), 2.0)


def _tanimoto(ranges: Ranges, cells: Cells) -> Gauge:
    if isinstance(cells, Bits):
        return Gauge(ranges, row_distances.BitTanimoto(cells.d), 1.0)
    if len(bad := np.flatnonzero((ranges.lower < 0) & (ranges.weights > 0))):
        raise InputError(
            f"Column {ranges.factors[bad[0]].name!r} has {ranges.lower[bad[0]]:g}, but the "
            "tanimoto distance needs bits or counts, which are not negative."
        )
    return Gauge(
        ranges, row_distances.CountTanimoto(cells, ranges.weights / ranges.weights.max()), 1.0
    )


def angle_named(name: str) -> str | None:
    """Which angle on the globe a column's name stands for, if any."""
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    if words & {"lat", "lats", "latitude", "latitudes"} or name.lower() == "y":
        return "latitude"
    if words & {"lon", "lons", "lng", "long", "longitude", "longitudes"} or name.lower() == "x":
        return "longitude"
    return None


def globe_columns(names: Sequence[str]) -> list[str] | None:
    """The latitude and the longitude among more columns, if their names leave no doubt."""
    for some in ([name for name in names if len(name) > 1], names):  # x and y may be a grid's
        found = [name for name in some if angle_named(name)]
        if sorted(map(str, map(angle_named, found))) == ["latitude", "longitude"]:
            return found
    return None


def _on_the_globe(ranges: Ranges, points: Floats) -> Gauge:
    names = [factor.name for factor in ranges.factors]
    angles = list(map(angle_named, names))
    if len(names) != 2 or (angles[0] is not None and angles[0] == angles[1]):
        raise InputError(
            f"The great-circle distance needs a latitude and a longitude, but the columns are "
            f"{names!s:.200}; name those two with --columns (columns=)."
        )
    distance = GreatCircle(int(angles[0] == "longitude" or angles[1] == "latitude"))
    distance.prepare(points)
    return Gauge(ranges, distance, distance.diameter)
