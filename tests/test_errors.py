"""Bad input has its own errors, so that a bug cannot pass for the user's mistake."""

import re
from pathlib import Path

import pytest

import rayfill as rf
from rayfill.cli import main


def test_programs_that_catch_the_built_in_errors_still_do():
    with pytest.raises(ValueError, match="at least 1"):
        rf.Cube(0)
    with pytest.raises(TypeError, match="whole number"):
        rf.Cube("two")


def test_no_message_for_the_user_is_raised_as_a_built_in_error():
    for path in Path(rf.__file__).parent.rglob("*.py"):
        assert not re.search(r"(raise|return) (Value|Type)Error\(", path.read_text("utf-8")), path


@pytest.mark.parametrize("kind", [ValueError, TypeError, KeyError])
@pytest.mark.parametrize("line", ["design --space s.toml -n 2", "study t.toml --dry-run"])
def test_a_bug_shows_as_one(kind, line, tmp_path, monkeypatch, capsys):
    def broken(*args):
        raise kind("oops")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(rf.Space, "__init__", broken)
    Path("s.toml").write_text("[factors]\nx = [0, 1]\n")
    Path("t.toml").write_text('space = "s.toml"\nn = 2\n')
    with pytest.raises(SystemExit) as stop:
        main(line.split())
    said = capsys.readouterr().err
    assert stop.value.code == 1
    assert "Traceback" in said
    assert "This is a bug in rayfill" in said
