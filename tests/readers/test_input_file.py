"""Each kind of file is read, or told by its name; none costs more than its content."""

import bz2
import gzip
import io
import lzma
import pickle
import sys
import tarfile
import tracemalloc
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import rayfill as rf
from rayfill.errors import InputError
from rayfill.geometry.columns import MAX_WIDTH
from rayfill.readers import input_file, read_table, workbook

FRAME = pd.DataFrame({"x": [1.5, 20, 3.25], "n": [7, 8, 2], "soil": ["clay", "clay", "sand"]})
CSV = FRAME.to_csv(index=False).encode()
POINTS = [[1.5, 7, 0], [20, 8, 0], [3.25, 2, 1]]


def points(table):
    return table.row_points(np.arange(table.size)).tolist()


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(**members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return written(write)


def xls(rows, merge=None):
    book = xlwt.Workbook()
    page = book.add_sheet("Data", cell_overwrite_ok=True)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            style = xlwt.easyxf(
                num_format_str="YYYY-MM-DD" if isinstance(cell, date) else "General"
            )
            page.write(i + 1, j + 2, cell, style)
    if merge:
        page.merge(*merge)
    return written(book.save)


def ods(frame, old=b"", new=b""):
    content = written(lambda file: frame.to_excel(file, engine="odf", index=False))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members["content.xml"]
    return zipped(**members | {"content.xml": members["content.xml"].replace(old, new, 1)})


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


KINDS = {
    "a.csv": lambda: CSV,
    "a.csv.gz": lambda: gzip.compress(CSV),
    "a.tsv.bz2": lambda: bz2.compress(CSV.replace(b",", b"\t")),
    "a.xz": lambda: lzma.compress(CSV),
    "a.parquet": lambda: written(FRAME.to_parquet),
    "a.xlsx": lambda: written(lambda file: FRAME.to_excel(file, index=False)),
    "a.xls": lambda: xls([[*FRAME], *FRAME.to_numpy().tolist()]),
    "a.ods": lambda: ods(FRAME),
    "export.xls": lambda: CSV.replace(b",", b"\t"),
}


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_is_read_under_any_name_and_from_standard_input(
    tmp_path, monkeypatch, capsys, name
):
    content = KINDS[name]()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    for path in (tmp_path / name, tmp_path / "download"):
        path.write_bytes(content)
        assert points(rf.Table(path)) == POINTS
    table = rf.Table("-")
    assert points(table) == POINTS
    table.write([2])
    assert capsys.readouterr().out == "x,n,soil\n3.25,2,sand\n"
    with pytest.raises(InputError, match="standard input is empty"):
        rf.Table("-")


@pytest.mark.parametrize("name", [name for name in KINDS if name not in ("a.csv", "export.xls")])
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    content = KINDS[name]()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=r"damaged|not a readable"):
        rf.Table(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "module", "message"),
    [
        ("a.parquet", "pyarrow.parquet", r"needs pyarrow.*rayfill\[parquet\]"),
        ("a.xls", "python_calamine", r"needs python-calamine.*rayfill\[sheets\]"),
        ("a.ods", "python_calamine", r"needs python-calamine.*\.xlsx"),
    ],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, module, message):
    (tmp_path / name).write_bytes(KINDS[name]())
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=message):
        rf.Table(tmp_path / name)


OTHERS = {
    "JSON": [
        FRAME.to_json().encode(),
        FRAME.to_json(orient="records", indent=2).encode("utf-16"),
        FRAME.to_json(orient="records", lines=True).encode(),
        FRAME.to_json(orient="values").encode(),
    ],
    "HTML": [FRAME.to_html().encode(), b"\xef\xbb\xbf\n<!DOCTYPE html><title>404</title>"],
    "XML": [FRAME.to_xml(parser="etree").encode(), b"<rows>\n<row x='1'/></rows>"],
    "PDF": [b"%PDF-1.7\n"],
    "image": [b"\x89PNG\r\n"],
    "SQLite": [b"SQLite format 3\0"],
    "pickle": [pickle.dumps(FRAME)],
    "Stata": [written(lambda file: FRAME.to_stata(file, version=118))],
    "Feather": [written(FRAME.to_feather)],
    "npz": [written(lambda file: np.savez(file, a=[1]))],
    "zip archive": [zipped(a=CSV)],
    "tar archive": [written(tar)],
    "Word": [zipped(**{"word/document.xml": "", "[Content_Types].xml": ""})],
    "compressed twice": [gzip.compress(gzip.compress(CSV))],
}


@pytest.mark.parametrize("kind", OTHERS)
def test_another_kind_is_told_by_its_name(tmp_path, kind):
    for content in OTHERS[kind]:
        (tmp_path / "a.csv").write_bytes(content)
        with pytest.raises(InputError, match=f"it is .*{kind}"):
            rf.Table(tmp_path / "a.csv")


