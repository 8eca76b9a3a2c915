import math

import numpy as np
import pytest
from scipy.spatial import KDTree

from rayfill.domains.sobol import Stream
from rayfill.quality import bounds
from tests import oracle


@pytest.mark.parametrize("d", [1, 2, 5, 10, 100])
def test_volume_bound_is_the_papers(d):
    n = np.array([1, 7, 200])
    assert bounds.volume_bound(n, d) == pytest.approx(oracle.volume_bound(n, d), rel=1e-13)
    tripled = bounds.volume_bound(7, d, d * math.log(3))
    assert tripled == pytest.approx(3 * oracle.volume_bound(7, d), rel=1e-13)


def test_volume_bound_in_large_dimension_follows_the_asymptote():
    asymptote = math.sqrt(2000 / (2 * math.pi * math.e))
    assert bounds.volume_bound(1, 2000) == pytest.approx(asymptote, rel=0.01)


def test_grid_bound_takes_an_exact_root():
    assert bounds.grid_bound(1000, 3) == math.sqrt(3) / 20
    assert bounds.grid_bound(999, 3) == math.sqrt(3) / 18
    assert bounds.grid_bound(10, 2) == math.sqrt(2) / 6
    assert bounds.grid_bound(10**6, 2000) == math.sqrt(2000) / 2
    for m, d in [(1, 1), (7, 1), (2, 62), (10**9 + 7, 5)]:
        assert [bounds.integer_root(m**d + k, d) for k in (-1, 0)] == [m - 1, m]


def test_sobol_t_is_the_published_table():
    published = [0, 1, 3, 5, 8, 11, 15, 19, 23, 27, 31, 35]
    assert [bounds.sobol_t(d) for d in range(2, 14)] == published


def test_faure_takes_the_next_prime():
    for d, base in [(1, 2), (2, 2), (3, 3), (8, 11), (14, 17)]:
        assert bounds.faure_bound(10**6, d) == pytest.approx(d**0.5 * base / 10 ** (6 / d))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_sobol_points_are_within_their_bound(d):
    probes = np.vstack([np.random.default_rng(0).random((20_000, d)), oracle.vertices(d)])
    radius = KDTree(Stream(3, "test").unit(0, 1000, d)).query(probes)[0].max()
    assert radius < bounds.sobol_bound(1000, d) < 10 * radius
