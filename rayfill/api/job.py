"""From `design`'s arguments to a checked job, with its default point sets."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Number
from typing import Any, Literal

import numpy as np

from rayfill import checks
from rayfill.api.inputs import (
    MAX_VALUES,
    as_count,
    as_domain,
    as_members,
    as_point_set,
    as_points,
)
from rayfill.api.responses import as_responses, read_initial
from rayfill.arrays import Floats
from rayfill.domains.base import Domain, Factor
from rayfill.domains.point_sets import (
    Candidates,
    Listed,
    PointSet,
    Wanted,
    fingerprint,
)
from rayfill.domains.rejection import distinct
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces.fair_use import FairUse
from rayfill.errors import InputError, InputTypeError
from rayfill.io.stored_settings import Stored
from rayfill.methods.base import Method, Problem, distinct_rows
from rayfill.work import Demand, log

MAX_POINTS = 2**22  # in a design
_NO_STORE = Stored()

Spread = float | Literal["auto"] | None


@dataclass(frozen=True, eq=False)
class Job:
    method: Method
    problem: Problem
    demand: Demand
    factors: tuple[Factor, ...]
    offered: Candidates
    radius: float | None = None  # at which to stop, `n` being only the most

    @property
    def n(self) -> int:
        """How many new points."""
        if self.offered.turns is not None:
            return len(self.offered.turns.order)
        return self.problem.n + len(self.offered.copies)

    def settings(self) -> dict[str, Any]:
        """All that decides the picks. `n` does not: a longer design starts with a shorter."""
        problem, initial = self.problem, fingerprint(self.problem.given)
        if self.factors != problem.domain.factors:  # the initial points brought labels
            initial["labels"] = [list(factor.labels) for factor in self.factors]
        responses = problem.responses
        return {
            **({} if responses is None else {"response": responses.describe()}),
            "domain": problem.domain.describe(),
            "method": self.method.describe(),
            "seed": problem.seed,
            "initial": initial if len(problem.given) else None,
            "candidates": problem.candidates.describe() if len(problem.candidates) else None,
            "quadrature": problem.quadrature.describe() if len(problem.quadrature) else None,
        }


def prepare(
    domain: object,
    n: object,
    method: object,
    candidates: object,
    quadrature: object,
    initial: object,
    seed: object,
    spread: object,
    stored: Stored = _NO_STORE,
    response: object = None,
    radius: object = None,
) -> Job:
    """Check the arguments of `design`. What they leave unsaid is as stored, or else the default."""
    domain = stored.domain(as_domain(domain))
    n, seed = checks.whole("n", n, most=MAX_POINTS), checks.whole("seed", seed, least=0)
    if n * len(domain.box[0]) > MAX_VALUES:
        raise InputError(
            f"n={n}, but in this domain the limit is {MAX_VALUES // len(domain.box[0]):,}."
        )
    if not isinstance(method, Method):
        raise InputTypeError(f"method={method!r}, but it must be a method such as Covering().")
    if domain.distance is not None and not method.any_distance:
        raise InputError(
            f"The {method.name} method needs Euclidean coordinates, which the "
            f"{domain.distance.name} distance does not give; use the covering, quantile or "
            "coffee-house method."
        )
    spread = _checked_spread(spread)
    given, factors = np.empty((0, domain.d)), domain.factors
    if response is not None and not method.learns:
        raise InputError(
            f"The {method.name} method cannot use a response; leave the method out, or choose "
            "kriging."
        )
    initial = read_initial(initial, response, domain)
    if initial is not None:
        given, factors = as_points("initial", initial, domain)
        domain = domain.with_labels(factors)
        domain.embed(given)  # refuses what has no distance, such as 0 on a log scale
    responses = (
        None if response is None else as_responses(response, initial, given, domain, factors)
    )
    if radius is not None:
        radius = checks.number("radius", radius, above=0)
        n = max(min(n, _points_left(domain, given)), 1)
    method = stored.method(method).resolved(domain, len(given) + n)
    for name, value, needs in (
        ("candidates", candidates, "candidates"),
        ("quadrature", quadrature, "quadrature"),
        ("spread", None if spread in (1, "auto") else spread, "candidates"),
    ):
        if value is not None and needs not in method.reads:
            log.warning("The %s method does not use %s.", method.name, name)

    wanted = Wanted(n, given, seed, informed=responses is not None and responses.informative)
    offered = _candidates(domain, wanted, method, candidates, spread, stored)
    if radius is not None and offered.rows is None:
        n = min(n, len(offered.points) or n)
    covered: PointSet = Listed(given[:0])
    if "quadrature" in method.reads:
        counted = partial(method.quadrature_set, domain, wanted, candidates=len(offered.points))
        if quadrature is None:
            covered = counted(stored.count("quadrature", domain))
        else:
            covered = as_point_set("quadrature", quadrature, domain, counted)
    picks = n - len(offered.copies) if offered.turns is None else min(n, len(offered.points))
    turns = offered.turns or FairUse.of(domain, offered.points, given)
    problem = Problem(domain, picks, given, offered.points, covered, seed, turns, responses)
    demand = method.demand(problem) if problem.n else Demand(rows=1, row_bytes=8)
    return Job(method, problem, demand, factors, offered, radius)


def _points_left(domain: Domain, given: Floats) -> int:
    """The most that a design can add."""
    if (left := domain.count_left(given)) is not None:
        return left
    if domain.size is None:
        return MAX_POINTS
    return domain.size - len(distinct(given[domain.contains(given)]))


def _checked_spread(spread: object) -> Spread:
    if not isinstance(spread, str):
        return None if spread is None else checks.number("spread", spread, above=0, most=1)
    if spread.strip().lower() != "auto":
        raise InputError(f"spread={spread!r}, but it must be a share above 0, up to 1, or 'auto'.")
    return "auto"


def _candidates(
    domain: Domain, wanted: Wanted, method: Method, value: object, spread: Spread, stored: Stored
) -> Candidates:
    share = spread or stored.value("candidates", "spread", default=stored.spread)
    share = method.auto_spread(domain) if share == "auto" else float(share)
    wanted = replace(wanted, spread=share, reads=method.reads, disjoint=method.disjoint)
    if value is None or "candidates" not in method.reads:
        return _counted_as_stored(domain, wanted, method, stored)
    if isinstance(value, Number):
        return method.candidate_set(domain, replace(wanted, count=as_count("candidates", value)))
    if spread not in (None, 1, "auto"):
        raise InputError(
            f"spread={spread:g}, but candidates that you give are used as they are; leave one out."
        )
    return method.candidate_set(
        domain, replace(wanted, points=as_members("candidates", value, domain))
    )


def _counted_as_stored(
    domain: Domain, wanted: Wanted, method: Method, stored: Stored
) -> Candidates:
    """As many candidates as the stored run had, or else the default number."""
    count = stored.count("candidates", domain)
    if count is None or domain.size is None:
        return method.candidate_set(domain, replace(wanted, count=count))
    # A table's candidates are stored less the rows already done, so their count was at least
    # this: a power of two, or the default of a short design.
    tries = [replace(wanted, count=c) for c in (count, 1 << (count - 1).bit_length())]
    for earlier in (*tries, replace(wanted, n=1)):
        offered = method.candidate_set(domain, earlier)
        if offered.points.describe() == stored.value("candidates"):
            return offered
    return method.candidate_set(domain, wanted)


def check_enough(job: Job) -> None:
    """Refuse to pick more points than there are distinct candidates."""
    problem = job.problem
    domain, candidates = problem.domain, problem.candidates
    responses = problem.responses
    given = problem.metric(problem.given if responses is None else responses.repeatable)
    if "candidates" not in job.method.reads:
        if (
            domain.size is None
            or job.offered.rows is not None
            or domain.size >= problem.n + len(given)
        ):
            return
        candidates = Listed(domain.members(domain.size, Stream(0)))
    count = problem.n + len(given) + 64
    while True:
        count = min(count, len(candidates))
        distinct = count  # rows of a table differ, and a `Distance` lets them be 0 apart
        if job.offered.rows is None or domain.distance is None:
            distinct = len(distinct_rows(problem.metric(candidates.block(0, count)), given))
        if distinct >= problem.n:
            return
        if count >= min(len(candidates), 4 * MAX_POINTS):
            break
        count *= 8
    besides = " besides the initial points" if len(given) else ""
    if len(candidates) == domain.size:
        cause = f"the space has only {distinct} distinct points{besides}; lower n or add levels"
    else:
        cause = f"there are only {distinct} distinct candidates{besides}; lower n or add candidates"
    raise InputError(f"n={job.n}, but {cause}.")
