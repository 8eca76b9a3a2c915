"""The text of a file's cells, held by column."""

import csv
import io
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from rayfill.arrays import Bools, Floats, Ints
from rayfill.engines.cores import usable_cores

SEPARATOR = "\0"  # between the cells of a packed column
TOP = 2_000  # rows that show how a file spells its numbers
_BLOCK = 2**22  # bytes parsed at a time
_AT_ONCE = 4  # blocks, on as many threads as there are cores for
# Before version 3.1, pandas by default gets the last digit of some numbers wrong.
_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT = {} if _VERSION >= (3, 1) else {"float_precision": "round_trip"}


class PackedText:
    """One string per column: a string per cell would take five times the memory."""

    def __init__(self, packed: Sequence[str], count: int) -> None:
        self._packed = dict(enumerate(packed))
        self.shape = count, len(packed)

    def packed(self, column: int) -> str:
        return self._packed[column]

    def texts(self, column: int) -> list[str]:
        return self.packed(column).split(SEPARATOR)[: self.shape[0]]

    def top(self, column: int) -> list[str]:
        return self.packed(column).split(SEPARATOR, TOP)[: min(TOP, self.shape[0])]

    def bottom(self, column: int, count: int) -> list[str]:
        return self.packed(column).rsplit(SEPARATOR, count)[-count:]

    def words(self, column: int) -> str:
        """Text in which every word of the column occurs, other than in a number."""
        return self.packed(column)

    def numbers(self, column: int) -> Floats | None:
        """The column, if it has nothing but plain numbers with decimal points."""
        return _floats(self.texts(column))

    def rows(self, rows: Ints) -> list[list[str]]:
        """These rows, by column."""
        columns = map(self.texts, range(self.shape[1]))
        return [[texts[row] for row in rows.tolist()] for texts in columns]

    def is_blank(self, column: int) -> bool:
        return not "".join(self.top(column)).strip() and not self.packed(column).strip("\0 \t")

    def columns(self, kept: list[int]) -> "PackedText":
        return PackedText([self.packed(j) for j in kept], self.shape[0])

    def only(self, kept: Bools) -> "PackedText":
        columns = map(self.texts, range(self.shape[1]))
        packed = [SEPARATOR.join(compress(texts, kept.tolist())) for texts in columns]
        return PackedText(packed, int(kept.sum()))


