import pickle
from datetime import date, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rayfill as rf
from rayfill.api.inputs import read_runs
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError
from rayfill.readers.read_table import ReadOptions

METHODS = ["Covering", "CoffeeHouse"]
TEXT = 'id,x,kind,note\n007,1.50,a,=1+1\n008,NA,b,\n009,-2e1,b,"one, two"\n010,1.5,a,x\n'


def picks(data, n, method="Covering", **options):
    design = rf.design(rf.Table(data, **options), n, method=getattr(rf, method)())
    return design["index"].values.tolist()


def names(table):
    return [factor.name for factor in table.factors]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", [0, 1e-12])
def test_copies_wait_until_distinct_rows_run_out(method, noise):
    rng = np.random.default_rng(0)
    distinct = rng.random((12, 3))
    data = np.vstack([distinct, distinct + noise, distinct - noise])
    order = picks(data, 30, method)
    assert len(set(order)) == 30
    assert sorted(order[:12]) == list(range(12))
    assert sorted(row % 12 for row in order[12:24]) == list(range(12))


@pytest.mark.parametrize("method", METHODS)
def test_selecting_all_rows_gives_a_permutation(method):
    grid = pd.MultiIndex.from_product([[1, 2, 3], [0.1, 0.5], list("abc")]).to_frame(index=False)
    for data in (grid, pd.concat([grid, grid[:5]]), np.random.default_rng(0).random((40, 2))):
        assert sorted(picks(data, len(data), method)) == list(range(len(data)))


