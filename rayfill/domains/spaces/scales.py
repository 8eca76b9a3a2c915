"""The kinds of factor: what values each takes, and where they lie in metric coordinates."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from rayfill import checks
from rayfill.arrays import Bools, Floats
from rayfill.domains.base import SLACK, Factor
from rayfill.errors import InputError

MAX_INTEGER = 10**12
MAX_DIGITS = 6  # significant ones; with more, levels could lie within `SLACK` of each other


class Scale(ABC):
    """The values of one factor, a level being its position in the list."""

    low: float
    high: float
    axes: int = 1  # metric coordinates
    slots: int = 1  # coefficients in a linear form: one, or one for each listed level
    discrete: ClassVar[bool] = False
    linear: ClassVar[bool] = True  # whether a sum of its amounts is a linear form

    @property
    def constant(self) -> bool:
        return self.low == self.high

    @property
    def whole(self) -> bool:
        """Whether a linear form sees it as whole numbers."""
        return self.discrete and self.linear

    @property
    def count(self) -> float:
        """How many values it takes."""
        return self.high - self.low + 1 if self.discrete or self.constant else math.inf

    @property
    def size(self) -> int | None:
        """Its `count`, if a list of its values can stand for it."""
        return int(self.count) if self.count < math.inf else None

    def factor(self, name: str) -> Factor:
        return Factor(name, "integer" if self.discrete else "real")

    def transform(self, values: Any) -> Any:
        """Values on the axis along which they are spread evenly."""
        return values

    def inverse_transform(self, transformed: Floats) -> Floats:
        """The inverse of `transform`."""
        return transformed

    def sampled_values(self, transformed: Floats) -> Floats:
        """As `inverse_transform`, for a point that a design may use."""
        return self.inverse_transform(transformed)

    def amounts(self, values: Floats) -> Floats:
        """The numbers that values stand for in a constraint."""
        return values

    def nearest(self, amounts: Floats) -> Floats:
        """The values whose amounts are nearest to these."""
        return self.snap(amounts)

    def every_value(self) -> Floats:
        """Of a discrete factor."""
        return self.low + np.arange(self.high - self.low + 1, dtype=np.float64)

    def extent(self, values: Floats) -> Any:
        """The length, in its own units, of which `SLACK` is a share."""
        return self.span

    def imputed_coordinates(self) -> Floats:
        """Its metric coordinates in a run that lacks it."""
        return self.embed("", self.unembed(np.full((1, self.axes), 0.5)))[0]

    @property
    def span(self) -> float:
        return float(self.transform(self.high) - self.transform(self.low))

    @property
    def tolerance(self) -> float:
        """The `SLACK` that constraints allow it, in metric coordinates."""
        return 0.0 if self.discrete or self.constant else SLACK

    def rule(self, name: str) -> str:
        """What its values must be, for a message."""
        kind = "whole numbers" if self.discrete else "range"
        return f"the {kind} {self.low:g} to {self.high:g} of {name!r}"

    def violation(self, values: Floats, atol: Floats) -> Floats:
        """How far each value is from any that the factor takes, if that is more than `atol`."""
        gaps = np.abs(values - self.snap(values))
        return np.where(self.contains(values) | (gaps <= atol), 0.0, gaps)

    def snap(self, values: Floats) -> Floats:
        """The nearest values that the factor takes."""
        return (np.rint(values) + 0.0 if self.discrete else values).clip(self.low, self.high)

    def contains(self, values: Floats) -> Bools:
        ends = np.abs([self.low, self.high])
        slack = SLACK * (1 if self.discrete else self.span) + 1e-15 * ends.max()
        return np.abs(values - self.snap(values)) <= slack

    def from_unit(self, unit: Floats) -> Floats:
        if self.discrete:
            return self.snap(self.low + np.floor(unit * (self.span + 1)))
        return self.snap(self.unembed(unit[:, None]))

    def embed(self, name: str, values: Floats) -> Floats:
        if self.constant:
            return np.zeros((len(values), 1))
        return ((self.transform(values) - self.transform(self.low)) / self.span)[:, None]

    def unembed(self, coordinates: Floats) -> Floats:
        unit = np.zeros(len(coordinates)) if self.constant else coordinates[:, 0]
        values = self.inverse_transform(self.transform(self.low) + unit * self.span)
        if self.discrete:
            return np.rint(values) + 0.0
        values = np.where((unit >= 0) & (unit <= 1), self.snap(values), values)
        return np.where(unit == 0, self.low, np.where(unit == 1, self.high, values))

    def extremes(self) -> Floats:
        return np.unique(np.array([self.low, self.high], dtype=np.float64))

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The factor as a space file writes it."""


