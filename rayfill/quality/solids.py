"""A domain's solid in the form that kernels take: scaled, centred and widened for rounding."""

from collections import defaultdict
from collections.abc import Hashable
from functools import partial

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Domain
from rayfill.domains.solid import Piece, Solid
from rayfill.kernels.quality.disjunctions import Choices
from rayfill.kernels.quality.dual_simplex import EPS, Program, new_program
from rayfill.kernels.quality.relaxation import Cell, Shape, new_cell
from rayfill.kernels.tiles import aligned
from rayfill.quality.prefixes import Prefixes, as_columns

_FULL_WIDENING = 1e-3  # from this tolerance up, a proof covers all that `contains` accepts


def is_box(domain: Domain) -> bool:
    """Whether the domain is all of its box."""
    solid = domain.solid
    if solid is None or not solid.exact or solid.strides(*domain.box).any():
        return False
    return solid.shell is None and not solid.choices and not len(_as_piece(solid, domain.box[1]).b)


def is_finite(domain: Domain) -> bool:
    """Whether the domain is a finite set of members, with no axis that is continuous."""
    if domain.size is None or domain.solid is None:
        return domain.size is not None
    lower, upper = domain.solid.bounds or domain.box
    return bool(((domain.solid.strides(lower, upper) > 0) | (lower == upper)).all())


class ScaledProblem:
    """A solid and a design in scaled coordinates, less `origin`.

    At usual values of `tolerance`, constraints are widened by all of `solid.tolerance`. At finer
    ones they are widened less, or the gap could never close.

    Attributes
    ----------
    rounding_error
        An upper bound, in scaled coordinates, on the rounding error of any point of the solid plus
        that of any design point that can be nearest to it.
    """

    def __init__(self, prefixes: Prefixes, solid: Solid, tolerance: float = 0.0) -> None:
        metric, box = prefixes.metric, solid.bounds or prefixes.domain.box
        lower, upper, d = metric.scaled(box[0]), metric.scaled(box[1]), len(box[0])
        self.origin = lower + (upper - lower) / 2
        self.columns = as_columns(prefixes.design - self.origin)
        steps = solid.strides(*box) / metric.unit
        # Subtracting the origin errs by EPS / 2 of the result, which is below `size` in the box.
        # (For a design point far outside, the error is relative to its distance: see `rounded_up`.)
        # Levels are sums, and err by a few EPS of the coordinates before the subtraction.
        extent = np.maximum(np.abs(lower), np.abs(upper))
        size = np.maximum(upper - lower, 1.0)
        self.rounding_error = float(
            4 * EPS * np.linalg.norm(np.where(steps > 0, size + extent, size))
        )

        pieces, choices = _flattened(_as_piece(solid, box[1]))
        A, b = np.vstack([p.A for p in pieces]), np.concatenate([p.b for p in pieces])
        owners = np.repeat(np.arange(len(pieces)), [len(piece.b) for piece in pieces])
        lengths = np.hypot.reduce(A, axis=1, initial=0.0)
        kept = lengths > 0
        A, scales = np.ascontiguousarray(A[kept] / lengths[kept, None]), lengths[kept] * metric.unit
        row_tolerance = np.zeros(len(A))
        if solid.tolerance is not None:
            share = 1.0 if _nearly_degenerate(solid, *box) else min(tolerance / _FULL_WIDENING, 1.0)
            row_tolerance += share * (np.abs(A) * solid.tolerance / metric.unit).sum(axis=1)
        # Each condition is widened by more than the error of a sum of d products of the size met
        # here, in the domain that wrote it, or in a kernel that moves it to a cell's centre.
        rounding = 2 * (d + 4) * EPS
        b = b[kept] / scales - (A * self.origin).sum(axis=1)
        b += rounding * (np.abs(A) * (size + extent)).sum(axis=1)
        centre, radii = np.zeros(d), np.empty(0)
        if solid.shell is not None:
            centre = metric.scaled(solid.shell[0]) - self.origin
            inner, outer = (radius / metric.unit for radius in solid.shell[1:])
            # Kernels take |c - centre|² - radius², for c in the box.
            margin = rounding * (((np.abs(centre) + 0.5) ** 2).sum() + outer**2)
            radii = np.sqrt([max(inner**2 - margin, 0.0), outer**2 + margin])
            self.rounding_error += float(
                EPS * np.linalg.norm(extent)
            )  # the shell's box is rounded too
        levels = [
            np.unique(solid.levels.get(axis, np.empty(0)) / metric.unit - self.origin[axis])
            for axis in range(d)
        ]
        self.shape = Shape(
            lower=lower - self.origin,
            upper=upper - self.origin,
            steps=steps,
            levels=np.concatenate([np.empty(0), *levels]),
            starts=np.cumsum([0, *map(len, levels)]),
            A=A,
            b=b,
            row_tolerance=row_tolerance,
            pieces=owners[kept],
            choices=choices,
            centre=centre,
            radii=radii,
        )

    def workspace(self) -> tuple[Program, Cell]:
        (d, n), pieces = self.columns.shape, self.shape.choices.starts[-1]
        lp = new_program(d, n + len(self.shape.b) + 2)
        # Most of a proof's time goes to adding the rows of G to `violation`, so align them.
        padded = -(-len(lp.g) // 8) * 8
        lp = lp._replace(G=aligned((d + 2, padded)), violation=aligned((padded,)))
        return lp, new_cell(d, n, pieces)


def _as_piece(solid: Solid, upper: Floats) -> Piece:
    """The solid as a piece, its rows being the inequalities, equalities and one-hot sums."""
    equal = [] if solid.equalities is None else [solid.equalities]
    for start, stop in solid.categories:
        row = np.zeros((1, len(upper)))
        row[0, start:stop] = 1 / upper[start:stop]
        equal.append((row, np.ones(1)))
    parts = [solid.inequalities or (np.empty((0, len(upper))), np.empty(0))]
    parts += equal + [(-A, -b) for A, b in equal]
    b = np.concatenate([b for _, b in parts])
    return Piece(np.vstack([A for A, _ in parts]), b, solid.choices, solid.signs)


def _flattened(whole: Piece) -> tuple[list[Piece], Choices]:
    """Every piece, each after the one that owns its choice."""
    pieces, owners, at_least, starts = [whole], [], [], [1]
    disjoint: list[tuple[int, int]] = []
    seen: dict[Hashable, list[tuple[int, frozenset[int]]]] = defaultdict(list)
    for number, piece in enumerate(pieces):  # the list grows
        for choice in piece.choices:
            pieces += choice.pieces
            owners.append(number)
            at_least.append(choice.least)
            starts.append(len(pieces))
        for test, signs in piece.signs.items():
            seen[test].append((number, signs))
            disjoint += [(other, number) for other, theirs in seen[test] if not signs & theirs]
    ints = partial(np.array, dtype=np.int64)
    return pieces, Choices(
        ints(owners), ints(at_least), ints(starts), ints(disjoint).reshape(-1, 2)
    )


def _nearly_degenerate(solid: Solid, lower: Floats, upper: Floats) -> bool:
    """Whether the solid's dimension depends on a tolerance: its equalities are nearly dependent."""
    if solid.flat is None:
        return False
    rows = solid.flat * (upper - lower)
    rows /= np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)
    sizes = np.linalg.svd(rows, compute_uv=False)
    return bool(((sizes > 1e-14) & (sizes < 1e-6)).any())
