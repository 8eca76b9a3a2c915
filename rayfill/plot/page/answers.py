"""The page of a model's answers."""

from xml.etree.ElementTree import Element

import xarray as xr
from matplotlib.figure import Figure

from rayfill.api.summary import Part, Summary
from rayfill.plot import answers, predictions
from rayfill.plot.page.charts import picture
from rayfill.plot.page.markup import Child, document, paragraph, table, tag


def answers_page(summary: Summary, effects: xr.Dataset) -> str:
    title = f"What {summary.validation.sizes['n']:,} runs say"
    body: list[Child] = [tag("h1", title)]
    body.append(
        paragraph("These answers come from a model of the runs. They are estimates, not proofs.")
    )
    for name in summary.names:
        if len(summary.names) > 1:
            body.append(tag("h1", name))
        if name in summary.optima:
            body += _sections(summary, effects, name)
        if name in summary.exceedances:
            figure = answers.exceedance(summary.exceedances[name])
            body.append(
                _section(summary.limit(name), figure, "The share of the domain above each value.")
            )
    return document(title, body, [])


def _sections(summary: Summary, effects: xr.Dataset, name: str) -> list[Element]:
    text = f"The mean of {name} over the domain as one factor is set, with a 95% band."
    if not effects["independent"].all():
        text += " Factors that depend on it move with it, and their effects are included."
    return [
        _section(
            summary.accuracy(name),
            predictions.validation(summary.validation, output=name),
            "Each run, predicted from the others. A perfect model would put all on the line.",
        ),
        _section(
            summary.importance(name),
            answers.sensitivity(summary.sensitivity, output=name),
            "A longer bar is a factor that matters more.",
        ),
        _section(
            Part("The effect of each factor", text),
            answers.effects(effects, output=name),
            "The largest effects come first.",
        ),
        _section(summary.extremes(name)),
    ]


def _section(part: Part, figure: Figure | None = None, caption: str = "") -> Element:
    return tag(
        "section",
        tag("h2", part.heading),
        paragraph(part.text),
        table(part.header, part.rows) if part.rows else None,
        None if figure is None else picture(figure, caption),
    )
