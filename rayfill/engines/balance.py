"""Load balancing: when to move rows from slow shards, since every round waits for the slowest."""

import time
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.work import Layout

# A job's first pass can be a fifth of it, so the first check comes early. Its times are noisy, so
# it needs a larger saving.
_FIRST_SECONDS, _FIRST_SAVING = 0.25, 0.2
_LATER_SECONDS, _LATER_SAVING = 2.0, 0.1


class Times(NamedTuple):
    """One shard's seconds."""

    busy: float  # since its times were last read
    rebuild: float  # estimated time to rebuild it


class Balance:
    """Decides from the shards' timings. A move must save more than rebuilding them costs."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._last_check = time.monotonic()
        self._interval, self._min_saving = _FIRST_SECONDS, _FIRST_SAVING
        self._balanced_seconds = 0.0  # what the work so far would have taken if balanced

    def is_due(self) -> bool:
        layout = self._layout
        if not layout.max_rows or not 1 < layout.shards <= layout.cores:
            return False  # shards that share cores would only measure each other
        return time.monotonic() - self._last_check >= self._interval

    def postpone(self) -> None:
        self._last_check, self._min_saving = time.monotonic(), _LATER_SAVING
        self._interval = max(self._interval, _LATER_SECONDS)

    def better_edges(self, edges: tuple[int, ...], times: list[Times]) -> tuple[int, ...] | None:
        """Where each shard's rows should start and end, or None to leave them."""
        min_saving = self._min_saving
        self.postpone()
        busy, rebuild = np.array(times).T
        speeds = np.diff(edges) / np.maximum(busy, 1e-9)
        sizes = divide(edges[-1], speeds, self._layout.max_rows)
        current, balanced = busy.max(), (sizes / speeds).max()
        self._balanced_seconds += balanced
        if current < _FIRST_SECONDS or balanced > (1 - min_saving) * current:
            return None
        # A job that has outlasted its estimate is taken to be half done.
        remaining = max(self._layout.seconds - self._balanced_seconds, self._balanced_seconds)
        if remaining * (current / balanced - 1) < 2 * rebuild.max():
            return None
        self._interval *= 2  # so that noise can cause only a few moves
        return (0, *np.cumsum(sizes).tolist())


def divide(rows: int, speeds: Floats, max_rows: int) -> Ints:
    """Shard sizes from 1 to `max_rows` that sum to `rows` and minimise the makespan."""

    def sizes_by(deadline: float) -> Ints:
        return np.clip(np.floor(speeds * deadline), 1, max_rows).astype(np.int64)

    early, late = 0.0, (max_rows + 1) / speeds.min()
    for _ in range(200):
        middle = (early + late) / 2
        if sizes_by(middle).sum() < rows:
            early = middle
        else:
            late = middle
    sizes = sizes_by(early)
    # The remaining rows go to the shards that would finish another row at the deadline.
    sizes[np.flatnonzero(sizes_by(late) > sizes)[: rows - sizes.sum()]] += 1
    return sizes
