"""Sets known only through a user's test of membership."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rayfill.arrays import Bools, Floats
from rayfill.domains.ball import polar
from rayfill.domains.base import MAX_CORNERS, Domain
from rayfill.domains.box import Box
from rayfill.domains.rejection import (
    LEAST_HITS,
    PILOT_STREAM,
    TRIALS,
    bisect_to_boundary,
    distinct,
    pilot_sample,
    sample_rows,
)
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError, InputTypeError

_RULE = "contains must take an (m, d) array of points and return m booleans"


class Region(Domain):
    """The points of a box for which `contains` is true.

    Parameters
    ----------
    contains : callable
        Takes an ``(m, d)`` array and returns `m` booleans. A function of one point also works,
        more slowly. The answer must depend on the point alone.
    lower, upper : array_like
        A box around the region, which must fill at least 1/8,192 of it.

    Examples
    --------
    >>> Region(lambda x: x[:, 1] <= x[:, 0] ** 2, [0, 0], [1, 1]).d
    2
    """

    def __init__(
        self, contains: Callable[[Floats], Any], lower: ArrayLike, upper: ArrayLike
    ) -> None:
        if not callable(contains):
            raise InputTypeError(f"contains={contains!r}, but it must be a function.")
        self._function, self._bounds = contains, Box(lower, upper)
        self.factors, self.box = self._bounds.factors, self._bounds.box
        self._one_by_one = self._takes_one_point()
        inside, self._cost = pilot_sample(self.from_unit, self.d)
        if len(inside) < LEAST_HITS:
            raise InputError(
                f"The region is empty or too small to sample: contains is true for {len(inside)} "
                f"of {TRIALS:,} points between lower and upper, and must be for {LEAST_HITS}. "
                "Check the function, tighten the bounds, or use Polytope for linear conditions."
            )
        if self.contains(self._bounds.middle[None])[0]:
            self.middle = self._bounds.middle
        self._inside = inside[:MAX_CORNERS].copy()
        # The boundary points are found to twelve digits, so they register small changes too.
        seen = np.vstack([inside, self.corners(PILOT_STREAM)])
        self._fingerprint = hashlib.sha256(seen.tobytes()).hexdigest()

    def __repr__(self) -> str:
        name = getattr(self._function, "__name__", "contains")
        return f"Region({name}, {self.box[0].tolist()}, {self.box[1].tolist()})"

    def _takes_one_point(self) -> bool:
        # With more rows than columns, an answer per column cannot pass for one per row.
        probe = self._bounds.sample(0, self.d + 2, PILOT_STREAM)
        try:
            self._ask(probe)
        except Exception as error:
            try:
                if all(np.ndim(self._ask(point)) == 0 for point in probe):
                    return True
            except Exception:
                pass
            raise InputError(
                f"{_RULE}, but for an array of shape {probe.shape} it failed: {error}"
            ) from error
        return False

    def _ask(self, points: Floats) -> Bools:
        with np.errstate(all="ignore"):
            answer = np.asarray(self._function(points.copy()))
        rows = points.shape[:-1]
        if answer.dtype != bool or answer.shape not in (rows, (*rows, 1)):
            raise InputError(f"contains returned {answer.dtype} values of shape {answer.shape}.")
        return answer.reshape(rows)

    def contains(self, points: Floats) -> Bools:
        inside = self._bounds.contains(points)
        if inside.any():
            asked = points[inside].clip(*self.box)
            inside[inside] = [*map(self._ask, asked)] if self._one_by_one else self._ask(asked)
        return inside

    def from_unit(self, unit: Floats) -> Floats:
        points = self._bounds.from_unit(unit)
        return points[self.contains(points)]

    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        return sample_rows(self.from_unit, self.d, start, stop, stream, self._cost)

    def corners(self, stream: Stream) -> Floats:
        """Boundary points towards the corners of the box, and along rays from inside."""
        from scipy.spatial.distance import cdist

        lower, width = self.box[0], self.box[1] - self.box[0]
        count = 128 if self.d <= 2 else MAX_CORNERS // 2
        unit = (self._inside - lower) / width
        corners = self._bounds.corners(stream)[: MAX_CORNERS // 2]
        nearest = cdist((corners - lower) / width, unit).argmin(axis=1)
        origins = np.arange(count) % len(unit)
        rays = polar(stream.unit(count, 2 * count, self.d))[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.nanmin(np.abs(((rays > 0) - unit[origins]) / rays), axis=1, keepdims=True)
        ends = (lower + (unit[origins] + reach * rays) * width).clip(*self.box)
        starts = self._inside[np.concatenate([nearest, origins])]
        return distinct(bisect_to_boundary(starts, np.vstack([corners, ends]), self.contains))

    def describe(self) -> dict[str, Any]:
        return self._bounds.describe() | {"type": "Region", "contains": self._fingerprint}
