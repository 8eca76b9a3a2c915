"""The factors of a space as the user writes them, and those that exist only under a condition."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rayfill import checks
from rayfill.domains.base import MAX_DIM
from rayfill.domains.spaces.conditional import MAX_NESTING, nested_too_deep
from rayfill.domains.spaces.distributions import distribution_scale, is_distribution
from rayfill.domains.spaces.levels import (
    MAX_LEVELS,
    Category,
    Numbers,
    are_numbers,
    is_list,
)
from rayfill.domains.spaces.rounded_logs import with_rounding
from rayfill.domains.spaces.scales import Continuous, Scale
from rayfill.errors import BAD_INPUT, InputError, InputTypeError
from rayfill.work import log

_DECADES = 100  # the least ratio of a list's ends at which a log scale is suggested


@dataclass(frozen=True)
class When:
    """A factor that exists only in the runs that meet a condition, and is empty in the others.

    Parameters
    ----------
    condition : str
        Written like a constraint, on other factors. They may be conditional too.
    factor
        Any factor of a `Space`, or another `When`.

    Examples
    --------
    >>> import rayfill as rf
    >>> depth = When('model == "tree"', rf.Integer(1, 10))
    >>> rf.Space({"model": ["linear", "tree"], "depth": depth}).size
    11
    """

    condition: str
    factor: object

    def __post_init__(self) -> None:
        if not isinstance(self.condition, str):
            raise InputTypeError(
                f"condition={self.condition!r:.200}, but it must be text, as in "
                "When('model == \"tree\"', Integer(1, 10))."
            )


def listed_scale(levels: list[object]) -> Scale:
    """A list that does not say what kind it is."""
    numeric = len(levels) > 0 and are_numbers(levels[:MAX_LEVELS])
    return Numbers(levels) if numeric else Category(levels)


def as_scale(name: str, given: object) -> Scale:
    try:
        if isinstance(given, Scale):
            return with_rounding(given)
        if is_distribution(given):
            return distribution_scale(given)
        if is_list(given):
            return listed_scale(given)  # type: ignore[arg-type]
        if isinstance(given, tuple) and len(given) == 2 and not isinstance(given[0], str):
            return Continuous(*given)
    except BAD_INPUT as error:
        raise type(error)(f"Factor {name!r}: {error}") from None
    raise InputTypeError(
        f"Factor {name!r} is {given!r}, but it must be a (low, high) tuple of numbers, "
        "Log(low, high), Integer(low, high), a list of labels or numbers, or a SciPy distribution."
    )


def _note_decades(name: str, scale: Scale) -> None:
    """Suggest a log scale for a plain list whose levels it would space more evenly."""
    if not isinstance(scale, Numbers) or scale.numbers is None or scale.numbers.min() < 0:
        return
    levels = np.sort(scale.numbers[scale.numbers > 0])
    if len(levels) < 3 or levels[-1] < _DECADES * levels[0] * (1 - 1e-9):
        return
    linear, logged = ((np.median(x) - x[0]) / np.ptp(x) for x in (levels, np.log(levels)))
    if abs(logged - 0.5) >= abs(linear - 0.5):
        return
    way = "Ordered(levels, log=True), or { levels = [...], log = true } in a space file"
    if len(levels) < scale.slots:
        way = 'them as ordered text, such as "0" and "0.1", since a log scale has no 0'
    log.warning(
        f"The levels of {name!r} span decades, so the low ones count as nearly the same. To space "
        f'them evenly, give {way}. To keep them by value, give Ordered(levels) (type = "ordered").'
    )


def read_factors(factors: object) -> tuple[dict[str, Scale], dict[str, tuple[str, ...]]]:
    """Each factor's scale, and the conditions of those that have any."""
    if not isinstance(factors, Mapping):
        raise InputTypeError(
            f"factors is a {type(factors).__name__}, but it must map names to values, "
            'as in {"T": (300, 400)}.'
        )
    if not factors:
        raise InputError("factors is empty, but a space needs at least one factor.")
    scales: dict[str, Scale] = {}
    conditions: dict[str, tuple[str, ...]] = {}
    for name, given in factors.items():
        if not isinstance(name, str):
            raise InputTypeError(f"A factor is named {name!r}, but names must be text.")
        if not name.strip():
            raise InputError(f"A factor is named {name!r}, but names must not be blank.")
        checks.unicode(f"The factor name {name!r:.200}", name)
        inner = given
        while isinstance(inner, When):
            conditions[str(name)] = (*conditions.get(name, ()), inner.condition)
            inner = inner.factor
            if len(conditions[name]) > MAX_NESTING:
                raise nested_too_deep(name)
        scales[str(name)] = as_scale(name, inner)
        _note_decades(name, scales[name])
    if (axes := sum(scale.axes for scale in scales.values())) > MAX_DIM:
        raise InputError(
            f"The space has {axes:,} coordinates (one per label of a category, and per other "
            f"factor), but the limit is {MAX_DIM:,}."
        )
    return scales, conditions
