"""The append-only log of a store: the work that was done since its dataset was last written.

Each entry is one file beside the root, so an append costs the same however long the log is.

Each writer appends to a *segment* of its own. The root's attribute `log` lists the segments in
order, each with its length, or null for the last. A stale writer can therefore
neither replace an entry nor add one. Writing a dataset drops the attribute, and so ends the log.
"""

import json
import re
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np

from rayfill.io.folder import Folder
from rayfill.io.zarr_writer import ZarrWriter, for_each_file

LOG = "log"  # the attribute
PREFIX = "log-"
_FILE = re.compile(rf"{PREFIX}([0-9a-f]+)-(\d+)-(\w+)\.npz")  # segment, position and topic


class Entry(NamedTuple):
    """One piece of work. Nothing in it is pickled."""

    topic: str  # a word; entries are read by topic
    data: Any = None  # any JSON value
    arrays: Sequence[Any] = ()  # of numbers, or of objects that are JSON values
    key: str | None = None  # if given, it replaces the earlier entry of its topic with this key


def read_log(folder: Folder, attrs: Mapping[str, Any], topic: str) -> dict[str, Entry]:
    """The entries on a topic, in order, by their files. A damaged one is left out."""
    places = {segment: (i, length) for i, (segment, length) in enumerate(attrs.get(LOG, ()))}
    order = {}
    for name in folder.names() if places else ():
        if (file := _FILE.fullmatch(name)) and file[1] in places and file[3] == topic:
            place, length = places[file[1]]
            if length is None or int(file[2]) < length:
                order[name] = place, int(file[2])
    names = sorted(order, key=order.__getitem__)
    entries = (_decoded(topic, data) for data in for_each_file(folder.read, names))
    return {name: entry for name, entry in zip(names, entries, strict=True) if entry is not None}


class Log:
    """Read and append. The first append marks the store as unfinished, and gives it `attrs`."""

    def __init__(self, writer: ZarrWriter, attrs: Mapping[str, Any]) -> None:
        self._writer, self._attrs = writer, attrs
        self._found = self._lengths()
        self._segment: str | None = None
        self._length = 0
        self._keyed: dict[tuple[str, str], list[str]] = {}  # the files that hold each key

    def is_current(self) -> bool:
        """Whether, under the same root, no other writer can have appended."""
        return self._segment is not None or not self._found

    def read(self, topic: str) -> list[Entry]:
        entries = read_log(self._writer.folder, self._writer.attrs, topic)
        for name, entry in entries.items():
            if entry.key is not None:
                self._keyed.setdefault((topic, entry.key), []).append(name)
        return list(entries.values())

    def append(self, *entries: Entry) -> None:
        if self._segment is None:
            self._segment = self._start_segment()
        numbered = enumerate(entries, self._length)
        named = {f"{PREFIX}{self._segment}-{i}-{entry.topic}.npz": entry for i, entry in numbered}
        self._length += len(entries)
        self._writer.write({name: _encoded(entry) for name, entry in named.items()})
        replaced = []
        for name, entry in named.items():
            if entry.key is not None:
                replaced += self._keyed.get((entry.topic, entry.key), [])
                self._keyed[entry.topic, entry.key] = [name]
        self._writer.remove(replaced)

    def _start_segment(self) -> str:
        if self._lengths() != self._found:  # the last writer is still at work
            raise self._writer.folder.write_conflict()
        segment = uuid.uuid4().hex[:16]
        self._writer.take_over({**self._attrs, LOG: [*self._found.items(), (segment, None)]})
        return segment

    def _lengths(self) -> dict[str, int]:
        """Of the segments that the root lists."""
        listed = dict(self._writer.attrs.get(LOG, ()))
        lengths = {segment: length or 0 for segment, length in listed.items()}
        for name in self._writer.folder.names() if listed else ():
            if (file := _FILE.fullmatch(name)) and listed.get(file[1], 0) is None:
                lengths[file[1]] = max(lengths[file[1]], int(file[2]) + 1)
        return lengths


def _encoded(entry: Entry) -> bytes:
    """An npz file, whose first array is JSON text. Arrays of objects go into that text."""
    arrays = [np.asarray(array) for array in entry.arrays]
    objects = [array.ravel().tolist() if array.dtype == object else None for array in arrays]
    header = json.dumps([entry.data, entry.key, objects]).encode()
    # An array of zeros keeps the place and the shape of an array of objects.
    numbers = (np.zeros(a.shape, np.uint8) if a.dtype == object else a for a in arrays)
    np.savez(buffer := BytesIO(), np.frombuffer(header, np.uint8), *numbers)
    return buffer.getvalue()


def _decoded(topic: str, file: bytes | None) -> Entry | None:
    try:
        with np.load(BytesIO(file or b""), allow_pickle=False) as archive:
            header, *arrays = archive.values()
        data, key, objects = json.loads(header.tobytes())
    except (zipfile.BadZipFile, EOFError, ValueError):
        return None
    for i, values in enumerate(objects):
        if values is not None:
            arrays[i] = np.fromiter(values, object, len(values)).reshape(arrays[i].shape)
    return Entry(topic, data, arrays, key)
