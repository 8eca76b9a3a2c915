"""Responses meet their own runs, or are refused, whatever holds each."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import rayfill as rf

LINE = rf.Space({"a": (0, 1)})
A = [0.1, 0.9, 0.5, 0.3]  # too few for a model, which keeps the tests quick
Y = [1.0, 9.0, 5.0, 3.0]
SHUFFLED = [2, 0, 3, 1]
INDEXES = {
    "plain": pd.RangeIndex(4),
    "n": pd.Index([1, 2, 3, 4], name="n"),
    "filtered": pd.Index([2, 5, 6, 9]),
    "numbers": pd.Index([12, 10, 11, 13], name="run"),
    "words": pd.Index(["d", "a", "c", "b"], name="run"),
}


def fitted(initial, response):
    design = rf.design(LINE, 1, initial=initial, response=response, method=ONE_SCALE, **SMALL)
    return design.response.values[:4]


ONE_SCALE, SMALL = rf.Kriging(0.5), {"candidates": [[0.7]], "quadrature": [[0.7]]}


def with_labels(frame):
    """For a container without an index, the labels as a column."""
    return frame if frame.index.name is None else frame.reset_index()


def in_file(frame, path):
    with_labels(frame).to_csv(path / "runs.csv", index=False)
    return path / "runs.csv"


def as_design(frame, store=None):
    design = rf.design(LINE, 1, initial=frame[:3], candidates=frame[3:], store=store)
    return design if store is None else store


INITIAL = {
    "array": lambda frame, path: frame.to_numpy(),
    "pandas": lambda frame, path: frame,
    "pandas column": lambda frame, path: with_labels(frame),
    "polars": lambda frame, path: pl.from_pandas(with_labels(frame)),
    "arrow": lambda frame, path: pa.table(with_labels(frame).to_dict("list")),
    "design": lambda frame, path: as_design(frame),
    "points": lambda frame, path: as_design(frame)["points"],
    "store": lambda frame, path: as_design(frame, path / "d.zarr"),
    "file": in_file,
}
LABELLED = {
    "series": lambda y: y,
    "frame": lambda y: y.to_frame(),
    "dict of series": lambda y: {"y": y},
    "dict of dicts": lambda y: y.to_frame().to_dict(),
    "data array": lambda y: xr.DataArray(y.values, {y.index.name or "row": y.index.to_numpy()}),
    "dataset": lambda y: y.to_frame().to_xarray(),
    "arrow with an index": lambda y: pa.Table.from_pandas(y.to_frame(), preserve_index=True),
}
IN_A_COLUMN = {
    "pandas": lambda y: y.reset_index(),
    "polars": lambda y: pl.from_pandas(y.reset_index()),
    "arrow": lambda y: pa.table(y.reset_index().to_dict("list")),
}
UNLABELLED = [Y, tuple(Y), np.array(Y), {"y": Y}, pd.Series(Y), pd.DataFrame({"y": Y})]
UNLABELLED += [xr.DataArray(Y), xr.Dataset({"y": ("row", Y)}), pl.Series(Y), pl.DataFrame({"y": Y})]
UNLABELLED += [pa.array(Y), pa.chunked_array([Y]), pa.table({"y": Y}), {"y": pl.Series(Y)}]


def is_paired(initial, response):
    """False if it is refused. It must not be paired wrongly."""
    try:
        found = fitted(initial, response)
    except rf.InputError:
        return False
    assert found[:, -1].tolist() == Y
    return True


@pytest.mark.parametrize("labels", INDEXES)
@pytest.mark.parametrize("container", INITIAL)
def test_labelled_responses_in_another_order(container, labels, tmp_path):
    index = INDEXES[labels]
    initial = INITIAL[container](pd.DataFrame({"a": A}, index), tmp_path)
    y = pd.Series(Y, index, name="y").iloc[SHUFFLED]
    is_design = container in ("design", "points", "store")
    shares_name = labels == "n" if is_design else index.name and container != "array"
    for name, form in LABELLED.items():
        must_pair = shares_name and name != "dict of dicts"
        assert is_paired(initial, form(y)) or not must_pair, name
    for name, form in IN_A_COLUMN.items() if shares_name else ():
        assert is_paired(initial, form(y)) or labels != "words", name


@pytest.mark.parametrize("container", INITIAL)
def test_ordinary_responses_are_paired_by_position(container, tmp_path):
    initial = INITIAL[container](pd.DataFrame({"a": A}), tmp_path)
    for response in [*UNLABELLED, pd.Series(Y, INDEXES["n"])]:
        assert is_paired(initial, response), type(response)


@pytest.mark.parametrize("labels", INDEXES)
def test_a_frame_takes_its_own_columns_and_plain_series(labels):
    runs = pd.DataFrame({"a": A, "y": Y}, INDEXES[labels])
    for response in (runs["y"], runs[["y"]], runs["y"].to_xarray(), pd.Series(Y)):
        assert is_paired(runs, response)


def test_rows_that_were_only_filtered_go_with_an_array():
    assert is_paired(np.c_[A], pd.Series(Y, INDEXES["filtered"]))


def test_each_output_of_a_dict_is_paired_by_its_own_labels():
    runs = pd.DataFrame({"a": A}, INDEXES["words"])
    y = pd.Series(Y, runs.index)
    found = fitted(runs, {"p": y.iloc[SHUFFLED], "q": y[::-1], "r": Y})
    np.testing.assert_array_equal(found, np.c_[Y, Y, Y])


@pytest.mark.parametrize(
    ("labels", "said"), [("dacx", "no row for run='b'"), ("dacc", "no row for run='b'")]
)
def test_labels_that_differ_are_refused(labels, said):
    runs = pd.DataFrame({"a": A}, INDEXES["words"])
    with pytest.raises(rf.InputError, match=said):
        fitted(runs, pd.Series(Y, pd.Index(list(labels), name="run")))
    with pytest.raises(rf.InputError, match="those of initial differ"):
        fitted(runs, pd.Series(Y, list(labels)))


def test_replicates_that_share_a_label_are_not_reordered():
    runs = pd.DataFrame({"a": A}, pd.Index(list("ppqq"), name="run"))
    y = pd.Series(Y, runs.index)
    assert is_paired(runs, y)
    with pytest.raises(rf.InputError, match="share a label"):
        fitted(runs, y[::-1])


MASKED = np.ma.masked_array([1, 0, 5, 3], mask=[0, 1, 0, 0])
WITH_A_MASK = [MASKED, MASKED[:, None], list(MASKED), list(MASKED[:, None]), {"y": MASKED}]
WITH_A_MASK += [{"y": list(MASKED)}, [[x] for x in MASKED], pd.Series(list(MASKED), dtype=object)]
WITH_A_MASK += [MASKED.astype([("y", float)]), pl.Series([1, None, 5, 3]), pa.array(MASKED)]
WITH_A_MASK += [[Decimal(1), pd.NA, xr.DataArray(5), "3"]]


@pytest.mark.parametrize("response", WITH_A_MASK, ids=lambda value: type(value).__name__)
def test_a_masked_response_is_missing(response):
    np.testing.assert_array_equal(fitted(np.c_[A], response)[:, 0], [1, np.nan, 5, 3])


@pytest.mark.parametrize("initial", [MASKED[:, None] / 9, list(MASKED[:, None] / 9)])
def test_a_masked_factor_is_refused(initial):
    with pytest.raises(rf.InputError, match="row 1 "):
        fitted(initial, Y)


@pytest.mark.parametrize(
    ("response", "said"),
    [
        ({"p": np.ones((4, 2))}, r"response\['p'\] has shape \(4, 2\)"),
        ({"p": np.ones((4, 2, 2))}, "has shape"),
        ({"p": Y, "q": Y[:3]}, "3 rows"),
        ({}, "0 outputs"),
        (xr.DataArray(1.0), "has shape"),
        ([1, 2, 3, 10**400], "beyond 1.8e308"),
        ({"p": [1, 2, 3, -(10**400)]}, "beyond 1.8e308"),
        (pd.Series([1, 2, 3, 10**400], dtype=object), "beyond 1.8e308"),
        ([1, 2, 3, [4, 5]], "must hold numbers"),
        ([1, 2, 3, 4j], "must hold numbers"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_bad_shapes_and_numbers_are_refused(response, said):
    with pytest.raises(rf.InputError, match=said):
        fitted(np.c_[A], response)
