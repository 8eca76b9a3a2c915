"""The section on the fitted models: their errors, and the relevance of each factor."""

from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr

from rayfill.api.findings import Findings
from rayfill.plot import model_fit, style
from rayfill.plot.page import charts
from rayfill.plot.page.markup import paragraph, section, table

_NAMED = 4  # factors for each output
_DRAWN = len(style.COLOURS)  # outputs
_USELESS = 0.8  # an error above which the relevance is a guess


def _outputs(found: Findings) -> list[xr.Dataset]:
    result = found.result
    if "response" not in result:
        return []
    if "output" not in result.dims:
        return [result]
    return [result.isel(output=j) for j in range(result.sizes["output"])]


def _error(output: xr.Dataset) -> float:
    return float(output["loo_error"]) if "loo_error" in output else np.nan


def _main_factors(found: Findings, output: xr.Dataset) -> str:
    if np.isnan(_error(output)):
        return "not known, as there is no model yet"
    if not found.has_relevance:
        return "not known, as this distance mixes the factors"
    shares, names = output["relevance"].values, output["factor"].values
    order = [j for j in np.argsort(-shares, kind="stable")[:_NAMED] if shares[j] >= 0.005]
    listed = ", ".join(f"{names[j]} {shares[j]:.0%}" for j in order)
    if _error(output) > _USELESS:
        return f"only a guess, as the model hardly predicts ({listed})"
    return listed


def headlines(found: Findings) -> list[str]:
    return [
        f"What matters most for {output['output'].item()}: {_main_factors(found, output)}."
        for output in _outputs(found)[:3]
    ]


def relevance_section(found: Findings) -> Element | None:
    if not (outputs := _outputs(found)):
        return None
    rows = [
        (
            str(output["output"].item()),
            f"{int(output['response'].notnull().sum()):,}",
            "" if np.isnan(_error(output)) else f"{100 * _error(output):.3g}%",
            _main_factors(found, output),
        )
        for output in outputs
    ]
    parts = [
        paragraph(
            "A model was fitted to each result. A factor's relevance is its share of the changes "
            "in that model. The error is that of predicting each run from the others, as a share "
            "of the result's standard deviation: near 100%, the model tells nothing. Both are "
            "estimates, and can miss a narrow peak that no run has met."
        ),
        table(["Result", "Runs that have it", "Error", "Most relevant factors"], rows),
    ]
    fitted = [j for j, output in enumerate(outputs) if not np.isnan(_error(output))]
    if fitted:
        result = found.result
        result = result.isel(output=fitted[:_DRAWN]) if "output" in result.dims else result
        some = f" These are the first {_DRAWN} results." if len(fitted) > _DRAWN else ""
        if found.has_relevance:
            caption = f"A longer bar is a factor that matters more.{some}"
            parts.append(charts.picture(model_fit.relevance(result), caption))
        if (result["loo_history"].notnull().sum("n") > 1).any():
            caption = f"The model's error as runs were added. Lower is better.{some}"
            parts.append(charts.picture(model_fit.learning(result), caption))
    return section("matters", "Which factors matter", *parts)
