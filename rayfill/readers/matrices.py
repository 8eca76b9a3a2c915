"""Tables that are one block of numbers: arrays, sparse matrices and packed bits."""

import os
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rayfill import checks
from rayfill.arrays import Ints, all_whole
from rayfill.domains.base import Factor
from rayfill.domains.tabular.distances import MAX_COMPACT_WIDTH
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.columns import MAX_WIDTH, check_width
from rayfill.geometry.matrices import Bits, Cells, Dense, Sparse
from rayfill.readers.frame_source import FrameSource
from rayfill.readers.sources import Source
from rayfill.work import log

_MAX_ROWS = 2**28  # of a sparse matrix, whose shape costs its file nothing

Block = tuple[Cells, tuple[Factor, ...]]


class MatrixSource(Source):
    """Rows that stay sparse or packed. `whole` says whether they are integers."""

    def __init__(self, name: str, held: Sparse | Bits, whole: bool) -> None:
        check_width(held.d, MAX_COMPACT_WIDTH)
        super().__init__(name, None, (len(held), held.d))
        self.held, self.whole = held, whole

    def columns(self, positions: list[int]) -> Sparse | Bits:
        if positions == list(range(self.shape[1])):
            return self.held
        return Sparse(self.held.sparse()[:, positions].sorted_indices())

    def cells(self, column: int) -> pd.Series:
        return pd.Series(self.columns([column]).dense()[:, 0])

    def top(self, column: int) -> list[str]:
        return []

    def bottom(self, column: int, count: int) -> list[str]:
        return []

    def words(self, column: int) -> str:
        return ""

    def without(self, rows: Sequence[int]) -> "MatrixSource":
        raise NotImplementedError("Every row of a matrix is data.")

    def _plain(self, column: int) -> pd.Series:
        return self.cells(column).astype("Int64" if self.whole else "float64")

    def take(self, rows: Ints) -> pd.DataFrame:
        values = self.held[rows].dense().astype(np.int64 if self.whole else np.float64)
        return pd.DataFrame(values, index=rows, columns=self.names)


def matrix_source(data: Any, tanimoto: bool) -> MatrixSource | None:
    """A source for what should never be a dense array of floats, if `data` is that."""
    if isinstance(data, str | os.PathLike):
        name = os.fspath(data)
        return _sparse_source(name, _read_sparse(name)) if name.lower().endswith(".npz") else None
    if sparse.issparse(data):
        return _sparse_source("The table", data)
    if isinstance(data, pd.Series) and data.dtype == object:
        data = data.tolist()
    if isinstance(data, list | tuple) and data and hasattr(data[0], "GetNonzeroElements"):
        return _sparse_source("The table", _count_vectors(data))
    bits = None
    if isinstance(data, list | tuple) and data and hasattr(data[0], "ToBitString"):
        bits = _bit_vectors(data)
    elif tanimoto and type(data) is np.ndarray and data.ndim == 2 and data.size:
        bits = Bits.of(data) if data.dtype.kind in "biuf" else None
    return None if bits is None else MatrixSource("The table", bits, whole=True)


