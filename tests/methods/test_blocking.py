import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.methods.base import Step
from rayfill.work import Demand

SMALL = {"candidates": 256, "quadrature": 256}
CUBE = rf.Cube(3)
MIXTURE = dict.fromkeys("abcd", (0, 1))
BRANCHES = {
    "model": ["tree", "svm"],
    "depth": rf.When('model == "tree"', rf.Integer(1, 30)),
    "c": rf.When('model == "svm"', rf.Log(1, 100)),
    "rate": (0, 1),
}
# A domain, its fixed factors, and its constraints written again.
CASES = {
    "inequality": (
        lambda: rf.Space({"T": (20, 40), "p": (5, 9), "c": rf.Log(1, 99, 2)}, ["T + 5 * p <= 70"]),
        ["T"],
        "T + 5 * p <= 70",
    ),
    "thin slices": (
        lambda: rf.Space(MIXTURE, ["a + b + c + d <= 1"]),
        ["a", "b"],
        "a + b + c + d <= 1",
    ),
    "simplex": (lambda: rf.Simplex(4), ["x2"], "abs(x1 + x2 + x3 + x4 - 1) < 1e-12 and x1 >= 0"),
    "few ingredients": (
        lambda: rf.Space(MIXTURE, ["a + b + c + d == 1", "nonzero(a, b, c, d) <= 3"]),
        ["a"],
        "abs(a + b + c + d - 1) < 1e-11 and a * b * c * d == 0",
    ),
    "derived": (
        lambda: rf.Space({"x": (1, 10), "y": (1, 10), "z": (0, 1)}, ["y == 10 / x"]),
        ["x"],
        "abs(x * y - 10) < 1e-12",
    ),
    "parent": (lambda: rf.Space(BRANCHES), ["model"], "(model == 'svm') == (c == c)"),
    "conditional": (lambda: rf.Space(BRANCHES), ["c"], "(model == 'svm') == (c == c)"),
    "finite": (
        lambda: rf.Space(dict.fromkeys("abc", rf.Integer(0, 20)), ["a + b + c == 20"]),
        ["b"],
        "a + b + c == 20",
    ),
    "ball": (lambda: rf.Ball([0, 0, 0], 1), ["x3"], "x1**2 + x2**2 + x3**2 <= 1 + 1e-9"),
}


def blocked(n, domain=CUBE, **options):
    return rf.design(domain, n, **{"block": 4, "fixed": ["x1"]} | SMALL | options)


