"""What `explore` takes for a result: of its simulator, and among the columns of `initial`."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import rayfill as rf

ONE = rf.Local(threads=1)
LINE = rf.Space({"a": rf.Integer(0, 40)})
RUNS = pd.DataFrame({"a": [3, 31, 9, 22, 14, 38]})
TRUE = RUNS["a"] ** 2
MARKED = TRUE + 0.5  # differs from what the simulator gives, so it shows what was used


def explored(initial, *outputs):
    def simulator(run):
        return dict.fromkeys(outputs, run["a"] ** 2) if outputs else run["a"] ** 2

    return rf.explore(simulator, LINE, 2, initial=initial, engine=ONE)


@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.parametrize(
    ("columns", "outputs", "used", "said"),
    [
        ({"run_id": range(101, 107)}, (), False, "simulated too"),
        ({"operator": [7, 7, 2, 9, 2, 7]}, (), False, "simulated too"),
        ({"y": MARKED}, (), False, "call that column 'response'"),
        ({"y": MARKED}, ("y", "z"), False, "no column 'z'"),
        ({"y (%)": MARKED}, ("y",), False, "no column 'y'"),
        ({"y": MARKED}, ("y", "Y"), False, "no column 'Y'"),
        ({"run_id": range(6), "response": MARKED}, (), True, ""),
        ({"Y": MARKED}, ("y",), True, "Took column 'Y'"),
        ({"day": [7, 7, 2, 9, 2, 7], "y": MARKED}, ("y",), True, "does not return 'day'"),
    ],
)
def test_a_column_is_a_result_only_if_named_so(
    columns, outputs, used, said, in_file, tmp_path, caplog
):
    initial = RUNS.assign(**columns)
    if in_file:
        initial.to_csv(initial := tmp_path / "runs.csv", index=False)
    result = explored(initial, *outputs)
    np.testing.assert_array_equal(result.response[:6, 0], MARKED if used else TRUE)
    assert said in caplog.text


def test_two_columns_of_one_name_are_no_evidence(caplog):
    initial = pd.concat([RUNS, MARKED.rename("y"), -MARKED.rename("y")], axis=1)
    np.testing.assert_array_equal(explored(initial, "y").response[:6, 0], TRUE)
    assert "2 columns called 'y'" in caplog.text


def test_the_one_response_of_an_earlier_result_is_used_whatever_its_name():
    earlier = rf.design(LINE, 1, initial=RUNS, response=MARKED.rename("y"))
    result = explored(earlier)
    np.testing.assert_array_equal(result.response[:6, 0], MARKED)
    assert result.response[6, 0] == result.points[6, 0] ** 2


def test_run_numbers_change_no_pick():
    for initial in (RUNS, RUNS.assign(y=TRUE)):
        numbered = initial.assign(run=[4, 1, 6, 2, 5, 3])
        np.testing.assert_array_equal(explored(numbered, "y").points, explored(initial, "y").points)


def test_a_masked_cell_of_initial_is_simulated():
    cells = pd.Series([np.ma.masked, *map(Decimal, MARKED[1:])], dtype=object)
    result = explored(RUNS.assign(y=cells), "y")
    np.testing.assert_array_equal(result.response[:6, 0], [TRUE[0], *MARKED[1:]])


def returning(value):
    """An exploration whose first run returns `value`."""
    """The second run returns it."""
    options = {"initial": [[1], [0]], "engine": ONE}
    result = rf.explore(lambda run: 1.0 if run["a"] else value, LINE, 1, **options)
    return result.isel(n=[1])


NUMBERS = [Decimal("2.5"), Fraction(5, 2), xr.DataArray(2.5), xr.DataArray([2.5]), pa.scalar(2.5)]
NUMBERS += [np.ma.masked_array([2.5]), np.array(Decimal("2.5")), np.longdouble(2.5)]


@pytest.mark.parametrize("value", NUMBERS, ids=lambda value: type(value).__name__)
def test_any_kind_of_number_is_a_result(value):
    assert returning(value).response[0, 0] == 2.5


MISSING = [np.ma.masked, np.ma.masked_array([3.0], mask=True), np.ma.masked_array(3, mask=True)]
MISSING += [pd.NA, pa.scalar(None, pa.float64()), Decimal("sNaN"), Decimal("-Infinity")]


@pytest.mark.parametrize("value", MISSING, ids=lambda value: type(value).__name__)
def test_a_missing_value_is_no_result(value):
    result = returning({"response": value, "other": 2})
    np.testing.assert_array_equal(result.response[0], [np.nan, 2])
    assert returning(value).failure[0] != ""


@pytest.mark.parametrize(
    ("value", "said"),
    [
        (10**400, "InputError: The response 'response' has a number beyond"),
        (Decimal("1e400"), "beyond 1.8e308"),
        (np.complex128(1j), "must return a number"),
        (np.str_("2"), "must return a number"),
        (xr.DataArray([1, 2]), "must return a number"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_is_no_float_fails_its_run(value, said):
    assert said in returning(value).failure.values[0]


def test_an_output_that_appears_late_is_taken_from_initial_too():
    campaign = rf.Campaign(LINE, initial=RUNS.assign(y=MARKED, z=-MARKED))
    runs = campaign.ask(1)
    for name in "yz":
        campaign.tell(runs.assign(**{name: 1.0}))
    np.testing.assert_array_equal(campaign.result.response[:6, 1], -MARKED)


def test_runs_that_gave_only_curves_are_not_made_again():
    def simulator(run):
        calls.append(run)
        return {"trace": [run["a"], 1]}

    calls = []
    earlier = rf.explore(simulator, LINE, 3, engine=ONE)
    assert rf.Campaign(LINE, initial=earlier).pending.empty
    result = rf.explore(simulator, LINE, 2, initial=earlier, engine=ONE)
    assert len(calls) == 5
    np.testing.assert_array_equal(result.trace[:3], earlier.trace)


def test_other_columns_are_no_outputs_of_a_simulator_of_curves(tmp_path):
    options = {"initial": RUNS.assign(lot=MARKED), "store": tmp_path, "engine": ONE}
    for n in 1, 2:
        result = rf.explore(lambda run: {"trace": [run["a"], 1]}, LINE, n, **options)
        assert "response" not in result
        assert (result.failure == "").all()


def test_a_campaign_takes_the_results_that_a_stopped_explore_had_not(tmp_path):
    options = {"initial": RUNS.assign(response=MARKED), "store": tmp_path, "engine": ONE}
    with pytest.raises(ZeroDivisionError):
        rf.explore(lambda run: 1, LINE, 2, progress=lambda done: 1 / 0, **options)
    assert rf.Campaign(LINE, **options).pending.index.tolist() == [8]


def test_a_table_of_text_in_initial_is_no_curve():
    initial = rf.design(LINE, 2, method=rf.Sobol()).assign(notes=(("n", "k"), [["a"], ["b"]]))
    assert explored(initial).response.count() == 4
