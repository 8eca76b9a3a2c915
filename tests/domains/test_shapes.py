import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.domains.sobol import Stream
from rayfill.errors import BAD_INPUT, InputError
from tests import oracle

N = 2**14
RANDOM = 0.87 / math.sqrt(N)  # the mean Kolmogorov distance of random points


def gap(values, law):
    return stats.ks_1samp(values, law.cdf, method="asymp").statistic


@pytest.mark.parametrize("d", [1, 2, 3, 10])
@pytest.mark.parametrize("inner", [0, 1.5])
def test_round_shapes_fill_evenly(d, inner):
    offsets = rf.Annulus(np.ones(d), inner, 2).sample(0, N, Stream(1)) - 1
    radii = np.linalg.norm(offsets, axis=1)
    assert gap(radii**d, stats.uniform(inner**d, 2**d - inner**d)) < RANDOM
    if d > 1:
        law = stats.beta((d - 1) / 2, (d - 1) / 2, loc=-1, scale=2)
        assert gap(offsets[:, -1] / radii, law) < RANDOM / 2


def test_volumes():
    assert math.exp(rf.Ball([0, 0, 0], 2).log_volume) == pytest.approx(32 * math.pi / 3)
    assert math.exp(rf.Annulus([0, 0], 1, 3).log_volume) == pytest.approx(8 * math.pi)
    assert math.exp(rf.Simplex(3).log_volume) == pytest.approx(math.sqrt(3) / 2)


def test_boundary_distances():
    points = np.array([[1.2, 0], [0, -2.5], [0, 0], [9, 0]])
    assert rf.Annulus([0, 0], 1, 3).boundary_distance(points) == pytest.approx([0.2, 0.5, 0, 0])
    assert rf.Ball([0, 0], 3).boundary_distance(points) == pytest.approx([1.8, 0.5, 3, 0])
    assert rf.Simplex(3).boundary_distance(np.full((1, 3), 1 / 3)) == pytest.approx(6**-0.5)


def test_sequences_in_an_annulus_are_the_papers():
    points = rf.Annulus([0, 0], 0.5, 1).from_unit(oracle.sobol(4096, 2))
    assert np.array_equal(points[:2048], oracle.annulus_points(2048))


@pytest.mark.parametrize("d", [2, 3, 10])
def test_simplex_fills_evenly(d):
    points = rf.Simplex(d).sample(0, N, Stream(1))
    assert max(gap(share, stats.beta(1, d - 1)) for share in points.T) < RANDOM


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_balls_of_any_size(size):
    ball = rf.Ball([0, 0, 0], size)
    points = ball.corners(Stream(0))
    assert ball.contains(points).all()
    assert not ball.contains(points * 1.001).any()


def disc(radius):
    return rf.Region(lambda x: (x**2).sum(axis=1) <= radius**2, [-1, -1], [1, 1])


@pytest.mark.parametrize("radius", [0.2, 1])
def test_region_fills_evenly_without_repeats(radius):
    points = disc(radius).sample(0, N, Stream(1))
    assert gap((points**2).sum(axis=1), stats.uniform(0, radius**2)) < RANDOM / 2
    assert len(np.unique(points, axis=0)) == N


def test_region_corners_line_its_boundary():
    corners = disc(0.7).corners(Stream(0))
    np.testing.assert_allclose(np.linalg.norm(corners, axis=1), 0.7, rtol=1e-9)
    assert cdist(rf.Ball([0, 0], 0.7).corners(Stream(0)), corners).min(axis=1).max() < 0.1


@pytest.mark.parametrize(
    "function", [lambda x: x[0] < x[1], lambda x: math.atan2(x[1], x[0]) > math.pi / 4]
)
def test_region_takes_a_function_of_one_point(function):
    points = rf.Region(function, [0, 0], [1, 1]).sample(0, 200, Stream(1))
    expected = rf.Region(lambda x: x[:, 0] < x[:, 1], [0, 0], [1, 1]).sample(0, 200, Stream(1))
    assert np.array_equal(points, expected)


def test_region_is_identified_by_behaviour():
    assert disc(0.7).describe() == disc(0.7).describe() != disc(0.7 + 1e-9).describe()


def test_region_function_cannot_change_the_points():
    def careless(x):
        x -= 5
        return x[:, 0] < -4.5

    assert rf.Region(careless, [0], [1]).sample(0, 99, Stream(0)).min() >= 0


def test_region_that_changes_its_mind_does_not_hang():
    limit = [1.0]
    region = rf.Region(lambda x: x[:, 0] < limit[0], [0], [1])
    limit[0] = -1
    with pytest.raises(InputError, match="depend on the point alone"):
        region.sample(0, 10, Stream(0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rf.Ball([0, 0], 0), "radius=0"),
        (lambda: rf.Ball([0, np.nan], 1), "NaN"),
        (lambda: rf.Ball([1e20], 1), "rounding"),
        (lambda: rf.Ball(np.zeros(2001), 1), "limit is 2,000"),
        (lambda: rf.Annulus([0, 0], 2, 1), "inner=2 and outer=1"),
        (lambda: rf.Annulus([0, 0], -1, 1), "inner=-1"),
        (lambda: rf.Simplex(1), "at least 2"),
        (lambda: rf.Simplex(2.5), "whole number"),
        (lambda: disc(0), "empty or too small"),
        (lambda: disc(0.005), "empty or too small"),
        (lambda: rf.Region("x < 1", [0], [1]), "must be a function"),
        (lambda: rf.Region(lambda x: x[:, 0], [0, 0], [1, 1]), "m booleans.*float64"),
        (lambda: rf.Region(lambda x: x < 1, [0, 0], [1, 1]), r"m booleans.*\(4, 2\)"),
    ],
)
def test_bad_shapes(make, message):
    with pytest.raises(BAD_INPUT, match=message):
        make()
