import numpy as np
import pytest

import rayfill as rf


def runs(seed, noise, count=40):
    rng = np.random.default_rng(seed)
    x = rng.random((count, 4))
    return x, 50 + 20 * np.sin(4 * x[:, 0]) + 10 * x[:, 1] + rng.normal(0, noise, count)


def suspects(x, y):
    return np.flatnonzero(rf.fit(x, rf.Cube(4), y).validation["suspect"]).tolist()


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize(
    "mistake", [lambda y: -999, lambda y: 10 * y, lambda y: y / 10], ids=range(3)
)
def test_wild_results_are_named_and_kept(mistake, noise):
    x, y = runs(0, noise)
    y[7] = mistake(y[7])
    model = rf.fit(x, rf.Cube(4), y)
    assert np.flatnonzero(model.validation["suspect"]).tolist() == [7]
    assert model.validation["response"].values[7, 0] == y[7]
    y[[3, 30]] = mistake(y[[3, 30]])
    assert suspects(x, y) == [3, 7, 30]


def test_one_wild_replicate_is_told_from_its_fellows():
    x, y = runs(1, 0, 15)
    y = np.tile(y, 3) + np.random.default_rng(0).normal(0, 1, 45)
    y[20] *= 10
    assert suspects(np.tile(x, (3, 1)), y) == [20]


@pytest.mark.parametrize("seed", range(4))
def test_ordinary_results_are_left_alone(seed):
    x, y = runs(seed, seed)
    assert suspects(x, y) == suspects(x, np.exp(y / 10)) == []


def test_a_design_names_the_row_of_its_file(tmp_path, caplog):
    x, y = runs(0, 0)
    y[7] = -999
    np.savetxt(
        tmp_path / "done.csv", np.c_[x, y], delimiter=",", header="x1,x2,x3,x4,y", comments=""
    )
    rf.design(rf.Cube(4), 1, initial=tmp_path / "done.csv", response="y", candidates=64)
    assert "y is -999 in row 9," in caplog.text


@pytest.mark.parametrize(("count", "wild"), [(12, 2), (40, 6)])
def test_wild_results_do_not_hide_each_other(count, wild):
    x, y = runs(2, 0.5, count)
    y[:wild] = -999
    assert suspects(x, y) == list(range(wild))
