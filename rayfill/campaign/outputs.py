"""What a simulator returned, as named numbers, curves and words."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Complex, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rayfill import checks
from rayfill.arrays import Floats
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population
from rayfill.errors import BAD_INPUT, InputError
from rayfill.surrogate.output import Axis
from rayfill.surrogate.responses import MAX_OUTPUTS

UNNAMED = "response"  # the name of an output that has none
MAX_CURVE = 100_000  # values
MAX_TEXT = 1_000_000  # characters


class Curve(NamedTuple):
    axis: Axis
    values: Floats


@dataclass(frozen=True)
class RunResult:
    """All that one run gave. One that failed may still have words and curves."""

    numbers: dict[str, float] = field(default_factory=dict)
    words: dict[str, str] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    failure: str = ""  # why it has no result
    unusable: bool = False  # whether that may be a mistake in the simulator, which all runs share
    fault: str = ""  # why no more runs should be made


def run_result(returned: object, run: Mapping[str, Any]) -> RunResult:
    """Copies of the `run`'s own factors are left out. What is no number or curve becomes text."""
    named = returned if isinstance(returned, Mapping | pd.Series) else _named(returned)
    result = RunResult()
    for key, value in named.items():
        if value is None or ((name := str(key)) in run and is_same(value, run[name])):
            continue
        if (number := as_number(name, value)) is not None:
            result.numbers[name] = number
        elif named is returned or name != UNNAMED:
            result = _with_other(result, name, value)
    found = list(result.numbers.values()) or [
        np.fmax.reduce(c.values) for c in result.curves.values()
    ]
    if not all(map(math.isnan, found)):
        return result
    failure = as_text(f"The simulator returned {returned!r:.200}")
    if found or all(value is None for _, value in named.items()):
        return replace(result, numbers={}, failure=f"{failure}.")
    return replace(
        result,
        unusable=True,
        failure=f"{failure}, but it must return a number, or a dict with numbers or curves. To "
        "mark a run as failed, raise an exception or return NaN.",
    )


def _named(returned: object) -> dict[Any, Any]:
    if isinstance(returned, xr.DataArray) and returned.name and returned.size > 1:
        return {returned.name: returned}
    return {UNNAMED: returned}


def is_same(value: Any, factor: Any, tolerance: float = 0.0) -> bool:
    """Whether a value is that of a factor, which is None if it is inactive."""
    value = _unwrapped(value)
    if isinstance(factor, str) or isinstance(value, str):
        return isinstance(value, str | Real) and str(value) == str(factor)
    number = as_number("", value)
    if number is None or factor is None:
        return number is not None and math.isnan(number)
    return math.isclose(number, factor, rel_tol=tolerance)


def _with_other(result: RunResult, name: str, value: Any) -> RunResult:
    curve = _as_curve(name, value)
    if curve is not None and len(curve.values) <= MAX_CURVE:
        return replace(result, curves=result.curves | {name: curve})
    too_large = curve is not None or getattr(value, "size", 0) > MAX_TEXT
    if too_large or len(text := as_text(value)) > MAX_TEXT:
        return replace(
            result,
            fault=f"{name!r} was not kept: a curve may have {MAX_CURVE:,} values, and anything "
            f"else {MAX_TEXT:,} characters. Write it to a file, and return the path.",
        )
    return replace(result, words=result.words | {name: text})


def _as_curve(name: str, value: Any) -> Curve | None:
    if not isinstance(value, list | tuple | np.ndarray | pd.Series | xr.DataArray):
        return None
    try:
        values = checks.floats(name, value)
    except BAD_INPUT:
        return None
    if values.ndim != 1 or not len(values) or np.asarray(value).dtype.kind not in "biufO":
        return None
    axis = axis_of(name, value)
    axis = axis._replace(positions=storable(axis.positions))
    return Curve(axis, np.where(np.isfinite(values), values, np.nan))


