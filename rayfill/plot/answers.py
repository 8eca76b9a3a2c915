"""Figures of a model's answers: what matters, effects, limits and the best setting."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rayfill.api.model import Model
from rayfill.errors import InputError
from rayfill.plot import style, ticks
from rayfill.plot.chosen_output import as_answer, one_output

MOST_PANELS = 12
_MOST_BARS, _MOST_TICKS = 30, 24
_INK, _ACCENT = style.COLOURS[1], style.COLOURS[0]
_MEASURES = {"first_order": "Alone (first order)", "total": "With interactions (total)"}


def sensitivity(
    answer: xr.Dataset | Model, *, output: str | None = None, ax: Axes | None = None
) -> Figure:
    """Plot each factor's indices with their intervals, largest first; for a curve, along it.

    Parameters
    ----------
    answer
        What `Model.sensitivity` returned, or the model.
    output
        Which one, if there are several.
    ax
        Axes to draw in, instead of a new figure.

    Examples
    --------
    >>> import rayfill as rf
    >>> model = rf.fit(rf.explore(lambda run: run["x1"] * run["x2"], rf.Cube(2), 6))
    >>> rf.plot.sensitivity(model.sensitivity()).savefig("sensitivity.png")
    """
    name, own, along = one_output(answer, "sensitivity", output)
    measures = (
        {"correlation_ratio": "Correlation ratio"} if "correlation_ratio" in own else _MEASURES
    )
    key = list(measures)[-1]
    sizes = own[key].values if along is None else own[key].max(along).values
    most = _MOST_BARS if along is None else len(style.COLOURS)
    own, is_new = own.isel(factor=np.argsort(-sizes, kind="stable")[:most]), ax is None
    height = 1.2 + 0.34 * own.sizes["factor"] if along is None else 3.4
    ax = style.new_figure(5.6, height).subplots() if ax is None else style.check_axes("ax", ax)
    names = list(map(style.shown, own["factor"].values))
    about = f"Share of the variance of {style.shown(name)}"
    about += f"\n({len(sizes) - most} lesser factors not shown)" if len(sizes) > most else ""
    if along is None:
        handles, labels, title = _bars(ax, own, list(measures)), list(measures.values()), ""
        ax.set_yticks(range(len(names)), names, **style.PLAIN)
        ax.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, None))
    else:
        middle, lower, upper = (own[key + end].values for end in ("", "_lower", "_upper"))
        curves = zip(middle, lower, upper, style.COLOURS, strict=False)
        handles = [style.band(ax, own[along].values, *curve) for curve in curves]
        labels, title = names, measures[key]
        ax.set_xlabel(style.shown(along), **style.PLAIN)
    axis = ax.xaxis if along is None else ax.yaxis
    axis.set_major_formatter(PercentFormatter(1))
    axis.set_label_text(about, **style.PLAIN)
    style.tidy(ax)
    style.legend(style.figure_of(ax) if is_new else ax, handles, labels, title)
    return style.figure_of(ax)


def _bars(ax: Axes, own: xr.Dataset, keys: list[str]) -> list[Any]:
    width, handles = 0.8 / len(keys), []
    for number, key in enumerate(keys):
        values, places = (
            own[key].values,
            np.arange(own.sizes["factor"]) - 0.4 + width * (number + 0.5),
        )
        errors = [values - own[f"{key}_lower"].values, own[f"{key}_upper"].values - values]
        colour, look = (_INK, _ACCENT)[number], {"linewidth": 1}
        handles.append(
            ax.barh(places, values, width, color=colour, xerr=np.clip(errors, 0, 1), error_kw=look)
        )
    return handles


def effects(answer: xr.Dataset | Model, *, output: str | None = None) -> Figure:
    """Plot the mean effect of each factor with its band, the largest first.

    Parameters
    ----------
    answer
        What `Model.effects` returned, or the model. Of a curve, select one position first.
    output
        Which one, if there are several.

    Examples
    --------
    >>> import rayfill as rf
    >>> model = rf.fit(rf.explore(lambda run: run["x1"] * run["x2"], rf.Cube(2), 6))
    >>> rf.plot.effects(model.effects()).savefig("effects.png")
    """
    name, own, along = one_output(answer, "effects", output)
    if along not in (None, "level"):
        raise InputError(f"{name!r} is a curve; choose one position with .sel({along}=...).")
    return _panels(own, ("mean", "lower", "upper"), f"Mean {style.shown(name)}")[0]


def optimum(answer: xr.Dataset | Model) -> Figure:
    """Plot the prediction as each factor alone moves away from the best setting.

    Parameters
    ----------
    answer
        What `Model.optimum` returned.

    Examples
    --------
    >>> import rayfill as rf
    >>> model = rf.fit(rf.explore(lambda run: run["x1"] * run["x2"], rf.Cube(2), 6))
    >>> rf.plot.optimum(model.optimum(maximize=True)).savefig("optimum.png")
    """
    own = as_answer(answer, "optimum")
    keys, name = ("profile", "profile_lower", "profile_upper"), style.shown(own["output"].item())
    figure, panels = _panels(own, keys, f"Predicted {name}")
    for j, ax in panels.items():
        scale, place = own["scale"].values[j], own["setting"].values[j]
        if scale == "time":
            place = own["points"].values[0, j]
        elif scale == "category":
            place = np.flatnonzero(own["label"].values[j] == str(place))[0]
        ax.plot(
            place, own["mean"].item(), "*", color=_ACCENT, markersize=11, clip_on=False, zorder=4
        )
    return figure


def _panels(
    own: xr.Dataset, keys: tuple[str, str, str], label: str
) -> tuple[Figure, dict[int, Axes]]:
    """One for each factor, by its position, on a shared vertical axis."""
    own = own if "factor" in own.dims else xr.concat([own], "factor", coords="all")
    curves = own[keys[0]].transpose("factor", "level").values
    shown = largest_first(curves)
    order = shown[:MOST_PANELS]
    columns = min(len(order), 2 if len(order) == 4 else 3)
    rows = math.ceil(len(order) / columns)
    figure = style.new_figure(0.6 + 2.3 * columns, 0.2 + 2.2 * rows)
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for ax, j in zip(axes, order, strict=False):
        one = own.isel(factor=j, level=~np.isnan(curves[j]))
        draw_effect(ax, one, *(one[key].values for key in keys))
    for ax in axes[len(order) :]:
        ax.set_visible(False)
    figure.supylabel(label, fontsize=10, **style.PLAIN)
    if len(shown) > len(order):
        figure.supxlabel(f"{len(shown) - len(order)} lesser factors not shown", fontsize=9)
    style.make_room_for_labels(figure, 28)
    return figure, dict(zip(order, axes, strict=False))


def largest_first(curves: np.ndarray) -> list[int]:
    """The factors that have an effect curve, by its span."""
    shown = np.flatnonzero(~np.isnan(curves).all(axis=1))
    spans = np.nanmax(curves[shown], axis=1) - np.nanmin(curves[shown], axis=1)
    return list(shown[np.argsort(-spans, kind="stable")].tolist())


def draw_effect(
    ax: Axes, one: xr.Dataset, mean: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    scale = one["scale"].item()
    if scale == "category" or len(mean) == 1:
        places = np.arange(len(mean)) if scale == "category" else one["value"].values
        ax.errorbar(
            places, mean, np.abs([mean - lower, upper - mean]), fmt="o", color=_INK, markersize=4
        )
    else:
        style.band(ax, one["value"].values, mean, lower, upper, _INK)
    if scale == "category":
        step, labels = -(-len(mean) // _MOST_TICKS), list(map(style.shown, one["label"].values))
        turn = 90 if sum(map(len, labels[::step])) > 24 else 0
        ax.set_xticks(range(0, len(mean), step), labels[::step], rotation=turn, **style.PLAIN)
        ax.set_xlim(-0.5, len(mean) - 0.5)
    elif scale == "log":
        ticks.as_log(ax.xaxis, 5)
    elif scale == "time":
        _label_times(ax, one["value"].values, one["label"].values)
    name = style.shown(one["factor"].item())
    ax.set_xlabel(name + (ticks.LOG if scale == "log" else ""), **style.PLAIN)
    style.tidy(ax)


def _label_times(ax: Axes, days: np.ndarray, labels: np.ndarray) -> None:
    """The ends, which lean inwards to fit, and the middle if there is room."""
    some = np.linspace(0, len(days) - 1, 3 if len(labels[0]) <= 8 else 2).round().astype(int)
    ax.set_xticks(
        days[some], [x.replace(" ", "\n", len(x) > 12) for x in labels[some]], **style.PLAIN
    )
    ax.get_xticklabels()[0].set_horizontalalignment("left")
    ax.get_xticklabels()[-1].set_horizontalalignment("right")


def exceedance(answer: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Plot the share of the domain above each value, and at the limit with its interval.

    Parameters
    ----------
    answer
        What `Model.exceedance` returned.
    ax
        Axes to draw in, instead of a new figure.

    Examples
    --------
    >>> import rayfill as rf
    >>> model = rf.fit(rf.explore(lambda run: run["x1"] * run["x2"], rf.Cube(2), 6))
    >>> rf.plot.exceedance(model.exceedance(0.5)).savefig("exceedance.png")
    """
    own = as_answer(answer, "exceedance")
    ax = style.new_figure(5.6, 3.4).subplots() if ax is None else style.check_axes("ax", ax)
    limit, share, lower, upper = (own[key].item() for key in ("limit", "share", "lower", "upper"))
    ax.plot(own["quantile"], 1 - own["probability"], color=_INK)
    ax.axvline(limit, color="0.35", linestyle=":")
    ax.errorbar(
        limit,
        share,
        [[share - lower], [upper - share]],
        fmt="o",
        color=_ACCENT,
        capsize=3,
        zorder=3,
    )
    ax.set_title(f"Above {limit:g}: {100 * share:.3g}% ({100 * lower:.3g}% to {100 * upper:.3g}%)")
    ax.set_xlabel(style.shown(own["output"].item()), **style.PLAIN)
    ax.set_ylabel("Share of all settings above")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.tidy(ax)
    return style.figure_of(ax)