def _bit_vectors(vectors: Any) -> Bits:
    """From RDKit's fingerprints."""
    d = len(vectors[0].ToBitString())
    packed = np.empty((len(vectors), -(-d // 8)), dtype=np.uint8)
    for row, vector in enumerate(vectors):
        text = vector.ToBitString() if hasattr(vector, "ToBitString") else ""
        if len(text) != d:
            raise InputError(f"The table has no vector of {d:,} bits in {checks.rows([row])}.")
        packed[row] = np.packbits(np.frombuffer(text.encode(), np.uint8) & 1)
    return Bits.from_bytes(packed, d)


def _count_vectors(vectors: Any) -> Any:
    """From RDKit's count fingerprints."""
    d = vectors[0].GetLength()
    check_width(d, MAX_COMPACT_WIDTH)
    starts, counts = [0], []
    for row, vector in enumerate(vectors):
        if not hasattr(vector, "GetNonzeroElements") or vector.GetLength() != d:
            raise InputError(f"The table has no vector of {d:,} counts in {checks.rows([row])}.")
        counts += vector.GetNonzeroElements().items()
        starts.append(len(counts))
    columns, values = np.array(counts, dtype=np.int64).reshape(-1, 2).T
    return sparse.csr_array((values, columns, starts), shape=(len(vectors), d))


def _read_sparse(name: str) -> Any:
    try:
        return sparse.load_npz(name)  # which never unpickles
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} is not a sparse matrix ({error}); save one with scipy.sparse.save_npz."
        ) from None


def _sparse_source(name: str, data: Any) -> MatrixSource:
    if data.ndim != 2 or data.dtype.kind not in "biuf":
        raise InputTypeError(
            f"{name} has shape {data.shape} and type {data.dtype}, but it must be rows by columns "
            "of real numbers."
        )
    check_width(data.shape[1], MAX_COMPACT_WIDTH)
    if data.shape[0] > _MAX_ROWS:
        raise InputError(f"{name} has {data.shape[0]:,} rows, but the limit is {_MAX_ROWS:,}.")
    if hasattr(data, "check_format"):
        try:
            data.copy().check_format()
        except ValueError as error:
            raise InputError(f"{name} is not a sound sparse matrix: {error}.") from None
    matrix = sparse.csr_array(data, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return MatrixSource(name, Sparse(matrix), data.dtype.kind != "f" and all_whole(matrix.data))


def unpacked(source: Source) -> MatrixSource:
    """The bits of a table of bytes."""
    if not isinstance(source, FrameSource) or set(source.frame.dtypes) != {np.dtype(np.uint8)}:
        raise InputTypeError(
            f"{source.name} is said to be packed, so it must be an array or .npy file of uint8, as "
            "numpy.packbits(bits, axis=1) makes."
        )
    bits = Bits.from_bytes(source.frame.to_numpy(), 8 * source.shape[1])
    return MatrixSource(source.name, bits, whole=True)


def whole_block(source: Source, positions: list[int], chosen: bool, bools: bool) -> Block | None:
    """These columns at once, if they are plain numbers. Thousands are slow to take one by one.

    Unless the user has `chosen` them, none may look like an index. `bools` lets those be numbers.
    """
    names = [source.names[j] for j in positions]
    if isinstance(source, MatrixSource):
        factors = tuple(Factor(name, "integer" if source.whole else "real") for name in names)
        return source.columns(positions), factors
    if not isinstance(source, FrameSource) or source.left_out.any() or len(set(names)) < len(names):
        return None
    frame = source.frame
    if positions != list(range(source.shape[1])):
        frame = frame.iloc[:, positions]
    kinds = [dtype.kind if isinstance(dtype, np.dtype) else "O" for dtype in frame.dtypes]
    if len(kinds) > MAX_WIDTH or not set(kinds) <= set("biuf" if bools else "iuf"):
        return None
    points = np.array(frame.to_numpy(), dtype=np.float64, order="C")
    lower, upper = points.min(axis=0), points.max(axis=0)
    whole = np.array(kinds) != "f"
    if not (np.isfinite([lower, upper]).all() and all_whole(np.append(lower[whole], upper[whole]))):
        return None
    if source.header and not chosen and (upper[whole] - lower[whole] >= len(points) - 1).any():
        return None
    pairs = zip(names, whole, strict=True)
    return Dense(points), tuple(Factor(name, "integer" if w else "real") for name, w in pairs)


def complete_rows(source: Source, cells: Cells, skip: bool) -> Ints:
    """The rows of a `whole_block` that have no gap. Only a sparse one can have any."""
    gaps = np.zeros(len(cells), dtype=bool)
    if isinstance(cells, Sparse):
        bad = np.flatnonzero(~np.isfinite(cells.matrix.data))
        gaps[cells.matrix.indptr.searchsorted(bad, side="right") - 1] = True
    if not gaps.any():
        return np.arange(len(cells))
    found = f"missing or infinite values in {checks.rows(np.flatnonzero(gaps))}"
    if gaps.all() or not skip:
        raise InputError(
            f"{source.name} has {found}. Fill them in, or leave such rows out with "
            "--skip-missing (skip_missing=True)."
        )
    log.warning(f"Skipped the {found} of {source.name}.")
    return np.flatnonzero(~gaps)
