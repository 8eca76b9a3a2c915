"""The paper's point sets. A count in a study would add the corners to them."""

import itertools

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.sobol import Stream


def sobol(count: int, d: int) -> Floats:
    return Stream(0).unit(0, count, d)


def vertices(d: int) -> Floats:
    return np.array(list(itertools.product([0.0, 1.0], repeat=d)))


def in_annulus(count: int, inner: float, outer: float, scramble: bool = False) -> Floats:
    """The first Sobol' points of [-1, 1]² that fall between two radii."""
    points = 2 * Stream(0, "test" if scramble else "design").unit(0, 4 * count, 2) - 1
    radii = np.linalg.norm(points, axis=1)
    return points[(radii >= inner) & (radii <= outer)][:count]
