"""The main answers of a model, as short tables of text for the terminal and the HTML page."""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.api.curves import own_responses
from rayfill.api.extrapolation import UNCOVERED, outside_runs
from rayfill.api.fit import fit
from rayfill.api.model import Model
from rayfill.api.responses import USELESS_ERROR, percent
from rayfill.api.results import stored_factors, to_frame
from rayfill.domains.base import Domain
from rayfill.errors import InputError
from rayfill.io.migration import stored_call
from rayfill.methods.kriging.threshold import limits_of
from rayfill.readers.time_format import written
from rayfill.surrogate.fitting import FOLDS
from rayfill.work import Engine, log

_MOST_FACTORS = 30
_MOST_OUTPUTS = 8  # that a report fits unasked
_NAMED = 4  # factors in a sentence
_BRACKETS = " Brackets give the range in which the model is 95% sure that a value lies."


class Part(NamedTuple):
    heading: str
    text: str
    header: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ()
    shares: tuple[float, ...] = ()  # for a bar in each row


@dataclass(frozen=True, eq=False)
class Summary:
    validation: xr.Dataset
    sensitivity: xr.Dataset
    effects: xr.Dataset | None
    optima: dict[str, tuple[xr.Dataset, xr.Dataset]]  # of each number: the lowest and the highest
    exceedances: dict[str, xr.Dataset]
    curves: list[str]
    cautions: dict[tuple[str, str], str]  # by output and answer, where that extrapolates

    @classmethod
    def of(cls, model: Model, limits: Mapping[str, float], with_effects: bool = False) -> Self:
        validation = model.validation
        exceedances = {name: model.exceedance(limit, name) for name, limit in limits.items()}
        outputs = [output for output in model._fitted.outputs if output.ensembles]
        names = [o.results.name for o in outputs if o.results.axis is None]
        curves = [o.results.name for o in outputs if o.results.axis is not None]
        optima = {name: (model.optimum(name), model.optimum(name, maximize=True)) for name in names}
        effects = model.effects() if with_effects and names else None
        cautions = _cautions(model, optima)
        return cls(validation, model.sensitivity(), effects, optima, exceedances, curves, cautions)

    @property
    def names(self) -> list[str]:
        return [*(self.optima | self.exceedances), *self.curves]

    def parts(self, name: str) -> list[Part]:
        found: list[Part | None] = [self.accuracy(name)] if name in self.curves else []
        if name in self.optima:
            found = [self.accuracy(name), self.importance(name), self.extremes(name)]
            found.append(self.suspects(name))
        return list(filter(None, [*found, self.limit(name)]))

    def headlines(self, name: str) -> list[str]:
        """The answers in a sentence each, for a reader who knows only what a model is."""
        said = []
        if name in self.optima or name in self.curves:
            said = [f"The model of {name} is typically off by {self._miss(name)}."]
        if is_guess := bool(said) and self._error(name) > USELESS_ERROR:
            said = [f"The model hardly predicts {name}, so its answers are only guesses."]
        if name in self.optima and not is_guess:
            said += [self._main_factors(name), self._best(name)]
        if name in self.exceedances and not is_guess:
            own = self.exceedances[name]
            limit, share = own["limit"].item(), percent(own["share"].item())
            said.append(f"{name} is above {limit:g} for about {share} of all settings.")
        if name in self.optima and (suspects := self.suspects(name)) is not None:
            runs = " and ".join(suspects.header[1:]).lower()
            said.append(f"Check {name} in {runs}, where it does not fit the other results.")
        return said

    def _error(self, name: str) -> float:
        if name in self.curves:
            return float(self.validation[f"{name}_loo_error"])
        return float(self.validation["loo_error"].sel(output=name))

    def _miss(self, name: str) -> str:
        if name in self.curves:
            misses = (self.validation[f"{name}_response"] - self.validation[f"{name}_mean"]).values
        else:
            misses = (self.validation["response"] - self.validation["mean"]).sel(output=name).values
        misses = misses[~np.isnan(misses)]
        return _number(np.hypot.reduce(misses) / len(misses) ** 0.5, 2)

    def _ranked(self, name: str) -> xr.Dataset:
        """The factors' indices, with the one that ranks them as `rank`."""
        own = self.sensitivity.sel(output=name)
        rank = own["correlation_ratio" if "correlation_ratio" in own else "total"]
        order = np.argsort(-rank.values, kind="stable")[:_MOST_FACTORS]
        return own.assign(rank=rank).isel(factor=order)

    def _main_factors(self, name: str) -> str:
        shares = self._ranked(name)["rank"].to_series()[:_NAMED]
        main = shares.index[shares >= 0.1 * shares.iloc[0]]
        return f"What matters most for {name}: {', then '.join(main) or 'nothing'}."

    def _best(self, name: str) -> str:
        low, high = (_predicted(end).partition(" ")[0] for end in self.optima[name])
        return (
            f"At the best settings, the predicted {name} is as high as {high} or as low as {low}."
        ) + self.cautions.get((name, "best"), "")

    def accuracy(self, name: str) -> Part:
        error = self._error(name)
        share = percent(error) if error >= 1e-4 else "under 0.01%"
        text = (
            f"Predicted from the other runs, a run's {name} is typically off by "
            f"{self._miss(name)}. That is {share} of the error of always guessing the average."
        )
        if error > USELESS_ERROR:
            text += " The model hardly predicts, so the answers below are guesses."
        return Part("How good the model is", text + self.cautions.get((name, "averages"), ""))

    def suspects(self, name: str) -> Part | None:
        own = self.validation.sel(output=name)
        if not own["suspect"].any():
            return None
        runs = typed_frame(own[["points", "response"]].isel(n=own["suspect"].values))
        rows = tuple(
            (x, *map(_value, runs[x].astype(object))) for x in [name, *own["factor"].values]
        )
        text = (
            f"These results for {name} do not fit the others, and spoil the model. They were "
            "kept. If one is a mistake, correct it or leave its cell empty."
        )
        return Part("Results to check", text, ("", *(f"Run {n}" for n in runs.index)), rows)

    def importance(self, name: str) -> Part:
        own = self._ranked(name)
        columns = {"first_order": "Alone", "total": "With others"}
        text = (
            f"The share of the variation in {name} that each factor causes: alone, and with what "
            "it does together with other factors. The latter can add up to more than 100%."
        )
        if "correlation_ratio" in own:
            columns = {"correlation_ratio": "Share"}
            text = (
                f"The share of the variation in {name} that knowing each factor removes. Factors "
                "depend on each other here, so a share includes the effects of those that move "
                "with it."
            )
        if lesser := self.sensitivity.sizes["factor"] - own.sizes["factor"]:
            text += f" {lesser:,} lesser factors are not shown."
        rows = tuple(
            (str(one["factor"].item()), *(_shares(one, key, f"{key}_") for key in columns))
            for one in (own.isel(factor=j) for j in range(own.sizes["factor"]))
        )
        shares = tuple(own["rank"].fillna(0).clip(0, 1).values.tolist())
        return Part("What matters", text + _BRACKETS, ("Factor", *columns.values()), rows, shares)

    def extremes(self, name: str) -> Part:
        ends = self.optima[name]
        settings = typed_frame(xr.concat([end[["points"]] for end in ends], "n")).astype(object)
        rows = [(str(factor), *map(_value, values)) for factor, values in settings.items()]
        rows.append((f"Predicted {name}", *map(_predicted, ends)))
        if "success" in ends[0]:
            rows.append(("Chance that it works", *(f"{x['success'].item():.0%}" for x in ends)))
        results = self.validation["response"].sel(output=name).to_series()
        text = (
            f"The settings with the lowest and highest predicted {name}. So far the results run "
            f"from {_value(results.min())} in run {results.idxmin()} to {_value(results.max())} in "
            f"run {results.idxmax()}."
        )
        text += self.cautions.get((name, "best"), "")
        return Part("The best settings", text, ("", "Lowest", "Highest"), tuple(rows))

    def limit(self, name: str) -> Part | None:
        if (own := self.exceedances.get(name)) is None:
            return None
        limit, share = own["limit"].item(), _shares(own, "share", "")
        return Part("The limit", f"{name} is above {limit:g} in {share} of all settings.")


