"""An installed copy, with no extras, runs from outside the checkout, Ray workers included.

These need a package index, so they are among the slow trials. `.ci/run` runs the wheel's.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import rayfill as rf
from tests.cases import COVERING, picks

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).parent.parent
UV = Path(sys.executable).with_name("uv")


def run(folder, *command):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


def install(folder, requirement):
    """Into a new environment. With uv if it is here and reaches an index, since it is faster."""
    run(folder, sys.executable, "-m", "venv", "--without-pip", "venv")
    python = folder / "venv" / "bin" / "python"
    with_uv = [UV, "pip", "install", "-q", "--compile-bytecode", "--python", python, requirement]
    if not UV.exists() or subprocess.run(with_uv).returncode:
        run(folder, sys.executable, "-m", "pip", "--python", python, "install", requirement)


def assert_it_runs(folder):
    rayfill = folder / "venv" / "bin" / "rayfill"
    for name, flags in ("local.zarr", []), ("ray.zarr", ["--ray"]):
        said = run(folder, rayfill, "design", "--dim", "10", "-n", "200", "-o", name, *flags)
        assert said.splitlines()[1:] == [f"The design is in {name}."]
        assert picks(rf.load(folder / name)) == COVERING["example1"]["index"]


def files_of(package):
    paths = (path.relative_to(package) for path in package.rglob("*") if path.is_file())
    return {path for path in paths if "__pycache__" not in path.parts and path.name[0] != "."}


def test_the_wheel_has_every_file_and_runs(tmp_path):
    run(tmp_path, sys.executable, "-m", "pip", "wheel", "--no-deps", CHECKOUT)
    install(tmp_path, next(tmp_path.glob("*.whl")))
    (package,) = tmp_path.glob("venv/lib/*/site-packages/rayfill")
    assert files_of(package) == files_of(CHECKOUT / "rayfill")
    assert_it_runs(tmp_path)


def test_a_copy_from_git_runs(tmp_path):
    install(tmp_path, f"git+{CHECKOUT.as_uri()}")
    assert_it_runs(tmp_path)
