"""Conditional factors through files, and --radius."""

import pandas as pd
import pytest

import rayfill as rf
from tests.cli.test_commands import cli, table  # noqa: F401

SPACE = """
[factors]
T = { low = 20, high = 100, step = 5 }
model = ["linear", "tree"]
depth = { type = "integer", low = 1, high = 10, when = 'model == "tree"' }
split = { levels = ["gini", "entropy"], when = "depth > 5" }
E = { distribution = "norm", loc = 210, scale = 8 }
"""
SMALL = "--candidates 256 --quadrature 512"


@pytest.mark.parametrize("kind", ["csv", "xlsx", "zarr"])
def test_inactive_factors_are_empty_cells_that_are_read_back(cli, tmp_path, kind):  # noqa: F811
    (tmp_path / "s.toml").write_text(SPACE)
    cli(f"design --space s.toml -n 8 {SMALL} -o first.csv -o runs.{kind}")
    out, _ = cli(f"design --space s.toml -n 2 {SMALL} --initial runs.{kind}")
    assert ",linear,,," in out
    pd.testing.assert_frame_equal(table(out)[:8], pd.read_csv("first.csv"))
    _, err = cli(f"evaluate runs.{kind} --space s.toml --test-points 64")
    assert "(proved)" in err


def test_a_study_holds_inactive_factors_and_resumes(tmp_path):
    text = SPACE.replace("[factors]", "[domain.factors]")
    settings = "n = 6\nseed = [0, 1]\ncandidates = 256\nquadrature = 512\ntest_points = 64\n"
    (study := tmp_path / "study.toml").write_text(settings + text)
    results = rf.sweep(study, store=tmp_path / "s.zarr")
    assert results.complete
    assert rf.sweep(study, store=tmp_path / "s.zarr").points.equals(results.points)
    runs = rf.to_frame(rf.best(results))
    assert runs["depth"].isna().equals(runs["model"] == "linear")


def test_radius_decides_the_number_of_runs(cli):  # noqa: F811
    out, err = cli(f"design --dim 2 --radius 0.3 {SMALL}")
    upper = rf.evaluate(table(out), rf.Cube(2), test_points=64).covering_radius_upper
    assert upper[-1] <= 0.3 < upper[-2]
    assert f"With {len(upper)} points the covering radius is proved" in err
    assert "n was reached" in cli(f"design --dim 2 -n 2 --radius 0.3 {SMALL}")[1]
    assert "or give --radius" in cli("design --dim 2", status=2)[1]
