"""Named factors with constraints."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any, Self

import numpy as np

from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import MAX_CORNERS, SLACK, Domain, Factor
from rayfill.domains.candidates import CandidateRequest, Candidates, default_count, even_candidates
from rayfill.domains.constraints import Constrained
from rayfill.domains.polyhedra.hull import Rows
from rayfill.domains.polyhedra.polytope import least_slack
from rayfill.domains.rejection import (
    LEAST_HITS,
    TRIALS,
    distinct,
    pilot_sample,
    random_subset,
    sample_rows,
)
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces.conditional import FactorConditions
from rayfill.domains.spaces.convex_pieces import SolidBuilder
from rayfill.domains.spaces.decomposition import Enumeration, split
from rayfill.domains.spaces.expressions import Values, remove_slack_at_thresholds
from rayfill.domains.spaces.factors import read_factors
from rayfill.domains.spaces.levels import Category, Numbers, Ordered
from rayfill.domains.spaces.parser import parse
from rayfill.domains.spaces.parts import RejectionPart, product
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.euclidean import ONE_HOT
from rayfill.work import log

MAX_CONSTRAINTS = 1_000
_LABEL_WORK = 2**32  # candidates squared times labels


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


class Space(Domain, Constrained):
    """Named factors, each scaled to unit range, with constraints.

    Parameters
    ----------
    factors : mapping
        For each name: a ``(low, high)`` tuple for a continuous factor; `Log` or `Integer`; a list
        of numbers, which is `Ordered`, or of labels, which is a `Category`; a SciPy distribution;
        or any of these in a `When`.
    constraints : list of str, optional
        Conditions in the factors' own units, such as ``"T + 10 * layers <= 420"``,
        ``'not (solvent == "water" and T > 373)'`` or ``"nonzero(a, b, c) <= 2"``. They are parsed,
        never run as code.

    Examples
    --------
    >>> from rayfill import Integer
    >>> Space({"a": Integer(1, 4), "b": Integer(1, 4)}, constraints=["a < b"]).size
    6
    """

    def __init__(
        self, factors: Mapping[str, object], constraints: Sequence[str] | None = None
    ) -> None:
        self._scales, conditions = read_factors(factors)
        scales, self._given = self._scales, dict(factors)
        self._conditional = conditional = FactorConditions(scales, conditions)
        self.constraints = _texts(() if constraints is None else constraints)
        parsed = [rule for text in self.constraints for rule in parse(text, scales)]
        tests = [test for rule in parsed for test in rule.condition.comparisons()]
        remove_slack_at_thresholds(tests, conditional.thresholds)
        self._parts = split(conditional, parsed)
        self._rules = [rule for rule in map(conditional.guarded, parsed) if rule.condition.scales]
        counted = (factor.name for test in tests for group in test.counted for factor in group)
        self.ingredients = tuple(dict.fromkeys(counted))  # the factors that `nonzero` counts
        self._place = {name: column for column, name in enumerate(scales)}
        self._columns = [np.array([self._place[n] for n in part.scales]) for part in self._parts]
        self._order = np.argsort(np.concatenate(self._columns))
        self._edges = [0, *accumulate(scale.axes for scale in scales.values())]
        self._imputed = {name: scales[name].imputed_coordinates() for name in conditions}
        self.factors = tuple(
            replace(scale.factor(name), conditional=name in conditions)
            for name, scale in scales.items()
        )

        self.box = self._box()
        self._enumeration = Enumeration.of(
            scales, self._parts, self._rules, conditional.inactive_constraints()
        )
        self.size = None if self._enumeration is None else self._enumeration.size
        middles = [part.middle for part in self._parts if part.middle is not None]
        if len(middles) == len(self._parts):
            self.middle = self._joined(np.concatenate(middles)[None])[0]
        volumes = [part.log_volume for part in self._parts if part.log_volume is not None]
        if len(volumes) == len(self._parts) and self.intrinsic_dim and not conditions:
            self.log_volume = sum(volumes)
        pieces = SolidBuilder(scales, self._rules, conditional)
        systems = [part.system for part in self._parts if part.system]
        flat = pieces.linear_rows(systems, flat=True)[0]
        self.solid = pieces.solid(flat)
        self._facets = self._continuous_facets(pieces.linear_rows(systems, flat=False), flat)
        self._cost = self._rows_per_point()
        if conditions:
            self._note_unused()

    def _note_unused(self) -> None:
        few = self.size is not None and self.size <= 4_096
        found = self.members(4_096, Stream(0)) if few else self.sample(0, 4_096, Stream(0))
        unused = [name for name in self._imputed if np.isnan(found[:, self._place[name]]).all()]
        if unused:
            log.warning("The conditions leave little or no room for %.1000s.", ", ".join(unused))

    def __repr__(self) -> str:
        return f"<Space: {', '.join(self._scales)}; {len(self.constraints)} constraints>"

    def _per_axis(self, values: Sequence[float]) -> np.ndarray:
        return np.repeat(values, np.diff(self._edges))

    def _box(self) -> tuple[Floats, Floats]:
        scales = self._scales.values()
        lowest = self.embed(np.array([[scale.low for scale in scales]], dtype=float))[0]
        varying = self._per_axis([not scale.constant for scale in scales])
        tops = self._per_axis([ONE_HOT if isinstance(scale, Category) else 1.0 for scale in scales])
        return np.where(varying, 0.0, lowest), np.where(varying, tops, lowest)

    def _rows_per_point(self) -> float:
        if not any(isinstance(part, RejectionPart) for part in self._parts):
            return 1.0
        if len(self._parts) == 1:
            return self._parts[0].cost
        found, cost = pilot_sample(self.from_unit, self.draws)
        if len(found) < LEAST_HITS:
            raise InputError(
                f"The space is too thin to sample: {len(found)} of {TRIALS:,} trial points meet "
                f"all constraints, and {LEAST_HITS} must. Narrow the ranges, or write some "
                "constraints as linear ones."
            )
        return cost

    def _continuous_facets(self, facets: Rows, E: Floats) -> tuple[Ints, Floats, Rows] | None:
        """The continuous axes, and slopes and rows that turn slack into distance along them."""
        from scipy.linalg import orth

        if self._imputed or any(rule.form is None for rule in self._rules):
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
            own = coordinates[:, first : first + scale.axes]
            if name in self._imputed:
                absent = np.isnan(column)
                own[:] = scale.embed(name, np.where(absent, scale.low, column))
                own[absent] = self._imputed[name]
            else:
                own[:] = scale.embed(name, column.copy())
        return coordinates

    def unembed(self, coordinates: Floats) -> Floats:
        pieces = zip(self._scales.values(), np.hsplit(coordinates, self._edges[1:-1]), strict=True)
        return self._mask_inactive(
            np.column_stack([scale.unembed(piece) for scale, piece in pieces])
        )

    def _values(self, points: Floats) -> Values:
        """The nearest values that the factors take, with any one in place of a blank."""
        columns = zip(self._scales.items(), points.T, strict=True)
        return {name: scale.snap(np.nan_to_num(column)) for (name, scale), column in columns}

    def _mask_inactive(self, points: Floats) -> Floats:
        """`points`, changed to have NaN for inactive factors."""
        if self._imputed:
            for name, active in self._conditional.masks(self._values(points), len(points)).items():
                points[~active, self._place[name]] = np.nan
        return points

    def active(self, points: Floats) -> Bools:
        active = ~np.isnan(self._mask_inactive(np.nan_to_num(points)))
        # The conditions know nothing of a label that only an earlier run has.
        for scale, column in zip(self._scales.values(), points.T, strict=True):
            if isinstance(scale, Category):
                active[column > scale.high] = ~np.isnan(points[column > scale.high])
        return active

    def ingredients_used(self, points: Floats) -> Bools:
        """For each point and each of `ingredients`, whether it is there and not zero."""
        used, values = np.empty((len(points), len(self.ingredients)), bool), self._values(points)
        for column, name in zip(used.T, self.ingredients, strict=True):
            column[:] = self._scales[name].amounts(values[name]) != 0
            column &= ~np.isnan(points[:, self._place[name]])
        return used

    def with_labels(self, factors: tuple[Factor, ...]) -> Self:
        wider = dict(self._scales)
        for factor, (name, scale) in zip(factors, self._scales.items(), strict=True):
            if isinstance(scale, Ordered) and len(factor.labels) > scale.slots:
                wider[name] = scale.with_labels(name, factor.labels[scale.slots :])
        if wider == self._scales:
            return self
        space = copy.copy(self)
        space._scales = wider
        return space

    def as_stored(self, description: dict[str, Any]) -> Domain:
        stored = description.get("factors", []) if description.get("type") == "Space" else []
        names = {factor["name"] for factor in stored if factor["type"] == "categorical"}
        lists = {
            name: Category(scale.labels)
            for name, scale in self._scales.items()
            if name in names and isinstance(scale, Numbers) and name not in self._imputed
        }
        return Space(self._given | lists, self.constraints) if lists else self

    def contains(self, points: Floats) -> Bools:
        inside, values = np.ones(len(points), dtype=bool), self._values(points)
        masks = self._conditional.masks(values, len(points))
        for (name, scale), column in zip(self._scales.items(), points.T, strict=True):
            held = scale.contains(np.nan_to_num(column)) & np.isfinite(column)
            inside &= np.where(masks[name], held, np.isnan(column)) if name in masks else held
        for rule in self._rules:
            inside &= rule.condition.holds(values, SLACK)
        return inside

    def violations(self, points: Floats, atol: Floats) -> Iterator[tuple[str, Floats]]:
        values, atols = self._values(points), {}
        for (name, scale), column, column_atol in zip(
            self._scales.items(), points.T, atol.T, strict=True
        ):
            yield (
                scale.rule(name),
                scale.violation(np.where(np.isnan(column), scale.low, column), column_atol),
            )
            if column_atol.any():
                atols[name] = column_atol
        for name, active in self._conditional.masks(values, len(points)).items():
            wrong = active == np.isnan(points[:, self._place[name]])
            yield f"the condition of {name!r}", np.where(wrong, np.inf, 0.0)
        for rule in self._rules:
            yield repr(rule.text), rule.condition.violation(values, SLACK, atols)

    def project(self, points: Floats) -> tuple[Floats, Bools]:
        moved, good = np.column_stack([*self._values(points).values()]), np.ones(len(points), bool)
        for part, own in zip(self._parts, self._columns, strict=True):
            if part.constraints:
                # A part whose factors are all inactive has nothing to meet.
                rows = np.flatnonzero(~np.isnan(points[:, own]).all(axis=1))
                moved[np.ix_(rows, own)], held = part.project(moved[np.ix_(rows, own)])
                good[rows] &= held
        moved = self._mask_inactive(moved)
        return moved, good & (np.isnan(moved) == np.isnan(points)).all(axis=1)

    def boundary_distance(self, points: Floats) -> Floats | None:
        if self._facets is None:
            return None
        (axes, slopes, rows), coordinates = self._facets, self.embed(points)
        to_box = np.minimum(coordinates[:, axes], 1 - coordinates[:, axes]) / slopes
        return np.minimum(to_box.min(axis=1), least_slack(rows, coordinates)).clip(0)

    def _joined(self, pieces: Floats) -> Floats:
        """From the columns of the parts, side by side, to points."""
        return self._mask_inactive(np.ascontiguousarray(pieces[:, self._order]))

    def shrink(self, points: Floats, spread: float) -> Floats:
        filled = np.where(np.isnan(points), [s.low for s in self._scales.values()], points)
        pairs = zip(self._parts, self._columns, strict=True)
        moved = self._joined(
            np.hstack([part.shrink(filled[:, own], spread) for part, own in pairs])
        )
        if not self._imputed:
            return moved
        same = (np.isnan(moved) == np.isnan(points)).all(axis=1) & self.contains(moved)
        return np.where(same[:, None], moved, points)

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
        if self.size is None or self._enumeration is None:
            raise InputError("The points of this space cannot be counted, so cannot be listed.")
        found, drawn = np.empty((0, self.d)), 0
        while self.size > count > len(found) and (drawn < 2 * count or self.size > 4 * count):
            found = distinct(np.vstack([found, self.sample(drawn, drawn + count, stream)]))
            drawn += count
        if len(found) >= count:
            return found[:count]
        # Sampling is slow to find the last few of a small space.
        every = self._mask_inactive(self._enumeration.points(stream))
        if count >= self.size:
            return every
        rest = distinct(np.vstack([found, every]))[len(found) :]
        return np.vstack([found, rest[random_subset(len(rest), count - len(found), stream)]])

    def candidates(self, wanted: CandidateRequest) -> Candidates:
        """Each label is a coordinate, so very many labels get fewer candidates, for the time."""
        count, labels = default_count(wanted.n), self._edges[-1] - self.d
        least = max(8 * wanted.n, *(scale.axes for scale in self._scales.values()))
        while count**2 * labels > _LABEL_WORK and count >= 2 * least:
            count //= 2
        if self.size is not None and self.size <= default_count(wanted.n):
            count = self.size
        return even_candidates(self, replace(wanted, count=wanted.count or count))

    def corners(self, stream: Stream) -> Floats:
        sets = [part.corners(stream) for part in self._parts]
        corners = self._joined(product(sets, MAX_CORNERS, stream))
        return distinct(corners) if self._imputed else corners

    def describe(self) -> dict[str, Any]:
        factors = [{"name": name} | scale.describe() for name, scale in self._scales.items()]
        for name, texts in self._conditional.texts.items():
            factors[self._place[name]]["when"] = texts[0] if len(texts) == 1 else list(texts)
        return {"type": "Space", "factors": factors, "constraints": list(self.constraints)}


def with_labels(domain: Domain, factors: tuple[Factor, ...]) -> Domain:
    """The domain, able to `embed` the labels that earlier runs have added to its factors."""
    return domain.with_labels(factors) if isinstance(domain, Space) else domain
