"""Targeted integrated variance: count the variance only where an output may pass its limit."""

from collections.abc import Mapping, Sequence

import numpy as np

from rayfill import checks
from rayfill.arrays import Floats
from rayfill.errors import InputError
from rayfill.surrogate.ensemble import Ensemble

Threshold = float | Mapping[str, float] | None
_KEPT = 128  # draws from each block of quadrature points


def checked_threshold(threshold: object) -> Threshold:
    if not isinstance(threshold, Mapping):
        return None if threshold is None else checks.number("threshold", threshold)
    if not threshold:
        raise InputError("threshold is empty; give a limit for some output, or leave it out.")
    return {str(name): checks.number("threshold", limit) for name, limit in threshold.items()}


def limits_of(threshold: Threshold, outputs: Sequence[str]) -> dict[str, float]:
    """By the name of each output that has one."""
    if threshold is None:
        return {}
    if not isinstance(threshold, Mapping):
        if len(outputs) > 1:
            raise InputError(
                f"threshold={threshold:g}, but there are several outputs; say whose it is, as in "
                f"{{{outputs[0]!r}: {threshold:g}}}."
            )
        return {outputs[0]: threshold}
    if unknown := [name for name in threshold if name not in outputs]:
        hint = checks.suggestion(unknown[0], outputs)
        raise InputError(f"threshold names {unknown[0]!r}, which is no output; {hint}")
    return dict(threshold)


def near_limit(ensemble: Ensemble, limit: float, points: Floats) -> Floats:
    """Weights in proportion to Φ(-|mean - limit| / 2σ), resampled so that most are 0."""
    from scipy.special import log_ndtr

    mean, variance, _ = ensemble.moments(points)
    with np.errstate(over="ignore"):
        gaps = np.abs(mean - (limit - ensemble.runs.low) / ensemble.runs.span)
        logs = log_ndtr(-np.minimum(gaps / np.sqrt(4 * variance + 1e-200), 1e100))
    shares = np.cumsum(np.exp(logs - logs.max()))
    drawn = shares.searchsorted((np.arange(_KEPT) + 0.5) / _KEPT * shares[-1])
    return np.bincount(drawn, minlength=len(points)) / _KEPT
