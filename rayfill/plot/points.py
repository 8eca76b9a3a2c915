"""The points of a design, in the user's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rayfill import checks
from rayfill.api.deepest_hole import check_hole, reported_hole
from rayfill.api.result_checks import check_result, known_domain
from rayfill.arrays import Floats
from rayfill.domains.base import Domain
from rayfill.domains.finite import Population, members
from rayfill.domains.maps.polygon import Polygon
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError, InputTypeError
from rayfill.io.study_results import one_run
from rayfill.plot import polygons, style
from rayfill.plot.factor_axis import FactorAxis, factor_axes

MAX_FACTORS = 16
SIDE = 4.8  # inches
_DEFAULT_FACTORS = 10
_MAX_NUMBERED = 100
_MAX_MEMBERS = 20_000
_MARGIN = 0.05
_POINT_COLOUR, _HOLE_COLOUR = style.COLOURS[1], style.COLOURS[0]


def design(
    result: xr.Dataset,
    quality: xr.Dataset | None = None,
    *,
    n: int | None = None,
    domain: Domain | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a design of two factors: its order, its covering circles and its deepest hole.

    Parameters
    ----------
    result
        A quality report of all sizes, one run of a study, or a design.
    quality
        For a design, its report. Without one there are no circles and no hole.
    n
        How many of the points. By default all; up to 100 are numbered.
    domain
        Needed for the outline and circles of a `Table` or a `Region`. Others are stored.
    ax
        Axes to draw in, instead of a new figure.

    Examples
    --------
    >>> import rayfill as rf
    >>> report = rf.evaluate(rf.design(rf.Cube(2), 10), rf.Cube(2))
    >>> rf.plot.design(report).savefig("design.png")
    """
    result = _prefix(result, n)
    columns = factor_axes(result)
    if len(columns) != 2:
        raise InputError(f"This design has {len(columns)} factor(s), not 2; draw it with pairs.")
    if not isinstance(domain, Domain | None) or (domain is not None and domain.d != 2):
        raise InputTypeError(f"domain={domain!r:.80}, but it must be the design's domain, or None.")
    domain, size = domain or known_domain(result), result.sizes["n"]
    hole = reported_hole(result, quality)
    points = _shown(columns, result["points"].values)
    title = "1 point" if size == 1 else f"{size:,} points"
    spans, polygon = None, None
    if not isinstance(domain, Polygon):
        spans = None if domain is None else _spans(domain, columns)
    elif _in_order(domain, columns):
        polygon, points = domain, domain.surface.chart(points)
    has_circles = spans is not None or polygon is not None
    if quality is not None and hole is not None and domain is not None and has_circles:
        check_hole(result, domain, *hole)
    has_axes = ax is not None
    ax = style.new_figure(SIDE, SIDE).subplots() if ax is None else style.check_axes("ax", ax)
    if domain is not None and spans is not None:
        _draw_domain(ax, domain, columns, spans)
    elif domain is not None and isinstance(domain, Population) and _in_order(domain, columns):
        _draw_members(ax, domain, columns)
    if hole is not None:
        where, radius = _shown(columns, hole[0][None])[0], hole[1]
        title += f", covering radius {radius:.4g}"
        angles = np.linspace(0, 2 * np.pi, 120 if size <= 1000 else 24)
        if spans is not None:
            _draw_circles(ax, _circles(columns, radius * spans, angles))
        if polygon is not None:
            _draw_circles(ax, polygons.circles(polygon, points, radius, angles))
            where = polygon.surface.chart(where[None])[0]
        star: dict[str, Any] = {"markersize": 13, "color": _HOLE_COLOUR, "mec": "white", "mew": 0.5}
        ax.plot(*where, "*", zorder=5, clip_on=False, label="Deepest hole", **star)
        title += " at ★"
    _draw_points(ax, points, _given(result))
    columns[0].format_axis(ax.xaxis, 9)
    columns[1].format_axis(ax.yaxis, 9)
    if polygon is not None:
        polygons.draw_outline(ax, polygon, points)
    ax.set_title(title, fontsize=10)
    if not has_axes:
        style.make_room_for_labels(style.figure_of(ax), 60)
    return style.figure_of(ax)


