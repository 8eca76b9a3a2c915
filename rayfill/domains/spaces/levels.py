"""Factors that take one of a list of values. A point holds the position in that list."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from rayfill import checks
from rayfill.arrays import Floats
from rayfill.domains.base import MAX_DIM, Factor, Label
from rayfill.domains.rounding import COARSEST, half_units
from rayfill.domains.spaces.scales import Scale
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.euclidean import embed_labels

MAX_LEVELS = 20_000  # of an ordered factor


def is_list(given: object) -> bool:
    """Whether it is a list, a range, or a column of NumPy or pandas."""
    return isinstance(given, list | range) or getattr(given, "ndim", 0) == 1


def are_numbers(labels: Iterable[object]) -> bool:
    numbers = int | float | np.integer | np.floating
    return all(isinstance(label, numbers) and not isinstance(label, bool) for label in labels)


class Levels(Scale):
    """One of a list of labels."""

    discrete = True
    most = MAX_DIM

    def __init__(self, levels: Sequence[Any]) -> None:
        if not (is_list(levels) or isinstance(levels, tuple)):
            raise InputTypeError(f"levels={levels!r:.200}, but it must be a list.")
        if not 0 < len(levels) <= self.most:
            raise InputError(f"there are {len(levels):,} labels, but must be 1 to {self.most:,}.")
        self.positions: dict[Label, int] = {}
        for given in levels:
            label = given.item() if isinstance(given, np.generic) else given
            if not isinstance(label, Label):
                raise InputTypeError(f"the label {label!r} must be text, a number, True or False.")
            if isinstance(label, str):
                checks.unicode(f"the label {label!r:.200}", label)
            elif not abs(label) <= 1e300:
                raise InputError(f"the label {label} must be a finite number.")
            if label in self.positions:
                raise InputError(f"the label {label!r} is listed twice, but labels must differ.")
            self.positions[label] = len(self.positions)
        self.labels = tuple(self.positions)
        self.low, self.high, self.slots = 0, len(self.labels) - 1, len(self.labels)
        # What constraints calculate with, unless a label is text.
        worded = any(isinstance(label, str) for label in self.labels)
        self.numbers = None if worded else np.array(self.labels, dtype=np.float64)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({list(self.labels)!r})"

    def factor(self, name: str) -> Factor:
        return Factor(name, "category", self.labels)

    def rule(self, name: str) -> str:
        return f"the levels of {name!r}"

    def violation(self, values: Floats, atol: Floats) -> Floats:
        return np.where(self.contains(values), 0.0, np.inf)

    def amounts(self, values: Floats) -> Floats:
        return values if self.numbers is None else self.numbers[values.astype(np.int64)]

    def nearest(self, amounts: Floats) -> Floats:
        return self.snap(amounts) if self.numbers is None else _nearest(self.numbers, amounts)

    def _check_positions(self, name: str, values: Floats, most: float) -> None:
        if len(bad := np.flatnonzero((values < 0) | (values > most) | (values != np.rint(values)))):
            raise InputError(
                f"{name}={values[bad[0]]:g} in {checks.rows(bad)}, but in an array a level is "
                f"its position in the list: a whole number from 0 to {self.high}."
            )


def _nearest(table: Floats, values: Floats) -> Floats:
    """For each value, the position of the nearest entry."""
    order = np.argsort(table, kind="stable")
    return order[np.searchsorted(table[order][:-1] / 2 + table[order][1:] / 2, values)].astype(
        float
    )


class Category(Levels):
    """A factor whose levels are only names, even if they are numbers: any two are 1 apart.

    A plain list is a `Category` unless it holds only numbers.

    Parameters
    ----------
    levels : list
        Text, numbers or booleans.

    Examples
    --------
    >>> Category([101, 102, 205])
    Category([101, 102, 205])
    """

    def __init__(self, levels: Sequence[Any]) -> None:
        super().__init__(levels)
        self.axes = self.slots

    def embed(self, name: str, values: Floats) -> Floats:
        self._check_positions(name, values, np.inf)
        embed_labels(values, coordinates := np.zeros((len(values), self.axes)))
        return coordinates

    def unembed(self, coordinates: Floats) -> Floats:
        return coordinates.argmax(axis=1).astype(np.float64)

    def extremes(self) -> Floats:
        return np.arange(self.axes, dtype=np.float64)

    def imputed_coordinates(self) -> Floats:
        return super().imputed_coordinates() if self.constant else np.zeros(self.axes)

    def describe(self) -> dict[str, Any]:
        return {"type": "categorical", "levels": list(self.labels)}


class Ordered(Levels):
    """A factor whose levels lie on a line: numbers by their value, other labels by their rank.

    A plain list of numbers is `Ordered`.

    Parameters
    ----------
    levels : list
        Numbers in any order, or labels from the lowest to the highest.
    log : bool
        Whether numbers, which must then be positive, lie by their logarithm.

    Examples
    --------
    >>> Ordered(["low", "medium", "high"])
    Ordered(['low', 'medium', 'high'])
    """

    most = MAX_LEVELS
    places: Floats  # the metric coordinate of each level, then of any that earlier runs brought

    def __init__(self, levels: Sequence[Any], log: bool = False) -> None:
        super().__init__(levels)
        self.by_value, self.log = are_numbers(self.labels), checks.flag("log", log)
        if self.log and (bad := _without_logarithm(self.labels)):
            raise InputError(f"a level is {bad[0]!r}, but on a log scale all must be above 0.")
        self._values = np.array(self.labels if self.by_value else range(self.slots), dtype=float)
        self._order = np.argsort(self._values)
        self.places = self._placed(self._values)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, log=True)" if self.log else super().__repr__()

    def _placed(self, values: Floats) -> Floats:
        values = np.log(values) if self.log else values
        least, most = values[self._order[[0, -1]]]
        return (values - least) / (most - least) if most > least else np.zeros_like(values)

    def with_labels(self, name: str, labels: Sequence[Label]) -> Self:
        """A copy that can also place these labels, which are numbered on from its own."""
        if not (self.by_value and are_numbers(labels)):
            label = next((x for x in labels if not are_numbers([x])), labels[0])
            hint = checks.suggestion(str(label), map(str, self.labels[:50]))
            raise InputError(f"{name}={label!r} has no place among the ordered levels; {hint}")
        if self.log and (bad := _without_logarithm(labels)):
            raise InputError(
                f"{name}={bad[0]!r}, but a log factor must be positive; correct or remove that run."
            )
        wider = copy.copy(self)
        wider._values = np.r_[self._values[: self.slots], np.array(labels, dtype=np.float64)]
        wider.places = self._placed(wider._values)
        return wider

    def snap(self, values: Floats) -> Floats:
        known = np.rint(values).clip(0, len(self.places) - 1).astype(np.int64)
        between = _nearest(self.places[: self.slots], self.places[self.slots :])
        return np.r_[np.arange(self.slots), between][known]

    def violation(self, values: Floats, atol: Floats) -> Floats:
        gaps = super().violation(values, atol)
        if len(rows := np.flatnonzero((values >= self.slots) & (values < len(self.places)))):
            written = self._values[values[rows].astype(np.int64)]
            off = np.abs(written - self.amounts(self.snap(values[rows])))
            extent = written if self.log else np.ptp(self._values[: self.slots])
            allowed = np.minimum(half_units(written), COARSEST * extent)
            gaps[rows] = np.where(off <= allowed * (1 + 1e-6), 0.0, off)
        return gaps

    def from_unit(self, unit: Floats) -> Floats:
        ranks = np.floor(unit * self.slots).clip(0, self.high).astype(np.int64)
        return self._order[ranks].astype(np.float64)

    def embed(self, name: str, values: Floats) -> Floats:
        self._check_positions(name, values, len(self.places) - 1)
        return self.places[values.astype(np.int64), None]

    def unembed(self, coordinates: Floats) -> Floats:
        return _nearest(self.places[: self.slots], coordinates[:, 0])

    def extremes(self) -> Floats:
        return np.unique(self._order[[0, -1]]).astype(np.float64)

    def describe(self) -> dict[str, Any]:
        described = {"type": "ordered", "levels": list(self.labels)}
        return {**described, "log": True} if self.log else described


def _without_logarithm(labels: Sequence[Label]) -> list[Label]:
    return [label for label in labels if isinstance(label, str | bool) or label <= 0]


class Numbers(Ordered):
    """A plain list of numbers. The stores of format 1 took it for a `Category`."""
