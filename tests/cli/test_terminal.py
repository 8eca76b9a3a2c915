"""Control characters in users' text never reach the terminal raw."""

import re
import sys
from contextlib import suppress

import pytest

import rayfill as rf
from rayfill.cli import main
from rayfill.errors import InputError, InputTypeError, printable

RED = "\x1b[31m\x9b\u202e"
IN_TOML = r"\u001b[31m\u009b\u202e"
RAW = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]")
FILES = {
    "header.csv": f"{RED}x,y\n1,2\n3,5\n",
    "first.csv": f"{RED}a,1,2\nb,3,5\nc,4,4\n",
    "cell.csv": f"x,kind\n1,{RED}a\n3,b\n4,b\n",
    f"{RED}.csv": "Title\n\nx,y\n1,2\n3,5\n",
    "space.toml": f'[factors]\n"{IN_TOML}x" = [0, 1]\nkind = ["{IN_TOML}a", "b"]\n',
    "bad.toml": f'constraints = ["x < {IN_TOML}"]\n[factors]\nx = [0, 1]\n',
    "study.toml": f'n = 2\n[domain]\ntype = "{IN_TOML}"\n',
}


@pytest.mark.parametrize(
    "line",
    [
        "select header.csv -n 2 --method coffee-house",
        "select header.csv -n 2 --columns z",
        "select first.csv -n 2 --method coffee-house",
        "select cell.csv -n 3 --method coffee-house",
        f"select {RED}.csv -n 2 --method coffee-house",
        f"select {RED}none.csv",
        "design --space space.toml -n 4 --method sobol",
        "design --space bad.toml -n 2",
        "study study.toml --dry-run",
    ],
)
def test_commands(tmp_path, monkeypatch, capsys, line):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        with suppress(OSError):  # Windows refuses such a name
            (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    with pytest.raises(SystemExit):
        main(line.split())
    shown = "".join(capsys.readouterr())
    assert r"\x1b[31m" in shown
    assert not RAW.search(shown)


def test_a_pipe_gets_the_cells_as_they_are(capsys):
    rf.Table({"x": [1, 2], "kind": [RED, "b"]}).write([0])
    assert capsys.readouterr().out == f"x,kind\n1,{RED}\n"


def test_the_log_and_errors_in_python(tmp_path, caplog):
    (tmp_path / "a.csv").write_text(FILES["first.csv"], encoding="utf-8")
    rf.Table(tmp_path / "a.csv")
    assert r"\x1b[31m\x9b\u202ea" in caplog.messages[0]
    assert str(InputError("a\r\nb")) == str(InputTypeError("a\r\nb")) == r"a\r\nb"
    assert printable("é 五 \\ \u200d") == "é 五 \\ \u200d"
