"""A table's rows that stay in their file. Whoever needs some reads them, a block at a time.

One pass at the start notes a checksum of every block, so any later read notices a change.
"""

import copy
import hashlib
import uuid
import weakref
import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.errors import InputError
from rayfill.geometry.matrices import SAME, Dense, RowMatrix, tolerance_within
from rayfill.geometry.point_set import Listed, PointSet
from rayfill.geometry.ranks import sampled_rows
from rayfill.work import NotOnNode

_CACHED_VALUES = 2**16  # that are converted at once
_COMPARED_VALUES = 2**23  # of rows that may be copies


class RowFile(Protocol):
    """A matrix of floats. It is pickled as its name."""

    name: str
    d: int
    dtype: Any  # float32 or float64
    edges: Ints  # block i has the rows `edges[i]:edges[i + 1]`

    def read(self, block: int) -> Any: ...


class NotFinite(Exception):
    """Some value is missing or infinite."""


class _Blocks:
    """A file's blocks, each as it was at first."""

    def __init__(self, file: RowFile | np.ndarray) -> None:
        self.key, self.checksums = uuid.uuid4().hex, dict[int, int]()
        self.held: Any = file if isinstance(file, np.ndarray) else None
        self.file: RowFile | None = None if isinstance(file, np.ndarray) else file
        self.edges: Ints = np.array([0, len(file)]) if isinstance(file, np.ndarray) else file.edges
        _on_the_driver[self.key] = self

    def read(self, block: int) -> Any:
        if self.held is not None:
            return self.held[self.edges[block] : self.edges[block + 1]]
        assert self.file is not None
        try:
            rows = np.ascontiguousarray(self.file.read(block), self.file.dtype)
        except (FileNotFoundError, PermissionError) as error:
            if self.key in _on_the_driver:
                raise InputError(f"{self.file.name} can no longer be read: {error}") from None
            raise NotOnNode(self.file.name, _hold, self.key) from None
        checksum, shape = (
            zlib.crc32(rows.data),
            (self.edges[block + 1] - self.edges[block], self.file.d),
        )
        if rows.shape != shape or self.checksums.setdefault(block, checksum) != checksum:
            raise InputError(
                f"{self.file.name} has changed since it was first read, or differs between nodes; "
                "leave it as it is while it is in use, and make the Table again."
            )
        return rows

    def hold(self) -> None:
        if self.held is None and self.file is not None:
            held = np.empty((self.edges[-1], self.file.d), self.file.dtype)
            for block in range(len(self.edges) - 1):
                held[self.edges[block] : self.edges[block + 1]] = self.read(block)
            self.held = held


_on_the_driver = weakref.WeakValueDictionary[str, _Blocks]()  # copies in workers are not here


def _hold(key: str) -> None:
    _on_the_driver[key].hold()


