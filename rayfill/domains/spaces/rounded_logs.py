"""Log factors that take only round values: whole numbers, or a few significant digits.

A point holds the value itself, so that earlier runs may lie between the levels.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Factor
from rayfill.domains.spaces.scales import Integer, Log, Scale

_EXACT_POWER = 22  # the largest power of ten that a float holds exactly


class RoundedLog(Log):
    """Values are drawn evenly in the logarithm, and then rounded."""

    discrete = True

    @abstractmethod
    def rounded(self, values: Floats) -> Floats:
        """Of positive numbers, in the range or not."""

    @property
    def size(self) -> int | None:
        # Listing the values, as is done for a small finite space, would weigh them equally.
        return 1 if self.constant else None

    def snap(self, values: Floats) -> Floats:
        return self.rounded(np.clip(values, self.low, self.high))

    def from_unit(self, unit: Floats) -> Floats:
        return self.snap(self.inverse_transform(self.transform(self.low) + unit * self.span))

    def unembed(self, coordinates: Floats) -> Floats:
        return self.from_unit(coordinates[:, 0].clip(0, 1))


class LogInteger(RoundedLog):
    """`Integer(low, high, log=True)`."""

    def rounded(self, values: Floats) -> Floats:
        return np.rint(values)

    def factor(self, name: str) -> Factor:
        return Factor(name, "integer")

    def describe(self) -> dict[str, Any]:
        return Integer(int(self.low), int(self.high), log=True).describe()


class SignificantDigits(RoundedLog):
    """`Log(low, high, digits)`. Its values are numbered in order, 0 being the number 1."""

    digits: int

    @property
    def _least(self) -> int:
        """The least mantissa, as a whole number. A decade has nine times as many values."""
        return int(10 ** (self.digits - 1))

    def _numbers(self, values: Floats) -> Floats:
        """The number of the nearest value."""
        decades = np.floor(np.log10(values))
        mantissas = np.rint(values / 10.0**decades * self._least)
        return decades * 9 * self._least + mantissas - self._least

    def _numbered(self, numbers: Floats) -> Floats:
        """The very floats that these values' digits are read as, so that they print as those."""
        decades, offsets = np.divmod(numbers, 9 * self._least)
        mantissas, powers = self._least + offsets, decades - (self.digits - 1)
        scales = 10.0 ** np.abs(powers).clip(max=_EXACT_POWER)
        values = np.where(powers < 0, mantissas / scales, mantissas * scales)
        far = np.abs(powers) > _EXACT_POWER
        pairs = zip(mantissas[far].tolist(), powers[far].tolist(), strict=True)
        values[far] = [float(f"{mantissa:.0f}e{power:.0f}") for mantissa, power in pairs]
        return values

    def rounded(self, values: Floats) -> Floats:
        return self._numbered(self._numbers(np.ravel(values))).reshape(np.shape(values))

    @property
    def count(self) -> float:
        return float(np.ptp(self._numbers(self.extremes()))) + 1

    def every_value(self) -> Floats:
        return self._numbered(self._numbers(self.extremes())[0] + np.arange(self.count))

    def factor(self, name: str) -> Factor:
        return Factor(name)

    def rule(self, name: str) -> str:
        return f"the {self.digits}-digit numbers {self.low:g} to {self.high:g} of {name!r}"

    def describe(self) -> dict[str, Any]:
        return Log(self.low, self.high, self.digits).describe()


def with_rounding(scale: Scale) -> Scale:
    """The scale that does what a user's `Log` or `Integer` asks for."""
    if isinstance(scale, Integer) and scale.log:
        return LogInteger(scale.low, scale.high)
    if isinstance(scale, Log) and scale.digits is not None:
        return SignificantDigits(scale.low, scale.high, scale.digits)
    return scale
