"""The files of a store: in a local folder, or at an fsspec URL."""

import inspect
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from rayfill.errors import InputError, InputTypeError
from rayfill.io.locks import LOCK_FILE, folder_lock

PARTIAL = ".partial"
# What file browsers and version control leave in a folder that its owner calls empty.
_IGNORED = {".DS_Store", "._.DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep", ".keep", LOCK_FILE}
_CACHES = {"filecache", "simplecache", "blockcache", "cached"}
_LARGEST_PUT = 5 * 2**30  # bytes that S3 takes in one request
_CONFLICTS = {"PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"}
_UNSUPPORTED = {"NotImplemented", "InvalidArgument", "InvalidRequest", "ParamValidationError"}

Location = str | os.PathLike[str]


def folder_at(location: Location) -> "Folder":
    import fsspec
    from fsspec.implementations.local import LocalFileSystem

    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise InputTypeError(f"store={location!r}, but it must be a path or a URL.")
    name = os.fspath(location)
    if "://" not in name:
        return _Local(name, fsspec.filesystem("file"), str(Path(name).expanduser().absolute()))
    try:
        url = _direct_url(name)
        system, path = fsspec.url_to_fs(url)
    except ImportError as error:
        raise InputError(f"{name} needs a package that is missing: {error}") from None
    except ValueError as error:
        raise InputError(f"{name} is not a URL that can hold a store: {error}") from None
    if isinstance(system, LocalFileSystem):
        return _Local(name, system, path)
    if url.startswith(("s3://", "s3a://")):
        # With concurrency, s3fs asks for the size of every file before it reads it.
        return _S3(name, *fsspec.url_to_fs(url, max_concurrency=1))
    return Folder(name, system, path)


def _direct_url(url: str) -> str:
    """A chained URL without its caches, which would hide what another process has written."""
    import fsspec

    links = [link for link in url.split("::") if link.removesuffix("://") not in _CACHES]
    if not links:
        raise InputError("it names a cache, but nothing behind it.")
    for link in links[:-1]:
        outer = fsspec.get_filesystem_class(link.partition("://")[0])
        if "target_protocol" not in inspect.signature(outer.__init__).parameters:
            raise InputError(f"'::' chains file systems, and {link} cannot wrap another.")
    return "::".join(links)


