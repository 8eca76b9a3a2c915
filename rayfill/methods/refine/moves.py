"""Moving points freely while keeping them in their domain."""

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Coordinates, Domain
from rayfill.domains.constraints import constrained
from rayfill.domains.solid import Solid
from rayfill.kernels.refine.descent_updates import shifted

_FINE = 1 / 40  # an integer factor with steps below this moves like a continuous one
_PASSES = 3


class Moves:
    """A domain in metric coordinates that are centred, and scaled to a diameter of 1."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.solid = domain, domain.solid or Solid(exact=False)
        lower, upper = domain.box
        centre, length = lower + (upper - lower) / 2, domain.diameter or 1.0
        self.metric = Coordinates(domain).rescaled(length, centre)
        self.half = (upper - lower) / 2 / length
        self.free = upper > lower
        self.free &= self.solid.strides(lower, upper) <= _FINE * (upper - lower)
        if domain.solid is None and domain.size is not None:  # a table
            self.free[:] = False
        self.margin = float(np.min(self.half[self.free] / 1000, initial=1e-8))
        # Takes a move to one that keeps the discrete factors and the equalities.
        self.along = np.diag(self.free.astype(np.float64))
        flat = self.solid.flat if self.solid.equalities is None else self.solid.equalities[0]
        self.plain = flat is None
        self.conditional = any(factor.conditional for factor in domain.factors)
        self.convex = self.solid.exact and not self.solid.choices
        if flat is not None:
            A = flat * self.free
            self.along -= np.linalg.pinv(A, rcond=1e-9) @ A
        A, b = self.solid.inequalities or (np.empty((0, len(lower))), np.empty(0))
        b = (b - A @ centre) / length
        if flat is not None:  # clipping to the box would break them
            A = np.vstack([A, np.eye(len(lower)), -np.eye(len(lower))])
            b = np.concatenate([b, self.half, self.half])
        normals = A @ self.along
        lengths, sizes = np.linalg.norm(normals, axis=1), np.linalg.norm(A, axis=1)
        kept = lengths > 1e-8 * sizes
        self.rows, self.limits = A[kept] / lengths[kept, None], b[kept] / lengths[kept]
        self.normals = normals[kept] / lengths[kept, None]

    def seconds(self, count: int) -> float:
        """Estimated, for moving so many points, beyond what it takes in a box."""
        checked = self.domain.d if self.conditional or not self.convex else 0
        return checked * (1e-4 + 8e-8 * count) + len(self.rows) * (4e-6 + 3e-8 * count)

    def moved(self, old: Floats, step: Floats, strict: bool) -> Floats:
        """`old + step`, pushed back into the domain.

        Where several faces meet, the push may fall a little short. With `strict`, such a point
        stays where it was, and the others stay clear of the boundary by more than rounding.
        """
        solid, margin = self.solid, self.margin if strict else 0.0
        if self.plain:
            new = shifted(old, step, self.free, self.half, margin)
        else:
            new = old + step @ self.along
        for _ in range(_PASSES if len(self.rows) else 0):
            for face in np.flatnonzero((new @ self.rows.T > self.limits - margin).any(axis=0)):
                excess = np.maximum(new @ self.rows[face] - self.limits[face] + margin, 0)
                new -= excess[:, None] * self.normals[face]
            if self.plain:
                new = shifted(new, np.zeros_like(new), self.free, self.half, margin)
        if solid.shell is not None:
            middle = self.metric.scaled(solid.shell[0])
            inner, outer = (radius / self.metric.unit for radius in solid.shell[1:])
            radii = np.linalg.norm(new - middle, axis=1, keepdims=True) + 1e-300
            new = middle + (new - middle) * (
                radii.clip(inner + margin * inner, outer - margin) / radii
            )
        if self.conditional:  # an inactive factor has one place, and a newly active label another
            points = self.metric.points(new)
            held = np.isnan(points)[:, self.metric.axis_factors] | ~self.free
            new = np.where(held, self.metric(points), new)
        if strict and not self.convex:
            # Settling lets a point slide along a piece that has no thickness, such as a == 0.
            points = self.metric.points(new)
            settled, good = constrained(self.domain).project(points)
            changed = ~np.isclose(settled, points, rtol=0, atol=0, equal_nan=True).all(axis=1)
            new[changed] = self.metric(settled[changed])
            new[~good] = old[~good]
        elif not self.convex or (strict and (len(self.rows) or solid.shell is not None)):
            outside = ~self.domain.contains(self.metric.points(new))
            new[outside] = old[outside]
        return new
