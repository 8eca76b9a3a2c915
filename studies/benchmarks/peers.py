"""rayfill beside its peers, on the same input in the same run.

From the repository's root, with the `peers` extra installed:

    python -m studies.benchmarks.peers [example-1 random square wide plane coffee-house start-up]

Each contender runs in a process of its own. A time is the best of a few warm runs, and memory is
the whole process's peak. A peer that is not installed is skipped.
"""

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.arrays import Floats
from studies.benchmarks.measure import apart, run_parts, seconds, show
from tests import oracle

Sets = tuple[Floats, Floats]
Answer = tuple[list[int], float]  # the picks, and the pairs evaluated (NaN if not known)


def example_sets() -> Sets:
    return oracle.point_sets(oracle.CASES["covering"]["example1"])


def random_sets(d: int, count: int, size: int) -> Sets:
    random = np.random.default_rng(0)
    return random.random((count, d)), random.random((size, d))


def square_sets() -> Sets:
    return (random_sets(10, 8192, 0)[0],) * 2


def ours(candidates: Floats, quadrature: Floats, n: int) -> Answer:
    cube = rf.Cube(candidates.shape[1])
    design = rf.design(cube, n, candidates=candidates, quadrature=quadrature, progress=False)
    return design["index"].values.tolist(), design.attrs["pairs"]


def ours_dense(candidates: Floats, quadrature: Floats, n: int) -> Answer:
    from rayfill.methods.greedy.gain_bounds import Screen

    Screen.skip_far = False
    return ours(candidates, quadrature, n)


def numpy_lazy(candidates: Floats, quadrature: Floats, n: int) -> Answer:
    diameter = math.sqrt(candidates.shape[1])
    return oracle.covering_baseline(candidates, quadrature, n, 10, diameter), math.nan


def savings(candidates: Floats, quadrature: Floats) -> Floats:
    """The covering criterion as facility location: similarities, one row per candidate."""
    return 1 - (cdist(candidates, quadrature, "sqeuclidean") / candidates.shape[1]) ** 5.5


def submodlib(candidates: Floats, quadrature: Floats, n: int) -> Answer:
    from submodlib import FacilityLocationFunction

    function = FacilityLocationFunction(
        n=len(candidates),
        mode="dense",
        separate_rep=True,
        n_rep=len(quadrature),
        sijs=savings(quadrature, candidates),
    )
    chosen = function.maximize(n, optimizer="LazyGreedy", show_progress=False)
    return [index for index, _ in chosen], math.nan


def apricot(candidates: Floats, quadrature: Floats, n: int) -> Answer:
    from apricot import FacilityLocationSelection

    selection = FacilityLocationSelection(n, metric="precomputed", optimizer="lazy")
    return selection.fit(savings(candidates, quadrature)).ranking.tolist(), math.nan


def our_coffee_house(candidates: Floats, _: Floats, n: int) -> Answer:
    cube, method = rf.Cube(candidates.shape[1]), rf.CoffeeHouse(math.inf)
    design = rf.design(cube, n, method=method, candidates=candidates, progress=False)
    return design["index"].values.tolist(), design.attrs["pairs"]


def continued(candidates: Floats, first: int, n: int) -> list[int]:
    cube, method = rf.Cube(candidates.shape[1]), rf.CoffeeHouse(math.inf)
    options = {"candidates": candidates, "initial": candidates[[first]], "progress": False}
    return [first, *rf.design(cube, n - 1, method=method, **options)["index"].values[1:]]


def coffee_sets(d: int) -> Sets:
    """With the centre first, where both tools then start."""
    candidates, none = random_sets(d, 10**6, 0)
    candidates[0] = 0.5
    return candidates, none


def fps_sampling(candidates: Floats, _: Floats, n: int) -> Answer:
    import fpsample

    return fpsample.fps_sampling(candidates, n, start_idx=0).tolist(), n * len(candidates)


def bucket_fps_kdline_sampling(candidates: Floats, _: Floats, n: int) -> Answer:
    import fpsample

    return fpsample.bucket_fps_kdline_sampling(candidates, n, h=9, start_idx=0).tolist(), math.nan


def timed(contender: Callable[..., Answer], make: Callable[[], Sets], n: int) -> Any:
    sets, answers = make(), []
    contender(sets[0][:512], sets[1][:512], 20)  # compiles
    once = seconds(lambda: answers.append(contender(*sets, n)), 1)
    return min(once, seconds(partial(contender, *sets, n), 9) if once < 1.5 else once), *answers[0]


