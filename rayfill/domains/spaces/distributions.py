"""Factors that follow a SciPy distribution. Their metric coordinate is the probability."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from rayfill import checks
from rayfill.arrays import Bools, Floats
from rayfill.domains.base import SLACK
from rayfill.domains.spaces.levels import MAX_LEVELS, Ordered
from rayfill.domains.spaces.numerical_cdf import TabulatedCdf, doubling_knots, invert
from rayfill.domains.spaces.scales import Scale
from rayfill.errors import BAD_INPUT, InputError
from rayfill.silence import ignored_warnings

_END = 1e-12  # an unbounded tail is truncated at this probability
_DRAWN_END = 2.0**-15  # no point is sampled beyond this probability, unless a constraint asks
_MAX_SUMMED = 2**20  # terms in the CDF of a discrete distribution that has no formula for it
# Families with a CDF of their own that takes 0.1 ms or more for each value.
_SLOW_CDF = (
    "genhyperbolic", "geninvgauss", "irwinhall", "ksone", "kstwo", "levy_stable",
    "studentized_range",
)  # fmt: skip
_BAD_PARAMETERS = "the distribution's parameters must be single, valid numbers."
_TOO_MANY_VALUES = (
    f"the distribution has over {MAX_LEVELS:,} likely values; use a continuous one, or one with a "
    "shorter tail."
)
_COMMON_NAMES = {
    "normal": "norm",
    "gaussian": "norm",
    "lognormal": "lognorm",
    "exponential": "expon",
    "triangular": "triang",
    "weibull": "weibull_min",
    "binomial": "binom",
}
_NORMAL_NAMES = {"mean": "loc", "mu": "loc", "sd": "scale", "std": "scale", "sigma": "scale"}
CUSTOM = "custom"  # in a description, for a distribution that has no name in SciPy


def is_distribution(given: object) -> bool:
    return hasattr(given, "cdf") and (hasattr(given, "ppf") or hasattr(given, "icdf"))


@contextmanager
def _quietly() -> Iterator[None]:
    """SciPy warns of overflow and lost precision far out in the tails."""
    with np.errstate(all="ignore"), ignored_warnings():
        yield


class _Distribution:
    """A distribution of either of SciPy's two interfaces, with a fast CDF and quantile function."""

    def __init__(self, given: Any) -> None:
        from scipy import stats

        kinds = stats.rv_continuous, stats.rv_discrete
        if isinstance(given, kinds) and given.numargs:
            raise InputError(
                f"{given.name} needs its parameters, as in {given.name}({given.shapes})."
            )
        if type(given).__name__ in ("Normal", "StandardNormal"):
            given = stats.norm(given.mean(), given.standard_deviation())
        self.frozen: Any = given() if isinstance(given, kinds) else given
        self.family = getattr(self.frozen, "dist", None)
        self.discrete = isinstance(self.family, stats.rv_discrete) or any(
            kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__
        )
        self._table: TabulatedCdf | None = None  # replaces SciPy's CDF
        self._knots: tuple[Floats, Floats] | None = None  # values and their CDF, to bracket roots
        with _quietly():
            support = np.array(self.frozen.support(), dtype=np.float64)
        if support.size != 2 or np.isnan(support).any():
            raise InputError(_BAD_PARAMETERS)
        self.support = support.reshape(2)
        if self.discrete:
            self._check_tail()
        quartiles = self._scipy_quantile(np.array([[0.25], [0.75]]))
        if quartiles.size != 2 or not np.isfinite(quartiles).all():
            raise InputError(_BAD_PARAMETERS)
        self.spread = float(np.ptp(quartiles))
        if not self.discrete:
            if not self.spread > 0:
                raise InputError("the distribution is too narrow to tell its values apart.")
            self._prepare_inversion(float(quartiles.mean()))
        cut = self.quantile(np.array([_END, 1 - _END]))
        self.ends = np.where(np.isfinite(self.support), self.support, cut).clip(-1e300, 1e300)
        if np.isnan(self.ends).any():
            raise InputError("SciPy cannot compute the tails of this distribution.")

    def is_generic(self, method: str) -> bool:
        """Whether the family leaves `method` to SciPy's slow, general code."""
        from scipy import stats

        base = stats.rv_discrete if self.discrete else stats.rv_continuous
        return isinstance(self.family, base) and all(
            getattr(type(self.family), name, None) is getattr(base, name, None)
            for name in (method, f"_{method}")  # subclasses are meant to override the second
        )

    def _check_tail(self) -> None:
        """Refuse a long discrete tail before SciPy searches it, which takes unbounded memory."""
        low, high = self.support
        if not self.is_generic("ppf") or not np.isfinite(low):
            return
        is_summed = self.is_generic("cdf")
        if is_summed and _MAX_SUMMED < high - low < np.inf:
            raise InputError(_TOO_MANY_VALUES)
        lengths = (2**10, 2**15, _MAX_SUMMED) if is_summed else (2**10, 2**20, 2**50)
        if not any(self.probability(low + length) >= 1 - _END for length in lengths):
            raise InputError(_TOO_MANY_VALUES)

    def _prepare_inversion(self, centre: float) -> None:
        """Replace what SciPy computes one value at a time, by quadrature or by root finding."""
        from scipy import stats

        is_slow = any(type(self.family) is type(getattr(stats, name, 0)) for name in _SLOW_CDF)
        with _quietly():
            if is_slow or self.is_generic("cdf"):
                self._table = TabulatedCdf(self.frozen.pdf, centre, self.spread, self.support)
                knots = self._table.knots
            elif self.is_generic("ppf"):
                knots = doubling_knots(centre, self.spread, self.support, self._is_beyond_ends)
            else:
                return
        self._knots = knots, self.probability(knots)

    def _is_beyond_ends(self, value: float) -> bool:
        return not _END <= self.probability(value) <= 1 - _END

    def _scipy_quantile(self, probabilities: Floats) -> Floats:
        inverse = self.frozen.ppf if hasattr(self.frozen, "ppf") else self.frozen.icdf
        with _quietly():
            return np.asarray(inverse(probabilities), dtype=np.float64)

    def quantile(self, probabilities: Floats) -> Floats:
        if self._knots is None:
            return self._scipy_quantile(probabilities)
        low, high = self.support
        values = invert(self.probability, *self._knots, probabilities)
        return np.where(probabilities <= 0, low, np.where(probabilities >= 1, high, values))

    def probability(self, values: Any) -> Any:
        with _quietly():
            return self.frozen.cdf(values) if self._table is None else self._table(values)

    def clip_tails(self, probabilities: Floats) -> Floats:
        """Sobol' points start at 0, which would be an extreme run in an unbounded tail."""
        ends = np.where(np.isfinite(self.support), [0, 1], [_DRAWN_END, 1 - _DRAWN_END])
        return probabilities.clip(*ends)

    def describe(self) -> dict[str, Any]:
        from scipy import stats

        name = getattr(self.family, "name", None) or CUSTOM
        if type(getattr(stats, name, None)) is not type(self.family) or name == CUSTOM:
            quantiles = self._scipy_quantile(np.arange(1, 40) / 40)
            shown = {"quantiles": [float(f"{value:.9g}") for value in quantiles]}
            return {"type": "distribution", "distribution": CUSTOM} | shown
        given = dict(zip(_parameters(self.family), self.frozen.args, strict=False))
        given |= self.frozen.kwds
        values = {key: np.asarray(value, dtype=float).item() for key, value in given.items()}
        return {"type": "distribution", "distribution": name} | values


