"""Results that alone spoil a model, such as a slipped decimal point or a code for "missing".

Such a result bends the fit towards itself and hides among its neighbours' errors. So the runs with
the largest errors are set aside together, and are judged by a model of the rest.
"""

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.surrogate.encoding import Encoding
from rayfill.surrogate.ensemble import Ensemble
from rayfill.surrogate.fitting import FOLDS, fit_outputs
from rayfill.surrogate.hyperparameters import KINDS
from rayfill.surrogate.runs import Runs
from rayfill.work import Engine

_MOST = 10  # runs that are set aside, and at most a quarter
_DEVIATIONS = 6.0  # both of the run's own prediction, and of the others' errors
_SPOILT = 5.0  # times the others' median error
_NOTICEABLE = 0.25  # of the results' standard deviation: a smaller error spoils nothing


def expected_of_outliers(
    ensemble: Ensemble, values: Floats, encoding: Encoding, seed: int, engine: Engine | None
) -> Floats:
    """By run: NaN, or for an outlier what the others predict. Failed runs have NaN `values`."""
    expected, known = np.full(len(values), np.nan), ~np.isnan(values)
    expected[known] = _expected(ensemble, values[known], encoding, seed, engine)
    return expected


def _expected(
    ensemble: Ensemble, values: Floats, encoding: Encoding, seed: int, engine: Engine | None
) -> Floats:
    runs, expected = ensemble.runs, np.full(len(values), np.nan)
    scaled = (values - runs.low) / runs.span
    errors = np.abs(scaled - ensemble.left_out.mean[runs.of_rows])
    # Several wild results spoil every left-out error, so those far from all others count too.
    missed = _largest(errors, runs)
    aside = missed | _largest(np.abs(scaled - np.median(scaled)) / 2, runs)
    if not aside.any():
        return expected
    points = runs.points[runs.of_rows]
    rest = Runs.of(points[~aside], values[~aside])
    # An output that is mostly one value has no model to spoil.
    if len(rest) <= FOLDS or np.mean(rest.means == np.median(rest.means)) > 0.5:
        return expected
    others = fit_outputs([rest], encoding, seed, engine, (KINDS[0], KINDS[-1]))[0].ensemble
    mean, variance, noise = others.moments(points[aside])
    with np.errstate(over="ignore"):
        squares = ((values[aside] - rest.low) / rest.span - mean) ** 2
    # It must also outweigh half of all the other runs' errors together.
    typical = max(_DEVIATIONS**2, len(rest) / 2) * rest.mean_square(others.left_out.mean)
    limits = np.maximum(
        _DEVIATIONS**2 * (variance + noise), max(typical, _NOTICEABLE**2 * rest.variance)
    )
    # A real peak is far from the others too, but it does not spoil their predictions.
    before = np.median(errors[~aside]) * runs.span
    after = np.median(np.abs(rest.means - others.left_out.mean)) * rest.span
    is_wild = (squares > limits) & (missed[aside] | (before > _SPOILT * after))
    expected[aside] = np.where(is_wild, rest.low + rest.span * mean, np.nan)
    return expected


def _largest(errors: Floats, runs: Runs) -> Bools:
    limit = max(_DEVIATIONS * np.median(errors), _NOTICEABLE * np.sqrt(runs.variance))
    most = min(_MOST, len(errors) // 4)
    return np.greater(errors, max(limit, np.sort(errors)[-most - 1]))
