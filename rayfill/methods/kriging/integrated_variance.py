"""Greedy minimisation of the integrated posterior variance, over unknown length scales."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from operator import add
from typing import Any, Self

import numpy as np

from rayfill import checks
from rayfill.arrays import Floats, permutation
from rayfill.domains.base import Domain
from rayfill.domains.candidates import CandidateRequest, Candidates, candidates_of
from rayfill.domains.finite import Population, members
from rayfill.domains.point_sets import Sampled
from rayfill.domains.rejection import first_rows
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.point_set import Listed, PointSet
from rayfill.methods.base import (
    Host,
    Method,
    Picks,
    Problem,
    Step,
    Steps,
    distinct_rows,
    first_best,
)
from rayfill.methods.kriging.blocks import (
    FIXED_POINT,
    Blocks,
    block_count,
    block_rows,
)
from rayfill.methods.kriging.boundary_candidates import boundary_candidates
from rayfill.methods.kriging.hyperparameters import (
    Samples,
    posterior_samples,
    prior_samples,
    sample_count,
)
from rayfill.methods.kriging.threshold import checked_threshold, limits_of
from rayfill.work import Demand, log

MAX_POINTS = 2_000  # with the given ones
MAX_CANDIDATES = 2**16
MAX_QUADRATURE = 2**20
MAX_COORDINATES = 2_000
_CANDIDATES = 4096
# The power of a candidate's chance of success in its gain. With 1, the expected gain, runs keep
# failing: just beyond the edge the variance stays high, since no run there has a result. With
# 3 or more, they neglect the edge, and places that work beyond those that fail.
_CAUTION = 1.5
_NEAR_LIMIT_QUADRATURE = 2**14  # few of them will lie near the limit


@dataclass(frozen=True)
class Kriging(Method):
    """Add the candidate that most lowers a Gaussian process's variance, averaged over the domain.

    Choose it when you will fit a model to the runs. It is the default when `design` is given a
    `response`, from which it learns which factors matter and where the model errs.

    Parameters
    ----------
    length_scales
        Those of a Matérn 5/2 kernel, as shares of each factor's range: one number, one per factor,
        or a mapping from names. By default they are unknown, and picks average over a prior.
    threshold
        A limit on the output, or a mapping from some outputs' names to theirs. Once there are
        responses, the variance is averaged only where the limit may be passed or not.

    Examples
    --------
    >>> import rayfill as rf
    >>> design = rf.design(rf.Cube(3), 12, method=rf.Kriging())
    >>> bool(design.criterion[-1] < design.criterion[0])
    True
    """

    length_scales: float | Iterable[float] | Mapping[str, float] | None = None
    threshold: float | Mapping[str, float] | None = None

    name = "kriging"
    traces = ("gain", "criterion")
    learns = True

    def __post_init__(self) -> None:
        scales = self.length_scales
        if isinstance(scales, np.ndarray):
            scales = scales.tolist()
        if isinstance(scales, Mapping):
            scales = {str(name): _scale(value) for name, value in scales.items()}
        elif isinstance(scales, set | frozenset):
            raise InputTypeError("length_scales is a set, but it must be in the factors' order.")
        elif isinstance(scales, Iterable) and not isinstance(scales, str):
            scales = tuple(map(_scale, scales))
        elif scales is not None:
            scales = _scale(scales)
        vars(self).update(length_scales=scales, threshold=checked_threshold(self.threshold))
        if scales is not None and self.threshold is not None:
            raise InputError(
                "A threshold needs the model of the responses, which has length scales of its own; "
                "leave out length_scales."
            )

    def describe(self) -> dict[str, Any]:
        described = super().describe()
        if self.threshold is None:  # as in the stores of format 2
            del described["threshold"]
        return described

    def resolved(self, domain: Domain, size: int) -> Self:
        if size > MAX_POINTS:
            raise InputError(
                f"The design would have {size:,} points, but the kriging method takes at most "
                f"{MAX_POINTS:,}, distinct initial ones included; lower n or use the covering "
                "method."
            )
        if len(domain.box[0]) > MAX_COORDINATES:
            raise InputError(
                f"The domain has {len(domain.box[0]):,} coordinates, but the kriging method takes "
                f"at most {MAX_COORDINATES:,}; use the covering method."
            )
        if self.length_scales is None:
            return self
        return replace(self, length_scales=_by_factor(self.length_scales, domain))

    def candidate_set(self, domain: Domain, wanted: CandidateRequest) -> Candidates:
        picks = wanted.n + len(first_rows(wanted.given))
        count = wanted.count or (_CANDIDATES if picks <= _CANDIDATES // 4 else 2 * _CANDIDATES)
        _check_count("candidates", count if wanted.points is None else len(wanted.points))
        if isinstance(domain, Population) and wanted.count is None and count < (domain.size or 0):
            log.warning(
                f"The candidates were thinned to {count:,} of the {domain.size:,} distinct rows. "
                "Set candidates to use more."
            )
        few = isinstance(domain, Population) or (
            domain.size is not None and domain.size <= 16 * count
        )
        if few or wanted.points is not None:
            return candidates_of(domain, replace(wanted, count=count))
        if not wanted.informed:
            # Unless it knows which factors matter, a greedy step favours the middle too much.
            return Candidates(
                boundary_candidates(domain, count, wanted.seed, wanted.spread, (1,)), count=count
            )
        seed = _next_seed(wanted.seed, len(wanted.given))
        return Candidates(
            boundary_candidates(domain, count, seed, wanted.spread, (0, 1, 1, 2)), count=count
        )

    def quadrature_set(
        self, domain: Domain, wanted: CandidateRequest, count: int | None, candidates: int
    ) -> PointSet:
        # In few dimensions a long design comes close to the spacing of these points.
        if self.threshold is not None and wanted.informed:
            count = count or _NEAR_LIMIT_QUADRATURE
        count = count or (4096 if domain.intrinsic_dim <= 4 else 2048)
        _check_count("quadrature", count)
        seed = _next_seed(wanted.seed, len(wanted.given) if wanted.informed else 0)
        if domain.size is not None and domain.size <= count:
            return Listed(members(domain, count, Stream(seed)))
        return Sampled(
            domain, count, Stream(seed), np.empty((0, domain.d))
        )  # no corners: no volume

    def demand(self, problem: Problem) -> Demand:
        _check_count("quadrature", len(problem.quadrature))
        samples = sample_count(problem.responses) if self.length_scales is None else 1
        blocks = block_count(samples, len(problem.quadrature))
        size = len(block_rows(0, blocks, len(problem.quadrature))) + 32
        if self.threshold is not None and problem.responses is not None:
            limits_of(self.threshold, problem.responses.names)
        count, given, d = len(problem.candidates), len(first_rows(problem.given)), problem.metric.d
        sites, total = count + given + size, given + problem.n
        learnt = problem.responses is not None and problem.responses.informative
        covariance = 1.5 * d if learnt else 1.5 + 0.1 * d  # nanoseconds, as are the others
        pairs = blocks * count * size * (problem.n + 8) * 1e-9
        return Demand(
            rows=blocks,
            row_bytes=8 * (sites * (total + 2 * d + 8) + total**2),
            fixed_bytes=40 * sites * (d + 1) + 8 * given**2 + 24 * size * total + 2048 * size,
            block_row_bytes=8 * (count + 32) * size,
            seconds=pairs * (0.5 + covariance + 0.0005 * total) + blocks * sites * total**2 * 1e-10,
            block_saving=pairs * covariance * 0.9,
            rounds=2 * problem.n,
        )

    def steps(self, problem: Problem, done: list[Step], host: Host) -> Steps:
        points = problem.candidates.block(0, len(problem.candidates))
        samples, coordinates, given = self._samples(problem)
        quadrature = _shuffled(problem.quadrature)
        discounts, success = _failure_weights(problem, points, quadrature)
        sets = quadrature, coordinates(points), given
        blocks = Blocks(samples, coordinates, *sets, problem.n, success)
        free = np.zeros(len(points), dtype=bool)
        made = problem.given if problem.responses is None else problem.responses.repeatable
        free[distinct_rows(problem.metric(points), problem.metric(made))] = True
        picks = [step.candidate for step in done]
        free[picks] = False
        shards = host.start(blocks)
        shards.place(Picks.of(done, problem.given[:0]).rows())  # the recipe has the given points

        def remaining() -> Floats:
            """By sample, the sum of its weighted variances, and of its weights."""
            sums = shards.ask("remaining", merge=add)
            return sums.reshape(2, -1, len(samples)).sum(axis=1).clip(1e-300)

        totals, weights = remaining()
        while (allowed := free & problem.allowed(picks)).any():
            shares = shards.ask("shares", totals, merge=add) / FIXED_POINT
            picks.append(pick := first_best(np.where(allowed, shares * discounts, -1.0)))
            free[pick] = False
            shards.place(Picks.of([Step(pick, points[pick])]).rows())
            totals, weights = remaining()
            deviation = math.exp(np.log(totals / weights).mean() / 2)
            yield Step(pick, points[pick], (float(shares[pick]), deviation))

    def _samples(self, problem: Problem) -> Samples:
        responses = problem.responses
        if self.length_scales is None and responses is not None and responses.informative:
            limits = limits_of(self.threshold, responses.names)
            return posterior_samples(
                responses, _next_seed(problem.seed, len(problem.given)), limits
            )
        scales = None if self.length_scales is None else np.array(self.length_scales)
        return prior_samples(problem.domain, problem.given, problem.seed, scales)


def _failure_weights(
    problem: Problem, candidates: Floats, quadrature: PointSet
) -> tuple[Floats | float, Floats | None]:
    """What each candidate's gain is multiplied by, and each quadrature point's weight."""
    responses = problem.responses
    if responses is None or (chances := responses.success(candidates)) is None:
        return 1.0, None
    return chances**_CAUTION, responses.success(quadrature.block(0, len(quadrature)))


def _scale(value: object) -> float:
    return checks.number("length_scales", value, above=1e-4, most=1e6)


def _by_factor(scales: Any, domain: Domain) -> tuple[float, ...]:
    names = [factor.name for factor in domain.factors]
    if isinstance(scales, Mapping):
        if unknown := [name for name in scales if name not in names]:
            hint = checks.suggestion(unknown[0], names[:50])
            raise InputError(f"length_scales names {unknown[0]!r}, which is no factor; {hint}")
        if missing := [name for name in names if name not in scales]:
            raise InputError(f"length_scales lacks {missing[0]!r}; give one for every factor.")
        scales = tuple(scales[name] for name in names)
    if isinstance(scales, float):
        scales = (scales,) * domain.d
    if len(scales) != domain.d:
        raise InputError(
            f"length_scales has {len(scales)} values, but the domain has {domain.d} factors; "
            "give one number, or one for each."
        )
    if domain.geometry.axis_factors is None and len(set(scales)) > 1:
        raise InputError("This domain's distance mixes its factors, so give one length scale.")
    return tuple(scales)


def _check_count(name: str, count: int) -> None:
    most = MAX_CANDIDATES if name == "candidates" else MAX_QUADRATURE
    if count > most:
        raise InputError(f"{name} has {count:,} points, but the kriging method takes {most:,}.")


def _next_seed(seed: int, runs: int) -> int:
    """Each batch that follows some runs gets fresh points, not those that the last passed over."""
    return int(Stream(seed).seeds(5, runs).generate_state(1)[0]) + 1


def _shuffled(quadrature: PointSet) -> PointSet:
    """The points in an order in which any range of rows is a fair sample."""
    if isinstance(quadrature, Sampled):
        return quadrature
    order = permutation(len(quadrature))
    return Listed(quadrature.block(0, len(quadrature))[order])
