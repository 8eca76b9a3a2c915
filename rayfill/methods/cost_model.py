"""The memory and time that methods expect to need. docs/clusters.md checks it against runs."""

import math

from rayfill.errors import InputError
from rayfill.methods.base import Problem
from rayfill.methods.greedy import stored_block
from rayfill.work import Demand

MAX_GREEDY_CANDIDATES = 2**22
# In fewer dimensions, too many entries count, and skipping far tiles saves nearly as much.
STORE_FROM_DIM = 6
_STORED_PASSES = 1.6  # what making the block and all reading of it cost together


def _seconds_per_pair(d: int, single: bool) -> float:
    return (d + 16) * 3.0e-11 if single else (d + 4) * 2.0e-10


def greedy_demand(problem: Problem, passes: float, screened: bool) -> Demand:
    """For a method that goes `passes` times over all pairs of candidate and quadrature point."""
    count, size, d = len(problem.candidates), len(problem.quadrature), problem.metric.d
    if count > MAX_GREEDY_CANDIDATES:
        raise InputError(
            f"There are {count:,} candidates, but this method takes at most "
            f"{MAX_GREEDY_CANDIDATES:,}; use fewer, or CoffeeHouse()."
        )
    one_pass = count * size * _seconds_per_pair(d, screened)
    steps = (len(problem.given) + 3 * problem.n) * size * _seconds_per_pair(d, single=False)
    return Demand(
        rows=size,
        row_bytes=12 * d + 96 if screened else 8 * d + 16,
        fixed_bytes=count * (28 * d + 64),
        block_row_bytes=stored_block.row_bytes(count) if screened and d >= STORE_FROM_DIM else 0,
        seconds=passes * one_pass + steps,
        block_saving=max(passes - _STORED_PASSES, 0) * one_pass,
        rounds=2 * problem.n,
    )


def screened_passes(n: int) -> float:
    """One full pass, then about Q / k points at step k."""
    return 1.1 + 0.6 * math.log(n)


def coffee_house_demand(problem: Problem) -> Demand:
    count, d = len(problem.candidates), problem.metric.d
    points = len(problem.given) + problem.n
    # Far tiles are skipped, the more so the fewer the dimensions.
    visited = min(points, 2 ** min(d, 30) * (1 + math.log(points)) / 2)
    seconds = count * (visited * _seconds_per_pair(d, single=False) + (d + 6) * 5e-9)
    return Demand(
        rows=count,
        row_bytes=8 * (d + problem.domain.d) + 48,
        seconds=seconds,
        rounds=min(points, 200),
    )
