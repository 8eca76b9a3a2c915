import json
import socket
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rayfill as rf
from rayfill.campaign.result_files import last_line, read_results
from rayfill.campaign.templates import Template, filled
from rayfill.cli import main
from rayfill.errors import BAD_INPUT, InputError
from tests.campaign.solvers import ONE, PYTHON, SOBOL, SQUARE

SOLVER = """
import json, sys
deck = dict(line.split("=") for line in open("deck.in").read().split())
x1, x2 = float(deck["a"]), float(deck["b"])
if x1 == 0.75:
    sys.exit("diverged at step 7")
json.dump({"y": x1 + x2, "trace": [x1, x2, 1], "status": "ok"}, open("out.json", "w"))
"""


@pytest.fixture(autouse=True)
def deck(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deck.in").write_text("a={{x1}}\nb={{ x2:.3f }}\n")
    Path("solver.py").write_text(SOLVER)


def solver(**options):
    files = {"templates": ["deck.in", "solver.py"], "results": "out.json"}
    return rf.Command([*PYTHON, "solver.py"], **files | options)


def assert_solved(result):
    x1, x2 = result.points.values.T
    np.testing.assert_array_equal(result.response[:, 0], np.where(x1 == 0.75, np.nan, x1 + x2))
    np.testing.assert_array_equal(result.trace[:, 0], np.where(x1 == 0.75, np.nan, x1))
    (failure,) = filter(None, result.failure.values)
    assert f"status 1 (on {socket.gethostname()}, in " in failure
    assert failure.endswith("diverged at step 7")


def test_each_run_has_a_folder_and_none_is_reused():
    result = rf.explore(solver(), SQUARE, 4, retries=1, **SOBOL)
    assert_solved(result)
    assert [Path(name).name for name in result.folder.values] == ["0001", "0002", "0003-2", "0004"]
    assert json.loads(Path("runs/0004/inputs.json").read_text()) == {"x1": 0.25, "x2": 0.75}
    assert Path("runs/0004/deck.in").read_text() == "a=0.25\nb=0.750\n"
    assert Path(rf.explore(solver(), SQUARE, 1, **SOBOL).folder.item()).name == "0001-2"


def test_templates_travel_with_the_task(local_ray):
    command = solver()
    Path("deck.in").unlink()
    Path("solver.py").unlink()
    assert_solved(rf.explore(command, SQUARE, 4, engine=rf.Ray(), **SOBOL))


def test_a_value_stays_one_word_and_reaches_no_shell():
    labels = ["a b", "$(touch bad); 'x' > bad", "{{salt}}", "-"]
    Path("tell.sh").write_text('#!/bin/sh\nprintf %s "$1" > word\necho $#\n')
    Path("tell.sh").chmod(0o755)
    command = rf.Command("./tell.sh {{my salt}}", templates="tell.sh")
    result = rf.explore(command, rf.Space({"my salt": labels}), 4, method=rf.Covering())
    assert (result.response == 1).all()
    words = [Path(folder, "word").read_text() for folder in result.folder.values]
    assert words == rf.to_frame(result)["my salt"].tolist()
    assert not list(Path().rglob("bad"))


@pytest.mark.parametrize(
    ("command", "options", "said"),
    [
        ("echo {{x3}}", {}, r"has \{\{x3\}\}, which is no factor"),
        ("echo {{x1.real}}", {}, "which is no factor"),
        ("echo {{x1:d}}", {}, "cannot show"),
        ("echo {{salt:.2f}}", {}, "cannot show 'a b'"),
        ("echo {{x1:99999}}", {}, "too wide"),
        ("sh -c 'echo {{salt}}'", {}, "into a shell's script"),
        ("no-such-solver", {}, "no executable program 'no-such-solver'"),
        ("./solver.py", {}, "no executable program"),
        ("./solver.py", {"templates": "solver.py"}, "chmod"),
        ("{{salt}}", {}, "start with the name of a program"),
        ("echo 1 > out", {}, "no shell runs it"),
        ("echo 'a", {}, "cannot be split"),
        (3, {}, "list of words"),
        ("echo", {"templates": "absent"}, "not a file"),
        ("echo", {"templates": "deck.in"}, "deck.in has"),
        ("echo", {"results": "../out.json"}, "run's own folder"),
        ("echo", {"results": "out.h5"}, "give a function"),
    ],
)
def test_mistakes_are_refused_before_any_run(command, options, said):
    space = rf.Space({"x1": (0, 1), "salt": ["a b", "c"]})
    with pytest.raises(BAD_INPUT, match=said):
        rf.explore(rf.Command(command, **options), space, 2, store="s.zarr", **SOBOL)
    assert sorted(path.name for path in Path().iterdir()) == ["deck.in", "solver.py"]


def test_output_that_cannot_be_read_stops_it_after_one_run():
    with pytest.raises(RuntimeError, match=r"cannot be used.*'Done\.'"):
        rf.explore(rf.Command("echo Done."), SQUARE, 6, engine=ONE, **SOBOL)
    assert len(list(Path("runs").iterdir())) == 1


def test_a_file_that_was_not_sent_is_pointed_out():
    with pytest.raises(ChildProcessError, match=r"has no solver\.py.*make it a template"):
        rf.Command([*PYTHON, "solver.py"])({})


def test_a_folder_is_a_template_and_results_may_be_a_function():
    Path("case/system").mkdir(parents=True)
    Path("case/system/dict").write_text("{{{x1}}}")
    Path("case/mesh").write_bytes(b"\0{{x9}}")
    command = rf.Command(
        "true", templates="case", results=lambda f: (f / "case/system/dict").read_text()
    )
    assert command({"x1": 3}) == "{3}"
    assert Path("runs/0001/case/mesh").read_bytes() == b"\0{{x9}}"


@given(st.binary(max_size=40).filter(lambda data: b"{{" not in data.replace(b"\0", b"")))
def test_a_template_without_placeholders_keeps_every_byte(data):
    Template("copy", data, False).write(Path(), {"x": 1})
    assert Path("copy").read_bytes() == data


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_template_keeps_its_encoding_and_line_ends(encoding):
    Template("copy", "é={{x}}\r\n".encode(encoding), False).write(Path(), {"x": 0.1 + 0.2})
    assert Path("copy").read_bytes() == "é=0.30000000000000004\r\n".encode(encoding)


def test_braces_inactive_factors_and_odd_names():
    assert filled("", '{{"{{"}}1}} {{a:b}} [{{c}}]', {"a:b": 2, "c": None}) == "{{1}} 2 []"


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("o.csv", "a,b\n1,2.5\n", {"a": 1, "b": 2.5}),
        ("o.csv", "\ufeffa; status\r\n1.5D+01; ok\r\n", {"a": 15, "status": "ok"}),
        ("o.csv", "a;b;c\n0,31;2;x,y\n", {"a": 0.31, "b": 2, "c": "x,y"}),
        ("o.csv", "a;b\n1,250;2.5\n", {"a": "1,250", "b": 2.5}),
        ("o.csv", "a,1\nb,2\n", {"a": 1, "b": 2}),
        ("o.csv", "name,value\ntotal,3\n", {"total": 3}),
        ("o.csv", "name,value\na,1\nb,2\ntotal,3\n", {"a": 1, "b": 2, "total": 3}),
        ("o.csv", "drag\n0.3\n", {"drag": 0.3}),
        ("o.csv", "0.3\n", 0.3),
        ("o.tsv", "a\tb\n1\t\n", {"a": 1, "b": None}),
        ("o.json", '\ufeff{"a": 1e3}', {"a": 1000}),
    ],
)
def test_layouts_of_results(name, text, expected):
    Path(name).write_text(text, encoding="utf-8", newline="")
    assert read_results(Path(name)) == expected


