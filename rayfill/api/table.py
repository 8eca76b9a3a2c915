"""`Table`: a reader's data, joined to the domain of its rows."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rayfill import checks
from rayfill.arrays import Floats, Ints
from rayfill.domains.tabular.distances import checked_distance, globe_columns
from rayfill.domains.tabular.rows import Rows
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.columns import Scale
from rayfill.readers import matrices, roles
from rayfill.readers.columns import column_positions, wanted_columns
from rayfill.readers.input_file import FilePath
from rayfill.readers.read_table import ReadOptions
from rayfill.readers.sources import Source
from rayfill.readers.table_input import measured_cells, table_source
from rayfill.readers.write_rows import check_numeric, write_rows


class Table(Rows):
    """The distinct rows of a table, to choose among or to put in order.

    Parameters
    ----------
    array_or_frame_or_path
        An array with one row per item, a data frame (pandas, polars, Arrow and others), a SciPy
        sparse matrix, a list of RDKit bit vectors, or the path of a file.
    columns
        The columns that distances are measured in, by name or by position from 0; ``"a:f"`` is
        a range. By default all, except empty ones and text that differs in nearly every row.
    scale
        Whether to scale each numeric column to unit range, or "rank" to replace its values by
        their ranks first. Text columns are categories, any two of which are at distance 1.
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
    summaries
        What to do with rows named like a total or a mean. By default such a row is left out only
        if its numbers prove it a summary. "keep" keeps them all, and "drop" leaves them all out.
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
        scale: bool | Literal["rank"] = True,
        *,
        distance: str | Callable[[Floats, Floats], ArrayLike] = "euclidean",
        weights: ArrayLike | Mapping[str, float] | None = None,
        eligible: ArrayLike | str | int | None = None,
        groups: ArrayLike | str | int | Mapping[Any, Mapping[Any, float]] | None = None,
        packed: bool = False,
        skip_missing: bool = False,
        summaries: Literal["keep", "drop"] | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: bool | None = None,
        sheet: str | int | None = None,
    ) -> None:
        scale, packed = _checked_scale(scale), checks.flag("packed", packed)
        distance = checked_distance(distance)
        options = ReadOptions(encoding, delimiter, decimal, header, sheet, skip_missing, summaries)
        wanted, named = wanted_columns(columns), roles.role_columns(eligible, groups)
        eligible = roles.in_table_order("eligible", eligible, array_or_frame_or_path)
        groups = roles.in_table_order("groups", groups, array_or_frame_or_path)
        tanimoto = distance == "tanimoto" and not packed
        source = table_source(array_or_frame_or_path, options, [*(wanted or ()), *named], tanimoto)
        if packed:
            source = matrices.unpacked(source)
        if wanted is None and distance == "great-circle":
            wanted = wanted_columns(globe_columns(source.names))
        left_out = [column_positions(source, [column])[0] for column in named]
        bools = distance != "euclidean"  # to which they are categories
        cells, factors, usable = measured_cells(source, wanted, left_out, bools, skip_missing)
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
        self._options = options
        # For a report's call. Data is left out, so that it stays small.
        is_path = isinstance(data := array_or_frame_or_path, str | os.PathLike)
        said: dict[str, Any] = {"weights": weights, "eligible": eligible, "groups": groups}
        self._arguments: dict[str, Any] = {
            k: x for k, x in said.items() if isinstance(x, str | int | Mapping)
        }
        self._arguments |= {"rows": str(data) if is_path else None, "columns": wanted}
        self._arguments |= {"packed": packed, **vars(options)}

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
        return self._original().original_rows(self._checked(row_numbers))

    def _checked(self, row_numbers: ArrayLike) -> Ints:
        count, numbers = self._original().shape[0], np.atleast_1d(row_numbers)
        if numbers.ndim != 1 or (numbers.size and numbers.dtype.kind not in "iu"):
            raise InputTypeError("row_numbers must be whole numbers, such as a design's index.")
        if len(bad := numbers[(numbers < 0) | (numbers >= count)]):
            raise InputError(
                f"row_numbers has {bad[0]}, but the rows run from 0 to {count - 1}"
                + ("; leave out a design's given points." if bad[0] == -1 else ".")
            )
        return numbers.astype(np.int64)

    def write(self, row_numbers: ArrayLike, path: FilePath | None = None) -> None:
        """Write whole rows to a new file, or as CSV to standard output.

        Semicolons, decimal commas and the lack of a header carry over from the table's file.
        """
        write_rows(self._original(), self._checked(row_numbers), path)

    def check_numeric(self) -> None:
        """Refuse now what `write` would refuse for an npy file, as far as the first rows show."""
        check_numeric(self._original())


def _checked_scale(scale: object) -> Scale:
    if not isinstance(scale, str):
        return checks.flag("scale", scale)
    if scale != "rank":
        raise InputError(f"scale={scale!r}, but it must be True, False or 'rank'.")
    return "rank"


def arguments_of(value: object) -> dict[str, Any] | None:
    """If `value` is a `Table`: the arguments that it was made with, but for arrays."""
    return value._arguments if isinstance(value, Table) else None


def source_of(value: object) -> tuple[Source, ReadOptions] | None:
    """If `value` is a `Table` that still has its data: that data, and how it was read."""
    if isinstance(value, Table) and value._source is not None:
        return value._source, value._options
    return None
