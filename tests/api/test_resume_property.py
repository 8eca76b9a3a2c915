"""A call that is stopped, repeated or extended gives the design of one uninterrupted call."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rayfill as rf
from tests.api.test_resume import stop_at
from tests.cases import assert_same_design, picks

N = 9


def random_table(rng):
    rows = pd.DataFrame(rng.integers(1, 6, (40, 2)) / 5, columns=["x", "y"])  # with copies
    rows["group"], rows["free"] = rng.choice(["A", "B", "C"], 40), rng.random(40) < 0.7
    options = {"eligible": "free", "groups": "group", "scale": "rank", "weights": [1, 3]}
    options = {name: value for name, value in options.items() if rng.random() < 0.5}
    if "scale" not in options and rng.random() < 0.3:
        options["distance"] = "cosine"
    if rng.random() < 0.3:
        rows[["x", "y"]] = rows[["x", "y"]] // 0.5 + 1  # so few points that copies are picked
    return rf.Table(rows, ["x", "y"], **options), rows.sample(frac=1, random_state=rng)


def random_domain(rng):
    """A domain, and points of it."""
    if rng.random() < 0.5:
        return random_table(rng)
    domains = [
        lambda: rf.Cube(3),
        lambda: rf.Annulus([0, 0], 0.5, 1),
        lambda: rf.Simplex(3),
        lambda: rf.Space({"a": rf.Integer(1, 5), "b": ["p", "q", "r"], "c": [1, 2, 10]}),
        lambda: rf.Space({"a": (0, 1), "b": rf.Log(1, 9)}, constraints=["a + b <= 7"]),
        lambda: rf.Space({"m": ["p", "q"], "k": rf.When('m == "q"', (0, 1)), "z": stats.norm()}),
    ]
    domain = domains[rng.integers(len(domains))]()
    return domain, rf.to_frame(rf.design(domain, 7, method=rf.Sobol(scramble=True), seed=5))


def random_call(rng):
    """Arguments whose defaults do not depend on n, as a store keeps those of its first n."""
    domain, points = random_domain(rng)
    methods = [rf.Covering(), rf.Covering(q=3), rf.CoffeeHouse(np.inf), rf.Quantile(0.9)]
    if domain.distance is None:
        methods += [rf.Kriging(), rf.Kriging(0.4), rf.Relaxed(q=3), rf.Halton(), rf.Sobol()]
    method = methods[rng.integers(len(methods))]
    options = {"method": method, "seed": int(rng.integers(3)), "engine": rf.Local(1)}
    if "candidates" in method.reads and (rng.random() < 0.5 or domain.size is None):
        options["candidates"] = int(rng.integers(24, 200))
    if "quadrature" in method.reads and domain.size is None:
        options["quadrature"] = 200
    if count := rng.choice([0, 1, 7]):
        options["initial"] = points[:count]
    if count == 7 and method.learns and rng.random() < 0.6:
        options["response"] = rng.random(7)
    return domain, options


def check(seed, store):
    rng = np.random.default_rng(seed)
    domain, options = random_call(rng)
    try:
        whole = rf.design(domain, N, **options)
    except rf.InputError:  # such as Sobol' points in groups
        return False
    for n in rng.integers(1, N + 1, 3).tolist():
        with contextlib.suppress(KeyboardInterrupt):
            part = rf.design(domain, n, store=store, progress=stop_at(rng.integers(N)), **options)
            assert picks(part) == picks(whole)[:n], seed
    for _ in range(2):
        assert_same_design(rf.design(domain, N, store=store, **options), whole)
    with warnings.catch_warnings(action="error"):
        assert_same_design(rf.load(store), whole)
    return True


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 500), marks=pytest.mark.slow)])
def test_any_stored_call_gives_the_uninterrupted_design(tmp_path, seeds):
    assert np.mean([check(seed, tmp_path / f"{seed}.zarr") for seed in seeds]) > 0.7


def test_groups_and_eligible_rows_after_initial_rows(tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.random(60), "y": rng.random(60)})
    rows["g"], rows["e"] = rng.choice(["A", "B"], 60), rng.random(60) < 0.6
    table = rf.Table(rows, ["x", "y"], eligible="e", groups="g")
    for n in 3, 6, 6:
        stored = rf.design(table, n, initial=rows.iloc[:5], store=tmp_path)
    assert picks(stored) == [23, 58, 49, 38, 31, 46]


def test_groups_with_thinned_candidates(tmp_path):
    rng = np.random.default_rng(0)
    table = rf.Table(rng.random((6000, 2)), groups=rng.choice(["A", "B", "C"], 6000))
    first, again = (rf.design(table, 4, method=rf.Kriging(), store=tmp_path) for _ in range(2))
    assert picks(again) == picks(first)
    assert len(picks(again)) == 4


def test_length_scales_left_unsaid_come_from_the_store(tmp_path):
    rf.design(rf.Cube(2), 3, method=rf.Kriging(0.3), store=tmp_path)
    longer = rf.design(rf.Cube(2), 5, method=rf.Kriging(), store=tmp_path)
    assert_same_design(longer, rf.design(rf.Cube(2), 5, method=rf.Kriging(0.3)))
