"""What the page says of the holes. Only a finite upper bound is ever called proved."""

import math
from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr

from rayfill.api.baseline import DRAWS
from rayfill.api.coverage import Coverage
from rayfill.api.findings import Findings
from rayfill.api.results import to_frame
from rayfill.plot.page import charts
from rayfill.plot.page.columns import texts
from rayfill.plot.page.markup import count, defining, paragraph, section, table
from rayfill.plot.page.problem import distance, unit_of
from rayfill.quality.summary import at_most

_MOST_FACTORS = 60
_DIGITS = 3
_CLOSE = 1.01  # bounds within this factor count as equal


def _length(value: float) -> str:
    """A few digits, and no exponent for a length of some thousands."""
    return f"{float(f'{value:.{_DIGITS}g}'):.9g}"


def _bound(upper: float) -> str:
    """Rounded up, so that it still holds."""
    return _length(float(at_most(float(upper), _DIGITS)))


def _final_radius(found: Findings, holes: Coverage) -> str:
    """How large the largest hole is in the end."""
    n, lower, upper = int(holes.sizes[-1]), float(holes.radii[-1]), float(holes.uppers[-1])
    point, unit = found.point_name, unit_of(found)
    start = f"With {'the first ' if n < found.size else ''}{count(n, 'run')},"
    if math.isinf(lower):
        return f"{start} some {point}s cannot be reached from any run."
    farthest = f"the farthest {point} that was found is {_length(lower)}{unit} from a run"
    if not math.isfinite(upper):
        return f"{start} {farthest}. There is no proof, so one may be farther. {distance(found)}"
    if upper == 0:
        return f"{start} every {point} is at no distance from a run. That is proved."
    bound = f"{start} every {point} is within {_bound(upper)}{unit} of a run. That is proved"
    if upper > _CLOSE * lower:
        bound += f", and may be too cautious: {farthest}"
    return f"{bound}. {distance(found)}"


def _comparison(found: Findings, holes: Coverage) -> str | None:
    """The baseline at the same size, whether or not it does worse."""
    if holes.baseline is None or not np.isfinite([holes.baseline[-1], holes.radii[-1]]).all():
        return None
    ours, theirs = float(holes.radii[-1]), float(holes.baseline[-1])
    start = f"As many {_baseline_name(found)} leave"
    if math.isclose(ours, theirs, rel_tol=0.02):
        return f"{start} {'a hole of about the same size' if theirs else 'no hole either'}."
    start += f" a hole of {_length(theirs)}{unit_of(found)}"
    if theirs < ours:
        return f"{start}, which is {1 - theirs / ours:.0%} smaller."
    larger = f", which is {theirs / ours - 1:.0%} larger" if ours else ""
    enough = holes.size_within(theirs)
    sooner = f" These runs match that by run {enough:,}." if enough < holes.sizes[-1] else ""
    return f"{start}{larger}.{sooner}"


def headlines(found: Findings) -> list[str]:
    if found.coverage is None:
        return []
    return [_final_radius(found, found.coverage)]


def sections(found: Findings) -> list[Element]:
    if found.coverage is None:
        return []
    return [_radius_section(found, found.coverage), _hole_section(found, found.coverage)]


def _baseline_name(found: Findings) -> str:
    return "random rows" if found.of_table else "Sobol' points"


def _radius_section(found: Findings, holes: Coverage) -> Element:
    terms = defining(
        f"A *hole* is a {found.point_name} far from every run, and its size is the distance to the "
        f"nearest one. The smaller the largest hole, the less the runs can miss."
    )
    baseline = None
    if holes.baseline is not None:
        text = "The dashed line is for *Sobol' points*, the usual way to spread runs evenly."
        if found.of_table:
            text = f"The dashed line is for rows drawn at random: the middle one of {DRAWS} draws."
        if 0 < found.given < holes.sizes[-1]:
            text += " It follows the same earlier runs."
        baseline = defining(f"{text} {_comparison(found, holes) or ''}")
    caption = "The largest hole found after each number of runs. Lower is better."
    figure = charts.radius_curve(holes, found.given, _baseline_name(found), unit_of(found))
    return section(
        "shrinking",
        "How well the runs cover",
        terms,
        baseline,
        charts.picture(figure, caption),
        _sizes_table(found, holes),
    )


def _sizes_table(found: Findings, holes: Coverage) -> Element:
    sizes, first = holes.sizes, holes.first
    marks = [first + (sizes[-1] - first) / 2**k for k in range(6)] + [first or sizes[-1]]
    places = sorted({int(np.abs(sizes - mark).argmin()) for mark in marks})
    columns = {
        "Runs": [f"{n:,}" for n in sizes[places]],
        "Largest hole found": [_length(r) for r in holes.radii[places]],
    }
    if np.isfinite(uppers := holes.uppers[places]).any():
        columns["Proved to be at most"] = [_bound(r) if math.isfinite(r) else "" for r in uppers]
    if holes.baseline is not None:
        columns[f"With {_baseline_name(found)}"] = [
            "" if math.isnan(r) else _length(r) for r in holes.baseline[places]
        ]
    return table(list(columns), zip(*columns.values(), strict=True), "numbers")


def _hole_section(found: Findings, holes: Coverage) -> Element:
    heading, point = "Where the largest hole is", found.point_name
    if holes.radii[-1] == 0:
        return section("deepest", heading, paragraph("No hole was found."))
    hole = holes.deepest_hole()
    said = [f"This {point} is the farthest from every run, of those that were found."]
    if (row := holes.row_of_hole()) >= 0:
        said.append(f"It is row {row + 1:,} of the table, counting from 1 below any header.")
    header, both = ["Factor", "At the hole"], hole
    if (nearest := holes.run_nearest_to_hole()) is not None:
        header.append(f"At the nearest run, number {nearest + 1:,}")
        run = found.result["points"].isel(n=[nearest]).sel(factor=hole["factor"])
        points = np.vstack([hole["points"], run])
        both = xr.Dataset(
            {"points": (("n", "factor"), points)},
            {"n": [1, 2], "factor": hole["factor"]},
            hole.attrs,
        )
    if (d := both.sizes["factor"]) > _MOST_FACTORS:
        differ = both["points"].values[0] != both["points"].values[-1]
        both = both.isel(factor=np.sort(np.argsort(~differ, kind="stable")[:_MOST_FACTORS]))
        first = ", chosen first from those in which the two differ" if differ.any() else ""
        said.append(f"Of the {d:,} factors, {_MOST_FACTORS} are shown{first}.")
    rows = (
        [str(name), *texts(column, "inactive", found.time_formats.get(str(name), ""))]
        for name, column in to_frame(both).items()
    )
    return section("deepest", heading, paragraph(*said), table(header, rows, "numbers named"))
