"""Named factors with constraints."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import MAX_CORNERS, MAX_DIM, SLACK, Domain
from rayfill.domains.distance import HOT
from rayfill.domains.point_sets import Candidates, Wanted, default_count
from rayfill.domains.polyhedra.hull import Rows
from rayfill.domains.polyhedra.polytope import least_slack, unit_rows
from rayfill.domains.rejection import LEAST_HITS, TRIALS, distinct, sample_rows, some_rows, trial
from rayfill.domains.sobol import Stream
from rayfill.domains.solid import Solid
from rayfill.domains.spaces.factor_groups import FLAT_SLACK, Cut, product, split
from rayfill.domains.spaces.parser import parse
from rayfill.domains.spaces.scales import Categories, Scale, as_scale
from rayfill.errors import InputError, InputTypeError

MAX_CONSTRAINTS = 1_000
_LABEL_WORK = 2**32  # candidates squared times labels


def _scales(factors: object) -> dict[str, Scale]:
    if not isinstance(factors, Mapping):
        raise InputTypeError(
            f"factors is a {type(factors).__name__}, but it must map names to values, "
            'as in {"T": (300, 400)}.'
        )
    if not factors:
        raise InputError("factors is empty, but a space needs at least one factor.")
    for name in factors:
        if not isinstance(name, str):
            raise InputTypeError(f"A factor is named {name!r}, but names must be text.")
        if not name.strip():
            raise InputError(f"A factor is named {name!r}, but names must not be blank.")
    scales = {str(name): as_scale(name, given) for name, given in factors.items()}
    if (axes := sum(scale.axes for scale in scales.values())) > MAX_DIM:
        raise InputError(
            f"The space has {axes:,} coordinates (one per numeric factor and per label), "
            f"but the limit is {MAX_DIM:,}."
        )
    return scales


def _texts(constraints: object) -> tuple[str, ...]:
    texts = [constraints] if isinstance(constraints, str) else constraints
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputTypeError(
            f'constraints={constraints!r}, but it must be a list of text, as in ["a + b <= 10"]. '
            "For a function, use Region."
        )
    if len(texts) > MAX_CONSTRAINTS:
        raise InputError(f"There are {len(texts):,} constraints; the limit is {MAX_CONSTRAINTS:,}.")
    return tuple(texts)


class Space(Domain):
    """Named factors, each scaled to unit range, with constraints.

    Parameters
    ----------
    factors : mapping
        For each name, a ``(low, high)`` tuple for a continuous factor, `Log`, `Integer`, or a
        list of labels for a categorical one. Any two labels are a full range apart.
    constraints : list of str, optional
        Conditions in the factors' own units, such as ``"T + 10 * layers <= 420"`` or
        ``'not (solvent == "water" and T > 373)'``. They are parsed, never run as code.

    Examples
    --------
    >>> from rayfill import Integer
    >>> Space({"a": Integer(1, 4), "b": Integer(1, 4)}, constraints=["a < b"]).size
    6
    """

    def __init__(
        self, factors: Mapping[str, object], constraints: Sequence[str] | None = None
    ) -> None:
        self._scales = scales = _scales(factors)
        self.constraints = _texts(() if constraints is None else constraints)
        parsed = [part for text in self.constraints for part in parse(text, scales)]
        self._parts = split(scales, parsed)
        self._rules = [rule for rule in parsed if rule.condition.scales]
        place = {name: column for column, name in enumerate(scales)}
        self._columns = [[place[name] for name in part.scales] for part in self._parts]
        self._order = np.argsort(np.concatenate(self._columns))
        self._edges = [0, *accumulate(scale.axes for scale in scales.values())]
        self.factors = tuple(scale.factor(name) for name, scale in scales.items())

        self.box = self._box()
        if None not in (sizes := [part.size for part in self._parts]):
            self.size = math.prod(size or 0 for size in sizes)
        middles = [part.middle for part in self._parts if part.middle is not None]
        if len(middles) == len(self._parts):
            self.middle = np.concatenate(middles)[self._order]
        volumes = [part.log_volume for part in self._parts if part.log_volume is not None]
        if len(volumes) == len(self._parts) and self.intrinsic_dim:
            self.log_volume = sum(volumes)
        rows, flat, facets = self._metric_rows()
        self.solid = self._solid(rows, flat)
        self._facets = self._continuous_facets(facets, flat)
        self._cost = self._rows_per_point()

    def __repr__(self) -> str:
        return f"<Space: {', '.join(self._scales)}; {len(self.constraints)} constraints>"

    def _per_axis(self, values: Sequence[float]) -> np.ndarray:
        return np.repeat(values, np.diff(self._edges))

    def _box(self) -> tuple[Floats, Floats]:
        scales = self._scales.values()
        lowest = self.embed(np.array([[scale.low for scale in scales]], dtype=float))[0]
        varying = self._per_axis([not scale.constant for scale in scales])
        tops = self._per_axis([HOT if isinstance(scale, Categories) else 1.0 for scale in scales])
        return np.where(varying, 0.0, lowest), np.where(varying, tops, lowest)

    def _rows_per_point(self) -> float:
        if not any(isinstance(part, Cut) for part in self._parts):
            return 1.0
        if len(self._parts) == 1:
            return self._parts[0].cost
        found, cost = trial(self.from_unit, self.draws)
        if len(found) < LEAST_HITS:
            raise InputError(
                f"The space is too thin to sample: {len(found)} of {TRIALS:,} trial points meet "
                f"all constraints, and {LEAST_HITS} must. Narrow the ranges, or write some "
                "constraints as linear ones."
            )
        return cost

    def _metric_rows(self) -> tuple[Rows, Floats, Rows]:
        """The stated rows, widened for rounding; the flat ones; and the others as they are."""
        first, width = dict(zip(self._scales, self._edges, strict=False)), self._edges[-1]
        wide, flat, facets = ([np.empty((0, width + 1))] for _ in range(3))
        for system in (part.system for part in self._parts if part.system):
            A, b, rounding = system.metric_rows(first, width)
            rounding += np.where(system.equal, np.abs(A) @ self._play() * FLAT_SLACK / SLACK, 0)
            wide.append(np.column_stack([A, b + rounding])[system.stated])
            wide.append(np.column_stack([-A, rounding - b])[system.stated_equal])
            flat.append(np.column_stack([A, b])[system.equal])
            facets.append(np.column_stack([A, b])[system.stated & ~system.equal])
        rows = [unit_rows(x[:, :-1], x[:, -1]) for x in map(np.vstack, (wide, flat, facets))]
        return rows[0], rows[1][0], rows[2]

    def _play(self) -> Floats:
        return self._per_axis([scale.play for scale in self._scales.values()])

    def _solid(self, rows: Rows, flat: Floats) -> Solid:
        first, width = dict(zip(self._scales, self._edges, strict=False)), self._edges[-1]
        systems = [part.system for part in self._parts if part.system]
        varying = {name: scale for name, scale in self._scales.items() if not scale.constant}
        categories = {name: s for name, s in varying.items() if isinstance(s, Categories)}
        steps = np.zeros(width)
        for name, scale in varying.items():
            if scale.discrete and name not in categories:
                steps[first[name]] = 1 / scale.span
        return Solid(
            inequalities=rows if len(rows[1]) else None,
            play=self._play() if len(rows[1]) else None,
            flat=flat if len(flat) else None,
            steps=steps if steps.any() else None,
            categories=tuple((first[n], first[n] + scale.axes) for n, scale in categories.items()),
            exact=all(s.exact for s in systems) and all(c.form is not None for c in self._rules),
        )

    def _continuous_facets(self, facets: Rows, E: Floats) -> tuple[Ints, Floats, Rows] | None:
        """The continuous axes, and slopes and rows that turn slack into distance along them."""
        from scipy.linalg import orth

        if any(rule.form is None for rule in self._rules):
            return None
        moving = self._per_axis([not (s.discrete or s.constant) for s in self._scales.values()])
        A, b = facets
        barred = orth((E * moving).T, rcond=1e-9) if len(E) else E.T
        along = np.diag(moving) - barred @ barred.T
        axis_slopes = np.linalg.norm(along, axis=1)
        axes = np.flatnonzero(axis_slopes > 1e-9)
        slopes = np.linalg.norm(A @ along, axis=1)
        kept = slopes > 1e-12
        rows = A[kept] / slopes[kept, None], b[kept] / slopes[kept]
        return (axes, axis_slopes[axes], rows) if len(axes) else None

    @property
    def intrinsic_dim(self) -> int:
        return sum(part.dim for part in self._parts)

    @property
    def diameter(self) -> float:
        return math.sqrt(sum(not scale.constant for scale in self._scales.values()))

    @property
    def draws(self) -> int:
        return max(sum(part.draws for part in self._parts), 1)

    @property
    def axis_factors(self) -> Ints:
        return self._per_axis(range(self.d))

    def embed(self, points: Floats) -> Floats:
        coordinates = np.empty((len(points), self._edges[-1]))
        for (name, scale), column, first in zip(
            self._scales.items(), points.T, self._edges, strict=False
        ):
            coordinates[:, first : first + scale.axes] = scale.embed(name, column.copy())
        return coordinates

    def unembed(self, coordinates: Floats) -> Floats:
        pieces = zip(self._scales.values(), np.hsplit(coordinates, self._edges[1:-1]), strict=True)
        return np.column_stack([scale.unembed(piece) for scale, piece in pieces])

    def contains(self, points: Floats) -> Bools:
        inside, values = np.ones(len(points), dtype=bool), {}
        for (name, scale), column in zip(self._scales.items(), points.T, strict=True):
            inside &= scale.contains(column)
            values[name] = scale.snap(np.nan_to_num(column))
        for rule in self._rules:
            inside &= rule.condition.holds(values, SLACK)
        return inside

    def breaches(self, points: Floats, play: Floats) -> Iterator[tuple[str, Floats]]:
        values, plays = {}, {}
        for (name, scale), column, room in zip(self._scales.items(), points.T, play.T, strict=True):
            values[name] = scale.snap(column)
            gaps = np.abs(column - values[name])
            gaps[scale.contains(column) | (gaps <= room)] = 0.0
            yield scale.rule(name), np.where(gaps > 0, np.inf, 0.0) if scale.listed else gaps
            if room.any():
                plays[name] = room
        for rule in self._rules:
            yield repr(rule.text), rule.condition.misses(values, SLACK, plays)

    def settled(self, points: Floats) -> tuple[Floats, Bools]:
        moved, good = points.copy(), np.ones(len(points), dtype=bool)
        for part, own in zip(self._parts, self._columns, strict=True):
            moved[:, own], held = part.settled(points[:, own])
            good &= held
        return moved, good

    def boundary_distance(self, points: Floats) -> Floats | None:
        if self._facets is None:
            return None
        (axes, slopes, rows), coordinates = self._facets, self.embed(points)
        to_box = np.minimum(coordinates[:, axes], 1 - coordinates[:, axes]) / slopes
        return np.minimum(to_box.min(axis=1), least_slack(rows, coordinates)).clip(0)

    def _joined(self, pieces: Floats) -> Floats:
        """From the columns of the parts, side by side, to the user's order."""
        return np.ascontiguousarray(pieces[:, self._order])

    def shrink(self, points: Floats, spread: float) -> Floats:
        pairs = zip(self._parts, self._columns, strict=True)
        return self._joined(np.hstack([part.shrink(points[:, own], spread) for part, own in pairs]))

    def from_unit(self, unit: Floats) -> Floats:
        pieces, kept, first = [], np.ones(len(unit), dtype=bool), 0
        for part in self._parts:
            piece, good = part.place(unit[:, first : first + part.draws])
            pieces.append(piece)
            kept, first = kept & good, first + part.draws
        return self._joined(np.hstack(pieces)[kept])

    def sample(self, start: int, stop: int, stream: Stream) -> Floats:
        return sample_rows(self.from_unit, self.draws, start, stop, stream, self._cost)

    def members(self, count: int, stream: Stream) -> Floats:
        if self.size is None:
            raise InputError("The points of this space cannot be counted, so cannot be listed.")
        found, drawn = np.empty((0, self.d)), 0
        while self.size > count > len(found) and (drawn < 2 * count or self.size > 4 * count):
            found = distinct(np.vstack([found, self.sample(drawn, drawn + count, stream)]))
            drawn += count
        if len(found) >= count:
            return found[:count]
        # Sampling is slow to find the last few of a small space.
        every = self._joined(product([part.listed() for part in self._parts], self.size, stream))
        if count >= self.size:
            return every
        rest = distinct(np.vstack([found, every]))[len(found) :]
        return np.vstack([found, rest[some_rows(len(rest), count - len(found), stream)]])

    def candidates(self, wanted: Wanted) -> Candidates:
        """Each label is a coordinate, so very many labels get fewer candidates, for the time."""
        count, labels = default_count(wanted.n), self._edges[-1] - self.d
        least = max(8 * wanted.n, *(scale.axes for scale in self._scales.values()))
        while count**2 * labels > _LABEL_WORK and count >= 2 * least:
            count //= 2
        if self.size is not None and self.size <= default_count(wanted.n):
            count = self.size
        return super().candidates(replace(wanted, count=wanted.count or count))

    def corners(self, stream: Stream) -> Floats:
        sets = [part.corners(stream) for part in self._parts]
        return self._joined(product(sets, MAX_CORNERS, stream))

    def describe(self) -> dict[str, Any]:
        factors = [{"name": name} | scale.describe() for name, scale in self._scales.items()]
        return {"type": "Space", "factors": factors, "constraints": list(self.constraints)}
