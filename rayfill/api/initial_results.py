"""The results that the initial runs of an exploration bring with them.

A column is a result only if it is named like an output, or is the response of an earlier design or
exploration. The outputs' names are not known until the simulator has run.
"""

from collections.abc import Set
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.api.response_tables import cell_number, failures_of, numbers
from rayfill.api.responses import file_columns
from rayfill.api.results import to_frame
from rayfill.arrays import Floats, Ints
from rayfill.campaign.extras import Extras
from rayfill.campaign.outputs import UNNAMED, RunResult
from rayfill.domains.base import Domain
from rayfill.domains.data_frames import folded
from rayfill.geometry.point_set import fingerprint_with_gaps
from rayfill.readers.cell_text import is_number
from rayfill.surrogate.responses import MAX_OUTPUTS, Responses
from rayfill.work import log


def further_names(initial: object, domain: Domain) -> list[str]:
    """If `initial` is a table file, its named columns that are no factors and hold numbers."""
    columns = file_columns(initial, domain).items()
    return [str(name) for name, cells in columns if any(map(is_number, map(str, cells)))]


@dataclass(frozen=True, eq=False)
class InitialResults:
    """The columns of numbers that `initial` has beside its factors. Some may be results."""

    names: tuple[str, ...]
    values: Floats  # by run and column
    words: np.ndarray  # likewise, what stood in place of a number
    are_responses: bool  # whether `initial` is a dataset, whose further columns are all results
    extras: tuple[RunResult, ...]  # each run's words and curves, which only a dataset has

    @classmethod
    def of(cls, initial: object, domain: Domain, count: int) -> Self:
        """Of `count` runs, which have been read if `initial` was a path."""
        frame = initial
        if isinstance(initial, xr.Dataset):
            frame = to_frame(initial.drop_vars("block", errors="ignore"))
        columns = []
        if isinstance(frame, pd.DataFrame) and frame.shape[1] > domain.d:
            factors = {folded(factor.name) for factor in domain.factors}
            columns = [(str(name), column) for name, column in frame.items()]
            columns = [
                (n, c) for n, c in columns if folded(n) not in factors and _has_numbers(n, c)
            ]
        values = np.empty((count, min(len(columns), MAX_OUTPUTS)))
        words = np.empty(values.shape, dtype=object)
        for j, (name, column) in enumerate(columns[:MAX_OUTPUTS]):
            values[:, j], words[:, j] = numbers(name, column)
        names = tuple(name for name, _ in columns[:MAX_OUTPUTS])
        dataset = initial if isinstance(initial, xr.Dataset) else None
        extras = tuple(map(Extras((), dataset).of, range(count)))
        return cls(names, values, words, dataset is not None, extras)

    def __bool__(self) -> bool:
        """Whether any run may have brought a result."""
        return bool(self.names) or any(own.curves for own in self.extras)

    def describe(self) -> dict[str, Any] | None:
        if not self.names:
            return None
        return fingerprint_with_gaps(self.values)

    def possible(self, runs: Responses) -> Responses:
        """`runs` with the columns that may be results. They steer, but are not recorded."""
        kept, given = self._possible_results(), len(self.values)
        values, failures = np.full((len(runs.points), len(kept)), np.nan), runs.failures.copy()
        values[:given] = self.values[:, kept]
        failures[:given] = failures_of(values[:given], [failures[:given], *self.words.T[kept]])
        names = tuple(self.names[j] for j in kept)
        return replace(runs, values=values, names=names, failures=failures)

    def runs_with_results(self) -> Ints:
        kept = self._possible_results()
        filled = (~np.isnan(self.values) | (self.words != ""))[:, kept].any(axis=1)
        return np.flatnonzero(filled | np.array([bool(own.curves) for own in self.extras], bool))

    def _possible_results(self) -> list[int]:
        columns = enumerate(self.values.T)
        return [j for j, column in columns if self.are_responses or not _is_counter(column)]

    def matched(self, outputs: list[str], curves: Set[str]) -> dict[int, RunResult]:
        """The result of each run that has one, by its position. The rest must be simulated.

        The names of the simulator's `curves` count only if it gives no numbers.
        """
        if not outputs:
            return {i: own for i, own in enumerate(self.extras) if curves <= own.curves.keys()}
        if not self.names:
            return {}
        found = {output: self._columns_of(output, outputs) for output in outputs}
        if unclear := [output for output in outputs if len(found[output]) != 1]:
            self._note_unmatched(unclear[0], len(found[unclear[0]]))
            return {}
        columns = [found[output][0] for output in outputs]
        self._note_matched(outputs, columns)
        values = self.values[:, columns]
        failures = failures_of(values, list(self.words.T[columns]))
        return {
            i: replace(
                self.extras[i],
                numbers={} if failure else dict(zip(outputs, row, strict=True)),
                failure=failure,
            )
            for i, (row, failure) in enumerate(zip(values.tolist(), failures, strict=True))
            if failure or not np.isnan(row).all()
        }

    def numbers_of(self, run: int, outputs: list[str]) -> dict[str, float]:
        """Those of the outputs that it has."""
        found = {output: self._columns_of(output, outputs) for output in outputs}
        values = {name: self.values[run, own[0]] for name, own in found.items() if len(own) == 1}
        return {name: float(value) for name, value in values.items() if not np.isnan(value)}

    def _columns_of(self, output: str, outputs: list[str]) -> list[int]:
        if self.are_responses and outputs == [UNNAMED] and len(self.names) == 1:
            return [0]
        if output in self.names:
            return [j for j, name in enumerate(self.names) if name == output]
        if sum(folded(other) == folded(output) for other in outputs) > 1:
            return []  # the outputs differ only by case, so case matters
        return [j for j, name in enumerate(self.names) if folded(name) == folded(output)]

    def _note_unmatched(self, output: str, count: int) -> None:
        has = f"{count} columns called" if count else "no column"
        rename = f"call that column {output!r}"
        if output == UNNAMED:
            rename += ", or let the simulator return a dict with the column's name"
        log.warning(
            f"initial has {has} {output!r}, so its runs are simulated too. If one of its columns "
            f"({', '.join(map(repr, self.names)):.200}) holds that result, {rename}."
        )

    def _note_matched(self, outputs: list[str], columns: list[int]) -> None:
        for output, j in zip(outputs, columns, strict=True):
            if self.names[j] != output:
                log.warning(f"Took column {self.names[j]!r} of initial for the output {output!r}.")
        if unused := [self.names[j] for j in self._possible_results() if j not in columns]:
            log.warning(
                f"The simulator does not return {', '.join(map(repr, unused)):.200} of initial. "
                "Until it does, such columns are not kept, but may have steered the first batch."
            )


def _has_numbers(name: str, column: pd.Series) -> bool:
    if column.dtype.kind not in "biufO":
        return False
    found = (cell_number(name, cell) for cell in column.astype(object))
    return any(number is not None and not np.isnan(number) for number in found)


def _is_counter(column: Floats) -> bool:
    """Whether it holds consecutive whole numbers in some order, as run numbers are."""
    return len(column) > 2 and column[0] % 1 == 0 and bool((np.diff(np.sort(column)) == 1).all())
