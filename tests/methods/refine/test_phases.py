import itertools

import numpy as np
import pytest

import rayfill as rf
from rayfill.methods.refine.descent import Descent
from rayfill.methods.refine.moves import Moves
from rayfill.methods.refine.phases import EFFORTS, plan_phases


def work(descent, plan):
    """In estimated seconds."""
    n, moves = len(descent.radii), descent.moves

    def anneal(one):
        return one.anneals.schedule(one.short, 0).demand(n, moves).seconds

    return sum(
        2 * one.rounds * one.width * one.tries * one.short.demand(n, moves).seconds
        + one.anneals.rounds * one.anneals.width * anneal(one)
        + one.final.demand(n, moves).seconds
        for one in plan
    )


@pytest.mark.parametrize(
    ("d", "n"), [(1, 1), (2, 100), (10, 200), (3, 2000), (20, 500), (50, 5000)]
)
def test_more_effort_does_the_same_work_first_and_then_more(d, n):
    descent = Descent(Moves(rf.Cube(d)), 0, np.ones(n), np.ones(n))
    plans = {level: plan_phases(descent, level) for level in EFFORTS}
    assert all(plan and plan == plans[1000][: len(plan)] for plan in plans.values())
    assert 5 < work(descent, plans[100]) / work(descent, plans[10]) < 15
    assert 5 < work(descent, plans[10]) / work(descent, plans[1]) < 15


def test_later_phases_can_use_more_cores():
    plan = plan_phases(Descent(Moves(rf.Cube(5)), 0, np.ones(100), np.ones(100)), 100)
    assert (plan[1].width, plan[1].anneals.width) == (4, 2)
    assert plan[-1].width > 100
    assert plan[-1].anneals.width > 10


@pytest.mark.parametrize(("d", "n"), [(2, 8), (2, 100), (10, 200), (3, 2000)])
def test_an_anneal_takes_the_steps_planned_and_its_history_stays_small(d, n):
    descent = Descent(Moves(rf.Cube(d)), 0, np.ones(n), np.ones(n))
    annealing = [one for one in plan_phases(descent, 1000) if one.anneals.rounds]
    assert annealing
    for one, kind in itertools.product(annealing, (0, 1)):
        schedule = one.anneals.schedule(one.short, kind)
        assert schedule.cooling_steps > 0
        assert sum(map(schedule.length, schedule.stages)) == one.anneals.steps
        assert schedule.demand(n, descent.moves).fixed_bytes < 2e8
