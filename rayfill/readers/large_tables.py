"""Tables in npy, Zarr and Parquet files, here or at a URL. A large matrix stays in its file."""

import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rayfill.arrays import Ints
from rayfill.domains.data_frames import folded
from rayfill.engines.memory import format_bytes, free_memory
from rayfill.errors import InputError
from rayfill.geometry.columns import MAX_WIDTH
from rayfill.geometry.streamed import NotFinite, Streamed
from rayfill.readers.frame_source import FrameSource
from rayfill.readers.frames import arrow_frame
from rayfill.readers.matrices import MatrixSource
from rayfill.readers.read_table import (
    MAX_PARQUET_CELLS,
    array_frame,
    frame_source,
    with_index_as_column,
)
from rayfill.readers.row_files import NpyFile, ParquetFiles, ZarrArray, file_system, located
from rayfill.readers.sources import Source
from rayfill.work import log

LARGE = 2**22  # values, from which a matrix is not copied to float64
_PARQUET = (".parquet", ".pq")
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")


class StreamedSource(MatrixSource):
    def __init__(self, name: str, held: Streamed, parquet: ParquetFiles | None = None) -> None:
        header = parquet and [f"{parquet.column}[{i}]" for i in range(held.d)]
        super().__init__(name, held, False, header or None)
        self._parquet = parquet
        if parquet is not None:
            self.vectors, self.original_names = {parquet.column: self.names}, parquet.schema.names

    def _matrix(self, rows: Ints) -> pd.DataFrame:
        return super().take(rows).astype(np.float32 if self.held.single else np.float64)

    def take(self, rows: Ints) -> pd.DataFrame:
        if self._parquet is None or not len(rows):
            return self._matrix(rows)
        return FrameSource(self.name, self.original_rows(rows)).with_vectors().frame

    def original_rows(self, rows: Ints) -> pd.DataFrame:
        if self._parquet is None:
            return self._matrix(rows)
        self.held[rows]  # refuses a file that has changed
        return with_index_as_column(arrow_frame(self._parquet.whole_rows(rows))).set_axis(rows)


def large_source(
    data: Any, wanted: list[str | int] | None, streams: bool, summaries: str | None
) -> Source | None:
    """None for what the other readers take. Unless it `streams`, the table is loaded whole."""
    if type(data) is np.ndarray:
        is_large = data.ndim == 2 and data.dtype == np.float32 and data.size >= LARGE
        if is_large and streams and wanted is None and data.shape[1] <= MAX_WIDTH:
            return _streamed("The table", np.array(data, order="C"))
        return None
    names = data if isinstance(data, list | tuple) else [data]
    if not len(names) or not all(isinstance(name, str | os.PathLike) for name in names):
        return None
    try:
        return _from_files(names, wanted, streams, summaries)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot read {names[0]}: {type(error).__name__}: {error}") from None


def _from_files(names: Any, wanted: Any, streams: bool, summaries: str | None) -> Source | None:
    shown = os.fspath(names[0])
    if len(names) > 1 and not all(os.fspath(x).lower().endswith(_PARQUET) for x in names):
        return None  # a column of text
    name = located(shown)
    is_url, ending = "://" in name, Path(name.partition("?")[0]).suffix.lower()
    is_plain = not is_url and len(names) == 1 and os.path.isfile(name)  # noqa: PTH113 - cannot raise
    # The usual readers tell a small file by its content, and explain a damaged one better.
    if is_plain and (ending not in (".npy", *_PARQUET) or Path(name).stat().st_size < LARGE):
        return None
    if ending == ".npy" or _is_zarr(name, ending):
        file = NpyFile(name) if ending == ".npy" else ZarrArray(name)
        size = math.prod(file.shape)
        is_large = file.dtype is not None and size >= LARGE and file.d <= MAX_WIDTH
        if is_large and streams and wanted is None and (source := _streamed(shown, file)):
            return source
        _check_room(shown, size)
        return None if is_plain else FrameSource(shown, array_frame(shown, file.whole()))
    if files := [file for each in names for file in _parquet_files(located(each))]:
        return _from_parquet(ParquetFiles(shown, files), wanted, streams, is_plain, summaries)
    if is_url:
        raise InputError(f"{shown} is no npy, Zarr or Parquet file; download it first.")
    return None


def _streamed(name: str, file: Any) -> Source | None:
    try:
        return StreamedSource(
            name, Streamed(file), file if isinstance(file, ParquetFiles) else None
        )
    except NotFinite:  # the usual way names the rows, or skips them
        return None


def _is_zarr(name: str, ending: str) -> bool:
    if ending in _PARQUET:
        return False
    with file_system(name) as (system, path):
        return any(system.exists(f"{path}/{key}") for key in _ZARR_FILES)


def _parquet_files(name: str) -> list[str]:
    """A file, those in a folder, or those that match a pattern with a star, in natural order."""
    with file_system(name) as (system, path):
        if name.partition("?")[0].lower().endswith(_PARQUET) and system.isfile(path):
            return [name]
        found = (
            system.glob(path) if "*" in name else system.find(path) if system.isdir(path) else []
        )
        found = [x for x in found if x.lower().endswith(_PARQUET) and Path(x).name[0] not in "._"]
        found.sort(key=lambda x: [int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", x)])
        return [system.unstrip_protocol(x) if "://" in name else x for x in found]


def _from_parquet(
    table: ParquetFiles, wanted: Any, streams: bool, is_plain: bool, summaries: str | None
) -> Source | None:
    vectors = table.vector_columns() if table.count else []
    asked = list(map(folded, map(str, table.schema.names if wanted is None else wanted)))
    chosen = [name for name in vectors if [folded(name)] == asked]
    if vectors:
        table.choose((chosen or vectors)[0])
    if table.dtype is not None and table.count * table.d >= LARGE and table.d <= MAX_WIDTH:
        if chosen and streams and (source := _streamed(table.name, table)):
            return source
        if streams and wanted is None and not chosen:
            log.warning(
                f"{table.name} is loaded whole, for its other columns. To measure only in "
                f"{table.column!r} and leave it in its file, name it with --columns (columns=)."
            )
    if (cells := table.count * len(table.schema)) > MAX_PARQUET_CELLS and not is_plain:
        raise InputError(
            f"{table.name} has {cells:,} cells, but the limit is {MAX_PARQUET_CELLS:,}."
        )
    _check_room(table.name, table.count * table.d)
    if is_plain:
        return None
    return frame_source(table.name, with_index_as_column(arrow_frame(table.whole())), summaries)


def _check_room(name: str, values: int) -> None:
    if (needed := 12 * values) > (free := free_memory()):
        raise InputError(
            f"Loading {name} needs {format_bytes(needed)} of memory, but {format_bytes(free)} is "
            "available. A table stays in its file only if it is one matrix of finite floats, all "
            "of whose columns count, under Euclidean or cosine distance and without ranks."
        )
