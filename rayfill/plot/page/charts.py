"""Figures as parts of the page."""

import base64
import io
import re
from typing import Any
from xml.etree.ElementTree import Element

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from rayfill.api.coverage import Coverage
from rayfill.plot import style
from rayfill.plot.page.markup import tag
from rayfill.silence import ignored_warnings

PHONE = 3.8  # inches
_SMALLEST, _LARGEST = 0.85, 1.25  # times a figure's own size
_MOST_SHAPES = 300  # of one kind in a panel; more become a bitmap, which stays quick to show
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "rayfill", "svg.image_inline": True}


def narrow_axes(height: float) -> Axes:
    """In a figure that fits a phone at its own size."""
    return style.new_figure(PHONE, height).subplots()


def picture(figure: Figure, caption: str, kind: str = "") -> Element:
    """The figure as an SVG image. A browser runs no script in one, and uses its own fonts.

    It scrolls sideways rather than shrink until its text is too small to read.
    """
    for ax in figure.axes:
        for shapes in ax.collections:
            if max(np.shape(shapes.get_offsets())[0], len(shapes.get_paths())) > _MOST_SHAPES:
                shapes.set_rasterized(True)
    image = io.BytesIO()
    with (
        matplotlib.rc_context(_SVG),
        ignored_warnings("Glyph .* missing|Matplotlib currently does not support"),
    ):
        figure.savefig(image, format="svg", metadata={"Date": None}, bbox_inches="tight")
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    points = re.search(rb'width="([\d.]+)pt"', image.getvalue())
    assert points is not None
    width = float(points[1]) * 4 / 3
    size = f"width:{_LARGEST * width:.0f}px;min-width:{_SMALLEST * width:.0f}px"
    shown = tag("div", tag("img", src=source, alt=caption, style=size), class_="scrolls")
    return tag("figure", shown, tag("figcaption", caption), class_=kind)


def radius_curve(found: Coverage, given: int, baseline: str, unit: str) -> Figure:
    """The largest hole against the number of runs."""
    ax, n, ink = narrow_axes(2.7), found.sizes, style.COLOURS[1]
    marker = "o" if len(n) <= 30 else ""
    radii, uppers = (np.where(np.isfinite(x), x, np.nan) for x in (found.radii, found.uppers))
    ax.plot(n, radii, color=ink, marker=marker, ms=3.5, lw=2, label="These runs", zorder=3)
    if (uppers > 1.01 * radii).any():
        ax.fill_between(n, radii, uppers, color=ink, alpha=0.15, lw=0, label="Proved range")
    if found.baseline is not None:
        label = baseline.capitalize()
        look: dict[str, Any] = {"marker": marker, "ms": 3, "zorder": 4}  # seen where both agree
        ax.plot(n, found.baseline, "--", color=style.COLOURS[0], label=label, **look)
    if 0 < given < n[-1]:
        ax.axvspan(n[0], given, color="0.93", zorder=0, label="Earlier runs")
    ax.set(xlabel="Number of runs", ylabel=f"Largest hole{unit and f' ({unit.strip()})'}")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    if n[-1] > 300 * n[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator())
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.xaxis.set_major_formatter("{x:,.0f}")
    style.tidy(ax)
    ax.legend(frameon=False, fontsize=9)
    return style.figure_of(ax)
