"""Projected steps: moving points while keeping them in their domain."""

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Coordinates, Domain
from rayfill.domains.constraints import constrained
from rayfill.domains.solid import Solid
from rayfill.kernels.refine.descent_updates import clipped_step

_CONTINUOUS_BELOW = 1 / 40  # an integer factor with steps below this share of its range
_PROJECTION_SWEEPS = 3


class Moves:
    """A domain in metric coordinates that are centred, and scaled to a diameter of 1."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.solid = domain, domain.solid or Solid(exact=False)
        lower, upper = domain.box
        centre, length = lower + (upper - lower) / 2, domain.diameter or 1.0
        self.metric = Coordinates(domain).rescaled(length, centre)
        self.half_widths = (upper - lower) / 2 / length
        self.free = upper > lower
        self.free &= self.solid.strides(lower, upper) <= _CONTINUOUS_BELOW * (upper - lower)
        if domain.solid is None and domain.size is not None:  # a table
            self.free[:] = False
        self.margin = float(np.min(self.half_widths[self.free] / 1000, initial=1e-8))
        # Projects a step onto those that keep the discrete factors and the equalities.
        self.tangent_projection = np.diag(self.free.astype(np.float64))
        equalities = (
            self.solid.equalities if self.solid.equalities is None else self.solid.equalities[0]
        )
        self.no_equalities = equalities is None
        self.conditional = any(factor.conditional for factor in domain.factors)
        self.convex = self.solid.exact and not self.solid.choices
        if equalities is not None:
            A = equalities * self.free
            self.tangent_projection -= np.linalg.pinv(A, rcond=1e-9) @ A
        A, b = self.solid.inequalities or (np.empty((0, len(lower))), np.empty(0))
        b = (b - A @ centre) / length
        if equalities is not None:  # clipping to the box would break them
            A = np.vstack([A, np.eye(len(lower)), -np.eye(len(lower))])
            b = np.concatenate([b, self.half_widths, self.half_widths])
        normals = A @ self.tangent_projection
        lengths, sizes = np.linalg.norm(normals, axis=1), np.linalg.norm(A, axis=1)
        kept = lengths > 1e-8 * sizes
        self.rows, self.limits = A[kept] / lengths[kept, None], b[kept] / lengths[kept]
        self.normals = normals[kept] / lengths[kept, None]

    def seconds(self, count: int) -> float:
        """Estimated, for moving so many points, beyond what it takes in a box."""
        checked = self.domain.d if self.conditional or not self.convex else 0
        return checked * (1e-4 + 8e-8 * count) + len(self.rows) * (4e-6 + 3e-8 * count)

    def moved(self, old: Floats, step: Floats, strict: bool) -> Floats:
        """`old + step`, projected back into the domain.

        Where several faces meet, the alternating projections may end slightly outside. With
        `strict`, such a point stays where it was, and the others stay inside by more than rounding.
        """
        solid, margin = self.solid, self.margin if strict else 0.0
        if self.no_equalities:
            new = clipped_step(old, step, self.free, self.half_widths, margin)
        else:
            new = old + step @ self.tangent_projection
        for _ in range(_PROJECTION_SWEEPS if len(self.rows) else 0):
            for face in np.flatnonzero((new @ self.rows.T > self.limits - margin).any(axis=0)):
                excess = np.maximum(new @ self.rows[face] - self.limits[face] + margin, 0)
                new -= excess[:, None] * self.normals[face]
            if self.no_equalities:
                new = clipped_step(new, np.zeros_like(new), self.free, self.half_widths, margin)
        if solid.shell is not None:
            middle = self.metric.scaled(solid.shell[0])
            inner, outer = (radius / self.metric.unit for radius in solid.shell[1:])
            radii = np.linalg.norm(new - middle, axis=1, keepdims=True) + 1e-300
            new = middle + (new - middle) * (
                radii.clip(inner + margin * inner, outer - margin) / radii
            )
        if self.conditional:  # inactive factors and labels have fixed coordinates
            points = self.metric.points(new)
            pinned = np.isnan(points)[:, self.metric.axis_factors] | ~self.free
            new = np.where(pinned, self.metric(points), new)
        if strict and not self.convex:
            # Projection lets a point slide along a piece that has no thickness, such as a == 0.
            points = self.metric.points(new)
            projected, good = constrained(self.domain).project(points)
            changed = ~np.isclose(projected, points, rtol=0, atol=0, equal_nan=True).all(axis=1)
            new[changed] = self.metric(projected[changed])
            new[~good] = old[~good]
        elif not self.convex or (strict and (len(self.rows) or solid.shell is not None)):
            outside = ~self.domain.contains(self.metric.points(new))
            new[outside] = old[outside]
        return new
