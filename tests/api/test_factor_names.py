"""A factor may have any name, though a result uses it for a dimension or a variable."""

import io

import pandas as pd
import pytest
import xarray as xr

import rayfill as rf
from rayfill.cli import main

NAMES = ["n", "factor", "output", "block", "index", "given", "points"]


@pytest.mark.parametrize("name", NAMES)
def test_a_frame_can_be_grouped_by_any_factor(name):
    space = rf.Space({name: [6, 8], "t": (0, 1)})
    design = rf.design(space, 6, candidates=64)
    frame = rf.to_frame(design)
    assert list(frame.groupby(name).groups) == [6, 8]
    assert frame.index.tolist() == [1, 2, 3, 4, 5, 6]
    assert frame.index.name == (None if name == "n" else "n")
    assert frame.reset_index()[name].tolist() == frame[name].tolist()
    again = rf.design(space, 1, initial=frame, candidates=64)
    assert again["points"][:6].equals(design["points"])


def test_an_output_may_be_called_n():
    runs = pd.DataFrame({"x1": [0.1, 0.9], "n": [3.0, 3.0]})
    design = rf.design(rf.Cube(1), 1, initial=runs, response="n", candidates=64)
    assert rf.to_frame(design).groupby("n").size().to_dict() == {3: 2}


def test_results_labelled_n_go_by_run_number_or_by_the_factor_as_their_labels_show():
    space = rf.Space({"n": rf.Integer(1, 9)})

    def paired(values, labels):
        runs = pd.DataFrame({"n": values}, index=[1, 2, 3])
        response = xr.DataArray([10.0, 20.0, 30.0], coords={"n": labels})
        return rf.design(space, 1, initial=runs, response=response).response.values[:3, 0].tolist()

    assert paired([7, 5, 6], [3, 1, 2]) == [20, 30, 10]
    assert paired([7, 5, 6], [5, 6, 7]) == [30, 10, 20]
    with pytest.raises(rf.InputError, match="the runs' numbers or their column 'n'"):
        paired([3, 1, 2], [1, 2, 3])


def test_a_report_keeps_its_sizes_apart_from_a_factor_called_n(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text("[factors]\nn = [10, 20, 50]\n")
    (tmp_path / "runs.csv").write_text("n\n10\n50\n")
    with pytest.raises(SystemExit, match="0"):
        main(["evaluate", "runs.csv", "--space", "s.toml"])
    report = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert report[["n", "hole_n"]].to_numpy().tolist() == [[1, 50], [2, 20]]
