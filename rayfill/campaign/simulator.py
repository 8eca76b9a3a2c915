"""One call of a user's simulator, and what it returned."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rayfill.campaign.interrupts import forked_children_exit, signals_propagate
from rayfill.errors import InputTypeError, error_text

UNNAMED = "response"  # the name of an output that has none

Simulator = Callable[[dict[str, Any]], Any]
Outcome = dict[str, float] | str  # a run's outputs, or why it has none


def simulate(simulator: Simulator, task: tuple[int, dict[str, Any]]) -> Outcome:
    with signals_propagate():
        try:
            with forked_children_exit():
                result = simulator(dict(task[1]))
            return _outputs(result)
        except (Exception, SystemExit) as error:  # many simulators are scripts at heart
            return error_text(error)


def _outputs(result: object) -> Outcome:
    named = result if isinstance(result, Mapping | pd.Series) else {UNNAMED: result}
    outputs = {str(name): _number(value) for name, value in named.items()}
    if all(map(math.isnan, outputs.values())):
        return f"The simulator returned {result!r:.200}."
    return outputs


def _number(value: Any) -> float:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if value is None:
        return math.nan
    if not isinstance(value, Real):
        raise InputTypeError(
            f"The simulator returned {value!r:.200}, but it must return a number or a dict of them."
        )
    return float(value) if math.isfinite(value) else math.nan
