import numpy as np
import pytest

from rayfill.surrogate.warping import unwarp, warp

U = np.linspace(0, 1, 11)


def test_one_warp_is_the_logarithm():
    np.testing.assert_allclose(warp(U, np.log(500))[0], np.log(1 + 499 * U) / np.log(500))


@pytest.mark.parametrize("t", [-15, -1, 0, 0.3, 20])
def test_a_warp_is_undone_and_mirrored(t):
    np.testing.assert_allclose(unwarp(warp(U, t)[0], t)[0], U, atol=1e-9)
    np.testing.assert_allclose(warp(1 - U, -t)[0], 1 - warp(U, t)[0], atol=1e-5)
    assert (np.diff(warp(np.linspace(-2, 3, 51), t)[0]) > 0).all()
