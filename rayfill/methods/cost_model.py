"""The memory and time that methods expect to need. A benchmark checks it against runs."""

import math

from rayfill.errors import InputError
from rayfill.geometry.base import BLOCK_PAIRS
from rayfill.geometry.row_major import RowMajor
from rayfill.kernels.simd import LANES
from rayfill.methods.base import Problem
from rayfill.methods.greedy import neighbour_lists, stored_block
from rayfill.methods.greedy.near_masks import mask_layout
from rayfill.methods.greedy.pairwise_scorer import pairwise_geometry
from rayfill.work import Demand

MAX_GREEDY_CANDIDATES = 2**22
# In fewer dimensions, too many entries count, and skipping far tiles saves nearly as much.
STORE_FROM_DIM = 6
_LISTED_PASSES = 1.3  # the cost of making and reading neighbour lists, in passes
_LISTING = 4e-9  # seconds for each pair, besides its distance


def _exact_seconds(d: int) -> float:
    """For a pair in float64."""
    return (d + 4) * 2.0e-10


def _screened_seconds(d: int) -> float:
    """For a pair in a float32 pass, in which most are pruned."""
    return min(4 * d, 16 + 0.55 * d) * 1e-11


def _stored_seconds(d: int) -> float:
    """For a pair of a stored block: to compute it once, and for all later reads."""
    return (52 + 2.2 * d) * 1e-11


def _rounds(n: int, lazy: bool) -> int:
    """Where they take time, the driver looks ahead."""
    return math.ceil((1.3 if lazy else 2) * n)


def _greedy_candidates(problem: Problem) -> int:
    if (count := len(problem.candidates)) > MAX_GREEDY_CANDIDATES:
        raise InputError(
            f"There are {count:,} candidates, but this method takes at most "
            f"{MAX_GREEDY_CANDIDATES:,}; use fewer, or CoffeeHouse()."
        )
    return count


def tiled_demand(problem: Problem, passes: float, screened: bool) -> Demand:
    """For a method that goes `passes` times over all pairs of candidate and quadrature point."""
    count, size, d = _greedy_candidates(problem), len(problem.quadrature), problem.metric.d
    each = passes * (_screened_seconds(d) if screened else _exact_seconds(d))
    steps = (len(problem.given) + 3 * problem.n) * size * _exact_seconds(d)
    laying_out = 4e-6 * count + 1.2e-6 * size
    return Demand(
        rows=size,
        row_bytes=12 * d + 96 if screened else 8 * d + 16,
        fixed_bytes=count * (28 * d + 64),
        block_row_bytes=stored_block.row_bytes(count) if screened and d >= STORE_FROM_DIM else 0,
        seconds=count * size * each + steps + laying_out,
        block_saving=count * size * max(each - _stored_seconds(d), 0),
        rounds=_rounds(problem.n, screened),
    )


def _point_bytes(problem: Problem) -> int:
    return math.ceil(problem.geometry.point_bytes or 8 * problem.domain.d)


def pairwise_demand(problem: Problem, lazy: bool) -> Demand:
    """For the covering method with neighbour lists or masks."""
    geometry = pairwise_geometry(problem)
    count, size = _greedy_candidates(problem), len(problem.quadrature)
    if isinstance(geometry, RowMajor):
        return _masked_demand(problem, geometry, lazy)
    each, one_pass = _point_bytes(problem), count * size * (geometry.seconds + _LISTING)
    # The first pick takes a pass of its own, unless the block is kept.
    quick = geometry.seconds > neighbour_lists.KEEP_ALL_FROM
    first = 0 if quick else 1
    passes = 1.5 + first + math.log(problem.n) if lazy else problem.n
    steps = (len(problem.given) + 3 * problem.n) * size * (geometry.seconds_per_row(1) + 1e-8)
    working = neighbour_lists.PAIR_BYTES * min(max(BLOCK_PAIRS, count), count * size)
    return Demand(
        rows=size,
        row_bytes=each + 96,
        fixed_bytes=count * (each + 64) + working,
        block_row_bytes=neighbour_lists.row_bytes(count) if lazy else 0,
        seconds=passes * one_pass + steps,
        block_saving=(passes - _LISTED_PASSES - first) * one_pass,
        rounds=3 * problem.n,
        partial_block=True,
    )


def _masked_demand(problem: Problem, geometry: RowMajor, lazy: bool) -> Demand:
    count, size, d = len(problem.candidates), len(problem.quadrature), len(geometry.stretch)
    exact = (d + 40) * 8e-11
    pair = (0.53 + 0.5 * d / LANES) * 1e-9 if lazy else problem.n * exact
    # Each row is read, and then gathered as often as a pick may be near it.
    row = (1 + 0.09 * d + 0.017 * problem.n) * 1e-6 + len(problem.given) * exact
    candidate = d * (1.3e-7 + 1.5e-9 * problem.n)
    return Demand(
        rows=size,
        row_bytes=math.ceil(geometry.point_bytes or 0) + 12 * mask_layout(count, d)[0] + 64,
        fixed_bytes=count * (28 * d + 64) + 2**24,
        seconds=size * (count * pair + row) + count * candidate + 5e-4 * problem.n,
        rounds=_rounds(problem.n, lazy),
    )


def lazy_traversal_demand(problem: Problem) -> Demand:
    geometry = problem.geometry
    count, points = len(problem.candidates), len(problem.given) + problem.n
    rounds = problem.n if problem.quota is not None else min(problem.n, 30 + problem.n // 16)
    return Demand(
        rows=count,
        row_bytes=_point_bytes(problem) + 64,
        # Most candidates are soon too near the design to be kept up to date.
        seconds=count * rounds * (geometry.seconds_per_row(points // rounds) / 2 + 2e-8),
        rounds=rounds,
    )


def screened_passes(n: int) -> float:
    """One full pass, then about Q / k points at step k."""
    return 1.1 + 0.6 * math.log(n)


def tiled_traversal_demand(problem: Problem) -> Demand:
    count, d = len(problem.candidates), problem.metric.d
    points = len(problem.given) + problem.n
    # Far tiles are skipped, the more so the fewer the dimensions.
    visited = min(points, 2 ** min(d, 30) * (1 + math.log(points)) / 2)
    seconds = count * (visited * _exact_seconds(d) + (d + 6) * 5e-9)
    return Demand(
        rows=count,
        row_bytes=8 * (d + problem.domain.d) + 48,
        seconds=seconds,
        rounds=min(points, 200),
    )
