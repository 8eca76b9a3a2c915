"""When to move rows from slow shards to faster ones, since every round waits for the slowest."""

import time
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.work import Layout

# A job's first pass can be a fifth of it, so the first look comes early and trusts only a wide gap.
_FIRST_SECONDS, _FIRST_WASTE = 0.25, 0.2
_LATER_SECONDS, _LATER_WASTE = 2.0, 0.1


class Times(NamedTuple):
    """One shard's seconds."""

    busy: float  # since it was last asked
    rebuild: float  # what making it again would take


class Balance:
    """Decides from the shards' own times. Moving means rebuilding, so it must pay for that."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._looked = time.monotonic()
        self._interval, self._waste = _FIRST_SECONDS, _FIRST_WASTE
        self._spent = 0.0  # what the work so far would have taken if well divided

    def is_due(self) -> bool:
        layout = self._layout
        if not layout.most_rows or not 1 < layout.shards <= layout.cores:
            return False  # shards that share cores would only measure each other
        return time.monotonic() - self._looked >= self._interval

    def look_later(self) -> None:
        self._looked, self._waste = time.monotonic(), _LATER_WASTE
        self._interval = max(self._interval, _LATER_SECONDS)

    def better_edges(self, edges: tuple[int, ...], times: list[Times]) -> tuple[int, ...] | None:
        """Where each shard's rows should start and end, or None to leave them."""
        waste = self._waste
        self.look_later()
        busy, rebuild = np.array(times).T
        speeds = np.diff(edges) / np.maximum(busy, 1e-9)
        sizes = divide(edges[-1], speeds, self._layout.most_rows)
        now, then = busy.max(), (sizes / speeds).max()
        self._spent += then
        if now < _FIRST_SECONDS or then > (1 - waste) * now:
            return None
        # A job that has outlasted its estimate is taken to be half done.
        ahead = max(self._layout.seconds - self._spent, self._spent)
        if ahead * (now / then - 1) < 2 * rebuild.max():
            return None
        self._interval *= 2  # so that noise can cause only a few moves
        return (0, *np.cumsum(sizes).tolist())


def divide(rows: int, speeds: Floats, most: int) -> Ints:
    """Sizes from 1 to `most` that sum to `rows`, and with which the shards finish soonest."""

    def sizes_by(deadline: float) -> Ints:
        return np.clip(np.floor(speeds * deadline), 1, most).astype(np.int64)

    early, late = 0.0, (most + 1) / speeds.min()
    for _ in range(200):
        middle = (early + late) / 2
        if sizes_by(middle).sum() < rows:
            early = middle
        else:
            late = middle
    sizes = sizes_by(early)
    # Those that would finish another row just then share the last few.
    sizes[np.flatnonzero(sizes_by(late) > sizes)[: rows - sizes.sum()]] += 1
    return sizes
