"""Files of floats that any node can read a block of rows at a time: npy, Zarr and Parquet."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rayfill.arrays import Ints
from rayfill.errors import InputError
from rayfill.readers.input_file import optional

_BLOCK_BYTES = 2**22
_cursor = threading.local()  # Parquet can only be decoded onwards from the start of a row group


def located(path: str | os.PathLike[str]) -> str:
    """A name that means the same in any folder."""
    name = os.fspath(path)
    return name if "://" in name else str(Path(name).expanduser().absolute())


@contextmanager
def file_system(name: str) -> Iterator[tuple[Any, str]]:
    """With the path in it. Any error but a missing or forbidden file becomes one of input."""
    import fsspec

    try:
        yield fsspec.url_to_fs(name) if "://" in name else (fsspec.filesystem("file"), name)
    except (InputError, FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:  # a damaged file, or a file system's own error
        raise InputError(f"Cannot read {name}: {type(error).__name__}: {error}") from None


def held_type(dtype: Any) -> Any:
    """The type that loses no digit of these floats; None for anything else."""
    return (
        {2: np.float32, 4: np.float32, 8: np.float64}.get(dtype.itemsize)
        if dtype.kind == "f"
        else None
    )


def _edges(rows: int, row_bytes: int, unit: int = 1) -> Ints:
    step = unit * max(_BLOCK_BYTES // max(row_bytes * unit, 1), 1)
    return np.append(np.arange(0, rows, step), rows)


class NpyFile:
    dtype: Any
    d: int

    def __init__(self, name: str) -> None:
        self.name = name
        with file_system(name) as (system, path), system.open(path, "rb") as file:
            major, _ = np.lib.format.read_magic(file)
            header = (
                np.lib.format.read_array_header_1_0
                if major == 1
                else np.lib.format.read_array_header_2_0
            )
            self.shape, self._by_column, self._stored = header(file)
            self._offset, size = file.tell(), system.size(path)
        if (
            self._stored.hasobject
            or size < self._offset + math.prod(self.shape) * self._stored.itemsize
        ):
            raise InputError(
                f"{name} is cut short, or holds pickled objects, which are never loaded."
            )
        is_matrix = len(self.shape) == 2 and not self._by_column
        self.dtype, self.d = (held_type(self._stored), self.shape[1]) if is_matrix else (None, 0)
        self.edges = _edges(self.shape[0] if is_matrix else 0, self.d * self._stored.itemsize)

    def _values(self, start: int, stop: int) -> np.ndarray:
        start, stop = (self._offset + self._stored.itemsize * int(at) for at in (start, stop))
        with file_system(self.name) as (system, path):
            data = system.cat_file(path, start=start, end=stop)
        if len(data) > stop - start:  # a web server that ignores ranges
            if (start, stop) != (
                self._offset,
                self._offset + math.prod(self.shape) * self._stored.itemsize,
            ):
                raise InputError(
                    f"The server of {self.name} serves no ranges of bytes; download the file."
                )
            data = data[start:stop]
        return np.frombuffer(data, self._stored, len(data) // self._stored.itemsize)

    def read(self, block: int) -> np.ndarray:
        values = self._values(*self.edges[block : block + 2] * self.d)
        return values[: len(values) // self.d * self.d].reshape(-1, self.d)

    def whole(self) -> np.ndarray:
        values = self._values(0, math.prod(self.shape))
        return values.reshape(self.shape, order="F" if self._by_column else "C")


class ZarrArray:
    dtype: Any
    d: int

    def __init__(self, name: str) -> None:
        self.name, array = name, self._opened(name)
        self.shape = array.shape
        self.dtype, self.d = (
            (held_type(array.dtype), array.shape[1]) if array.ndim == 2 else (None, 0)
        )
        self.edges = (
            _edges(array.shape[0], self.d * 4, array.chunks[0]) if self.d else np.zeros(1, np.int64)
        )

    @staticmethod
    def _opened(name: str) -> Any:
        import zarr

        with file_system(name):
            found = zarr.open(name, mode="r")
        if isinstance(found, zarr.Group):
            names = ", ".join(sorted(found.array_keys()))
            raise InputError(
                f"{name} is a Zarr group; give the path of one array in it ({names:.200})."
            )
        return found

    def read(self, block: int) -> np.ndarray:
        with file_system(self.name):
            return np.asarray(self._opened(self.name)[self.edges[block] : self.edges[block + 1]])

    def whole(self) -> np.ndarray:
        with file_system(self.name):
            return np.asarray(self._opened(self.name)[...])


@dataclass(frozen=True)
class _Place:
    file: str
    group: int
    batch: int


class ParquetFiles:
    """One table, in the order of the `files`. After `choose`, a column of vectors is its matrix."""

    column, d, dtype = "", 0, None

    def __init__(self, name: str, files: list[str]) -> None:
        self.name, self._groups = name, list[tuple[str, int, int]]()
        for file in files:
            with self._opened(file) as opened:
                if file == files[0]:
                    self.schema = opened.schema_arrow
                if not opened.schema_arrow.equals(self.schema):
                    raise InputError(f"{file} has other columns or types than {files[0]}.")
                sizes = (
                    opened.metadata.row_group(i).num_rows for i in range(opened.num_row_groups)
                )
                self._groups += [(file, group, rows) for group, rows in enumerate(sizes) if rows]
        self.count = sum(rows for _, _, rows in self._groups)

    @contextmanager
    def _opened(self, file: str) -> Iterator[Any]:
        parquet = optional("pyarrow.parquet", "pyarrow", "parquet", file)
        with file_system(file) as (system, path), system.open(path, "rb") as opened:
            yield parquet.ParquetFile(opened, buffer_size=2**20, pre_buffer=False)

    def vector_columns(self) -> list[str]:
        import pyarrow as pa

        inner = {field.name: getattr(field.type, "value_type", pa.null()) for field in self.schema}
        lists = {field.name for field in self.schema if pa.types.is_nested(field.type)}
        return [
            name for name, kind in inner.items() if name in lists and pa.types.is_floating(kind)
        ]

    def choose(self, column: str) -> None:
        self.column, self._step = column, 1
        first = next(self._batches(_Place(*self._groups[0][:2], 0), [column]))
        self.d = len(first.column(0)[0].as_py() or ())
        self.dtype = held_type(
            np.dtype(self.schema.field(column).type.value_type.to_pandas_dtype())
        )
        self._step = max(_BLOCK_BYTES // max(4 * self.d, 1), 1)
        self._places, sizes = list[_Place](), [0]
        for file, group, rows in self._groups:
            sizes += np.diff(_edges(rows, 4 * self.d)).tolist()
            self._places += [_Place(file, group, batch) for batch in range(-(-rows // self._step))]
        self.edges, self._key = np.cumsum(sizes), os.urandom(8)

    def _batches(self, place: _Place, columns: list[str] | None) -> Iterator[Any]:
        with self._opened(place.file) as opened:
            yield from opened.iter_batches(self._step, [place.group], columns, use_threads=False)

    def _batch(self, block: int, columns: list[str] | None) -> Any:
        place = self._places[block]
        key = self._key, place.file, place.group, columns
        own, passed, batches = getattr(_cursor, "state", (None, 0, iter(())))
        if own != key or passed > place.batch:
            passed, batches = 0, self._batches(place, columns)
        _cursor.state = None, 0, None
        for _ in range(passed, place.batch + 1):
            batch = next(batches, None)
        if block + 1 < len(self._places) and self._places[block + 1].batch:
            _cursor.state = key, place.batch + 1, batches
        if batch is None:
            raise InputError(f"{place.file} has changed since it was first read.")
        return batch

    def read(self, block: int) -> np.ndarray:
        """All NaN if a vector is missing or has another length."""
        import pyarrow.compute as pc

        vectors = self._batch(block, [self.column]).column(0)
        if not (pc.list_value_length(vectors).to_numpy(zero_copy_only=False) == self.d).all():
            return np.full((len(vectors), self.d), np.nan)
        return np.asarray(vectors.flatten().to_numpy(zero_copy_only=False)).reshape(-1, self.d)

    def whole_rows(self, rows: Ints) -> Any:
        """An Arrow table of these rows, with all their columns."""
        import pyarrow as pa

        distinct, inverse = np.unique(rows, return_inverse=True)
        blocks = self.edges.searchsorted(distinct, "right") - 1
        parts = [
            self._batch(block, None).take(distinct[blocks == block] - self.edges[block])
            for block in np.unique(blocks).tolist()
        ]
        return pa.Table.from_batches(parts, self.schema).take(inverse)

    def whole(self) -> Any:
        import pyarrow as pa

        tables = [self.schema.empty_table()]
        for file in dict.fromkeys(file for file, _, _ in self._groups):
            with self._opened(file) as opened:
                tables.append(opened.read())
        return pa.concat_tables(tables)