def check_blocks(design, size, fixed):
    frame = rf.to_frame(design)[~design["given"].values]
    assert not frame.drop(columns="block").duplicated().any()
    blocks = frame["block"].to_numpy()
    assert (blocks - blocks[0]).tolist() == [i // size for i in range(len(frame))]
    assert (frame.groupby("block")[fixed].nunique(dropna=False) == 1).all(axis=None)
    assert len(frame[fixed].drop_duplicates()) > 1
    return frame


@pytest.mark.parametrize("case", CASES)
def test_blocks_share_their_fixed_factors_and_meet_the_constraints(case):
    make, fixed, rule = CASES[case]
    seed = list(CASES).index(case)
    method = rf.Kriging(length_scales=0.5) if seed % 2 else rf.Covering()
    design = blocked(18, make(), block=5, fixed=fixed, method=method, seed=seed)
    assert check_blocks(design, 5, fixed).eval(rule).all()


@pytest.mark.parametrize("method", [rf.CoffeeHouse(), rf.Quantile(), rf.Relaxed()], ids=str)
def test_other_methods_make_blocks(method):
    check_blocks(
        blocked(8, method=method, quadrature=None if method.name[0] == "c" else 256), 4, ["x1"]
    )


@pytest.mark.parametrize("seed", range(4))
def test_picks_are_those_of_plain_greedy_within_the_rule(seed):
    rng = np.random.default_rng(seed)
    candidates, quadrature = rng.random((90, 3)), rng.random((200, 3))
    candidates[:, 0] = rng.choice(rng.random(9), 90)
    distances, t, picks = cdist(candidates, quadrature), candidates[:, 0], []
    for step in range(16):
        free = ~np.isin(np.arange(90), picks)
        if step % 4:
            free &= t == t[picks[-1]]
        else:
            free &= np.array([(free & (t == value)).sum() >= 4 for value in t])
            if picks:
                gaps = np.abs(t[:, None] - t[picks]).min(axis=1)
                free &= gaps >= 0.5 * gaps[free].max()
        nearest = np.minimum(distances, distances[picks].min(axis=0, initial=np.inf))
        picks.append(int(np.where(free, (nearest**11).sum(axis=1), np.inf).argmin()))
    design = blocked(16, candidates=candidates, quadrature=quadrature, engine=rf.Local(seed + 1))
    assert design["index"].values.tolist() == picks


def test_four_plates_leave_smaller_holes_than_the_best_of_twenty_random_designs():
    rng = np.random.default_rng(0)
    tests = np.vstack([rng.random((4000, 5)), np.indices([2] * 5).reshape(5, -1).T])
    rivals = rng.random((20, 96, 5))
    rivals[:, :, 0] = rng.random((20, 4)).repeat(24, axis=1)
    design = rf.design(rf.Cube(5), 96, block=24, fixed="x1")
    proved = rf.evaluate(design, rf.Cube(5), sizes=[96], test_points=1024).covering_radius_upper
    assert proved.item() <= min(cdist(tests, points).min(axis=1).max() for points in rivals)


@pytest.mark.parametrize("method", [rf.Covering(), rf.Kriging(0.5)], ids=str)
def test_a_longer_design_starts_with_a_shorter_however_it_is_made(method, tmp_path):
    whole = blocked(14, method=method, engine=rf.Local(3))
    short = blocked(6, method=method, engine=rf.Local(1), store=tmp_path / "s.zarr")
    resumed = rf.design(CUBE, 14, method=method, store=tmp_path / "s.zarr")
    continued = blocked(6, method=method, initial=whole.isel(n=slice(8)))
    for design in short, resumed, continued, rf.load(tmp_path / "s.zarr"):
        for name in "points", "block":
            assert design[name].equals(whole[name][: design.sizes["n"]])
    with pytest.raises(rf.InputError, match="block was 4 and is now 7"):
        blocked(14, method=method, block=7, store=tmp_path / "s.zarr")


def test_an_interrupted_design_keeps_its_blocks(tmp_path):
    def stop(count):
        if count == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        blocked(10, store=tmp_path / "s.zarr", progress=stop)
    with pytest.warns(UserWarning, match="unfinished"):
        assert rf.load(tmp_path / "s.zarr")["block"].values.tolist() == [1, 1, 1, 1, 2, 2]
    assert blocked(10, store=tmp_path / "s.zarr")["points"].equals(blocked(10)["points"])


def test_responses_steer_the_next_blocks():
    first = blocked(16)
    x = first["points"].values
    chosen = []
    for column in 1, 2:
        design = blocked(8, initial=first, response=np.sin(6 * x[:, column]), candidates=1024)
        new = check_blocks(design, 4, ["x1"])
        assert design["block"].values[-8:].tolist() == [5] * 4 + [6] * 4
        assert design["relevance"].values[0].argmax() == column
        chosen.append(new["x2"].tolist())
    assert chosen[0] != chosen[1]


def test_every_level_gets_a_block_before_any_gets_two():
    space = rf.Space({"oven": list("abcde"), "x": (0, 1), "y": (0, 1)})
    ovens = rf.to_frame(blocked(20, space, fixed=["oven"]))["oven"]
    assert sorted(ovens[::4]) == list("abcde")


def test_a_level_without_room_for_a_block_is_named(caplog):
    space = rf.Space({"model": ["linear", "svm"], "c": rf.When('model == "svm"', (0, 1))})
    assert set(rf.to_frame(blocked(8, space, fixed="model"))["model"]) == {"svm"}
    assert "No block has {'model': 'linear'}" in caplog.text


def test_without_fixed_factors_blocks_only_number_the_runs():
    design = blocked(5, fixed=(), block=2)
    assert design["block"].values.tolist() == [1, 1, 2, 2, 3]
    plain = rf.design(CUBE, 5, **SMALL)
    assert design["points"].equals(plain["points"])
    assert not {"block", "fixed"} & {*json.loads(plain.settings), *json.loads(plain.request)}


def test_blocks_go_on_from_those_of_earlier_runs(tmp_path):
    runs = pd.DataFrame(np.eye(3), columns=["x1", "x2", "x3"])
    assert blocked(1, initial=runs)["block"].values.tolist() == [0, 0, 0, 1]
    runs["Block"] = ["7", "pilot", "2"]
    runs.to_csv(tmp_path / "runs.csv")
    for initial in runs, tmp_path / "runs.csv":
        assert blocked(1, initial=initial)["block"].values.tolist() == [7, 0, 2, 8]


def test_a_factor_called_block_is_no_block_number():
    space = rf.Space({"block": [10, 20, 30], "x": (0, 1)})
    first = rf.to_frame(blocked(4, space, fixed="block"))
    frame = rf.to_frame(blocked(4, space, fixed="block", initial=first))
    assert list(frame) == ["block", "x", "block_"]
    assert frame["block_"].tolist() == [1] * 4 + [2] * 4


def test_block_numbers_are_no_results_and_are_not_refined_away():
    design = blocked(8)
    explored = rf.explore(lambda run: 5.0 + run["x2"], CUBE, 1, initial=design)
    assert explored["response"].values[:8, 0] == pytest.approx(5 + design["points"].values[:, 1])
    with pytest.raises(rf.InputError, match="in blocks"):
        rf.refine(design, CUBE)


def test_a_plan_counts_the_candidates_of_all_settings():
    assert rf.plan(CUBE, 48, block=48, fixed="x1", candidates=100).candidates == 16 * 4 * 48


@dataclass(frozen=True)
class Heedless(rf.Method):
    name = "heedless"

    def demand(self, problem):
        return Demand(rows=1, row_bytes=8)

    def steps(self, problem, done, host):
        for row in 0, 100:
            yield Step(row, problem.candidates.block(row, row + 1)[0])


GRID = rf.Space({"x1": [1, 2], "x2": rf.Integer(1, 6)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block": None}, "fixed needs block"),
        ({"block": 0}, "block=0"),
        ({"block": 2.5}, "whole number"),
        ({"fixed": ["X1"]}, "no factor; did you mean 'x1'"),
        ({"fixed": [0]}, "must name factors"),
        ({"fixed": {"x1": 0.5}}, "must name factors"),
        ({"fixed": ["x1", "x2", "x3"]}, "every factor"),
        ({"method": rf.Sobol()}, "cannot keep a factor fixed"),
        ({"method": Heedless()}, "outside its block"),
        ({"domain": rf.Table(np.eye(3))}, "needs a space or a shape"),
        ({"domain": GRID, "block": 7}, "no setting of x1 leaves more than 6"),
        ({"domain": GRID}, "room for only 8"),
        ({"domain": rf.Simplex(2)}, "more than 1 distinct"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises((rf.InputError, rf.InputTypeError), match=message):
        blocked(9, **options)