def _parameters(family: Any) -> list[str]:
    shapes = [name.strip() for name in (family.shapes or "").split(",") if name]
    return [*shapes, "loc", "scale"] if hasattr(family, "pdf") else [*shapes, "loc"]


class ContinuousDistribution(Scale):
    """A continuous distribution."""

    linear = False

    def __init__(self, distribution: _Distribution) -> None:
        self._distribution, (self.low, self.high) = distribution, distribution.ends.tolist()
        self._first, last = distribution.probability(distribution.ends).tolist()
        self._span = last - self._first

    @property
    def span(self) -> float:
        return float(self._span)

    def transform(self, values: Any) -> Any:
        return self._distribution.probability(values)

    def inverse_transform(self, transformed: Floats) -> Floats:
        return self.snap(self._distribution.quantile(np.clip(transformed, 0, 1)))

    def sampled_values(self, transformed: Floats) -> Floats:
        at_end = np.minimum(transformed, 1 - transformed) <= 2 * _END
        return self.inverse_transform(
            np.where(at_end, self._distribution.clip_tails(transformed), transformed)
        )

    def extent(self, values: Floats) -> Any:
        return self._distribution.spread

    def contains(self, values: Floats) -> Bools:
        slack = SLACK * self._distribution.spread + 1e-15 * np.abs(values)
        return np.abs(values - values.clip(*self._distribution.support)) <= slack

    def from_unit(self, unit: Floats) -> Floats:
        return self.inverse_transform(self._distribution.clip_tails(unit))

    def embed(self, name: str, values: Floats) -> Floats:
        return ((self.transform(values) - self._first) / self._span).clip(0, 1)[:, None]

    def describe(self) -> dict[str, Any]:
        return self._distribution.describe()


