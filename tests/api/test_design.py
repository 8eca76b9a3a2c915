import json
import logging

import numpy as np
import pandas as pd
import pytest

import rayfill as rf
from rayfill.errors import BAD_INPUT, InputError
from rayfill.methods.names import METHODS
from tests.cases import assert_same_design, picks, random_sets

SMALL = {"candidates": 256, "quadrature": 512}
EVERY_METHOD = pytest.mark.parametrize("method", [make() for make in METHODS.values()], ids=METHODS)
DOMAINS = {
    "line": lambda: rf.Cube(1),
    "wide": lambda: rf.Cube(40),
    "ball": lambda: rf.Ball([1, 2, 3], 2),
    "annulus": lambda: rf.Annulus([0, 0], 0.5, 1),
    "simplex": lambda: rf.Simplex(4),
    "polytope": lambda: rf.Polytope([[-1, 0], [0, -1], [1, 2]], [0, 0, 2]),
    "region": lambda: rf.Region(lambda x: x[:, 0] < x[:, 1] ** 2, [0, 0], [1, 1]),
    "space": lambda: rf.Space({"T": (3, 4), "k": rf.Log(1e-7, 1e6), "s": ["a", "b"]}, ["T < 3.9"]),
    "table": lambda: rf.Table(random_sets(0, 3, 40)[0]),
}


@EVERY_METHOD
@pytest.mark.parametrize("name", DOMAINS)
def test_every_method_works_on_every_domain(name, method):
    domain = DOMAINS[name]()
    first = rf.design(domain, 1, method=method, **SMALL)
    design = rf.design(domain, 9, method=method, initial=first, **SMALL)
    assert design.n.values.tolist() == list(range(1, 11))
    assert design.given.values.tolist() == [True] + [False] * 9
    assert design["index"][0] == (first["index"][0] if name == "table" else -1)
    assert domain.contains(design.points.values).all()
    assert not rf.to_frame(design).duplicated().any()
    assert (design.points[0].values == first.points.values).all()


@EVERY_METHOD
def test_a_table_of_one_distinct_row(method):
    assert picks(rf.design(rf.Table([[1, 2]] * 3), 3, method=method)) == [0, 1, 2]


def test_a_frame_follows_the_names_of_the_dimensions():
    design = rf.design(rf.Space({"a": (0, 1), "b": (5, 9), "c": ["x", "y"]}), 3, candidates=64)
    frame = rf.to_frame(design)
    assert rf.to_frame(design.transpose()).equals(frame)
    assert rf.to_frame(design.sel(factor="c")).equals(frame[["c"]])
    assert rf.to_frame(design.sel(n=2)).equals(frame.loc[[2]])


def test_a_longer_design_starts_with_a_shorter():
    long = rf.design(rf.Cube(3), 1024, seed=3)
    assert_same_design(rf.design(rf.Cube(3), 7, seed=3), long.isel(n=slice(7)))


def test_seeds_give_different_equally_good_designs_from_the_centre():
    designs = [rf.design(rf.Cube(4), 60, seed=seed) for seed in range(4)]
    assert len({design.points.values[1:].tobytes() for design in designs}) == 4
    assert all((design.points[0] == 0.5).all() for design in designs)
    options = {"certify": False, "test_points": 2**14}
    errors = [rf.evaluate(d, rf.Cube(4), **options).quantization_error.mean() for d in designs]
    assert max(errors) < 1.04 * min(errors)


@pytest.mark.parametrize(("d", "corners"), [(1, 2), (10, 1024), (11, 1024), (100, 1024)])
def test_default_sets_follow_the_paper(d, corners):
    plan = rf.plan(rf.Cube(d), 200)
    assert (plan.candidates, plan.quadrature) == (8192, 2 * 8192 + corners)


def test_attributes_say_how_to_make_it_again():
    design = rf.design(rf.Box([0, 1], [2, 5]), 8, method=rf.Covering(q=3), seed=4, **SMALL)
    settings = json.loads(design.settings)
    method = METHODS[settings["method"].pop("name")](**settings["method"])
    again = rf.design(
        rf.Box(settings["domain"]["lower"], settings["domain"]["upper"]),
        8,
        method=method,
        seed=settings["seed"],
        candidates=settings["candidates"]["count"],
        spread=settings["candidates"]["spread"],
        quadrature=settings["quadrature"]["count"],
    )
    assert_same_design(design, again)


@pytest.mark.parametrize(("spread", "share"), [(None, 1), ("auto", 0.58)])
def test_candidates_span_the_whole_range_unless_the_spread_is_auto(spread, share):
    points = rf.design(rf.Cube(20), 12, spread=spread, **SMALL).points.values
    assert 0.9 * share / 2 < np.abs(points - 0.5).max() <= share / 2 + 1e-12


def test_progress(capsys):
    counts = []
    rf.design(rf.Cube(2), 5, initial=[[0, 0]], progress=counts.append, **SMALL)
    assert counts == [1, 2, 3, 4, 5]
    assert capsys.readouterr() == ("", "")
    rf.design(rf.Cube(2), 5, progress=True, **SMALL)
    assert not capsys.readouterr().out


def test_inputs_are_neither_changed_nor_shared():
    candidates, quadrature = random_sets(0, 2, 50, 50)
    candidates.flags.writeable = False
    design = rf.design(
        rf.Cube(2), 5, candidates=candidates, quadrature=np.asfortranarray(quadrature)
    )
    np.testing.assert_array_equal(design.points, candidates[design["index"]])
    assert not np.shares_memory(design.points.values, candidates)


