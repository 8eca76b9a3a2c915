import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.domains.finite import Population
from tests.plot.pages import NASTY, Page, again, cli, read

pytestmark = pytest.mark.usefixtures("quick")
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
        assert "proved" not in page.prose.lower()
    else:
        shown = float(re.search(r"is within ([\d.e+-]+)", page.text["short"])[1])
        assert upper <= shown <= 1.01 * upper
    baseline = "random rows" if isinstance(domain, Population) else "Sobol' points"
    assert page.rows["shrinking"][0][-1] == f"With {baseline}"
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
    for n, found, upper, baseline in (map(float, row) for row in page.rows["shrinking"][1:]):
        assert found == pytest.approx(ours[int(n) - 1], rel=5e-3)
        assert upper >= ours[int(n) - 1]
        assert baseline == pytest.approx(np.median(draws, axis=0)[int(n) - 1], rel=5e-3)
    # The radius of a longer design cannot be told from these, so the page must not try.
    assert not re.search(r"doubl|stop paying|\bgain", page.prose)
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
        r"Sobol' points leave a hole of [\d.]+, which is \d+% smaller", page.text["shrinking"]
    )
    assert [row[1] for row in page.rows["deepest"][1:]] == ["1", "1"]
    assert again(page).attrs["test_points"] == 260


def test_a_radius_without_a_proof_is_not_called_proved():
    quality = rf.evaluate([[0.5, 0.5], [0, 0]], rf.Cube(2), certify=False, test_points=64)
    page = Page(rf.plot.report(quality))
    assert "no proof" in page.text["short"]
    assert "proved" not in page.prose.lower()


@pytest.mark.parametrize("how", ["refined", "given"])
def test_no_claim_rests_on_sizes_that_were_not_designed(how):
    square = rf.Cube(2)
    design = rf.design(square, 8, **SMALL)
    if how == "refined":
        settings = json.dumps({"domain": square.describe(), "n_min": 8, "seed": 0})
        design = design.assign_attrs(kind="refined design", settings=settings)
    else:
        design = rf.design(square, 2, initial=design, **SMALL)
    page = Page(rf.plot.report(design))
    assert ("up to run 8 at least" in page.text["asked"]) == (how == "refined")
    assert page.rows["shrinking"][1][0] == "8"
    assert not re.search(r"by run [1-7]\b", page.prose)


def test_a_page_opens_with_the_runs_to_make_unless_their_holes_were_asked_for():
    square = rf.Cube(2)
    design = rf.design(square, 3, initial=[[0, 0], [1, 1]], **SMALL)
    page = Page(rf.plot.report(design))
    assert page.sections[:3] == ["short", "runs", "shrinking"]
    assert "Make runs 3 to 5 next." in page.text["short"]
    assert page.columns["Status"] == ["earlier"] * 2 + ["new"] * 3
    assert [row[0] for row in page.rows["printed"][1:]] == list("34512")
    assert not page.unexplained()
    measured = Page(rf.plot.report(rf.evaluate(design, square, test_points=64)))
    assert measured.sections[:4] == ["short", "shrinking", "deepest", "runs"]
    assert "Make" not in measured.text["short"]
    assert not measured.unexplained()
    for_a_model = rf.design(square, 4, method=rf.Kriging(), **SMALL)
    assert "Sobol" not in Page(rf.plot.report(for_a_model)).prose


def test_dates_times_and_ids_are_shown_as_typed(drawn):
    lines = [f"{i:04},{13 + i}.07.2024,{6 + i}:05,{1234567 + i}.0" for i in range(9)]
    Path("t.csv").write_text("\n".join(["id,day,at,lot", *lines]))
    table = rf.Table("t.csv", ["id", "day", "at"])
    design = rf.design(table, 4)
    page = Page(rf.plot.report(design, domain=table))
    typed = [lines[row].split(",") for row in design["index"].values]
    for j, name in enumerate(["id", "day", "at", "lot"]):
        assert page.columns[name] == page.download[name].tolist() == [row[j] for row in typed]
    assert re.search(r"day\d\d\.07\.2024.*at\d+:05", page.text["deepest"])
    ticks = [*page.drawn_text(-1), *(text for _, text in page.axis("day")["ticks"])]
    assert not [text for text in ticks if re.fullmatch(r"199\d\d|0\.\d+", text)]
    assert any(text.endswith(".07.2024") for text in page.drawn_text(-1))
    frame = pd.read_csv("t.csv").assign(day=pd.date_range("2024-07-13", periods=9))
    table = rf.Table(frame, ["id"])
    page = Page(rf.plot.report(rf.design(table, 1), domain=table))
    assert (page.columns["lot"], page.columns["day"]) == (["1234571"], ["2024-07-17"])


