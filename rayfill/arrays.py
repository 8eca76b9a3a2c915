"""Names for the array types used throughout."""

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