def summary_of_runs(
    run: xr.Dataset, domain: Domain | None, engine: Engine
) -> tuple[Summary | None, dict[str, str]]:
    """The answers for a result that has responses, and why any output has none."""
    names = own_responses(run)
    if domain is None:
        return None, dict.fromkeys(names, "the page was made without its table or region")
    unmodelled = {name: why for name in names if (why := _why_no_model(run, name))}
    names = [name for name in names if name not in unmodelled]
    unmodelled |= dict.fromkeys(
        names[_MOST_OUTPUTS:], f"this page fits only {_MOST_OUTPUTS} results"
    )
    if not (names := names[:_MOST_OUTPUTS]):
        return None, unmodelled
    with _quiet():
        try:
            model = fit(run, domain, names, engine=engine, progress=False)
        except InputError as error:  # the runs are still worth a page
            return None, unmodelled | dict.fromkeys(names, str(error).rstrip("."))
        return Summary.of(model, _own_limits(run, names), with_effects=True), unmodelled


def typed_frame(answer: xr.Dataset) -> pd.DataFrame:
    """As `to_frame`, with dates and times as the user writes them."""
    frame = to_frame(answer)
    for factor in stored_factors(answer):
        if factor.time_format:
            frame[factor.name] = [written(x, factor.time_format) for x in frame[factor.name]]
    return frame


