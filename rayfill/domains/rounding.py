"""Points outside a domain: their violations, the rounding that may explain them, and repair."""

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.base import Domain
from rayfill.domains.constraints import constrained
from rayfill.domains.sobol import Stream

COARSEST = 0.005  # of a factor's range: two decimals of a share, or a whole percentage
_ANCHORS = 256


def rounding_tolerance(points: Floats, domain: Domain) -> Floats:
    """How far each value may have moved when it was written down, to judge by its column."""
    atol = np.zeros_like(points)
    lower, upper = domain.unembed(np.array(domain.box))
    for column, factor in enumerate(domain.factors):
        if factor.kind == "real":
            most = COARSEST * abs(upper[column] - lower[column])
            atol[:, column] = np.fmin(half_units(np.nan_to_num(points[:, column])), most)
    return atol * (1 + 1e-6)


def half_units(values: Floats) -> Floats:
    """Half a unit in the last place, for a fixed number of decimals or of significant digits."""
    with np.errstate(all="ignore"):
        noise = 2e-7 if np.array_equal(values.astype(np.float32), values) else 1e-15
        powers = 10.0 ** np.floor(np.log10(np.abs(values)))
        leading = np.divide(values, powers, where=powers > 0, out=np.zeros_like(values))
        return np.maximum(_last_place(values, noise), _last_place(leading, noise) * powers) / 2


def _last_place(values: Floats, noise: float) -> float:
    for decimals in range(16):
        if (np.abs(np.round(values, decimals) - values) <= noise * np.abs(values)).all():
            return 10.0**-decimals
    return 0.0


def first_violations(domain: Domain, points: Floats, atol: Floats) -> tuple[Bools, list[str]]:
    """Which points are outside by more than `atol` explains, and what the first one violates."""
    outside, found = np.zeros(len(points), dtype=bool), []
    for condition, gaps in constrained(domain).violations(points, atol):
        if gaps.any():
            outside |= gaps > 0
            row = int(np.argmax(gaps > 0))
            size = f" by {gaps[row]:.3g}" if 1e-300 < gaps[row] < np.inf else ""
            found.append((row, f"{condition}{size}"))
    return outside, [text for row, text in found if row == outside.argmax()]


def pulled_inside(domain: Domain, points: Floats) -> tuple[Floats, Bools]:
    """Nearby points that meet the conditions as exactly as samples do, and which were found."""
    from scipy.spatial.distance import cdist

    found, good = constrained(domain).project(points)
    if good.all():
        return found, good
    found, rows = np.where(good[:, None], found, points), np.flatnonzero(~good)
    anchors = domain.sample(0, _ANCHORS, Stream(0))
    nearest = cdist(domain.embed(points[rows]), domain.embed(anchors)).argsort(axis=1)[:, :8]
    real = np.array([factor.kind == "real" for factor in domain.factors])
    directions = np.nan_to_num(anchors[nearest] - points[rows, None]) * real
    # The shortest step that works, towards any of the nearest samples.
    for share in 8.0 ** np.arange(-16, 1):
        trials = (points[rows, None] + share * directions).reshape(-1, domain.d)
        trials, inside = constrained(domain).project(trials)
        trials, inside = trials.reshape(directions.shape), inside.reshape(directions.shape[:2])
        done = inside.any(axis=1)
        found[rows[done]], good[rows[done]] = trials[done, inside[done].argmax(axis=1)], True
        rows, directions = rows[~done], directions[~done]
        if not len(rows):
            break
    return found, good
