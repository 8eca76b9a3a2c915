"""A table that came as a data frame or an array."""

from collections.abc import Collection, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from rayfill import checks
from rayfill.arrays import Floats, Ints
from rayfill.domains.data_frames import as_label, frame_header, quantities
from rayfill.errors import InputError, InputTypeError
from rayfill.readers import cell_text
from rayfill.readers.packed_text import TOP
from rayfill.readers.sources import IDENTIFIER, Source, numeric_column


class FrameSource(Source):
    """A data frame or an array. Its types are the user's own, and its rows keep their places."""

    def __init__(self, name: str, frame: pd.DataFrame) -> None:
        super().__init__(name, frame_header(frame), frame.shape)
        self.frame = frame
        self.original = frame  # with each vector in one cell

    def cells(self, column: int) -> pd.Series:
        cells = self.frame.iloc[:, column].reset_index(drop=True)
        if not self.left_out.any():
            return cells
        # As floats, long integers would lose digits.
        return (cells.convert_dtypes() if cells.dtype.kind in "iu" else cells).mask(self.left_out)

    def _strings(self, column: int, count: int | None) -> list[str]:
        cells = self.frame.iloc[:count, column]
        if cells.dtype.kind not in "OU":
            return []
        return [cell for cell in cells.tolist() if isinstance(cell, str)]

    def top(self, column: int) -> list[str]:
        if self.frame.iloc[:0, column].dtype.kind not in "OU":
            return []
        cells = self.frame.iloc[:TOP, column].dropna()
        return [cell_text.as_text(cell, ".") for cell in cells.tolist()]

    def bottom(self, column: int, count: int) -> list[str]:
        return ["" if pd.isna(x) is True else str(x) for x in self.frame.iloc[-count:, column]]

    def varies(self, column: int) -> bool:
        cells = self.frame.iloc[:TOP, column].to_numpy()
        return len(set(map(str, cells[:3]))) > 1 or len(set(map(str, cells))) > 1

    def words(self, column: int) -> str:
        return " ".join(self._strings(column, None))

    def take(self, rows: Ints) -> pd.DataFrame:
        frame = self.frame.iloc[rows]
        return frame if self.header else frame.set_axis(self.names, axis=1)

    def original_rows(self, rows: Ints) -> pd.DataFrame:
        return FrameSource(self.name, self.original).take(rows)

    def with_vectors(self, needed: Collection[str] | None = None) -> "FrameSource":
        """The table with a column v of vectors spread over the columns v[0], v[1] and so on.

        If the `needed` columns are known, any other vectors stay as they are.
        """
        spread: dict[int, pd.DataFrame] = {}
        for j in np.flatnonzero([dtype.kind == "O" for dtype in self.frame.dtypes]).tolist():
            name, cells = self.names[j], self.frame.iloc[:, j]
            if (needed is not None and f"{name}[0]" not in needed) or not _holds_vectors(cells):
                continue
            if (matrix := _stacked(cells)) is not None:
                titles = [f"{name}[{i}]" for i in range(matrix.shape[1])]
                spread[j] = pd.DataFrame(matrix, cells.index, titles)
        if not spread:
            return self
        named = self.frame.set_axis(self.header or self.names, axis=1)
        parts = [spread.get(j, named.iloc[:, [j]]) for j in range(self.shape[1])]
        source = FrameSource(self.name, pd.concat(parts, axis=1))
        source.original, source.left_out = self.frame, self.left_out
        source.vectors = {self.names[j]: list(part.columns) for j, part in spread.items()}
        source.original_names = self.names
        return source

    def without(self, rows: Sequence[int]) -> "FrameSource":
        source = FrameSource(self.name, self.frame)
        source.left_out = self.left_out | np.isin(np.arange(self.shape[0]), rows)
        return source

    def _plain(self, column: int) -> pd.Series | None:
        cells = self.cells(column)
        if cells.dtype.kind == "c":
            raise InputTypeError(
                f"Column {self.names[column]!r} of {self.name} has complex numbers."
            )
        if (numbers := quantities(cells)) is not None:
            return numeric_column(
                numbers, whole=cells.dtype.kind in "iu" or bool(self.left_out.any())
            )
        if pd.api.types.infer_dtype(cells, skipna=True).startswith("mixed"):
            # As pandas reads a sheet that has "-" among numbers or dates.
            gaps = [isinstance(cell, str) and cell.strip() in cell_text.BLANKS for cell in cells]
            if (numbers := quantities(cells.mask(np.array(gaps)))) is not None:
                return numeric_column(numbers, whole=True)
        return None

    def _distinct(self, column: int) -> tuple[Ints, list[object]]:
        cells = self.cells(column)
        if _holds_vectors(cells) and np.array(cells.dropna().iloc[0]).dtype.kind == "f":
            raise InputError(
                f"Column {self.names[column]!r} of {self.name} has vectors of different lengths; "
                "make them alike, or leave the column out with --columns (columns=)."
            )
        checks.unicode(f"Column {self.names[column]!r} of {self.name}", self.words(column))
        if cells.dtype != bool:
            cells = cells.map(as_label, na_action="ignore").astype(object)
        codes, found = pd.factorize(cells)
        labels = (cell_text.tidy(x) if isinstance(x, str) else as_label(x) for x in found)
        return codes, [*labels, ""]

    def _are_labels(self, column: int, cells: list[str], count: int) -> bool:
        """pandas makes numbers of plain ones, so someone chose to keep these as text."""
        if isinstance(self.frame.iloc[:0, column].dtype, pd.CategoricalDtype):
            return True
        texts = [text.strip() for text in self._strings(column, None)]
        if not texts or not all(np.isfinite(cell_text.number(x, ".")) for x in set(texts)):
            return False
        measured = len(cells) >= max(IDENTIFIER * count, 3) and not all(map(str.isdigit, cells))
        if measured or any("," in cell for cell in cells):
            return False
        self.note(
            "text",
            f"Column {self.names[column]!r} holds numbers as text, so they count as categories; "
            "if they are quantities, convert them with pandas.to_numeric.",
        )
        return True


def _is_vector(cell: object) -> bool:
    """A tuple of whole numbers, such as a kernel's (3, 3), is a label."""
    if isinstance(cell, np.ndarray):
        return cell.ndim == 1 and cell.size > 0 and cell.dtype.kind in "biuf"
    if not isinstance(cell, list | tuple) or not all(isinstance(x, Real) for x in cell):
        return False
    return bool(cell) and (isinstance(cell, list) or any(isinstance(x, float) for x in cell))


def _holds_vectors(cells: pd.Series) -> bool:
    """Whether the first filled cell of a column is a vector."""
    if cells.dtype.kind != "O":
        return False
    return _is_vector(next((cell for cell in cells if pd.isna(cell) is not True), None))


def _stacked(cells: pd.Series) -> Floats | None:
    """A column of vectors as a matrix, with NaN for a missing one. None if they are ragged."""
    present = cells.notna().to_numpy()
    try:
        matrix = np.array(cells[present].tolist())
        matrix = matrix if matrix.dtype.kind in "biuf" else matrix.astype(np.float64)
    except (ValueError, TypeError):
        return None
    if present.all():
        return matrix
    whole = np.full((len(cells), matrix.shape[1]), np.nan)
    whole[present] = matrix
    return whole
