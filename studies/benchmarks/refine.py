"""How much `refine` and the default candidates improve on the paper's recipe.

python -m studies.benchmarks.refine [sequences effort neighbours small-sizes one-shot large-d]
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


def compare(d: int, n: int, effort: float, target: float) -> None:
    """The refined design's upper bound over the lower bound of the paper's, at sizes 10 to n."""
    cube, start = rf.Cube(d), time.perf_counter()
    design = rf.design(cube, n)
    refined = rf.refine(design, cube, n_min=10, effort=effort)
    seconds = time.perf_counter() - start
    options = {"sizes": range(10, n + 1), "test_points": 2**14, "budget": 1e12, "tolerance": 1e-4}
    paper = rf.evaluate(design, cube, **options).covering_radius
    ratios = rf.evaluate(refined, cube, **options).covering_radius_upper / paper
    print(
        f"d={d} n={n} effort={effort}: mean {ratios.mean():.4f} (target {target}), "
        f"worst size {ratios.max():.3f} (1.03), {seconds:.0f} s, "
        f"least deviation of a factor {refined.points.std('n').min():.2f}",
        flush=True,
    )


def sequences() -> None:
    for d, n, target in [(2, 100, 0.95), (5, 100, 0.92), (10, 200, 0.98)]:
        compare(d, n, 1, target)


def effort() -> None:
    for d, n, target in [(2, 100, 0.90), (5, 100, 0.83), (10, 200, 0.90)]:
        compare(d, n, 10, target)


def neighbours() -> None:
    for d, n, target in [(3, 100, 0.95), (6, 120, 0.92), (9, 180, 0.98)]:
        compare(d, n, 1, target)


def small_sizes() -> None:
    """Every size counts, and each is set beside as many Sobol' points."""
    for d, n in [(2, 8), (2, 20), (2, 100), (3, 30), (4, 40), (5, 50)]:
        cube = rf.Cube(d)
        design = rf.design(cube, n)
        before, after, sobol = (
            rf.evaluate(points, cube, test_points=2**14, tolerance=1e-5)
            for points in (design, rf.refine(design, cube), rf.design(cube, n, method=rf.Sobol()))
        )
        worst = (after.covering_radius_upper / sobol.covering_radius).max()
        ratios = after.covering_radius_upper / before.covering_radius
        print(
            f"d={d} n={n}: worst size over Sobol' points {worst:.4f} (target 1), before "
            f"{(before.covering_radius / sobol.covering_radius).max():.2f}; over the input, mean "
            f"{ratios.mean():.3f} and {ratios.max():.2f} at n={ratios.idxmax():.0f}",
            flush=True,
        )


def one_shot() -> None:
    square = rf.Cube(2)
    for n, best in BEST_KNOWN.items():
        start = time.perf_counter()
        refined = rf.refine(rf.design(square, n), square, n_min=n)
        seconds = time.perf_counter() - start
        radius = rf.evaluate(refined, square, sizes=n, tolerance=1e-6).covering_radius_upper.item()
        print(f"n={n}: {radius / best:.5f} of the best known (1.0005), {seconds:.0f} s", flush=True)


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
    run_parts([sequences, effort, neighbours, small_sizes, one_shot, large_d])
