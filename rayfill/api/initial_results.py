"""The results that the initial runs of an exploration bring with them."""

import os

import pandas as pd
import xarray as xr

from rayfill.api.responses import numbers
from rayfill.api.results import to_frame
from rayfill.campaign.simulator import UNNAMED
from rayfill.domains.base import Domain
from rayfill.domains.data_frames import folded
from rayfill.io.locations import is_stored
from rayfill.readers.cell_text import is_number
from rayfill.readers.read_table import ReadOptions, read_table
from rayfill.surrogate.model import MAX_OUTPUTS
from rayfill.work import log


def further_columns(initial: object, domain: Domain) -> pd.DataFrame:
    """The numbers that `initial` has beside its factors, which may be results."""
    frame = to_frame(initial) if isinstance(initial, xr.Dataset) else initial
    if not isinstance(frame, pd.DataFrame) or frame.shape[1] == domain.d:
        return pd.DataFrame()
    columns = {
        str(name): numbers(str(name), column)
        for name, column in frame.items()
        if _is_further(str(name), domain) and column.dtype.kind in "biufO"
        if pd.to_numeric(column, errors="coerce").notna().any()
    }
    return pd.DataFrame(columns).iloc[:, :MAX_OUTPUTS]


def further_names(initial: object, domain: Domain) -> list[str]:
    """If `initial` is a table file, its named columns that are no factors and hold numbers."""
    if not isinstance(initial, str | os.PathLike) or is_stored(os.fspath(initial)):
        return []
    source = read_table(initial, ReadOptions(), [factor.name for factor in domain.factors])
    return [
        name
        for j, name in enumerate(source.header or ())
        if name and _is_further(name, domain) and any(map(is_number, map(str, source.cells(j))))
    ]


def _is_further(name: str, domain: Domain) -> bool:
    return all(folded(name) != folded(factor.name) for factor in domain.factors)


def matched_results(columns: pd.DataFrame, outputs: list[str]) -> dict[int, dict[str, float]]:
    """The outputs of each initial run that has some, by the run's position."""
    if not columns.size:
        return {}
    if outputs == [UNNAMED] and columns.shape[1] == 1:
        columns = columns.set_axis([UNNAMED], axis=1)
    if missing := [name for name in outputs if name not in columns]:
        log.warning(f"initial has no column {missing[0]!r}, so its runs are simulated too.")
        return {}
    results = columns[outputs].dropna(how="all")
    return dict(zip(results.index, results.to_dict("records"), strict=True))
