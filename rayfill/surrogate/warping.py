"""A family of monotone maps of the unit interval onto itself, for inputs and outputs alike.

    warp(u, t) = log(1 + (e^t - 1) u) / t

t = 0 is the identity, and -t is the mirror image of t. If u scales a quantity from `low` to `high`,
t = log(high / low) gives its logarithm. Beyond the interval the map goes on in a straight line.
"""

from typing import Any

import numpy as np

from rayfill.arrays import Floats

_SMALL = 1e-5  # stands in for a smaller t, where the formulas lose their digits


def _nonzero(t: Any) -> Any:
    return np.where(np.abs(t) < _SMALL, _SMALL, t)


def warp(u: Floats, t: Any) -> tuple[Floats, Floats]:
    """The warped values, and their slopes in `t`."""
    t, inside = _nonzero(t), u.clip(0, 1)
    c, top = np.expm1(t), np.exp(t)
    base = 1 - inside + top * inside
    values = np.log(base) / t
    slopes = (inside * top / base - values) / t
    if (beyond := u - inside).any():
        values = values + beyond * c / (t * base)
        slopes = slopes + beyond * (top / base - c / t) / (t * base)
    return values, slopes


def unwarp(z: Floats, t: float) -> tuple[Floats, Floats]:
    """The inverse of `warp` on the unit interval, and its slope in `z`.

    Beyond the interval it keeps its curve until the slope has changed by a factor of e. So an
    output may follow its trend a little way past the runs, but never explodes.
    """
    t = float(_nonzero(t))
    inside, c = z.clip(-1 / abs(t), 1 + 1 / abs(t)), np.expm1(t)
    slopes = t * np.exp(t * inside) / c
    return np.expm1(t * inside) / c + slopes * (z - inside), slopes


def mean_shift(fitted: Floats, z: Floats, t: float) -> float:
    """What to add to `fitted`, so that unwarped they have the mean of `z`: a smearing estimate."""
    t = float(_nonzero(t))
    return float(np.logaddexp.reduce(t * z) - np.logaddexp.reduce(t * fitted)) / t
