import base64
import json
import pickle
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.cli import main
from rayfill.domains.finite import Population
from rayfill.plot.page import charts
from tests.plot.pages import NASTY, Page

SMALL = {"candidates": 128, "quadrature": 256}
ELL = {
    "type": "Polygon",
    "coordinates": [[[0, 0], [400, 0], [400, 99], [99, 99], [99, 300], [0, 300], [0, 0]]],
}
ROWS = pd.DataFrame(np.random.default_rng(0).random((60, 3)) * 50, columns=["lat", "lon", "z"])
ROWS["name"] = [f"site {i}" for i in range(60)]
ROWS["ok"] = ROWS["z"] > 10
BITS = np.random.default_rng(1).random((40, 150)) < 0.2
LAB = {
    "T": (300, 400),
    "p": rf.Log(0.01, 10),
    "grade": rf.Ordered(["low", "mid", "high"]),
    "solvent": ["water", "oil"],
    "pH": rf.When('solvent == "water"', (4, 9)),
    "E": stats.norm(210, 8),
}


def disc(points):
    return (points**2).sum(axis=1) <= 1


def taxicab(a, b):
    return cdist(a, b, "cityblock")


# Each domain, and what the page's call needs beside it.
DOMAINS = {
    "line": (lambda: rf.Box([-2], [5]), {}),
    "simplex": (lambda: rf.Simplex(3), {}),
    "space": (lambda: rf.Space(LAB, ["T + p <= 405"]), {}),
    "finite": (lambda: rf.Space({"a": rf.Integer(1, 4), "b": [1, 2.5], "c": [True]}), {}),
    "polygon": (lambda: rf.Polygon(ELL), {}),
    "paths": (lambda: rf.Polygon(ELL, "geodesic"), {}),
    "region": (lambda: rf.Region(disc, [-1, -1], [1, 1]), {"contains": disc}),
    "table": (
        lambda: rf.Table(ROWS, ["lat", "lon", "z"], eligible="ok", weights=[1, 2, 1]),
        {"rows": ROWS, "eligible": "ok"},
    ),
    "globe": (lambda: rf.Table(ROWS, ["lat", "lon"], distance="great-circle"), {"rows": ROWS}),
    "function": (
        lambda: rf.Table(ROWS, ["lat", "z"], distance=taxicab),
        {"rows": ROWS, "distance": taxicab},
    ),
    "bits": (lambda: rf.Table(BITS, distance="tanimoto"), {"rows": BITS}),
}


@pytest.fixture(autouse=True)
def quick(monkeypatch, request, tmp_path):
    """Drawing takes most of the time, so only the tests that ask for `drawn` do it."""
    monkeypatch.chdir(tmp_path)
    if "drawn" not in request.fixturenames:
        monkeypatch.setattr(charts, "picture", lambda figure, caption: caption)
        monkeypatch.setattr("rayfill.plot.points.pairs", lambda result, names: None)


@pytest.fixture
def drawn():
    pass


def again(page, **needs):
    names = dict(needs)
    exec(page.text["python"], names)
    return names["result"]


def cli(line, status=0):
    with pytest.raises(SystemExit) as stop:
        main(line.split())
    assert stop.value.code == status


