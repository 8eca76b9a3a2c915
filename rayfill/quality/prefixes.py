"""A design's prefixes in the form that kernels take, and the deepest holes found in them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rayfill import checks
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import SLACK, Domain
from rayfill.domains.distance import Metric
from rayfill.kernels.quality.nearest import deepen, depths


def each_size(sizes: object) -> Iterator[int]:
    """A user's `sizes`: one number, or any collection of them."""
    if hasattr(sizes, "ndim"):
        sizes = np.asarray(sizes).tolist()
    for size in checks.one_or_more(sizes):
        yield checks.whole("sizes", size)


class Prefixes:
    """The first `sizes` rows of `points`, for increasing sizes; by default only the whole."""

    def __init__(self, domain: Domain, points: Floats, sizes: Ints | None = None) -> None:
        self.domain = domain
        self.sizes = np.array([len(points)] if sizes is None else sizes, dtype=np.int64)
        self.points = points[: self.sizes[-1]]
        width = float((domain.box[1] - domain.box[0]).max(initial=0.0))
        self.metric = Metric.exact(domain, width)
        self.design = self.metric(self.points)

    @property
    def slack(self) -> float:
        """How far outside a point may be and count as inside, by `SLACK` or by its rounding."""
        (lower, upper), length = self.domain.box, partial(np.hypot.reduce, initial=0.0)
        extent = length(np.maximum(np.abs(lower), np.abs(upper)))
        return float(2 * SLACK * length(upper - lower) + 4 * np.spacing(extent))

    def depths(self, coordinates: Floats, counts: Ints | int) -> Floats:
        """Squared distance from each scaled point to the prefix of its own count."""
        out = np.empty(len(coordinates))
        counts = np.full(len(out), counts, dtype=np.int64)
        depths(as_columns(self.design), counts, coordinates, np.empty(len(self.design)), out)
        return out


def as_columns(coordinates: Floats) -> Floats:
    return np.array(coordinates.T, order="C")


class Holes:
    """For each prefix, the farthest point of the domain among those offered."""

    def __init__(self, prefixes: Prefixes) -> None:
        self.prefixes = prefixes
        self.squares = np.zeros(len(prefixes.sizes))
        self.points = np.full((len(prefixes.sizes), prefixes.domain.d), np.nan)

    @property
    def radii(self) -> Floats:
        return self.prefixes.metric.lengths(self.squares)

    def offer(self, points: Floats) -> None:
        """Try points in the user's units on every prefix, dropping any outside the domain."""
        prefixes = self.prefixes
        known = ~np.isinf(points).any(axis=1) & ~np.isnan(points).all(axis=1)
        points = np.unique(points[known], axis=0)
        if len(points):
            points = points[prefixes.domain.contains(points)]
        if not len(points):
            return
        self.squares[np.isnan(self.points).all(axis=1)] = -1.0  # so that a depth of 0 counts
        columns, rows = as_columns(prefixes.design), np.full(len(self.squares), -1)
        scratch = np.empty(len(prefixes.design))
        deepen(columns, prefixes.sizes, prefixes.metric(points), scratch, self.squares, rows)
        self.points[rows >= 0] = points[rows[rows >= 0]]
