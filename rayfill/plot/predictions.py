"""Figures of a model's predictions: of its own runs, and at new points."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rayfill.api.model import Model
from rayfill.errors import InputError
from rayfill.plot import style
from rayfill.plot.chosen_output import one_output

_MOST_POINTS, _MOST_BARS = 5_000, 300


def validation(
    answer: xr.Dataset | Model, *, output: str | None = None, ax: Axes | None = None
) -> Figure:
    """Plot each run's left-out prediction against its result, and name any suspect result.

    Parameters
    ----------
    answer
        `Model.validation`, or the model.
    output
        Which one, if there are several.
    ax
        Axes to draw in, instead of a new figure.

    Examples
    --------
    >>> import rayfill as rf
    >>> model = rf.fit(rf.explore(lambda run: run["x1"] * run["x2"], rf.Cube(2), 6))
    >>> rf.plot.validation(model.validation).savefig("validation.png")
    """
    name, own, _ = one_output(answer, "validation", output)
    ax = style.new_figure(4.6, 4.2).subplots() if ax is None else style.check_axes("ax", ax)
    result, mean, upper = (own[key].values.ravel() for key in ("response", "mean", "upper"))
    known = np.flatnonzero(~np.isnan(result))
    drawn = np.random.default_rng(0).permutation(known)[:_MOST_POINTS]
    if len(drawn) <= _MOST_BARS:
        ax.errorbar(
            result[drawn],
            mean[drawn],
            (upper - mean)[drawn],
            fmt="none",
            color="0.75",
            linewidth=0.8,
        )
    ax.scatter(
        result[drawn],
        mean[drawn],
        12 if len(drawn) <= _MOST_BARS else 3,
        style.COLOURS[1],
        zorder=3,
    )
    ends = [result[known].min(), result[known].max()]
    ax.plot(ends, ends, color="0.35", linestyle=":")
    for row in np.flatnonzero(own["suspect"].values) if "suspect" in own else ():
        ax.scatter(result[row], mean[row], 40, style.COLOURS[0], zorder=4)
        ax.annotate(
            f"run {own['n'].values[row]}",
            (result[row], mean[row]),
            (5, 5),
            textcoords="offset points",
        )
    ax.set_xlabel(f"Result: {style.shown(name)}", **style.PLAIN)
    ax.set_ylabel("Predicted from the other runs")
    if len(drawn) < len(known):
        ax.set_title(f"{len(drawn):,} of {len(known):,} values")
    style.tidy(ax)
    return style.figure_of(ax)


def prediction(answer: xr.Dataset, *, output: str | None = None, ax: Axes | None = None) -> Figure:
    """Plot predictions with their intervals: numbers by point, or a curve for each point.

    Parameters
    ----------
    answer
        What `Model.predict` returned.
    output
        Which one, if there are several.
    ax
        Axes to draw in, instead of a new figure.

    Examples
    --------
    >>> import rayfill as rf
    >>> model = rf.fit(rf.explore(lambda run: run["x1"] * run["x2"], rf.Cube(2), 6))
    >>> rf.plot.prediction(model.predict([[0.2, 0.5], [0.9, 0.5]])).savefig("prediction.png")
    """
    name, own, along = one_output(answer, "prediction", output)
    own, is_new = own if "n" in own.dims else own.expand_dims("n"), ax is None
    most = _MOST_POINTS if along is None else len(style.COLOURS)
    if own.sizes["n"] > most:
        raise InputError(
            f"There are {own.sizes['n']:,} points, but a figure shows {most:,}; choose some "
            "with .sel(n=...)."
        )
    ax = style.new_figure(5.6, 3.4).subplots() if ax is None else style.check_axes("ax", ax)
    mean, lower, upper = (own[key].values for key in ("mean", "lower", "upper"))
    if along is None:
        ax.errorbar(
            own["n"].values, mean, upper - mean, fmt="o", color=style.COLOURS[1], markersize=3
        )
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    else:
        curves = zip(mean, lower, upper, style.COLOURS, strict=False)
        handles = [style.band(ax, own[along].values, *curve) for curve in curves]
        style.legend(
            style.figure_of(ax) if is_new else ax, handles, list(map(str, own["n"].values)), "Point"
        )
    ax.set_xlabel(style.shown(along or "Point"), **style.PLAIN)
    ax.set_ylabel(style.shown(name), **style.PLAIN)
    style.tidy(ax)
    return style.figure_of(ax)