class Folder:
    """A folder on any file system of fsspec. A key is the path of a file within it."""

    def __init__(self, name: str, system: Any, path: str) -> None:
        self._name, self._fs, self._path = name, system, path.rstrip("/")

    def __str__(self) -> str:
        return self._name

    def write_conflict(self) -> InputError:
        return InputError(f"Another process is writing to {self}; this one stopped.")

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        """Each file system has errors of its own. Make each one line that names the store."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            reason = " ".join(str(getattr(error, "strerror", None) or error).split()).rstrip(".")
            message = f"Cannot {verb} {self}: {reason or type(error).__name__}."
            if "Credential" in type(error).__name__:
                hint = "Set them up as for the provider's own tools."
                raise PermissionError(f"{message} {hint}") from None
            plain = isinstance(error, OSError) and type(error).__module__ == "builtins"
            explained = type(error)(message) if plain else OSError(message)
            if isinstance(error, OSError) and isinstance(explained, OSError):
                explained.errno = error.errno
            raise explained from error

    def exists(self) -> bool:
        with self._explained("read"):
            return bool(self._fs.exists(self._path))

    def names(self) -> list[str]:
        """What the folder holds, apart from ignored files and those that were never finished."""
        self._fs.invalidate_cache()
        entries = []
        with self._explained("read"), suppress(FileNotFoundError):
            entries = self._fs.ls(self._path, detail=True)
        names = [
            e["name"].rstrip("/").rsplit("/", 1)[-1]
            for e in entries
            if not self._is_folder_marker(e)
        ]
        return [name for name in names if name not in _IGNORED and f".json{PARTIAL}" not in name]

    def _is_folder_marker(self, entry: dict[str, Any]) -> bool:
        """Whether this is the empty object that stands for the folder itself."""
        return entry["name"].rstrip("/") == self._path and not entry["size"]

    def files(self) -> list[str]:
        """The key of every file."""
        return [key for key in self._listing() if key != LOCK_FILE]

    def _listing(self) -> dict[str, dict[str, Any]]:
        self._fs.invalidate_cache()
        with self._explained("read"):
            found = self._fs.find(self._path, detail=True)
        start = len(self._fs._strip_protocol(self._path)) + 1
        return {path[start:]: details for path, details in found.items()}

    def read(self, key: str) -> bytes | None:
        self._fs.invalidate_cache()
        with self._explained("read"):
            try:
                return bytes(self._fs.cat_file(f"{self._path}/{key}"))
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError) as error:
                if _code(error) == "NoSuchBucket":
                    raise
                return None

    def track_versions(self) -> None:
        """From now on, where that can be done, write no file that another has changed since."""

    def write(self, key: str, data: bytes) -> None:
        """Replace a file, all at once."""
        with self._explained("write to"):
            self._put(f"{self._path}/{key}", data)

    def _put(self, target: str, data: bytes) -> None:
        try:
            self._fs.pipe_file(target, data)
        except FileNotFoundError:
            # Some file systems need folders. On an object store, `makedirs` would create the
            # topmost one, which is a bucket.
            if not self._fs.exists(target[: target.index("/", 1)]):
                raise
            self._fs.makedirs(target.rsplit("/", 1)[0], exist_ok=True)
            self._fs.pipe_file(target, data)

    def remove(self, key: str) -> None:
        with self._explained("write to"), suppress(FileNotFoundError):
            self._fs.rm_file(f"{self._path}/{key}")

    def _source(self) -> Any:
        return _direct_url(self._name)

    def dataset(self) -> xr.Dataset:
        with (
            self._explained("read"),
            xr.open_zarr(self._source(), chunks=None, consolidated=True, zarr_format=3) as stored,
        ):
            if "done" in stored:
                # Read first, as it is written last: the runs that it marks are then complete.
                stored["done"].load()
            result: xr.Dataset = stored.load().drop_encoding()
        # Text comes back in NumPy's string type; results hold it as objects.
        text = [name for name, variable in result.variables.items() if variable.dtype.kind == "T"]
        return result.assign({name: result[name].astype(object) for name in text})

    @contextmanager
    def locked(self, wait: float = 0) -> Iterator[None]:
        """Keep other writers out, where that can be done. Waits so many seconds for one to end."""
        yield


class _S3(Folder):
    """Every write is on condition that the file is as this process last knew it."""

    _tags: dict[str, str] | None = None

    def _source(self) -> Any:
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
        from zarr.storage import FsspecStore

        # From a URL, Zarr would open a session of its own, which is never closed.
        system = AsyncFileSystemWrapper(self._fs, asynchronous=True)
        return FsspecStore(system, read_only=True, path=self._path)

    def track_versions(self) -> None:
        listing = self._listing().items()
        self._tags = {f"{self._path}/{key}": file.get("ETag", "") for key, file in listing}

    def _put(self, target: str, data: bytes) -> None:
        if (tags := self._tags) is None:
            self._fs.pipe_file(target, data)
            return
        if len(data) >= _LARGEST_PUT:
            raise OSError("one of its files would reach 5 GiB; use a local folder")
        condition = {"IfMatch": tags[target]} if target in tags else {"IfNoneMatch": "*"}
        try:
            # In one request, because s3fs drops the condition from a multipart upload.
            reply = self._fs.pipe_file(target, data, chunksize=_LARGEST_PUT, **condition)
        except Exception as error:
            if _code(error) in _UNSUPPORTED:  # by the server, or by an older client
                self._tags = None
                self._fs.pipe_file(target, data)
                return
            if _code(error) not in _CONFLICTS:
                raise
            # A request that was sent twice conflicts with itself.
            if self.read(target[len(self._path) + 1 :]) != data:
                raise self.write_conflict() from None
            reply = None
        tags[target] = (reply or self._fs.info(target, refresh=True))["ETag"]

    def remove(self, key: str) -> None:
        super().remove(key)
        if self._tags is not None:
            self._tags.pop(f"{self._path}/{key}", None)


def _code(error: BaseException) -> str:
    """What S3 called an error that s3fs has translated, or else the name of its type."""
    cause = error.__cause__ or error
    response = getattr(cause, "response", None)
    if isinstance(response, dict):
        return str(response.get("Error", {}).get("Code"))
    return type(cause).__name__


class _Local(Folder):
    def _is_folder_marker(self, entry: dict[str, Any]) -> bool:
        return False

    def _put(self, target: str, data: bytes) -> None:
        partial = Path(f"{target}{PARTIAL}{uuid.uuid4().hex}")
        partial.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            with suppress(OSError):
                partial.unlink()

    def _source(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self._path, read_only=True)  # as text, "::" would make it a URL

    @contextmanager
    def locked(self, wait: float = 0) -> Iterator[None]:
        """Hold a lock that the system drops when the process dies."""
        if Path(self._path).is_file():  # the caller refuses that, with a better message
            yield
            return
        with ExitStack() as stack:
            with self._explained("write to"):
                Path(self._path).mkdir(parents=True, exist_ok=True)
                deadline = time.monotonic() + wait
                while not (acquired := stack.enter_context(folder_lock(Path(self._path)))):
                    if time.monotonic() >= deadline:
                        break
                    stack.close()
                    time.sleep(0.02)
            if not acquired:
                raise InputError(
                    f"Another process is writing to {self}; wait for it or choose another name."
                )
            yield
