import math
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import rayfill as rf
from rayfill.errors import InputError, InputTypeError
from rayfill.methods.refine import refinement
from tests.cases import assert_same_design, count_calls, hurry_refine

SETS = {"candidates": 512, "quadrature": 1024}


@pytest.fixture
def hurried(monkeypatch):
    """One round of short descents, and several blocks of particles."""
    hurry_refine(monkeypatch, rounds=1, steps=10, block_size=256)


def radii(points, domain, **options):
    return rf.evaluate(points, domain, test_points=4096, **options).covering_radius.values


@pytest.mark.parametrize(("n", "best"), [(3, math.sqrt(65) / 16), (7, 1 / (1 + math.sqrt(7)))])
def test_a_one_shot_design_is_the_best_known(monkeypatch, n, best):
    hurry_refine(monkeypatch, rounds=2, steps=30)
    refined = rf.refine(rf.design(rf.Cube(2), n, **SETS), rf.Cube(2), n_min=n, effort=0.2)
    assert refined.mean_radius_after == pytest.approx(best, rel=1e-4)


def test_no_size_is_left_worse_than_sobol_points(monkeypatch):
    hurry_refine(monkeypatch, rounds=2, steps=30)
    square = rf.Cube(2)
    design, sobol = rf.design(square, 9), radii(rf.design(square, 9, method=rf.Sobol()), square)
    assert (radii(design, square) / sobol).max() > 1.25
    assert (radii(rf.refine(design, square, effort=0.2), square) <= sobol).all()


def test_more_effort_is_never_worse(hurried):
    cube = rf.Cube(4)
    design, counts, means = rf.design(cube, 8, **SETS), [], []
    for effort in 0.2, 1, 3:
        done = []
        refined = rf.refine(design, cube, effort=effort, progress=done.append)
        assert refined.mean_radius_after == pytest.approx(radii(refined, cube).mean(), rel=1e-3)
        counts.append(done[-1])
        means.append(refined.mean_radius_after)
    assert counts[0] < counts[1] < counts[2]
    assert means[0] >= means[1] >= means[2]
    assert means[0] > means[2]


@pytest.mark.parametrize("effort", [0, -1, 1001, math.nan, math.inf, "much", True, None])
def test_bad_effort(effort):
    with pytest.raises((InputError, InputTypeError), match="effort"):
        rf.refine([[0.5, 0.5]], rf.Cube(2), effort=effort)


@pytest.mark.parametrize(
    "make",
    [
        lambda: rf.Box([1e6, 0, 0], [1e6 + 1, 2, 1]),
        lambda: rf.Annulus([0, 0], 0.5, 1),
        lambda: rf.Simplex(3),
        lambda: rf.Region(lambda x: x[:, 0] < x[:, 1] ** 2, [0, 0], [1, 1]),
        lambda: rf.Space(
            {
                "a": (0, 1),
                "k": rf.Log(1, 1e3),
                "i": rf.Integer(0, 2),
                "j": rf.Integer(0, 500),
                "c": ["x", "y"],
            },
            ["a + j / 500 <= 1.5"],
        ),
    ],
    ids=["box", "annulus", "simplex", "region", "space"],
)
def test_better_inside_the_domain_and_given_points_stay(hurried, make):
    domain = make()
    done = rf.design(domain, 2, method=rf.Halton())
    design = rf.design(domain, 12, initial=done, method=rf.Sobol(scramble=True))
    refined = rf.refine(design, domain, n_min=6, effort=0.2)
    assert (refined.points[:2] == design.points[:2]).all()
    assert refined.given.equals(design.given)
    assert domain.contains(refined.points.values).all()
    assert rf.to_frame(refined).dtypes.equals(rf.to_frame(design).dtypes)
    assert radii(refined, domain)[5:].mean() < 0.98 * radii(design, domain)[5:].mean()


def test_what_cannot_be_bettered_comes_back(hurried):
    best = np.array([[0.25, 0.5], [0.75, 0.5]])
    np.testing.assert_array_equal(rf.refine(best, rf.Cube(2), n_min=2).points, best)
    table = rf.Table(np.random.default_rng(0).random((20, 2)))
    chosen = rf.design(table, 5)
    assert rf.refine(chosen, table)["index"].equals(chosen["index"])


def test_the_store_is_reused_and_progress_counts_tasks(hurried, tmp_path):
    design, counts = rf.design(rf.Cube(2), 8, **SETS), []
    refined = rf.refine(design, rf.Cube(2), store=tmp_path / "s", progress=counts.append)
    assert counts == list(range(1, 21))  # two phases, of five tasks and five stages
    again = rf.refine(design, rf.Cube(2), store=tmp_path / "s", progress=pytest.fail)
    xr.testing.assert_identical(again, refined)
    with pytest.raises(InputError, match="n_min was 1 and is now 3"):
        rf.refine(design, rf.Cube(2), n_min=3, store=tmp_path / "s")
    with pytest.raises(InputError, match="effort was at its default and is now 10"):
        rf.refine(design, rf.Cube(2), effort=9, store=tmp_path / "s")


