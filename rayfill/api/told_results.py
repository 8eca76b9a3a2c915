"""What `Campaign.tell` is given, as the results of the campaign's runs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_list_like

from rayfill.api.response_tables import FAILED, cell_number, is_blank
from rayfill.campaign.outputs import UNNAMED, RunResult, as_text, check_outputs, is_same, run_result
from rayfill.campaign.record import Record
from rayfill.domains.data_frames import folded
from rayfill.errors import InputError, InputTypeError, error_text
from rayfill.readers.cell_text import is_value
from rayfill.work import log

_ROUNDING = 1e-6  # relative: a factor that has been through a file is still the same


def told_results(results: object, record: Record) -> dict[int, RunResult]:
    """By position, with what those runs had already. Anything in doubt is refused."""
    labels, rows = _rows(results, record)
    runs = _positions(labels, len(record.points))
    factors = dict(record.tasks(np.array(runs, dtype=np.int64)))
    rows = [_without_factors(row, factors[run], run) for run, row in zip(runs, rows, strict=True)]
    outputs = set(record.outputs) or {name for row in rows if len(row) == 1 for name in row}
    rows = [{name: cell for name, cell in row.items() if not is_blank(cell)} for row in rows]
    outputs |= {name for row in rows for name, cell in row.items() if _is_number(cell)}
    for name in {name for row in rows for name, cell in row.items() if _says_failed(cell)}:
        # One word in a column of a file makes text of its numbers too.
        if all(_says_failed(row[name]) or is_value(str(row[name])) for row in rows if name in row):
            outputs.add(name)
    found = (record.extras.as_kept(_result(row, outputs)) for row in rows)
    told = dict(zip(runs, found, strict=True))
    if names := list(dict.fromkeys(name for result in told.values() for name in result.numbers)):
        check_outputs(list(dict.fromkeys([*record.outputs, *names])), record.domain)
    merged = {run: _merged(record.result_of(run), result, run) for run, result in told.items()}
    if empty := [run + 1 for run, r in merged.items() if not (r.numbers or r.curves or r.failure)]:
        log.warning(
            f"These runs came without a result, and stay pending: {str(empty)[1:-1]:.200}. For a "
            f"run that failed, write {FAILED!r}."
        )
    return merged


def _rows(results: Any, record: Record) -> tuple[list[Any], list[dict[str, Any]]]:
    """The labels of the runs, and the cells of each."""
    if isinstance(results, pd.DataFrame):
        if len(set(map(str, results.columns))) < results.shape[1]:
            raise InputError("results has two columns of one name; rename one.")
        results = _without_run_numbers(results, record)
        labels, rows = results.index.tolist(), results.astype(object).to_dict("records")
        rows = rows or [{} for _ in labels]
    elif isinstance(results, pd.Series | Mapping):
        labels, cells = list(results.keys()), [cell for _, cell in results.items()]
        rows = [_named(cell, getattr(results, "name", None), record) for cell in cells]
    else:
        raise InputTypeError(
            f"results is a {type(results).__name__}, but it must be a pandas DataFrame or Series "
            "with the index that ask gave."
        )
    return labels, [{str(name): cell for name, cell in row.items()} for row in rows]


def _without_run_numbers(results: pd.DataFrame, record: Record) -> pd.DataFrame:
    """A file or `reset_index` makes a column of the runs' numbers, and counts the rows anew."""
    names = [*record.outputs, *(factor.name for factor in record.factors)]
    if "n" not in results or "n" in names or results.index.name == "n":
        return results
    if results["n"].tolist() == results.index.tolist():
        return results.drop(columns="n")
    if results["n"].isin(range(1, len(record.points) + 1)).all():
        raise InputError(
            "results has a column 'n' that differs from its index. If it holds the runs' numbers, "
            "use set_index('n'); if it is an output, use rename_axis('n')."
        )
    return results


