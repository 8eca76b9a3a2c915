"""Between data frames, which hold names and labels, and arrays of points."""

import pandas as pd

from rayfill import checks
from rayfill.arrays import Floats
from rayfill.domains.base import Factor


def frame_points(
    name: str, frame: pd.DataFrame, factors: tuple[Factor, ...]
) -> tuple[Floats, tuple[Factor, ...]]:
    """The rows as points, and `factors` with any new labels added at the end."""
    names = [factor.name for factor in factors]
    chosen = frame[names] if set(names) <= set(frame.columns) else frame
    return checks.points(name, chosen.to_numpy(), len(factors)), factors


def points_frame(points: Floats, factors: tuple[Factor, ...]) -> pd.DataFrame:
    return pd.DataFrame(points, columns=[factor.name for factor in factors])