class Streamed(RowMatrix):
    """The rows `start:stop` of a file or of a large array, less those that are `skipped`."""

    def __init__(self, file: RowFile | np.ndarray) -> None:
        self._blocks, self.single = _Blocks(file), file.dtype == np.float32
        self.d = file.shape[1] if isinstance(file, np.ndarray) else file.d
        self._start, self._stop = 0, int(self._blocks.edges[-1])
        self._skipped: Ints = np.empty(0, np.int64)
        self._limits = lower, upper = np.full(self.d, np.inf), np.full(self.d, -np.inf)
        self._is_whole = np.ones(self.d, dtype=bool)
        wanted, sample, digest, start = (
            np.append(0, sampled_rows(len(self))),
            [],
            hashlib.sha256(),
            0,
        )
        wanted = np.sort(wanted)
        for block in self.stored_blocks(self._step):
            np.minimum(lower, block.min(axis=0), out=lower)
            np.maximum(upper, block.max(axis=0), out=upper)
            if not np.isfinite(self._limits).all():
                raise NotFinite
            if self._is_whole.any():
                self._is_whole &= (block == np.rint(block)).all(axis=0)
            digest.update(block.astype(np.float64).data)  # as of the same rows in memory
            first, last = wanted.searchsorted([start, start + len(block)])
            sample.append(block[wanted[first:last] - start])
            start += len(block)
        self.sample: Floats = np.vstack(sample).astype(np.float64)  # the first row, and some others
        self._digest = digest.hexdigest()

    @property
    def _step(self) -> int:
        return max(_CACHED_VALUES // self.d, 1)

    def __len__(self) -> int:
        return self._stop - self._start - len(self._skipped)

    def _in_file(self, positions: Any) -> Any:
        before = self._skipped - np.arange(len(self._skipped))
        return self._start + positions + before.searchsorted(self._start + positions, "right")

    def _view(self, start: int, stop: int, skipped: Ints) -> Self:
        view = copy.copy(self)
        view._start, view._stop, view.sample = start, stop, self.sample[:0]
        view._skipped = skipped[(skipped >= start) & (skipped < stop)]
        vars(view).pop("_digest", None)
        return view

    def part(self, start: int, stop: int) -> Self:
        ends = self._in_file(np.array([start, max(min(stop, len(self)), start)])).tolist()
        return self._view(ends[0], ends[1], self._skipped)

    def stored_blocks(self, size: int) -> Iterator[Any]:
        edges, skipped = self._blocks.edges, self._skipped
        for block in range(
            edges.searchsorted(self._start, "right") - 1, edges.searchsorted(self._stop)
        ):
            rows, offset = self._blocks.read(block), int(edges[block])
            stop = min(self._stop, offset + len(rows))
            for start in range(max(self._start, offset), stop, size):
                some = rows[start - offset : min(start + size, stop) - offset]
                gaps = skipped[slice(*skipped.searchsorted([start, start + len(some)]))]
                if len(gaps) < len(some):
                    yield np.delete(some, gaps - start, axis=0) if len(gaps) else some

    def blocks(self) -> Iterator[Floats]:
        return (block.astype(np.float64) for block in self.stored_blocks(self._step))

    def dense(self) -> Floats:
        points, start = np.empty((len(self), self.d)), 0
        for block in self.stored_blocks(self._step):
            points[start : (start := start + len(block))] = block
        return points

    def __getitem__(self, rows: Ints | slice) -> Dense:
        if isinstance(rows, slice):
            return Dense(self.part(*rows.indices(len(self))[:2]).dense())
        rows, edges = self._in_file(np.asarray(rows)), self._blocks.edges
        if self._blocks.held is not None:
            return Dense(self._blocks.held[rows].astype(np.float64, copy=False))
        points, order = np.empty((len(rows), self.d)), np.argsort(rows)
        cuts = rows[order].searchsorted(edges)
        for block in np.flatnonzero(np.diff(cuts)).tolist():
            some = order[cuts[block] : cuts[block + 1]]
            points[some] = self._blocks.read(block)[rows[some] - edges[block]]
        return Dense(points)

    def take(self, rows: Ints | slice) -> PointSet:
        return Listed(self[rows].points)

    def point_set(self, rows: Ints) -> PointSet:
        if 2 * len(rows) <= len(self):
            return self.take(rows)
        if len(rows) == len(self):
            return self
        left_out = np.ones(len(self), dtype=bool)
        left_out[rows] = False
        skipped = np.union1d(self._skipped, self._in_file(np.flatnonzero(left_out)))
        return self._view(self._start, self._stop, skipped)

    def hold(self) -> None:
        self._blocks.hold()

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256()
        for block in self.blocks():
            digest.update(block.data)
        return digest.hexdigest()

    def describe(self) -> dict[str, Any]:
        return {"rows": len(self), "sha256": self._digest}

    def limits(self) -> tuple[Floats, Floats]:
        return self._limits

    def tolerance(self) -> Floats:
        return tolerance_within(*self._limits, lambda axis: bool(self._is_whole[axis]))

    def _projection(self, axes: Ints, tolerance: Floats) -> tuple[Floats, float]:
        """A direction, and the most by which equal rows differ along it, as in `Dense`."""
        lower, upper = self._limits
        units = np.maximum(tolerance, SAME * np.maximum(-lower, upper)).clip(1e-300)[axes]
        direction = np.zeros(self.d)
        direction[axes] = np.random.default_rng(0).uniform(0.5, 1, len(axes)) / units
        return direction, len(axes) * (3 + len(axes) / 1000)

    def rows_like(self, points: Floats, axes: Ints, tolerance: Floats) -> Ints:
        direction, window = self._projection(axes, tolerance)
        with np.errstate(over="ignore", invalid="ignore"):
            sought = np.append(np.sort(np.nan_to_num(points @ direction)), np.inf)
        projections = (np.einsum("ij,j->i", block, direction) for block in self.blocks())
        close = [sought[sought.searchsorted(x - window)] <= x + window for x in projections]
        return np.flatnonzero(np.concatenate(close))

    def first_equal_rows(self, more: Floats, axes: Ints, tolerance: Floats) -> Ints:
        """Only rows whose projections are close are compared. There must be no `more`."""
        assert not len(more)
        suspects, starts_run = self._suspects(*self._projection(axes, tolerance))
        first, runs = np.arange(len(self)), np.flatnonzero(starts_run)
        # Whole runs of close rows, about so many at a time.
        cuts = runs[np.unique(runs // max(_COMPARED_VALUES // self.d, 1), return_index=True)[1]]
        for some in map(np.sort, np.split(suspects, cuts)[1:]):
            first[some] = some[self[some].first_equal_rows(more, axes, tolerance)]
        return first

    def _suspects(self, direction: Floats, window: float) -> tuple[Ints, np.ndarray]:
        """The rows that are close to another, in order along `direction`; and where runs start."""
        projections, start = np.empty(len(self)), 0
        for block in self.blocks():
            projections[start : (start := start + len(block))] = np.einsum(
                "ij,j->i", block, direction
            )
        order, close = np.argsort(projections), np.zeros(len(self) + 1, dtype=bool)
        for start in range(0, len(self), _CACHED_VALUES):
            gaps = np.diff(projections[order[start : start + _CACHED_VALUES + 1]])
            close[start + 1 : start + 1 + len(gaps)] = gaps <= window
        suspected = close[:-1] | close[1:]
        return order[suspected], ~close[:-1][suspected]
