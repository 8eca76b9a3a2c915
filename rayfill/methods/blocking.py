"""Blocks of runs that share their hard-to-change factors, as in a split-plot design.

A *setting* is the values of those fixed factors. The candidates are many points at each of some
settings. A block's first pick chooses the setting, and a quota keeps its other picks there. So any
method that asks `Problem.allowed` makes blocks, and the picks are still the whole state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import Coordinates, Domain
from rayfill.domains.candidates import CandidateRequest, Candidates, Quota, RowOrder
from rayfill.domains.data_frames import points_frame
from rayfill.domains.finite import members
from rayfill.domains.rejection import first_rows
from rayfill.domains.slices import Slice
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError
from rayfill.geometry.point_set import Listed, PointSet
from rayfill.methods.base import Method, distinct_rows
from rayfill.work import log

_FEWEST_SETTINGS, _MOST_SETTINGS = 16, 256
_CHOICE, _LEAST_CHOICE = 16, 4  # a setting's candidates, for each run of a block
_MOST = 2**15  # candidates up to which all settings of discrete factors are offered
_SPARE_MEMBERS = 2**16
_NEW_ENOUGH = 0.5  # of the largest distance of any setting from those used


@dataclass(frozen=True, eq=False)
class Blocking:
    """Blocks of `size` new runs, which agree in the columns `fixed`."""

    size: int
    fixed: Ints


@dataclass(frozen=True, eq=False)
class _AtSettings(Listed):
    spread: float

    def describe(self) -> dict[str, Any]:
        return {"count": len(self), "spread": self.spread}  # a hash would vary with the processor


def block_candidates(
    blocking: Blocking | None, method: Method, domain: Domain, wanted: CandidateRequest
) -> Candidates:
    """The method's own kind of candidates at each setting, or the user's as they are."""
    offered = method.candidate_set(domain, wanted)
    if blocking is None or not len(blocking.fixed):
        return offered
    points = offered.points.block(0, len(offered.points))
    if offered.count is not None and len(points) != domain.size:
        points = _at_settings(
            blocking, method, domain, replace(wanted, count=offered.count), points
        )
        offered = replace(offered, points=_AtSettings(points, wanted.spread))
    return replace(offered, order=BlockOrder(blocking.size, _numbered(points[:, blocking.fixed])))


def _at_settings(
    blocking: Blocking, method: Method, domain: Domain, wanted: CandidateRequest, spare: Floats
) -> Floats:
    def drawn(count: int, seed: int) -> Floats:
        points = method.candidate_set(domain, replace(wanted, count=count, seed=seed)).points
        return points.block(0, len(points))

    assert wanted.count is not None
    size, fixed = blocking.size, blocking.fixed
    if domain.size is not None:
        spare = members(domain, _SPARE_MEMBERS, Stream(wanted.seed))
    least = max(min(_LEAST_CHOICE * size, 1024), 2 * size)
    settings = int(np.clip(wanted.count // (_CHOICE * size), _FEWEST_SETTINGS, _MOST_SETTINGS))
    anchors = np.vstack([drawn(settings, wanted.seed), spare])
    anchors = anchors[first_rows(anchors[:, fixed])]
    are_levels = 2 * len(anchors) <= len(spare)  # as they recur
    if not are_levels or len(anchors) > min(_MOST // least, _MOST_SETTINGS):
        anchors = anchors[:settings]
    each = max(wanted.count // len(anchors), least)
    # Each setting has points of its own, or all blocks would repeat the other factors' values.
    seeds = Stream(wanted.seed).seeds(6).generate_state(len(anchors)).tolist()
    return np.vstack(
        [
            Slice(domain, anchor, fixed).points(each, drawn(each, seed + 1), spare)
            for anchor, seed in zip(anchors, seeds, strict=True)
        ]
    )


def _numbered(rows: Floats) -> Ints:
    """For each row, its number among the distinct rows. Inactive factors are alike."""
    filled = np.where(np.isnan(rows), np.inf, rows) + 0.0
    return np.unique(filled, axis=0, return_inverse=True)[1].reshape(-1)


class BlockOrder(RowOrder):
    """Gives no row to a pick that leaves its block's setting."""

    def __init__(self, size: int, settings: Ints) -> None:
        self.size, self.settings = size, settings  # of each candidate

    def index_at(self, position: int, picks: Sequence[int]) -> int | None:
        if position >= len(picks):
            return None
        first, pick = picks[position - position % self.size], picks[position]
        return pick if self.settings[first] == self.settings[pick] else None


