"""Coffee-house picks under any `Distance`, or with groups that take turns.

Room never grows, so a candidate that had little is not told of later picks until it could matter.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain
from rayfill.domains.chords import Chords
from rayfill.domains.distance import BLOCK_PAIRS, Distance, Prepared
from rayfill.domains.point_sets import PointSet
from rayfill.methods.base import TIE, Host, Problem, Step, Steps

_SHORTLIST = 512
_BATCH = 64  # design points that are measured together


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
    candidates = problem.candidates.prepared(distance, 0, len(free))
    while (hopeful := free & problem.allowed(picks)).any():
        first = not shards.placed
        question = "most_central" if first else "most_room"
        rows, room, outside = shards.ask(question, np.packbits(hopeful), merge=_Leaders.merge)
        if not first and not room.max() and beta < math.inf:
            return
        listed = candidates[rows]
        # A shortlist settles its first pick, and then any that no candidate outside could tie.
        while True:
            best = int(np.argmax(room >= _tied(room.max())))
            picks.append(int(rows[best]))
            free[picks[-1]] = False
            point = problem.candidates.block(picks[-1], picks[-1] + 1)
            shards.place(point)
            yield Step(picks[-1], point[0], (math.inf if first else float(room.max()),))
            if first or problem.turns is not None:
                break
            np.minimum(room, distance.within(listed, listed[best : best + 1], room)[:, 0], out=room)
            room[best] = 0.0
            if _tied(room.max()) <= max(outside, 0.0):
                break


def _tied(best: float) -> float:
    """The least score that ties with the `best`, which may be infinite."""
    return best * (1 - TIE) if best > 0 else best * (1 + TIE)


class _Leaders(NamedTuple):
    """Candidates in order, their scores, and no less than the score of any other."""

    rows: Ints
    scores: Floats
    outside: float

    def merge(self, other: "_Leaders") -> "_Leaders":
        rows, scores = np.append(self.rows, other.rows), np.append(self.scores, other.scores)
        order = np.argsort(rows)
        return _leaders(rows[order], scores[order], max(self.outside, other.outside))


def _leaders(rows: Ints, scores: Floats, outside: float) -> _Leaders:
    """The best of these, and any that could be the first to tie with the best of all."""
    if len(rows) <= _SHORTLIST:
        return _Leaders(rows, scores, outside)
    kept = np.zeros(len(rows), dtype=bool)
    kept[_highest(scores, _SHORTLIST)] = True
    tied = np.flatnonzero(scores >= _tied(scores.max()))
    # One that follows a candidate at least as good is never the first.
    records = np.maximum.accumulate(scores[tied])
    kept[tied[np.append(True, records[1:] > records[:-1])]] = True
    return _Leaders(rows[kept], scores[kept], scores.max(where=~kept, initial=outside))


def _highest(scores: Floats, count: int) -> Ints:
    if len(scores) <= count:
        return np.arange(len(scores))
    return np.argpartition(scores, -count)[-count:]


class RoomShard:
    """A block of candidates, and the room that each had when it was last brought up to date."""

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

        self.batches: list[Prepared] = []  # of design points
        self.met = np.zeros(stop - start, dtype=np.int64)  # how many of those each candidate has

    def accept(self, points: Floats) -> None:
        for start in range(0, len(points), _BATCH):
            self.batches.append(self.distance.prepare(points[start : start + _BATCH]))
        # Keeping count of many small batches costs more than it saves.
        if len(self.batches) >= 16 and sum(map(len, self.batches)) <= 4 * len(self.batches):
            self._catch_up(np.arange(len(self.room)), 0.0)
            self.batches, self.met[:] = [], 0

    def pairs(self) -> int:
        return self.computed

    def _catch_up(self, rows: Ints, least: float) -> None:
        """Bring the room of some candidates up to date, or else below `least`."""
        for number in range(self.met[rows].min(initial=len(self.batches)), len(self.batches)):
            rows, batch = rows[self.room[rows] >= least], self.batches[number]
            due, step = rows[self.met[rows] == number], BLOCK_PAIRS // _BATCH
            self.met[due] += 1
            for start in range(0, len(due), step):
                some = due[start : start + step]
                # Rows that lie close together are measured in place, with those between them.
                part = slice(some[0], some[-1] + 1) if np.ptp(some) < 1.5 * len(some) else some
                block = self.distance.within(self.points[part], batch, self.room[part])
                self.room[part] = np.minimum(self.room[part], block.min(axis=1))
                self.computed += block.size

    def _rows(self, hopeful: Any) -> Ints:
        """This shard's part of a packed mask of all the candidates."""
        return np.flatnonzero(np.unpackbits(hopeful)[self.start : self.stop].view(bool))

    def most_room(self, hopeful: Any) -> _Leaders:
        if not len(rows := self._rows(hopeful)):
            return _Leaders(rows, np.empty(0), 0.0)
        # A sample shows how much room it takes to be on the shortlist.
        tried = np.sort(rows[_highest(self.room[rows], 2 * _SHORTLIST)])
        self._catch_up(tried, 0.0)
        least = _tied(np.sort(self.room[tried])[-_SHORTLIST // 4 :][0])
        self._catch_up(rows[self.room[rows] >= least], least)
        room = self.room[rows]
        known = room >= least
        return _leaders(self.start + rows[known], room[known], room.max(where=~known, initial=0.0))

    def most_central(self, hopeful: Any) -> _Leaders:
        domain, apart = self.domain, np.full(len(self.room), np.inf)
        if domain.middle is not None:
            self.distance.bring_nearer(self.points, domain.middle[None], apart)
        else:  # the centre of the box may be outside, where the distance means nothing
            coordinates = domain.embed(self.candidates.block(self.start, self.stop))
            apart = np.linalg.norm(coordinates - (domain.box[0] + domain.box[1]) / 2, axis=1)
        rows = self._rows(hopeful)
        return _leaders(self.start + rows, -apart[rows], 0.0)
