"""Points of a slice of a domain: those that have given values of some factors.

Other points of the domain are moved into the slice, so this needs no sampler of its own.
"""

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import SLACK, Coordinates, Domain
from rayfill.domains.constraints import constrained
from rayfill.domains.rejection import first_rows
from rayfill.domains.sobol import Stream

_CHUNK = 2_048
_SHRINKS = 24  # each takes about half of the distance that is left


class Slice:
    """The points of the domain that agree with `anchor`, one of them, in the columns `fixed`."""

    def __init__(self, domain: Domain, anchor: Floats, fixed: Ints) -> None:
        self._domain, self._anchor, self._fixed = domain, anchor, fixed
        self._owners = None if domain.distance else Coordinates(domain).axis_factors

    def points(self, count: int, own: Floats, spare: Floats) -> Floats:
        """Up to `count` distinct ones, made from `own` points, and then from `spare` ones."""
        found = self._distinct(self._moved_in(own))
        for start in range(0, len(spare), _CHUNK):
            if len(found) >= count:
                break
            more, before = self._moved_in(spare[start : start + _CHUNK]), len(found)
            found = self._distinct(np.vstack([found, more]))
            if len(found) == before and len(more) > 8 * before:  # a finite slice is used up
                return found
        if len(found) < count and self._owners is not None:
            inside = np.vstack([found, self._anchor])
            found = self._distinct(np.vstack([inside, self._drawn_towards(inside, own)]))
        return found[:count]

    def _distinct(self, points: Floats) -> Floats:
        """Equalities bring many points to one, but each with a rounding error of its own."""
        cells = self._domain.embed(points) / (SLACK * (self._domain.diameter or 1.0))
        return points[first_rows(np.floor(cells + 0.3))]  # no round number is on a cell's edge

    def _set(self, points: Floats) -> Floats:
        points = points.copy()
        points[:, self._fixed] = self._anchor[self._fixed]
        return points

    def _checked(self, points: Floats) -> tuple[Floats, Bools]:
        """Points that meet the constraints as exactly as samples do, and which were found."""
        moved, good = constrained(self._domain).project(self._set(points))
        wanted = self._anchor[self._fixed]
        stayed = np.isclose(moved[:, self._fixed], wanted, rtol=1e-12, atol=1e-15, equal_nan=True)
        moved = self._set(moved)
        return moved, good & stayed.all(axis=1) & self._domain.contains(moved)

    def _moved_in(self, points: Floats) -> Floats:
        moved, good = self._checked(points)
        if not good.all() and self._equalities() is not None:
            balanced = self._domain.unembed(self._balanced(points[~good]))
            moved[~good], good[~good] = self._checked(balanced)
        return moved[good]

    def _equalities(self) -> Floats | None:
        if (solid := self._domain.solid) is None or self._owners is None:
            return None
        return solid.flat if solid.equalities is None else solid.equalities[0]

    def _balanced(self, points: Floats) -> Floats:
        """Metric coordinates in the slice's plane: free, continuous factors meet the equalities.

        Each moves in proportion to its height above its lower end. That keeps a mixture even, and
        its absent ingredients absent.
        """
        domain, x = self._domain, self._domain.embed(self._set(points))
        if (E := self._equalities()) is None:
            return x
        assert domain.solid is not None
        assert self._owners is not None
        movable = (domain.solid.strides(*domain.box) == 0) & ~np.isin(self._owners, self._fixed)
        weighted = E * ((x - domain.box[0]).clip(0) * movable)[:, None, :]
        gaps = (domain.embed(self._anchor[None]) - x) @ E.T
        multipliers = np.einsum("mij,mj->mi", np.linalg.pinv(weighted @ E.T, rcond=1e-12), gaps)
        return x + np.einsum("mi,mij->mj", multipliers, weighted)

    def _drawn_towards(self, inside: Floats, points: Floats) -> Floats:
        """For a thin slice: `points`, each moved towards one that is `inside` until it is too."""
        targets = self._domain.embed(inside)[np.arange(len(points)) % len(inside)]
        offsets, found = self._balanced(points) - targets, []
        for shares in 0.25 + Stream(0, "refine").unit(0, len(points), _SHRINKS).T / 2:
            offsets *= shares[: len(offsets), None]
            moved, good = self._checked(self._domain.unembed(targets + offsets))
            found.append(moved[good])
            targets, offsets = targets[~good], offsets[~good]
            if not len(offsets):
                break
        # Where the slice is a single point, rounding alone would tell these from it.
        points = np.vstack(found)
        gaps = self._domain.embed(points) - self._domain.embed(self._anchor[None])
        return points[np.linalg.norm(gaps, axis=1) > 1e-6 * self._domain.diameter]
