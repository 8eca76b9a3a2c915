"""The cells of workbooks: xlsx through openpyxl, xls and ods through python-calamine.

Only cells that hold something are kept, so that a stray one in a far corner costs nothing.
"""

import io
import re
import zipfile
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from functools import cache, partial
from itertools import product
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from rayfill import checks
from rayfill.errors import InputError
from rayfill.readers import cell_text
from rayfill.readers.file_source import Origin
from rayfill.readers.input_file import InputFile, optional
from rayfill.silence import ignored_warnings
from rayfill.work import log

MAX_EMPTY = 20_000_000  # empty cells within a table's rows and columns
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_DURATION = re.compile(r"(-)?P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")  # ISO 8601
# Strict OOXML differs from the usual kind, as far as cells go, in its namespaces alone.
_STRICT = re.compile(rb"(?<=[\"'])http://purl\.oclc\.org/ooxml/(\w+)/")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcCompleted=["'](0|false)""")

SparseRow = tuple[int, dict[int, Any]]  # its number, and its cells by column; both from 1
Merge = tuple[int, int, int]  # column, first and last row


@dataclass
class _Sheet:
    rows: Callable[[list[Merge]], Iterable[SparseRow]]  # which also lists the merged cells
    shown: bool = True
    part: str = ""  # of an xlsx file


@dataclass
class _Extent:
    """Of the filled cells of an ods sheet."""

    rows: int = 0
    columns: int = 0
    filled: int = 0
    merges: list[Merge] = field(default_factory=list)
    # The rows and columns of cells whose type calamine does not tell, and how to convert them.
    typed: list[tuple[range, range, Callable[[Any], object]]] = field(default_factory=list)


def read_sheet(file: InputFile, sheet: str | int | None) -> tuple[dict[int, list[Any]], Origin]:
    """The filled rows of one sheet by their numbers, with a cell for each filled column.

    Formulas give the value they last had, and a merged cell fills each of its rows.
    """
    with _reading(file.name):
        pages = _excel_sheets(file) if file.kind == "xlsx" else _calamine_sheets(file)
        title = _named(file.name, list(pages), sheet) if sheet else _only_table(file.name, pages)
        merges: list[Merge] = []
        rows = {number: cells for number, cells in pages[title].rows(merges) if cells}
    numbers, columns = sorted(rows), sorted(set().union(*rows.values()))
    check_extent(file.name, len(numbers), len(columns), sum(map(len, rows.values())))
    _fill_merged(file.name, rows, numbers, merges)
    _times_as_durations(rows.values())
    last = next((n for n in reversed(numbers) if any(str(x).strip() for x in rows[n].values())), 0)
    origin = Origin([j - 1 for j in columns], 0, last, pages[title].part)
    return {number: [*map(rows.pop(number).get, columns)] for number in numbers}, origin


def check_extent(name: str, rows: int, columns: int, filled: int) -> None:
    if rows * columns - filled > max(MAX_EMPTY, 10 * filled):
        raise InputError(
            f"{name} spreads {filled:,} cells over {rows:,} rows and {columns:,} columns, but at "
            f"most {MAX_EMPTY:,} may be empty; delete stray cells and unused columns."
        )


@contextmanager
def _reading(name: str) -> Iterator[None]:
    # openpyxl warns of styles that it skips, and a damaged file can raise anything.
    with ignored_warnings():
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{name} is not a readable workbook ({error}); save it again as .xlsx or .csv."
            ) from None


def _fill_merged(
    name: str, rows: dict[int, dict[int, Any]], numbers: list[int], merges: Iterable[Merge]
) -> None:
    reached: dict[int, int] = {}
    for column, first, last in sorted(merges):
        value = rows.get(first, {}).get(column)
        if value is None or first <= reached.get(column, 0):  # merges must not overlap
            continue
        for number in numbers[bisect_right(numbers, first) : bisect_right(numbers, last)]:
            rows[number][column], reached[column] = value, number
    if reached:
        log.warning(f"In {name}, a cell that is merged over several rows counts for each of them.")


