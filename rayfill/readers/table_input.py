"""Whatever `Table` is given, as a source of cells and then as numbers."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd

from rayfill import checks
from rayfill.arrays import Ints
from rayfill.domains.base import Factor
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.matrices import Dense, RowMatrix
from rayfill.readers import matrices
from rayfill.readers.columns import as_factor, choose_columns, column_positions
from rayfill.readers.frame_source import FrameSource
from rayfill.readers.frames import as_pandas, builtin_frame
from rayfill.readers.read_table import ReadOptions, array_frame, frame_source, read_table
from rayfill.readers.sources import Source
from rayfill.readers.time_format import time_format

_BLOCK = 4096  # rows filled at a time, which stay in the cache
_SAMPLED = 50  # rows that show how a column writes its dates
_NAME = "The table"


def table_source(data: object, options: ReadOptions, named: list[str | int], bits: bool) -> Source:
    """A file, a frame or an array. It has the `named` columns, and may be held as `bits`."""
    source: Source | None = matrices.matrix_source(data, bits)
    if source is None and isinstance(data, str | os.PathLike):
        source = read_table(data, options, [name for name in named if isinstance(name, str)])
    elif options != ReadOptions(skip_missing=options.skip_missing, summaries=options.summaries):
        raise InputError("encoding, delimiter, decimal, header and sheet apply only to files.")
    elif source is None:
        source = _in_memory(data, options.summaries)
    if 0 in source.shape:
        raise InputError(f"{source.name} has no rows of data.")
    return source.with_vectors() if isinstance(source, FrameSource) else source


def _in_memory(data: object, summaries: str | None) -> FrameSource:
    if isinstance(data, list | tuple) and len({np.shape(row) for row in data}) > 1:
        raise InputError("The table's rows differ in length, but each needs a value per column.")
    if isinstance(data, dict | list | tuple):
        data = builtin_frame(data)
    if not isinstance(data, np.ndarray) and (frame := as_pandas(data)) is not None:
        return frame_source(_NAME, pd.DataFrame(frame).copy(), summaries)
    if not hasattr(data, "__array__"):
        raise InputTypeError(
            f"The table is a {type(data).__name__}, but it must be an array, a DataFrame or a path."
        )
    if np.ma.is_masked(data):
        data = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    return FrameSource(_NAME, array_frame(_NAME, np.asarray(data)))


def measured_cells(
    source: Source, wanted: list[str | int] | None, left_out: list[int], bools: bool, skip: bool
) -> tuple[RowMatrix, tuple[Factor, ...], Ints]:
    """The numbers in the columns that count, their factors, and the rows that have them all."""
    positions = [j for j in range(source.shape[1]) if j not in left_out]
    if wanted is not None:
        positions = column_positions(source, wanted)
    if not positions:
        raise InputError(f"{source.name} has no column to measure in; name some with columns=.")
    checks.unicode(f"A column's name in {source.name}", "".join(source.names[j] for j in positions))
    if (block := matrices.whole_block(source, positions, wanted is not None, bools)) is not None:
        usable = matrices.complete_rows(source, block[0], skip)
        return block[0] if len(usable) == len(block[0]) else block[0][usable], block[1], usable
    chosen = choose_columns(source, wanted, left_out)
    gaps = {name: column.isna().to_numpy() for name, column in chosen.items()}
    advice = (
        "" if wanted else " If a column does not matter, leave it out with --columns (columns=)."
    )
    usable = np.flatnonzero(source.complete_rows(gaps, skip, advice))
    rows = slice(None) if len(usable) == source.shape[0] else usable
    columns = [as_factor(name, chosen.pop(name).iloc[rows], bools) for name in list(chosen)]
    points = np.empty((len(usable), len(columns)))
    for start in range(0, len(points), _BLOCK):
        for axis, (values, _) in enumerate(columns):
            points[start : start + _BLOCK, axis] = values[start : start + _BLOCK]
    some = np.unique(np.linspace(0, len(usable) - 1, _SAMPLED).astype(int))
    typed = dict(zip(source.names, source.take(usable[some]).to_numpy(object).T, strict=True))
    factors = tuple(
        f if f.labels else replace(f, time_format=time_format(typed[f.name], x[some].tolist()))
        for x, f in columns
    )
    return Dense(points), factors, usable
