"""A user's rows as a domain."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rayfill import checks
from rayfill.arrays import Floats, Ints
from rayfill.domains.base import Domain, Factor
from rayfill.domains.sobol import Stream
from rayfill.domains.tabular.distances import checked_distance, globe_columns
from rayfill.domains.tabular.rows import Rows
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.matrices import Cells, Dense
from rayfill.readers import matrices, roles
from rayfill.readers.chosen_rows import cells_for
from rayfill.readers.columns import as_factor, choose_columns, column_positions, wanted_columns
from rayfill.readers.input_file import FilePath
from rayfill.readers.read_points import interpret_frame, read_points
from rayfill.readers.read_table import ReadOptions, array_frame, frame_source, read_table
from rayfill.readers.sources import FileSource, FrameSource, Source
from rayfill.readers.write_table import as_array, write_table

_BLOCK = 4096  # rows filled at a time, which stay in the cache


class Table(Rows):
    """The distinct rows of a table, to choose among or to put in order.

    Parameters
    ----------
    array_or_frame_or_path
        An array with one row per item, a DataFrame, a SciPy sparse matrix, a list of RDKit bit
        vectors, or the path of a file.
    columns
        The columns that distances are measured in, by name or by position from 0; ``"a:f"`` is
        a range. By default all, except empty ones and text that differs in nearly every row.
    scale
        Whether to scale each numeric column to unit range. Text columns are categories, any
        two of which are at distance 1.
    distance
        "euclidean", "cosine", "mahalanobis", "tanimoto", "great-circle", or a function like
        SciPy's `cdist`, from two blocks of rows to their distances. Only Euclidean distance is
        measured in scaled columns.
    weights
        How much each column counts, as SciPy's `w`: a list, or a dict in which 1 is the default.
    eligible
        The rows that may be picked: a mask, or a column of yes and no. All rows are covered.
    groups
        A column or a label for each row, for picks in proportion to the groups' sizes. Or
        ``{column: {label: share}}``.
    packed
        Whether the array is bytes of eight bits each, as `numpy.packbits` makes them.
    skip_missing
        Whether to leave out rows that lack a value in these columns, rather than refuse them.
    encoding, delimiter, decimal, header, sheet
        How to read a file, where that cannot be told from the file itself.

    Examples
    --------
    >>> Table([[0, 1], [2, 3], [0, 1]]).size
    2
    >>> import rayfill as rf
    >>> bits = [[1, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 0], [0, 0, 0, 1]]
    >>> rf.design(Table(bits, distance="tanimoto"), 2)["index"].values.tolist()
    [1, 3]
    """

    def __init__(
        self,
        array_or_frame_or_path: ArrayLike | pd.DataFrame | FilePath,
        columns: Iterable[str | int] | None = None,
        scale: bool = True,
        *,
        distance: str | Callable[[Floats, Floats], ArrayLike] = "euclidean",
        weights: ArrayLike | Mapping[str, float] | None = None,
        eligible: ArrayLike | str | int | None = None,
        groups: ArrayLike | str | int | Mapping[Any, Mapping[Any, float]] | None = None,
        packed: bool = False,
        skip_missing: bool = False,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: bool | None = None,
        sheet: str | int | None = None,
    ) -> None:
        scale, packed = checks.flag("scale", scale), checks.flag("packed", packed)
        distance = checked_distance(distance)
        options = ReadOptions(encoding, delimiter, decimal, header, sheet, skip_missing)
        wanted, named = wanted_columns(columns), roles.role_columns(eligible, groups)
        tanimoto = distance == "tanimoto" and not packed
        source = _source(array_or_frame_or_path, options, [*(wanted or ()), *named], tanimoto)
        if 0 in source.shape:
            raise InputError(f"{source.name} has no rows of data.")
        if packed:
            source = matrices.unpacked(source)
        if wanted is None and distance == "great-circle":
            wanted = wanted_columns(globe_columns(source.names))
        left_out = [column_positions(source, [column])[0] for column in named]
        bools = distance != "euclidean"  # to which they are categories
        cells, factors, usable = _cells(source, wanted, left_out, bools, skip_missing)
        super().__init__(
            cells,
            factors,
            usable,
            scale,
            distance,
            roles.checked_weights(weights, factors),
            roles.checked_eligible(eligible, source, usable),
            roles.checked_groups(groups, source, usable),
        )
        self._source: Source | None = source

    def __repr__(self) -> str:
        columns = [f.name for f in self.factors] if self.d <= 50 else f"{self.d:,} columns"
        return f"<Table of {self.size:,} distinct rows in {columns}>"

    def __getstate__(self) -> dict[str, Any]:
        # Workers need the points alone.
        return super().__getstate__() | {"_source": None}

    def __deepcopy__(self, memo: object) -> "Table":
        return self

    def whole_rows(self, index: Ints) -> pd.DataFrame | None:
        return None if self._source is None else self.rows(index)

    def _original(self) -> Source:
        if self._source is None:
            raise InputError("A pickled Table keeps only its points; make it again from its rows.")
        return self._source

    def rows(self, row_numbers: ArrayLike) -> pd.DataFrame:
        """Whole rows, with every column as it was: for a text file, the cells' own text.

        `row_numbers` count from 0, like the ``index`` of a design.
        """
        source, numbers = self._original(), np.atleast_1d(row_numbers)
        if numbers.ndim != 1 or (numbers.size and numbers.dtype.kind not in "iu"):
            raise InputTypeError("row_numbers must be whole numbers, such as a design's index.")
        if len(bad := numbers[(numbers < 0) | (numbers >= source.shape[0])]):
            raise InputError(
                f"row_numbers has {bad[0]}, but the rows run from 0 to {source.shape[0] - 1}"
                + ("; leave out a design's given points." if bad[0] == -1 else ".")
            )
        return source.take(numbers.astype(np.int64))

    def write(self, row_numbers: ArrayLike, path: FilePath | None = None) -> None:
        """Write whole rows to a new file, or as CSV to standard output.

        Semicolons, decimal commas and the lack of a header carry over from the table's file.
        """
        source, delimiter, bom = self._original(), ",", False
        if isinstance(source, FileSource) and source.typed is None:
            delimiter, bom = ";" if source.delimiter == ";" else ",", source.encoding != "utf-8"
        frame = cells_for(
            source, self.rows(row_numbers), "" if path is None else os.fspath(path).lower()
        )
        write_table(frame, path, header=source.header is not None, delimiter=delimiter, bom=bom)

    def check_numeric(self) -> None:
        """Refuse now what `write` would refuse for an npy file, as far as the first rows show."""
        source = self._original()
        as_array(cells_for(source, self.rows(np.arange(min(source.shape[0], 1000))), ".npy"))


def read_runs(
    path: FilePath, domain: Domain, options: ReadOptions, extra: Sequence[str] = ()
) -> pd.DataFrame:
    """A domain's factors in a file. Rows that were written from a table are read like its own."""
    table = domain._original() if isinstance(domain, Table) else None
    return read_points(path, domain.factors, options, table, extra, partial(_sizes, domain))


