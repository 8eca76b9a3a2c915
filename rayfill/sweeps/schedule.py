"""Which runs of a study are one task each, and which are spread over shards."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rayfill.engines.local import Local
from rayfill.engines.memory import shard_bytes
from rayfill.errors import InputError
from rayfill.sweeps.runs import RunPlan
from rayfill.sweeps.study_file import Cell
from rayfill.work import Demand, Engine

_TASK_BYTES = 10**9  # the most for a run on one worker, unless the engine sets its own limit
_SHARDED_START = 4.0  # seconds
_SHARDED_EFFICIENCY = 0.85
_PYTHON_SECONDS = 0.019  # of any run, during which it holds the GIL


@dataclass(frozen=True)
class Schedule:
    tasks: list[Cell]  # longest first, so that no core is left with a long one at the end
    sharded: list[Cell]  # done from the driver, one after the other, once the tasks have ended
    memory: int  # for the design of any task
    cores: int
    seconds: float


def schedule(runs: Mapping[Cell, RunPlan], engine: Engine) -> Schedule:
    """Shard the runs that do not fit a worker, and long ones that would leave cores idle."""
    if not runs:
        return Schedule([], [], 0, 1, 0.0)
    limit = getattr(engine, "memory", None) or _TASK_BYTES
    ordered = sorted(runs, key=lambda cell: -runs[cell].seconds)
    large = [cell for cell in ordered if shard_bytes(runs[cell].demand, 1) > limit]
    for demand in {runs[cell].demand for cell in large}:
        engine.layout(demand)  # refuses what cannot fit at all
    rest = [cell for cell in ordered if shard_bytes(runs[cell].demand, 1) <= limit]
    cores = _cores(engine)

    def sharded_time(cells: list[Cell]) -> np.ndarray:
        seconds = np.array([runs[cell].seconds for cell in cells])
        return seconds / max(1, cores * _SHARDED_EFFICIENCY) + _SHARDED_START

    # The time in all if the k longest are sharded, for each k.
    seconds = np.array([*(runs[cell].seconds for cell in rest), 0.0])
    as_tasks = np.maximum(seconds, seconds[::-1].cumsum()[::-1] / cores)
    totals = np.append(0.0, sharded_time(rest).cumsum()) + as_tasks
    k = int(totals.argmin())
    memory = max((_memory(runs[cell].demand, limit) for cell in rest[k:]), default=0)
    total = float(totals[k] + sharded_time(large).sum())
    if isinstance(engine, Local):
        total = max(total, _PYTHON_SECONDS * len(runs))
    return Schedule(rest[k:], large + rest[:k], memory, cores, total)


def _cores(engine: Engine) -> int:
    """The cores that the engine would give to an endless job that needs no memory."""
    try:
        return max(1, math.floor(engine.layout(Demand(2**16, 1, seconds=1e9)).cores))
    except InputError:  # it has not the memory to start a worker on each
        return 1


def _memory(demand: Demand, limit: int) -> int:
    """Room for the stored matrix too, if that pays and fits."""
    lean = shard_bytes(demand, 1)
    full = lean + demand.rows * demand.block_row_bytes
    return full if full <= limit else lean
