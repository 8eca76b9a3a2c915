"""A model's inputs: one number for each factor, taken from its values.

A domain's metric coordinates will not do. They bend a straight line in a normal factor, and need
not tell apart earlier runs that lie outside the domain.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.base import Domain, Factor, Label
from rayfill.domains.maps.polygon import Polygon
from rayfill.domains.sobol import Stream
from rayfill.geometry.angles import GreatCircle

PROBES = 512  # points that show what values a domain has
ROUNDING = 2e-7  # relative: a value that went through float32 is still the same value
_FAR = 100.0  # in ranges; a point farther out tells nothing, and would cost digits
_WIDE = 10.0  # the least ratio of its ends at which a range may be meant logarithmically


@dataclass(frozen=True)
class Input:
    """How one factor enters a model. It is plain data, so that a model can be saved."""

    factor: int
    categorical: bool  # if so, the input only tells labels apart
    levels: tuple[float, ...] = ()  # the number that each position stands for, if not itself
    log: bool = False
    meridian: float | None = None  # of a longitude: it is taken within 180 degrees of this
    low: float = 0.0  # these two numbers become 0 and 1
    high: float = 1.0

    def numbers(self, column: Floats) -> Floats:
        """NaN where the factor is inactive."""
        if self.levels:
            listed = np.array(self.levels)[np.nan_to_num(column).astype(np.int64)]
            column = np.where(np.isnan(column), np.nan, listed)
        if self.meridian is not None:
            column = column - 360 * np.rint((column - self.meridian) / 360)
        return np.log(column) if self.log else column

    def __call__(self, column: Floats) -> Floats:
        if self.categorical:
            return np.nan_to_num(self.numbers(column), nan=-1.0)
        with np.errstate(over="ignore"):
            unit = (self.numbers(column) - self.low) / (self.high - self.low)
        return np.nan_to_num(unit, nan=0.5).clip(-_FAR, _FAR)

    def with_labels(self, labels: tuple[Label, ...]) -> "Input":
        """For more `labels` than it was made for. In a list of numbers, they must be numbers."""
        known = len(self.levels)
        more = range(known, len(labels)) if self.categorical else labels[known:]
        return replace(self, levels=(*self.levels, *map(float, more))) if known else self

    @property
    def log_warp(self) -> float:
        """The warp that gives the logarithm of a wide, positive range; else 0."""
        if self.categorical or self.log or not 0 < _WIDE * self.low <= self.high:
            return 0.0
        return min(math.log(self.high) - math.log(self.low), 40.0)


@dataclass(frozen=True)
class Encoding:
    """The inputs of the factors that vary, in the domain or among the runs."""

    inputs: tuple[Input, ...]

    def __call__(self, points: Floats) -> Floats:
        encoded = np.empty((len(points), len(self.inputs)))
        for column, one in zip(encoded.T, self.inputs, strict=True):
            column[:] = one(points[:, one.factor])
        return encoded + 0.0  # -0.0 becomes 0.0

    @property
    def factors(self) -> list[int]:
        return [one.factor for one in self.inputs]

    @property
    def categorical(self) -> Bools:
        return np.array([one.categorical for one in self.inputs], dtype=bool)

    @property
    def log_warps(self) -> Floats:
        return np.array([one.log_warp for one in self.inputs])


def encoding_for(domain: Domain, factors: tuple[Factor, ...], runs: Floats) -> Encoding:
    """`factors` are the domain's, with the labels that the runs add."""
    probes, corners = domain.sample(0, PROBES, Stream(0, "test")), domain.corners(Stream(0))
    described, inputs = domain.describe(), []
    weights = described.get("weights") if described.get("type") == "Table" else None
    entries = {f.get("name"): f for f in described.get("factors", ()) if isinstance(f, dict)}
    for j, factor in enumerate(factors):
        if weights is not None and not weights[j]:
            continue
        one = _unscaled_input(j, factor, entries.get(factor.name, {}))
        if j == _longitude(domain):
            angles = np.radians(probes[:, j])
            middle = math.atan2(np.sin(angles).sum(), np.cos(angles).sum())
            one = replace(one, meridian=round(math.degrees(middle)))
        columns = (one.numbers(points[:, j]) for points in (probes, corners, runs))
        if (ends := _ends(*(column[~np.isnan(column)] for column in columns))) is not None:
            inputs.append(replace(one, low=ends[0], high=ends[1]))
    return Encoding(tuple(inputs))


def _unscaled_input(j: int, factor: Factor, entry: dict[str, Any]) -> Input:
    """`entry` is as a space file has it. Without one, as in a table, labels have no order."""
    kind, log = entry.get("type"), entry.get("type") == "log" or entry.get("log", False)
    if factor.labels and kind in (None, "categorical"):
        # In the order of their text, which does not depend on the row in which each first came.
        ranks = np.argsort(np.argsort(list(map(repr, factor.labels)), kind="stable"))
        return Input(j, True, tuple(map(float, ranks)))
    numbers = not any(isinstance(label, str | bool) for label in factor.labels)
    return Input(j, False, tuple(map(float, factor.labels)) if numbers else (), log)


def _longitude(domain: Domain) -> int | None:
    if isinstance(domain, Polygon):
        return 0 if domain.surface.radius else None
    return 1 - domain.distance.latitude if isinstance(domain.distance, GreatCircle) else None


def extent(probes: Floats, corners: Floats) -> tuple[float, float]:
    """A factor's least and greatest value in a domain, without a distribution's far tails."""
    low, high = probes.min(), probes.max()
    near = (
        np.abs(corners - corners.clip(low, high)) <= (high - low) / 2 if high > low else slice(None)
    )
    values = np.append(corners[near], [low, high])
    return float(values.min()), float(values.max())


def _ends(probes: Floats, corners: Floats, runs: Floats) -> tuple[float, float] | None:
    """The range of the domain and of most runs. One wild run must not squeeze the others."""
    if not len(runs) and not len(probes):
        return None
    low, high = extent(probes if len(probes) else runs, corners)
    play = ROUNDING * max(abs(low), abs(high))
    beyond = np.unique(runs[(runs < low - play) | (runs > high + play)])
    if high == low and not len(beyond):
        return None
    if high > low:
        bulk = np.quantile(np.unique(runs), [0.1, 0.9], method="nearest") if len(beyond) else beyond
        beyond = beyond[(beyond - low >= low - high) & (beyond - high <= high - low)]
        beyond = np.append(beyond, bulk)
    return float(beyond.min(initial=low)), float(beyond.max(initial=high))
