"""Rows added to one sheet of an xlsx workbook, by editing its XML.

Saving through openpyxl would drop the values of formulas, and charts, and round numbers.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.sax.saxutils import escape

from rayfill.errors import InputError
from rayfill.readers.cell_text import Percentage
from rayfill.readers.file_source import SheetSource
from rayfill.readers.write_sheet import MAX_ROWS, check_text

_DATA = re.compile(r"<(\w+:|)sheetData\b[^>]*?(?:/>|>(.*)</\1sheetData>)", re.S)
_DIMENSION = re.compile(r"""(<(?:\w+:)?dimension ref=["'][A-Z]+\d+:[A-Z]+)(\d+)""")

Element = tuple[str, str]  # its attributes, and its content


def workbook_with_rows(data: bytes, source: SheetSource, rows: list[dict[int, object]]) -> bytes:
    """`source`'s workbook with these rows, each given by column, below its last row of data."""
    origin = source.origin
    last = int(source.row_numbers[-1]) if source.shape[0] else origin.last_row
    if origin.last_row > last:  # moving it down would break the formulas that name its cells
        raise InputError(
            f"Row {origin.last_row} of {source.name} is below the runs, where the new ones go; "
            "move it above the table or to another sheet."
        )
    if last + len(rows) > MAX_ROWS:
        raise InputError(f"{source.name} has no room for {len(rows):,} more rows; save it as .csv.")
    added = {
        number: {origin.columns[j] + 1: cell for j, cell in row.items() if cell is not None}
        for number, row in enumerate(rows, last + 1)
    }
    written = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(written, "w") as new:
        for member in old.infolist():
            content = old.read(member)
            if member.filename == origin.part:
                xml = content.decode(errors="surrogateescape")
                content = _with_rows(source.name, xml, added).encode(errors="surrogateescape")
            new.writestr(member, content)
    return written.getvalue()


def _with_rows(name: str, xml: str, added: dict[int, dict[int, object]]) -> str:
    if (data := _DATA.search(xml)) is None:
        raise InputError(f"Rows cannot be added to {name}; save it again as .xlsx or .csv.")
    prefix = data[1]
    rows = dict(_elements(data[2] or "", f"{prefix}row"))
    above = dict(_elements(rows.get(min(added) - 1, ("", ""))[1], f"{prefix}c"))
    for number, values in added.items():
        # The row may be there already, with formats or with formulas that show nothing yet.
        attributes, content = rows.get(number, ("", ""))
        cells = dict(_elements(content, f"{prefix}c"))
        for column, value in values.items():
            if f"<{prefix}f" in cells.get(column, ("", ""))[1]:
                raise InputError(
                    f"Cell {_letters(column)}{number} of {name} has a formula, but a new run goes "
                    "there; clear it."
                )
            like = (above if isinstance(value, Percentage) else cells).get(column, ("", ""))
            cells[column] = _cell(prefix, value, _attribute("s", like[0]))
        content = "".join(
            _element(f"{prefix}c", f"{_letters(j)}{number}", *cells[j]) for j in sorted(cells)
        )
        rows[number] = _without("spans", attributes), content
    body = "".join(_element(f"{prefix}row", str(n), *rows[n]) for n in sorted(rows))
    start = _DIMENSION.sub(lambda x: f"{x[1]}{max(int(x[2]), *added)}", xml[: data.start()])
    return f"{start}<{prefix}sheetData>{body}</{prefix}sheetData>{xml[data.end() :]}"


def _elements(xml: str, tag: str) -> Iterator[tuple[int, Element]]:
    """Rows or cells, by their number from 1. One that does not say it follows the last."""
    number = 0
    for found in re.finditer(rf"<{tag}\b([^>]*?)(?:/>|>(.*?)</{tag}>)", xml, re.S):
        place = _attribute("r", found[1])
        number = number + 1 if place is None else _number(place)
        yield number, (_without("r", found[1]), found[2] or "")


def _element(tag: str, place: str, attributes: str, content: str) -> str:
    return f'<{tag} r="{place}"{attributes}>{content}</{tag}>'


def _attribute(name: str, attributes: str) -> str | None:
    found = re.search(rf"""\s{name}\s*=\s*["']([^"']*)""", attributes)
    return found[1] if found else None


def _without(name: str, attributes: str) -> str:
    return re.sub(rf"""\s{name}\s*=\s*["'][^"']*["']""", "", attributes)


def _number(place: str) -> int:
    """A row's number, or the column of a cell such as B7."""
    from openpyxl.utils import column_index_from_string

    letters = place.rstrip("0123456789.")
    return column_index_from_string(letters) if letters else int(float(place))


def _letters(column: int) -> str:
    from openpyxl.utils import get_column_letter

    return str(get_column_letter(column))


def _cell(prefix: str, value: object, style: str | None) -> Element:
    styled = "" if style is None else f' s="{style}"'
    if isinstance(value, bool):
        return f'{styled} t="b"', f"<{prefix}v>{value:d}</{prefix}v>"
    if isinstance(value, float) or (isinstance(value, int) and abs(value) <= 2**53):
        return styled, f"<{prefix}v>{value!r}</{prefix}v>"
    check_text(text := str(value))
    text = escape(text, {"\r": "&#13;"}).encode("ascii", "xmlcharrefreplace").decode()
    inline = f'<{prefix}is><{prefix}t xml:space="preserve">{text}</{prefix}t></{prefix}is>'
    return f'{styled} t="inlineStr"', inline  # which is never a formula
