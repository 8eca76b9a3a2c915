"""This tree beside the release, as medians of runs that take turns.

From the root of a clone, which must have the release's commit:

    python -m studies.benchmarks.release [large-q small-jobs test-points proof] [--log2-q 21]

Each run has a process of its own, and is timed after a small one that compiles.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO
from pathlib import Path
from typing import Any

from studies.benchmarks.measure import show

RELEASE = "3b69708"
ROOT = Path(__file__).parents[2]
# Both sides get the same arrays, as default sets may differ between releases.
_SCRIPT = """
import json, time
import numpy as np
import rayfill as rf
from scipy.stats import qmc

def sobol(d, log2, seed):
    return qmc.Sobol(d, seed=seed).random_base2(log2)

def uniform(count, d, seed):
    return np.random.default_rng(seed).random((count, d))

def picks(n, candidates, quadrature, **options):
    cube, sets = rf.Cube(candidates.shape[1]), dict(candidates=candidates, quadrature=quadrature)
    return rf.design(cube, n, progress=False, **sets, **options)["index"].values.tolist()

def report(points, variable, **options):
    cube = rf.Cube(points.shape[1])
    return rf.evaluate(points, cube, progress=False, **options)[variable].values.tolist()

{setup}
start = time.perf_counter()
answer = {timed}
print(json.dumps([time.perf_counter() - start, answer]))
"""

Job = tuple[Path, str, str]  # a source tree, code to run first, and an expression to time


def _run(tree: Path, setup: str, timed: str) -> Any:
    command = [sys.executable, "-c", _SCRIPT.format(setup=setup, timed=timed)]
    settings = os.environ | {"PYTHONPATH": str(tree)}
    done = subprocess.run(command, cwd=tree, env=settings, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def race(repeats: int, *jobs: Job) -> list[tuple[float, Any]]:
    """Each job's median time, and its answer."""
    turns = [[_run(*job) for job in jobs] for _ in range(repeats)]
    return [
        (statistics.median(took for took, _ in runs), runs[0][1])
        for runs in zip(*turns, strict=True)
    ]


def large_q(release: Path, options: argparse.Namespace) -> None:
    setup = (
        f"sets = sobol(10, 15, 0), sobol(10, {options.log2_q}, 1)\n"
        "engine = rf.Local(memory=600 * len(sets[1]) + 2**24)\n"  # no room for the matrix
        "picks(5, sets[0], sets[1][:4096], engine=rf.Local(memory='20MB'))"
    )
    jobs = ((tree, setup, "picks(200, *sets, engine=engine)") for tree in (release, ROOT))
    (old, theirs), (new, ours) = race(options.repeats, *jobs)
    figure = f"{old / new:.2f}x ({new:.1f} s, {old:.1f} s)"
    met = old >= 2.5 * new and ours == theirs
    show(f"Q = 2^{options.log2_q}, same picks: {ours == theirs}", figure, "2.5x", met)


def small_jobs(release: Path, options: argparse.Namespace) -> None:
    for d in (3, 9, 20):
        setup = f"sets = uniform(8192, {d}, 0), uniform(17408, {d}, 1)\npicks(200, *sets)"
        timed = "[picks(200, *sets) for _ in range(5)]"
        (old, theirs), (new, ours) = race(
            options.repeats, *((t, setup, timed) for t in (release, ROOT))
        )
        figure = f"{old / new:.2f}x ({new / 5:.3f} s, {old / 5:.3f} s)"
        print(f"Random sets, d = {d}: {figure}, same picks: {ours == theirs}", flush=True)


def test_points(release: Path, options: argparse.Namespace) -> None:
    call = "report(sobol(10, 8, 0)[:200], 'covering_quantile', certify=False, test_points={})"
    sizes = 2**21, 10 * 2**21
    jobs = [(tree, call.format(2**15), call.format(n)) for tree in (release, ROOT) for n in sizes]
    (old, _), (old_more, theirs), (new, _), (more, ours) = race(options.repeats, *jobs)
    figure = f"{more / new:.1f}x ({more:.1f} s); release {old_more / old:.1f}x"
    met = more <= 11 * new and ours == theirs
    show(f"Ten times N, same quantiles: {ours == theirs}", figure, "11x", met)


def proof(release: Path, options: argparse.Namespace) -> None:
    call = "report(uniform(500, 50, 0), 'covering_radius_upper', {})"
    setup = call.format("sizes=500, test_points=1, budget=0")
    jobs = [(tree, setup, call.format("")) for tree in (release, ROOT)]
    (old, theirs), (new, ours) = race(options.repeats, *jobs)
    figure = f"{old / new:.2f}x ({new:.1f} s, {old:.1f} s)"
    show("d = 50, n = 500, the whole default budget", figure, "1.6x", old >= 1.6 * new)
    ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
    print(
        f"Bounds over the release's: {min(ratios):.4f} to {max(ratios):.4f}, last {ratios[-1]:.4f}"
    )


def main() -> None:
    parts = {f.__name__.replace("_", "-"): f for f in (large_q, small_jobs, test_points, proof)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"from {', '.join(parts)}; by default all")
    parser.add_argument("--log2-q", type=int, default=21, help="of large-q's quadrature points")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"Unknown benchmark {min(unknown)!r}.")
    archive = subprocess.check_output(["git", "archive", RELEASE, "rayfill"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        for name in options.parts or parts:
            parts[name](Path(folder), options)


if __name__ == "__main__":
    main()
