"""Starting designs for a descent. A descent stays in its basin, and these leave it."""

import itertools
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.candidates import CandidateRequest, candidates_of
from rayfill.domains.point_sets import covering_set
from rayfill.domains.sobol import Stream
from rayfill.methods.base import Host, Problem
from rayfill.methods.greedy.covering import Covering
from rayfill.methods.refine.moves import Moves
from rayfill.work import Engine

_PATCH = 12  # neighbouring points that are perturbed together


@dataclass(frozen=True, eq=False)
class Starts:
    """Designs are in the coordinates of `moves`."""

    moves: Moves
    given: int  # the first so many points are fixed
    n_min: int  # the smallest size that counts
    engine: Engine

    def _sample(self, count: int, seed: int) -> Floats:
        points = covering_set(self.moves.domain, count, Stream(seed, "refine"))
        return self.moves.metric(points.block(0, len(points)))

    def reordered(self, design: Floats, seed: int) -> Floats:
        """Order by greedy removal: the point whose removal costs least goes last."""
        from scipy.spatial.distance import cdist

        distances = cdist(self._sample(4096, seed), design)
        left, order = list(range(self.given, len(design))), []
        rows, two = np.arange(len(distances)), np.empty((len(distances), 2), dtype=np.int64)
        stale = rows
        while len(left) > 1:
            two[stale] = np.argpartition(distances[stale], 1, axis=1)[:, :2]
            near = distances[rows[:, None], two]
            rises = np.diff((near / (near.max() or 1.0)) ** 10, axis=1)[:, 0]
            order.append(left.pop(int(np.bincount(two[:, 0], rises, len(design))[left].argmin())))
            distances[:, order[-1]] = np.inf
            stale = np.flatnonzero((two == order[-1]).any(axis=1))
        return design[[*range(self.given), *left, *reversed(order)]]

    def regrown(self, design: Floats, seed: int) -> Floats:
        """Some of the points, then covering picks in place of the others."""
        moves, random = self.moves, np.random.default_rng(seed)
        domain, moving = moves.domain, design[self.given :]
        moving = random.permutation(moving) if self.n_min == len(design) else moving
        kept = np.vstack(
            [design[: self.given], moving[: int(len(moving) * 0.8 * random.random() ** 1.5)]]
        )
        method = Covering(q=float(random.choice([2, 5, 10]))).resolved(domain, len(design))
        count, stream = max(1024, 8 * len(design)), Stream(seed)
        wanted = CandidateRequest(
            len(design), np.empty((0, domain.d)), seed, count, spread=method.auto_spread(domain)
        )
        candidates = candidates_of(domain, wanted).points
        sets = candidates, covering_set(domain, 2 * count, stream)
        problem = Problem(domain, len(design) - len(kept), moves.metric.points(kept), *sets, seed)
        demand = method.demand(problem)
        with (
            Host(self.engine, self.engine.layout(demand), demand.rows) as host,
            closing(method.steps(problem, [], host)) as steps,
        ):
            grown = [step.point for step in itertools.islice(steps, problem.n)]
        return np.vstack([kept, moves.metric(np.array(grown))])

    def perturbed(self, design: Floats, seed: int) -> Floats:
        """The design with random noise added to one patch of neighbouring points."""
        random, design = np.random.default_rng(seed), design.copy()
        moving = design[self.given :]
        distances = np.linalg.norm(moving - random.choice(moving), axis=1)
        patch = np.argsort(distances, kind="stable")[:_PATCH]
        steps = random.normal(size=moving[patch].shape) / design.shape[1] ** 0.5
        steps *= random.uniform(0.15, 0.5) * distances[patch[-1]]
        moving[patch] = self.moves.moved(moving[patch], steps, strict=True)
        return design

    def randomised(self, design: Floats, seed: int) -> Floats:
        """Random points in place of all that may move."""
        sample = self._sample(16 * len(design), seed)
        rows = np.resize(np.random.default_rng(seed).permutation(len(sample)), len(design))
        return np.vstack([design[: self.given], sample[rows[self.given :]]])