def read(name):
    return Page(Path(name).read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", DOMAINS)
def test_every_domain_has_a_true_page_whose_call_makes_the_runs_again(name):
    make, needs = DOMAINS[name]
    domain = make()
    design = rf.design(domain, 7, seed=3, method=rf.Covering(q=4), **SMALL)
    quality = rf.evaluate(design, domain, test_points=512, budget=1e7)
    page = Page(rf.plot.report(design, quality=quality, domain=domain))
    np.testing.assert_array_equal(again(page, **needs).points, design.points)
    upper = float(quality.covering_radius_upper[-1])
    if np.isnan(upper):
        assert "no proof" in page.text["short"]
        assert "proved" not in "".join(page.text.values()).lower()
    else:
        shown = float(re.search(r"is within ([\d.e+-]+)", page.text["short"])[1])
        assert upper <= shown <= 1.01 * upper
    baseline = "random rows" if isinstance(domain, Population) else "Sobol' points"
    assert page.rows["paying"][0][-1] == f"With {baseline}"
    assert len(page.columns["Run"]) == len(page.rows["printed"][1:8]) == 7
    assert (" km" in page.text["short"]) == (name == "globe")


def test_the_figures_are_those_of_a_plain_search_of_a_table():
    table = rf.Table(ROWS, ["lat", "lon", "z"], scale=False)
    design = rf.design(table, 16)
    page = Page(rf.plot.report(design, domain=table))
    picks, values = design["index"].values, ROWS[["lat", "lon", "z"]].to_numpy()

    def radii(rows):
        return np.minimum.accumulate(cdist(values, values[rows]), axis=1).max(axis=0)

    ours = radii(picks)
    draws = [radii(np.random.default_rng(seed).permutation(60)[:16]) for seed in range(3)]
    for n, found, upper, baseline in (map(float, row) for row in page.rows["paying"][1:]):
        assert found == pytest.approx(ours[int(n) - 1], rel=5e-3)
        assert upper >= ours[int(n) - 1]
        assert baseline == pytest.approx(np.median(draws, axis=0)[int(n) - 1], rel=5e-3)
    knee = 1 + np.argmax(ours[0] - ours >= 0.9 * (ours[0] - ours[-1]))
    assert f"has come by run {knee}." in page.text["paying"]
    assert (
        f"from 8 runs to 16 shrank the hole by {1 - ours[15] / ours[7]:.0%}" in page.text["paying"]
    )
    gaps = cdist(values, values[picks])
    hole = gaps.min(axis=1).argmax()
    assert f"row {hole + 1} of the table" in page.text["deepest"]
    assert page.rows["deepest"][0][2].endswith(f"number {gaps[hole].argmin() + 1}")
    assert [float(row[1]) for row in page.rows["deepest"][1:]] == pytest.approx(values[hole], 1e-4)
    assert page.columns["name"] == ROWS["name"][picks].tolist()
    assert page.columns["Table row"] == [str(row + 1) for row in picks]
    assert (
        "name" not in Page(rf.plot.report(design, domain=pickle.loads(pickle.dumps(table)))).columns
    )


def test_runs_that_do_worse_than_sobol_points_are_said_to():
    huddle = 0.1 * np.random.default_rng(0).random((12, 2))
    page = Page(rf.plot.report(rf.evaluate(huddle, rf.Cube(2), test_points=256)))
    assert re.search(
        r"Sobol' points leave a hole of [\d.]+, which is \d+% smaller", page.text["short"]
    )
    assert [row[1] for row in page.rows["deepest"][1:]] == ["1", "1"]
    assert again(page, runs=huddle).attrs["test_points"] == 260


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ([50, 49.9, 50.1, 49.8], "after number 1 leave the largest hole much as it was"),
        ([50, 0, 100, 49.8, 49.9, 50.1], "by run 3. Going on to 6 closes it"),
    ],
)
def test_no_gain_and_a_complete_gain_are_said_plainly(values, said):
    table = rf.Table([[x] for x in (0, 49.8, 49.9, 50, 50.1, 100)])
    quality = rf.evaluate([[x] for x in values], table)
    assert said in Page(rf.plot.report(quality)).text["paying"]


def test_a_radius_without_a_proof_is_not_called_proved():
    quality = rf.evaluate([[0.5, 0.5], [0, 0]], rf.Cube(2), certify=False, test_points=64)
    page = Page(rf.plot.report(quality))
    assert "no proof" in page.text["short"]
    assert "proved" not in "".join(page.text.values()).lower()


def test_earlier_runs_and_responses():
    space = rf.Space({"a": (0, 1), "b": (0, 1), "c": (0, 1)})
    runs = rf.to_frame(rf.design(space, 14, **SMALL))
    runs = runs.assign(y=np.sin(3 * runs["b"]), flat=1.0)
    design = rf.design(space, 3, initial=runs, response=["y", "flat"], **SMALL)
    page = Page(rf.plot.report(design))
    assert re.search(r"matters most for y: b (9\d|100)%", page.text["short"])
    assert page.rows["matters"][2] == ["flat", "14", "", "not known, as there is no model yet"]
    assert page.columns["Earlier"] == ["yes"] * 14 + [""] * 3
    assert page.columns["y"][14:] == [""] * 3
    np.testing.assert_array_equal(again(page, initial=runs).points, design.points)


