"""The records of a delimited text file, whatever its encoding and delimiter."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from rayfill.errors import InputError
from rayfill.readers.cell_text import is_number, is_value
from rayfill.readers.input_file import InputFile, refuse_other_text
from rayfill.work import log

_WITH_BOM = ("utf-8-sig", "utf-16", "utf-32")
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# Western text has an accent here and there. Other scripts give runs of high bytes, or odd ones.
_NOT_WESTERN = re.compile(
    rb"[\x81-\x83\x86-\x88\x8b\x8d\x8f\x90\x98\x9b\x9d]|[\x80-\xff]{3}"
    rb"|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])"
)
_SNIFFED_LINES = 100


class Text(NamedTuple):
    records: Iterator[list[str]]
    encoding: str
    delimiter: str
    head: list[str]  # the first lines


def read_records(
    file: InputFile, encoding: str | None, delimiter: str | None, decimal: str | None
) -> Text:
    encoding = _encoding(file.name, file.data, encoding)
    refuse_other_text(file.name, file.data[:2000].decode(encoding, "ignore"))
    stream = io.TextIOWrapper(io.BytesIO(file.data), encoding, newline="")
    # Fixed-width exports pad with NUL, and joined files have a byte-order mark each.
    lines = (line.replace("\0", "").lstrip("\ufeff") for line in stream)
    head = list(islice(lines, _SNIFFED_LINES))
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
        head[0], delimiter = "\n", delimiter or declared[1]
    delimiter = delimiter or _delimiter(head, decimal, file.suffix == ".csv")
    return Text(_records(file.name, chain(head, lines), delimiter), encoding, delimiter, head)


def _encoding(name: str, data: bytes, given: str | None) -> str:
    detected = json.detect_encoding(data)
    marked = detected if detected in _WITH_BOM else None
    encoding = marked or given or _unmarked(data)
    try:
        plain = encoding == "utf-8" and data.isascii()  # which needs no copy to check
        text = (data[:4096] if plain else data).decode(encoding)
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        if not (marked or given or _NOT_WESTERN.search(data) or _partly_utf8(data)):
            word = re.split(r"[\s,;\"]", data[start : start + 20].decode("cp1252"))[0]
            log.warning(
                f"{name} is not UTF-8, so it was read as Western European (cp1252), with "
                f"{word!r} in it; if that is wrong, give --encoding."
            )
            return "cp1252"
        line = len((data[:start] + b".").splitlines())
        raise InputError(
            f"{name} is not valid {encoding} at line {line} (bytes {data[start : start + 4]!r}). "
            "Save it as UTF-8, or name its code page with --encoding, such as cp1252, cp1251, "
            "gbk or shift_jis."
        ) from None
    if re.search(r"[\x01-\x08\x0e-\x19]", text[:4096]):
        raise InputError(f"{name} is not {encoding} text; give a table, or name its --encoding.")
    return encoding


def _partly_utf8(data: bytes) -> bool:
    """Whether some of the file is UTF-8, which a code page would garble."""
    return _UTF8_LETTER.search(data) is not None


def _unmarked(data: bytes) -> str:
    """UTF-16 shows in the zero half of every digit and delimiter."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > min(len(data), 4096) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _split(lines: Iterable[str], delimiter: str, strict: bool) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _records(name: str, lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    done = 0
    try:
        # Strictly, or one stray quote would swallow the rows after it.
        for record in _split(lines, delimiter, strict=True):
            fence = len(record) == 1 and record[0].startswith("```")  # pasted from Markdown
            yield [] if fence else record
            done += 1
    except csv.Error as error:
        raise InputError(
            f"Row {done + 1} of {name} cannot be split at {delimiter!r} ({error}). Look for a "
            "stray quote there, or give --delimiter."
        ) from None


def _delimiter(head: list[str], decimal: str | None, named_csv: bool) -> str:
    """The delimiter that gives rows of one length, and cells that are numbers."""
    # Commas also occur in numbers and in text, so the others win ties.
    fits = {mark: _fit(head, mark) for mark in "\t;,| "}
    if decimal == "," and not any('"' in line for line in head):
        del fits[","]
    even, numeric, _ = fits[" "]
    spaced = numeric > 0.5 or (even == 1 and numeric > 0 and not named_csv)
    if not spaced or fits["\t"][0] > 0.5 or any(map(_spaces_are_text, head[-2:])):
        del fits[" "]
    # By characters, since a cut at decimal commas gives as many numbers, but shorter ones.
    best = max(fits, key=lambda mark: fits[mark][0] + fits[mark][2] / 2)
    if fits[best][0]:
        return best
    return "," if "," in fits else ";"


def _spaces_are_text(line: str) -> bool:
    dated = is_value(line.strip()) and not is_number(line.strip())
    return dated or re.search(r"[;|]|, ", line) is not None


def _fit(head: list[str], delimiter: str) -> tuple[float, float, float]:
    """The share of rows of the usual length, and of their cells and characters in numbers."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(row for row in _split(head, delimiter, strict=False) if "".join(row).strip())
    lengths = Counter(len(row) for row in reversed(rows) if len(row) > 1)
    if 2 * lengths.total() < len(rows) - 30 or all(len(row) == 1 for row in rows[len(rows) // 2 :]):
        return 0.0, 0.0, 0.0
    length, count = lengths.most_common(1)[0]
    if delimiter == " " and len(rows[0]) == length - 1 and head[0].startswith('"'):
        count += 1  # R has no name for the row names
    cells = [cell.strip() for row in rows if len(row) == length for cell in row[:50]]
    numbers = list(filter(is_number, cells))
    characters = len("".join(numbers)) / max(len("".join(cells)), 1)
    return count / len(rows), len(numbers) / len(cells), characters