@pytest.mark.parametrize("data", [[[1.0, 2.0]], [[1.0, 2.0]] * 3])
def test_a_table_of_one_point(data):
    assert picks(data, len(data)) == list(range(len(data)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [True, False])
def test_a_constant_column_changes_nothing(method, scale):
    frame = pd.DataFrame(np.random.default_rng(0).random((60, 3)), columns=list("abc"))
    padded = frame.assign(k=1e9, site="lab")[["k", "a", "b", "site", "c"]]
    assert picks(padded, 20, method, scale=scale) == picks(frame, 20, method, scale=scale)


def test_whole_rows_come_back_as_they_were(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(TEXT)
    table = rf.Table(tmp_path / "a.csv", ["X", "kind"], skip_missing=True)
    assert table.index_of(table.members(9, Stream(0))).tolist() == [0, 2]
    assert table.copies.tolist() == [3]
    assert table.rows([0]).to_numpy().tolist() == [["007", "1.50", "a", "=1+1"]]
    table.write([2, 0])
    assert capsys.readouterr().out == 'id,x,kind,note\n009,-2e1,b,"one, two"\n007,1.50,a,\'=1+1\n'
    table.write([2, 0, 1], tmp_path / "b.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "b.xlsx").active.values)[1:] == [
        ("009", -20, "b", "one, two"),
        ("007", 1.5, "a", "=1+1"),
        ("008", "NA", "b", None),
    ]
    with pytest.raises(InputError, match="given points"):
        table.rows([-1])


def test_the_files_conventions_carry_over(tmp_path):
    (tmp_path / "a.csv").write_text("1,50;7;-3,5\n2,25;8;4\n0,5;1;1\n", encoding="utf-16")
    table = rf.Table(tmp_path / "a.csv", ["x3", "x1"])
    table.write([1, 0], tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_text("utf-8") == "\ufeff2,25;8;4\n1,50;7;-3,5\n"
    for kind in ("npy", "xlsx", "tsv"):
        table.write([1, 0], tmp_path / f"b.{kind}")
    for kind in ("csv", "npy", "xlsx", "tsv"):
        runs = read_runs(tmp_path / f"b.{kind}", table, ReadOptions())
        assert runs.to_numpy().tolist() == [[4, 2.25], [-3.5, 1.5]]


def test_a_frame_keeps_its_types_and_is_not_shared():
    frame = pd.DataFrame(
        {
            "day": pd.to_datetime(["1970-01-02", "1970-01-05", "1970-01-03"], utc=True),
            "wait": pd.to_timedelta([12, 24, 0], unit="h"),
            "n": pd.array([3, 1, 2], dtype="Int32"),
            "lit": [True, False, True],
            "batch": pd.Categorical([7, 5, 7], categories=[5, 6, 7]),
        },
        index=["p", "q", "r"],
    )
    table, before = rf.Table(frame), frame.copy()
    frame.iloc[0, 2] = 99
    assert table.members(3, Stream(0))[:2].tolist() == [[1, 0.5, 3, 0, 0], [4, 1, 1, 1, 1]]
    assert [f.kind for f in table.factors] == ["real", "real", "integer", "category", "category"]
    assert repr([f.labels for f in table.factors[3:]]) == "[(True, False), (7, 5)]"
    pd.testing.assert_frame_equal(table.rows([2, 0]), before.iloc[[2, 0]])


def test_a_frame_as_pandas_reads_a_sheet():
    columns = {
        "at": [time(6), time(18), None],
        "x": [1.5, 2, "-"],
        "month": [pd.Period("1970-01"), pd.Period("1970-02"), None],
    }
    table = rf.Table(pd.DataFrame(columns, dtype=object), skip_missing=True)
    assert table.members(3, Stream(0)).tolist() == [[0.25, 1.5, 0], [0.75, 2, 31]]


def test_identifiers_and_empty_columns_are_left_out_with_a_note(tmp_path, caplog):
    frame = pd.DataFrame({"id": list("pqrstu"), "s": list("ababab"), "x": range(6), "y": np.nan})
    frame.to_csv(tmp_path / "a.csv")
    assert names(rf.Table(frame)) == names(rf.Table(tmp_path / "a.csv")) == ["s", "x"]
    for note in ("'id', which is text", "'y', which is empty", "has no name", "only counts"):
        assert note in caplog.text
    assert names(rf.Table(frame, ["id", 2])) == ["id", "x"]
    assert names(rf.Table(frame[["id"]])) == ["id"]


@pytest.mark.parametrize(
    ("labels", "note"),
    [
        (["Co", "CO"], "both 'Co' and 'CO'"),
        (["EU", "NA"], "'NA' counts as a category"),
        (["5 mg", "10 g"], "plain numbers"),
        (["01", "02"], "numbers as text"),
    ],
)
def test_doubtful_labels_stay_categories_with_a_note(caplog, labels, note):
    assert rf.Table(pd.DataFrame({"c": labels * 2})).factors[0].labels == tuple(labels)
    assert note in caplog.text


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"x": [1, 2, "oops", 4]}, {}, "'oops' in column 'x', row 2"),
        ({"x": ["1", "2", "oops", "4"]}, {}, "'oops' in column 'x', row 2"),
        ({"x": [date(2024, 1, 2), "soon"]}, {}, "'soon' in column 'x', row 1"),
        ({"x": [1, np.nan]}, {}, r"row 1 \(counting from 0\), column 'x'.*--columns"),
        ({"x": [1, np.nan], "y": [np.nan, 1]}, {"skip_missing": True}, "has only 2 rows"),
        ({"temp": [1]}, {"columns": ["tmp"]}, "did you mean 'temp'"),
        ({"x": [1]}, {"columns": ["x", "X"]}, "'X'"),
        ({"x": [1]}, {"columns": ["x", 0]}, "twice"),
        ({"x": [1]}, {"columns": [1]}, "columns=1"),
        ({"x": [1]}, {"columns": []}, "at least one"),
        ({"x": [1]}, {"decimal": ","}, "only to files"),
        ({"x": [1e308, -1e308]}, {}, "1e300"),
        ({"c": [f"c{i}" for i in range(17000)] * 2}, {}, "'c' has 17,000 categories"),
        (np.zeros((2, 2, 2)), {}, "rows by columns"),
        (np.zeros((0, 2)), {}, "no rows"),
        (np.ma.masked_equal([1, 2], 2), {}, "missing"),
        ([[1, 2], [3]], {}, "differ in length"),
    ],
)
def test_bad_tables(data, options, message):
    with pytest.raises(InputError, match=message):
        rf.Table(data, **options)


def test_pickling_leaves_the_text_behind():
    table = rf.Table({"x": [1, 2, 5], "essay": [c * 100_000 for c in "abc"]}, ["x"])
    sent = pickle.dumps(table)
    assert len(sent) < 5_000
    assert pickle.loads(sent).describe() == table.describe()
    assert table.describe() != rf.Table({"x": [1, 2, 6]}).describe()
    assert table.rows([1])["essay"].item() == "b" * 100_000
