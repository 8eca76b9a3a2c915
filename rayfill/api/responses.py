"""Users' responses in, and what they tell out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill import checks
from rayfill.api.results import to_frame
from rayfill.arrays import Floats
from rayfill.campaign.simulator import UNNAMED
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import named_columns
from rayfill.errors import InputError, InputTypeError
from rayfill.readers.cell_text import is_value
from rayfill.surrogate.model import MAX_FACTORS, MAX_OUTPUTS, Responses
from rayfill.work import log

_SHOWN = 8  # factors in a summary


def column_names(response: object) -> list[str]:
    """The columns of `initial` that `response` names; none if it holds the values itself."""
    names = [response] if isinstance(response, str) else response
    named = isinstance(names, list | tuple | pd.Index) and all(isinstance(x, str) for x in names)
    return list(names) if named else []  # type: ignore[call-overload]


def as_responses(
    response: Any, initial: object, given: Floats, domain: Domain, factors: tuple[Factor, ...]
) -> Responses:
    """The responses of the `given` runs, from an array or from named columns of `initial`."""
    if isinstance(response, Responses):
        return response
    if initial is None:
        raise InputError("response needs the runs that it belongs to; give them as initial.")
    if names := column_names(response):
        frame = to_frame(initial) if isinstance(initial, xr.Dataset) else initial
        if not isinstance(frame, pd.DataFrame):
            raise InputTypeError(
                f"response={response!r} names columns, but initial has no names; give a "
                "DataFrame, or give the values themselves as response."
            )
        header = [str(title) for title in frame.columns]
        response = frame.iloc[:, named_columns("initial", header, names)].set_axis(names, axis=1)
    _check_order(response, initial)
    table = _as_table(response)
    if len(table) != len(given):
        raise InputError(
            f"response has {len(table):,} rows and initial has {len(given):,}, but each run needs "
            "one; write NaN for a run that failed."
        )
    names = [str(title) for title in table.columns]
    check_outputs(names, domain)
    check_factors(domain)
    values = np.column_stack([numbers(name, table.iloc[:, j]) for j, name in enumerate(names)])
    return Responses(domain, given, values, tuple(names), factors)


def _check_order(response: object, initial: object) -> None:
    """Rows are matched by position, which a user of pandas may not expect."""
    if not isinstance(response, pd.Series | pd.DataFrame) or not isinstance(initial, pd.DataFrame):
        return
    ours, theirs = list(response.index), list(initial.index)
    if ours != theirs and len(ours) == len(theirs) and set(ours) == set(theirs):
        raise InputError(
            "response has the index of initial in another order. Give response.loc[initial.index] "
            "to match rows by index, or response.to_numpy() to match them by position."
        )


def _as_table(response: Any) -> pd.DataFrame:
    if isinstance(response, list | tuple) and any(isinstance(x, str) for x in response):
        response = pd.Series(response, dtype=object)  # words mark failed runs, as in a column
    if isinstance(response, xr.DataArray):
        response = response.transpose("n", ..., missing_dims="ignore").to_pandas()
    if isinstance(response, pd.Series):
        return response.to_frame(response.name if isinstance(response.name, str) else UNNAMED)
    if isinstance(response, Mapping):
        columns = {name: np.atleast_1d(values) for name, values in response.items()}
        if len({column.shape for column in columns.values()}) != 1:
            raise InputError("The outputs in response must each have one value for every run.")
        return _as_table(np.column_stack(list(columns.values()))).set_axis(list(columns), axis=1)
    if isinstance(response, pd.DataFrame):
        return response
    if np.ma.is_masked(response):
        response = np.ma.filled(response.astype(np.float64), np.nan)
    array = checks.floats("response", response)
    if array.ndim not in (1, 2):
        raise InputError(
            f"response has shape {array.shape}, but it must have a row for each initial run, "
            "and may have a column for each output."
        )
    width = 1 if array.ndim == 1 else array.shape[1]
    names = [UNNAMED] if width == 1 else [f"{UNNAMED}{j + 1}" for j in range(width)]
    return pd.DataFrame(array.reshape(len(array), width), columns=names)


def check_outputs(names: Sequence[str], domain: Domain) -> None:
    if not 0 < len(names) <= MAX_OUTPUTS:
        raise InputError(f"There are {len(names):,} outputs, but there must be 1 to {MAX_OUTPUTS}.")
    if len(set(names)) < len(names):
        raise InputError(f"The outputs {list(names)} must have different names.")
    if shared := [factor.name for factor in domain.factors if factor.name in names]:
        way_out = "name the factors with --columns (columns=)" if domain.is_sample else "rename it"
        raise InputError(f"{shared[0]!r} is a factor, so it cannot be an output too; {way_out}.")


def check_factors(domain: Domain) -> None:
    if domain.d > MAX_FACTORS:
        raise InputError(
            f"The domain has {domain.d:,} factors, but responses can be fitted to at most "
            f"{MAX_FACTORS}."
        )


def numbers(name: str, column: pd.Series) -> Floats:
    """An output's values. Words, such as "failed", and infinities mark runs without a result."""
    if column.dtype.kind in "cmM":
        raise InputTypeError(f"The response {name!r} holds {column.dtype}, not real numbers.")
    values = pd.to_numeric(column.astype(object), errors="coerce")
    values = values.to_numpy(dtype=np.float64, na_value=np.nan)
    words = column[np.isnan(values) & column.notna().to_numpy()]
    if len(words) and np.isnan(values).all():
        raise InputError(f"The response {name!r} has {words.iloc[0]!r}, but it must hold numbers.")
    if spelt := [word for word in words if is_value(str(word).strip())]:
        raise InputError(f"The response {name!r} has {spelt[0]!r}; write it as a plain number.")
    if len(words):
        log.warning(f"The response {name!r} has {words.iloc[0]!r}; such runs count as failed.")
    return np.where(np.isfinite(values), values, np.nan)


