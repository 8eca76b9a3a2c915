"""Samples of a Gaussian process's hyperparameters, over which the criterion is averaged."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Coordinates, Domain
from rayfill.domains.rejection import first_rows
from rayfill.domains.sobol import Stream
from rayfill.methods.kriging.blocks import HyperparameterSample
from rayfill.methods.kriging.threshold import near_limit
from rayfill.surrogate.difficulty import difficulty
from rayfill.surrogate.prior import NUGGET, Prior
from rayfill.surrogate.responses import Responses

_PRIOR_SAMPLES, _POSTERIOR_SAMPLES = 32, 16
_MANY_RUNS = 512  # beyond which hyperparameters are sure enough for half as many samples
_ROUGHNESS = 0.7  # the prior's standard deviation of the log of the overall length scale
_PERTURBATION = 0.2  # the standard deviation of a fitted log length scale, at three runs a factor
_LEAST_NOISE = 1e-12  # of a process's variance; with less, rounding would decide the gains


class Samples(NamedTuple):
    samples: list[HyperparameterSample]
    coordinates: Callable[[Floats], Floats]  # of points, as the samples take them
    given: Floats  # the distinct given points, in those


def sample_count(responses: Responses | None) -> int:
    if responses is None or not responses.informative:
        return _PRIOR_SAMPLES
    many = len(first_rows(responses.encoded)) > _MANY_RUNS
    return max(_POSTERIOR_SAMPLES // (2 if many else 1), len(responses.names))


def prior_samples(
    domain: Domain, given: Floats, seed: int, length_scales: Floats | None = None
) -> Samples:
    """Matérn processes in the domain's metric coordinates; one if `length_scales` are known."""
    metric = Coordinates(domain)
    metric = metric.rescaled(metric.unit, (metric.box[0] + metric.box[1]) / 2)
    owners, widths = _factor_ranges(metric)
    varying = np.unique(owners[widths < np.inf])
    if length_scales is None:
        scales = np.ones((_PRIOR_SAMPLES, domain.d))
        scales[:, varying] = _likely_scales(len(varying), seed)
    else:
        scales = length_scales[None]
    points = metric(given)
    points, counts = _pooled(points, np.ones(len(points)))
    samples = [
        HyperparameterSample(Prior.matern(s[owners] * widths), NUGGET / counts) for s in scales
    ]
    return Samples(samples, metric, points)


def _factor_ranges(metric: Coordinates) -> tuple[Ints, Floats]:
    """For each coordinate, its factor and that factor's range; infinite if it is constant.

    If the coordinates mix the factors, they all count as the first.
    """
    lower, upper = metric.scaled_box
    known, varying = metric.domain.geometry.axis_factors, upper > lower
    owners = np.zeros(len(lower), np.int64) if known is None else known
    widths = np.zeros(metric.domain.d)
    np.maximum.at(widths, owners, upper - lower)
    if known is not None:  # two labels differ on two axes
        widths[np.bincount(owners[varying], minlength=len(widths)) > 1] *= math.sqrt(2)
    return owners, np.where(varying, widths[owners], np.inf)


def _likely_scales(d: int, seed: int) -> Floats:
    """Functions from rough to smooth, each of which depends on some factors more than on others.

    The more factors there are, the smoother a function must be, and the fewer must matter much,
    for any design to learn it. The prior favours functions for which the design matters.
    """
    typical, unevenness, scales = math.sqrt(d), min(0.6 * math.log(d or 1), 1.3), []
    for roughness, *own in _normal(_PRIOR_SAMPLES, d + 1, seed):
        rates = np.exp(unevenness * np.array(own))
        scales.append(typical * math.exp(_ROUGHNESS * roughness) * math.hypot(*rates) / rates)
    return np.array(scales)


def posterior_samples(responses: Responses, seed: int, limits: Mapping[str, float]) -> Samples:
    """The members of every output's model in turn, each as often as its weight says.

    They have the hyperparameters of the folds, with length scales perturbed for their error.
    If some outputs have `limits`, only those count.
    """
    names, count, d = responses.names, sample_count(responses), len(responses.encoding.inputs)
    # By name, so that the order in which outputs were first seen changes nothing.
    fitted = [
        (j, f) for j in sorted(range(len(names)), key=names.__getitem__) if (f := responses.fits[j])
    ]
    fitted = [(j, fit) for j, fit in fitted if names[j] in limits] or fitted
    samples, points, told = [], responses.encoded, ~responses.failed  # a failure tells no value
    for number, normals in enumerate(_normal(count, d, seed)):
        turn, which = divmod(number, len(fitted))
        (output, fit), turns = fitted[which], len(range(which, count, len(fitted)))
        ensemble = fit.ensemble
        chosen = int(np.cumsum(ensemble.weights)[:-1].searchsorted((turn + 0.5) / turns))
        member, vectors = ensemble.members[chosen], fit.members[chosen].of_folds
        vectors = [member.hyperparameters, *vectors]
        prior = replace(member, hyperparameters=vectors[turn % len(vectors)]).prior
        prior = prior.rescaled(
            np.exp(_PERTURBATION * math.sqrt(3 * d / len(ensemble.runs)) * normals)
        )
        prior = replace(prior, noise=max(prior.noise, _LEAST_NOISE * prior.variance))
        known = responses.known(output)[told].astype(np.float64)
        points, counts = _pooled(responses.encoded[told], known)
        # A pending run counts as exact, so that nothing is gained by trying it again.
        noise = np.where(counts > 0, prior.noise / counts.clip(1), min(prior.noise, NUGGET))
        weight = partial(difficulty, ensemble, member)
        if names[output] in limits:
            weight = partial(near_limit, ensemble, limits[names[output]])
        samples.append(HyperparameterSample(prior, noise, weight))
    return Samples(samples, responses.encoding, points)


def _pooled(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The distinct points, in an order of their own, and the total weight of each."""
    distinct, inverse = np.unique(points + 0.0, axis=0, return_inverse=True)
    return distinct, np.bincount(inverse, weights, len(distinct)).astype(np.float64)


def _normal(count: int, d: int, seed: int) -> Floats:
    """Quasi-random standard normal numbers."""
    from scipy.special import ndtri

    return ndtri(Stream(seed, "refine").unit(0, count, d).clip(0.01, 0.99))