class DiscreteDistribution(Ordered):
    """A discrete distribution: each value lies at the middle of its share of the probability."""

    def __init__(self, distribution: _Distribution) -> None:
        self._distribution = distribution
        values = getattr(distribution.family, "xk", None)
        if values is not None:
            values = values + (distribution.support[0] - values[0])
        else:
            low, high = distribution.quantile(np.array([_END, 1 - _END]))
            if not high - low < MAX_LEVELS:
                raise InputError(_TOO_MANY_VALUES)
            values = np.arange(low, high + 1)
        if distribution.is_generic("cdf"):  # SciPy would sum from the start for every value
            steps = np.append(
                distribution.probability(values[0]), distribution.frozen.pmf(values[1:])
            )
            self._reached = steps.cumsum()
        else:
            self._reached = distribution.probability(values)
        self._middles = self._reached - np.diff(self._reached, prepend=0) / 2
        super().__init__([int(x) if x.is_integer() else x for x in map(float, values)])

    @property
    def size(self) -> int | None:
        # Listing the values, as is done for a small finite space, would weigh them equally.
        return 1 if self.constant else None

    def _placed(self, values: Floats) -> Floats:
        middles = np.interp(values, self._values[: self.slots], self._middles)
        return (middles - self._middles[0]) / (np.ptp(self._middles) or 1.0)

    def from_unit(self, unit: Floats) -> Floats:
        unit = unit.clip(_DRAWN_END, 1 - _DRAWN_END)
        return np.searchsorted(self._reached[:-1], unit, side="right").astype(np.float64)

    def describe(self) -> dict[str, Any]:
        return self._distribution.describe()


def distribution_scale(given: object) -> Scale:
    try:
        distribution = _Distribution(given)
        kind = DiscreteDistribution if distribution.discrete else ContinuousDistribution
        return kind(distribution)
    except BAD_INPUT:
        raise
    except (ValueError, RuntimeError, ArithmeticError) as error:
        raise InputError(
            f"SciPy cannot compute this distribution ({error}). Check its parameters, or "
            "approximate it with scipy.stats.rv_histogram."
        ) from None


def named_distribution(name: object, parameters: Mapping[str, Any]) -> Scale:
    """One of `scipy.stats`, by its name and those of its parameters."""
    from scipy import stats

    word = str(name).strip().casefold()
    if word == CUSTOM:
        raise InputError("a distribution of your own cannot be rebuilt; pass the space itself.")
    kinds = stats.rv_continuous, stats.rv_discrete
    families = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    word = _COMMON_NAMES.get(word, word)
    if word not in families:
        hint = checks.suggestion(word, [*_COMMON_NAMES, *families])
        hint = hint if hint.endswith("?") else 'use a name from scipy.stats, such as "norm".'
        raise InputError(f"there is no distribution {name!r}; {hint}")
    known, others = _parameters(families[word]), _NORMAL_NAMES if word == "norm" else {}
    values = {others.get(key, key): checks.number(key, x) for key, x in parameters.items()}
    needed = set(known) - {"loc", "scale"}
    if len(values) < len(parameters) or not needed <= values.keys() <= set(known):
        raise InputError(
            f"{word} takes SciPy's parameters {', '.join(known)}, but it has "
            f"{', '.join(parameters) or 'none'}."
        )
    return distribution_scale(families[word](**values))
