"""A domain's solid in the form that kernels take: scaled, centred and widened for rounding."""

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Domain, Solid
from rayfill.kernels.dual_simplex import EPS, Program, new_program
from rayfill.kernels.relaxation import Cell, Shape, new_cell
from rayfill.quality.prefixes import Prefixes, as_columns


def is_box(domain: Domain) -> bool:
    """Whether the domain is all of its box."""
    solid = domain.solid
    if solid is None or not solid.exact or (solid.steps is not None and solid.steps.any()):
        return False
    return solid.shell is None and not len(_conditions(solid, *domain.box)[1])


class Frame:
    """A solid and a design in scaled coordinates, less `origin`.

    Attributes
    ----------
    blur
        A scaled distance that exceeds the sum of all that rounding has moved any point of the
        solid and any design point that can be nearest to it.
    """

    def __init__(self, prefixes: Prefixes, solid: Solid) -> None:
        lower, upper = prefixes.metric.box
        d = len(lower)
        self.origin = lower + (upper - lower) / 2
        self.columns = as_columns(prefixes.design - self.origin)
        steps = np.zeros(d) if solid.steps is None else solid.steps / prefixes.metric.unit
        for start, stop in solid.categories:
            steps[start:stop] = upper[start:stop] - lower[start:stop]
        # Subtracting the origin errs by EPS / 2 of the result, which is below 1 in the box. (For a
        # design point far outside, the error is relative to its distance: see `rounded_up`.)
        # Levels are sums, and err by a few EPS of the coordinates before the subtraction.
        extent = np.maximum(np.abs(lower), np.abs(upper))
        self.blur = float(4 * EPS * np.linalg.norm(np.where(steps > 0, 1 + extent, 1)))

        # Each condition is widened by more than the error of a sum of d products of the size met
        # here, in the domain that wrote it, or in a kernel that moves it to a cell's centre.
        rounding = 2 * (d + 4) * EPS
        A, b = _conditions(solid, *prefixes.domain.box)
        b = b / prefixes.metric.unit
        b = b - (A * self.origin).sum(axis=1) + rounding * (np.abs(A) * (1 + extent)).sum(axis=1)
        centre, radii = np.zeros(d), np.empty(0)
        if solid.shell is not None:
            centre = prefixes.metric.scaled(solid.shell[0]) - self.origin
            inner, outer = (radius / prefixes.metric.unit for radius in solid.shell[1:])
            # Kernels take |c - centre|² - radius², for c in the box.
            room = rounding * (((np.abs(centre) + 0.5) ** 2).sum() + outer**2)
            radii = np.sqrt([max(inner**2 - room, 0.0), outer**2 + room])
            self.blur += float(EPS * np.linalg.norm(extent))  # the shell's box is rounded too
        self.shape = Shape(lower - self.origin, upper - self.origin, steps, A, b, centre, radii)

    def workspace(self) -> tuple[Program, Cell]:
        d, n = self.columns.shape
        return new_program(d, n + len(self.shape.b) + 2), new_cell(d, n)


def _conditions(solid: Solid, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Inequalities, equalities and one-hot sums, all as A x <= b with rows of unit length."""
    equal = [] if solid.equalities is None else [solid.equalities]
    for start, stop in solid.categories:
        row = np.zeros((1, len(lower)))
        row[0, start:stop] = 1 / upper[start:stop]
        equal.append((row, np.ones(1)))
    parts = [solid.inequalities or (np.empty((0, len(lower))), np.empty(0))]
    parts += equal + [(-A, -b) for A, b in equal]
    A, b = np.vstack([A for A, _ in parts]), np.concatenate([b for _, b in parts])
    lengths = np.hypot.reduce(A, axis=1, initial=0.0)
    kept = lengths > 0
    return np.ascontiguousarray(A[kept] / lengths[kept, None]), b[kept] / lengths[kept]
