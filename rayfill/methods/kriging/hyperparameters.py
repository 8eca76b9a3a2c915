"""Samples of a Gaussian process's hyperparameters, over which the criterion is averaged."""

import math

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.sobol import Stream
from rayfill.methods.kriging.blocks import HyperparameterSample
from rayfill.methods.kriging.process import Prior
from rayfill.surrogate.axes import Axes
from rayfill.surrogate.model import Responses

_PRIOR_SAMPLES, _POSTERIOR_SAMPLES = 32, 16
_ROUGHNESS = 0.7  # the prior's standard deviation of the log of the overall length scale
_PERTURBATION = 0.2  # the standard deviation of a fitted log length scale, at three runs a factor


def sample_count(responses: Responses | None) -> int:
    if responses is None or not responses.informative:
        return _PRIOR_SAMPLES
    return max(_POSTERIOR_SAMPLES, len(responses.names))


def prior_samples(axes: Axes, seed: int) -> list[HyperparameterSample]:
    """Functions from rough to smooth, each of which depends on some factors more than on others.

    The more factors there are, the smoother a function must be, and the fewer must matter much,
    for any design to learn it. The prior favours functions for which the design matters.
    """
    d, samples = max(axes.count, 1), []
    typical, unevenness = math.sqrt(d), min(0.6 * math.log(d), 1.3)
    for roughness, *own in _normal(_PRIOR_SAMPLES, axes.count + 1, seed):
        rates = np.exp(unevenness * np.array(own))
        scales = typical * math.exp(_ROUGHNESS * roughness) * math.hypot(*rates) / rates
        samples.append(HyperparameterSample(Prior(scales[axes.groups])))
    return samples


def posterior_samples(responses: Responses, seed: int) -> list[HyperparameterSample]:
    """The fits of every output in turn, with perturbed length scales to allow for their error."""
    axes, names, models = responses.axes, responses.names, responses.models
    # By name, so that the order in which outputs were first seen changes nothing.
    fitted = [(j, m) for j in sorted(range(len(names)), key=names.__getitem__) if (m := models[j])]
    samples = []
    for number, normals in enumerate(_normal(sample_count(responses), axes.count, seed)):
        turn, which = divmod(number, len(fitted))
        output, model = fitted[which]
        fit = model.fits[turn % len(model.fits)]
        scales = fit.scales * np.exp(
            _PERTURBATION * math.sqrt(3 * axes.count / len(model.runs)) * normals
        )
        without_result = frozenset(np.flatnonzero(np.isnan(responses.values[:, output])).tolist())
        samples.append(
            HyperparameterSample(
                Prior(scales[axes.groups], fit.noise), model.difficulty, without_result
            )
        )
    return samples


def _normal(count: int, d: int, seed: int) -> Floats:
    """Quasi-random standard normal numbers."""
    from scipy.special import ndtri

    return ndtri(Stream(seed, "refine").unit(0, count, d).clip(0.01, 0.99))
