"""What the page says of the holes. Only a finite upper bound is ever called proved."""

import math
from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr

from rayfill.api.inputs import as_points
from rayfill.api.results import to_frame
from rayfill.domains.finite import index_of
from rayfill.domains.spaces.space import with_labels
from rayfill.plot.page import charts
from rayfill.plot.page.findings import DRAWS, Findings
from rayfill.plot.page.markup import paragraph, section, table
from rayfill.plot.page.run_table import count, texts
from rayfill.plot.page.what_was_asked import unit_of
from rayfill.quality.summary import at_most

_KNEE = 0.9  # of all that the hole shrinks
_CLOSE = 1.01  # bounds within this factor are shown as one number
_MOST_FACTORS = 60
_DIGITS = 3


def _length(value: float) -> str:
    """A few digits, and no exponent for a length of some thousands."""
    return f"{float(f'{value:.{_DIGITS}g}'):.9g}"


def _bound(upper: float) -> str:
    """Rounded up, so that it still holds."""
    return _length(float(at_most(float(upper), _DIGITS)))


def verdict(found: Findings) -> str:
    """How large the largest hole is in the end."""
    n, lower, upper = int(found.sizes[-1]), float(found.radii[-1]), float(found.uppers[-1])
    spot, unit = found.spot, unit_of(found)
    start = f"With {'the first ' if n < found.size else ''}{count(n, 'run')},"
    if math.isinf(lower):
        return f"{start} some {spot}s cannot be reached from any run."
    if not math.isfinite(upper):
        return (
            f"{start} the largest hole that was found is {_length(lower)}{unit}. There is no "
            "proof, so a larger one may exist."
        )
    if upper == 0:
        return (
            f"{start} no hole is left: every {spot} is at no distance from a run. That is proved."
        )
    bound = f"{start} every {spot} is within {_bound(upper)}{unit} of a run."
    if upper <= _CLOSE * lower:
        return f"{bound} That is proved."
    return (
        f"{bound} That is proved, and may be too cautious: the largest hole that was found is "
        f"{_length(lower)}{unit}."
    )


def comparison(found: Findings) -> str | None:
    """The same number of runs by the usual choice, whether or not that does worse."""
    if found.rival is None or not np.isfinite([found.rival[-1], found.radii[-1]]).all():
        return None
    ours, theirs = float(found.radii[-1]), float(found.rival[-1])
    start = f"As many {found.rival_name} leave"
    if math.isclose(ours, theirs, rel_tol=0.02):
        return f"{start} {'a hole of about the same size' if theirs else 'no hole either'}."
    start += f" a hole of {_length(theirs)}{unit_of(found)}"
    if theirs < ours:
        return f"{start}, which is {1 - theirs / ours:.0%} smaller."
    larger = f", which is {theirs / ours - 1:.0%} larger" if ours else ""
    enough = int(found.sizes[np.argmax((found.radii <= theirs) & (found.sizes >= _first(found)))])
    sooner = f" These runs match that by run {enough:,}." if enough < found.sizes[-1] else ""
    return f"{start}{larger}.{sooner}"


def _first(found: Findings) -> int:
    """The size from which gains count: after any earlier runs, and any that were not refined."""
    last = int(found.sizes[-1])
    return max(found.given if found.given < last else 0, min(found.least, last))


def _start(found: Findings) -> int:
    """Its place among the sizes."""
    return int(np.argmax((found.sizes >= _first(found)) & np.isfinite(found.radii)))


def knee(found: Findings) -> int | None:
    """The first size that has most of the gain. None if too little is known, or none is made."""
    sizes, radii = found.sizes[_start(found) :], found.radii[_start(found) :]
    if len(sizes) < 4 or not np.isfinite(radii[0]) or _CLOSE * radii[-1] >= radii[0]:
        return None
    return int(sizes[np.argmax(radii[0] - radii >= _KNEE * (radii[0] - radii[-1]))])


def payoff(found: Findings) -> str | None:
    sizes, radii, first = found.sizes, found.radii, _start(found)
    if sizes[first] < sizes[-1] and 0 < radii[first] <= _CLOSE * radii[-1] < math.inf:
        return f"The runs after number {sizes[first]:,} leave the largest hole much as it was."
    if (size := knee(found)) is None:
        return None
    start = (
        f"After run {sizes[first]:,} the hole shrinks from {_length(radii[first])} to "
        f"{_length(radii[-1])}{unit_of(found)}, and {_KNEE:.0%} of that gain"
    )
    if size == sizes[-1]:
        return f"{start} takes until the last run, so runs still pay."
    then = radii[sizes == size][0]
    if _CLOSE * radii[-1] >= then:
        rest = "changes little"
    elif radii[-1] == 0:
        rest = "closes it"
    else:
        rest = f"shrinks it by a further {1 - radii[-1] / then:.0%}"
    return f"{start} has come by run {size:,}. Going on to {sizes[-1]:,} {rest}."