def _times_as_durations(rows: Collection[dict[int, Any]]) -> None:
    """In a column of durations, 12:00 is twelve hours."""
    columns = {j for cells in rows for j, cell in cells.items() if isinstance(cell, timedelta)}
    for cells in rows:
        for j in columns:
            if isinstance(cell := cells.get(j), time):
                cells[j] = datetime.combine(datetime.min, cell) - datetime.min


def _named(name: str, titles: list[str], sheet: str | int) -> str:
    known = {str(i + 1): title for i, title in enumerate(titles)}
    known |= {title.strip().casefold(): title for title in titles}
    if (key := str(sheet).strip().casefold()) not in known:
        raise InputError(f"{name} has no sheet {sheet!r}; {checks.suggestion(str(sheet), titles)}")
    return known[key]


def _only_table(name: str, pages: dict[str, _Sheet]) -> str:
    shown = [title for title, page in pages.items() if page.shown]
    if len(shown) == 1:
        return shown[0]
    filled = [title for title in shown if any(cells for _, cells in pages[title].rows([]))]
    tables = [title for title in filled if _is_table(pages[title])] or filled
    if len(tables) > 1:
        titles = ", ".join(map(repr, tables))
        raise InputError(f"{name} has several sheets ({titles}); choose one with --sheet.")
    if not tables:
        raise InputError(f"{name} is empty.")
    if len(filled) > 1:
        log.warning(f"Read sheet {tables[0]!r} of {name}; --sheet chooses another.")
    return tables[0]


def _is_table(page: _Sheet) -> bool:
    """Whether a sheet has more than lines of text, as a sheet of notes would."""
    rows = ([*cells.values()] for _, cells in page.rows([]) if cells)
    return any(len(cells) > 1 or not isinstance(cells[0], str) for cells in rows)


def _excel_sheets(file: InputFile) -> dict[str, _Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        names = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        settings = b"".join(map(archive.read, names))
        data = _transitional(archive) if _STRICT.search(settings) else file.data
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    rows = partial(_excel_rows, book, _RECALCULATE.search(settings) is not None)
    return {
        page.title: _Sheet(partial(rows, page), page.sheet_state == "visible", page._worksheet_path)
        for page in book.worksheets
    }


def _transitional(archive: zipfile.ZipFile) -> bytes:
    """A Strict OOXML workbook with the namespaces that openpyxl knows."""
    converted = io.BytesIO()
    with zipfile.ZipFile(converted, "w") as target:
        for name in archive.namelist():
            content = _STRICT.sub(
                rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name)
            )
            target.writestr(name, content)
    return converted.getvalue()