def test_rows_of_numbers_are_curves_along_the_first_column():
    Path("o.csv").write_text("t,u,v\n0,1,2\n0.5,3,4\n")
    curves = read_results(Path("o.csv"))
    assert curves["v"].to_series().to_dict() == {0: 2, 0.5: 4}
    assert list(curves) == ["u", "v"]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("o.csv", "1,2\n3,4\n"),
        ("o.csv", "a,a\n1,2\n"),
        ("o.csv", ""),
        ("o.json", "{"),
        ("o.json", '{"a":1,"a":2}'),
        ("o.json", "[" * 10**5),
    ],
    ids=range(6),
)
def test_results_in_doubt_are_refused(name, text):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=name):
        read_results(Path(name))


def test_the_last_line_is_the_result():
    Path("out").write_bytes(b"\xff step 1\n 2.5e-3 \r\n\n")
    assert last_line(Path("out")) == 0.0025
    Path("out").write_bytes(b"50%\r100%\r7\n")
    assert last_line(Path("out")) == 7


def rayfill(*words):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, words)))
    return stop.value.code


def test_the_command_writes_a_sheet_that_fit_reads():
    files = "--template", "deck.in", "--template", "solver.py", "--results", "out.json"
    run = "explore", "--dim", 2, "-n", 8, "--method", "sobol", "--no-scramble", *files
    assert (
        rayfill(*run, "--command", f"{PYTHON[0]} -S solver.py", "-o", "r.zarr", "-o", "r.csv") == 0
    )
    assert_solved(rf.load("r.zarr"))
    sheet = pd.read_csv("r.csv")
    assert sheet.y[2] == "failed"
    assert sheet.status[0] == "ok"
    assert rf.fit("r.csv", SQUARE, "y").validation.failure.values[2] == "failed"


def test_the_command_exits_with_1_in_an_outage_and_then_goes_on():
    script = 'test -e ../../up -o ! -e ../0009 && echo "$0"'
    run = (
        "explore",
        "--dim",
        2,
        "-n",
        30,
        "--method",
        "sobol",
        "--shards",
        1,
        "-o",
        "r.zarr",
        "-o",
        "r.csv",
    )
    run += "--command", f"sh -c '{script}' {{{{x1}}}}"
    assert rayfill(*run) == 1
    Path("up").touch()
    assert rayfill(*run) == 0
    sheet = pd.read_csv("r.csv")
    assert sheet.response.tolist() == sheet.x1.tolist()


def test_a_template_keeps_its_empty_folders_and_may_not_hold_itself():
    Path("case/out").mkdir(parents=True)
    check = "import os; print(len(os.listdir('case/out')))"
    assert rf.Command([sys.executable, "-c", check], templates="case")({}) == 0
    Path("case/out/loop").symlink_to("..")
    with pytest.raises(InputError, match="case/out/loop"):
        rf.Command("solver", templates="case")
