"""Results in Zarr.

The root `zarr.json` holds the attributes and the consolidated metadata. Every file is replaced
atomically and the root goes last, so a reader sees the previous save or the next, never a mix.
"""

import json
import os
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rayfill.errors import InputError, InputTypeError
from rayfill.io.stored_settings import Stored, differences
from rayfill.version import __version__

FORMAT = 2
_ROOT = "zarr.json"
_PARTIAL = ".partial"
_CHUNK_ROWS = 4096

Location = str | os.PathLike[str]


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


def blank_value(name: str, dtype: np.dtype) -> Any:
    """What a study holds where a run has no value."""
    return {"f": np.nan, "b": False, "O": ""}.get(dtype.kind, -1 if name == "index" else 0)


def load(store: Location) -> xr.Dataset:
    """Read a stored design, quality report or study into memory.

    An unfinished one loads with a warning, and has ``attrs["complete"] == False``.
    """
    folder = _Folder(store)
    root = folder.read(_ROOT)
    if root is None and not folder.exists():
        raise FileNotFoundError(f"{folder} does not exist.")
    attrs = _attrs(folder, root)
    if attrs is None:
        raise InputError(f"{folder} is not a rayfill store.")
    if not attrs["complete"]:
        warnings.warn(
            f"{folder} holds an unfinished {attrs['kind']}; repeat the call that made it to "
            "finish it.",
            stacklevel=2,
        )
    return folder.dataset()


class Store:
    """A store that this process has the right to write to. See `open_store`."""

    def __init__(self, folder: "_Folder", kind: str, settings: Mapping[str, Any]) -> None:
        self._folder = folder
        self._attrs: dict[str, Any] = result_attrs(kind, settings) | {"complete": False}
        self._root = folder.read(_ROOT)
        self._written: dict[str, int] = {}
        self.saved: xr.Dataset | None = None  # what an earlier run left, finished or not
        if _holds_run(folder, kind, settings):
            saved = folder.dataset()
            self.saved = saved if saved.data_vars else None
        else:  # claim the folder, so that a rerun knows it whatever happens next
            self.save(xr.Dataset(attrs=self._attrs))

    def save(self, result: xr.Dataset, encoding: Mapping[str, Any] | None = None) -> None:
        """Write a result that keeps all that was saved before and may add to it."""
        files = _serialise(result, encoding or {})
        root = files.pop(_ROOT)
        self.write({key: data for key, data in files.items() if self._is_new(key, data)})
        self.write({_ROOT: root})
        self._root = root

    def mark_complete(self) -> None:
        """End a result that was filled in through `write`."""
        root = json.loads(self._root or b"")
        if not root["attributes"]["complete"]:
            root["attributes"]["complete"] = True
            self.write({_ROOT: (data := json.dumps(root, indent=2).encode())})
            self._root = data

    def _is_new(self, key: str, data: bytes) -> bool:
        return self._written.get(key) != hash(data)

    def write(self, files: Mapping[str, bytes]) -> None:
        """Replace files in the order given."""
        # Object stores have no locks, so the writer that finds the root changed gives way.
        if self._folder.read(_ROOT) != self._root:
            raise InputError(f"Another process is writing to {self._folder}; this one stopped.")
        for key, data in files.items():
            self._folder.write(key, data)
            self._written[key] = hash(data)


@contextmanager
def open_store(location: Location, kind: str, settings: Mapping[str, Any]) -> Iterator[Store]:
    """Open a new store, or one that holds this same run. Anything else is refused."""
    folder = _Folder(location)
    with folder.locked():
        yield Store(folder, kind, settings)


def check_store(location: Location, kind: str, settings: Mapping[str, Any]) -> None:
    """Refuse what `open_store` would, without writing."""
    _holds_run(_Folder(location), kind, settings)


def read_stored(location: Location | None, kind: str) -> Stored:
    """The settings of the run of this kind in a store, if any. Anything else is refused."""
    attrs = None if location is None else _run_attrs(_Folder(location), kind)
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


