"""Writes a dataset to a folder as Zarr, so that a crash or a second writer does no harm.

The root `zarr.json` holds the attributes and the consolidated metadata. Every file is replaced
atomically and the root goes last, so a reader sees the previous save or the next, never a mix.
Object stores have no locks, so a writer that finds the root changed stops.
"""

import json
import math
import re
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import xarray as xr

from rayfill.io.folder import Folder
from rayfill.silence import ignored_warnings

ROOT = "zarr.json"
WRITER = "writer"  # an attribute that makes the root of each writer differ
_CHUNK_ROWS = 4096
_CHUNK_VALUES = 2**21  # a chunk is padded to its full size, however few rows there are
_THREADS = 16  # each mostly waits for the disk or the network
_CHUNK = re.compile(r"([^/]+)/c(?:([./])\d+)*")  # its array, and what separates its indices

T = TypeVar("T")


def for_each_file(action: Callable[[str], T], keys: Collection[str]) -> list[T]:
    if len(keys) <= 1:
        return list(map(action, keys))
    with ThreadPoolExecutor(_THREADS, thread_name_prefix="rayfill") as pool:
        return list(pool.map(action, keys))


class ZarrWriter:
    """May write for as long as the root is the one that it last saw."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._root = folder.read(ROOT)

    @property
    def attrs(self) -> dict[str, Any]:
        return dict(self._metadata().get("attributes", {}))

    @property
    def arrays(self) -> dict[str, Any]:
        """The metadata of each array, by its name."""
        return _arrays(self._metadata())

    @property
    def separator(self) -> str:
        """What comes between the indices in the keys of a study's chunks."""
        return _separator(self.arrays["done"])

    def set_attrs(self, attrs: Mapping[str, Any]) -> None:
        self._write_root(_encoded(self._metadata() | {"attributes": dict(attrs)}))

    def take_over(self, attrs: Mapping[str, Any]) -> None:
        """Set the attributes, and make any other writer stop at its next write."""
        self.set_attrs(with_writer(attrs))

    def save(self, result: xr.Dataset, encoding: Mapping[str, Any] | None = None) -> None:
        """Write a result that keeps all that was saved before and may add to it."""
        files = _serialise(result, self._stable_chunks(result) | dict(encoding or {}))
        root = files.pop(ROOT)
        self.write(files)
        self._write_root(root)

    def _stable_chunks(self, result: xr.Dataset) -> dict[str, Any]:
        """An array keeps its chunk shape, so that the old root can read the new chunks."""
        encoding, arrays = {}, self.arrays
        for name, variable in result.variables.items():
            width = math.prod(max(n, 1) for d, n in variable.sizes.items() if d != "n")
            rows = min(_CHUNK_ROWS, max(_CHUNK_VALUES // width, 1))
            chunks = [rows if d == "n" else max(n, 1) for d, n in variable.sizes.items()]
            if name in arrays:
                chunks = arrays[str(name)]["chunk_grid"]["configuration"]["chunk_shape"]
            if chunks:  # an empty chunk must replace the file of an earlier save
                encoding[str(name)] = {"chunks": chunks, "write_empty_chunks": True}
        return encoding

    def replace(self, result: xr.Dataset, encoding: Mapping[str, Any]) -> None:
        """Write a study of another shape. Until its root is in place, the old one stays whole.

        Zarr can name a chunk c/0/1 or c.0.1. The new chunks take the form that the old do not.
        """
        separator = "." if self.separator == "/" and result["done"].ndim else "/"
        files = _serialise(result, encoding)
        root = json.loads(files.pop(ROOT))
        for array in _arrays(root).values():
            array["chunk_key_encoding"]["configuration"]["separator"] = separator
        root["attributes"] = with_writer(root["attributes"])
        self._remove_unused(_arrays(root))
        chunks = {}
        for key, data in files.items():
            if _CHUNK.fullmatch(key):
                name, chunk = key.split("/", 1)
                chunks[f"{name}/{chunk.replace('/', separator)}"] = data
        self.write(chunks)
        self._write_root(_encoded(root))
        self.finish_replace()

    def finish_replace(self) -> None:
        """Finish a `replace`: bring each array's own metadata in line, and drop the old chunks."""
        self.write({f"{name}/{ROOT}": _encoded(array) for name, array in self.arrays.items()})
        self._remove_unused(self.arrays)

    def _remove_unused(self, names: Iterable[str]) -> None:
        """Remove the chunks of these arrays that the root does not refer to."""
        arrays, names, unused = self.arrays, set(names), []
        for key in self.folder.files():
            if (chunk := _CHUNK.fullmatch(key)) and chunk[1] in names:
                array = arrays.get(chunk[1])
                if array is None or chunk[2] != (_separator(array) if array["shape"] else None):
                    unused.append(key)
        self.remove(unused)

    def write(self, files: Mapping[str, bytes]) -> None:
        """Replace files, in any order."""
        self._check_sole_writer()
        for_each_file(lambda key: self.folder.write(key, files[key]), files)

    def remove(self, keys: Collection[str]) -> None:
        if keys:
            self._check_sole_writer()
            for_each_file(self.folder.remove, keys)

    def is_current(self) -> bool:
        return self.folder.read(ROOT) == self._root

    def _check_sole_writer(self) -> None:
        if not self.is_current():
            raise self.folder.write_conflict()

    def _metadata(self) -> dict[str, Any]:
        return dict(json.loads(self._root or b"{}"))

    def _write_root(self, data: bytes) -> None:
        self.write({ROOT: data})
        self._root = data


def with_writer(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of an unfinished result, which no other writer would write."""
    return {**attrs, "complete": False, WRITER: uuid.uuid4().hex}


def _arrays(root: dict[str, Any]) -> dict[str, Any]:
    members = (root.get("consolidated_metadata") or {}).get("metadata", {})
    return {name: member for name, member in members.items() if member["node_type"] == "array"}


def _separator(array: dict[str, Any]) -> str:
    return str(array["chunk_key_encoding"]["configuration"]["separator"])


def _encoded(metadata: dict[str, Any]) -> bytes:
    return json.dumps(metadata, indent=2).encode()


def _serialise(result: xr.Dataset, encoding: Mapping[str, Any]) -> dict[str, bytes]:
    """The files of a result's Zarr store."""
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    with ignored_warnings("Consolidated metadata"):
        result.drop_encoding().to_zarr(
            MemoryStore(files), zarr_format=3, consolidated=True, encoding=encoding
        )
    return {key: data.to_bytes() for key, data in files.items()}
