"""The Gaussian processes that a design must serve, before any response is known and after."""

import math

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.sobol import Stream
from rayfill.methods.kriging.blocks import Belief
from rayfill.methods.kriging.process import Prior
from rayfill.surrogate.axes import Axes
from rayfill.surrogate.model import Responses

_BLIND, _LEARNED = 32, 16  # how many
_ROUGHNESS = 0.7  # how much functions differ in the log of their overall length scale
_DOUBT = 0.2  # in a fitted log length scale, at three runs per factor


def belief_count(responses: Responses | None) -> int:
    if responses is None or not responses.informative:
        return _BLIND
    return max(_LEARNED, len(responses.names))


def blind_beliefs(axes: Axes, seed: int) -> list[Belief]:
    """Functions from rough to smooth, each of which depends on some factors more than on others.

    The more factors there are, the smoother a function must be, and the fewer must matter much,
    for any design to learn it. The guesses go where the design can make a difference.
    """
    d, beliefs = max(axes.count, 1), []
    typical, unevenness = math.sqrt(d), min(0.6 * math.log(d), 1.3)
    for roughness, *own in _normal(_BLIND, axes.count + 1, seed):
        rates = np.exp(unevenness * np.array(own))
        scales = typical * math.exp(_ROUGHNESS * roughness) * math.hypot(*rates) / rates
        beliefs.append(Belief(Prior(scales[axes.groups])))
    return beliefs


def learned_beliefs(responses: Responses, seed: int) -> list[Belief]:
    """The fits of every output in turn, each shaken by the doubt that is left."""
    axes, names, models = responses.axes, responses.names, responses.models
    # By name, so that the order in which outputs were first seen changes nothing.
    fitted = [(j, m) for j in sorted(range(len(names)), key=names.__getitem__) if (m := models[j])]
    beliefs = []
    for number, shake in enumerate(_normal(belief_count(responses), axes.count, seed)):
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
