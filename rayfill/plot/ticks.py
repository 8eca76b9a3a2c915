"""Ticks for log scales, dates and times, in figures and in the page's own plot."""

import math

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullFormatter

from rayfill.readers.time_format import written

LOG = " (log scale)"
_MINUTES = (1 / 60, 1 / 12, 1 / 4, 1 / 2, 1, 2, 5, 15, 30, 60, 120, 180, 360, 720)
_DAYS = (*(minutes / 1440 for minutes in _MINUTES), 1, 2, 7, 14)


def even_ticks(low: float, high: float, most: int, whole: bool = False) -> list[float]:
    ticks = MaxNLocator(most, integer=whole, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [float(x) for x in ticks if low <= x <= high] or [low]


def log_ticks(low: float, high: float, most: int) -> tuple[list[float], list[float]]:
    """Those to label, and the finer ones whose uneven spacing shows the scale."""
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)

    def multiples(digits: range | tuple[int, ...]) -> list[float]:
        ticks = (float(f"{digit}e{power}") for power in powers for digit in digits)
        return [x for x in ticks if low <= x <= high]

    fine = multiples(range(1, 10)) if len(powers) <= 8 else []
    if len(multiples((1, 2, 5))) < 2:
        return even_ticks(low, high, most - 1), fine
    for digits in (1, 2, 5), (1, 3):
        if len(ticks := multiples(digits)) <= most:
            return ticks, fine
    ticks = multiples((1,))
    return ticks[:: -(-len(ticks) // most)], fine


def time_ticks(low: float, high: float, most: int, layout: str) -> list[float]:
    """Whole minutes, hours, days, months or years, but none finer than `layout` can write."""
    finest = 0 if "%S" in layout else 1 / 1440 if "%M" in layout else 1 if "d" in layout else 30
    step = next((x for x in _DAYS if x >= finest and (high - low) / x < most), None)
    if step is not None:
        ticks = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        return ticks.tolist() or [low]
    if "%y" not in layout.lower():  # a long duration
        return even_ticks(low, high, most)
    first, last = (np.datetime64(round(x), "D").astype("datetime64[M]") for x in (low, high))
    months = np.arange(first, last + 1)
    steps = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 6000)
    every = next((x for x in steps if len(months) <= x * most), 60_000)
    starts = months[(months.astype(int) + 1970 * 12) % every == 0].astype("datetime64[D]")
    return [x for x in starts.astype(float).tolist() if low <= x <= high] or [low]


def number(value: float) -> str:
    return f"{value:.12g}" if 1e-4 <= abs(value) < 1e6 else f"{value:g}"


def as_log(axis: Axis, most: int) -> None:
    """For an axis that has been drawn in. Matplotlib's own labels collide on a short one."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    labelled, fine = log_ticks(*axis.get_view_interval(), most)
    axis.set_major_locator(FixedLocator(labelled))
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axis.set_minor_locator(FixedLocator(fine))
    axis.set_minor_formatter(NullFormatter())


def as_time(axis: Axis, most: int, layout: str) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_locator(FixedLocator(time_ticks(low, high, most, layout)))
    axis.set_major_formatter(FuncFormatter(lambda days, _: written(days, layout)))
