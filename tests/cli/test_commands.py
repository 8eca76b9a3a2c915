import io
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rayfill as rf
from rayfill.cli import _with_ray_values, main
from rayfill.methods.names import METHODS

SPACE = """
constraints = ["T + 10 * layers <= 420"]
[factors]
T = [300, 400]
layers = {type = "integer", low = 1, high = 8}
solvent = ["water", "=cmd()"]
"""


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return out, err

    return run


def table(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("name", METHODS)
def test_design_prints_the_librarys_points(cli, name):
    out, err = cli(f"design --dim 2 -n 6 --method {name} --seed 2 --candidates 128")
    expected = rf.design(rf.Cube(2), 6, method=METHODS[name](), seed=2, candidates=128)
    np.testing.assert_array_equal(table(out), expected.points)
    assert "Chose 6 points" in err


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        ("--q 3 --B 0.4 --b 0.1 --no-lazy", rf.Covering(3, 0.4, 0.1, lazy=False)),
        ("--method CoffeeHouse --beta inf", rf.CoffeeHouse(np.inf)),
        ("--method coffee_house --beta shang-apley", rf.CoffeeHouse(4)),
        ("--method sobol --scramble", rf.Sobol(scramble=True)),
    ],
)
def test_dry_run_shows_the_plan_and_writes_nothing(cli, tmp_path, flags, method):
    out, err = cli(f"design --dim 2 -n 6 {flags} --dry-run -o a.zarr -o a.csv")
    assert err == f"{rf.plan(rf.Cube(2), 6, method=method)}\n"
    assert not out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "line", ["design --dim 2 -n 25 --refine --effort {}", "study {}.toml --shards 1"]
)
def test_a_dry_run_counts_refinement(cli, tmp_path, line):
    def minutes(effort):
        (tmp_path / f"{effort}.toml").write_text(f"dim = 2\nn = 25\neffort = {effort}")
        return float(re.search(r"about (\S+) min", cli(f"{line.format(effort)} --dry-run")[1])[1])

    assert minutes(200) == pytest.approx(10 * minutes(20), rel=0.1)


def test_from_a_space_file_to_added_runs_and_their_quality(cli, tmp_path):
    (tmp_path / "space.toml").write_text(SPACE)
    cli("design --space space.toml -n 8 -o first.xlsx -o first.zarr")
    both = table(cli("design --space space.toml -n 4 --initial first.xlsx")[0])
    new = table(cli("design --space space.toml -n 4 --initial first.zarr --new-only")[0])
    assert both[8:].reset_index(drop=True).equals(new)
    assert both.equals(table(cli("design --space space.toml -n 12")[0]))
    assert set(both["solvent"]) == {"water", "'=cmd()"}
    options = "--test-points 4096 --sizes 2,6..8 --radii 3"
    out, err = cli(f"evaluate first.zarr {options}")
    assert out == cli(f"evaluate first.xlsx --space space.toml {options}")[0]
    report = rf.evaluate(rf.load("first.zarr"), "space.toml", test_points=4096, sizes=[2, 6, 7, 8])
    assert table(out)["covering_radius"].tolist() == report.covering_radius.values.tolist()
    assert "covering radius" in err.lower()


