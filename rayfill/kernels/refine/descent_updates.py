"""The vector updates of a descent step. In NumPy, call overhead would dominate them."""

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.kernels.compile import gil_kernel


@gil_kernel
def linear_combination(a: float, x: Floats, b: float, y: Floats) -> Floats:
    """a x + b y."""
    result = np.empty(x.shape)
    for row in range(len(x)):
        for axis in range(x.shape[1]):
            result[row, axis] = a * x[row, axis] + b * y[row, axis]
    return result


@gil_kernel
def clipped_step(points: Floats, steps: Floats, free: Bools, half: Floats, margin: float) -> Floats:
    """Moved along the `free` axes, but kept `margin` inside the box from -half to half."""
    result = np.empty(points.shape)
    for row in range(len(points)):
        for axis in range(points.shape[1]):
            moved = points[row, axis] + steps[row, axis] * free[axis]
            inside = half[axis] - margin * free[axis]
            result[row, axis] = min(max(moved, -inside), inside)
    return result


@gil_kernel
def adam_step(direction: Floats, weight: float, second_moment: Floats, velocity: Floats) -> None:
    """A step of Adam with one step size per point, so that each point keeps its `direction`."""
    total = 0.0
    for row in range(len(direction)):
        square = 0.0
        for axis in range(direction.shape[1]):
            square += (weight * direction[row, axis]) ** 2
        second_moment[row] = max(0.95 * second_moment[row] + 0.05 * square, square / 4)
        total += second_moment[row]
    for row in range(len(direction)):
        scale = weight / np.sqrt(second_moment[row] + 0.005 * total / len(direction) + 1e-300)
        for axis in range(direction.shape[1]):
            velocity[row, axis] = 0.7 * velocity[row, axis] + 0.3 * scale * direction[row, axis]
