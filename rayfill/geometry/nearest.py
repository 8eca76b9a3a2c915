"""Each of many points' distance to the nearest point of a growing design.

Three things are farthest-point traversals, and keep their state here: the coffee-house method, the
greedy methods' fallback when no gain is left, and the lower bound on the optimal radius.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.geometry.base import BLOCK_PAIRS, Geometry, Prepared
from rayfill.geometry.euclidean import Euclidean
from rayfill.geometry.point_set import PointSet
from rayfill.geometry.tiled import Tiled
from rayfill.kernels.greedy.farthest import farthest_run
from rayfill.kernels.simd import LANES
from rayfill.kernels.tiles import TILE

TIE = 1e-10  # scores this close, relatively, tie; the lowest index then wins
_BATCH = 64  # design points that are measured together


class Farthest(NamedTuple):
    """Some rows in order, their distances, and an upper bound on that of any other row."""

    rows: Ints
    distances: Floats
    others: float


def least_tied(best: float) -> float:
    """The least score that ties with the `best`, which may be negative or infinite."""
    return best * (1 - TIE) if best > 0 else best * (1 + TIE)


def highest(values: Floats, count: int) -> Ints:
    """The positions of the `count` largest values, in no order."""
    if len(values) <= count:
        return np.arange(len(values))
    return np.argpartition(values, -count)[-count:]


def lower_nearest(geometry: Geometry, a: Any, points: Floats, nearest: Floats) -> None:
    """Lower `nearest`, for each prepared point of `a`, to its distance from `points`."""
    for first in range(0, len(points), _BATCH):
        some = geometry.prepare(points[first : first + _BATCH])
        step = BLOCK_PAIRS // len(some)
        for start in range(0, len(nearest), step):
            part = nearest[start : start + step]
            block = geometry.within(a[start : start + step], some, part)
            np.minimum(part, block.min(axis=1), out=part)


class Nearest(ABC):
    """A point's distance counts as no more than its cap, which by default is infinite."""

    shortlist: int  # how many of the farthest points are worth listing at once
    pairs = 0  # distances computed

    @abstractmethod
    def add(self, points: Floats) -> None:
        """Add points in the user's units to the design."""

    @abstractmethod
    def distances(self) -> Floats:
        """Of every point, in a new array."""

    @abstractmethod
    def distances_to(self, point: Floats) -> Floats:
        """From every point to one, whatever the design and the caps."""

    @abstractmethod
    def farthest(self, allowed: Bools | None = None) -> Farthest:
        """About `shortlist` of the farthest points allowed, and all that tie with the farthest."""

    @abstractmethod
    def traversal_gaps(self, count: int) -> Floats:
        """The least distance among the first 2, 3, ..., count + 1 farthest-point picks.

        The traversal starts at an extreme point. The design must be empty, and is changed.
        """

    @staticmethod
    @abstractmethod
    def traverse(geometry: Any, points: PointSet, listed: Farthest, limit: int) -> Farthest:
        """Farthest-point picks among the `listed` `points`, each with its distance when picked.

        They stop at `limit`, or once a point that is not listed could tie.
        """


def nearest_type(geometry: Geometry, masked: bool = False) -> "type[TiledNearest | LazyNearest]":
    """The faster kind. With `masked`, few points are queried at a time, so lazy updates win."""
    return TiledNearest if geometry.euclidean and not masked else LazyNearest