def _excel_rows(book: Any, uncalculated: bool, page: Any, merges: list[Merge]) -> list[SparseRow]:
    """openpyxl's public rows are padded to their last cell, and show neither merged cells nor
    formulas that lack a value. Its parser has all three."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    formulas: dict[int, list[int]] = {}  # the rows that have one, by column

    @cache
    def shows_percent(style: int) -> bool:
        code = ReadOnlyCell(page, 1, 1, None, style_id=style).number_format
        return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", code)  # but no literal sign

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> tuple[int, Any]:
            cell = super().parse_cell(element)
            value = cell["value"]
            if element.find(FORMULA_TAG) is not None:
                formulas.setdefault(cell["column"], []).append(cell["row"])
                if value is None and element.get("t") != "str":  # which is a result of ""
                    value = cell_text.UNSAVED
            if isinstance(value, str):
                value = cell_text.unescaped(value)
            elif type(value) in (int, float) and cell["style_id"]:
                value = cell_text.Percentage(value) if shows_percent(cell["style_id"]) else value
            return cell["column"], value

    with page._get_source() as xml:
        parser = Parser(
            xml,
            page._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        rows = {n: {j: x for j, x in cells if x is not None} for n, cells in parser.parse()}
    for span in parser.merged_cells.mergeCell if parser.merged_cells else ():
        merges.append((span.min_col, span.min_row, span.max_row))
    if uncalculated:
        _mark_placeholders(rows, formulas)
    return list(rows.items())


def _mark_placeholders(rows: dict[int, dict[int, Any]], formulas: dict[int, list[int]]) -> None:
    """Programs that cannot calculate store 0 for each formula, and ask Excel to recalculate."""
    for column, numbers in formulas.items():
        if all(rows[n].get(column) in (0, time(), timedelta()) for n in numbers):
            for number in numbers:
                rows[number][column] = cell_text.UNSAVED


def _calamine_sheets(file: InputFile) -> dict[str, _Sheet]:
    calamine = optional("python_calamine", "python-calamine", "sheets", file.name)
    # calamine holds every sheet as a full rectangle. That of an xls file is small enough.
    extents = _ods_extents(file.data) if file.kind == "ods" else {}
    for title, extent in extents.items():
        check_extent(f"Sheet {title!r} of {file.name}", extent.rows, extent.columns, extent.filled)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.data))

    def rows(title: str, merges: list[Merge]) -> Iterator[SparseRow]:
        page = book.get_sheet_by_name(title)
        extent = extents.get(title, _Extent())
        merges += extent.merges
        types = {at: convert for *spans, convert in extent.typed for at in product(*spans)}
        for (first, column), (last, _) in page.merged_cell_ranges or ():
            merges.append((column + 1, first + 1, last + 1))
        if page.start is not None:
            for number, cells in enumerate(page.iter_rows(), 1):
                filled = enumerate(cells, page.start[1] + 1)
                yield number, {j: types.get((number, j), _plain)(x) for j, x in filled if x != ""}

    return {
        about.name: _Sheet(
            partial(rows, about.name), about.visible == calamine.SheetVisibleEnum.Visible
        )
        for about in book.sheets_metadata
        if about.typ == calamine.SheetTypeEnum.WorkSheet
    }


def _plain(cell: object) -> object:
    """These formats keep 7 as 7.0."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell


def _duration(cell: object) -> object:
    """calamine leaves a time as text unless a clock could show it."""
    if not isinstance(cell, str) or not (found := _DURATION.fullmatch(cell)):
        return cell
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
    length = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    return -length if found[1] else length


_ODS_TYPES: dict[str, Callable[[Any], object]] = {
    "percentage": cell_text.Percentage,
    "time": _duration,
}


def _ods_extents(data: bytes) -> dict[str, _Extent]:
    """A few bytes of an ods file can repeat a cell a billion times, so measure it first."""
    extents, extent, first = {}, _Extent(), 1
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as xml:
        for _, element in iterparse(xml):
            if element.tag == f"{_TABLE}table-row":
                rows = range(first, first + int(element.get(f"{_TABLE}number-rows-repeated", 1)))
                _add_ods_row(extent, element, rows)
                first = rows.stop
                element.clear()
            elif element.tag == f"{_TABLE}table":
                extents[element.get(f"{_TABLE}name", "")], extent, first = extent, _Extent(), 1
    return extents


def _add_ods_row(extent: _Extent, cells: Element, rows: range) -> None:
    first = 1
    for cell in cells:
        columns = range(first, first + int(cell.get(f"{_TABLE}number-columns-repeated", 1)))
        if (span := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
            extent.merges.append((first, rows.start, rows.start + span - 1))
        if len(cell) or any(key.endswith("value-type") for key in cell.attrib):
            extent.rows, extent.columns = rows.stop - 1, max(extent.columns, columns.stop - 1)
            extent.filled += 1
        if convert := _ODS_TYPES.get(cell.get(f"{_OFFICE}value-type", "")):
            extent.typed.append((rows, columns, convert))
        first = columns.stop
