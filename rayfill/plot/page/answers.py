"""What the page says of a model's answers."""

import re
import textwrap
from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rayfill.api.findings import Findings
from rayfill.api.summary import Part, Summary
from rayfill.plot import answers, predictions, style, ticks
from rayfill.plot.page import charts
from rayfill.plot.page.columns import numbered
from rayfill.plot.page.markup import Child, count, paragraph, section, table, tag

_ESTIMATE = re.compile(r"(\S{1,20} )(\(\S{1,20} to \S{1,20}\))")
_HEADLINED = 3  # outputs
_PANEL_LETTERS = 24  # of labels that fit side by side


def headlines(found: Findings) -> list[str]:
    said = []
    if (summary := found.summary) is not None:
        said = [text for name in summary.names[:_HEADLINED] for text in summary.headlines(name)]
        if more := len(summary.names[_HEADLINED:]):
            said.append(f"The answers for {count(more, 'more result')} are below.")
    for why in dict.fromkeys(found.unmodelled.values()):
        names = ", ".join(name for name, own in found.unmodelled.items() if own == why)
        said.append(f"There is no model of {names}: {why}.")
    return said


def sections(found: Findings) -> list[Element]:
    if (summary := found.summary) is None:
        return []
    listed = []
    for number, name in enumerate(summary.names, 1):
        for key, (part, *more) in _parts(summary, name).items():
            heading = part.heading if len(summary.names) == 1 else f"{part.heading}: {name}"
            listed.append(
                section(f"{key}-{number}", heading, paragraph(part.text), _table(part), *more)
            )
    return listed


def _parts(summary: Summary, name: str) -> dict[str, tuple[Part, *tuple[Child, ...]]]:
    parts: dict[str, tuple[Part, *tuple[Child, ...]]] = {}
    if name in summary.optima or name in summary.curves:
        parts["model"] = summary.accuracy(name), _validation(summary.validation, name)
    if name in summary.curves:
        parts["matters"] = Part("What matters", f"{name} is a curve."), _along(summary, name)
    if name in summary.optima:
        parts["matters"] = (summary.importance(name),)
        assert summary.effects is not None
        parts["effects"] = _effects(summary.effects.sel(output=name), name)
        parts["best"] = (summary.extremes(name),)
        if (suspects := summary.suspects(name)) is not None:
            parts["suspect"] = (suspects,)
    if (limit := summary.limit(name)) is not None:
        figure = answers.exceedance(summary.exceedances[name], ax=charts.narrow_axes(2.6))
        figure.axes[0].set_title("")
        caption = "The share of all settings above each value. The dot is at the limit."
        parts["limit"] = limit, charts.picture(_wrapped(figure), caption)
    return parts


def _wrapped(figure: Figure) -> Figure:
    style.make_room_for_labels(figure, 36)
    return figure


def _cell(text: str) -> str | Element:
    """An estimate may break before its interval, but not inside it."""
    if (found := _ESTIMATE.fullmatch(text)) is None:
        return text
    return tag("span", found[1], tag("span", found[2], class_="interval"))


def _table(part: Part) -> Element | None:
    rows: list[list[str | Element]] = [list(map(_cell, row)) for row in part.rows]
    for row, share in zip(rows, part.shares, strict=False):
        row[0] = tag(
            "div", row[0], tag("div", class_="bar", style=f"width:{share:.1%}"), class_="barred"
        )
    return table(part.header, rows) if rows else None


def _validation(validation: xr.Dataset, name: str) -> Element:
    figure = predictions.validation(validation, output=name, ax=charts.narrow_axes(3.2))
    is_curve = f"{name}_response" in validation
    values = (
        validation[f"{name}_response"] if is_curve else validation["response"].sel(output=[name])
    )
    caption = (
        f"Each dot is a run{' at one place along its curve' if is_curve else ''}. A perfect model "
        "would put all on the dotted line. Any grey bars show how sure the model was."
    )
    if lacking := int(np.isnan(values.values).all(axis=1).sum()):
        caption += f" Left out: {count(lacking, 'run')} with no result."
    return charts.picture(_wrapped(figure), caption)


def _along(summary: Summary, name: str) -> Element:
    ax = charts.narrow_axes(3.0)
    figure = answers.sensitivity(summary.sensitivity, output=name, ax=ax)
    ax.set_ylabel(ax.get_ylabel().replace("variance of", "variation in", 1))
    ax.legend_.set_title("")  # type: ignore[union-attr]
    caption = "The share of the variation that each factor has a part in, along the curve."
    return charts.picture(_wrapped(figure), caption)


def _effects(effects: xr.Dataset, name: str) -> tuple[Part, Element]:
    """A small figure for each factor, so that they can stand in a column on a phone."""
    curves = effects["mean"].transpose("factor", "level").values
    order = answers.largest_first(curves)
    text = (
        f"The predicted {name} as one factor is set, averaged over the others. The model is 95% "
        "sure that the truth lies in the band. The largest effects come first."
    )
    if not effects["independent"].all():
        text += " Factors that depend on it move with it, and their effects are included."
    if lesser := len(order[answers.MOST_PANELS :]):
        text += f" Left out: {count(lesser, 'lesser factor')}."
    order = order[: answers.MOST_PANELS]
    low, high = effects["lower"][order].min().item(), effects["upper"][order].max().item()
    margin, panels = 0.05 * (high - low), []
    for j in order:
        one, caption = (
            effects.isel(factor=j, level=~np.isnan(curves[j])),
            str(effects["factor"].values[j]),
        )
        labels, scale = one["label"].values.tolist(), one["scale"].item()
        if scale == "category" and sum(map(len, labels)) > _PANEL_LETTERS:
            numbers, key = numbered(labels)
            one, caption = one.assign_coords(label=("level", numbers)), caption + key
        ax = style.new_figure(2.8, 2.0).subplots()
        answers.draw_effect(ax, one, *(one[key].values for key in ("mean", "lower", "upper")))
        ax.set_xlabel("")
        ax.set_ylabel(textwrap.fill(style.shown(name), 24), fontsize=9, **style.PLAIN)
        if margin > 0:
            ax.set_ylim(low - margin, high + margin)
        caption += ticks.LOG if scale == "log" else ""
        panels.append(charts.picture(style.figure_of(ax), caption))
    return Part("The effect of each factor", text), tag("div", *panels, class_="panels")
