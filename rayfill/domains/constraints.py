"""What a domain can do if it knows its constraints, and not only which points meet them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.base import Domain
from rayfill.domains.sobol import Stream

# What subclasses of `Domain` that were written for version 0.1.0 call these methods.
_EARLIER_NAMES = {"project": "settled", "violations": "breaches", "shrink": "shrink"}


class Constrained(ABC):
    """A second base class for a `Domain`. The defaults need only `contains`."""

    @abstractmethod
    def contains(self, points: Floats) -> Bools: ...

    def project(self, points: Floats) -> tuple[Floats, Bools]:
        """Points put on the equalities that they nearly meet, and which then meet every constraint.

        Unlike `contains`, this asks that they do so as exactly as samples do.
        """
        return points, self.contains(points)

    def violations(self, points: Floats, atol: Floats, /) -> Iterator[tuple[str, Floats]]:
        """Each constraint in the user's words, and by how much each point violates it.

        That is 0 if moving each value by its absolute tolerance `atol` might meet it. It is
        infinite if it is not known.
        """
        near = self.contains(points)
        offsets = 2 * Stream(0).unit(0, 512, points.shape[1]) - 1
        for offset in np.vstack([np.sign(offsets[:64]), offsets]):
            if near.all() or not atol.any():
                break
            near[~near] = self.contains(points[~near] + atol[~near] * offset)
        yield "its conditions", np.where(near, 0.0, np.inf)

    def shrink(self, points: Floats, spread: float) -> Floats:
        """Points drawn towards the middle, to `spread` of their offset, within the domain.

        Discrete factors stay as they are. So does everything if the domain is not convex.
        """
        return points


class _ByMembership(Constrained):
    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        for name, earlier in _EARLIER_NAMES.items():
            if hasattr(domain, earlier):
                setattr(self, name, getattr(domain, earlier))

    def contains(self, points: Floats) -> Bools:
        return self._domain.contains(points)


def constrained(domain: Domain) -> Constrained:
    """The domain itself if it is `Constrained`, and otherwise the defaults."""
    return domain if isinstance(domain, Constrained) else _ByMembership(domain)