def test_a_large_table_is_thinned_with_a_note(monkeypatch, caplog):
    monkeypatch.setattr("rayfill.domains.tabular.rows._PAIRS", 1)
    (rows,) = random_sets(0, 2, 10_000)
    with caplog.at_level(logging.WARNING):
        design = rf.design(rf.Table(rows), 5)
    assert "thinned to 8,192 of the 10,000" in caplog.text
    np.testing.assert_array_equal(design.points, rows[design["index"]])


@pytest.mark.parametrize("call", [rf.design, rf.plan])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "n=0, but it must be at least 1"),
        ({"n": -3}, "n=-3"),
        ({"n": 2.5}, "whole number"),
        ({"n": 10**12}, "the limit is"),
        ({"domain": 3}, "must be a domain"),
        ({"method": "covering"}, "such as Covering"),
        ({"candidates": [[0, 0], [0.5, np.nan]]}, "candidates has NaN.* row 1"),
        ({"quadrature": [[np.inf, 0]]}, "quadrature has NaN or infinite"),
        ({"initial": [[np.nan, 0]]}, "initial has NaN"),
        ({"candidates": np.zeros((5, 3))}, r"shape \(5, 3\).*dimension 2"),
        ({"initial": [0.5, 0.5]}, r"shape \(2,\)"),
        ({"quadrature": np.empty((0, 2))}, "quadrature is empty"),
        ({"candidates": "many"}, "real numbers"),
        ({"candidates": [[0, 0], [1, 1], [-0.0, 0]]}, "n=3, but there are only 2 distinct"),
        ({"candidates": 3, "initial": [[0.5, 0.5]]}, "only 2 distinct candidates besides"),
        ({"candidates": 2**30}, "at most 4,194,304"),
        ({"quadrature": 2**36}, "needs .* TB of memory, but .* is available"),
        ({"engine": rf.Local(memory="1kB")}, "needs at least .* but 1 kB"),
        ({"seed": -1}, "seed=-1"),
        ({"spread": 1.5}, "spread=1.5"),
        ({"spread": "wide"}, "spread='wide'.*'auto'"),
        ({"spread": 0.5, "candidates": [[0, 0], [1, 1], [0, 1]]}, "used as they are"),
        ({"engine": "ray"}, r"Local\(\), Ray\(\)"),
        ({"method": rf.Covering(b=2)}, "b=2.*below B"),
        ({"method": rf.Covering(B=1e-200)}, "B=1e-200"),
    ],
)
def test_bad_input_is_named(call, arguments, message):
    with pytest.raises(BAD_INPUT, match=message):
        call(**{"domain": rf.Cube(2), "n": 3} | arguments)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rf.Covering(q=-1), "q=-1, but it must be greater than -1"),
        (lambda: rf.Covering(q=np.nan), "finite"),
        (lambda: rf.Covering(q=1e5), "at most 10000"),
        (lambda: rf.Covering(B=0), "B=0"),
        (lambda: rf.Covering(b=-1), "b=-1"),
        (lambda: rf.Covering(lazy="no"), "True or False"),
        (lambda: rf.CoffeeHouse(0), "beta=0"),
        (lambda: rf.Relaxed(q=0), "q=0"),
        (lambda: rf.Box([0, 1], [1, 0]), r"lower\[1\]=1 and upper\[1\]=0"),
        (lambda: rf.Cube(0), "d=0"),
        (lambda: rf.Local(0), "threads=0"),
        (lambda: rf.Local(memory="lots"), "such as '2GB'"),
        (lambda: rf.Ray(shards=0), "shards=0"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(BAD_INPUT, match=message):
        make()


@EVERY_METHOD
def test_a_table_with_only_copies_left(method):
    table = rf.Table([[0, 0], [1, 1], [1, 1], [0, 1]])
    assert picks(rf.design(table, 1, method=method, initial=[[0, 0], [1, 1], [0, 1]])) == [2]


def test_only_earlier_runs_may_have_unknown_labels_and_only_by_name():
    space = rf.Space({"x": (0, 1), "s": ["a", "b"]})
    frame = pd.DataFrame({"x": [0.1, 0.9], "s": ["a", "new"]})
    for name in ("candidates", "quadrature"):
        with pytest.raises(InputError, match=f"{name} has s='new'"):
            rf.design(space, 1, **{name: frame})
    for code in (2, -1, 0.5):
        with pytest.raises(InputError, match=f"initial has s={code} in row 0"):
            rf.design(space, 1, initial=[[0.3, code]])


def test_a_design_is_never_cut_short_in_silence():
    with pytest.raises(InputError, match="only 3 candidates are far enough apart"):
        rf.design(rf.Cube(1), 5, method=rf.CoffeeHouse(), candidates=[0, 1e-200, 1e-250, 0.5, 1])


def test_memory_is_refused_before_any_candidate_is_made(monkeypatch):
    monkeypatch.setattr(rf.Cube, "sample", lambda *_: pytest.fail("made points"))
    with pytest.raises(InputError, match="is available"):
        rf.plan(rf.Cube(100), 2**18, method=rf.CoffeeHouse(), candidates=2**36)


def test_settings_that_a_method_ignores_are_noted(caplog):
    rf.design(rf.Cube(2), 2, method=rf.Sobol(), spread=0.5, candidates=9)
    assert caplog.messages == [
        f"The sobol method does not use {x}." for x in ("candidates", "spread")
    ]


def test_earlier_runs_that_are_rows_of_the_table_have_their_row_numbers():
    rows = np.array([[0.0, 0], [1, 0], [0, 1], [1, 0], [1, 1], [0.5, 0.5]])
    table = rf.Table(rows)
    ds = rf.design(table, 2, initial=[[1, 1], [1, 0], [9, 9], [1, 0], [1, 0]])
    assert ds["index"].values[:5].tolist() == [4, 1, -1, 3, 3]
    known = ds.isel(n=ds["index"].values >= 0)
    np.testing.assert_array_equal(table.rows(known["index"]), known.points)
