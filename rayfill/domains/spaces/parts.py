"""A space is a product of parts: single factors, and groups that constraints link."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.base import MAX_CORNERS
from rayfill.domains.box import unit_corners
from rayfill.domains.polyhedra.sampler import PolytopeSampler
from rayfill.domains.rejection import (
    LEAST_HITS,
    PILOT_STREAM,
    TRIALS,
    bisect_to_boundary,
    distinct,
    pilot_sample,
)
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces.decision_diagram import DecisionDiagram
from rayfill.domains.spaces.expressions import Compare, Constraint, Values
from rayfill.domains.spaces.levels import Category, Levels
from rayfill.domains.spaces.linear_constraints import LinearSystem
from rayfill.domains.spaces.scales import Scale
from rayfill.errors import InputError
from rayfill.work import log

FLAT_SLACK = 1e-12  # of each range: how well samples meet the constraints that are always tight
_FORWARD_PASSES = 4
_EXAMPLES = 8_192
_RARE = 0.01  # of a label's even share: a design is unlikely to use one with fewer points


class NoSampleError(InputError):
    """No trial point meets the constraints, though they are not proved infeasible."""


class Part(ABC):
    """Some columns of a space, independent of the others."""

    scales: Mapping[str, Scale]
    draws: int
    dim: int
    size: int | None
    middle: Floats | None
    log_volume: float | None = None
    system: LinearSystem | None = None
    cost = 1.0  # rows drawn for each point kept
    constraints: Sequence[Constraint] = ()

    @abstractmethod
    def place(self, unit: Floats) -> tuple[Floats, Bools]:
        """Values for each row of `draws` numbers, and whether they meet the constraints."""

    @abstractmethod
    def corners(self, stream: Stream) -> Floats: ...

    @abstractmethod
    def listed(self) -> Floats:
        """Every point of a part that has a `size`."""

    def _values(self, points: Floats) -> Values:
        return dict(zip(self.scales, points.T, strict=True))

    def _holds(self, points: Floats, slack: float = FLAT_SLACK) -> Bools:
        values, good = self._values(points), np.ones(len(points), dtype=bool)
        for constraint in self.constraints:
            is_flat = self.system is not None and constraint in self.system.flat
            good &= constraint.condition.holds(values, slack if is_flat else 0.0)
        return good

    def _snapped(self, points: Floats) -> Floats:
        points = np.array(points, order="F")
        for name, column in self._values(points).items():
            column[:] = self.scales[name].snap(column)
        return points

    def _note_lost_levels(self, found: Floats, every: bool = False) -> None:
        """Name the levels that hardly occur in these points, which are `every` one or a sample."""
        lost = []
        for name, column in self._values(found).items():
            scale = self.scales[name]
            listed = isinstance(scale, Levels) and scale.size is not None
            if not (listed or (scale.whole and scale.size and scale.size <= 16)):
                continue
            counts = np.bincount((column - scale.low).astype(np.int64), minlength=scale.size or 0)
            rare = _RARE * counts.mean() if isinstance(scale, Category) or scale.size == 2 else 0
            labels = scale.factor(name).labels or range(int(scale.low), int(scale.high) + 1)
            missing = [labels[level] for level in np.flatnonzero(counts <= rare)]
            if missing and (every or counts.mean() >= 4):
                lost.append(f"{name} in {missing!r:.200}")
        if lost:
            log.warning("The constraints leave little or no room for %.1000s.", ", ".join(lost))

    def project(self, points: Floats) -> tuple[Floats, Bools]:
        """See `Constrained.project`."""
        points = self._snapped(points)
        return points, self._holds(points)

    def shrink(self, points: Floats, spread: float) -> Floats:
        moved = points.copy()
        for column, scale in enumerate(self.scales.values()):
            if self.middle is not None and not scale.discrete:
                centre = scale.transform(self.middle[column])
                offsets = scale.transform(points[:, column]) - centre
                moved[:, column] = scale.snap(scale.inverse_transform(centre + spread * offsets))
        return moved


class SingleFactor(Part):
    """A factor that no constraint mentions."""

    def __init__(self, name: str, scale: Scale) -> None:
        self.scale, self.scales, self.size = scale, {name: scale}, scale.size
        self.draws = self.dim = int(not scale.constant)
        self.middle = scale.from_unit(np.array([0.5]))
        self.log_volume = 0.0 if scale.constant or not scale.discrete else None

    def place(self, unit: Floats) -> tuple[Floats, Bools]:
        values = self.scale.from_unit(unit[:, 0] if self.draws else np.zeros(len(unit)))
        return values[:, None], np.ones(len(unit), dtype=bool)

    def corners(self, stream: Stream) -> Floats:
        return self.scale.extremes()[:, None]

    def listed(self) -> Floats:
        return self.scale.every_value()[:, None]


class CountedPart(Part):
    """Discrete factors whose allowed combinations are all known."""

    def __init__(
        self,
        scales: Mapping[str, Scale],
        system: LinearSystem,
        constraints: Sequence[Constraint],
        diagram: DecisionDiagram,
    ) -> None:
        self.scales, self.system, self.constraints = scales, system, constraints
        self._diagram = diagram
        self.size, self.draws = diagram.size, len(scales)
        self.dim = len(scales) - system.rank if diagram.size > 1 else 0
        self.middle = diagram.from_unit(np.full((1, self.draws), 0.5))[0]
        few = diagram.size <= _EXAMPLES
        unit = PILOT_STREAM.unit(0, 1 if few else _EXAMPLES, self.draws)
        self._note_lost_levels(diagram.listed() if few else diagram.from_unit(unit), every=few)

    def place(self, unit: Floats) -> tuple[Floats, Bools]:
        return self._diagram.from_unit(unit), np.ones(len(unit), dtype=bool)

    def corners(self, stream: Stream) -> Floats:
        return distinct(self._diagram.from_unit(unit_corners(self.draws, stream)))

    def listed(self) -> Floats:
        return self._diagram.listed()


class RejectionPart(Part):
    """Factors drawn from the polytope of their linear constraints, less points that fail others."""

    system: LinearSystem
    _polytope: PolytopeSampler | None
    _zeros = 0  # factors that are zero in every point, though not always the same ones

    def __init__(
        self, scales: Mapping[str, Scale], system: LinearSystem, constraints: Sequence[Constraint]
    ) -> None:
        self.scales, self.system, self.constraints = scales, system, constraints
        others = [c.condition for c in constraints if c.form is None]
        self._convex, self._assignments = not others, [c for c in others if c.needs_assignment]
        self._sample_dim = self._prepare()
        self.draws = max(self._sample_dim + len(self._assignments), 1)
        derived = sum(c.comparisons() == [c] for c in self._assignments)
        self.dim = max(len(scales) - system.rank - derived - self._zeros, 0)
        self.size = 1 if len(scales) == system.rank else None
        found, self.cost = pilot_sample(self._kept, self.draws)
        if len(found) < LEAST_HITS:
            hint = " An equality sets the factor that stands alone: no other equality may fix it."
            raise (InputError if len(found) else NoSampleError)(
                f"The space is empty, or too thin to sample: {len(found)} of {TRIALS:,} trial "
                f"points meet {quoted(constraints)}, and {LEAST_HITS} must. Loosen the "
                "constraints, narrow the ranges, or write the thin constraints as linear ones."
                f"{hint if self._assignments else ''}"
            )
        self._note_lost_levels(found)
        self._inside = found[:MAX_CORNERS].copy()
        self.middle = self._middle(found)
        # Unless the polytope has the part's dimension and is all kept, its volume is no bound.
        whole = self.cost < 1.01 and (not self._polytope or self._polytope.dim == len(system.free))
        if whole and self._convex and not any(scale.discrete for scale in scales.values()):
            own = self._polytope.log_volume if self._polytope else 0.0
            self.log_volume = own + system.log_stretch()

    def _prepare(self) -> int:
        """Get ready for `_drawn`, and say how many numbers it takes for a point."""
        self._polytope = self.system.polytope(widened=True) if self.system.free else None
        self._direct = [name for name in self.scales if name not in self.system.ranges]
        self._first = self._polytope.draws if self._polytope else 0
        return self._first + len(self._direct)

    def _snapped(self, points: Floats) -> Floats:
        points = super()._snapped(points)
        self.system.complete(self._values(points))
        return points

    def project(self, points: Floats) -> tuple[Floats, Bools]:
        points = super()._snapped(points)
        good = self._holds(points, 0.0)
        if any(isinstance(condition, Compare) for condition in self._assignments):
            good[:] = False  # a factor that follows from others is set anew, to the last bit
        if good.all():
            return points, good
        moved = np.asfortranarray(self._restored(points[~good]))
        self._enforce(moved, [None] * len(self._assignments))
        if not (held := self._holds(moved)).all():
            moved[~held] = self._snapped(moved[~held])
            held = self._holds(moved)
        points[~good], good[~good] = moved, held
        return points, good

    def _restored(self, points: Floats) -> Floats:
        """Nearby points that meet the linear equalities."""
        every = np.ones(len(points), dtype=bool)
        self.system.restore(self._values(points), every, dict.fromkeys(self.scales, ~every))
        return points

    def _assembled(self, free: Floats, direct: Iterable[Floats]) -> Floats:
        """Points from points of the polytope, and a column for each factor outside it."""
        values = self._values(points := np.zeros((len(free), len(self.scales)), order="F"))
        for name, column in zip(self.system.free, free.T, strict=True):
            values[name][:] = self.scales[name].sampled_values(column)
        for name, column in zip(self._direct, direct, strict=True):
            values[name][:] = column
        return points

    def _drawn(self, unit: Floats) -> Floats:
        free, rest = unit[:, : self._first], unit[:, self._first :]
        free = self._polytope.from_unit(free) if self._polytope else free
        direct = (self.scales[name].from_unit(rest[:, i]) for i, name in enumerate(self._direct))
        return self._assembled(free, direct)

    def place(self, unit: Floats) -> tuple[Floats, Bools]:
        points = self._snapped(self._drawn(unit[:, : self._sample_dim]))
        self._enforce(points, unit.T[self._sample_dim :])
        return points, self._holds(points)

    def _enforce(self, points: Floats, choices: Iterable[Floats | None]) -> None:
        """Meet the equalities that the polytope does not, without breaking those that it does."""
        values, every = self._values(points), np.ones(len(points), dtype=bool)
        fixed = dict.fromkeys(values, ~every)
        order = list(zip(self._assignments, choices, strict=False))
        # When each factor last changed, and each condition was last looked at.
        clock, changed, seen = 0, dict.fromkeys(values, 0), dict.fromkeys(self._assignments, 0)
        for done in range(len(order)):  # an equality may use a factor that a later one sets
            began = clock
            for condition, choice in order:
                if max(changed[name] for name in condition.scales) < seen[condition]:
                    continue
                seen[condition] = clock + 1
                for name, used, rows in condition.enforce(values, every, choice):
                    if rows.any():
                        fixed[name], clock = fixed[name] | rows, clock + 1
                        changed[name] = clock
                        if self.system.rank:
                            self.system.restore(values, rows, fixed | dict.fromkeys(used, every))
                            changed |= dict.fromkeys(self.system.ranges, clock)
            if clock == began:
                break
            if done >= _FORWARD_PASSES - 1:  # against its order, a chain moves one link a pass
                order.reverse()

    def _kept(self, unit: Floats) -> Floats:
        points, good = self.place(unit)
        return points[good]

    def _embedded(self, points: Floats) -> Floats:
        return np.hstack([self.scales[n].embed(n, x) for n, x in self._values(points).items()])

    def _middle(self, found: Floats) -> Floats | None:
        """The mean if it is allowed; failing that, in a convex part, a point near it."""
        columns = self._values(found).items()
        mean = np.array(
            [
                [
                    self.scales[n].inverse_transform(self.scales[n].transform(x).mean())
                    for n, x in columns
                ]
            ]
        )
        if self._holds(mean := self._snapped(mean))[0]:
            return mean[0]
        return self._nearest(mean)[0] if self._convex else None

    def _nearest(self, points: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        return self._inside[cdist(self._embedded(points), self._embedded(self._inside)).argmin(1)]

    def corners(self, stream: Stream) -> Floats:
        """The vertices of the polytope or, where they fail, boundary points on the way to them."""
        free = self._polytope.corners(stream) if self._polytope else np.empty((1, 0))
        direct = [self.scales[name].extremes()[:, None] for name in self._direct]
        rows = product([free, *direct], MAX_CORNERS, stream)
        targets = self._assembled(rows[:, : free.shape[1]], rows[:, free.shape[1] :].T)
        if not self._convex:  # a curved boundary has more extreme points than a box
            targets = np.vstack([targets, self._on_faces()])[:MAX_CORNERS]
        targets = self._snapped(targets)
        return distinct(
            bisect_to_boundary(self._nearest(targets), targets, self._holds, self._snapped)
        )

    def _on_faces(self) -> Floats:
        """Points of the part, each with one factor moved to an end of its range."""
        points = self._inside[: min(16 * len(self.scales), 256)].copy()
        for column, scale in enumerate(self.scales.values()):
            for side, end in enumerate((scale.low, scale.high)):
                points[2 * column + side :: 2 * len(self.scales), column] = end
        return points

    def listed(self) -> Floats:
        return self._inside[:1]

    def shrink(self, points: Floats, spread: float) -> Floats:
        if not self._convex:
            return points
        moved = self._snapped(super().shrink(points, spread))
        return np.where(self._holds(moved)[:, None], moved, points)


def product(sets: Sequence[Floats], most: int, stream: Stream) -> Floats:
    """Every way to join one row of each set, or up to `most` of them at random."""
    total = stride = math.prod(len(rows) for rows in sets)
    noise, columns = np.random.PCG64(stream.seeds(4)), []
    for rows in sets:
        picks = np.arange(min(total, most))
        if total <= most:
            stride //= len(rows)
            picks //= stride
        elif len(rows) > 1:  # a shuffle uses the rows equally often
            picks = np.argsort(noise.random_raw(max(most, len(rows))))[:most]
        columns.append(rows[picks % len(rows)])
    return np.hstack(columns) if total <= most else distinct(np.hstack(columns))


def quoted(constraints: Sequence[Constraint]) -> str:
    texts = list(dict.fromkeys(repr(constraint.text) for constraint in constraints))
    return " and ".join(texts[:5]) + (f" and {len(texts) - 5} more" if len(texts) > 5 else "")
