import numpy as np

from rayfill.kernels.refine.descent_updates import adam_step, clipped_step, linear_combination


def test_combined_and_shifted_equal_numpy():
    x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    assert np.array_equal(linear_combination(0.7, x, -3.0, y), 0.7 * x - 3 * y)
    free, half = np.array([True, False, True]), np.array([1.0, 0.5, 2.0])
    inside = half - 0.1 * free
    assert np.array_equal(clipped_step(x, y, free, half, 0.1), (x + y * free).clip(-inside, inside))


def test_a_steady_pull_steers_each_point_along_it_at_about_unit_speed():
    pull = np.array([[3.0, 4.0], [-5.0, 0.0], [0.0, 0.0]])
    power, velocity = np.zeros(3), np.zeros((3, 2))
    for _ in range(300):
        adam_step(pull, 1e-3, power, velocity)
    np.testing.assert_allclose(velocity, pull / 5, rtol=5e-3)
