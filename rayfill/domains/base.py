"""The interface that every method and quality measure uses to see a domain.

A domain has two coordinate systems. *Points* are in the user's units, one column per factor, a
category being its position in the list. `embed` takes them to *metric coordinates*, in which
distance is Euclidean. For shapes the two are the same. A domain that is measured in another way
sets `distance`.

What only some domains have is in `constraints.py`, `finite.py` and `candidates.py`.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.sobol import Stream
from rayfill.domains.solid import Solid
from rayfill.factor import Factor, Label, numbered_factors
from rayfill.geometry.base import Geometry
from rayfill.geometry.euclidean import SAMPLE, Euclidean

# All that a subclass needs can be imported from here.
__all__ = ["Domain", "Factor", "Label", "Solid", "numbered_factors"]

MAX_DIM = 2_000  # metric coordinates
MAX_CORNERS = 1_024
SLACK = 1e-9  # of the domain's extent: rounding does not put a point outside


class Domain(ABC):
    """A compact set to be covered. Domains are immutable and can be pickled.

    Examples
    --------
    >>> import rayfill as rf
    >>> domain: rf.Domain = rf.Simplex(3)
    """

    factors: tuple[Factor, ...]
    box: tuple[Floats, Floats]  # lower and upper bounds, in metric coordinates
    # A central point of the domain. An annulus, for one, has none.
    middle: Floats | None = None
    # The number of distinct points, if finite and known. The domain must then be `Countable`.
    size: int | None = None
    # Log of the volume in `intrinsic_dim` dimensions, or of a lower bound: proofs rest on it.
    log_volume: float | None = None
    solid: Solid | None = None
    distance: Geometry | None = None  # unless it is Euclidean in the metric coordinates

    @property
    def d(self) -> int:
        """The number of factors."""
        return len(self.factors)

    @property
    def intrinsic_dim(self) -> int:
        """The dimension of the set itself: `d` less equalities and constant factors."""
        return self.d

    @property
    def draws(self) -> int:
        """The dimension of the cube that `from_unit` maps from."""
        return self.d

    @property
    def diameter(self) -> float:
        """The largest distance between two points, or an upper bound on it."""
        return float(np.hypot.reduce(self.box[1] - self.box[0], initial=0.0))

    @property
    def geometry(self) -> Geometry:
        """What measures the domain."""
        return self.distance or Coordinates(self)

    def embed(self, points: Floats) -> Floats:
        """Metric coordinates of points, which may lie outside the domain."""
        return points

    def unembed(self, coordinates: Floats) -> Floats:
        """The inverse of `embed`, with discrete factors at their nearest level."""
        return coordinates

    def boundary_distance(self, points: Floats) -> Floats | None:
        """Metric distance from each point to the boundary, if that is known."""
        return None

    @abstractmethod
    def contains(self, points: Floats) -> Bools:
        """Whether each point is in the domain, give or take `SLACK`."""

    @abstractmethod
    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        """Rows `start:stop` of an endless, evenly spread sequence of points.

        A row depends on its number and the stream alone, not on how the range is cut, and the
        cost does not grow with `start`.
        """

    @abstractmethod
    def corners(self, stream: Stream) -> Floats:
        """Extreme points: all of them, or a sample of `MAX_CORNERS`."""

    @abstractmethod
    def from_unit(self, unit: Floats) -> Floats:
        """Points for the rows of a sequence in the unit cube, less any that fall outside."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Plain data that identifies the domain: its "type" and its constructor's arguments."""


class Coordinates(Euclidean):
    """Euclidean distance in a domain's own metric coordinates.

    Each coordinate belongs to one factor, in order, unless the domain has `axis_factors`.
    """

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain.box, domain.diameter)
        self.domain = domain
        in_order = np.arange(domain.d) if self.d == domain.d else None
        self.axis_factors = getattr(domain, "axis_factors", in_order)

    def embed(self, points: Floats) -> Floats:
        return self.domain.embed(points)

    def unembed(self, coordinates: Floats) -> Floats:
        return self.domain.unembed(coordinates)

    def typical_points(self) -> Floats:
        return self.domain.sample(0, SAMPLE, Stream(0))
