"""The error of a model fitted to each kind of design, over that of one fitted to Sobol' points.

From the repository's root, with the `peers` extra:

    python -m studies.benchmarks.prediction [--others] [--seeds 6] [DESIGN ...]

A figure is the geometric mean over functions, seeds, and sizes of 5 and 10 runs per factor. With
six seeds it is good to about 0.03.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

import rayfill as rf
from rayfill.arrays import Floats
from studies.benchmarks.yardstick import MAIN, OTHERS, Function, log_error, on_cube

RUNS_PER_FACTOR = (5, 10)
MORE = 1.5  # Sobol' points are also tried with this many times the runs
GROUPS = {"all": range(10**3), "d<=3": range(4), "d=4-10": range(4, 11), "d>10": range(11, 10**3)}
QUIET = {"engine": rf.Local(threads=1), "progress": False}


def sobol(d: int, n: int, seed: int) -> Floats:
    with warnings.catch_warnings(action="ignore"):
        return qmc.Sobol(d, rng=seed).random(n)


def maximin_latin(d: int, n: int, seed: int) -> Floats:
    """Swaps within columns that lower Morris and Mitchell's criterion, with an exponent of 15."""
    rng = np.random.default_rng(seed)
    x = qmc.LatinHypercube(d, scramble=False, rng=seed).random(n)
    crowding = squareform(pdist(x) ** -15.0)
    for _ in range(40 * n + 2000):
        pair, column = rng.choice(n, 2, replace=False), rng.integers(d)
        pair[0] = crowding.sum(axis=1).argmax() if rng.random() < 0.5 else pair[0]
        moved = x.copy()
        moved[pair, column] = x[pair[::-1], column]
        apart = cdist(moved[pair], moved)
        apart[[0, 1], pair] = np.inf
        if pair[0] != pair[1] and (apart**-15.0).sum() < crowding[pair].sum():
            x, crowding[pair], crowding[:, pair] = moved, apart**-15.0, apart.T**-15.0
    return x


def sequential_maxpro(d: int, n: int, seed: int) -> Floats:
    """Joseph, Gul and Ba's criterion, one point at a time among 8,192 candidates."""
    candidates = sobol(d, 8192, seed + 100)
    picks, crowding = [int(np.abs(candidates - 0.5).sum(axis=1).argmin())], np.full(8192, -np.inf)
    while len(picks) < n:
        with np.errstate(divide="ignore"):
            logs = -2 * np.log(np.abs(candidates - candidates[picks[-1]])).sum(axis=1)
        crowding = np.logaddexp(crowding, logs)
        picks.append(int(crowding.argmin()))
    return candidates[picks]


def ours(d: int, n: int, seed: int, **options: object) -> Floats:
    return rf.design(rf.Cube(d), n, seed=seed, **QUIET, **options).points.values


def explored(f: Function, d: int, n: int, seed: int, **options: object) -> Floats:
    def simulator(run: dict[str, float]) -> float:
        return f(np.array([list(run.values())]))[0]

    return rf.explore(simulator, rf.Cube(d), n, seed=seed, **QUIET, **options).points.values


NESTED: dict[str, Callable[[int, int, int], Floats]] = {
    "sobol": sobol,
    "maxpro": sequential_maxpro,
    "covering": ours,
    "covering-auto": partial(ours, spread="auto"),
    "kriging": partial(ours, method=rf.Kriging()),
}
DESIGNS = ["latin", "maxpro", "covering", "covering-auto", "kriging", "explore"]
TARGETS = {"kriging": "0.87, no group above 0.95"}


@cache
def blind(design: str, d: int, seed: int) -> list[Floats]:
    """The design at each size."""
    sizes = [k * d for k in RUNS_PER_FACTOR]
    if design == "latin":
        return [maximin_latin(d, n, seed) for n in sizes]
    if design == "more":
        return [sobol(d, round(MORE * n), seed) for n in sizes]
    points = NESTED[design](d, sizes[-1], seed)
    return [points[:n] for n in sizes]


@cache
def error(design: str, name: str, seed: int) -> float:
    f, d = on_cube(name, seed)
    if design != "explore":
        return log_error(f, blind(design, d, seed), seed)
    points = explored(f, d, RUNS_PER_FACTOR[-1] * d, seed)
    return log_error(f, [points[: k * d] for k in RUNS_PER_FACTOR], seed)


def log_ratios(design: str, names: list[str], seeds: range) -> Floats:
    ratios = [[error(design, f, s) - error("sobol", f, s) for s in seeds] for f in names]
    return np.mean(ratios, axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", help=", ".join(DESIGNS))
    parser.add_argument("--others", action="store_true", help="the wider kind of functions")
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--each", action="store_true", help="show every function's figure")
    args = parser.parse_args()
    if unknown := set(args.designs) - set(DESIGNS):
        parser.error(f"unknown design {min(unknown)!r}")
    names, seeds = OTHERS if args.others else MAIN, range(args.seeds)
    dims = np.array([on_cube(name, 0)[1] for name in names])
    # The error of Sobol' points falls about as this power of their number.
    power = log_ratios("more", names, seeds).mean() / np.log(MORE)
    print(f"{'':15}{''.join(f'{group:8}' for group in GROUPS)}{'Sobol runs':12}target")
    for design in args.designs or DESIGNS:
        ratios = log_ratios(design, names, seeds)
        figures = (f"{np.exp(ratios[np.isin(dims, ds)].mean()):<8.3f}" for ds in GROUPS.values())
        runs, target = f"{np.exp(ratios.mean() / power):.2f}x", TARGETS.get(design, "")
        print(f"{design:15}{''.join(figures)}{runs:12}{'' if args.others else target}", flush=True)
        if args.each:
            print(
                *(f"{name} {np.exp(r):.2f}" for name, r in zip(names, ratios, strict=True)),
                sep=", ",
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