class BulkText(PackedText):
    """Regular lines of unquoted cells. pandas parses the numbers; their text stays in the file's
    bytes until someone asks for it."""

    def __init__(self, data: bytes, starts: Ints, delimiter: str, width: int) -> None:
        """`starts` are where each line starts in `data`, and where the last one ends."""
        self._data, self._starts, self._delimiter = data, starts, delimiter
        self.shape = len(starts) - 1, width
        self._packed = {}
        self._top = self.rows(np.arange(min(TOP, self.shape[0])))
        numeric = [j for j in range(width) if _floats(self._top[j]) is not None]
        self._numbers = {j: np.empty(self.shape[0]) for j in numeric}

    @classmethod
    def read(cls, data: bytes, start: int, delimiter: str, width: int) -> "BulkText | None":
        """The UTF-8 lines from byte `start`, or None unless they are plainly `width` cells each."""
        starts = _line_starts(data, start)
        if starts is None:
            return None
        # For a short or a long row, the csv module's reader gives a better message than pandas.
        with suppress(ValueError):
            cells = cls(data, starts, delimiter, width)
            if cells._parse():
                return cells
        return None

    def _parse(self) -> bool:
        """Fill in the numbers and pack the other columns. False if the lines are irregular."""
        width = self.shape[1]
        texts: dict[int, list[str]] = {j: [] for j in range(width) if j not in self._numbers}
        for (first, last), frame in self._frames():
            if not self._numbers:  # which would otherwise show that no row is empty
                return False
            if frame.shape != (last - first, width):
                return False
            # pandas refuses a long row, but pads a short one with text.
            if frame[width - 1].dtype == object and not self._are_full(first, last):
                return False
            for j, pieces in texts.items():
                pieces.append(SEPARATOR.join(frame[j].tolist()))
            for j in list(self._numbers):
                found = frame[j].to_numpy()
                if (numbers := _floats(found.tolist()) if found.dtype == object else found) is None:
                    del self._numbers[j]
                else:
                    self._numbers[j][first:last] = numbers
        self._packed = {j: SEPARATOR.join(pieces) for j, pieces in texts.items()}
        return bool(self._numbers)

    def _frames(self) -> Iterator[tuple[tuple[int, int], pd.DataFrame]]:
        """The blocks in order, parsed a few at a time."""
        blocks = list(self._blocks())
        # The exact parser of older versions takes the GIL for every number.
        with ThreadPoolExecutor(1 if _EXACT else usable_cores(), "rayfill") as pool:
            for at in range(0, len(blocks), _AT_ONCE):
                types = {j: float if j in self._numbers else object for j in range(self.shape[1])}
                some = blocks[at : at + _AT_ONCE]
                yield from zip(some, pool.map(partial(self._typed, types), some), strict=True)

    def _typed(self, types: object, block: tuple[int, int]) -> pd.DataFrame:
        try:
            return self._frame(*block, types)
        except ValueError:
            return self._frame(*block, object)

    def _blocks(self) -> Iterator[tuple[int, int]]:
        count = self.shape[0]
        step = max(TOP, count * _BLOCK // len(self._data))
        return ((first, min(first + step, count)) for first in range(0, count, step))

    def _lines(self, first: int, last: int) -> bytes:
        return self._data[self._starts[first] : self._starts[last]]

    def _are_full(self, first: int, last: int) -> bool:
        found = self._lines(first, last).count(self._delimiter.encode())
        return found == (last - first) * (self.shape[1] - 1)

    def _frame(self, first: int, last: int, types: object) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(self._lines(first, last)),
            sep=self._delimiter,
            header=None,
            dtype=types,
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
            **_EXACT,
        )

    def packed(self, column: int) -> str:
        if column not in self._packed:
            # Whoever wants the text of one column of numbers tends to want the others'.
            pieces: dict[int, list[str]] = {j: [] for j in range(self.shape[1])}
            for first, last in self._blocks():
                frame = self._frame(first, last, object)
                for j in pieces:
                    pieces[j].append(SEPARATOR.join(frame[j].tolist()))
            self._packed = {j: SEPARATOR.join(pieces.pop(j)) for j in list(pieces)}
        return self._packed[column]

    def top(self, column: int) -> list[str]:
        return self._top[column]

    def bottom(self, column: int, count: int) -> list[str]:
        return self.rows(np.arange(self.shape[0] - count, self.shape[0]))[column]

    def words(self, column: int) -> str:
        return "" if column in self._numbers else self.packed(column)

    def numbers(self, column: int) -> Floats | None:
        return self._numbers.get(column)

    def rows(self, rows: Ints) -> list[list[str]]:
        lines = (self._lines(row, row + 1).decode().rstrip("\r\n") for row in rows.tolist())
        columns: list[list[str]] = [[] for _ in range(self.shape[1])]
        for line in lines:
            for column, cell in zip(columns, line.split(self._delimiter), strict=True):
                column.append(cell.lstrip(" "))
        return columns


def _floats(texts: list[str]) -> Floats | None:
    try:
        numbers = np.fromiter(map(float, texts), np.float64, len(texts))
    except ValueError:
        return None
    return None if "_" in "".join(texts) else numbers


def _line_starts(data: bytes, start: int) -> Ints | None:
    """Where the lines start and the last one ends, unless they need more care than a split."""
    end = len(data)
    while end > start and data[end - 1] in b"\r\n":
        end -= 1
    if end == start or any(data.find(mark, start) >= 0 for mark in (b'"', b"\0")):
        return None
    if data.find(b"\xef", start) >= 0 and data.find(b"\xef\xbb\xbf", start) >= 0:
        return None  # the byte-order mark of a joined file
    octets, found, returns = np.frombuffer(data, np.uint8), [np.array([start])], 0
    has_returns = data.find(b"\r", start) >= 0
    for at in range(start, end, 2**18):  # in pieces that stay in the cache
        piece = octets[at : min(at + 2**18, end)]
        found.append(np.flatnonzero(piece == ord("\n")) + (at + 1))
        returns += int(np.count_nonzero(piece == ord("\r"))) if has_returns else 0
    starts = np.concatenate([*found, [end]])
    if returns and returns != np.count_nonzero(octets[starts[1:-1] - 2] == ord("\r")):
        return None  # a lone carriage return ends a line too
    return starts if np.diff(starts).max() < csv.field_size_limit() else None
