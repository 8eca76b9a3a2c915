"""The points that a model is asked about, read as those of its runs were."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rayfill.api.inputs import as_points, read_in
from rayfill.api.inside import without_inactive
from rayfill.api.model_store import Fitted
from rayfill.arrays import Bools, Floats
from rayfill.domains.base import Domain
from rayfill.domains.data_frames import row_names
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces.distributions import CUSTOM
from rayfill.errors import InputError
from rayfill.io.space_file import domain_from
from rayfill.surrogate.encoding import Encoding
from rayfill.surrogate.responses import RowNames


class Columns(Domain):
    """The model's factors, with the labels that its runs added. It takes any values of them."""

    def __init__(self, fitted: Fitted) -> None:
        self.factors, self._runs = fitted.factors, fitted.points

    def contains(self, points: Floats) -> Bools:
        return np.ones(len(points), dtype=bool)

    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        return self._runs[np.arange(start, stop) % len(self._runs)]

    def corners(self, stream: Stream) -> Floats:
        return self._runs[:0]

    def from_unit(self, unit: Floats) -> Floats:
        return self._runs[(unit[:, 0] * len(self._runs)).astype(np.int64)]

    def describe(self) -> dict[str, Any]:
        return {"type": "Columns"}


def points_to_predict(value: Any, fitted: Fitted) -> tuple[Floats, Fitted, RowNames]:
    """The points, the model with any labels that only they have, and the names of their rows."""
    if type(value) is dict and all(np.ndim(column) == 1 for column in value.values()):
        value = _frame_of(value)
    columns = Columns(fitted)
    table = read_in("points", value, columns)
    points, factors = as_points("points", table, columns)
    names = partial(row_names, table)
    if any(factor.conditional for factor in factors):
        points = without_inactive("points", table, points, _with_conditions(fitted))
    for one in fitted.encoding.inputs:
        column, own, now = points[:, one.factor], fitted.factors[one.factor], factors[one.factor]
        new = now.labels[len(own.labels) :]
        if not one.categorical and (
            odd := [x for x in new if not one.levels or isinstance(x, str | bool)]
        ):
            raise InputError(
                f"points has {own.name}={odd[0]!r:.80}, which is none of its ordered levels."
            )
        numbers = replace(one.with_labels(now.labels), log=False).numbers(column)
        if one.log and len(bad := np.flatnonzero(numbers <= 0)):
            raise InputError(
                f"points has {own.name}={numbers[bad[0]]:g} in {names(bad.tolist())}, but a "
                "log factor must be positive."
            )
    encoding = Encoding(
        tuple(one.with_labels(factors[one.factor].labels) for one in fitted.encoding.inputs)
    )
    return points, replace(fitted, factors=factors, encoding=encoding), names


def _frame_of(columns: dict[str, Any]) -> pd.DataFrame:
    if len(set(map(len, columns.values()))) > 1:
        raise InputError("The columns of points differ in length; each needs a value per point.")
    return pd.DataFrame(columns)


def _with_conditions(fitted: Fitted) -> Domain:
    """A domain that knows when each factor is active, also if the model's own was not rebuilt."""
    if fitted.domain is not None:
        return fitted.domain
    described = json.loads(fitted.attrs["settings"])["domain"]
    for entry in described.get("factors", ()):
        if entry.get("distribution") == CUSTOM:
            quantiles = entry.pop("quantiles")
            low, high = quantiles[0], quantiles[-1]
            del entry["distribution"]
            entry |= {
                "type": "continuous",
                "low": low - 1e3 * (high - low),
                "high": high + 1e3 * (high - low),
            }
    return domain_from(described | {"constraints": []})
