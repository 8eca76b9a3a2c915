"""How much `refine` and the default candidates improve on the paper's recipe.

Run `python -m studies.benchmarks.refine [sequences|neighbours|one-shot|large-d]`.
"""

import math
import time

import rayfill as rf
from studies.benchmarks.measure import run_parts

# Coverings of the unit square by equal discs, from Erich Friedman's Packing Center; n = 30 is due
# to Nurmela and Östergård.
BEST_KNOWN = {
    2: math.sqrt(5) / 4,
    3: math.sqrt(65) / 16,
    4: math.sqrt(2) / 4,
    5: 0.32616,
    6: 0.29873,
    7: 1 / (1 + math.sqrt(7)),
    8: 0.2603,
    9: 0.2307,
    10: 0.21823,
    11: 0.2125,
    12: 0.2023,
    30: 0.12204,
}


def compare(d: int, n: int, n_min: int | None, target: float) -> None:
    """The refined design's upper bound over the lower bound of the paper's, at sizes 10 to n."""
    cube, start = rf.Cube(d), time.perf_counter()
    refined = rf.refine(rf.design(cube, n, spread="auto"), cube, n_min=n_min)
    seconds = time.perf_counter() - start
    options = {"sizes": range(10, n + 1), "test_points": 2**14, "budget": 1e12}
    paper = rf.evaluate(rf.design(cube, n, spread=1), cube, **options).covering_radius
    ratios = rf.evaluate(refined, cube, **options).covering_radius_upper / paper
    print(
        f"d={d} n={n} n_min={n_min}: mean {ratios.mean():.3f} (target {target}), "
        f"worst size {ratios.max():.3f} (1.03), {seconds:.0f} s (120)",
        flush=True,
    )


def sequences() -> None:
    for d, n, target in [(2, 100, 0.95), (5, 100, 0.92), (10, 200, 0.98)]:
        for n_min in (10, None):
            compare(d, n, n_min, target)


def neighbours() -> None:
    near = [(2, 80, 0.95), (2, 120, 0.95), (3, 100, 0.95), (4, 80, 0.92), (6, 120, 0.92)]
    for d, n, target in [*near, (9, 180, 0.98), (11, 220, 0.98)]:
        compare(d, n, 10, target)


def one_shot() -> None:
    square = rf.Cube(2)
    for n, best in BEST_KNOWN.items():
        start = time.perf_counter()
        refined = rf.refine(rf.design(square, n), square, n_min=n)
        seconds = time.perf_counter() - start
        radius = rf.evaluate(refined, square, sizes=n, tolerance=1e-6).covering_radius_upper.item()
        target = 1.02 if n <= 12 else 1.04
        print(f"n={n}: {radius / best:.4f} of the best known (target {target}), {seconds:.0f} s")


def large_d() -> None:
    for d, n, target in [(20, 200, 0.95), (50, 500, 0.93), (100, 1000, None)]:
        cube, start = rf.Cube(d), time.perf_counter()
        designs = [rf.design(cube, n, spread="auto")]
        seconds = time.perf_counter() - start
        designs += [rf.design(cube, n, spread=1), rf.design(cube, n, method=rf.Sobol())]
        ours, paper, sobol = (
            rf.evaluate(design, cube, sizes=n, certify=False, seed=1).covering_quantile.item()
            for design in designs
        )
        print(
            f"d={d} n={n}: quantile {ours / sobol:.3f} of Sobol's (target {target}), "
            f"{paper / sobol:.3f} with spread=1, {seconds:.1f} s"
        )


if __name__ == "__main__":
    run_parts([sequences, neighbours, one_shot, large_d])
