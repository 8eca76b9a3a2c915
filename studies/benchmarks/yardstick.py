"""How well a design serves a fitted model, on published test functions from UQTestFuns.

The model is a plain one that shares no code with rayfill's.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from rayfill.arrays import Floats

Function = Callable[[Floats], Floats]

# Smooth functions of 2 to 20 factors, most of them models from engineering.
MAIN = [
    *("Franke1", "LimNonPoly", "Cheng2D", "DetteCurved", "DetteExp", "Ishigami", "OTLCircuit"),
    *("Friedman6D", "UndampedOscillator", "Piston", "Borehole", "Dette8D", "RobotArm", "Flood"),
    *("WingWeight", "Friedman10D", "Sulfur", "Welch20D", "OTLCircuit20D", "Piston20D"),
    "Alemazkoor20D",
]
# A wider kind, with peaks, kinks and fast waves that so few runs cannot resolve.
OTHERS = [
    *("Alemazkoor2D", "Franke2", "Franke4", "Franke6", "LimPoly", "McLainS3", "Webster2D"),
    *("Moon3D", "Portfolio3D", "RSCircularPipeCrack", "RSSpeedReducerShaft", "DampedOscillator"),
    *("LinkletterDecCoeffs", "LinkletterSine", "BratleyD:6", "GenzCornerPeak:6", "GenzGaussian:6"),
    *("GenzOscillatory:6", "GenzProductPeak:3", "GenzContinuous:6", "SobolG:8", "Rosenbrock:6"),
    *("SobolLevitan:20", "MorrisM:20", "Ackley:3"),
]


def on_cube(name: str, seed: int) -> tuple[Function, int]:
    """A function (`Name` or `Name:d`) on the unit cube, turned and mirrored at random."""
    import uqtestfuns

    name, _, dimension = name.partition(":")
    make = getattr(uqtestfuns, name)
    function = make(input_dimension=int(dimension)) if dimension else make()
    d, ends = function.input_dimension, []
    for marginal in function.prob_input.marginals:
        tail = 0.0 if marginal.distribution == "uniform" else 0.01
        ends.append(marginal.icdf(np.array([tail, 1 - tail])))
    low, high = np.array(ends).T
    rng = np.random.default_rng(seed)
    order, mirrored = rng.permutation(d), rng.random(d) < 0.5

    def f(x: Floats) -> Floats:
        unit = np.where(mirrored, 1 - x, x)[:, order]
        return function(np.clip(low + unit * (high - low), low, high))

    return f, d


def _matern(a: Floats, b: Floats, scales: Floats) -> tuple[Floats, Floats]:
    r = np.sqrt(5) * cdist(a / scales, b / scales)
    return (1 + r + r * r / 3) * np.exp(-r), r


def fit(x: Floats, y: Floats) -> Function:
    """Matérn 5/2 kriging with a length scale per factor, by maximum likelihood."""
    n, d = x.shape
    z = (y - y.mean()) / (y.std() or 1)
    squares = (x[:, None] - x[None]) ** 2

    def factor(logs: Floats) -> tuple[tuple[Floats, bool], Floats]:
        k, r = _matern(x, x, np.exp(logs))
        return cho_factor(k + 1e-8 * np.eye(n), lower=True), r

    def loss(logs: Floats) -> tuple[float, Floats]:
        chol, r = factor(logs)
        weights = cho_solve(chol, z)
        variance = z @ weights / n + 1e-300
        slope = cho_solve(chol, np.eye(n)) - np.outer(weights, weights) / variance
        slope *= 5 / 3 * (1 + r) * np.exp(-r)
        value = n * np.log(variance) + 2 * np.log(chol[0].diagonal()).sum()
        return value, np.tensordot(slope, squares) / np.exp(2 * logs)

    starts = [np.full(d, np.log(s * np.sqrt(d))) for s in (0.3, 1.5)]
    bounds = [(np.log(0.05), np.log(100))] * d
    fits = [minimize(loss, s, jac=True, bounds=bounds, options={"maxiter": 80}) for s in starts]
    logs = min(fits, key=lambda result: result.fun).x
    weights = cho_solve(factor(logs)[0], z)
    return lambda t: y.mean() + y.std() * _matern(t, x, np.exp(logs))[0] @ weights


def log_error(f: Function, designs: list[Floats], seed: int) -> float:
    """The log of the fitted model's root mean square error, averaged over the designs."""
    test = np.random.default_rng(seed + 1000).random((4000, designs[0].shape[1]))
    truth = f(test)
    return float(np.mean([np.log(np.mean((fit(x, f(x))(test) - truth) ** 2)) / 2 for x in designs]))
