import itertools
import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.engines import local
from tests import oracle
from tests.cases import COVERING, assert_same_design, picks, random_sets, run_covering


def cover(candidates, quadrature, n, domain=None, initial=None, threads=1, **settings):
    return rf.design(
        domain or rf.Cube(candidates.shape[1]),
        n,
        method=rf.Covering(**settings),
        candidates=candidates,
        quadrature=quadrature,
        initial=initial,
        engine=rf.Local(threads),
    )


def criterion(points, quadrature, q, B, b=0.0):
    nearest = np.clip(cdist(points, quadrature).min(axis=0), b, B)
    return (B ** (q + 1) - np.mean(nearest ** (q + 1))) / (q + 1)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("name", COVERING)
def test_picks_are_the_authors(name, threads, stored):
    case = COVERING[name]
    assert picks(run_covering(case, engine=rf.Local(threads))) == case["index"]


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name == "example1")) for name in COVERING],
)
def test_lazy_equals_plain(name):
    lazy, plain = (run_covering(COVERING[name], lazy) for lazy in (True, False))
    assert_same_design(lazy, plain)
    assert lazy.evaluations.sum() < plain.evaluations.sum() / 5
    assert plain.evaluations.values.tolist() == [
        COVERING[name]["candidates"] - k for k in range(plain.sizes["n"])
    ]


def test_the_papers_recipe_is_one_call():
    assert picks(rf.design(rf.Cube(10), 200, spread=1)) == COVERING["example1"]["index"]


@settings(max_examples=250)
@given(
    seed=st.integers(0, 10**6),
    d=st.sampled_from([1, 2, 3, 5, 12, 13, 33, 50]),
    sizes=st.tuples(st.integers(1, 300), st.integers(1, 600)),
    q=st.sampled_from([-0.9, -0.5, 0, 0.3, 1, 2, 7.25, 10, 50]),
    cap=st.sampled_from([1e-6, 0.02, 0.2, 0.5, 1, 3]),
    floor=st.sampled_from([0, 0, 0.3]),
    initial=st.sampled_from([0, 0, 1, 7]),
    threads=st.integers(1, 3),
    copies=st.booleans(),
    move=st.sampled_from([(1, 0), (1e-30, 0), (1e30, 0), (1, 1e6), (1e200, 0)]),
)
def test_equals_plain_greedy(seed, d, sizes, q, cap, floor, initial, threads, copies, move):
    candidates, quadrature, done = random_sets(seed, d, *sizes, initial)
    n, B = min(len(candidates), 25), cap * math.sqrt(d)
    if copies:
        candidates = np.vstack([candidates[::3], candidates])
        quadrature = np.vstack([quadrature, quadrature[::2], candidates[::5]])
    expected = oracle.covering(
        candidates, quadrature, n, q, B, floor * B, done if initial else None
    )
    scale, shift = move
    candidates, quadrature, done, box = (
        points * scale + shift
        for points in (candidates, quadrature, done, np.outer([0, 1], [1] * d))
    )
    options = {"q": q, "B": B * scale, "b": floor * B * scale}
    design = cover(candidates, quadrature, n, rf.Box(*box), done, threads, **options)
    assert picks(design) == expected
    gains = design.gain.values[initial:]
    assert np.isfinite(gains).all()
    assert (np.diff(gains) <= 1e-9 * gains[:-1]).all()


@pytest.mark.parametrize("q", [0, 10])
@pytest.mark.parametrize(("d", "levels"), [(1, 65), (2, 17), (4, 5)])
def test_ties_on_a_grid_go_to_the_lowest_index(d, levels, q):
    grid = np.array(list(itertools.product(np.linspace(0, 1, levels), repeat=d)))
    assert picks(cover(grid, grid, 60, threads=2, q=q)) == oracle.covering(
        grid, grid, 60, q, d**0.5
    )


@pytest.mark.parametrize("q", [300, 2500.5, 10_000])
def test_exponents_beyond_the_range_of_float64(q):
    candidates, quadrature = random_sets(1, 2, 60, 25)
    with localcontext(prec=30, Emin=-(10**9)):
        costs = np.vectorize(lambda r: Decimal(r) ** Decimal(q + 1))(cdist(candidates, quadrature))
        current, expected = np.full(25, Decimal(2) ** Decimal(q)), []
        for _ in range(8):
            gain, loss = np.maximum(current - costs, 0).sum(1), np.minimum(current, costs).sum(1)
            score = gain if gain.max() <= loss.min() else -loss
            expected.append(int(np.argmax(score >= score.max() - abs(score.max()) / 10**10)))
            current = np.minimum(current, costs[expected[-1]])
    assert picks(cover(candidates, quadrature, 8, q=q)) == expected


def test_a_cluster_too_small_for_float32():
    candidates, quadrature = random_sets(2, 3, 200, 300)
    candidates, quadrature = (
        np.vstack([p * 1e-12, np.ones((1, 3))]) for p in (candidates, quadrature)
    )
    expected = oracle.covering(candidates, quadrature, 30, 10, 3**0.5)
    assert picks(cover(candidates, quadrature, 30)) == expected


@pytest.mark.parametrize(
    ("q", "B", "b", "initial"), [(10, 2, 0, 0), (0.5, 0.4, 0.1, 0), (3, 1, 0, 4)]
)
def test_traces_are_the_papers_criterion(q, B, b, initial):
    candidates, quadrature, done = random_sets(3, 3, 200, 500, initial)
    design = cover(candidates, quadrature, 20, initial=done, q=q, B=B, b=b)
    points = design.points.values
    values = [
        criterion(points[:k], quadrature, q, B, b) if k else 0 for k in range(initial, initial + 21)
    ]
    np.testing.assert_allclose(design.criterion[initial:], values[1:], rtol=1e-12)
    np.testing.assert_allclose(design.gain[initial:], np.diff(values), atol=1e-13 * values[-1])
    assert design.trace_length_unit == 1


@given(seed=st.integers(0, 10**6), q=st.sampled_from([-0.5, 1, 10]), B=st.sampled_from([0.2, 0.5]))
def test_within_the_guarantee_of_the_best_design(seed, q, B):
    candidates, quadrature = random_sets(seed, 2, 9, 40)
    design = cover(candidates, quadrature, 4, q=q, B=B)
    for k, value in enumerate(design.criterion.values, start=1):
        subsets = itertools.combinations(candidates, k)
        best = max(criterion(np.array(subset), quadrature, q, B) for subset in subsets)
        assert (1 - 1 / math.e) * best - 1e-18 <= value <= best * (1 + 1e-9) + 1e-18


def test_without_gain_the_farthest_candidate_is_taken():
    candidates = np.array([[0.5], [0.4], [0.0], [0.9], [0.9]])
    design = cover(candidates, np.array([[0.5]]), 4)
    assert picks(design) == [0, 2, 3, 1]
    assert design.gain.values[1:].tolist() == [0, 0, 0]


def test_traces_do_not_depend_on_the_sharding(stored):
    sets = random_sets(4, 6, 700, 3000)
    assert_same_design(cover(*sets, 50, threads=1, q=4.5), cover(*sets, 50, threads=7, q=4.5))


def test_each_kind_of_question_has_a_name_of_its_own(monkeypatch):
    """Threads answer in turn if the last question of that name was quick."""
    asked, ask = set(), local._Threads.ask

    def spy(shards, question, *args, merge):
        asked.add(question)
        return ask(shards, question, *args, merge=merge)

    monkeypatch.setattr(local._Threads, "ask", spy)
    rf.design(rf.Cube(3), 10, engine=rf.Local(2))
    assert {"gains", "decreases"} <= asked
