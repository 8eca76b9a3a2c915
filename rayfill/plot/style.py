"""What all figures share: their look, and users' text kept as text."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FixedLocator

from rayfill.errors import InputTypeError

# Okabe and Ito's colours, which the colour-blind can tell apart, less their yellow.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":")
MAX_CURVES = len(COLOURS) * len(_DASHES)
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST = 48


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=150, layout=ConstrainedLayoutEngine(w_pad=0.09, h_pad=0.06))


def figure_of(ax: Axes) -> Figure:
    figure = ax.figure.figure  # through a subfigure, if there is one
    assert isinstance(figure, Figure)
    return figure


def check_axes(name: str, ax: object) -> Axes:
    if not isinstance(ax, Axes):
        raise InputTypeError(
            f"{name} is a {type(ax).__name__}, but it must be one matplotlib Axes."
        )
    return ax


def line_style(number: int) -> dict[str, Any]:
    dashes, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[dashes], "linewidth": 1.4}


def band(ax: Axes, x: Any, middle: Any, lower: Any, upper: Any, colour: str) -> Any:
    """A curve with its interval. Returns the curve, for a legend."""
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    return ax.plot(x, middle, color=colour, linewidth=1.4)[0]


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=9)
    ax.title.set_fontsize(10)


def shown(label: object) -> str:
    """A user's text on one line, shortened in the middle. Draw it with `PLAIN`."""
    text = f"{label:.6g}" if isinstance(label, float) else str(label)
    text = "".join(c if c.isprintable() else " " for c in text)
    half = _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[:half]}…{text[1 - half :]}"


def make_room_for_labels(figure: Figure, width: int) -> None:
    """Long names go on lines of `width` characters, and long labels make the figure larger."""
    longest = 0
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        axis.label.set_text(textwrap.fill(axis.label.get_text(), width))
        if isinstance(locator := axis.get_major_locator(), FixedLocator):  # else they are numbers
            labels = axis.get_major_formatter().format_ticks(list(locator()))
            longest = max([longest, *map(len, labels)])
    figure.set_size_inches(*(figure.get_size_inches() + 0.07 * max(longest - 8, 0)))


def legend(on: Figure | Axes, handles: Sequence[Any], labels: Sequence[str], title: str) -> None:
    """Below a figure, or inside a caller's axes."""
    place: dict[str, Any] = {"loc": "best"}
    if isinstance(on, Figure):
        width = 0.075 * max(map(len, labels)) + 0.6  # inches, for one column
        place = {"loc": "outside lower center", "ncols": max(1, int(on.get_figwidth() / width))}
        on.set_figheight(on.get_figheight() + 0.2 * (-(-len(labels) // place["ncols"]) + 1))
    # The labels go in afterwards: matplotlib hides those that start with an underscore.
    box = on.legend(handles, ["x"] * len(labels), frameon=False, fontsize=9, **place)
    box.set_title(title)
    box.get_title().set(fontsize=9, **PLAIN)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)
