"""From a table's `distance` argument to its geometry."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rayfill import checks
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Factor
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.angles import Cosine, GreatCircle, refuse_zero_rows
from rayfill.geometry.base import Geometry
from rayfill.geometry.columns import MAX_WIDTH, Ranges, ScaledColumns, Whitened, check_width
from rayfill.geometry.function import Function
from rayfill.geometry.matrices import Bits, Dense, RowMatrix, Sparse
from rayfill.geometry.sparse import BitTanimoto, CountTanimoto, SparseCosine, SparseEuclidean
from rayfill.geometry.streamed import Streamed

DISTANCES = ("euclidean", "cosine", "mahalanobis", "tanimoto", "great-circle")
STREAMED = ("euclidean", "cosine")  # for which rows may stay in their file
MAX_COMPACT_WIDTH = 2**18  # columns of a sparse matrix, or bits; a design holds its points dense
_MAX_UNPACKED = 2**28  # values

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


def storage_for(distance: Chosen, cells: RowMatrix, weighted: bool) -> RowMatrix:
    """The rows as dense, sparse or packed storage, whichever this distance needs."""
    if distance == "tanimoto":
        # Unfolded fingerprints take less room, and less time, as a sparse matrix.
        few_ones = isinstance(cells, Sparse) and 512 * cells.matrix.nnz < len(cells) * cells.d
        bits = None if weighted or few_ones else Bits.of(cells)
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


def typical_rows(cells: Dense | Streamed) -> Floats:
    """All of them if they are in memory. The table's first row comes first."""
    return cells.points if isinstance(cells, Dense) else cells.sample


def geometry_for(distance: Chosen, cells: RowMatrix, ranges: Ranges, numbers: Ints) -> Geometry:
    """For rows that are `storage_for` it. Their `numbers` are for messages."""
    if distance == "euclidean" and isinstance(cells, Dense | Streamed):
        return ScaledColumns(ranges, typical_rows(cells))
    check_width(cells.d, MAX_WIDTH if isinstance(cells, Dense | Streamed) else MAX_COMPACT_WIDTH)
    if callable(distance):
        return Function(distance, cells)
    _check_numeric(distance, ranges.factors)
    if distance == "mahalanobis":
        points = cells.dense()
        return Whitened(ranges, points) if len(ranges.varying) else ScaledColumns(ranges, points)
    if distance == "great-circle":
        return _on_the_globe(ranges, cells.dense())
    if distance == "tanimoto":
        return _tanimoto(ranges, cells)
    if distance == "cosine":
        return _cosine(ranges, cells, numbers)
    return SparseEuclidean(cells, ranges.stretch, math.hypot(*(ranges.span * ranges.stretch)))


def as_boolean(label: object) -> bool | None:
    """What a cell says, if it is a yes or a no."""
    text = str(label).strip().casefold()
    if text in ("true", "yes", "y", "1", "1.0"):
        return True
    return False if text in ("false", "no", "n", "0", "0.0") else None


def _check_numeric(distance: str, factors: tuple[Factor, ...]) -> None:
    for factor in factors:
        if factor.labels and list(map(as_boolean, factor.labels)) != [False, True]:
            raise InputError(
                f"Column {factor.name!r} has text such as {factor.labels[0]!r}, but the {distance} "
                "distance needs numbers; name the columns that count with --columns (columns=)."
            )


def _cosine(ranges: Ranges, cells: RowMatrix, numbers: Ints) -> Geometry:
    if isinstance(cells, Dense | Streamed):
        counted = ((block != 0) & (ranges.weights > 0) for block in cells.stored_blocks(1024))
        refuse_zero_rows(np.concatenate([~block.any(axis=1) for block in counted]), numbers)
        return Cosine(typical_rows(cells), ranges.weights)
    roots = np.sqrt(ranges.weights / ranges.weights.max())
    refuse_zero_rows(abs(cells.sparse()) @ roots == 0, numbers)
    return SparseCosine(cells, roots)


def _tanimoto(ranges: Ranges, cells: RowMatrix) -> Geometry:
    if isinstance(cells, Bits):
        return BitTanimoto(cells.d)
    if len(bad := np.flatnonzero((ranges.lower < 0) & (ranges.weights > 0))):
        raise InputError(
            f"Column {ranges.factors[bad[0]].name!r} has {ranges.lower[bad[0]]:g}, but the "
            "tanimoto distance needs bits or counts, which are not negative."
        )
    return CountTanimoto(cells, ranges.weights / ranges.weights.max())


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


def _on_the_globe(ranges: Ranges, points: Floats) -> Geometry:
    names = [factor.name for factor in ranges.factors]
    angles = list(map(angle_named, names))
    if len(names) != 2 or (angles[0] is not None and angles[0] == angles[1]):
        raise InputError(
            f"The great-circle distance needs a latitude and a longitude, but the columns are "
            f"{names!s:.200}; name those two with --columns (columns=)."
        )
    distance = GreatCircle(int(angles[0] == "longitude" or angles[1] == "latitude"))
    distance.prepare(points)
    return distance