def _why_no_model(run: xr.Dataset, name: str) -> str:
    is_number = "response" in run and name in run["output"]
    values = (run["response"].sel(output=[name]) if is_number else run[name]).values
    known = ~np.isnan(values).all(axis=1)
    count = len(pd.DataFrame(run["points"].values[known]).drop_duplicates())
    if count <= FOLDS:
        return f"it needs results at {FOLDS + 1} different settings, and has {count}"
    return "all its results are the same" if (values[known] == values[known][0]).all() else ""


def _own_limits(run: xr.Dataset, names: list[str]) -> dict[str, float]:
    """Those that the runs were chosen to learn about."""
    threshold = stored_call(run.attrs).request.get("method", {}).get("threshold")
    with suppress(InputError):  # the result was cut to other outputs
        limits = limits_of(threshold, np.atleast_1d(run.get("output", [])).tolist() or names)
        return {name: limit for name, limit in limits.items() if name in names}
    return {}


@contextmanager
def _quiet() -> Iterator[None]:
    """Drop this thread's notes. The call that made the runs has given them, and the page does."""
    thread = threading.get_ident()

    def is_of_another(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_of_another)
    try:
        yield
    finally:
        log.removeFilter(is_of_another)


def _cautions(
    model: Model, optima: Mapping[str, tuple[xr.Dataset, xr.Dataset]]
) -> dict[tuple[str, str], str]:
    fitted, said = model._fitted, {}
    for output in fitted.outputs:
        name = output.results.name
        rows, beyond = outside_runs(fitted, [output], fitted.sample.first)
        if rows.mean() > UNCOVERED:
            said[name, "averages"] = (
                f" Take care: {rows.mean():.0%} of all settings lie outside the runs' {beyond}."
            )
        ends = [end["points"].values for end in optima.get(name, ())]
        if ends and (found := outside_runs(fitted, [output], np.vstack(ends)))[0].any():
            which = " and the ".join(np.array(["lowest", "highest"])[found[0]])
            verb = "lie" if found[0].all() else "lies"
            said[name, "best"] = f" Take care: the {which} {verb} outside the runs' {found[1]}."
    return said


def _shares(answer: xr.Dataset, key: str, prefix: str) -> str:
    share, lower, upper = (
        answer[name].item() for name in (key, f"{prefix}lower", f"{prefix}upper")
    )
    digits = 3 if key == "share" and upper < 0.01 else 1
    return f"{share:.{digits}%} ({lower:.{digits}%} to {upper:.{digits}%})"


def _predicted(optimum: xr.Dataset) -> str:
    mean, lower, upper = (optimum[name].item() for name in ("mean", "lower", "upper"))
    # As many digits as it takes to tell the ends apart.
    digits = int(np.clip(np.log10(abs(mean) / (upper - lower or 1) + 1) + 2, 3, 6))
    return f"{_number(mean, digits)} ({_number(lower, digits)} to {_number(upper, digits)})"


def _number(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):.12g}"


def _value(value: object) -> str:
    if pd.isna(value):
        return "inactive"
    return _number(value, 5) if isinstance(value, float) else str(value)
