"""From `design`'s arguments to a checked job, with its default point sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rayfill import checks
from rayfill.api.inputs import as_domain, as_point_set, as_points
from rayfill.arrays import Ints
from rayfill.domains.base import Domain, Factor
from rayfill.domains.point_sets import (
    Listed,
    PointSet,
    Sampled,
    candidate_set,
    covering_set,
    fingerprint,
)
from rayfill.domains.rows import Rows
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError, InputTypeError
from rayfill.methods.base import Method, Problem, distinct_rows
from rayfill.work import Demand, log

MAX_POINTS = 2**22  # in a design
MAX_VALUES = 2**26  # its points times their coordinates
_CANDIDATES = 8192  # as in the paper
_TABLE_PAIRS = 2**33  # candidates times rows: some tens of seconds


@dataclass(frozen=True, eq=False)
class Job:
    method: Method
    problem: Problem
    demand: Demand
    factors: tuple[Factor, ...]
    # For a table: the row of each candidate, and the copies that follow the distinct rows.
    rows: Ints | None
    copies: Ints

    def settings(self) -> dict[str, Any]:
        """All that decides the picks. `n` does not: a longer design starts with a shorter."""
        problem, initial = self.problem, fingerprint(self.problem.given)
        if self.factors != problem.domain.factors:  # the initial points brought labels
            initial["labels"] = [list(factor.labels) for factor in self.factors]
        return {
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
) -> Job:
    """Check the arguments of `design` and fill in its defaults."""
    domain = as_domain(domain)
    n, seed = checks.whole("n", n, most=MAX_POINTS), checks.whole("seed", seed, least=0)
    if n * len(domain.box[0]) > MAX_VALUES:
        raise InputError(
            f"n={n}, but in this domain the limit is {MAX_VALUES // len(domain.box[0]):,}."
        )
    if not isinstance(method, Method):
        raise InputTypeError(f"method={method!r}, but it must be a method such as Covering().")
    if spread is not None:
        spread = checks.number("spread", spread, above=0, most=1)
    given, factors = np.empty((0, domain.d)), domain.factors
    if initial is not None:
        given, factors = as_points("initial", initial, domain)
        domain.embed(given)  # refuses what has no distance, such as 0 on a log scale
    method = method.resolved(domain, len(given) + n)
    for name, value, needs in (
        ("candidates", candidates, "candidates"),
        ("quadrature", quadrature, "quadrature"),
        ("spread", None if spread == 1 else spread, "candidates"),
    ):
        if value is not None and needs not in method.reads:
            log.warning("The %s method does not use %s.", method.name, name)

    chosen: PointSet = Listed(given[:0])
    rows, copies = None, np.empty(0, dtype=np.int64)
    if isinstance(domain, Rows):
        chosen, rows, copies = _table_candidates(domain, n, method, candidates, given, seed)
    elif "candidates" in method.reads:
        chosen = _candidates(domain, n, method, candidates, seed, spread)
    covered: PointSet = Listed(given[:0])
    if "quadrature" in method.reads:
        covered = _quadrature(domain, quadrature, len(chosen), seed)
    problem = Problem(domain, n - len(copies), given, chosen, covered, seed)
    demand = method.demand(problem) if problem.n else Demand(rows=1, row_bytes=8)
    return Job(method, problem, demand, factors, rows, copies)


def _default_count(n: int) -> int:
    return max(_CANDIDATES, 1 << (8 * n - 1).bit_length())


def _candidates(
    domain: Domain, n: int, method: Method, value: object, seed: int, spread: float | None
) -> PointSet:
    def counted(count: int) -> PointSet:
        share = method.default_spread(domain) if spread is None else spread
        if method.disjoint and domain.size is None:
            return Sampled(domain, count, Stream(seed, "disjoint"), np.empty((0, domain.d)), share)
        return candidate_set(domain, count, Stream(seed), share)

    chosen = as_point_set(
        "candidates", _default_count(n) if value is None else value, domain, counted
    )
    if spread not in (None, 1) and value is not None and not np.isscalar(value):
        raise InputError(
            f"spread={spread:g}, but candidates that you give are used as they are; leave one out."
        )
    return chosen


def _quadrature(domain: Domain, value: object, candidates: int, seed: int) -> PointSet:
    if value is None:
        value = domain.size if isinstance(domain, Rows) else 2 * max(candidates, _CANDIDATES // 4)
    return as_point_set(
        "quadrature", value, domain, lambda count: covering_set(domain, count, Stream(seed))
    )


def _table_candidates(
    table: Rows, n: int, method: Method, value: Any, given: np.ndarray, seed: int
) -> tuple[PointSet, Ints, Ints]:
    """The distinct rows not yet done, their row numbers, and the copies that `n` calls for."""
    left, copies = table.rows_left(given)
    if n > len(left) + len(copies):
        raise InputError(
            f"n={n}, but the table has only {len(left) + len(copies):,} rows to choose from; "
            "lower n."
        )
    count = table.size
    if value is not None and not np.isscalar(value):
        raise InputError(
            "candidates is an array, but a table's rows are its candidates; give a count."
        )
    if value is not None and "candidates" in method.reads:
        count = checks.whole("candidates", value)
    elif "quadrature" in method.reads:
        count = max(_default_count(n + table.size - len(left)), _TABLE_PAIRS // table.size)
        if count < table.size:
            log.warning(
                f"The candidates were thinned to {count:,} of the {table.size:,} distinct rows; "
                "every row still counts as a point to cover. Set candidates to use more."
            )
    rows = table.member_rows(count, Stream(seed))
    rows = rows[np.isin(rows, left)]
    return Listed(table.row_points(rows)), rows, copies[: max(0, n - len(left))]


def check_enough(job: Job) -> None:
    """Refuse to pick more points than there are distinct candidates."""
    problem = job.problem
    domain, candidates = problem.domain, problem.candidates
    given = problem.metric(problem.given)
    if "candidates" not in job.method.reads:
        if domain.size is None or job.rows is not None or domain.size >= problem.n + len(given):
            return
        candidates = Listed(domain.members(domain.size, Stream(0)))
    count = problem.n + len(given) + 64
    while True:
        count = min(count, len(candidates))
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
    raise InputError(f"n={problem.n + len(job.copies)}, but {cause}.")
