"""The small updates of a descent. In NumPy they would take longer than its sums."""

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.kernels.compile import brief


@brief
def combined(a: float, x: Floats, b: float, y: Floats) -> Floats:
    """a x + b y."""
    result = np.empty(x.shape)
    for row in range(len(x)):
        for axis in range(x.shape[1]):
            result[row, axis] = a * x[row, axis] + b * y[row, axis]
    return result


@brief
def shifted(points: Floats, steps: Floats, free: Bools, half: Floats, margin: float) -> Floats:
    """Moved along the `free` axes, but kept `margin` inside the box from -half to half."""
    result = np.empty(points.shape)
    for row in range(len(points)):
        for axis in range(points.shape[1]):
            moved = points[row, axis] + steps[row, axis] * free[axis]
            inside = half[axis] - margin * free[axis]
            result[row, axis] = min(max(moved, -inside), inside)
    return result


@brief
def steer(pull: Floats, weight: float, power: Floats, velocity: Floats) -> None:
    """A step of Adam, with one step size per point, so that a move keeps the pull's direction."""
    total = 0.0
    for row in range(len(pull)):
        strength = 0.0
        for axis in range(pull.shape[1]):
            strength += (weight * pull[row, axis]) ** 2
        power[row] = max(0.95 * power[row] + 0.05 * strength, strength / 4)
        total += power[row]
    for row in range(len(pull)):
        scale = weight / np.sqrt(power[row] + 0.005 * total / len(pull) + 1e-300)
        for axis in range(pull.shape[1]):
            velocity[row, axis] = 0.7 * velocity[row, axis] + 0.3 * scale * pull[row, axis]
