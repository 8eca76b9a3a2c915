"""From `design`'s arguments to a checked job, with its default point sets."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Number
from typing import Any, Literal

import numpy as np
import pandas as pd

from rayfill import checks
from rayfill.api.blocks import as_blocking, block_numbers, block_request, earlier_blocks
from rayfill.api.inputs import (
    MAX_VALUES,
    as_count,
    as_domain,
    as_members,
    as_point_set,
    as_points,
)
from rayfill.api.responses import as_responses, column_names, read_initial
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain, Factor
from rayfill.domains.candidates import CandidateRequest, Candidates
from rayfill.domains.finite import Population, member_set
from rayfill.domains.rejection import distinct
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces.space import with_labels
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.point_set import Listed, PointSet, fingerprint
from rayfill.io import migration
from rayfill.io.request import Stored, method_request, point_set_request
from rayfill.methods.base import Method, Problem, distinct_rows
from rayfill.methods.blocking import BlockQuota, block_candidates
from rayfill.methods.quotas import quota_for
from rayfill.work import Demand, Engine, log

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
    n: int  # new rows; a table's copies make them more than the picks
    request: dict[str, Any]  # the call's arguments, with the defaults filled in
    radius: float | None = None  # at which to stop, `n` being only the most
    blocks: Ints | None = None  # the block of each initial and new row

    def settings(self) -> dict[str, Any]:
        """All that decides the picks. `n` does not: a longer design starts with a shorter."""
        problem, request = self.problem, self.request
        return {
            **({} if request["response"] is None else {"response": request["response"]}),
            **{key: request[key] for key in ("block", "fixed") if key in request},
            "domain": problem.domain.describe(),
            "method": self.method.describe(),
            "seed": problem.seed,
            "initial": request["initial"],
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
    engine: Engine | None = None,
    *,
    block: object = None,
    fixed: object = (),
) -> Job:
    """Check the arguments of `design`. What they leave unsaid is as stored, or else the default."""
    domain = migration.stored_meaning(as_domain(domain), stored.settings)
    n, seed = checks.whole("n", n, most=MAX_POINTS), checks.whole("seed", seed, least=0)
    if n * len(domain.box[0]) > MAX_VALUES:
        raise InputError(
            f"n={n}, but in this domain the limit is {MAX_VALUES // len(domain.box[0]):,}."
        )
    # Before the first runs, a response only names their empty columns.
    is_blank = initial is None and bool(column_names(response))
    method = _checked_method(method, domain, None if is_blank else response)
    spread, blocking = _checked_spread(spread), as_blocking(block, fixed, domain, method, stored)
    given, factors = np.empty((0, domain.d)), domain.factors
    unread, initial = initial, read_initial(initial, response, domain)
    if initial is not None:
        given, factors = as_points("initial", initial, domain)
        domain = with_labels(domain, factors)
        domain.embed(given)  # refuses what has no distance, such as 0 on a log scale
    responses = None
    if response is not None:
        runs = (
            pd.DataFrame(columns=[*dict.fromkeys(column_names(response))]) if is_blank else initial
        )
        responses = as_responses(response, runs, given, domain, factors, engine)
    request: dict[str, Any] = {"n": n, "radius": None, "seed": seed}
    if radius is not None:
        radius = request["radius"] = checks.number("radius", radius, above=0)
        n = max(min(n, _points_left(domain, given)), 1)
    done = len(distinct(given) if method.learns else given)  # a model pools replicates
    method = stored.method(method).resolved(domain, done + n)
    _warn_of_unused(method, candidates, quadrature, spread)

    informed = responses is not None and responses.informative
    wanted = CandidateRequest(
        n, given, seed, reads=method.reads, disjoint=method.disjoint, informed=informed
    )
    wanted = _with_candidates(wanted, domain, method, candidates, spread, stored)
    offered = block_candidates(blocking, method, domain, wanted)
    if radius is not None and not isinstance(domain, Population):
        n = min(n, len(offered.points) or n)
    covered, request["quadrature"] = _quadrature(
        wanted, domain, method, quadrature, offered, stored
    )
    picks, quota = offered.order.picks_needed(n), quota_for(domain, offered, given)
    if blocking is not None and len(blocking.fixed):
        quota = BlockQuota(blocking, domain, offered.points, given, quota)
        picks = n = n if radius is None else max(min(n, quota.capacity), 1)
        quota.check_room(n)
    problem = Problem(domain, picks, given, offered.points, covered, seed, quota, responses)
    demand = method.demand(problem) if problem.n else Demand(rows=1, row_bytes=8)
    request |= {
        "method": method_request(method),
        "candidates": offered.count if wanted.points is None else fingerprint(wanted.points),
        "spread": None if offered.count is None else wanted.spread,
        "initial": _initial_request(given, factors, domain),
        "response": responses and migration.described_as_stored(responses.describe(), stored),
    } | block_request(blocking, domain)
    blocks = None
    if blocking is not None:
        outputs = () if responses is None else responses.names
        earlier = earlier_blocks(unread, given if initial is None else initial, domain, outputs)
        blocks = block_numbers(earlier, blocking.size, n)
    return Job(method, problem, demand, factors, offered, n, request, request["radius"], blocks)


def _checked_method(method: object, domain: Domain, response: object) -> Method:
    if not isinstance(method, Method):
        raise InputTypeError(f"method={method!r}, but it must be a method such as Covering().")
    if domain.distance is not None and not method.any_distance:
        raise InputError(
            f"The {method.name} method needs Euclidean coordinates, which the "
            f"{domain.distance.name} distance does not give; use the covering, quantile or "
            "coffee-house method."
        )
    if response is not None and not method.learns:
        raise InputError(
            f"The {method.name} method cannot use a response; leave the method out, or choose "
            "kriging."
        )
    return method


def _warn_of_unused(method: Method, candidates: object, quadrature: object, spread: Spread) -> None:
    for name, value, needs in (
        ("candidates", candidates, "candidates"),
        ("quadrature", quadrature, "quadrature"),
        ("spread", None if spread in (1, "auto") else spread, "candidates"),
    ):
        if value is not None and needs not in method.reads:
            log.warning("The %s method does not use %s.", method.name, name)


def _initial_request(
    given: Floats, factors: tuple[Factor, ...], domain: Domain
) -> dict[str, Any] | None:
    if not len(given):
        return None
    if factors == domain.factors:
        return fingerprint(given)
    return fingerprint(given) | {"labels": [list(factor.labels) for factor in factors]}


def _points_left(domain: Domain, given: Floats) -> int:
    """The most that a design can add."""
    if isinstance(domain, Population):
        return domain.count_left(given)
    if domain.size is None:
        return MAX_POINTS
    return domain.size - len(distinct(given[domain.contains(given)]))


def _checked_spread(spread: object) -> Spread:
    if not isinstance(spread, str):
        return None if spread is None else checks.number("spread", spread, above=0, most=1)
    if spread.strip().lower() != "auto":
        raise InputError(f"spread={spread!r}, but it must be a share above 0, up to 1, or 'auto'.")
    return "auto"


def _with_candidates(
    wanted: CandidateRequest,
    domain: Domain,
    method: Method,
    value: object,
    spread: Spread,
    stored: Stored,
) -> CandidateRequest:
    """`wanted` with its spread, and with the count of candidates or the user's own."""
    if "candidates" not in method.reads:
        return wanted
    if not isinstance(value, Number | None):
        if spread not in (None, 1, "auto"):
            raise InputError(
                f"spread={spread:g}, but candidates that you give are used as they are; leave one "
                "out."
            )
        return replace(wanted, points=as_members("candidates", value, domain))
    share = stored.argument("spread", spread) or 1.0
    wanted = replace(wanted, spread=method.auto_spread(domain) if share == "auto" else float(share))
    if value is None:
        value = migration.with_candidate_count(stored, domain, method, wanted).argument(
            "candidates"
        )
    return replace(wanted, count=None if value is None else as_count("candidates", value))


