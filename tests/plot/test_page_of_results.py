import logging
import re
from pathlib import Path

import numpy as np
import pytest

import rayfill as rf
from tests.plot.pages import NASTY, Page, again, cli, read

pytestmark = pytest.mark.usefixtures("quick")
SMALL = {"candidates": 128, "quadrature": 256}
SPACE = rf.Space({"a": (0, 1), "b": (0, 10)})
ANSWERS = ["model-1", "matters-1", "effects-1", "best-1"]


@pytest.fixture(scope="module")
def runs():
    runs = rf.to_frame(rf.design(SPACE, 16, method=rf.Sobol(scramble=True)))
    return runs.assign(y=(runs["a"] + 2 * runs["b"]).where(runs.index < 15), flat=1.0)


@pytest.fixture(scope="module")
def design(runs):
    method = rf.Kriging(threshold={"y": 10.5})
    options = {"initial": runs.assign(flat=runs["y"] * 0), "response": ["y", "flat"], **SMALL}
    return rf.design(SPACE, 3, method=method, **options)


def test_the_next_runs_come_first_and_then_the_answers(design, caplog):
    with caplog.at_level(logging.INFO, "rayfill"):
        page = Page(rf.plot.report(design))
    assert not caplog.records
    assert page.sections == ["short", "runs", *ANSWERS, "limit-1", "pairs", "asked", "again"]
    assert "Make runs 17 to 19 next." in page.text["short"]
    assert "no model of flat: all its results are the same" in page.text["short"]
    assert page.columns["Status"] == ["done"] * 14 + ["pending"] * 2 + ["new"] * 3
    assert page.data["opening"] == "new"
    assert "Left out: 5 runs" in page.text["model-1"]
    assert page.axis("y")["places"].count(None) == 5
    assert [row[0] for row in page.rows["matters-1"][1:]] == ["b", "a"]
    assert float(page.rows["matters-1"][1][1].partition("%")[0]) == pytest.approx(99.75, abs=0.1)
    ends = [[float(cell.split()[0]) for cell in row[1:]] for row in page.rows["best-1"][1:]]
    np.testing.assert_allclose(ends, [[0, 1], [0, 10], [0, 21]], atol=0.02)
    assert float(re.search(r"in ([\d.]+)%", page.text["limit-1"])[1]) == pytest.approx(50, abs=1)
    assert not page.unexplained()
    assert not re.search("hole|Sobol", page.prose)
    np.testing.assert_array_equal(again(page).points, design.points)


def test_a_design_its_fit_and_its_model_have_the_same_answers(runs):
    runs[["a", "b", "y"]].assign(well=[f"{i:03}" for i in range(16)]).to_csv("r.csv", index=False)
    Path("s.toml").write_text("[factors]\na = [0.0, 1.0]\nb = [0.0, 10.0]\n")
    line = "design --space s.toml -n 2 --initial r.csv --response y --candidates 64"
    cli(f"{line} -o d.zarr -o d.html")
    cli("fit d.zarr -o m.zarr -o f.html")
    cli("plot m.zarr -o m.html")
    cli("fit r.csv --space s.toml --response y -o r.html")
    own, *others = (read(f"{name}.html") for name in "dfmr")
    for page in others:
        assert page.sections == own.sections
        assert [page.text[x] for x in ANSWERS[1:]] == [own.text[x] for x in ANSWERS[1:]]
        model = again(page, "model")
        assert model.validation["loo_error"] == rf.Model.load("m.zarr").validation["loo_error"]
    assert others[0].columns == own.columns
    assert others[2].columns["well"][7] == "007"
    assert others[2].data["opening"] == "pending"


def test_a_suspect_result_is_named_and_a_useless_model_gives_no_headlines(runs):
    done = runs[:14].assign(y=runs["y"].where(runs.index != 6, -999))
    page = Page(rf.plot.report(rf.fit(done, SPACE, "y")))
    assert "Check y in run 6" in page.text["short"]
    assert "only guesses" in page.text["short"]
    assert "matters most" not in page.text["short"]
    assert page.rows["suspect-1"][:2] == [["", "Run 6"], ["y", "-999"]]
    assert page.columns["Status"][5] == "suspect"
    assert page.sections[:7] == ["short", *ANSWERS, "suspect-1", "runs"]
    assert not page.unexplained()


def test_a_result_cut_short_tells_only_what_its_own_runs_do(runs):
    runs = runs.assign(y=np.where(runs.index < 10, runs["a"], 50 * runs["b"]))
    design = rf.design(SPACE, 2, initial=runs, response="y", **SMALL)
    page = Page(rf.plot.report(design.isel(n=slice(9), output=0)))
    assert "matters most for y: a." in page.text["short"]
    assert "No call is known" in page.text["again"]
    assert "was chosen" not in page.text["asked"]
    page = Page(rf.plot.report(design.isel(n=slice(3))))
    assert "needs results at 5 different settings, and has 3" in page.text["short"]


def test_an_exploration_shows_its_failures():
    def simulator(run):
        if run["x1"] > 0.7:
            raise OverflowError(NASTY[0])
        return run["x1"] + run["x2"]

    result = rf.explore(simulator, rf.Cube(2), 10, method=rf.Sobol())
    page, failed = Page(rf.plot.report(result)), result["failure"].values != ""
    assert f"{failed.sum()} runs failed" in page.text["short"]
    assert page.columns["Status"] == np.where(failed, "failed", "done").tolist()
    assert f"OverflowError: {NASTY[0]}" in page.columns["Why it failed"]
    assert (page.download[result["output"].item()] == "failed").tolist() == failed.tolist()
    assert page.rows["best-1"][-1][0] == "Chance that it works"
    np.testing.assert_array_equal(again(page, simulator=simulator).points, result.points)


def test_failed_cells_and_the_runs_of_a_campaign_are_labelled(runs):
    initial = runs[:3].assign(y=["failed", 1.0, None])
    design = rf.design(SPACE, 1, initial=initial, response="y", **SMALL)
    page = Page(rf.plot.report(design))
    assert page.columns["Status"] == ["failed", "done", "pending", "new"]
    assert again(page).equals(design)
    campaign = rf.Campaign(SPACE, method=rf.Sobol())
    campaign.tell(campaign.ask(3)["a"][:2].rename("y"))
    page = Page(rf.plot.report(campaign.result))
    assert page.columns["Status"] == ["done", "done", "pending"]
    assert "No call is known" in page.text["again"]


def test_a_page_has_curves_and_says_where_its_model_extrapolates():
    runs = 0.4 * rf.design(rf.Cube(1), 6, **SMALL).points.values
    page = Page(rf.plot.report(rf.fit(runs, rf.Cube(1), {"y": runs[:, 0], "p": runs * [1, 2, 3]})))
    assert page.sections[:7] == ["short", *ANSWERS, "model-2", "matters-2"]
    assert "highest lie" in page.text["best-1"]
    assert "highest lie" in page.text["short"]
    assert "of all settings lie outside the runs' ranges of x1" in page.text["model-1"]
