"""Boxes and the unit cube."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rayfill import checks
from rayfill.arrays import Bools, Floats
from rayfill.domains.base import MAX_CORNERS, MAX_DIM, SLACK, Domain, numbered_factors
from rayfill.domains.constraints import Constrained
from rayfill.domains.sobol import Stream
from rayfill.domains.solid import Solid
from rayfill.errors import InputError


def unit_corners(d: int, stream: Stream) -> Floats:
    """The corners of the unit cube, or a balanced sample once there are too many."""
    if 2**d <= MAX_CORNERS:
        return (np.arange(2**d)[:, None] >> np.arange(d)[::-1] & 1).astype(np.float64)
    # Opposite pairs keep the sample centred.
    drawn = np.random.PCG64(stream.seeds(0)).random_raw((2 * MAX_CORNERS, d)) % 2 == 1
    drawn ^= drawn[:, :1]
    first = np.sort(np.unique(np.packbits(drawn, axis=1), axis=0, return_index=True)[1])
    half = drawn[first[: MAX_CORNERS // 2]]
    return np.vstack([half, ~half]).astype(np.float64)


class Box(Domain, Constrained):
    """The points between `lower` and `upper`, with distances in the coordinates given.

    To give every factor the same weight whatever its units, use `Space`.

    Examples
    --------
    >>> Box([0, 0], [3, 4]).diameter
    5.0
    """

    middle: Floats

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower, self.upper = checks.vector("lower", lower), checks.vector("upper", upper)
        if len(self.lower) != len(self.upper):
            raise InputError(
                f"lower has {len(self.lower)} values and upper has {len(self.upper)}, "
                "but they must have the same length."
            )
        checks.whole("dimension", len(self.lower), most=MAX_DIM)
        if (self.lower >= self.upper).any():
            axis = np.argmax(self.lower >= self.upper)
            raise InputError(
                f"lower[{axis}]={self.lower[axis]:g} and upper[{axis}]={self.upper[axis]:g}, but "
                "each lower bound must be below its upper bound."
            )
        if np.abs([self.lower, self.upper]).max() > 1e300:
            raise InputError("lower and upper must lie between -1e300 and 1e300.")
        self._width = self.upper - self.lower
        self.factors = numbered_factors(len(self.lower))
        self.box = self.lower, self.upper
        self.middle = self.lower + self._width / 2
        self.log_volume = float(np.log(self._width).sum())
        self.solid = Solid()

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()})"

    def contains(self, points: Floats) -> Bools:
        slack = SLACK * self._width
        return np.all((points >= self.lower - slack) & (points <= self.upper + slack), axis=1)

    def violations(self, points: Floats, atol: Floats) -> Iterator[tuple[str, Floats]]:
        gaps = np.abs(points - points.clip(*self.box))
        gaps[gaps <= atol + SLACK * self._width] = 0.0
        for factor, low, high, column in zip(self.factors, *self.box, gaps.T, strict=True):
            yield f"the range {low:g} to {high:g} of {factor.name}", column

    def project(self, points: Floats) -> tuple[Floats, Bools]:
        return points.clip(*self.box), np.ones(len(points), dtype=bool)

    def boundary_distance(self, points: Floats) -> Floats:
        return np.minimum(points - self.lower, self.upper - points).min(axis=1).clip(0)

    def shrink(self, points: Floats, spread: float) -> Floats:
        return self.middle + spread * (points - self.middle)

    def from_unit(self, unit: Floats) -> Floats:
        return np.minimum(self.lower + unit * self._width, self.upper)

    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        return self.from_unit(stream.unit(start, stop, self.d))

    def corners(self, stream: Stream) -> Floats:
        return np.where(unit_corners(self.d, stream) == 1, self.upper, self.lower)

    def describe(self) -> dict[str, Any]:
        return {"type": "Box", "lower": self.lower.tolist(), "upper": self.upper.tolist()}


class Cube(Box):
    """The unit cube in `d` dimensions.

    Examples
    --------
    >>> Cube(4).diameter
    2.0
    """

    def __init__(self, d: int) -> None:
        d = checks.whole("d", d, most=MAX_DIM)
        super().__init__(np.zeros(d), np.ones(d))

    def __repr__(self) -> str:
        return f"Cube({self.d})"

    def from_unit(self, unit: Floats) -> Floats:
        return unit

    def describe(self) -> dict[str, Any]:
        return {"type": "Cube", "d": self.d}
