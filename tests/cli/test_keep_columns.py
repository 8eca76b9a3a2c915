"""The loop in a spreadsheet: empty columns first, and then the old sheet with new runs below."""

import csv
import io
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rayfill as rf
from rayfill.cli import main

SPACE = """
[factors]
T = [20, 40]
dose = { type = "log", low = 0.1, high = 100, digits = 4 }
salt = ["=NaCl", "KCl; <dry>", "é"]
"""
RUNS = pd.DataFrame({"T": [25.5, 30, 39], "dose": [0.5, 12, 80], "salt": ["é", "é", "KCl; <dry>"]})
DESIGN = "design --space s.toml -n 4 --candidates 64 --quadrature 64"
KEEP = f"{DESIGN} --keep-columns --initial"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SPACE, encoding="utf-8")

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return out, err

    return run


def new_runs():
    design = rf.design("s.toml", 4, initial=RUNS, candidates=64, quadrature=64)
    return rf.to_frame(design)[3:].to_numpy().tolist()


def records(mark):
    return [
        ["well", "salt", "", "T (°C)", "dose", "yield", "note"],
        ["A1", "é", "", f"25{mark}50", f"0{mark}5", f"1{mark}50", 'two\nlines, "quoted"'],
        ["007", "é", "", "30", "12", "failed", "=B2*2"],
        ["A3", "KCl; <dry>", "", "39", "80", "", " 1/2 "],
    ]


def text_of(rows, delimiter=",", newline="\n"):
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=newline).writerows(rows)
    return text.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([cell if cell != "" else None for cell in row])
    return book


@pytest.mark.parametrize("seed", range(12))
def test_a_text_file_keeps_its_bytes_and_gets_runs_in_its_own_conventions(cli, seed):
    rng = np.random.default_rng(seed)
    delimiter, mark = [",.", ";,", "\t,", ";."][seed % 4]
    encoding = ["utf-8", "cp1252", "utf-16-be"][seed % 3]
    newline = str(rng.choice(["\n", "\r\n"]))
    above = rng.choice(["", "\ufeff"]) * (encoding != "cp1252") if seed % 2 else ""
    above += text_of([["Plate 1"], []] * int(rng.integers(2)) + records(mark), delimiter, newline)
    below = [f"{newline}Note: made on Monday{newline}", "", None][rng.integers(3)]
    old = (above.removesuffix(newline) if below is None else above + below).encode(encoding)
    Path("old.csv").write_bytes(old)
    cli(f"{KEEP} old.csv -o new.csv")
    assert Path("old.csv").read_bytes() == old
    text = Path("new.csv").read_bytes().decode(encoding)
    assert text.startswith(above)
    assert text.endswith(below or newline)
    added = text.removeprefix(above).removesuffix(below or "")
    assert added.count(newline) == 4
    rows = list(csv.reader(io.StringIO(added), delimiter=delimiter))
    for row, (t, dose, salt) in zip(rows, new_runs(), strict=True):
        numbers = [repr(x).replace(".", mark) for x in (t, dose)]
        assert row == ["", "'=NaCl" if salt == "=NaCl" else salt, "", *numbers, "", ""]


def test_a_workbook_keeps_everything_and_gets_runs_as_numbers_and_text(cli):
    book = workbook([["Plate 1"], [], *records(".")])
    page = book.active
    page.insert_cols(1)
    for row, (t, dose, _) in enumerate(RUNS.to_numpy().tolist(), 4):
        page.cell(row, 5, t), page.cell(row, 6, dose)
    page["H5"], page["H6"], page["G4"] = "=E5*2", date(2024, 1, 31), 0.25
    page["E8"].number_format = page["G8"].number_format = "0.000"
    book.create_sheet("Notes")["A1"] = "Made on Monday"
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile("old.xlsx", "w") as target:
        for name in source.namelist():  # as Excel saves it: with the formula's value, and 17 digits
            data = source.read(name).replace(b"</f><v />", b"</f><v>60</v>")
            data = data.replace(b"</f><v></v>", b"</f><v>60</v>")
            target.writestr(name, data.replace(b">0.25<", b">0.30000000000000004<"))
    cli(f"{KEEP} old.xlsx --response yield --method kriging -o learnt.xlsx")
    cli(f"{KEEP} old.xlsx -o new.xlsx")
    for data_only, formula in (False, "=E5*2"), (True, 60):
        old, new = (
            openpyxl.load_workbook(f"{x}.xlsx", data_only=data_only) for x in ("old", "new")
        )
        rows = list(new.active.values)
        assert rows[:6] == list(old.active.values)[:6]
        assert (rows[4][7], rows[3][6]) == (formula, 0.30000000000000004)
        assert rows[6:] == [(None, None, s, None, t, x, None, None) for t, x, s in new_runs()]
    assert {new.active.cell(row, 3).data_type for row in range(7, 11)} == {"s"}
    assert new.active["E8"].number_format == new.active["G8"].number_format == "0.000"
    assert new["Notes"]["A1"].value == "Made on Monday"
    assert len(pd.read_excel("learnt.xlsx", header=2, engine="openpyxl")) == 7


def test_a_workbook_of_text_with_decimal_commas_gets_more_of_that(cli):
    workbook(records(",")).save("old.xlsx")
    cli(f"{KEEP} old.xlsx -o new.xlsx")
    rows = list(openpyxl.load_workbook("new.xlsx").active.values)[4:]
    assert [row[4] for row in rows] == [repr(x).replace(".", ",") for _, x, _ in new_runs()]


