"""The main answers of a model, as short tables of text for the terminal and the HTML page."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.api.model import Model
from rayfill.api.responses import USELESS_ERROR, percent
from rayfill.api.results import to_frame

_MOST_FACTORS = 30


class Part(NamedTuple):
    heading: str
    text: str
    header: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class Summary:
    """Of the outputs that are numbers."""

    validation: xr.Dataset
    sensitivity: xr.Dataset
    optima: dict[str, tuple[xr.Dataset, xr.Dataset]]  # the lowest and the highest
    exceedances: dict[str, xr.Dataset]

    @classmethod
    def of(cls, model: Model, limits: Mapping[str, float]) -> Self:
        exceedances = {name: model.exceedance(limit, name) for name, limit in limits.items()}
        errors = model.validation.get("loo_error")
        names = [] if errors is None else errors.dropna("output")["output"].values.tolist()
        optima = {name: (model.optimum(name), model.optimum(name, maximize=True)) for name in names}
        return cls(model.validation, model.sensitivity(), optima, exceedances)

    def accuracy(self, name: str) -> Part:
        own = self.validation.sel(output=name)
        error, misses = own["loo_error"].item(), (own["response"] - own["mean"]).dropna("n").values
        typical = _number(np.hypot.reduce(misses) / len(misses) ** 0.5, 2)
        share = percent(error) if error >= 1e-4 else "under 0.01%"
        text = (
            f"Predicted from the other runs, a run's {name} is typically off by {typical}, which "
            f"is {share} of its standard deviation."
        )
        if error > USELESS_ERROR:
            text += " The model hardly predicts, so the answers below are guesses."
        suspects = to_frame(own[["points", "response"]].isel(n=own["suspect"].values))
        rows = tuple(tuple(map(_value, row)) for row in suspects.astype(object).to_numpy())
        if rows:
            text += " These results do not fit the others, and spoil the model. Check them."
        return Part("How good the model is", text, tuple(suspects) if rows else (), rows)

    def importance(self, name: str) -> Part:
        own = self.sensitivity.sel(output=name)
        columns = {"first_order": "Alone", "total": "With interactions"}
        text = (
            f"Each factor's share of the variance of {name} (Sobol' indices), with 95% intervals."
        )
        if "correlation_ratio" in own:
            columns = {"correlation_ratio": "Share"}
            text = (
                f"The share of the variance of {name} that knowing each factor removes (its "
                "correlation ratio), with 95% intervals. Factors depend on each other here, so a "
                "share includes the effects of those that move with it."
            )
        order = np.argsort(-own[list(columns)[-1]].values, kind="stable")[:_MOST_FACTORS]
        rows = tuple(
            (str(one["factor"].item()), *(_shares(one, key, f"{key}_") for key in columns))
            for one in (own.isel(factor=j) for j in order)
        )
        return Part("What matters", text, ("Factor", *columns.values()), rows)

    def extremes(self, name: str) -> Part:
        ends = self.optima[name]
        settings = zip(
            ends[0]["factor"].values, *(end["setting"].values for end in ends), strict=True
        )
        rows = [tuple(map(_value, row)) for row in settings]
        rows.append((name, *(_predicted(end) for end in ends)))
        text = f"The settings with the lowest and highest predicted {name}, with 95% intervals."
        return Part("The best settings", text, ("", "Lowest", "Highest"), tuple(rows))

    def limit(self, name: str) -> Part:
        own = self.exceedances[name]
        limit = own["limit"].item()
        return Part(
            "The limit",
            f"{name} is above {limit:g} in {_shares(own, 'share', '')} of the domain.",
        )

    def parts(self, name: str) -> list[Part]:
        found = (
            [self.accuracy(name), self.importance(name), self.extremes(name)]
            if name in self.optima
            else []
        )
        return found + ([self.limit(name)] if name in self.exceedances else [])

    @property
    def names(self) -> list[str]:
        return list(self.optima | self.exceedances)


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
