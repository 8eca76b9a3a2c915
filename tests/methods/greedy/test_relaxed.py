import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import rayfill as rf
from tests import oracle
from tests.cases import assert_same_design, picks, random_sets

METHODS = [rf.VertexDirection, rf.Relaxed, lambda q=None: rf.Relaxed(q, lazy=False)]


def relax(method, candidates, quadrature, n, scale=1.0, **options):
    d = candidates.shape[1]
    sets = {"candidates": candidates * scale, "quadrature": quadrature * scale}
    return rf.design(rf.Box([0] * d, [scale] * d), n, method=method, **sets, **options)


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    d=st.sampled_from([1, 2, 5, 20]),
    sizes=st.tuples(st.integers(1, 200), st.integers(40, 400)),
    q=st.sampled_from([0.5, 1, 2, 3.7, 10]),
    make=st.sampled_from(METHODS),
    threads=st.integers(1, 3),
    scale=st.sampled_from([1, 1e-30, 1e30]),
)
def test_equals_a_plain_implementation(seed, d, sizes, q, make, threads, scale):
    candidates, quadrature = random_sets(seed, d, *sizes)
    n = min(len(candidates), 15)
    design = relax(make(q), candidates, quadrature, n, scale, engine=rf.Local(threads))
    assert picks(design) == oracle.relaxed(candidates, quadrature, n, q, make is rf.VertexDirection)
    closeness = cdist(candidates[picks(design)], quadrature) ** -q
    psi = [np.mean(1 / closeness[:k].mean(axis=0)) ** (1 / q) for k in range(1, n + 1)]
    np.testing.assert_allclose(design.criterion / scale, psi, rtol=1e-10)


@pytest.mark.parametrize("make", METHODS)
def test_coincident_points_give_no_nan(make):
    points = oracle.sobol(32, 2)
    design = relax(make(), points, points, 32)
    assert sorted(picks(design)) == list(range(32))
    assert not design.to_dataframe().isna().any().any()
    assert design.criterion[-1] == 0


@pytest.mark.parametrize("make", METHODS)
def test_continues_from_initial_points_on_any_sharding(make):
    sets = random_sets(1, 3, 300, 900)
    whole = relax(make(), *sets, 20, engine=rf.Local(1))
    assert_same_design(whole, relax(make(), *sets, 20, engine=rf.Local(5)))
    assert picks(relax(make(), *sets, 12, initial=whole.points.values[:8])) == picks(whole)[8:]


@pytest.mark.parametrize("seed", [0, 1])
def test_default_sets_are_disjoint_and_q_is_the_dimension(seed):
    from rayfill.api.job import prepare

    job = prepare(rf.Cube(3), 5, rf.Relaxed(), 512, None, None, seed, None)
    sets = (s.block(0, len(s)) for s in (job.problem.candidates, job.problem.quadrature))
    assert cdist(*sets).min() > 0
    assert job.method.q == 3


@pytest.mark.parametrize("q", [200, 1000, 10_000])
def test_vertex_directions_beyond_the_range_of_float64(q):
    candidates, quadrature = random_sets(0, 2, 300, 600)
    closeness = -q * np.log(cdist(candidates, quadrature))
    expected = [int(logsumexp(-closeness, axis=1).argmin())]
    for _ in range(19):
        scores = logsumexp(closeness - 2 * logsumexp(closeness[expected], axis=0), axis=1)
        scores[expected] = -np.inf
        expected.append(int(scores.argmax()))
    design = relax(rf.VertexDirection(q), candidates, quadrature, 20, engine=rf.Local(2))
    assert picks(design) == expected
