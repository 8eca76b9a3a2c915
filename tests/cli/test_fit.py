import io
import re

import numpy as np
import pandas as pd
import pytest

import rayfill as rf
from rayfill.cli import main

SPACE = '[factors]\nT = [20, 80]\n"<b>salt" = ["=a", "b"]\n'


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(SPACE)
    runs = pd.DataFrame({"T": np.linspace(20, 80, 16), "<b>salt": ["=a", "b"] * 8})
    runs["yield"] = 90 - (runs["T"] - 60) ** 2 / 30 - 5 * (runs["<b>salt"] == "b")
    runs.to_csv("done.csv", index=False, sep=";", decimal=",")

    def call(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        said = capsys.readouterr()
        assert stop.value.code == status, said.err
        return said.err if status else said.out

    return call


def test_from_a_sheet_to_answers_and_predictions(run, tmp_path):
    outputs = "-o m.zarr -o a.html -o left.csv"
    said = run(f"fit done.csv --space s.toml --response yield --threshold yield=80 {outputs}")
    assert re.search(r"T +20 +(60|59\.9|60\.0)\d*\n +<b>salt +b +=a\n", said)
    share = float(re.search(r"above 80 in ([\d.]+)%", said)[1])
    assert share == pytest.approx((300**0.5 + 150**0.5) / 0.6, abs=0.3)
    page = (tmp_path / "a.html").read_text()
    assert (page.count("<figure>"), "<b>" in page, "&lt;b&gt;salt" in page) == (4, False, True)
    assert not pd.read_csv("left.csv")["yield_suspect"].any()
    (tmp_path / "new.csv").write_text("<b>salt,T\nb,30\n=a,45\n")
    found = pd.read_csv(io.StringIO(run("predict m.zarr new.csv")))
    assert found["<b>salt"].tolist() == ["b", "'=a"]
    np.testing.assert_allclose(found["yield_mean"], [55, 82.5], atol=0.05)
    run("plot m.zarr --kind effects -o effects.png")
    assert (tmp_path / "effects.png").stat().st_size > 5000


def test_a_store_or_a_bare_sheet_will_do(run):
    rf.explore(lambda one: one["x1"], rf.Cube(2), 8, store="e.zarr")
    assert "above 0.25 in 75.0%" in run("fit e.zarr --threshold 0.25")
    assert "salt" in run("fit done.csv --response yield")
    assert "salt" not in run("fit done.csv --response yield --columns T")


def test_curves_are_written_a_row_for_each_position(run):
    design = rf.design(rf.Cube(1), 6, store="d.zarr")
    rf.fit(design, response={"p": design.points.values * [1, 2, 3]}, store="m.zarr")
    found = pd.read_csv(io.StringIO(run("predict m.zarr d.zarr")))
    np.testing.assert_allclose(found["p_mean"], found["x1"] * (1 + found["p_index"]), atol=1e-3)
    assert len(found) == 18


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("fit done.csv --space s.toml", "--response"),
        ("fit done.csv --response yield --threshold yeld=3", "did you mean 'yield'"),
        ("fit done.csv --response yield --threshold yield=high", "like yield=80"),
        ("fit done.csv --response yield -o done.csv", "already exists"),
        ("predict none.zarr done.csv", "does not exist"),
        ("predict none.zarr done.csv -o p.html", "table file"),
    ],
)
def test_bad_commands_are_refused(run, line, said):
    assert said in run(line, 2)
