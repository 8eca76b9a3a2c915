"""The note on points that lie outside the ranges of a model's runs."""

import numpy as np

from rayfill.api.model_store import Fitted
from rayfill.arrays import Bools, Floats
from rayfill.surrogate.encoding import ROUNDING, Input
from rayfill.surrogate.responses import RowNames
from rayfill.work import log

_GAPS = 4  # of the average gap between the runs: no design reaches the very ends of its ranges
_MOST_MARGIN = 0.15  # of the runs' range


def note_extrapolation(fitted: Fitted, points: Floats, names: RowNames) -> None:
    runs = fitted.points[np.any([output.results.known for output in fitted.outputs], axis=0)]
    inputs = {one.factor: one for one in fitted.encoding.inputs}
    rows, factors = np.zeros(len(points), dtype=bool), []
    for j, factor in enumerate(fitted.factors):
        outside = _outside(points[:, j], runs[:, j], inputs.get(j))
        rows |= outside
        factors += [factor.name] if outside.any() else []
    if factors:
        count = f" ({rows.sum():,} of {len(rows):,} points)" if len(rows) > 1 else ""
        log.warning(
            f"The model extrapolates for {names(np.flatnonzero(rows).tolist())}, outside the runs' "
            f"ranges of {', '.join(factors):.300}{count}. There its intervals may not hold."
        )


def _outside(column: Floats, runs: Floats, one: Input | None) -> Bools:
    if one is not None and one.categorical:
        return ~np.isin(column, runs) & ~np.isnan(column)
    if one is not None:
        column, runs = one.numbers(column), one.numbers(runs)
    if not len(values := np.unique(runs[~np.isnan(runs)])):
        return ~np.isnan(column)
    low, high = values[0], values[-1]
    if one is not None:  # the margin ends where the domain does
        margin = min(_GAPS / len(values), _MOST_MARGIN) * (high - low)
        low, high = min(low, max(low - margin, one.low)), max(high, min(high + margin, one.high))
    rounding = ROUNDING * max(abs(low), abs(high))
    return (column < low - rounding) | (column > high + rounding)
