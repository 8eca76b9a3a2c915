import pickle
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rayfill.api.inputs import read_runs
from rayfill.api.table import Table
from rayfill.domains.base import Factor, numbered_factors
from rayfill.domains.data_frames import frame_points, row_names, source_name
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError
from rayfill.readers.read_points import Target, read_points
from rayfill.readers.read_table import ReadOptions

CLEAN = "T,conc,solvent\n1200.5,0.125,water\n20,-0.5,éther\n30.25,0.75,water\n4000,1.5,éther\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
POINTS = [[1200.5, 0.125, 0], [20, -0.5, 1], [30.25, 0.75, 0], [4000, 1.5, 1]]
FACTORS = (Factor("T"), Factor("conc"), Factor("solvent", "category", ("water", "éther")))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        path = tmp_path / name
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            for title, rows in content.items():
                page = book.create_sheet(title)
                for row in rows:
                    page.append(row)
            book.save(path := path.with_suffix(".xlsx"))
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def read(path, factors=FACTORS, **options):
    frame = read_points(path, Target(factors), ReadOptions(**options))
    return frame_points("file", frame, factors)[0].tolist()


def table_points(path, **options):
    table = Table(path, **options)
    return table.members(table.size, Stream(0)).tolist()


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed": CLEAN.replace("é", "e\u0301", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "nul": CLEAN.replace("water", "water\0", 1),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "# " + CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands points": GERMAN.replace("1200", "1.200").replace("4000", "4.000"),
    "thousands spaces": GERMAN.replace("1200", "1\u00a0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("4000", '"4,000"'),
    "minus": CLEAN.replace("-", "−"),
    "full width": CLEAN.replace("4000", "４０００"),
    "declared": "sep=;\n" + GERMAN,
    "title": "Runs, March\n\n" + CLEAN,
    "padded title": "Runs;;\n" + GERMAN,
    "details": "Exported:,2024-01-01\nVersion,2\n" + CLEAN,
    "comments": "# made by hand, twice\n# really\n" + CLEAN,
    "groups": "Inputs,,Other\n" + CLEAN,
    "fence": f"```csv\n{CLEAN}```\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n  \n") + ",,\n",
    "empty columns": "," + CLEAN.replace("\n", ",\n,"),
    "spaces": CLEAN.replace(",", " , "),
    "case": CLEAN.replace("T,conc", "t,CONC"),
    "units": CLEAN.replace("\n", "\nK,mol/L,name\n", 1),
    "total": CLEAN + "5250.75,1.875,Total\n",
    "no header": CLEAN.partition("\n")[2],
    "no header, decimal commas": GERMAN.partition("\n")[2],
    "no header, title": "Runs\n" + CLEAN.partition("\n")[2],
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_result(saved, form):
    path = saved(SAME[form])
    assert read(path) == POINTS
    assert table_points(path) == POINTS


@pytest.mark.parametrize("form", ["cp1252", "title", "total", "units"])
def test_what_was_assumed_or_left_out_is_noted(saved, caplog, form):
    read(saved(CLEAN))
    assert not caplog.records
    read(saved(SAME[form]))
    assert len(caplog.records) == 1


