"""A certifier for each kind of domain. It finds deep holes, and proves that none is much deeper."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population, member_set
from rayfill.domains.maps.polygon import Polygon
from rayfill.domains.sobol import Stream
from rayfill.geometry.base import Geometry
from rayfill.geometry.point_set import Listed, PointSet
from rayfill.quality import branch_and_bound, triangles
from rayfill.quality.journal import Journal
from rayfill.quality.prefixes import Holes, Prefixes
from rayfill.quality.sampled import Sample, sample
from rayfill.quality.search import deep_holes
from rayfill.quality.solids import is_finite
from rayfill.work import Engine

MAX_MEMBERS = 2**22  # a table, or another finite domain up to this size, is measured whole
_SEARCHED_SIZES = 24
_STARTS = 32


@dataclass(frozen=True, eq=False)
class ProofJob:
    """A proof's settings, what is already known, and where it runs."""

    tolerance: float
    budget: int
    goal: float | None  # if given, bounds need only tell on which side of it each radius is
    tests: PointSet
    sampled: Sample  # the statistics of `tests`
    probes: PointSet  # a few well-spread points, from which to search
    stream: Stream
    engine: Engine
    journal: Journal
    step: Callable[[], None]  # to call after each size


class Certifier(ABC):
    geometry: Geometry | None = None  # that its bounds hold for, if not the domain's own

    @abstractmethod
    def bounds(self, holes: Holes, job: ProofJob) -> Floats:
        """A proved upper bound on each prefix's covering radius, or NaN. It updates the `holes`."""


@singledispatch
def certifier(domain: Domain) -> Certifier:
    """The one for a domain. Register another for a kind of domain that has its own proof."""
    if (
        domain.size is not None
        and (domain.size <= MAX_MEMBERS or isinstance(domain, Population))
        and is_finite(domain)
    ):
        return Enumeration()
    # Version 0.1.0 let a subclass give a twin `as_reported`, whose distance has a `bracket`.
    reported = getattr(domain, "as_reported", lambda: domain)()
    if reported.distance is None:
        return BranchAndBound()
    own = getattr(reported.distance, "bracket", None)
    return Bracket(None if reported is domain else reported.distance, own)


@certifier.register
def _(polygon: Polygon) -> Certifier:
    return Bracket(polygon.surface_distance, partial(triangles.bracket, polygon))


class Enumeration(Certifier):
    """Measures every point of a finite domain."""

    def bounds(self, holes: Holes, job: ProofJob) -> Floats:
        prefixes, domain, whole = holes.prefixes, holes.prefixes.domain, job.sampled
        members = member_set(domain, domain.size or 0, job.stream)
        if not _same(job.tests, members):
            whole = sample(prefixes, members, job.engine)
            holes.offer(whole.farthest)
        radii = np.maximum(holes.radii, whole.radius)
        if prefixes.in_coordinates:
            return branch_and_bound.rounded_up(radii, prefixes.design.shape[1])
        return prefixes.geometry.rounded_up(radii)


def _same(a: PointSet, b: PointSet) -> bool:
    if isinstance(a, Listed) and isinstance(b, Listed):  # much quicker than their digests
        return np.array_equal(a.points, b.points)
    return a.describe() == b.describe()


class BranchAndBound(Certifier):
    """Bounds the radius over the domain's `solid`. Where a gap is left, it runs local searches."""

    def bounds(self, holes: Holes, job: ProofJob) -> Floats:
        upper = branch_and_bound.certify(
            holes, job.tolerance, job.budget, job.step, job.goal, job.engine, job.journal
        )
        unproved = ~(relative_gaps(holes.radii, upper) <= job.tolerance)
        if job.goal is not None:
            unproved &= (holes.radii <= job.goal) & ~(upper <= job.goal)
        _search(holes, unproved, job.probes.block(0, len(job.probes)), job.stream, job.engine)
        return branch_and_bound.unless_contradicted(upper, holes)


class Bracket(Certifier):
    """Proves by a function such as `triangles.bracket`. Without one, nothing is proved."""

    def __init__(self, geometry: Geometry | None, bracket: Callable[..., Any] | None) -> None:
        self.geometry, self._bracket = geometry, bracket

    def bounds(self, holes: Holes, job: ProofJob) -> Floats:
        prefixes = holes.prefixes
        if self._bracket is None:
            return np.full(len(prefixes.sizes), math.nan)
        found, upper = self._bracket(prefixes.points, prefixes.sizes, job.tolerance, job.budget)
        holes.offer(found)
        return branch_and_bound.unless_contradicted(upper, holes)


def relative_gaps(lower: Floats, upper: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(upper == lower, 0.0, upper / lower - 1)


def _search(holes: Holes, wanted: Bools, probes: Floats, stream: Stream, engine: Engine) -> None:
    """Search for holes at some `wanted` sizes, including the last. Each is offered to all sizes."""
    if not wanted.any():
        return
    sizes = holes.prefixes.sizes[wanted]
    chosen = np.unique(np.geomspace(len(sizes), 1, _SEARCHED_SIZES).round().astype(int))
    chosen = np.union1d(chosen[::2], np.linspace(len(sizes), 1, _SEARCHED_SIZES // 2).astype(int))
    starts = np.vstack([probes, np.unique(holes.points[wanted], axis=0)])
    task = partial(_search_size, holes.prefixes, starts, stream)
    found = dict(engine.map(task, sizes[chosen - 1].tolist(), memory=8 * starts.nbytes))
    holes.offer(np.vstack([found[n] for n in sorted(found)]))


def _search_size(prefixes: Prefixes, starts: Floats, stream: Stream, n: int) -> Floats:
    count = _STARTS if n == len(prefixes.points) else _STARTS // 4
    return deep_holes(prefixes.domain, prefixes.points[:n], starts, count, stream)[0]