class BlockQuota:
    """Keeps a block at its first pick's setting. Within that, the `other` quota holds if it can.

    A method judges a setting by one run, which gains nearly as much beside an earlier block as far
    from it. So a block may start only at a setting that is far from those of the earlier blocks.
    """

    def __init__(
        self,
        blocking: Blocking,
        domain: Domain,
        offered: PointSet,
        given: Floats,
        other: Quota | None,
    ) -> None:
        self._size, self._other = blocking.size, other
        candidates = offered.block(0, len(offered))
        self._settings = _numbered(candidates[:, blocking.fixed])
        metric = Coordinates(domain)
        self._usable = np.zeros(len(candidates), dtype=bool)
        self._usable[distinct_rows(metric(candidates), metric(given))] = True
        owners = metric.axis_factors
        axes = slice(None) if owners is None else np.isin(owners, blocking.fixed)
        self._examples = candidates[np.unique(self._settings, return_index=True)[1]]
        self._places = metric(self._examples)[:, axes]
        self._from_given = self._to_half_a_block(metric(given)[:, axes])
        self._domain, self._fixed = domain, blocking.fixed

    def _to_half_a_block(self, runs: Floats) -> Floats:
        """For each setting, the distance within which it has half a block of these runs."""
        rank = (self._size - 1) // 2
        if len(runs) <= rank:
            return np.full(len(self._places), np.inf)
        distances = (np.linalg.norm(runs - place, axis=1) for place in self._places)
        return np.array([np.partition(own, rank)[rank] for own in distances])

    def _room(self, free: Bools) -> Ints:
        return np.bincount(self._settings[free], minlength=len(self._places))

    def allowed(self, picks: Sequence[int]) -> Bools:
        free = self._usable.copy()
        free[list(picks)] = False
        if place := len(picks) % self._size:
            free &= self._settings == self._settings[picks[-place]]
        else:
            free &= self._openings(picks, free)[self._settings]
        wanted = free if self._other is None else free & self._other.allowed(picks)
        return wanted if wanted.any() else free

    def _openings(self, picks: Sequence[int], free: Bools) -> Bools:
        """The settings at which the next block may start."""
        gaps, has_room = self._from_given, self._room(free) >= self._size
        for used in np.unique(self._settings[list(picks[:: self._size])]):
            gaps = np.minimum(gaps, np.linalg.norm(self._places - self._places[used], axis=1))
        far = gaps >= _NEW_ENOUGH * (1 - 1e-9) * gaps.max(where=has_room, initial=0.0)
        return np.logical_and(has_room, far)

    @property
    def capacity(self) -> int:
        """The most runs that whole blocks can have."""
        return int((self._room(self._usable) // self._size).sum()) * self._size

    def check_room(self, n: int) -> None:
        """Refuse more blocks than the settings hold, and name levels that can hold none."""
        room, size = self._room(self._usable), self._size
        factors = [self._domain.factors[j] for j in self._fixed]
        names = ", ".join(factor.name for factor in factors)
        if room.max() < size:
            raise InputError(
                f"block={size}, but no setting of {names} leaves more than {room.max()} distinct "
                "new runs to choose from; lower block, fix fewer factors, or add levels or "
                "candidates. If an equality sets a fixed factor from others, fix those too."
            )
        if self.capacity < n:
            raise InputError(
                f"n={n}, but the settings of {names} have room for only "
                f"{self.capacity} distinct new runs in blocks of {size}; lower n, or add levels or "
                "candidates."
            )
        held = np.bincount(self._settings)  # with those that are runs already
        if (held < size).any() and all(factor.kind != "real" for factor in factors):
            lost = points_frame(self._examples[held < size][:, self._fixed], tuple(factors))
            log.warning(
                f"No block has {str(lost.to_dict('records'))[1:-1]:.300}: fewer than {size} "
                "distinct runs were found there."
            )
