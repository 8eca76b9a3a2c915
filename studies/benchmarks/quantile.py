"""The covering quantile of `Quantile`, over that of the paper's recipe, on fresh test points.

`Covering` on the same candidates shows what the criterion itself earns.

From the repository's root: python -m studies.benchmarks.quantile
"""

import numpy as np
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.api.job import prepare
from studies.benchmarks.measure import show

N, FIRST, TEST_POINTS = 200, 10, 2**16
TARGETS = {0.9: 0.97, 0.99: 1.0}


def quantiles(design, tests: np.ndarray, alpha: float) -> np.ndarray:
    nearest = np.minimum.accumulate(cdist(design.points.values, tests), axis=0)
    return np.quantile(nearest[FIRST - 1 :], alpha, axis=1)


def compare(d: int) -> None:
    cube, tests = rf.Cube(d), np.random.default_rng(d).random((TEST_POINTS, d))
    paper = rf.design(cube, N, progress=False)
    for alpha, target in TARGETS.items():
        method, base = rf.Quantile(alpha), quantiles(paper, tests, alpha)
        problem = prepare(cube, N, method, None, None, None, 0, None).problem
        candidates = problem.candidates.block(0, len(problem.candidates))
        designs = (
            rf.design(cube, N, method=method, progress=False),
            rf.design(cube, N, candidates=candidates, progress=False),
        )
        ours, same = (quantiles(design, tests, alpha) / base for design in designs)
        figure = f"{ours.mean():.3f} (most {ours.max():.3f}; Covering {same.mean():.3f})"
        show(f"d = {d}, alpha = {alpha}", figure, f"{target}", ours.mean() <= target)


if __name__ == "__main__":
    for d in 3, 10, 20:
        compare(d)
