import numpy as np
import pytest

import rayfill as rf
from rayfill.domains.sobol import Stream
from rayfill.methods.refine.moves import Moves
from rayfill.methods.refine.particles import Iterate, ParticleBlock, _measure


def test_gradients_are_those_of_the_soft_cost():
    rng = np.random.default_rng(0)
    points, design = rng.random((64, 3)), rng.random((6, 3))
    squares, weights = np.linspace(1.5, 0.6, 6), rng.random(6)
    inverse = np.where(np.arange(6) > 0, 1 / squares, 0)

    def costs(design):
        closeness = ((points[:, None] - design) ** 2).sum(axis=2) ** -4.0
        return (inverse**4 / np.cumsum(closeness, axis=1)).sum(axis=0)

    iterate = Iterate.unpacked(Iterate(design, inverse, weights, 2, False).packed()[0], 3)
    sums = _measure(points, iterate, direction=True)[2]
    nudges = 1e-6 * np.eye(18).reshape(18, 6, 3)
    slopes = [(costs(design + nudge) - costs(design - nudge)) @ weights / 2e-6 for nudge in nudges]
    np.testing.assert_allclose(sums.costs, costs(design), rtol=1e-4)
    np.testing.assert_allclose(-8 * sums.direction.reshape(-1), slopes, rtol=1e-2, atol=1e-4)


@pytest.mark.parametrize("parity", [0, 1])
def test_each_rival_is_the_cost_after_that_one_swap(parity):
    rng, block = (
        np.random.default_rng(1),
        ParticleBlock(Moves(rf.Cube(3)), Stream(0, "refine"), 0, 64),
    )
    points, design = rng.uniform(-0.25, 0.25, (64, 3)), rng.uniform(-0.25, 0.25, (7, 3))
    block.points, block.velocity = points, np.zeros_like(points)
    iterate = Iterate(design, np.full(7, 4.0), np.ones(7), 2, False, parity)
    swapped_costs = block.follow(Iterate.unpacked(iterate.packed()[0], 3)).swapped_costs
    for row in range(parity, 6, 2):
        prefix = design[[*range(row), row + 1]]
        closeness = ((points[:, None] - prefix) ** 2).sum(axis=2) ** -4.0
        assert swapped_costs[row] == pytest.approx((4.0**4 / closeness.sum(axis=1)).sum(), rel=1e-3)