@pytest.mark.parametrize("output", [slice(None), 0])
def test_a_result_cut_short_tells_only_what_its_own_runs_do(output):
    square = rf.Cube(2)
    runs = rf.to_frame(rf.design(square, 16, **SMALL))
    runs["y"] = np.where(np.arange(16) < 9, runs["x1"], 50 * runs["x2"])
    design = rf.design(square, 2, initial=runs, response="y", **SMALL)
    page = Page(rf.plot.report(design.isel(n=slice(9), output=output)))
    assert "matters most for y: x1 100%" in page.text["short"]
    assert "No call is known" in page.text["again"]
    assert "was chosen" not in page.text["asked"]


@pytest.mark.parametrize("how", ["refined", "given", "far apart"])
def test_no_forecast_rests_on_sizes_that_were_not_designed(how):
    square = rf.Cube(2)
    design, quality = rf.design(square, 8, **SMALL), None
    assert "rule of thumb" in Page(rf.plot.report(design)).text["paying"]
    if how == "refined":
        settings = json.dumps({"domain": square.describe(), "n_min": 8, "seed": 0})
        design = design.assign_attrs(kind="refined design", settings=settings)
    elif how == "given":
        design = rf.design(square, 2, initial=design, **SMALL)
    else:
        quality = rf.evaluate(design, square, sizes=[1, 8], test_points=64)
    page = Page(rf.plot.report(design, quality=quality))
    assert "rule of thumb" not in page.text["paying"]
    assert ("up to run 8 at least" in page.text["asked"]) == (how == "refined")
    if how != "far apart":
        assert page.rows["paying"][1][0] == "8"
        assert not re.search(r"by run [1-7]\b", page.text["short"])


def test_an_exploration_shows_its_failures():
    def simulator(run):
        if run["x1"] > 0.8:
            raise OverflowError(NASTY[0])
        return run["x1"] + run["x2"]

    result = rf.explore(simulator, rf.Cube(2), 8)
    page = Page(rf.plot.report(result))
    assert f"OverflowError: {NASTY[0]}" in page.columns["Failure"]
    np.testing.assert_array_equal(again(page, simulator=simulator).points, result.points)


def test_users_text_stays_text_and_nothing_is_loaded(drawn):
    space = rf.Space({NASTY[0]: (0, 1), NASTY[2]: NASTY})
    design = rf.design(space, 6, **SMALL)
    html = rf.plot.report(design, title=NASTY[1])
    page = Page(html)
    assert [name for name, _ in page.tags].count("script") == 2
    assert set(page.columns[NASTY[2]]) == set(NASTY)
    assert [row[0] for row in page.rows["asked"][1:]] == [NASTY[0], NASTY[2]]
    np.testing.assert_array_equal(again(page).points, design.points)
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert len(links) == 3
    assert all(link.startswith("data:") for link in links)
    drawing = ElementTree.fromstring(base64.b64decode(links[-1].partition(",")[2]))
    assert NASTY[0] in drawing.itertext()
    assert html == rf.plot.report(design, title=NASTY[1])


def test_odd_results():
    square = rf.Cube(2)
    design = rf.design(square, 6, **SMALL)
    assert "With 1 run," in Page(rf.plot.report(design.isel(n=0))).text["short"]
    some = rf.evaluate(design, square, sizes=[2, 4], test_points=64)
    assert not Page(rf.plot.report(some)).columns
    assert "With the first 4 runs" in Page(rf.plot.report(design, quality=some)).text["short"]
    # A report's radii and a design's call are not those of a selection from its points.
    whole = rf.evaluate(design, square, test_points=64)
    page = Page(rf.plot.report(whole.isel(n=[4, 5])))
    truth = rf.evaluate(design.points.values[4:], square, test_points=64).covering_radius[-1]
    assert page.rows["paying"][-1][:2] == ["2", f"{float(truth):.3g}"]
    assert "python" not in page.text
    pair = rf.Space({"a": ["x", "y"]})
    twice = rf.evaluate(pd.DataFrame({"a": list("xyxy")}), pair)
    assert "no hole is left" in Page(rf.plot.report(twice)).text["short"]


