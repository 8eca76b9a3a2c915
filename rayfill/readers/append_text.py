"""Rows added to a delimited text file, whose own bytes stay as they are."""

import codecs
import csv
import io
import re
from itertools import islice

from rayfill.errors import InputError
from rayfill.readers.file_source import FileSource
from rayfill.readers.write_table import text_lines

_MARKED = {  # the longer marks first, since they start like the shorter
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def text_with_rows(data: bytes, source: FileSource, rows: list[dict[int, object]]) -> bytes:
    """`source`'s file with these rows, each given by column, right below its last row of data."""
    assert source.delimiter is not None
    marked = (codec for mark, codec in _MARKED.items() if data.startswith(mark))
    codec = next(marked, source.encoding.removesuffix("-sig"))
    lines = io.StringIO(data.decode(codec), newline="").readlines()
    above = "".join(lines[: _end_of_data(lines, source)])
    newline = found[0] if (found := re.search(r"\r\n?|\n", lines[0])) else "\n"
    by_place = ({source.origin.columns[j]: cell for j, cell in row.items()} for row in rows)
    records = ([*map(row.get, range(source.origin.width))] for row in by_place)
    added = "".join(line[:-1] + newline for line in text_lines(records, source.delimiter))
    try:
        new = (("" if above.endswith(("\r", "\n")) else newline) + added).encode(codec)
    except UnicodeEncodeError as error:
        raise InputError(
            f"{source.name} is in {codec}, which has no {error.object[error.start]!r} for the new "
            "runs; save it as UTF-8."
        ) from None
    cut = len(above.encode(codec))
    return data[:cut] + new + data[cut:]


def _end_of_data(lines: list[str], source: FileSource) -> int:
    """The number of lines up to the last row of data. A quoted cell may take several."""
    if not source.shape[0]:
        return len(lines)
    plain = (line.replace("\0", "").lstrip("\ufeff") for line in lines)
    records = csv.reader(plain, delimiter=source.delimiter or ",", skipinitialspace=True)
    next(islice(records, int(source.row_numbers[-1]) - 1, None))
    return records.line_num