@pytest.mark.parametrize(
    ("content", "message", "options", "points"),
    [
        (
            "a;b\n1.200;1\n3.400;2\n",
            "1.2 or 1200.*--decimal",
            {"decimal": ","},
            [[1200, 1], [3400, 2]],
        ),
        ('a,b\n"1,200",1\n5,2\n', "row 2.*--decimal", {"decimal": "."}, [[1200, 1], [5, 2]]),
        ("a\n1,5\n2,5\n", "Row 2.*2 cells.*--decimal", {"decimal": ","}, [[1.5], [2.5]]),
        ("0,1\n0.5,0.25\n0.1,0.3\n", "--no-header", {"header": True}, [[0.5, 0.25], [0.1, 0.3]]),
        ("400,410\n1,2\n3,1\n2,2\n", "--header", {"header": True}, [[1, 2], [3, 1], [2, 2]]),
        ("a,2020\n1,2\n3,4\n", "--header", {"header": True}, [[1, 2], [3, 4]]),
        ("вес\n1\n2\n".encode("cp1251"), "line 1.*--encoding", {"encoding": "cp1251"}, [[1], [2]]),
    ],
)
def test_ambiguity_is_named_and_the_option_settles_it(saved, content, message, options, points):
    with pytest.raises(InputError, match=message):
        Table(saved(content))
    assert table_points(saved(content), **options) == points


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        (CLEAN.replace("20,", "about 20,"), "'about 20' in column 'T', row 3"),
        (CLEAN.replace("20,", "2_0,"), "'2_0'"),
        (CLEAN.replace("20,", "10²,"), "'10²'"),
        (GERMAN.replace("0,75", "0.75"), "'0.75' in column 'conc', row 4"),
        (CLEAN.replace("\n", "\nfailed,failed,water\n", 1), "'failed' in column 'T', row 2"),
        (CLEAN.replace("20,", '"20,'), "Row 3.*stray quote"),
        (CLEAN.replace("0.75", "0,75"), "Row 4.*4 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "Row 2.*4 cells"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "Row 3.*2 cells"),
        ("a,a\n1,2\n3,5\n", "2 columns called 'a'"),
        ("d,x\n01/02/2024,1\n03/02/2024,2\n", "day or the month"),
        (CLEAN.encode() + "1,1,é\n".encode("cp1252"), "line 6"),
        (b"PK\x03\x04....", "workbook"),
        (bytes(range(1, 60)), "not utf-8 text"),
    ],
)
def test_bad_files_are_refused_with_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        Table(saved(content))


