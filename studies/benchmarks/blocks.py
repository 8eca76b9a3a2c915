"""Four blocks of 24, with one fixed factor and four free ones, against 20 random such designs.

From the repository's root:

    python -m studies.benchmarks.blocks [--seeds 3] [--plain]

The radius should be at most that of the best random design, and the error of `rayfill.fit`'s model
at most their median. Each seed fixes another input of each function.
"""

import argparse
import logging
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import rayfill as rf
from rayfill.arrays import Floats
from studies.benchmarks import yardstick
from studies.benchmarks.yardstick import Function

BLOCKS, SIZE, D, RANDOM = 4, 24, 5, 20
CUBE, QUIET = rf.Cube(D), {"engine": rf.Local(threads=1), "progress": False}
RATES = np.array([0.6, 1.0, 1.4, 1.8, 2.2])


def friedman(x: Floats) -> Floats:
    a, b, c, d, e = x.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def enzyme(x: Floats) -> Floats:
    """A rate with optima in temperature and pH, saturation, inhibition and a cofactor."""
    t, ph, substrate, inhibitor, cofactor = x.T
    s, i = 10 ** (2 * substrate - 1), 10 ** (2 * inhibitor - 1.5)
    optima = np.exp(-(((t - 0.6) / 0.45) ** 2) - ((ph - 0.4) / 0.5) ** 2)
    return optima * s / (s + 1 + i) * (0.5 + cofactor)


FUNCTIONS: dict[str, Function] = {
    "Friedman": friedman,
    "enzyme": enzyme,
    "Genz oscillatory": lambda x: np.cos(1 + x @ RATES),
    "Genz product peak": lambda x: np.prod(1 / (RATES**-2 + (x - 0.4) ** 2), axis=1),
    "Rosenbrock": lambda x: (
        100 * (4 * x[:, 1:] - 2 - (4 * x[:, :-1] - 2) ** 2) ** 2 + (4 * x[:, :-1] - 3) ** 2
    ).sum(axis=1),
}


def random_design(rng: np.random.Generator) -> Floats:
    points = rng.random((BLOCKS * SIZE, D))
    points[:, 0] = np.repeat(rng.random(BLOCKS), SIZE)
    return points


def ours(n: int, seed: int, **options: object) -> Floats:
    return rf.design(CUBE, n, block=SIZE, fixed=["x1"], seed=seed, **QUIET, **options).points.values


def with_responses(f: Function, seed: int) -> Floats:
    """One block at a time, each chosen from the results so far."""
    points = ours(SIZE, seed, method=rf.Kriging())
    for _ in range(BLOCKS - 1):
        points = ours(SIZE, seed, initial=points, response=f(points))
    return points


def radius(points: Floats, bound: str) -> float:
    return rf.evaluate(points, CUBE, sizes=[len(points)], **QUIET)[bound].item()


def own_model(x: Floats, y: Floats) -> Function:
    model = rf.fit(x, CUBE, y, **QUIET)
    return lambda points: model.predict(points)["mean"].values[:, 0]


def error(fit: Callable[[Floats, Floats], Function], f: Function, points: Floats) -> float:
    test = np.random.default_rng(1000).random((2000, D))
    return float(np.sqrt(np.mean((fit(points, f(points))(test) - f(test)) ** 2)))


def turned(f: Function, seed: int) -> Function:
    return lambda x: f(np.roll(x, seed, axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--plain", action="store_true", help="fit a plain Gaussian process")
    args = parser.parse_args()
    logging.getLogger("rayfill").setLevel(logging.ERROR)  # every random design extrapolates
    fit = yardstick.fit if args.plain else own_model
    radii: dict[str, list[float]] = {}
    errors: dict[str, list[float]] = {}
    for seed in range(args.seeds):
        rng = np.random.default_rng(seed)
        rivals = [random_design(rng) for _ in range(RANDOM)]
        best = min(radius(points, "covering_radius") for points in rivals)
        methods = rf.Covering(), rf.Kriging()
        blind = {method.name: ours(BLOCKS * SIZE, seed, method=method) for method in methods}
        for name, f in FUNCTIONS.items():
            f = turned(f, seed)
            median = np.median([error(fit, f, points) for points in rivals])
            print(f"seed {seed}, {name:18}", end="")
            for design, points in (blind | {"responses": with_responses(f, seed)}).items():
                radii.setdefault(design, []).append(radius(points, "covering_radius_upper") / best)
                errors.setdefault(design, []).append(error(fit, f, points) / median)
                print(f"  {design} {radii[design][-1]:.2f} {errors[design][-1]:.2f}", end="")
            print(flush=True)
    for title, ratios in ("radius over the best", radii), ("error over the median", errors):
        for design, found in ratios.items():
            print(
                f"{title}, {design}: geometric mean {np.exp(np.log(found).mean()):.2f}, worst "
                f"{max(found):.2f}, at most 1 in {sum(x <= 1 for x in found)} of {len(found)}"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