def _quadrature(
    wanted: CandidateRequest,
    domain: Domain,
    method: Method,
    value: object,
    offered: Candidates,
    stored: Stored,
) -> tuple[PointSet, Any]:
    """The quadrature points, and what the request holds of them."""
    if "quadrature" not in method.reads:
        return Listed(wanted.given[:0]), None
    value = migration.with_covered_counts(stored, domain).argument("quadrature", value)
    counted = partial(method.quadrature_set, domain, wanted, candidates=len(offered.points))
    points = counted(None) if value is None else as_point_set("quadrature", value, domain, counted)
    return points, point_set_request(value, points)


def check_enough(job: Job) -> None:
    """Refuse to pick more points than there are distinct candidates."""
    problem = job.problem
    domain, candidates = problem.domain, problem.candidates
    responses = problem.responses
    given = problem.metric(problem.given if responses is None else responses.repeatable)
    if "candidates" not in job.method.reads:
        if (
            domain.size is None
            or isinstance(domain, Population)
            or domain.size >= problem.n + len(given)
        ):
            return
        candidates = member_set(domain, domain.size, Stream(0))
    count = problem.n + len(given) + 64
    while True:
        count = min(count, len(candidates))
        distinct = count  # rows of a table differ, and another distance lets them be 0 apart
        if not isinstance(domain, Population) or domain.distance is None:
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
