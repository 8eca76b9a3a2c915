"""Mixtures: shares that sum to one."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rayfill import checks
from rayfill.arrays import Bools, Floats
from rayfill.domains.base import MAX_CORNERS, MAX_DIM, SLACK, Domain, numbered_factors
from rayfill.domains.constraints import Constrained
from rayfill.domains.rejection import random_subset, sample_rows
from rayfill.domains.sobol import Stream
from rayfill.domains.solid import Solid


def shares(unit: Floats) -> Floats:
    """Even points of the simplex with one more column, by breaking a stick."""
    kept = (1 - unit) ** (1 / np.arange(unit.shape[1], 0, -1))
    left = np.cumprod(np.column_stack([np.ones(len(unit)), kept]), axis=1)
    left[:, :-1] -= left[:, 1:].copy()
    return left


class Simplex(Domain, Constrained):
    """Mixtures of `d` components: shares that are at least 0 and sum to 1.

    Parameters
    ----------
    d : int
        The number of shares, at least 2.

    Examples
    --------
    >>> Simplex(3).intrinsic_dim
    2
    """

    middle: Floats

    def __init__(self, d: int) -> None:
        d = checks.whole("d", d, least=2, most=MAX_DIM)
        self.factors = numbered_factors(d)
        self.box = np.zeros(d), np.ones(d)
        self.middle = np.full(d, 1 / d)
        self.log_volume = math.log(d) / 2 - math.lgamma(d)
        self.solid = Solid(equalities=(np.ones((1, d)), np.ones(1)))

    def __repr__(self) -> str:
        return f"Simplex({self.d})"

    @property
    def intrinsic_dim(self) -> int:
        return self.d - 1

    @property
    def diameter(self) -> float:
        return math.sqrt(2)

    @property
    def draws(self) -> int:
        return self.d - 1

    def contains(self, points: Floats) -> Bools:
        return (points.min(axis=1) >= -SLACK) & (np.abs(points.sum(axis=1) - 1) <= SLACK)

    def violations(self, points: Floats, atol: Floats) -> Iterator[tuple[str, Floats]]:
        for factor, values in zip(self.factors, points.T, strict=True):
            yield f"{factor.name} >= 0", np.where(values < -SLACK, -values, 0.0)
        gaps = np.abs(points.sum(axis=1) - 1)
        yield "a sum of 1", np.where(gaps > atol.sum(axis=1) + SLACK, gaps, 0.0)

    def project(self, points: Floats) -> tuple[Floats, Bools]:
        moved = points.clip(0)
        sums = moved.sum(axis=1, keepdims=True)
        np.divide(moved, sums, where=(np.abs(sums - 1) > 1e-15) & (sums > 0), out=moved)
        return moved, self.contains(moved)

    def boundary_distance(self, points: Floats) -> Floats:
        return points.min(axis=1).clip(0) * math.sqrt(self.d / (self.d - 1))

    def shrink(self, points: Floats, spread: float) -> Floats:
        return self.middle + spread * (points - self.middle)

    def from_unit(self, unit: Floats) -> Floats:
        return shares(unit)

    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        return sample_rows(shares, self.draws, start, stop, stream)

    def corners(self, stream: Stream) -> Floats:
        return np.eye(self.d)[random_subset(self.d, MAX_CORNERS, stream)]

    def describe(self) -> dict[str, Any]:
        return {"type": "Simplex", "d": self.d}
