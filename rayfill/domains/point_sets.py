"""Evenly spread points of a domain, as a recipe from which any block can be made."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Domain
from rayfill.domains.constraints import constrained
from rayfill.domains.finite import member_set
from rayfill.domains.sobol import Stream
from rayfill.geometry.point_set import PointSet


@dataclass(frozen=True, eq=False)
class Sampled(PointSet):
    """The first `count` points of a stream, then `corners`."""

    domain: Domain
    count: int
    stream: Stream
    corners: Floats
    spread: float = 1.0
    centred: bool = False

    def __len__(self) -> int:
        return self.count + len(self.corners)

    def block(self, start: int, stop: int) -> Floats:
        corners = self.corners[max(start - self.count, 0) : max(stop - self.count, 0)]
        if start >= self.count:
            return corners
        points = self.domain.sample(start, min(stop, self.count), self.stream)
        if self.spread < 1:
            points = constrained(self.domain).shrink(points, self.spread)
        row = min(1, self.count - 1)  # where the unscrambled sequence has the centre
        if self.centred and self.domain.middle is not None and start <= row < stop:
            points[row - start] = self.domain.middle
        return np.vstack([points, corners]) if len(corners) else points

    def describe(self) -> dict[str, Any]:
        return {"count": self.count, "corners": len(self.corners), "spread": self.spread}


def covering_set(domain: Domain, count: int, stream: Stream) -> PointSet:
    """Quadrature or test points: `count` well-spread points and the corners."""
    if domain.size is not None and (domain.size <= count or domain.distance is not None):
        return member_set(domain, count, stream)
    return Sampled(domain, count, stream, domain.corners(stream))
