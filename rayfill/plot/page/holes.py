"""What the page says of the holes. Only a finite upper bound is ever called proved."""

import math
from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr

from rayfill.api.baseline import DRAWS
from rayfill.api.findings import Findings
from rayfill.api.results import to_frame
from rayfill.plot.page import charts
from rayfill.plot.page.markup import paragraph, section, table
from rayfill.plot.page.problem import unit_of
from rayfill.plot.page.run_table import count, texts
from rayfill.quality.radius_curve import CLOSE, KNEE
from rayfill.quality.summary import at_most

_MOST_FACTORS = 60
_DIGITS = 3


def _length(value: float) -> str:
    """A few digits, and no exponent for a length of some thousands."""
    return f"{float(f'{value:.{_DIGITS}g}'):.9g}"


def _bound(upper: float) -> str:
    """Rounded up, so that it still holds."""
    return _length(float(at_most(float(upper), _DIGITS)))


def final_radius(found: Findings) -> str:
    """How large the largest hole is in the end."""
    n, lower, upper = int(found.sizes[-1]), float(found.radii[-1]), float(found.uppers[-1])
    point, unit = found.point_name, unit_of(found)
    start = f"With {'the first ' if n < found.size else ''}{count(n, 'run')},"
    if math.isinf(lower):
        return f"{start} some {point}s cannot be reached from any run."
    if not math.isfinite(upper):
        return (
            f"{start} the largest hole that was found is {_length(lower)}{unit}. There is no "
            "proof, so a larger one may exist."
        )
    if upper == 0:
        return (
            f"{start} no hole is left: every {point} is at no distance from a run. That is proved."
        )
    bound = f"{start} every {point} is within {_bound(upper)}{unit} of a run."
    if upper <= CLOSE * lower:
        return f"{bound} That is proved."
    return (
        f"{bound} That is proved, and may be too cautious: the largest hole that was found is "
        f"{_length(lower)}{unit}."
    )


def comparison(found: Findings) -> str | None:
    """The baseline at the same size, whether or not it does worse."""
    if found.baseline is None or not np.isfinite([found.baseline[-1], found.radii[-1]]).all():
        return None
    ours, theirs = float(found.radii[-1]), float(found.baseline[-1])
    start = f"As many {found.baseline_name} leave"
    if math.isclose(ours, theirs, rel_tol=0.02):
        return f"{start} {'a hole of about the same size' if theirs else 'no hole either'}."
    start += f" a hole of {_length(theirs)}{unit_of(found)}"
    if theirs < ours:
        return f"{start}, which is {1 - theirs / ours:.0%} smaller."
    larger = f", which is {theirs / ours - 1:.0%} larger" if ours else ""
    enough = found.curve.size_within(theirs)
    sooner = f" These runs match that by run {enough:,}." if enough < found.sizes[-1] else ""
    return f"{start}{larger}.{sooner}"


def knee_sentence(found: Findings) -> str | None:
    sizes, radii, first = found.sizes, found.radii, found.curve.start
    if found.curve.is_flat:
        return f"The runs after number {sizes[first]:,} leave the largest hole much as it was."
    if (size := found.curve.knee) is None:
        return None
    start = (
        f"After run {sizes[first]:,} the hole shrinks from {_length(radii[first])} to "
        f"{_length(radii[-1])}{unit_of(found)}, and {KNEE:.0%} of that gain"
    )
    if size == sizes[-1]:
        return f"{start} takes until the last run, so runs still pay."
    then = radii[sizes == size][0]
    if CLOSE * radii[-1] >= then:
        rest = "changes little"
    elif radii[-1] == 0:
        rest = "closes it"
    else:
        rest = f"shrinks it by a further {1 - radii[-1] / then:.0%}"
    return f"{start} has come by run {size:,}. Going on to {sizes[-1]:,} {rest}."


def _doubling_sentence(found: Findings) -> str | None:
    sizes, radii = found.sizes, found.radii
    if radii[-1] == 0:
        return f"No hole is found from run {int(sizes[np.argmax(radii == 0)]):,} on."
    if (doubling := found.curve.last_doubling()) is None:
        return None
    half, fall = doubling
    change = f"shrank the hole by {fall:.0%}" if fall >= 0.005 else "left the hole as it was"
    return (
        f"Going from {half:,} runs to {int(sizes[-1]):,} {change}. As a rule of thumb, "
        "doubling the runs again would shrink it by about the same share, or less."
    )


def radius_section(found: Findings) -> Element:
    if found.baseline is None:
        baseline = "No other choice of runs is shown"
        baseline += ", as the domain was not at hand." if found.domain is None else "."
    elif found.of_table:
        baseline = f"The dashed line is for rows drawn at random: the middle one of {DRAWS} draws."
    else:
        baseline = "The dashed line is for scrambled Sobol' points, the usual way to spread runs."
    if found.baseline is not None and 0 < found.given < found.sizes[-1]:
        baseline += " It follows the same earlier runs."
    caption = "The largest hole found after each number of runs. Lower is better."
    figure = charts.radius_curve(found, found.curve.knee, unit_of(found))
    return section(
        "shrinking",
        "How the largest hole shrinks",
        paragraph(baseline, comparison(found)),
        charts.picture(figure, caption),
    )


def knee_section(found: Findings) -> Element:
    sizes = found.sizes
    first = found.curve.first
    marks = [first + (sizes[-1] - first) / 2**k for k in range(6)] + [found.curve.knee or sizes[-1]]
    if first:
        marks.append(first)
    places = sorted({int(np.abs(sizes - mark).argmin()) for mark in marks})
    columns = {
        "Runs": [f"{n:,}" for n in sizes[places]],
        "Largest hole found": [_length(r) for r in found.radii[places]],
    }
    if np.isfinite(uppers := found.uppers[places]).any():
        columns["Proved to be at most"] = [_bound(r) if math.isfinite(r) else "" for r in uppers]
    if found.baseline is not None:
        columns[f"With {found.baseline_name}"] = [
            "" if math.isnan(r) else _length(r) for r in found.baseline[places]
        ]
    said = [knee_sentence(found), _doubling_sentence(found)]
    if not any(said):
        few = "count" if first else "were measured"
        said = [f"Too few sizes {few} to tell."]
    return section(
        "paying",
        "Where more runs stop paying",
        paragraph(*said),
        table(list(columns), zip(*columns.values(), strict=True), "numbers"),
    )


def hole_section(found: Findings) -> Element:
    heading, point = "Where the deepest hole is", found.point_name
    if found.radii[-1] == 0:
        return section("deepest", heading, paragraph("No hole was found."))
    hole = found.deepest_hole()
    said = [f"This {point} is the farthest from every run, of those that were found."]
    if (row := found.row_of_hole()) >= 0:
        said.append(f"It is row {row + 1:,} of the table, counting from 1 below any header.")
    header, both = ["Factor", "At the hole"], hole
    if (nearest := found.run_nearest_to_hole()) is not None:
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
    rows = ([str(name), *texts(column, "inactive")] for name, column in to_frame(both).items())
    return section("deepest", heading, paragraph(*said), table(header, rows, "numbers named"))
