"""Sets given by linear inequalities and equalities."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rayfill import checks
from rayfill.arrays import Bools, Floats
from rayfill.domains.base import SLACK, Domain, numbered_factors
from rayfill.domains.constraints import Constrained
from rayfill.domains.polyhedra.hull import MAX_LINKED, MAX_ROWS, AffineHull, Rows
from rayfill.domains.polyhedra.sampler import PolytopeSampler
from rayfill.domains.rejection import sample_rows
from rayfill.domains.sobol import Stream
from rayfill.domains.solid import Solid
from rayfill.errors import InputError


def _checked(suffix: str, A: object, b: object) -> Rows:
    matrix = np.atleast_2d(checks.floats(f"A{suffix}", A)).copy()
    bounds = checks.vector(f"b{suffix}", b)
    if matrix.ndim != 2 or len(matrix) != len(bounds) or not matrix.size:
        raise InputError(
            f"A{suffix} has shape {matrix.shape} and b{suffix} has {len(bounds)} values, but "
            f"A{suffix} must have one row per value and one column per coordinate."
        )
    checks.whole("dimension", matrix.shape[1], most=MAX_LINKED)
    checks.whole(f"len(b{suffix})", len(bounds), most=MAX_ROWS)
    return checks.points(f"A{suffix}", matrix, matrix.shape[1]), bounds


def unit_rows(A: Floats, b: Floats) -> Rows:
    """The same conditions with rows of length 1, less those that are all zero."""
    norms = np.hypot.reduce(A, axis=1, initial=0.0)
    return A[norms > 0] / norms[norms > 0, None], b[norms > 0] / norms[norms > 0]


def least_slack(rows: Rows, points: Floats) -> Floats:
    """The least of `b - A x` for each point, without holding them all."""
    least = np.full(len(points), np.inf)
    for row, bound in zip(*rows, strict=True):
        used = np.flatnonzero(row)
        terms = points[:, used] * row[used]
        np.minimum(least, bound - np.ascontiguousarray(terms).sum(axis=1), out=least)
    return least


class Polytope(Domain, Constrained):
    """The points with ``A @ x <= b`` and ``A_eq @ x == b_eq``.

    The set must be bounded; ``x >= 0`` is not assumed. It may be as thin as you like, or flat.

    Parameters
    ----------
    A, b : array_like
        One row of `A` and one value of `b` per inequality.
    A_eq, b_eq : array_like, optional
        The same for equalities.

    Examples
    --------
    >>> Polytope([[-1, 0], [0, -1], [3, 4]], [0, 0, 12]).diameter
    5.0
    """

    middle: Floats

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
    ) -> None:
        self.A, self.b = _checked("", A, b)
        d = self.A.shape[1]
        if (A_eq is None) != (b_eq is None):
            raise InputError("Only one of A_eq and b_eq is given, but equalities need both.")
        none = np.empty((0, d)), np.empty(0)
        self.A_eq, self.b_eq = none if A_eq is None else _checked("_eq", A_eq, b_eq)
        if self.A_eq.shape[1] != d:
            raise InputError(
                f"A has {d} columns and A_eq has {self.A_eq.shape[1]}, but both must have one "
                "per coordinate."
            )
        if (self.b[~self.A.any(axis=1)] < 0).any() or self.b_eq[~self.A_eq.any(axis=1)].any():
            raise InputError("The polytope is empty: a row of zeros has a bound it cannot meet.")
        (A, b), (E, e) = unit_rows(self.A, self.b), unit_rows(self.A_eq, self.b_eq)
        hull = AffineHull((A, b), (E, e))
        self._convex = PolytopeSampler(hull)
        self.factors, self.box, self.middle = numbered_factors(d), hull.box, self._convex.middle
        self.size = None if self._convex.dim else 1
        if self._convex.dim and np.isfinite(self._convex.log_volume):
            self.log_volume = self._convex.log_volume
        self._facing = A[hull.facing], b[hull.facing]
        # Within the hull, a facet is as far as its slack over the length of its row there.
        slopes = np.linalg.norm(self._facing[0] @ np.linalg.qr(hull.basis)[0], axis=1)
        self._facets = self._facing[0] / slopes[:, None], self._facing[1] / slopes
        self._scale, self._along = hull.scale, hull.basis / hull.scale[:, None]
        # Rounded equalities may be slightly inconsistent, and are then met halfway.
        sides = np.vstack([A, E, -E])
        bounds = np.maximum(np.r_[b, e, -e], sides @ self.middle)
        atol = SLACK * hull.scale + 1e-15 * d * np.abs(self.box).max(axis=0)
        self._sides = sides, bounds + np.abs(sides) @ atol
        if (box := hull.extent.proved_box(*self._sides)) is not None:
            flat = np.vstack([E, A[hull.flat]])
            self.solid = Solid(
                (sides, bounds), bounds=box, tolerance=atol, flat=flat if len(flat) else None
            )

    def __repr__(self) -> str:
        return f"<Polytope: d={self.d}, {len(self.b)} inequalities, {len(self.b_eq)} equalities>"

    @property
    def intrinsic_dim(self) -> int:
        return self._convex.dim

    @property
    def diameter(self) -> float:
        from scipy.spatial.distance import pdist

        vertices, diagonal = self._convex.vertices, super().diameter
        if vertices is None or not 1 < len(vertices) <= 2_048:
            return diagonal
        return float(pdist((vertices - self.box[0]) / diagonal).max() * diagonal)

    @property
    def draws(self) -> int:
        return max(self._convex.draws, 1)

    def contains(self, points: Floats) -> Bools:
        return least_slack(self._sides, points) >= 0

    def violations(self, points: Floats, atol: Floats) -> Iterator[tuple[str, Floats]]:
        atol = atol + SLACK * self._scale + 1e-15 * self.d * np.abs(points)
        for name, A, b in (("A", self.A, self.b), ("A_eq", self.A_eq, self.b_eq)):
            for number, (row, bound) in enumerate(zip(A, b, strict=True)):
                gaps = points @ row - bound
                gaps = gaps if name == "A" else np.abs(gaps)
                yield f"{name}[{number}]", np.where(gaps > atol @ np.abs(row), gaps, 0.0)

    def project(self, points: Floats) -> tuple[Floats, Bools]:
        offsets = (points - self.middle) / self._scale
        off = offsets - offsets @ self._along @ self._along.T
        moved = np.where(np.abs(off) > 1e-15 * self.d, points - off * self._scale, points)
        moved, (A, b) = moved.clip(*self.box), self._facing
        rounding = 1e-15 * np.abs(A) @ np.abs(self.box).max(axis=0)
        return moved, (least_slack((A, b + rounding), moved) >= 0) & self.contains(moved)

    def boundary_distance(self, points: Floats) -> Floats | None:
        return least_slack(self._facets, points).clip(0) if self._convex.dim else None

    def shrink(self, points: Floats, spread: float) -> Floats:
        return self.middle + spread * (points - self.middle)

    def members(self, count: int, stream: Stream) -> Floats:
        return self.middle[None][:count].copy()

    def from_unit(self, unit: Floats) -> Floats:
        return self._convex.from_unit(unit)

    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        return sample_rows(self.from_unit, self.draws, start, stop, stream)

    def corners(self, stream: Stream) -> Floats:
        return self._convex.corners(stream)

    def describe(self) -> dict[str, Any]:
        names = ["A", "b", "A_eq", "b_eq"] if len(self.b_eq) else ["A", "b"]
        return {"type": "Polytope"} | {name: getattr(self, name).tolist() for name in names}
