"""Spaces with many ingredients, labels or either-or constraints, beside a plain cube.

From the repository's root: python -m studies.benchmarks.spaces
"""

import time
from collections.abc import Callable

import rayfill as rf
from rayfill.domains.base import Domain
from studies.benchmarks.measure import apart, show


def five_of_fifty() -> Domain:
    names = [f"x{i}" for i in range(50)]
    rules = [f"nonzero({', '.join(names)}) <= 5", f"{' + '.join(names)} == 1"]
    rules += [f"{name} == 0 or {name} >= 0.05" for name in names]
    return rf.Space(dict.fromkeys(names, (0, 1)), rules)


def many_labels() -> Domain:
    return rf.Space({"x": (0, 1), "kind": [f"k{i}" for i in range(1000)]})


def either_or() -> Domain:
    rules = [f"a{i} == 0 or a{i + 1} >= 0.01" for i in range(299)]
    return rf.Space({f"a{i}": (0, 1) for i in range(300)}, rules)


def cube() -> Domain:
    return rf.Cube(50)


def timed(make: Callable[[], Domain], n: int) -> float:
    """Seconds to make the space and its design, once the kernels are loaded."""
    rf.design(rf.Cube(2), 3)
    start = time.perf_counter()
    rf.design(make(), n)
    return time.perf_counter() - start


if __name__ == "__main__":
    plain, _ = apart(timed, cube, 60)
    for name, make, n in (
        ("60 mixtures of 5 of 50", five_of_fifty, 60),
        ("10 runs of 1,000 labels", many_labels, 10),
        ("10 runs of a chain of 299 either-ors", either_or, 10),
    ):
        took, peak = apart(timed, make, n)
        figure = f"{took:.1f} s, {took / plain:.1f} cubes, {peak / 1e9:.2f} GB"
        show(name, figure, "20 s, 1 GB", took < 20 and peak < 1e9)