class TiledNearest(Nearest):
    """For Euclidean coordinates. A new design point skips the tiles that it cannot bring nearer."""

    shortlist = 2048

    def __init__(self, geometry: Any, points: PointSet, caps: Floats | None = None) -> None:
        self._metric: Euclidean = geometry
        self._tiled = tiled = Tiled(
            lambda a, b: geometry(points.block(a, b)), 0, len(points), geometry.d, np.inf
        )
        self._squares, self._rows = tiled.flat.reshape(-1, TILE), tiled.rows.reshape(-1, TILE)
        if caps is not None:
            with np.errstate(over="ignore"):
                tiled.flat[: tiled.count] = geometry.squares(caps)[tiled.rows[: tiled.count]]
            tiled.tile_maxima[:] = self._squares.max(axis=1)

    def add(self, points: Floats) -> None:
        self._tiled.update_nearest(self._metric(points))
        self.pairs = self._tiled.pairs

    def _in_order(self, squares: Floats) -> Floats:
        distances = np.empty(count := self._tiled.count)
        distances[self._tiled.rows[:count]] = self._metric.lengths(squares[:count])
        return distances

    def distances(self) -> Floats:
        return self._in_order(self._tiled.flat)

    def distances_to(self, point: Floats) -> Floats:
        return self._in_order(self._tiled.distances(self._metric(point[None])[0]))

    def farthest(self, allowed: Bools | None = None) -> Farthest:
        if allowed is not None:
            return Farthest(np.flatnonzero(allowed), self.distances()[allowed], 0.0)
        # Only the tiles with the largest maxima are searched.
        tile_maxima, searched = self._tiled.tile_maxima, self.shortlist // 4
        others = (
            np.partition(tile_maxima, -searched - 1)[-searched - 1]
            if len(tile_maxima) > searched
            else 0.0
        )
        cutoff = min(others, min(tile_maxima.max(), 1e308) * (1 - 3 * TIE))
        tiles = np.flatnonzero(tile_maxima > cutoff)
        listed = self._squares[tiles] > cutoff
        rows, squares = self._rows[tiles][listed], self._squares[tiles][listed]
        order, lengths = np.argsort(rows), self._metric.lengths
        return Farthest(rows[order], lengths(squares[order]), float(lengths(cutoff)))

    def traversal_gaps(self, count: int) -> Floats:
        tiled, gaps = self._tiled, np.zeros(count)

        def coordinates(places: Ints) -> Floats:
            """Of the lowest row among those at these places in the tiles."""
            place = places[tiled.rows[places].argmin()]
            return tiled.strips[place // LANES, :, place % LANES].copy()

        squares = tiled.distances(coordinates(np.arange(tiled.count)))
        pick = coordinates(np.flatnonzero(squares == squares.max()))
        for k in range(count):
            tiled.update_nearest(pick[None])
            gaps[k] = tiled.tile_maxima.max()
            if not gaps[k]:
                break
            tiles = np.flatnonzero(tiled.tile_maxima == gaps[k])
            which, within = np.nonzero(self._squares[tiles] == gaps[k])
            pick = coordinates(tiles[which] * TILE + within)
        return self._metric.lengths(gaps)

    @staticmethod
    def traverse(geometry: Any, points: PointSet, listed: Farthest, limit: int) -> Farthest:
        padded = np.minimum(np.arange(len(points) + -len(points) % LANES), len(points) - 1)
        scaled = geometry(points.block(0, len(points))[padded])
        strips = np.ascontiguousarray(scaled.reshape(-1, LANES, geometry.d).transpose(0, 2, 1))
        squares = geometry.squares(listed.distances[padded])
        others = geometry.squares(listed.others)
        picks, gaps = np.empty(limit, dtype=np.int64), np.empty(limit)
        count = farthest_run(strips, squares, scaled, others, (1 - TIE) ** 2, picks, gaps)
        return Farthest(picks[:count], geometry.lengths(gaps[:count]), listed.others)


class LazyNearest(Nearest):
    """For any geometry. Distances only fall, so they are updated lazily."""

    shortlist = 512

    def __init__(self, geometry: Geometry, points: PointSet, caps: Floats | None = None) -> None:
        self._geometry, self._points = geometry, geometry.prepare_set(points)
        self._bounds = np.full(len(points), np.inf) if caps is None else caps.copy()
        self._batches: list[Prepared] = []  # of design points
        self._batches_applied = np.zeros(len(points), dtype=np.int64)  # by point

    def add(self, points: Floats) -> None:
        for start in range(0, len(points), _BATCH):
            self._batches.append(self._geometry.prepare(points[start : start + _BATCH]))
        # Tracking many small batches costs more than it saves.
        if len(self._batches) >= 16 and sum(map(len, self._batches)) <= 4 * len(self._batches):
            self._update_all()

    def _update_all(self) -> None:
        self._update(np.arange(len(self._bounds)), 0.0)
        self._batches, self._batches_applied[:] = [], 0

    def _update(self, rows: Ints, threshold: float) -> None:
        """Make the bounds of some points exact, or else lower them below `threshold`."""
        bounds, step = self._bounds, BLOCK_PAIRS // _BATCH
        for number in range(
            self._batches_applied[rows].min(initial=len(self._batches)), len(self._batches)
        ):
            rows, batch = rows[bounds[rows] >= threshold], self._batches[number]
            due = rows[self._batches_applied[rows] == number]
            self._batches_applied[due] += 1
            for start in range(0, len(due), step):
                some = due[start : start + step]
                # Rows that lie close together are measured in place, with those between them.
                part = slice(some[0], some[-1] + 1) if np.ptp(some) < 1.5 * len(some) else some
                block = self._geometry.within(self._points[part], batch, bounds[part])
                bounds[part] = np.minimum(bounds[part], block.min(axis=1))
                self.pairs += block.size

    def distances(self) -> Floats:
        self._update_all()
        return self._bounds.copy()

    def distances_to(self, point: Floats) -> Floats:
        distances = np.full(len(self._bounds), np.inf)
        lower_nearest(self._geometry, self._points, point[None], distances)
        return distances

    def farthest(self, allowed: Bools | None = None) -> Farthest:
        rows = np.arange(len(self._bounds)) if allowed is None else np.flatnonzero(allowed)
        if not len(rows):
            return Farthest(rows, np.empty(0), 0.0)
        # The largest bounds, made exact, give the threshold for the shortlist.
        tried = np.sort(rows[highest(self._bounds[rows], 2 * self.shortlist)])
        self._update(tried, 0.0)
        threshold = least_tied(np.sort(self._bounds[tried])[-self.shortlist // 4 :][0])
        self._update(rows[self._bounds[rows] >= threshold], threshold)
        bounds = self._bounds[rows]
        exact = bounds >= threshold
        return Farthest(rows[exact], bounds[exact], bounds.max(where=~exact, initial=0.0))

    def traversal_gaps(self, count: int) -> Floats:
        geometry, points = self._geometry, self._points
        nearest, gaps = self._bounds, np.zeros(count)
        pick = int(geometry.between(points, points[:1]).argmax())
        for k in range(min(count, len(points) - 1)):
            block = geometry.within(points, points[pick : pick + 1], nearest)
            pick = int(np.minimum(nearest, block[:, 0], out=nearest).argmax())
            gaps[k] = nearest[pick]
        return gaps

    @staticmethod
    def traverse(geometry: Any, points: PointSet, listed: Farthest, limit: int) -> Farthest:
        prepared, left = geometry.prepare_set(points), listed.distances.copy()
        picks: list[int] = []
        gaps: list[float] = []
        while len(picks) < limit and (cutoff := least_tied(left.max())) > listed.others:
            picks.append(pick := int(np.argmax(left >= cutoff)))
            gaps.append(left.max())
            block = geometry.within(prepared, prepared[pick : pick + 1], left)
            np.minimum(left, block[:, 0], out=left)
            left[pick] = 0.0
        return Farthest(np.array(picks, dtype=np.int64), np.array(gaps), listed.others)
