"""The axis that shows a factor: its scale, its ticks, and a margin for runs that lack it."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, MaxNLocator

from rayfill.arrays import Floats
from rayfill.domains.spaces.levels import are_numbers
from rayfill.io.study_results import domain_description
from rayfill.plot import style, ticks

_MAX_TICKS = 20


@dataclass(frozen=True)
class FactorAxis:
    """A factor and the axis that shows it."""

    name: str
    kind: str
    labels: list[Any]
    log: bool
    stored: Floats  # as in the design's points
    numbers: bool = False  # whether its labels are numbers, shown at their values
    even: bool = True  # whether equal lengths along the axis are equal distances
    time_format: str = ""

    @property
    def values(self) -> Floats:
        return self.shown(self.stored)

    def _placed(self, stored: Floats) -> Floats:
        if not self.numbers:
            return stored
        known = np.isfinite(stored)
        return np.where(known, np.take(self.labels, np.where(known, stored, 0).astype(int)), np.nan)

    def _margin(self, share: float) -> float:
        """A place so far below the values, as a share of their range."""
        if self.kind == "category":
            return -5 * share
        known = self.to_linear(self._placed(self.stored[~np.isnan(self.stored)]))
        width = np.ptp(known) if len(known) else 0.0
        width = 5 * math.ceil(width / 5 + 0.1) if self.kind == "integer" else width or 1.0
        below = (known.min() if len(known) else 0.0) - share * width
        return float(self.from_linear(np.array(below)))

    def shown(self, stored: Floats) -> Floats:
        """Places along the axis. Runs that lack the factor go in a margin."""
        return np.where(np.isnan(stored), self._margin(0.2), self._placed(stored))

    def to_linear(self, values: Floats) -> Floats:
        return np.log(values) if self.log else values

    def from_linear(self, linear: Floats) -> Floats:
        return np.exp(linear) if self.log else linear

    def format_axis(self, axis: Axis, size: float) -> None:
        """Scale and label an axis that has been drawn in."""
        label = style.shown(self.name) + (ticks.LOG if self.log else "")
        axis.set_label_text(label, fontsize=size + 1, **style.PLAIN)
        axis.set_tick_params(labelsize=size)
        most = 6 if size > 8 else 3
        if self.log:
            ticks.as_log(axis, most + 1)
        elif self.time_format:
            ticks.as_time(axis, 4 if size <= 8 else 3, self.time_format)
        elif self.kind == "category":
            places = range(0, len(self.labels), -(-len(self.labels) // _MAX_TICKS))
            axis.set_major_locator(FixedLocator(list(places)))
            axis.set_ticklabels([style.shown(self.labels[i]) for i in places], **style.PLAIN)
        else:
            whole = self.kind == "integer"
            axis.set_major_locator(MaxNLocator(most, integer=whole, steps=[1, 2, 5, 10]))
        if np.isnan(self.stored).any():
            self._format_margin(axis)

    def _format_margin(self, axis: Axis) -> None:
        edge, (low, high) = self._margin(0.1), axis.get_view_interval()
        places = [tick for tick in axis.get_majorticklocs() if max(low, edge) < tick <= high]
        names = [f"{tick:.12g}" for tick in places]
        if self.kind == "category":
            names = [style.shown(self.labels[int(tick)]) for tick in places]
        axis.set_major_locator(FixedLocator([self._margin(0.2), *places]))
        axis.set_ticklabels(["inactive", *names], **style.PLAIN)
        axis.set_minor_locator(FixedLocator([x for x in axis.get_minorticklocs() if x > edge]))
        line = axis.axes.axvline if axis.axis_name == "x" else axis.axes.axhline  # type: ignore[attr-defined]
        line(edge, color="0.7", linewidth=0.6, linestyle=":")


def factor_axes(result: xr.Dataset) -> list[FactorAxis]:
    factors = {factor["name"]: factor for factor in json.loads(result.attrs["factors"])}
    scales = {s["name"]: s for s in (domain_description(result) or {}).get("factors", ())}
    columns = []
    for name, values in zip(result["factor"].values, result["points"].values.T, strict=True):
        kind, labels, scale = factors[name]["kind"], factors[name]["labels"], scales.get(name, {})
        numbers = scale.get("type") in ("ordered", "distribution") and kind == "category"
        numbers = numbers and are_numbers(labels)
        kind = "real" if numbers else kind
        even = kind != "category" and scale.get("type") != "distribution" and "when" not in scale
        log, layout = is_log(scale) and kind != "category", factors[name].get("time_format", "")
        columns.append(FactorAxis(name, kind, labels, log, values, numbers, even, layout))
    return columns


def is_log(scale: dict[str, Any]) -> bool:
    """Of a factor in a space's description."""
    return scale.get("type") == "log" or bool(scale.get("log"))
