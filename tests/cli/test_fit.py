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
    assert ("<b>" in page, "&lt;b&gt;salt" in page, 'id="limit-1"' in page) == (False, True, True)
    assert not pd.read_csv("left.csv")["yield_suspect"].any()
    (tmp_path / "new.csv").write_text("<b>salt,T\nb,30\n=a,45\n")
    found = pd.read_csv(io.StringIO(run("predict m.zarr new.csv")))
    assert found["<b>salt"].tolist() == ["b", "'=a"]
    np.testing.assert_allclose(found["yield_mean"], [55, 82.5], atol=0.05)
    run("plot m.zarr --kind effects -o effects.png")
    assert (tmp_path / "effects.png").stat().st_size > 5000


def test_predictions_keep_the_columns_of_their_file(run, tmp_path):
    run("fit done.csv --space s.toml --response yield -o m.zarr")
    lines = ["id;T;note;<b>salt", "007;30,0;'=x;b", "008;;;b", "009;45,50;;b"]
    (tmp_path / "new.csv").write_text("\n".join(lines))
    said = run("predict m.zarr new.csv --skip-missing")
    assert [line.rsplit(";", 4)[0] for line in said.splitlines()] == [*lines[:2], lines[3]]
    found = pd.read_csv(io.StringIO(said), sep=";", decimal=",")
    np.testing.assert_allclose(found["yield_mean"], [55, 78], atol=0.05)
    (tmp_path / "old.csv").write_text(said)
    twice = pd.read_csv(io.StringIO(run("predict m.zarr old.csv")), sep=";", decimal=",")
    assert twice[found.columns].equals(found)
    assert twice["yield_mean_2"].equals(found["yield_mean"])


def test_dates_and_times_are_answered_as_they_were_typed(run, tmp_path):
    hours = [6, 14, 9, 18, 11, 7, 16, 12, 8, 15]
    lines = [f"{13 + i}.07.2024,{hour}:30,{i + hour}" for i, hour in enumerate(hours)]
    (tmp_path / "dated.csv").write_text("\n".join(["day,at,y", *lines]))
    said = run("fit dated.csv --response y -o m.zarr -o left.csv")
    assert re.search(r"day +13.07.2024 +22.07.2024\n +at +6:30 +18:30\n", said)
    assert (tmp_path / "left.csv").read_text().splitlines()[1].startswith("13.07.2024,6:30,")
    (tmp_path / "new.csv").write_text("day,at\n2024-07-15,10:30\n")
    found = pd.read_csv(io.StringIO(run("predict m.zarr new.csv")))
    assert found["y_mean"].item() == pytest.approx(12, abs=0.01)
    model = rf.Model.load("m.zarr")
    for figure in rf.plot.effects(model), rf.plot.optimum(model.optimum()):
        ticks = [[text.get_text() for text in ax.get_xticklabels()] for ax in figure.axes]
        assert ticks == [["6:30", ticks[0][1], "18:30"], ["13.07.2024", "22.07.2024"]]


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