@pytest.mark.parametrize(("d", "n", "threads"), [(2, 20, 1), (5, 100, 4)])
def test_a_small_design_is_not_slowed_by_threads(monkeypatch, d, n, threads):
    engines = []
    monkeypatch.setattr(
        "rayfill.api.refine.Refinement.run", lambda *args: engines.append(args[3]) or []
    )
    points = np.random.default_rng(0).random((n, d))
    rf.refine(points, rf.Cube(d), n_min=n, engine=rf.Local(4))
    assert [engine.threads for engine in engines] == [threads]


def test_the_same_on_any_engine(hurried, local_ray, monkeypatch):
    monkeypatch.setattr(refinement.Refinement, "_faster_engine", lambda _, engine, __: engine)
    design = rf.design(rf.Cube(3), 20, engine=rf.Local(), **SETS)
    one, other = (rf.refine(design, rf.Cube(3), engine=e) for e in (rf.Local(1), rf.Ray(shards=2)))
    assert one.mean_radius_after < one.mean_radius_before
    assert_same_design(one, other)


@pytest.mark.parametrize(("latency", "hosted"), [(0, True), (1, False)])
def test_the_last_descent_is_sharded_only_if_that_pays(monkeypatch, latency, hosted):
    class Distant(rf.Local):
        def layout(self, demand):
            return replace(super().layout(demand), latency=latency)

    hurry_refine(monkeypatch, rounds=1, steps=10, block_size=128)
    square, hosts = rf.Cube(2), count_calls(monkeypatch, Distant, "host")
    design = rf.design(square, 8, **SETS)
    one, other = (rf.refine(design, square, effort=0.2, engine=e(2)) for e in (rf.Local, Distant))
    assert bool(hosts) == hosted
    assert_same_design(one, other)


def test_runs_that_were_made_are_not_moved(hurried):
    square = rf.Cube(2)
    made = rf.explore(lambda run: run["x1"] + run["x2"] ** 2, square, 6)
    with pytest.raises(InputError, match="have results"):
        rf.refine(made, square)
    assert rf.refine(made["points"], square, effort=0.2).sizes["n"] == 6
    more = rf.design(square, 2, initial=rf.to_frame(made), response=made.output.item())
    np.testing.assert_array_equal(rf.refine(more, square, effort=0.2).points[:6], made.points)


@pytest.mark.parametrize(
    ("points", "n_min", "message"),
    [
        ([[0.5, 0.5]], 2, "n_min=2, but the design has only 1"),
        ([[0.5, 0.5], [2, 0]], None, "outside the domain in row 1"),
        ([], None, "empty"),
        (np.zeros((5001, 2)), None, "refine takes 5,000"),
    ],
)
def test_bad_input(points, n_min, message):
    with pytest.raises(InputError, match=message):
        rf.refine(points, rf.Cube(2), n_min=n_min)


def test_auto_spread_keeps_distinct_values_and_beats_sobol_in_many_dimensions():
    cube, options = rf.Cube(30), {"sizes": 100, "certify": False, "test_points": 2**17}
    design = rf.design(cube, 100, candidates=1024, spread="auto")
    assert all(len(set(column)) == 100 for column in design.points.values.T)
    ours, paper, sobol = (
        rf.evaluate(points, cube, **options).covering_quantile.item()
        for points in (
            design,
            rf.design(cube, 100, candidates=1024, spread=1),
            rf.design(cube, 100, method=rf.Sobol()),
        )
    )
    assert ours < 0.97 * min(paper, sobol)


def test_a_very_thin_axis_does_not_hold_the_points_still(hurried):
    refined = rf.refine([[1e8, 0.5], [5e8, 0.5]], rf.Box([0, 0], [1e9, 1]), n_min=2)
    assert refined.mean_radius_after == pytest.approx(2.5e8, rel=0.02)


def test_a_report_keeps_the_given_points_however_far(hurried):
    square, done = rf.Cube(2), [[0.1, 0.1], [1e30, 0.5]]
    report = rf.evaluate(rf.design(square, 2, initial=done, **SETS), square, test_points=64)
    better = rf.refine(report, square, n_min=4)
    assert better.points.values[better.given].tolist() == done
    assert better.mean_radius_after < better.mean_radius_before


def test_a_padded_run_that_cannot_move_keeps_its_index():
    table = rf.Table(np.random.default_rng(0).random((9, 2)))
    run = rf.sweep({"table": table, "n": [2, 3]}, store=None).sel(n_max=2)
    np.testing.assert_array_equal(rf.refine(run, table)["index"], run["index"][:2])


def test_a_report_without_points_is_named():
    with pytest.raises(InputError, match="lacks the points"):
        rf.refine(rf.evaluate([0.2, 0.7], rf.Cube(1), sizes=2, test_points=8), rf.Cube(1))
