"""Coffee-house picks made one at a time: under any `Distance`, or with groups that take turns."""

import math
from functools import partial
from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.chords import Chords
from rayfill.domains.distance import Distance
from rayfill.domains.point_sets import PointSet
from rayfill.methods.base import TIE, Host, Problem, Step, Steps, first_best

_Leaders = tuple[Ints, Floats]  # candidates in order, and their scores


def room_distance(problem: Problem) -> Distance | None:
    """What the coffee-house method measures with, unless the tiled kernels do."""
    if problem.domain.distance is None and problem.turns is not None:
        return Chords.of(problem.domain)
    return problem.domain.distance


def farthest_first(
    problem: Problem, distance: Distance, beta: float, done: list[Step], host: Host
) -> Steps:
    """The steps after `done`, while any candidate has room; with an infinite `beta`, all."""
    shards = host.start(partial(RoomShard, problem.domain, distance, problem.candidates, beta))
    shards.place(np.vstack([problem.given, *(step.point for step in done)]))
    picks = [step.candidate for step in done]
    free = np.ones(len(problem.candidates), dtype=bool)
    free[picks] = False
    while (hopeful := free & problem.allowed(picks)).any():
        first = not shards.placed
        question = "most_central" if first else "most_room"
        rows, scores = shards.ask(question, np.packbits(hopeful), merge=_joined)
        best = int(np.argmax(scores)) if np.isinf(scores.max()) else first_best(scores)
        if not first and not scores[best] and beta < math.inf:
            return
        picks.append(int(rows[best]))
        free[picks[-1]] = False
        point = problem.candidates.block(picks[-1], picks[-1] + 1)
        shards.place(point)
        yield Step(picks[-1], point[0], (math.inf if first else float(scores.max()),))


def _joined(a: _Leaders, b: _Leaders) -> _Leaders:
    rows, scores = np.append(a[0], b[0]), np.append(a[1], b[1])
    order = np.argsort(rows)
    return rows[order], scores[order]


class RoomShard:
    """A block of candidates, and the room that each has."""

    def __init__(
        self,
        domain: Domain,
        distance: Distance,
        candidates: PointSet,
        beta: float,
        start: int,
        stop: int,
        stored: bool,
    ) -> None:
        self.domain, self.distance, self.candidates = domain, distance, candidates
        self.start, self.stop, self.computed = start, stop, 0
        self.points = candidates.prepared(distance, start, stop)
        self.room = np.full(stop - start, np.inf)
        if beta < math.inf:
            self.room[:] = beta * np.asarray(
                domain.boundary_distance(candidates.block(start, stop))
            )

    def accept(self, points: Floats) -> None:
        self.distance.bring_nearer(self.points, points, self.room)
        self.computed += len(points) * len(self.room)

    def pairs(self) -> int:
        return self.computed

    def most_room(self, hopeful: Any) -> _Leaders:
        return self._leaders(self.room, hopeful)

    def most_central(self, hopeful: Any) -> _Leaders:
        domain, apart = self.domain, np.full(len(self.room), np.inf)
        if domain.middle is not None:
            self.distance.bring_nearer(self.points, domain.middle[None], apart)
        else:  # the centre of the box may be outside, where the distance means nothing
            coordinates = domain.embed(self.candidates.block(self.start, self.stop))
            apart = np.linalg.norm(coordinates - (domain.box[0] + domain.box[1]) / 2, axis=1)
        return self._leaders(-apart, hopeful)

    def _leaders(self, scores: Floats, packed: Any) -> _Leaders:
        """The candidates that could be the first to tie with the best of all shards."""
        hopeful: Bools = np.unpackbits(packed)[self.start : self.stop].view(bool)
        best = scores.max(where=hopeful, initial=-np.inf)
        least = best * (1 - TIE) if best > 0 else best * (1 + TIE)
        rows = np.flatnonzero(hopeful & (scores >= least))
        # One that follows a candidate at least as good never is.
        records = np.maximum.accumulate(scores[rows])
        rows = rows[np.append(True, records[1:] > records[:-1])[: len(rows)]]
        return self.start + rows, scores[rows]
