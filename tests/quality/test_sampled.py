import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import rayfill as rf
from rayfill.domains.point_sets import covering_set
from rayfill.domains.sobol import Stream
from rayfill.geometry.point_set import Listed
from rayfill.quality import quantiles, sampled
from rayfill.quality.prefixes import Prefixes
from rayfill.quality.quantiles import quantile_rank
from rayfill.quality.sampled import SampleLimits
from tests.cases import count_calls


class Counting(rf.Local):
    """Counts the passes over the test points."""

    passes = 0

    def map(self, *args, **kwargs):
        self.passes += 1
        return super().map(*args, **kwargs)


def compare(points, tests, sizes, alpha, q=10.0, **limits):
    domain, radii = rf.Cube(points.shape[1]), np.array([0, 0.1, 0.25, 0.5, 9])
    prefixes, sizes = Prefixes(domain, points, sizes), np.array(sizes)
    options = {"alpha": alpha, "q": q, "beta": 3.0, "radii": radii}
    result = sampled.sample(
        prefixes, Listed(tests), rf.Local(1), limits=SampleLimits(**limits), **options
    )
    nearest = np.minimum.accumulate(cdist(points, tests))[sizes - 1]
    close = {"rtol": 1e-13, "atol": 0}
    np.testing.assert_allclose(result.radius, nearest.max(axis=1), **close)
    rank = quantile_rank(alpha, len(tests))
    np.testing.assert_allclose(result.quantile, np.sort(nearest)[:, rank - 1], **close)
    with np.errstate(divide="ignore"):
        logs = logsumexp((q + 1) * np.log(nearest), axis=1) - math.log(len(tests))
    np.testing.assert_allclose(result.quantization, np.exp(logs / (q + 1)), **close)
    caps = 3 * np.minimum(tests, 1 - tests).min(axis=1)
    np.testing.assert_allclose(result.spacing, np.minimum(nearest, caps).max(axis=1), **close)
    np.testing.assert_array_equal(result.cdf, (nearest[:, :, None] <= radii).mean(axis=1))
    depths = [cdist([x], points[:n]).min() for x, n in zip(result.farthest, sizes, strict=True)]
    np.testing.assert_allclose(depths, result.radius, **close)


@given(
    seed=st.integers(0, 10**6),
    d=st.integers(1, 7),
    count=st.sampled_from([1, 2, 513, 5000, 20_000]),
    alpha=st.sampled_from([1e-12, 0.07, 0.5, 0.99, 1.0]),
    q=st.sampled_from([0.0, 1.0, 2.5, 10.0, 63.0, 5000.0]),
    levels=st.sampled_from([1, 4, 2**40]),
)
def test_equals_the_definitions(seed, d, count, alpha, q, levels):
    random = np.random.default_rng(seed)
    points, tests = (np.round(random.random((m, d)) * levels) / levels for m in (30, count))
    sizes = np.arange(1, 31) if seed % 2 else np.unique(random.integers(1, 31, 4))
    compare(points, tests, sizes, alpha, q)


@pytest.mark.parametrize("levels", [4, 2**40])
@pytest.mark.parametrize("alpha", [0.3, 0.99])
@pytest.mark.parametrize("misleading", ["near", "far", None])
@pytest.mark.parametrize("limits", [{"task_segments": 0}, {"segments": 5}, {}], ids=str)
def test_quantiles_survive_bad_pilots_and_full_lists(
    monkeypatch, limits, misleading, alpha, levels
):
    random = np.random.default_rng(0)
    points, tests = (np.round(random.random((m, 2)) * levels) / levels for m in (12, 17_000))
    if misleading:
        pilot = np.tile(points[0] if misleading == "near" else [9.0, 9.0], (4096, 1))
        monkeypatch.setattr(sampled, "_pilot", lambda *_: Listed(pilot))
    compare(points, tests, np.arange(1, 13), alpha, **limits)


def test_ranks_are_not_spoilt_by_rounding():
    cases = [(0.07, 100), (5 / 6, 6), (0.99, 263_168), (1.0, 2**36), (1e-300, 10)]
    assert [quantile_rank(*case) for case in cases] == [7, 5, 260_537, 2**36, 1]


def test_a_well_spread_test_set_takes_one_pass():
    domain, engine = rf.Cube(5), Counting()
    prefixes = Prefixes(domain, domain.sample(0, 200, Stream(0)), np.arange(1, 201))
    sampled.sample(prefixes, covering_set(domain, 2**18, Stream(0, "test")), engine, alpha=0.99)
    assert engine.passes == 1


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("alpha", [0.5, 0.99])
def test_a_full_list_is_filtered(monkeypatch, alpha, ordered):
    """That saves a pass if the first points are a fair sample, and is exact even if not."""
    random = np.random.default_rng(0)
    points, tests = random.random((12, 2)), random.random((2**17, 2))
    if ordered:
        tests = tests[tests[:, 0].argsort()]
    filterings, engine = count_calls(monkeypatch, quantiles, "filter_segments"), Counting(1)
    limits = SampleLimits(block_rows=4096, segments=30_000 if alpha == 0.5 else 8_000)
    prefixes = Prefixes(rf.Cube(2), points, np.arange(1, 13))
    found = sampled.sample(prefixes, Listed(tests), engine, alpha=alpha, limits=limits)
    apart = np.sqrt(((tests[:, None] - points) ** 2).sum(axis=2))
    truth = np.sort(np.minimum.accumulate(apart, axis=1), axis=0)
    np.testing.assert_array_equal(found.quantile, truth[quantile_rank(alpha, len(tests)) - 1])
    assert filterings
    assert (engine.passes > 1) == ordered


def test_memory_does_not_grow_with_the_test_set():
    domain, peaks = rf.Cube(2), []
    prefixes = Prefixes(domain, domain.sample(0, 4, Stream(0)), np.arange(1, 5))
    for count in 2**16, 2**16, 2**22:  # the first loads the kernels
        tests = covering_set(domain, count, Stream(0, "test"))
        tracemalloc.start()
        sampled.sample(prefixes, tests, rf.Local(1), alpha=0.99)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 2**22  # under a byte per point
