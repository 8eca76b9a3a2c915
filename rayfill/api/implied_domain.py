"""The domain of runs that come without one."""

from dataclasses import replace

import numpy as np

from rayfill.api.table import Table
from rayfill.arrays import Floats
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import points_frame
from rayfill.domains.spaces.levels import Category
from rayfill.domains.spaces.scales import Integer
from rayfill.domains.spaces.space import Space
from rayfill.errors import InputError
from rayfill.readers.columns import column_positions, wanted_columns
from rayfill.readers.read_table import ReadOptions
from rayfill.readers.table_input import measured_cells, table_source
from rayfill.work import log

_PLAIN = ReadOptions()
# The least variance of standardised columns in any direction. Below it they are tied together.
_NEARLY, _EXACTLY = 0.01, 1e-4  # with many runs, and with few


def domain_of_table(
    points: object,
    outputs: list[str],
    options: ReadOptions = _PLAIN,
    columns: list[str] | None = None,
) -> Domain:
    """The factors are these `columns` of `points`, or else all that are no output."""
    wanted = wanted_columns(columns)
    try:
        source = table_source(points, options, [*outputs, *(wanted or ())], False)
        left_out = column_positions(source, list(outputs)) if outputs else []
        cells, factors, _ = measured_cells(source, wanted, left_out, False, options.skip_missing)
    except InputError as error:  # `fit` has no such keyword
        raise InputError(str(error).replace("(columns=)", "(in Python, give a domain)")) from None
    domain = _domain_of_runs(cells.dense(), factors)
    pairs = zip(domain.factors, factors, strict=True)
    domain.factors = tuple(replace(own, time_format=read.time_format) for own, read in pairs)
    return domain


def _domain_of_runs(runs: Floats, factors: tuple[Factor, ...]) -> Domain:
    """Their ranges. But if columns move together, as a mixture's do, no box resembles the runs."""
    names = ", ".join(factor.name for factor in factors)
    if _are_tied(runs[:, [not factor.labels for factor in factors]]):
        log.warning(
            f"No domain was given, and the factors ({names:.300}) depend on each other, so the "
            "answers are averages over the runs themselves."
        )
        return Table(points_frame(runs, factors), [factor.name for factor in factors], scale=False)
    log.warning(
        f"No domain was given, so the factors are {names:.300}, each free over the runs' range. "
        "If one is an id or another result, give a domain, or name the factors with --columns."
    )
    return Space({f.name: _range(f, column) for f, column in zip(factors, runs.T, strict=True)})


def _range(factor: Factor, column: Floats) -> object:
    if factor.labels:
        return Category(factor.labels)
    ends = float(np.nanmin(column)), float(np.nanmax(column))
    return Integer(*ends) if factor.kind == "integer" and max(map(abs, ends)) < 1e12 else ends


def _are_tied(columns: Floats) -> bool:
    columns = np.unique(columns[:, np.ptp(columns, axis=0) > 0], axis=0)
    count, d = columns.shape
    if d < 2 or count < d + 3:  # so few runs always lie near a plane
        return False
    correlations = np.corrcoef(columns / np.abs(columns).max(axis=0), rowvar=False)
    return bool(np.linalg.eigvalsh(correlations)[0] < (_NEARLY if count > 2 * d + 1 else _EXACTLY))
