import csv
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rayfill.domains.base import Factor, numbered_factors
from rayfill.domains.data_frames import frame_points, points_frame
from rayfill.errors import InputError
from rayfill.readers import cell_text
from rayfill.readers.read_points import Target, read_points
from rayfill.readers.read_table import ReadOptions
from rayfill.readers.write_table import check_target, write_table

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =2", "\t=3", "-1+2", "x;=4", "y,=5"]
FRAME = pd.DataFrame({"a": [0.1, -1.5], "n": [3, -4], "s": ["é", None]}, index=[7, 9])


def read_back(path, factors):
    return frame_points("file", read_points(path, Target(factors), ReadOptions()), factors)


@pytest.mark.parametrize("kind", ["csv", "tsv", "xlsx", "npy", "CSV"])
def test_floats_come_back_exactly(tmp_path, kind):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(100, 3)) * 10.0 ** rng.integers(-300, 300, (100, 3))
    points[0] = 0.1 + 0.2, 5e-324, 1.234
    write_table(points_frame(points, numbered_factors(3)), tmp_path / f"a.{kind}")
    assert np.array_equal(read_back(tmp_path / f"a.{kind}", numbered_factors(3))[0], points)


@pytest.mark.parametrize("kind", ["csv", "tsv", "xlsx"])
@pytest.mark.parametrize(
    "labels",
    [
        [*FORMULAS, "'=1+1", "'x", "-", "+", "+3", "3", "007", "NA", "None", "#N/A", 'a "b"\nc'],
        [0.1, 1.234, 2, -3, 1e-7],
        [2**62, 2**62 + 1],
        [True, False, "auto", 2, 0.5],
    ],
)
def test_labels_come_back(tmp_path, kind, labels):
    factors = (Factor("=name", "category", tuple(labels)),)
    points = np.arange(len(labels), dtype=float)[:, None]
    write_table(points_frame(points, factors), tmp_path / f"a.{kind}")
    found, extended = read_back(tmp_path / f"a.{kind}", factors)
    assert (found.tolist(), extended) == (points.tolist(), factors)


def test_text_is_no_formula_and_numbers_stay(tmp_path):
    frame = pd.DataFrame({"=h": [*FORMULAS, "-1.5", "+3", "-1,5e-3", -2.5]})
    write_table(frame, tmp_path / "a.csv")
    for delimiter in ",;":
        with (tmp_path / "a.csv").open(newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
        assert cells[-4:] == ["-1.5", "+3", "-1,5e-3", "-2.5"]
        assert not [cell for cell in cells[:-4] if cell.strip()[0] in "=+-@"]
    write_table(frame, tmp_path / "a.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active]
    assert [cell.value for cell in cells] == ["=h", *frame["=h"]]
    assert [cell.data_type for cell in cells] == ["s"] * len(frame) + ["n"]


@given(st.text("'=+-@ \t1.a", max_size=5))
def test_guarding_can_be_undone(text):
    assert cell_text.unguard(cell_text.guard(text)) == text


@pytest.mark.parametrize("text", ["-1.5 ", " -3", "-1 200,5", "- "])
def test_spaces_do_not_make_a_number_a_formula(text):
    assert cell_text.guard(text) == text


def test_standard_output(capsys):
    write_table(FRAME, None)
    assert capsys.readouterr().out == "a,n,s\n0.1,3,é\n-1.5,-4,\n"


def test_bad_targets_are_refused(tmp_path):
    (tmp_path / "old.csv").write_text("mine")
    (tmp_path / "link.csv").symlink_to(tmp_path / "nowhere")
    cases = {"old.csv": "exists", "link.csv": "exists", "no/a.csv": "folder", "a.xls": "must end"}
    for name, message in cases.items():
        with pytest.raises(InputError, match=message):
            check_target(tmp_path / name)


@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch, links):
    def no_link(*paths):
        raise PermissionError

    if not links:
        monkeypatch.setattr(os, "link", no_link)
    write_table(FRAME, tmp_path / "first.csv")
    assert len(pd.read_csv(tmp_path / "first.csv")) == 2
    monkeypatch.setattr(os, "fsync", lambda _: (tmp_path / "a.csv").write_text("mine"))
    with pytest.raises(InputError, match="already exists"):
        write_table(FRAME, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "mine"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "first.csv"]


@pytest.mark.parametrize(("kind", "message"), [("npy", "only numbers"), ("xlsx", "control")])
def test_a_failure_leaves_nothing(tmp_path, kind, message):
    with pytest.raises(InputError, match=message):
        write_table(pd.DataFrame({"s": ["fine", "\x01"]}), tmp_path / f"a.{kind}")
    assert not list(tmp_path.iterdir())
