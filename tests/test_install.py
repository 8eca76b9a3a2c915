"""An installed copy runs from outside the checkout, Ray workers included."""

import subprocess
import sys
from pathlib import Path

import pytest

import rayfill as rf
from tests.cases import COVERING, picks

CHECKOUT = Path(__file__).parent.parent


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_install(tmp_path, source):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)

    run(sys.executable, "-m", "venv", "venv")
    pip, rayfill = (tmp_path / "venv" / "bin" / name for name in ("pip", "rayfill"))
    if source == "wheel":
        run(pip, "wheel", "--no-deps", CHECKOUT)
    run(pip, "install", next(tmp_path.glob("*.whl"), f"git+{CHECKOUT.as_uri()}"))
    for name, flags in ("local.zarr", []), ("ray.zarr", ["--ray"]):
        said = run(rayfill, "design", "--dim", "10", "-n", "200", "-o", name, *flags).stderr
        assert said.splitlines()[1:] == [f"The design is in {name}."]
        assert picks(rf.load(tmp_path / name)) == COVERING["example1"]["index"]
