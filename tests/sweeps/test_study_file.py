import math

import numpy as np
import pytest

import rayfill as rf
from rayfill.errors import InputError
from rayfill.sweeps.study_file import read_study

BASE = {"dim": 2, "n": 5}


def labels(**study):
    return {dim: values.tolist() for dim, values in read_study(BASE | study).coords().items()}


def test_lists_ranges_and_defaults():
    assert labels() == {}
    assert labels(seed=["0..2", 7], q=(5,), n=np.array([3, 4])) == {
        "n_max": [3, 4],
        "seed": [0, 1, 2, 7],
        "q": [5],
    }
    assert labels(B=[0.5, None], lazy=[True, False]) == {
        "B": ["0.5", "default"],
        "lazy": [True, False],
    }
    assert labels(method="coffee-house", beta=[2, "inf"]) == {"beta": [2, math.inf]}


def test_methods_get_readable_labels():
    methods = [
        "Sobol",
        {"name": "coffee_house", "beta": ["inf", "star"]},
        {"name": "covering", "q": 5.0, "lazy": False},
        {"name": "covering", "label": "mine", "q": [1, 2], "b": 0.1},
        rf.Halton(scramble=True),
    ]
    assert labels(method=methods)["method"] == [
        "sobol",
        "coffee-house beta=inf",
        "coffee-house beta=star",
        "covering q=5 lazy=false",
        "mine q=1",
        "mine q=2",
        "halton scramble=true",
    ]
    assert labels(method={"name": "covering", "q": [1, 2]}) == {
        "method": ["covering q=1", "covering q=2"]
    }


def test_rows_are_points_and_lists_of_them_are_a_dimension():
    rows = [[0.1, 0.2], [0.3, 0.4]]
    assert labels(initial=rows, candidates=np.array(rows)) == {}
    assert labels(initial=[rows, rows[:1]]) == {"initial": ["array 0", "array 1"]}
    assert labels(candidates=[np.array(rows), 64]) == {"candidates": ["array", "64"]}
    assert labels(first=rows) == {"first": ["(0.1, 0.2)", "(0.3, 0.4)"]}


def test_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "space.toml").write_text('[factors]\nT = [300, 400]\nsolvent = ["a", "b"]')
    (tmp_path / "done.csv").write_text("solvent,T\nb,310\n")
    (tmp_path / "study.toml").write_text(
        'space = "space.toml"\nn = 3\ninitial = "done.csv"\n'
        "candidates = 32\nquadrature = 32\ntest_points = 32"
    )
    frame = rf.to_frame(rf.sweep(tmp_path / "study.toml", store=None))
    assert frame.iloc[0].tolist() == [310, "b"]
    assert len(frame) == 4


def test_tables_and_inline_domains(tmp_path):
    (tmp_path / "rows.csv").write_text("a;b;y\n0;1;5\n2;3;6\n4;1;7\n")
    (tmp_path / "table.toml").write_text('table = "rows.csv"\ncolumns = ["a", "b"]\nn = 2')
    _, table = read_study(tmp_path / "table.toml").options["table"][0].value
    assert table.describe() == rf.Table(tmp_path / "rows.csv", ["a", "b"]).describe()
    domains = [{"type": "ball", "center": [0, 0], "radius": 1}, rf.Simplex(3)]
    assert labels(dim=None, domain=domains) == {"domain": ["Ball([0.0, 0.0], 1.0)", "Simplex(3)"]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seeds": 1}, "unknown key 'seeds'; did you mean 'seed'"),
        ({"d": 1}, "did you mean 'dim'"),
        ({"dim": None}, "exactly one of"),
        ({"space": "space.toml"}, "it has dim and space"),
        ({"n": None}, "has no n"),
        ({"q": []}, "empty list"),
        ({"q": [5, 5.0]}, "lists 5 2 times"),
        ({"q": [[1, 2]]}, "one value or a list"),
        ({"seed": "5..1"}, "end before it starts"),
        ({"seed": "0..99999999999"}, "limit is 100,000"),
        ({"seed": range(1000), "q": range(1000)}, "limit is 100,000"),
        ({"method": "coverng"}, "did you mean 'covering'"),
        ({"method": 3}, "must be a name"),
        ({"method": [{"q": 3}]}, "must be a name"),
        ({"method": ["sobol", "Sobol"]}, "give each a label"),
        ({"method": {"name": "sobol", "q": 3}}, "sobol has no setting q"),
        ({"method": {"name": "sobol", "n": 3}}, "unknown key 'n'"),
        ({"beta": 2}, "beta applies to none"),
        ({"method": "sobol", "candidates": 8}, "candidates applies to none"),
        ({"method": {"name": "covering", "q": 1}, "q": [2, 3]}, "q applies to none"),
        ({"columns": ["a"]}, "applies to a table"),
        ({"radii": 5}, "give a list"),
        ({"initial": "missing.csv"}, "missing.csv"),
    ],
)
def test_bad_studies_are_refused_in_plain_words(change, message):
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        read_study(BASE | change)


def test_errors_name_the_file(tmp_path):
    (tmp_path / "study.toml").write_text("dim = 2.5\nn = 3")
    with pytest.raises(InputError, match=r"study\.toml: dim=2\.5"):
        read_study(tmp_path / "study.toml")
