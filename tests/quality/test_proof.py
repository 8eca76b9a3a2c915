"""Proofs that are divided into tasks."""

import numpy as np
import pytest

import rayfill as rf
from rayfill.quality.branch_and_bound import BUDGET, certify
from rayfill.quality.journal import NO_JOURNAL, Journal
from rayfill.quality.prefixes import Holes, Prefixes
from rayfill.quality.proof import ProofLimits
from tests.quality import exact


class Backwards(rf.Local):
    """Counts its tasks, and does them last to first."""

    tasks = 0

    def map(self, task, items, **_):
        for item in reversed(list(items)):
            self.tasks += 1
            yield item, task(item)


class LastState(Journal):
    """Keeps the state that a store would save."""

    def changing(self, name, state):
        self.state = state
        return super().changing(name, state)


def bracket(domain, points, sizes, budget, engine, goal=None, journal=NO_JOURNAL, **limits):
    """With tasks so small that these short proofs are divided."""
    limits = ProofLimits(**{"task_work": 10**5, "node_work": 10} | limits)
    holes = Holes(Prefixes(domain, points, np.array(sizes)))
    upper = certify(holes, 1e-6, budget, goal=goal, engine=engine, journal=journal, limits=limits)
    return holes.radii, upper


@pytest.mark.parametrize("budget", [10**6, 3 * 10**6, BUDGET])
@pytest.mark.parametrize("sizes", [[60], range(20, 61, 20)])
@pytest.mark.parametrize("seed", range(2))
def test_tasks_bracket_the_true_radius_in_any_order(seed, sizes, budget):
    points, engine = np.random.default_rng(seed).random((60, 4)), Backwards()
    truth = np.array([exact.by_voronoi(points[:n]) for n in sizes])
    lower, upper = bracket(rf.Cube(4), points, sizes, budget, engine)
    assert engine.tasks
    assert (lower <= truth * (1 + 1e-10)).all()
    assert (upper >= truth * (1 - 1e-10)).all()
    if budget == BUDGET:
        assert (upper <= lower * (1 + 1e-6)).all()
    threaded = bracket(rf.Cube(4), points, sizes, budget, rf.Local(3))
    np.testing.assert_array_equal(threaded, (lower, upper))


def test_the_leaves_still_tile_the_box():
    points = np.random.default_rng(0).random((50, 12))
    journal = LastState()
    bracket(rf.Cube(12), points, range(1, 51), 2 * 10**7, Backwards(), journal=journal)
    parents, axes, cuts, bounds, leaves, (nodes, count, work) = journal.state()[-6:]
    boxes = [np.array([[-0.5] * 12, [0.5] * 12])]
    for node in range(1, nodes):
        boxes.append(boxes[parents[node]].copy())
        boxes[node][node % 2, axes[node]] = cuts[node]
    assert sorted(leaves[:count]) == sorted(set(range(nodes)) - set(parents[1:nodes]))
    volumes = [np.diff(boxes[leaf], axis=0).prod() for leaf in leaves[:count]]
    assert min(volumes) > 0
    assert sum(volumes) == pytest.approx(1)
    assert bounds[0] == bounds[:count].max()
    assert work > 10**7


def test_tasks_do_more_with_a_short_budget_than_plain_best_first():
    case = rf.Cube(20), np.random.default_rng(0).random((100, 20)), range(1, 101), 10**8
    lower, upper = bracket(*case, engine := Backwards(), task_work=10**7)
    assert engine.tasks
    plain_lower, plain = bracket(*case, None, task_work=10**7, stale_discount=0.0)
    assert (upper >= np.maximum(lower, plain_lower)).all()
    assert (upper / plain).mean() < 0.99
    assert upper[-1] < plain[-1]


def test_a_full_tree_ends_the_tasks():
    points, engine = np.random.default_rng(0).random((200, 4)), Backwards()
    lower, upper = bracket(rf.Cube(4), points, [200], BUDGET, engine, max_nodes=101)
    assert engine.tasks
    assert lower[0] <= exact.by_voronoi(points) * (1 + 1e-10) < upper[0]


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_tasks_tell_the_side_of_a_goal(factor):
    points = np.random.default_rng(0).random((60, 4))
    goal = factor * exact.by_voronoi(points)
    lower, upper = bracket(rf.Cube(4), points, [60], BUDGET, Backwards(), goal)
    assert (lower[0] > goal, upper[0] <= goal) == (factor < 1, factor > 1)


def test_ray_gives_the_same_bounds(local_ray):
    points = np.random.default_rng(0).random((40, 10))
    here, there = (
        bracket(rf.Cube(10), points, [20, 30, 40], 10**6, engine)
        for engine in (rf.Local(1), rf.Ray())
    )
    np.testing.assert_array_equal(here, there)
