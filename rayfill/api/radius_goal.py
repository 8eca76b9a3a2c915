"""`design(..., radius=)`: stop at the first size that covers the domain to within a radius."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rayfill.api.design_rows import Row
from rayfill.arrays import Floats
from rayfill.domains.point_sets import covering_set
from rayfill.domains.sobol import Stream
from rayfill.methods.base import Problem
from rayfill.quality.branch_and_bound import BUDGET
from rayfill.quality.report import ReportOptions, measure, reported_prefixes
from rayfill.work import Engine, log

_FIRST_BATCH = 16
_TEST_POINTS = 2**14  # they only give the proof a start


class RadiusGoal:
    """Judges a growing design in batches. Its `count` is None until it has enough new points."""

    def __init__(self, radius: float, problem: Problem, engine: Engine) -> None:
        self.radius, self.problem, self.engine = radius, problem, engine
        self.count: int | None = None
        self._proved = False
        self._judged = 0  # sizes, with the given points
        self._domain = domain = problem.domain
        seed = problem.seed
        # A proof that leaves out some constraints is for a larger set, and may never get there.
        self._loose = domain.solid is not None and not domain.solid.exact
        tests = domain.geometry.test_count if domain.solid is None or self._loose else _TEST_POINTS
        self._tests = covering_set(domain, tests, Stream(seed, "test"))
        self._request = ReportOptions(1.0, True, 1e-3, BUDGET // 3, seed, 1.0, None, None)

    def _bounds(self, rows: list[Row], first: int, goal: float | None) -> tuple[Floats, Floats]:
        """Below and above the radius of each size from `first` on."""
        points = np.vstack([self.problem.given, *(row.point for row in rows)])
        prefixes = reported_prefixes(self._domain, points, np.arange(first, len(points) + 1))
        found = measure(prefixes, self._tests, self._request, self.engine, lambda _: None, goal)
        return found["covering_radius"], found["covering_radius_upper"]

    def judge(self, rows: list[Row]) -> None:
        given = len(self.problem.given)
        first = max(self._judged + 1, given)
        if first > given + len(rows):
            return
        lower, upper = self._bounds(rows, first, self.radius)
        self._judged = given + len(rows)
        deciding = np.where(np.isnan(upper) | self._loose, lower, upper)
        if len(met := np.flatnonzero(deciding <= self.radius)):
            self.count, self._proved = (
                first + int(met[0]) - given,
                bool(upper[met[0]] <= self.radius),
            )

    def needed(self, done: list[Row], more: Iterator[Row]) -> Iterator[Row]:
        """Those of `more` that should follow `done`. None is given out before it is judged."""
        rows = list(done)
        while self.count is None:
            before = len(rows)
            rows += itertools.islice(more, max(_FIRST_BATCH, before // 3))
            if len(rows) == before:
                return
            self.judge(rows)
            yield from rows[before : self.count]

    def conclude(self, rows: list[Row]) -> dict[str, Any]:
        """Say how it ended, and give that as attributes of the design."""
        size = len(self.problem.given) + len(rows)
        points = f"{size:,} point{'' if size == 1 else 's'}"
        if self.count is None:
            lower, upper = (float(bound[0]) for bound in self._bounds(rows, size, None))
            found = f"at least {lower:.4g}"
            if not math.isnan(upper):
                found = f"between {lower:.4g} and {upper:.4g}"
            log.warning(
                "n was reached before radius=%g%s: with %s the covering radius is %s. Raise n.",
                self.radius,
                " could be proved" if lower <= self.radius else "",
                points,
                found,
            )
        elif self._proved:
            log.info("With %s the covering radius is proved to be at most %g.", points, self.radius)
        else:
            log.warning(
                "With %s the deepest hole found is within radius=%g. That is not proved: this "
                "domain allows no proof of it, so a deeper hole may exist.",
                points,
                self.radius,
            )
        met = self.count is not None
        return {"radius": self.radius, "radius_met": met, "radius_proved": self._proved}
