"""Statistics of the distances from test points to every prefix. Each task makes its points."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.point_sets import Sampled
from rayfill.geometry.point_set import PointSet
from rayfill.kernels.quality.prefix_statistics import TILE, Extremes, Histogram, add_block, new_tile
from rayfill.quality.journal import NO_JOURNAL, Journal
from rayfill.quality.prefixes import Prefixes
from rayfill.quality.quantiles import QuantileSearch, add_histogram, pilot_intervals, quantile_rank
from rayfill.work import Engine

_PILOT = 4096  # points, at the least
_PILOT_SHARE = 128
_PILOT_WORK = 2**31  # pairs times dimensions; the driver computes the pilot alone
_BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class SampleLimits:
    """How much is held in memory at once. The quantiles are exact for any values."""

    block_rows: int = 2**14  # test points
    segments: int = 2**21  # listed on the driver
    task_segments: int = 2**17  # listed by one task


_LIMITS = SampleLimits()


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


def spans(
    tests: PointSet, prefixes: Prefixes, limits: SampleLimits = _LIMITS
) -> list[tuple[int, int]]:
    """The tasks' ranges of rows. They do not depend on the engine, so neither does any sum."""
    block = _block_rows(prefixes, limits)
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
    journal: Journal = NO_JOURNAL,
    limits: SampleLimits = _LIMITS,
) -> Sample:
    """Measure the test points. `step` is called after each task of the first pass.

    A count for `radii` spreads them from 0 to the largest distance.
    """
    if isinstance(radii, int):
        (largest,) = journal.once("largest", lambda: [radii and _largest(prefixes, tests, engine)])
        radii = np.linspace(0, float(largest), radii)
    rank = quantile_rank(alpha, len(tests))
    share = rank / len(tests)
    low, high = journal.once(
        "pilot", lambda: pilot_intervals(prefixes, _pilot(prefixes, tests, limits), share)
    )
    search = QuantileSearch(low, high, rank, len(tests), _corners(tests))
    names = (f"pass-{number}" for number in itertools.count())
    with np.errstate(over="ignore"):
        first_pass = _Pass(prefixes, tests, search, q + 1, beta, radii / prefixes.unit, limits)
    first = first_pass.run(engine, journal, next(names), step)
    while not search.done:
        later_pass = _Pass(prefixes, tests, search, 2.0, math.inf, radii[:0], limits)
        later_pass.run(engine, journal, next(names))
    extremes, farthest = first.extremes, first.farthest
    if tests.in_memory:
        farthest = tests.take(extremes.rows).block(0, len(extremes.rows))
    radius = prefixes.lengths(extremes.largest)
    mean = np.exp((extremes.log_cost - math.log(len(tests))) / (q + 1)) * prefixes.unit
    return Sample(
        radius=radius,
        farthest=farthest,
        quantile=prefixes.lengths(search.squares),
        # A mean of powers never exceeds their largest, even by rounding.
        quantization=np.where(np.isinf(radius), radius, np.minimum(mean, radius)),
        spacing=radius if math.isinf(beta) else prefixes.lengths(extremes.capped),
        radii=radii,
        cdf=first.histogram.cdf_counts.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] / len(tests),
    )


def _largest(prefixes: Prefixes, tests: PointSet, engine: Engine) -> float:
    """The largest distance from the shortest prefix, or the diameter if that is infinite."""
    geometry = None if prefixes.in_coordinates else prefixes.geometry
    shortest = Prefixes(prefixes.domain, prefixes.points, prefixes.sizes[:1], geometry)
    radius = float(sample(shortest, tests, engine).radius[0])
    return radius if radius < math.inf else prefixes.domain.diameter