def _holds_run(folder: "_Folder", kind: str, settings: Mapping[str, Any]) -> bool:
    """True if the folder holds this run, and False if nothing. Anything else is refused."""
    if (attrs := _run_attrs(folder, kind)) is None:
        return False
    if changes := list(differences(json.loads(attrs["settings"]), settings)):
        raise refusal(folder, changes)
    return True


def _run_attrs(folder: "_Folder", kind: str) -> dict[str, Any] | None:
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


def _attrs(folder: "_Folder", root: bytes | None) -> dict[str, Any] | None:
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


def _blank_unfinished(study: xr.Dataset) -> None:
    """A run that was being written has only some of its variables, so show none."""
    unfinished = ~study["done"].values
    for name, variable in study.data_vars.items():
        if name not in ("done", "error") and unfinished.any():
            variable.values[unfinished] = blank_value(str(name), variable.dtype)


class _Folder:
    """A local folder or an fsspec URL."""

    def __init__(self, location: Location) -> None:
        import fsspec

        if not isinstance(location, str | os.PathLike) or not os.fspath(location):
            raise InputTypeError(f"store={location!r}, but it must be a path or a URL.")
        self._name = os.fspath(location)
        try:
            if "://" in self._name:
                self._fs, self._path = fsspec.url_to_fs(self._name)
            else:
                self._fs = fsspec.filesystem("file")
                self._path = str(Path(self._name).expanduser().absolute())
        except ImportError as error:
            raise InputError(f"{self} needs a package that is missing: {error}") from None
        self._local = "file" in self._fs.protocol

    def __str__(self) -> str:
        return self._name

    def exists(self) -> bool:
        return bool(self._fs.exists(self._path))

    def names(self) -> list[str]:
        """What the folder holds, apart from a root file that was never finished."""
        paths = self._fs.ls(self._path, detail=False) if self.exists() else []
        names = [path.rstrip("/").rsplit("/", 1)[-1] for path in paths]
        return [name for name in names if not name.startswith(f"{_ROOT}{_PARTIAL}")]

    def read(self, key: str) -> bytes | None:
        self._fs.invalidate_cache()
        try:
            return bytes(self._fs.cat_file(f"{self._path}/{key}"))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
        target = f"{self._path}/{key}"
        self._fs.makedirs(target.rsplit("/", 1)[0], exist_ok=True)
        if not self._local:
            self._fs.pipe_file(target, data)
            return
        partial = Path(f"{target}{_PARTIAL}{uuid.uuid4().hex}")
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        except OSError as error:
            raise OSError(
                error.errno, f"Cannot write to {self}: {error.strerror}. What was saved is intact."
            ) from None
        finally:
            partial.unlink(missing_ok=True)

    def dataset(self) -> xr.Dataset:
        source = Path(self._path) if self._local else self._name
        with xr.open_zarr(source, chunks=None, consolidated=True) as stored:
            if "done" in stored:
                # Read first, as it is written last: the runs that it vouches for are whole.
                stored["done"].load()
            result = stored.load().drop_encoding()
        if "done" in result:
            _blank_unfinished(result)
        # Text comes back in NumPy's string type; results hold it as objects.
        text = [name for name, variable in result.variables.items() if variable.dtype.kind == "T"]
        return result.assign({name: result[name].astype(object) for name in text})

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold a lock that the system drops when the process dies."""
        with ExitStack() as stack:
            if self._local and os.name == "posix" and not self._fs.isfile(self._path):
                import fcntl

                self._fs.makedirs(self._path, exist_ok=True)
                descriptor = os.open(self._path, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                # Some network file systems have no locks; `Store.write` still guards them.
                with suppress(OSError):
                    try:
                        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    except BlockingIOError:
                        raise InputError(
                            f"Another process is writing to {self}; wait for it or choose "
                            "another name."
                        ) from None
            yield