@pytest.mark.parametrize("header", ["[a],[b]", "<a>,<b>", "{a},{b}", "PAR1,PAR2", "BZh,X"])
def test_names_are_not_mistaken_for_another_kind(tmp_path, header):
    (tmp_path / "a.csv").write_text(f"{header}\n1,2\n3,5\n")
    assert points(rf.Table(tmp_path / "a.csv")) == [[1, 2], [3, 5]]


def test_the_limits_on_what_a_small_file_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr(input_file, "MAX_UNPACKED", 10**6)
    monkeypatch.setattr(read_table, "MAX_PARQUET_CELLS", 8)
    large = b"0" * 3_000_000
    for content in (gzip.compress(large), zipped(**{"content.xml": large}), KINDS["a.parquet"]()):
        (tmp_path / "a").write_bytes(content)
        with pytest.raises(InputError, match="the limit"):
            rf.Table(tmp_path / "a")


def test_a_parquet_files_index_is_kept_if_it_says_something(tmp_path):
    FRAME.set_axis(pd.Index(list("pqr"), name="id")).to_parquet(tmp_path / "a.parquet")
    assert rf.Table(tmp_path / "a.parquet").rows([1]).to_numpy().tolist() == [["q", 20, 8, "clay"]]


def test_old_and_open_workbooks_have_dates_merged_cells_and_their_own_rows(tmp_path):
    rows = [["day", "soil"], [date(1970, 1, 3), "clay"], [date(1970, 1, 5), None], [None, "sand"]]
    (tmp_path / "a.xls").write_bytes(xls(rows, (2, 3, 3, 3)))
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    spanned = b'office:string-value="clay" table:number-rows-spanned="2"'
    (tmp_path / "a.ods").write_bytes(ods(frame, b'office:string-value="clay"', spanned))
    for name, row in (("a.xls", 5), ("a.ods", 4)):
        with pytest.raises(InputError, match=f"1 row with .*: row {row}, column 'day'"):
            rf.Table(tmp_path / name)
        assert points(rf.Table(tmp_path / name, skip_missing=True)) == [[2, 0], [4, 0]]


def test_an_ods_file_that_repeats_a_cell_without_end_is_refused(tmp_path):
    cell = b'<table:table-cell office:value-type="float" office:value="1" '
    row = b'<table:table-row table:number-rows-repeated="1000000">' + cell
    row += b'table:number-columns-repeated="16000"/></table:table-row></table:table>'
    (tmp_path / "a.ods").write_bytes(ods(FRAME, b"</table:table>", row))
    with pytest.raises(InputError, match="16,000 columns"):
        rf.Table(tmp_path / "a.ods")


def sheet(path, rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


def test_stray_cells_cost_nothing(tmp_path):
    rows = [["x", "y"], *([i + 0.5, i % 7] for i in range(500))]
    path = sheet(tmp_path / "a.xlsx", rows, XFD2="note", XFD1048576="end")
    rf.Table(path)
    tracemalloc.start()
    table = rf.Table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert points(table) == rows[1:]
    assert peak < 8 * 500 * 16_384 / 10


def test_a_table_of_mostly_nothing_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_EMPTY", 1_000)
    rows = [[f"c{j}" for j in range(200)], *([i, 2 * i] for i in range(200))]
    (tmp_path / "a.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    for path in (sheet(tmp_path / "a.xlsx", rows), tmp_path / "a.csv"):
        with pytest.raises(InputError, match="200 columns"):
            rf.Table(path, delimiter=",")


def test_too_many_columns_are_refused_but_a_few_of_them_can_be_chosen(tmp_path):
    width = MAX_WIDTH + 1
    lines = [",".join(f"c{j}" for j in range(width)), ",".join("1" * width), ",".join("2" * width)]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=f"{width:,} columns, but the limit"):
        rf.Table(tmp_path / "a.csv")
    assert points(rf.Table(tmp_path / "a.csv", ["c7:c8"])) == [[1, 1], [2, 2]]


def test_formulas_without_saved_values_are_called_so(tmp_path, capsys):
    rows = [["x", "v"], [1, "=A2*2"], [2, "=A3*2"], [4, "=A4*2"], ["=SUM(A2:A4)"]]
    path = sheet(tmp_path / "a.xlsx", rows[:-1])
    for columns in (None, ["v"]):
        with pytest.raises(InputError, match=r"'v'.*no saved values, from row 2. Open"):
            rf.Table(path, columns, skip_missing=True)
    rf.Table(path, ["x"]).write([1])
    assert capsys.readouterr().out == "x,v\n2,\n"


def test_an_empty_workbook_is_called_empty(tmp_path):
    openpyxl.Workbook().save(tmp_path / "new.xlsx")
    with pytest.raises(InputError, match=r"new\.xlsx is empty"):
        rf.Table(tmp_path / "new.xlsx")
