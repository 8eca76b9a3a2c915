"""A study's results, written one run at a time.

Arrays are stored uncompressed, in small chunks of whole runs, so that saving a run replaces one
file per variable. `done` goes last. The shape is known from the start, so this costs the same for
every run, and a study needs no log.
"""

import struct
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from rayfill.io.integrity import CHECKSUM, FLAGS, blank_value, checksums
from rayfill.io.store import Store, read_dataset
from rayfill.io.zarr_writer import WRITER, ZarrWriter

_CHUNK_BYTES = 2**16
_ERROR_BYTES = 256  # a guess, to size the chunks of `error`

Places = Mapping[str, list[int]]  # along each dimension, where the stored runs belong


class Results:
    """A study's dataset, in memory and in its store if it has one."""

    def __init__(self, blank: xr.Dataset, store: Store, places: Places) -> None:
        self._writer, self._dataset = store.writer, blank
        self.arrays = {str(name): array.values for name, array in blank.data_vars.items()}
        self._values = [name for name in self.arrays if name not in FLAGS]
        runs = self.arrays["done"].shape
        self.arrays[CHECKSUM] = np.zeros(runs, dtype=np.int64)
        self._chunks = {name: _chunk_shape(array, len(runs)) for name, array in self.arrays.items()}
        if store.writer is not None:
            saved, store.saved = store.saved, None  # one copy in memory is enough
            self._open(store.writer, saved, places)
            self._separator = store.writer.separator

    def _open(self, writer: ZarrWriter, saved: xr.Dataset | None, places: Places) -> None:
        if saved is None:
            writer.save(*self._to_store())
            writer.take_over(self._dataset.attrs)
            return
        same = _grid(saved) == _grid(self._dataset)
        if same and saved.attrs["complete"]:
            self._copy(saved, places)
            return
        same = same and writer.arrays.keys() >= self.arrays.keys()
        writer.take_over(self._dataset.attrs if same else writer.attrs)
        del saved  # another writer may have added runs since
        writer.folder.track_versions()
        self._copy(read_dataset(writer.folder), places)
        if same:
            writer.finish_replace()
        else:
            writer.replace(*self._to_store())

    def _copy(self, saved: xr.Dataset, places: Places) -> None:
        """Put the stored runs in their places, in a study that may have grown."""
        at = dict(places)
        for dim in map(str, saved.sizes.keys() - at.keys()):
            at[dim] = self._dataset.indexes[dim].get_indexer(saved[dim].values).tolist()
        for name, array in self._dataset.data_vars.items():
            if name in saved:
                added = [dim for dim in array.dims if dim not in saved[name].dims]
                old = saved[name].expand_dims(added).transpose(*array.dims)
                self.arrays[str(name)][np.ix_(*(at[str(dim)] for dim in array.dims))] = old.values
        values = (self.arrays[name] for name in self._values)
        self.arrays[CHECKSUM][...] = checksums(values, self.arrays["done"].shape)

    def _to_store(self) -> tuple[xr.Dataset, dict[str, Any]]:
        """The dataset with its checksums, and its encoding."""
        sums = self._dataset["done"].dims, self.arrays[CHECKSUM], {"of": self._values}
        encoding = {
            name: {
                "chunks": self._chunks[name],
                "compressors": None,
                "fill_value": blank_value(name, array.dtype),
            }
            for name, array in self.arrays.items()
        }
        return self._dataset.assign({CHECKSUM: sums}), encoding

    def values(self, cell: tuple[int, ...]) -> dict[str, np.ndarray]:
        return {name: self.arrays[name][cell] for name in self._values}

    def record(self, cell: tuple[int, ...], outcome: Mapping[str, np.ndarray] | str) -> None:
        """Keep a run's variables, or its error."""
        if isinstance(outcome, str):
            self._put(cell, {"error": outcome})
            return
        # Those that it lacks too: the store may hold anything for a run that was not whole.
        values: dict[str, Any] = self.values(cell) | dict(outcome)
        values[CHECKSUM] = checksums(list(values.values()), ())
        if self.arrays["error"][cell]:
            values["error"] = ""
        self._put(cell, values)
        self._put(cell, {"done": True})

    def _put(self, cell: tuple[int, ...], values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            self.arrays[name][cell] = value
        if self._writer is not None:
            self._writer.write(dict(self._file(name, cell) for name in values))

    def _file(self, name: str, cell: tuple[int, ...]) -> tuple[str, bytes]:
        """The key and contents of the chunk that holds a run."""
        array, shape = self.arrays[name], self._chunks[name]
        grid = [i // size for i, size in zip(cell, shape, strict=False)]
        spans: list[Any] = [slice(i * n, (i + 1) * n) for i, n in zip(grid, shape, strict=False)]
        part = array[(*spans, ...)]
        # Zarr stores the chunks at an edge whole.
        chunk = np.full(shape, blank_value(name, array.dtype), array.dtype.newbyteorder("<"))
        spans = [slice(length) for length in part.shape]
        chunk[(*spans, ...)] = part
        key = self._separator.join(
            [f"{name}/c", *map(str, grid), *["0"] * (array.ndim - len(grid))]
        )
        return key, b"".join(_utf8(chunk)) if chunk.dtype == object else chunk.tobytes()

    def finish(self) -> xr.Dataset:
        complete = bool(self.arrays["done"].all())
        result = self._dataset.assign_attrs(complete=complete)
        if self._writer is not None and complete and WRITER in self._writer.attrs:
            self._writer.set_attrs(result.attrs)
        return result


def _grid(study: xr.Dataset) -> list[tuple[Any, list[Any]]]:
    return [(dim, study[dim].values.tolist()) for dim in study["done"].dims]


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
