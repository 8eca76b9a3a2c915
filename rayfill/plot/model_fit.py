"""Figures of the fitted models: which factors matter, and how the error falls."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
)

from rayfill.api.result_checks import check_result
from rayfill.errors import InputError
from rayfill.plot import style

_MOST_FACTORS = 30


def relevance(result: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Plot each factor's share of the changes in each output, largest first.

    Parameters
    ----------
    result
        What `explore` returned, or a design that was given a `response`.
    ax
        Axes to draw in, instead of a new figure.

    Examples
    --------
    >>> import rayfill as rf
    >>> result = rf.explore(lambda run: run["x1"] + 2 * run["x2"], rf.Cube(2), 6)
    >>> rf.plot.relevance(result).savefig("relevance.png")
    """
    shares = _fitted(result)["relevance"].transpose("output", "factor")
    order = np.argsort(-shares.values.max(axis=0), kind="stable")[:_MOST_FACTORS]
    outputs, own = shares["output"].values.tolist(), ax is None
    height = min(12, 1.0 + len(order) * (0.16 + 0.1 * len(outputs)))
    ax = style.new_figure(5.6, height).subplots() if ax is None else style.check_axes("ax", ax)
    width, handles = 0.8 / len(outputs), []
    for number, row in enumerate(shares.values[:, order]):
        places = np.arange(len(order)) - 0.4 + width * (number + 0.5)
        hatch = (None, "///", "...")[number // len(style.COLOURS)]
        colour = style.line_style(number)["color"]
        handles.append(ax.barh(places, row, width, color=colour, hatch=hatch))
    names = map(style.shown, shares["factor"].values[order])
    ax.set_yticks(range(len(order)), list(names), **style.PLAIN)
    ax.set_ylim(len(order) - 0.5, -0.5)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    left_out = shares.sizes["factor"] - len(order)
    ax.set_xlabel(f"Relevance ({left_out} lesser factors not shown)" if left_out else "Relevance")
    return _finished(ax, own, handles, outputs)


def learning(result: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Plot each output's leave-one-out error as runs are added.

    Parameters
    ----------
    result
        What `explore` returned, or a design that was given a `response`.
    ax
        Axes to draw in, instead of a new figure.

    Examples
    --------
    >>> import rayfill as rf
    >>> result = rf.explore(lambda run: run["x1"] ** 2 + run["x2"], rf.Cube(2), 10)
    >>> rf.plot.learning(result).savefig("learning.png")
    """
    errors = _fitted(result)["loo_history"].transpose("output", "n")
    own, handles = ax is None, []
    ax = style.new_figure(5.6, 3.4).subplots() if ax is None else style.check_axes("ax", ax)
    for number, row in enumerate(errors):
        known = row.dropna("n")
        handles += ax.plot(known["n"], known, marker="o", markersize=3, **style.line_style(number))
    ax.set(xlabel="Runs", ylabel="Leave-one-out error,\nas a share of the standard deviation")
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, high / 4), high)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return _finished(ax, own, handles, errors["output"].values.tolist())


def _fitted(result: xr.Dataset) -> xr.Dataset:
    """The outputs that have a model."""
    if isinstance(result, xr.Dataset) and "relevance" not in result:
        raise InputError(
            "result has no fitted responses; plot a finished result of explore(), or of design() "
            "with response=."
        )
    result = check_result("result", result, "relevance")
    result = result if "output" in result.dims else result.expand_dims("output")
    result = result.isel(output=result["loo_error"].notnull().values)
    if not result.sizes["output"]:
        raise InputError("No output has a model yet: there are too few runs, or all are the same.")
    if result.sizes["output"] > style.MAX_CURVES:
        raise InputError(
            f"There are {result.sizes['output']} outputs, but a figure shows {style.MAX_CURVES}; "
            "choose some with .sel(output=...)."
        )
    return result


def _finished(ax: Axes, own: bool, handles: list, outputs: list[str]) -> Figure:
    style.tidy(ax)
    labels = list(map(style.shown, outputs))
    if len(outputs) > 1:
        style.legend(style.figure_of(ax) if own else ax, handles, labels, "")
    else:
        ax.set_title(labels[0], fontsize=10, **style.PLAIN)
    return style.figure_of(ax)
