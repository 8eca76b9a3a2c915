"""Candidates that crowd towards a domain's boundary.

A model errs most where it must extrapolate, so the best runs are often near the faces, where
evenly spread candidates are few.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Domain
from rayfill.domains.constraints import constrained
from rayfill.domains.sobol import Stream
from rayfill.geometry.point_set import Listed

_MARGIN = 2.0**-12  # keeps a factor with a distribution out of its far tails
_TRIES = 8  # for a domain that drops most of the points of the unit cube


@dataclass(frozen=True, eq=False)
class BoundaryCandidates(Listed):
    spread: float

    def describe(self) -> dict[str, Any]:
        return {"count": len(self), "spread": self.spread, "pushed": True}


def boundary_candidates(
    domain: Domain, count: int, seed: int, spread: float, strengths: tuple[int, ...]
) -> BoundaryCandidates:
    """An equal share of the points for each of `strengths`, the number of smoothsteps applied.

    Uniform points make up any shortfall.
    """
    stream, share, parts = Stream(seed, "disjoint"), count // len(strengths), []
    for part, times in enumerate(strengths):
        found = np.empty((0, domain.d))
        for start in range(part * _TRIES * share, (part + 1) * _TRIES * share, max(share, 1)):
            if len(found) < share:
                unit = _smoothstep(stream.unit(start, start + share, domain.draws), times)
                found = np.vstack([found, domain.from_unit(unit)])
        parts.append(found[:share])
    if shortfall := count - sum(map(len, parts)):
        parts.append(domain.sample(0, shortfall, Stream(seed, "test")))
    points = np.vstack(parts)
    return BoundaryCandidates(
        constrained(domain).shrink(points, spread) if spread < 1 else points, spread
    )


def _smoothstep(unit: Floats, times: int) -> Floats:
    for _ in range(times):
        unit = unit * unit * (3 - 2 * unit)
    return _MARGIN + (1 - 2 * _MARGIN) * unit
