"""A domain that is not a table, and has a distance of its own."""

import copy
import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.domains.distance import Distance
from tests import oracle


def by_streets(a, b):
    """City blocks, in a square whose right fifth is across a river."""
    return np.where((a[:, :1] > 0.8) == (b[:, 0] > 0.8), cdist(a, b, "cityblock"), np.inf)


class Streets(Distance):
    name = "street"

    def between(self, a, b):
        return by_streets(a, b)


class Town(rf.Cube):
    distance = Streets()
    diameter = 2.0


POINTS = np.random.default_rng(0).random((500, 2))
CANDIDATES = POINTS[:200]


@pytest.mark.parametrize("method", [rf.Covering(), rf.Covering(q=2.5, b=0.1, B=0.5, lazy=False)])
def test_covering_is_plain_greedy(method):
    ds = rf.design(Town(2), 40, method=method, candidates=CANDIDATES, quadrature=POINTS)
    settings = method.q, method.B or 2, method.b
    plain = oracle.covering(CANDIDATES, POINTS, 40, *settings, cdist=by_streets)
    assert ds["index"].values.tolist() == plain


def test_coffee_house_is_plain_and_minds_the_boundary():
    ds = rf.design(Town(2), 30, method=rf.CoffeeHouse(math.inf), candidates=CANDIDATES)
    matrix, first = by_streets(CANDIDATES, CANDIDATES), by_streets(CANDIDATES, np.full((1, 2), 0.5))
    assert ds["index"].values.tolist() == oracle.farthest_first(matrix, 30, first.argmin())
    ds = rf.design(Town(2), 30, method=rf.CoffeeHouse(3), candidates=CANDIDATES)
    room = 3 * np.minimum(CANDIDATES, 1 - CANDIDATES).min(axis=1)
    plain = oracle.farthest_first(np.minimum(matrix, room), 30, first.argmin())
    assert ds["index"].values.tolist() == plain


def test_a_report_is_in_that_distance_and_proves_no_radius():
    design = rf.design(Town(2), 12, candidates=256).points.values
    report = rf.evaluate(design, Town(2), test_points=POINTS, alpha=0.9, q=2, beta=2, radii=[0.3])
    nearest = np.minimum.accumulate(by_streets(design, POINTS))
    room = 2 * np.minimum(POINTS, 1 - POINTS).min(axis=1)
    assert report.covering_radius.values.tolist() == nearest.max(axis=1).tolist()
    assert report.covering_quantile.values.tolist() == np.sort(nearest)[:, 449].tolist()
    assert report.quantization_error.values == pytest.approx((nearest**3).mean(axis=1) ** (1 / 3))
    assert report.spacing.values.tolist() == np.minimum(nearest, room).max(axis=1).tolist()
    assert report.cdf.values[:, 0].tolist() == (nearest <= 0.3).mean(axis=1).tolist()
    gaps = by_streets(design, design) + np.diag(np.full(12, np.inf))
    assert report.packing_radius[-1] == gaps.min() / 2
    assert report.covering_radius[0] == np.inf > report.covering_radius[1]
    assert np.isnan(report.covering_radius_upper).all()
    assert (report.optimal_radius_lower <= report.covering_radius).all()


def test_what_needs_straight_lines_refuses():
    with pytest.raises(rf.InputError, match=r"relaxed method needs Euclidean.*street distance"):
        rf.design(Town(2), 3, method=rf.Relaxed())
    with pytest.raises(rf.InputError, match="cannot take the street distance"):
        rf.refine(POINTS[:3], Town(2))


def test_a_proof_written_for_the_second_release_is_still_used():
    class Proved(Streets):
        def between(self, a, b):
            return cdist(a, b, "cityblock")

        def bracket(self, design, sizes, tolerance, budget):
            corners = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
            return corners, np.full(len(sizes), self.between(corners, design[:1]).max() + 0.25)

    class Square(rf.Cube):
        def as_reported(self):
            twin = copy.copy(self)
            twin.distance = Proved()
            return twin

    report = rf.evaluate([[0.25, 0.5]], Square(2), test_points=POINTS)
    assert (report.covering_radius.item(), report.covering_radius_upper.item()) == (1.25, 1.5)


def test_the_second_releases_names_for_constraints_are_still_used():
    class Segment(rf.Domain):
        factors, box = rf.Cube(1).factors, rf.Cube(1).box
        contains, sample, corners = rf.Cube(1).contains, rf.Cube(1).sample, rf.Cube(1).corners
        from_unit, describe = rf.Cube(1).from_unit, rf.Cube(1).describe

        def shrink(self, points, spread):
            return spread * points

        def breaches(self, points, play):
            yield "the end of the segment", (points[:, 0] - 1).clip(0)

    assert rf.design(Segment(), 9, spread=0.25, candidates=64).points.max() <= 0.25
    with pytest.raises(rf.InputError, match="the end of the segment by 2"):
        rf.evaluate([[3.0]], Segment())
