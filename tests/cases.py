"""Running the reference cases, and other small helpers for tests of designs."""

from dataclasses import replace

import numpy as np

import rayfill as rf
from rayfill.geometry.tiled import Tiled
from tests import oracle

COVERING = oracle.CASES["covering"]
COFFEE_HOUSE = oracle.CASES["coffee_house"]


def picks(design):
    return design["index"].values[~design["given"].values].tolist()


def run_covering(case, lazy=True, **options):
    candidates, quadrature = oracle.point_sets(case)
    domain = rf.Cube(case["d"]) if case["domain"] == "cube" else rf.Annulus([0, 0], 0.5, 1)
    method = rf.Covering(case["q"], case["B"], case["b"], lazy)
    sets = {"candidates": candidates, "quadrature": quadrature}
    return rf.design(domain, len(case["index"]), method=method, **sets, **options)


def run_coffee_house(case, **options):
    method = rf.CoffeeHouse(float(case["beta"]))
    candidates = oracle.sobol(case["candidates"], case["d"])
    domain, n = rf.Cube(case["d"]), len(case["index"])
    return rf.design(domain, n, method=method, candidates=candidates, **options)


def random_sets(seed, d, *counts):
    """Points in the unit cube with few enough digits to be shifted exactly."""
    rng = np.random.default_rng(seed)
    return [rng.integers(1, 2**24, (count, d)) / 2**24 for count in counts]


def assert_same_design(a, b):
    """Bit for bit, apart from the count of work done."""
    a, b = (design.drop_vars("evaluations", errors="ignore") for design in (a, b))
    assert a.equals(b), (picks(a), picks(b))


def count_calls(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(1) or real(*args))
    return calls


def hurry_refine(monkeypatch, rounds=0, steps=20, **others):
    """Short descents: so many rounds of search, with one try in each task, and one of anneals."""
    from rayfill.methods.refine.phases import Anneals, RefineLimits, plan_phases

    limits = RefineLimits(steps, rounds, width=3, lp_steps=steps // 2, **others)
    anneals = Anneals(min(rounds, 1), 2, 8 * steps)

    def short_plan(descent, effort):
        phases = plan_phases(descent, effort, limits)
        return [replace(phase, tries=1, anneals=anneals) for phase in phases]

    monkeypatch.setattr("rayfill.api.refine.plan_phases", short_plan)


def tiled(points):
    return Tiled(lambda start, stop: points[start:stop], 0, *points.shape, np.inf)
