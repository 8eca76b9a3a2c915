"""The arrays of a quality report, for a domain that has its own `Distance`."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.distance import Distance
from rayfill.domains.point_sets import PointSet
from rayfill.errors import InputError
from rayfill.quality.journal import NO_JOURNAL, Journal
from rayfill.quality.prefixes import Prefixes
from rayfill.quality.quantiles import quantile_rank
from rayfill.quality.sampled import Sample
from rayfill.work import Engine

MAX_TESTS = 2**22  # the distance of each is held
_TASK_ROWS = 2**13
_FIRST = 4
_PAIRS = 2**20  # computed at once

_Changes = tuple[Ints, Ints, Floats]  # a size's position, a point, and its new distance


def spans(tests: PointSet) -> list[tuple[int, int]]:
    """The tasks' rows."""
    if len(tests) > MAX_TESTS:
        raise InputError(
            f"There are {len(tests):,} test points, but with this distance the limit is "
            f"{MAX_TESTS:,}; lower test_points."
        )
    return [(i, min(i + _TASK_ROWS, len(tests))) for i in range(0, len(tests), _TASK_ROWS)]


@dataclass(frozen=True)
class _Approach:
    """Calling it lists how a span of points comes nearer, about log(n) times each."""

    distance: Distance
    design: Floats
    sizes: Ints
    tests: PointSet

    def __call__(self, span: tuple[int, int]) -> _Changes:
        points, found = self.tests.prepared(self.distance, *span), []
        nearest, step = np.full(len(points), np.inf), _PAIRS // _TASK_ROWS
        # A few points go first: most pairs are then out of reach, and need not be measured.
        cuts = sorted({0, *range(_FIRST, len(self.design), step), len(self.design)})
        for start, stop in itertools.pairwise(cuts):
            some = self.distance.prepare(self.design[start:stop])
            block = np.column_stack([nearest, self.distance.within(points, some, nearest)])
            np.minimum.accumulate(block, axis=1, out=block)
            columns, rows = np.nonzero((block[:, 1:] < block[:, :-1]).T)
            at = np.searchsorted(self.sizes, start + columns + 1)
            found.append((at, span[0] + rows, block[rows, columns + 1]))
            nearest = block[:, -1].copy()
        return _joined(found)


def _joined(parts: Sequence[Sequence[np.ndarray]]) -> _Changes:
    at, rows, values = map(np.concatenate, zip(*parts, strict=True))
    return at, rows, values


def _distances(
    prefixes: Prefixes,
    tests: PointSet,
    engine: Engine,
    step: Callable[[], object],
    journal: Journal,
) -> Iterator[Floats]:
    """For each size in turn, every test point's distance. The array is reused."""
    assert prefixes.domain.distance is not None
    task, parts = _Approach(prefixes.domain.distance, prefixes.points, prefixes.sizes, tests), []
    for _, part in journal.map("span", engine, task, spans(tests), memory=64 * _PAIRS):
        parts.append(part)
        step()
    at, rows, values = _joined(parts)
    order = np.argsort(at, kind="stable")
    ends = np.searchsorted(at[order], np.arange(len(prefixes.sizes) + 1))
    nearest = np.full(len(tests), np.inf)
    for start, stop in itertools.pairwise(ends):
        np.minimum.at(nearest, rows[order[start:stop]], values[order[start:stop]])
        yield nearest


def sample(
    prefixes: Prefixes,
    tests: PointSet,
    engine: Engine,
    *,
    alpha: float = 1.0,
    q: float = 1.0,
    beta: float = math.inf,
    radii: Floats | int = 0,
    step: Callable[[], object] = lambda: None,
    journal: Journal = NO_JOURNAL,
) -> Sample:
    """As `sampled.sample`."""
    rank, caps = quantile_rank(alpha, len(tests)) - 1, np.full(1, np.inf)
    if beta < math.inf:
        caps = beta * np.asarray(prefixes.domain.boundary_distance(tests.block(0, len(tests))))
    figures, rows, cdf = [], [], []
    for nearest in _distances(prefixes, tests, engine, step, journal):
        rows.append(int(nearest.argmax()))
        radius = mean = nearest[rows[-1]]
        if 0 < radius < math.inf:
            mean = radius * np.mean((nearest / radius) ** (q + 1)) ** (1 / (q + 1))
        quantile, spacing = np.partition(nearest, rank)[rank], np.minimum(nearest, caps).max()
        figures.append((radius, quantile, mean, spacing))
        if isinstance(radii, int):
            radii = np.linspace(0, radius if radius < math.inf else prefixes.domain.diameter, radii)
        counts = np.bincount(radii.searchsorted(nearest), minlength=len(radii))
        cdf.append(np.cumsum(counts)[: len(radii)] / len(tests))
    points = {row: tests.block(row, row + 1)[0] for row in set(rows)}
    largest, quantiles, means, spacings = np.array(figures).T.copy()
    farthest = np.array([points[row] for row in rows])
    return Sample(largest, farthest, quantiles, means, spacings, np.asarray(radii), np.array(cdf))


def packing_radius(distance: Distance, prefixes: Prefixes) -> Floats:
    """Half the least distance between two points of each prefix; NaN for a single point."""
    count = len(prefixes.points)
    design, gaps = distance.prepare(prefixes.points), np.empty(count)
    step = max(_PAIRS // count, 1)
    for start in range(0, count, step):
        block = distance.between(design[start : start + step], design[: start + step])
        earlier = np.tri(len(block), block.shape[1], start - 1, dtype=bool)
        gaps[start : start + step] = block.min(axis=1, where=earlier, initial=np.inf)
    return np.where(prefixes.sizes > 1, np.minimum.accumulate(gaps)[prefixes.sizes - 1] / 2, np.nan)


def optimal_radius_lower(distance: Distance, probes: PointSet, sizes: Ints) -> Floats:
    """No design of each size has a smaller radius. NaN if the distance has no triangle inequality.

    Of n + 1 farthest-point picks among the `probes`, which are points of the domain, two share
    their nearest design point. Those are at most twice the radius apart, times the `detour`.
    """
    if math.isnan(distance.detour):
        return np.full(len(sizes), np.nan)
    points, gaps = probes.prepared(distance, 0, len(probes)), np.zeros(sizes[-1])
    pick = int(distance.between(points, points[:1]).argmax())  # start from an extreme point
    nearest = np.full(len(points), np.inf)
    for k in range(min(len(gaps), len(points) - 1)):
        block = distance.within(points, points[pick : pick + 1], nearest)
        pick = int(np.minimum(nearest, block[:, 0], out=nearest).argmax())
        gaps[k] = nearest[pick]
    finite = np.isfinite(gaps)
    gaps[finite] -= distance.rounded_up(gaps[finite]) - gaps[finite]
    return gaps[sizes - 1].clip(0) / (2 * distance.detour)