def _outlook(found: Findings) -> str | None:
    sizes, radii = found.sizes, found.radii
    if radii[-1] == 0:
        return f"No hole is found from run {int(sizes[np.argmax(radii == 0)]):,} on."
    half = int(np.abs(np.log(2 * sizes / sizes[-1])).argmin())
    doubled = 1.6 <= sizes[-1] / sizes[half] <= 2.5 and sizes[half] >= _first(found)
    if sizes[-1] < 4 or not doubled or not np.isfinite(radii[half]):
        return None
    fall = 1 - radii[-1] / radii[half]
    change = f"shrank the hole by {fall:.0%}" if fall >= 0.005 else "left the hole as it was"
    return (
        f"Going from {int(sizes[half]):,} runs to {int(sizes[-1]):,} {change}. As a rule of thumb, "
        "doubling the runs again would shrink it by about the same share, or less."
    )


def shrinking(found: Findings) -> Element:
    if found.rival is None:
        rival = "No other choice of runs is shown"
        rival += ", as the domain was not at hand." if found.domain is None else "."
    elif found.of_table:
        rival = f"The dashed line is for rows drawn at random: the middle one of {DRAWS} draws."
    else:
        rival = "The dashed line is for scrambled Sobol' points, the usual way to spread runs."
    if found.rival is not None and 0 < found.given < found.sizes[-1]:
        rival += " It follows the same earlier runs."
    caption = "The largest hole found after each number of runs. Lower is better."
    figure = charts.shrinking(found, knee(found), unit_of(found))
    return section(
        "shrinking",
        "How the largest hole shrinks",
        paragraph(rival, comparison(found)),
        charts.picture(figure, caption),
    )


def paying(found: Findings) -> Element:
    sizes = found.sizes
    first = _first(found)
    marks = [first + (sizes[-1] - first) / 2**k for k in range(6)] + [knee(found) or sizes[-1]]
    if first:
        marks.append(first)
    places = sorted({int(np.abs(sizes - mark).argmin()) for mark in marks})
    columns = {
        "Runs": [f"{n:,}" for n in sizes[places]],
        "Largest hole found": [_length(r) for r in found.radii[places]],
    }
    if np.isfinite(uppers := found.uppers[places]).any():
        columns["Proved to be at most"] = [_bound(r) if math.isfinite(r) else "" for r in uppers]
    if found.rival is not None:
        columns[f"With {found.rival_name}"] = [
            "" if math.isnan(r) else _length(r) for r in found.rival[places]
        ]
    said = [payoff(found), _outlook(found)]
    if not any(said):
        few = "count" if first else "were measured"
        said = [f"Too few sizes {few} to tell."]
    return section(
        "paying",
        "Where more runs stop paying",
        paragraph(*said),
        table(list(columns), zip(*columns.values(), strict=True), "numbers"),
    )


def _nearest(found: Findings, hole: xr.Dataset) -> int | None:
    """The position of the run that is nearest to the deepest hole."""
    if found.domain is None or "points" not in found.result:
        return None
    runs, factors = as_points("result", found.result.isel(n=slice(found.sizes[-1])), found.domain)
    domain, where = with_labels(found.domain, factors), hole["points"].values
    if (distance := domain.distance) is None:
        gaps = np.hypot.reduce(domain.embed(runs) - domain.embed(where), axis=1, initial=0.0)
    else:
        anywhere = np.array([np.inf])
        gaps = distance.within(distance.prepare(where), distance.prepare(runs), anywhere)[0]
    return int(gaps.argmin()) if np.isfinite(gaps.min()) else None


def deepest(found: Findings) -> Element:
    heading, spot = "Where the deepest hole is", found.spot
    if found.radii[-1] == 0:
        return section("deepest", heading, paragraph("No hole was found."))
    last = found.quality.isel(n=[-1])
    hole = xr.Dataset({"points": last["hole"]}, attrs=found.quality.attrs)
    hole = hole.isel(factor=np.isin(hole["factor"], found.result["factor"]))
    said = [f"This {spot} is the farthest from every run, of those that were found."]
    if found.of_table and found.domain is not None:
        row = int(index_of(found.domain, hole["points"].values)[0])
        if row >= 0:
            said.append(f"It is row {row + 1:,} of the table, counting from 1 below any header.")
    header, both = ["Factor", "At the hole"], hole
    if (nearest := _nearest(found, hole)) is not None:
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
