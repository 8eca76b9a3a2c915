"""The cells of workbooks: xlsx through openpyxl, xls and ods through python-calamine.

Only cells that hold something are kept, so that a stray one in a far corner costs nothing.
"""

import io
import zipfile
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from xml.etree.ElementTree import iterparse

from rayfill import checks
from rayfill.errors import InputError
from rayfill.readers import cell_text
from rayfill.readers.input_file import InputFile, optional
from rayfill.silence import ignored_warnings
from rayfill.work import log

MAX_EMPTY = 20_000_000  # empty cells within a table's rows and columns
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

SparseRow = tuple[int, dict[int, Any]]  # its number, and its cells by column; both from 1
Merge = tuple[int, int, int]  # column, first and last row


@dataclass
class _Page:
    rows: Callable[[list[Merge]], Iterator[SparseRow]]  # which also lists the merged cells
    shown: bool = True


@dataclass
class _Extent:
    """Of the filled cells of an ods sheet."""

    rows: int = 0
    columns: int = 0
    filled: int = 0
    merges: list[Merge] = field(default_factory=list)


def read_sheet(file: InputFile, sheet: str | int | None) -> dict[int, list[Any]]:
    """The filled rows of one sheet by their numbers, with a cell for each filled column.

    Formulas give the value they last had, and a merged cell fills each of its rows.
    """
    with _reading(file.name):
        pages = _excel_pages(file) if file.kind == "xlsx" else _calamine_pages(file)
        title = _named(file.name, list(pages), sheet) if sheet else _only_table(file.name, pages)
        merges: list[Merge] = []
        rows = {number: cells for number, cells in pages[title].rows(merges) if cells}
    numbers, columns = sorted(rows), sorted(set().union(*rows.values()))
    check_extent(file.name, len(numbers), len(columns), sum(map(len, rows.values())))
    _fill_merged(file.name, rows, numbers, merges)
    return {number: [*map(rows.pop(number).get, columns)] for number in numbers}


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


def _named(name: str, titles: list[str], sheet: str | int) -> str:
    known = {str(i + 1): title for i, title in enumerate(titles)}
    known |= {title.strip().casefold(): title for title in titles}
    if (key := str(sheet).strip().casefold()) not in known:
        raise InputError(f"{name} has no sheet {sheet!r}; {checks.suggestion(str(sheet), titles)}")
    return known[key]


def _only_table(name: str, pages: dict[str, _Page]) -> str:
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


def _is_table(page: _Page) -> bool:
    """Whether a sheet has more than lines of text, as a sheet of notes would."""
    rows = ([*cells.values()] for _, cells in page.rows([]) if cells)
    return any(len(cells) > 1 or not isinstance(cells[0], str) for cells in rows)


def _excel_pages(file: InputFile) -> dict[str, _Page]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=True)
    return {
        page.title: _Page(partial(_excel_rows, book, page), page.sheet_state == "visible")
        for page in book.worksheets
    }


def _excel_rows(book: Any, page: Any, merges: list[Merge]) -> Iterator[SparseRow]:
    """openpyxl's public rows are padded to their last cell, and show neither merged cells nor
    formulas that lack a value. Its parser has all three."""
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> tuple[int, Any]:
            cell = super().parse_cell(element)
            value = cell["value"]
            if isinstance(value, str):
                value = cell_text.unescaped(value)
            elif value is None and element.get("t") != "str":  # which is a result of ""
                value = None if element.find(FORMULA_TAG) is None else cell_text.UNSAVED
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
        for number, cells in parser.parse():
            yield number, {column: value for column, value in cells if value is not None}
    for span in parser.merged_cells.mergeCell if parser.merged_cells else ():
        merges.append((span.min_col, span.min_row, span.max_row))


def _calamine_pages(file: InputFile) -> dict[str, _Page]:
    calamine = optional("python_calamine", "python-calamine", "sheets", file.name)
    # calamine holds every sheet as a full rectangle. That of an xls file is small enough.
    extents = _ods_extents(file.data) if file.kind == "ods" else {}
    for title, extent in extents.items():
        check_extent(f"Sheet {title!r} of {file.name}", extent.rows, extent.columns, extent.filled)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.data))

    def rows(title: str, merges: list[Merge]) -> Iterator[SparseRow]:
        page = book.get_sheet_by_name(title)
        merges += extents[title].merges if title in extents else []
        for (first, column), (last, _) in page.merged_cell_ranges or ():
            merges.append((column + 1, first + 1, last + 1))
        if page.start is not None:
            for number, cells in enumerate(page.iter_rows(), 1):
                filled = enumerate(cells, page.start[1] + 1)
                yield number, {column: _plain(cell) for column, cell in filled if cell != ""}

    return {
        about.name: _Page(
            partial(rows, about.name), about.visible == calamine.SheetVisibleEnum.Visible
        )
        for about in book.sheets_metadata
        if about.typ == calamine.SheetTypeEnum.WorkSheet
    }


def _plain(cell: object) -> object:
    """These formats keep 7 as 7.0."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell


def _ods_extents(data: bytes) -> dict[str, _Extent]:
    """A few bytes of an ods file can repeat a cell a billion times, so measure it first."""
    extents, extent, above = {}, _Extent(), 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as xml:
        for _, element in iterparse(xml):
            if element.tag == f"{_TABLE}table-row":
                repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                column = 0
                for cell in element:
                    if (span := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                        extent.merges.append((column + 1, above + 1, above + span))
                    column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                    if len(cell) or any(key.endswith("value-type") for key in cell.attrib):
                        extent.rows, extent.columns = above + repeats, max(extent.columns, column)
                        extent.filled += 1
                above += repeats
                element.clear()
            elif element.tag == f"{_TABLE}table":
                extents[element.get(f"{_TABLE}name", "")], extent, above = extent, _Extent(), 0
    return extents
