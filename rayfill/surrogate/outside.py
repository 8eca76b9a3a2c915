"""Coordinates for earlier runs that lie outside a narrowed domain.

A domain's own coordinates need only tell its own points apart. They give a fixed factor no axis,
put all unknown labels in one place, and stop at the ends of a distribution. A model fitted in them
would take different runs for replicates. Such a factor gets coordinates from its values instead.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Domain, Factor
from rayfill.domains.sobol import Stream

_ROUNDING = 2e-7  # relative: a value that went through float32 is still the same value
_SAME = 1e-9  # coordinates this close are equal

Embedding = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class OneHot:
    """An axis for each label, so that any two labels are 1 apart."""

    positions: Floats

    def __call__(self, column: Floats) -> Floats:
        return (column[:, None] == self.positions) * math.sqrt(0.5)


@dataclass(frozen=True, eq=False)
class Linear:
    """One axis, on which an inactive factor lies at the centre."""

    levels: Floats | None  # the number at each position, if the factor is a list
    log: bool
    centre: float = 0.0
    width: float = 1.0

    def numbers(self, column: Floats) -> Floats:
        if self.levels is not None:
            listed = self.levels[np.nan_to_num(column).astype(np.int64)]
            column = np.where(np.isnan(column), np.nan, listed)
        return np.log(column) if self.log else column

    def __call__(self, column: Floats) -> Floats:
        return np.nan_to_num((self.numbers(column) - self.centre) / self.width)[:, None]


def own_embeddings(
    domain: Domain, factors: tuple[Factor, ...], runs: Floats, probes: Floats, embed: Embedding
) -> dict[int, Embedding]:
    """By factor, an embedding of its column, wherever `embed` loses the values that `runs` have.

    `factors` are the domain's, with the labels that the runs add. `probes` lie in the domain.
    """
    own: dict[int, Embedding] = {}
    for j, factor in enumerate(factors):
        inside, values = _distinct(probes[:, j]), _distinct(runs[:, j])
        if not len(inside) or not len(values):
            continue

        def along(column: Floats, j: int = j) -> Floats:
            return embed(np.where(np.arange(domain.d) == j, column[:, None], probes[0]))

        is_lost = _labels_collide if factor.labels else _numbers_collide
        if not is_lost(inside, values, along) or _is_ignored(inside, along):
            continue
        # The probes miss the domain's own extremes, such as the far tails of a distribution.
        extremes = _distinct(domain.corners(Stream(0))[:, j])
        if is_lost(np.union1d(inside, extremes), values, along):
            own[j] = _embedding(factor, _factor_type(domain, factor), inside, values)
    return own


def _distinct(column: Floats) -> Floats:
    return np.unique(column[~np.isnan(column)])


def _is_ignored(inside: Floats, along: Embedding) -> bool:
    """Whether the factor varies and yet has no axis, as a table's column of weight 0."""
    return not _is_fixed(inside) and not np.ptp(along(inside), axis=0).any()


def _is_fixed(inside: Floats) -> bool:
    return bool(np.ptp(inside) <= _ROUNDING * np.abs(inside).max())


def _labels_collide(inside: Floats, values: Floats, along: Embedding) -> bool:
    labels = np.union1d(inside, values)
    return len(labels) > len(inside) and len(np.unique(along(labels) + 0.0, axis=0)) < len(labels)


def _numbers_collide(inside: Floats, values: Floats, along: Embedding) -> bool:
    """Whether some value beyond the domain's can move towards them without changing its place."""
    nearest = values.clip(inside[0], inside[-1])
    beyond = values[np.abs(values - nearest) > _ROUNDING * np.abs(nearest)]
    if not len(beyond):
        return False
    moved = beyond + (np.median(inside) - beyond) / 1024
    return bool((np.abs(along(beyond) - along(moved)) <= _SAME).all(axis=1).any())


def _factor_type(domain: Domain, factor: Factor) -> str:
    """As a space file names it. A table's labels are categorical."""
    for entry in domain.describe().get("factors", ()):
        if isinstance(entry, dict) and entry.get("name") == factor.name:
            return str(entry.get("type"))
    return "categorical" if factor.labels else "continuous"


def _embedding(factor: Factor, kind: str, inside: Floats, values: Floats) -> Embedding:
    if kind == "categorical":
        return OneHot(np.union1d(inside, values))
    levels = np.array(factor.labels, dtype=np.float64) if factor.labels else None
    plain = Linear(levels, log=kind == "log")
    domain, runs = plain.numbers(inside), plain.numbers(values)
    width = np.ptp(np.append(domain, runs)) if _is_fixed(inside) else np.ptp(domain)
    return Linear(levels, plain.log, (domain.min() + domain.max()) / 2, float(width))
