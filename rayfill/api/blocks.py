"""The arguments `block` and `fixed`, and the number of each run's block."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from rayfill import checks
from rayfill.api.inputs import as_points, source_in
from rayfill.api.results import block_title
from rayfill.arrays import Ints
from rayfill.domains.base import Domain
from rayfill.domains.data_frames import folded
from rayfill.domains.finite import Population
from rayfill.errors import InputError, InputTypeError
from rayfill.io.request import Stored
from rayfill.methods.base import Method
from rayfill.methods.blocking import Blocking
from rayfill.readers.file_source import FileSource
from rayfill.readers.input_file import STANDARD_INPUT
from rayfill.readers.read_table import ReadOptions

_MAX_SIZE = 2**14
_PLAIN = ReadOptions()


def as_blocking(
    block: object, fixed: object, domain: Domain, method: Method, stored: Stored
) -> Blocking | None:
    """None if there are no blocks. What the arguments leave unsaid is as stored."""
    names = list(checks.one_or_more(() if fixed is None else fixed))
    if isinstance(fixed, Mapping) or not all(isinstance(name, str) for name in names):
        raise InputTypeError(f'fixed={fixed!r:.200}, but it must name factors, as in ["T"].')
    block, names = stored.argument("block", block), stored.argument("fixed", names or None) or []
    if block is None:
        if names:
            raise InputError("fixed needs block (--block): the number of runs that share a value.")
        return None
    size = checks.whole("block", block, most=_MAX_SIZE)
    columns = {factor.name: j for j, factor in enumerate(domain.factors)}
    if unknown := [name for name in names if name not in columns]:
        hint = checks.suggestion(unknown[0], list(columns)[:50])
        raise InputError(f"fixed names {unknown[0]!r}, which is no factor; {hint}")
    if names and isinstance(domain, Population):
        raise InputError(
            "fixed needs a space or a shape. To choose among rows, give them as its candidates."
        )
    if names and "candidates" not in method.reads:
        raise InputError(
            f"The {method.name} method cannot keep a factor fixed; use covering or kriging."
        )
    if set(names) == set(columns) and size > 1:
        raise InputError("fixed names every factor, so a block's runs would all be the same.")
    return Blocking(size, np.unique(np.array([columns[name] for name in names], dtype=np.int64)))


def block_request(blocking: Blocking | None, domain: Domain) -> dict[str, object]:
    """Empty without blocks, as in the stores from before there were any."""
    if blocking is None:
        return {}
    return {"block": blocking.size, "fixed": [domain.factors[j].name for j in blocking.fixed]}


def earlier_blocks(
    initial: object,
    runs: object,
    domain: Domain,
    outputs: Iterable[str],
    options: ReadOptions = _PLAIN,
) -> Ints:
    """The block numbers of the `runs` that were read from `initial`; 0 for a run that has none."""
    if isinstance(runs, xr.Dataset):
        return runs["block"].values if "block" in runs else np.zeros(runs.sizes["n"], np.int64)
    count, title = (
        len(as_points("initial", runs, domain)[0]),
        block_title(names_of(domain, outputs)),
    )
    cells = pd.Series(0, range(count))
    is_piped = isinstance(initial, str) and initial == STANDARD_INPUT  # and so cannot be read again
    if isinstance(runs, pd.DataFrame):
        if is_piped or (source := source_in(initial, domain, options)) is None:
            if (j := column_called(title, runs.columns)) is not None:
                cells = runs.iloc[:, j]
        elif (j := column_called(title, source.header or ())) is not None:
            rows = source.row_numbers if isinstance(source, FileSource) else range(source.shape[0])
            cells = source.cells(j).set_axis(rows).loc[runs.index]
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=0)
    is_number = (numbers == np.rint(numbers)) & (numbers > 0) & (numbers < 2**53)
    return np.where(is_number, numbers, 0).astype(np.int64)


def names_of(domain: Domain, outputs: Iterable[str]) -> list[str]:
    return [*(factor.name for factor in domain.factors), *outputs]


def column_called(title: str, header: Iterable[object]) -> int | None:
    found = [j for j, name in enumerate(header) if folded(str(name)) == title]
    return found[0] if len(found) == 1 else None


def block_numbers(earlier: Ints, size: int, count: int) -> Ints:
    """Those of the initial runs, and then of `count` new ones, which start a new block."""
    return np.append(earlier, earlier.max(initial=0) + 1 + np.arange(count) // size)
