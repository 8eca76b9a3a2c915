"""A design's prefixes, and the distances from other points to each of them."""

import itertools
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from rayfill import checks
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import SLACK, Coordinates, Domain
from rayfill.geometry.base import Geometry, power_above
from rayfill.geometry.nearest import lower_nearest
from rayfill.geometry.point_set import PointSet
from rayfill.kernels.quality.nearest import depths, update_deepest, update_nearest
from rayfill.kernels.quality.prefix_statistics import TILE, Changes

_PAIRS = 2**20  # computed at once
_FIRST_BATCH = 4  # design points
_NO_PATH = 1e300  # the scaled square that stands for an infinite distance


def each_size(sizes: object) -> Iterator[int]:
    """A user's `sizes`: one number, or any collection of them."""
    if hasattr(sizes, "ndim"):
        sizes = np.asarray(sizes).tolist()
    for size in checks.one_or_more(sizes):
        yield checks.whole("sizes", size)


def as_columns(coordinates: Floats) -> Floats:
    return np.array(coordinates.T, order="C")


class Prefixes:
    """The first `sizes` rows of `points`, for increasing sizes; by default only the whole.

    They are measured by the domain's geometry, unless another is given. Distances pass between
    functions as *squares*, of the distance over `unit`.
    """

    def __init__(
        self,
        domain: Domain,
        points: Floats,
        sizes: Ints | None = None,
        geometry: Geometry | None = None,
    ) -> None:
        self.domain, self.geometry = domain, geometry or domain.geometry
        self.sizes = np.array([len(points)] if sizes is None else sizes, dtype=np.int64)
        self.points = points[: self.sizes[-1]]
        # Whether kernels can compute the distances, from `design` and other metric coordinates.
        self.in_coordinates = geometry is None and self.geometry.euclidean
        width = float((domain.box[1] - domain.box[0]).max(initial=0.0))
        self.unit = power_above(width if self.in_coordinates else domain.diameter)
        self.design = self.metric(self.points) if self.in_coordinates else self.points[:, :0]

    @cached_property
    def metric(self) -> Coordinates:
        return Coordinates(self.domain).rescaled(self.unit)

    @property
    def slack(self) -> float:
        """How far outside a point may be and count as inside, by `SLACK` or by its rounding."""
        if not self.in_coordinates:
            return SLACK * self.domain.diameter
        (lower, upper), length = self.domain.box, partial(np.hypot.reduce, initial=0.0)
        extent = length(np.maximum(np.abs(lower), np.abs(upper)))
        return float(2 * SLACK * length(upper - lower) + 4 * np.spacing(extent))

    def lengths(self, squares: Floats) -> Floats:
        """Distances in the domain's own units."""
        lengths = np.sqrt(squares) * self.unit
        return lengths if self.in_coordinates else np.where(squares < _NO_PATH, lengths, np.inf)

    def squares(self, lengths: Floats) -> Floats:
        """The inverse of `lengths`. It loses no digit, and rounds up what is out of range."""
        with np.errstate(over="ignore"):
            squares = ((lengths / self.unit) ** 2).clip(1e-300, _NO_PATH)
        return np.where(lengths > 0, squares, 0.0)

    def depths(self, coordinates: Floats, counts: Ints | int) -> Floats:
        """The square from each scaled point to the prefix of its own count."""
        out = np.empty(len(coordinates))
        counts = np.full(len(out), counts, dtype=np.int64)
        depths(as_columns(self.design), counts, coordinates, np.empty(len(self.design)), out)
        return out

    def gaps(self) -> Floats:
        """The distance from each point of the design to the nearest before it."""
        count = len(self.points)
        if self.in_coordinates:
            return self.lengths(self.depths(self.design, np.arange(count)))
        design, gaps = self.geometry.prepare(self.points), np.empty(count)
        for start in range(0, count, step := max(_PAIRS // count, 1)):
            block = self.geometry.between(design[start : start + step], design[: start + step])
            earlier = np.tri(len(block), block.shape[1], start - 1, dtype=bool)
            gaps[start : start + step] = block.min(axis=1, where=earlier, initial=np.inf)
        return gaps

    def update_deepest(self, points: Floats, deepest: Floats) -> Ints:
        """Raise each prefix's `deepest` square to its farthest point's. Returns that row, or -1."""
        rows = np.full(len(self.sizes), -1)
        if self.in_coordinates:
            columns, scratch = as_columns(self.design), np.empty(len(self.design))
            update_deepest(columns, self.sizes, self.metric(points), scratch, deepest, rows)
            return rows
        design = self.geometry.prepare(self.points)
        for start in range(0, len(points), step := max(_PAIRS // len(self.points), 1)):
            block = self.geometry.between(
                self.geometry.prepare(points[start : start + step]), design
            )
            squares = self.squares(np.minimum.accumulate(block, axis=1)[:, self.sizes - 1])
            deeper = squares.max(axis=0) > deepest
            rows[deeper] = start + squares.argmax(axis=0)[deeper]
            np.maximum(deepest, squares.max(axis=0), out=deepest)
        return rows

    def for_kernel(self, points: PointSet, offset: int) -> tuple[Floats, Changes]:
        """Points numbered from `offset`, as `add_block` takes them: coordinates or changes."""
        none, read = np.empty(0, dtype=np.int64), np.zeros(1, dtype=np.int64)
        if self.in_coordinates:
            return self.metric(points.block(0, len(points))), Changes(none, none, np.empty(0), read)
        sizes, rows, lengths = map(
            np.concatenate, zip(*self._distance_changes(points), strict=True)
        )
        # Of several changes between two sizes, the last counts.
        keys = ((rows // TILE) * len(self.sizes) + sizes) * TILE + rows % TILE
        order = np.argsort(keys, kind="stable")
        order = order[np.append(np.diff(keys[order]) > 0, True)]
        changes = Changes(sizes[order], offset + rows[order], self.squares(lengths[order]), read)
        return np.empty((len(points), 0)), changes

    def _distance_changes(self, points: PointSet) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Each change of a point's distance: the size's position, the row and the new distance.

        A point's distance falls about log(n) times.
        """
        geometry, count = self.geometry, len(self.points)
        prepared, nearest = geometry.prepare_set(points), np.full(len(points), np.inf)
        yield np.zeros(len(points), dtype=np.int64), np.arange(len(points)), nearest
        # A few points go first. Most later pairs are then beyond the cutoff, and are skipped.
        cuts = sorted({0, *range(_FIRST_BATCH, count, max(_PAIRS // len(points), 1)), count})
        for start, stop in itertools.pairwise(cuts):
            some = geometry.prepare(self.points[start:stop])
            block = np.column_stack([nearest, geometry.within(prepared, some, nearest)])
            np.minimum.accumulate(block, axis=1, out=block)
            rows, columns = np.nonzero(block[:, 1:] < block[:, :-1])
            yield np.searchsorted(self.sizes, start + columns + 1), rows, block[rows, columns + 1]
            nearest = block[:, -1].copy()

    def squares_at(self, points: PointSet, sizes: Ints) -> Iterator[Floats]:
        """For each of some of the sizes in turn, every point's square. The array is reused."""
        nearest = np.full(len(points), np.inf)
        if self.in_coordinates:
            columns, scratch = as_columns(self.metric(points.block(0, len(points)))), nearest.copy()
            for added in np.split(self.design, sizes[:-1]):
                update_nearest(columns, added, scratch, nearest)
                yield nearest
            return
        prepared = self.geometry.prepare_set(points)
        for added in np.split(self.points, sizes[:-1]):
            lower_nearest(self.geometry, prepared, added, nearest)
            yield self.squares(nearest)


class Holes:
    """For each prefix, the deepest hole among the points offered so far."""

    def __init__(self, prefixes: Prefixes) -> None:
        self.prefixes = prefixes
        self.squares = np.zeros(len(prefixes.sizes))
        self.points = np.full((len(prefixes.sizes), prefixes.domain.d), np.nan)

    @property
    def radii(self) -> Floats:
        return self.prefixes.lengths(self.squares)

    def offer(self, points: Floats) -> None:
        """Try points in the user's units on every prefix, dropping any outside the domain."""
        points = points[~np.isinf(points).any(axis=1) & ~np.isnan(points).all(axis=1)]
        if self.prefixes.in_coordinates:
            points = np.unique(points, axis=0)
        else:  # sorting rows of many thousand columns is slow
            points = points[list({point.tobytes(): i for i, point in enumerate(points)}.values())]
        if len(points):
            points = points[self.prefixes.domain.contains(points)]
        if not len(points):
            return
        self.squares[np.isnan(self.points).all(axis=1)] = -1.0  # so that a depth of 0 counts
        rows = self.prefixes.update_deepest(points, self.squares)
        self.points[rows >= 0] = points[rows[rows >= 0]]
