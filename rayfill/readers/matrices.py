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
from rayfill.geometry.matrices import Bits, Dense, RowMatrix, Sparse
from rayfill.geometry.streamed import Streamed
from rayfill.readers.frame_source import FrameSource
from rayfill.readers.sources import Source
from rayfill.work import log

_MAX_ROWS = 2**28  # of a sparse matrix, whose shape costs its file nothing

Block = tuple[RowMatrix, tuple[Factor, ...]]


class MatrixSource(Source):
    """Rows that stay sparse, packed or in their file. `whole` says whether they are integers."""

    def __init__(
        self, name: str, held: RowMatrix, whole: bool, header: list[str] | None = None
    ) -> None:
        check_width(held.d, MAX_COMPACT_WIDTH)
        super().__init__(name, header, (len(held), held.d))
        self.held, self.whole = held, whole

    def columns(self, positions: list[int]) -> RowMatrix:
        if positions == list(range(self.shape[1])):
            return self.held
        if isinstance(self.held, Streamed):
            return Dense(np.vstack([block[:, positions] for block in self.held.blocks()]))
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
    if isinstance(data, list | tuple) and data and _is_sparse_vector(data[0]):
        return _fingerprint_source(data)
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


def _is_sparse_vector(vector: Any) -> bool:
    """Whether it is one of RDKit's count fingerprints, or an unfolded one of bits."""
    if hasattr(vector, "GetNonzeroElements"):
        return True
    return hasattr(vector, "GetOnBits") and not 0 < _length(vector) <= MAX_COMPACT_WIDTH


def _length(vector: Any) -> int:
    return int(vector.GetLength() if hasattr(vector, "GetLength") else vector.GetNumBits())


def _entries(vector: Any) -> dict[int, int]:
    if hasattr(vector, "GetNonzeroElements"):
        return dict(vector.GetNonzeroElements())
    return dict.fromkeys((bit % 2**32 for bit in vector.GetOnBits()), 1)  # they come signed


def _fingerprint_source(vectors: Any) -> MatrixSource:
    """An unfolded fingerprint has billions of bits, of which only those in use get a column."""
    d, starts, bits, counts = _length(vectors[0]), [0], [], []
    for row, vector in enumerate(vectors):
        if not _is_sparse_vector(vector) or _length(vector) != d:
            raise InputError(f"The table has no vector of {d:,} counts in {checks.rows([row])}.")
        entries = _entries(vector)
        bits += list(entries)
        counts += list(entries.values())
        starts.append(len(bits))
    if 0 < d <= MAX_COMPACT_WIDTH:
        used, header = np.arange(d, dtype=np.uint64), None
    else:
        used = np.unique(np.array(bits, dtype=np.uint64))
        header = [f"bit{bit}" for bit in used.tolist()]
    columns = used.searchsorted(np.array(bits, dtype=np.uint64))
    matrix = sparse.csr_array((counts, columns, starts), (len(vectors), len(used)), np.int64)
    return _sparse_source("The table", matrix, header)


def fingerprint_matrix(name: str, value: Any, columns: Sequence[str]) -> Any:
    """A sparse matrix in a table's `columns` if `value` is RDKit's sparse vectors, else `value`."""
    if not (isinstance(value, list | tuple) and value and _is_sparse_vector(value[0])):
        return value
    source = _fingerprint_source(value)
    matrix = source.held.sparse()
    if source.header is None:
        return matrix
    if ((places := pd.Index(columns).get_indexer(source.header)) < 0).any():
        raise InputError(
            f"{name} has bits that no row of the table has, so they cannot be measured. Put these "
            "rows in the table too, and rule them out with eligible=."
        )
    return sparse.csr_array(
        (matrix.data, places[matrix.indices], matrix.indptr), (len(value), len(columns))
    )


def _read_sparse(name: str) -> Any:
    try:
        return sparse.load_npz(name)  # which never unpickles
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} is not a sparse matrix ({error}); save one with scipy.sparse.save_npz."
        ) from None


def _sparse_source(name: str, data: Any, header: list[str] | None = None) -> MatrixSource:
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
    whole = data.dtype.kind != "f" and all_whole(matrix.data)
    return MatrixSource(name, Sparse(matrix), whole, header)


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


def complete_rows(source: Source, cells: RowMatrix, skip: bool) -> Ints:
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