def pairs(
    result: xr.Dataset, factors: Sequence[str] | None = None, *, n: int | None = None
) -> Figure:
    """Plot each factor against each other, coloured by order, with histograms on the diagonal.

    Categories are jittered. Initial points are squares.

    Parameters
    ----------
    result
        A design, a quality report of all sizes, or one run of a study.
    factors
        The names of at most 16 factors. By default the first 10.
    n
        How many of the points. By default all.

    Examples
    --------
    >>> import rayfill as rf
    >>> rf.plot.pairs(rf.design(rf.Cube(3), 20)).savefig("pairs.png")
    """
    result = _prefix(result, n)
    everything = factor_axes(result)
    columns = everything[:_DEFAULT_FACTORS] if factors is None else _named(everything, factors)
    k, size, given = len(columns), result.sizes["n"], _given(result)
    side = max(3.2, min(1.5 * k, 10.0))
    figure = style.new_figure(side + 0.3, side + 0.3)
    grid, order = figure.add_gridspec(k, k), np.arange(1, size + 1)
    shades = ScalarMappable(Normalize(1, max(size, 2)), colormaps["viridis"])
    jitter = np.random.default_rng(0).uniform(-0.15, 0.15, (k, size))
    values = [
        c.values + jitter[i] if c.kind == "category" else c.values for i, c in enumerate(columns)
    ]
    area = float(np.clip(900 * (side / k) ** 2 / size, 2, 22))
    for j, across in enumerate(columns):
        top = figure.add_subplot(grid[j, j])
        _histogram(top, across)
        _format_pair(top, across, None, bottom=j == k - 1, left=j == 0)
        for i in range(j + 1, k):
            ax = figure.add_subplot(grid[i, j], sharex=top)
            for rows, marker in (~given, "o"), (given, "s"):
                # Backwards, so that the early points lie on top.
                x, y, when = (array[rows][::-1] for array in (values[j], values[i], order))
                ax.scatter(x, y, s=area, c=shades.to_rgba(when), marker=marker, linewidths=0)
            _format_pair(ax, across, columns[i], bottom=i == k - 1, left=j == 0)
    if k > 1:
        corner = figure.add_subplot(grid[: k // 2, -1])  # above the diagonal, where there is room
        corner.set_axis_off()
        bar = figure.colorbar(shades, cax=corner.inset_axes((0.4, 0.1, 0.09, 0.85)))
        bar.set_label("Order", fontsize=9)
        bar.ax.tick_params(labelsize=8)
        bar.ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    if factors is None and k < len(everything):
        figure.suptitle(f"The first {k} of {len(everything):,} factors", fontsize=10)
    style.make_room_for_labels(figure, int(11 * side / k))
    figure.align_labels()
    return figure


def _format_pair(
    ax: Axes, across: FactorAxis, up: FactorAxis | None, bottom: bool, left: bool
) -> None:
    across.format_axis(ax.xaxis, 8)
    if up is None:
        ax.set_yticks([])
        ax.spines[["top", "right", "left"]].set_visible(False)
    else:
        up.format_axis(ax.yaxis, 8)
    if bottom:  # turned, so that labels of any length keep clear of the next panel's
        texts = ax.get_xticklabels()
        upright = across.kind == "category" and any(len(t.get_text()) > 12 for t in texts)
        look = {"rotation": 90, "va": "center"} if upright else {"rotation": 50}
        for text in texts:
            text.set(horizontalalignment="right", rotation_mode="anchor", **look)
    ax.tick_params(which="both", labelbottom=bottom, labelleft=left)
    ax.xaxis.label.set_visible(bottom)
    ax.xaxis.offsetText.set_visible(bottom)
    ax.yaxis.label.set_visible(left)
    ax.yaxis.offsetText.set_visible(left)


def _histogram(ax: Axes, column: FactorAxis) -> None:
    linear = column.to_linear(column.values)
    low, high = linear.min(), linear.max()
    edges = np.histogram_bin_edges(linear, 10)
    if column.kind != "real" and not column.log and high - low <= 40:
        edges = np.arange(low - 0.5, high + 1)
    counts = np.histogram(linear, edges)[0]
    edges = column.from_linear(edges)
    ax.bar(edges[:-1], counts, np.diff(edges), align="edge", color="0.78", edgecolor="white")


def _prefix(result: object, n: int | None) -> xr.Dataset:
    run = one_run(check_result("result", result, "points"))
    if set(run["points"].dims) != {"n", "factor"} or not run["points"].size:
        raise InputError("result must keep at least one point and a list of at least one factor.")
    if n is not None and checks.whole("n", n) > run.sizes["n"]:
        raise InputError(f"n={n}, but the design has only {run.sizes['n']:,} points.")
    return run.isel(n=slice(n)).transpose("n", ...)


def _given(result: xr.Dataset) -> np.ndarray:
    return result["given"].values if "given" in result else np.zeros(result.sizes["n"], bool)


def _shown(columns: list[FactorAxis], points: Floats) -> Floats:
    return np.column_stack([column.shown(x) for column, x in zip(columns, points.T, strict=True)])


def _named(columns: list[FactorAxis], names: Sequence[str]) -> list[FactorAxis]:
    known = {column.name: column for column in columns}
    names = list(dict.fromkeys(map(str, checks.one_or_more(names))))
    if not 1 <= len(names) <= MAX_FACTORS:
        raise InputError(f"factors has {len(names)} names, but it takes 1 to {MAX_FACTORS}.")
    for name in names:
        if name not in known:
            raise InputError(f"There is no factor {name!r}; {checks.suggestion(name, known)}")
    return [known[name] for name in names]


def _in_order(domain: Domain, columns: list[FactorAxis]) -> bool:
    return [column.name for column in columns] == [factor.name for factor in domain.factors]


def _spans(domain: Domain, columns: list[FactorAxis]) -> Floats | None:
    """A unit of distance along each linearised axis; None if distance is not of that form."""
    if domain.distance is not None or domain.geometry.axis_factors is None:
        return None
    lower, upper = domain.box
    if not all(column.even for column in columns) or len(lower) != 2 or not (upper > lower).all():
        return None
    if [c.name for c in columns] == [factor.name for factor in reversed(domain.factors)]:
        return None
    ends = _shown(columns, domain.unembed(np.array([lower, upper]))).T
    widths = [np.ptp(column.to_linear(end)) for column, end in zip(columns, ends, strict=True)]
    return np.array(widths) / (upper - lower)


def _draw_members(ax: Axes, domain: Domain, columns: list[FactorAxis]) -> None:
    listed = _shown(columns, members(domain, min(domain.size or 0, _MAX_MEMBERS), Stream(0)))
    ax.scatter(listed[:, 0], listed[:, 1], s=4, color="0.65", linewidths=0, zorder=2)


def _draw_domain(ax: Axes, domain: Domain, columns: list[FactorAxis], spans: Floats) -> None:
    """Shade the domain, and make distances the same along both axes."""
    margin, axes = _MARGIN * np.max(domain.box[1] - domain.box[0]), []
    for column, ends, span in zip(
        columns, _shown(columns, domain.unembed(np.array(domain.box))).T, spans, strict=True
    ):
        reach = column.to_linear(np.concatenate([ends, column.values]))
        axes.append(np.linspace(reach.min() - margin * span, reach.max() + margin * span, 900))
    x, y = (column.from_linear(axis) for column, axis in zip(columns, axes, strict=True))
    if domain.size is not None:
        _draw_members(ax, domain, columns)
    elif all(column.kind == "real" and not column.numbers for column in columns):
        inside = domain.contains(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        if inside.any():
            mask = inside.reshape(len(y), len(x)).astype(float)
            ax.contourf(x, y, mask, [0.5, 1.5], colors=["0.96"], zorder=0)
            ax.contour(x, y, mask, [0.5], colors=["0.3"], linewidths=0.8, zorder=2)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    ax.set_box_aspect(np.clip(np.ptp(axes[1]) / spans[1] / (np.ptp(axes[0]) / spans[0]), 0.05, 20))


def _circles(columns: list[FactorAxis], radii: Floats, angles: Floats) -> list[Floats]:
    rims = [
        column.from_linear(column.to_linear(column.values)[:, None] + radius * wave(angles))
        for column, radius, wave in zip(columns, radii, (np.cos, np.sin), strict=True)
    ]
    return list(np.stack(rims, axis=-1))


def _draw_circles(ax: Axes, rims: list[Floats]) -> None:
    look: dict[str, Any] = {
        "facecolors": (_POINT_COLOUR, 0.05),
        "edgecolors": (_POINT_COLOUR, 0.45),
        "lw": 0.6,
    }
    ax.add_collection(PolyCollection(rims, **look), autolim=False)


def _draw_points(ax: Axes, points: Floats, given: np.ndarray) -> None:
    numbered = len(points) <= _MAX_NUMBERED
    area, size = (150, 7) if len(points) <= 40 else (90, 5.5)
    for rows, marker, colour in ((~given, "o", _POINT_COLOUR), (given, "s", "0.35")):
        x, y = points[rows].T
        ax.scatter(x, y, area if numbered else 6, colour, marker=marker, lw=0, zorder=3)
    look: dict[str, Any] = {"ha": "center", "va": "center_baseline", "color": "white", "zorder": 4}
    if numbered:
        for number, (x, y) in enumerate(points, start=1):
            ax.text(x, y, str(number), fontsize=size, **look)
