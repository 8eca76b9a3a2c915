"""Distances from test points to every prefix, summarised by tasks that make their own blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.point_sets import Listed, PointSet
from rayfill.kernels.trajectory import TILE, Extremes, Tally, add_block, new_tile
from rayfill.quality.prefixes import Prefixes
from rayfill.quality.quantiles import MAX_SPELLS, Windows, add_tally, quantile_rank
from rayfill.work import Engine

_PILOT = 4096
_BLOCK_ROWS = 2**14
_BLOCK_VALUES = 2**21
_TASK_SPELLS = 2**17


@dataclass(frozen=True)
class Sample:
    """Metric distances, one per size."""

    radius: Floats
    farthest: Floats  # the test point at that distance, in the user's units
    quantile: Floats
    quantization: Floats
    spacing: Floats
    radii: Floats
    cdf: Floats  # by size and radius


def spans(tests: PointSet, prefixes: Prefixes) -> list[tuple[int, int]]:
    """The tasks' rows. They do not depend on the engine, so neither does any sum."""
    block = _block_rows(prefixes)
    most = np.clip(2**22 // len(prefixes.sizes), 16, 1024)  # each task leaves a sum per size
    rows = block * math.ceil(len(tests) / block / most)
    return [(start, min(start + rows, len(tests))) for start in range(0, len(tests), rows)]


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
) -> Sample:
    """Measure the test points. `step` is called after each task of the first pass.

    A count for `radii` spreads them from 0 to the largest distance.
    """
    pilot = prefixes.metric(_pilot(tests, min(_PILOT, _block_rows(prefixes))))
    windows = Windows(prefixes, pilot, quantile_rank(alpha, len(tests)), len(tests))
    first = _Pass(prefixes, tests, windows, q + 1, beta, np.empty(0)).run(engine, step)
    radius = prefixes.metric.lengths(first.extremes.largest)
    if isinstance(radii, int):
        radii = np.linspace(0, radius[0], radii)
    cdf = np.empty((len(radius), 0))
    while not windows.done or cdf.shape[1] < len(radii):
        with np.errstate(over="ignore"):
            scaled = radii / prefixes.metric.unit
        tally = _Pass(prefixes, tests, windows, 2.0, math.inf, scaled).run(engine).tally
        cdf = tally.within.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] / len(tests)
    # A mean of powers never exceeds their largest, even by rounding.
    mean = np.exp((first.extremes.log_cost - math.log(len(tests))) / (q + 1)) * prefixes.metric.unit
    return Sample(
        radius=radius,
        farthest=first.farthest,
        quantile=prefixes.metric.lengths(windows.squares),
        quantization=np.minimum(mean, radius),
        spacing=radius if math.isinf(beta) else prefixes.metric.lengths(first.extremes.capped),
        radii=radii,
        cdf=cdf,
    )


def _block_rows(prefixes: Prefixes) -> int:
    return min(_BLOCK_ROWS, max(TILE, _BLOCK_VALUES // max(prefixes.design.shape[1], 1)))


def _pilot(tests: PointSet, count: int) -> Floats:
    """A fair sample, if the points are well spread or else are sorted in an array."""
    if len(tests) <= count:
        return tests.block(0, len(tests))
    if isinstance(tests, Listed):
        return tests.points[np.random.PCG64(0).random_raw(count) % len(tests)]
    return tests.block(0, count)


@dataclass(frozen=True)
class _Summary:
    extremes: Extremes
    farthest: Floats
    tally: Tally


@dataclass(frozen=True)
class _Pass:
    """One pass over the test points. Calling it does one task."""

    prefixes: Prefixes
    tests: PointSet
    windows: Windows
    power: float
    beta: float
    radii: Floats

    def run(self, engine: Engine, step: Callable[[], object] = lambda: None) -> _Summary:
        total, log_costs = self._empty(MAX_SPELLS), {}
        largest, rows, capped, log_cost = total.extremes
        counts = total.tally.bins.nbytes + total.tally.within.nbytes
        memory = 64 * _BLOCK_VALUES + 2 * (counts + total.farthest.nbytes)
        for span, part in engine.map(self, spans(self.tests, self.prefixes), memory=memory):
            theirs = part.extremes
            tied = (theirs.largest == largest) & (theirs.rows < rows)
            better = (theirs.largest > largest) | tied
            largest[better], rows[better] = theirs.largest[better], theirs.rows[better]
            total.farthest[better] = part.farthest[better]
            np.maximum(capped, theirs.capped, out=capped)
            add_tally(total.tally, part.tally)
            log_costs[span] = theirs.log_cost
            step()
        for span in sorted(log_costs):
            np.logaddexp(log_cost, log_costs[span], out=log_cost)
        self.windows.narrow(total.tally)
        return total

    def __call__(self, span: tuple[int, int]) -> _Summary:
        prefixes, part = self.prefixes, self._empty(_TASK_SPELLS)
        design, sizes = prefixes.design.copy(), prefixes.sizes.copy()  # they may be read-only
        tile, rows = new_tile(design.shape[1]), _block_rows(prefixes)
        for start in range(*span, rows):
            points = self.tests.block(start, min(start + rows, span[1]))
            scaled, caps = prefixes.metric(points), self._caps(points)
            add_block(
                scaled, caps, start, design, sizes, self.power, tile, part.extremes, part.tally
            )
            here = part.extremes.rows >= start
            part.farthest[here] = points[part.extremes.rows[here] - start]
        tally = part.tally._replace(spells=part.tally.spells[: part.tally.found[0]].copy())
        return _Summary(part.extremes, part.farthest, tally)

    def _empty(self, spells: int) -> _Summary:
        count = len(self.prefixes.sizes)
        extremes = Extremes(
            np.full(count, -1.0), np.full(count, -1), np.zeros(count), np.full(count, -np.inf)
        )
        farthest = np.empty((count, self.prefixes.domain.d))
        return _Summary(extremes, farthest, self.windows.new_tally(spells, self.radii))

    def _caps(self, points: Floats) -> Floats:
        """The squares of β times the distance to the boundary."""
        if math.isinf(self.beta):
            return np.empty(0)
        room = np.asarray(self.prefixes.domain.boundary_distance(points))
        with np.errstate(over="ignore"):
            return (self.beta * (room / self.prefixes.metric.unit)) ** 2
