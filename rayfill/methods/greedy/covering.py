"""Greedy maximisation of the integrated covering measure."""

import math
from dataclasses import dataclass, replace
from typing import Self

from rayfill import checks
from rayfill.domains.base import Domain
from rayfill.errors import InputError
from rayfill.methods.base import MAX_Q, Host, Method, Problem, Step, Steps
from rayfill.methods.cost_model import pairwise_demand, screened_passes, tiled_demand
from rayfill.methods.greedy.driver import Greedy
from rayfill.methods.greedy.job import (
    GreedyJob,
    covering_scoring,
    is_tiled,
    with_candidates_in_memory,
)
from rayfill.methods.greedy.scorer import Costs
from rayfill.work import Demand


@dataclass(frozen=True)
class Covering(Method):
    """Add the candidate that most raises the integral of r^q F(r) from `b` to `B`.

    F(r) is the share of the domain within r of the design.

    Parameters
    ----------
    q
        Above -1. The larger it is, the more only the largest holes count; 5 to 25 work well.
    B
        Distances beyond this count as `B`. By default the domain's diameter.
    b
        Distances below this count as `b`.
    lazy
        False scores every candidate at every step: the same picks, far more slowly.

    Examples
    --------
    >>> import rayfill as rf
    >>> design = rf.design(rf.Cube(2), 20, method=rf.Covering(q=5, B=0.25))
    """

    q: float = 10
    B: float | None = None
    b: float = 0
    lazy: bool = True

    name = "covering"
    traces = ("gain", "criterion", "evaluations")
    any_distance = True

    def __post_init__(self) -> None:
        q, b = checks.number("q", self.q, above=-1, most=MAX_Q), checks.number("b", self.b)
        B = None if self.B is None else checks.number("B", self.B, above=0)
        if b < 0 or (B is not None and b >= B):
            raise InputError(f"b={b:g}, but it must be at least 0 and below B ({B}).")
        vars(self).update(q=q, B=B, b=b, lazy=checks.flag("lazy", self.lazy))

    def resolved(self, domain: Domain, size: int) -> Self:
        diameter = domain.diameter or 1.0
        if self.B is not None and not 1e-100 < self.B / diameter < 1e100:
            raise InputError(
                f"B={self.B:g}, but it must be within a factor of 1e100 of the domain's "
                f"diameter, {diameter:g}."
            )
        return replace(self, B=self.B or diameter)

    def auto_spread(self, domain: Domain) -> float:
        # In many dimensions nearly all of a domain is near its boundary, and so are well-spread
        # candidates, but the points that cover it best lie well inside. Fitted on cubes.
        d = domain.intrinsic_dim
        return 1.0 if d <= 10 else round(1.8 * d**-0.38, 2)

    def attrs(self) -> dict[str, float]:
        return {"trace_length_unit": self._length_unit()}

    def _length_unit(self) -> float:
        """Traces are lengths to the power q + 1, in the user's unit unless that would overflow."""
        assert self.B is not None
        return 1.0 if abs((self.q + 1) * math.log10(self.B)) < 200 else self.B

    def demand(self, problem: Problem) -> Demand:
        if not is_tiled(problem):
            return pairwise_demand(problem, self.lazy)
        passes = screened_passes(problem.n) if self.lazy else problem.n
        return tiled_demand(problem, passes, screened=self.lazy)

    def steps(self, problem: Problem, done: list[Step], host: Host) -> Steps:
        assert self.B is not None
        problem = with_candidates_in_memory(problem)
        scoring = covering_scoring(problem, host)
        m = (self.q + 1) * scoring.order
        costs = Costs("nearest", m, scoring.level(self.b), scoring.level(self.B), self.lazy)
        greedy = Greedy(GreedyJob(problem, scoring, done, host, costs), costs, self.lazy)

        def measure(mean_cost: float, unit: float) -> float:
            length = scoring.length(unit) / self._length_unit()
            return float(mean_cost * length ** (self.q + 1) / (self.q + 1))

        criterion = done[-1].traces[1] if done else 0.0
        if len(problem.given) and not done:
            criterion = measure(1.0, costs.cap) - measure(*greedy.mean_cost())
        while True:
            pick = greedy.pick()
            gain = measure(pick.gain / greedy.size, pick.unit)
            criterion += gain
            yield Step(pick.candidate, pick.point, (gain, criterion, pick.evaluations))
