"""Names for the array types used throughout, and two quick reductions."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Words = NDArray[np.int32]
Bools = NDArray[np.bool_]


class Writable:
    """Copies its arrays when unpickled. Ray's are read-only, which to a kernel is another type."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(state))


def all_whole(values: Floats) -> bool:
    return bool(np.all((values == np.rint(values)) & (np.abs(values) <= 2**53)))


def extent(points: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each column."""
    # NumPy is slow over short rows, so join them in runs first.
    run, d = max(256 // max(points.shape[1], 1), 1), points.shape[1]
    if len(points) < 2 * run or run == 1 or not points.flags.c_contiguous:
        return points.min(axis=0), points.max(axis=0)
    runs, last = (
        points[: len(points) // run * run].reshape(len(points) // run, run, d),
        points[-run:],
    )
    lower, upper = np.minimum(runs.min(axis=0), last), np.maximum(runs.max(axis=0), last)
    return lower.min(axis=0), upper.max(axis=0)


def permutation(count: int, seed: int = 0) -> Ints:
    """From raw PCG64 output, which is the same in every version of NumPy."""
    return np.argsort(np.random.PCG64(seed).random_raw(count))
