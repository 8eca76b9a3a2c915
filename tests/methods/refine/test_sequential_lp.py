import numpy as np
import pytest

import rayfill as rf
from rayfill.domains.sobol import Stream
from rayfill.methods.refine.descent import Descent
from rayfill.methods.refine.moves import Moves
from rayfill.methods.refine.sequential_lp import _polytope, polished_by_lp

POLYTOPES = {
    "line": lambda: rf.Cube(1),
    "box": lambda: rf.Box([5, 0, 0], [6, 2, 1]),
    "simplex": lambda: rf.Simplex(3),
    "cut": lambda: rf.Space({"a": (0, 1), "b": (0, 1)}, ["a + 2 * b <= 2"]),
}


def proved(descent, design):
    metric, sizes = descent.moves.metric, range(descent.n_min, len(design) + 1)
    options = {"sizes": sizes, "tolerance": 1e-7, "test_points": 256}
    report = rf.evaluate(metric.points(design), metric.domain, **options)
    return report.covering_radius_upper.values / metric.unit


def problem(domain, n=9, least=5, given=0):
    moves, limits = Moves(domain), np.where(np.arange(1, n + 1) < least, np.nan, 2.0)
    return Descent(moves, given, limits, limits), moves.metric(domain.sample(0, n, Stream(3)))


@pytest.mark.parametrize("name", POLYTOPES)
def test_holes_are_the_proved_ones_and_slopes_are_their_differences(name):
    descent, design = problem(POLYTOPES[name]())
    flat = _polytope(descent, design)
    holes = flat.holes(design)
    deepest = holes.radii.argmax()
    assert holes.radii[deepest] == pytest.approx(proved(descent, design)[-1], rel=1e-6)
    nudge = 1e-7 * np.random.default_rng(0).normal(size=(len(design), flat.basis.shape[1]))
    rise = flat.holes(design + nudge @ flat.basis.T).radii.max() - holes.radii[deepest]
    expected = (holes.slopes[deepest] * nudge[holes.points[deepest]]).sum()
    assert rise == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", POLYTOPES)
def test_the_mean_falls_inside_the_domain_and_given_points_stay(name):
    descent, design = problem(POLYTOPES[name](), given=2)
    better = polished_by_lp(descent, design, steps=40)
    assert proved(descent, better).mean() < 0.99 * proved(descent, design).mean()
    assert (better[:2] == design[:2]).all()
    assert descent.moves.domain.contains(descent.moves.metric.points(better)).all()


def test_a_grid_with_four_points_on_every_circle_and_a_repeat():
    descent, _ = problem(rf.Cube(2), n=5, least=5)
    grid = descent.moves.metric(np.array([[1, 1], [1, 3], [3, 1], [3, 3], [3, 3]]) / 4)
    assert _polytope(descent, grid).holes(grid).radii.max() == pytest.approx(0.25)


@pytest.mark.parametrize(
    "make",
    [
        lambda: rf.Cube(4),
        lambda: rf.Ball([0, 0], 1),
        lambda: rf.Space({"a": (0, 1), "c": ["x", "y"]}),
        lambda: rf.Space({"a": (0, 1), "b": (0, 1)}, ["a <= 0.3 or b <= 0.3"]),
    ],
    ids=["wide", "round", "labels", "union"],
)
def test_other_domains_are_left_alone(make):
    descent, design = problem(make())
    assert polished_by_lp(descent, design, steps=40) is design