@dataclass(frozen=True)
class _Range(Scale):
    low: float
    high: float

    def _check(self, name: str, value: object) -> float:
        if abs(number := checks.number(name, value)) > 1e300:
            raise InputError(f"{name}={number:g}, but it must lie between -1e300 and 1e300.")
        return number

    def __post_init__(self) -> None:
        for name in ("low", "high"):
            object.__setattr__(self, name, self._check(name, getattr(self, name)))
        if self.low > self.high:
            raise InputError(f"low={self.low} and high={self.high}, but low must not exceed high.")
        if not self.constant and not self.span:
            raise InputError(f"low={self.low} and high={self.high} are too close to tell apart.")

    def _arguments(self) -> dict[str, Any]:
        """Without those at their defaults, which older stores do not have."""
        given = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in given if value is not field.default}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"

    def describe(self) -> dict[str, Any]:
        return {"type": type(self).__name__.lower(), **self._arguments()}


class Continuous(_Range):
    """Any number from `low` to `high`."""


@dataclass(frozen=True, repr=False)
class Log(_Range):
    """A factor in which equal ratios are equal distances.

    Parameters
    ----------
    low, high : float
        The ends of the range, both positive.
    digits : int, optional
        It takes only numbers of so many significant digits, such as 0.012 and 120 for two.
        By default it is continuous.

    Examples
    --------
    >>> Log(1e-7, 1e6)
    Log(low=1e-07, high=1000000.0)
    """

    digits: int | None = None

    linear = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.digits is None:
            return
        object.__setattr__(self, "digits", checks.whole("digits", self.digits, most=MAX_DIGITS))
        for name, end in ("low", self.low), ("high", self.high):
            if (rounded := float(f"{end:.{self.digits}g}")) != end:
                raise InputError(
                    f"{name}={end} has more significant digits than digits={self.digits}; write "
                    f"{rounded:g}, or raise digits."
                )

    def _check(self, name: str, value: object) -> float:
        if (number := super()._check(name, value)) <= 0:
            raise InputError(f"{name}={value}, but a log factor must be positive (greater than 0).")
        return number

    def transform(self, values: Any) -> Any:
        return np.log(values)

    def inverse_transform(self, transformed: Floats) -> Floats:
        return np.exp(transformed)

    def extent(self, values: Floats) -> Any:
        return np.abs(values)

    @property
    def tolerance(self) -> float:
        return 0.0 if self.constant else SLACK * max(1.0, 1 / self.span)

    def contains(self, values: Floats) -> Bools:
        nearest = self.snap(values)
        return np.abs(values - nearest) <= (SLACK * self.span + 1e-15) * nearest

    def embed(self, name: str, values: Floats) -> Floats:
        if len(bad := np.flatnonzero(values <= 0)):
            raise InputError(
                f"{name}={values[bad[0]]:g}, but a log factor must be positive; "
                f"correct or remove {checks.rows(bad)}."
            )
        return super().embed(name, values)


@dataclass(frozen=True, repr=False)
class Integer(_Range):
    """A factor that takes the whole numbers from `low` to `high`, both included.

    Parameters
    ----------
    low, high : int
    log : bool
        Whether equal ratios are equal distances, so that each decade gets as many runs.

    Examples
    --------
    >>> Integer(1, 8).size
    8
    """

    log: bool = False

    discrete = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "log", checks.flag("log", self.log))
        if self.log and self.low < 1:
            raise InputError(f"low={self.low}, but on a log scale it must be at least 1.")

    def _check(self, name: str, value: object) -> int:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        return checks.whole(name, value, least=-MAX_INTEGER, most=MAX_INTEGER)
