"""The domain and the method, in plain words."""

from typing import Any
from xml.etree.ElementTree import Element

import pandas as pd

from rayfill.api.coverage import refined_from
from rayfill.api.findings import Findings
from rayfill.domains.maps.polygon import Polygon
from rayfill.io.migration import stored_call
from rayfill.io.study_results import run_labels
from rayfill.plot.factor_axis import is_log
from rayfill.plot.page.columns import texts
from rayfill.plot.page.markup import count, paragraph, section, table, tag
from rayfill.readers.time_format import written

_MOST_LISTED = 60
_MOST_LEVELS = 100
_AIMS = {
    "covering": "Each run was chosen to fill the largest gaps between those before it.",
    "quantile": "Each run was chosen to bring most settings near a run, not the far corners.",
    "kriging": "Each run was chosen to help most in predicting the results of others.",
    "coffee-house": "Each run was put as far as it could be from those before it.",
    "relaxed": "Each run was chosen to shorten the typical distance to a run.",
    "vertex-direction": "Each run was chosen to shorten the typical distance to a run.",
    "sobol": "The runs follow a standard way to spread points evenly, called the Sobol' sequence.",
    "halton": "The runs follow a standard way to spread points evenly, called the Halton sequence.",
}
_MADE = {
    "exploration": "The runs were chosen in batches, each from the results of those before it, to "
    "help a model predict best.",
    "refined design": "The runs were refined: moved and reordered to shrink the gaps between them.",
}
_SHAPES = {
    "Cube": "Each factor goes from 0 to 1.",
    "Box": "Each factor has a range of its own.",
    "Ball": "The settings lie in a ball of radius {radius:g}.",
    "Annulus": "The settings lie between {inner:g} and {outer:g} from a centre.",
    "Simplex": "The factors are the shares of a mixture, and add up to 1.",
    "Polytope": "The settings must meet linear constraints.",
    "Region": "Within these ranges, a function says which settings are allowed.",
    "Polygon": "The places lie inside an outline.",
}
_DISTANCES = {
    "cosine": "Distance is 1 less the cosine of the angle between two rows: 0 if they point the "
    "same way.",
    "mahalanobis": "Distance is in standard deviations, allowing for columns that vary together.",
    "tanimoto": "Distance is the share of their features that two rows do not have in common.",
    "great-circle": "Distance is in kilometres over the globe.",
    "function": "Distance is given by a function of the author's own.",
}


def unit_of(found: Findings) -> str:
    """What follows a length."""
    on_globe = isinstance(found.domain, Polygon) and found.domain.surface.radius
    return " km" if on_globe or found.description.get("distance") == "great-circle" else ""


def distance(found: Findings) -> str:
    """What a length means."""
    described = found.description
    if described.get("type") == "Space":
        kinds = {factor["type"] for factor in described["factors"]}
        said = "Distance is in a straight line, with each factor's whole range counting as 1."
        if "categorical" in kinds:
            said += " A change of category counts as 1 too."
        if "distribution" in kinds:
            said += " A factor with a distribution is measured by probability."
        return said
    if described.get("type") == "Polygon":
        way = "along the shortest path inside" if described["distance"] == "geodesic" else "direct"
        return (
            f"Distance is {way}, in {'kilometres' if unit_of(found) else 'the units of the map'}."
        )
    if not found.of_table:
        return "Distance is in a straight line, in the factors' own units."
    if (said := _DISTANCES.get(described.get("distance", ""), "")) == "":
        scaled = "with each column's whole range counting as 1"
        if described["scale"] == "rank":
            scaled = "by each column's ranks, from 0 to 1"
        own = "in the columns' own units"
        said = f"Distance is in a straight line, {scaled if described['scale'] else own}."
        if described["labels"]:
            said += " A change of category counts as 1."
    return said + (" The columns have weights." if "weights" in described else "")


