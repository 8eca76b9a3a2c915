"""Telling an outage from runs that fail for their own reasons.

An outage fails every run that starts during it. So it shows as failures in a row that are too
unlikely, given what the other runs say of the domain. The row is in the order in which runs start:
those that fail often end first, or last.
"""

from collections.abc import Collection

import numpy as np

from rayfill.arrays import Ints
from rayfill.campaign.record import Record
from rayfill.surrogate.responses import Responses

_UNLIKELY = 1e-4
_LEAST_RISK = 0.15  # of any run, since failing places come in clusters; so five in a row at least
_MOST_BASE_RISK = 0.5


def streak_of(run: int, failed: Collection[int]) -> Ints:
    """The consecutive runs around this one that are among the `failed`."""
    first = last = run
    while first - 1 in failed:
        first -= 1
    while last + 1 in failed:
        last += 1
    return np.arange(first, last + 1)


def is_outage(record: Record, streak: Ints) -> bool:
    # The user's own runs may be sorted, and so enter a failing region one after another.
    chosen = streak[streak >= record.given]
    others = np.setdiff1d(np.flatnonzero(record.made), streak)
    failures, before = np.count_nonzero(record.failures[others]), np.arange(len(chosen))
    # Laplace's rule of succession, each failure making the next one likelier.
    risks = ((failures + before + 1) / (len(others) + before + 2)).clip(
        _LEAST_RISK, _MOST_BASE_RISK
    )
    if risks.prod() >= _UNLIKELY:
        return False
    about = record.points[others], record.values[others], (), record.factors
    known = Responses(record.domain, *about, failures=record.failures[others])
    if (chances := known.success(record.points[chosen])) is not None:
        risks = np.maximum(risks, 1 - chances)
    return bool(risks.prod() < _UNLIKELY)
