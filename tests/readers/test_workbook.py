"""What a workbook's cells mean, beyond the values stored in them."""

import io
import re
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import rayfill as rf
from rayfill.errors import InputError

YIELDS = [0.10, 0.42, 0.60, 1.02, "≥95%"]
FRACTIONS = [0.10, 0.42, 0.60, 1.02, 0.95]


def values(table):
    return table.row_points(np.arange(table.size)).tolist()


def given(domain, initial):
    design = rf.design(domain, 1, initial=initial, method=rf.CoffeeHouse())
    return design["points"].values[:-1, 0].tolist()


def sheet(path, cells, formats):
    book = openpyxl.Workbook()
    book.active.append(["y"])
    for cell, code in zip(cells, formats, strict=False):
        book.active.append([cell])
        book.active.cell(book.active.max_row, 1).number_format = code
    book.save(path)
    return path


def rewritten(content, change):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return file.getvalue()


def ods(path, attributes):
    """A column with a cell for each of these XML attributes."""
    pd.DataFrame({"y": [0.5] * len(attributes)}).to_excel(path, engine="odf", index=False)
    cells, cell = iter(attributes), rb'office:value-type="float" office:value="0.5"'
    content = rewritten(
        path.read_bytes(), lambda x: re.sub(cell, lambda _: next(cells).encode(), x)
    )
    path.write_bytes(content)
    return path


def test_percent_cells_and_percent_text_have_one_scale(tmp_path):
    cells = [f'office:value-type="percentage" office:value="{x}"' for x in YIELDS[:-1]]
    cells.append('office:value-type="string" office:string-value="≥95%"')
    for path in (sheet(tmp_path / "a.xlsx", YIELDS, ["0%"] * 5), ods(tmp_path / "a.ods", cells)):
        assert values(rf.Table(path)) == [[x] for x in FRACTIONS]
        assert given(rf.Space({"y": (0, 1)}), path) == FRACTIONS
        assert given(rf.Space({"y": (0, 100)}), path) == pytest.approx([10, 42, 60, 102, 95])


@pytest.mark.parametrize("name", ["b.csv", "b.xlsx"])
@pytest.mark.parametrize("rows", [[4], [3, 4], [0, 1]])
def test_chosen_percentages_are_found_again(tmp_path, name, rows):
    table = rf.Table(sheet(tmp_path / "a.xlsx", YIELDS, ["0%"] * 5))
    table.write(rows, tmp_path / name)
    assert given(table, tmp_path / name) == [FRACTIONS[row] for row in rows]


def test_without_the_format_the_scale_is_asked_for(tmp_path):
    path = sheet(tmp_path / "a.xlsx", YIELDS, ["General"] * 5)
    (frame := pd.read_excel(path, engine="openpyxl")).to_csv(tmp_path / "a.csv", index=False)
    for data in (path, frame, tmp_path / "a.csv"):
        with pytest.raises(InputError, match=r"0\.1% or 10%"):
            rf.Table(data)
    with pytest.raises(InputError, match=r"row 4 .* 62% or 6200%"):
        rf.Table(sheet(tmp_path / "b.xlsx", [0.1, 0.42, 62], ["0%", "0%", "General"]))


def test_ordinary_numbers_beside_percent_text_stay_as_they_are(tmp_path):
    literal = sheet(tmp_path / "a.xlsx", [10, 42, ">95%"], ['0"%"', r"0\%", "General"])
    assert values(rf.Table(literal)) == [[10], [42], [95]]
    assert values(rf.Table({"y": [1.2, 2.5, "<0.5%"]})) == [[1.2], [2.5], [0.5]]
    ratios = sheet(tmp_path / "b.xlsx", [1.5, 3], ["0%", "0%"])
    assert given(rf.Space({"y": (0, 5)}), ratios) == [1.5, 3]


def test_formulas_that_were_never_calculated_are_no_zeros(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        page = book.add_worksheet()
        page.write_row(0, 0, ["x", "ratio", "given"])
        for i in range(1, 4):
            page.write_row(i, 0, [i, f"=A{i + 1}/2"])
            page.write_formula(i, 2, f"=A{i + 1}-1", value=i - 1)
    with pytest.raises(InputError, match=r"'ratio'.*formulas with no saved values"):
        rf.Table(tmp_path / "a.xlsx", ["x", "ratio"])
    assert values(rf.Table(tmp_path / "a.xlsx", ["given"])) == [[0], [1], [2]]


def test_a_strict_workbook_reads_like_any_other(tmp_path):
    def strict(xml):
        old = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
        return re.sub(old, rb"http://purl.oclc.org/ooxml/\1/", xml)

    book = openpyxl.Workbook(iso_dates=True)
    for row in [["x", "day", "soil"], [1.5, date(1970, 1, 3), "a"], [2, date(1970, 1, 5), "b"]]:
        book.active.append(row)
    book.save(file := io.BytesIO())
    (tmp_path / "a.xlsx").write_bytes(rewritten(file.getvalue(), strict))
    assert values(rf.Table(tmp_path / "a.xlsx")) == [[1.5, 2, 0], [2, 4, 1]]


def test_durations_of_a_day_or_more(tmp_path):
    hours = {"PT12H00M00S": 12, "PT36H30M00S": 36.5, "P1DT2H": 26, "-PT01H00M00S": -1}
    hours["PT100H00M01.8S"] = 100.0005
    path = ods(
        tmp_path / "a.ods", [f'office:value-type="time" office:time-value="{x}"' for x in hours]
    )
    assert 24 * np.ravel(values(rf.Table(path))) == pytest.approx(list(hours.values()))


@pytest.mark.parametrize("character", ["\ufffe", "\uffff", "\ud800", "\x0b"])
def test_text_that_xml_forbids_is_refused_and_no_file_is_left(tmp_path, character):
    frame = pd.DataFrame({"x": [1, 2], "note": pd.Series(["a", f"b{character}"], dtype=object)})
    with pytest.raises(InputError, match="XML forbids"):
        rf.Table(frame, ["x"]).write([0, 1], tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())


def test_half_a_surrogate_pair_is_refused_in_text_files_too(tmp_path):
    frame = pd.DataFrame({"x": [1], "note": pd.Series(["\ud800"], dtype=object)})
    with pytest.raises(InputError, match="surrogate"):
        rf.Table(frame, ["x"]).write([0], tmp_path / "a.csv")


def test_formulas_that_were_never_calculated_are_no_labels(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        page = book.add_worksheet()
        page.write_row(0, 0, ["x", "kind"])
        for i in range(1, 5):
            page.write_row(i, 0, [i, f'=IF(A{i + 1}>2,"a","b")'])
    with pytest.raises(InputError, match=r"'kind'.*formulas with no saved values"):
        rf.Table(path, ["x"], groups="kind")
    with pytest.raises(InputError, match=r"'kind'.*formulas with no saved values"):
        given(rf.Space({"x": (0, 9), "kind": ["a", "b"]}), path)