def axis_of(name: str, curve: Any) -> Axis:
    if isinstance(curve, xr.DataArray):
        return Axis(str(curve.dims[0]), curve[curve.dims[0]].values)
    if isinstance(curve, pd.Series):
        return Axis(str(curve.index.name or f"{name}_index"), curve.index.to_numpy())
    return Axis(f"{name}_index", np.arange(len(curve)))


def storable(positions: np.ndarray) -> np.ndarray:
    """Numbers, times or text. Times with a zone become UTC."""
    index = pd.Index(positions.tolist() if positions.dtype == object else positions)
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert(None)
    return (
        index.to_numpy() if index.dtype.kind in "iufmM" else np.array(list(map(str, index)), object)
    )


def as_text(value: Any) -> str:
    """Arrays and containers as JSON, with every digit."""
    text = None
    if isinstance(value, Mapping | list | tuple) or getattr(value, "ndim", 0) > 0:
        with suppress(Exception):  # an array of any library may refuse to be converted
            text = json.dumps(_plain(value))
    if text is None:
        with np.printoptions(threshold=MAX_TEXT, floatmode="unique"):  # for arrays inside it
            text = str(value)
    return text.encode(errors="backslashreplace").decode()


def _plain(part: Any) -> Any:
    """In the types of JSON, with the labels that it has."""
    if part is None or isinstance(part, str | int | float):
        return part
    if isinstance(part, pd.Series) and not isinstance(part.index, pd.RangeIndex):
        part = part.to_frame()
    if isinstance(part, pd.DataFrame):
        part = part.reset_index(allow_duplicates=True).to_dict("split", index=False)
    elif isinstance(part, xr.Dataset) or (isinstance(part, xr.DataArray) and part.coords):
        part = part.to_dict(data="array")
    if isinstance(part, Mapping):
        return {as_text(key): _plain(value) for key, value in part.items()}
    if isinstance(part, list | tuple):
        return list(map(_plain, part))
    if not hasattr(part, "__array__"):
        return as_text(part)
    array = np.asanyarray(part)
    if array.dtype.kind in "mM" or array.dtype.type in (np.longdouble, np.clongdouble):
        array = array.astype(str)  # `tolist` has no Python type for these
    return _plain(array.tolist())


def as_number(name: str, value: Any) -> float | None:
    """One value of the output `name`. NaN if it is missing or infinite; None if it is no number."""
    value = _unwrapped(value)
    if value is None or value is pd.NA or (isinstance(value, Decimal) and not value.is_finite()):
        return math.nan
    is_complex = isinstance(value, Complex) and not isinstance(value, Real)
    if is_complex or not hasattr(value, "__float__") or isinstance(value, np.ndarray):
        return None
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    except (TypeError, ValueError):
        return None
    if math.isinf(number) and abs(value) != math.inf:
        raise InputError(
            f"The response {name!r} has a number beyond 1.8e308, the largest float; rescale it or "
            "take its logarithm."
        )
    return number if math.isfinite(number) else math.nan


def _unwrapped(value: Any) -> Any:
    """The Python value in an array or Arrow scalar that holds one. None if it is masked."""
    if isinstance(value, xr.DataArray | pd.Series):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.size == 1:
        return None if np.ma.is_masked(value) else _unwrapped(value.flat[0])
    if isinstance(value, np.datetime64 | np.timedelta64):  # `item` may give a count of nanoseconds
        return None if np.isnat(value) else str(value)
    if isinstance(value, np.generic):
        return value.item()
    return value.as_py() if hasattr(value, "as_py") else value


def check_outputs(names: Sequence[str], domain: Domain) -> None:
    if not 0 < len(names) <= MAX_OUTPUTS:
        raise InputError(f"There are {len(names):,} outputs, but there must be 1 to {MAX_OUTPUTS}.")
    checks.unicode("An output's name", "".join(names))
    if len(set(names)) < len(names):
        raise InputError(f"The outputs {list(names)} must have different names.")
    if shared := [factor.name for factor in domain.factors if factor.name in names]:
        way_out = (
            "name the factors with --columns (columns=)"
            if isinstance(domain, Population)
            else "rename it"
        )
        raise InputError(f"{shared[0]!r} is a factor, so it cannot be an output too; {way_out}.")
