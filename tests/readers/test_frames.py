"""Data frames of other libraries."""

import datetime as dt
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rayfill as rf
from rayfill.readers.frames import as_pandas

LONG = 4295806720123456789
COLUMNS = {
    "id": [LONG, LONG + 1, None],
    "x": [0.5, None, 2.0],
    "word": ["a", None, "c"],
    "on": [True, False, None],
    "day": [dt.datetime(2020, 1, 2), None, dt.datetime(2020, 1, 4)],
}


class Stream:
    """A frame of a library that offers nothing but Arrow's C stream."""

    def __init__(self, data):
        self.__arrow_c_stream__ = data.__arrow_c_stream__


FRAMES = {
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "table": pa.table,
    "batch": pa.record_batch,
    "reader": lambda columns: pa.table(columns).to_reader(),
    "stream": lambda columns: Stream(pa.table(columns)),
}


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column.tolist()]


@pytest.mark.parametrize("kind", FRAMES)
def test_frames_keep_their_names_and_values(kind):
    frame = as_pandas(FRAMES[kind](COLUMNS))
    assert {name: cells(column) for name, column in frame.items()} == COLUMNS


@pytest.mark.parametrize("make", [pl.Series, pa.array, lambda x: pa.chunked_array([x])])
def test_series_keep_their_values(make):
    for values in COLUMNS.values():
        assert cells(as_pandas(make(values))) == values


def test_polars_needs_no_pyarrow(monkeypatch):
    given = pl.DataFrame({name: COLUMNS[name] for name in ("id", "x", "on")})
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert cells(as_pandas(given)["id"]) == COLUMNS["id"]


@pytest.mark.parametrize("value", [None, 3, "a.csv", [[1, 2]], {"a": [1]}, np.ones((2, 2))])
def test_other_things_are_no_frames(value):
    assert as_pandas(value) is None


SPACE = rf.Space({"T": (20, 80), "P": (10, 90)})
RUNS = {"P": [21.0, 22.0, 60.0], "note": ["a", "b", "c"], "T": [70.0, 75.0, 30.0]}
IN_ORDER = np.column_stack([RUNS["T"], RUNS["P"]])
QUICK = {"certify": False, "test_points": 16}


def records(columns):
    return pd.DataFrame(columns).to_records(index=False)


@pytest.mark.parametrize("make", [*FRAMES.values(), records], ids=[*FRAMES, "records"])
def test_a_frame_is_matched_by_name_wherever_points_are_taken(make):
    calls = [
        lambda x: rf.design(SPACE, 1, initial=x, candidates=8, quadrature=8),
        lambda x: rf.design(SPACE, 2, candidates=x, quadrature=8),
        lambda x: rf.design(SPACE, 2, candidates=8, quadrature=x),
        lambda x: rf.evaluate(x, SPACE, **QUICK),
        lambda x: rf.evaluate([[50, 50]], SPACE, certify=False, test_points=x),
    ]
    for call in calls:
        assert call(make(RUNS)).equals(call(IN_ORDER))
    table = rf.Table(make(RUNS), ["T", "P"])
    assert table.describe() == rf.Table(pd.DataFrame(RUNS), ["T", "P"]).describe()
    assert table.rows([1])["note"].item() == "b"


def test_other_labelled_points_are_matched_by_name():
    report = rf.evaluate(IN_ORDER, SPACE, **QUICK)
    assert rf.evaluate(report["points"].sel(factor=["P", "T"]), SPACE, **QUICK).equals(report)
    first = rf.evaluate(pd.DataFrame(RUNS).iloc[0], SPACE, **QUICK)
    assert first["points"].values.tolist() == [[70, 21]]


def test_eligible_rows_are_matched_by_their_index():
    frame = pd.DataFrame({"x": [1, 2, 5]}, index=list("abc"))
    eligible = pd.Series([True, False, False], index=list("cab"))
    assert rf.design(rf.Table(frame, eligible=eligible), 1)["index"].item() == 2


def test_long_ids_beside_a_null_keep_their_digits(tmp_path):
    columns = {"id": COLUMNS["id"], "x": [0.0, 1.0, 2.0]}
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    for i, data in enumerate([tmp_path / "a.parquet", pa.table(columns), pl.DataFrame(columns)]):
        table = rf.Table(data, ["x"])
        table.write([0, 1, 2], tmp_path / f"{i}.csv")
        assert (tmp_path / f"{i}.csv").read_text() == f"id,x\n{LONG},0.0\n{LONG + 1},1.0\n,2.0\n"
        table.write([0, 2], tmp_path / f"{i}.npy")