def interpreted(name: str, frame: pd.DataFrame, domain: Domain) -> pd.DataFrame:
    """A user's frame of runs, as if it were the file that it may have been read from."""
    table = domain._source if isinstance(domain, Table) else None
    return interpret_frame(name, frame, domain.factors, table, partial(_sizes, domain))


def _sizes(domain: Domain) -> Floats:
    """About the largest magnitude of each factor."""
    return np.abs(domain.sample(0, 64, Stream(0))).max(axis=0)


def _cells(
    source: Source, wanted: list[str | int] | None, left_out: list[int], bools: bool, skip: bool
) -> tuple[Cells, tuple[Factor, ...], Ints]:
    """The numbers in the columns that count, their factors, and the rows that have them all."""
    positions = [j for j in range(source.shape[1]) if j not in left_out]
    if wanted is not None:
        positions = column_positions(source, wanted)
    if not positions:
        raise InputError(f"{source.name} has no column to measure in; name some with columns=.")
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
    return Dense(points), tuple(factor for _, factor in columns), usable


def _source(data: object, options: ReadOptions, named: list[str | int], tanimoto: bool) -> Source:
    matrix = matrices.matrix_source(data, tanimoto)
    if matrix is None and isinstance(data, str | os.PathLike):
        return read_table(data, options, [name for name in named if isinstance(name, str)])
    if options != ReadOptions(skip_missing=options.skip_missing):
        raise InputError("encoding, delimiter, decimal, header and sheet apply only to files.")
    if matrix is not None:
        return matrix
    if isinstance(data, list | tuple) and len({np.shape(row) for row in data}) > 1:
        raise InputError("The table's rows differ in length, but each needs a value per column.")
    if isinstance(data, pd.DataFrame | pd.Series | dict | list | tuple):
        return frame_source("The table", pd.DataFrame(data).copy())
    if not hasattr(data, "__array__"):
        raise InputTypeError(
            f"The table is a {type(data).__name__}, but it must be an array, a DataFrame or a path."
        )
    if np.ma.is_masked(data):
        data = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    return FrameSource("The table", array_frame("The table", np.asarray(data)))