def with_responses(design: xr.Dataset, responses: Responses, history: Floats) -> xr.Dataset:
    """A design whose first runs have these responses, and these errors as they were added."""

    def padded(values: Floats) -> Floats:
        later = np.full((design.sizes["n"] - len(values), values.shape[1]), np.nan)
        return np.vstack([values, later])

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
    for output, (name, model) in enumerate(zip(responses.names, responses.models, strict=True)):
        known = int(np.count_nonzero(~np.isnan(responses.values[:, output])))
        lacking = len(responses.values) - known
        start = f"{name}: {known:,} of {known + lacking:,} runs have a result"
        if len(responses.finished(output)) < responses.min_runs:
            log.warning(
                f"{start}; a model needs {responses.min_runs} distinct runs, so none is used."
            )
        elif model is None:
            log.warning(f"{start}, and all are the same, so no model is used.")
        else:
            log.info(
                f"{start}. The leave-one-out error is {_percent(model.error())} of its standard "
                f"deviation{_verdict(model.error())}."
            )
            if responses.axes.factors is not None and free:
                shares = np.delete(responses.relevance[output], fixed)
                log.info(f"Relevance to {name}: {_listed(shares, free)}.")
    if fixed:
        log.warning(
            f"The domain's ranges or constraints fix {', '.join(factors[j] for j in fixed)}, "
            "which the earlier runs varied. The model uses their values, but relevance is "
            "measured over the domain, where a fixed factor has none."
        )


def _listed(shares: Floats, factors: list[str]) -> str:
    order = [j for j in np.argsort(-shares, kind="stable") if shares[j] >= 0.005][:_SHOWN]
    listed = ", ".join(f"{factors[j]} {shares[j]:.0%}" for j in order)
    rest = f", the rest {max(1 - shares[order].sum(), 0):.0%}" if len(order) < len(factors) else ""
    return listed + rest


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"


def _verdict(error: float) -> str:
    return ", so the model hardly predicts and its relevance is a guess" if error > 0.8 else ""
