"""Users' responses in, and what they tell out."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.api.inputs import read_in, source_in
from rayfill.api.pairing import labelled_runs, paired
from rayfill.api.response_tables import failures_of, numbers, response_tables
from rayfill.api.results import to_frame
from rayfill.arrays import Floats
from rayfill.campaign.outputs import check_outputs
from rayfill.campaign.record import own_failures
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import folded, named_columns, row_names
from rayfill.errors import InputError, InputTypeError
from rayfill.readers.file_source import FileSource
from rayfill.surrogate.responses import MAX_FACTORS, Responses, RowNames
from rayfill.work import Engine, log

USELESS_ERROR = 0.8  # a leave-one-out error above which a model hardly predicts
_SHOWN = 8  # factors in a summary


def column_names(response: object) -> list[str]:
    """The columns of `initial` that `response` names; none if it holds the values itself."""
    names = [response] if isinstance(response, str) else response
    named = isinstance(names, list | tuple | pd.Index) and all(isinstance(x, str) for x in names)
    return list(names) if named else []  # type: ignore[call-overload]


def read_initial(initial: Any, response: object, domain: Domain, name: str = "initial") -> Any:
    """The initial runs. Of a file, also the columns that `response` names or may be labelled by."""
    runs = read_in(name, initial, domain, extra=column_names(response))
    if response is None or isinstance(response, str | list | tuple | np.ndarray | pd.Index):
        return runs
    columns = file_columns(initial, domain)
    return runs.join(columns) if columns.shape[1] else runs


def file_columns(initial: object, domain: Domain) -> pd.DataFrame:
    """The named columns that are no factors, if `initial` is a table file or a `Table`."""
    if (source := source_in(initial, domain)) is None:
        return pd.DataFrame()
    factors = {folded(factor.name) for factor in domain.factors}
    header = enumerate(source.header or ())
    cells = {x: list(source.cells(j)) for j, x in header if x and folded(x) not in factors}
    rows = source.row_numbers if isinstance(source, FileSource) else range(source.shape[0])
    return pd.DataFrame(cells, index=rows, dtype=object)


def as_responses(
    response: Any,
    initial: object,
    given: Floats,
    domain: Domain,
    factors: tuple[Factor, ...],
    engine: Engine | None,
) -> Responses:
    """The responses of the `given` runs, from any container or from named columns of `initial`."""
    if isinstance(response, Responses):
        return response
    if initial is None:
        raise InputError("response needs the runs that it belongs to; give them as initial.")
    if names := column_names(response):
        tables = [_named_columns(initial, names)]
    else:
        runs = labelled_runs(initial, len(given))
        tables = [paired(table, runs) for table in response_tables(response)]
    names = [str(name) for table in tables for name in table.columns]
    check_outputs(names, domain)
    check_factors(domain)
    columns = [_values(str(name), column) for table in tables for name, column in table.items()]
    values = np.column_stack([values for values, _ in columns])
    failures = failures_of(values, [failures_in(initial, len(given)), *(x for _, x in columns)])
    about, rows = (domain, given, values, tuple(names), factors), partial(row_names, initial)
    return Responses(*about, failures=failures, engine=engine, row_names=rows)


def failures_in(runs: object, count: int) -> np.ndarray:
    """Why each run of an earlier design or exploration failed, if it did."""
    if isinstance(runs, xr.Dataset) and "failure" in runs:
        return own_failures(np.atleast_1d(runs["failure"].values))
    return np.full(count, "", dtype=object)


def _named_columns(initial: object, names: list[str]) -> pd.DataFrame:
    frame = to_frame(initial) if isinstance(initial, xr.Dataset) else initial
    if not isinstance(frame, pd.DataFrame):
        raise InputTypeError(
            f"response names the column {names[0]!r}, but initial has no names; give a DataFrame, "
            "or give the values themselves as response."
        )
    header = [str(title) for title in frame.columns]
    return frame.iloc[:, named_columns("initial", header, names)].set_axis(names, axis=1)


def _values(name: str, column: pd.Series) -> tuple[Floats, np.ndarray]:
    values, words = numbers(name, column)
    if word := next(filter(None, words), None):
        log.warning(
            f"The response {name!r} has {word!r}; such runs count as failed. For a run that is "
            "not yet made, leave the cell empty."
        )
    return values, words


def check_factors(domain: Domain) -> None:
    if domain.d > MAX_FACTORS:
        raise InputError(
            f"The domain has {domain.d:,} factors, but responses can be fitted to at most "
            f"{MAX_FACTORS}."
        )


def with_responses(design: xr.Dataset, responses: Responses, history: Floats) -> xr.Dataset:
    """A design whose first runs have these responses, and these errors as they were added."""

    def padded(values: Floats) -> Floats:
        later = np.full((design.sizes["n"] - len(values), values.shape[1]), np.nan)
        return np.vstack([values, later])

    if responses.failed.any():
        failures = np.full(design.sizes["n"], "", dtype=object)
        failures[: len(responses.points)] = responses.failures
        design = design.assign(failure=("n", failures))
    return design.assign(
        response=(("n", "output"), padded(responses.values)),
        relevance=(("output", "factor"), responses.relevance),
        loo_error=("output", responses.errors),
        loo_history=(("n", "output"), padded(history)),
    ).assign_coords(output=np.array(responses.names, dtype=object))


def say_what_is_known(responses: Responses) -> None:
    """For each output, how well it is predicted and which factors matter."""
    factors = [factor.name for factor in responses.domain.factors]
    fixed = responses.fixed_factors() if responses.informative else []
    free = [name for j, name in enumerate(factors) if j not in fixed]
    for output, (name, fit) in enumerate(zip(responses.names, responses.fits, strict=True)):
        known = int(np.count_nonzero(~np.isnan(responses.values[:, output])))
        lacking = len(responses.values) - known
        start = f"{name}: {known:,} of {known + lacking:,} runs have a result"
        if len(responses.finished(output)) < responses.min_runs:
            log.warning(
                f"{start}; a model needs {responses.min_runs} distinct runs, so none is used."
            )
        elif fit is None:
            log.warning(f"{start}, and all are the same, so no model is used.")
        else:
            say_error(start, fit.ensemble.error)
            say_outliers(
                name,
                responses.values[:, output],
                responses.expected_of_outliers(output),
                responses.row_names,
            )
            if free:
                shares = np.delete(responses.relevance[output], fixed)
                log.info(f"Relevance to {name}: {_listed(shares, free)}.")
    if responses.names and responses.failed.any():
        log.info(f"{responses.failed.sum():,} of the runs failed, and new ones avoid such places.")
    if fixed:
        log.warning(
            f"The domain's ranges or constraints fix {', '.join(factors[j] for j in fixed)}, "
            "which the earlier runs varied. The model uses their values, but relevance is "
            "measured over the domain, where a fixed factor has none."
        )


def say_error(start: str, error: float) -> None:
    log.info(
        f"{start}. The leave-one-out error is {percent(error)} of its standard "
        f"deviation{_verdict(error)}."
    )


def say_outliers(name: str, values: Floats, expected: Floats, row_names: RowNames) -> None:
    for row in np.flatnonzero(~np.isnan(expected)).tolist():
        log.warning(
            f"{name} is {values[row]:g} in {row_names([row])}, where the other runs predict "
            f"{expected[row]:.3g}. That result alone spoils the model. It was kept; if it is a "
            "mistake, correct it or leave its cell empty."
        )


def _listed(shares: Floats, factors: list[str]) -> str:
    order = [j for j in np.argsort(-shares, kind="stable") if shares[j] >= 0.005][:_SHOWN]
    listed = ", ".join(f"{factors[j]} {shares[j]:.0%}" for j in order)
    rest = f", the rest {max(1 - shares[order].sum(), 0):.0%}" if len(order) < len(factors) else ""
    return listed + rest


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"


def _verdict(error: float) -> str:
    return (
        ", so the model hardly predicts and what matters is a guess"
        if error > USELESS_ERROR
        else ""
    )
