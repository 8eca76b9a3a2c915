import numpy as np
import pandas as pd
import pytest

from rayfill.domains.base import Factor, numbered_factors
from rayfill.domains.data_frames import frame_points, points_frame
from rayfill.errors import InputError

FACTORS = (Factor("Temp"), Factor("n", "integer"), Factor("s", "category", ("water", "oil")))


def points(frame, factors):
    return frame_points("initial", pd.DataFrame(frame), factors)[0].tolist()


def test_columns_match_by_name_and_others_are_ignored():
    frame = {"yield": [np.nan], " S ": ["Oil "], "N": [2], "temp": ["-1e9"]}
    assert points(frame, FACTORS) == [[-1e9, 2, 1]]
    assert points({"t": [1], "T": [2]}, (Factor("T"), Factor("t"))) == [[2, 1]]


def test_position_counts_only_when_no_name_can():
    assert points([[1, 2, "oil"]], FACTORS) == [[1, 2, 1]]
    assert points({"b": [1], "a": [2]}, numbered_factors(2)) == [[1, 2]]
    assert points({"X2": [1], "y": [0], "x1": [2]}, numbered_factors(2)) == [[2, 1]]


@pytest.mark.parametrize(
    ("frame", "factors", "message"),
    [
        ({"Tmp": [1], "n": [1], "s": ["oil"]}, FACTORS, "no column 'Temp'; did you mean 'Tmp'"),
        ({"t": [1], "y": [1]}, (Factor("T"), Factor("t")), "no column 'T'"),
        ({"TEMP": [1], "temp": [2]}, FACTORS[:1], "2 columns called"),
        ({"x0": [1], "x1": [2]}, numbered_factors(2), "no column 'x2'"),
        ({"x1": [1], "x2": [2], "x3": [3]}, numbered_factors(2), "3 columns.*dimension 2"),
        ({"x1": [1], "x2": [2]}, numbered_factors(3), "2 columns.*dimension 3"),
        ({"a": [1], "b": [2], "c": [3]}, numbered_factors(2), "dimension 2"),
        ([[1, 2]], FACTORS, "dimension 3"),
        ({"Temp": [1, "hot"]}, FACTORS[:1], "'hot' in row 1"),
        ({"Temp": [1, np.inf]}, FACTORS[:1], "'Temp'.*infinite values in row 1"),
        ({"s": ["oil", None]}, FACTORS[2:], "'s'.*missing.*row 1"),
        ({"m": ["co"]}, (Factor("m", "category", ("Co", "CO")),), "'Co' or 'CO'"),
    ],
)
def test_mismatches_are_named(frame, factors, message):
    with pytest.raises(InputError, match=message):
        points(frame, factors)


def test_new_labels_are_appended_once(caplog):
    frame = pd.DataFrame({"s": ["gin", "oil", "Gin", "rum"]})
    found, (factor,) = frame_points("initial", frame, FACTORS[2:])
    assert found.ravel().tolist() == [2, 1, 2, 3]
    assert factor.labels == ("water", "oil", "gin", "rum")
    assert "'gin', 'rum'" in caplog.text


def test_labels_survive_what_pandas_makes_of_them():
    assert points({"c": [8, 7]}, (Factor("c", "category", ("007", "008")),)) == [[1], [0]]
    dose = (Factor("c", "category", (0.1, 0.3)),)
    assert points({"c": np.float32([0.3, 0.1])}, dose) == [[1], [0]]
    assert points({"c": [0.1 + 0.2]}, dose) == [[1]]


@pytest.mark.parametrize(
    "labels", [("a", "b"), (3, 4), (1, 0.5), (False, True), (1, True), ("1", 1)]
)
def test_frames_have_the_labels_own_types(labels):
    factors = (Factor("x"), Factor("n", "integer"), Factor("c", "category", labels))
    given = np.array([[1.0, 2, 1], [2, -3, 0]])
    frame = points_frame(given, factors)
    assert frame.dtypes.tolist()[:2] == [np.float64, np.int64]
    assert repr(frame["c"].tolist()) == repr([labels[1], labels[0]])
    assert points(frame, factors) == given.tolist()


def test_values_between_levels_and_gaps_are_not_rounded():
    frame = points_frame(np.array([[0, 2.5, 1], [np.nan] * 3]), FACTORS)
    assert frame.iloc[0].tolist() == [0, 2.5, "oil"]
    assert frame.iloc[1].isna().all()
