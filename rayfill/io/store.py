"""Results in Zarr.

The root `zarr.json` holds the attributes and the consolidated metadata. Every file is replaced
atomically and the root goes last, so a reader sees the previous save or the next, never a mix.
"""

import json
import re
import uuid
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import xarray as xr

from rayfill.errors import InputError, printable
from rayfill.io.folder import Folder, Location, folder_at
from rayfill.io.intact import intact
from rayfill.io.stored_settings import Stored, differences
from rayfill.version import __version__

FORMAT = 2
_ROOT = "zarr.json"
_CHUNK_ROWS = 4096
_WRITERS = 16  # threads; each write mostly waits for the disk or the network
_CHUNK = re.compile(r"([^/]+)/c(?:([./])\d+)*")  # its array, and what separates its indices


def result_attrs(kind: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that every result has. `settings` is all that decides its values."""
    return {
        "format_version": FORMAT,
        "rayfill_version": __version__,
        "kind": kind,
        "complete": True,
        # As text: attributes cannot hold the infinities that a setting can.
        "settings": json.dumps(settings),
    }


def load(store: Location) -> xr.Dataset:
    """Read a stored design, quality report or study into memory.

    An unfinished one loads with a warning, and has ``attrs["complete"] == False``.

    Examples
    --------
    >>> import rayfill as rf
    >>> _ = rf.design(rf.Cube(2), 5, store="five.zarr")
    >>> rf.load("five.zarr").sizes["n"]
    5
    """
    folder = folder_at(store)
    root = folder.read(_ROOT)
    if root is None and not folder.exists():
        raise FileNotFoundError(f"{folder} does not exist.")
    if (attrs := _attrs(folder, root)) is None:
        raise InputError(f"{folder} is not a rayfill store.")
    result = _dataset(folder)
    if attrs["kind"] == "study" and not result.attrs["complete"]:
        # If the study grew meanwhile, the files that were being read are gone.
        now = _attrs(folder, folder.read(_ROOT)) or attrs
        if now["settings"] != result.attrs["settings"]:
            return load(store)
    if not result.attrs["complete"]:
        warnings.warn(
            printable(f"{folder} holds an unfinished {attrs['kind']}")
            + "; repeat the call that made it to finish it.",
            stacklevel=2,
        )
    return result


def _dataset(folder: Folder) -> xr.Dataset:
    result = folder.dataset()
    result.attrs.pop("writer", None)
    return intact(result)


class Store:
    """A store that this process has the right to write to. See `open_store`."""

    def __init__(self, folder: Folder, kind: str, settings: Mapping[str, Any]) -> None:
        self._folder = folder
        self._root = folder.read(_ROOT)
        self._written: dict[str, int] = {}
        self.saved: xr.Dataset | None = None  # what an earlier run left, finished or not
        holds_run = _holds_run(folder, kind, settings)
        folder.note_versions()
        if holds_run:
            saved = _dataset(folder)
            self.saved = saved if saved.data_vars else None
        else:  # claim the folder, so that a rerun knows it whatever happens next
            attrs = result_attrs(kind, settings) | {"complete": False, "writer": uuid.uuid4().hex}
            self.save(xr.Dataset(attrs=attrs))

    def save(self, result: xr.Dataset, encoding: Mapping[str, Any] | None = None) -> None:
        """Write a result that keeps all that was saved before and may add to it."""
        files = _serialise(result, encoding or {})
        root = files.pop(_ROOT)
        self.write({key: data for key, data in files.items() if self._is_new(key, data)})
        self._write_root(root)

    def replace(self, result: xr.Dataset, encoding: Mapping[str, Any]) -> None:
        """Write a result of another shape. Until its root is in place, the old one stays whole.

        Zarr can name a chunk c/0/1 or c.0.1. The new chunks take the form that the old do not.
        """
        separator = "." if self.separator == "/" and result["done"].ndim else "/"
        files = _serialise(result, encoding)
        root = json.loads(files.pop(_ROOT))
        for array in _arrays(root).values():
            array["chunk_key_encoding"]["configuration"]["separator"] = separator
        root["attributes"]["writer"] = uuid.uuid4().hex
        self._remove_unused(set(_arrays(root)))
        chunks = {}
        for key, data in files.items():
            if _CHUNK.fullmatch(key):
                name, chunk = key.split("/", 1)
                chunks[f"{name}/{chunk.replace('/', separator)}"] = data
        self.write(chunks)
        self._write_root(_encoded(root))
        self.tidy()

    def tidy(self) -> None:
        """Finish a `replace`: bring each array's own metadata in line, and drop the old chunks."""
        arrays = _arrays(self._metadata())
        self.write({f"{name}/{_ROOT}": _encoded(array) for name, array in arrays.items()})
        self._remove_unused(set(arrays))

    def _remove_unused(self, names: set[str]) -> None:
        """Remove the chunks of these arrays that the root does not refer to."""
        arrays, unused = _arrays(self._metadata()), []
        for key in self._folder.files():
            if (chunk := _CHUNK.fullmatch(key)) and chunk[1] in names:
                array = arrays.get(chunk[1])
                if array is None or chunk[2] != (_separator(array) if array["shape"] else None):
                    unused.append(key)
        self.remove(unused)

    def remove(self, keys: list[str]) -> None:
        self._check_alone()
        with ThreadPoolExecutor(_WRITERS, thread_name_prefix="rayfill") as pool:
            list(pool.map(self._folder.remove, keys))

    def keys(self, prefix: str) -> list[str]:
        """Of the files beside the root whose names begin so."""
        return [name for name in self._folder.names() if name.startswith(prefix)]

    def read(self, key: str) -> bytes | None:
        return self._folder.read(key)

    @property
    def separator(self) -> str:
        """What comes between the indices in the keys of a study's chunks."""
        return _separator(_arrays(self._metadata())["done"])

    def holds(self, name: str) -> bool:
        return name in _arrays(self._metadata())

    def take_over(self) -> None:
        """Make any other writer stop at its next write, and read what it has left."""
        root = self._metadata()
        root["attributes"]["writer"] = uuid.uuid4().hex
        self._write_root(_encoded(root))
        self._folder.note_versions()
        if self.saved is not None:
            self.saved = _dataset(self._folder)

    def mark_complete(self) -> None:
        """End a result that was filled in through `write`."""
        root = self._metadata()
        if root["attributes"].pop("writer", None) or not root["attributes"]["complete"]:
            root["attributes"]["complete"] = True
            self._write_root(_encoded(root))

    def write(self, files: Mapping[str, bytes]) -> None:
        """Replace files, in any order."""
        self._check_alone()
        with ThreadPoolExecutor(_WRITERS, thread_name_prefix="rayfill") as pool:
            list(pool.map(self._folder.write, files, files.values()))
        self._written |= {key: hash(data) for key, data in files.items()}

    def _check_alone(self) -> None:
        # Object stores have no locks, so the writer that finds the root changed gives way.
        if self._folder.read(_ROOT) != self._root:
            raise self._folder.overtaken()

    def _metadata(self) -> dict[str, Any]:
        return dict(json.loads(self._root or b""))

    def _write_root(self, data: bytes) -> None:
        self.write({_ROOT: data})
        self._root = data

    def _is_new(self, key: str, data: bytes) -> bool:
        return self._written.get(key) != hash(data)


def _arrays(root: dict[str, Any]) -> dict[str, Any]:
    members = root["consolidated_metadata"]["metadata"]
    return {name: member for name, member in members.items() if member["node_type"] == "array"}


def _separator(array: dict[str, Any]) -> str:
    return str(array["chunk_key_encoding"]["configuration"]["separator"])


def _encoded(metadata: dict[str, Any]) -> bytes:
    return json.dumps(metadata, indent=2).encode()


@contextmanager
def open_store(location: Location, kind: str, settings: Mapping[str, Any]) -> Iterator[Store]:
    """Open a new store, or one that holds this same run. Anything else is refused."""
    folder = folder_at(location)
    with folder.locked():
        yield Store(folder, kind, settings)


def check_store(location: Location, kind: str, settings: Mapping[str, Any]) -> None:
    """Refuse what `open_store` would, without writing."""
    _holds_run(folder_at(location), kind, settings)


def read_stored(location: Location | None, kind: str) -> Stored:
    """The settings of the run of this kind in a store, if any. Anything else is refused."""
    attrs = None if location is None else _run_attrs(folder_at(location), kind)
    if attrs is None:
        return Stored()
    settings = json.loads(attrs["settings"])
    if attrs["format_version"] == 1:
        return Stored(settings, "auto")
    return Stored(settings, settings.get("default spread", 1.0))


def refusal(store: object, changes: list[str]) -> InputError:
    return InputError(
        f"{store} holds a run with different settings: {'; '.join(changes[:4])}. "
        "It was left as it is. Repeat its settings or choose another name."
    )


def _holds_run(folder: Folder, kind: str, settings: Mapping[str, Any]) -> bool:
    """True if the folder holds this run, and False if nothing. Anything else is refused."""
    if (attrs := _run_attrs(folder, kind)) is None:
        return False
    if changes := list(differences(json.loads(attrs["settings"]), settings)):
        raise refusal(folder, changes)
    return True


def _run_attrs(folder: Folder, kind: str) -> dict[str, Any] | None:
    attrs, names = _attrs(folder, folder.read(_ROOT)), folder.names()
    if attrs is None and names:
        raise InputError(
            f"{folder} exists and is not a rayfill store; it was left as it is. "
            "Choose another name."
        )
    if attrs is None or (names == [_ROOT] and not attrs["complete"]):
        return None
    if attrs["kind"] != kind:
        raise refusal(folder, [f"it is a {attrs['kind']}, not a {kind}"])
    return attrs


def _attrs(folder: Folder, root: bytes | None) -> dict[str, Any] | None:
    """The attributes of a rayfill store; None for anything else."""
    try:
        attrs = json.loads(root or b"")["attributes"]
        version, _ = attrs["format_version"], attrs["rayfill_version"]
    except (ValueError, KeyError, TypeError):
        return None
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{folder} has format version {version}, but this rayfill reads up to version "
            f"{FORMAT}; upgrade rayfill."
        )
    try:
        whole = {"kind", "complete"} <= attrs.keys() and isinstance(
            json.loads(attrs["settings"]), dict
        )
    except (ValueError, KeyError, TypeError):
        whole = False
    if not whole:
        raise InputError(
            f"{folder} is damaged: its attributes 'kind', 'complete' and 'settings' are not as "
            "rayfill wrote them. It was left as it is."
        )
    return dict(attrs)


def _serialise(result: xr.Dataset, chosen: Mapping[str, Any]) -> dict[str, bytes]:
    """The files of a result's Zarr store."""
    from zarr.storage import MemoryStore

    result = result.drop_encoding()
    # Chunks do not depend on the length along n, so a longer save only appends.
    encoding = {
        name: {"chunks": [_CHUNK_ROWS if dim == "n" else max(size, 1) for dim, size in sizes]}
        for name, variable in result.variables.items()
        if (sizes := variable.sizes.items())
    } | dict(chosen)
    files: dict[str, Any] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Consolidated metadata")
        result.to_zarr(MemoryStore(files), zarr_format=3, consolidated=True, encoding=encoding)
    return {key: data.to_bytes() for key, data in files.items()}
