"""Stores: a result in Zarr, and the one way in which a call resumes.

A call opens its store, starts from what is there, and appends each piece of work to the log. When
it ends or is stopped, the dataset is written and the log is removed. If it is killed, the log
stays, and the next reader replays it.
"""

import json
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import xarray as xr

from rayfill.errors import InputError, printable
from rayfill.io import updates
from rayfill.io.attributes import parse_attrs
from rayfill.io.folder import Folder, Location, folder_at
from rayfill.io.integrity import intact
from rayfill.io.log import LOG, PREFIX, Entry, Log, read_log
from rayfill.io.migration import JOURNAL_PREFIX, stored_call
from rayfill.io.request import Stored, check_same, refusal
from rayfill.io.zarr_writer import ROOT, WRITER, ZarrWriter, with_writer
from rayfill.work import log

CHECKPOINT_SECONDS = 2.0
_TURN_SECONDS = 60.0  # to wait for another writer of a shared store
_WORK_PER_CHECKPOINT = 20  # times as long as the last checkpoint took


def load(store: Location) -> xr.Dataset:
    """Read a stored design, quality report, exploration or study into memory.

    An unfinished one loads with a warning, and has ``attrs["complete"] == False``.

    Examples
    --------
    >>> import rayfill as rf
    >>> _ = rf.design(rf.Cube(2), 5, store="five.zarr")
    >>> rf.load("five.zarr").sizes["n"]
    5
    """
    folder = folder_at(store)
    root = folder.read(ROOT)
    if root is None and not folder.exists():
        raise FileNotFoundError(f"{folder} does not exist.")
    if (attrs := parse_attrs(folder, root)) is None:
        raise InputError(f"{folder} is not a rayfill store.")
    result = read_dataset(folder)
    if result.attrs["complete"]:
        return result
    if folder.read(ROOT) != root:  # a writer may have removed the files that were being read
        return load(store)
    warnings.warn(
        printable(f"{folder} holds an unfinished {attrs['kind']}")
        + "; repeat the call that made it to finish it.",
        stacklevel=2,
    )
    return result


def read_dataset(folder: Folder) -> xr.Dataset:
    """All that a store holds whole: its dataset, with the updates in its log."""
    dataset = folder.dataset()
    entries = read_log(folder, dataset.attrs, updates.TOPIC)
    dataset.attrs = {key: v for key, v in dataset.attrs.items() if key not in (WRITER, LOG)}
    return updates.replayed(intact(dataset), list(entries.values()))


class Store:
    """Where a call keeps its work. This one keeps nothing, and serves a call without a store."""

    saved: xr.Dataset | None = None  # what earlier calls left, finished or not
    writer: ZarrWriter | None = None
    summary = "the work so far"  # for the message of a call that is stopped

    @property
    def complete(self) -> bool:
        """Whether `saved` is a finished result."""
        return self.saved is not None and bool(self.saved.attrs["complete"])

    def read(self, topic: str) -> list[Entry]:
        """The entries that earlier calls appended. Updates are already part of `saved`."""
        return []

    def append(self, *entries: Entry) -> None:
        """Keep these entries at once."""

    def checkpoint(self, name: str, entry: Callable[[], Entry]) -> None:
        """Append `entry()` within a few seconds, or on a stop, unless `name` is used again first.

        This is for work that comes in pieces too small to be worth a file each.
        """

    def withdraw(self, name: str) -> None:
        """Forget a checkpoint that has not been appended yet."""

    def compact(self) -> None:
        """Write the dataset so far in place of the log's updates. It stays unfinished."""

    def finish(self, result: xr.Dataset) -> None:
        """Write the result in place of the log. It must hold all that the store does."""


