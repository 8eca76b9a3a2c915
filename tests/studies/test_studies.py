import itertools
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import pdist

import rayfill as rf
import studies.workspace
from rayfill.sweeps.study_file import read_study
from studies import big_d, headline, large_q
from studies.paper import __main__ as paper
from studies.paper import cube, duels, latin, lazy, points, settings
from tests import oracle

FOLDER = Path(studies.workspace.__file__).parent


@pytest.fixture
def figures(monkeypatch):
    """The names of the figures made. Rendering them all would take most of the time."""
    names = []
    monkeypatch.setattr(studies.workspace.Workspace, "save", lambda _, __, name: names.append(name))
    return names


@pytest.mark.parametrize(
    ("part", "count"),
    {"lazy": 1, "B": 1, "q": 1, "spacings": 2, "example1": 4, "timing": 0, "latin": 1}.items(),
)
def test_a_tiny_part_of_the_paper(tmp_path, capsys, figures, part, count):
    paper.main([part, "--size", "tiny", "--out", str(tmp_path)])
    printed = capsys.readouterr().out
    assert "| --- |" in printed
    assert "nan" not in printed
    assert len(figures) == count


def test_a_tiny_annulus_starts_as_the_sobol_points_that_fall_inside(tmp_path, figures):
    paper.main(["example2", "--size", "tiny", "--out", str(tmp_path)])
    results = rf.load(tmp_path / "paper-tiny" / "example2.zarr")
    np.testing.assert_allclose(results["points"][1], oracle.annulus_points(12))
    np.testing.assert_array_equal(points.in_annulus(2048, 0.5, 1), oracle.annulus_points(2048))
    assert len(figures) == 2


@pytest.mark.parametrize("study", [big_d, large_q])
def test_a_tiny_study(tmp_path, capsys, figures, study):
    study.main(["--size", "tiny", "--out", str(tmp_path)])
    printed = capsys.readouterr().out
    assert printed.count("\n| ") > 5
    assert "nan" not in printed
    assert len(figures) == 1


def test_the_headline_figure_is_written(tmp_path, capsys):
    headline.main(["--size", "tiny", "--out", str(tmp_path)])
    assert (tmp_path / "headline-tiny" / "headline.png").read_bytes().startswith(b"\x89PNG")
    assert "| Sobol' | " in capsys.readouterr().out


@pytest.mark.parametrize(
    "path",
    sorted({*FOLDER.rglob("*.toml")} - {FOLDER / "filter/parts.toml"}),
    ids=lambda path: path.name,
)
def test_study_files_are_read(path):
    assert math.prod(read_study(path).shape) >= 10


def test_minoux_makes_the_picks_of_plain_greedy_with_fewer_scores():
    cloud = np.random.default_rng(0).random((200, 3))
    picks, scored = zip(*itertools.islice(lazy.minoux(cloud, 5, 0.8), 15), strict=True)
    assert list(picks) == oracle.covering(cloud, cloud, 15, 5, 0.8)
    assert scored[0] == 200
    assert sum(scored) < 15 * 200 / 2


def test_clustering_nears_the_best_known_covering():
    assert 1 <= settings.clustered_radius(5, 3) / settings.BEST_KNOWN[4] < 1.03


def test_the_latin_hypercube_is_one_and_is_well_packed(tmp_path):
    made = latin.maximin(20, 3, 2000)
    np.testing.assert_allclose(np.sort(made, axis=0).T, [np.linspace(0, 1, 20)] * 3)
    assert pdist(made).min() > 1.5 * pdist(latin.maximin(20, 3, 0)).min()
    np.savetxt(tmp_path / "levels.csv", np.rint(19 * made + 1), "%d", ",")
    np.testing.assert_allclose(latin.read(tmp_path / "levels.csv"), made)


def test_settling_counts_shared_picks():
    dims = ("quadrature", "n")
    radius = dims, [[2.0] * 4, [1.0] * 4]
    results = xr.Dataset(
        {"index": (dims, [[1, 2, 9, 3], [1, 2, 3, 4]])}
        | dict.fromkeys(("covering_radius", "covering_quantile"), radius),
        {"quadrature": [8, 16], "n": [9, 10, 11, 12]},
    )
    assert large_q.settling(results).sel(quadrature=8).to_array().values.tolist() == [2, 3, 2, 2, 2]


@pytest.mark.slow
def test_example1_has_the_least_sampled_radius_at_every_size():
    study = cube.study() | {"certify": False}
    kept = ("Sobol'", "Halton", "Coffee-house", "VD")
    study["method"][1:] = [entry for entry in study["method"] if entry["label"].startswith(kept)]
    results = rf.sweep(study, store=None)
    assert results["index"][0].values.tolist() == oracle.CASES["covering"]["example1"]["index"]
    ours, *rivals = studies.workspace.by_method(results.sel(n=slice(10, None))).values()
    assert [duels.duel(ours, rival)["Sampled radius no larger"] for rival in rivals] == [191] * 8


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_filter_in_ngspice_follows_its_transfer_function(tmp_path):
    from studies.filter import check

    here = Path(check.__file__).parent
    files = {"templates": here / "filter.cir", "results": "out.csv", "folder": tmp_path}
    runs = rf.explore(rf.Command("ngspice -b filter.cir", **files), here / "parts.toml", 8)
    expected = check.peak(runs.points.values.T)
    np.testing.assert_allclose(runs.response.sel(output="peak"), expected, atol=0.01)
