"""What a simulator returned, as named numbers."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Complex, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill import checks
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population
from rayfill.errors import InputError, InputTypeError
from rayfill.surrogate.responses import MAX_OUTPUTS

UNNAMED = "response"  # the name of an output that has none

RunResult = dict[str, float] | str  # a run's outputs, or why it has none


def run_result(returned: object) -> RunResult:
    named = returned if isinstance(returned, Mapping | pd.Series) else {UNNAMED: returned}
    outputs = {}
    for name, value in named.items():
        if (number := as_number(str(name), value)) is None:
            raise InputTypeError(
                f"The simulator returned {value!r:.200}, but it must return a number or a dict of "
                "them."
            )
        outputs[str(name)] = number
    if all(map(math.isnan, outputs.values())):
        return f"The simulator returned {returned!r:.200}."
    return outputs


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
        return None if np.ma.is_masked(value) else _unwrapped(value.item())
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