def test_select_gives_whole_rows_and_continues(cli, tmp_path):
    lines = ["id,x,y", *(f"00{i},{i % 3}.50,{i // 3}" for i in range(9))]
    (tmp_path / "t.csv").write_text("\n".join(lines))
    cli("select t.csv -n 3 --columns x,y -o done.csv")
    done = (tmp_path / "done.csv").read_text().split()
    rest = cli("select t.csv --columns x,y --initial done.csv")[0].split()
    assert done[:2] == ["id,x,y", "004,1.50,1"]
    assert sorted(done + rest[1:]) == sorted(lines)
    out, _ = cli("evaluate t.csv --table t.csv --columns x,y --sizes 9")
    assert table(out)["covering_radius"].tolist() == [0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("design -n 5", "--dim D or --space FILE"),
        ("design --dim 2", "Missing option"),
        ("design --dim 0 -n 5", "--dim=0"),
        ("design --dim 2 -n 0", "n=0"),
        ("design --dim 2 --space s.toml -n 5", "only one of --dim and --space"),
        ("design --space s.toml -n 5", "s.toml"),
        ("design --dim 2 -n 5 --q -1", "greater than -1"),
        ("design --dim 2 -n 5 --method covring", "did you mean 'covering'"),
        ("design --dim 2 -n 5 --beta 2", "no setting beta"),
        ("design --dim 2 -n 5 --candidates 3", "only 3 distinct"),
        ("design --dim 2 -n 5 -o a.png", "must end in .zarr"),
        ("design --dim 2 -n 5 -o mine.csv", "already exists"),
        ("design --dim 2 -n 5 -o mine.csv/a.zarr", "mine.csv"),
        ("design --dim 2 -n 5 --initial none.csv", "none.csv"),
        ("design --dim 2 -n 5 -o memory://a.csv", "only a .zarr store"),
        ("design --dim 2 -n 5 --n-min 2", "only with --refine"),
        ("design --dim 2 -n 5 --refine --n-min 6", "n_min=6"),
        ("design --dim 2 -n 5 --effort 2", "--effort applies only with --refine"),
        ("design --dim 2 -n 5 --refine --effort 0", "effort=0"),
        ("select mine.csv --initial mine.csv", "Every row of the table is already"),
        ("select mine.csv -n 5", "only 2 rows"),
        ("evaluate mine.csv", "--dim, --space or --table"),
        ("evaluate mine.csv --dim 2", "outside the domain in row 3"),
        ("evaluate mine.csv --dim 2 --dry-run", "outside the domain in row 3"),
        ("evaluate mine.csv --dim 3", "3"),
        ("evaluate mine.csv --dim 2 --sizes 1-2", "as in 10,20..50"),
        ("evaluate none.zarr", "does not exist"),
    ],
)
def test_bad_input_exits_2_with_a_message(cli, tmp_path, line, message):
    mine = tmp_path / "mine.csv"
    mine.write_text("x1,x2\n0.5,0.5\n2,0\n")
    out, err = cli(line, status=2)
    assert message in err
    assert not out
    assert list(tmp_path.iterdir()) == [mine]
    assert mine.read_text() == "x1,x2\n0.5,0.5\n2,0\n"


@pytest.mark.parametrize("flags", ["--dry-run", "--refine"])
def test_a_foreign_store_is_refused_before_any_work(cli, tmp_path, flags):
    (tmp_path / "mine.zarr").write_text("precious")
    err = cli(f"design --dim 2 -n 5 -o mine.zarr {flags}", status=2)[1]
    assert err.startswith("Error: mine.zarr exists and is not a rayfill store")


def test_interrupting_and_resuming_say_so(cli, monkeypatch):
    from rayfill.methods.greedy.driver import Greedy

    def pick(self, original=Greedy.pick):
        if len(self.shards.placed) == 3:
            raise KeyboardInterrupt
        return original(self)

    with monkeypatch.context() as patch:
        patch.setattr(Greedy, "pick", pick)
        assert "Saved 3 of 5 points" in cli("design --dim 2 -n 5 -o a.zarr", status=130)[1]
    assert "already holds 3 of the 5" in cli("design --dim 2 -n 5 -o a.zarr")[1]


def test_the_address_after_ray_is_optional():
    assert _with_ray_values(["--ray", "a.csv", "--ray"]) == ["--ray=", "a.csv", "--ray="]
    for address in ("auto", "head:6379", "ray://head:10001"):
        assert _with_ray_values(["--ray", address]) == ["--ray", address]


@pytest.mark.parametrize(
    ("command", "heading", "flag"),
    [
        ("design", "Options", "--output"),
        ("design", "Refining", "--effort"),
        ("select", "Arguments", "TABLE"),
        ("select", "Reading files", "--sheet"),
        ("evaluate", "Domain", "--columns"),
    ],
)
def test_help_lists_each_flag_once_under_its_heading(cli, command, heading, flag):
    parts = cli(f"{command} --help")[0].split("\n\n")[1:]
    assert [part.split(":")[0] for part in parts if f" {flag} " in part] == [heading]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rayfill", "design", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--dim" in result.stdout
    assert "numpy" not in result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--columns x1", "only with --table"),
        ("--no-scale", "only with --table"),
        ("--sizes 1,3..2", "must not end before"),
    ],
)
def test_evaluate_ignores_no_option(cli, options, message):
    rf.design(rf.Cube(2), 3, method=rf.Sobol(), store="made.zarr")
    assert message in cli(f"evaluate made.zarr {options}", 2)[1]


def test_rows_with_text_are_refused_for_npy_before_the_run(cli, tmp_path):
    (tmp_path / "t.csv").write_text("a;b;c\n1,5;2;x\n3;4;y\n")
    _, err = cli("select t.csv --columns a,b -o rows.npy -o run.zarr", status=2)
    assert "column 'c'" in err
    assert not (tmp_path / "run.zarr").exists()
    (tmp_path / "u.csv").write_text("a;b;c\n1,5;2;7\n3;4;\n")
    cli("select u.csv --columns a,b -o rows.npy")
    np.testing.assert_array_equal(np.sort(np.load("rows.npy")[:, 0]), [1.5, 3])