def _block_rows(prefixes: Prefixes, limits: SampleLimits) -> int:
    if not prefixes.in_coordinates:
        return limits.block_rows // 2
    return min(limits.block_rows, max(TILE, _BLOCK_VALUES // max(prefixes.design.shape[1], 1)))


def _corners(tests: PointSet) -> int:
    return len(tests.corners) if isinstance(tests, Sampled) else 0


def _pilot_count(prefixes: Prefixes, tests: PointSet, limits: SampleLimits) -> int:
    """More test points need narrower intervals, if one pass is to list all the keys in them."""
    if not prefixes.in_coordinates:  # distances are costly, and the pilot's are computed twice
        return min(max(len(tests) // 32, 256), _PILOT)
    n, d = len(prefixes.design), max(prefixes.design.shape[1], 1)
    count = min(len(tests) // _PILOT_SHARE, _BLOCK_VALUES // (d + 2), _PILOT_WORK // (n * (d + 8)))
    # A pilot has no corners, so its intervals must stay wider than the corners' share.
    count = min(count, (len(tests) // (5 * _corners(tests) + 1)) ** 2)
    return max(count, min(_PILOT, _block_rows(prefixes, limits)))


def _pilot(prefixes: Prefixes, tests: PointSet, limits: SampleLimits) -> PointSet:
    """A representative sample. Generated points are well spread, but stored ones may be sorted."""
    count = _pilot_count(prefixes, tests, limits)
    if tests.in_memory and len(tests) > count:
        return tests.take((np.random.PCG64(0).random_raw(count) % len(tests)).astype(np.int64))
    return tests.take(slice(count))


@dataclass(frozen=True)
class _Summary:
    extremes: Extremes
    farthest: Floats  # without columns if the driver holds the test points itself
    histogram: Histogram

    def add(self, part: "_Summary") -> None:
        """Merge all but the costs, whose sum depends on the order."""
        (largest, rows, capped, _), theirs = self.extremes, part.extremes
        tied = (theirs.largest == largest) & (theirs.rows < rows)
        better = (theirs.largest > largest) | tied
        largest[better], rows[better] = theirs.largest[better], theirs.rows[better]
        self.farthest[better] = part.farthest[better]
        np.maximum(capped, theirs.capped, out=capped)
        add_histogram(self.histogram, part.histogram)

    def arrays(self) -> list[np.ndarray]:
        found = int(self.histogram.segment_count[0])
        segments = self.histogram.segments[: found if found <= len(self.histogram.segments) else 0]
        return [*self.extremes, self.farthest, *self.histogram._replace(segments=segments)]

    @classmethod
    def of(cls, arrays: Sequence[np.ndarray]) -> "_Summary":
        split = len(Extremes._fields)
        return cls(Extremes(*arrays[:split]), arrays[split], Histogram(*arrays[split + 1 :]))


def _pass_state(total: _Summary, listed_range: Ints, log_costs: dict[int, Floats]) -> list[Any]:
    return [list(log_costs), list(log_costs.values()), listed_range, *total.arrays()]


@dataclass(frozen=True)
class _Pass:
    """One pass over the test points. Calling it does one task."""

    prefixes: Prefixes
    tests: PointSet
    search: QuantileSearch
    power: float
    beta: float
    radii: Floats
    limits: SampleLimits

    def run(
        self, engine: Engine, journal: Journal, name: str, step: Callable[[], object] = lambda: None
    ) -> _Summary:
        total = self._empty(self.limits.segments)
        listed_range = np.array([self.search.low, self.search.high])
        log_costs: dict[int, Floats] = {}  # of the tasks done, by their first rows
        if (saved := journal.read(name)) is not None:
            starts, costs, ends, *arrays = saved
            earlier = _Summary.of(arrays)
            # Another processor may round the test points differently, and so get other intervals.
            if np.array_equal(earlier.histogram[:2], total.histogram[:2]):
                total.add(earlier)
                log_costs, listed_range = dict(zip(starts.tolist(), costs, strict=True)), ends
        for _ in log_costs:
            step()
        counts = total.histogram.bins.nbytes + total.histogram.cdf_counts.nbytes
        memory = 64 * _BLOCK_VALUES + 2 * (counts + total.farthest.nbytes)
        every_span = spans(self.tests, self.prefixes, self.limits)
        missing = [span for span in every_span if span[0] not in log_costs]
        seen = len(self.tests) - sum(stop - start for start, stop in missing)
        for span, part in engine.map(self, missing, memory=memory):
            with journal.changing(name, partial(_pass_state, total, listed_range, log_costs)):
                self.search.shrink_list(
                    total.histogram, listed_range, seen, len(part.histogram.segments)
                )
                total.add(part)
                log_costs[span[0]] = part.extremes.log_cost
            seen += span[1] - span[0]
            step()
        for start in sorted(log_costs):
            np.logaddexp(total.extremes.log_cost, log_costs[start], out=total.extremes.log_cost)
        self.search.narrow(total.histogram, listed_range)
        return total

    def __call__(self, span: tuple[int, int]) -> _Summary:
        prefixes, part = self.prefixes, self._empty(self.limits.task_segments)
        design, sizes = prefixes.design.copy(), prefixes.sizes.copy()  # they may be read-only
        tile, rows = new_tile(design.shape[1]), _block_rows(prefixes, self.limits)
        for start in range(*span, rows):
            points = self.tests.take(slice(start, min(start + rows, span[1])))
            block = *prefixes.for_kernel(points, start), self._caps(points), start
            add_block(*block, design, sizes, self.power, tile, part.extremes, part.histogram)
            if not self.tests.in_memory:
                here = part.extremes.rows >= start
                part.farthest[here] = points.block(0, rows)[part.extremes.rows[here] - start]
        histogram = part.histogram._replace(
            segments=part.histogram.segments[: part.histogram.segment_count[0]].copy()
        )
        return _Summary(part.extremes, part.farthest, histogram)

    def _empty(self, segments: int) -> _Summary:
        count = len(self.prefixes.sizes)
        extremes = Extremes(
            np.full(count, -1.0), np.full(count, -1), np.zeros(count), np.full(count, -np.inf)
        )
        farthest = np.empty((count, 0 if self.tests.in_memory else self.prefixes.domain.d))
        return _Summary(extremes, farthest, self.search.new_histogram(segments, self.radii))

    def _caps(self, points: PointSet) -> Floats:
        """The squares of β times the distance to the boundary."""
        if math.isinf(self.beta):
            return np.empty(0)
        depth = np.asarray(self.prefixes.domain.boundary_distance(points.block(0, len(points))))
        with np.errstate(over="ignore"):
            return (self.beta * (depth / self.prefixes.unit)) ** 2