def _number(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _levels(levels: list[Any]) -> str:
    more = f", … ({len(levels):,} in all)" if len(levels) > _MOST_LEVELS else ""
    return ", ".join(texts(pd.Series(levels[:_MOST_LEVELS], dtype=object))) + more


def _values(factor: dict[str, Any], time_format: str) -> str:
    """What one factor of a space may be."""
    if "levels" in factor:
        said = _levels(factor["levels"]) + (" (in order)" if factor["type"] == "ordered" else "")
    elif "low" in factor:
        ends = factor["low"], factor["high"]
        said = " to ".join(written(x, time_format) if time_format else _number(x) for x in ends)
        said += ", whole numbers" if factor["type"] == "integer" and not time_format else ""
    else:
        numbers = [f"{key} = {_number(x)}" for key, x in factor.items() if isinstance(x, float)]
        said = ", ".join([f"the {factor['distribution']} distribution", *numbers])
    said += ", on a log scale" if is_log(factor) else ""
    said += f", to {count(factor['digits'], 'significant digit')}" if "digits" in factor else ""
    when = factor.get("when", [])
    conditions = " and ".join([when] if isinstance(when, str) else when)
    return f"{said}; only when {conditions}" if conditions else said


def _factors(found: Findings) -> list[tuple[str, str]]:
    described, names = found.description, found.result["factor"].values.tolist()
    if described.get("type") == "Space":
        return [
            (factor["name"], _values(factor, found.time_formats.get(factor["name"], "")))
            for factor in described["factors"]
        ]
    if "lower" in described:
        ends = zip(names, described["lower"], described["upper"], strict=False)
        return [(name, f"{_number(low)} to {_number(high)}") for name, low, high in ends]
    return []


def _domain(found: Findings) -> list[str]:
    described = found.description
    if not found.of_table:
        shape = _SHAPES.get(described.get("type", ""))
        return [] if shape is None else [shape.format_map(described)]
    names = described["columns"]
    rows = "" if found.domain is None else f" of {count(found.domain.size or 0, 'distinct row')}"
    said = [f"The runs stand for a table{rows}, compared by {_levels(names)}."]
    if "eligible" in described:
        said.append("Only some rows could be chosen, but all count.")
    if "groups" in described:
        said.append("Each group of rows had its share of the runs.")
    return said


def _request(found: Findings) -> list[str]:
    result, request = found.result, stored_call(found.result.attrs).request
    said = []
    if result.attrs["kind"] == "model":
        return ["A model was fitted to the runs' results."]
    if 0 < found.given < found.size:
        earlier = "was" if found.given == 1 else f"{found.given:,} were"
        said.append(f"Of the {found.size:,} runs, the first {earlier} given.")
    method, chosen = request.get("method", {}), found.given < found.size
    if "done" in result:
        labels = ", ".join(f"{key} = {value}" for key, value in run_labels(result).items())
        said.append(f"This is one run of a study{labels and f': {labels}'}.")
    elif chosen and result.attrs["kind"] in _MADE:
        said.append(_MADE[result.attrs["kind"]])
    elif chosen and "name" in method:
        aim = _AIMS.get(method["name"], f"The method was {method['name']}.")
        said.append(aim.replace(" run", " later run", 1) if found.given else aim)
    else:
        said.append("The runs were given" + found.evaluated * ", to see how well they cover" + ".")
    if fixed := request.get("fixed"):
        said.append(f"The runs of one block share their {_levels(list(fixed))}.")
    if n_min := refined_from(result):
        said.append(f"They are meant to be used up to run {n_min:,} at least.")
    if "radius" in result.attrs:
        radius, holes = result.attrs["radius"], found.coverage
        said.append(
            f"The aim was to stop once every {found.point_name} is within {radius:g} of a run."
        )
        if not result.attrs["radius_met"]:
            said.append("The limit on runs came first.")
        elif holes and holes.sizes[-1] == found.size and holes.radii[-1] > radius:
            said.append("These runs do not meet that yet.")
    if not result.attrs.get("complete", True) and "done" not in result:
        said.append("The work was stopped before its end.")
    return said


def problem_section(found: Findings) -> Element:
    factors, constraints = _factors(found), found.description.get("constraints", [])
    parts = [paragraph(*_request(found), *_domain(found))]
    if factors:
        parts.append(table(["Factor", "Values"], factors[:_MOST_LISTED]))
    if len(factors) > _MOST_LISTED:
        parts.append(paragraph(f"There are {len(factors) - _MOST_LISTED:,} more."))
    if constraints:
        parts.append(paragraph("A setting is allowed only if it meets these constraints:"))
        parts.append(tag("ul", *(tag("li", tag("code", text)) for text in constraints)))
    return section("asked", "What was asked", *parts)
