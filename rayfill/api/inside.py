"""Whether a user's points lie in their domain, and what to say if they do not."""

import numpy as np

from rayfill.arrays import Bools, Floats
from rayfill.domains.base import Domain
from rayfill.domains.data_frames import row_names, source_name
from rayfill.domains.finite import Population
from rayfill.domains.rounding import first_violations, rounding_tolerance
from rayfill.domains.spaces.space import Space
from rayfill.errors import InputError
from rayfill.work import log


def check_inside(
    name: str, value: object, rows: Floats, excused: Bools, domain: Domain, rounded: bool
) -> None:
    """Refuse `rows`, read from `value`, that lie outside. If `rounded`, allow for their digits."""
    if isinstance(domain, Population) or not len(
        missed := np.flatnonzero(~excused & ~domain.contains(rows))
    ):
        return
    name, atol = source_name(name, value), np.zeros_like(rows[missed])
    if rounded:
        atol = rounding_tolerance(rows[~excused], domain)[missed - np.cumsum(excused)[missed]]
    outside, violations = first_violations(domain, rows[missed], atol)
    if rounded and not outside.any():
        log.warning(
            "In %s, %s: outside the domain, but by no more than the rounding of the digits.",
            name,
            row_names(value, missed),
        )
        return
    missed = missed[outside] if outside.any() else missed
    raise InputError(
        f"{name} lies outside the domain in {row_names(value, missed)}. "
        f"{'The first' if len(missed) > 1 else 'It'} misses "
        f"{' and '.join(violations[:3]) or 'its conditions'}. Check the units and the order of the "
        "columns, drop those rows or widen the domain."
    )


def without_inactive(name: str, value: object, rows: Floats, domain: Domain) -> Floats:
    """`rows`, blank where a conditional factor is inactive. An active one must not be."""
    if not isinstance(domain, Space):
        return rows
    name, active, blank = source_name(name, value), domain.active(rows), np.isnan(rows)
    for factor, wanted, empty in zip(domain.factors, active.T, blank.T, strict=True):
        if len(missing := np.flatnonzero(wanted & empty)):
            raise InputError(
                f"{name} has no value for {factor.name!r} in {row_names(value, missing)}, where "
                "its condition holds; fill it in or drop those rows."
            )
        if len(spare := np.flatnonzero(~wanted & ~empty)):
            where = row_names(value, spare)
            log.warning(
                "In %s, %s: %r is inactive, so its value is left out.", name, where, factor.name
            )
    return np.where(active, rows, np.nan)
