import numpy as np
import pytest

import rayfill as rf
from rayfill.methods.refine.descent import Descent
from rayfill.methods.refine.moves import Moves
from rayfill.methods.refine.passes import LEVELS, passes


def work(descent, plan):
    """In estimated seconds."""
    n, moves = len(descent.radii), descent.moves
    return sum(
        2 * one.rounds * one.width * one.tries * one.quick.demand(n, moves).seconds
        + one.thorough.demand(n, moves).seconds
        for one in plan
    )


@pytest.mark.parametrize(
    ("d", "n"), [(1, 1), (2, 100), (10, 200), (3, 2000), (20, 500), (50, 5000)]
)
def test_more_effort_does_the_same_work_first_and_then_more(d, n):
    descent = Descent(Moves(rf.Cube(d)), 0, np.ones(n), np.ones(n))
    plans = {level: passes(descent, level) for level in LEVELS}
    assert all(plan and plan == plans[1000][: len(plan)] for plan in plans.values())
    assert 5 < work(descent, plans[100]) / work(descent, plans[10]) < 15
    assert 5 < work(descent, plans[10]) / work(descent, plans[1]) < 15


def test_later_passes_can_use_more_cores():
    plan = passes(Descent(Moves(rf.Cube(5)), 0, np.ones(100), np.ones(100)), 100)
    assert (plan[1].width, plan[-1].width) == (4, 200)
