"""The order that makes strips of candidates compact."""

import numpy as np
import pytest

from rayfill.kernels.tiles import tree_order


@pytest.mark.parametrize("count", [1, 15, 16, 17, 33, 1000])
def test_every_row_is_in_the_order_once(count):
    rng = np.random.default_rng(count)
    alike = np.ones((count, 2)), np.ones((count, 0))
    for points in rng.random((count, 3)), rng.standard_cauchy((count, 1)) ** 9, *alike:
        assert sorted(tree_order(points, 16)) == list(range(count))


def test_on_a_line_the_runs_are_those_of_sorting():
    points = np.column_stack([np.zeros(1000), np.random.default_rng(0).permutation(1000)])
    assert (points[tree_order(points, 8), 1] // 8 == np.arange(1000) // 8).all()


def test_a_grid_falls_into_squares():
    points = np.random.default_rng(0).permutation(np.argwhere(np.ones((8, 8)))).astype(float)
    assert (np.ptp(points[tree_order(points, 16)].reshape(4, 16, 2), axis=1) == 3).all()
