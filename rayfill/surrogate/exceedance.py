"""The share of the domain in which an output is above a limit."""

import math

import numpy as np

from rayfill.arrays import Floats
from rayfill.surrogate.domain_sample import DomainSample
from rayfill.surrogate.encoding import Encoding
from rayfill.surrogate.output import Output
from rayfill.surrogate.paths import DRAWS, Paths, interval, normal_quantile, sampling_error
from rayfill.work import log

_IN_DOUBT = 5.0  # standard deviations from the limit
_PATH_POINTS = 2**13


def exceedance(
    output: Output,
    encoding: Encoding,
    sample: DomainSample,
    paths: Paths,
    limit: float,
    level: float,
    seed: int,
) -> tuple[float, float, float]:
    """The share and its interval, for an output that is a number. Noise does not count."""
    if not output.ensembles:
        return (share := float(output.basis.offset[0] > limit)), share, share
    (ensemble,), points = output.ensembles, encoding(sample.first)
    mean, variance, noise = ensemble.moments(points)
    with np.errstate(over="ignore"):
        gaps = mean - (limit - ensemble.runs.low) / ensemble.runs.span
    above = gaps > 0
    doubtful = np.flatnonzero(np.abs(gaps) < _IN_DOUBT * np.sqrt(variance + noise))
    rows = doubtful[:_PATH_POINTS]
    departures = paths(points[rows])[..., 0]
    # Paths lack the finest detail. And what was fitted as noise may be detail too, unless
    # replicates show that it is not; half of the draws allow for that.
    detail = (variance[rows] - np.mean(departures**2, axis=0)).clip(0)
    may_be_detail = ensemble.unexplained / (ensemble.unexplained + ensemble.runs.pure_error or 1)
    detail = detail + np.outer(np.arange(DRAWS) % 2, may_be_detail * noise[rows])
    departures += np.sqrt(detail) * np.random.default_rng(seed).standard_normal(detail.shape)
    changes = (gaps[rows] + departures > 0).sum(axis=1) - above[rows].sum()
    draws = above.mean() + changes * len(doubtful) / max(len(rows), 1) / len(points)
    share = (above.mean() + np.median(draws[::2])) / 2
    error: Floats | float = 0.0
    if not sample.whole:  # with no point above, the share may still be a few points' worth
        error = sampling_error([part.mean() for part in np.array_split(above, 4)], level)
        error -= math.log(1 - level) / len(points)
    if (floor := _plateau_near(output, limit)) is not None:
        log.warning(
            f"Many results of {output.results.name} are exactly {floor:g}, which a smooth model "
            "cannot follow. So the share is corrected by the runs themselves, as if they were "
            "spread evenly."
        )
        known = output.results.known
        misjudged = (output.results.values[known] > limit) * 1.0 - (
            output.left_out()[0][known] > limit
        )
        share, draws = share + misjudged.mean(), draws + misjudged.mean()
        error += normal_quantile(level) * misjudged.std() / math.sqrt(len(misjudged))
    lower, upper = interval(share, draws, level, error)
    return float(np.clip(share, 0, 1)), float(np.clip(lower, 0, 1)), float(np.clip(upper, 0, 1))


def _plateau_near(output: Output, limit: float) -> float | None:
    """A least or greatest result that many runs share, if the model's ripples reach the limit."""
    (ensemble,) = output.ensembles
    runs = ensemble.runs
    for end in 0, 1:
        tied, value = runs.means == end, runs.low + end * runs.span
        if tied.sum() >= max(3, len(runs) / 10):
            ripples = np.abs(ensemble.left_out.mean[tied] - end).max() * runs.span
            if abs(limit - value) <= ripples:
                return value
    return None