def test_unreadable_paths_and_bad_options(tmp_path, saved):
    for path in (tmp_path / "none.csv", tmp_path / "none.xlsx", tmp_path / "none.npy", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            Table(path)
    with pytest.raises(InputError, match="not a readable workbook"):
        Table(saved(CLEAN, "text.xlsx"))
    for name, value in {"encoding": "hex", "delimiter": ";;", "decimal": ";", "sheet": 0}.items():
        with pytest.raises(InputError, match=f"{name}="):
            ReadOptions(**{name: value})
    assert read(saved(CLEAN.replace(",", "~")), delimiter="~") == POINTS


@pytest.mark.parametrize("gap", ["", "NA", "nan", "inf", "#DIV/0!", "-"])
def test_missing_values_are_placed_by_the_files_own_rows(saved, caplog, gap):
    path = saved("Title\n\n" + CLEAN.replace("-0.5", gap))
    with pytest.raises(InputError, match=r"row 5, column 'conc'.*--skip-missing"):
        read(path)
    assert read(path, skip_missing=True) == POINTS[:1] + POINTS[2:]
    assert "Skipped 1 row" in caplog.text
    assert read(path, FACTORS[:1]) == [row[:1] for row in POINTS]


def test_labels_match_in_their_own_types(saved):
    factors = (
        Factor("code", "category", ("7", "007", "NA", "None")),
        Factor("dose", "category", (0.1, 1000, 2.5)),
        Factor("lit", "category", (False, True)),
    )
    path = saved("code;dose;lit\n007;0,10;TRUE\nNA;1.000;false\nNone;2,5;1\n7;3;True\n")
    frame = read_points(path, Target(factors), ReadOptions())
    assert repr(frame.to_numpy().tolist()) == repr(
        [["007", 0.1, True], ["NA", 1000, False], ["None", 2.5, True], ["7", 3, True]]
    )


def test_na_is_missing_unless_it_is_a_label(saved):
    with pytest.raises(InputError, match="row 3, column 'metal'"):
        read(saved("metal\nK\nNA\n"), (Factor("metal", "category", ("Na", "K")),))


def test_a_word_among_numeric_labels_is_a_new_label(saved):
    assert read(saved("k\n2\nauto\n"), (Factor("k", "category", (1, 2)),)) == [[1], [2]]


def test_expected_names_settle_a_header_of_numbers(saved):
    assert read(saved("2,1\n5,6\n"), (Factor("1"), Factor("2"))) == [[6, 5]]


def test_names_are_not_mistaken_for_remarks(saved):
    for names in (["a:", "b:"], ["# of layers", "b"]):
        table = Table(saved(",".join(names) + "\n1,2\n3,5\n"))
        assert [factor.name for factor in table.factors] == names
    assert read(saved("# " + CLEAN)) == POINTS


def test_lists_in_other_columns_do_not_set_the_decimal_mark(saved):
    assert read(saved("T\tby\n7.125\t1,2\n7\tme\n8\tyou\n"), FACTORS[:1]) == [[7.125], [7], [8]]
    with pytest.raises(InputError, match=r"7125 or 7\.125"):
        read(saved('T,by\n7.125,"1,2"\n7,3\n'), FACTORS[:1])


@pytest.mark.parametrize("delimiter", "\t;|")
def test_a_comma_in_every_row_need_not_be_the_delimiter(saved, delimiter):
    text = "c, mM/a/b\n408,75/x/u\n602,5/y/u\n".replace("/", delimiter)
    assert table_points(saved(text)) == [[408.75, 0, 0], [602.5, 1, 0]]


def test_an_unnamed_index_is_not_x1(saved):
    path = saved(",x1,x2\n7,1,2\n3,5,6\n")
    assert read(path, numbered_factors(2)) == table_points(path) == [[1, 2], [5, 6]]


@pytest.mark.parametrize("cell", ["2:30", "2024-05-01"])
def test_a_range_takes_no_time_or_date(saved, cell):
    with pytest.raises(InputError, match=f"'{cell}' in column 'T', row 2, where a number written"):
        read(saved(f"T,conc\n{cell},1\n"), FACTORS[:2])


@pytest.mark.parametrize(
    ("cells", "kind", "note"),
    [
        ("80:20 60:40 40:60", "category", ""),
        ("1:10 1:20", "real", "hours and minutes"),
        ("9:30 14:00", "real", ""),
        ("1-Feb 13-Feb", "category", "if it holds dates"),
        ("low low low 0.5 0.7", "category", "both numbers and words"),
    ],
)
def test_cells_that_may_not_be_what_they_seem(saved, caplog, cells, kind, note):
    path = saved("c\n" + "\n".join(cells.split() * 2))
    assert Table(path, header=True).factors[0].kind == kind
    assert note in caplog.text if note else not caplog.text


def test_a_repeated_header_of_text_is_noted(saved, caplog):
    Table(saved("a,b\nx,u\ny,v\n" * 2))
    assert "taken for data" in caplog.text


@pytest.mark.parametrize(
    ("content", "options", "name"),
    [
        ({"Data": [["a", "b"], [1, 2], [3, 5]], "Old": [["a"], [1]]}, {"sheet": "Data"}, "b.xlsx"),
        ("a~b\n1~02/01/2024\n3~31/01/2024\n", {"delimiter": "~"}, "b.csv"),
        ("a;b\n1,125;2\n0,5;3\n", {}, "b.csv"),
        ("a,b\n1,01/02/2024\n3,01/31/2024\n", {}, "b.xlsx"),
    ],
)
def test_chosen_rows_are_read_like_their_table(saved, tmp_path, content, options, name):
    table = Table(saved(content), **options)
    table.write([0], tmp_path / name)
    runs = read_runs(tmp_path / name, table, ReadOptions(**options))
    assert runs.to_numpy().tolist() == table.row_points(np.array([0])).tolist()


def test_a_sheets_cells_are_written_as_they_show(saved, capsys):
    rows = [["n", "x", "day"], [7, 1, date(2024, 1, 2)], [None, 2.5, None]]
    Table(saved({"Data": rows}), ["x"]).write([0, 1])
    assert capsys.readouterr().out == "n,x,day\n7,1,2024-01-02\n,2.5,\n"


def test_a_header_alone_is_no_runs(saved):
    assert read(saved("T,conc,solvent\n")) == []


@pytest.mark.parametrize(
    "days",
    [
        ("2024-01-02", "2024-01-31"),
        ("02.01.2024", "31.01.2024"),
        ("02/01/2024", "31/01/2024"),
        ("1/2/2024", "1/31/2024"),
        ("2 Jan 2024", "31-January-2024"),
        ("2024-01-02T01:00+01:00", "2024/01/31 0:00"),
    ],
)
def test_dates_are_days_since_1970(saved, days):
    first = (date(2024, 1, 2) - date(1970, 1, 1)).days
    assert table_points(saved("day\n" + "\n".join(days))) == [[first], [first + 29]]


def test_a_sheet_reads_like_text_and_keeps_its_types(saved):
    rows = [[None, "Runs"], [], [None, "T ", "conc", "day", "code"]]
    rows += [
        [None, 1.234, "0,5", datetime(1970, 1, 3), "007"],
        [None, 2.345, "1,5", date(1970, 1, 4)],
    ]
    path = saved({"Notes": [["Read me"]], "Data": rows})
    assert table_points(path, columns=[0, 1, 2]) == [[1.234, 0.5, 2], [2.345, 1.5, 3]]
    whole = Table(path, columns=["T"]).rows([0])
    assert whole.iloc[0].tolist() == [1.234, "0,5", pd.Timestamp("1970-01-03"), "007"]
    assert table_points(path, columns=["T"], decimal=",") == [[1.234], [2.345]]


def test_two_sheets_of_data_need_a_choice(saved):
    path = saved({"March": [["a"], [1]], "April": [["a"], [2]]})
    with pytest.raises(InputError, match=r"'March', 'April'.*--sheet"):
        Table(path)
    with pytest.raises(InputError, match="did you mean 'April'"):
        Table(path, sheet="Apirl")
    assert table_points(path, sheet="april") == table_points(path, sheet=3) == [[2]]


def test_arrays_are_read_but_pickles_never(tmp_path, saved):
    np.save(tmp_path / "a.npy", np.array([[1, 2.5], [3, 4]], dtype=">f8", order="F"))
    assert read(tmp_path / "a.npy", numbered_factors(2)) == [[1, 2.5], [3, 4]]
    with pytest.raises(InputError, match=r"2 columns.*dimension 3"):
        read(tmp_path / "a.npy", numbered_factors(3))
    np.save(tmp_path / "b.npy", np.array([{}], dtype=object))
    for path in (tmp_path / "b.npy", saved(pickle.dumps([1]), "c.npy"), saved(b"", "d.npy")):
        with pytest.raises(InputError, match="never loaded"):
            Table(path)


def test_headerless_numbers_lose_no_row(saved):
    rng = np.random.default_rng(0)
    for _ in range(150):
        rows, d = rng.integers(1, 12), rng.integers(1, 5)
        points = np.round(rng.normal(size=(rows, d)) * 10.0 ** rng.integers(0, 4), rng.integers(3))
        delimiter, mark = [(",", "."), (";", ","), ("\t", ","), (" ", "."), (";", ".")][
            rng.integers(5)
        ]
        text = "\n".join(
            delimiter.join(map(repr, row)).replace(".", mark) for row in points.tolist()
        )
        # One bare column of decimal commas is two columns of whole numbers, unless one says so.
        options = {"decimal": mark} if d == 1 else {}
        assert read(saved(text), numbered_factors(d), **options) == points.tolist(), text


def test_points_from_a_file_know_the_file_and_its_rows(saved):
    path = saved("Trial 7\n\nx1,x2,x3\n1,2,0\n\n3,,0\n5,6,0\n")
    frame = read_points(path, Target(numbered_factors(3)), ReadOptions(skip_missing=True))
    assert frame.index.tolist() == [4, 7]
    assert source_name("points", frame) == str(path)
    assert row_names(frame, [1]) == "row 7"
    assert row_names(frame.to_numpy(), [1]) == "row 1 (counting from 0)"


def test_responses_come_beside_the_factors_and_failures_keep_their_words(saved, caplog):
    text = "a;Yield;b\n1;2,5;1\n2;;2\n3;failed;3\n4;NA;4\n5;error 42;5\n6;7;6\n"
    frame = read_points(saved(text), Target(numbered_factors(2)), ReadOptions(), extra=["yield"])
    assert frame["x2"].tolist() == [1, 2, 3, 4, 5, 6]
    assert frame["yield"].fillna(-1).tolist() == [2.5, -1, "failed", -1, "error 42", 7]
    assert "'NA' in column 'Yield', row 5" in caplog.text
    with pytest.raises(InputError, match="'7o' in column 'Yield', row 7"):
        read_points(
            saved(text.replace("7", "7o")), Target((Factor("a"),)), ReadOptions(), extra=["Yield"]
        )
    with pytest.raises(InputError, match="asked for twice"):
        read_points(saved(text), Target((Factor("a"),)), ReadOptions(), extra=["a"])
