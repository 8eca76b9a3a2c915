"""The kinds of Gaussian process in a model, their hyperparameters, and the prior on those.

For d inputs, the hyperparameters are one vector of 3d + 3 numbers:

    log length scales | input warps | logits of the amplitudes | log b, log noise, output warp

The amplitudes and b belong to the ANOVA covariance of `kernels.surrogate.covariance`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.kernels.surrogate.covariance import GAUSSIAN, MATERN_52, Covariance
from rayfill.surrogate.prior import Prior

ADDITIVE, NOISE, OUTPUT_WARP = -3, -2, -1  # places in the vector
_WARP_SCALE, _WARP_TAIL = 0.5, 3.0  # of a Student prior: few factors are warped, but those much
_WARP_REACH = 12.0


class Kind(NamedTuple):
    """A kind of process, and where its search starts. Starts differ, to find different optima."""

    family: int
    radial: bool
    warps_inputs: bool = True
    output_warp: float = 0.0  # the deviation of its prior; 0 leaves the output as it is
    amplitude: float = -1.0  # the prior mean of its logit
    length: float = 0.0  # the prior mean of a log length scale; the search starts at twice that
    additive: float = 0.0  # the prior mean of log b
    noise: float = -7.0  # the log to start from
    starts_at_logs: bool = False  # whether wide ranges start as their logarithms


KINDS = (
    Kind(GAUSSIAN, radial=False, output_warp=2.0),
    Kind(MATERN_52, radial=False, output_warp=1.5, noise=-3.0, starts_at_logs=True),
    Kind(GAUSSIAN, radial=False, amplitude=-3.0, noise=-12.0),
    Kind(GAUSSIAN, radial=False, amplitude=-2.0, length=-0.7, additive=2.0),  # a sum of waves
    Kind(MATERN_52, radial=True, output_warp=1.5, starts_at_logs=True),
    Kind(MATERN_52, radial=True, warps_inputs=False, noise=-3.0),
)


def prior_of(family: int, radial: bool, categorical: Bools, vector: Floats) -> Prior:
    logs, warps, logits = vector[:ADDITIVE].reshape(3, -1)
    rates = math.sqrt(5) * np.exp(-logs)
    caps, amplitudes = np.where(categorical, rates**2, np.inf), 1 / (1 + np.exp(-logits))
    covariance = Covariance(family, radial, caps, amplitudes, math.exp(vector[ADDITIVE]), 1.0)
    return Prior(covariance, rates, warps, math.exp(vector[NOISE]))


@dataclass(frozen=True, eq=False)
class Hyperprior:
    kind: Kind
    categorical: Bools
    log_warps: Floats  # the warp that takes each input's logarithm, or 0

    @property
    def _log_scale(self) -> float:
        """Radial distances grow with the number of inputs."""
        return math.log(len(self.categorical)) / 2 if self.kind.radial else self.kind.length

    def _vector(self, scales: object, warps: object, logits: object, last: list[float]) -> Floats:
        ones = np.ones(len(self.categorical))
        return np.concatenate([*(ones * np.asarray(x) for x in (scales, warps, logits)), last])

    def start(self, points: Floats) -> Floats:
        """A range whose runs crowd at its low end, as log-spaced levels do, starts as its log."""
        kind, crowded = self.kind, np.median(points, axis=0) < 0.2
        warps = self.log_warps * (kind.warps_inputs & (kind.starts_at_logs | crowded))
        last = [kind.additive, kind.noise, 0.0]
        return self._vector(self._log_scale + kind.length, warps, kind.amplitude, last)

    @property
    def steps(self) -> Floats:
        """Changes that matter about equally."""
        return self._vector(1.0, 0.5, 2.0, [2.0, 3.0, 1.0])

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """What a kind does not use is fixed."""
        kind, free = self.kind, self.kind.warps_inputs & ~self.categorical
        anova, output = float(not kind.radial), 20.0 * bool(kind.output_warp)
        return (
            self._vector(-4.0, -_WARP_REACH * free, -25 * anova, [-10 * anova, -27.0, -output]),
            self._vector(
                7.0, (_WARP_REACH + self.log_warps) * free, 10 * anova, [12 * anova, 5.0, output]
            ),
        )

    def penalty(self, vector: Floats) -> tuple[float, Floats]:
        """Minus twice the log of the prior density, up to a constant, and its gradient."""
        logs, warps, logits = vector[:ADDITIVE].reshape(3, -1)
        last, deviations = (
            vector[ADDITIVE:] - [self.kind.additive, -14, 0],
            [3, 7, self.kind.output_warp or 1],
        )
        parts = (
            _shared_normal(logs - self._log_scale, 1.0, 1.0),
            _student_mixture(warps, self.log_warps),
            _shared_normal(logits - self.kind.amplitude, 2.0, 2.5),
            (float(np.sum((last / deviations) ** 2)), 2 * last / np.square(deviations)),
        )
        return sum(value for value, _ in parts), np.concatenate([slopes for _, slopes in parts])


def _shared_normal(offsets: Floats, shared: float, own: float) -> tuple[float, Floats]:
    """Each offset is the sum of a normal that all share and one of its own."""
    common = offsets.sum() * shared**2 / (own**2 + len(offsets) * shared**2)
    rest = offsets - common
    return float(rest @ rest / own**2 + (common / shared) ** 2), 2 * rest / own**2


def _student_mixture(warps: Floats, log_warps: Floats) -> tuple[float, Floats]:
    """One half is centred on no warp, and the other on the logarithm."""
    offsets = np.array([warps, warps - log_warps])
    spreads = _WARP_TAIL * _WARP_SCALE**2 + offsets**2
    densities = spreads ** (-(_WARP_TAIL + 1) / 2)
    total = densities.sum(axis=0)
    slopes = (densities * offsets / spreads).sum(axis=0) / total
    return float(-2 * np.log(total).sum()), 2 * (_WARP_TAIL + 1) * slopes
