"""The note on points that lie outside the ranges of a model's runs."""

from collections.abc import Sequence

import numpy as np

from rayfill.api.model_store import Fitted
from rayfill.arrays import Bools, Floats
from rayfill.surrogate.encoding import ROUNDING, Encoding, Input
from rayfill.surrogate.output import Output
from rayfill.surrogate.responses import RowNames
from rayfill.work import log

_GAPS = 4  # of the average gap between the runs: no design reaches the very ends of its ranges
_MOST_MARGIN = 0.15  # of the runs' range
UNCOVERED = 0.25  # of the domain
_FLAT = 0.003  # of the ranges: the runs' spread about a plane that they lie in
_PLANE = "plane, as of a mixture's sum"


def note_extrapolation(
    fitted: Fitted, outputs: Sequence[Output], points: Floats, names: RowNames
) -> None:
    rows, beyond = outside_runs(fitted, outputs, points)
    if rows.any():
        count = f" ({rows.sum():,} of {len(rows):,} points)" if len(rows) > 1 else ""
        log.warning(
            f"The model extrapolates for {names(np.flatnonzero(rows).tolist())}, outside the runs' "
            f"{beyond}{count}. There its intervals may not hold."
        )


def note_uncovered(fitted: Fitted, outputs: Sequence[Output]) -> None:
    """For an answer that is an average over the domain."""
    rows, beyond = outside_runs(fitted, outputs, fitted.sample.first)
    if rows.mean() > UNCOVERED:
        log.warning(
            f"{rows.mean():.0%} of the domain lies outside the runs' {beyond}, so this answer "
            "rests on extrapolation."
        )


def outside_runs(fitted: Fitted, outputs: Sequence[Output], points: Floats) -> tuple[Bools, str]:
    """Which points lie outside the runs that some output has results for, and in what."""
    inputs = {one.factor: one for one in fitted.encoding.inputs}
    outside = np.zeros(points.shape, dtype=bool)
    for known in np.unique([output.results.known for output in outputs], axis=0):
        for j, column in enumerate(outside.T):
            column |= _outside(points[:, j], fitted.points[known, j], inputs.get(j))
    names = [f.name for f, column in zip(fitted.factors, outside.T, strict=True) if column.any()]
    off_plane = _off_plane(fitted, points)
    parts = [f"ranges of {', '.join(names):.300}"] * bool(names) + [_PLANE] * bool(off_plane.any())
    return outside.any(axis=1) | off_plane, " and ".join(parts)


def _off_plane(fitted: Fitted, points: Floats) -> Bools:
    """Whether each point breaks a linear relation that all runs keep, such as a sum of 1."""
    numeric = [one for one in fitted.encoding.inputs if not one.categorical]
    varying = Encoding(tuple(one for one in numeric if np.ptp(one(fitted.points[:, one.factor]))))
    runs = np.unique(varying(fitted.points), axis=0)
    if len(runs) >= runs.shape[1] + 3 > 4:
        _, sizes, directions = np.linalg.svd(runs - runs.mean(axis=0), full_matrices=False)
        if len(normals := directions[sizes < _FLAT * len(runs) ** 0.5]):
            offsets = (varying(points) - runs.mean(axis=0)) @ normals.T
            return np.asarray((np.abs(offsets) > 10 * _FLAT).any(axis=1))
    return np.zeros(len(points), dtype=bool)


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
