"""Bounds on the cost that candidates leave, from tangents at one candidate, the *anchor*.

They take two sweeps of the points, however many candidates there are. The nearer a candidate is to
the anchor, the sharper its bound: they tell apart the members of a cluster too tight for float32.

A point's cost f = s^m is convex in the squared distance s, if m >= 1. A candidate at an offset δ
from the anchor changes s by Δ = |δ|² - 2 x.δ, where x is the point's offset. So it leaves
at least min(N, f + w Δ), where w is the slope of f and N the point's present cost. Where f < N that
is f + w Δ, whose sum over the points is a quadratic in δ, less a *slack* if w Δ could pass N - f.
Any other point has a slack if the candidate could come near enough to save something there.
"""

import numpy as np

from rayfill.arrays import Floats
from rayfill.geometry.row_major import HeldRows, RowMajor

_SIZES = 16  # of offsets, each half the last, for which the slack is found


def loss_changes(
    geometry: RowMajor,
    points: HeldRows,
    nearest: Floats,
    anchor: HeldRows,
    others: HeldRows,
    m: float,
    floor: float,
    unit: float,
    diagonal: float,
) -> tuple[float, Floats]:
    """Lower bounds on the anchor's loss at `points`, and on how much more the `others` leave.

    `nearest`, `floor` and `unit` are squared distances, and none exceeds `diagonal`. Rounding is
    allowed for, that of an exact score included.
    """
    if m < 1 or not 1e-200 < unit < 1e200 or not len(points):
        return 0.0, np.full(len(others), -np.inf if len(points) else 0.0)
    origin = anchor.dense()
    rounding = (m + 2) * (origin.size + 16) * 2.0**-50
    with np.errstate(all="ignore"):
        s, offsets = (geometry.squares(x, origin)[:, 0] / unit for x in (points, others))
        now, own = (nearest / unit) ** m, np.maximum(s, floor / unit) ** m
        gains = own < now
        slopes = np.where(gains & (s > floor / unit), m * own / s, 0.0)
        r, reach, loss = np.sqrt(s), np.sqrt(offsets), np.minimum(own, now).sum()
        weight, pull = slopes.sum(), geometry.pull(points, slopes, origin[0]) / unit
        changes = weight * offsets - 2 * geometry.along(others, origin[0], pull)
        errors = weight * offsets + 2 * (slopes * r).sum() * reach
        changes -= errors * (rounding + len(points) * 2.0**-50) + 2 * rounding * own[gains].sum()

        size, rows = reach.max() * (1 + 1e-9), np.arange(len(points))
        slack = np.zeros(len(others))
        for _ in range(_SIZES):
            x, cost = r[rows], now[rows]
            most = np.minimum(2 * x * size + size**2, diagonal / unit - s[rows])
            beyond = own[rows] + slopes[rows] * most - cost
            saved = cost - (x * (1 - 1e-9) - size).clip(0) ** (2 * m)
            lost = np.where(gains[rows], beyond, saved)
            rows, slack[reach <= size] = rows[~(lost <= 0)], lost.clip(0).sum() * (1 + 1e-9)
            if not len(rows) or not (reach <= (size := size / 2)).any():
                break
        changes = np.nan_to_num(
            changes - slack - 1e-280, nan=-np.inf, posinf=-np.inf, neginf=-np.inf
        )
    return (float(loss) * (1 - rounding) if np.isfinite(loss) else 0.0), changes