def test_a_column_of_vectors_is_coordinates(tmp_path):
    vectors = np.random.default_rng(0).normal(size=(20, 4))
    columns = {"id": [f"s{i}" for i in range(20)], "v": vectors.tolist(), "y": list(range(20))}
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    expected = rf.design(rf.Table(vectors), 4)["index"].values.tolist()
    for i, data in enumerate([tmp_path / "a.parquet", pl.DataFrame(columns), columns]):
        table = rf.Table(data, ["v"])
        assert rf.design(table, 4)["index"].values.tolist() == expected
        assert list(table.rows([3])["v"].item()) == vectors[3].tolist()
        table.write(expected[:2], tmp_path / f"{i}.csv")
        for done in (tmp_path / f"{i}.csv", table.rows(expected[:2])):
            assert rf.design(table, 2, initial=done)["index"].values[2:].tolist() == expected[2:]
    assert [factor.name for factor in rf.Table(columns, [2, 1]).factors][:2] == ["y", "v[0]"]


def test_vectors_that_are_missing_ragged_or_labels():
    assert rf.Table({"v": [[0.5, 1], None, [2, 3]]}, skip_missing=True).size == 2
    with pytest.raises(rf.InputError, match="'v' of The table has vectors of different lengths"):
        rf.Table({"v": [[0.5, 1], [2.5]]})
    for labels in ([(3, 3), (5, 5)], [[64], [64, 64]]):
        assert rf.Table({"layers": labels * 2}).factors[0].kind == "category"


def test_rows_with_names_are_matched_by_name():
    frame = pd.DataFrame({"P": [21.0, 22.0], "T": [70.0, 75.0]})
    series, tuples = [row for _, row in frame.iterrows()], list(frame.itertuples())
    for rows in (series, tuples, frame.to_dict("records")):
        assert rf.evaluate(rows, SPACE, **QUICK)["points"].values.tolist() == [[70, 21], [75, 22]]
        assert rf.evaluate(rows[0], SPACE, **QUICK)["points"].values.tolist() == [[70, 21]]


@pytest.mark.parametrize("role", ["eligible", "groups"])
def test_a_series_whose_labels_do_not_match_the_rows_is_refused(tmp_path, role):
    frame = pd.DataFrame({"x": [1, 2, 5]})
    frame.to_csv(tmp_path / "a.csv", index=False)
    shuffled = pd.Series([True, False, False], index=[2, 0, 1])
    for data in (
        frame.to_numpy(),
        pl.from_pandas(frame),
        tmp_path / "a.csv",
        frame.set_axis([2, 0, 7]),
    ):
        with pytest.raises(rf.InputError, match=rf"{role}\.to_numpy"):
            rf.Table(data, **{role: shuffled})
        assert rf.Table(data, **{role: shuffled.reset_index(drop=True)}).size == 3
    assert rf.Table(frame.to_numpy(), **{role: shuffled.set_axis([3, 5, 9])}).size == 3


def test_long_ids_beside_none_in_a_dict_or_a_list_keep_their_digits():
    ids = COLUMNS["id"]
    for data in ({"id": ids, "x": [0, 1, 2]}, [{"id": i, "x": x} for x, i in enumerate(ids)]):
        assert rf.Table(data, ["x"]).rows([0, 1])["id"].tolist() == [LONG, LONG + 1]


def test_a_lone_surrogate_in_any_name_or_label_is_bad_input():
    bad = pd.Series(["a\ud800", "b", "b"], dtype=object)
    calls = [
        lambda: rf.Table(pd.DataFrame([[1, 2], [3, 5]], columns=pd.Index(bad[:2], dtype=object))),
        lambda: rf.Table(pd.DataFrame({"x": [1, 2, 4], "k": bad})),
        lambda: rf.design(rf.Space({"k": ["b", "c"]}), 1, initial=bad.to_frame("k")),
        lambda: rf.design(SPACE, 1, initial=[[70, 21]], response={bad[0]: [1]}),
    ]
    for call in calls:
        with pytest.raises(rf.InputError, match="lone surrogate"):
            call()


def test_a_whole_number_beyond_the_largest_float_is_infinite():
    frame = pd.DataFrame({"T": pd.Series([70, 10**400, 75], dtype=object), "P": [21, 22, 24]})
    assert rf.Table(frame, skip_missing=True).size == 2
    assert rf.Table({"T": [70, 10**400, None]}, skip_missing=True).size == 1
    with pytest.raises(rf.InputError, match="infinite values in row 1"):
        rf.evaluate(frame, SPACE, **QUICK)


def test_a_field_of_vectors_in_a_structured_array_is_coordinates(tmp_path):
    records = np.array([([1, 2], 7), ([3, 5], 8)], dtype=[("e", ">f8", 2), ("x", "f8")])
    np.save(tmp_path / "a.npy", records)
    for data in (records, tmp_path / "a.npy"):
        assert rf.Table(data).row_points(np.arange(2)).tolist() == [[1, 2, 7], [3, 5, 8]]
