"""Copies are found by sorting and projecting; comparing every pair must find the same."""

import numpy as np

from rayfill.geometry.matrices import Dense


def test_copies_are_those_of_every_pair():
    rng = np.random.default_rng(0)
    for trial in range(200):
        d = rng.integers(1, 6)
        points = rng.integers(1, [4, 1000][trial % 2], (30, d)) * 10.0 ** rng.integers(-200, 200, d)
        tolerance = Dense(points).tolerance() * (trial % 3 > 0)
        if trial % 4 == 1:
            points[-1] = points[0] + 0.9 * tolerance * rng.choice([-1, 1], d)
        alike = (np.abs(points[:, None] - points) <= tolerance).all(axis=2)
        found = Dense(points).first_equal_rows(points[:0], np.arange(d), tolerance)
        assert found.tolist() == alike.argmax(axis=1).tolist()