def test_what_is_refused():
    square, table = rf.Cube(2), rf.Table(ROWS, ["lat", "lon"])
    design = rf.design(square, 4, **SMALL)
    other = rf.evaluate(design.points.values[::-1], square, test_points=64)
    partial = rf.evaluate(design.points.values[::-1], square, test_points=64, sizes=4)
    Path("taken.html").write_text("mine")
    for call, message in [
        (lambda: rf.plot.report(design, "taken.html"), "already exists"),
        (lambda: rf.plot.report(design, "a.csv"), "must end in .html"),
        (lambda: rf.plot.report(design, other), "by name"),
        (lambda: rf.plot.report([[0.5, 0.5]]), "must be a rayfill result"),
        (lambda: rf.plot.report(design, quality=other), "not the report of this design"),
        (lambda: rf.plot.report(design, quality=partial), "not the report of this design"),
        (lambda: rf.plot.report(other, domain=rf.Box([0, 0], [2, 2])), "another domain"),
        (lambda: rf.plot.report(rf.design(table, 2), "b.html"), "give domain="),
    ]:
        with pytest.raises((rf.InputError, rf.InputTypeError), match=message):
            call()
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("taken.html", "mine")]


def test_each_command_writes_the_page(capsys):
    ROWS.to_csv("rows.csv", index=False)
    line = "design --dim 3 -n 6 --candidates 64 -o a.zarr -o a.csv -o a.html"
    cli(line)
    assert f"rayfill {line}" in read("a.html").text["again"]
    cli("select rows.csv -n 5 --columns lat,lon -o s.html -o s.zarr")
    cli("plot s.zarr --table rows.csv --columns lat,lon -o p.html")
    assert read("p.html").columns == read("s.html").columns
    assert len(read("s.html").columns["name"]) == 5
    cli("evaluate a.csv --dim 3 --sizes 2..6 --test-points 64 -o e.html")
    cli("evaluate a.zarr --test-points 64 -o z.html")
    cli("plot a.zarr -n 4 -o n.html")
    assert read("e.html").columns == read("z.html").columns == read("a.html").columns
    np.testing.assert_array_equal(again(read("n.html")).points, rf.load("a.zarr").points[:4])
    assert not capsys.readouterr().out
    cli("design --dim 3 -n 6 -o a.html", 2)
    cli("design --dim 3 -n 6 -o memory://a.html", 2)
    cli("plot a.zarr --kind pairs -o k.html", 2)
    cli("plot a.zarr s.zarr -o k.html", 2)


def test_the_page_keeps_no_password():
    cli("design --dim 1 -n 2 -o memory://me:secret@host/a.zarr -o a.html")
    assert "secret" not in Path("a.html").read_text(encoding="utf-8")


def test_one_run_of_a_study_is_evaluated_and_reported(capsys):
    study = {"dim": [1, 2], "n": 5, "q": [2, 10], "candidates": 64, "test_points": 64}
    results = rf.sweep(study, store="study.zarr")
    run = results.sel(dim=2, q=2)
    cli("evaluate study.zarr --select dim=2 --select q=2 --test-points 64 -o e.zarr -o e.html")
    np.testing.assert_array_equal(rf.load("e.zarr").covering_radius, run.covering_radius)
    cli("evaluate study.zarr --select dim=1 --best --dim 1 --test-points 64 -o b.zarr")
    best = rf.best(results.sel(dim=1))
    np.testing.assert_array_equal(rf.load("b.zarr").points[:, 0], best.points[:, 0])
    cli("plot study.zarr --select dim=2 --select q=2 -o p.html")
    assert "one run of a study: dim = 2, q = 2." in read("p.html").text["asked"]
    np.testing.assert_array_equal(again(read("p.html"), study=study).points, run.points)
    capsys.readouterr()
    cli("evaluate study.zarr --select dim=2", 2)
    assert "choose with --select q=VALUE or --best" in capsys.readouterr().err
    cli("evaluate e.zarr --best", 2)
    assert "only to a study" in capsys.readouterr().err
