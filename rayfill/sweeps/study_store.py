"""A study's results, written one run at a time.

Arrays are stored uncompressed, in small chunks of whole runs, so that saving a run replaces one
file per variable. `done` goes last.
"""

import struct
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr

from rayfill.io.store import Store, blank_value

_CHUNK_BYTES = 2**16
_ERROR_BYTES = 256  # a guess, to size the chunks of `error`


class Results:
    """A study's dataset, in memory and in its store if it has one."""

    def __init__(self, blank: xr.Dataset, store: Store | None) -> None:
        self._store, self._blank = store, blank
        self.arrays = {str(name): array.values for name, array in blank.data_vars.items()}
        runs = self.arrays["done"].ndim
        self._chunks = {name: _chunk_shape(array, runs) for name, array in self.arrays.items()}
        if store is None:
            return
        if store.saved is None:
            store.save(blank, {name: self._encoding(name) for name in self.arrays})
            return
        for name, array in self.arrays.items():
            array[...] = store.saved[name].values
        store.saved = None  # one copy in memory is enough

    def _encoding(self, name: str) -> dict[str, Any]:
        fill = blank_value(name, self.arrays[name].dtype)
        return {"chunks": self._chunks[name], "compressors": None, "fill_value": fill}

    def record(self, cell: tuple[int, ...], outcome: Mapping[str, np.ndarray] | str) -> None:
        """Keep a run's variables, or its error."""
        if isinstance(outcome, str):
            self._put(cell, {"error": outcome})
        else:
            self._put(cell, {**outcome, **({"error": ""} if self.arrays["error"][cell] else {})})
            self._put(cell, {"done": True})

    def _put(self, cell: tuple[int, ...], values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            self.arrays[name][cell] = value
        if self._store is not None:
            # Side by side, as each write mostly waits for the disk or the network.
            with ThreadPoolExecutor(len(values), thread_name_prefix="rayfill") as pool:
                list(pool.map(self._store.write, [self._file(name, cell) for name in values]))

    def _file(self, name: str, cell: tuple[int, ...]) -> dict[str, bytes]:
        """The key and contents of the chunk that holds a run."""
        array, shape = self.arrays[name], self._chunks[name]
        grid = [i // size for i, size in zip(cell, shape, strict=False)]
        spans: list[Any] = [slice(i * n, (i + 1) * n) for i, n in zip(grid, shape, strict=False)]
        part = array[(*spans, ...)]
        # Zarr stores the chunks at an edge whole.
        chunk = np.full(shape, blank_value(name, array.dtype), array.dtype.newbyteorder("<"))
        spans = [slice(length) for length in part.shape]
        chunk[(*spans, ...)] = part
        key = "/".join([name, "c", *map(str, grid), *["0"] * (array.ndim - len(grid))])
        return {key: b"".join(_utf8(chunk)) if chunk.dtype == object else chunk.tobytes()}

    def finish(self) -> xr.Dataset:
        complete = bool(self.arrays["done"].all())
        if self._store is not None and complete:
            self._store.mark_complete()
        return self._blank.assign_attrs(complete=complete)


def _chunk_shape(array: np.ndarray, run_dims: int) -> tuple[int, ...]:
    shape = list(array.shape[run_dims:])
    size = (_ERROR_BYTES if array.dtype == object else array.itemsize) * int(np.prod(shape))
    for length in reversed(array.shape[:run_dims]):
        shape.insert(0, min(length, max(1, _CHUNK_BYTES // size)))
        size *= shape[0]
    return tuple(shape)


def _utf8(texts: np.ndarray) -> Iterator[bytes]:
    """Zarr's vlen-utf8: the count, then each text after its length."""
    yield struct.pack("<I", texts.size)
    for text in texts.flat:
        data = text.encode()
        yield struct.pack("<I", len(data)) + data
