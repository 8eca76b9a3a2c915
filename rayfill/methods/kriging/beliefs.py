"""The Gaussian processes that a design must serve, before any response is known and after."""

import math

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.sobol import Stream
from rayfill.methods.kriging.axes import Axes
from rayfill.methods.kriging.blocks import Belief
from rayfill.methods.kriging.model import Responses
from rayfill.methods.kriging.process import Prior

PRIORS = 16
# Of log length scales: how much functions differ in roughness, and factors in importance.
_ROUGHNESS, _IMPORTANCE = 0.7, 0.8
_LENGTH = 1.5  # the typical length scale of a function of one factor, in ranges
_DOUBT = 0.2  # in a fitted log length scale, at three runs per factor


def blind_beliefs(axes: Axes, count: int, seed: int) -> list[Belief]:
    """Functions from rough to smooth, each of which depends on some factors more than on others."""
    beliefs = []
    for roughness, *own in _normal(count, axes.count + 1, seed):
        rates = np.exp(_IMPORTANCE * np.array(own))
        length = _LENGTH * math.exp(_ROUGHNESS * roughness)
        scales = length * math.hypot(*rates) / rates
        beliefs.append(Belief(Prior(scales[axes.groups])))
    return beliefs


def learned_beliefs(responses: Responses, seed: int) -> list[Belief]:
    """The fits of every output in turn, each shaken by the doubt that is left."""
    axes, names, models = responses.axes, responses.names, responses.models
    # By name, so that the order in which outputs were first seen changes nothing.
    fitted = [(j, m) for j in sorted(range(len(names)), key=names.__getitem__) if (m := models[j])]
    beliefs = []
    for number, shake in enumerate(_normal(max(PRIORS, len(names)), axes.count, seed)):
        turn, which = divmod(number, len(fitted))
        output, model = fitted[which]
        fit = model.fits[turn % len(model.fits)]
        scales = fit.scales * np.exp(_DOUBT * math.sqrt(3 * axes.count / len(model.runs)) * shake)
        unknown = frozenset(np.flatnonzero(np.isnan(responses.values[:, output])).tolist())
        beliefs.append(Belief(Prior(scales[axes.groups], fit.noise), model.difficulty, unknown))
    return beliefs


def _normal(count: int, d: int, seed: int) -> Floats:
    """Normal numbers whose every column is spread evenly."""
    from scipy.special import ndtri

    return ndtri(Stream(seed, "refine").unit(0, count, d).clip(0.01, 0.99))
