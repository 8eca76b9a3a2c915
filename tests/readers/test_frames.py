"""Data frames of other libraries."""

import datetime as dt
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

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
