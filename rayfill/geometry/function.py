"""A distance that the user gives as a function."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from rayfill import checks
from rayfill.arrays import Floats
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.matrices import MatrixGeometry, RowMatrix
from rayfill.geometry.point_set import fingerprint

_PROBES = 48  # rows on which a function is tried
_ROUNDING = 1e-6  # a function may fall below 0 by this share of its largest distance
_VALUES = 2**22  # in one block that a function is given


class Function(MatrixGeometry):
    """A user's distance function. It is checked on some of the rows `cells`."""

    name = "user's own"
    triangle_constant = math.nan

    def __init__(self, function: Callable[[Floats, Floats], Any], cells: RowMatrix) -> None:
        self._function, self._size = function, 0.0
        probes = cells[np.linspace(0, len(cells) - 1, min(_PROBES, len(cells))).astype(np.int64)]
        distances = self.between(probes, probes)
        if (to_itself := distances.diagonal().max()) > max(1e-3 * distances.max(), _ROUNDING):
            raise InputError(
                f"The distance function gives {to_itself:g} between a row and itself, "
                "but that must be 0; if it is a similarity, subtract it from its largest value."
            )
        # This identity must change with the function, but not with a processor's rounding.
        self.identity = fingerprint(np.rint(distances * (1e4 / float(distances.max() or 1.0))))[
            "sha256"
        ]
        self.identity += f" {distances.max():.5g}"
        started = time.perf_counter()
        self.between(probes, probes)
        self.seconds = 4e-9 + (time.perf_counter() - started) / distances.size
        self._size = float(distances.max())
        farthest = int(self.between(cells, probes[:1]).argmax())
        eccentricity = float(self.between(cells, cells[farthest : farthest + 1]).max())
        # A metric's diameter is at most twice any row's eccentricity. A squared metric's is at most
        # four times.
        self.diameter = 4 * max(eccentricity, self._size)

    def prepare_rows(self, cells: RowMatrix) -> RowMatrix:
        return cells

    def between(self, a: RowMatrix, b: RowMatrix) -> Floats:
        distances, step = np.empty((len(a), len(b))), max(_VALUES // a.d, 1)
        for i in range(0, len(a), step):
            for j in range(0, len(b), step):
                block = self._checked(a[i : i + step].dense(), b[j : j + step].dense())
                np.maximum(block, 0, out=distances[i : i + step, j : j + step])
        return distances

    def _checked(self, a: Floats, b: Floats) -> Floats:
        result = self._function(a.copy(), b.copy())  # it may write to them
        if sparse.issparse(result) or np.shape(result) != (len(a), len(b)):
            raise InputTypeError(
                f"The distance function gave a {type(result).__name__} of shape {np.shape(result)} "
                f"for blocks of {len(a)} and {len(b)} rows, but like scipy.spatial.distance.cdist "
                f"it must give an array of shape {len(a), len(b)}."
            )
        block = checks.floats("The distance function's result", result)
        least, most = block.min(), block.max()
        if not (most < 1e300 and least >= -_ROUNDING * max(most, self._size or 1.0)):
            i, j = np.unravel_index(block.argmin() if most < 1e300 else block.argmax(), block.shape)
            raise InputError(
                f"The distance function gave {block[i, j]:g} between the rows "
                f"{a[i].tolist()!s:.100} and {b[j].tolist()!s:.100}, but a distance must be finite "
                "and not negative."
            )
        return block