def test_a_note_is_said_once_and_a_file_written_once(cli, tmp_path):
    (tmp_path / "space.toml").write_text(SPACE)
    (tmp_path / "done.csv").write_text("T,layers,solvent\n310,2,oil\n")
    inputs = "--space space.toml -n 2 --method sobol --initial done.csv"
    assert cli(f"design {inputs} -o a.csv -o ./a.csv")[1].count("'oil'") == 1
    assert len(pd.read_csv("a.csv")) == 3


def test_the_laboratory_loop(cli, tmp_path):
    (tmp_path / "s.toml").write_text(SPACE)
    small = "--space s.toml --candidates 128 --quadrature 128"
    done = table(cli(f"design {small} -n 10 --method kriging --length-scales 1,2,3")[0])
    done["yield"] = [*(f"{t / 5:.1f}%" for t in done["T"][:9]), "failed"]
    done.to_csv("done.csv", index=False)
    out, err = cli(f"design {small} --initial done.csv --response yield -n 3")
    assert "yield: 9 of 10 runs have a result" in err
    assert "Relevance to yield: T 100%" in err
    runs = table(out)
    assert runs["yield"][9] == "failed"
    yields = runs["yield"].drop(9).astype(float)
    np.testing.assert_allclose(yields, [*done["T"][:9] / 5, *[np.nan] * 3], atol=0.051)
    sets = {"candidates": 128, "quadrature": 128}
    expected = rf.design("s.toml", 3, initial="done.csv", response="yield", **sets)
    np.testing.assert_allclose(runs["T"], expected.points[:, 0])
    cli(f"design {small} --initial done.csv --response yield -n 3 -o next.zarr")
    for kind in ("relevance", "learning"):
        cli(f"plot next.zarr --kind {kind} -o {kind}.svg")
        assert "yield" in (tmp_path / f"{kind}.svg").read_text()
    for flags, said in [
        ("--initial done.csv --response yeild", "did you mean 'yield'"),
        ("--initial done.csv --response yield --method sobol", "cannot use a response"),
        ("--initial done.csv --response yield --refine", "leave one out"),
        ("--method kriging --length-scales 1,x", "between commas"),
    ]:
        assert said in cli(f"design {small} -n 2 {flags}", 2)[1]


def test_initial_may_be_repeated_and_other_files_may_not(cli, tmp_path):
    (tmp_path / "a.csv").write_text("x1,x2\n0.1,0.2\n0.3,0.9\n")
    (tmp_path / "b.csv").write_text("x2,x1\n0.4,0.7\n")
    cli("design --dim 2 -n 1 -o c.zarr")
    out, _ = cli("design --dim 2 -n 1 --initial a.csv --initial b.csv --initial c.zarr")
    assert table(out).to_numpy()[:-1].tolist() == [[0.1, 0.2], [0.3, 0.9], [0.7, 0.4], [0.5, 0.5]]
    assert "one file twice" in cli("design --dim 2 -n 1 --initial a.csv --initial ./a.csv", 2)[1]
    for line in (
        "design --dim 2 -n 1 --candidates a.csv --candidates b.csv",
        "design --dim 2 -n 1 --quadrature a.csv --quadrature=b.csv",
        "design -n 1 --space a.toml --space b.toml",
        "evaluate a.csv --dim 2 --test-points a.csv --test-points b.csv",
        "evaluate a.csv --table a.csv --table b.csv",
        "select a.csv --columns x1 --columns x2",
        "plot c.zarr -o a.png -o b.png",
    ):
        assert "is given 2 times" in cli(line, 2)[1]


def test_summaries_settles_a_doubt_in_any_input(cli, tmp_path):
    (tmp_path / "a.csv").write_text("name,x1\na,0.1\nb,0.2\nc,0.4\nTotal,0.7\n")
    for line, rows in (
        ("select a.csv", 4),
        ("design --dim 1 -n 1 --initial a.csv", 5),
        ("evaluate a.csv --dim 1 --no-certify --test-points 8", 4),
    ):
        assert "--summaries keep" in cli(line, 2)[1]
        assert len(table(cli(f"{line} --summaries keep")[0])) == rows
        assert len(table(cli(f"{line} --summaries drop")[0])) == rows - 1
