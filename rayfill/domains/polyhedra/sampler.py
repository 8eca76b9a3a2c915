"""Even points of a polytope, however thin: from a triangulation, or else by hit-and-run."""

import math

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.ball import log_ball_volume
from rayfill.domains.base import MAX_CORNERS
from rayfill.domains.polyhedra.hull import AffineHull
from rayfill.domains.polyhedra.vertices import (
    all_vertices,
    irredundant_rows,
    some_vertices,
    triangulate,
)
from rayfill.domains.rejection import distinct, random_subset
from rayfill.domains.simplex import shares
from rayfill.domains.sobol import Stream

_CHAINS = 64
_POOL = 4_096  # well-mixed points, from which every walk starts
_PASSES = 4


class PolytopeSampler:
    """A map from the unit cube onto a polytope that keeps the uniform law.

    It works on `z`, with `x = origin + basis @ z`, where the polytope `G z <= h` is nearly round.
    """

    def __init__(self, hull: AffineHull) -> None:
        self.box, self.origin, self.basis = hull.box, hull.origin, hull.basis
        self.G, self.h = hull.G, hull.h
        self.dim = self.basis.shape[1]
        self._vertices: Floats | None = np.zeros((1, 0))
        self.draws, self.log_volume, self.middle = 0, 0.0, self.origin.clip(*self.box)
        if not self.dim:
            return
        self._round()
        needed = irredundant_rows(self.G, self.h)
        self.G, self.h = self.G[needed], self.h[needed]
        self._vertices = all_vertices(self.G, self.h)
        self._pool: Floats | None = None
        if not self._tile():
            self._fill_pool()
        # Rows in order of size keep the factorisation accurate whatever the units.
        rows = self.basis[np.argsort(-np.abs(self.basis).max(axis=1))]
        with np.errstate(divide="ignore"):  # if rounding loses an axis, 0 is still a lower bound
            self.log_volume += float(np.log(np.abs(np.linalg.qr(rows).R.diagonal())).sum())

    def _change(self, centre: Floats, axes: Floats) -> None:
        """Put `centre + axes @ z` in the place of `z`."""
        self.origin, self.basis = self.origin + self.basis @ centre, self.basis @ axes
        G, h = self.G @ axes, self.h - self.G @ centre
        norms = np.linalg.norm(G, axis=1)
        self.G, self.h = G / norms[:, None], h / norms

    def _round(self) -> None:
        """Damped Newton steps to the analytic centre, whose Dikin ellipsoid becomes a ball."""
        for _ in range(500):
            q, r = np.linalg.qr(self.G / self.h[:, None])
            axes, step = np.linalg.inv(r), -q.sum(axis=0)
            length = float(np.linalg.norm(step))
            self._change(axes @ step / (1 + float((q @ step).max(initial=0))), axes)
            if length < 1e-3:
                break

    def _tile(self) -> bool:
        if self._vertices is None:
            return False
        simplices = triangulate(self.G, self.h, self._vertices)
        if simplices is None:
            return False
        corners = self._vertices[simplices]
        logs = np.linalg.slogdet(corners[:, 1:] - corners[:, :1])[1]
        volumes = np.exp(logs - logs.max())
        self._simplices, self._points = simplices, self._placed(self._vertices)
        self._edges = np.r_[0, np.cumsum(volumes)] / volumes.sum()
        self.log_volume = logs.max() + math.log(volumes.sum()) - math.lgamma(self.dim + 1)
        self.middle = self._placed(volumes[None] @ corners.mean(axis=1) / volumes.sum())[0]
        self.draws = self.dim
        return True

    def _fill_pool(self) -> None:
        """Run long chains, rounding the polytope by their covariance between runs."""
        noise = np.random.PCG64(0)
        points = np.zeros((_CHAINS, self.dim))

        def advance(passes: int) -> Floats:
            last = (noise.random_raw(points.shape) >> np.uint64(11)) * 2.0**-53
            points[:] = self._walk(points, noise.random_raw(_CHAINS), passes, last)
            return points.copy()

        for _ in range(2):
            advance(50 + 4 * self.dim)
            pool = np.vstack([advance(8 + self.dim // 4) for _ in range(_POOL // _CHAINS)])
            centre, axes = pool.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(pool.T)))
            self._change(centre, axes)
            points[:], self._pool = (
                np.linalg.solve(axes, (z - centre).T).T for z in (points, pool)
            )
            if self._vertices is not None:
                self._vertices = np.linalg.solve(axes, (self._vertices - centre).T).T
        # The largest ball about 0 gives a lower bound.
        self.log_volume = log_ball_volume(self.dim) + self.dim * math.log(self.h.min())
        self.middle, self.draws = self.origin.clip(*self.box), self.dim + 1

    def _walk(self, starts: Floats, seeds: np.ndarray, passes: int, last: Floats) -> Floats:
        from rayfill.kernels.domains.hit_and_run import walk

        columns, bounds, ends = self.G.T.copy(), self.h.copy(), np.empty_like(starts)
        for first in range(0, len(starts), _CHAINS):
            part = slice(first, first + _CHAINS)
            points = starts[part].T.copy()
            walk(columns, bounds, points, seeds[part].copy(), passes, last[part].T.copy())
            ends[part] = points.T
        return ends

    def _placed(self, z: Floats) -> Floats:
        # Unlike BLAS, einsum rounds the same way with any number of threads.
        points = (self.origin + np.einsum("nk,dk->nd", z, self.basis)).clip(*self.box)
        for bound in self.box:  # a vertex at 0 should not come out as 1e-17
            near = np.abs(points - bound) <= 1e-13 * (self.box[1] - self.box[0])
            points = np.where(near, bound, points)
        return points

    def from_unit(self, unit: Floats) -> Floats:
        """One point for each row of `draws` numbers."""
        if not self.dim:
            return np.tile(self.middle, (len(unit), 1))
        if self._pool is not None:
            starts = self._pool[(unit[:, 0] * _POOL).astype(int).clip(0, _POOL - 1)]
            seeds = unit[:, 0].copy().view(np.uint64)
            return self._placed(self._walk(starts, seeds, _PASSES, unit[:, 1:]))
        # The first number picks a simplex by volume, and what is left of it is used again.
        chosen = np.searchsorted(self._edges[1:-1], unit[:, 0], side="right")
        low, high = self._edges[chosen], self._edges[chosen + 1]
        rest = ((unit[:, 0] - low) / (high - low).clip(1e-300)).clip(0, 1)
        weights = shares(np.column_stack([rest, unit[:, 1:]]))
        points = np.zeros((len(unit), len(self.origin)))
        if len(self._simplices) == 1:
            points = np.einsum("nk,kd->nd", weights, self._points[self._simplices[0]])
        else:
            for weight, vertex in zip(weights.T, self._simplices[chosen].T, strict=True):
                points += weight[:, None] * self._points[vertex]
        return points.clip(*self.box)

    @property
    def vertices(self) -> Floats | None:
        """Every vertex, if they are few enough to be known."""
        return None if self._vertices is None else self._placed(self._vertices)

    def corners(self, stream: Stream) -> Floats:
        """The vertices, or a sample of them."""
        if (vertices := self.vertices) is not None:
            return vertices[random_subset(len(vertices), MAX_CORNERS, stream)]
        count = min(MAX_CORNERS, max(16, 2**27 // (self.dim**2 * len(self.h))))
        words = np.random.PCG64(stream.seeds(3)).random_raw((count, self.dim))
        found = some_vertices(self.G, self.h, words * 2.0**-64 - 0.5)
        touching = self.h - found @ self.G.T <= 1e-7
        first = np.sort(np.unique(np.packbits(touching, axis=1), axis=0, return_index=True)[1])
        return distinct(self._placed(found[first]))
