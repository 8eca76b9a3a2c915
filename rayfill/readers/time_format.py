"""How a column writes its dates or times, so that numbers of days can be written the same way.

A format is that of `strftime`, with %-d, %-m, %-H and %-I for no leading zero, and with %+H and %_H
for all the hours of a duration, with and without one.
"""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, get_args

from rayfill.readers import dates

_EPOCH = datetime(1970, 1, 1)
_DAYS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m", "%m/%Y", "%m.%Y", "%b %Y", "%B %Y", "%b-%y"),
    *(
        mark.join([*parts, year])
        for mark in "./-"
        for parts in (("%d", "%m"), ("%m", "%d"), ("%-d", "%-m"), ("%-m", "%-d"))
        for year in ("%Y", "%y")
    ),
    *(
        layout.format(day, month)
        for layout in ("{}-{}-%y", "{}-{}-%Y", "{} {} %Y", "{1} {0}, %Y")
        for day in ("%d", "%-d")
        for month in ("%b", "%B")
    ),
]
_CLOCKS = [
    f"{hour}:%M{seconds}{half}"
    for hour, half in (("%H", ""), ("%-H", ""), ("%-I", " %p"), ("%I", " %p"))
    for seconds in ("", ":%S")
]
_FORMATS = [
    *_DAYS,
    *_CLOCKS,
    *(f"{hours}:%M{seconds}" for hours in ("%+H", "%_H") for seconds in ("", ":%S")),
    *(f"%Y-%m-%dT{clock}" for clock in _CLOCKS[:2]),
    *(f"{day} {clock}" for day in _DAYS for clock in _CLOCKS),
]
_DURATION = re.compile(r"(\d+ days?,? )?\d+(:| ?[ap]\.?m)", re.I)
_ZONE = re.compile(r":\d\d.*(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)$")


def written(days: float, layout: str) -> str:
    """Days since 1970, or the length of a time in days, in a format."""
    step = 1e-3 if "%f" in layout else 1 if "%S" in layout else 60 if "%M" in layout else 86_400
    try:
        since = timedelta(seconds=round(days * 86_400 / step) * step)
        moment = _EPOCH + (since := abs(since) if re.match("%[+_]H", layout) else since)
    except (OverflowError, ValueError):  # beyond the year 9999
        return f"{days:g}"
    hours, sign = since // timedelta(hours=1), "-" if days < 0 else ""
    own = {"-d": moment.day, "-m": moment.month, "-H": moment.hour, "-I": moment.hour % 12 or 12}
    more = {"+H": f"{sign}{hours:02}", "_H": f"{sign}{hours}", "f": f"{moment:%f}"[:3]}
    return moment.strftime(re.sub("%(-[dmHI]|[+_]H|f)", lambda m: str((own | more)[m[1]]), layout))


def standard_format(layout: str) -> str:
    """One for the same values that can be read in only one way."""
    if "%y" not in layout.lower():
        return "%+H:%M:%S"
    return "%Y-%m-%d %H:%M:%S" if "%M" in layout else "%Y-%m-%d"


def time_format(cells: Sequence[Any], values: Sequence[float]) -> str:
    """The format of some cells of a column, which were read as `values`. Empty for numbers."""
    texts = [str(cell).strip() for cell in cells]
    orders = get_args(dates.Order)
    if not any(abs(dates.days(texts[0], order) - values[0]) < 1e-6 for order in orders):
        return ""
    if isinstance(cells[0], str):
        pairs = list(zip(values, texts, strict=True))
        for layout in _FORMATS:
            if all(written(value, layout) == text for value, text in pairs):
                return layout
    seconds = [round(value * 86_400, 3) for value in values]
    clock = ":%M" + ":%S" * any(x % 60 for x in seconds) + ".%f" * any(x % 1 for x in seconds)
    if _DURATION.match(texts[0]):
        return f"%+H{clock}"
    if not any(x % 86_400 for x in seconds):
        return "%Y-%m-%d"
    return f"%Y-%m-%d %H{clock}{' UTC' if _ZONE.search(texts[0]) else ''}"
