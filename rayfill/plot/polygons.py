"""A design on its polygon."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter

from rayfill.arrays import Floats
from rayfill.domains.maps.polygon import Polygon

_MARGIN = 0.05


def draw_outline(ax: Axes, polygon: Polygon, chart: Floats) -> None:
    """Shade the polygon, with room for the points `chart`, and the same scale along both axes."""
    rings, surface = polygon.rings(), polygon.surface
    path = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
    ax.add_artist(PathPatch(path, facecolor="0.96", edgecolor="none", zorder=0))
    ax.add_artist(PathPatch(path, fill=False, edgecolor="0.3", linewidth=0.8, zorder=2))
    shown = np.vstack([*rings, chart])
    lower, upper, scales = shown.min(axis=0), shown.max(axis=0), np.ones(2)
    if surface.radius:
        scales[0] = max(math.cos(math.radians((lower[1] + upper[1]) / 2)), 0.05)

        def as_given(east: float, _: Any) -> str:
            return f"{surface.points(np.array([[east, 0.0]]))[0, 0]:.9g}".replace("-", "−")

        ax.xaxis.set_major_formatter(FuncFormatter(as_given))
        ax.ticklabel_format(axis="y", useOffset=False)
    margin = _MARGIN * ((upper - lower) * scales).max() / scales
    lower, upper = lower - margin, upper + margin
    ax.set(xlim=(lower[0], upper[0]), ylim=(lower[1], upper[1]))
    ax.set_box_aspect(np.clip((upper - lower)[1] / ((upper - lower) * scales)[0], 0.05, 20))


def circles(polygon: Polygon, chart: Floats, radius: float, angles: Floats) -> list[Floats]:
    """The rim of each point's circle, on the chart. A path inside reaches no circle."""
    if polygon.distance is not None:
        return []
    if not polygon.surface.radius:
        return list(chart[:, None] + radius * np.column_stack([np.cos(angles), np.sin(angles)]))
    arc = radius / polygon.surface.radius
    # A circle round a pole is no ring on this chart.
    east, north = np.radians(chart[np.radians(np.abs(chart[:, 1])) + arc < np.pi / 2].T)[:, :, None]
    up = np.sin(north) * math.cos(arc) + np.cos(north) * math.sin(arc) * np.cos(angles)
    turn = np.arctan2(
        np.sin(angles) * math.sin(arc) * np.cos(north), math.cos(arc) - np.sin(north) * up
    )
    return list(np.degrees(np.stack([east + turn, np.arcsin(up)], axis=-1)))