def test_the_download_has_every_digit_and_no_formula():
    space = rf.Space({"=A1": ["=1+1", "@x", "a,b"], "Run": rf.Log(1, 1000)})
    design = rf.design(space, 6, **SMALL)
    page = Page(rf.plot.report(design))
    assert list(page.download) == ["Run (rayfill)", "'=A1", "Run"]
    assert set(page.download["'=A1"]) == {"'=1+1", "'@x", "a,b"}
    Path("runs.csv").write_text(page.data["csv"])
    back = rf.design(space, 1, initial="runs.csv", **SMALL)
    np.testing.assert_array_equal(back.points[:6], design.points)


def test_the_download_has_the_factors_that_the_table_leaves_out(monkeypatch):
    monkeypatch.setattr("rayfill.plot.page.columns.MAX_COLUMNS", 2)
    page = Page(rf.plot.report(rf.design(rf.Cube(3), 2, **SMALL)))
    assert list(page.columns) == ["Run", "x1", "x2"]
    assert list(page.download) == ["Run", "x1", "x2", "x3"]


def test_a_log_axis_looks_like_one_and_long_labels_are_whole(drawn):
    long = ["buffer " * 40 + end for end in "AB"]
    runs = pd.DataFrame({"k": [1, 10, 1000], long[0]: long[:1] + long})
    quality = rf.evaluate(runs, rf.Space({"k": rf.Log(1, 1000), long[0]: long}), test_points=64)
    page = Page(rf.plot.report(quality))
    axis = page.axis("k")
    assert axis["places"] == [0, 333, 1000]
    assert [tick for tick in axis["ticks"] if tick[1]] == [
        [0, "1"],
        [333, "10"],
        [667, "100"],
        [1000, "1000"],
    ]
    assert [100, ""] in axis["ticks"]  # at 2
    assert {"k (log scale)", "100"} <= set(page.drawn_text(-1))
    for text in page.text["pairs"], page.axis(long[0])["note"], page.columns[long[0]]:
        assert long[1] in text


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
    assert NASTY[0] in page.drawn_text(-1)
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
    assert page.rows["shrinking"][-1][:2] == ["2", f"{float(truth):.3g}"]
    np.testing.assert_array_equal(again(page).points, design.points[4:])
    pair = rf.Space({"a": ["x", "y"]})
    twice = rf.evaluate(pd.DataFrame({"a": list("xyxy")}), pair)
    assert "at no distance from a run" in Page(rf.plot.report(twice)).text["short"]


def test_what_is_refused():
    square, table = rf.Cube(2), rf.Table(ROWS, ["lat", "lon"])
    design = rf.design(square, 4, **SMALL)
    other = rf.evaluate(design.points.values[::-1], square, test_points=64)
    partial = rf.evaluate(design.points.values[::-1], square, test_points=64, sizes=4)
    fitted = rf.design(square, 1, initial=design, response=[1, 2, 3, 4], **SMALL)
    Path("taken.html").write_text("mine")
    for call, message in [
        (lambda: rf.plot.report(design, "taken.html"), "already exists"),
        (lambda: rf.plot.report(design, "a.csv"), "must end in .html"),
        (lambda: rf.plot.report(design, other), "by name"),
        (lambda: rf.plot.report([[0.5, 0.5]]), "must be a rayfill result"),
        (lambda: rf.plot.report(design, quality=other), "not the report of this design"),
        (lambda: rf.plot.report(design, quality=partial), "not the report of this design"),
        (lambda: rf.plot.report(other, domain=rf.Box([0, 0], [2, 2])), "another domain"),
        (lambda: rf.plot.report(fitted.isel(factor=[0])), "has 1 column"),
        (lambda: rf.plot.report(rf.design(table, 2), "b.html"), "give domain="),
    ]:
        with pytest.raises((rf.InputError, rf.InputTypeError), match=message):
            call()
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("taken.html", "mine")]


def test_each_command_writes_the_page(capsys):
    ROWS.to_csv("rows.csv", index=False)
    line = "design --dim 3 -n 6 --candidates 64 -o a.zarr -o a.csv -o a.html"
    cli(line)
    assert read("a.html").text["shell"] == f"rayfill {line.replace(' a.', ' a-again.')}"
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
    assert "-o a-again.zarr" in read("a.html").text["shell"]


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
