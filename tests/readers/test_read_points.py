"""Earlier runs from a path, or from a frame that has a file's text in it."""

import io

import numpy as np
import pandas as pd
import pytest

import rayfill as rf
from rayfill.errors import InputError

SPACE = rf.Space({"x": (0, 10), "share": (0, 100)})
DONE = "id,x,share\n,mm,%\na,1.5,60%\nb,<0.5,5%\nc,4,25%\nTotal,6,90%\n"
POINTS = [[1.5, 60], [0.5, 5], [4, 25]]


def given(domain, initial):
    design = rf.design(domain, 1, initial=initial, method=rf.CoffeeHouse())
    return design["points"].values[:-1].tolist()


def test_initial_takes_a_file_a_store_or_the_frame_of_that_file(tmp_path):
    (path := tmp_path / "done.csv").write_text(DONE)
    frame = pd.read_csv(path)
    assert given(SPACE, path) == given(SPACE, str(path)) == given(SPACE, frame) == POINTS
    pd.testing.assert_frame_equal(frame, pd.read_csv(path))
    stored = rf.design(SPACE, 3, store=tmp_path / "a", method=rf.CoffeeHouse())
    assert given(SPACE, tmp_path / "a") == stored["points"].values.tolist()
    with pytest.raises(InputError, match=r"Cannot read .*none\.csv"):
        given(SPACE, tmp_path / "none.csv")


def test_evaluate_takes_a_path_and_names_its_rows(tmp_path):
    (path := tmp_path / "done.csv").write_text(DONE)
    cheap = {"certify": False, "test_points": 64}
    assert rf.evaluate(path, SPACE, **cheap).equals(rf.evaluate(POINTS, SPACE, **cheap))
    with pytest.raises(InputError, match=r"done\.csv lies outside the domain in row 5\b"):
        rf.evaluate(path, rf.Space({"x": (0, 3), "share": (0, 100)}), **cheap)


def test_a_tables_own_rows_are_found_again(tmp_path):
    text = "id;day;price\n" + "".join(f"s{i};{i + 5}.01.24;{i * i},50 €\n" for i in range(5, 15))
    (tmp_path / "pool.csv").write_text(text, encoding="utf-8")
    table = rf.Table(tmp_path / "pool.csv")
    table.write([4, 7, 0], tmp_path / "done.xlsx")
    for initial in (tmp_path / "done.xlsx", table.rows([4, 7, 0])):
        index = rf.design(table, 2, initial=initial, method=rf.CoffeeHouse())["index"]
        assert table.rows(index)["id"].tolist()[:3] == ["s9", "s12", "s5"]


def test_a_percentage_is_on_the_scale_of_its_factor(tmp_path, caplog):
    shares = rf.Space({"x": (0, 10), "share": (0, 1)})
    assert given(shares, pd.read_csv(io.StringIO(DONE))) == [[1.5, 0.6], [0.5, 0.05], [4, 0.25]]
    assert "counts as 0.6" in caplog.text
    assert given(shares, pd.DataFrame({"x": [1], "share": ["0.5%"]})) == [[1, 0.5]]
    (tmp_path / "pool.csv").write_text(DONE)
    pd.DataFrame({"x": [4], "share": [0.25]}).to_excel(tmp_path / "saved.xlsx", index=False)
    np.testing.assert_array_equal(
        given(rf.Table(tmp_path / "pool.csv"), tmp_path / "saved.xlsx"), [[4, 25]]
    )


def test_a_table_as_initial_brings_its_results(tmp_path):
    (path := tmp_path / "done.csv").write_text("x;y\n1,5;7\n4;8\n6;9\n")
    space, done = rf.Space({"x": (0, 10)}), rf.Table(path, ["x"], decimal=",")
    result = rf.explore(lambda run: {"y": 0.0}, space, 1, initial=done)
    assert result["response"].values.ravel().tolist() == [7, 8, 9, 0]
