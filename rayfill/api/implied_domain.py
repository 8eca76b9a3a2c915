"""The domain of runs that come without one."""

import numpy as np

from rayfill.api.table import Table
from rayfill.arrays import Floats
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import points_frame
from rayfill.domains.spaces.levels import Category
from rayfill.domains.spaces.scales import Integer
from rayfill.domains.spaces.space import Space
from rayfill.readers.columns import column_positions
from rayfill.readers.read_table import ReadOptions
from rayfill.readers.table_input import measured_cells, table_source
from rayfill.work import log

_PLAIN = ReadOptions()
_TIED = 0.02  # of a column's variance: if the others explain all but this, they are tied together


def domain_of_table(points: object, outputs: list[str], options: ReadOptions = _PLAIN) -> Domain:
    """Every column of `points` that is no output is a factor."""
    source = table_source(points, options, list(outputs), False)
    left_out = column_positions(source, list(outputs)) if outputs else []
    cells, factors, _ = measured_cells(source, None, left_out, False, options.skip_missing)
    return domain_of_runs(cells.dense(), factors)


def domain_of_runs(runs: Floats, factors: tuple[Factor, ...]) -> Domain:
    """Their ranges. But if columns move together, as a mixture's do, no box resembles the runs."""
    names = ", ".join(factor.name for factor in factors)
    if _are_tied(runs[:, [not factor.labels for factor in factors]]):
        log.warning(
            f"No domain was given, and the factors ({names:.300}) depend on each other, so the "
            "answers are averages over the runs themselves."
        )
        return Table(points_frame(runs, factors), [factor.name for factor in factors])
    log.warning(
        f"No domain was given, so the factors are {names:.300}, each free over the runs' range."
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
    if d < 2 or count < 2 * d + 2:  # so few runs always lie near a plane
        return False
    correlations = np.corrcoef(columns / np.abs(columns).max(axis=0), rowvar=False)
    return bool(np.linalg.eigvalsh(correlations)[0] < _TIED / 2)
