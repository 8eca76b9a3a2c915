"""What a page shows under "To make it again" is run, beside the files that it has made."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rayfill as rf
from tests.plot.pages import Page, again, cli, read

pytestmark = pytest.mark.usefixtures("quick")
SPACE = '[factors]\nT = [20.0, 80.0]\n"it\'s" = ["a", "b c"]\n'
LOGS = """[factors]
n = {type = "integer", low = 16, high = 8192, log = true}
c = {type = "log", low = 0.1, high = 100, digits = 2}
k = {type = "ordered", levels = [1, 10, 1000], log = true}
"""
SMALL = "--candidates 64 --quadrature 128"
CALLS = [
    f"design --space s.toml -n 4 {SMALL} --spread 0.8 --seed 2",
    f"design --space s.toml -n 2 {SMALL} --initial runs.csv --initial 'more runs.csv'",
    f"design --space s.toml -n 2 {SMALL} --initial gaps.csv --skip-missing --response y",
    "design --space s.toml -n 2 --candidates gaps.csv --quadrature runs.csv --skip-missing",
    f"design --space log.toml -n 4 {SMALL} --block 2 --fixed n --response y",
    f"design --space s.toml -n 2 {SMALL} --block 2 --fixed T --initial gaps.csv --skip-missing",
    "design --space map.geojson -n 3 --method coffee-house --candidates 64",
    "select gaps.csv -n 5 --columns T,y --skip-missing --groups \"it's\" --shares 'a=4,b c=1'",
    "select runs.csv -n 3 --columns T:day --ranks --weights T=3 --eligible ok",
    "select runs.csv -n 2 --columns T,day --initial 'more runs.csv' --delimiter ,",
    "select few.csv -n 2 --no-header --delimiter ';' --decimal , --no-scale",
    "evaluate gaps.csv --space s.toml --skip-missing --test-points runs.csv --sizes 2..5",
    "fit gaps.csv --response y --columns T,day --skip-missing --seed 1",
]


@pytest.fixture
def files(quick):
    rng = np.random.default_rng(0)
    runs = pd.DataFrame({"T": rng.uniform(20, 80, 12), "it's": ["a", "b c"] * 6})
    runs["day"] = [f"{day}.07.2024" for day in rng.permutation(12) + 13]
    runs = runs.assign(y=runs["T"] ** 2, ok=["yes", "yes", "no"] * 4)
    runs.to_csv("runs.csv", index=False)
    runs[:2].to_csv("more runs.csv", index=False)
    runs.assign(T=runs["T"].where(runs.index != 3)).to_csv("gaps.csv", index=False)
    Path("few.csv").write_text("1,5;2\n3;4,5\n9;1\n")
    Path("s.toml").write_text(SPACE)
    Path("log.toml").write_text(LOGS)
    ring = 500 * np.exp(2j * np.pi * np.arange(41) / 40).view(float).reshape(-1, 2).round(9)
    Path("map.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring.tolist()]}))


def shell(page):
    program, _, line = page.text["shell"].partition(" ")
    assert program == "rayfill"
    cli(line)
    return shlex.split(line)


@pytest.mark.parametrize("line", CALLS)
def test_the_shell_and_python_both_make_the_same_again(files, line):
    Path("a-again.html").write_text("taken")
    cli(f"{line} -oa.zarr --output=a.html")
    page, first = read("a.html"), rf.load("a.zarr")
    assert shell(page)[-2:] == ["-oa-again.zarr", "--output=a-again-2.html"]
    assert rf.load("a-again.zarr").equals(first)
    if line.startswith("fit"):
        assert again(page, "model").validation.equals(rf.Model.load("a.zarr").validation)
    else:
        made, key = again(page), "hole" if "hole" in first else "points"
        np.testing.assert_array_equal(made[key], first[key])


def test_blocks_and_each_kind_of_log_scale_are_shown(files):
    cli(f"design --space log.toml -n 6 {SMALL} --block 2 --fixed n -o a.html")
    page = read("a.html")
    assert page.columns["block"] == list("112233")
    assert [page.axis(name)["note"] for name in "nck"] == [" (log scale)"] * 3
    assert "one block share their n" in page.text["asked"]
    assert "Sobol" not in page.prose


def test_a_program_is_explored_again(files):
    Path("deck.py").write_text("print({{T}} / 2)")
    program = shlex.quote(f"{shlex.quote(sys.executable)} -S deck.py")
    cli(
        f"explore --space s.toml -n 2 --command {program} --template deck.py --timeout 60 -o a.html"
    )
    page = read("a.html")
    assert "timeout=60" in page.text["python"]
    assert rf.to_frame(again(page))["response"].tolist() == list(
        map(float, page.download["response"])
    )
    shell(page)
    assert read("a-again.html").columns["response"] == page.columns["response"]


def test_a_refined_design_is_made_again_from_its_start(files, monkeypatch):
    monkeypatch.setattr("rayfill.api.refine._improved", lambda rows, *_: (rows[::-1], 1.0, 1.0))
    cli(f"design --dim 2 -n 3 {SMALL} --refine --effort 0.2 -o a.zarr")
    cli("plot a.zarr -o a.html")
    page = read("a.html")
    assert again(page).equals(rf.load("a.zarr"))
    assert again(page).attrs["settings"] == rf.load("a.zarr").attrs["settings"]
    shell(page)
    assert read("a-again.html").columns == page.columns


def test_a_table_from_python_is_read_again_with_its_options(files):
    groups = {"it's": {"a": 1, "b c": 0}}
    table = rf.Table(Path("gaps.csv"), ["T"], skip_missing=True, groups=groups)
    design = rf.design(table, 4)
    assert again(Page(rf.plot.report(design, domain=table))).equals(design)


@pytest.mark.parametrize("known", [0, 5, 6])
def test_an_exploration_starts_again_from_the_results_that_it_was_given(known, monkeypatch):
    monkeypatch.setattr("rayfill.api.findings.summary_of_runs", lambda *_: (None, {}))
    initial = pd.DataFrame({"x1": np.arange(6) / 8})
    if known:
        initial["response"] = initial["x1"][:known]
    needs = {"simulator": lambda run: run["x1"]} | ({"initial": initial} if known == 5 else {})
    result = rf.explore(needs["simulator"], rf.Cube(1), 1, initial=initial, method=rf.Sobol())
    made = again(Page(rf.plot.report(result)), **needs)
    assert made.attrs["settings"] == result.attrs["settings"]
