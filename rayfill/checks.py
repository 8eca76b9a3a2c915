"""Checks of users' arguments. An error names the argument, the value and the rule."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.errors import InputError, InputTypeError


def whole(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(f"{name}={value!r}, but it must be a whole number.")
    if int(value) < least:
        raise InputError(f"{name}={value}, but it must be at least {least}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name}={value}, but the limit is {most:,}.")
    return int(value)


def number(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    most: float = math.inf,
    infinite: bool = False,
) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(f"{name}={value!r}, but it must be a number.")
    try:
        result = float(value)
    except OverflowError:
        raise InputError(f"{name} is beyond 1e308, the largest floating-point number.") from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{name}={value}, but it must be a finite number.")
    if result <= above:
        raise InputError(f"{name}={value}, but it must be greater than {above:g}.")
    if result > most:
        raise InputError(f"{name}={value}, but it must be at most {most:g}.")
    return result


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"{name}={value!r}, but it must be True or False.")
    return bool(value)


def one_or_more(value: object) -> Iterable[Any]:
    """The items of a collection, or else the value alone. Text is one value."""
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _unmasked(value: object) -> object:
    """`value` with NaN for masked entries. NumPy's own conversion would show what they hide."""
    if isinstance(value, list | tuple) and any(map(np.ma.is_masked, value)):
        return list(map(_unmasked, value))
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biufO":
        return np.where(np.ma.getmaskarray(value), np.nan, value.data)
    return value


def floats(name: str, value: object) -> Floats:
    try:
        array = np.asarray(_unmasked(value))
        if array.dtype.kind in "biufO":
            return np.asarray(array, dtype=np.float64, order="C")
        cause = f"it holds {array.dtype}"
    except (TypeError, ValueError, OverflowError) as error:
        cause = str(error)
    raise InputTypeError(f"{name} must be an array of real numbers: {cause}.")


def vector(name: str, value: object) -> Floats:
    array = np.atleast_1d(floats(name, value)).copy()
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} has shape {array.shape}, but must be one number per coordinate.")
    if not np.isfinite(array).all():
        raise InputError(f"{name}={array.tolist()}, but it must hold no NaN or infinity.")
    return array


def points(name: str, value: object, d: int, blank: Sequence[bool] | bool = False) -> Floats:
    """`value` as an (m, d) array of finite numbers, or NaN in columns that may be `blank`."""
    if isinstance(value, list | tuple) and all(isinstance(row, list | tuple) for row in value):
        ragged = [i for i, row in enumerate(value) if len(row) != d]
        if ragged:
            raise InputError(
                f"{name} has the wrong shape in {rows(ragged)}: the domain has dimension {d}, "
                f"so every row must have {d} values."
            )
    array = floats(name, value)
    if array.ndim == 1 and (d == 1 or not array.size):
        array = array.reshape(-1, d)
    if array.ndim != 2 or array.shape[1] != d:
        raise InputError(
            f"{name} has shape {array.shape}, but the domain has dimension {d}: "
            f"give one point per row, in shape (m, {d})."
        )
    allowed = np.isfinite(array)
    if np.any(blank):
        allowed |= np.isnan(array) & np.array(blank)
    if not allowed.all():
        bad = np.flatnonzero(~allowed.all(axis=1))
        raise InputError(f"{name} has NaN or infinite values in {rows(bad)}; all must be finite.")
    return array


def rows(indices: Sequence[int] | Ints) -> str:
    """Row numbers for a message, such as 'rows 3, 7 (counting from 0)'."""
    shown = ", ".join(str(i) for i in indices[:10])
    more = f" and {len(indices) - 10:,} more" if len(indices) > 10 else ""
    return f"row{'s' if len(indices) > 1 else ''} {shown}{more} (counting from 0)"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the likely one, or else all of them."""
    known = list(dict.fromkeys(choices))
    close = difflib.get_close_matches(word.casefold(), [name.casefold() for name in known], n=1)
    if alike := [name for name in known if name.casefold() in close]:
        return f"did you mean {' or '.join(map(repr, alike))}?"
    return f"choose from {', '.join(map(repr, known))}."


def unicode(what: str, text: str) -> None:
    """Refuse text that no file can hold. Python makes it from bytes that it cannot decode."""
    if found := re.search("[\ud800-\udfff]", text):
        raise InputError(
            f"{what} holds the lone surrogate {found[0]!r}, which is not valid Unicode; "
            "read the text again in its right encoding."
        )
