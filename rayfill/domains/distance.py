"""The one owner of distance: how a domain's points become coordinates that kernels measure in.

A domain's `embed` gives *metric coordinates*, in which distance is Euclidean. `Metric` then moves
and scales those to about unit size, so that squares neither overflow nor underflow. Methods,
quality measures and refinement all see points through a `Metric`.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Domain

HOT = math.sqrt(0.5)  # the height of a category's own axis, which puts any two at distance 1


def embed_labels(positions: Floats, zeros: Floats) -> None:
    """Fill in the coordinates of categories, in `zeros` with one column per level."""
    levels = zeros.shape[1]
    known = np.flatnonzero(positions < levels)
    zeros[known, positions[known].astype(np.int64)] = HOT
    # Any other label goes to a point on the diagonal that is at distance 1 from every level.
    zeros[positions >= levels] = (HOT - math.sqrt((1 + levels) / 2)) / levels


@dataclass(frozen=True, eq=False)
class Metric:
    """Called on points, gives their metric coordinates less `origin`, over `unit`."""

    domain: Domain
    unit: float
    origin: Floats | None = None

    @classmethod
    def exact(cls, domain: Domain, length: float) -> Self:
        """The unit is the first power of two above `length`, so that scaling loses no digit."""
        return cls(domain, math.ldexp(1.0, math.frexp(length)[1]))

    @property
    def d(self) -> int:
        return len(self.domain.box[0])

    @property
    def scale(self) -> float:
        return 1 / self.unit

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The domain's bounds, in these coordinates."""
        return self.scaled(self.domain.box[0]), self.scaled(self.domain.box[1])

    def __call__(self, points: Floats) -> Floats:
        return self.scaled(self.domain.embed(points))

    def scaled(self, coordinates: Floats) -> Floats:
        """These coordinates, from metric ones."""
        moved = coordinates if self.origin is None else coordinates - self.origin
        return np.divide(moved, self.unit, order="C")

    def points(self, scaled: Floats) -> Floats:
        """The inverse of a call, with discrete factors at their nearest level."""
        coordinates = scaled * self.unit
        return self.domain.unembed(
            coordinates if self.origin is None else coordinates + self.origin
        )

    def lengths(self, squares: Floats) -> Floats:
        """Distances in the domain's own units, from the kernels' squared ones."""
        return np.sqrt(squares) * self.unit
