"""Two ways to lower the relaxed covering radius of Pronzato and Zhigljavsky (2019).

That is Psi_q = (mean over x of 1 / (mean over the design of |z - x|^-q)) ^ (1 / q).
"""

import math
from dataclasses import dataclass, replace
from typing import Self

from rayfill import checks
from rayfill.domains.base import Domain
from rayfill.methods.base import MAX_Q, Host, Method, Problem, Step, Steps
from rayfill.methods.cost_model import tiled_demand
from rayfill.methods.greedy.driver import Greedy
from rayfill.methods.greedy.job import (
    GreedyJob,
    tiled_scoring,
    with_candidates_in_memory,
)
from rayfill.methods.greedy.scorer import Costs
from rayfill.work import Demand


@dataclass(frozen=True)
class _Relaxation(Method):
    q: float | None = None

    traces = ("gain", "criterion", "evaluations")
    disjoint = True

    def __post_init__(self) -> None:
        if self.q is not None:
            # Shards hold n^(-2/q) times a squared distance, which a smaller q would underflow.
            vars(self).update(q=checks.number("q", self.q, above=0.05, most=MAX_Q))

    def resolved(self, domain: Domain, size: int) -> Self:
        return replace(self, q=self.q or max(domain.intrinsic_dim, 1))

    def _steps(
        self, problem: Problem, done: list[Step], host: Host, costs: Costs, lazy: bool
    ) -> Steps:
        problem = with_candidates_in_memory(problem)
        greedy = Greedy(GreedyJob(problem, tiled_scoring(problem), done, host, costs), costs, lazy)

        def psi() -> float:
            if not (count := len(greedy.shards.placed)):
                return math.inf
            mean, unit = greedy.mean_cost()
            return float(
                (count * mean) ** (0.5 / greedy.costs.m) * unit**0.5 / problem.metric.scale
            )

        before = psi()
        while True:
            pick, after = greedy.pick(), psi()
            yield Step(pick.candidate, pick.point, (before - after, after, pick.evaluations))
            before = after


@dataclass(frozen=True)
class VertexDirection(_Relaxation):
    """Add the candidate along which the relaxed covering radius falls most steeply.

    A quadrature point that coincides with a candidate is left out of that candidate's score.

    Parameters
    ----------
    q
        The exponent, above 0.05. By default the dimension.

    Examples
    --------
    >>> import rayfill as rf
    >>> design = rf.design(rf.Cube(2), 5, method=rf.VertexDirection(q=4), candidates=256)
    """

    name = "vertex-direction"

    def demand(self, problem: Problem) -> Demand:
        return tiled_demand(problem, 2 + 0.2 * problem.n, screened=False)

    def steps(self, problem: Problem, done: list[Step], host: Host) -> Steps:
        assert self.q is not None
        # Its scores never rise either, so lazy steps give the same picks.
        return self._steps(problem, done, host, Costs("slope", self.q / 2), lazy=True)


@dataclass(frozen=True)
class Relaxed(_Relaxation):
    """Add the candidate that lowers the relaxed covering radius most.

    Parameters
    ----------
    q
        The exponent, above 0.05. By default the dimension.
    lazy
        False scores every candidate at every step: the same picks, more slowly.

    Examples
    --------
    >>> import rayfill as rf
    >>> design = rf.design(rf.Cube(2), 5, method=rf.Relaxed(q=4), candidates=256)
    """

    lazy: bool = True

    name = "relaxed"

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(lazy=checks.flag("lazy", self.lazy))

    def demand(self, problem: Problem) -> Demand:
        return tiled_demand(problem, 2 + (0.2 if self.lazy else 1) * problem.n, screened=False)

    def steps(self, problem: Problem, done: list[Step], host: Host) -> Steps:
        assert self.q is not None
        return self._steps(problem, done, host, Costs("relaxed", self.q / 2), self.lazy)
