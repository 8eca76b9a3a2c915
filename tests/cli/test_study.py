"""`rayfill study` and `rayfill plot`."""

from pathlib import Path

import pytest
import xarray as xr

import rayfill as rf
from rayfill.cli import main
from rayfill.sweeps.runs import Run

STUDY = """
dim = 2
n = 5
method = ["sobol", { name = "covering", q = 5 }]
seed = "0..1"
candidates = 64
quadrature = 64
test_points = 64
"""


@pytest.fixture
def rayfill(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)

    def call(line, *more):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *more])
        return stop.value.code, capsys.readouterr().err

    return call


def test_a_study_is_the_library_call(rayfill):
    code, said = rayfill("study study.toml -o out.zarr --shards 1")
    assert (code, said[:20]) == (0, "4 of 4 runs are done")
    xr.testing.assert_identical(rf.load("out.zarr"), rf.sweep("study.toml", store=None))


def test_a_dry_run_shows_the_runs_and_writes_nothing(rayfill):
    code, said = rayfill("study study.toml -o out.zarr --dry-run")
    assert code == 0
    assert "sobol, covering q=5" in said
    assert "about" in said
    assert not Path("out.zarr").exists()


def test_a_failed_run_exits_with_1_until_it_is_retried(rayfill, monkeypatch):
    result = Run.result
    with monkeypatch.context() as patch:
        patch.setattr(Run, "result", lambda run, engine: result(run, engine) if run.seed else 1 / 0)
        code, said = rayfill("study study.toml -o out.zarr")
    assert code == 1
    assert "method=sobol, seed=0): ZeroDivisionError" in said
    assert "2 of 4 runs are done" in said
    assert rayfill("study study.toml -o out.zarr")[0] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("study study.toml", "with -o"),
        ("study study.toml -o out.csv", "ends in .zarr"),
        ("study missing.toml -o out.zarr", "cannot be read"),
        ("study bad.toml -o out.zarr", "alpha=7"),
        ("study bad.toml --dry-run", "alpha=7"),
        ("plot missing.zarr -o out.png", "does not exist"),
        ("plot out.zarr -o out.txt", "must end in .png"),
        ("plot out.zarr -o missing/out.png", "folder missing"),
        ("plot out.zarr -o out.png --kind pie", "choose from"),
        ("plot out.csv -o out.png", "with --dim"),
    ],
)
def test_bad_input_exits_with_2(rayfill, line, message):
    Path("bad.toml").write_text(STUDY + "alpha = [0.5, 7]")
    code, said = rayfill(line)
    assert code == 2
    assert message in said
    assert not list(Path().glob("out*"))


def test_plots_of_a_study(rayfill):
    rf.sweep("study.toml", store="out.zarr")
    assert rayfill("plot out.zarr -o all.png") == (0, "")
    assert Path("all.png").read_bytes().startswith(b"\x89PNG")
    assert rayfill("plot out.zarr -o by.svg --kind compare --by seed -n 3") == (0, "")
    assert "covering q=5" in Path("by.svg").read_text()
    one = "plot out.zarr -o one.svg --kind design -n 4 --select"
    assert rayfill(one, "method=covering q=5", "--select", "seed=1") == (0, "")
    radius = rf.load("out.zarr")["covering_radius"].values[1, 1, 3]
    assert f"4 points, covering radius {radius:.4g}" in Path("one.svg").read_text()
    assert rayfill("plot out.zarr -o best.pdf --best --kind pairs --factors x2") == (0, "")
    for wrong, message in {
        "--select seed=7": "choose from '0', '1'",
        "--kind pairs": "--select method=VALUE",
        "--by seed": "does not apply",
    }.items():
        code, said = rayfill(f"plot out.zarr -o no.png {wrong}")
        assert code == 2
        assert message in said
    assert not Path("no.png").exists()


def test_a_design_is_evaluated_for_its_plot_and_no_file_is_overwritten(rayfill):
    rf.design(rf.Cube(2), 1, candidates=8, quadrature=8, store="design.zarr")
    Path("design.csv").write_text("x1,x2\n0.5,0.5\n")
    assert rayfill("plot design.zarr -o a.svg") == (0, "")
    assert rayfill("plot design.csv --dim 2 -o b.svg") == (0, "")
    for name in ("a.svg", "b.svg"):
        assert "1 point, covering radius 0.7071" in Path(name).read_text()
    before = Path("a.svg").read_bytes()
    code, said = rayfill("plot design.zarr -o a.svg --kind pairs")
    assert code == 2
    assert "already exists" in said
    assert Path("a.svg").read_bytes() == before


def test_a_dry_run_checks_the_store_and_choices_apply_to_studies_alone(rayfill):
    rf.sweep("study.toml", store="out.zarr")
    rf.design(rf.Cube(2), 3, method=rf.Sobol(), store="made")
    assert rayfill("plot out.zarr made --select seed=1 --best -o both.svg")[0] == 0
    assert rayfill("study study.toml -o out.zarr --dry-run")[0] == 0
    for line, message in [
        ("evaluate made -o out.zarr --dry-run", "not a quality report"),
        ("plot made --best -o no.png", "only to a study"),
    ]:
        code, said = rayfill(line)
        assert (code, message in said) == (2, True), said
    Path("study.toml").write_text(STUDY.replace("n = 5", "n = 6"))
    code, said = rayfill("study study.toml -o out.zarr --dry-run")
    assert (code, "different settings" in said) == (2, True)


def test_a_pair_plot_reads_its_table_as_told_and_shows_runs_outside(rayfill):
    Path("runs.csv").write_text("x1,x2,x3\n0.1,0.2,1.5\n0.3,,0.4\n0.9,0.8,0.7\n")
    assert rayfill("plot runs.csv --dim 3 --skip-missing -o a.svg --factors", "x1 , x3")[0] == 0
    assert "x3" in Path("a.svg").read_text()