def race(
    title: str, make: Callable[[], Sets], n: int, first: Any, *rivals: tuple[Any, float]
) -> None:
    print(title)
    (best, picks, pairs), peak = apart(timed, first, make, n)
    print(f"  {'rayfill':28}{best:8.3f} s {peak / 1e6:6.0f} MB {pairs:9.2e} pairs", flush=True)
    for rival, target in rivals:
        try:
            (took, theirs, pairs), peak = apart(timed, rival, make, n)
        except ImportError as error:
            print(f"  {rival.__name__} skipped: {error}")
            continue
        # fpsample's tree version starts where it likes, so follow it from there.
        mine = continued(make()[0], theirs[0], n) if rival is bucket_fps_kdline_sampling else picks
        same = next((k for k in range(n) if mine[k] != theirs[k]), n)
        work = " " * 15 if math.isnan(pairs) else f"{pairs:9.2e} pairs"
        print(
            f"  {rival.__name__:28}{took:8.3f} s {peak / 1e6:6.0f} MB {work}  first {same} of {n} "
            f"picks agree  {took / best:.1f}x, target {target:g}x "
            f"{'met' if took / best >= target else 'MISSED'}",
            flush=True,
        )


def example_1() -> None:
    race("Example 1", example_sets, 200, ours, (numpy_lazy, 50), (submodlib, 1))


def random() -> None:
    for d in (3, 9, 20):
        make = partial(random_sets, d, 8192, 17408)
        target = 35 if d == 20 else 50
        race(f"Random sets, d = {d}", make, 200, ours, (numpy_lazy, target), (submodlib, 1))


def square() -> None:
    race("Candidates = quadrature = 8,192", square_sets, 200, ours, (apricot, 30))


def wide() -> None:
    from threadpoolctl import threadpool_limits

    from rayfill.geometry.tiled import Tiled
    from rayfill.methods.greedy.gain_bounds import Screen

    make = partial(random_sets, 100, 4096, 2**17)
    race("d = 100, C = 4,096, Q = 2^17, n = 1,000", make, 1000, ours)
    candidates, quadrature = make()
    tiled = Tiled(lambda start, stop: quadrature[start:stop], 0, *quadrature.shape, np.inf)
    screen, rows = Screen(candidates, tiled.strips, 5.5, False), np.arange(2**17)
    one_pass = seconds(partial(screen.gains_at_most, rows, np.full(2**17, 100.0), 0.0, 100.0), 3)
    a, b = quadrature[:8192].astype(np.float32), candidates.T.astype(np.float32)
    with threadpool_limits(1):
        product = 16 * seconds(partial(np.matmul, a, b, np.empty((8192, 4096), np.float32)), 10)
    figure = f"{product / one_pass:.2f} ({one_pass:.2f} s, {product:.2f} s)"
    show("  a pass's rate over sgemm's, on one core", figure, "0.5", product >= one_pass / 2)


def plane() -> None:
    make = partial(random_sets, 2, 2**16, 2**17)
    race("d = 2, C = 2^16, Q = 2^17, n = 10,000", make, 10_000, ours, (ours_dense, 3))


def coffee_house() -> None:
    for d, n, rival in (10, 1000, (fps_sampling, 5)), (3, 4096, (bucket_fps_kdline_sampling, 1)):
        title = f"Coffee-house, {n:,} of 10^6 points, d = {d}"
        race(title, partial(coffee_sets, d), n, our_coffee_house, rival)


def start_up() -> None:
    with tempfile.TemporaryDirectory() as cache:

        def python(*args: str) -> None:
            settings = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, *args], env=settings, check=True, capture_output=True)

        design = partial(python, "-m", "rayfill", "design", "--dim", "5", "-n", "50")
        first, second = seconds(design, 1), seconds(design)
        imports = seconds(partial(python, "-c", "import numba, xarray, scipy.stats"))
        helped = seconds(partial(python, "-m", "rayfill", "--help"))
    show("rayfill design, first run", f"{first:.1f} s", "15 s", first < 15)
    figure = f"{second / imports:.2f}x ({second:.2f} s, {imports:.2f} s)"
    show("second run, over importing the libraries", figure, "2x", second <= 2 * imports)
    show("rayfill --help", f"{helped:.2f} s", "0.3 s", helped < 0.3)


if __name__ == "__main__":
    run_parts([example_1, random, square, wide, plane, coffee_house, start_up])