def _named(cell: Any, name: object, record: Record) -> Mapping[Any, Any]:
    if isinstance(cell, Mapping):
        return cell
    # A series that was computed from one factor has that factor's name.
    if isinstance(name, str) and name not in (factor.name for factor in record.factors):
        return {name: cell}
    if isinstance(cell, pd.Series) and all(isinstance(key, str) for key in cell.index):
        return dict(cell.items())
    if isinstance(cell, xr.DataArray) and cell.name and cell.size > 1:
        return {cell.name: cell}
    if len(record.outputs) > 1 and _is_number(cell):
        raise InputError(
            f"results has no name, but the outputs are {record.outputs!r:.200}; name it."
        )
    if is_list_like(cell) and np.asarray(cell, dtype=object).size > 1:
        raise InputError("results holds curves, but has no name; name it.")
    return {(record.outputs or [UNNAMED])[0]: cell}


def _positions(labels: list[Any], count: int) -> list[int]:
    for label in labels:
        if (
            isinstance(label, bool)
            or not isinstance(label, Real)
            or label not in range(1, count + 1)
        ):
            known = (
                f"the runs are numbered 1 to {count:,}" if count else "no run has been asked for"
            )
            raise InputError(
                f"results has the index {label!r:.80}, but {known}. Keep the index that ask gave."
            )
    if len(set(labels)) < len(labels):
        raise InputError("results has two rows for one run; each run has one result.")
    return [int(label) - 1 for label in labels]


def _without_factors(row: dict[str, Any], factors: dict[str, Any], run: int) -> dict[str, Any]:
    """The factors show whether a row belongs to the run that its index names."""
    for name in factors.keys() & row.keys():
        if not is_blank(row[name]) and not is_same(row[name], factors[name], _ROUNDING):
            raise InputError(
                f"results has {name}={row[name]!r:.80} for run {run + 1}, which was asked for with "
                f"{factors[name]!r}. Correct the index; or if the value was only rounded, drop "
                "that column."
            )
    return {name: cell for name, cell in row.items() if name not in factors}


def _says_failed(cell: Any) -> bool:
    return isinstance(cell, str) and folded(cell) == FAILED


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) and cell_number("results", cell) is not None


def _result(row: dict[str, Any], outputs: set[str]) -> RunResult:
    """A word marks a failure where a number was due. Elsewhere it is only a word."""
    cells, remarks = {}, {}
    for name, cell in row.items():
        if isinstance(cell, BaseException):
            remarks[name] = error_text(cell)
        elif not isinstance(cell, str) or name not in outputs | {"failure"}:
            cells[name] = cell
        elif name == "failure":
            remarks = {name: cell} | remarks
        elif (number := cell_number(name, cell)) is not None:
            cells[name] = number
        elif is_value(cell.strip()):
            raise InputError(f"results has {name}={cell!r:.80}; write it as a plain number.")
        else:
            remarks[name] = cell
    result = run_result(cells, {})
    if result.fault:
        raise InputError(result.fault)
    if not result.failure:
        return replace(result, words=result.words | {k: as_text(x) for k, x in remarks.items()})
    reasons = [*remarks.values(), *filter(_says_failed, cells.values())]
    is_infinite = any(_is_number(cell) for cell in cells.values())
    return replace(result, failure=reasons[0] if reasons else result.failure if is_infinite else "")


def _merged(old: RunResult, new: RunResult, run: int) -> RunResult:
    """More outputs may follow later, but none is overwritten."""
    has_result = (old.numbers or old.curves) and not old.failure
    changed = [
        name
        for name, value in old.numbers.items()
        if not math.isclose(new.numbers.get(name, value), value, rel_tol=1e-14)
    ] + [
        name
        for name, curve in old.curves.items()
        if not np.array_equal(new.curves.get(name, curve).values, curve.values, equal_nan=True)
    ]
    if has_result and (changed or new.failure):
        what = f"another {changed[0]!r}" if changed else "a result"
        raise InputError(f"Run {run + 1} already has {what}, which was left as it is.")
    failure = new.failure or ("" if new.numbers or new.curves else old.failure)
    numbers = {k: x for k, x in new.numbers.items() if not math.isnan(x)} | old.numbers
    return RunResult(numbers, old.words | new.words, old.curves | new.curves, failure)