class _OpenStore(Store):
    writer: ZarrWriter

    def __init__(self, folder: Folder, attrs: Mapping[str, Any], expected: Mapping[str, Any]):
        self.writer, self._attrs = ZarrWriter(folder), attrs
        holds_run = _holds_run(folder, attrs["kind"], expected)
        folder.track_versions()
        if not holds_run:  # claim the folder, so that a rerun knows it whatever happens next
            self.writer.save(xr.Dataset(attrs=with_writer(attrs)))
        self._log = Log(self.writer, attrs)
        if holds_run and (saved := read_dataset(folder)).data_vars:
            self.saved = saved
        self._changed = False
        self._updates: list[Entry] = []
        self._pending: dict[str, Callable[[], Entry]] = {}
        self._due = time.monotonic() + CHECKPOINT_SECONDS

    def read(self, topic: str) -> list[Entry]:
        return self._log.read(topic)

    def append(self, *entries: Entry) -> None:
        self._changed = True
        self._updates += [entry for entry in entries if entry.topic == updates.TOPIC]
        self._log.append(*entries)

    def checkpoint(self, name: str, entry: Callable[[], Entry]) -> None:
        self._changed, self._pending[name] = True, entry
        if time.monotonic() >= self._due:
            self._append_pending()

    def withdraw(self, name: str) -> None:
        self._pending.pop(name, None)

    def _append_pending(self) -> None:
        start = time.monotonic()
        if self._pending:
            self.append(*(entry() for entry in self._pending.values()))
            self._pending.clear()
        now = time.monotonic()
        self._due = now + max(CHECKPOINT_SECONDS, _WORK_PER_CHECKPOINT * (now - start))

    def finish(self, result: xr.Dataset) -> None:
        if self._changed or not self.complete:
            self._write(result)

    def _write(self, result: xr.Dataset) -> None:
        self.writer.save(result)
        self.saved, self._changed, self._updates = result, False, []
        self._log = Log(self.writer, self._attrs)
        names = self.writer.folder.names()
        self.writer.remove([name for name in names if name.startswith((PREFIX, JOURNAL_PREFIX))])

    def is_current(self) -> bool:
        """Whether nobody else has written since. Two finished roots can be alike."""
        return WRITER in self.writer.attrs and self._log.is_current() and self.writer.is_current()

    def compact(self) -> None:
        if self._updates:
            start = xr.Dataset() if self.saved is None else self.saved.copy()
            start.attrs = with_writer(self._attrs)
            self._write(updates.replayed(start, self._updates))

    def close(self) -> None:
        """Save the work of a call that did not `finish`."""
        if not self._changed:
            return
        self._append_pending()
        self.compact()
        log.info("Saved %s; repeat the call to resume.", self.summary)


@contextmanager
def open_store(
    location: Location | None,
    attrs: Mapping[str, Any],
    expected: Mapping[str, Any] | None = None,
) -> Iterator[Store]:
    """Open a new store, or one that holds the same run, for the result with these attributes.

    Anything else is refused. A study may differ from its store, and says which settings it expects.
    """
    if location is None:
        yield Store()
        return
    folder = folder_at(location)
    with folder.locked():
        store = _OpenStore(folder, attrs, expected or json.loads(attrs["settings"]))
        try:
            yield store
        except BaseException:
            with suppress(OSError, InputError):  # the first error is the one to show
                store.close()
            raise
        store.close()


class SharedStore:
    """A store that several processes write in turns. It is read again only after another's turn."""

    def __init__(self, location: Location | None, attrs: Mapping[str, Any]) -> None:
        self._folder = None if location is None else folder_at(location)
        self._attrs, self._last = attrs, Store()

    @contextmanager
    def turn(self) -> Iterator[Store]:
        """The same object as last time, unless that is out of date."""
        if self._folder is None:
            yield self._last
            return
        with self._folder.locked(_TURN_SECONDS):
            store, self._last = self._last, Store()  # a turn that fails leaves nothing to trust
            if not isinstance(store, _OpenStore) or not store.is_current():
                store = _OpenStore(self._folder, self._attrs, json.loads(self._attrs["settings"]))
            yield store
            self._last = store


def check_store(location: Location | None, kind: str, settings: Mapping[str, Any]) -> None:
    """Refuse what `open_store` would, without writing."""
    if location is not None:
        _holds_run(folder_at(location), kind, settings)


def read_stored(location: Location | None, kind: str) -> Stored:
    """The call that made the run of this kind in a store, if any. Anything else is refused."""
    attrs = None if location is None else _run_attrs(folder_at(location), kind)
    return Stored() if attrs is None else stored_call(attrs)


def _holds_run(folder: Folder, kind: str, settings: Mapping[str, Any]) -> bool:
    """True if the folder holds this run, and False if nothing. Anything else is refused."""
    if (attrs := _run_attrs(folder, kind)) is None:
        return False
    check_same(folder, json.loads(attrs["settings"]), settings)
    return True


def _run_attrs(folder: Folder, kind: str) -> dict[str, Any] | None:
    attrs, names = parse_attrs(folder, folder.read(ROOT)), folder.names()
    if attrs is None and names:
        raise InputError(
            f"{folder} exists and is not a rayfill store; it was left as it is. "
            "Choose another name."
        )
    if attrs is None or (names == [ROOT] and not attrs["complete"]):
        return None
    if attrs["kind"] != kind:
        raise refusal(folder, [f"it is a {attrs['kind']}, not a {kind}"])
    return attrs
