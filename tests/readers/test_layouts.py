"""Whatever is around the data, a table gives the points of its clean twin."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rayfill as rf
from rayfill.api.inputs import read_runs
from rayfill.errors import InputError
from rayfill.readers.read_table import ReadOptions

RNG = np.random.default_rng(0)
BASE = pd.DataFrame({"id": [f"s{i}" for i in range(12)]})
BASE[["x", "y"]] = RNG.uniform(21, 29, (12, 2)).round(2)
HEAD, BODY, XY = ["id", "x", "y"], BASE.to_numpy().tolist(), BASE[["x", "y"]]
WIDE = RNG.uniform(1, 9, (12, 4)).round(2)
JOINED = ["inlet T", "inlet p", "outlet T", "outlet p"]


def summary(label, statistic, rows=slice(None)):
    return [label, *XY[rows].agg(statistic).round(3)]


def as_csv(rows):
    return "".join(",".join("" if x is None else str(x) for x in row) + "\n" for row in rows)


@pytest.fixture
def kept(tmp_path):
    def keep(rows, kind="csv", merges=()):
        text, path = rows if isinstance(rows, str) else as_csv(rows), tmp_path / f"table.{kind}"
        if kind == "frame":
            return pd.read_csv(io.StringIO(text))
        if kind == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            for span in merges:
                book.active.merge_cells(span)
            book.save(path)
        else:
            path.write_text(text, encoding="utf-8")
        return path

    return keep


def points(table):
    return table.row_points(np.flatnonzero(~table._original().left_out)).tolist()


def names(table):
    return [factor.name for factor in table.factors]


AROUND = {
    "mean and SD": [*BODY, summary("Mean", "mean"), summary("SD", "std")],
    "apart": [*BODY, [], summary("Std. Dev.", "std"), summary("n", "count"), summary("Max", "max")],
    "German": [*BODY, summary("Mittelwert:", "mean"), summary("Standardabweichung", "std")],
    "French": [*BODY, summary("Écart-type", "std"), summary("Médiane", "median")],
    "Japanese": [*BODY, summary("合計", "sum"), summary("平均", "mean")],
    "errors": [*BODY, summary("Mean (n=12)", "mean"), summary("Standard error", "sem")],
    "describe": [*BODY, *XY.describe().reset_index().to_numpy().tolist()],
    "a failed formula": [*BODY, summary("Mean", "mean"), ["SD", "#DIV/0!", "#DIV/0!"]],
    "spreads": [
        *(*BODY, summary("Mean", "mean"), summary("Skewness", "skew")),
        summary("IQR", lambda x: x.quantile(0.75) - x.quantile(0.25)),
        summary("95% CI", lambda x: 2.201 * x.sem()),
    ],
    "at the top": [summary("Total", "sum"), *BODY],
    "in the middle": [*BODY[:7], summary("Mean", "mean"), *BODY[7:]],
    "subtotals": [
        *(*BODY[:5], summary("North total", "sum", slice(5))),
        *(*BODY[5:], summary("South total", "sum", slice(5, None)), summary("Grand Total", "sum")),
    ],
    "means of groups": [
        *(*BODY[:6], summary("mean", "mean", slice(6)), summary("sd", "std", slice(6))),
        *(*BODY[6:], summary("mean", "mean", slice(6, 12)), summary("sd", "std", slice(6, 12))),
    ],
    "no word": [*BODY, summary(None, "sum")],
    "a mean with no word": [*BODY, summary(None, "mean")],
    "a heading": [*BODY, ["Summary", None, None], [None, "x", "y"], summary("Ø", "mean")],
    "no units": [[None, "-", "-"], *BODY],
    "unknown words": [*BODY, summary("Wastani", "mean"), summary("Mkengeuko", "std")],
    "one known word": [*BODY, summary("Mean", "mean"), summary("Streuung", "std")],
    "remarks": [*BODY, summary("Total", "sum"), ["Source: the lab", None, None]],
    "joined files": [*BODY[:5], HEAD, *BODY[5:]],
    "units": [[None, "mm", "kg"], *BODY],
    "units in brackets": [["[-]", "[furlongs]", "(°C)"], *BODY],
    "compound units": [["ID", "µg/m³", "1/s"], *BODY],
    "one unit twice": [["-", "%", "%"], *BODY],
    "units and a mean": [[None, "m s-1", "wt%"], *BODY, summary("Mean", "mean")],
}


@pytest.mark.parametrize("kind", ["csv", "xlsx", "frame"])
@pytest.mark.parametrize("form", AROUND)
def test_rows_that_are_no_data_are_left_out_with_a_note(kept, caplog, form, kind):
    table = rf.Table(kept([HEAD, *AROUND[form]], kind))
    assert (names(table), points(table)) == (["x", "y"], XY.to_numpy().tolist())
    assert "Left out row" in caplog.text
    assert sorted(table.rows(table.index_of(table.members(99, None)))["id"]) == sorted(BASE["id"])


@pytest.mark.parametrize("form", AROUND)
def test_earlier_runs_are_read_in_the_same_way(kept, form):
    space = rf.Space({"x": (21, 29), "y": (21, 29)})
    runs = read_runs(kept([HEAD, *AROUND[form]]), space, ReadOptions())
    assert runs.to_numpy().tolist() == XY.to_numpy().tolist()


def test_summaries_may_be_named_in_a_frames_index():
    frame = XY.set_axis(BASE["id"])
    assert points(rf.Table(pd.concat([frame, frame.describe()]))) == XY.to_numpy().tolist()
    frame = XY.copy()
    frame.loc["mean"] = frame.mean()
    assert points(rf.Table(frame)) == XY.to_numpy().tolist()


@pytest.mark.parametrize("name", ["SD", "Max", "Total N", "Media"])
def test_a_sample_may_have_such_a_name(kept, caplog, name):
    rows = [HEAD, *BODY, [name, 25.5, 22.25]]
    assert rf.Table(kept(rows)).size == 13
    assert ("kept as a sample" in caplog.text) == (name != "Total N")
    assert rf.Table(kept([*rows, ["Total", 1, 2]])).size == 14
    assert rf.Table(kept([*rows, ["Total", *(XY.sum() + rows[-1][1:]).round(2)]])).size == 13


def test_summaries_that_are_out_of_date_go_only_when_asked(kept, caplog):
    path = kept([HEAD, *BODY, ["Average", 1, 2], ["SD", 3, 4]])
    assert rf.Table(path).size == 14
    assert "('SD') is named like a statistic" in caplog.text
    assert points(rf.Table(path, summaries="drop")) == XY.to_numpy().tolist()


def test_designs_keep_all_their_runs(kept):
    grid = pd.MultiIndex.from_product([["none", "mean", "max", "sum"], [1, 2, 3], [10, 20, 30]])
    for rows in (grid, grid[::-1], grid[:18]):
        assert rf.Table(kept([["pooling", "a", "b"], *rows])).size == len(rows)
    vertices = [*RNG.dirichlet([1, 1, 1], 6).round(4)]
    assert rf.Table(kept([["a", "b", "c"], *vertices, np.mean(vertices, axis=0)])).size == 7
    corners = [[a, b, c] for a in (-1, 1) for b in (-1, 1) for c in (-1, 1)]
    assert rf.Table(kept([["a", "b", "c"], *corners, [0, 0, 0]])).size == 9


def test_random_tables_lose_no_row():
    rng = np.random.default_rng(1)
    for _ in range(150):
        shape, scale = (rng.integers(3, 15), rng.integers(1, 4)), 10.0 ** rng.integers(0, 3)
        values = (rng.lognormal(size=shape) * scale).round(rng.integers(3))
        table = rf.Table(pd.DataFrame(values).add_prefix("c"))
        assert table.size + len(table.copies) == len(values)


def test_an_unknown_row_after_a_summary_is_kept_with_a_note(kept, caplog):
    rows = [HEAD, *BODY, summary("Mean", "mean"), ["95% CI", 1.5, 1.75], ["Limit", 30, 30]]
    with pytest.raises(InputError, match=r"row 15 \('95% CI'\).*--summaries"):
        rf.Table(kept(rows))
    assert rf.Table(kept(rows), summaries="drop").size == 13
    assert "row 16 follows a summary" in caplog.text


def test_a_sample_without_values_is_not_a_remark(kept):
    with pytest.raises(InputError, match="row 14, column 'x', 'y'"):
        rf.Table(kept([HEAD, *BODY, ["s12", None, None]]))


def multi_index(index_name=None, level_names=None, lower=("T", "p")):
    columns = pd.MultiIndex.from_product([["inlet", "outlet"], lower], names=level_names)
    return pd.DataFrame(WIDE, BASE["id"].rename(index_name), columns)


WIDE_BODY = [[name, *row] for name, row in zip(BASE["id"], WIDE.tolist(), strict=True)]
GROUPS, BELOW = ["id", "inlet", None, "outlet", None], [None, "T", "p", "T", "p"]
STACKED = {
    "groups": [GROUPS, BELOW, *WIDE_BODY],
    "id below": [[None, *GROUPS[1:]], ["id", *BELOW[1:]], *WIDE_BODY],
    "title and units": [["Trial 7"], GROUPS, BELOW, [None, "K", "bar", "K", "bar"], *WIDE_BODY],
    "pandas": multi_index().to_csv(),
    "pandas, named index": multi_index("id").to_csv(),
    "pandas, named levels": multi_index("id", ["side", "what"]).to_csv(),
    "pandas, no index": multi_index().to_csv(index=False),
}


@pytest.mark.parametrize("form", STACKED)
def test_a_header_of_several_rows_is_joined(kept, caplog, form):
    table = rf.Table(kept(STACKED[form]))
    assert (names(table), points(table)) == (JOINED, WIDE.tolist())
    assert "joined into names" in caplog.text
    assert points(rf.Table(kept(STACKED[form]), ["outlet T"])) == WIDE[:, [2]].tolist()


def test_stacked_headers_in_workbooks(kept, tmp_path):
    merged = kept(STACKED["groups"], "xlsx", ["A1:A2", "B1:C1", "D1:E1"])
    multi_index("id").to_excel(tmp_path / "named.xlsx")
    multi_index().to_excel(tmp_path / "bare.xlsx")
    for path in (merged, tmp_path / "named.xlsx", tmp_path / "bare.xlsx"):
        table = rf.Table(path)
        assert (names(table), points(table)) == (JOINED, WIDE.tolist())


def test_a_level_of_a_header_may_be_numbers(kept):
    table = rf.Table(kept(multi_index(lower=(2023, 2024)).to_csv()))
    assert (names(table)[1], points(table)) == ("inlet 2024", WIDE.tolist())


def test_names_that_differ_need_no_group_but_answer_to_it(kept):
    path = kept([GROUPS, [None, "a", "b", "c", "d"], *WIDE_BODY])
    assert names(rf.Table(path)) == ["a", "b", "c", "d"]
    assert points(rf.Table(path, ["inlet b", "outlet d"])) == WIDE[:, [1, 3]].tolist()


@pytest.mark.parametrize("delimiter", " ,\t;")
@pytest.mark.parametrize("quoting", [0, 2])
def test_r_writes_no_name_for_its_row_names(kept, caplog, delimiter, quoting):
    frame = BASE.set_axis([str(i + 1) for i in range(12)])
    text = frame.to_csv(sep=delimiter, index_label=False, quoting=quoting)
    table = rf.Table(kept(text, "txt"))
    assert (names(table), points(table)) == (["x", "y"], XY.to_numpy().tolist())
    assert "one cell short" in caplog.text


def test_r_with_text_alone(kept):
    rows = "".join(f'"{i + 1}" "{"ab"[i % 2]} soil" "{"uvw"[i % 3]}"\n' for i in range(6))
    assert names(rf.Table(kept('"kind" "site"\n' + rows, "txt"))) == ["kind", "site"]


def test_decimal_commas_are_not_row_names(kept):
    with pytest.raises(InputError, match="3 cells"):
        rf.Table(kept("id,x\na,1,5\nb,2,25\nc,3,5\n"))


@pytest.mark.parametrize("values", [WIDE, (10 * WIDE).astype(int)])
@pytest.mark.parametrize(
    "index", [None, BASE["id"].rename(None), [BASE["id"].tolist(), ["a"] * 12]]
)
def test_pandas_numbers_for_names_are_a_header(kept, values, index):
    path = kept(pd.DataFrame(values, index).to_csv())
    assert points(rf.Table(path, ["0:3"])) == values.tolist()
    assert [row[-4:] for row in points(rf.Table(path))] == values.tolist()


def test_pandas_index_is_no_factor(kept):
    runs = read_runs(kept(pd.DataFrame(WIDE).to_csv()), rf.Cube(4), ReadOptions())
    assert runs.to_numpy().tolist() == WIDE.tolist()


def test_pandas_numbers_above_a_column_of_words(kept):
    assert points(rf.Table(kept([[0, 1, 2], *BODY]))) == XY.to_numpy().tolist()


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["a:c"], ["a", "b:1", "c"]),
        (["d", " A : b:1"], ["d", "a", "b:1"]),
        (["c:"], ["c", "d"]),
        ([":a"], ["id", "a"]),
        (["b:1"], ["b:1"]),
    ],
)
def test_columns_take_ranges(kept, columns, expected):
    rows = [["id", "a", "b:1", "c", "d"], *WIDE_BODY]
    assert names(rf.Table(kept(rows), columns)) == expected
    assert names(rf.Table(kept(rows, "frame"), columns)) == expected


def test_a_range_settles_a_header_of_numbers_and_bad_ones_are_refused(kept):
    path = kept([["id", 400, 410, 420, 430], *WIDE_BODY])
    assert points(rf.Table(path, ["410:430"])) == WIDE[:, 1:].tolist()
    with pytest.raises(InputError, match=r"backwards.*'410:430'"):
        rf.Table(path, ["430:410"])
    with pytest.raises(InputError, match="no column '440'"):
        rf.Table(path, ["410:440"], header=True)


def test_labels_that_stand_once_above_their_rows(kept, caplog):
    rows = [[*row, None if i % 4 else "abc"[i // 4]] for i, row in enumerate(BODY)]
    table = rf.Table(kept([[*HEAD, "g"], *rows], "xlsx", ["D2:D5", "D6:D9", "D10:D13"]))
    assert [row[2] for row in points(table)] == [0] * 4 + [1] * 4 + [2] * 4
    assert table.rows([6])["g"].item() == "b"
    rf.Table(kept([[*HEAD, "g"], *rows]))
    assert "remarks or groups" in caplog.text


@pytest.mark.parametrize("kind", ["csv", "xlsx", "frame"])
def test_a_workbooks_code_for_a_line_break_is_no_part_of_a_label(kept, kind):
    rows = [["x", "soil"], [1, "clay"], [2, "clay_x000D_"], [3, "sand_x000D_"], [4, "sand"]]
    assert rf.Table(kept(rows, kind)).factors[1].labels == ("clay", "sand")


def test_a_factors_label_is_never_a_summary(kept):
    space = rf.Space({"pooling": ["none", "mean"], "x": (0, 9)})
    rows = [["pooling", "x"], *(["none", x] for x in range(7)), ["mean", 3]]
    assert len(read_runs(kept(rows), space, ReadOptions())) == 8


def test_a_name_may_have_its_unit_or_its_levels_with_it(kept, caplog):
    path = kept([["id", "x (mm)", "y [kg]"], *BODY])
    runs = read_runs(path, rf.Space({"y": (0, 1), "x": (0, 1)}), ReadOptions())
    assert runs.to_numpy().tolist() == XY[["y", "x"]].to_numpy().tolist()
    assert "Took column 'x (mm)'" in caplog.text
    with pytest.raises(InputError, match="2 columns called 'x'"):
        rf.Table(kept([["id", "x (mm)", "x (in)"], *BODY]), ["x"])
    table = rf.Table(multi_index(), ["inlet p", ("outlet", "T")])
    assert points(table) == WIDE[:, 1:3].tolist()


def test_runs_that_look_like_units_or_remarks_are_kept(kept):
    signs = [["a", "b", "y"], ["-", "-", "-"], ["+", "-", 1.5], ["-", "+", 2], ["+", "+", 7]]
    assert rf.Table(kept(signs), ["a", "b"]).size == 4
    assert rf.Table(kept([row[:2] for row in signs]), header=True).size == 4
    rows = [["salt", "x"], [None, "mm"], ["none", None], *(["some", x] for x in range(5))]
    assert rf.Table(kept(rows), ["salt"]).rows([0])["salt"].item() == "none"
    space = rf.Space({"salt": ["some", "none at all"]})
    assert len(read_runs(kept([*rows, ["none at all", None]]), space, ReadOptions())) == 7


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "titles",
    ["400 nm|500 nm", "10%|50%", "Jan-24|Feb-24", "Q1 2024|Q2 2024", "age|25°C", "(1)|(2)"],
)
def test_names_may_be_values_of_another_kind_than_those_below(kept, titles, kind):
    head, values = titles.split("|"), XY.to_numpy().tolist()
    money = [[f"${x}" for x in row] for row in values]
    for rows in ([["id", *head], *BODY], [head, *values], [head, *money]):
        table = rf.Table(kept(rows, kind))
        assert (names(table), points(table)) == (head, values)


def test_a_first_row_that_is_like_the_others_is_data(kept):
    assert rf.Table(kept([[f"{x}%", y] for x, y in XY.to_numpy()])).size == 12
    assert rf.Table(kept([["<0.05", 3], *XY.to_numpy()])).size == 13


@pytest.mark.parametrize("kind", ["csv", "frame"])
def test_a_first_sample_with_words_is_no_row_of_units(kept, kind):
    with pytest.raises(InputError, match="'lost' in column 'x'"):
        rf.Table(kept([HEAD, ["s99", "lost", "broken"], *BODY], kind))
    runs = [[dose, time] for dose in ("control", "5 mg", "9 mg") for time in ("pre", "1 h", "2 h")]
    assert rf.Table(kept([["dose", "time"], *runs], kind)).size == 9


@pytest.mark.parametrize("kind", ["csv", "frame"])
@pytest.mark.parametrize("last", [["s12", 22, 23, "average"], ["Total", 22, 23, "good"]])
def test_a_last_row_with_the_labels_of_a_sample_is_one(kept, caplog, last, kind):
    rows = [[*row, "good" if i % 2 else "poor"] for i, row in enumerate(BODY)]
    assert rf.Table(kept([[*HEAD, "grade"], *rows, last], kind)).size == 13
    assert "kept as a sample" in caplog.text


def test_max_may_give_the_highest_marks(kept):
    rows = [[f"s{a}{b}", a, b] for a in (1, 2, 3) for b in (1, 2, 3)][:-1]
    assert rf.Table(kept([HEAD, *rows[:3], ["Max", 3, 3], *rows[3:]])).size == 9
