import itertools

import numpy as np
import pytest

import rayfill as rf
from rayfill.arrays import extent
from rayfill.domains.candidates import CandidateRequest, candidates_of
from rayfill.domains.point_sets import covering_set
from rayfill.domains.sobol import Stream
from rayfill.geometry.point_set import Listed
from tests import oracle


def candidate_set(domain, count, stream, spread=1.0):
    wanted = CandidateRequest(1, np.empty((0, domain.d)), stream.seed, count, spread=spread)
    return candidates_of(domain, wanted).points


def whole(points):
    return points.block(0, len(points))


def test_cube_sets_are_the_papers():
    assert np.array_equal(whole(candidate_set(rf.Cube(3), 64, Stream(0))), oracle.sobol(64, 3))
    expected = np.vstack([oracle.sobol(64, 3), oracle.vertices(3)])
    assert np.array_equal(whole(covering_set(rf.Cube(3), 64, Stream(0))), expected)


@pytest.mark.parametrize("make", [covering_set, candidate_set])
def test_blocks_join_up(make):
    points = make(rf.Simplex(4), 10, Stream(2))
    for cuts in itertools.combinations(range(len(points) + 1), 2):
        blocks = [points.block(a, b) for a, b in itertools.pairwise([0, *cuts, len(points)])]
        assert np.array_equal(np.vstack(blocks), whole(points))


@pytest.mark.parametrize("count", [1, 2, 50])
def test_candidates_include_the_middle(count):
    assert [1, 2] in whole(candidate_set(rf.Ball([1, 2], 1), count, Stream(5))).tolist()


def test_spread_draws_candidates_inwards():
    points = whole(candidate_set(rf.Cube(2), 64, Stream(0), spread=0.5))
    np.testing.assert_allclose(points, 0.25 + oracle.sobol(64, 2) / 2)


@pytest.mark.parametrize("make", [covering_set, candidate_set])
def test_a_small_domain_is_listed_once(make):
    points = whole(make(rf.Space({"n": rf.Integer(1, 15)}), 100, Stream(0)))
    assert sorted(points[:, 0]) == list(range(1, 16))


def test_a_listed_set_is_identified_by_its_values():
    points = oracle.sobol(8, 2)
    assert Listed(points).describe() == Listed(np.asfortranarray(points)).describe()
    assert Listed(points).describe() != Listed(points[::-1]).describe()


@pytest.mark.parametrize("shape", [(1, 1), (5, 0), (513, 1), (50, 10), (1007, 10), (3, 300)])
def test_the_extent_takes_in_every_row(shape):
    points = np.random.default_rng(0).random(shape)
    points[-1, ::2], points[0, 1::2] = 2, -1
    for laid_out in points, np.asfortranarray(points):
        np.testing.assert_array_equal(extent(laid_out), (points.min(axis=0), points.max(axis=0)))