def test_another_kind_of_file_gets_the_cells(cli):
    Path("old.csv").write_text(text_of(records(","), ";"), encoding="utf-8")
    assert "another kind" in cli(f"{KEEP} old.csv -o new.xlsx")[1]
    page = openpyxl.load_workbook("new.xlsx").active
    assert list(page.values)[2] == ("007", "é", 30, 12, "failed", "=B2*2")
    assert page["F3"].data_type == "s"
    assert list(page.values)[4:] == [(None, s, t, x, None, None) for t, x, s in new_runs()]
    rows = list(csv.reader(io.StringIO(cli(f"{KEEP} new.xlsx")[0])))
    assert (len(rows), rows[2]) == (12, ["007", "é", "30.0", "12.0", "failed", "'=B2*2"])


@pytest.mark.parametrize(("high", "scale"), [(1, 100), (100, 1)])
def test_percentages_stay_percentages(cli, high, scale):
    Path("s.toml").write_text(f"[factors]\nshare = [0, {high}]\n")
    Path("old.csv").write_text("id,share\na,10%\nb,90%\n")
    book = workbook([["id", "share"], ["a", 0.1], ["b", 0.9]])
    book.active["B2"].number_format = book.active["B3"].number_format = "0%"
    book.save("old.xlsx")
    given = np.array([[10], [90]]) / scale
    new = rf.design("s.toml", 4, initial=given, candidates=64, quadrature=64).points.values[2:, 0]
    lines = cli(f"{KEEP} old.csv")[0].splitlines()
    assert lines[3:] == [f",{x * scale}%" for x in new.tolist()]
    cli(f"{KEEP} old.xlsx -o new.xlsx")
    cells = openpyxl.load_workbook("new.xlsx").active["B"][3:]
    assert [(x.value, x.number_format) for x in cells] == [(x * scale / 100, "0%") for x in new]


def test_a_sheet_that_shows_no_decimal_mark_gets_numbers_with_one_reading(cli):
    Path("s.toml").write_text("[factors]\nx = [1.125, 2, 9]\ny = [1]\n")
    Path("old.csv").write_text("x;y\n9;1\n2;1\n")
    out, err = cli("design --space s.toml -n 1 --keep-columns --initial old.csv")
    assert out.endswith("\n1,1250;1\n")
    assert "does not show its decimal mark" in err


def test_plates_go_from_empty_columns_to_the_next_round(cli):
    plates = f"{DESIGN} --block 2 --fixed T,salt --response yield,purity"
    cli(f"{plates} -o 1.csv")
    sheet = pd.read_csv("1.csv", dtype=str, keep_default_na=False)
    assert list(sheet) == ["T", "dose", "salt", "block", "yield", "purity"]
    assert set(sheet["yield"]) == set(sheet["purity"]) == {""}
    sheet.assign(well=list("ABCD"), purity=["1", "spilt", "", "3"]).to_csv("2.csv", index=False)
    for flag in "--keep-columns", "":
        sheet = pd.read_csv(io.StringIO(cli(f"{plates} --initial 2.csv {flag}")[0]))
        assert sheet["block"].tolist() == [1, 1, 2, 2, 3, 3, 4, 4]
        assert sheet.groupby("block")["T"].nunique().tolist() == [1] * 4
        assert sheet["purity"].fillna("").tolist()[1:3] == ["spilt", ""]
        assert ("well" in sheet) == bool(flag)
    RUNS.to_csv("3.csv", index=False)
    assert "not numbered" in cli(f"{KEEP} 3.csv --block 2")[1]


def test_a_word_in_a_file_is_a_failed_run_and_a_gap_is_not(tmp_path):
    cells = ["1.5", "failed", "", "NA", "dried out", "<LOD", "inf"]
    (file := tmp_path / "runs.csv").write_text(text_of([["x1", "y"], *enumerate(cells)]))
    design = rf.design(rf.Box([0], [9]), 1, initial=file, response="y", candidates=64)
    assert design["failure"].values.tolist() == ["", "failed", "", "", "dried out", "", "", ""]


@pytest.mark.parametrize("method", [rf.Covering(), rf.Sobol()], ids=str)
def test_any_method_gives_the_first_runs_their_empty_columns(method):
    design = rf.design(rf.Cube(2), 3, method=method, response=["a", "b"])
    assert design["points"].equals(rf.design(rf.Cube(2), 3, method=method)["points"])
    assert rf.to_frame(design)[["a", "b"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--keep-columns", "name it, once, with --initial"),
        ("--keep-columns --initial old.csv --initial old.xlsx", "one sheet"),
        ("--keep-columns --initial -", "standard input"),
        ("--keep-columns --initial old.csv -o new.npy", "npy"),
        ("--keep-columns --initial old.csv -o new.zarr", "needs a table to write"),
        ("--keep-columns --initial old.csv --new-only", "leave out --new-only"),
        ("--keep-columns --initial old.csv -o old.csv", "already exists"),
        ("--keep-columns --initial old.csv --response yeild", "no column 'yeild'"),
        ("--keep-columns --initial old.xlsx -o new.xlsx -o new.zarr", "Row 6 of old.xlsx is below"),
        ("--response T", "is a factor"),
        ("--response a,a", "twice"),
        ("--response a,", "empty name"),
        ("--block 2 --refine", "break up the blocks"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, flags, message):
    Path("old.csv").write_text(text_of(records(".")), encoding="utf-8")
    workbook([list(RUNS), *RUNS.to_numpy().tolist(), [], ["Note: made on Monday"]]).save("old.xlsx")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in cli(f"{DESIGN} {flags}", status=2)[1]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
