"""The models that a user would fit instead of rayfill's, each from runs to a function."""

import warnings

import numpy as np

from rayfill.arrays import Floats
from studies.benchmarks.yardstick import Function


def scikit_process(x: Floats, y: Floats, noisy: bool = False) -> Function:
    """Matérn 5/2 with a length scale per factor, and a fitted noise if the runs are `noisy`."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    kernel = ConstantKernel() * Matern(np.ones(x.shape[1]), (1e-2, 1e3), nu=2.5)
    kernel = kernel + WhiteKernel(1e-2, (1e-8, 10)) if noisy else kernel
    model = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True)
    with warnings.catch_warnings(action="ignore"):
        return model.fit(x, y).predict


def scikit_forest(x: Floats, y: Floats) -> Function:
    from sklearn.ensemble import RandomForestRegressor

    return RandomForestRegressor(random_state=0).fit(x, y).predict


def smt_kriging(x: Floats, y: Floats) -> Function:
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(x, y)
    with warnings.catch_warnings(action="ignore"):
        model.train()
    return lambda points: model.predict_values(points)[:, 0]


def openturns_chaos(x: Floats, y: Floats) -> Function:
    """Sparse polynomial chaos by least-angle regression, from the first 4n terms."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    d = x.shape[1]
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * d)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    law = ot.JointDistribution([ot.Uniform(0, 1)] * d)
    strategies = ot.FixedStrategy(basis, 4 * len(x)), ot.LeastSquaresStrategy(selection)
    chaos = ot.FunctionalChaosAlgorithm(x, y[:, None], law, *strategies)
    chaos.run()
    model = chaos.getResult().getMetaModel()
    return lambda points: np.array(model(points))[:, 0]


def salib_indices(f: Function, d: int, runs: int, seed: int) -> Floats:
    """First-order and total indices from at least `runs` calls of `f` itself."""
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {"num_vars": d, "names": list(map(str, range(d))), "bounds": [[0, 1]] * d}
    with warnings.catch_warnings(action="ignore"):
        x = sample(problem, -(-runs // (d + 2)), calc_second_order=False, seed=seed)
        found = analyze(problem, f(x), calc_second_order=False, num_resamples=2, seed=seed)
    return np.array([found["S1"], found["ST"]])
