"""Balls, and annuli in any dimension."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rayfill import checks
from rayfill.arrays import Bools, Floats
from rayfill.domains.base import MAX_CORNERS, MAX_DIM, SLACK, Domain, numbered_factors
from rayfill.domains.constraints import Constrained
from rayfill.domains.rejection import distinct, sample_rows
from rayfill.domains.sobol import Stream
from rayfill.domains.solid import Solid
from rayfill.errors import InputError

_LEAST_SHARE = 1e-3  # of the bounding box, for dropping the points outside to be practical


def log_ball_volume(d: int) -> float:
    """Log of the volume of the unit ball."""
    return d / 2 * math.log(math.pi) - math.lgamma(d / 2 + 1)


def polar(unit: Floats) -> tuple[Floats, Floats]:
    """Even directions, and independent even numbers in [0, 1], from points of the unit cube."""
    from scipy.special import gammainc, ndtri

    d = unit.shape[1]
    if d == 2:
        angle = 2 * np.pi * unit[:, 0]
        return np.column_stack([np.cos(angle), np.sin(angle)]), unit[:, 1]
    # The length of a normal vector is independent of its direction, and has a known law.
    normal = ndtri(unit.clip(2.0**-53, 1 - 2.0**-53))
    normal[~normal.any(axis=1), 0] = 1e-100
    squares = np.square(normal).sum(axis=1)
    return normal / np.sqrt(squares)[:, None], gammainc(d / 2, squares / 2)


class _Shell(Domain, Constrained):
    """The points whose distance from `center` is between two radii."""

    def __init__(self, center: ArrayLike, inner: float, outer: float) -> None:
        self.center, self.inner, self.outer = checks.vector("center", center), inner, outer
        d = checks.whole("dimension", len(self.center), most=MAX_DIM)
        reach = float(np.abs(self.center).max())
        if max(reach, outer) > 1e300:
            raise InputError("center and the radius must lie between -1e300 and 1e300.")
        if outer - inner < 1e-12 * max(reach, outer):
            raise InputError(
                f"The shape is {outer - inner:g} thick at {max(reach, outer):g} from the origin, "
                "which rounding would lose; make it thicker or move it nearer the origin."
            )
        self._slack = SLACK + 4 * np.finfo(float).eps * math.sqrt(d) * reach / outer
        self._hollow = (inner / outer) ** d  # the share of the ball that is missing
        log_unit_volume = log_ball_volume(d) + math.log1p(-self._hollow)
        self._box_share = math.exp(log_unit_volume - d * math.log(2))
        self.factors = numbered_factors(d)
        self.box = self.center - outer, self.center + outer
        self.middle = None if inner else self.center
        self.log_volume = log_unit_volume + d * math.log(outer)
        self.solid = Solid(shell=(self.center, inner, outer))

    @property
    def diameter(self) -> float:
        return 2 * self.outer

    def _radii(self, points: Floats) -> Floats:
        """Distances from the centre, as shares of the outer radius."""
        with np.errstate(over="ignore"):
            return np.linalg.norm((points - self.center) / self.outer, axis=1)

    def contains(self, points: Floats) -> Bools:
        radii = self._radii(points)
        return (radii >= self.inner / self.outer - self._slack) & (radii <= 1 + self._slack)

    def violations(self, points: Floats, atol: Floats) -> Iterator[tuple[str, Floats]]:
        radii = self._radii(points) * self.outer
        allowed = np.hypot.reduce(atol, axis=1) + self._slack * self.outer
        for gaps, side in (radii - self.outer, "outer"), (self.inner - radii, "inner"):
            yield f"the radius {getattr(self, side):g}", np.where(gaps > allowed, gaps, 0.0)

    def boundary_distance(self, points: Floats) -> Floats:
        radii = self._radii(points) * self.outer
        to_hole = radii - self.inner if self.inner else np.inf
        return np.minimum(self.outer - radii, to_hole).clip(0)

    def shrink(self, points: Floats, spread: float) -> Floats:
        return points if self.inner else self.center + spread * (points - self.center)

    def _mapped(self, unit: Floats) -> Floats:
        directions, shares = polar(unit)
        radii = self.outer * (self._hollow + shares * (1 - self._hollow)) ** (1 / self.d)
        return self.center + radii.clip(self.inner, self.outer)[:, None] * directions

    def from_unit(self, unit: Floats) -> Floats:
        if self._box_share < _LEAST_SHARE:
            return self._mapped(unit)
        offsets = 2 * unit - 1
        radii = np.linalg.norm(offsets, axis=1)
        return self.center + self.outer * offsets[(radii >= self.inner / self.outer) & (radii <= 1)]

    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        return sample_rows(self._mapped, self.d, start, stop, stream)

    def corners(self, stream: Stream) -> Floats:
        # In the plane, many more points on the rim would outweigh those inside.
        count = 128 if self.d <= 2 else MAX_CORNERS // 2
        # Row 0 of an unscrambled stream is a corner of the cube and row 1 has no direction.
        directions = distinct(polar(stream.unit(count, 2 * count, self.d))[0])
        radii = [self.outer, self.inner] if self.inner else [self.outer]
        return np.vstack([self.center + radius * directions for radius in radii])


class Ball(_Shell):
    """The points within `radius` of `center`.

    Parameters
    ----------
    center : array_like
        One number per coordinate.
    radius : float

    Examples
    --------
    >>> Ball([0, 0, 0], 2).diameter
    4.0
    """

    def __init__(self, center: ArrayLike, radius: float) -> None:
        super().__init__(center, 0.0, checks.number("radius", radius, above=0))

    def __repr__(self) -> str:
        return f"Ball({self.center.tolist()}, {self.outer})"

    def describe(self) -> dict[str, Any]:
        return {"type": "Ball", "center": self.center.tolist(), "radius": self.outer}


class Annulus(_Shell):
    """The points whose distance from `center` is between `inner` and `outer`.

    Parameters
    ----------
    center : array_like
        One number per coordinate, in any dimension.
    inner, outer : float
        The radii, with ``0 <= inner < outer``.

    Examples
    --------
    >>> Annulus([0, 0], 0.5, 1).diameter
    2.0
    """

    def __init__(self, center: ArrayLike, inner: float, outer: float) -> None:
        inner, outer = checks.number("inner", inner), checks.number("outer", outer, above=0)
        if not 0 <= inner < outer:
            raise InputError(
                f"inner={inner:g} and outer={outer:g}, but they must obey 0 <= inner < outer."
            )
        super().__init__(center, inner, outer)

    def __repr__(self) -> str:
        return f"Annulus({self.center.tolist()}, {self.inner}, {self.outer})"

    def describe(self) -> dict[str, Any]:
        radii = {"inner": self.inner, "outer": self.outer}
        return {"type": "Annulus", "center": self.center.tolist(), **radii}
