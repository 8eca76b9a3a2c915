"""Programs written against the release keep working. The interface may grow, but not change."""

import inspect
import pkgutil
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import typer.main

import rayfill as rf
from rayfill.cli import app

ROOT = Path(__file__).parent.parent
LINES = (ROOT / "tests" / "released.txt").read_text(encoding="utf-8").splitlines()
CALLS = re.findall(r"^(rayfill\S*:[\w.]+)(\(.*\))$", "\n".join(LINES), re.MULTILINE)
NAMES = [line for line in LINES if re.fullmatch(r"rayfill\S*:[\w ]+", line)]
FLAGS = [line.split()[1:] for line in LINES if line.startswith("rayfill ")]


def breaks(released, function):
    """The ways in which a call written for the `released` parameters could now fail or differ."""
    old = inspect.signature(eval(f"lambda {released[1:-1]}: None")).parameters
    new = inspect.signature(function).parameters
    found = [f"{name} is gone" for name in old.keys() - new.keys()]
    for name, now in new.items():
        if name not in old:
            if now.default is now.empty and now.kind not in (now.VAR_KEYWORD, now.VAR_POSITIONAL):
                found.append(f"{name} is new and required")
            continue
        was = old[name]
        moved = list(old).index(name) != list(new).index(name) or now.kind != was.kind
        if was.kind != was.KEYWORD_ONLY and moved:
            found.append(f"{name} has moved")
        if was.default is not was.empty and now.default is now.empty:
            found.append(f"{name} is now required")
        elif was.default not in (was.empty, ..., now.default):
            found.append(f"{name} has another default")
    return found


def test_every_released_line_is_checked():
    listed = [line for line in LINES if line and not line.startswith("#")]
    assert len(listed) == len(CALLS) + len(NAMES) + len(FLAGS)


@pytest.mark.parametrize(("name", "parameters"), CALLS, ids=[name for name, _ in CALLS])
def test_released_calls_still_work(name, parameters):
    assert breaks(parameters, pkgutil.resolve_name(name)) == []


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line.split()[0])
def test_released_names_keep_their_attributes(line):
    name, *attributes = line.split()
    found = pkgutil.resolve_name(name)
    annotated = [getattr(base, "__annotations__", {}) for base in getattr(found, "__mro__", ())]
    assert set(attributes) <= set(dir(found)).union(*annotated)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, more=0, *, extra=0, c=2: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, more=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, b=3, *, c=2: 0, ["b has another default"]),
        (lambda a, b=1, *, c, d: 0, ["c is now required", "d is new and required"]),
    ],
)
def test_a_break_is_told_from_an_addition(function, expected):
    assert breaks("(a, b=1, *, c=...)", function) == expected


@pytest.mark.parametrize("command", ["design", "select", "evaluate", "study", "plot"])
def test_released_flags_stay(command):
    parameters = typer.main.get_command(app).commands[command].params
    options = [option for option in parameters if option.param_type_name == "option"]
    flags = {
        flag if option.is_flag else f"{flag}="
        for option in options
        for flag in option.opts + option.secondary_opts
    }
    assert {flag for name, *listed in FLAGS if name == command for flag in listed} <= flags
    assert {option.opts[0] for option in options if option.required} <= {"-n", "-o"}


def test_the_released_manuals_method_runs_and_resumes(tmp_path):
    from rayfill.methods.base import Method, Step
    from rayfill.work import Demand

    @dataclass(frozen=True)
    class InOrder(Method):
        name = "in-order"
        reads = ("candidates",)

        def demand(self, problem):
            return Demand(rows=1, row_bytes=8)

        def steps(self, problem, done, host):
            for row in range(len(done), len(problem.candidates)):
                yield Step(row, problem.candidates.block(row, row + 1)[0])

    assert Method is rf.Method
    for n in 3, 5:
        design = rf.design(rf.Cube(2), n, method=InOrder(), store=tmp_path / "s.zarr")
        assert design["index"].values.tolist() == list(range(n))


def test_a_domain_with_only_the_released_members_is_covered_and_proved():
    from rayfill.domains.base import Domain, Factor, Solid

    class Square(Domain):
        factors = Factor("x1"), Factor("x2")
        box = np.zeros(2), np.ones(2)
        middle = np.full(2, 0.5)
        solid = Solid()

        def contains(self, points):
            return ((points >= 0) & (points <= 1)).all(axis=1)

        def sample(self, start, stop, stream):
            return stream.unit(start, stop, 2)

        def corners(self, stream):
            return np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])

        def from_unit(self, unit):
            return unit

        def describe(self):
            return {"type": "Square"}

    assert Domain is rf.Domain
    design = rf.design(Square(), 3, candidates=64)
    assert design["points"].values[0].tolist() == [0.5, 0.5]
    report = rf.evaluate(design, Square(), test_points=256)
    assert report["covering_radius"].values[0] == pytest.approx(0.5**0.5, rel=2e-3)


def test_help_does_not_wait_for_the_library():
    script = """
import atexit, sys
atexit.register(lambda: print({"numpy", "pandas", "numba", "ray"} & set(sys.modules)))
from rayfill.cli import main
main(["design", "--help"])
"""
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "--dim" in said
    assert said.endswith("set()\n")


def test_a_plain_design_does_not_wait_for_libraries_that_it_does_not_use():
    script = """
import atexit, sys
slow = {"matplotlib", "ray", "scipy.optimize", "scipy.spatial", "scipy.stats"}
atexit.register(lambda: print(slow & set(sys.modules)))
from rayfill.cli import main
main(["design", "--dim", "3", "-n", "5"])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Chose 5 points" in done.stderr
    assert done.stdout.endswith("set()\n")


SCRIPT = """
import rayfill as rf
from rayfill import Cube, plot

domain: rf.Domain = Cube(2)
method: rf.Method = rf.Covering(q=5)
engine: rf.Engine = rf.Local(threads=1)
plan: rf.Plan = rf.plan(domain, 10, method=method, engine=engine)
design = rf.design(rf.Space({"a": (0, 1), "b": rf.Log(1, 9), "c": ["x", "y"]}), plan.n)
rf.plot.trajectories(rf.evaluate(design, domain)).savefig("figure.png")
plot.pairs(design)
print(rf.__version__, rf.to_frame(design))

rf.desing(domain, 10)  # wrong
rf.plot.trajectory(design)  # wrong
rf.design(domain, 10, metod=method)  # wrong
rf.design(domain, 10, engine=method)  # wrong
plan.second  # wrong
"""


def test_mypy_passes_a_users_script_but_for_its_mistakes(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    # The project's settings only spare it reading Ray and Numba, and share its cache.
    command = [sys.executable, "-m", "mypy", script]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    wrong = [i for i, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")]
    assert [int(i) for i in re.findall(r"script.py:(\d+): error", said)] == wrong, said


def test_the_citation_gives_this_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"version: {rf.__version__}" in citation.splitlines()
